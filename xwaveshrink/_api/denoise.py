"""The public functions that return an estimate: `denoise`, `posterior` and `threshold`."""

from typing import Any, cast

import xarray as xr
from numpy.typing import ArrayLike

from .._checks import check_flag, check_number
from .._engine import Shrink
from .._labelled import advice
from .._labelled.containers import Data, Variables, select
from .._labelled.dispatch import shrink_data
from .._labelled.methods import AnyMethod
from .._labelled.options import AnyNoise, Boundary, Dims, Levels, Options, Sigma, Wavelet
from .._labelled.results import as_given, check_bayesian, problems_of, shrink_problems
from .._labelled.varying_weights import with_varying_weights
from .calls import public


@public(gives_same_kind=True)
def denoise(
    data: Data,
    dim: Dims | None = None,
    *,
    method: AnyMethod | None = None,
    wavelet: Wavelet | None = None,
    levels: Levels | None = None,
    transform: str | None = None,
    boundary: Boundary | None = None,
    noise: AnyNoise | None = None,
    sigma: Sigma | None = None,
    pool: Dims | None = None,
    across: Dims | None = None,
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
    {data}
    {dim}
    {options}
    {across}
    {fit}
    {fill_gaps}
    {at}
    {variables}
    {keep_attrs}

    Returns
    -------
    same kind as `data`
        With the input's dimensions, coordinates, names and chunks. float16 and float32 give
        float32, other real types give float64, and complex data stay complex. The attribute
        ``waveshrink`` records the settings.

    Warns
    -----
    WaveshrinkWarning
        If a coordinate is uneven or is text, `sigma` is far too large, the noise looks coloured, or
        the data are mostly flat. Lazy input cannot warn of what depends on its values: `describe`
        its `fit`.

    Examples
    --------
    >>> import xwaveshrink as xws
    >>> truth = xws.datasets.signal("doppler")
    >>> noisy = truth + xws.datasets.noise(sigma=1.0)
    >>> clean = noisy.waveshrink.denoise("time")
    >>> bool(((clean - truth) ** 2).mean() < 0.2)
    True
    """
    options = Options.of(locals())
    items = select(data, dim, variables, options)
    return cast(Data, shrink_data(data, items, Shrink(fill_gaps), at, keep_attrs))


@public(gives_same_kind=True)
def posterior(
    data: Data,
    dim: Dims | None = None,
    *,
    coverage: float = 0.95,
    method: AnyMethod | None = None,
    wavelet: Wavelet | None = None,
    levels: Levels | None = None,
    transform: str | None = None,
    boundary: Boundary | None = None,
    noise: AnyNoise | None = None,
    sigma: Sigma | None = None,
    pool: Dims | None = None,
    across: Dims | None = None,
    fit: xr.Dataset | xr.DataTree | None = None,
    fill_gaps: bool = False,
    at: ArrayLike | None = None,
    variables: Variables = None,
    keep_attrs: bool | None = None,
) -> Any:
    """The result of `denoise`, with its posterior deviation and an interval around it.

    The interval is the estimate plus or minus a normal quantile times the deviation. It is
    pointwise, and takes the fitted parameters as known, so it covers less at sharp features than on
    average. For ``method="continuous"`` it is made of posterior quantiles.

    Parameters
    ----------
    {data}
    {dim}
    coverage : float, default 0.95
        The interval's probability, between 0 and 1.
    {options}
    {across}
    {fit}
    {fill_gaps}
    {at}
    {variables}
    {keep_attrs}

    Returns
    -------
    Dataset, DataTree or DataFrame
        For one array or Series, the variables ``estimate``, ``sd``, ``lower`` and ``upper``.
        Otherwise each variable is replaced by its estimate, beside ``<name>_sd``, ``<name>_lower``
        and ``<name>_upper``. If the noise model lets the strength vary, ``noise_sd`` is the
        deviation of the noise at each sample. ``method="continuous"`` adds the sampler's
        diagnostics. pandas input gives a DataFrame, and a NumPy or dask array gives a Dataset.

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
    options = Options.of(locals())
    items = select(data, dim, variables, options)
    shrink = Shrink(fill_gaps, check_number("coverage", coverage, 0, 1))
    return shrink_data(data, items, shrink, at, keep_attrs)


@public(gives_same_kind=True)
def threshold(
    data: Data,
    dim: Dims | None = None,
    *,
    method: AnyMethod | None = None,
    sigma: Sigma | None = None,
    pool: Dims | None = None,
    fit: xr.Dataset | xr.DataTree | None = None,
    weights: str | xr.DataArray | None = None,
    probability: bool = False,
    variables: Variables = None,
    keep_attrs: bool | None = None,
) -> Any:
    """Estimate a sequence of means that are mostly zero, from one noisy value of each.

    There is no wavelet transform. Unless given, σ is 1.4826 times the median absolute value. To
    see the weight and the threshold, call `fit` with ``transform="none"``.

    Parameters
    ----------
    {data}
    {dim}
    {method}
    {sigma}
    {pool}
    {fit}
    weights : "monotone" or DataArray, optional
        For `EBayes`: let the prior probability of signal fall along one dimension, or make it
        proportional to these positive constants. Each sequence is then handled whole.
    probability : bool, default False
        Also return each value's posterior probability of being signal.
    {variables}
    {keep_attrs}

    Returns
    -------
    same kind as `data`
        With `probability`, one array gives a Dataset, and a Series a DataFrame, of ``estimate`` and
        ``probability``, and the others gain ``<name>_probability``.

    Examples
    --------
    >>> import xarray as xr
    >>> scores = xr.DataArray([0.3, -0.8, 0.1, 9.0, -0.4, 0.6], dims="gene")
    >>> scores.waveshrink.threshold("gene", sigma=1.0).values.round(1).tolist()
    [0.0, 0.0, 0.0, 8.5, 0.0, 0.0]
    """
    options = Options(method=method, transform="none", sigma=sigma, pool=pool, fit=fit)
    items = select(data, dim, variables, options)
    problems = problems_of(items, sequences=True)
    shrink = Shrink(probability=check_flag("probability", probability))
    if probability:
        check_bayesian(problems[0].settings.method, "probability of signal")
    if weights is None:
        return as_given(data, items, shrink_problems(problems, shrink, keep_attrs), keep_attrs)
    if fit is not None or pool is not None:
        raise ValueError("weights= are fitted to each sequence alone; leave out fit= and pool=")
    results = [with_varying_weights(problem, weights, shrink, keep_attrs) for problem in problems]
    advice.warn_of_status(problems[0], (problem.status for problem in problems))
    return as_given(data, items, results, keep_attrs)
