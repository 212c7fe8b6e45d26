"""What the plots share: panels, labels, and envelopes of long series."""

import math
import textwrap
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from .._continuous import ContinuousDictionary
from .._jit import Array
from .._labelled.containers import Item, select
from .._labelled.methods import method_of
from .._labelled.options import Options, usable_dims
from .._labelled.problem import Problem
from .._labelled.values import Values, split_units
from .._methods import Method

DATA, ESTIMATE, ACCENT = "0.65", "C0", "C3"

_BINS = 2000
_MOST_PIXELS = 2000


@dataclass(frozen=True)
class Request:
    data: xr.DataArray
    named_dims: tuple[Hashable, ...]
    options: Options
    ax: Any
    coverage: float | None
    fill_gaps: bool

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions to draw along."""
        return usable_dims(self.named_dims, self.data.sizes)

    @property
    def batch(self) -> dict[Hashable, int]:
        return {dim: size for dim, size in self.data.sizes.items() if dim not in self.dims}

    @property
    def series(self) -> int:
        return math.prod(self.batch.values())

    @property
    def items(self) -> list[Item]:
        return select(self.data, self.named_dims, None, self.options)

    @property
    def method(self) -> Method | ContinuousDictionary:
        if self.options.fit is None:
            return method_of(self.options.method)
        return self.problem.settings.method

    @cached_property
    def problem(self) -> Problem:
        (item,) = self.items
        return Problem(item.array, item.dims, item.options)

    @property
    def units(self) -> str:
        """As a suffix for a label."""
        units = Values.of(self.data).unit_attributes().get("units")
        return f" [{units}]" if units else ""

    @property
    def quantity(self) -> str:
        return name_of(self.data, "value") + self.units

    def series_names(self) -> list[str]:
        labels = [self.data[dim].values for dim in self.batch]
        return [
            ", ".join(short(own[i]) for own, i in zip(labels, index, strict=True))
            for index in np.ndindex(*self.batch.values())
        ]

    def panels(self, rows: int, columns: int, size: tuple[float, float], **grid: Any) -> Array:
        """A grid of Axes: the caller's, or cut from the caller's one, or on a new figure."""
        import matplotlib.pyplot as plt

        if self.ax is None:
            figure, axes = plt.subplots(
                rows, columns, figsize=size, squeeze=False, layout="compressed", gridspec_kw=grid
            )
            return np.asarray(axes)
        given = np.ravel(self.ax)
        if len(given) == rows * columns:
            return given.reshape(rows, columns)
        if len(given) != 1:
            raise ValueError(f"this plot has {rows * columns} panels; give that many Axes, or one")
        first, figure = given[0], given[0].figure
        space = first.get_subplotspec()
        if space is None:
            left, bottom, right, top = first.get_position().extents
            space = figure.add_gridspec(1, 1, left=left, bottom=bottom, right=right, top=top)[0]
        cells = list(space.subgridspec(rows, columns, **grid))
        first.set_subplotspec(cells[0])
        return np.array([first, *map(figure.add_subplot, cells[1:])]).reshape(rows, columns)


def name_of(array: xr.DataArray, default: str = "") -> str:
    found = array.attrs.get("long_name") or array.attrs.get("standard_name") or array.name
    return textwrap.fill(default if found is None else str(found), 32)


def axis_of(array: xr.DataArray, dim: Hashable, step: int = 1) -> tuple[Array, str]:
    """Every `step`-th label in a form that matplotlib can place, and the axis's title."""
    if dim not in array.coords and f"{dim}_centre" not in array.coords:
        return np.arange(0, array.sizes[dim], step), f"{dim} [samples]"
    coordinate = array[dim if dim in array.coords else f"{dim}_centre"][::step]
    title = name_of(coordinate) + (
        f" [{coordinate.attrs['units']}]" if "units" in coordinate.attrs else ""
    )
    if getattr(coordinate.dtype, "tz", None):
        return coordinate.to_index().tz_convert(None).to_numpy(), f"{title} [UTC]"
    labels = coordinate.values
    if labels.dtype.kind == "m":
        return labels / np.timedelta64(1, "s"), f"{name_of(coordinate)} [s]"
    if isinstance(index := coordinate.to_index(), xr.CFTimeIndex):
        # Matplotlib knows one calendar, so each date keeps its year and its share of that year.
        starts = (np.array(index.year) - 1970).astype("M8[Y]")
        share = coordinate.dt.decimal_year.values % 1
        return starts + (share * ((starts + 1).astype("M8[s]") - starts)).astype("m8[s]"), title
    if labels.dtype.kind in "iufM":
        return labels, title
    return np.arange(0, array.sizes[dim], step), f"{dim} [samples]"


