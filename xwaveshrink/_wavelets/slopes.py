"""The slope at the start of a series, as far as the samples there vouch for one.

Lines are fitted to the first 8, 16, 32, … samples. A wide fit is more precise, but it may take in
a bend or a step, so it is used only if it agrees with all the narrower ones (Lepski's method).
The noise has not been fitted yet and may have any colour, so it is measured here, at the scale of
each fit. When in doubt the slope is zero, which gives the plain reflection.
"""

import math
from typing import NamedTuple

import numpy as np

from .._jit import Array, kernel, reduction

NARROWEST = 8

# Fits agree if their intervals of this many standard errors overlap. A slope whose own interval
# holds zero is not used, and one just beyond that is shrunk.
_ERRORS = 2.5
# Smooth noise looks like a perfect line from close up. So only the widest fit has a say unless its
# residuals are worth this many independent values.
_FEWEST_INDEPENDENT = 5.0
# A deviation that is judged from m independent values is widened by the factor 1 + _DOUBT / m.
_DOUBT = 4.0
# The noise at a scale is measured only if the samples give this many means of that length.
_FEWEST_MEANS = 8


@kernel
def end_slopes(lines: Array) -> Array:
    """The `end_slope` of each row."""
    slopes = np.empty(len(lines))
    for row in range(len(lines)):
        slopes[row] = end_slope(lines[row])
    return slopes


@kernel
def end_slope(line: Array) -> float:
    """The slope at the start of a line, per sample; NaN if too many of its samples are missing."""
    x, y, count, unit = np.empty(len(line)), np.empty(len(line)), 0, 1e-300
    for i in range(len(line)):
        if np.isfinite(line[i]):
            x[count], y[count] = i, line[i]
            count, unit = count + 1, max(unit, abs(line[i]))
    if count < NARROWEST:
        return np.nan
    # In this unit, squares neither overflow nor vanish.
    for i in range(count):
        y[i] /= unit
    return unit * _trusted_slope(x[:count], y[:count])


class _Line(NamedTuple):
    """A least-squares line. Its errors are those that white noise of deviation 1 would cause."""

    slope: float
    slope_error: float
    start: float  # its value at the first sample
    start_error: float
    scatter: float  # the deviation of white noise that would disturb it as its residuals do
    independent: float  # how many independent values its residuals are worth


@kernel
def _trusted_slope(x: Array, y: Array) -> float:
    best, least_error, noise = 0.0, np.inf, 0.0
    slopes = starts = (-np.inf, np.inf)
    width, means = NARROWEST // 2, _halved(y)
    while width < len(x):
        width, means = min(2 * width, len(x)), _halved(means)
        line = _fit_line(x[:width], y[:width])
        if len(means) >= _FEWEST_MEANS:
            # Each mean is of half a width. White noise gives the same deviation at any width.
            noise = max(noise, _roughness(means) * math.sqrt(width / 2))
        elif noise == 0:
            noise = line.scatter
        if line.independent < _FEWEST_INDEPENDENT and width < len(x):
            continue
        # A bend raises the scatter, so the scatter must not excuse a disagreement.
        slopes = _narrowed(slopes, line.slope, noise * line.slope_error)
        starts = _narrowed(starts, line.start, noise * line.start_error)
        if slopes[0] > slopes[1] or starts[0] > starts[1]:
            break
        # Scatter beyond the noise is a step or a bend. It biases the slope, so it counts twice.
        error = (noise + 2 * max(line.scatter - noise, 0.0)) * line.slope_error
        if error < least_error:
            best, least_error = line.slope, error
    doubt = _ERRORS * least_error
    return best * (1 - (doubt / best) ** 2) if abs(best) > doubt else 0.0


@kernel
def _halved(values: Array) -> Array:
    """The means of consecutive pairs."""
    means = np.empty(len(values) // 2)
    for i in range(len(means)):
        means[i] = (values[2 * i] + values[2 * i + 1]) / 2
    return means


@kernel
def _roughness(values: Array) -> float:
    """The deviation of values about a smooth curve, from their second differences."""
    bends = np.empty(len(values) - 2)
    for i in range(len(bends)):
        bends[i] = abs(values[i] - 2 * values[i + 1] + values[i + 2])
    return _median(bends) * 1.4826 / math.sqrt(6)


@kernel
def _median(values: Array) -> float:
    """By quickselect, which reorders the values. Numba's own takes seconds to compile."""
    low, high, rank = int(np.int64(0)), len(values), len(values) // 2
    while True:
        pivot = values[(low + high) // 2]
        below = _partition(values, low, high, pivot, np.False_)
        if rank < below:
            high = below
            continue
        low = _partition(values, below, high, pivot, np.True_)
        if rank < low:
            break
    lower = 0.0
    for i in range(rank):
        lower = max(lower, values[i])
    return float(pivot if len(values) % 2 else (lower + pivot) / 2)


@kernel
def _partition(values: Array, at: int, stop: int, limit: float, or_equal: np.bool_) -> int:
    """Move the values under `limit` to the front of a run, and say where they end."""
    for i in range(np.uint64(at), np.uint64(stop)):
        value = values[i]
        values[i], values[np.uint64(at)] = values[np.uint64(at)], value
        at += value <= limit if or_equal else value < limit
    return at


@kernel
def _narrowed(allowed: tuple[float, float], value: float, error: float) -> tuple[float, float]:
    """The part of an interval that also agrees with one more estimate."""
    return max(allowed[0], value - _ERRORS * error), min(allowed[1], value + _ERRORS * error)


@reduction
def _fit_line(x: Array, y: Array) -> _Line:
    n, mean_x, mean_y = len(x), 0.0, 0.0
    for i in range(n):
        mean_x, mean_y = mean_x + x[i], mean_y + y[i]
    mean_x, mean_y, spread, product = mean_x / n, mean_y / n, 0.0, 0.0
    for i in range(n):
        spread += (x[i] - mean_x) ** 2
        product += (x[i] - mean_x) * (y[i] - mean_y)
    slope, squares, steps = product / spread, 0.0, 0.0
    for i in range(n):
        squares += (y[i] - mean_y - slope * (x[i] - mean_x)) ** 2
    for i in range(n - 1):
        steps += (y[i + 1] - y[i] - slope * (x[i + 1] - x[i])) ** 2
    # In an autoregression whose neighbours have the correlation r, n values are worth
    # n (1 - r) / (1 + r) independent ones.
    correlation = max(1 - steps / (2 * squares), 0.0) if squares > 0 else 0.0
    independent = max(n * (1 - correlation) / (1 + correlation), 1.0)
    scatter = math.sqrt(squares / (n - 2) * n / independent) * (1 + _DOUBT / independent)
    lever = mean_x - x[0]
    start, start_error = mean_y - slope * lever, math.sqrt(1 / n + lever**2 / spread)
    return _Line(slope, 1 / math.sqrt(spread), start, start_error, scatter, independent)
