"""From the coefficients of each level back to samples."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task

from ..._jit import Array
from ..._wavelets.boxes import Box, Workspace, hull, shape_of, shifted, size_of, slices, whole
from ..._wavelets.transform import Transform, synthesis
from ..blocks import origin_of
from ..job import Job
from ..regions import cut
from ..runners.chunking import Chunks, Surroundings, source_of
from ..source import Axis, Source
from .nodes import Node, lags, nodes_of


def reconstruct(job: Job, levels: Sequence[Any], chunks: Sequence[int]) -> Any:
    """Rebuild the samples from an array for each node.

    If any of the arrays is lazy, so is the result, and `chunks` gives the sizes of its chunks.
    """
    transform = job.transform
    if not any(isinstance(level, dask.array.Array) for level in levels):
        sources = [Source.of(level, [True] * transform.ndim) for level in levels]
        return _samples(job, sources, whole(transform.shape))
    first = next(level for level in levels if isinstance(level, dask.array.Array))
    batch: Chunks = first.chunks[: -transform.ndim - 1]
    levels = [dask.array.asarray(a).rechunk(dict(enumerate((*batch, -1)))) for a in levels]
    own = dask.array.core.normalize_chunks(tuple(chunks), transform.shape)
    name = f"reconstruct-{tokenize(repr(job), own, *levels)}"
    keys = [{key[1:]: key for key in flatten(level.__dask_keys__())} for level in levels]
    axes = [[Axis.of(sizes, True) for sizes in level.chunks[-transform.ndim :]] for level in levels]
    every_node = nodes_of(transform)
    graph: dict[Any, Task] = {}
    for cores in itertools.product(*(enumerate(Axis.of(sizes, True).spans) for sizes in own)):
        place, core = zip(*cores, strict=True)
        near = [
            Surroundings.of(
                held, tuple(map(hull, zip(*_windows(transform, node, core), strict=True)))
            )
            for node, held in zip(every_node, axes, strict=True)
        ]
        counts = tuple((each.axes, len(each.indices)) for each in near)
        for index in itertools.product(*(range(len(sizes)) for sizes in batch)):
            parts = (
                ref
                for each, held in zip(near, keys, strict=True)
                for ref in each.references(held, (*index, 0))
            )
            graph[name, *index, *place] = Task(
                (name, *index, *place), _samples_of_chunks, job, counts, core, *parts
            )
    layers = HighLevelGraph.from_collections(name, graph, levels)
    return dask.array.Array(
        layers, name, (*batch, *own), meta=np.empty((0,) * (first.ndim - 1), job.dtype)
    )


def _windows(transform: Transform, node: Node, core: Box) -> list[Box]:
    """For each band, where in the node's arrays the coefficients that `core` needs lie."""
    support = shifted(transform.supports(core)[node.level], [-span.start for span in node.box])
    return [shifted(support, lags(transform, band)) for band in node.bands]


def _samples_of_chunks(
    job: Job, counts: Sequence[tuple[tuple[Axis, ...], int]], core: Box, *chunks: Array
) -> Array:
    remaining = iter(chunks)
    return _samples(
        job, [source_of(axes, list(itertools.islice(remaining, n))) for axes, n in counts], core
    )


def _samples(job: Job, sources: list[Source], core: Box) -> Array:
    """Rebuild the samples in `core`, block by block, from a source for each node."""
    transform, workspace = job.transform, Workspace(job.dtype)
    batch, every_node = sources[0].batch[:-1], nodes_of(transform)
    rows = range(math.prod(batch))
    result = np.empty((len(rows), *shape_of(core)), job.dtype)
    bands = [
        source.select((*whole(batch), range(i, i + 1)), window)
        for source, node in zip(sources, every_node, strict=True)
        for i, window in enumerate(_windows(transform, node, core))
    ]
    for part in cut(job, core):
        origin = [-at for at in origin_of(transform.strides(transform.levels), part)]
        program = synthesis(transform, shifted(part, origin), approximation=True)
        windows = [window for node in every_node for window in _windows(transform, node, part)]
        step = max(2**18 // program.inputs.size, 1)
        for some in (rows[at : at + step] for at in range(0, len(rows), step)):
            packed = workspace.array("coefficients", len(some), program.inputs.size)
            for index, (band, window) in enumerate(zip(bands, windows, strict=True)):
                room = workspace.array("window", len(some), size_of(window))
                program.inputs.shaped(packed, index)[...] = band.read(some, window, room)
            place = slices((some, *shifted(part, [-span.start for span in core])))
            result[place] = program(packed, workspace, "samples").reshape(-1, *shape_of(part))
    return result.reshape(*batch, *shape_of(core))
