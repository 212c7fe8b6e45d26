"""What we assume of a dask graph's nodes, and layers whose tasks are made only on demand."""

import gc
import inspect
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from numbers import Integral
from typing import Any

import dask.array
from dask._task_spec import convert_legacy_graph
from dask.array.chunk import getitem
from dask.array.core import getter, getter_inline, getter_nofancy
from dask.array.optimization import fuse_slice
from dask.array.utils import meta_from_array
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import Alias, DataNode, GraphNode, List, Task

Key = Any
Graph = dict[Key, Any]


def check_dask_kind(data: Any) -> None:
    """Arrays that dask plans as expressions have no layers, and xarray cannot use them."""
    if isinstance(data, dask.array.Array) and hasattr(type(data), "expr"):
        raise NotImplementedError(
            "dask's experimental setting 'array.query-planning' is not supported; turn it off "
            "before dask.array is imported, or load the data into memory"
        )


def as_nodes(graph: Mapping[Key, Any]) -> dict[Key, GraphNode]:
    """Tasks written as tuples become nodes too. A future of data has none, and is left out."""
    return dict(convert_legacy_graph(graph))


def repeatable(nodes: Mapping[Key, GraphNode]) -> dict[Key, GraphNode]:
    """The nodes that are known to give their value again if they are called under another key.

    A node of any other kind may mean something to the scheduler, and so may those that directly
    follow it: the barrier of a peer-to-peer rechunk hands out each of its outputs only once.
    """
    unknown = {key for key, node in nodes.items() if not _is_ordinary(node)}
    return {
        key: node
        for key, node in nodes.items()
        if key not in unknown
        and type(node) is not DataNode
        and unknown.isdisjoint(node.dependencies)
    }


def narrow_reads(
    nodes: Mapping[Key, GraphNode], outputs: Iterable[Key], stage: Callable[[Key], int]
) -> dict[Key, Task]:
    """For each slice of a read that nothing else uses, a task that reads only the slice.

    Dask does so too, but not within our tasks, nor where files are concatenated.
    """
    slices = [key for key, node in nodes.items() if type(node) is Task and node.func is getitem]
    needs = (node.dependencies for node in nodes.values()) if slices else ()
    users = Counter(itertools.chain(outputs, *needs))

    def as_read(key: Key) -> Task | None:
        node: Any = nodes[key]
        if type(node) is Task and node.func in (getter, getter_inline, getter_nofancy):
            return node
        is_slice = type(node) is Task and node.func is getitem and len(node.dependencies) == 1
        if not (is_slice or type(node) is Alias):
            return None
        (need,) = node.dependencies
        is_private = need in nodes and users[need] == 1 and stage(need) == stage(key)
        if (read := as_read(need) if is_private else None) is None or not is_slice:
            return read
        indices = [getattr(task.args[1], "value", task.args[1]) for task in (read, node)]
        if not all(type(index) is tuple and all(map(_is_forward, index)) for index in indices):
            return None
        source, _, *options = read.args
        return Task(key, read.func, source, fuse_slice(*indices), *options, **read.kwargs)

    return {key: read for key in slices if (read := as_read(key)) is not None}


def with_narrow_reads(array: dask.array.Array) -> dask.array.Array:
    """The same array. One with annotations is left alone, since a plain graph would lose them."""
    layers, keys = array.dask.layers, list(flatten(array.__dask_keys__()))
    is_sliced = any(str(name).startswith("getitem") for name in layers)
    if not is_sliced or any(layer.annotations for layer in layers.values()):
        return array
    graph = dict(array.dask.cull(keys))
    if not (reads := narrow_reads(as_nodes(graph), keys, lambda _: 0)):
        return array
    return dask.array.Array(graph | reads, array.name, array.chunks, meta=meta_from_array(array))


def _is_forward(index: Any) -> bool:
    parts = (index.start, index.stop, index.step) if isinstance(index, slice) else (index,)
    return index is not None and all(
        part is None or (isinstance(part, Integral) and int(part) >= 0) for part in parts
    )


def _is_ordinary(node: GraphNode) -> bool:
    if type(node) is Task:
        return not inspect.iscoroutinefunction(node.func)
    return type(node) in (Alias, DataNode, List)


class DeferredLayer(Layer):
    def __init__(self, build: Callable[[], Graph], annotations: Mapping[str, Any] | None) -> None:
        super().__init__(annotations)
        self._build = build

    @cached_property
    def _tasks(self) -> Graph:
        # The collector would spend half of the time on searching tasks that are all alive.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return self._build()
        finally:
            if was_collecting:
                gc.enable()

    def is_materialized(self) -> bool:
        return "_tasks" in vars(self)

    def get_output_keys(self) -> Any:
        return self._tasks.keys()

    keys = get_output_keys

    def values(self) -> Any:
        return self._tasks.values()

    def __getitem__(self, key: Key) -> Any:
        return self._tasks[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._tasks)

    def __len__(self) -> int:
        return len(self._tasks)

    def __reduce__(self) -> tuple[Any, ...]:
        return MaterializedLayer, (self._tasks, self.annotations)


class Layers:
    """A graph that grows by layers. Each may refer to the keys of any that is beneath it."""

    def __init__(self) -> None:
        self._layers: dict[str, Any] = {}
        self._dependencies: dict[str, set[str]] = {}
        self._top: set[str] = set()

    def include(self, collection: Any) -> None:
        graph = collection.__dask_graph__()
        self._layers |= graph.layers
        self._dependencies |= graph.dependencies
        self._top = self._top | set(collection.__dask_layers__())

    def rest_on(self, other: "Layers") -> None:
        """Let later layers refer to those of `other`, which themselves rest on nothing here."""
        self._layers |= other._layers
        self._dependencies |= other._dependencies
        self._top = self._top | other._top

    def push(
        self, name: str, build: Callable[[], Graph], annotations: Mapping[str, Any] | None = None
    ) -> None:
        self._layers[name], self._dependencies[name] = DeferredLayer(build, annotations), self._top
        self._top = {name}

    def topped_with(self, name: str, build: Callable[[], Graph]) -> HighLevelGraph:
        """The graph with one more layer, which does not stay on the stack."""
        layers = self._layers | {name: DeferredLayer(build, None)}
        return HighLevelGraph(layers, self._dependencies | {name: self._top})
