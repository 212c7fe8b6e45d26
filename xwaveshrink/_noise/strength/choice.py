"""Noise whose strength follows the brightness or the position, and the choice between the two."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._jit import Array
from ..._wavelets.boxes import size_of
from .. import network
from ..base import (
    Deviations,
    Finding,
    Findings,
    NoiseEvidence,
    Strength,
    Surveyor,
    VarianceLaw,
    View,
    sample_deviation,
)
from ..sizes import Sizes
from . import counts, local, photon, spots, zones
from .spots import Spots

KINDS = ("constant", "local", "photon")
CONSTANT, LOCAL, PHOTON = range(3)

# The strength is judged only if sizes go with their neighbours', or with the mean, by this much
# beyond chance, or if the variance of whole numbers is within the second of their mean;
_CORRELATED, _LIKE_COUNTS = 0.02, 0.3
# and then only if so many spots have ln σ this far above the quietest tenth's, or a line is clear.
_FEWEST_LOUD, _LOUD = 8, 0.25
# Real data differ from the simulations, so a kind must beat a constant strength by these log odds.
# Local noise needs the most, since it alone can take any burst for noise.
MARGINS = np.array([0, 2.2, 0.5])
# Local noise can mimic photon noise, but a line is steadier, and wins within these log odds.
_SIMPLER = 0.3
# With fewer photons to a sample than this in the darkest part, the finest coefficients are too far
# from Gaussian to show how the noise changes with the level, and σ comes from the line.
_FEW_PHOTONS = 2.0
# A variance that is read from noisy samples may fall to this share of the darkest part's.
_BELOW_DARKEST = 0.8
# If more of the data than this are saturated or padded, their bands are too quiet to show σ.
_BLIND = 0.03
# A direction has more noise than the diagonal if its ln σ is this much higher, beyond what signal
# explains, which is the second for each unit of `tails`.
_DIRECTED, _BY_SIGNAL = 0.07, 4.0
# Plain counts have a variance over their mean of less than the first in their quietest tenth, and
# of more than the second in the middle. They are told from a few spots that are bright enough.
_MOST_DISPERSION, _LEAST_DISPERSION, _FEWEST_BRIGHT = 3.0, 0.25, 30
_MOST_FRACTIONAL = 0.1  # the share of counts that may not be whole, as where gaps were filled


class _Group(NamedTuple):
    """The findings for one group."""

    strength: float = CONSTANT
    gain: float = np.nan
    floor: float = np.nan
    typical_sd: float = np.nan
    least_sd: float = np.nan
    blind_share: float = np.nan
    spot_scatter: float = np.nan


class _Summary(NamedTuple):
    survey: spots.Survey
    oddities: Array  # for each group: samples, negative ones, and those that are not whole

    def __add__(self, other: Any) -> "_Summary":
        return _Summary(self.survey + other.survey, self.oddities + other.oddities)


@dataclass(frozen=True)
class Varying(Strength, Surveyor):
    kind: str  # "local", "photon", or "auto" for the simplest that the data support
    gain: float | None
    floor: float | None
    shape: tuple[int, ...]
    series: int  # in each group
    colour: str | None  # None if σ is given
    checks_counts: bool  # whether to refuse data that are not plain counts

    @property
    def lowest(self) -> float:
        return 0.0 if (self.gain, self.floor) == (1, 0) else -np.inf

    @property
    def findings(self) -> dict[str, Finding]:
        return {
            "strength": Finding("how the strength of the noise varies", kinds=KINDS),
            "gain": Finding("variance of the noise for each unit of the mean", 1),
            "floor": Finding("variance of the noise at a mean of zero", 2),
            "typical_sd": Finding("deviation of the noise at which sigma is stated", 1),
            "least_sd": Finding("deviation of the noise in the darkest part", 1),
            "blind_share": Finding("share of the data that is saturated or flat", units="1"),
            "spot_scatter": Finding("deviation of one local reading of ln sigma", units="1"),
        } | (counts.FINDINGS if self.lowest == 0 else {})

    @property
    def reach(self) -> int:
        return local.reach(len(self.shape)) if self.kind != "photon" else 2 * spots.REACH

    def survey(self, view: View) -> _Summary:
        oddities = np.zeros((view.groups, 3), np.int64)
        if self.checks_counts:
            samples = view.read(view.core).reshape(view.groups, -1)
            with np.errstate(invalid="ignore"):
                tests = np.isfinite(samples), samples < 0, abs(samples - samples.round()) > 1e-3
            oddities = np.stack([(test & tests[0]).sum(axis=1) for test in tests], axis=1)
        return _Summary(spots.survey(view, self.shape, self.series), oddities)

    def conclude(self, summary: _Summary) -> Findings:
        every = summary.survey.spots()
        with np.errstate(all="ignore"):
            if self.checks_counts:
                list(map(_check_counts, every.rms, every.mean, summary.oddities))
            worth_a_look = may_vary(every) | (self.kind != "auto")
            found = np.tile(_Group(), (len(worth_a_look), 1))
            for group in np.flatnonzero(worth_a_look):
                found[group] = self._choose(Spots(*(each[group] for each in every)))
        return dict(zip(_Group._fields, found.T, strict=True))

    def law(self, findings: Findings) -> VarianceLaw | None:
        kind, typical = findings["strength"], findings["typical_sd"]
        if (kind == CONSTANT).all():
            return None
        is_photon, gain = kind == PHOTON, findings["gain"] / typical
        return VarianceLaw(
            varies=kind != CONSTANT,
            slope=np.where(is_photon, gain / typical, 0),
            intercept=np.where(is_photon, findings["floor"] / typical / typical, 0),
            least=np.where(is_photon, _BELOW_DARKEST * (findings["least_sd"] / typical) ** 2, 1e-6),
            grain=np.where(is_photon, 2 * gain**2, 0),
            scale=np.zeros(len(kind)),
            scale_of_means=np.zeros(len(kind)),
        )

    def profile(self, view: View, findings: Findings) -> Array | None:
        kind, typical, scatter = (
            findings[name].repeat(len(view.members))
            for name in ("strength", "typical_sd", "spot_scatter")
        )
        if not len(rows := np.flatnonzero(kind == LOCAL)):
            return None
        found = np.zeros((len(kind), size_of(view.core)))
        found[rows] = local.variances(
            lambda box: view.read(box)[rows], view.core, self.shape, typical[rows], scatter[rows]
        ).reshape(len(rows), -1)
        return found

    def restated(self, evidence: NoiseEvidence, deviations: Deviations) -> Deviations:
        if self.colour is None:
            return deviations
        survey, transform = evidence.findings, evidence.wavelets[0].transform
        is_photon, typical = survey["strength"] == PHOTON, survey["typical_sd"]
        is_blind = survey["blind_share"] > _BLIND
        sigma = np.maximum(deviations.sigma, np.where(is_blind, typical, 0)[:, None, None])
        is_dim = survey["least_sd"] < _FEW_PHOTONS**0.5 * survey["gain"]
        from_line = is_photon & ((self.colour == "white") | is_dim | ~(sigma[:, 0] > 0).all(axis=1))
        for index, sizes in enumerate(evidence.wavelets if from_line.any() else ()):
            shape = _directions(sizes) if self.colour == "auto" else 1
            sigma[from_line, index] = (typical[:, None] * shape)[from_line]
        deviations = deviations._replace(
            sigma=sigma,
            status=np.where(from_line | is_blind, 0, deviations.status),
            is_adjustable=deviations.is_adjustable and self.kind == "local",
        )
        if (self.gain, self.floor) != (None, None):
            return deviations
        # The line was read from the finest band, and coloured noise has more or less elsewhere.
        is_coloured = is_photon & ~from_line & (sigma[:, 0] != sigma[:, 0, :1]).any(axis=1)
        ratio = np.where(is_coloured, sample_deviation(sigma[:, 0], transform) / typical, 1)
        powers = {"gain": 2, "floor": 2, "typical_sd": 1, "least_sd": 1}
        scaled = {name: survey[name] * ratio**power for name, power in powers.items()}
        return deviations._replace(findings={**deviations.findings, **scaled})

    def _choose(self, seen: Spots) -> _Group:
        may_be_plain = self.kind != "local" and (self.gain, self.floor) == (None, None)
        is_plain = may_be_plain and photon.look_like_counts(seen)
        known = (1.0, 0.0) if is_plain else (self.gain, self.floor)
        line = None if self.kind == "local" else photon.fit_line(seen, *known)
        # In a field, texture cannot feign a clear line, as fast steps can in a series.
        is_photon = line and (is_plain or (line.is_clear and len(self.shape) > 1))
        kind = PHOTON if is_photon or self.kind == "photon" else LOCAL
        profile = local.fit_profile(seen) if kind == LOCAL else None
        if profile and self.kind == "auto":
            kind = _judge(seen, profile, line)
        if kind == PHOTON and line:
            return _Group(PHOTON, line.gain, line.floor, line.typical, line.least, line.blind_share)
        if kind == LOCAL and profile:
            return _Group(LOCAL, typical_sd=profile.typical, spot_scatter=profile.scatter)
        return _Group()


def features_of(seen: Spots, profile: local.Profile, line: photon.Line | None) -> Array | None:
    """What the network is shown of one group, unless the noise is plainly constant."""
    by_place = profile.log_sigma
    by_mean = np.full(by_place.shape, np.nan)
    if line and line.is_clear:
        variance = np.maximum(line.gain * seen.mean + line.floor, line.least**2)
        by_mean = np.where(photon.is_usable(seen), np.log(variance) / 2, np.nan)
    elif np.count_nonzero(by_place > np.nanquantile(by_place, 0.1) + _LOUD) < _FEWEST_LOUD:
        return None
    return zones.zone_features(seen, [by_place, by_mean])


def _judge(seen: Spots, profile: local.Profile, line: photon.Line | None) -> int:
    """The kind that promises the least error, as simulations have it."""
    if (features := features_of(seen, profile, line)) is None:
        return CONSTANT
    verdicts = [
        network.verdicts(weights, network.states(weights, features[None], zones.LINKS))[0]
        for weights in network.panel("strength")
    ]
    odds = np.mean(verdicts, axis=0)
    odds[odds - odds[CONSTANT] < MARGINS] = -np.inf
    odds[PHOTON] += _SIMPLER
    return int(np.argmax(odds if line and line.is_clear else odds[:PHOTON]))


def may_vary(every: Spots) -> Array:
    """A quick test of each group: is the noise alike in nearby spots, or tied to their mean?"""
    groups, ndim = len(every.size), every.size.ndim - 2

    def correlation(a: Array, b: Array) -> Array:
        both = np.isfinite(a + b).reshape(groups, -1)
        count = both.sum(axis=1, keepdims=True)
        a, b = (np.where(both, each.reshape(groups, -1), 0) for each in (a, b))
        a, b = (both * (each - each.sum(axis=1, keepdims=True) / count) for each in (a, b))
        r = (a * b).sum(axis=1) / np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))
        return r - 3 / np.sqrt(count[:, 0])

    axes = tuple(range(1, ndim + 2))
    unit = np.nansum(every.size, axes, keepdims=True) / np.isfinite(every.size).sum(
        axes, keepdims=True
    )
    size = np.minimum(every.size / unit, 3)
    lines = np.moveaxis(size, 2 + np.argmax(size.shape[2:]), -1)
    nearby = correlation(lines[..., 2:], lines[..., :-2])
    tied = correlation(size, spots.around(every.mean / unit, ndim))
    dispersion = np.nansum(every.rms**2, axes) / np.nansum(every.mean, axes)
    may_be_counts = (abs(dispersion - 1) < _LIKE_COUNTS) & ~(every.high % 1 > 0).any(axes)
    return (nearby > _CORRELATED) | (tied > _CORRELATED) | may_be_counts


def _directions(sizes: Sizes) -> Array:
    """For each group and band, σ over the diagonal band's, judged from the finest level alone.

    A scanning microscope smears its noise along the lines. Even counts that are far from Gaussian
    show that, because they distort all the bands of one level alike.
    """
    bands, finest = sizes.transform.bands, sizes.transform.bands_of(1)[-1]
    medians, tails = sizes.live.quantile(0.5), sizes.cores.tails
    with np.errstate(divide="ignore", invalid="ignore"):
        by_signal = _BY_SIGNAL * np.maximum(tails - tails[:, [finest]], 0)
        excess = np.log(medians / medians[:, [finest]]) - by_signal
        excess = excess[:, [bands.index(band._replace(level=1)) for band in bands]]
        chance = 3 / np.sqrt(sizes.independent[:, [finest]])
    is_directed = (excess > _DIRECTED + chance).any(axis=1) & np.isfinite(excess).all(axis=1)
    return np.exp(np.where(is_directed[:, None], np.maximum(excess, 0), 0))


def _check_counts(rms: Array, mean: Array, oddities: Array) -> None:
    """Of one group's spots, so that the groups beside it in a chunk have no say."""
    samples, negative, fractional = oddities
    # Signal can only add to the variance, and seldom does so in nine spots of ten.
    ratios = (rms**2 / mean)[mean >= 1]
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    low, middle = np.quantile(ratios, [0.1, 0.5]) if len(ratios) >= _FEWEST_BRIGHT else (1, 1)
    is_dispersed_wrongly = low > _MOST_DISPERSION or middle < _LEAST_DISPERSION
    faults = {
        "negative values": negative > 0,
        "values that are not whole numbers": fractional > _MOST_FRACTIONAL * samples,
        f"a variance of about {middle:.2g} times their mean": is_dispersed_wrongly,
    }
    for fault, is_found in faults.items():
        if is_found:
            raise ValueError(
                f"noise='poisson' is for plain counts, but the data have {fault}; "
                "use noise='photon', which learns the gain and the offset"
            )
