"""Pictures of the levels, which show whether the noise model fits."""

import math
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from .._labelled import inspection
from .._labelled.fit_labels import BAND
from . import canvas
from .canvas import ACCENT, DATA, ESTIMATE, Request

_MOST_FOR_QUANTILES = 2**22


def coefficients(request: Request) -> list[Any]:
    found = inspection.visible_levels(request.problem)
    return (
        _coefficient_images(request, found)
        if len(request.dims) > 1
        else _coefficient_traces(request, found)
    )


def quantiles(request: Request) -> list[Any]:
    """As Figure 8 of Johnstone and Silverman (2005)."""
    found = inspection.visible_levels(request.problem)
    columns = min(len(found), 4 if len(found) != 6 else 3)
    rows = math.ceil(len(found) / columns)
    axes = request.panels(rows, columns, (max(3 * columns, 9), 2.7 * rows + 0.5)).ravel()
    artists = []
    for number, (ax, level) in enumerate(zip(axes, found, strict=False), start=1):
        step = math.ceil(level["coefficients"].size / _MOST_FOR_QUANTILES)
        level = level.thin({request.dims[0]: step}).compute()
        values = np.sort(level["coefficients"].values, axis=None)
        values = values[np.isfinite(values)]
        # Evenly spread along the normal axis, so that each of the extremes is there.
        end = -ndtri(0.5 / max(len(values), 1))
        ranks = np.unique(_normal_ranks(np.linspace(-end, end, 600), len(values)))[: len(values)]
        own = ax.plot(
            ndtri((ranks + 0.5) / len(values)), values[ranks], ".", color=ESTIMATE, markersize=3
        )
        for name, style in (("mad", "-"), ("sigma", "--")):
            slope = float(level[name].mean())
            own += ax.plot(
                [-end, end],
                [-end * slope, end * slope],
                style,
                color="k" if name == "mad" else ACCENT,
                linewidth=1,
            )
        ax.set(
            title=f"level {number}", xlabel="normal quantile", ylabel="coefficient" + request.units
        )
        artists += own
    for ax in axes[len(found) :]:
        ax.set_axis_off()
    _legend(
        request,
        axes[0],
        own,
        ["coefficients", "normal, with the level's own deviation", "normal, with the σ in use"],
    )
    return artists


def shrinkage(request: Request) -> list[Any]:
    import matplotlib

    x, curves = inspection.shrinkage_curves(request.problem)
    ax = request.panels(1, 1, (6.5, 5))[0, 0]
    artists = ax.plot(x, x, ":", color="0.5", label="no shrinkage")
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(curves)))
    for number, (curve, colour) in enumerate(zip(curves, colours, strict=True), start=1):
        artists += ax.plot(x, curve, color=colour, label=f"level {number}")
    note = "" if request.problem.job.around is None else ", among neighbours of the same size"
    ax.set(
        xlabel="coefficient / σ",
        ylabel="estimate / σ",
        title=request.problem.settings.method.name + note,
    )
    ax.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    return list(artists)


def _coefficient_traces(request: Request, found: list[xr.Dataset]) -> list[Any]:
    (dim,) = request.dims
    axes = request.panels(len(found), 1, (10, 1.2 + 1.05 * len(found)))[:, 0]
    parts = [
        (
            canvas.extremes(each["coefficients"], dim),
            canvas.extremes(each["shrunk"], dim),
            each["threshold"],
        )
        for each in found
    ]
    artists = []
    for number, (ax, level, (raw, shrunk, threshold)) in enumerate(
        zip(axes, found, dask.compute(*parts), strict=True), start=1
    ):
        x, title = canvas.axis_of(level["shrunk"], dim, canvas.bin_size(level.sizes[dim]))
        own = [
            canvas.trace(ax, x, raw[0], color=DATA, linewidth=0.6),
            canvas.trace(ax, x, shrunk[0], color=ESTIMATE, linewidth=0.7),
        ]
        # A threshold far above every coefficient would flatten them.
        if (cut := threshold.item()) < 5 * np.nan_to_num(np.abs(raw)).max():
            own += [
                ax.axhline(sign * cut, color=ACCENT, linewidth=0.8, linestyle="--")
                for sign in (1, -1)
            ]
        ax.set_ylabel(f"level {number}" + request.units.replace(" ", "\n", 1))
        artists.append(own)
    canvas.share_x(axes)
    canvas.label_x(axes[-1], x, title)
    fullest = max(artists, key=len)[:3]
    _legend(request, axes[0], fullest, ["coefficients", "shrunk", "threshold"][: len(fullest)])
    return [artist for own in artists for artist in own]


def _coefficient_images(request: Request, found: list[xr.Dataset]) -> list[Any]:
    # With one dimension left unfiltered, each level has a single band, and that has no label.
    found = [level if BAND in level.dims else level.expand_dims({BAND: ["d"]}) for level in found]
    kinds = list(found[0][BAND].values)
    axes = request.panels(len(found), len(kinds), (1 + 4 * len(kinds), 0.5 + 2.6 * len(found)))
    artists = []
    for number, (row, level) in enumerate(zip(axes, dask.compute(*found), strict=True), start=1):
        reach = canvas.limit(level["coefficients"].values)
        for ax, band in zip(row, kinds, strict=True):
            if band not in level[BAND]:
                ax.set_axis_off()
                continue
            last = ax
            part = level.sel({BAND: band})
            image = canvas.thinned(part["coefficients"], request.dims)
            artists.append(canvas.show_image(ax, image, vmin=-reach, vmax=reach, cmap="RdBu_r"))
            cut = part["threshold"].item()
            ax.set_title(
                f"level {number}, band {band}"
                + (f", threshold {cut:.3g}" if np.isfinite(cut) else "")
            )
        ax.figure.colorbar(
            artists[-1],
            cax=last.inset_axes((1.03, 0, 0.04, 1)),
            label="coefficient" + request.units,
        )
    return artists


def _normal_ranks(quantiles: Any, count: int) -> Any:
    return np.rint(ndtr(quantiles) * count - 0.5).clip(0, max(count - 1, 0)).astype(int)


def _legend(request: Request, ax: Any, handles: list[Any], labels: list[str]) -> None:
    if request.ax is None:
        ax.figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    else:
        ax.legend(handles, labels, fontsize="small")
