"""The pass that summarises the sizes of the coefficients, to estimate σ and fit the method."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._jit import Array
from ..._methods.base import Evidence, Samples, TwoPassMethod, Values
from ..._noise.base import Deviations, Findings, NoiseEvidence
from ..._noise.sizes import Sizes
from ..._noise.status import Status
from ..._summaries.moments import Moments
from ..._summaries.summary import Collector, Summary
from ..._wavelets.transform import Transform
from ..job import Fit, Job
from ..regions import Region
from .samples import SampleCollector, SampleSummary

_LEAST_CLEAN_SHARE = 0.01


class _Levels(NamedTuple):
    wavelets: list[Summary]  # for each of the job's `analysed` transforms
    seen: Array  # how many samples of each group went into those
    has_data: Array  # whether it has any, also outside the sites
    samples: SampleSummary | None
    moments: list[Moments]  # of the samples with and without the noise model's component

    def __add__(self, other: Any) -> "_Levels":
        return _Levels(
            [a + b for a, b in zip(self.wavelets, other.wavelets, strict=True)],
            self.seen + other.seen,
            self.has_data | other.has_data,
            self.samples and self.samples + other.samples,
            [a + b for a, b in zip(self.moments, other.moments, strict=True)],
        )


@dataclass(frozen=True)
class LevelPass:
    def prepare(self, job: Job, fit: Fit) -> Findings:
        return job.findings(fit)

    def summarise(self, region: Region, prepared: Findings) -> _Levels:
        job, groups = region.job, region.groups
        collectors = {each: _collector(job, each, groups) for each in job.analysed}
        samples = SampleCollector(region) if job.method.needs_samples else None
        seen = np.zeros(groups, np.int64)
        moments = [Moments(*np.zeros((3, groups)))] * (2 * job.noise.needs_variances)
        for block in region.blocks(prepared, job.method.fits_on_sites):
            for transform, collector in collectors.items():
                details, window, *_ = block.owned(transform)
                collector.add(block.groups, details.values, details.layout)
            np.add.at(seen, block.groups, block.count_present(window))
            if samples:
                samples.add(block)
            if moments:
                both = (Moments.of(b.read(b.core), b.groups, groups) for b in (block.raw(), block))
                moments = [total + own for total, own in zip(moments, both, strict=True)]
        has_data: Any = seen > 0
        if job.method.fits_on_sites and not has_data.all():
            has_data = np.isfinite(region.view().read(region.core)).reshape(groups, -1).any(axis=1)
        summaries = [collector.result() for collector in collectors.values()]
        return _Levels(summaries, seen, has_data, samples.result() if samples else None, moments)

    def conclude(self, job: Job, summary: _Levels, fit: Fit) -> Fit:
        samples = summary.samples and summary.samples.statistics(job.transform.ndim)
        sizes = {t: Sizes(t, each) for t, each in zip(job.analysed, summary.wavelets, strict=True)}
        variances = [each.variance for each in summary.moments]
        evidence = NoiseEvidence(sizes, job.findings(fit), None, math.prod(job.free), variances)
        fits: list[Fit] = []
        for index, transform in enumerate(job.fitted):
            own, known = sizes[transform], fit["sigma"][:, index] if "sigma" in fit else None
            noise = _noise(job, own, evidence, summary.seen, known)
            fits.append(_fit_method(job, own, noise, samples, known is not None))
            findings = {**evidence.findings, **noise.findings}
            evidence = evidence._replace(first=fits[0]["sigma"], findings=findings)
        found = stacked(fits)
        status = found["status"][:, 0] | (found["status"] & Status.NOT_CONVERGED.value).max(axis=1)
        found["status"] = np.where(summary.has_data, status, Status.ALL_MISSING).astype(np.uint8)
        found["blend"] = np.ones((len(status), len(fits)))
        found |= {name: np.full(len(status), np.nan) for name in job.noise.findings}
        return blank_unfitted(job, found | dict(evidence.findings))


def stacked(fits: Sequence[Mapping[str, Array]]) -> Fit:
    """The fits of a blend's wavelets as one, with the wavelet as the second axis."""
    return {name: np.stack([each[name] for each in fits], axis=1) for name in fits[0]}


def blank_unfitted(job: Job, fit: Fit) -> Fit:
    """What a method makes of no coefficients is not a result."""
    unfitted = (fit["n_coefficients"] == 0) | np.isnan(fit["sigma"])
    blanked = {
        name: fit[name].copy() for name in ("threshold", *job.method.parameters) if name in fit
    }
    for values in blanked.values():
        values[unfitted] = np.nan
    return fit | blanked


def _collector(job: Job, transform: Transform, groups: int) -> Collector:
    counts = [job.group_samples / transform.thinning(band.level) for band in transform.bands]
    return Collector.of(groups, counts, job.dtype, job.is_exact)


def _noise(
    job: Job, sizes: Sizes, evidence: NoiseEvidence, seen: Array, known: Array | None
) -> Deviations:
    levels, transform = sizes.by_level, sizes.transform
    if known is None:
        start = Deviations(sizes.for_bands(sizes.reading.mad), sizes.reading.status, {})
    else:
        is_silent = levels.largest.max(axis=1) == 0
        start = Deviations(known, np.where(is_silent, Status.NOISE_FREE.value, 0), {})
    found = job.noise.deviations(sizes, evidence, start)
    # The few coefficients that gaps leave alone by accident would say nothing true of the noise.
    clean = levels.total[:, 0] * transform.thinning(1) / len(transform.bands_of(1))
    too_few = (clean <= _LEAST_CLEAN_SHARE * seen) | np.isnan(found.sigma).all(axis=1)
    return found._replace(
        sigma=np.where(too_few[:, None] & (known is None), np.nan, found.sigma),
        status=np.where(too_few, Status.TOO_FEW_SAMPLES.value, found.status),
    )


def _fit_method(
    job: Job, sizes: Sizes, noise: Deviations, samples: Samples | None, is_known: bool
) -> Fit:
    sigma, used = noise.sigma, sizes.by_band if is_known else sizes.live
    unit = np.where(sigma > 0, sigma, 1.0)
    values: Values = {}
    if not isinstance(job.method, TwoPassMethod):
        evidence = Evidence(used.divided(unit), unit, sizes.transform, noise.is_adjustable, samples)
        values = job.method.fit(evidence)
    is_stuck = ~values.get("converged", np.ones(len(sigma), bool)) & (sigma[:, 0] > 0)
    threshold = values.get("threshold", np.full(used.shape, np.nan))
    found = {
        "sigma": sigma * values.get("sigma", 1.0),
        "mad": sizes.for_bands(sizes.reading.mad),
        "n_coefficients": used.total.astype(np.int64),
        "threshold": np.where(sigma == 0, np.minimum(threshold, 0), threshold * unit),
        "status": noise.status | is_stuck * Status.NOT_CONVERGED.value,
    }
    for name, parameter in job.method.parameters.items():
        if name in values:
            found[name] = values[name] * (sigma if parameter.in_data_units else 1.0)
    return found
