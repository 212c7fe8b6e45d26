"""Running the passes on arrays in memory, on as many threads as dask would use."""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np

from ..._jit import Array
from ..._wavelets.boxes import Box, Workspace, partition, shape_of, shifted, size_of, slices, whole
from ..estimators import Estimator
from ..fit import Fit
from ..job import BATCH_SAMPLES, FEW_GROUPS, Job, Map
from ..passes.shrinking import Shrink
from ..plan import Pass, Plan
from ..regions import Region, cut
from ..source import Axis, Source, is_interleaved

Arrays = Mapping[Any, Array]

_REGION_SAMPLES = (2**17, 2**21)
_MOST_SUMMARIES = 32
# A two-pass method has a table of some 10 kB for each group, wavelet and band.
_MOST_TABLES = 4096

# Each is told how many samples a pass in this process has summarised, region by region.
WATCHERS: list[Callable[[int], None]] = []


@contextmanager
def thread_map(workers: int) -> Iterator[Map]:
    if workers == 1:
        yield map
        return
    pool = ThreadPoolExecutor(workers)
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


def run(plan: Plan, data: Array, given: Arrays, shrink: Shrink | None, workers: int) -> Arrays:
    """The outputs of `shrink` and the status, or without one the fit. `data` holds whole groups.

    `given` and the fit have the data's free axes in place of one group axis.
    """
    job, free = plan.job, data.shape[: len(plan.job.free)]
    kept = {"status": plan.variables["status"]} if shrink else plan.variables
    fit = {name: np.zeros((*free, *form.shape), form.kind) for name, form in kept.items()}
    outputs = {name: np.empty(data.shape, job.dtype) for name in (shrink.outputs if shrink else ())}
    results = fit | outputs
    if data.size == 0:
        return results
    batches, source = _batches(plan, data, workers), Source.of(data, job.transform.periodic)
    work = partial(_run_batch, plan, source, given, shrink, results, Workspace(job.dtype))
    with thread_map(workers if data.size > _REGION_SAMPLES[0] or len(batches) > 1 else 1) as spread:
        if job.teams and job.team_size > job.groups_at_once:
            list(map(partial(work, replace(job, spread=spread), map, 1), batches))
        elif len(batches) >= 4 * workers or job.group_samples <= _REGION_SAMPLES[0]:
            list(spread(partial(work, job, map, 1), batches))
        else:
            list(map(partial(work, job, spread, workers), batches))
    return results


def summary_of(step: Pass, region: Region, prepared: Any) -> Any:
    summary = step.summarise(region, prepared)
    for watcher in list(WATCHERS):
        watcher(region.source.batch[0] * size_of(region.core))
    return summary


def by_group(values: Arrays, batch: Box) -> Fit:
    """Part of a fit that has free axes, with one group axis in their place."""
    parts = Fit(values).mapped(lambda value: value[(*slices(batch), ...)])
    return parts.mapped(lambda part: part.reshape(size_of(batch), *part.shape[len(batch) :]))


