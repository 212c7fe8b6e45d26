"""Running a pass on a few groups at a time, where a region must hold whole teams of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..job import Fit, Job
from ..regions import Region
from .base import Pass


class Summaries(tuple[Any, ...]):
    """Several that add up side by side. An empty one adds nothing."""

    def __add__(self, other: Any) -> "Summaries":
        if not (self and other):
            return self or other
        return Summaries(a + b for a, b in zip(self, other, strict=True))


@dataclass(frozen=True)
class InParts:
    """The parts keep the method's tables small, and give every thread some work."""

    step: Pass

    def prepare(self, job: Job, fit: Fit) -> Fit:
        return fit

    def summarise(self, region: Region, prepared: Fit) -> Summaries:
        job = region.job

        def on_part(start: int) -> Any:
            own = self.step.prepare(job, _part(job, prepared, start))
            return self.step.summarise(region.of_groups(start, start + job.groups_at_once), own)

        return Summaries(job.spread(on_part, range(0, region.groups, job.groups_at_once)))

    def conclude(self, job: Job, summary: Summaries, fit: Fit) -> Fit:
        def on_part(index: int) -> Fit:
            own = _part(job, fit, index * job.groups_at_once)
            return self.step.conclude(job, summary[index], own)

        fits = list(job.spread(on_part, range(len(summary))))
        return {name: np.concatenate([each[name] for each in fits]) for name in fits[0]}


def _part(job: Job, fit: Fit, start: int) -> Fit:
    return {name: value[start : start + job.groups_at_once] for name, value in fit.items()}
