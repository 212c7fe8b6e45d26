"""The passes that fit a filter to each class of patches, and weigh those against the wavelets."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._jit import Array
from ..._sharing import patches
from ..._wavelets.boxes import shape_of
from ..blocks import Region
from ..estimators.base import gram
from ..estimators.patched import Patched, autocovariances, patches_apply
from ..job import Fit, Job
from .blending import least_risk

VARIABLES: dict[str, tuple[tuple[int, ...], type]] = {
    "patch_filters": ((patches.CLASSES, patches.ENTRIES), np.int16),
    "patch_weight": ((), float),
}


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
        for block in region.blocks(prepared.findings, on_sites=True):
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
        for block in region.blocks(prepared.findings, on_sites=True):
            pilot, change = prepared.compare(block)
            products = gram(pilot, [pilot.removed, pilot.removed - change], prepared.unit)
            np.add.at(sums[:, :2], block.groups, products)
            np.add.at(sums[:, 2, 1], block.groups, prepared.extra_noise(block, change))
        return sums

    def conclude(self, job: Job, summary: Array, fit: Fit) -> Fit:
        return fit | {"patch_weight": least_risk(summary)[:, 1] * patches_apply(fit)}
