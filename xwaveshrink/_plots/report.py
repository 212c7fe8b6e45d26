"""One picture to judge a finished result by: data, estimate, what was removed, and the noise."""

import math
import textwrap
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import dask
import numpy as np
import scipy  # Its modules load when they are first used, and `signal` is slow to.
import xarray as xr

from .._checks import check_flag, require
from .._engine import Shrink
from .._jit import Array
from .._labelled.advice import fits_in_words
from .._labelled.containers import Item, split_fits
from .._labelled.continuous import is_continuous
from .._labelled.dispatch import fit_items, shrink_items
from .._labelled.fit_labels import BAND, LEVEL
from .._labelled.options import Options, usable_dims
from .._labelled.problem import Problem
from .._labelled.records import ATTRIBUTE, parse
from .._labelled.results import shrink_problems
from .._labelled.sampling import sampling_rate
from .._labelled.values import PART, Values, split_units
from . import canvas
from .canvas import DATA, ESTIMATE

_MOST_VARIABLES = 3
_WIDTH, _HEIGHT = 14, 8
_CLOSE_SAMPLES, _CLOSE_PIXELS = 600, 128
# A panel shows no more than this, and matplotlib needs about 100 bytes for each pixel.
_MOST_PIXELS = 600
_SPECTRUM_SAMPLES, _SPECTRUM_SEGMENT = 2**19, 2**14
_REMOVED = "C1"


def formats() -> list[str]:
    require("matplotlib", "plot", "--plot")
    from matplotlib.backend_bases import FigureCanvasBase

    return list(FigureCanvasBase.get_supported_filetypes())


def save(
    path: Path,
    data: xr.Dataset,
    result: xr.Dataset,
    fits: Mapping[Any, xr.Dataset],
    names: Sequence[Hashable],
    dims: Sequence[Hashable],
) -> None:
    """Show one typical series or image of each of the first few variables."""
    from matplotlib.figure import Figure

    shown = names[:_MOST_VARIABLES]
    figure = Figure((_WIDTH, _HEIGHT * len(shown)), layout="constrained")
    variables = [(data[name], result[name], fits.get(str(name))) for name in shown]
    _fill(figure, variables, dims, len(names))
    figure.savefig(path, dpi=110)


def draw(data: Any, items: list[Item], ax: Any, fill_gaps: bool) -> list[Any]:
    """The same picture of data that are yet to be denoised, with a subfigure for each variable."""
    import matplotlib.pyplot as plt

    shown, shrink = items[:_MOST_VARIABLES], Shrink(check_flag("fill_gaps", fill_gaps))
    if not all(item.array.size for item in shown):
        raise ValueError("plot needs data that are not empty")
    if ax is not None and (np.size(ax) != 1 or np.ravel(ax)[0].get_subplotspec() is None):
        raise ValueError("kind='report' lays out its own panels; give one subplot as ax, or none")
    fits: list[Any] = [None] * len(shown)
    if is_continuous(shown):
        results = shrink_items(shown, shrink, None, None)
    else:
        fits = list(split_fits(fit_items(data, shown).compute()).values())
        pairs = zip(shown, fits, strict=True)
        problems = [Problem(item.array, item.dims, Options(fit=fit)) for item, fit in pairs]
        results = shrink_problems(problems, shrink, None)
    if ax is None:
        figure = plt.figure(figsize=(_WIDTH, _HEIGHT * len(shown)), layout="constrained")
    else:
        (ax,) = np.ravel(ax)
        figure = ax.figure.add_subfigure(ax.get_subplotspec())
        ax.remove()
    triples = zip(shown, results, fits, strict=True)
    variables = [(item.array, result["estimate"], fit) for item, result, fit in triples]
    return _fill(figure, variables, shown[0].dims, len(items))


def _fill(figure: Any, variables: list[Any], dims: Sequence[Hashable], total: int) -> list[Any]:
    parts = list(figure.subfigures(len(variables), squeeze=False).flat)
    for part, (data, estimate, fit) in zip(parts, variables, strict=True):
        _draw(part, data, estimate, fit, usable_dims(tuple(dims), data.sizes))
    if total > len(variables):
        figure.suptitle(f"The first {len(variables)} of {total} variables")
    return parts