def _batches(plan: Plan, data: Array, workers: int) -> list[Box]:
    """Boxes on the free axes. Along the axes of teams, each spans one team."""
    job = plan.job
    others = len(job.free) - len(job.teams)
    lengths = data.shape[others : len(job.free)]
    # A chunk may hold just one of the runs along such an axis.
    runs = (own if sum(own) == n else [n] for own, n in zip(job.teams, lengths, strict=True))
    teams = list(itertools.product(*(Axis.of(own, False).spans for own in runs)))
    boxes = partition(data.shape[:others], _groups_per_batch(plan, data, workers) // job.team_size)
    return [box + team for box in boxes for team in teams]


def _groups_per_batch(plan: Plan, data: Array, workers: int) -> int:
    job, has_tables = plan.job, plan.tables_after is not None
    groups = max(BATCH_SAMPLES // job.group_samples, 1)
    if job.teams:
        groups = job.groups_at_once
    elif not job.is_exact and job.group_samples <= _REGION_SAMPLES[0]:
        # A fit's many small steps hold the GIL, so batches are large, but even among the workers.
        total, most = data.size // job.group_samples, _REGION_SAMPLES[1] // job.group_samples
        rounds = math.ceil(
            total / workers / min(most, FEW_GROUPS if has_tables else _MOST_SUMMARIES)
        )
        groups = math.ceil(total / workers / rounds)
    if job.transform.ndim == 1 and not job.pooled and is_interleaved(data):
        groups = max(groups, FEW_GROUPS)  # This many use whole cache lines.
    return groups


def _run_batch(
    plan: Plan,
    source: Source,
    given: Arrays,
    shrink: Shrink | None,
    results: Arrays,
    workspace: Workspace,
    job: Job,
    spread: Map,
    workers: int,
    free: Box,
) -> None:
    """The noise is fitted for the whole batch, and the rest for as many groups as have tables."""
    make = partial(_Batch, job, source, workspace, spread, workers)
    whole_batch, early = make(free), plan.passes[: plan.tables_after or 0]
    fit, done = whole_batch.fitted(early, by_group(given, free)), 0
    for part in [free] if plan.tables_after is None else _parts(job, free):
        batch = whole_batch if part == free else make(part)
        finished = batch.fitted(
            plan.passes[len(early) :], fit.of_groups(done, done + size_of(part))
        )
        for name in finished.keys() & results.keys():
            shape = (*shape_of(part), *finished[name].shape[1:])
            results[name][(*slices(part), ...)] = finished[name].reshape(shape)
        if shrink is not None:
            batch.write(shrink, shrink.prepare(plan.estimator, job, finished), results)
        done += size_of(part)


def _parts(job: Job, free: Box) -> list[Box]:
    most = max(_MOST_TABLES // (len(job.transforms) * len(job.transform.bands)), FEW_GROUPS)
    return [
        shifted(part, [span.start for span in free]) for part in partition(shape_of(free), most)
    ]


class _Batch:
    """Some whole groups, and the regions into which they are cut."""

    def __init__(
        self, job: Job, source: Source, workspace: Workspace, spread: Map, workers: int, free: Box
    ) -> None:
        self._job, self._spread, self._places = job, spread, _places(job, free, workers)

        # A lone region is made once for all the passes, as that may take a copy.
        @lru_cache(maxsize=int(len(self._places) == 1))
        def region(place: tuple[Box, Box]) -> Region:
            return Region.of(job, source, *place, workspace, job.halo)

        self._region = region

    def fitted(self, steps: Iterable[Pass], fit: Fit) -> Fit:
        def summarise(step: Pass, prepared: Any, place: tuple[Box, Box]) -> Any:
            return summary_of(step, self._region(place), prepared)

        for step in steps:
            work = partial(summarise, step, step.prepare(self._job, fit))
            fit = step.conclude(
                self._job, reduce(operator.add, self._spread(work, self._places)), fit
            )
        return fit

    def write(self, shrink: Shrink, prepared: Estimator, results: Arrays) -> None:
        job, region = self._job, self._region

        def write(place: tuple[Box, Box]) -> None:
            batch, core = place
            if job.teams:
                for name, values in shrink.compute(region(place), prepared).items():
                    results[name][slices(batch + core)] = values.reshape(shape_of(batch + core))
                return
            # Without teams a batch is one run in C order, so these are views.
            rows = (
                results[name][(*slices(batch), ...)].reshape(-1, *job.transform.shape)
                for name in shrink.outputs
            )
            shrink.write(
                region(place), prepared, [part[(slice(None), *slices(core))] for part in rows]
            )

        list(self._spread(write, self._places))


def _places(job: Job, free: Box, workers: int) -> list[tuple[Box, Box]]:
    """Each region's batch and core: few, as each has a summary, but as many for each worker."""
    shape = job.transform.shape
    total = size_of(free) * job.group_samples
    rounds = math.ceil(total / workers / _REGION_SAMPLES[1])
    size = max(math.ceil(total / workers / rounds), _REGION_SAMPLES[0])
    if total <= size or job.is_exact:
        return [((*free, *whole(job.pooled)), whole(shape))]
    pools = (
        partition(job.pooled, size // math.prod(shape))
        if size_of(free) == 1
        else [whole(job.pooled)]
    )
    cores = cut(job, whole(shape), size // size_of(free) if len(shape) == 1 else 0)
    return [((*free, *pool), core) for pool in pools for core in cores]
