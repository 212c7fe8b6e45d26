"""Estimators, which say what a finished fit takes for noise, and the one that shrinks wavelets.

Only what is removed goes through the inverse transform, and is then subtracted from the samples.
So the coarse approximation is never computed, data with no noise come back bit for bit, and the
rounding error follows the noise's size, not the signal's.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import _gaps
from .._jit import Array, kernel
from .._methods.base import BayesianRule, Rule, RuleNeeds
from .._noise.base import sample_deviation
from .._wavelets import variance
from .._wavelets.boxes import shape_of
from .._wavelets.transform import Transform, synthesis
from .blocks import Analysis, Block
from .fit import Fit
from .job import Job
from .regions import Region

# The slope is taken over this many σ to each side, which also gives a jump its due.
_HALF_STEP = 0.3


class Removal(NamedTuple):
    """What is taken for noise in a block's core. Its arrays last until the next block is read."""

    block: Block
    samples: Array  # with gaps filled, and less the noise model's component
    missing: Array | None
    bridged: Array | None
    removed: Array
    variance: Array | None  # of the estimate, over the square of its group's unit


class Estimator(ABC):
    def __init__(self, job: Job, fit: Fit) -> None:
        self.findings, self.unit = job.findings(fit), fit.unit
        self.noise_sd = sample_deviation(fit["sigma"][:, 0], job.transform)  # of a typical sample

    @abstractmethod
    def removals(self, region: Region) -> Iterator[Removal]:
        """One for each block of the region."""


class SeriesEstimator(Estimator):
    """One that needs no other series than those of the block at hand."""

    def removals(self, region: Region) -> Iterator[Removal]:
        return map(self.remove, region.blocks(self.findings))

    @abstractmethod
    def remove(self, block: Block) -> Removal: ...

    @abstractmethod
    def kept_noise(self, block: Block) -> Array:
        """For each row, the estimate's covariance with the noise, summed over the core.

        It is over the square of the group's unit. Stein's estimate of the risk needs it.
        """


def by_row(block: Block, per_group: Array) -> Array:
    """A value for each group, shaped to multiply the block's samples."""
    return per_group[block.groups].reshape(-1, *[1] * len(block.core)).astype(block.workspace.dtype)


class Blend:
    """A weighted mean of estimates, which are added one at a time."""

    def __init__(self, block: Block, unit: Array) -> None:
        self._block, self._unit = block, by_row(block, unit)
        self._removed: Array | None = None
        self._squares: Array | None = None

    def add(self, weights: Array, removed: Array, variance: Array | None) -> None:
        """`weights` has a value for each group."""
        weight = by_row(self._block, weights)
        if variance is not None:
            self._squares = _sum(self._squares, weight * (variance + (removed / self._unit) ** 2))
        self._removed = _sum(self._removed, weight * removed)

    def result(self, like: Removal) -> Removal:
        """Disagreement between the estimates is uncertainty too."""
        assert self._removed is not None
        removed, variance = self._removed, self._squares
        if variance is not None:
            variance = np.maximum(variance - (removed / self._unit) ** 2, 0)
        return like._replace(removed=removed, variance=variance)


def gram(found: Removal, removed: Sequence[Array], unit: Array) -> Array:
    """For each row, the sums of products of what some estimates remove from the real samples."""
    parts = np.stack(removed, axis=1, dtype=float)
    if found.missing is not None:
        parts = np.where(found.missing[:, None], 0, parts)
    parts = parts.reshape(*parts.shape[:2], -1) / unit[found.block.groups, None, None]
    return np.asarray(np.einsum("rai,rbi->rab", parts, parts))


def _sum(total: Array | None, part: Array) -> Array:
    return part if total is None else np.add(total, part, out=total)


class Wavelets(SeriesEstimator):
    def __init__(self, job: Job, fit: Fit, variance: bool = False, chance: bool = False) -> None:
        """With `chance`, the shrinkers can give each coefficient's probability of being signal."""
        super().__init__(job, fit)
        self.shrinkers = Shrinker.all_of(job, fit, variance or chance)
        self._blend, self._variance = np.nan_to_num(fit["blend"]), variance

    def remove(self, block: Block) -> Removal:
        if len(self.shrinkers) == 1:
            return self.remove_by(self.shrinkers[0], block)
        blend = Blend(block, self.unit)
        used = np.asarray(self._blend[block.groups].any(axis=0))
        used[0] |= not used.any()  # The samples are read even if nothing is removed.
        for shrinker, weights, is_used in zip(self.shrinkers, self._blend.T, used, strict=True):
            if is_used:
                found = self.remove_by(shrinker, block)
                blend.add(weights, found.removed, found.variance)
        return blend.result(found)

    def remove_by(self, shrinker: "Shrinker", block: Block) -> Removal:
        """With one of the wavelets alone."""
        found = shrinker.read(block)
        spread = shrinker.variance(block, found, self.unit) if self._variance else None
        window = found.window
        samples, missing, bridged = (
            None if each is None else window.part(each, block.core)
            for each in (window.values, window.missing, window.bridged)
        )
        assert samples is not None
        return Removal(block, samples, missing, bridged, shrinker.removed(block, found), spread)

    def kept_noise(self, block: Block) -> Array:
        # The approximation keeps all its noise, which is taken to be like the last band's.
        transform, sigma = self.shrinkers[0].transform, self.shrinkers[0].sigma[:, -1]
        present = np.isfinite(block.read(block.core)).reshape(len(block.rows), -1).sum(axis=1)
        total = present * (sigma / self.unit)[block.groups] ** 2 / 2 ** sum(transform.axis_levels)
        for shrinker, weights in zip(self.shrinkers, self._blend[block.groups].T, strict=True):
            if weights.any():
                total += weights * shrinker.kept_noise(block, self.unit)
        return np.asarray(total)


