"""Weights for a blend of wavelets, by Stein's unbiased estimate of its risk.

Up to a constant, the risk is the squared norm of what is removed, plus twice the covariance of the
estimate with the noise. For an orthogonal wavelet, that covariance is the sum over coefficients of
σ² times the slope of the rule. It takes each level's own σ, so it holds for coloured noise too.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ..._jit import Array
from ..estimators import Wavelets, gram
from ..fit import Fit
from ..job import Job
from ..regions import Region

# A pull towards equal weights, worth a few noisy samples, steadies short series and settles ties.
_RIDGE = 5.0


@dataclass(frozen=True)
class BlendPass:
    """Its summary is, for each group, the Gram matrix of what is removed, then the covariances."""

    def prepare(self, job: Job, fit: Fit) -> Wavelets:
        return Wavelets(job, fit)

    def summarise(self, region: Region, prepared: Wavelets) -> Array:
        shrinkers, unit = prepared.shrinkers, prepared.unit
        sums = np.zeros((region.groups, len(shrinkers) + 1, len(shrinkers)))
        # A few weights need little data, so a long signal is judged on some of its sites.
        for block in region.blocks(prepared.findings, region.job.site_share):
            kept = np.stack([each.kept_noise(block, unit) for each in shrinkers], axis=1)
            removed = []
            for shrinker in shrinkers:
                found = prepared.remove_by(shrinker, block)
                removed.append(found.removed.copy())
            products = gram(found, removed, unit)
            np.add.at(sums, block.groups, np.concatenate([products, kept[:, None]], axis=1))
        return sums

    def conclude(self, job: Job, summary: Array, fit: Fit) -> Fit:
        return fit | {"blend": least_risk(summary)}


def least_risk(sums: Array) -> Array:
    """Minimise a'Ga + 2 c'a over weights a ≥ 0 that sum to 1, by trying each set of estimates.

    For each group, `sums` holds the Gram matrix G of what is removed, and then the kept noise c.
    """
    groups, count = len(sums), sums.shape[-1]
    products, covariance = sums[:, :-1] + _RIDGE * np.eye(count), sums[:, -1]
    best, least = np.zeros((groups, count)), np.full(groups, np.inf)
    for size in range(1, count + 1):
        for chosen in map(list, itertools.combinations(range(count), size)):
            system = np.ones((groups, size + 1, size + 1))
            system[:, :size, :size], system[:, size, size] = products[:, chosen][:, :, chosen], 0
            target = np.concatenate([-covariance[:, chosen], np.ones((groups, 1))], axis=1)
            weights = np.zeros((groups, count))
            weights[:, chosen] = np.linalg.solve(system, target[..., None])[:, :size, 0]
            risk = np.einsum("ga,gab,gb->g", weights, products, weights) + 2 * (
                weights * covariance
            ).sum(1)
            better = (risk < least) & (weights >= 0).all(axis=1)
            best[better], least[better] = weights[better], risk[better]
    return best
