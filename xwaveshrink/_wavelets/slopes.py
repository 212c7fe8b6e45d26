"""The slope at the start of a series, as far as the samples there vouch for one.

Lines are fitted to the first 8, 16, 32, … samples. A wide fit is more precise, but it may take in
a bend or a step, so it is used only if it agrees with all the narrower ones. Nothing is known of
the noise yet, so each fit's error is judged by its own residuals.
"""

import math

import numpy as np

from .._jit import Array, kernel

NARROWEST = 8

# Fits agree if their slopes, give or take this many standard errors, have a value in common.
_AGREEMENT = 2.5
# A slope within this many standard errors of zero is not used, and one just beyond is shrunk.
_SIGNIFICANCE = 2.0
# Smooth noise looks like a perfect line from close up. So a fit has no say unless its residuals
# are worth this many independent values.
_FEWEST_INDEPENDENT = 5.0
# An error that is judged from m independent values is widened by 1 + _DOUBT / m.
_DOUBT = 4.0


@kernel
def end_slopes(lines: Array) -> Array:
    """For each row, the slope at its start, per sample; NaN if too many samples are missing."""
    slopes = np.full(len(lines), np.nan)
    x, y = np.empty(lines.shape[1]), np.empty(lines.shape[1])
    for row in range(len(lines)):
        count, scale = 0, 0.0
        for i in range(lines.shape[1]):
            if np.isfinite(lines[row, i]):
                x[count], y[count] = i, lines[row, i]
                count, scale = count + 1, max(scale, abs(lines[row, i]))
        if count >= NARROWEST:
            # In this unit, squares neither overflow nor vanish.
            unit = max(scale, 1e-300)
            y[:count] *= 1 / unit
            slopes[row] = unit * _trusted_slope(x[:count], y[:count])
    return slopes


@kernel
def _trusted_slope(x: Array, y: Array) -> float:
    best, least_error = 0.0, np.inf
    low, high = -np.inf, np.inf
    width = NARROWEST // 2
    while width < len(x):
        width = min(2 * width, len(x))
        slope, error, independent = _fit_line(x[:width], y[:width])
        if independent < _FEWEST_INDEPENDENT and width < len(x):
            continue
        low, high = max(low, slope - _AGREEMENT * error), min(high, slope + _AGREEMENT * error)
        if low > high:
            break
        if error < least_error:
            best, least_error = slope, error
    doubt = _SIGNIFICANCE * least_error
    return best * (1 - (doubt / best) ** 2) if abs(best) > doubt else 0.0


@kernel
def _fit_line(x: Array, y: Array) -> tuple[float, float, float]:
    """The least-squares slope, its standard error, and what the residuals are worth.

    The residuals are taken for an autoregression of order one, under which n values with the
    correlation r between neighbours are worth n (1 - r) / (1 + r) independent ones.
    """
    n, mean_x, mean_y = len(x), x.mean(), y.mean()
    spread = product = 0.0
    for i in range(n):
        spread += (x[i] - mean_x) ** 2
        product += (x[i] - mean_x) * (y[i] - mean_y)
    slope = product / spread
    squares = steps = last = 0.0
    for i in range(n):
        residual = y[i] - mean_y - slope * (x[i] - mean_x)
        squares += residual**2
        steps += (residual - last) ** 2 if i else 0.0
        last = residual
    if steps == 0:
        return slope, 0.0, float(n)
    correlation = max(1 - steps / (2 * squares), 0.0)
    independent = max(n * (1 - correlation) / (1 + correlation), 1.0)
    error = math.sqrt(squares / (n - 2) / spread * n / independent)
    return slope, error * (1 + _DOUBT / independent), independent
