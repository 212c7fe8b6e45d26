"""A mergeable summary of the samples themselves, for methods that ask for one."""

from typing import Any, NamedTuple

import numpy as np

from ..._jit import Array, reduction
from ..._methods.base import Samples
from ..._summaries.summary import Collector, Summary
from ..._wavelets.boxes import Layout, cropped, with_span
from ..blocks import Block
from ..regions import Region

_COUNT, _SUM, _LEAST, _MOST = range(4)


class SampleSummary(NamedTuple):
    moments: Array  # for each group: count, sum, least, most
    steps: Summary  # the differences between neighbours, with a band for each axis

    def __add__(self, other: Any) -> "SampleSummary":
        a, b = self.moments.T, other.moments.T
        merged = [*(a + b)[:_LEAST], np.minimum(a, b)[_LEAST], np.maximum(a, b)[_MOST]]
        return SampleSummary(np.stack(merged, axis=1), self.steps + other.steps)

    def statistics(self, ndim: int) -> Samples:
        count, total, least, most = self.moments.T
        mean = total / np.maximum(count, 1)
        steps = self.steps.magnitudes([0] * ndim)
        percentile = np.nan_to_num(steps.at_rank((steps.total - 1) / 100)[:, 0])
        return Samples(np.where(count > 0, np.maximum(most - mean, mean - least), 0), percentile)


class SampleCollector:
    def __init__(self, region: Region) -> None:
        job = region.job
        self._shape = job.transform.shape
        self._moments = np.tile([0, 0, np.inf, -np.inf], (region.groups, 1))
        # A percentile far out in the tail needs the resolution of a small sample.
        counts = [job.group_samples / 50] * len(self._shape)
        self._steps = Collector.of(region.groups, counts, job.dtype, job.is_exact)

    def add(self, block: Block) -> None:
        core, layout = block.core, Layout([block.core] * len(block.core))
        box = tuple(range(span.start, span.stop + 1) for span in core)
        window = block.read(box)
        here = cropped(window, box, core)
        _accumulate(here.reshape(len(here), -1).copy(), block.groups, self._moments)
        steps = block.workspace.array("coefficients", len(here), layout.size)
        for axis, span in enumerate(core):
            after = cropped(
                window, box, with_span(core, axis, range(span.start + 1, span.stop + 1))
            )
            with np.errstate(invalid="ignore", over="ignore"):
                step = np.subtract(after, here, out=layout.shaped(steps, axis))
            if block.origin[axis] + span.stop == self._shape[axis]:
                np.moveaxis(step, axis + 1, 0)[-1] = np.nan
        self._steps.add(block.groups, steps, layout)

    def result(self) -> SampleSummary:
        return SampleSummary(self._moments, self._steps.result())


@reduction
def _accumulate(rows: Array, groups: Array, moments: Array) -> None:
    for row in range(len(rows)):
        count, total, least, most = moments[groups[row]]
        for value in rows[row]:
            if np.isfinite(value):
                count, total = count + 1, total + value
                least, most = min(least, value), max(most, value)
        for index, found in enumerate((count, total, least, most)):
            moments[groups[row], index] = found
