"""Running the passes as a dask graph."""

import itertools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from ..._jit import Array
from ..._wavelets.boxes import Box, Workspace, around, whole
from ..blocks import Region
from ..job import Fit, Job
from ..passes.fitting import passes, variables
from ..passes.shrinking import Shrink
from ..source import Axis
from . import memory
from .chunking import Chunks, Surroundings, source_of, work_chunks
from .rereading import Graph, Reader

Keys = dict[tuple[int, ...], TaskRef]

_FAN_IN = 16


def run(
    job: Job, data: dask.array.Array, given: Mapping[str, Any], shrink: Shrink | None
) -> dict[str, dask.array.Array]:
    """As `memory.run`, lazily. The outputs of `shrink` have the chunks of `data`."""
    builder = GraphBuilder(job, data, given, shrink)
    free = len(job.free)
    if all(len(sizes) == 1 for sizes in builder.chunks[free:]):
        blocks = builder.in_one_task(shrink)
    else:
        blocks = builder.fitted()
        if shrink:
            blocks = builder.each_region("shrink", shrink.prepare, shrink.compute, blocks, job.halo)
    if shrink:
        return {
            name: builder.array(name, blocks, builder.chunks, job.dtype).rechunk(data.chunks)
            for name in shrink.outputs
        }
    found = {}
    for name, (shape, kind) in variables(job).items():
        rest = tuple((n,) for n in shape)
        array = builder.array(name, blocks, builder.chunks[:free] + rest, kind)
        found[name] = array.rechunk(data.chunks[:free] + rest)
    return found


