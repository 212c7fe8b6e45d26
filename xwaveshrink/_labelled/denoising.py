"""The public functions `denoise`, `posterior` and `fit`."""

from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from .._checks import check_number
from .._engine import Shrink
from . import advice
from .containers import Data, Variables, joined_fits, select
from .docstrings import documented
from .results import as_given, problems_of, shrink_items
from .settings import AnyMethod, Boundary, Dims, Options, Sigma, Wavelet


@documented
def denoise(
    data: Data,
    dim: Dims,
    *,
    method: AnyMethod | None = None,
    wavelet: Wavelet | None = None,
    levels: int | None = None,
    transform: str | None = None,
    boundary: Boundary | None = None,
    noise: str | None = None,
    sigma: Sigma | None = None,
    pool: Dims | None = None,
    fit: xr.Dataset | xr.DataTree | None = None,
    fill_gaps: bool = False,
    at: ArrayLike | None = None,
    variables: Variables = None,
    keep_attrs: bool | None = None,
) -> Data:
    """Remove noise by shrinking wavelet coefficients, with thresholds learned from the data.

    Lazy input gives a lazy result, and no chunking changes it.

    Parameters
    ----------
    data : DataArray, Dataset or DataTree
        Never modified.
    {dim}
    {options}
    {fit}
    {fill_gaps}
    {at}
    {variables}
    {keep_attrs}

    Returns
    -------
    DataArray, Dataset or DataTree
        With the input's dimensions, coordinates, names and chunks. float16 and float32 give
        float32, other real types give float64, and complex data stay complex. The attribute
        ``waveshrink`` records the settings.

    Warns
    -----
    WaveshrinkWarning
        If a coordinate is uneven, the noise looks coloured, or the data are mostly flat. Lazy input
        cannot warn of what depends on its values: compute `fit`, and read its ``status``.

    Examples
    --------
    >>> import xwaveshrink as xws
    >>> truth = xws.datasets.signal("doppler")
    >>> noisy = truth + xws.datasets.noise(sigma=1.0)
    >>> clean = noisy.waveshrink.denoise("time")
    >>> bool(((clean - truth) ** 2).mean() < 0.2)
    True
    """
    options = Options(method, wavelet, levels, transform, boundary, noise, sigma, pool, fit)
    items = select(data, dim, variables, options)
    results = shrink_items(items, Shrink(fill_gaps), at, keep_attrs)
    return as_given(data, items, results, keep_attrs, at)


@documented
def posterior(
    data: xr.DataArray | xr.Dataset | xr.DataTree,
    dim: Dims,
    *,
    coverage: float = 0.95,
    method: AnyMethod | None = None,
    wavelet: Wavelet | None = None,
    levels: int | None = None,
    transform: str | None = None,
    boundary: Boundary | None = None,
    noise: str | None = None,
    sigma: Sigma | None = None,
    pool: Dims | None = None,
    fit: xr.Dataset | xr.DataTree | None = None,
    fill_gaps: bool = False,
    at: ArrayLike | None = None,
    variables: Variables = None,
    keep_attrs: bool | None = None,
) -> Any:
    """The result of `denoise`, with its posterior deviation and a band around it.

    The band is the estimate plus or minus a normal quantile times the deviation. It is pointwise,
    and takes the fitted parameters as known, so it covers less at sharp features than on average.
    For ``method="continuous"`` it is made of posterior quantiles.

    Parameters
    ----------
    data : DataArray, Dataset or DataTree
        Never modified.
    {dim}
    coverage : float, default 0.95
        The band's probability, between 0 and 1.
    {options}
    {fit}
    {fill_gaps}
    {at}
    {variables}
    {keep_attrs}

    Returns
    -------
    Dataset or DataTree
        For a DataArray, the variables ``estimate``, ``sd``, ``lower`` and ``upper``. Otherwise each
        variable is replaced by its estimate, beside ``<name>_sd``, ``<name>_lower`` and
        ``<name>_upper``. ``method="continuous"`` adds the sampler's diagnostics.

    Raises
    ------
    ValueError
        If the method is a classical rule, which has no posterior.

    Examples
    --------
    >>> import xwaveshrink as xws
    >>> noisy = xws.datasets.signal("bumps") + xws.datasets.noise()
    >>> list(noisy.waveshrink.posterior("time", coverage=0.9))
    ['estimate', 'sd', 'lower', 'upper']
    """
    options = Options(method, wavelet, levels, transform, boundary, noise, sigma, pool, fit)
    items = select(data, dim, variables, options)
    shrink = Shrink(fill_gaps, check_number("coverage", coverage, 0, 1))
    return as_given(data, items, shrink_items(items, shrink, at, keep_attrs), keep_attrs, at)


@documented
def fit(
    data: xr.DataArray | xr.Dataset | xr.DataTree,
    dim: Dims,
    *,
    method: AnyMethod | None = None,
    wavelet: Wavelet | None = None,
    levels: int | None = None,
    transform: str | None = None,
    boundary: Boundary | None = None,
    noise: str | None = None,
    sigma: Sigma | None = None,
    pool: Dims | None = None,
    fit: xr.Dataset | xr.DataTree | None = None,
    variables: Variables = None,
    keep_attrs: bool | None = None,
) -> Any:
    """Learn the noise and the method's parameters, to inspect, store or reuse with ``fit=``.

    Lazy input gives a lazy fit. With ``transform="none"`` it is the fit that `threshold` makes.

    Parameters
    ----------
    data : DataArray, Dataset or DataTree
        Never modified.
    {dim}
    {options}
    fit : Dataset, optional
        An earlier fit, which comes back checked against the data and in the order of their labels.
    {variables}
    keep_attrs : bool, optional
        Whether the fit also takes the data's attributes. By default it does not.

    Returns
    -------
    Dataset or DataTree
        Over the batch dimensions and ``wavelet_level`` (1 is finest); also ``wavelet_band`` for
        several dimensions, and ``wavelet_name`` for a blend. It holds ``sigma``, ``mad`` (the
        level's own robust deviation), ``n_coefficients``, ``threshold`` (in the data's units; NaN
        if the rule has none), ``status`` (CF flags), the method's parameters, and for a blend its
        weights ``blend``. For a Dataset these are named ``<name>_sigma`` and so on, and a DataTree
        gives a tree of such fits.

    Examples
    --------
    >>> import xwaveshrink as xws
    >>> noisy = xws.datasets.signal("heavisine") + xws.datasets.noise(sigma=2.0)
    >>> learned = noisy.waveshrink.fit("time")
    >>> round(float(learned.sigma[0]))
    2
    """
    options = Options(method, wavelet, levels, transform, boundary, noise, sigma, pool, fit)
    items = select(data, dim, variables, options)
    problems = problems_of(items, sequences=None)
    fits = joined_fits(data, items, [problem.fit() for problem in problems])
    advice.warn_of_status(problem.status for problem in problems)
    if keep_attrs:
        fits.attrs = data.attrs | fits.attrs
    return fits
