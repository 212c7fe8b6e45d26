"""The passes that fit the method to a team's sums, and weigh what those say of each series."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._jit import Array
from ..estimators.base import Removal, gram
from ..estimators.shared import Candidate, Shared
from ..job import PRESENCE, Fit, Job
from ..regions import Region, sparseness_of
from ..teams import Sums, kinds_of_sums, presence_of_teams
from .base import Pass, Variables
from .blending import least_risk
from .parts import InParts, Summaries


def variables(job: Job, of_sums: Variables) -> Variables:
    """What a team adds to the fit of each of its series. `of_sums` is a sum's own whole fit."""
    # The sums are in units of the noise, so single precision is plenty.
    kept = {
        prefix + name: (shape, np.float32 if kind is float else kind)
        for prefix in kinds_of_sums(job)
        for name, (shape, kind) in of_sums.items()
        if name not in ("mad", "status", *job.of_sums.noise.findings)
    }
    return kept | {
        "series_mean": ((), float),
        "principal_axes": ((job.team_size,), np.float32),
        "axis_kept": ((), np.int8),
        "axes_error": ((), float),
        "sharing_blend": ((1 + len(kinds_of_sums(job)),), float),
    }


@dataclass(frozen=True)
class OnSums:
    """Runs one of the ordinary passes on the sums. `kinds` are the types of the fit's variables."""

    step: Pass
    kinds: Mapping[str, type]

    def prepare(self, job: Job, fit: Fit) -> Fit:
        return fit

    def summarise(self, region: Region, prepared: Fit) -> Summaries:
        sums, step = Sums(region.job, prepared), InParts(self.step)
        fit, sections = sums.fit(), region.sections(region.job.findings(prepared))
        found = (step.summarise(sums.region(section)[0], fit) for section in sections)
        return reduce(operator.add, found)

    def conclude(self, job: Job, summary: Summaries, fit: Fit) -> Fit:
        sums, prefix = Sums(job, fit), kinds_of_sums(job)[0]
        for name, values in InParts(self.step).conclude(job.of_sums, summary, sums.fit()).items():
            if prefix + name in self.kinds:
                own = _two_heaviest(values) if name == "blend" else values
                fit = fit | sums.stored(name, own, self.kinds[prefix + name])
        return fit


@dataclass(frozen=True)
class SharingWeightPass:
    """Its summary is that of a blend. Each series has its own weights, as it may be unrelated."""

    def prepare(self, job: Job, fit: Fit) -> Shared:
        # Each estimate is judged by its heaviest wavelet alone, in a quarter of the time.
        names = [prefix + "blend" for prefix in ("", *kinds_of_sums(job))]
        one_of = np.eye(len(job.transforms))
        return Shared(job, fit | {name: one_of[fit[name].argmax(axis=1)] for name in names})

    def summarise(self, region: Region, prepared: Shared) -> Array:
        def risks(own: Removal, candidates: list[Candidate]) -> tuple[Array, Array]:
            removed, _, kept = zip(*candidates, strict=True)
            products = gram(own, removed, prepared.unit)
            return own.block.groups, np.concatenate([products, np.stack(kept, 1)[:, None]], axis=1)

        count = 1 + len(kinds_of_sums(region.job))
        sums = np.zeros((region.groups, count + 1, count))
        presence = prepared.findings.get(PRESENCE, np.ones(region.groups))
        sparseness = sparseness_of(presence_of_teams(presence, region.team_size))
        for factor in np.unique(sparseness):
            for section in region.sections(prepared.findings, region.job.site_share * factor):
                for groups, found in prepared.on_blocks(section, risks, with_noise=True):
                    np.add.at(sums, groups, found * (sparseness[groups] == factor)[:, None, None])
        return sums

    def conclude(self, job: Job, summary: Array, fit: Fit) -> Fit:
        return fit | {"sharing_blend": least_risk(summary)}


def _two_heaviest(blend: Array) -> Array:
    """The sums' estimates are blended again, so further wavelets would not repay their time."""
    kept = np.where(np.argsort(np.argsort(-blend, kind="stable")) < 2, blend, 0)
    return np.asarray(kept / np.maximum(kept.sum(axis=1, keepdims=True), 1e-9))
