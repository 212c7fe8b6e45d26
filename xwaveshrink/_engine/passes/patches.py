"""The passes that fit a filter to each class of patches, and weigh those against the wavelets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._jit import Array
from ..._sharing import patches
from ..._wavelets.boxes import shape_of
from ..blocks import Block
from ..estimators.base import gram
from ..estimators.patched import SAMPLES_FOR_FILTERS, Patched, autocovariances, patches_apply
from ..job import Fit, Job
from ..regions import Region
from .blending import least_risk

VARIABLES: dict[str, tuple[tuple[int, ...], type]] = {
    "patch_filters": ((patches.CLASSES, patches.ENTRIES), np.int16),
    "patch_weight": ((), float),
}

_SAMPLES_FOR_WEIGHT = 3 * 2**16


class _Classes(NamedTuple):
    products: Array
    counts: Array

    def __add__(self, other: Any) -> "_Classes":
        return _Classes(self.products + other.products, self.counts + other.counts)


@dataclass(frozen=True)
class PatchPass:
    def prepare(self, job: Job, fit: Fit) -> Patched:
        return Patched(job, fit)

    def summarise(self, region: Region, prepared: Patched) -> _Classes:
        counts = np.zeros((region.groups, patches.CLASSES), np.int64)
        products = np.zeros((*counts.shape, patches.SIZE, patches.SIZE))
        for block in _blocks(region, prepared, SAMPLES_FOR_FILTERS):
            for row, found in prepared.read(block)[1]:
                group = block.groups[row]
                found.tally(products[group], counts[group], shape_of(block.core))
        return _Classes(products, counts)

    def conclude(self, job: Job, summary: _Classes, fit: Fit) -> Fit:
        filters = map(patches.fit_filters, *summary, autocovariances(job.transform, fit))
        return fit | {"patch_filters": np.stack(list(filters))}


@dataclass(frozen=True)
class PatchWeightPass:
    """Its summary is that of a blend of two estimates: the pilot, and the filtered patches."""

    def prepare(self, job: Job, fit: Fit) -> Patched:
        return Patched(job, fit)

    def summarise(self, region: Region, prepared: Patched) -> Array:
        sums = np.zeros((region.groups, 3, 2))
        for block in _blocks(region, prepared, _SAMPLES_FOR_WEIGHT):
            pilot, change = prepared.compare(block)
            products = gram(pilot, [pilot.removed, pilot.removed - change], prepared.unit)
            np.add.at(sums[:, :2], block.groups, products)
            np.add.at(sums[:, 2, 1], block.groups, prepared.extra_noise(block, change))
        return sums

    def conclude(self, job: Job, summary: Array, fit: Fit) -> Fit:
        return fit | {"patch_weight": least_risk(summary)[:, 1] * patches_apply(fit)}


def _blocks(region: Region, estimator: Patched, samples: int) -> Iterator[Block]:
    """Those of evenly spread sites that have about this many of each image's samples."""
    return region.blocks(estimator.findings, samples / math.prod(region.job.transform.shape))
