"""Running the passes as a dask graph."""

import itertools
import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from .._kernels.boxes import Box, Workspace, around, shape_of, whole
from .._kernels.jit import Array
from . import memory
from .blocks import Region
from .chunking import Chunks, Surroundings, source_of, work_chunks
from .fitting import Pass, passes, variables
from .job import Fit, Job
from .rereading import Graph, Reader
from .shrinking import Shrink
from .source import Axis

Keys = dict[tuple[int, ...], Any]

_FAN_IN = 4


def run(
    job: Job, data: dask.array.Array, given: Mapping[str, Any], shrink: Shrink | None
) -> dict[str, dask.array.Array]:
    """As `memory.run`, lazily. The outputs of `shrink` have the chunks of `data`."""
    builder = GraphBuilder(job, data.rechunk(work_chunks(job, data)), given)
    if builder.has_whole_groups:
        blocks = builder.in_one_task(shrink)
    elif shrink:
        blocks = builder.shrunk(builder.fitted(), shrink)
    else:
        blocks = builder.fitted()
    token = tokenize(builder.token, repr(shrink))
    if shrink:
        outputs = (
            builder.array(name, token, blocks, builder.chunks, job.dtype) for name in shrink.outputs
        )
        return {
            name: out.rechunk(data.chunks)
            for name, out in zip(shrink.outputs, outputs, strict=True)
        }
    free = builder.chunks[: len(job.free)]
    return {
        name: builder.array(name, token, blocks, (*free, *((n,) for n in shape)), kind).rechunk(
            dict(enumerate(data.chunks[: len(free)]))
        )
        for name, (shape, kind) in variables(job).items()
    }


