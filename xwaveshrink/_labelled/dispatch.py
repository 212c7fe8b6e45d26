"""Checking a call, and handing its variables to the engine or to the sampler."""

from collections.abc import Hashable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._checks import check_flag
from .._engine import Shrink
from . import advice
from .containers import Item, joined_fits, with_results
from .continuous import is_continuous, sample_item
from .problem import Problem
from .records import ATTRIBUTE
from .results import as_given, check_bayesian, dressed_outputs, problems_of, shrink_problems
from .settings import resolve
from .values import INDEXER, VARIABLE, Values, keeps_attrs

_MOST_SAMPLES = 2**22  # A stack is a copy.


class Stack(NamedTuple):
    item: Item  # along VARIABLE, unless it stands for just one
    positions: list[int]  # among the call's items
    members: list[Values]  # none if it stands for just one


def stacks_of(items: list[Item], by_units: bool = False) -> list[Stack]:
    """Each variable still gets a fit of its own. `by_units` is for fits, which state units."""
    alike: dict[Hashable, list[int]] = {}
    for position, item in enumerate(items):
        key = _likeness(item, by_units) if len(items) > 1 else None
        alike.setdefault(key or position, []).append(position)
    stacks = []
    for positions in alike.values():
        most = max(_MOST_SAMPLES // max(items[positions[0]].array.size, 1), 1)
        stacks += [
            _stack(items, positions[at : at + most]) for at in range(0, len(positions), most)
        ]
    return stacks


def _likeness(item: Item, by_units: bool) -> Hashable:
    array, options = item.array.variable, item.options
    is_plain = (
        array.chunks is None and type(array.data) is np.ndarray and array.dtype.kind in "iufc"
    )
    is_labelled = options.fit is not None or isinstance(options.noise, xr.DataArray)
    if not is_plain or is_labelled or not isinstance(options.sigma, Real | None):
        return None
    units = (str(array.attrs.get("units")), "scale_factor" in array.attrs) if by_units else None
    return item.path, array.dims, array.dtype, options.sigma, repr(options.noise), units


def _stack(items: list[Item], positions: list[int]) -> Stack:
    first = items[positions[0]]
    if len(positions) == 1:
        return Stack(first, positions, [])
    resolve(first.dims, first.array.sizes, first.options)  # Its errors must not name VARIABLE.
    members = [Values.of(items[position].array) for position in positions]
    model = members[0].array
    stacked = xr.Variable(
        (VARIABLE, *model.dims),
        np.stack([member.variable.data for member in members]),
        members[0].unit_attributes(),
    )
    array = xr.DataArray(stacked, model.coords)
    array.encoding = {INDEXER: first.array.encoding.get(INDEXER)}
    return Stack(first._replace(array=array), positions, members)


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
