"""The picture of a fit: what noise it found, in words and by level, and how its strength varies."""

import math
import textwrap
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import xarray as xr

from .._engine import Shrink
from .._labelled.dispatch import fit_items, shrink_items
from .._labelled.findings import noise_in_words
from .._labelled.fit_labels import BAND, LEVEL, WAVELET
from .._labelled.options import Options
from .._labelled.values import Values, split_units
from .._noise.strength.choice import LOCAL, PHOTON
from . import canvas
from .canvas import Request

_MOST_LABELS = 12
_MOST_SAMPLES = 2**20
_DOTS = 24
_LETTERS_PER_INCH = 11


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
