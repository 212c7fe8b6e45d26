"""Axon Binary Format, through pyabf, which loads the whole file."""

from typing import Any

import numpy as np
import xarray as xr

from ..._extras import require
from ..._jit import Array
from ..errors import damage_reported
from ..labels import annotations, axis, variable_names
from ..request import Request

_VARIABLE_LENGTH_SWEEPS = 1


def read(request: Request) -> xr.Dataset:
    with np.printoptions():  # Importing pyabf changes how NumPy prints.
        pyabf = require("pyabf", "files", "reading ABF")
    with damage_reported(request.source, "ABF"):
        abf = pyabf.ABF(str(request.path))
        sweeps, starts = _sweeps(abf)
    labels = [_text(name) or f"channel_{index}" for index, name in enumerate(abf.adcNames)]
    names = variable_names(labels, ["sweep", "time"])
    header = {
        "start": abf.abfDateTimeString if abf.abfDateTime.year > 1 else "",
        "protocol": _text(abf.protocol),
        "comment": _text(abf.abfFileComment),
    }
    data = xr.Dataset(
        {
            name: (("sweep", "time"), values, {"units": _text(units)} if _text(units) else {})
            for name, values, units in zip(names, sweeps, abf.adcUnits, strict=True)
        },
        {
            "sweep": np.arange(abf.sweepCount),
            "sweep_start": axis("sweep", starts, "s"),
            "time": axis("time", np.arange(sweeps.shape[-1]) / abf.dataRate, "s"),
        },
        {key: text for key, text in header.items() if text},
    )
    return data.merge(annotations(abf.tagComments, abf.tagTimesSec))


def _sweeps(abf: Any) -> tuple[Array, Array]:
    """Values by channel, sweep and time, with NaN after a short sweep; and each sweep's start."""
    if abf.nOperationMode != _VARIABLE_LENGTH_SWEEPS:
        return abf.data.reshape(abf.channelCount, abf.sweepCount, -1), abf.sweepTimesSec
    lengths, starts = [], []
    for sweep in abf.sweepList:
        abf.setSweep(sweep, absoluteTime=True)
        lengths.append(len(abf.sweepY))
        starts.append(abf.sweepX[0])
    values = np.full((abf.channelCount, abf.sweepCount, max(lengths)), np.nan, abf.data.dtype)
    values[:, np.arange(max(lengths)) < np.array(lengths)[:, None]] = abf.data[:, : sum(lengths)]
    return values, np.array(starts)


def _text(field: str) -> str:
    """A header's field without its padding, or the words that pyabf puts for an empty one."""
    text = field.replace("\0", "").strip()
    return "" if text in ("?", "None") else text
