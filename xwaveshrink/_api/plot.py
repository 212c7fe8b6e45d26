"""The public function `plot`. Matplotlib is imported only when it is called."""

from typing import Any

import xarray as xr

from .._checks import check_choice, listed, require
from .._labelled.advice import selection
from .._labelled.containers import Variables, select
from .._labelled.methods import AnyMethod
from .._labelled.options import AnyNoise, Boundary, Dims, Levels, Options, Sigma, Wavelet
from .._plots import diagnostics, estimates, report
from .._plots.canvas import Request
from .calls import public

# For each kind: what draws it, and the most series and dimensions that it can show.
_KINDS = {
    "estimate": (estimates.draw, 12, 2),
    "coefficients": (diagnostics.coefficients, 1, 2),
    "quantiles": (diagnostics.quantiles, 1, 9),
    "fit": (diagnostics.draw, 10, 9),
    "shrinkage": (diagnostics.shrinkage, 1, 9),
}


@public()
def plot(
    data: Any,
    dim: Dims | None = None,
    *,
    kind: str = "estimate",
    ax: Any = None,
    coverage: float | None = 0.95,
    method: AnyMethod | None = None,
    wavelet: Wavelet | None = None,
    levels: Levels | None = None,
    transform: str | None = None,
    boundary: Boundary | None = None,
    noise: AnyNoise | None = None,
    sigma: Sigma | None = None,
    pool: Dims | None = None,
    across: Dims | None = None,
    fit: xr.Dataset | None = None,
    fill_gaps: bool = False,
    variables: Variables = None,
) -> list[Any]:
    """Draw the result of denoising, or a picture that shows whether its model fits.

    Long series are drawn as a min–max envelope, which loses no spike. Needs the extra ``plot``.

    Parameters
    ----------
    data : DataArray, Dataset, NumPy or dask array, Series or DataFrame
        One series or image. Up to 12 series are stacked for "estimate", and 10 overlaid for "fit".
        "report" takes any number, and shows a typical one for each of the first three variables.
    {dim}
    kind : {"estimate", "coefficients", "quantiles", "fit", "shrinkage", "report"}, optional
        By default the data, estimate, interval and residual (for an image: noisy, denoised and
        removed). The others show each level's coefficients and threshold; each level's normal
        quantile plot; the noise that was found, with σ, weight and threshold by level, and a
        further panel if its strength varies; the fitted method's shrinkage curve at each level; or
        the picture of the command's ``--plot``, with a close view, spectra and `describe`'s words.
    ax : matplotlib Axes or sequence of Axes, optional
        One for each panel, or a single one whose space the panels share. By default a new figure.
    coverage : float or None, default 0.95
        The interval's probability. None, or a method with no posterior, draws no interval.
    {options}
    {across}
    {fit}
    {fill_gaps}
    {variables}

    Returns
    -------
    list of matplotlib artists
        The figure is ``artists[0].figure``. Nothing is shown until you ask matplotlib to.
    """
    require("matplotlib", "plot", "plotting")
    check_choice("kind", kind, [*_KINDS, "report"])
    if isinstance(data, xr.DataTree):
        raise TypeError("plot draws a DataArray or Dataset; give it a node's Dataset")
    options = Options.of(locals())
    items = select(data, dim, variables, options)
    if kind == "report":
        return report.draw(data, items, ax, fill_gaps)
    if len(items) > 1:
        raise TypeError(
            f"kind={kind!r} draws one variable, and there are {len(items)}; use kind='report', or "
            f"select one, as in variables={[items[0].array.name]}"
        )
    (item,) = items
    data, options = item.array, item.options
    draw, most_series, most_dims = _KINDS[kind]
    if data.dtype.kind == "c" or data.size == 0:
        raise ValueError(
            "plot needs real data that are not empty; of complex ones, take .real or .imag"
        )
    request = Request(data, item.dims, options, ax, coverage, fill_gaps)
    if len(request.dims) > most_dims:
        raise ValueError(
            f"kind={kind!r} shows at most two dimensions, not {listed(request.dims)}; "
            "call denoise, and plot a slice of its result"
        )
    most = 1 if kind == "estimate" and len(request.dims) > 1 else most_series
    if request.series > most:
        example = {
            name: 0 if at or most == 1 else slice(4) for at, name in enumerate(request.batch)
        }
        raise ValueError(
            f"{request.series} series are too many for this plot, which shows {most}; "
            f"select some, as in {selection(data, example)}"
        )
    return draw(request)
