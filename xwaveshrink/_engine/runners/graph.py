"""Running the passes as a dask graph."""

import itertools
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import dask.array
import numpy as np
from dask.array.core import slices_from_chunks
from dask.base import tokenize
from dask.task_spec import Task, TaskRef

from ..._jit import Array
from ..._wavelets.boxes import Box, Workspace, around, whole
from ..fit import Fit, flat_name
from ..job import Job
from ..passes.shrinking import Shrink
from ..plan import Pass, Plan
from ..regions import Region
from ..source import Axis, Source
from . import capacity, lanes, memory
from .chunking import (
    MANY_CHUNKS,
    Chunks,
    Surroundings,
    are_crossed,
    chunk_shape,
    holds_whole_groups,
    source_of,
    work_chunks,
)
from .nodes import Graph, Key, Layers
from .rereading import Reader, summed
from .tracing import Index

# Fits are joined this many to a task, unless they would then have more values than this.
_JOINED_FITS, _JOINED_VALUES = 64, 2**21


class Tasks(NamedTuple):
    """One task for each chunk of a grid. Their keys are (name, *index)."""

    name: str
    chunks: Chunks

    def at(self, index: Index) -> TaskRef:
        """The task whose chunk holds that of a grid with further axes."""
        return TaskRef((self.name, *index[: len(self.chunks)]))


def run(
    plan: Plan, data: dask.array.Array, given: Mapping[Any, Any], shrink: Shrink | None
) -> dict[Any, dask.array.Array]:
    """As `memory.run`, lazily. The outputs of `shrink` have the chunks of `data`."""
    job, builder = plan.job, GraphBuilder(plan, data, given, shrink)
    free = len(job.free)
    if holds_whole_groups(job, builder.chunks):
        tasks = builder.in_one_task(shrink)
    else:
        tasks = builder.fitted()
        if shrink:
            prepare = partial(shrink.prepare, plan.estimator)
            tasks = builder.each_region("shrink", prepare, shrink.compute, tasks, job.halo)
    if shrink:
        return {
            name: builder.array(name, tasks, builder.chunks, job.dtype).rechunk(data.chunks)
            for name in shrink.outputs
        }
    found, chunks = {}, data.chunks[:free]
    if math.prod(map(len, builder.chunks[:free])) > 2 * MANY_CHUNKS:
        # Each variable of a fit needs tasks for each of its chunks, which are tiny.
        tasks = builder.joined_fits(tasks)
        chunks = tasks.chunks
    for name, variable in plan.variables.items():
        rest = tuple((n,) for n in variable.shape)
        array = builder.array(name, tasks, tasks.chunks[:free] + rest, variable.kind)
        found[name] = array.rechunk(chunks + rest)
    return found


