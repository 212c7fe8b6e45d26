"""The pass that summarises the sizes of the coefficients, to estimate σ and fit the method."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._jit import Array, reduction
from ..._methods.base import Evidence, Samples, Values
from ..._noise.base import Deviations, Findings, NoiseEvidence, Status
from ..._noise.sizes import Sizes
from ..._summaries.moments import Moments
from ..._summaries.summary import Collector, Summary
from ..._summaries.tiles import tiles_of
from ..._wavelets.boxes import Layout, cropped, with_span
from ..._wavelets.transform import Transform
from ..blocks import Block
from ..fit import BAND, PRESENCE, WAVELET, Fit, Variable, Variables
from ..job import Job
from ..regions import Region

_COUNT, _SUM, _LEAST, _MOST = range(4)

_LEAST_CLEAN_SHARE = 0.01


class SampleSummary(NamedTuple):
    moments: Array  # for each group: count, sum, least, most
    steps: Summary  # the differences between neighbours, with a band for each axis

    def __add__(self, other: Any) -> "SampleSummary":
        a, b = self.moments.T, other.moments.T
        merged = [*(a + b)[:_LEAST], np.minimum(a, b)[_LEAST], np.maximum(a, b)[_MOST]]
        return SampleSummary(np.stack(merged, axis=1), self.steps + other.steps)

    def statistics(self, ndim: int) -> Samples:
        count, total, least, most = self.moments.T
        mean = total / np.maximum(count, 1)
        steps = self.steps.magnitudes([0] * ndim)
        percentile = np.nan_to_num(steps.at_rank((steps.total - 1) / 100)[:, 0])
        return Samples(np.where(count > 0, np.maximum(most - mean, mean - least), 0), percentile)


class SampleCollector:
    def __init__(self, region: Region) -> None:
        job = region.job
        self._shape = job.transform.shape
        self._moments = np.tile([0, 0, np.inf, -np.inf], (region.groups, 1))
        # A percentile far out in the tail needs the resolution of a small sample.
        counts = [job.group_samples / 50] * len(self._shape)
        self._steps = Collector.of(region.groups, counts, job.dtype, job.is_exact)

    def add(self, block: Block) -> None:
        core, layout = block.core, Layout([block.core] * len(block.core))
        box = tuple(range(span.start, span.stop + 1) for span in core)
        window = block.read(box)
        here = cropped(window, box, core)
        _accumulate(here.reshape(len(here), -1).copy(), block.groups, self._moments)
        steps = block.workspace.array("coefficients", len(here), layout.size)
        for axis, span in enumerate(core):
            after = cropped(
                window, box, with_span(core, axis, range(span.start + 1, span.stop + 1))
            )
            with np.errstate(invalid="ignore", over="ignore"):
                step = np.subtract(after, here, out=layout.shaped(steps, axis))
            if block.origin[axis] + span.stop == self._shape[axis]:
                np.moveaxis(step, axis + 1, 0)[-1] = np.nan
        self._steps.add(block.groups, steps, layout)

    def result(self) -> SampleSummary:
        return SampleSummary(self._moments, self._steps.result())


@reduction
def _accumulate(rows: Array, groups: Array, moments: Array) -> None:
    for row in range(len(rows)):
        count, total, least, most = moments[groups[row]]
        for value in rows[row]:
            if np.isfinite(value):
                count, total = count + 1, total + value
                least, most = min(least, value), max(most, value)
        for index, found in enumerate((count, total, least, most)):
            moments[groups[row], index] = found


class _Levels(NamedTuple):
    wavelets: list[Summary]  # for each of the job's `analysed` transforms, and then any tiles
    seen: Array  # how many samples of each group went into those
    samples: SampleSummary | None
    moments: list[Moments]  # of the samples with and without the noise model's component

    def __add__(self, other: Any) -> "_Levels":
        return _Levels(
            [a + b for a, b in zip(self.wavelets, other.wavelets, strict=True)],
            self.seen + other.seen,
            self.samples and self.samples + other.samples,
            [a + b for a, b in zip(self.moments, other.moments, strict=True)],
        )

    def sizes(self, job: Job) -> dict[Transform, Sizes]:
        tiles = dict(zip(job.probes, self.wavelets[len(job.analysed) :], strict=False))
        pairs = zip(job.analysed, self.wavelets, strict=False)
        return {each: Sizes(each, summary, tiles.get(each)) for each, summary in pairs}


@dataclass(frozen=True)
class LevelPass:
    counts_samples: bool = False
    fits_method: bool = True  # If not, a later pass does.

    def prepare(self, job: Job, fit: Fit) -> Findings:
        return job.findings(fit)

    def summarise(self, region: Region, prepared: Findings) -> _Levels:
        job, groups = region.job, region.groups
        collectors = {each: _collector(job, each, groups) for each in job.analysed}
        tiled = {each: _collector(job, each, groups, of_tiles=True) for each in job.probes[:1]}
        samples = SampleCollector(region) if self.counts_samples else None
        seen, series = np.zeros(groups, np.int64), math.prod(job.pooled)
        moments = [Moments.none(groups, series) for _ in range(2 if job.noise.reports_share else 0)]
        for block in region.blocks(prepared, job.fitted_share):
            for transform, collector in collectors.items():
                details, window, *_ = block.owned(transform)
                collector.add(block.groups, details.values, details.layout)
                if transform in tiled:
                    tiles = tiles_of(transform, block.core, block.origin)
                    if tiles.needed != details.layout.boxes:
                        details, window, *_ = block.unspoilt(transform, tiles.needed)
                    tiled[transform].add(block.groups, *tiles.means(details.values, details.layout))
            np.add.at(seen, block.groups, block.count_present(window))
            if samples:
                samples.add(block)
            if moments:
                members = region.members[np.array(block.rows) % region.per_group]
                for total, part in zip(moments, (block.raw(), block), strict=True):
                    total.add(part.read(part.core), block.groups, members)
        summaries = [collector.result() for collector in (*collectors.values(), *tiled.values())]
        return _Levels(summaries, seen, samples.result() if samples else None, moments)

    def conclude(self, job: Job, summary: _Levels, fit: Fit) -> Fit:
        samples = summary.samples and summary.samples.statistics(job.transform.ndim)
        sizes, known = summary.sizes(job), fit.get("sigma")
        evidence = NoiseEvidence(
            [sizes[transform] for transform in job.fitted],
            [sizes[transform] for transform in job.probes],
            job.findings(fit),
            math.prod(job.free),
            [moments.variance for moments in summary.moments],
        )
        noise = job.noise.deviations(evidence, _start(evidence.wavelets, known))
        too_few = np.array([_has_too_few(wavelet, summary.seen) for wavelet in evidence.wavelets])
        too_few = too_few | too_few[0] | np.isnan(noise.sigma).all(axis=2).T
        fits: list[Values] = []
        for index, wavelet in enumerate(evidence.wavelets):
            # If the method has refitted the one σ, that holds for the rest of a blend.
            sigma = fits[0]["sigma"] if fits and noise.is_adjustable else noise.sigma[:, index]
            sigma = np.where(too_few[index][:, None] & (known is None), np.nan, sigma)
            may_adjust = noise.is_adjustable and not fits
            fits.append(
                self._fit_wavelet(job, wavelet, sigma, may_adjust, samples, known is not None)
            )
        found = stacked(fits)
        status = np.where(too_few[0], Status.TOO_FEW_SAMPLES.value, noise.status)
        status = status | found["status"].max(axis=1)
        has_data = (summary.seen > 0) | (fit.get(PRESENCE, 0) > 0)
        found["status"] = np.where(has_data, status, Status.ALL_MISSING).astype(np.uint8)
        found["blend"] = np.ones((len(status), len(fits)))
        blank = {name: np.full(len(status), np.nan) for name in job.noise.findings}
        return blank_unfitted(job, found | {**blank, **evidence.findings, **noise.findings})

    def _fit_wavelet(
        self,
        job: Job,
        sizes: Sizes,
        sigma: Array,
        may_adjust: bool,
        samples: Samples | None,
        is_known: bool,
    ) -> Values:
        used = sizes.by_band if is_known else sizes.live
        unit = np.where(sigma > 0, sigma, 1.0)
        values: Values = {}
        if self.fits_method:
            evidence = Evidence(used.divided(unit), unit, sizes.transform, may_adjust, samples)
            values = job.method.fit(evidence)
        is_stuck = ~values.get("converged", np.ones(len(sigma), bool)) & (sigma[:, 0] > 0)
        threshold = values.get("threshold", np.full(used.shape, np.nan))
        variables = {
            "sigma": sigma * values.get("sigma", 1.0),
            "mad": sizes.for_bands(sizes.reading.mad),
            "n_coefficients": used.total.astype(np.int64),
            "threshold": np.where(sigma == 0, np.minimum(threshold, 0), threshold * unit),
            "status": is_stuck * Status.NOT_CONVERGED.value,
        }
        for name, parameter in job.method.parameters.items():
            if name in values:
                variables[name] = (values[name].T * (sigma.T if parameter.in_data_units else 1.0)).T
        return variables


def cell_variables(job: Job) -> Variables:
    """Those that have a value for each wavelet and band."""
    cell = _wavelet_dim(job) | {BAND: job.transform.bands}
    variables: Variables = {
        "sigma": Variable("noise level", cell, data_units=1),
        "mad": Variable("robust deviation of the level's coefficients", cell, data_units=1),
        "n_coefficients": Variable("number of coefficients in the fit", cell, np.int64),
        "threshold": Variable("threshold", cell, data_units=1),
    }
    for name, (long_name, in_data_units, extra_dims) in job.method.parameters.items():
        variables[name] = Variable(long_name, {**cell, **extra_dims}, float, int(in_data_units))
    return variables


def summary_variables(job: Job) -> Variables:
    flags = {
        "flag_masks": np.array([flag.value for flag in Status], np.uint8),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Status),
    }
    return {
        "blend": Variable("weight of the wavelet in the blend", _wavelet_dim(job)),
        "status": Variable("what the fit found amiss", kind=np.uint8, attrs=flags),
    }


def _wavelet_dim(job: Job) -> dict[str, Any]:
    return {WAVELET: [t.bank.name for t in job.transforms if t.bank] or ["none"]}


def stacked(fits: Sequence[Mapping[Any, Array]]) -> Fit:
    """The fits of a blend's wavelets as one, with the wavelet as the second axis."""
    return Fit({name: np.stack([fit[name] for fit in fits], axis=1) for name in fits[0]})


