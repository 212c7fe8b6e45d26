"""Pictures of a fit and of the levels, which show whether the noise model suits the data."""

import math
import textwrap
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from .._engine import Shrink
from .._labelled.advice import noise_in_words
from .._labelled.dispatch import fit_items, shrink_items
from .._labelled.fit_labels import BAND, LEVEL, WAVELET
from .._labelled.options import Options
from .._labelled.trees import shrinkage_curves, visible_levels
from .._labelled.values import Values, split_units
from .._noise.strength.choice import LOCAL, PHOTON
from . import canvas
from .canvas import ACCENT, DATA, ESTIMATE, Request

_MOST_FOR_QUANTILES = 2**22

_MOST_LABELS = 12
_MOST_SAMPLES = 2**20
_DOTS = 24
_LETTERS_PER_INCH = 11


def coefficients(request: Request) -> list[Any]:
    found = visible_levels(request.problem)
    return (
        _coefficient_images(request, found)
        if len(request.dims) > 1
        else _coefficient_traces(request, found)
    )


def quantiles(request: Request) -> list[Any]:
    """As Figure 8 of Johnstone and Silverman (2005)."""
    found = visible_levels(request.problem)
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

    x, curves = shrinkage_curves(request.problem)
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


def draw(request: Request) -> list[Any]:
    fit = fit_items(request.data, request.items).compute()
    names = [n for n in ("sigma", "weight", "threshold") if n in fit and fit[n].notnull().any()]
    names = names or ["sigma"]
    kinds = {PHOTON: _variance_by_mean, LOCAL: _level_by_place}
    extras = [panel for kind, panel in kinds.items() if np.any(fit.get("strength") == kind)]
    widths = [3.6] * len(names) + [5.0] * len(extras)
    size = (sum(widths) + 1.5, 4.4)
    axes = request.panels(1, len(widths), size, width_ratios=widths).ravel()

    artists = _by_level(request, fit, names, axes)
    if extras:
        parts = _parts(replace(request, options=Options(fit=fit)))
        for panel, ax in zip(extras, axes[len(names) :], strict=True):
            artists += panel(request, fit, parts, ax)
    words = " ".join([*noise_in_words(fit), *_blend_in_words(fit)])
    words = textwrap.fill(words, round(_LETTERS_PER_INCH * axes[0].figure.bbox.width / 100))
    if request.ax is None:
        axes[0].figure.suptitle(words, fontsize="medium", parse_math=False)
    else:
        axes[0].set_title(words, loc="left", fontsize="small", parse_math=False, in_layout=False)
    return artists


def _blend_in_words(fit: xr.Dataset) -> list[str]:
    if "blend" not in fit or not (fit["sigma"] > 0).any():
        return []
    shares = fit["blend"].mean(set(fit["blend"].dims) - {WAVELET}).to_series()
    used = ", ".join(f"{share:.0%} {name}" for name, share in shares.items() if share >= 0.005)
    return [f"The blend is {used}; the levels are drawn for {shares.index[0]}."]


def _by_level(request: Request, fit: xr.Dataset, names: list[str], axes: Any) -> list[Any]:
    fit = fit.isel({WAVELET: 0}, missing_dims="ignore")
    titles = {
        "sigma": "σ (dotted: level's deviation)" + request.units,
        "weight": "weight",
        "threshold": "threshold" + request.units,
    }
    others = [dim for dim in fit["sigma"].dims if dim != LEVEL]
    levels, artists = fit[LEVEL].values, []
    for ax, name in zip(axes, names, strict=False):
        for variable, style in [(name, "o-"), ("mad", ":")][: 1 + (name == "sigma")]:
            ax.set_prop_cycle(None)
            rows = fit[variable].transpose(LEVEL, *others).values.reshape(len(levels), -1)
            artists += ax.plot(
                levels, np.where(np.isfinite(rows), rows, np.nan), style, markersize=4
            )
        if name == "sigma" and fit["mad"].max() > 10 * fit[name].where(fit[name] > 0).min():
            ax.set_yscale("log")
        elif name == "sigma":
            ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
        ax.set(xlabel="level (1 is finest)", ylabel=titles[name], xticks=levels)
    if 1 < (count := rows.shape[1]) <= _MOST_LABELS:
        labels = [
            ", ".join(canvas.short(fit[d].values[i]) for d, i in zip(others, index, strict=True))
            for index in np.ndindex(*(fit.sizes[d] for d in others))
        ]
        title = ", ".join("band" if dim == BAND else str(dim) for dim in others)
        ax.legend(
            artists[:count],
            labels,
            title=title,
            loc="upper left",
            bbox_to_anchor=(1.02, 1),
            frameon=False,
        )
    return artists


