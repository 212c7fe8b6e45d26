"""Thresholding a sequence whose prior probability of signal varies along it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from .. import sequence
from .._checks import check_choice
from .._engine import Shrink
from .._jit import Array
from .._methods import EBayes
from .._summaries.magnitudes import LARGEST
from .matching import broadcast, matched
from .problem import Problem
from .results import labelled


def with_varying_weights(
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
