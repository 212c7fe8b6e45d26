"""From a method and a noise model to a plan. Nothing that runs the plan asks what they are."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ._across import with_teams
from ._engine.estimators import Estimator, Removal, Wavelets, by_row
from ._engine.fit import BAND, PRESENCE, Fit, Variable, Variables, flat_name
from ._engine.job import Job
from ._engine.passes.blending import BlendPass
from ._engine.passes.levels import LevelPass, cell_variables, summary_variables
from ._engine.passes.surveying import CensusPass, SurveyPass
from ._engine.passes.tallying import TallyPass
from ._engine.plan import MakeEstimator, Pass, Plan
from ._engine.regions import Region
from ._jit import Array
from ._methods.base import TwoPassMethod, WeighsWavelets
from ._noise.strength import counts
from ._patches import with_patches

_SEEN_WHOLE = 2**18  # Of a group up to this size, only the search for hum leaves anything out.


def plan_of(
    job: Job, *, patches: bool = False, knows_sigma: bool = False, may_have_gaps: bool = True
) -> Plan:
    plan = _of_wavelets(job, may_have_gaps)
    if patches:
        plan = with_patches(plan)
    if job.teams:
        of_sums = partial(plan_of, patches=patches, knows_sigma=True, may_have_gaps=False)
        plan = with_teams(plan, of_sums, knows_sigma)
    if counts.OFFSET in job.noise.findings:
        plan = plan._replace(
            passes=(*plan.passes, _ClippingPass(plan.estimator)),
            estimator=partial(_Lowered, plan.estimator),
        )
    variables = plan.variables | summary_variables(job)
    _check_parameters(job, variables)
    return plan._replace(variables=variables)


def _of_wavelets(job: Job, may_have_gaps: bool) -> Plan:
    method, noise, is_blend = job.method, job.noise, len(job.transforms) > 1
    # A pass that looks at only some places might find them all in gaps.
    is_choosy = noise.surveyors or job.is_thinned or is_blend
    is_long = job.group_samples > _SEEN_WHOLE or noise.follows_hum
    passes: list[Pass] = [CensusPass()] if may_have_gaps and is_choosy and is_long else []
    if noise.surveyors:
        passes.append(SurveyPass())
    passes.append(LevelPass(method.needs_samples, not isinstance(method, TwoPassMethod)))
    tables_after, weigh = None, None
    if isinstance(method, TwoPassMethod):
        tables_after, weigh = len(passes), method if isinstance(method, WeighsWavelets) else None
        passes.append(TallyPass(method, weigh))
    if is_blend and weigh is None:
        passes.append(BlendPass())
    variables = cell_variables(job)
    for name, finding in noise.findings.items():
        attrs: dict[str, object] = {"units": finding.units} if finding.units else {}
        if finding.kinds:
            attrs["flag_values"] = np.arange(len(finding.kinds), dtype=finding.kind)
            attrs["flag_meanings"] = " ".join(finding.kinds)
        variables[name] = Variable(finding.long_name, {}, finding.kind, finding.data_units, attrs)
    return Plan(job, tuple(passes), Wavelets, variables, tables_after)


def _check_parameters(job: Job, variables: Variables) -> None:
    """A method's parameters are the only names in a fit that a user chooses."""
    nested = {flat_name(name) for name in variables if not isinstance(name, str)}
    taken = {"sigma", "n_coefficients", PRESENCE, *nested}
    for name in job.method.parameters:
        if name in taken or BAND not in variables[name].dims:
            raise ValueError(
                f"{type(job.method).__name__} has a parameter {name!r}, and the fit uses that name "
                "itself; rename the parameter"
            )


class _Lowered(Estimator):
    """Takes off the offset with which clipping an estimate keeps its total."""

    def __init__(self, inner: MakeEstimator, job: Job, fit: Fit, variance: bool) -> None:
        super().__init__(job, fit)
        self._inner, self._offset = inner(job, fit, variance), fit[counts.OFFSET]

    def removals(self, region: Region) -> Iterator[Removal]:
        for removal in self._inner.removals(region):
            yield removal._replace(removed=removal.removed + by_row(removal.block, self._offset))


@dataclass(frozen=True)
class _ClippingPass:
    """Finds that offset."""

    estimator: MakeEstimator

    def prepare(self, job: Job, fit: Fit) -> Estimator:
        return self.estimator(job, fit, False)

    def summarise(self, region: Region, prepared: Estimator) -> Array:
        added = np.tile(counts.added_by_clipping(np.zeros(0)), (region.groups, 1))
        for removal in prepared.removals(region):
            estimate = removal.samples - removal.removed - region.job.noise.lowest
            for row, group in enumerate(removal.block.groups):
                present = ... if removal.missing is None else ~removal.missing[row]
                added[group] += counts.added_by_clipping(estimate[row][present].ravel())
        return added

    def conclude(self, job: Job, summary: Array, fit: Fit) -> Fit:
        return fit | {counts.OFFSET: np.array(list(map(counts.neutral_offset, summary)))}
