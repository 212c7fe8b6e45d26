"""Checking a call, and handing its variables to the engine or to the sampler."""

from typing import Any

import xarray as xr

from .._checks import check_flag
from .._engine import Shrink
from . import advice
from .containers import Item, joined_fits, with_results
from .continuous import is_continuous, sample_item
from .problem import Problem
from .records import ATTRIBUTE
from .results import as_given, check_bayesian, dressed_outputs, problems_of, shrink_problems
from .stacks import stacks_of
from .values import VARIABLE, keeps_attrs


def shrink_data(
    data: Any, items: list[Item], shrink: Shrink, at: Any, keep_attrs: bool | None
) -> Any:
    """The outputs, in the container that suits `data`."""
    if len(items) == 1 or is_continuous(items):
        return as_given(data, items, shrink_items(items, shrink, at, keep_attrs), keep_attrs, at)
    stacks, outputs = stacks_of(items), dict[int, Any]()
    results = shrink_items([stack.item for stack in stacks], shrink, at, keep_attrs)
    for stack, result in zip(stacks, results, strict=True):
        whole = outputs[stack.positions[0]] = result.data_vars.variables
        for row, member in enumerate(stack.members):
            rows = {name: xr.Variable(v.dims[1:], v.data[row]) for name, v in whole.items()}
            outputs[stack.positions[row]] = dressed_outputs(
                member, rows, result.attrs[ATTRIBUTE], shrink, keep_attrs
            )
    return with_results(data, items, map(outputs.__getitem__, range(len(items))), keep_attrs)


def fit_items(data: Any, items: list[Item]) -> Any:
    """The labelled fit of every item, in the container that suits `data`."""
    stacks, fits = stacks_of(items, by_units=True), {}
    problems = problems_of([stack.item for stack in stacks], sequences=None)
    for stack, problem in zip(stacks, problems, strict=True):
        whole = problem.fit()
        for row, position in enumerate(stack.positions):
            fits[position] = whole.isel({VARIABLE: row}) if stack.members else whole
    advice.warn_of_status(problems[0], (problem.status for problem in problems))
    return joined_fits(data, items, [fits[position] for position in range(len(items))])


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