class Shrinker(NamedTuple):
    """One wavelet's fitted rule."""

    transform: Transform
    rule: Rule
    sigma: Array  # zero where nothing is known, and nothing is to be removed
    stated_sigma: Array  # as in the fit

    @classmethod
    def all_of(cls, job: Job, fit: Fit, variance: bool = False) -> list["Shrinker"]:
        needs = RuleNeeds(not job.is_exact, variance)
        return [cls._of(job, fit, index, needs) for index in range(len(job.transforms))]

    @classmethod
    def _of(cls, job: Job, fit: Fit, index: int, needs: RuleNeeds) -> "Shrinker":
        sigma = fit.usable_sigma[:, index].copy()
        unit = np.where(sigma > 0, sigma, 1)
        values = {"threshold": fit["threshold"][:, index] / unit}
        for name, parameter in job.method.parameters.items():
            value = fit[name][:, index]
            value = np.where(np.isnan(value), 0.5, value)  # of a series with no data; never used
            values[name] = (value.T / unit.T).T if parameter.in_data_units else value
        rule = job.method.prepare(values, sigma, needs)
        return cls(job.transforms[index], rule, sigma, fit["sigma"][:, index])

    def read(self, block: Block) -> Analysis:
        return block.coefficients(self.transform, self.transform.needed(block.core), self.sigma)

    def remove(self, found: Analysis) -> None:
        """Turn the coefficients into their noise, in the data's units."""
        self.rule.remove(found.details)
        if found.noise_factors is not None:
            _gaps.scale(
                found.details.values, found.noise_factors, found.details.layout, np.multiply
            )

    def removed(self, block: Block, found: Analysis) -> Array:
        self.remove(found)
        flat = synthesis(self.transform, block.core)(
            found.details.values, block.workspace, "removed"
        )
        return flat.reshape(-1, *shape_of(block.core))

    def variance(self, block: Block, found: Analysis, unit: Array) -> Array:
        """Each sample's posterior variance, over the square of its group's `unit`."""
        assert isinstance(self.rule, BayesianRule)
        layout = variance.layout(self.transform, block.core)
        gain = (self.stated_sigma / unit[:, None]) ** 2
        each = block.workspace.array("variances", len(block.rows), layout.size)
        self.rule.variance(found.details, gain, each)
        beyond = block.region.job.noise.colour.beyond(self.stated_sigma, self.transform)
        smooth = (gain[:, -1] * beyond)[block.groups]
        if block.region.job.noise.varies:
            # The approximation's noise varies as the last band's does, so it is counted there.
            found.details.layout.flat(each, -1)[...] += smooth[:, None]
            smooth = np.zeros_like(smooth)
        if found.noise_factors is not None:
            with np.errstate(all="ignore"):  # The room between bands may hold anything.
                _gaps.scale(each, found.noise_factors**2, found.details.layout, np.multiply)
        flat = variance.spread(self.transform, block.core, each, smooth, block.workspace)
        return flat.reshape(-1, *shape_of(block.core))

    def probability(self, block: Block) -> Array:
        """That each sample of a plain sequence is signal."""
        assert isinstance(self.rule, BayesianRule)
        details = self.read(block).details
        return details.layout.shaped(self.rule.probability(details), 0)

    def kept_noise(self, block: Block, unit: Array) -> Array:
        """For each row, the sum over details of σ² times the rule's slope, over `unit` squared."""
        transform, sigma = self.transform, self.sigma[block.groups]
        details, _, shares, factors = block.coefficients(
            transform, transform.owned(block.core), self.sigma
        )
        sides = []
        for name, step in (("below", -_HALF_STEP), ("above", _HALF_STEP)):
            moved = block.workspace.array(name, *details.values.shape)
            _offset(details.values, details.layout.edges, step * sigma, moved)
            self.rule.remove(details._replace(values=moved))
            sides.append(moved)
        total = np.zeros(len(sigma))
        for index, band in enumerate(transform.bands):
            below, above = (details.layout.flat(side, index) for side in sides)
            rise, count = above - below, np.full(len(sigma), float(above.shape[1]))
            weight = None if shares is None else 1 - details.layout.flat(shares, index)
            if factors is not None and block.region.job.noise.varies:
                weight = details.layout.flat(factors, index) ** 2 * (
                    1 if weight is None else weight
                )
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
