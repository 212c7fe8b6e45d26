"""Layers of a dask graph whose tasks are made only when dask first looks at them."""

import gc
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer

from .nodes import Graph, Key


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


class Stack:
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

    def rest_on(self, other: "Stack") -> None:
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
