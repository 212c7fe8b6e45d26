"""Lanes: chains of tasks that read their own input, so that no scheduler can read ahead.

A step of a lane computes a few sinks with all that they need, adds them to the lane's total, and
hands the next step that total and the values that are still of use. Nothing else leaves it. So a
lane holds the same few chunks however long the data are. What two lanes need, each computes.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from dask.task_spec import Task, TaskRef

from . import capacity
from .nodes import Graph, Key
from .tracing import Recipe

Item = TypeVar("Item")
Lanes = Mapping[Key, Sequence[Sequence[Key]]]
"""For the key of each lane's total, the sinks of each of its steps."""

# A short lane would spend its time on the halo at its ends. A long one leaves nothing to do for
# the workers that join a cluster late, and is lost whole with its worker.
_SHORTEST, _LONGEST = 8, 64
# Lanes are given up if they would read the input more often than this.
MOST_READS = 16
# A lane that holds this much has slow steps, and can spare the time to ask for its memory anew.
_HEAVY_BYTES = 2**27


class _Action(NamedTuple):
    key: Key
    recipe: Recipe
    is_sink: bool
    spent: list[Key]  # what nothing later in the lane needs


class _Step(NamedTuple):
    actions: list[_Action]
    outside: tuple[Key, ...]  # what it is given by the scheduler
    is_last: bool


class _Carry(NamedTuple):
    total: Any
    values: Graph


def cut(steps: Sequence[Item], threads: int) -> list[Sequence[Item]]:
    """Steps that share their input, as lanes of even length: as many for each thread, if enough."""
    count = threads * math.ceil(len(steps) / threads / _LONGEST)
    count = max(min(count, len(steps) // _SHORTEST), 1)
    edges = (len(steps) * lane // count for lane in range(count + 1))
    return [steps[start:stop] for start, stop in itertools.pairwise(edges)]


def connected(recipes: Mapping[Key, Recipe], sinks: Sequence[Key]) -> list[list[list[Key]]]:
    """The sets of sinks that share work, each as steps. A step begins where more must be read."""
    first_user: dict[Key, int] = {}
    leaders, reads_more = list(range(len(sinks))), []

    def leader(at: int) -> int:
        while leaders[at] != at:
            leaders[at] = leaders[leaders[at]]
            at = leaders[at]
        return at

    seen: set[Key] = set()
    for at, sink in enumerate(sinks):
        added = list(_depth_first(recipes, sink, seen))
        first_user |= dict.fromkeys(added, at)
        reads_more.append(any(_is_read(recipes, key) for key in added))
        for need in (need for key in added for need in recipes[key].needs if need in recipes):
            leaders[leader(first_user[need])] = leader(at)
    sets: dict[int, list[list[Key]]] = {}
    for at, sink in enumerate(sinks):
        steps = sets.setdefault(leader(at), [])
        if reads_more[at] or not steps:
            steps.append([])
        steps[-1].append(sink)
    return list(sets.values())


def tasks_of(lanes: Lanes, recipes: Mapping[Key, Recipe], renamed: Mapping[Key, Key]) -> Graph:
    """Nothing, if they would read too often. Needs that have no recipe may be `renamed`."""
    graph: Graph = {}
    reads, allowed = 0, MOST_READS * sum(_is_read(recipes, key) for key in recipes)
    for total, sinks in lanes.items():
        carry: Any = _Carry(None, {})
        for at, step in enumerate(_steps(recipes, sinks)):
            key = total if step.is_last else (*total, at)
            outside = (TaskRef(renamed.get(need, need)) for need in step.outside)
            graph[key], carry = Task(key, _take, step, carry, *outside), TaskRef(key)
            reads += sum(_is_read(recipes, action.key) for action in step.actions)
        if reads > allowed:
            return {}
    return graph


def _steps(recipes: Mapping[Key, Recipe], sinks: Sequence[Sequence[Key]]) -> list[_Step]:
    seen: set[Key] = set()
    last_use: dict[Key, _Action] = {}
    steps = []
    for at, of_step in enumerate(sinks, 1):
        actions = [
            _Action(key, recipes[key], key == sink, [])
            for sink in of_step
            for key in _depth_first(recipes, sink, seen)
        ]
        uses = {need: action for action in actions for need in action.recipe.needs}
        outside = tuple(need for need in uses if need not in recipes)
        steps.append(_Step(actions, outside, at == len(sinks)))
        last_use |= uses
    for need, action in last_use.items():
        if need in recipes:
            action.spent.append(need)
    return steps


def _depth_first(recipes: Mapping[Key, Recipe], sink: Key, seen: set[Key]) -> Iterator[Key]:
    """What `sink` needs and is not yet `seen`, with each key after its own needs."""
    path = [(sink, iter(recipes[sink].needs))]
    while path:
        for need in path[-1][1]:
            if need in recipes and need not in seen:
                seen.add(need)
                path.append((need, iter(recipes[need].needs)))
                break
        else:
            yield path.pop()[0]


def _is_read(recipes: Mapping[Key, Recipe], key: Key) -> bool:
    return recipes.keys().isdisjoint(recipes[key].needs)


def _take(step: _Step, carry: _Carry, *outside: Any) -> Any:
    if carry.total is None and not step.is_last:
        capacity.return_freed_memory()
    # The carry stays as it is, since a cluster may run a step again.
    total, values = carry.total, carry.values | dict(zip(step.outside, outside, strict=True))
    held = sum(value.nbytes for value in carry.values.values() if isinstance(value, np.ndarray))
    for key, recipe, is_sink, spent in step.actions:
        given = {need: values[need] for need in recipe.needs}
        for need in spent:
            del values[need]
        values[key] = recipe.run(given)
        if held > _HEAVY_BYTES:
            capacity.return_freed_memory()
        if is_sink:
            total = values.pop(key) if total is None else total + values.pop(key)
    for need in step.outside:
        del values[need]
    return total if step.is_last else _Carry(total, values)
