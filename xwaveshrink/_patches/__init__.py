"""Filters for classes of image patches: where they are used, and what they add to a plan."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._engine.blocks import Block
from .._engine.estimators import gram
from .._engine.fit import Fit, Variable, Variables
from .._engine.job import Job
from .._engine.passes.blending import least_risk
from .._engine.plan import Plan
from .._engine.regions import Region
from .._jit import Array
from .._wavelets.boxes import shape_of
from . import filters
from .estimator import SAMPLES_FOR_FILTERS, Patched, autocovariances, patches_apply

# In a smaller image, the filters would take more room than the image.
_LEAST_SAMPLES, _LEAST_SIDE = 2**15, 32
_SAMPLES_FOR_WEIGHT = 3 * 2**16

_ENTRIES = {
    "patch_class": np.arange(filters.CLASSES, dtype=np.int16),
    "patch_entry": np.arange(filters.ENTRIES, dtype=np.int16),
}
_VARIABLES: Variables = {
    "patch_filters": Variable("entries of the class's filter", _ENTRIES, np.int16),
    "patch_weight": Variable("weight of the filtered patches in the result"),
}


def is_large_image(shape: Sequence[int]) -> bool:
    return len(shape) == 2 and math.prod(shape) >= _LEAST_SAMPLES and min(shape) >= _LEAST_SIDE


def with_patches(plan: Plan) -> Plan:
    """The plan's wavelets then make only the pilot."""
    return plan._replace(
        job=replace(plan.job, series_margin=filters.REACH),
        passes=(*plan.passes, PatchPass(), PatchWeightPass()),
        estimator=Patched,
        variables=plan.variables | _VARIABLES,
    )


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
        counts = np.zeros((region.groups, filters.CLASSES), np.int64)
        products = np.zeros((*counts.shape, filters.SIZE, filters.SIZE))
        for block in _blocks(region, prepared, SAMPLES_FOR_FILTERS):
            for row, patches in prepared.read(block)[1]:
                group = block.groups[row]
                patches.tally(products[group], counts[group], shape_of(block.core))
        return _Classes(products, counts)

    def conclude(self, job: Job, summary: _Classes, fit: Fit) -> Fit:
        entries = map(filters.fit_filters, *summary, autocovariances(job.transform, fit))
        return fit | {"patch_filters": np.stack(list(entries))}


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