def blank_unfitted(job: Job, fit: Fit) -> Fit:
    """What a method makes of no coefficients is not a result."""
    unfitted = (fit["n_coefficients"] == 0) | np.isnan(fit["sigma"])
    blanked = {
        name: fit[name].copy() for name in ("threshold", *job.method.parameters) if name in fit
    }
    for values in blanked.values():
        values[unfitted] = np.nan
    return fit | blanked


def _collector(job: Job, transform: Transform, groups: int, of_tiles: bool = False) -> Collector:
    # A tile's size need not be known closely, so it gets the wide bins of a band that is endless.
    samples = math.inf if of_tiles else job.group_samples
    counts = [samples / transform.thinning(band.level) for band in transform.bands]
    return Collector.of(groups, counts, job.dtype, job.is_exact)


def _start(wavelets: Sequence[Sizes], known: Array | None) -> Deviations:
    if known is None:
        sigma = np.stack([sizes.for_bands(sizes.reading.mad) for sizes in wavelets], axis=1)
        return Deviations(sigma, wavelets[0].reading.status, {})
    is_silent = wavelets[0].by_level.largest.max(axis=1) == 0
    return Deviations(known, np.where(is_silent, Status.NOISE_FREE.value, 0), {})


def _has_too_few(sizes: Sizes, seen: Array) -> Array:
    """The few coefficients that gaps leave alone by accident say nothing true of the noise."""
    transform = sizes.transform
    clean = sizes.by_level.total[:, 0] * transform.thinning(1) / len(transform.bands_of(1))
    return np.asarray(clean <= _LEAST_CLEAN_SHARE * seen)