class GraphBuilder:
    """Builds the layers of one call. A batch is a chunk of the free axes.

    Calls that differ only in their `purpose` share the tasks of their fit.
    """

    def __init__(
        self, plan: Plan, data: dask.array.Array, given: Mapping[Any, Any], purpose: object
    ) -> None:
        self._plan, job = plan, plan.job
        self.job, self.chunks, self._stack = job, work_chunks(job, data), Layers()
        self._batches = self.chunks[: len(job.free)]
        # Teams that straddle the input's chunks would tie all of those together.
        is_crossed = are_crossed(chunk_shape(data), tuple(map(max, self.chunks)))
        self._straddles = bool(job.teams) and self.chunks != data.chunks and not is_crossed
        if holds_whole_groups(job, self.chunks):
            data = data.rechunk(self.chunks, method="tasks" if self._straddles else None)
        else:
            # A peer-to-peer rechunk cannot be repeated, so it would be held from pass to pass.
            data = data.rechunk(self.chunks, method="tasks")
            if job.transform.ndim == 1 < data.ndim:
                data = data.map_blocks(
                    _series_by_series, meta=np.empty((0,) * data.ndim, data.dtype)
                )
        self._given = {
            name: value.rechunk((*self._batches, *value.shape[len(job.free) :]))
            if dask.is_dask_collection(value)
            else np.asarray(value)
            for name, value in given.items()
        }
        self._threads = capacity.threads()
        work = repr((job, plan.passes, plan.estimator))
        self._fit_token = tokenize(data.name, work, job.method, self._given, self._threads)
        self._token = tokenize(self._fit_token, repr(purpose))
        self._reader = Reader(data, len(job.free), self._stack)
        self._surroundings = cache(self._find_surroundings)

    def array(self, item: Any, tasks: Tasks, chunks: Chunks, dtype: Any) -> dask.array.Array:
        """An array of the `item` that each task returns. Axes that `tasks` lack have one chunk."""
        name = f"{flat_name(item)}-{self._token}"

        def picks() -> Graph:
            each = _indices(chunks), _indices(tasks.chunks), itertools.product(*chunks)
            return {
                (name, *index): Task((name, *index), _pick, tasks.at(source), item, shape)
                for index, source, shape in zip(*each, strict=True)
            }

        meta = np.empty((0,) * len(chunks), dtype)
        return dask.array.Array(self._stack.topped_with(name, picks), name, chunks, meta=meta)

    def given(self) -> Tasks:
        """For each batch, what was known before the call."""
        free, values = len(self.job.free), self._given.values()
        for value in filter(dask.is_dask_collection, values):
            self._stack.include(value)

        def calls() -> Iterator[tuple[Any, ...]]:
            for batch, where in zip(
                _indices(self._batches), slices_from_chunks(self._batches), strict=True
            ):
                parts = (
                    value[(*where, ...)]
                    if isinstance(value, np.ndarray)
                    else TaskRef((value.name, *batch, *[0] * (value.ndim - free)))
                    for value in values
                )
                yield _gather, free, tuple(self._given), *parts

        return self._add(f"given-{self._fit_token}", self._batches, calls)

    def in_one_task(self, shrink: Shrink | None) -> Tasks:
        """Where each chunk holds whole groups, one task does all the passes on it."""
        given, name = self.given(), f"denoise-{self._token}"
        after = given.name if any(map(dask.is_dask_collection, self._given.values())) else None

        def tasks(name: str, chunks: dict[Index, Key]) -> Graph:
            graph = {}
            for index, chunk in chunks.items():
                key = name, *index
                known: Any = given.at(index) if self._given else {}
                graph[key] = Task(key, _run_whole, self._plan, TaskRef(chunk), known, shrink)
            return graph

        if self._straddles:
            team = f"team-{self._token}"
            steps = {(name, *index): [[(team, *index)]] for index in _indices(self.chunks)}
            self._reader.totals(self._token, after, partial(tasks, team), lambda: steps, 1)
        else:
            # With nothing between reading and writing, the input's own tasks serve, and dask culls.
            is_direct = shrink is not None and not after
            chunks = self._reader.original() if is_direct else self._reader.copy(self._token, after)
            self._stack.push(name, lambda: tasks(name, chunks()))
        return Tasks(name, self.chunks)

    def fitted(self) -> Tasks:
        """For each batch, its fit."""
        fits = self.given()
        for number, step in enumerate(self._plan.passes):
            fits = self._after_pass(tokenize(self._fit_token, number), step, fits)
        return fits

    def joined_fits(self, fits: Tasks) -> Tasks:
        """The same fits in fewer tasks, joined along the axis that has the most batches."""
        batches, shapes = self._batches, {k: v.shape for k, v in self._plan.variables.items()}
        axis = int(np.argmax(list(map(len, batches))))
        values = math.prod(map(max, batches)) * sum(map(math.prod, shapes.values()))
        step, sizes = min(max(_JOINED_VALUES // values, 1), _JOINED_FITS), batches[axis]
        runs = [range(len(sizes))[at : at + step] for at in range(0, len(sizes), step)]
        joined = tuple(sum(sizes[at] for at in run) for run in runs)
        chunks = (*batches[:axis], joined, *batches[axis + 1 :])

        def calls() -> Iterator[tuple[Any, ...]]:
            rest = (0,) * len(self.chunks)
            for index, shape in zip(_indices(chunks), itertools.product(*chunks), strict=True):
                own = ((*index[:axis], at, *index[axis + 1 :], *rest) for at in runs[index[axis]])
                free = (*shape[:axis], -1, *shape[axis + 1 :])
                yield _join_fits, shapes, free, axis, *map(fits.at, own)

        return self._add(f"fits-{self._token}", chunks, calls)

    def each_region(
        self,
        name: str,
        prepare: Callable[[Job, Fit], Any],
        work: Callable[[Region, Any], Any],
        fits: Tasks,
        halo: tuple[int, ...],
    ) -> Tasks:
        """The last pass: `prepare` once for each batch, then `work` on each chunk with its halo."""
        name, prepared = f"{name}-{self._token}", self._prepared(self._token, prepare, fits)
        chunks = self._reader.copy(self._token, prepared.name)
        self._stack.push(name, lambda: self._regions(name, work, prepared, halo, chunks()))
        return Tasks(name, self.chunks)

    def _after_pass(self, token: str, step: Pass, fits: Tasks) -> Tasks:
        """Each batch's summaries are added up in lanes, from whose totals the pass concludes."""
        name, prepared = f"summarise-{token}", self._prepared(token, step.prepare, fits)
        runs = lanes.cut(_indices(self.chunks[len(self._batches) :]), self._threads)
        lane, batches = f"summarise-{tokenize(token)}", _indices(self._batches)

        @cache
        def in_lanes() -> lanes.Lanes:
            return {
                (lane, *batch, at): [[(name, *batch, *index)] for index in run]
                for batch in batches
                for at, run in enumerate(runs)
            }

        def conclusions() -> Graph:
            graph: Graph = {}
            for batch in batches:
                total: Key = f"total-{token}", *batch
                key = f"fit-{token}", *batch
                graph |= summed(total, [(lane, *batch, at) for at in range(len(runs))])
                graph[key] = Task(key, step.conclude, self.job, TaskRef(total), fits.at(batch))
            return graph

        work = partial(memory.summary_of, step)
        regions = partial(self._regions, name, work, prepared, self.job.halo)
        self._reader.totals(token, prepared.name, regions, in_lanes, self._threads)
        self._stack.push(f"fit-{token}", conclusions)
        return Tasks(f"fit-{token}", self._batches)

    def _prepared(self, token: str, prepare: Callable[[Job, Fit], Any], fits: Tasks) -> Tasks:
        return self._add(
            f"prepare-{token}",
            self._batches,
            lambda: ((prepare, self.job, fits.at(batch)) for batch in _indices(self._batches)),
        )

    def _regions(
        self,
        name: str,
        work: Callable[[Region, Any], Any],
        prepared: Tasks,
        halo: tuple[int, ...],
        chunks: dict[Index, Key],
    ) -> Graph:
        job, free, ndim = self.job, len(self.job.free), self.job.transform.ndim
        pools = [Axis.of(sizes, False).spans for sizes in self.chunks[free:-ndim]]
        graph, places = {}, _indices(self.chunks[-ndim:])
        for series in _indices(self.chunks[:-ndim]):
            ready, pool = prepared.at(series), tuple(map(operator.getitem, pools, series[free:]))
            for place, (core, near) in zip(places, self._surroundings(halo), strict=True):
                key, inputs = (name, *series, *place), near.references(chunks, series)
                arguments = work, ready, job, near.axes, pool, core, halo, *inputs
                graph[key] = Task(key, _on_region, *arguments)
        return graph

    def _find_surroundings(self, halo: tuple[int, ...]) -> list[tuple[Box, Surroundings]]:
        """The core of each chunk of one series, and the chunks that its window lies in."""
        transform = self.job.transform
        axes = tuple(map(Axis.of, self.chunks[-transform.ndim :], transform.periodic))
        periods, cores = transform.periods(), itertools.product(*(axis.spans for axis in axes))
        return [(core, Surroundings.of(axes, around(core, halo, periods))) for core in cores]

    def _add(
        self, name: str, chunks: Chunks, calls: Callable[[], Iterator[tuple[Any, ...]]]
    ) -> Tasks:
        """`calls` gives a function and its arguments for each chunk, in C order."""

        def build() -> Graph:
            keys = ((name, *index) for index in _indices(chunks))
            return {key: Task(key, *call) for key, call in zip(keys, calls(), strict=True)}

        self._stack.push(name, build)
        return Tasks(name, chunks)


def _indices(chunks: Chunks) -> list[Index]:
    return list(itertools.product(*(range(len(sizes)) for sizes in chunks)))


def _gather(free: int, names: tuple[Any, ...], *values: Array) -> Fit:
    arrays = zip(names, map(np.asarray, values), strict=True)
    return Fit({name: value.reshape(-1, *value.shape[free:]) for name, value in arrays})


def _join_fits(shapes: Mapping[Any, Index], free: Index, axis: int, *fits: Fit) -> memory.Arrays:
    return {
        name: np.concatenate([fit[name].reshape(*free, *shape) for fit in fits], axis)
        for name, shape in shapes.items()
    }


def _pick(values: Mapping[Any, Array], item: Any, shape: tuple[int, ...]) -> Array:
    return values[item].reshape(shape)


def _series_by_series(chunk: Array) -> Array:
    """In the order that regions need, or else each of them would copy its whole window."""
    rows = Source.of(chunk, [False]).select(whole(chunk.shape[:-1]), whole(chunk.shape[-1:]))
    return rows.arrays[0,].reshape(chunk.shape)


def _run_whole(plan: Plan, chunk: Array, given: Fit, shrink: Shrink | None) -> memory.Arrays:
    free = chunk.shape[: len(plan.job.free)]
    shaped = {name: value.reshape((*free, *value.shape[1:])) for name, value in given.items()}
    return memory.run(plan, chunk, shaped, shrink, workers=1)


def _on_region(
    work: Callable[[Region, Any], Any],
    prepared: Any,
    job: Job,
    axes: tuple[Axis, ...],
    pool: Box,
    core: Box,
    halo: tuple[int, ...],
    *chunks: Array,
) -> Any:
    source = source_of(axes, chunks)
    region = Region.of(job, source, whole(source.batch), core, Workspace(job.dtype), halo, pool)
    return work(region, prepared)
