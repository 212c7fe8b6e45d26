"""EDF and BDF. edfio reads the header, once that is mended, and the records are mapped."""

import re
import warnings
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import xarray as xr

from ..._checks import listed, require
from ..._jit import Array
from ..._warnings import warn
from ..labels import STATUS_FLAG, annotations, axis, decoded, distinct, variable_names
from ..request import MappedArray, ReadRequest, damage_reported

BDF_SIGNATURE = b"\xffBIOSEMI"

_STATUS_LABEL = re.compile(r"(status|trig(ger)?s?|(event ?)?markers?|events?|stim?)[ _\d]*", re.I)
# BioSemi's status channel holds bits, whatever physical range its header gives.
_BIOSEMI_STATUS = "Triggers and Status"
# edfio shows a signal of annotations like any other if it has another label.
_REMARKS = "(annotations)"
_REMARK = re.compile(rb"([-+][\d.,]+)(?:\x15([\d.,]*))?\x14([^\0]*)")
# The header has so many bytes for the file, and as many for each signal.
_PART = 256


@dataclass(frozen=True)
class _Place:
    """Where a signal lies in each record, and what its numbers mean."""

    start: int  # in samples
    count: int
    gain: float
    offset: float


def read(request: ReadRequest) -> xr.Dataset:
    with request.path.open("rb") as file:
        is_bdf = file.read(len(BDF_SIGNATURE)) == BDF_SIGNATURE
    with damage_reported(request.source, "BDF" if is_bdf else "EDF"):
        edf, records = _open(request, is_bdf)
        places, uncalibrated = _places(edf.signals)
        data, onsets = _remarks(edf, records, places)
    if uncalibrated:
        request.notes.append(f"{listed(uncalibrated)} has no valid range, and is read as counts")
    pauses = _pauses(edf, onsets)
    if pauses.any():
        warn(
            f"{request.source} has pauses between its records, which `time` shows. The records are "
            "denoised as one recording, so estimates next to a pause are less sure"
        )
    for suffix, indices in _by_rate(edf.signals).items():
        time, count = f"time{suffix}", places[indices[0]].count
        times = np.arange(count * records.shape[0]) / edf.signals[indices[0]].sampling_frequency
        data.coords[time] = axis(time, times + pauses.repeat(count) if pauses.any() else times, "s")
        if measured := [index for index in indices if not _is_status(edf.signals[index])]:
            channels = _Channels(records, tuple(places[index] for index in measured))
            values = request.lazily(channels, (f"channel{suffix}", time))
            signals = [edf.signals[index] for index in measured]
            data[f"signal{suffix}"] = _labelled(values, signals, suffix, uncalibrated)
        for index in (index for index in indices if index not in measured):
            (name,) = variable_names([edf.signals[index].label], map(str, data.variables))
            if edf.signals[index].transducer_type == _BIOSEMI_STATUS:
                codes = _digital(records, places[index], slice(None))
            else:
                codes = _Channels(records, (places[index],))[0, :]
            data[name] = (time, codes, STATUS_FLAG)
    return data.assign_attrs(_header(edf, onsets[0] if onsets else 0))


def _open(request: ReadRequest, is_bdf: bool) -> tuple[Any, MappedArray]:
    """The header, and the bytes by record and sample."""
    edfio = require("edfio", "files", "reading EDF and BDF")
    with request.path.open("rb") as file:
        start = file.read(_PART).replace(b"\0", b" ")
        count = int(start[252:])
        header = bytearray(start + file.read(_PART * count).replace(b"\0", b" "))
    if len(header) < _PART * (count + 1):
        raise EOFError("it ends within its header")
    # The length of a record, and the signals' ranges, may have decimal commas.
    for numbers in (slice(244, 252), slice(_PART + 104 * count, _PART + 136 * count)):
        header[numbers] = header[numbers].replace(b",", b".")
    header[184:192], header[236:244] = b"%-8d" % len(header), b"0       "
    mended = re.sub(rb"[EB]DF Annotations", _REMARKS.encode().ljust(15), bytes(header))
    if float(header[244:252]) == 0:  # It holds only annotations.
        mended = mended[:244] + b"1       " + mended[252:]
    edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(mended, header_encoding="latin-1")

    shape = sum(signal.samples_per_data_record for signal in edf.signals), 3 if is_bdf else 2
    present, rest = divmod(request.path.stat().st_size - len(header), shape[0] * shape[1])
    # A recorder that is stopped leaves a count of -1 or 0, or one that is out of date.
    stated = int(start[236:244].strip() or -1)
    if not present or (rest and stated > present):
        raise EOFError(f"it has {present:,} whole records, and its header counts {stated:,}")
    if stated != present or rest:
        request.notes.append(
            f"its header counts {stated:,} records, and the {present:,} whole ones in it were read"
        )
    return edf, MappedArray(request.path, len(header), (present, *shape), np.dtype("u1"))


def _places(signals: Any) -> tuple[list[_Place], list[str]]:
    """Also the labels of the signals whose ranges give no calibration."""
    places, uncalibrated, start = [], [], 0
    for signal in signals:
        try:
            span = signal.physical_max - signal.physical_min
            gain = span / (signal.digital_max - signal.digital_min)
            offset = signal.physical_max / gain - signal.digital_max
        except (ValueError, ZeroDivisionError):
            gain, offset = 1, 0
            uncalibrated += [signal.label] * (signal.label != _REMARKS)
        places.append(_Place(start, signal.samples_per_data_record, gain, offset))
        start += signal.samples_per_data_record
    return places, uncalibrated


