"""The pass that finds the offset with which clipping an estimate keeps its total."""

from dataclasses import dataclass

import numpy as np

from ..._jit import Array
from ..._noise.strength import counts
from ..estimators import estimator_of
from ..estimators.base import Estimator
from ..job import Fit, Job
from ..regions import Region


@dataclass(frozen=True)
class ClippingPass:
    def prepare(self, job: Job, fit: Fit) -> Estimator:
        return estimator_of(job, fit, variance=False)

    def summarise(self, region: Region, prepared: Estimator) -> Array:
        added = np.tile(counts.added_by_clipping(np.zeros(0)), (region.groups, 1))
        for found in prepared.removals(region):
            estimate = found.samples - found.removed - region.job.noise.lowest
            for row, group in enumerate(found.block.groups):
                present = ... if found.missing is None else ~found.missing[row]
                added[group] += counts.added_by_clipping(estimate[row][present].ravel())
        return added

    def conclude(self, job: Job, summary: Array, fit: Fit) -> Fit:
        return fit | {counts.OFFSET: np.array(list(map(counts.neutral_offset, summary)))}
