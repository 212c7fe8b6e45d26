"""The chunks in which lazy work is done, and how a task finds the chunks around its own."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import dask.array
import numpy as np
from dask.task_spec import TaskRef

from ..._jit import Array
from ..._wavelets.boxes import Box
from ..job import Job
from ..source import Axis, Source, plain

Chunks = tuple[tuple[int, ...], ...]

# Joining small chunks may make them this large, or as large as they were; then the batch is split.
JOINED_SAMPLES = 2**22
# Beyond this many chunks more tasks only burden the scheduler, so small ones are joined as well.
MANY_CHUNKS, _SMALL_CHUNK_SAMPLES = 1024, 2**21
# The summary and the tables of one band of a long series, and the most for a whole batch.
_BYTES_PER_BAND, _BATCH_BYTES = 30_000, 2**27
# Two grids cross if a box that holds a chunk of both is this many times as large as either.
_CROSSED = 4
# Each batch reads its chunks for itself, which is too slow if they hold more batches than this.
_MOST_BATCHES = 8


def work_chunks(job: Job, array: dask.array.Array) -> Chunks:
    """What one task works on. A team lies in one chunk, as does a group that is fitted exactly."""
    free, batch = len(job.free), len(job.free) + len(job.pooled)
    others, size = free - len(job.teams), max(JOINED_SAMPLES, math.prod(chunk_shape(array)))
    if job.is_exact:
        rest: Chunks = tuple((length,) for length in array.shape[free:])
    else:
        cores = _cores(job, array, size)
        # Joined chunks may overshoot, which is no reason to split the batch.
        size *= 1 + (cores != array.chunks[batch:])
        pooled = [_joined(sizes, 1) for sizes in array.chunks[free:batch]]
        rest = (*_narrowed(pooled, size // job.team_size // _largest(cores)), *cores)
    groups = size // _largest(rest)
    if any(len(sizes) > 1 for sizes in rest):
        groups = min(groups, _BATCH_BYTES // summary_bytes(job))
    return (*_narrowed(array.chunks[:others], groups // job.team_size), *job.teams, *rest)


def chunk_shape(array: dask.array.Array) -> tuple[int, ...]:
    return tuple(map(int, array.chunksize))


def summary_bytes(job: Job) -> int:
    """About what a long group's summary and tables take."""
    return _BYTES_PER_BAND * sum(len(transform.bands) for transform in job.analysed)


def are_crossed(first: Sequence[int], second: Sequence[int]) -> bool:
    """Whether going from chunks of one shape to those of the other means holding many at once."""
    larger = max(math.prod(first), math.prod(second), JOINED_SAMPLES)
    return math.prod(map(max, first, second)) > _CROSSED * larger


def batches_in_a_chunk(array: dask.array.Array, chunks: Chunks, axes: int) -> int:
    pairs = zip(chunk_shape(array)[:axes], chunks, strict=False)
    return math.prod(math.ceil(length / max(sizes)) for length, sizes in pairs)


