"""Weights for a blend of wavelets, by Stein's unbiased estimate of its risk.

Up to a constant, the risk is the squared norm of what is removed, plus twice the covariance of the
estimate with the noise. For an orthogonal wavelet, that covariance is the sum over coefficients of
σ² times the slope of the rule. It takes each level's own σ, so it holds for coloured noise too.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._jit import Array, kernel
from ..._noise.base import Findings
from ..blocks import Block, Region
from ..job import Fit, Job
from .shrinking import Shrinker, noise_unit

# The slope is taken over this many σ to each side, which also gives a jump its due.
_HALF_STEP = 0.3
# A pull towards equal weights, worth a few noisy samples, steadies short series and settles ties.
_RIDGE = 5.0


class _Prepared(NamedTuple):
    shrinkers: list[Shrinker]
    unit: Array
    findings: Findings


@dataclass(frozen=True)
class BlendPass:
    """Its summary is, for each group, the Gram matrix of what is removed, then the covariances."""

    def prepare(self, job: Job, fit: Fit) -> _Prepared:
        return _Prepared(Shrinker.all_of(job, fit), noise_unit(fit), job.findings(fit))

    def summarise(self, region: Region, prepared: _Prepared) -> Array:
        shrinkers, unit, findings = prepared
        sums = np.zeros((region.groups, len(shrinkers) + 1, len(shrinkers)))
        # A few weights need little data, so a long signal is judged on some of its sites.
        for block in region.blocks(findings, on_sites=True):
            covariances = np.stack([_covariance(block, each, unit) for each in shrinkers], axis=1)
            parts = []
            for shrinker in shrinkers:
                found = shrinker.read(block)
                part = shrinker.removed(block, found).astype(float)
                if found.window.missing is not None:
                    part[found.window.part(found.window.missing, block.core)] = 0
                parts.append(part.reshape(len(part), -1) / unit[block.groups, None])
            removed = np.stack(parts, axis=1)
            gram = np.einsum("rai,rbi->rab", removed, removed)
            np.add.at(sums, block.groups, np.concatenate([gram, covariances[:, None]], axis=1))
        return sums

    def conclude(self, job: Job, summary: Array, fit: Fit) -> Fit:
        return fit | {"blend": _least_risk(summary[:, :-1], summary[:, -1])}


def _covariance(block: Block, shrinker: Shrinker, unit: Array) -> Array:
    """For each row, over the square of its `unit`."""
    transform, sigma = shrinker.transform, shrinker.sigma[block.groups]
    details, _, shares, factors = block.coefficients(
        transform, transform.owned(block.core), shrinker.sigma
    )
    sides = []
    for name, step in (("below", -_HALF_STEP), ("above", _HALF_STEP)):
        moved = block.workspace.array(name, *details.values.shape)
        _offset(details.values, details.layout.edges, step * sigma, moved)
        shrinker.rule.remove(details._replace(values=moved))
        sides.append(moved)
    total = np.zeros(len(sigma))
    for index, band in enumerate(transform.bands):
        below, above = (details.layout.flat(side, index) for side in sides)
        rise, count = above - below, np.full(len(sigma), float(above.shape[1]))
        weight = None if shares is None else 1 - details.layout.flat(shares, index)
        if factors is not None and block.region.job.noise.varies:
            weight = details.layout.flat(factors, index) ** 2 * (1 if weight is None else weight)
        if weight is not None:
            rise, count = rise * weight, weight.sum(axis=1, dtype=float)
        scale = sigma[:, index] / unit[block.groups]
        lost = rise.sum(axis=1, dtype=float) / unit[block.groups] / (2 * _HALF_STEP)
        total += scale * (scale * count - lost) / transform.redundancy(band.level)
    return total


@kernel
def _offset(values: Array, edges: Array, by: Array, out: Array) -> None:
    for row in range(len(values)):
        for band in range(len(edges)):
            step = values.dtype.type(by[row, band])
            for i in range(np.uint64(edges[band, 0]), np.uint64(edges[band, 1])):
                out[row, i] = values[row, i] + step


def _least_risk(gram: Array, covariance: Array) -> Array:
    """Minimise a'Ga + 2 c'a over weights a ≥ 0 that sum to 1, by trying each set of wavelets."""
    groups, count = covariance.shape
    gram = gram + _RIDGE * np.eye(count)
    best, least = np.zeros((groups, count)), np.full(groups, np.inf)
    for size in range(1, count + 1):
        for chosen in map(list, itertools.combinations(range(count), size)):
            system = np.ones((groups, size + 1, size + 1))
            system[:, :size, :size], system[:, size, size] = gram[:, chosen][:, :, chosen], 0
            target = np.concatenate([-covariance[:, chosen], np.ones((groups, 1))], axis=1)
            weights = np.zeros((groups, count))
            weights[:, chosen] = np.linalg.solve(system, target[..., None])[:, :size, 0]
            risk = np.einsum("ga,gab,gb->g", weights, gram, weights) + 2 * (
                weights * covariance
            ).sum(1)
            better = (risk < least) & (weights >= 0).all(axis=1)
            best[better], least[better] = weights[better], risk[better]
    return best
