"""The passes that find each team's axes, fit the method to its sums, and weigh what those say."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .. import _gaps
from .._engine.estimators import Removal, gram
from .._engine.fit import PRESENCE, Fit
from .._engine.job import Job
from .._engine.passes.blending import least_risk
from .._engine.plan import Pass
from .._engine.regions import Region, sparseness_of
from .._engine.separation import computed
from .._jit import Array
from .._noise.base import sample_deviation
from .._noise.colour.inherited import UNSHARED
from .._summaries import covariance
from .._summaries.summary import Summaries
from .._wavelets.boxes import Box, Layout, shifted, size_of
from .._wavelets.transform import Transform, analysis
from . import axes
from .estimator import Alone, Candidate, Shared
from .teams import Standard, Sums, is_live, kinds_of_sums, presence_of_teams

# A finest coefficient beyond this many σ is signal, and shows nothing of what noise is shared.
_LOUD = 4.5


@dataclass(frozen=True)
class MeanPass:
    """Its summary is, for each group, the sum of its samples in units of σ, and their number."""

    def prepare(self, job: Job, fit: Fit) -> Fit:
        return fit

    def summarise(self, region: Region, prepared: Fit) -> Array:
        sums, unit = np.zeros((region.groups, 2)), prepared.unit
        for block in region.blocks(region.job.findings(prepared)):
            samples = block.read(block.core).reshape(len(block.rows), -1)
            # Whole numbers add up to the same in any order.
            steps = np.rint(16 * (samples / unit[block.groups, None]))
            present = np.isfinite(steps)
            found = np.sum(steps, axis=1, where=present) / 16, present.sum(axis=1)
            np.add.at(sums, block.groups, np.transpose(found))
        return sums

    def conclude(self, job: Job, summary: Array, fit: Fit) -> Fit:
        mean = summary[:, 0] / np.maximum(summary[:, 1], 1) * fit.unit
        return fit | {
            "series_mean": np.where(is_live(fit), mean, 0).astype(job.dtype).astype(float)
        }


class _Moments(NamedTuple):
    """Sums for each team. Coefficients are decimated, and in units of their σ."""

    products: Array  # by team, band, series and series; the approximation is the last band
    counts: Array  # by band
    quiet_products: Array  # of the finest band, where no series is loud
    quiet_energies: Array  # by team: how many such places, their energy, and its square
    variances: Array  # by team and series, of the samples
    present: Array  # how many samples each series has
    bridged: Array  # how many it has bridged, of those that are covered
    covered: Array  # by team, how many samples at least one series has

    def __add__(self, other: Any) -> "_Moments":
        return _Moments(*map(np.add, self, other))


@dataclass(frozen=True)
class AxesPass:
    knows_sigma: bool

    def prepare(self, job: Job, fit: Fit) -> Fit:
        return fit

    def summarise(self, region: Region, prepared: Fit) -> _Moments:
        sections = region.sections(region.job.findings(prepared))
        return reduce(operator.add, (_moments(section, prepared) for section in sections))

    def conclude(self, job: Job, summary: _Moments, fit: Fit) -> Fit:
        teams, size = summary.variances.shape
        live, sigma = is_live(fit).reshape(teams, size), _relative_sigma(fit)
        bridged = summary.bridged.ravel() / job.group_samples
        gaps = np.stack([_gap_factors(each, bridged) for each in job.transforms], axis=1)
        # These two are by team, wavelet, band and series.
        own, gaps = (np.moveaxis(np.stack(np.split(each, teams)), 1, -1) for each in (sigma, gaps))
        found = [
            _team_axes(job, summary, team, live[team], own[team, 0], gaps[team, 0])
            for team in range(teams)
        ]
        weights = np.full((teams * size, job.team_size), np.nan, np.float32)
        weights[:, :size] = np.concatenate([each.weights for each in found])
        error = np.concatenate([each.overfit for each in found]) / job.group_samples
        if self.knows_sigma:
            # What is known to be noise, but is shared as signal is, stays in the team's estimate.
            shared = 1 - np.concatenate([each.unshared[:-1].T for each in found])
            error += sample_deviation(sigma[:, 0] * np.sqrt(shared), job.transform) ** 2
        fit = fit | {
            "principal_axes": weights,
            "axis_kept": np.concatenate([each.kept for each in found]).astype(np.int8),
            "axes_error": error,
            "share_present": (summary.present / np.maximum(summary.covered, 1)[:, None]).ravel(),
        }
        sums, noise = Sums(job, fit), own * gaps * live[:, None, None]
        triples = list(zip(found, (team.all_weights.T for team in sums.teams), noise, strict=True))
        deviations = np.concatenate([each.deviations(*rest) for each, *rest in triples])
        unshared = np.concatenate([each.independent_share(w) for each, w, _ in triples])
        fit = fit | sums.stored("sigma", deviations, np.float32)
        return fit | sums.stored(UNSHARED, unshared, float)


def _relative_sigma(fit: Fit) -> Array:
    return np.where(is_live(fit)[:, None, None], fit["sigma"] / fit.unit[:, None, None], 1)


def _with_approximation(by_band: Array) -> Array:
    """Along the first axis. The approximation is taken to be like the last band."""
    return np.concatenate([by_band, by_band[-1:]])


def _moments(section: Region, fit: Fit) -> _Moments:
    job, size = section.job, section.team_size
    teams, finest = section.groups // size, job.transform.bands_of(1)[-1]
    coefficients, layout = _decimated(section, fit)
    sigma = _with_approximation(_relative_sigma(fit)[:, 0].T).reshape(-1, teams, size, 1)
    products, counts = [], []
    for index, own in enumerate(sigma):
        band = covariance.rounded(layout.flat(coefficients, index).reshape(teams, size, -1) / own)
        products.append(covariance.products(band))
        counts.append(band.shape[-1])
        if index == finest:
            is_quiet = abs(band).max(axis=1, keepdims=True, initial=0) < _LOUD
            quiet = band * is_quiet
    energy = np.rint((quiet**2).sum(axis=1))
    energies = np.stack([is_quiet[:, 0], energy, energy**2], axis=1).sum(axis=-1)
    return _Moments(
        np.stack(products, axis=1),
        np.array(counts),
        covariance.products(quiet),
        energies,
        *_sample_sums(section, fit),
    )


def _sample_sums(section: Region, fit: Fit) -> tuple[Array, Array, Array, Array]:
    """The last four of the moments."""
    standard, size = Standard.of(section, fit, section.core), section.team_size
    shape = section.groups // size, size, section.per_group * size_of(section.core)
    variances = present = np.full(shape[:2], float(shape[2]))
    bridged, covered = np.zeros(shape[:2]), present[:, 0]
    if standard.variances is not None:
        by_group = standard.variances.reshape(section.groups, -1)
        variances = np.reshape([covariance.rounded(8 * v).sum() / 8 for v in by_group], shape[:2])
    if standard.bridged is not None and standard.missing is not None:
        known = ~standard.missing.reshape(shape) & is_live(fit).reshape(-1, size, 1)
        some = known.any(axis=1, keepdims=True)
        bridged = (standard.bridged.reshape(shape) & some).sum(axis=-1)
        present, covered = known.sum(axis=-1), some.sum(axis=(1, 2))
    return variances, present, bridged, covered


def _decimated(section: Region, fit: Fit) -> tuple[Array, Layout]:
    """The standard samples' coefficients that the section owns, which have independent noise."""
    job, shape = section.job, section.job.transform.shape
    assert section.separated is not None
    boundaries = tuple("periodic" if wraps else "reflect" for wraps in job.transform.periodic)
    transform = Transform(job.transform.bank, job.transform.axis_levels, True, shape, boundaries)

    def samples(box: Box) -> Array:
        return Standard.of(section, fit, box).values

    boxes = transform.owned(section.core)
    last, smooth = transform.bands[-1], transform.approximation
    lags = np.subtract(transform.lags(last), transform.lags(smooth)).tolist()
    program = analysis(transform, (*boxes, shifted(boxes[-1], lags)))
    source = computed(section.separated.samples, program.inputs.boxes[0], samples)
    window = source.copy(section.separated.rows, program.inputs.boxes[0], job.dtype)
    return program(window, section.workspace, "team coefficients"), program.outputs


