"""The passes on the samples as they are: where there are any, and the noise model's survey."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..._jit import Array
from ..._summaries.summary import Summaries
from ..fit import PRESENCE, Fit
from ..job import Job
from ..regions import Region, runs_of
from ..separation import mended


@dataclass(frozen=True)
class CensusPass:
    """Counts each group's samples, so that passes that look at a part of them look at enough."""

    def prepare(self, job: Job, fit: Fit) -> None:
        return None

    def summarise(self, region: Region, prepared: None) -> Array:
        counts = np.zeros(region.groups, np.int64)
        for block in region.blocks(None):
            is_present = np.isfinite(block.read(block.core)).reshape(len(block.rows), -1)
            np.add.at(counts, block.groups, list(map(np.count_nonzero, is_present)))
        return counts

    def conclude(self, job: Job, summary: Array, fit: Fit) -> Fit:
        return fit | {PRESENCE: summary / job.group_samples}


@dataclass(frozen=True)
class SurveyPass:
    def prepare(self, job: Job, fit: Fit) -> Array | None:
        return fit.get(PRESENCE)

    def summarise(self, region: Region, prepared: Array | None) -> Summaries:
        def survey(groups: range, sparseness: int) -> Summaries:
            part, model = region.of_groups(groups.start, groups.stop), region.job.noise
            view = part.view(sparseness)
            return model.survey(view, mended(model, part.source, view, part.core)[1])

        return Summaries(itertools.starmap(survey, runs_of(prepared, region.groups)))

    def conclude(self, job: Job, summary: Summaries, fit: Fit) -> Fit:
        runs, declared = list(map(job.noise.conclude, summary)), job.noise.findings
        return fit | {
            name: np.concatenate([run[name] for run in runs]).astype(declared[name].kind)
            for name in runs[0]
        }
