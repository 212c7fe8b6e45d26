"""How well the chains agree (split R-hat), and how many independent draws they are worth."""

import numpy as np

from .._jit import Array

# Chains settle on different sets of elements that draw nearly the same curve, so R-hat stays above
# the customary 1.01 however long they run. At this value, the Monte Carlo error of four pooled
# chains reaches a third of the posterior deviation.
R_HAT_LIMIT = 1.3


def diagnose(draws: Array) -> tuple[float, float]:
    """Return split R-hat and effective sample size of draws shaped (chain, draw, ...).

    Variances are summed over any further axes, so that a curve is judged as a whole.
    """
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]]).reshape(2 * len(draws), half, -1)
    means = halves.mean(axis=1, keepdims=True)
    power = (np.abs(np.fft.rfft(halves - means, 2 * half, axis=1)) ** 2).sum(axis=2).mean(axis=0)
    autocovariance = np.fft.irfft(power)[:half] / half
    within = autocovariance[0] * half / (half - 1)
    total = autocovariance[0] + means.var(axis=0, ddof=1).sum()
    if within == 0:
        return (np.inf, float(len(halves))) if total else (np.nan, np.nan)
    correlation = 1 - (within - autocovariance) / total
    correlation[0] = 1
    # By Geyer's rule, the true correlations at neighbouring lags have sums that are positive and
    # fall with the lag. Whatever departs from that is noise, and is cut off.
    pairs = correlation[: half // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(np.sqrt(total / within)), float(len(halves) * half / max(time, 1))