class GraphBuilder:
    """Builds the tasks of one call. A batch is a block of the free axes.

    Calls that differ only in their `purpose` share the tasks of their fit.
    """

    def __init__(
        self, job: Job, data: dask.array.Array, given: Mapping[str, Any], purpose: object
    ) -> None:
        data, free = data.rechunk(work_chunks(job, data)), len(job.free)
        self.job, self.chunks, self.graph = job, data.chunks, Graph()
        self._given = {
            name: dask.array.asarray(value).rechunk((*data.chunks[:free], *value.shape[free:]))
            for name, value in given.items()
        }
        names = {name: value.name for name, value in self._given.items()}
        self._fit_token = tokenize(data.name, repr(job), names)
        self._token = tokenize(self._fit_token, repr(purpose))
        self._reader = Reader(data, free, self.graph)
        self._must_wait = any(map(dask.is_dask_collection, given.values()))

    def array(self, item: Any, blocks: Keys, chunks: Chunks, dtype: Any) -> dask.array.Array:
        """An array of the `item` that each task in `blocks` returns. New axes have one chunk."""
        name, shared = f"{item}-{self._token}", f"waveshrink-{self._token}"
        picks = {}
        for index, block in blocks.items():
            index = (*index, *[0] * len(chunks))[: len(chunks)]
            shape = tuple(sizes[i] for sizes, i in zip(chunks, index, strict=True))
            picks[name, *index] = Task((name, *index), _pick, block, item, shape)
        graph = HighLevelGraph({shared: self.graph, name: picks}, {shared: set(), name: {shared}})
        return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def given(self) -> Keys:
        """For each batch, what was known before the call."""
        for value in self._given.values():
            self.graph.update(value.__dask_graph__())
        keys, free = {}, len(self.job.free)
        for batch in _indices(self.chunks[:free]):
            parts = (
                TaskRef((v.name, *batch, *[0] * (v.ndim - free))) for v in self._given.values()
            )
            key = (f"given-{self._fit_token}", *batch)
            keys[batch] = self._add(key, _gather, free, tuple(self._given), *parts)
        return keys

    def in_one_task(self, shrink: Shrink | None) -> Keys:
        """Where each chunk holds whole groups, one task does all the passes on it."""
        given, job = self.given(), self.job
        return {
            index: self._add(
                (f"denoise-{self._token}", *index),
                _run_whole,
                job,
                TaskRef(chunk),
                given[index[: len(job.free)]],
                shrink,
            )
            for index, chunk in self._read(self._token, given).items()
        }

    def fitted(self) -> Keys:
        """For each batch, its fit."""
        fits = self.given()
        for number, step in enumerate(passes(self.job, self._given)):
            token = tokenize(self._fit_token, number)
            regions = self.each_region(
                "summarise", step.prepare, step.summarise, fits, self.job.halo, token
            )
            summaries: dict[tuple[int, ...], list[TaskRef]] = {batch: [] for batch in fits}
            for index in sorted(regions):
                summaries[index[: len(self.job.free)]].append(regions[index])
            for batch, parts in summaries.items():
                total = self._merged((f"merge-{token}", *batch), parts)
                fits[batch] = self._add(
                    (f"fit-{token}", *batch), step.conclude, self.job, total, fits[batch]
                )
            self._must_wait = True
        return fits

    def each_region(
        self,
        name: str,
        prepare: Callable[[Job, Fit], Any],
        work: Callable[[Region, Any], Any],
        fits: Keys,
        halo: tuple[int, ...],
        token: str | None = None,
    ) -> Keys:
        """One pass: `prepare` once for each batch, then `work` on each chunk with its halo."""
        job, ndim, token = self.job, self.job.transform.ndim, token or self._token
        prepared = {
            batch: self._add((f"prepare-{token}", *batch), prepare, job, fit)
            for batch, fit in fits.items()
        }
        chunks = self._read(token, prepared)
        axes = tuple(map(Axis.of, self.chunks[-ndim:], job.transform.periodic))
        keys = {}
        for place in _indices(self.chunks[-ndim:]):
            core = tuple(axis.spans[i] for axis, i in zip(axes, place, strict=True))
            near = Surroundings.of(axes, around(core, halo, job.transform.periods()))
            for batch in _indices(self.chunks[:-ndim]):
                arguments = work, prepared[batch[: len(job.free)]], job, near.axes, core, halo
                key = (f"{name}-{token}", *batch, *place)
                keys[batch + place] = self._add(
                    key, _on_region, *arguments, *near.references(chunks, batch)
                )
        return keys

    def _read(self, token: str, after: Keys) -> dict[tuple[int, ...], Any]:
        return self._reader.copy(token, after if self._must_wait else None)

    def _merged(self, key: tuple[Any, ...], parts: list[TaskRef]) -> TaskRef:
        """A tree of running totals, so that about one summary waits at each of its few levels."""
        while len(parts) > 1:
            totals = parts[::_FAN_IN]
            for at, part in enumerate(parts):
                if at % _FAN_IN:
                    total = totals[at // _FAN_IN]
                    totals[at // _FAN_IN] = self._add(
                        (*key, len(parts), at), operator.add, total, part
                    )
            parts = totals
        return parts[0]

    def _add(self, key: Any, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        self.graph[key] = Task(key, function, *arguments)
        return TaskRef(key)


def _indices(chunks: Chunks) -> list[tuple[int, ...]]:
    return list(itertools.product(*(range(len(sizes)) for sizes in chunks)))


def _gather(free: int, names: tuple[str, ...], *values: Array) -> Fit:
    arrays = zip(names, map(np.asarray, values), strict=True)
    return {name: value.reshape(-1, *value.shape[free:]) for name, value in arrays}


def _pick(values: Mapping[Any, Array], item: Any, shape: tuple[int, ...]) -> Array:
    return values[item].reshape(shape)


def _run_whole(job: Job, chunk: Array, given: Fit, shrink: Shrink | None) -> Fit:
    free = chunk.shape[: len(job.free)]
    shaped = {name: value.reshape((*free, *value.shape[1:])) for name, value in given.items()}
    return memory.run(job, chunk, shaped, shrink, workers=1)


def _on_region(
    work: Callable[[Region, Any], Any],
    prepared: Any,
    job: Job,
    axes: tuple[Axis, ...],
    core: Box,
    halo: tuple[int, ...],
    *chunks: Array,
) -> Any:
    source = source_of(axes, chunks)
    return work(
        Region.of(job, source, whole(source.batch), core, Workspace(job.dtype), halo), prepared
    )
