"""Weights that vary along a sequence (Johnstone and Silverman 2005, sections 5 and 7).

Both fits take β, the prior's density ratio less one, with NaN for a missing value.
"""

import numpy as np

from .._jit import Array
from .search import maximum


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
