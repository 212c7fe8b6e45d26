"""`xwaveshrink info`: what a file holds, and for a store of ours, how it was made."""

import argparse
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._api.fit import open_fit
from .._api.read import read
from .._files.readers.zarr_store import open_node
from .._files.request import ReadRequest, damage_reported
from .._labelled.advice import noise_in_words
from .._labelled.containers import split_fits
from .._labelled.fit_labels import BAND, LEVEL, WAVELET
from .._plots.canvas import short
from .._store import STATUS, is_zarr, read_state
from .parser import OF_READING, show, some_of, with_flags


def run(arguments: argparse.Namespace) -> None:
    source, group = arguments.input, arguments.group
    state = _state(source, group)
    if state is None or state.status == "complete":
        with read(source, **{name: getattr(arguments, name) for name in OF_READING}) as data:
            for line in _contents(source, data):
                show(line)
    if state is not None:
        for line in _history(source, group, state):
            show(line)


def _state(source: str, group: str | None) -> Any:
    """The state of a store that xwaveshrink wrote, or None for anything else."""
    request = ReadRequest(source)
    if request.path.is_file() or not is_zarr(source, group):
        return None
    with damage_reported(source, "zarr"):
        attrs = open_node(request.location, group or "").attrs
    return read_state(source, group=group) if STATUS in attrs else None


def _contents(source: str, data: xr.Dataset) -> Iterator[str]:
    yield f"{source}: {data.encoding['format']}"
    yield "dimensions:"
    for dim, size in data.sizes.items():
        yield f"  {dim}: {size}" + (
            f" ({_extent(data[dim])})" if size and dim in data.coords else ""
        )
    others = {name: coord for name, coord in data.coords.items() if name not in data.dims}
    for title, arrays in (("variables", data.data_vars), ("other coordinates", others)):
        if arrays:
            yield f"{title}:"
        for name, array in arrays.items():
            kind = "text" if array.dtype.kind in "OSTU" else array.dtype.name
            kind = "dates" if "calendar" in array.encoding else kind
            units = f", in {array.attrs['units']}" if "units" in array.attrs else ""
            yield f"  {name} ({', '.join(map(str, array.dims))}): {kind}{units}"
    if attrs := {k: v for k, v in data.attrs.items() if not str(k).startswith("waveshrink")}:
        yield "attributes:"
        for name, value in attrs.items():
            yield f"  {name}: {textwrap.shorten(str(value)[:1000], 80, placeholder=' ...')}"
    for note in data.encoding["notes"]:
        yield f"note: {with_flags(note)}"


def _extent(coordinate: xr.DataArray) -> str:
    values, units = coordinate.values, coordinate.attrs.get("units", "")
    if isinstance(values[0], str | bytes):
        return some_of(values)
    text = f"{short(values[0])} to {short(values[-1])} {'' if units == '1' else units}".strip()
    if units == "s" and values[-1] > values[0]:
        text += f", at {(len(values) - 1) / (values[-1] - values[0]):.6g} Hz"
    return text


def _history(store: str, group: str | None, state: Any) -> Iterator[str]:
    yield f"status: {state.status}"
    yield f"written by: xwaveshrink {state.record['version']}, format {state.record['format']}"
    yield "settings:"
    for name, value in state.record["settings"].items():
        if value not in (None, []) and name != "packing":
            yield f"  {name}: {_plain(value)}"
    if not (state.record["has_fit"] and state.has_reached("fitted")):
        yield "fit: none stored"
        return
    for name, fit in split_fits(open_fit(store, group=group)).items():
        yield from _fit(name or state.record["settings"]["variables"][0], fit)


def _fit(name: str, fit: xr.Dataset) -> Iterator[str]:
    status = fit["status"]
    yield f"\nfit of {name}" + (f" (medians of {status.size} series):" if status.size > 1 else ":")
    yield from noise_in_words(fit)
    yield _table(fit).to_string(float_format="{:.4g}".format)
    if "blend" in fit:
        weights = fit["blend"].mean([dim for dim in fit["blend"].dims if dim != WAVELET])
        yield "blend: " + _plain(weights.to_series().round(3).to_dict())
    meanings = status.attrs["flag_meanings"].split()
    for mask, meaning in zip(status.attrs["flag_masks"], meanings, strict=True):
        if count := np.count_nonzero(status.values & mask):
            yield f"{meaning}: {count} of {status.size} series"


def _table(fit: xr.Dataset) -> pd.DataFrame:
    """The variables that have one value for each level and band, as σ does."""
    rows = [dim for dim in (WAVELET, LEVEL, BAND) if dim in fit["sigma"].dims]
    columns = [name for name in fit.data_vars if set(fit[name].dims) == set(fit["sigma"].dims)]
    frame = fit[columns].reset_coords(drop=True).to_dataframe()
    medians = frame[columns].groupby(rows, sort=False).median().dropna(axis=1, how="all")
    return medians.astype({name: int for name in medians if fit[name].dtype.kind in "iu"})


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={_plain(item)}" for key, item in value.items())
    return ", ".join(map(_plain, value)) if isinstance(value, list) else str(value)