def _gap_factors(transform: Transform, shares: Array) -> Array:
    """By series and band, the noise over what it would be if the bridged samples had none."""
    layout = Layout([(range(1),)] * len(transform.bands))
    factors = _gaps.noise_factors(transform, shares[:, None].repeat(layout.size, 1), layout)
    return np.asarray(
        factors[:, layout.edges[:, 0]] / np.sqrt(1 - np.minimum(shares, 0.6))[:, None]
    )


def _team_axes(
    job: Job, summary: _Moments, team: int, live: Array, sigma: Array, gaps: Array
) -> axes.Axes:
    """`sigma` and `gaps` are by band and series."""
    counts = summary.counts
    strength = np.maximum(summary.variances[team] / job.group_samples, 1e-6)
    bands = axes.Bands(
        summary.products[team] / np.maximum(counts, 1)[:, None, None],
        counts,
        _with_approximation(sigma),
        _with_approximation(strength * gaps**2),
    )
    places, energy, squares = summary.quiet_energies[team]
    scale = np.sqrt(bands.noise[job.transform.bands_of(1)[-1]] * max(places, 1))
    quiet = summary.quiet_products[team] / np.outer(scale, scale)
    # Where the noise is of uneven strength, the loudest places count for more than one each.
    return axes.principal_axes(bands, quiet, energy**2 / max(squares, 1), live)


