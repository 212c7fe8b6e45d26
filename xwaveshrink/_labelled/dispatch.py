"""Checking a call of `denoise` or `posterior`, and handing it to the engine or to the sampler."""

from typing import Any

import xarray as xr

from .._checks import check_flag
from .._engine import Shrink
from .containers import Item
from .continuous import is_continuous, sample_item
from .problem import Problem
from .results import check_bayesian, problems_of, shrink_problems
from .values import keeps_attrs


def shrink_items(
    items: list[Item], shrink: Shrink, at: Any, keep_attrs: bool | None
) -> list[xr.Dataset]:
    """For each item, a Dataset of the outputs."""
    problems = checked_problems(items, shrink, at, keep_attrs)
    if is_continuous(items):
        return [sample_item(item, shrink, at, keep_attrs) for item in items]
    return shrink_problems(problems, shrink, keep_attrs)


def checked_problems(
    items: list[Item], shrink: Shrink, at: Any, keep_attrs: bool | None
) -> list[Problem]:
    """Check a call's arguments before any work. The continuous method has no problems to set up."""
    check_flag("fill_gaps", shrink.fill_gaps)
    keeps_attrs(keep_attrs)
    if is_continuous(items):
        return []
    if at is not None:
        raise ValueError(
            "at= needs method='continuous'; with other methods, interpolate the result"
        )
    problems = problems_of(items)
    if shrink.coverage:
        check_bayesian(problems[0].settings.method, "posterior")
    return problems