def better_chunks(job: Job, array: dask.array.Array) -> tuple[int, ...] | None:
    """The shape of chunk to store the array in first, if its own do not suit the job."""
    chunks, batch = work_chunks(job, array), array.ndim - job.transform.ndim
    is_too_wide = batches_in_a_chunk(array, chunks, batch) > _MOST_BATCHES
    if not are_crossed(chunk_shape(array), tuple(map(max, chunks))) and (
        holds_whole_groups(job, chunks) or not is_too_wide
    ):
        return None
    # Series stay whole if they can, as one read then serves all the passes.
    shape, room = list(job.transform.shape), JOINED_SAMPLES // job.team_size
    for axis in np.argsort(shape)[::-1]:
        longest = max(room * shape[axis] // math.prod(shape), 2 * job.series_halo[axis])
        shape[axis] = shape[axis] if job.is_exact else min(shape[axis], longest)
    room //= math.prod(shape)
    sides = [1] * (len(job.free) - len(job.teams)) + list(map(max, job.teams))
    sides += job.pooled if job.is_exact else [1] * len(job.pooled)
    room //= math.prod(sides[len(job.free) :])
    for length, side in zip(array.shape[batch - 1 :: -1], sides[::-1], strict=False):
        shape.insert(0, min(side * max(room, 1), length))
        room //= math.ceil(length / side)
    return tuple(shape)


def holds_whole_groups(job: Job, chunks: Chunks) -> bool:
    return all(len(sizes) == 1 for sizes in chunks[len(job.free) :])


def _cores(job: Job, array: dask.array.Array, size: int) -> Chunks:
    """Along the transform's axes: chunks that are not much shorter than the halo."""
    ndim, chunksize = job.transform.ndim, chunk_shape(array)
    growth = min(array.npartitions / MANY_CHUNKS, _SMALL_CHUNK_SAMPLES / math.prod(chunksize))
    times, chunks, least = int(growth ** (1 / ndim)), array.chunks[-ndim:], job.halo
    if ndim == 1:
        # A chunk of many series stays shorter than the halo, as all its results are held at once.
        others = chunksize[: len(job.free) - len(job.teams)] + chunksize[len(job.free) : -1]
        longest, reach = size // (math.prod(others) * job.team_size), job.series_halo[0]
        least = (min(max(longest, reach // 2), job.halo[0]),)
        if job.teams:  # Whole teams make a chunk wider, so it is made shorter.
            chunks = (_split(chunks[0], max(longest, 4 * reach)),)
    return tuple(
        _joined(sizes, max(length, max(sizes) * (times - 1) + 1))
        for sizes, length in zip(chunks, least, strict=True)
    )


def _largest(chunks: Chunks) -> int:
    return math.prod(map(max, chunks))


def _narrowed(chunks: Sequence[Sequence[int]], most: int) -> Chunks:
    """Split so that none has more than `most` elements, along the first axes first."""
    split: Chunks = ()
    for sizes in reversed(chunks):
        split = _split(sizes, max(most, 1)), *split
        most //= max(split[0])
    return split


def _split(sizes: Sequence[int], most: int) -> tuple[int, ...]:
    counts = ((size, math.ceil(size / most)) for size in sizes)
    return tuple((size + part) // count for size, count in counts for part in range(count))


def _joined(sizes: Sequence[int], least: int) -> tuple[int, ...]:
    """A short end stays apart, as it would make the largest chunk larger, unless all is short."""
    joined = [0]
    for size in sizes:
        if joined[-1] >= least and size:
            joined.append(0)
        joined[-1] += size
    return (sum(joined),) if len(joined) == 2 and joined[1] < least else tuple(joined)


class Surroundings(NamedTuple):
    """The chunks that cover a box of the extended signal."""

    axes: tuple[Axis, ...]
    indices: list[tuple[int, ...]]

    @classmethod
    def of(cls, axes: Sequence[Axis], box: Box) -> "Surroundings":
        held = [
            sorted({which for _, which, _ in axis.runs(span)})
            for axis, span in zip(axes, box, strict=True)
        ]
        kept = (
            axis.holding([axis.spans[i] for i in own]) for axis, own in zip(axes, held, strict=True)
        )
        return cls(tuple(kept), list(itertools.product(*held)))

    def references(
        self, keys: Mapping[tuple[int, ...], Any], batch: tuple[int, ...]
    ) -> list[TaskRef]:
        return [TaskRef(keys[batch + index]) for index in self.indices]


def source_of(axes: tuple[Axis, ...], chunks: Sequence[Array]) -> Source:
    """Inside a task, from the axes and the referenced chunks of some surroundings."""
    keys = itertools.product(*(range(len(axis.spans)) for axis in axes))
    return Source(axes, dict(zip(keys, map(plain, chunks), strict=True)))