@dataclass(frozen=True)
class InParts:
    """The parts keep the method's tables small, and give every thread some work."""

    step: Pass

    def prepare(self, job: Job, fit: Fit) -> Fit:
        return fit

    def summarise(self, region: Region, prepared: Fit) -> Summaries:
        job = region.job

        def on_part(start: int) -> Any:
            own = self.step.prepare(job, _part(job, prepared, start))
            return self.step.summarise(region.of_groups(start, start + job.groups_at_once), own)

        return Summaries(job.spread(on_part, range(0, region.groups, job.groups_at_once)))

    def conclude(self, job: Job, summary: Summaries, fit: Fit) -> Fit:
        def on_part(index: int) -> Fit:
            own = _part(job, fit, index * job.groups_at_once)
            return self.step.conclude(job, summary[index], own)

        fits = list(job.spread(on_part, range(len(summary))))
        return Fit({name: np.concatenate([part[name] for part in fits]) for name in fits[0]})


def _part(job: Job, fit: Fit, start: int) -> Fit:
    return fit.of_groups(start, start + job.groups_at_once)


@dataclass(frozen=True)
class OnSums:
    """Runs one of the ordinary passes on the sums. `kinds` are the types of what a fit keeps."""

    step: Pass
    kinds: Mapping[Any, type]

    def prepare(self, job: Job, fit: Fit) -> Fit:
        return fit

    def summarise(self, region: Region, prepared: Fit) -> Summaries:
        sums, step = Sums(region.job, prepared), InParts(self.step)
        fit, sections = sums.fit(), region.sections(region.job.findings(prepared))
        found = (step.summarise(sums.region(section)[0], fit) for section in sections)
        return reduce(operator.add, found)

    def conclude(self, job: Job, summary: Summaries, fit: Fit) -> Fit:
        sums = Sums(job, fit)
        for name, values in InParts(self.step).conclude(sums.job, summary, sums.fit()).items():
            if name in self.kinds:
                fit = fit | sums.stored(name, values, self.kinds[name])
        return fit


@dataclass(frozen=True)
class SharingWeightPass:
    """Its summary is that of a blend. Each series has its own weights, as it may be unrelated."""

    alone: Alone

    def prepare(self, job: Job, fit: Fit) -> Shared:
        # Each estimate is judged by its heaviest wavelet alone, in a quarter of the time.
        names: list[Any] = ["blend", *((kind, "blend") for kind in kinds_of_sums(job))]
        one_of = np.eye(len(job.transforms))
        return Shared(
            self.alone, job, fit | {name: one_of[fit[name].argmax(axis=1)] for name in names}
        )

    def summarise(self, region: Region, prepared: Shared) -> Array:
        def risks(own: Removal, candidates: list[Candidate]) -> tuple[Array, Array]:
            removed, _, kept = zip(*candidates, strict=True)
            products = gram(own, removed, prepared.unit)
            return own.block.groups, np.concatenate([products, np.stack(kept, 1)[:, None]], axis=1)

        count = 1 + len(kinds_of_sums(region.job))
        sums = np.zeros((region.groups, count + 1, count))
        presence = prepared.findings.get(PRESENCE, np.ones(region.groups))
        sparseness = sparseness_of(presence_of_teams(presence, region.team_size))
        for factor in np.unique(sparseness):
            for section in region.sections(prepared.findings, region.job.site_share * factor):
                for groups, found in prepared.on_blocks(section, risks, with_noise=True):
                    np.add.at(sums, groups, found * (sparseness[groups] == factor)[:, None, None])
        return sums

    def conclude(self, job: Job, summary: Array, fit: Fit) -> Fit:
        return fit | {"sharing_blend": least_risk(summary)}
