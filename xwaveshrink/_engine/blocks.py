"""Cutting a region into cache-sized blocks, and turning a block into coefficients."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from .._gaps import filling, scaling
from .._jit import Array
from .._methods.base import Coefficients
from .._noise.base import Findings, View
from .._summaries.sites import chosen_sites
from .._wavelets import folding, neighbours
from .._wavelets.assembly import Program
from .._wavelets.boxes import Box, Layout, Workspace, around, cropped, shifted, size_of, slices
from .._wavelets.neighbours import Neighbourhood
from .._wavelets.transform import Transform, analysis
from .._wavelets.trends import Trends
from . import precision
from .job import Job, fill_reach, filter_halo, longest_bridges
from .separation import Separated, separate, view_of
from .source import Source

# A block is large, so that the Python around its kernels, which holds the GIL, takes little time.
_BLOCK_SAMPLES, _EXACT_BLOCK_SAMPLES = 2**17, 2**16
# A thinned transform gives the kernels less to do for each sample.
_THINNED_BLOCK_SAMPLES = 2**18
# With more dimensions the halo grows faster than the cache shrinks, so blocks are larger.
_BLOCK_SIDES = {1: 2**17, 2: 512, 3: 96}
# Fine coefficients under this share of the local level are rounding errors.
_ROUNDING = {4: 2.0**-23, 8: 2.0**-46}


def cut(job: Job, core: Box, longest: int = 0) -> list[Box]:
    """Cut `core` into boxes on the coarsest level's grid: blocks, or up to `longest` a side."""
    if job.is_exact:
        return [core]
    pieces = []
    halos = filter_halo(job.transform, None)
    for span, levels, halo in zip(core, job.transform.axis_levels, halos, strict=True):
        grid = 2**levels
        side = max(longest, _BLOCK_SIDES.get(len(core), 32), min(8, 2 ** (4 - len(core))) * grid)
        # A block much narrower than its halo wastes most of its work; in a volume it saves memory.
        side = max(side, halo) if len(core) < 3 else side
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
    halo: tuple[int, ...]
    members: Array  # the place of each of a group's rows among all the series that it pools
    workspace: Workspace
    team_size: int = 1  # Each run of this many groups is a team.
    separated: Separated | None = None  # of all the rows, where that is known beforehand

    @classmethod
    def of(
        cls,
        job: Job,
        source: Source,
        batch: Box,
        core: Box,
        workspace: Workspace,
        halo: tuple[int, ...],
        pool: Box | None = None,
    ) -> "Region":
        """If `source` holds only part of the pooled axes, `pool` says which part `batch` is."""
        reach = around(core, halo, job.transform.periods())
        members = np.zeros(1, np.int64)
        for span, length in zip(pool or batch[len(job.free) :], job.pooled, strict=True):
            members = np.add.outer(members * length, span).ravel()
        team = size_of(batch[len(job.free) - len(job.teams) : len(job.free)])
        return cls(job, source.select(batch, reach), core, halo, members, workspace, team)

    @property
    def per_group(self) -> int:
        return len(self.members)

    @property
    def groups(self) -> int:
        return self.source.batch[0] // self.per_group

    def view(self) -> View:
        """The region as the noise model sees it."""
        return view_of(self.source, self.core, self.members, self.job.dtype)

    def blocks(self, findings: Findings | None, on_sites: bool = False) -> Iterator["Block"]:
        """The blocks in the order of their groups, under what the noise model has found, if given.

        A block holds the whole cores of some groups, as it must if they are fitted exactly, or else
        part of one group. `on_sites` leaves out most of long data.
        """
        job, rows = self.job, range(self.source.batch[0])
        parts = [(core, cut(job, core)) for core in self._cores(on_sites)]
        samples = _EXACT_BLOCK_SAMPLES if job.is_exact else _BLOCK_SAMPLES
        if job.method.fits_on_sites:
            samples = _THINNED_BLOCK_SAMPLES
        step, run = max(samples // size_of(cut(job, self.core)[0]), 1), self.per_group
        if job.is_exact or (step >= run and [len(boxes) for _, boxes in parts] == [1]):
            step = run = max(step - step % run, run)
        for start, (core, boxes) in itertools.product(range(0, len(rows), run), parts):
            own = rows[start : start + run]
            separated = self._separated(findings, own, core)
            for at, box in itertools.product(range(0, len(own), step), boxes):
                yield Block(self, own[at : at + step], box, separated)

    def sections(self, findings: Findings, on_sites: bool = False) -> Iterator["Region"]:
        """All the rows on the core of one block at a time, with the noise model's work done."""
        rows = range(self.source.batch[0])
        for core in self._cores(on_sites):
            for box in cut(self.job, core):
                yield replace(self, core=box, separated=self._separated(findings, rows, box))

    def of_groups(self, start: int, stop: int) -> "Region":
        rows = range(self.source.batch[0])[start * self.per_group : stop * self.per_group]
        own = self.separated and self.separated.only(rows)._replace(rows=range(len(rows)))
        return replace(self, source=self.source.rows(rows), separated=own)

    def _cores(self, on_sites: bool) -> list[Box]:
        job = self.job
        if not on_sites or job.site_share > 0.5:
            return [self.core]
        grid = job.transform.shape, job.site_side, job.site_share, np.zeros(1, np.int64)
        return [site.box for site in chosen_sites(self.core, *grid)]

    def _separated(self, findings: Findings | None, rows: range, core: Box) -> Separated:
        job, everything = self.job, range(self.source.batch[0])
        if self.separated is not None:
            return self.separated
        if not findings or not (job.noise.subtracts or job.noise.varies):
            return Separated(everything, self.source, self.source, None, None)
        groups = slice(rows.start // self.per_group, rows.stop // self.per_group)
        own = {name: value[groups] for name, value in findings.items()}
        raw, margins = self.source.rows(rows), tuple(n - job.noise.reach for n in self.halo)
        view = view_of(raw, core, self.members, job.dtype)
        return separate(
            job.noise, own, rows, raw, view, around(core, margins, job.transform.periods())
        )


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

    def __init__(self, region: Region, rows: range, core: Box, separated: Separated) -> None:
        transform = region.job.transform
        self.region, self.rows, self.workspace = region, rows, region.workspace
        self.origin = origin_of(region.job.fitted[0], core)
        self.core = shifted(core, [-at for at in self.origin])
        self.groups = np.arange(rows.start, rows.stop) // region.per_group
        self.separated, self._rows = separated, separated.own(rows)
        read = partial(separated.samples.read, self._rows)
        self._trends = Trends(transform, read, len(rows), region.job.dtype)

    @property
    def place(self) -> tuple[slice, ...]:
        return self.place_in(self.region.core)

    def place_in(self, box: Box) -> tuple[slice, ...]:
        """Where the core lies in an array of the region's rows on `box`."""
        offsets = [at - span.start for at, span in zip(self.origin, box, strict=True)]
        return slices((self.rows, *shifted(self.core, offsets)))

    def moved(self, core: Box, separated: Separated | None = None) -> "Block":
        """The same rows on another core, and perhaps of other samples."""
        return Block(self.region, self.rows, core, separated or self.separated)

    def raw(self) -> "Block":
        """The same block on the samples as they were given."""
        own, core = self.separated, shifted(self.core, self.origin)
        return self.moved(core, Separated(own.rows, own.raw, own.raw, None, None))

    def variances(self, samples: Array, box: Box) -> Array | None:
        """The relative variance of the noise in the `samples` on `box`, unless it is constant."""
        return self.separated.variances(self.rows, shifted(box, self.origin), samples)

    def noise_deviations(self, estimate: Array) -> Array | float:
        """The noise's deviation on the core, relative to that of a typical sample."""
        box = shifted(self.core, self.origin)
        return self.separated.sample_deviations(self.rows, box, estimate)

    def read(self, box: Box, name: str = "window") -> Array:
        """The samples in `box`, continued past the data's ends as the boundary says."""
        out = self.workspace.array(name, len(self.rows), size_of(box))
        box = shifted(box, self.origin)
        return self._trends.continued(self.separated.samples.read(self._rows, box, out), box)

    def window(self, transform: Transform, box: Box) -> Window:
        values = self.separated.samples.view(
            self._rows, shifted(box, self.origin), self.region.job.dtype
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
        shares = strengths = energy = None
        if window.missing is not None:
            spread = analysis(transform, layout.boxes, squared=True)
            shares = spread(window.missing.astype(workspace.dtype), workspace, "gap shares")
        if (variances := self.variances(window.values, window.box)) is not None:
            strengths = self.separated.deviations(
                self.rows, variances, transform, layout, workspace
            )
        factors = self._noise_factors(transform, shares, strengths, layout)
        if factors is not None:
            scaling.scale(values, factors, layout, np.divide)
        if neighbourhood and narrowing and sigma is not None:
            energy = neighbours.energy(
                transform, neighbourhood, boxes, values, sigma[self.groups], self.origin, workspace
            )
            values, layout = narrowing(values, workspace, "narrow"), narrowing.outputs
            if shares is not None:
                shares = narrowing(shares, workspace, "narrow gap shares")
            if strengths is not None:
                strengths = narrowing(strengths, workspace, "narrow deviations")
            factors = self._noise_factors(transform, shares, strengths, layout)
        return Analysis(Coefficients(values, layout, self.groups, energy), window, shares, factors)

    def _noise_factors(
        self,
        transform: Transform,
        gap_shares: Array | None,
        strengths: Array | None,
        layout: Layout,
    ) -> Array | None:
        """Each coefficient's noise deviation over σ, if gaps, ends or the strength change it."""
        found = []
        if gap_shares is not None:
            found.append(scaling.noise_factors(transform, gap_shares, layout))
        if folding.thin_axes(transform):
            found.append(folding.noise_factors(transform, layout, self.origin, self.workspace))
        if strengths is not None:
            found.append(strengths)
        if not found:
            return None
        with np.errstate(all="ignore"):  # The room between bands may hold anything.
            return reduce(np.multiply, found)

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
