"""The passes that make a fit. Each reduces regions to summaries that add up, then concludes."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._jit import Array
from ..._methods.base import Evidence, Samples, TwoPassMethod
from ..._noise import deviations
from ..._noise.deviations import Status
from ..._summaries.magnitudes import Magnitudes
from ..._summaries.summary import Collector, Summary
from ..._wavelets.transform import Transform
from ..blocks import Region
from ..job import Fit, Job
from .blending import BlendPass
from .samples import SampleCollector, SampleSummary
from .shrinking import usable_sigma

_LEAST_CLEAN_SHARE = 0.01


class Pass(Protocol):
    def prepare(self, job: Job, fit: Fit) -> Any:
        """What `summarise` needs of the fit so far. It is made once for all regions."""

    def summarise(self, region: Region, prepared: Any) -> Any: ...

    def conclude(self, job: Job, summary: Any, fit: Fit) -> Fit: ...


def passes(job: Job, given: Container[str]) -> list[Pass]:
    """The passes still to run, if the variables named in `given` are known."""
    if "status" in given:
        return []
    found: list[Pass] = [LevelPass()]
    if isinstance(job.method, TwoPassMethod):
        found.append(TallyPass(job.method))
    if len(job.transforms) > 1:
        found.append(BlendPass())
    return found


def variables(job: Job) -> dict[str, tuple[tuple[int, ...], type]]:
    """The shape for one group, and the type, of each variable of a finished fit."""
    cell = (len(job.transforms), len(job.transform.bands))
    found: dict[str, tuple[tuple[int, ...], type]] = {
        "sigma": (cell, float),
        "mad": (cell, float),
        "n_coefficients": (cell, np.int64),
        "threshold": (cell, float),
    }
    for name, parameter in job.method.parameters.items():
        found[name] = (*cell, *map(len, parameter.extra_dims.values())), float
    return found | {"blend": (cell[:1], float), "status": ((), np.uint8)}


class _Levels(NamedTuple):
    wavelets: list[Summary]
    present: Array  # how many samples each group has
    samples: SampleSummary | None

    def __add__(self, other: Any) -> "_Levels":
        wavelets = [a + b for a, b in zip(self.wavelets, other.wavelets, strict=True)]
        samples = self.samples and self.samples + other.samples
        return _Levels(wavelets, self.present + other.present, samples)


@dataclass(frozen=True)
class LevelPass:
    """Summarises the sizes of the coefficients; estimates the noise and fits the method."""

    def prepare(self, job: Job, fit: Fit) -> None:
        return None

    def summarise(self, region: Region, prepared: None) -> _Levels:
        job, transform = region.job, region.job.transform
        counts = [job.group_samples / transform.thinning(band.level) for band in transform.bands]
        collectors = [
            Collector.of(region.groups, counts, job.dtype, job.is_exact) for _ in job.transforms
        ]
        samples = SampleCollector(region) if job.method.needs_samples else None
        present = np.zeros(region.groups, np.int64)
        for block in region.blocks():
            for transform, collector in zip(job.transforms, collectors, strict=True):
                details, window, *_ = block.owned(transform)
                collector.add(block.groups, details.values, details.layout)
            np.add.at(present, block.groups, block.count_present(window))
            if samples:
                samples.add(block)
        summaries = [collector.result() for collector in collectors]
        return _Levels(summaries, present, samples.result() if samples else None)

    def conclude(self, job: Job, summary: _Levels, fit: Fit) -> Fit:
        samples = summary.samples and summary.samples.statistics(job.transform.ndim)
        fits: list[Fit] = []
        for index, (transform, part) in enumerate(
            zip(job.transforms, summary.wavelets, strict=True)
        ):
            known = fit["sigma"][:, index] if "sigma" in fit else None
            # White noise is the same for every wavelet, and short ones would see more signal in it.
            shared = fits[0]["sigma"] if fits and job.noise == "white" else None
            fits.append(_fit_wavelet(job, transform, part, summary.present, samples, known, shared))
        found = _stacked(fits)
        status = found["status"][:, 0] | (found["status"] & Status.NOT_CONVERGED.value).max(axis=1)
        empty = summary.present == 0
        found["status"] = np.where(empty, Status.ALL_MISSING.value, status).astype(np.uint8)
        found["blend"] = np.ones((len(status), len(fits)))
        return _blank_unfitted(job, found)


def _fit_wavelet(
    job: Job,
    transform: Transform,
    summary: Summary,
    present: Array,
    samples: Samples | None,
    known: Array | None,
    shared: Array | None,
) -> Fit:
    levels = summary.magnitudes(transform.band_levels)
    sizes = levels if len(transform.bands) == transform.levels else summary.magnitudes()
    estimated = deviations.estimate(levels, job.noise)
    status, given = estimated.status, known if known is not None else shared
    sigma = estimated.sigma.take(transform.band_levels, axis=1) if given is None else given
    # The few coefficients that gaps leave alone by accident would say nothing true of the noise.
    clean = levels.total[:, 0] * transform.thinning(1) / len(transform.bands_of(1))
    too_few = clean <= _LEAST_CLEAN_SHARE * present
    if known is None:
        sigma = np.where(too_few[:, None], np.nan, sigma)
        sizes = _without_flat_stretches(sizes, estimated.skip_zeros & (sigma[:, 0] > 0))
        if job.noise == "white":
            coloured = deviations.is_coloured(sizes, transform, math.prod(job.free))
            status[coloured & (status == 0)] = Status.COLOURED_NOISE.value
    else:
        status[:] = np.where(levels.largest.max(axis=1) == 0, Status.NOISE_FREE.value, 0)
    status[too_few] = Status.TOO_FEW_SAMPLES.value

    unit = np.where(sigma > 0, sigma, 1.0)
    evidence = Evidence(
        sizes.divided(unit), unit, transform, given is None and job.noise == "white", samples
    )
    values = job.method.fit(evidence)
    status[~values.get("converged", np.ones(len(status), bool)) & (sigma[:, 0] > 0)] |= (
        Status.NOT_CONVERGED.value
    )
    threshold = values.get("threshold", np.full(sizes.shape, np.nan))
    found = {
        "sigma": sigma * values.get("sigma", 1.0),
        "mad": estimated.mad.take(transform.band_levels, axis=1),
        "n_coefficients": sizes.total.astype(np.int64),
        "threshold": np.where(sigma == 0, np.minimum(threshold, 0), threshold * unit),
        "status": status,
    }
    for name, parameter in job.method.parameters.items():
        if name in values:
            found[name] = values[name] * (sigma if parameter.in_data_units else 1.0)
    return found


def _stacked(fits: Sequence[Mapping[str, Array]]) -> Fit:
    return {name: np.stack([each[name] for each in fits], axis=1) for name in fits[0]}


def _without_flat_stretches(sizes: Magnitudes, flat: Array) -> Magnitudes:
    return sizes.only((sizes.values > 0) | ~sizes.each(flat[:, None])) if flat.any() else sizes


def _blank_unfitted(job: Job, fit: Fit) -> Fit:
    """What a method makes of no coefficients is not a result."""
    unfitted = (fit["n_coefficients"] == 0) | np.isnan(fit["sigma"])
    blanked = {
        name: fit[name].copy() for name in ("threshold", *job.method.parameters) if name in fit
    }
    for values in blanked.values():
        values[unfitted] = np.nan
    return fit | blanked


@dataclass(frozen=True)
class TallyPass:
    """With σ known, lets a method count the coefficients in its own way, and fit on that."""

    method: TwoPassMethod

    def prepare(self, job: Job, fit: Fit) -> Array:
        return np.ascontiguousarray(usable_sigma(fit).swapaxes(0, 1))

    def summarise(self, region: Region, prepared: Array) -> Array:
        transforms = region.job.transforms
        tallies = np.stack([self.method.empty_tally(region.groups, each) for each in transforms])
        for block in region.blocks():
            for transform, sigma, tally in zip(transforms, prepared, tallies, strict=True):
                self.method.tally(block.owned(transform, sigma).details, sigma, tally)
        return tallies

    def conclude(self, job: Job, summary: Array, fit: Fit) -> Fit:
        fits = list(map(self.method.refit, summary, job.transforms))
        return _blank_unfitted(job, fit | _stacked(fits))
