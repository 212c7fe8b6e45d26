"""Reading a dask array once for each pass, without holding it in memory in between.

If two passes shared the input's tasks, every chunk would be kept from the first to the second. So
each pass runs them again, within its own tasks where it can, as `lanes` describes. Elsewhere it
gets a copy of them, which waits for the fit of its own batch only. `dask.graph_manipulation.bind`
can wait only for everything, in a graph per call.

No node of the input is ever changed. A copy is a new task that calls the original node.
"""

import graphlib
import itertools
import operator
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import dask.array
from dask.base import tokenize
from dask.core import flatten
from dask.delayed import Delayed
from dask.task_spec import Alias, Task, TaskRef
from dask.utils import key_split

from . import capacity, lanes
from .nodes import Graph, Key, Layers
from .tracing import Index, Recipe, Trace, follow, trace

ChunkKeys = Callable[[], dict[Index, Key]]

_FAN_IN = 16


class Reader:
    """Puts copies of an array's tasks on `stack`. Its first `batch_axes` are the batch's."""

    def __init__(self, array: dask.array.Array, batch_axes: int, stack: Layers) -> None:
        self._array, self._batch_axes, self._stack = array, batch_axes, stack
        self._token = tokenize(array.name, batch_axes)
        # Annotations belong to layers. A stage is a run of layers with equal ones.
        graph = array.dask
        names = graphlib.TopologicalSorter({k: sorted(v) for k, v in graph.dependencies.items()})
        layers = [graph.layers[name] for name in names.static_order()]
        runs = itertools.groupby(layers, lambda layer: layer.annotations or {})
        self._stages = [(annotations, list(run)) for annotations, run in runs]
        # Other calls on this array have these layers too, so they rest on none of ours.
        self._base = Layers()
        self._push(self._base, f"input-{self._token}", lambda: self._trace.kept, lambda key: key)
        self._push(self._base, f"shared-{self._token}", self._shared_copy, _original)

    def original(self) -> ChunkKeys:
        """Add the array's own layers."""
        self._stack.include(self._array)
        return self._original_keys

    def totals(
        self,
        token: str,
        after: str | None,
        sinks: Callable[[dict[Index, Key]], Graph],
        plan: Callable[[], lanes.Lanes],
        threads: int,
    ) -> None:
        """Add the total of each lane in `plan`. `sinks` makes its tasks from the chunks' keys."""

        @cache
        def in_lanes() -> Graph:
            # Annotations hold only for whole tasks, and what cannot be repeated would run ahead.
            is_annotated = any(annotations for annotations, _ in self._stages)
            is_fixed = any(isinstance(node, Task) for node in self._trace.kept.values())
            if is_annotated or is_fixed or len(plan()) < threads:
                return {}
            tasks = sinks(self._original_keys())
            recipes = {key: Recipe.of(key, task, {}) for key, task in tasks.items()}
            return lanes.tasks_of(plan(), self._trace.streamed | recipes, self._shared_keys)

        def on_a_copy() -> Graph:
            graph = sinks(copy())
            for total, steps in plan().items():
                graph |= summed(total, [sink for step in steps for sink in step])
            return graph

        copy = self.copy(token, after, lambda: not in_lanes())
        self._stack.push(f"totals-{token}", lambda: in_lanes() or on_a_copy())

    def connected(self) -> list[list[list[Key]]]:
        """The array's chunks, as `lanes.connected` sorts them."""
        streamed = self._trace.streamed
        fixed = [[[key]] for key in self._chunks if key not in streamed]
        return fixed + lanes.connected(streamed, [key for key in self._chunks if key in streamed])

    def copy(
        self, token: str, after: str | None, is_needed: Callable[[], bool] = lambda: True
    ) -> ChunkKeys:
        """Add a copy, in which each batch waits for its task of the name `after`."""

        @cache
        def keys() -> dict[Key, Key]:
            # One name for each gate lets dask.distributed see these as root tasks, and queue them.
            batches = self._trace.batches
            return self._shared_keys | {k: _renamed(k, _gate(token, batches[k])) for k in batches}

        def gates(after: str) -> Graph:
            found = {
                f"wait-{_gate(token, each)}": each for each in set(self._trace.batches.values())
            }
            return {
                key: Task(key, _nothing, *(TaskRef((after, *batch)) for batch in sorted(batches)))
                for key, batches in found.items()
            }

        def tasks() -> Graph:
            new, (_, _, streamed, batches), found = keys(), self._trace, {}
            for key, recipe in streamed.items():
                needs: list[Key] = [new.get(need, need) for need in recipe.needs]
                if after and streamed.keys().isdisjoint(recipe.needs):
                    needs.append(f"wait-{_gate(token, batches[key])}")
                found[new[key]] = Task(new[key], follow, recipe, *map(TaskRef, needs))
            return found

        self._stack.rest_on(self._base)
        if after:
            self._stack.push(f"wait-{token}", lambda: gates(after) if is_needed() else {})
        self._push(self._stack, f"read-{token}", lambda: tasks() if is_needed() else {}, _original)
        return lambda: {key[1:]: keys().get(key, key) for key in self._chunks}

    def _original_keys(self) -> dict[Index, Key]:
        return {key[1:]: key for key in self._chunks}

    @cached_property
    def _chunks(self) -> list[Key]:
        return list(flatten(self._array.__dask_keys__()))

    @cached_property
    def _trace(self) -> Trace:
        graph = self._array.dask
        # Culling spares the tasks that a slice leaves out, but may give others new keys.
        graph = graph if self._stage_of else graph.cull(self._chunks)
        return trace(dict(graph.items()), self._chunks, self._batch_axes, self._stage)

    @cached_property
    def _stage_of(self) -> dict[Key, int]:
        later = list(enumerate(self._stages))[1:]
        return {key: stage for stage, (_, layers) in later for layer in layers for key in layer}

    def _stage(self, key: Key) -> int:
        return self._stage_of.get(key, 0)

    @cached_property
    def _shared_keys(self) -> dict[Key, Key]:
        return {key: _renamed(key, self._token) for key in self._trace.shared}

    def _shared_copy(self) -> Graph:
        """Under their own keys, they would hold the chunks that the caller's own work reads."""
        new = {key: key for recipe in self._trace.shared.values() for key in recipe.needs}
        new |= self._shared_keys
        return {
            new[key]: Task(
                new[key],
                follow,
                recipe,
                *(TaskRef(new[k]) for k in recipe.needs),
            )
            for key, recipe in self._trace.shared.items()
        }

    def _push(
        self, stack: Layers, name: str, build: Callable[[], Graph], original: Callable[[Key], Key]
    ) -> None:
        """Add a layer for each stage, with its annotations and its share of the tasks."""

        @cache
        def shares() -> list[Graph]:
            found: list[Graph] = [{} for _ in self._stages]
            for key, task in build().items():
                found[self._stage(original(key))][key] = task
            return found

        for stage, (annotations, _) in enumerate(self._stages):
            own = {
                kind: partial(_annotation, value, original) if callable(value) else value
                for kind, value in annotations.items()
            }
            stack.push(f"{name}-{stage}", partial(lambda at: shares()[at], stage), own)


