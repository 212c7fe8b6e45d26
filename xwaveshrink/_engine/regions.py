"""A region, and how it is cut into blocks that fit in the cache."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._jit import Array
from .._noise.base import Findings, View
from .._summaries.sites import chosen_sites
from .._wavelets.boxes import Box, Workspace, around, size_of
from .blocks import Block
from .fit import PRESENCE
from .job import Job, filter_halo
from .separation import Separated, separate, view_of
from .source import Source

# A block is large, so that the Python around its kernels, which holds the GIL, takes little time.
_BLOCK_SAMPLES, _EXACT_BLOCK_SAMPLES = 2**17, 2**16
# A thinned transform gives the kernels less to do for each sample.
_THINNED_BLOCK_SAMPLES = 2**18
# With more dimensions the halo grows faster than the cache shrinks, so blocks are larger.
_BLOCK_SIDES = {1: 2**17, 2: 512, 3: 96}
# Gaps may take a quarter of what a pass looks at before it looks at more.
_ENOUGH_PRESENT = 0.75


def sparseness_of(presence: Array) -> Array:
    """The power of two by which each group's gaps multiply the number of places to look at."""
    wanted = _ENOUGH_PRESENT / np.where(presence > 0, presence, 1)
    return np.asarray(2 ** np.ceil(np.log2(np.maximum(wanted, 1))).astype(np.int64))


def runs_of(presence: Array | None, groups: int) -> list[tuple[range, int]]:
    """Runs of groups that are looked at in the same places, with their sparseness.

    A sparse group goes alone, as its data need not lie where another's do.
    """
    sparseness = np.ones(groups, int) if presence is None else sparseness_of(presence)
    (sparse,) = np.nonzero(sparseness > 1)
    cuts = sorted({0, *sparse.tolist(), *(sparse + 1).tolist(), groups})
    return [(range(a, b), int(sparseness[a])) for a, b in itertools.pairwise(cuts)]


def cut(job: Job, core: Box, longest: int = 0) -> list[Box]:
    """Cut `core` into boxes on the coarsest level's grid: blocks, or up to `longest` a side."""
    if job.is_exact:
        return [core]
    spans = []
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
        spans.append(list(itertools.starmap(range, itertools.pairwise(cuts))))
    return list(itertools.product(*spans))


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

    def view(self, sparseness: int = 1) -> View:
        """The region as the noise model sees it."""
        view = view_of(self.source, self.core, self.members, self.job.dtype)
        return view._replace(sparseness=sparseness)

    def blocks(self, findings: Findings | None, share: float = 1.0) -> Iterator[Block]:
        """The blocks in the order of their groups, under what the noise model has found, if given.

        A block holds the whole cores of some groups, as it must if they are fitted exactly, or else
        part of one group. With a `share`, they cover only sites that hold that much of the data.
        """
        presence = findings.get(PRESENCE) if findings and share < 1 else None
        for groups, sparseness in runs_of(presence, self.groups):
            rows = range(groups.start * self.per_group, groups.stop * self.per_group)
            yield from self._blocks(findings, rows, self._cores(share * sparseness))

    def sections(self, findings: Findings, share: float = 1.0) -> Iterator["Region"]:
        """All the rows on the core of one block at a time, with the noise model's work done."""
        rows = range(self.source.batch[0])
        for core in self._cores(share):
            for box in cut(self.job, core):
                yield replace(self, core=box, separated=self._separated(findings, rows, box))

    def of_groups(self, start: int, stop: int) -> "Region":
        rows = range(self.source.batch[0])[start * self.per_group : stop * self.per_group]
        own = self.separated and self.separated.only(rows)._replace(rows=range(len(rows)))
        return replace(self, source=self.source.rows(rows), separated=own)

    def _blocks(self, findings: Findings | None, rows: range, cores: list[Box]) -> Iterator[Block]:
        job = self.job
        parts = [(core, cut(job, core)) for core in cores]
        samples = _EXACT_BLOCK_SAMPLES if job.is_exact else _BLOCK_SAMPLES
        if job.is_thinned:
            samples = _THINNED_BLOCK_SAMPLES
        step, run = max(samples // size_of(cut(job, self.core)[0]), 1), self.per_group
        if job.is_exact or (step >= run and [len(boxes) for _, boxes in parts] == [1]):
            step = run = max(step - step % run, run)
        for start, (core, boxes) in itertools.product(range(0, len(rows), run), parts):
            own = rows[start : start + run]
            separated = self._separated(findings, own, core)
            for at, box in itertools.product(range(0, len(own), step), boxes):
                yield Block(self, own[at : at + step], box, separated)

    def _cores(self, share: float) -> list[Box]:
        if share > 0.5:
            return [self.core]
        grid = self.job.transform.shape, self.job.site_side, share, np.zeros(1, np.int64)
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
