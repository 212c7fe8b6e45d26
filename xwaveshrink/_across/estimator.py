"""A blend of each series' own estimate with those that its team's sums give."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from .._engine.blocks import Block
from .._engine.estimators import Blend, Estimator, Removal, SeriesEstimator, by_row
from .._engine.fit import Fit
from .._engine.job import Job
from .._engine.regions import Region
from .._jit import Array
from .teams import Sums, is_live, mixed

Result = TypeVar("Result")
Alone = Callable[[Job, Fit, bool], SeriesEstimator]
"""Makes the estimator of single series, which serves the sums too."""

# A team's estimate stays within this many σ of the series' own. So an event that the fit never
# saw, along an axis that it dropped, is not lost (Efron and Morris 1971).
_FARTHEST = 3.0


class Candidate(NamedTuple):
    """One of the estimates of a block that are blended."""

    removed: Array
    variance: Array | None
    kept_noise: Array | None


class _Standard(NamedTuple):
    """An estimate of a section's core, less the means and in units of the noise."""

    values: Array
    variance: Array | None
    kept_noise: Array | None


class Shared(Estimator):
    def __init__(self, alone: Alone, job: Job, fit: Fit, variance: bool = False) -> None:
        super().__init__(job, fit)
        self._job, self._fit, self._variance = job, fit, variance
        self._sums = Sums(job, fit)
        self._of_series = alone(job, fit, variance)
        self._of_sums = alone(self._sums.job, self._sums.fit(), variance)
        # For each kind of sum, the series that it gives an estimate of.
        self._serves = [is_live(fit)]
        if self._sums.has_projections:
            self._serves.append(np.zeros_like(self._serves[0]))
            for team in self._sums.teams:
                self._serves[1][team.groups][team.projected] = True

    def removals(self, region: Region) -> Iterator[Removal]:
        for section in region.sections(self.findings):
            yield from self.on_blocks(section, self._blended, with_noise=False)

    def on_blocks(
        self,
        section: Region,
        function: Callable[[Removal, list[Candidate]], Result],
        with_noise: bool,
    ) -> Iterable[Result]:
        """Call `function` with each block's own removal and its candidates, that one first.

        The noise that each candidate keeps is found only if it is asked for.
        """
        sums = self._denoised_sums(section, with_noise)
        estimates = [self._of_members(sums, kind) for kind in range(len(self._serves))]

        def on_block(block: Block) -> Result:
            kept = self._of_series.kept_noise(block) if with_noise else None
            own = self._of_series.remove(block)
            pairs = zip(estimates, self._serves, strict=True)
            others = [self._candidate(own, kept, *pair) for pair in pairs]
            return function(own, [Candidate(own.removed, own.variance, kept), *others])

        return self._job.spread(on_block, section.blocks(None))

    def _blended(self, own: Removal, candidates: list[Candidate]) -> Removal:
        blend = Blend(own.block, self.unit)
        for weights, each in zip(self._fit["sharing_blend"].T, candidates, strict=True):
            blend.add(weights, each.removed, each.variance)
        # The samples may lie in a buffer that another block will use before these are written.
        return blend.result(own._replace(samples=own.samples.copy()))

    def _denoised_sums(self, section: Region, with_noise: bool) -> _Standard:
        region, samples = self._sums.region(section)
        values, estimator = np.empty_like(samples), self._of_sums
        variance = np.empty_like(samples) if self._variance else None

        def on_block(block: Block) -> Array:
            found = estimator.remove(block)
            np.subtract(samples[block.place], found.removed, out=values[block.place])
            if variance is not None:
                variance[block.place] = found.variance * by_row(block, estimator.unit**2)
            kept = np.zeros(len(samples))
            if with_noise:
                kept[block.rows] = estimator.kept_noise(block) * estimator.unit[block.groups] ** 2
            return kept

        kept = np.sum(list(self._job.spread(on_block, region.blocks(None))), axis=0)
        return _Standard(values, variance, kept if with_noise else None)

    def _of_members(self, sums: _Standard, kind: int) -> _Standard:
        """What the components (0) or the projections (1) say of the series."""

        def back(rows: Array | None, power: int) -> Array | None:
            if rows is None:
                return None
            by_sum = rows.reshape(self._sums.count, -1)
            found = np.zeros((len(self.unit), by_sum.shape[1]), rows.dtype)
            for team in self._sums.teams:
                if kind:
                    found[team.groups][team.projected] = by_sum[team.projections]
                else:
                    found[team.groups] = mixed(team.loadings**power, by_sum[team.components])
            return found.reshape(-1, *rows.shape[1:])

        values = back(sums.values, 1)
        assert values is not None
        return _Standard(values, back(sums.variance, 2), back(sums.kept_noise, 2))

    def _candidate(
        self, own: Removal, own_kept: Array | None, estimate: _Standard, serves: Array
    ) -> Candidate:
        block, error = own.block, self._fit["axes_error"]
        is_served, unit = by_row(block, serves) > 0, by_row(block, self.unit)
        removed = own.samples - by_row(block, self._fit["series_mean"])
        removed -= unit * estimate.values[block.place]
        limit = by_row(block, _FARTHEST * np.nan_to_num(self.noise_sd))
        limit = limit * block.noise_deviations(own.samples - own.removed)
        removed[...] = np.fmin(np.fmax(removed, own.removed - limit), own.removed + limit)
        variance = kept = None
        if estimate.variance is not None and own.variance is not None:
            variance = estimate.variance[block.place] + by_row(block, error)
            variance = np.where(is_served, variance, own.variance)
        if estimate.kept_noise is not None and own_kept is not None:
            # The sums' noise was counted in this series' gaps too.
            samples = block.read(block.core, "core")  # The window still holds `own.samples`.
            present = np.isfinite(samples).reshape(len(removed), -1).sum(axis=1)
            kept = estimate.kept_noise[block.rows] * self._fit["share_present"][block.groups]
            kept = np.where(serves[block.groups], kept + error[block.groups] * present, own_kept)
        return Candidate(np.where(is_served, removed, own.removed), variance, kept)
