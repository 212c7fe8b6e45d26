"""Empirical Bayes thresholding of plain NumPy sequences whose noise has a variance of 1.

Each value is an unknown mean plus standard normal noise. With the probability `weight` a mean is
drawn from the `prior`, and otherwise it is zero (Johnstone and Silverman 2005). The prior is either
"laplace", which has the rate `a`, or "cauchy", which ignores `a`.

Arguments broadcast as in NumPy. The functions that fit take each sequence along the last axis, and
leave out values that are not finite.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import check_choice
from ._jit import Array
from ._methods import EBayes, priors
from ._methods.base import universal_threshold
from ._methods.search import best_weight, maximum
from ._summaries.magnitudes import LARGEST, Magnitudes

__all__ = [
    "fit_monotone_weights",
    "fit_proportional_weights",
    "fit_weight",
    "fit_weight_and_scale",
    "posterior_mean",
    "posterior_median",
    "threshold_from_weight",
    "weight_from_threshold",
]


def posterior_median(
    x: ArrayLike, weight: ArrayLike, *, prior: str = "laplace", a: ArrayLike = 0.5
) -> Array:
    """The posterior median of each mean. It is exactly zero for values below a threshold in size.

    Examples
    --------
    >>> posterior_median([1.0, 3.0, -10.0], 0.1).round(2)
    array([ 0. ,  1.6, -9.5])
    """
    return _shrunk(_prior(prior, a).removed_by_median, x, weight)


def posterior_mean(
    x: ArrayLike, weight: ArrayLike, *, prior: str = "laplace", a: ArrayLike = 0.5
) -> Array:
    """The posterior mean of each mean."""
    return _shrunk(_prior(prior, a).removed_by_mean, x, weight)


def threshold_from_weight(
    weight: ArrayLike, bayes_factor: bool = False, *, prior: str = "laplace", a: ArrayLike = 0.5
) -> Array:
    """The size up to which the posterior median is zero.

    With `bayes_factor`, it is instead the size at which a mean is as likely to be zero as not.
    """
    return _prior(prior, a).threshold(_weights(weight), bayes_factor)[()]


def weight_from_threshold(t: ArrayLike, *, prior: str = "laplace", a: ArrayLike = 0.5) -> Array:
    """The weight for which the posterior median has the threshold `t`."""
    threshold = _real("t", t)
    if (threshold < 0).any():
        raise ValueError(f"t={np.nanmin(threshold):g} is negative; a threshold is at least 0")
    return _prior(prior, a).weight_from_threshold(threshold)[()]


def fit_weight(
    x: ArrayLike, *, prior: str = "laplace", a: ArrayLike = 0.5, universal_bound: bool = True
) -> Array:
    """The weight under which the values are most likely.

    With `universal_bound`, the weight is kept large enough for its threshold to be at most
    √(2 log n), where n is the number of values.
    """
    rows, rate, shape = _rows(x, a)
    sizes = Magnitudes.of_rows(rows)
    lowest = _lowest(prior, rate, sizes.total) if universal_bound else 0.0
    weight = best_weight(sizes, _prior(prior, sizes.each(rate)).ratio(sizes.values), lowest)
    return _unflatten(weight, sizes, shape)


def fit_weight_and_scale(
    x: ArrayLike, *, prior: str = "laplace", universal_bound: bool = True
) -> tuple[Array, Array]:
    """The most likely weight and Laplace rate `a`. The rate is sought between 0.04 and 3."""
    rows, _, shape = _rows(x, 1.0)
    sizes = Magnitudes.of_rows(rows)
    weight, a = EBayes(prior, None, universal_bound=universal_bound).fit_prior(sizes)  # type: ignore[arg-type]
    return _unflatten(weight, sizes, shape), _unflatten(a, sizes, shape)


def fit_monotone_weights(x: ArrayLike, *, prior: str = "laplace", a: ArrayLike = 0.5) -> Array:
    """The most likely weight for each value, given that weights never rise along the sequence.

    No weight is so small that its threshold exceeds √(2 log n), where n is the number of values.
    """
    rows, rate, shape = _rows(x, a)
    beta, lowest = _beta_and_bound(rows, prior, rate)
    weights = list(map(monotone, beta, lowest))
    return np.reshape(weights, (*shape, rows.shape[1]))


def fit_proportional_weights(
    x: ArrayLike, c: ArrayLike, *, prior: str = "laplace", a: ArrayLike = 0.5
) -> tuple[Array, Array]:
    """Fit weights that are in proportion to known constants `c`.

    It returns the most likely factor `zeta`, and the weights zeta · c. A weight is at most 1, and
    is never so small that its threshold exceeds √(2 log n), where n is the number of values.
    """
    values, constants = np.broadcast_arrays(_real("x", x), _positive("c", c))
    rows, rate, shape = _rows(values, a)
    beta, lowest = _beta_and_bound(rows, prior, rate)
    constants = np.broadcast_to(constants, (*shape, rows.shape[1])).reshape(rows.shape)
    zeta, weights = proportional(beta, constants, lowest)
    return zeta.reshape(shape)[()], weights.reshape(*shape, rows.shape[1])


def _shrunk(removed: Callable[[Array, Array], Array], x: ArrayLike, weight: ArrayLike) -> Array:
    values, weights = np.broadcast_arrays(_real("x", x), _weights(weight))
    sizes = np.minimum(np.abs(values), LARGEST)
    part = removed(sizes, weights)
    return np.where(part == sizes, 0.0, values - np.sign(values) * part)[()]


def _prior(name: str, a: ArrayLike) -> priors.Prior:
    check_choice("prior", name, priors.PRIORS)
    return priors.named(name, _positive("a", a))


def _lowest(prior: str, rate: Array, count: Array) -> Array:
    return _prior(prior, rate).weight_from_threshold(universal_threshold(count))


def _beta_and_bound(rows: Array, prior: str, rate: Array) -> tuple[Array, Array]:
    beta = np.clip(_prior(prior, rate).ratio(np.abs(rows)), 1e-12, 1e100) - 1
    return beta, _lowest(prior, rate[:, 0], (~np.isnan(rows)).sum(axis=1))


def _rows(x: ArrayLike, a: ArrayLike) -> tuple[Array, Array, tuple[int, ...]]:
    """The sequences as rows, a column of their rates, and the shape that the rows came in."""
    values, rate = np.atleast_1d(_real("x", x)), _positive("a", a)
    if values.shape[-1] == 0:
        raise ValueError("x is empty along its last axis; a fit needs at least one value")
    shape = np.broadcast_shapes(values.shape[:-1], rate.shape)
    values = np.where(np.isfinite(values), values.clip(-LARGEST, LARGEST), np.nan)
    rows = np.broadcast_to(values, (*shape, values.shape[-1])).reshape(-1, values.shape[-1])
    return rows, np.broadcast_to(rate, shape).reshape(-1, 1), shape


def _unflatten(values: Array, sizes: Magnitudes, shape: tuple[int, ...]) -> Array:
    return np.where(sizes.total > 0, values, np.nan).reshape(shape)[()]


def _real(name: str, value: ArrayLike) -> Array:
    array: np.ma.MaskedArray[Any, Any] = np.ma.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    return np.asarray(np.ma.filled(array.astype(float), np.nan))


def _positive(name: str, value: ArrayLike) -> Array:
    array = _real(name, value)
    if (wrong := array[~(np.isfinite(array) & (array > 0))]).size:
        raise ValueError(f"{name}={wrong[0]:g} must be a finite number above 0")
    return array


def _weights(value: ArrayLike) -> Array:
    array = _real("weight", value)
    if (wrong := array[(array < 0) | (array > 1)]).size:
        raise ValueError(f"weight={wrong[0]:g} must lie between 0 and 1")
    return array


# This fit and the next take β, the prior's density ratio less one, with NaN for a missing value.
def monotone(beta: Array, lowest: float) -> Array:
    """The most likely decreasing weights for one sequence, by reweighted isotonic regression."""
    from scipy.optimize import isotonic_regression

    result, known = np.full(len(beta), np.nan), ~np.isnan(beta)
    beta = np.where(np.abs(beta[known]) < 1e-9, 1e-9, beta[known])
    weights = np.ones(len(beta))
    for _ in range(500 if len(beta) else 0):
        offset = weights + 1 / beta
        fitted = isotonic_regression(weights + offset, weights=offset**-2, increasing=False).x
        step = np.clip(fitted, lowest, 1) - weights
        # A full step can overshoot, and then the iteration may never settle.
        while np.log1p(step / offset).sum() < 0 and np.abs(step).max() > 1e-12:
            step /= 2
        weights = weights + step
        if (np.abs(step) <= 1e-10 * weights).all():
            break
    result[known] = weights
    return result


def proportional(beta: Array, constants: Array, lowest: Array) -> tuple[Array, Array]:
    """For each row: the most likely ζ, and the weights ζ · constants cut to [lowest, 1]."""
    known = np.nan_to_num(beta)

    def weights(log_zeta: Array) -> Array:
        return np.clip(np.exp(log_zeta)[:, None] * constants, lowest[:, None], 1)

    def likelihood(log_zeta: Array) -> Array:
        return np.log1p(weights(log_zeta) * known).sum(axis=1)

    # Each weight that meets a bound puts a kink in the likelihood, so the grids are fine ones.
    low, high = np.log(lowest / constants.max(axis=1)), -np.log(constants.min(axis=1))
    best, step = maximum(likelihood, low, high, points=200), (high - low) / 100
    best = maximum(likelihood, np.maximum(best - step, low), np.minimum(best + step, high), 200)
    return np.exp(best), np.where(np.isnan(beta), np.nan, weights(best))
