"""Which passes make a job's fit, and which variables that has."""

from collections.abc import Container

import numpy as np

from ..._methods.base import TwoPassMethod
from ..._noise.strength.counts import OFFSET
from ..job import Job
from . import patches, sharing
from .axes import AxesPass, MeanPass
from .base import Pass, Variables
from .blending import BlendPass
from .clipping import ClippingPass
from .levels import LevelPass
from .parts import InParts
from .surveying import CensusPass, SurveyPass
from .tallying import TallyPass


def passes(job: Job, given: Container[str]) -> list[Pass]:
    """The passes still to run, if the variables named in `given` are known."""
    if "status" in given:
        return []
    found: list[Pass] = [CensusPass()] if job.needs_census else []
    found += [SurveyPass(), LevelPass()] if job.noise.surveyors else [LevelPass()]
    if isinstance(job.method, TwoPassMethod):
        found.append(TallyPass(job.method))
    if len(job.transforms) > 1 and not job.method.weighs_wavelets:
        found.append(BlendPass())
    if job.patches:
        found += [patches.PatchPass(), patches.PatchWeightPass()]
    last: list[Pass] = [ClippingPass()] if OFFSET in job.noise.findings else []
    if not job.teams:
        return found + last
    kinds = {name: kind for name, (_, kind) in variables(job).items()}
    on_sums = (sharing.OnSums(step, kinds) for step in passes(job.of_sums, ["sigma"]))
    axes: list[Pass] = [MeanPass(), AxesPass(knows_sigma="sigma" in given)]
    return [*map(InParts, found), *axes, *on_sums, sharing.SharingWeightPass(), *last]


def variables(job: Job) -> Variables:
    """The shape for one group, and the type, of each variable of a finished fit."""
    cell = (len(job.transforms), len(job.transform.bands))
    found: Variables = {
        "sigma": (cell, float),
        "mad": (cell, float),
        "n_coefficients": (cell, np.int64),
        "threshold": (cell, float),
    }
    for name, parameter in job.method.parameters.items():
        found[name] = (*cell, *map(len, parameter.extra_dims.values())), float
    found |= {name: ((), finding.kind) for name, finding in job.noise.findings.items()}
    if job.patches:
        found |= patches.VARIABLES
    if job.teams:
        found |= sharing.variables(job, variables(job.of_sums))
    return found | {"blend": (cell[:1], float), "status": ((), np.uint8)}
