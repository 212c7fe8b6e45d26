"""The public function `threshold`: shrinkage of a sparse sequence, with no transform."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from .. import sequence
from .._checks import check_choice, check_flag
from .._engine import Shrink
from .._kernels.jit import Array
from .._kernels.magnitudes import LARGEST
from .._methods import EBayes
from . import advice
from .containers import Variables, select
from .docstrings import documented
from .matching import broadcast, matched
from .problem import Problem
from .results import as_given, check_bayesian, labelled, problems_of, shrink_problems
from .settings import AnyMethod, Dims, Options, Sigma


@documented
def threshold(
    data: xr.DataArray | xr.Dataset | xr.DataTree,
    dim: Dims,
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
    data : DataArray, Dataset or DataTree
        Never modified.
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
    DataArray, Dataset or DataTree
        Like the input. With `probability`, a DataArray gives a Dataset of ``estimate`` and
        ``probability``, and the others gain ``<name>_probability``.

    Examples
    --------
    >>> import xarray as xr
    >>> scores = xr.DataArray([0.3, -0.8, 0.1, 9.0, -0.4, 0.6], dims="gene")
    >>> scores.waveshrink.threshold("gene", sigma=1.0).values
    array([0. , 0. , 0. , 8.5, 0. , 0. ])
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
    results = [_with_varying_weights(problem, weights, shrink, keep_attrs) for problem in problems]
    advice.warn_of_status(problem.status for problem in problems)
    return as_given(data, items, results, keep_attrs)


def _with_varying_weights(
    problem: Problem, weights: str | xr.DataArray, shrink: Shrink, keep_attrs: bool | None
) -> xr.Dataset:
    method, array, dims = problem.settings.method, problem.values.array, list(problem.settings.dims)
    if not isinstance(method, EBayes) or method.a is None or not method.universal_bound:
        raise ValueError(
            f"weights= needs EBayes with a fixed a and its universal bound, not {method}"
        )
    inputs = [array.variable, xr.Variable(problem.free, problem.engine_fit()["sigma"][..., 0, 0])]
    if isinstance(weights, xr.DataArray):
        constants = matched("weights", weights, array.sizes, array.indexes).variable
        if constants.chunks is None and not (np.isfinite(constants) & (constants > 0)).all():
            raise ValueError("weights must all be finite numbers above 0")
        sizes: dict[Hashable, int] = {d: array.sizes[d] for d in (*constants.dims, *dims)}
        inputs.append(xr.Variable(sizes, broadcast(constants, sizes)))
    else:
        check_choice("weights", weights, ["monotone"])
        if len(dims) > 1:
            raise ValueError("weights='monotone' needs an order, so name one dimension")
    found = xr.apply_ufunc(
        _shrink_sequences,
        *(
            part.chunk(dict.fromkeys(set(dims) & set(part.dims), -1)) if part.chunks else part
            for part in inputs
        ),
        kwargs={"method": method, "ndim": len(dims), "dtype": problem.job.dtype},
        input_core_dims=[dims, [], dims][: len(inputs)],
        output_core_dims=[dims, dims],
        dask="parallelized",
        output_dtypes=[problem.job.dtype] * 2,
        keep_attrs=False,
    )
    outputs = {
        name: part.chunk(array.variable.chunksizes) if array.chunks else part
        for name, part in zip(shrink.outputs, found, strict=False)
    }
    description = problem.description | {
        "weights": "proportional" if len(inputs) > 2 else "monotone"
    }
    return labelled(problem.values, outputs, description, shrink, keep_attrs)


def _shrink_sequences(
    data: Array,
    sigma: Array,
    constants: Array | None = None,
    *,
    method: EBayes,
    ndim: int,
    dtype: Any,
) -> tuple[Array, Array]:
    def flat(values: Array) -> Array:
        return values.reshape(*values.shape[:-ndim], -1)

    values, sigma = (
        np.where(np.isfinite(flat(data)), flat(data), np.nan),
        np.asarray(sigma)[..., None],
    )
    x = values / np.where(sigma > 0, sigma, 1.0)
    choice: dict[str, Any] = {"prior": method.prior, "a": method.a}
    if constants is None:
        weight = sequence.fit_monotone_weights(x, **choice)
    else:
        weight = sequence.fit_proportional_weights(x, flat(constants), **choice)[1]
    fitted = method.with_prior(weight, np.asarray(method.a))
    size = np.minimum(np.abs(x), LARGEST)
    removed = np.where(size < method.dead_zone(fitted), size, method.removed(size, fitted))
    estimate = np.where(removed == size, 0.0, values - np.sign(x) * removed * sigma)
    probability = method.posterior(size, fitted).probability
    results = np.where(sigma > 0, estimate, values), np.where(sigma > 0, probability, np.sign(size))
    return results[0].reshape(data.shape).astype(dtype), results[1].reshape(data.shape).astype(
        dtype
    )
