"""Many small one-dimensional searches at once.

SciPy's vectorised solvers cost milliseconds a call, which is more than a whole short series takes.
These run a fixed number of steps, so no answer depends on what else is in the batch.
"""

from collections.abc import Callable

import numpy as np
from scipy.constants import golden

from .._jit import Array, reduction
from .._summaries.magnitudes import Magnitudes

# The search for a weight starts from the answer for twice this many of a cell's values.
_FEW = 32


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
    return _best_weights(ratio, sizes.bin_counts, sizes.edges, floors).reshape(sizes.shape)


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
    """Without `counts`, each ratio stands for one coefficient."""
    weights = np.ones(len(floors))
    few, repeats = np.empty(2 * _FEW), np.empty(2 * _FEW)
    for cell in range(len(floors)):
        part = slice(edges[cell], edges[cell + 1])
        ratio, count, start = ratios[part], counts[part], 1.0
        if len(ratio) > 4 * _FEW:
            _sketch(ratio, count, few, repeats)
            start = _root(few, repeats, floors[cell], start)
        weights[cell] = _root(ratio, count, floors[cell], start)
    return weights


@reduction
def _sketch(ratio: Array, count: Array, few: Array, repeats: Array) -> None:
    """Stand in for a cell by its last ratios, and the middles of runs of the rest."""
    rest = len(ratio) - _FEW
    for i in range(_FEW):
        start, stop = i * rest // _FEW, (i + 1) * rest // _FEW
        few[i], few[_FEW + i] = ratio[(start + stop) // 2], ratio[rest + i]
        repeats[i] = count[start:stop].sum() if len(count) else stop - start
        repeats[_FEW + i] = count[rest + i] if len(count) else 1


@reduction
def _root(ratio: Array, count: Array, floor: float, w: float) -> float:
    """Where the score is zero, or the nearer of `floor` and 1, from a first guess `w`.

    w times the score is concave. So a Newton step from where it falls ends at or above the root,
    and those that follow go straight down to it.
    """
    for _ in range(200):
        score, slope = _score(ratio, count, w)
        if (w == 1 and score >= 0) or (w == floor and score <= 0):
            break
        fall = -(score + w * slope)
        target = w + w * score / fall if fall > 0 else 2 * w + 1e-3
        # Near 1 the smallest ratios make the score so steep that Newton's steps would crawl.
        target = min(target, 0.5) if w == 1 and _score(ratio, count, 0.5)[0] < 0 else target
        last, w = w, min(max(target, floor), 1.0)
        if not abs(w - last) > 1e-6 * min(w, 1 - w):
            break
    return w


@reduction
def _score(ratio: Array, count: Array, w: float) -> tuple[float, float]:
    score = slope = 0.0
    is_counted = len(count) > 0
    for i in range(len(ratio)):
        beta = min(max(ratio[i], 1e-12), 1e100) - 1
        term = beta / (1 + w * beta)
        total = count[i] * term if is_counted else term
        score += total
        slope -= total * term
    return score, slope
