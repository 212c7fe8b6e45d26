"""Many small one-dimensional searches at once.

SciPy's vectorised solvers cost milliseconds a call, which is more than a whole short series takes.
These run a fixed number of steps, so no answer depends on what else is in the batch.
"""

from collections.abc import Callable

import numpy as np
from scipy.constants import golden

from .._jit import Array, reduction
from .._summaries.magnitudes import Magnitudes


def increasing_root(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The root of a smooth function that rises through zero, or the nearer end if it does not."""
    with np.errstate(all="ignore"):
        for _ in range(12):
            middle = (low + high) / 2
            below = function(middle) < 0
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        last, x, last_value = low, high, function(low)
        for _ in range(4):
            value = function(x)
            secant = x - value * (x - last) / (value - last_value)
            last, last_value = x, value
            x = np.where(np.isfinite(secant), np.clip(secant, low, high), x)
    return x


def maximum(function: Callable[[Array], Array], low: Array, high: Array, points: int = 13) -> Array:
    """Where a function peaks: the best point of a grid, refined by golden sections."""
    grid = np.linspace(low, high, points)
    best = np.argmax([function(row) for row in grid], axis=0)[None]
    low, high = (np.take_along_axis(grid, (best + i).clip(0, len(grid) - 1), 0)[0] for i in (-1, 1))
    inner = low + (golden - 1) * (high - low)
    inner_value = function(inner)
    # `inner` is always nearer to `high`, which may lie on either side.
    for _ in range(30):
        probe = high + (golden - 1) * (low - high)
        value = function(probe)
        better = value > inner_value
        low, high = np.where(better, low, high), np.where(better, inner, probe)
        inner, inner_value = np.where(better, probe, inner), np.where(better, value, inner_value)
    return inner


def best_weight(sizes: Magnitudes, ratio: Array, lowest: Array | float = 0.0) -> Array:
    """The w from `lowest` to 1 that maximises Σ log(1 - w + w · ratio) in each cell."""
    floors = np.broadcast_to(lowest, sizes.shape).astype(float).ravel()
    return _best_weights(ratio, sizes.counts, sizes.edges, floors).reshape(sizes.shape)


def profile_likelihood(
    sizes: Magnitudes, log_null: Array, log_slab: Array, lowest: Array | float = 0.0
) -> tuple[Array, Array]:
    """The best weight of a two-part mixture in each cell, and the log density of each value."""
    weight = best_weight(sizes, np.exp(np.minimum(log_slab - log_null, 300)), lowest)
    with np.errstate(divide="ignore"):
        null, slab = sizes.each(np.log1p(-weight)), sizes.each(np.log(weight))
    return weight, np.logaddexp(null + log_null, slab + log_slab)


@reduction
def _best_weights(ratios: Array, counts: Array, edges: Array, floors: Array) -> Array:
    weights = np.ones(len(floors))
    for cell in range(len(floors)):
        part = slice(edges[cell], edges[cell + 1])
        ratio, count = ratios[part], counts[part]
        if len(ratio) == 0 or _score(ratio, count, 1.0)[0] >= 0:
            continue
        if _score(ratio, count, floors[cell])[0] <= 0:
            weights[cell] = floors[cell]
            continue
        # w times the score is concave, so Newton's steps fall straight to the root from above.
        w = 0.5 if _score(ratio, count, 0.5)[0] < 0 else 1.0
        for _ in range(200):
            score, slope = _score(ratio, count, w)
            step = w * score / (score + w * slope)
            w -= step
            if not step > 1e-10 * min(w, 1 - w):
                break
        weights[cell] = max(w, floors[cell])
    return weights


@reduction
def _score(ratio: Array, count: Array, w: float) -> tuple[float, float]:
    score = slope = 0.0
    for i in range(len(ratio)):
        beta = min(max(ratio[i], 1e-12), 1e100) - 1
        term = beta / (1 + w * beta)
        score += count[i] * term
        slope -= count[i] * term * term
    return score, slope