def _remarks(
    edf: Any, records: MappedArray, places: list[_Place]
) -> tuple[xr.Dataset, list[float]]:
    """The annotations, and each record's start, which is the first time that it holds."""
    remarks, onsets = [], list[float]()
    holders = [p for p, s in zip(places, edf.signals, strict=True) if s.label == _REMARKS]
    for place in holders:
        for record in records[:, place.start : place.start + place.count]:
            for order, (*times, texts) in enumerate(_REMARK.findall(record.tobytes())):
                onset, duration = (float(t.replace(b",", b".")) if t else np.nan for t in times)
                onsets += [onset] * (place is holders[0] and order == 0)
                remarks += [(onset, duration, decoded(t)) for t in texts.split(b"\x14") if t]
    remarks.sort(key=lambda remark: remark[0])
    data = annotations(
        [text for _, _, text in remarks],
        [round(onset - sum(onsets[:1]), 12) for onset, _, _ in remarks],
        [duration for _, duration, _ in remarks],
    )
    return data, onsets if len(onsets) == records.shape[0] else []


def _pauses(edf: Any, onsets: list[float]) -> Array:
    """For each record, the seconds of the pauses before it. Rounded starts make no pause."""
    most = max(signal.sampling_frequency for signal in edf.signals)
    steps = np.diff(onsets, prepend=sum(onsets[:1]) - edf.data_record_duration)
    steps -= edf.data_record_duration
    return np.cumsum(np.where(steps > max(0.5 / most, 1e-3), steps, 0))


def _is_status(signal: Any) -> bool:
    return bool(_STATUS_LABEL.fullmatch(signal.label)) or signal.transducer_type == _BIOSEMI_STATUS


def _by_rate(signals: Any) -> dict[str, list[int]]:
    """The signals of each rate, under a suffix for names. The rate with most samples has none."""
    groups, samples = defaultdict(list), defaultdict[float, float](float)
    for index, signal in enumerate(signals):
        if signal.label == _REMARKS:
            continue
        rate = signal.sampling_frequency
        groups[rate].append(index)
        samples[rate] += 0 if _is_status(signal) else rate
    rates = sorted(groups, key=lambda rate: -samples[rate])
    return {"" if rate == rates[0] else f"_{rate:g}Hz": groups[rate] for rate in rates}


def _labelled(
    values: xr.Variable, signals: list[Any], suffix: str, uncalibrated: list[str]
) -> xr.DataArray:
    """What all channels share is an attribute, and what differs among them is a coordinate."""
    channel = values.dims[0]
    array = xr.DataArray(
        values, {channel: np.array(distinct(_text(s.label) for s in signals), object)}
    )
    for name, field in (
        ("units", "physical_dimension"),
        ("transducer", "transducer_type"),
        ("prefiltering", "prefiltering"),
    ):
        texts = [
            ""
            if name == "units" and signal.label in uncalibrated
            else _text(getattr(signal, field))
            for signal in signals
        ]
        if len(set(texts)) > 1:
            array.coords[name + suffix] = (channel, np.array(texts, object))
        elif texts[0]:
            array.attrs[name] = texts[0]
    return array


def _text(field: str) -> str:
    return decoded(field.encode("latin-1"))


def _header(edf: Any, first_onset: float) -> dict[str, str]:
    header = {
        "patient": edf.local_patient_identification,
        "recording": edf.local_recording_identification,
    }
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # It may be anonymised.
        start = datetime.combine(edf.startdate, edf.starttime) + timedelta(seconds=first_onset)
        header["start"] = start.isoformat()
    return {key: _text(text) for key, text in header.items() if text}


def _digital(records: MappedArray, place: _Place, which: slice) -> Array:
    """A signal's stored numbers in some records. They have two or three bytes, the lowest first."""
    stored = records[which, place.start : place.start + place.count].reshape(-1, records.shape[2])
    numbers = stored[:, -1].view("i1").astype(np.int32)
    for byte in stored.T[-2::-1]:
        numbers = numbers << 8 | byte
    return numbers


@dataclass(frozen=True)
class _Channels:
    """Signals of one rate as an array."""

    records: MappedArray
    places: tuple[_Place, ...]
    dtype = np.dtype(float)
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.places), self.records.shape[0] * self.places[0].count

    def __getitem__(self, key: tuple[Any, Any]) -> Array:
        rows = np.arange(len(self.places))[key[0]]
        columns, count = np.arange(*_bounds(key[1], self.shape[1])), self.places[0].count
        values = np.empty((rows.size, columns.size))
        if values.size:
            which = slice(columns.min() // count, columns.max() // count + 1)
            for row, place in zip(values, (self.places[i] for i in np.ravel(rows)), strict=True):
                stored = _digital(self.records, place, which)[columns - which.start * count]
                row[:] = (stored + place.offset) * place.gain
        return values.reshape(rows.shape + (columns.shape if isinstance(key[1], slice) else ()))


def _bounds(key: slice | int, length: int) -> tuple[int, ...]:
    return key.indices(length) if isinstance(key, slice) else (key % length, key % length + 1)
