"""What we assume about the nodes of a dask graph, with the one private name that we use of dask."""

import inspect
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import dask.array
from dask._task_spec import convert_legacy_graph
from dask.array.chunk import getitem
from dask.array.core import getter, getter_inline, getter_nofancy
from dask.array.optimization import fuse_slice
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


def read_of_slice(key: Key, node: GraphNode, read: GraphNode) -> Task | None:
    """If `node` slices what `read` takes from a file, a task that takes only that slice."""
    if not (type(node) is Task and node.func is getitem and type(read) is Task):
        return None
    if read.func not in (getter, getter_inline, getter_nofancy):
        return None
    indices = [getattr(task.args[1], "value", task.args[1]) for task in (read, node)]
    if not all(type(index) is tuple and all(map(_is_forward, index)) for index in indices):
        return None
    return Task(key, read.func, read.args[0], fuse_slice(*indices), *read.args[2:], **read.kwargs)


def _is_forward(index: Any) -> bool:
    parts = (index.start, index.stop, index.step) if isinstance(index, slice) else (index,)
    return index is not None and all(
        part is None or (isinstance(part, Integral) and int(part) >= 0) for part in parts
    )


def _is_ordinary(node: GraphNode) -> bool:
    if type(node) is Task:
        return not inspect.iscoroutinefunction(node.func)
    return type(node) in (Alias, DataNode, List)
