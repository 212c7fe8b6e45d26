"""The public function `threshold`."""

from typing import Any

import xarray as xr

from .._checks import check_flag
from .._engine import Shrink
from .._labelled import advice
from .._labelled.containers import Data, Variables, select
from .._labelled.methods import AnyMethod
from .._labelled.options import Dims, Options, Sigma
from .._labelled.results import (
    as_given,
    check_bayesian,
    problems_of,
    shrink_problems,
)
from .._labelled.varying_weights import with_varying_weights
from .calls import public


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
