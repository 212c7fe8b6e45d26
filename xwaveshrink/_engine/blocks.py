"""Cutting a region into cache-sized blocks, and turning a block into coefficients."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .._gaps import filling, scaling
from .._jit import Array
from .._methods.base import Coefficients
from .._wavelets import folding, neighbours
from .._wavelets.assembly import Program
from .._wavelets.boxes import Box, Layout, Workspace, around, cropped, shifted, size_of
from .._wavelets.neighbours import Neighbourhood
from .._wavelets.transform import Transform, analysis
from .._wavelets.trends import Trends
from . import precision
from .job import Job, fill_reach, filter_halo, longest_bridges
from .source import Source

_BLOCK_SAMPLES = 2**15
# With more dimensions the halo grows faster than the cache shrinks, so blocks are larger.
_BLOCK_SIDES = {1: 2**16, 2: 512, 3: 96}
# Fine coefficients under this share of the local level are rounding errors.
_ROUNDING = {4: 2.0**-23, 8: 2.0**-46}


def cut(job: Job, core: Box, longest: int = 0) -> list[Box]:
    """Cut `core` into boxes on the coarsest level's grid: blocks, or up to `longest` a side."""
    if job.is_exact:
        return [core]
    pieces = []
    for span, levels in zip(core, job.transform.axis_levels, strict=True):
        grid = 2**levels
        side = max(longest, _BLOCK_SIDES.get(len(core), 32), min(8, 2 ** (4 - len(core))) * grid)
        step = math.ceil(len(span) / math.ceil(len(span) / side) / grid) * grid
        cuts = [
            span.start,
            *range(span.start - span.start % grid + step, span.stop - grid // 2, step),
            span.stop,
        ]
        pieces.append(list(itertools.starmap(range, itertools.pairwise(cuts))))
    return list(itertools.product(*pieces))


def origin_of(transform: Transform, core: Box) -> tuple[int, ...]:
    """The last point of the coarsest level's grid that is not past the start of `core`."""
    strides = transform.strides(transform.levels)
    return tuple(span.start - span.start % n for span, n in zip(core, strides, strict=True))


@dataclass(frozen=True)
class Region:
    """Part of some series, with its halo. Each `per_group` consecutive rows are one group's."""

    job: Job
    source: Source
    core: Box
    per_group: int
    workspace: Workspace

    @classmethod
    def of(
        cls,
        job: Job,
        source: Source,
        batch: Box,
        core: Box,
        workspace: Workspace,
        halo: tuple[int, ...],
    ) -> "Region":
        reach = around(core, halo, job.transform.periods())
        per_group = size_of(batch[len(job.free) :])
        return cls(job, source.select(batch, reach), core, per_group, workspace)

    @property
    def groups(self) -> int:
        return self.source.batch[0] // self.per_group

    def blocks(self) -> Iterator["Block"]:
        """In row order. A block has whole groups if they are exact, else part of one."""
        cores = cut(self.job, self.core)
        step, rows = max(_BLOCK_SAMPLES // size_of(cores[0]), 1), range(self.source.batch[0])
        if self.job.is_exact:
            step = max(step - step % self.per_group, self.per_group)
        run = len(rows) if self.job.is_exact else self.per_group
        for start in range(0, len(rows), run):
            for at, core in itertools.product(range(0, run, step), cores):
                yield Block(self, rows[start : start + run][at : at + step], core)


class Window(NamedTuple):
    """Samples with their gaps filled."""

    values: Array
    box: Box
    missing: Array | None
    bridged: Array | None

    def part(self, rows: Array, box: Box) -> Array:
        return cropped(rows, self.box, box)


class Analysis(NamedTuple):
    details: Coefficients  # scaled, near gaps and ends, to have the noise of the others
    window: Window
    gap_shares: Array | None  # how much of each coefficient's filter lies on gaps
    noise_factors: Array | None  # what each was divided by


class _Plan(NamedTuple):
    analysis: Program
    narrowing: Program | None


class Block:
    """Some rows of a region on a box. Indices count from `origin`, so that blocks share plans."""

    def __init__(self, region: Region, rows: range, core: Box) -> None:
        transform = region.job.transform
        self.region, self.rows, self.workspace = region, rows, region.workspace
        self.origin = origin_of(transform, core)
        self.core = shifted(core, [-at for at in self.origin])
        self.groups = np.arange(rows.start, rows.stop) // region.per_group
        within = shifted(core, [-span.start for span in region.core])
        self.place = tuple(slice(span.start, span.stop) for span in (rows, *within))
        self._trends = Trends(
            transform, partial(region.source.read, rows), len(rows), region.job.dtype
        )

    def read(self, box: Box, name: str = "window") -> Array:
        """The samples in `box`, continued past the data's ends as the boundary says."""
        out = self.workspace.array(name, len(self.rows), size_of(box))
        box = shifted(box, self.origin)
        return self._trends.continued(self.region.source.read(self.rows, box, out), box)

    def window(self, transform: Transform, box: Box) -> Window:
        values = self.region.source.view(
            self.rows, shifted(box, self.origin), self.region.job.dtype
        )
        values = self.read(box) if values is None else values
        if not filling.has_gaps(values.reshape(-1)):
            return Window(values, box, None, None)
        neighbourhood = self.region.job.around
        wide = around(box, fill_reach(transform, neighbourhood), transform.periods())
        reach = filter_halo(transform, neighbourhood), longest_bridges(transform)
        filled, bridged = filling.fill(self.read(wide, "wide window"), wide, box, transform, *reach)
        return Window(filled, box, ~np.isfinite(values), bridged)

    def count_present(self, window: Window) -> Array | int:
        """The core's samples that are not missing, by row. A window without gaps may settle it."""
        spans = zip(self.core, window.box, strict=True)
        if window.missing is None and all(
            own[0] in held and own[-1] in held for own, held in spans
        ):
            return size_of(self.core)
        return np.isfinite(self.read(self.core)).reshape(len(self.rows), -1).sum(axis=1)

    def coefficients(
        self, transform: Transform, boxes: tuple[Box, ...], sigma: Array | None = None
    ) -> Analysis:
        """Given `sigma`, by group and band, the energy of the method's neighbourhood comes too."""
        workspace = self.workspace
        neighbourhood = None if sigma is None else self.region.job.around
        program, narrowing = _plan(transform, neighbourhood, boxes, workspace.dtype.itemsize)
        window = self.window(transform, program.inputs.boxes[0])
        values, layout = program(window.values, workspace, "coefficients"), program.outputs
        if values.itemsize == 4 and transform.bank is not None:
            samples = window.values.reshape(len(values), -1)
            if (faint := precision.faint_rows(samples, values, layout.edges[0])).any():
                exact = _plan(transform, neighbourhood, boxes, 8).analysis
                with np.errstate(all="ignore"):  # The room between bands may hold anything.
                    values[faint] = exact(samples[faint].astype(float), Workspace(float), "exact")
        shares = energy = None
        if window.missing is not None:
            spread = analysis(transform, layout.boxes, squared=True)
            shares = spread(window.missing.astype(workspace.dtype), workspace, "gap shares")
        factors = self._noise_factors(transform, shares, layout)
        if factors is not None:
            scaling.scale(values, factors, layout, np.divide)
        if neighbourhood and narrowing and sigma is not None:
            energy = neighbours.energy(
                transform, neighbourhood, boxes, values, sigma[self.groups], self.origin, workspace
            )
            values, layout = narrowing(values, workspace, "narrow"), narrowing.outputs
            if shares is not None:
                shares = narrowing(shares, workspace, "narrow gap shares")
            factors = self._noise_factors(transform, shares, layout)
        return Analysis(Coefficients(values, layout, self.groups, energy), window, shares, factors)

    def _noise_factors(
        self, transform: Transform, gap_shares: Array | None, layout: Layout
    ) -> Array | None:
        """Each coefficient's noise deviation over σ, where gaps or ends make it differ from 1."""
        gaps = None if gap_shares is None else scaling.noise_factors(transform, gap_shares, layout)
        if not folding.thin_axes(transform):
            return gaps
        ends = folding.noise_factors(transform, layout, self.origin, self.workspace)
        return ends if gaps is None else np.multiply(gaps, ends, out=gaps)

    def owned(self, transform: Transform, sigma: Array | None = None) -> Analysis:
        """The coefficients that this block alone adds to a fit; NaN if gaps spoil them."""
        found = self.coefficients(transform, transform.owned(self.core), sigma)
        if found.gap_shares is not None:
            scaling.leave_out(
                transform, found.details.values, found.gap_shares, found.details.layout
            )
        return found


@lru_cache(maxsize=256)
def _plan(
    transform: Transform, neighbourhood: Neighbourhood | None, boxes: tuple[Box, ...], itemsize: int
) -> _Plan:
    if neighbourhood is None:
        return _Plan(analysis(transform, boxes, _ROUNDING[itemsize]), None)
    wide = neighbours.surroundings(transform, neighbourhood, boxes)
    return _Plan(
        analysis(transform, wide, _ROUNDING[itemsize]), neighbours.narrowing(transform, wide, boxes)
    )
