"""Estimating a job's memory from its plan, and refusing at once a job that cannot fit.

The estimates lean low, so that what is refused would have failed.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import dask.array
import numpy as np

from ..._threads import default_workers
from ..._wavelets.boxes import size_of, whole
from ..._wavelets.neighbours import surroundings
from ..job import Job
from ..passes.shrinking import Shrink
from ..plan import Plan
from ..regions import cut
from . import capacity
from .chunking import batches_in_a_chunk, summary_bytes, work_chunks
from .lanes import MOST_READS
from .nodes import check_dask_kind

# Asking what the machine has would slow down small calls, and any machine has this much.
_SURELY_FITS = 2**26
# Besides its coefficients, a block's transform keeps about this many arrays of its window's size.
_WINDOWS = 3


class _Need(NamedTuple):
    """Bytes that are needed for one cause, and what would lessen them."""

    size: float
    cure: str


def check_memory(plan: Plan, data: Any, shrink: Shrink | None) -> None:
    """Raise a MemoryError that names the cure, if the job needs more memory than there is."""
    check_dask_kind(data)
    if isinstance(data, dask.array.Array) and data.size:
        _check_lazy(plan.job, data, shrink)
    else:
        workers_that_fit(plan, data, shrink, 1)


def workers_that_fit(plan: Plan, data: Any, shrink: Shrink | None, wanted: int) -> int:
    """For data in memory: how many of the `wanted` threads there is room for, if at least one."""
    if not data.size:
        return 1
    job = plan.job
    fit = sum(math.prod(v.shape) * np.dtype(v.kind).itemsize for v in plan.variables.values())
    size = len(shrink.outputs) * data.size * job.dtype.itemsize if shrink else 0
    result = _Need(
        size or fit * math.prod(job.free),
        "to hold its result; call chunk() on the data, and write the result with to_zarr",
    )
    block = _block_bytes(job, job.transform.shape, shrink)
    if result.size + wanted * block < _SURELY_FITS:
        return wanted
    room = capacity.of_process()
    _refuse_beyond(room, "this process", job, job.transform.shape, shrink, 1, [result])
    return min(wanted, int((room - result.size) // block))


def _check_lazy(job: Job, data: dask.array.Array, shrink: Shrink | None) -> None:
    chunks, free = work_chunks(job, data), len(job.free)
    region = tuple(map(max, chunks))
    core, samples = region[-job.transform.ndim :], math.prod(region)
    per_sample = data.dtype.itemsize + (len(shrink.outputs) * job.dtype.itemsize if shrink else 0)
    task = samples * per_sample
    # A chunk that is split between regions is held until all that it is joined with are read,
    # and likewise the results.
    hull = tuple(map(max, region, data.chunksize))
    joined = math.prod(hull) * per_sample * (hull != region)
    if not job.is_exact:
        task += math.prod(region[:free]) * summary_bytes(job)
        if batches_in_a_chunk(data, chunks, free) > MOST_READS and hull != data.chunksize:
            joined += math.prod(hull[:free]) * summary_bytes(job)
    threads = default_workers()
    if joined + threads * (task + _block_bytes(job, core, shrink)) < _SURELY_FITS:
        return
    room, owner = capacity.of_process(), "this process"
    if cluster := capacity.of_cluster():
        # Workers spill to disk what no running task needs.
        (room, threads), owner, joined = cluster, "a worker", 0
    threads = min(threads, math.prod(map(len, chunks)))
    fewer = ", or fewer threads" * (threads > 1)
    needs = [
        _Need(threads * task, f"for its chunks; use smaller ones{fewer}"),
        _Need(
            joined,
            "to join chunks that are short along the denoised dimensions and wide along the "
            "others; write the result with waveshrink.to_zarr, which rechunks on disk, or open the "
            "data with smaller chunks along the others",
        ),
    ]
    _refuse_beyond(room, owner, job, core, shrink, threads, needs)


def _refuse_beyond(
    room: float,
    owner: str,
    job: Job,
    core: tuple[int, ...],
    shrink: Shrink | None,
    threads: int,
    needs: list[_Need],
) -> None:
    """Each of the `threads` needs a block's room, besides the `needs`."""
    block, others = _block_bytes(job, core, shrink), sum(need.size for need in needs)
    if others + threads * block <= room:
        return
    cure = max(needs).cure
    if threads * block > max(needs).size:
        cures = list(_lighter_options(job, core, shrink, (room - others) / threads))
        if threads > 1 and others + block <= room:
            cures.append("fewer threads (dask's num_workers, or threads_per_worker)")
        cure = "for its wavelet transform; use " + " or ".join(
            cures or ["fewer levels, a shorter wavelet or fewer dimensions"]
        )
    raise MemoryError(
        f"this job needs about {(others + threads * block) / 1e9:.2f} GB of memory, and {owner} "
        f"has {room / 1e9:.2f} GB. Most of that is {cure}"
    )


def _lighter_options(
    job: Job, core: tuple[int, ...], shrink: Shrink | None, room: float
) -> Iterator[str]:
    """The options with which a block would fit in `room`."""

    def fits(**changes: Any) -> bool:
        lighter = tuple(replace(transform, **changes) for transform in job.transforms)
        return _block_bytes(replace(job, transforms=lighter), core, shrink) <= room

    for levels in range(job.transform.levels - 1, 0, -1):
        if fits(axis_levels=tuple(min(levels, own) for own in job.transform.axis_levels)):
            yield f"levels={levels}"
            break
    if not job.transform.decimated and fits(decimated=True):
        yield "transform='decimated'"


def _block_bytes(job: Job, core: tuple[int, ...], shrink: Shrink | None) -> int:
    """The room in which one thread works on the largest block of a region of this shape."""
    block, most = cut(job, whole(core))[0], 0
    for transform in job.analysed:
        boxes = transform.needed(block) if shrink else transform.owned(block)
        # Variances, or the energies around the coefficients, each take as much room again.
        copies = 1 + bool(shrink and shrink.coverage) + bool(job.around)
        values = copies * sum(map(size_of, boxes))
        if job.around:
            boxes = surroundings(transform, job.around, boxes)
            values += sum(map(size_of, boxes))
        most = max(most, values + _WINDOWS * size_of(transform.approximations(boxes)[0]))
    return most * job.dtype.itemsize
