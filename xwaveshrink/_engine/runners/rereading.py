"""Reading a dask array once for each pass, without holding it in memory in between.

If two passes shared the input's tasks, every chunk would be kept from the first to the second. So
each pass gets its own copy of them, and a copy that follows a fit waits for the fit of its own
batch block only. `dask.graph_manipulation.bind` can wait only for everything, in a graph per call.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import dask.array
from dask._task_spec import convert_legacy_graph
from dask.base import tokenize
from dask.core import flatten, toposort
from dask.task_spec import DataNode, Task, TaskRef
from dask.utils import key_split

Graph = dict[Any, Any]


class _Use(NamedTuple):
    """Which blocks a task feeds: these batch blocks, from a first to a last place along them."""

    batches: frozenset[tuple[int, ...]]
    first: tuple[int, ...]
    last: tuple[int, ...]


class Reader:
    """Adds copies of an array's tasks to `graph`. Its first `batch_axes` are the batch's."""

    def __init__(self, array: dask.array.Array, batch_axes: int, graph: Graph) -> None:
        self._graph, self._name = graph, array.name
        self._keys = list(flatten(array.__dask_keys__()))
        original = dict(array.dask.cull(set(self._keys)))
        # Data, and futures of data, exist already and need no copy.
        nodes = convert_legacy_graph(original)
        self._tasks = {key: node for key, node in nodes.items() if not isinstance(node, DataNode)}
        graph.update({key: value for key, value in original.items() if key not in self._tasks})
        self._needs = {
            key: {k for k in node.dependencies if k in self._tasks}
            for key, node in self._tasks.items()
        }
        self._uses, self._shared = self._trace(batch_axes)
        self._shared_keys = self._copy_shared()

    def copy(
        self, token: str, after: Mapping[tuple[int, ...], TaskRef] | None
    ) -> dict[tuple[int, ...], Any]:
        """Each block's key in a new copy, where each batch block runs `after` its given task."""
        gates: dict[frozenset[tuple[int, ...]], str] = {}
        renamed = {key: self._shared_keys[key] for key in self._shared}
        for key, use in self._uses.items():
            # One name for each gate lets dask.distributed see these as root tasks, and queue them.
            if use.batches not in gates:
                gates[use.batches] = tokenize(token, sorted(use.batches))
            renamed[key] = _renamed(key, gates[use.batches])
        for key, use in self._uses.items():
            node = self._tasks[key].substitute(
                {need: renamed[need] for need in self._needs[key]}, renamed[key]
            )
            if after and self._needs[key] <= self._shared:
                gate = f"wait-{gates[use.batches]}"
                if gate not in self._graph:
                    self._graph[gate] = Task(
                        gate, _nothing, *(after[b] for b in sorted(use.batches))
                    )
                node = Task(renamed[key], _first, node, TaskRef(gate))
            self._graph[renamed[key]] = node
        return {key[1:]: renamed.get(key, key) for key in self._keys}

    def _trace(self, batch_axes: int) -> tuple[dict[Any, _Use], set[Any]]:
        """Tell tasks that stream from those that feed all along, as a mean or open file does."""
        uses = {
            key: _Use(
                frozenset([key[1 : 1 + batch_axes]]), key[1 + batch_axes :], key[1 + batch_axes :]
            )
            for key in self._keys
            if key in self._tasks
        }
        ends = self._keys[0][1 + batch_axes :], self._keys[-1][1 + batch_axes :]
        shared = set()
        for key in reversed(toposort(self._needs, self._needs)):
            if (use := uses.get(key)) is None:
                continue
            if use.first != use.last and (use.first, use.last) == ends:
                shared.add(key)
                del uses[key]
                continue
            for need in self._needs[key]:
                other = uses.setdefault(need, use)
                if other is not use:
                    uses[need] = _Use(
                        use.batches | other.batches,
                        min(use.first, other.first),
                        max(use.last, other.last),
                    )
        return uses, shared

    def _copy_shared(self) -> dict[Any, Any]:
        """One copy for all passes, of the shared tasks and all that they need."""
        renamed: dict[Any, Any] = {}
        waiting, token = list(self._shared), tokenize(self._name)
        while waiting:
            if (key := waiting.pop()) not in renamed:
                renamed[key] = _renamed(key, token)
                waiting.extend(self._needs[key])
        for key, new in renamed.items():
            self._graph[new] = self._tasks[key].substitute(
                {need: renamed[need] for need in self._needs[key]}, new
            )
        return renamed


def _renamed(key: Any, token: str) -> tuple[Any, ...]:
    return (f"{key_split(key)}-{token}", *(key if isinstance(key, tuple) else [key]))


def _first(value: Any, _: None) -> Any:
    return value


def _nothing(*_: Any) -> None:
    return None
