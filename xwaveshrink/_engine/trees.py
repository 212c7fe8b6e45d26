"""Whole arrays of coefficients, level by level, for `decompose` and `reconstruct`.

A level holds every coefficient that the samples need, so it extends past their ends, but never
beyond one period. Stationary bands are shifted to be centred on the sample of their index.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array
import numpy as np
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task

from .._jit import Array
from .._methods.base import BayesianRule
from .._noise.base import Findings
from .._wavelets.boxes import Box, Workspace, hull, shape_of, shifted, size_of, slices, whole
from .._wavelets.transform import Band, Transform, analysis, synthesis
from .blocks import Block, origin_of
from .estimators import Shrinker
from .fit import Fit
from .job import Job
from .plan import Plan
from .regions import Region, cut
from .runners import memory
from .runners.chunking import Chunks, Surroundings, source_of
from .runners.graph import GraphBuilder
from .runners.limits import check_memory
from .source import Axis, Source


class Node(NamedTuple):
    """A level's detail bands, or the approximation. Its arrays' axes are (*batch, band, *box)."""

    name: str
    bands: tuple[Band, ...]
    box: Box

    @property
    def level(self) -> int:
        return self.bands[0].level


def nodes_of(transform: Transform) -> list[Node]:
    """A node for each level, finest first, and then one for the approximation."""
    supports = transform.supports(whole(transform.shape))
    found: list[Node] = []
    groups = [
        tuple(bands) for _, bands in itertools.groupby(transform.bands, lambda band: band.level)
    ]
    for bands in (*groups, (transform.approximation,)):
        level, spans = bands[0].level, []
        boxes = [shifted(supports[level], lags(transform, band)) for band in bands]
        for axis, span in enumerate(map(hull, zip(*boxes, strict=True))):
            period = transform.periods(level)[axis]
            spare = period - math.ceil(transform.shape[axis] / transform.strides(level)[axis])
            spans.append(span if len(span) < period else range(-(spare // 2), period - spare // 2))
        name = "approximation" if len(found) == transform.levels else f"level_{level}"
        found.append(Node(name, bands, tuple(spans)))
    return found


def centres(transform: Transform, node: Node, axis: int) -> tuple[float, int]:
    """The sample on which a node's first coefficient is centred, and the step to the next."""
    stride = transform.strides(node.level)[axis]
    offsets = {
        band.kinds[axis]: transform.profiles(band)[axis].centre - lags(transform, band)[axis]
        for band in node.bands
    }
    return float(node.box[axis].start * stride + np.mean(list(offsets.values()))), stride


def lags(transform: Transform, band: Band) -> tuple[int, ...]:
    """By how many coefficients a band is shifted in its node, along each axis."""
    return (0,) * transform.ndim if transform.decimated else transform.lags(band)


def decompose(plan: Plan, data: Any, fit: Mapping[Any, Any]) -> dict[tuple[str, str], Any]:
    """Arrays by node and name. A `fit`, if not empty, adds what its rule makes of each band."""
    job, is_cleaned = plan.job, bool(fit) and plan.job.noise.subtracts
    step = _Decompose(tuple(nodes_of(job.transform)), _outputs(job, bool(fit)), is_cleaned)
    check_memory(plan, data, None)
    pairs = zip(job.halo, job.transform.axis_levels, strict=True)
    # The outermost coefficients lie about a halo past the ends, and read a halo further.
    halo = tuple(2 * reach + 2**levels for reach, levels in pairs)
    batch = data.shape[: -job.transform.ndim]
    if not isinstance(data, dask.array.Array):
        source, core = Source.of(data, job.transform.periodic), whole(job.transform.shape)
        region = Region.of(job, source, whole(batch), core, Workspace(job.dtype), halo)
        groups = memory.by_group(dask.compute(dict(fit))[0], whole(job.free))
        found = step.compute(region, step.prepare(job, groups))
        return {
            key: found["-".join(key)].reshape(*batch, *found["-".join(key)].shape[1:])
            for key in step.keys
        }
    builder = GraphBuilder(plan, data, fit, step)
    blocks = builder.each_region("decompose", step.prepare, step.compute, builder.given(), halo)
    axes = list(map(Axis.of, builder.chunks[len(batch) :], job.transform.periodic))
    arrays = {}
    for node in step.nodes:
        own = [
            tuple(len(_share(job.transform, node, i, span)) for span in axis.spans)
            for i, axis in enumerate(axes)
        ]
        chunks = (*builder.chunks[: len(batch)], (len(node.bands),), *own)
        # Zarr takes only even chunks.
        even = (*data.chunksize[: len(batch)], -1, *map(max, own))
        for key in (key for key in step.keys if key[0] == node.name):
            arrays[key] = builder.array("-".join(key), blocks, chunks, job.dtype).rechunk(even)
    return arrays


