"""What an estimator is, and the scales of a fit that all of them work in."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._jit import Array
from ..._noise.base import sample_deviation
from ..blocks import Block
from ..job import Fit, Job
from ..regions import Region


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
        self.findings, self.unit = job.findings(fit), noise_unit(fit)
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


def usable_sigma(fit: Fit) -> Array:
    return np.where((fit["sigma"] > 0) & (fit["n_coefficients"] > 0), fit["sigma"], 0.0)


def noise_unit(fit: Fit) -> Array:
    """A scale for each group, in which squares neither overflow nor vanish."""
    largest = usable_sigma(fit).max(axis=(1, 2))
    return np.where(largest > 0, largest, 1)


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
