"""Writing text with a row for each sample and a column for each series: CSV and ATF."""

import csv
import gzip
import itertools
import math
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import listed
from ..._jit import Array
from ..._labelled.containers import arrays_of
from ..labels import HEADING, variable_names
from ..text.cells import guarded
from ..text.layout import MOST_COLUMNS
from .base import left_out

# Some spreadsheets show no more columns than this. Beyond it, each row holds one value.
_MOST_COLUMNS = 2**10
_CELLS_AT_ONCE = 2**22
_NAME = "column_name"
_BARE_ROWS: dict[str, Any] = {"header": False, "index": False, "lineterminator": "\r\n"}
_MOST_AXON_SIGNALS = 16


@dataclass(frozen=True)
class Table:
    separator: str
    dtype: str | None = None

    def check(
        self, data: xr.Dataset, results: Sequence[Hashable], dims: Sequence[Hashable]
    ) -> None:
        _check_real(data, results)

    def write(
        self, data: xr.Dataset, results: Sequence[Hashable], dims: Sequence[Hashable], path: Path
    ) -> list[str]:
        rows = _row_dims(data, results, dims)
        if len(rows) > 1:
            data = data.assign_coords({dim: data[dim] for dim in rows})
        coords = [name for name in (*rows, *data.coords) if name in data.coords]
        names = [
            name
            for name in dict.fromkeys([*coords, *data.data_vars])
            if {*data.variables[name].dims} & {*rows}
        ]
        data = data.assign(
            {name: _under_its_own_name(name, v) for name, v in data.data_vars.variables.items()}
        )
        arrays = {**data.coords, **arrays_of(data)}
        header = [guarded(text) for name in names for text in _headings(arrays[name], rows)]
        variables = [data.variables[name] for name in names]
        texts = (str(t) for v in variables if v.dtype.kind in "OTU" for t in v.values.flat)
        # Excel takes a file for UTF-8 only if it starts with a mark, which other programs dislike.
        is_ascii = all(map(str.isascii, itertools.chain(header, texts)))
        opener: Any = gzip.open if path.suffix.lower() == ".gz" else open
        with opener(path, "wt", encoding="ascii" if is_ascii else "utf-8-sig", newline="") as file:
            csv.writer(file, delimiter=self.separator).writerow(header)
            for frame in _frames(data, names, rows, len(header)):
                frame.to_csv(file, sep=self.separator, **_BARE_ROWS)
        in_header = [dim for variable in variables for dim in variable.dims]
        return left_out(data, [*names, *in_header, "units"], ["units"])


class AxonText:
    """Clampfit's text format: the time, and then each sweep's signals side by side."""

    dtype: str | None = None

    def check(
        self, data: xr.Dataset, results: Sequence[Hashable], dims: Sequence[Hashable]
    ) -> None:
        _check_real(data, results)
        count = sum(data.variables[name].size for name in results) // max(data.sizes[dims[0]], 1)
        if len(dims) > 1 or count > MOST_COLUMNS - 1:
            raise ValueError(
                f"ATF holds up to {MOST_COLUMNS - 1:,} series along one dimension; write .nc"
            )

    def write(
        self, data: xr.Dataset, results: Sequence[Hashable], dims: Sequence[Hashable], path: Path
    ) -> list[str]:
        (dim,), sweeps = dims, data.sizes.get("sweep", 1)
        arrays = [
            data[name].expand_dims({} if "sweep" in data[name].dims else {"sweep": sweeps})
            for name in results
        ]
        labels = [label for array in arrays for label in _labels(array.isel(sweep=0), [dim])]
        # The columns of a table may be sweeps themselves.
        are_sweeps = len(labels) > _MOST_AXON_SIGNALS or all(
            re.match("trace|sweep", name, re.I) for name, _ in labels
        )
        series = xr.Dataset({a.name: a.variable.transpose(..., "sweep", dim) for a in arrays})
        order = np.arange(len(labels) * sweeps).reshape(len(labels), sweeps).T.ravel()
        if sweeps == 1 and are_sweeps and len({units for _, units in labels}) == 1:
            sweeps, labels = len(labels), [("signal", labels[0][1])]
        signals = [re.sub(r'[",=.]', " ", _ascii(name)) for name, _ in labels]
        headings = [
            f"Trace #{sweep + 1}" + (f" ({_ascii(units)})" if units else "")
            for sweep in range(sweeps)
            for _, units in labels
        ]
        times, time_units = _axon_times(data, dim)
        starts = data.get("sweep_start", np.arange(sweeps) * len(times) * np.ptp(times[:2]))
        records = [
            [f"AcquisitionMode={'Episodic Stimulation' if sweeps > 1 else 'Gap Free'}"],
            ["Comment=Denoised by xwaveshrink"],
            [f"SweepStartTimesMS={','.join(f'{1000 * s:.3f}' for s in np.asarray(starts))}"],
            [f"SignalsExported={','.join(signals)}"],
            ["Signals=", *signals * sweeps],
        ]
        with path.open("w", encoding="ascii", newline="") as file:
            file.write(f"ATF\t1.0\r\n{len(records)}\t{len(headings) + 1}\r\n")
            csv.writer(file, delimiter="\t", quoting=csv.QUOTE_ALL).writerows(
                [*records, [f"Time ({time_units})" if time_units else "Time", *headings]]
            )
            series.coords[dim] = times
            for frame in _frames(series, [dim, *results], [dim], len(headings)):
                frame[[0, *order + 1]].to_csv(file, sep="\t", na_rep="NaN", **_BARE_ROWS)
        written = [*results, *(d for array in arrays for d in array.dims), "sweep_start", "units"]
        return left_out(data, written, ["units"])