def _outputs(job: Job, fitted: bool) -> tuple[str, ...]:
    return (
        "coefficients",
        *("shrunk",) * fitted,
        *("probability",) * (fitted and job.method.bayesian),
    )


def _share(transform: Transform, node: Node, axis: int, span: range) -> range:
    """The part of a node's box that falls to the samples in `span`; the ends take the overhang."""
    held, stride = node.box[axis], transform.strides(node.level)[axis]
    cuts = (-(-at // stride) for at in (span.start, span.stop))
    start, stop = (min(max(at, held.start), held.stop) for at in cuts)
    return range(
        start if span.start else held.start,
        held.stop if span.stop == transform.shape[axis] else stop,
    )


@dataclass(frozen=True)
class _Decompose:
    nodes: tuple[Node, ...]
    outputs: tuple[str, ...]
    is_cleaned: bool  # whether the approximation may lose a component of the noise

    @property
    def keys(self) -> list[tuple[str, str]]:
        details = itertools.product((node.name for node in self.nodes[:-1]), self.outputs)
        return [*details, *((self.nodes[-1].name, n) for n in self.outputs[: 1 + self.is_cleaned])]

    def prepare(self, job: Job, fit: Fit) -> tuple[Shrinker | None, Findings | None]:
        if not fit:
            return None, None
        return Shrinker.all_of(job, fit, "probability" in self.outputs)[0], job.findings(fit)

    def compute(
        self, region: Region, prepared: tuple[Shrinker | None, Findings | None]
    ) -> dict[str, Array]:
        shrinker, findings = prepared
        transform, rows = region.job.transform, region.source.batch[0]

        def shares(core: Box) -> dict[str, Box]:
            return {
                n.name: tuple(_share(transform, n, i, span) for i, span in enumerate(core))
                for n in self.nodes
            }

        held, count = shares(region.core), {node.name: len(node.bands) for node in self.nodes}
        results: dict[str, Any] = {
            f"{node}-{name}": np.empty((rows, count[node], *shape_of(held[node])), region.job.dtype)
            for node, name in self.keys
        }
        bands = [(node, i, band) for node in self.nodes for i, band in enumerate(node.bands)]
        for block in region.blocks(findings):
            own = shares(shifted(block.core, block.origin))
            boxes = tuple(
                _raw(transform, own[node.name], band, block.origin) for node, _, band in bands
            )
            for name, parts in self._bands(block, boxes, shrinker).items():
                for (node, index, _), part in zip(bands, parts, strict=False):
                    within = shifted(own[node.name], [-span.start for span in held[node.name]])
                    results[f"{node.name}-{name}"][block.place[0], index, *slices(within)] = part
        return results

    def _bands(
        self, block: Block, boxes: tuple[Box, ...], shrinker: Shrinker | None
    ) -> dict[str, list[Array]]:
        transform = block.region.job.transform
        program = analysis(transform, boxes)

        def unshrunk(of: Block, name: str) -> list[Array]:
            window = of.window(transform, program.inputs.boxes[0])
            values = program(window.values, block.workspace, name)
            return [program.outputs.shaped(values, i) for i in range(len(boxes))]

        found = {"coefficients": unshrunk(block.raw(), "raw")}
        if shrinker is None:
            return found
        read = block.coefficients(transform, boxes[:-1], shrinker.sigma)
        details, bands = read.details, range(len(boxes) - 1)
        if isinstance(shrinker.rule, BayesianRule) and "probability" in self.outputs:
            probability = shrinker.rule.probability(details)
            found["probability"] = [details.layout.shaped(probability, i) for i in bands]
        before = [details.layout.shaped(details.values, i).copy() for i in bands]
        shrinker.rule.remove(details)
        found["shrunk"] = [before[i] - details.layout.shaped(details.values, i) for i in bands]
        if read.noise_factors is not None:
            for i in bands:
                found["shrunk"][i] *= details.layout.shaped(read.noise_factors, i)
        if self.is_cleaned:
            found["shrunk"].append(unshrunk(block, "cleaned")[-1])
        return found


def _raw(transform: Transform, box: Box, band: Band, origin: Sequence[int]) -> Box:
    """A node's box in the transform's own indices, counted from the sample `origin`."""
    axes = zip(lags(transform, band), origin, transform.strides(band.level), strict=True)
    return shifted(box, [-lag - at // stride for lag, at, stride in axes])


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