def label_x(ax: Any, labels: Array, title: str) -> None:
    import matplotlib.dates as dates

    ax.set_xlabel(title)
    if labels.dtype.kind == "M":
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))


def share_x(axes: Any) -> None:
    for ax in axes[:-1]:
        if not ax.get_shared_x_axes().joined(ax, axes[-1]):
            ax.sharex(axes[-1])
        ax.tick_params(labelbottom=False)
    for ax in axes:
        ax.margins(x=0)


def bin_size(length: int) -> int:
    return 1 if length <= 2 * _BINS else math.ceil(length / _BINS)


def extremes(array: xr.DataArray, dim: Hashable) -> Any:
    """The least and the most in each bin, shaped (series, bins, 2). Lazy if the array is."""
    step, data = bin_size(array.sizes[dim]), split_units(array.transpose(..., dim).data)[0]
    if isinstance(data, dask.array.Array):
        data = data.rechunk({-1: step * max(data.chunksize[-1] // step, 1)})
        bins = tuple(math.ceil(size / step) for size in data.chunks[-1])
        chunks = (*data.chunks[:-1], bins, (2,))
        found = data.map_blocks(_extremes, step, chunks=chunks, new_axis=data.ndim, dtype=float)
    else:
        found = _extremes(data, step)
    return found.reshape(-1, *found.shape[-2:])


def trace(ax: Any, x: Array, bins: Array, **style: Any) -> Any:
    """A line through each bin's two extremes."""
    if np.array_equal(bins[:, 0], bins[:, 1], equal_nan=True):
        return ax.plot(x, bins[:, 0], **style)[0]
    return ax.plot(np.repeat(x, 2), bins.ravel(), **style)[0]


def thinned(image: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.DataArray:
    """With no more pixels than a screen can show, and no other dimensions."""
    image = image.squeeze([dim for dim in image.dims if dim not in dims], drop=True)
    image = image.copy(data=split_units(image.data)[0])
    return image.transpose(*dims).thin(
        {dim: math.ceil(image.sizes[dim] / _MOST_PIXELS) for dim in dims}
    )


def show_image(ax: Any, image: xr.DataArray, **style: Any) -> Any:
    (y, y_title), (x, x_title) = (axis_of(image, dim) for dim in image.dims)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The input coordinates to pcolormesh")
        artist = ax.pcolormesh(x, y, image.values, shading="nearest", rasterized=True, **style)
    ax.set_ylabel(y_title)
    label_x(ax, x, x_title)
    if y_title.endswith("[samples]") and x_title.endswith("[samples]"):  # A photograph, row by row.
        ax.set_aspect("equal")
        ax.yaxis.set_inverted(True)
    return artist


def limit(values: Array) -> float:
    """A size that nearly all the values stay under, for a colour scale or an offset."""
    finite = np.abs(values[np.isfinite(values)])
    return (float(np.quantile(finite, 0.995)) if finite.size else 0) or 1.0


def _extremes(data: Array, step: int) -> Array:
    starts, data = np.arange(0, data.shape[-1], step), np.where(np.isfinite(data), data, np.nan)
    return np.stack(
        [pick.reduceat(data, starts, axis=-1) for pick in (np.fmin, np.fmax)], axis=-1
    ).astype(float)


def short(label: Any) -> str:
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, "auto"))
    return f"{label:.4g}" if isinstance(label, float | np.floating) else str(label)
