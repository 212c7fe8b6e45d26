"""From samples to the coefficients of each level."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np

from ..._jit import Array
from ..._methods.base import BayesianRule
from ..._noise.base import Findings
from ..._wavelets.boxes import Box, Workspace, shape_of, shifted, slices, whole
from ..._wavelets.transform import Band, Transform, analysis
from ..blocks import Block
from ..estimators import Shrinker
from ..fit import Fit
from ..job import Job
from ..plan import Plan
from ..regions import Region
from ..runners import memory
from ..runners.graph import GraphBuilder
from ..runners.limits import check_memory
from ..source import Axis, Source
from .nodes import Node, lags, nodes_of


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
