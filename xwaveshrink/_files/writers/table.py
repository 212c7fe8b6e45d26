"""Writing a table of text, with a row for each sample and a column for each series."""

import csv
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import listed
from ..._jit import Array
from ..labels import HEADING, variable_names
from ..text.cells import guarded
from .base import left_out

# Some spreadsheets show no more columns than this. Beyond it, each row holds one value.
_MOST_COLUMNS = 2**10
_CELLS_AT_ONCE = 2**22
_NAME = "column_name"


@dataclass(frozen=True)
class Table:
    separator: str
    dtype: str | None = None

    def check(self, data: xr.Dataset, results: Sequence[Hashable]) -> None:
        if odd := [name for name in results if data[name].dtype.kind == "c"]:
            raise ValueError(f"a table cannot hold the complex {listed(odd)}; write a .zarr store")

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
            if {*data[name].dims} & {*rows}
        ]
        data = data.assign({name: _under_its_own_name(data[name]) for name in data.data_vars})
        header = [guarded(heading) for name in names for heading in _headings(data[name], rows)]
        texts = (str(t) for n in names if data[n].dtype.kind in "OTU" for t in data[n].values.flat)
        # Excel takes a file for UTF-8 only if it starts with a mark, which other programs dislike.
        is_ascii = all(map(str.isascii, itertools.chain(header, texts)))
        with path.open("w", encoding="ascii" if is_ascii else "utf-8-sig", newline="") as file:
            csv.writer(file, delimiter=self.separator).writerow(header)
            for box in _boxes({dim: data.sizes[dim] for dim in rows}, len(header)):
                part = data[names].isel(box).compute()
                columns = (column for name in names for column in _columns(part, name, rows))
                pd.DataFrame(dict(enumerate(columns))).to_csv(
                    file, sep=self.separator, header=False, index=False, lineterminator="\r\n"
                )
        in_header = [dim for name in names for dim in data[name].dims]
        return left_out(data, [*names, *in_header, "units"], ["units"])


def _under_its_own_name(array: xr.DataArray) -> xr.Variable:
    """A column such as dF/F had to be renamed when it was read, and gets its name back."""
    variable = array.variable.copy(deep=False)
    if variable_names([str(array.attrs.get("long_name"))]) == [array.name]:
        variable.encoding[_NAME] = variable.attrs.pop("long_name")
    return variable


def _row_dims(
    data: xr.Dataset, results: Sequence[Hashable], dims: Sequence[Hashable]
) -> list[Hashable]:
    """The denoised dimension, if the series fit side by side; otherwise all of the results'."""
    if len(dims) == 1 and sum(data[n].size for n in results) <= _MOST_COLUMNS * data.sizes[dims[0]]:
        return list(dims)
    return list(dict.fromkeys(dim for name in results for dim in data[name].dims))


def _headings(array: xr.DataArray, rows: list[Hashable]) -> Iterator[str]:
    """Such as "current sweep=3 (pA)". A channel's own units are a coordinate."""
    spread = [dim for dim in array.dims if dim not in rows]
    units = array.coords.get("units", xr.DataArray(array.attrs.get("units", "")))
    units = units.variable if {*units.dims} <= {*spread} else xr.Variable((), "")
    labels = [[f"{dim}={label}" for label in array[dim].values] for dim in spread]
    each = units.set_dims({dim: array.sizes[dim] for dim in spread}).values.flat
    for own, unit in zip(itertools.product(*labels), each, strict=True):
        words = [str(array.encoding.get(_NAME, array.name)), *own, *([f"({unit})"] if unit else [])]
        yield array.encoding.get(HEADING) or " ".join(words)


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
