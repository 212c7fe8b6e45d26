"""The chunks in which lazy work is done, and how a task finds the chunks around its own."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import dask.array
from dask.task_spec import TaskRef

from ..._jit import Array
from ..._wavelets.boxes import Box
from ..job import Job
from ..source import Axis, Source, plain

Chunks = tuple[tuple[int, ...], ...]

# Joining small chunks may make them this large, or as large as they were; then the batch is split.
_JOINED_SAMPLES = 2**22
# Beyond this many chunks more tasks only burden the scheduler, so small ones are joined as well.
MANY_CHUNKS, _SMALL_CHUNK_SAMPLES = 1024, 2**21


def work_chunks(job: Job, array: dask.array.Array) -> Chunks:
    """Chunks at least as long as the halo, so that each needs only its next neighbours.

    A group that is fitted exactly is short, and is put in one chunk. So is a team.
    """
    free, batch = len(job.free), len(job.free) + len(job.pooled)
    rest: list[tuple[int, ...]]
    if job.is_exact:
        rest = [(length,) for length in array.shape[free:]]
    else:
        growth = min(
            array.npartitions / MANY_CHUNKS, _SMALL_CHUNK_SAMPLES / math.prod(array.chunksize)
        )
        times = int(growth ** (1 / job.transform.ndim))
        rest = [
            _joined(
                sizes,
                1 if axis < batch else max(job.halo[axis - batch], max(sizes) * (times - 1) + 1),
            )
            for axis, sizes in enumerate(array.chunks)
        ][free:]
    room = max(_JOINED_SAMPLES, math.prod(array.chunksize)) // math.prod(map(max, rest))
    if job.teams and job.transform.ndim == 1 and not job.is_exact:
        # Whole teams make a chunk wider, so it is made shorter.
        step = max(int(max(rest[-1]) * room // job.team_size), 8 * job.halo[0])
        rest[-1] = _joined(_split(rest[-1], step), job.halo[0])
    split, room = list(reversed(job.teams)), room // job.team_size
    for sizes in reversed(array.chunks[: free - len(job.teams)]):
        split.append(_split(sizes, max(int(room), 1)))
        room //= max(split[-1])
    return (*reversed(split), *rest)


def holds_whole_groups(job: Job, chunks: Chunks) -> bool:
    return all(len(sizes) == 1 for sizes in chunks[len(job.free) :])


def _split(sizes: Sequence[int], most: int) -> tuple[int, ...]:
    return tuple(min(most, size - at) for size in sizes for at in range(0, size, most))


def _joined(sizes: Sequence[int], least: int) -> tuple[int, ...]:
    joined = [0]
    for size in sizes:
        if joined[-1] >= least and size:
            joined.append(0)
        joined[-1] += size
    if len(joined) > 1 and joined[-1] < least:
        joined[-2:] = [sum(joined[-2:])]
    return tuple(joined)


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
