"""Axon Binary Format, through pyabf, which loads the whole file.

pyabf cuts the rate to whole hertz, and from version 1 it drops the sweeps' starts and every µ.
Those few fields are read here, at the offsets that the format fixes.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._checks import require
from ..._jit import Array
from ..labels import annotations, axis, decoded, variable_names
from ..request import ReadRequest, damage_reported

_BLOCK = 512
_SWEEP = np.dtype([("start", "<u4"), ("length", "<u4")])
_TAG = np.dtype([("time", "<u4"), ("comment", "S56"), ("rest", "V4")])


class _Fields(NamedTuple):
    rate: float
    tick: float  # the seconds that sweeps' starts and tags are counted in
    start_to_start: float
    sweeps: Array
    tags: Array
    names: list[str]
    units: list[str]
    has_date: bool


def read(request: ReadRequest) -> xr.Dataset:
    with np.printoptions():  # Importing pyabf changes how NumPy prints.
        pyabf = require("pyabf", "files", "reading ABF")
    with damage_reported(request.source, "ABF"):
        abf = pyabf.ABF(str(request.path))
        fields = _fields(request.path, abf)
        sweeps, starts = _sweeps(abf, fields)
    labels = [_text(name) or f"channel_{index}" for index, name in enumerate(fields.names)]
    names = variable_names(labels, ["sweep", "time"])
    header = {
        "start": abf.abfDateTimeString if fields.has_date and abf.abfDateTime.year > 1 else "",
        "protocol": _text(abf.protocol),
        "comment": _text(abf.abfFileComment),
    }
    data = xr.Dataset(
        {
            name: (("sweep", "time"), values, {"units": _text(units)} if _text(units) else {})
            for name, values, units in zip(names, sweeps, fields.units, strict=True)
        },
        {
            "sweep": np.arange(abf.sweepCount),
            "sweep_start": axis("sweep", starts, "s"),
            "time": axis("time", np.arange(sweeps.shape[-1]) / fields.rate, "s"),
        },
        {key: text for key, text in header.items() if text},
    )
    texts, onsets = map(decoded, fields.tags["comment"]), fields.tags["time"] * fields.tick
    return data.merge(annotations(list(texts), list(onsets)))


def _fields(path: Path, abf: Any) -> _Fields:
    def several(offset: int, dtype: Any, count: int) -> Array:
        return np.fromfile(path, dtype, max(count, 0), offset=offset)

    def one(offset: int, dtype: str = "<i4") -> Any:
        return several(offset, dtype, 1).item()

    channels, names, units = abf.channelCount, abf.adcNames, abf.adcUnits
    if abf.abfVersion["major"] == 1:
        interval, tick, apart = one(122, "<f4") * channels, one(130, "<f4"), one(178, "<f4")
        sweeps = several(_BLOCK * one(92), _SWEEP, one(96))
        tags, date = several(_BLOCK * one(44), _TAG, one(48)), one(20)
        inputs = several(410, "<i2", channels)
        names = list(map(decoded, several(442, "S10", 16)[inputs]))
        units = list(map(decoded, several(602, "S8", 16)[inputs]))
    else:
        interval, tick, apart = (one(_BLOCK * one(76) + at, "<f4") for at in (2, 14, 62))
        sweeps = several(_BLOCK * one(316), _SWEEP, one(324))
        tags, date = several(_BLOCK * one(252), _TAG, one(260)), one(16)
    rate = 1e6 / interval
    if abs(rate - round(rate)) < 1e-7 * rate:  # The interval has only single precision.
        rate = round(rate)
    tick = tick / 1e6 or 1 / (rate * channels)
    return _Fields(rate, tick, apart, sweeps, tags, names, units, date != 0)


def _sweeps(abf: Any, fields: _Fields) -> tuple[Array, Array]:
    """Values by channel, sweep and time, with NaN after a short sweep; and each sweep's start."""
    count, lengths = abf.sweepCount, fields.sweeps["length"] // abf.channelCount
    if len(set(lengths)) > 1 and len(lengths) == count:
        values = np.full((abf.channelCount, count, max(lengths)), np.nan, abf.data.dtype)
        values[:, np.arange(max(lengths)) < lengths[:, None]] = abf.data[:, : lengths.sum()]
    else:
        values = abf.data.reshape(abf.channelCount, count, -1)
    if len(set(fields.sweeps["start"])) == count:
        return values, fields.sweeps["start"] * fields.tick
    return values, np.arange(count) * max(fields.start_to_start, values.shape[-1] / fields.rate)


def _text(field: str) -> str:
    """A header's field without its padding, or the words that pyabf puts for an empty one."""
    text = field.replace("\0", "").strip()
    return "" if text in ("?", "None") else text
