"""The data beside their estimate, and what was removed."""

from typing import Any

import dask
import numpy as np
import xarray as xr

from .._checks import check_number
from .._continuous import ContinuousDictionary
from .._engine import Shrink
from .._labelled.dispatch import shrink_items
from .._labelled.values import Values, split_units
from . import canvas
from .canvas import DATA, ESTIMATE, Request


def draw(request: Request) -> list[Any]:
    return _series(request) if len(request.dims) == 1 else _images(request)


def _parts(request: Request, has_interval: bool) -> dict[str, xr.DataArray]:
    """As plain numbers."""
    coverage = request.coverage if has_interval else None
    shrink = Shrink(
        request.fill_gaps, None if coverage is None else check_number("coverage", coverage, 0, 1)
    )
    (result,) = shrink_items(request.items, shrink, None, None)
    found = {name: result[name] for name in ("estimate", "lower", "upper") if name in result}
    found = {name: part.copy(data=split_units(part.data)[0]) for name, part in found.items()}
    data = Values.of(request.data).array
    return found | {"data": data, "removed": data - found["estimate"].variable}


def _series(request: Request) -> list[Any]:
    (dim,), method = request.dims, request.method
    is_uneven = isinstance(method, ContinuousDictionary)
    parts = _parts(
        request, has_interval=isinstance(method, ContinuousDictionary) or method.bayesian
    )
    if is_uneven:
        parts = {name: part.sortby(dim) for name, part in parts.items()}
    x, title = canvas.axis_of(parts["data"], dim, canvas.bin_size(request.data.sizes[dim]))
    (bins,) = dask.compute({name: canvas.extremes(part, dim) for name, part in parts.items()})
    count = request.series
    heights = (3, 1) if count == 1 else (5, 3)
    top, bottom = request.panels(2, 1, (10, 4.5 + 0.4 * count), height_ratios=heights)[:, 0]

    points = {"linestyle": "", "marker": ".", "markersize": 3} if is_uneven else {"linewidth": 0.6}
    shifts = _stack(top, request, bins["data"], request.quantity)
    residual_shifts = _stack(bottom, request, bins["removed"], "removed" + request.units)
    artists = []
    for row, shift in enumerate(shifts):
        own = [
            canvas.trace(top, x, bins["data"][row] + shift, color=DATA, zorder=1, **points),
            canvas.trace(
                top, x, bins["estimate"][row] + shift, color=ESTIMATE, linewidth=0.9, zorder=3
            ),
        ]
        if "lower" in bins:
            lower, upper = bins["lower"][row, :, 0] + shift, bins["upper"][row, :, 1] + shift
            own.append(
                top.fill_between(x, lower, upper, color=ESTIMATE, alpha=0.3, linewidth=0, zorder=2)
            )
        removed = bins["removed"][row] + residual_shifts[row]
        artists += [*own, canvas.trace(bottom, x, removed, color="0.4", **points)]
    names = ["data", "estimate", f"{100 * (request.coverage or 0):.4g}% interval"][: len(own)]
    top.legend(
        own,
        names,
        ncols=3,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        frameon=False,
        borderaxespad=0,
    )
    canvas.share_x([top, bottom])
    canvas.label_x(bottom, x, title)
    return artists


def _stack(ax: Any, request: Request, bins: Any, quantity: str) -> Any:
    """Label the vertical axis, and return the shift that puts each series in its own lane."""
    if request.series == 1:
        ax.set_ylabel(quantity)
        return np.zeros(1)
    least, most = (np.nan_to_num(pick.reduce(bins, axis=(1, 2))) for pick in (np.fmin, np.fmax))
    spacing = float(f"{1.1 * (most - least).max():.2g}") or 1.0
    lanes = -spacing * np.arange(request.series)
    ax.set_yticks(lanes, request.series_names())
    ax.set_ylabel(f"{', '.join(map(str, request.batch))}\n{quantity}, {spacing:g} apart")
    return lanes - (least + most) / 2


def _images(request: Request) -> list[Any]:
    parts = _parts(request, has_interval=False)
    (images,) = dask.compute(
        {name: canvas.thinned(part, request.dims) for name, part in parts.items()}
    )
    height, width = images["data"].shape
    ratio = float(np.clip(height / width, 0.25, 1.5))
    if ratio < 0.7:
        axes = request.panels(3, 1, (8, 1 + 3 * (6 * ratio + 0.6))).ravel()
    else:
        axes = request.panels(1, 3, (14, 3.4 * ratio + 0.8)).ravel()
    finite = images["data"].values[np.isfinite(images["data"].values)]
    low, high = np.quantile(finite.astype(float), [0.002, 0.998]) if finite.size else (0, 1)
    reach = canvas.limit(images["removed"].values)
    artists = [
        canvas.show_image(axes[0], images["data"], vmin=low, vmax=high),
        canvas.show_image(axes[1], images["estimate"], vmin=low, vmax=high),
        canvas.show_image(axes[2], images["removed"], vmin=-reach, vmax=reach, cmap="RdBu_r"),
    ]
    labels = (request.quantity, request.quantity, "removed" + request.units)
    for ax, artist, title, label in zip(
        axes, artists, ("noisy", "denoised", "removed"), labels, strict=True
    ):
        ax.set_title(title)
        ax.figure.colorbar(artist, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=label)
    return artists
