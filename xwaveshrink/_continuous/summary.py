"""From the chains of one series to its estimate, intervals and diagnostics."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .._jit import Array
from .elements import Table
from .options import ContinuousDictionary
from .series import FEWEST_POSITIONS, Draws, Series

# Chains settle on different sets of elements that draw nearly the same curve, so R-hat stays above
# the customary 1.01 however long they run. At this value, the Monte Carlo error of four pooled
# chains reaches a third of the posterior deviation.
R_HAT_LIMIT = 1.3

CURVES = ("estimate", "sd", "lower", "upper")
DIAGNOSTICS = {
    "sigma": "standard deviation of the noise",
    "n_samples": "number of samples fitted",
    "n_elements": "posterior mean of the number of elements",
    "birth_acceptance": "share of births accepted",
    "death_acceptance": "share of deaths accepted",
    "update_acceptance": "share of updates accepted",
    "r_hat": "split R-hat of the curve",
    "effective_sample_size": "effective sample size of the curve",
    "r_hat_n_elements": "split R-hat of the number of elements",
    "r_hat_residual": "split R-hat of the residual mean square",
    "status": "outcome of the sampling",
}
_BLOCK = 512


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


class SamplerStatus(IntEnum):
    OK = 0
    POOR_MIXING = 1
    CONSTANT = 2
    TOO_FEW_POSITIONS = 3
    NO_DATA = 4


@dataclass(frozen=True)
class Sampling:
    """What every series of one call shares."""

    method: ContinuousDictionary
    table: Table
    positions: Array
    targets: Array
    coverage: float


def summarise(job: Sampling, series: Series, chains: Sequence[Draws | None]) -> tuple[Array, Array]:
    """Return a row for each of CURVES at the job's target positions, and the DIAGNOSTICS."""
    x = series.to_unit(job.targets)
    inside = np.isfinite(x)
    x, repeats = np.unique(x[inside], return_inverse=True)
    found = dict.fromkeys(DIAGNOSTICS, np.nan) | {"n_samples": series.x.size, "sigma": series.sigma}
    if sampled := [chain for chain in chains if chain is not None]:
        rows = _posterior_curves(job, sampled, x)
        found |= _diagnostics(job.table, series, sampled)
    else:
        rows, outcome = _without_sampling(series, x)
        found |= outcome
    rows *= series.spread
    rows[[0, 2, 3]] += series.centre
    curves = np.full((len(CURVES), job.targets.size), np.nan)
    curves[:, inside] = rows[:, repeats]
    return curves, np.array([found[name] for name in DIAGNOSTICS], float)


def _posterior_curves(job: Sampling, chains: list[Draws], x: Array) -> Array:
    rows = np.empty((len(CURVES), x.size))
    tails = [(1 - job.coverage) / 2, (1 + job.coverage) / 2]
    for start in range(0, x.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        draws = np.vstack([chain.curves(job.table, x[block]) for chain in chains]).T.copy()
        rows[:2, block] = draws.mean(axis=1), draws.std(axis=1, ddof=1)
        rows[2:, block] = np.quantile(draws, tails, axis=1)
    return rows


def _diagnostics(table: Table, series: Series, chains: list[Draws]) -> dict[str, float]:
    # The curve is judged at the samples, so that the verdict does not depend on the targets.
    x = series.x[:: -(-series.x.size // _BLOCK)].copy()
    r_hat, sample_size = diagnose(np.array([chain.curves(table, x) for chain in chains]))
    counts = np.array([chain.counts for chain in chains], float)
    proposed = np.sum([chain.proposed for chain in chains], axis=0)
    rates = np.sum([chain.accepted for chain in chains], axis=0) / np.maximum(proposed, 1)
    sigma = series.spread * np.sqrt([chain.noise_variances for chain in chains]).mean()
    return {
        "sigma": sigma if np.isnan(series.sigma) else series.sigma,
        "n_elements": counts.mean(),
        "birth_acceptance": rates[0],
        "death_acceptance": rates[1],
        "update_acceptance": rates[2],
        "r_hat": r_hat,
        "effective_sample_size": sample_size,
        "r_hat_n_elements": diagnose(counts)[0],
        "r_hat_residual": diagnose(np.array([chain.mean_squares for chain in chains]))[0],
        "status": SamplerStatus.OK if r_hat <= R_HAT_LIMIT else SamplerStatus.POOR_MIXING,
    }


def _without_sampling(series: Series, x: Array) -> tuple[Array, dict[str, float]]:
    rows = np.full((len(CURVES), x.size), np.nan)
    if series.x.size == 0:
        return rows, {"status": SamplerStatus.NO_DATA}
    if series.n_positions >= FEWEST_POSITIONS:
        return np.zeros_like(rows), {"status": SamplerStatus.CONSTANT, "sigma": 0, "n_elements": 0}
    # So few positions cannot tell signal from noise. Lines join their means, with no interval.
    places, groups = np.unique(series.x, return_inverse=True)
    rows[0] = np.interp(x, places, np.bincount(groups, series.y) / np.bincount(groups))
    return rows, {"status": SamplerStatus.TOO_FEW_POSITIONS}
