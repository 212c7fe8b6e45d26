"""Running the passes on arrays in memory, on as many threads as dask would use."""

import itertools
import math
import operator
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np

from ..._jit import Array
from ..._methods.base import TwoPassMethod
from ..._wavelets.boxes import Box, Workspace, partition, shape_of, shifted, size_of, slices, whole
from ..job import BATCH_SAMPLES, FEW_GROUPS, Fit, Job, Map
from ..passes.fitting import Pass, passes, variables
from ..passes.levels import LevelPass
from ..passes.shrinking import Shrink
from ..passes.surveying import CensusPass, SurveyPass
from ..regions import Region, cut
from ..source import Axis, Source, is_interleaved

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


def run(job: Job, data: Array, given: Fit, shrink: Shrink | None, workers: int) -> Fit:
    """The outputs of `shrink` and the status, or without one the fit. `data` holds whole groups.

    `given` and the fit have the data's free axes in place of one group axis.
    """
    free = data.shape[: len(job.free)]
    kept = {name: kind for name, kind in variables(job).items() if name == "status" or not shrink}
    fit = {name: np.zeros((*free, *shape), kind) for name, (shape, kind) in kept.items()}
    outputs = {name: np.empty(data.shape, job.dtype) for name in (shrink.outputs if shrink else ())}
    results = fit | outputs
    if data.size == 0:
        return results
    batches, source = _batches(job, data, workers), Source.of(data, job.transform.periodic)
    work = partial(_run_batch, source, given, shrink, results, Workspace(job.dtype))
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


def by_group(values: Fit, batch: Box) -> Fit:
    """Part of a fit that has free axes, with one group axis in their place."""
    parts = {name: value[(*slices(batch), ...)] for name, value in values.items()}
    return {
        name: part.reshape(size_of(batch), *part.shape[len(batch) :])
        for name, part in parts.items()
    }


def _batches(job: Job, data: Array, workers: int) -> list[Box]:
    """Boxes on the free axes. Along the axes of teams, each spans one team."""
    others = len(job.free) - len(job.teams)
    lengths = data.shape[others : len(job.free)]
    # A chunk may hold just one of the runs along such an axis.
    runs = (own if sum(own) == n else [n] for own, n in zip(job.teams, lengths, strict=True))
    teams = list(itertools.product(*(Axis.of(own, False).spans for own in runs)))
    boxes = partition(data.shape[:others], _groups_per_batch(job, data, workers) // job.team_size)
    return [box + team for box in boxes for team in teams]


def _groups_per_batch(job: Job, data: Array, workers: int) -> int:
    groups = max(BATCH_SAMPLES // job.group_samples, 1)
    is_tallied = isinstance(job.method, TwoPassMethod)
    if job.teams:
        groups = job.groups_at_once
    elif not job.is_exact and job.group_samples <= _REGION_SAMPLES[0]:
        # A fit's many small steps hold the GIL, so batches are large, but even among the workers.
        total, most = data.size // job.group_samples, _REGION_SAMPLES[1] // job.group_samples
        rounds = math.ceil(
            total / workers / min(most, FEW_GROUPS if is_tallied else _MOST_SUMMARIES)
        )
        groups = math.ceil(total / workers / rounds)
    if job.transform.ndim == 1 and not job.pooled and is_interleaved(data):
        groups = max(groups, FEW_GROUPS)  # This many use whole cache lines.
    return groups


def _run_batch(
    source: Source,
    given: Fit,
    shrink: Shrink | None,
    results: Fit,
    workspace: Workspace,
    job: Job,
    spread: Map,
    workers: int,
    free: Box,
) -> None:
    """The noise is fitted for the whole batch, and the rest for as many groups as have tables."""
    make = partial(_Batch, job, source, workspace, spread, workers)
    steps, whole_batch = passes(job, given), make(free)
    early: list[Pass] = [s for s in steps if isinstance(s, CensusPass | SurveyPass | LevelPass)]
    fit, done = whole_batch.fitted(early, by_group(given, free)), 0
    for part in _parts(job, free):
        batch, own = whole_batch if part == free else make(part), slice(done, done + size_of(part))
        found = batch.fitted(steps[len(early) :], {name: each[own] for name, each in fit.items()})
        for name in found.keys() & results.keys():
            shape = (*shape_of(part), *found[name].shape[1:])
            results[name][(*slices(part), ...)] = found[name].reshape(shape)
        if shrink is not None:
            batch.write(shrink, found, results)
        done = own.stop


def _parts(job: Job, free: Box) -> list[Box]:
    if job.teams or not isinstance(job.method, TwoPassMethod):
        return [free]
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

    def fitted(self, steps: list[Pass], fit: Fit) -> Fit:
        def summarise(step: Pass, prepared: Any, place: tuple[Box, Box]) -> Any:
            return summary_of(step, self._region(place), prepared)

        for step in steps:
            work = partial(summarise, step, step.prepare(self._job, fit))
            fit = step.conclude(
                self._job, reduce(operator.add, self._spread(work, self._places)), fit
            )
        return fit

    def write(self, shrink: Shrink, fit: Fit, results: Fit) -> None:
        job, region = self._job, self._region
        prepared = shrink.prepare(job, fit)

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