def _draw(
    figure: Any,
    data: xr.DataArray,
    estimate: xr.DataArray,
    fit: xr.Dataset | None,
    dims: Sequence[Hashable],
) -> None:
    # Of a volume, the middle slice is shown.
    plane = [dim for dim in data.dims if dim in dims][-2:]
    where = {dim: size // 2 for dim, size in data.sizes.items() if dim not in plane}
    # Of complex data, the real part is shown.
    fit = None if fit is None else fit.isel({PART: 0}, missing_dims="ignore")
    if fit is not None:
        renamed = parse(fit.attrs[ATTRIBUTE], "fit").get("renamed", {})
        typical, in_data = _typical(fit), {new: dim for dim, new in renamed.items()}
        where |= {in_data.get(dim, dim): at for dim, at in typical.items()}
    values = Values.of(data.isel(where))
    noisy = values.array.isel({PART: 0}, missing_dims="ignore").astype(float)
    clean = noisy.copy(data=split_units(estimate.isel(where).transpose(*plane).data)[0].real)
    units = values.unit_attributes().get("units") or str(
        noisy.coords.get("units", xr.DataArray("")).values
    )
    units = f" [{units}]".replace("$", r"\$") if units else ""
    labels = (f"{dim} {canvas.short(data[dim].values[at])}" for dim, at in where.items())
    title = ", ".join([*([] if data.name is None else [str(data.name)]), *labels])
    words = textwrap.fill("" if fit is None else fits_in_words({None: fit})[0], 150)
    figure.suptitle(f"{title}\n{words}".strip(), parse_math=False)
    ax = (_series if len(plane) == 1 else _images)(figure, noisy, clean, units)
    if fit is None:
        ax.set_axis_off()
    else:
        _noise_by_level(ax, fit.isel(typical), units)


def _typical(fit: xr.Dataset) -> dict[Hashable, int]:
    """The series whose noise is the median of those that have any."""
    batch = fit["status"].dims
    sigma = fit["sigma"].fillna(0)
    sizes = sigma.mean([dim for dim in sigma.dims if dim not in batch]).transpose(*batch).values
    order = np.argsort(sizes, axis=None)
    noisy = order[sizes.ravel()[order] > 0]
    index = np.unravel_index(noisy[len(noisy) // 2] if len(noisy) else 0, sizes.shape)
    return dict(zip(batch, map(int, index), strict=True))


def _series(figure: Any, noisy: xr.DataArray, clean: xr.DataArray, units: str) -> Any:
    """Draw the whole series and a close view, and return the Axes that are left for the noise."""
    (dim,) = noisy.dims
    axes = figure.subplot_mosaic(
        [["whole", "whole"], ["removed", "removed"], ["close", "close"], ["spectrum", "noise"]],
        height_ratios=(2, 1, 2, 2),
    )
    step = canvas.bin_size(noisy.size)
    x, title = canvas.axis_of(noisy, dim, step)
    bins = dask.compute(*(canvas.extremes(part, dim)[0] for part in (noisy, clean, noisy - clean)))
    canvas.trace(axes["whole"], x, bins[0], color=DATA, linewidth=0.6, label="data")
    canvas.trace(axes["whole"], x, bins[1], color=ESTIMATE, linewidth=0.8, label="estimate")
    canvas.trace(axes["removed"], x, bins[2], color=_REMOVED, linewidth=0.5)
    axes["whole"].legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97), frameon=False)
    axes["whole"].set_ylabel("whole" + units)
    axes["removed"].set_ylabel("removed" + units)
    canvas.share_x([axes["whole"], axes["removed"]])
    canvas.label_x(axes["removed"], x, title)

    # The close view lies where the estimate is busy, but not on its one largest jump.
    changes = np.nan_to_num(np.abs(np.diff(bins[1].mean(axis=1), prepend=np.nan)))
    centre = step * int(np.argsort(changes)[int(0.99 * (len(changes) - 1))])
    close = _around(centre, min(_CLOSE_SAMPLES, max(noisy.size // 4, 32)), noisy.size)
    x = canvas.axis_of(noisy[close], dim)[0]
    x = x + close.start if title.endswith("[samples]") else x
    axes["close"].plot(x, noisy[close].values, color=DATA, linewidth=0.7)
    axes["close"].plot(x, clean[close].values, color=ESTIMATE, linewidth=1.2)
    axes["close"].set(ylabel="close view" + units, xmargin=0)
    canvas.label_x(axes["close"], x, title)
    axes["whole"].axvspan(x[0], x[-1], facecolor="#fff3b0", edgecolor="0.2", linewidth=0.8)

    part = _around(centre, _SPECTRUM_SAMPLES, noisy.size)
    _spectra(axes["spectrum"], noisy[part].compute(), clean[part].compute())
    return axes["noise"]


def _around(centre: int, length: int, size: int) -> slice:
    start = max(min(centre - length // 2, size - length), 0)
    return slice(start, min(start + length, size))


def _spectra(ax: Any, noisy: xr.DataArray, clean: xr.DataArray) -> None:
    rate = sampling_rate(noisy, noisy.dims[0]) or 0
    # Hertz would say little of daily or monthly data.
    in_seconds = rate >= 1 or (rate and noisy[noisy.dims[0]].attrs.get("units") == "s")
    rate = rate if in_seconds else 1
    segment = min(_SPECTRUM_SEGMENT, max(noisy.size // 8, 32), noisy.size)
    for name, part, colour in (
        ("data", noisy, DATA),
        ("removed", noisy - clean, _REMOVED),
        ("estimate", clean, ESTIMATE),
    ):
        frequencies, power = scipy.signal.welch(_bridged(part.values), rate, nperseg=segment)
        if (power[1:] > 0).any():
            ax.loglog(
                frequencies[1:],
                power[1:],
                color=colour,
                linewidth=2 if part is noisy else 0.8,
                label=name,
            )
    if ax.lines:
        # An estimate may have next to no power at high frequencies, which would flatten the rest.
        power = ax.lines[0].get_ydata()
        ax.set_ylim(np.quantile(power[power > 0], 0.05) / 300, power.max() * 3)
        ax.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97))
    unit = "Hz" if in_seconds else "cycles per sample"
    ax.set(xlabel=f"frequency [{unit}]", ylabel="power spectrum", xmargin=0)


def _bridged(values: Array) -> Array:
    """With a straight line across each gap."""
    (known,) = np.nonzero(np.isfinite(values))
    return (
        np.interp(range(len(values)), known, values[known]) if len(known) else np.zeros(len(values))
    )


def _images(figure: Any, noisy: xr.DataArray, clean: xr.DataArray, units: str) -> Any:
    """Draw the whole image and a close view, and return the Axes that are left for the noise."""
    dims = noisy.dims
    # Index coordinates keep the close view's position, and pixels stay square.
    is_picture = all(dim in ("y", "x") or dim not in noisy.coords for dim in dims)
    noisy = noisy.assign_coords({dim: noisy[dim] for dim in dims})
    parts = {"data": noisy, "estimate": noisy.copy(data=clean.data)}
    parts["removed"] = noisy - parts["estimate"]
    steps = {dim: math.ceil(size / _MOST_PIXELS) for dim, size in noisy.sizes.items()}
    (whole,) = dask.compute({name: part.thin(steps) for name, part in parts.items()})
    box = _busiest(whole["estimate"].values, noisy.sizes)
    (close,) = dask.compute({name: part.isel(box) for name, part in parts.items()})
    finite = whole["data"].values[np.isfinite(whole["data"].values)]
    low, high = np.quantile(finite, [0.002, 0.998]) if finite.size else (0, 1)
    reach = canvas.limit(whole["removed"].values)

    top, bottom = figure.subfigures(2, height_ratios=(3, 1.1))
    for axes, images, view in zip(top.subplots(2, 3), (whole, close), ("", ", close"), strict=True):
        for ax, (name, image) in zip(axes, images.items(), strict=True):
            scale = (
                (-reach, reach, "RdBu_r")
                if name == "removed"
                else (low, high, "gray" if is_picture else "viridis")
            )
            artist = canvas.show_image(ax, image, vmin=scale[0], vmax=scale[1], cmap=scale[2])
            ax.set_title(name + view + units)
            if is_picture:
                ax.set_aspect("equal")
                ax.yaxis.set_inverted(True)
            if name != "data":
                figure.colorbar(artist, cax=ax.inset_axes((1.03, 0, 0.035, 1)))
    profile, noise = bottom.subplots(1, 2, width_ratios=(2, 1))
    row = {dims[0]: close["data"].shape[0] // 2}
    x, title = canvas.axis_of(close["data"], dims[1])
    for name, colour in (("data", DATA), ("estimate", ESTIMATE)):
        profile.plot(x, close[name].isel(row), color=colour, label=name)
    profile.set(title="middle row of the close view" + units, xmargin=0)
    profile.legend(frameon=False)
    canvas.label_x(profile, x, title)
    return noise


def _busiest(image: Array, sizes: Mapping[Hashable, int]) -> dict[Hashable, slice]:
    """The box of the close view, around the part of a thinned image that changes most."""
    change = sum(np.abs(np.diff(image, axis=axis, prepend=np.nan)) for axis in (0, 1))
    density = scipy.ndimage.uniform_filter(
        np.nan_to_num(change), _CLOSE_PIXELS // 2, mode="constant"
    )
    peak = np.unravel_index(density.argmax(), image.shape)
    return {
        dim: _around(int(at) * size // thinned, min(_CLOSE_PIXELS, max(size // 2, 32)), size)
        for (dim, size), at, thinned in zip(sizes.items(), peak, image.shape, strict=True)
    }


def _noise_by_level(ax: Any, fit: xr.Dataset, units: str) -> None:
    for name, style, label in (("sigma", "o-", "noise"), ("mad", ":", "data's robust deviation")):
        if name in fit:
            own = fit[name].isel({d: 0 for d in fit[name].dims if d not in (LEVEL, BAND)})
            lines = ax.plot(
                own[LEVEL],
                own.transpose(LEVEL, ...).where(own > 0),
                style,
                markersize=4,
                color=_REMOVED if name == "sigma" else "0.4",
            )
            lines[0].set_label(label)
    if ax.dataLim.ymax > 10 * ax.dataLim.ymin:
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.1 * max(ax.dataLim.ymax, 0) or 1)
    ax.set(xlabel="wavelet level (1 is finest)", ylabel="σ" + units, xticks=fit[LEVEL].values)
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97))