def collected(tasks: dask.array.Array) -> Delayed:
    """The values of the chunks of a flat array as a list, computed in lanes where it can be.

    Chunks that share work should be neighbours. The values may be anything, but must be small.
    """
    stack, name, threads = Layers(), f"all-{tasks.name}", capacity.threads()
    reader = Reader(tasks, 0, stack)
    runs = (run for steps in reader.connected() for run in lanes.cut(steps, threads))
    plan = {
        (f"lane-{name}", at): [[(name, key[1]) for key in step] for step in run]
        for at, run in enumerate(runs)
    }

    def sinks(keys: dict[Index, Key]) -> Graph:
        return {
            (name, at): Task((name, at), _numbered, at, TaskRef(key)) for (at,), key in keys.items()
        }

    reader.totals(name, None, sinks, lambda: plan, threads)
    graph = stack.topped_with(name, lambda: {name: Task(name, _joined, *map(TaskRef, plan))})
    return Delayed(name, graph)


def summed(total: Key, parts: list[Key]) -> Graph:
    """A tree of running totals, so that about one part waits at each of its few levels."""
    graph: Graph = {}
    while len(parts) > 1:
        totals = parts[::_FAN_IN]
        for at, part in enumerate(parts):
            if at % _FAN_IN:
                key = (f"merge-{total[0]}", *total[1:], len(parts), at)
                graph[key] = Task(key, operator.add, TaskRef(totals[at // _FAN_IN]), TaskRef(part))
                totals[at // _FAN_IN] = key
        parts = totals
    return graph | {total: Alias(total, parts[0])}


def _numbered(at: int, value: Any) -> list[tuple[int, Any]]:
    return [(at, value)]


def _joined(*lists: list[tuple[int, Any]]) -> list[Any]:
    return [value for _, value in sorted(itertools.chain(*lists), key=operator.itemgetter(0))]


def _gate(token: str, batches: frozenset[Index]) -> str:
    # The hash of whole numbers is the same in every process.
    return f"{token}{hash(batches) % 2**64:x}"


def _renamed(key: Key, token: str) -> Key:
    return f"{key_split(key[0] if isinstance(key, tuple) else key)}-{token}", key


def _original(key: Key) -> Key:
    return key[1]


def _annotation(by_key: Callable[[Key], Any], original: Callable[[Key], Key], key: Key) -> Any:
    return by_key(original(key))


def _nothing(*_: Any) -> None:
    return None