class GraphBuilder:
    """Builds the tasks of one call. A batch is a block of the free axes; a place is one within it."""

    def __init__(self, job: Job, data: dask.array.Array, given: Mapping[str, Any]) -> None:
        self.job, self.chunks, self.graph = job, data.chunks, Graph()
        self._data, free = data, len(job.free)
        self._given = {
            name: dask.array.asarray(value).rechunk((*data.chunks[:free], *value.shape[free:]))
            for name, value in given.items()
        }
        self.token = tokenize(data.name, repr(job), {n: v.name for n, v in self._given.items()})
        self.batches = list(itertools.product(*map(range, data.numblocks[:free])))
        self.axes = tuple(map(Axis.of, data.chunks[-job.transform.ndim :], job.transform.periodic))
        self._reader = Reader(data, free, self.graph)
        # One copy of the job in the graph, not one in each task.
        self.job_key = self.add(f"job-{self.token}", DataNode(None, job))
        self._must_wait = any(dask.is_dask_collection(value) for value in given.values())

    @property
    def has_whole_groups(self) -> bool:
        return all(len(sizes) == 1 for sizes in self.chunks[len(self.job.free) :])

    def add(self, key: Any, function: Any, *arguments: Any) -> TaskRef:
        is_data = isinstance(function, DataNode)
        self.graph[key] = (
            DataNode(key, function.value) if is_data else Task(key, function, *arguments)
        )
        return TaskRef(key)

    def array(
        self, name: Any, token: str, blocks: Keys, chunks: Chunks, dtype: Any
    ) -> dask.array.Array:
        """The item `name` of what each task in `blocks` returns, as the blocks of an array."""
        label, picks = f"{name}-{token}", {}
        for index, key in blocks.items():
            index = (*index, *[0] * len(chunks))[: len(chunks)]
            shape = tuple(sizes[i] for sizes, i in zip(chunks, index, strict=True))
            picks[label, *index] = Task((label, *index), _pick, TaskRef(key), name, shape)
        layers = {f"waveshrink-{token}": self.graph, label: picks}
        graph = HighLevelGraph(
            layers, {f"waveshrink-{token}": set(), label: {f"waveshrink-{token}"}}
        )
        return dask.array.Array(graph, label, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def in_one_task(self, shrink: Shrink | None) -> Keys:
        """Each chunk holds whole groups, so one task does all the passes on it."""
        given, token = self._given_keys(), tokenize(self.token, repr(shrink))
        blocks = {}
        for index, chunk in self.read("whole", given).items():
            fit = TaskRef(given[index[: len(self.job.free)]])
            blocks[index] = self.add(
                (f"denoise-{token}", *index), _run_whole, self.job_key, TaskRef(chunk), fit, shrink
            ).key
        return blocks

    def fitted(self) -> Keys:
        """For each batch, the key of its fit."""
        fits = self._given_keys()
        for number, step in enumerate(passes(self.job, self._given)):
            token = tokenize(self.token, number)
            summaries: dict[tuple[int, ...], list[TaskRef]] = {batch: [] for batch in self.batches}
            for index, key in self._each_region("summarise", token, _summarise, step, fits).items():
                summaries[index[: len(self.job.free)]].append(TaskRef(key))
            for batch, parts in summaries.items():
                for depth in itertools.takewhile(lambda _: len(parts) > 1, itertools.count()):  # noqa: B023
                    parts = [
                        self.add(
                            (f"merge-{token}", *batch, depth, at), _merge, *parts[at : at + _FAN_IN]
                        )
                        for at in range(0, len(parts), _FAN_IN)
                    ]
                arguments = self.job_key, parts[0], TaskRef(fits[batch])
                fits[batch] = self.add((f"fit-{token}", *batch), step.conclude, *arguments).key
            self._must_wait = True
        return fits

    def shrunk(self, fits: Keys, shrink: Shrink) -> Keys:
        return self._each_region(
            "shrink", tokenize(self.token, repr(shrink)), _shrink, shrink, fits
        )

    def read(self, purpose: str, fits: Keys) -> Keys:
        """Each chunk's key, in a copy of the input that waits for `fits` if they take any time."""
        return self._reader.copy(tokenize(self.token, purpose), fits if self._must_wait else None)

    def prepared(self, token: str, prepare: Any, fits: Keys) -> Keys:
        return {
            batch: self.add((f"prepare-{token}", *batch), prepare, self.job_key, TaskRef(key)).key
            for batch, key in fits.items()
        }

    def _each_region(
        self, name: str, token: str, function: Any, step: Pass | Shrink, fits: Keys
    ) -> Keys:
        job = self.job
        prepared = self.prepared(token, step.prepare, fits)
        chunks, halo, periods = self.read(token, prepared), job.halo, job.transform.periods()
        keys = {}
        for place in itertools.product(*(range(len(axis.spans)) for axis in self.axes)):
            core = tuple(axis.spans[i] for axis, i in zip(self.axes, place, strict=True))
            near = Surroundings.of(self.axes, around(core, halo, periods))
            for batch in itertools.product(*map(range, self._data.numblocks[: -len(place)])):
                arguments = (
                    self.job_key,
                    step,
                    TaskRef(prepared[batch[: len(job.free)]]),
                    near.axes,
                    core,
                )
                key = (f"{name}-{token}", *batch, *place)
                keys[batch + place] = self.add(
                    key, function, *arguments, *near.references(chunks, batch)
                ).key
        return dict(sorted(keys.items()))

    def _given_keys(self) -> Keys:
        for value in self._given.values():
            self.graph.update(value.__dask_graph__())
        keys, free = {}, len(self.job.free)
        for batch in self.batches:
            parts = (
                TaskRef((v.name, *batch, *[0] * (v.ndim - free))) for v in self._given.values()
            )
            keys[batch] = self.add(
                (f"given-{self.token}", *batch), _gather, free, tuple(self._given), *parts
            ).key
        return keys


def _gather(free: int, names: tuple[str, ...], *values: Array) -> Fit:
    arrays = map(np.asarray, values)
    return {
        name: value.reshape(-1, *value.shape[free:])
        for name, value in zip(names, arrays, strict=True)
    }


def _pick(values: Mapping[Any, Array], name: Any, shape: tuple[int, ...]) -> Array:
    return values[name].reshape(shape)


def _merge(*summaries: Any) -> Any:
    return reduce(operator.add, summaries)


def _run_whole(job: Job, chunk: Array, given: Fit, shrink: Shrink | None) -> Fit:
    free = chunk.shape[: len(job.free)]
    shaped = {name: value.reshape((*free, *value.shape[1:])) for name, value in given.items()}
    return memory.run(job, chunk, shaped, shrink, workers=1)


def _region(job: Job, axes: tuple[Axis, ...], core: Box, chunks: tuple[Array, ...]) -> Region:
    source = source_of(axes, chunks)
    return Region.of(job, source, whole(source.batch), core, Workspace(job.dtype))


def _summarise(
    job: Job, step: Pass, prepared: Any, axes: tuple[Axis, ...], core: Box, *chunks: Array
) -> Any:
    return step.summarise(_region(job, axes, core, chunks), prepared)


def _shrink(
    job: Job, step: Shrink, prepared: Any, axes: tuple[Axis, ...], core: Box, *chunks: Array
) -> Fit:
    region = _region(job, axes, core, chunks)
    shape = (*region.source.batch, *shape_of(core))
    outputs = {name: np.empty(shape, job.dtype) for name in step.outputs}
    step.write(region, prepared, list(outputs.values()))
    return outputs