def _axon_times(data: xr.Dataset, dim: Hashable) -> tuple[Array, str]:
    times = data[dim].values
    if times.dtype.kind in "Mm":
        return (times - times[0]) / np.timedelta64(1, "s"), "s"
    if times.dtype.kind not in "iuf":
        return np.arange(len(times)), ""
    return times, _ascii(data[dim].attrs.get("units", ""))


def _ascii(text: str) -> str:
    plain = text.translate(str.maketrans({"µ": "u", "μ": "u", "°": "deg", "Ω": "Ohm"}))
    return plain.encode("ascii", "replace").decode()


def _check_real(data: xr.Dataset, results: Sequence[Hashable]) -> None:
    if odd := [name for name in results if data.variables[name].dtype.kind == "c"]:
        raise ValueError(f"a table cannot hold the complex {listed(odd)}; write a .zarr store")


def _frames(
    data: xr.Dataset, names: list[Hashable], rows: list[Hashable], width: int
) -> Iterator[pd.DataFrame]:
    for box in _boxes({dim: data.sizes[dim] for dim in rows}, width):
        part = data[names].isel(box).compute()
        columns = (column for name in names for column in _columns(part, name, rows))
        yield pd.DataFrame(dict(enumerate(columns)))


def _under_its_own_name(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """A column such as dF/F had to be renamed when it was read, and gets its name back."""
    variable = variable.copy(deep=False)
    if variable_names([str(variable.attrs.get("long_name"))]) == [name]:
        variable.encoding[_NAME] = variable.attrs.pop("long_name")
    return variable


def _row_dims(
    data: xr.Dataset, results: Sequence[Hashable], dims: Sequence[Hashable]
) -> list[Hashable]:
    """The denoised dimension, if the series fit side by side; otherwise all of the results'."""
    most = max(_MOST_COLUMNS, len(results))
    if (
        len(dims) == 1
        and sum(data.variables[n].size for n in results) <= most * data.sizes[dims[0]]
    ):
        return list(dims)
    return list(dict.fromkeys(dim for name in results for dim in data[name].dims))


def _headings(array: xr.DataArray, rows: list[Hashable]) -> Iterator[str]:
    for name, units in _labels(array, rows):
        yield array.encoding.get(HEADING) or (f"{name} ({units})" if units else name)


def _labels(array: xr.DataArray, rows: list[Hashable]) -> Iterator[tuple[str, str]]:
    """Such as "current sweep=3" and "pA". A channel's own units are a coordinate."""
    spread = [dim for dim in array.dims if dim not in rows]
    units = array.coords.get("units", xr.DataArray(array.attrs.get("units", "")))
    units = units.variable if {*units.dims} <= {*spread} else xr.Variable((), "")
    labels = [[f"{dim}={label}" for label in array[dim].values] for dim in spread]
    by_series = units.set_dims({dim: array.sizes[dim] for dim in spread}).values.flat
    for place, unit in zip(itertools.product(*labels), by_series, strict=True):
        yield " ".join([str(array.encoding.get(_NAME, array.name)), *place]), str(unit)


def _boxes(sizes: dict[Hashable, int], width: int) -> Iterator[dict[Hashable, slice]]:
    """Boxes of a bounded number of cells that cover the rows in order."""
    room, steps = _CELLS_AT_ONCE // width, {}
    for dim in reversed(sizes):
        steps[dim] = max(min(room, sizes[dim]), 1)
        room //= max(sizes[dim], 1)
    for starts in itertools.product(*(range(0, sizes[dim], steps[dim]) for dim in sizes)):
        yield {dim: slice(at, at + steps[dim]) for dim, at in zip(sizes, starts, strict=True)}


def _columns(part: xr.Dataset, name: Hashable, rows: list[Hashable]) -> Array:
    variable = part.variables[name]
    spread = {dim: size for dim, size in variable.sizes.items() if dim not in rows}
    values = variable.set_dims(spread | {dim: part.sizes[dim] for dim in rows}).values
    if values.dtype.kind == "S":
        values = np.strings.decode(values, errors="replace")
    if values.dtype.kind in "OTU":
        values = np.frompyfunc(lambda v: guarded(v) if isinstance(v, str) else v, 1, 1)(values)
    elif values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    return values.reshape(math.prod(spread.values()), -1)
