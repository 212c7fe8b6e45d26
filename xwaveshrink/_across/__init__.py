"""Series that inform each other: how `across` cuts them into teams, and what it adds to a plan."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict

import numpy as np

from .._engine.fit import Variable, Variables
from .._engine.job import Job
from .._engine.plan import Pass, Plan
from .estimator import Shared
from .passes import AxesPass, InParts, MeanPass, OnSums, SharingWeightPass
from .teams import COMPONENT, PROJECTION, bridge_reach, job_of_sums, kinds_of_sums

# A team has at most this many series or images. An event seldom spans many channels, but the frames
# of a film all show one scene.
_MOST_SERIES, _MOST_IMAGES = 256, 512
# It has fewer if it would take too much memory. A long series is worked on a block at a time.
_TEAM_SAMPLES, _BLOCK_OF_A_SERIES = 2**23, 2**16
# Large images still get a small team.
_FEWEST_IMAGES = 8
# More large images than this tell each other more than patches or further wavelets could.
FEW_IMAGES = 32

_SUMS = {COMPONENT: "of the principal component", PROJECTION: "of the projection on the kept axes"}


class Span(TypedDict):
    """How one of the dimensions in `across` is cut."""

    length: int
    team: int  # the most positions in one


def spans(lengths: Sequence[int], shape: Sequence[int]) -> list[Span]:
    """How many positions a team may span along dimensions of these `lengths`.

    It depends on the `shape` of a series but never on chunks, which so cannot change the result.
    """
    samples, most, sides = max(math.prod(shape), 1), _MOST_IMAGES, [0] * len(lengths)
    if len(shape) == 1:
        samples, most = min(samples, _BLOCK_OF_A_SERIES), _MOST_SERIES
    # A power of two is the likeliest to end where the data's chunks do, which saves memory.
    room = min(2 ** int(math.log2(max(_TEAM_SAMPLES / samples, _FEWEST_IMAGES))), most)
    # A short dimension is taken whole, and leaves the more room for the others.
    for done, axis in enumerate(np.argsort(lengths, kind="stable")):
        sides[axis] = max(min(lengths[axis], int(room ** (1 / (len(lengths) - done)) + 1e-9)), 1)
        room //= sides[axis]
    return [Span(length=n, team=side) for n, side in zip(lengths, sides, strict=True)]


def cuts(span: Span) -> tuple[int, ...]:
    """The lengths of the teams. The last two are evened out, so that neither is small."""
    full = max(math.ceil(span["length"] / span["team"]) - 2, 0)
    rest = span["length"] - full * span["team"]
    last = (rest,) if rest <= span["team"] else (rest - rest // 2, rest // 2)
    return (span["team"],) * full + last


def with_teams(plan: Plan, plan_of: Callable[[Job], Plan], knows_sigma: bool) -> Plan:
    """`plan` treats each series alone, and `plan_of` makes the like for the sums."""
    job, of_sums = plan.job, plan_of(job_of_sums(plan.job))
    # The sums are in units of the noise, so single precision is plenty.
    kept = {
        str(name): variable._replace(kind=np.float32) if variable.kind is float else variable
        for name, variable in of_sums.variables.items()
        if name not in ("mad", "status", *of_sums.job.noise.findings)
    }
    kinds = {name: variable.kind for name, variable in kept.items()}
    alone: Any = plan.estimator
    passes: tuple[Pass, ...] = (
        *map(InParts, plan.passes),
        MeanPass(),
        AxesPass(knows_sigma),
        *(OnSums(step, kinds) for step in of_sums.passes),
        SharingWeightPass(alone),
    )
    job = replace(job, team_margin=bridge_reach(job.transform))
    return Plan(job, passes, partial(Shared, alone), plan.variables | _variables(job, kept))


def _variables(job: Job, of_a_sum: Mapping[str, Variable]) -> Variables:
    """What a team adds to the fit of each of its series."""
    nested: Variables = {
        (kind, name): Variable(f"{variable.long_name}, {_SUMS[kind]}", variable.dims, variable.kind)
        for kind in kinds_of_sums(job)
        for name, variable in of_a_sum.items()
    }
    return nested | {
        "series_mean": Variable("mean of the series", data_units=1),
        "principal_axes": Variable(
            "weight of the series in its team's component",
            {"team_component": np.arange(job.team_size)},
            np.float32,
        ),
        "axis_kept": Variable(
            "whether the team's component with this position holds signal", kind=np.int8
        ),
        "axes_error": Variable("variance that the error of the axes adds, over sigma²"),
        "sharing_blend": Variable(
            "weight of the estimate in the result",
            {"sharing_estimate": ["own", *kinds_of_sums(job)]},
        ),
    }