def _parts(request: Request) -> xr.Dataset:
    """The estimate, the noise's deviation and what was removed, as plain numbers."""
    (result,) = shrink_items(request.items, Shrink(noise_sd=True), None, None)
    parts = result.map(lambda part: part.copy(data=split_units(part.data)[0]))
    return parts.assign(removed=Values.of(request.data).array.variable - parts["estimate"])


def _groups(fit: xr.Dataset, kind: int) -> list[tuple[str, dict[Any, int]]]:
    """The colour and the position of each group whose noise is of this kind."""
    strength = fit["strength"]
    return [
        (f"C{number}", dict(zip(strength.dims, index, strict=True)))
        for number, index in enumerate(np.ndindex(strength.shape))
        if strength.values[index] == kind
    ]


def _variance_by_mean(request: Request, fit: xr.Dataset, parts: xr.Dataset, ax: Any) -> list[Any]:
    step = math.ceil(request.data.size / _MOST_SAMPLES)
    parts = parts[["estimate", "removed"]].thin({request.dims[0]: step}).compute()
    artists = []
    for colour, where in _groups(fit, PHOTON):
        mean, removed = (parts[name].isel(where).values.ravel() for name in parts)
        order = np.argsort(mean)[: np.count_nonzero(np.isfinite(mean))]
        bins = np.array_split(order, min(_DOTS, max(len(order) // 50, 1)))
        x, y = np.array([(mean[own].mean(), np.mean(removed[own] ** 2)) for own in bins]).T
        gain, floor = (fit[name].isel(where).item() for name in ("gain", "floor"))
        artists += ax.plot(x, y, ".", color=colour)
        artists += ax.plot(x, gain * x + floor, color=colour, linewidth=1)
    ax.legend(artists[:2], ["of what was removed", "gain × mean + floor"], frameon=False)
    ax.set(xlabel="mean" + request.units, ylabel="variance" + request.units.replace("]", "²]"))
    return artists


def _level_by_place(request: Request, fit: xr.Dataset, parts: xr.Dataset, ax: Any) -> list[Any]:
    groups, title = _groups(fit, LOCAL), "noise's deviation" + request.units
    # Of a pooled group or a volume, the middle series or slice is shown.
    plane = request.dims[-2:]
    middle = {dim: size // 2 for dim, size in request.data.sizes.items() if dim not in plane}
    levels = [parts["noise_sd"].isel(middle | where) for _, where in groups]
    if len(plane) == 2:
        image = canvas.show_image(ax, canvas.thinned(levels[0], plane).compute(), cmap="magma")
        ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=title)
        return [image]
    x, x_title = canvas.axis_of(levels[0], plane[0], canvas.bin_size(levels[0].size))
    bins = dask.compute(*(canvas.extremes(level, plane[0])[0] for level in levels))
    artists = [
        canvas.trace(ax, x, own, color=colour, linewidth=1)
        for own, (colour, _) in zip(bins, groups, strict=True)
    ]
    ax.set(ylabel=title, xmargin=0, ylim=(0, None))
    canvas.label_x(ax, x, x_title)
    return artists
