"""EDF and BDF, through edfio, which maps an EDF file and loads a BDF file whole."""

import re
import warnings
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._extras import require
from ..._jit import Array
from ..._warnings import warn
from ..errors import damage_reported
from ..labels import STATUS_FLAG, annotations, axis, distinct, variable_names
from ..request import Request

BDF_SIGNATURE = b"\xffBIOSEMI"

_STATUS_LABEL = re.compile(r"(status|trig(ger)?s?|(event ?)?markers?|events?|stim?)[ _\d]*", re.I)
# BioSemi's status channel holds bits, whatever physical range its header gives.
_BIOSEMI_STATUS = "Triggers and Status"


def read(request: Request) -> xr.Dataset:
    with request.path.open("rb") as file:
        is_bdf = file.read(len(BDF_SIGNATURE)) == BDF_SIGNATURE
    with damage_reported(request.source, "BDF" if is_bdf else "EDF"), warnings.catch_warnings():
        # edfio only warns of a file that is cut short. A count of -1 means "not known".
        warnings.filterwarnings("ignore", module="edfio")
        warnings.filterwarnings("error", r".* header indicates \d+ data records")
        edf = _open(request.path, is_bdf)
        remarks, is_continuous = edf.annotations, edf.is_continuous
    if not is_continuous:
        warn(
            f"{request.source} has pauses between its records. They are read as one recording, so "
            "`time` counts recorded seconds only, and estimates next to a pause are less sure"
        )
    data = annotations(
        *([getattr(r, key) for r in remarks] for key in ("text", "onset", "duration"))
    )
    for suffix, indices in _by_rate(edf.signals).items():
        time, signals = f"time{suffix}", [edf.signals[index] for index in indices]
        rate, length = signals[0].sampling_frequency, signals[0].samples_per_data_record
        length *= edf.num_data_records
        data.coords[time] = axis(time, np.arange(length) / rate, "s")
        if measured := tuple(index for index in indices if not _is_status(edf.signals[index])):
            dims, signals = (f"channel{suffix}", time), [edf.signals[i] for i in measured]
            values = (
                xr.Variable(dims, np.stack([signal.data for signal in signals]))
                if is_bdf
                else request.lazily(_Channels(request.path, measured, length), dims)
            )
            data[f"signal{suffix}"] = _labelled(values, signals, suffix)
        for signal in (edf.signals[index] for index in indices if index not in measured):
            (name,) = variable_names([signal.label], map(str, data.variables))
            codes = signal.digital if signal.transducer_type == _BIOSEMI_STATUS else signal.data
            data[name] = (time, np.array(codes), STATUS_FLAG)
    return data.assign_attrs(_header(edf))


def _open(path: Path, is_bdf: bool = False) -> Any:
    edfio = require("edfio", "files", "reading EDF and BDF")
    # The standard asks for ASCII, but many headers spell microvolts with a Latin-1 µ.
    return (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")


def _is_status(signal: Any) -> bool:
    return bool(_STATUS_LABEL.fullmatch(signal.label)) or signal.transducer_type == _BIOSEMI_STATUS


def _by_rate(signals: Any) -> dict[str, list[int]]:
    """The signals of each rate, under a suffix for names. The rate with most samples has none."""
    groups, samples = defaultdict(list), defaultdict[float, float](float)
    for index, signal in enumerate(signals):
        rate = signal.sampling_frequency
        groups[rate].append(index)
        samples[rate] += 0 if _is_status(signal) else rate
    rates = sorted(groups, key=lambda rate: -samples[rate])
    return {"" if rate == rates[0] else f"_{rate:g}Hz": groups[rate] for rate in rates}


def _labelled(values: xr.Variable, signals: list[Any], suffix: str) -> xr.DataArray:
    """What all channels share is an attribute, and what differs among them is a coordinate."""
    channel = values.dims[0]
    array = xr.DataArray(values, {channel: np.array(distinct(s.label for s in signals), object)})
    for name, field in (
        ("units", "physical_dimension"),
        ("transducer", "transducer_type"),
        ("prefiltering", "prefiltering"),
    ):
        texts = [getattr(signal, field) for signal in signals]
        if len(set(texts)) > 1:
            array.coords[name + suffix] = (channel, np.array(texts, object))
        elif texts[0]:
            array.attrs[name] = texts[0]
    return array


def _header(edf: Any) -> dict[str, str]:
    header = {
        "patient": edf.local_patient_identification,
        "recording": edf.local_recording_identification,
    }
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # It may be anonymised.
        header["start"] = f"{edf.startdate}T{edf.starttime}"
    return {key: text for key, text in header.items() if text}


@dataclass(frozen=True)
class _Channels:
    """Signals of one rate as an array. Each access opens the file, so that no map of it lasts."""

    path: Path
    indices: tuple[int, ...]
    length: int
    dtype = np.dtype(float)
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.indices), self.length

    def __getitem__(self, key: tuple[Any, Any]) -> Array:
        rows, columns = np.array(self.indices)[key[0]], np.arange(*_bounds(key[1], self.length))
        found = np.empty((rows.size, columns.size))
        if found.size:
            signals, first, last = _open(self.path).signals, columns.min(), columns.max()
            for row, index in zip(found, np.ravel(rows), strict=True):
                rate = signals[index].sampling_frequency
                row[:] = signals[index].get_data_slice(first / rate, (last + 1) / rate)[
                    columns - first
                ]
        return found.reshape(rows.shape + (columns.shape if isinstance(key[1], slice) else ()))


def _bounds(key: slice | int, length: int) -> tuple[int, ...]:
    return key.indices(length) if isinstance(key, slice) else (key % length, key % length + 1)
