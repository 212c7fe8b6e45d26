"""The colours that are read straight off the sizes of the coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..._jit import Array
from ..._summaries.cores import STANDS_OUT
from ..._summaries.magnitudes import MAD_TO_SIGMA
from ..base import Colour, Deviations, NoiseEvidence, Status, sample_deviation
from ..sizes import Sizes

# Levels 1 and 2 may differ by this factor, and by chance, before noise counts as coloured.
_COLOUR_MARGIN = 1.1
_FALSE_ALARMS = 0.005

# Median sizes may be those of a dense signal if they account for this share of the variance,
_MOST = 0.5
# which is this many times that of white noise,
_OVER_WHITE = 2.0
# unless large coefficients hold this share of it, or the slowest part of the data the second.
_NOTICEABLE, _NOTICEABLE_IF_SLOW = 0.05, 0.5
_CROWDED = 0.04  # the share of a band that stands out

# A stray event in a sample of noise may raise σ to this many deviations of the Gaussian core.
_MOST_OVER_CORE = 1.5
# The next finer level counts as this many coefficients, which matters only in a short sample.
_CARRIED = 2.0


@dataclass(frozen=True)
class White(Colour):
    """One σ for every band, from the median size of the finest level."""

    def deviations(self, evidence: NoiseEvidence, start: Deviations) -> Deviations:
        # All wavelets share the first one's σ, since shorter ones would see more signal in it.
        sigma = np.broadcast_to(start.sigma[:, :1, :1], start.sigma.shape)
        is_coloured = _is_coloured(evidence.wavelets[0], evidence.series) & (start.status == 0)
        flagged = start.flagged(Status.COLOURED_NOISE, is_coloured)
        return flagged._replace(sigma=sigma, is_adjustable=True)


@dataclass(frozen=True)
class PerLevel(Colour):
    """Each level's own median size, as in Johnstone and Silverman (1998)."""

    def deviations(self, evidence: NoiseEvidence, start: Deviations) -> Deviations:
        sigma = np.stack([s.for_bands(self._limited(s.reading.mad)) for s in evidence.wavelets], 1)
        doubtful = _may_be_signal(evidence.wavelets[0], sigma[:, 0], evidence.variances[1])
        return start._replace(sigma=sigma).flagged(Status.SIGNAL_MAY_BE_NOISE, doubtful)

    def _limited(self, by_level: Array) -> Array:
        return by_level


@dataclass(frozen=True)
class Correlated(PerLevel):
    """After the third level σ grows by at most √2 a level, as in the paper's equation 20."""

    def _limited(self, by_level: Array) -> Array:
        sigma = by_level.copy()
        for level in range(3, sigma.shape[1]):
            sigma[:, level] = np.fmin(sigma[:, level], np.sqrt(2) * sigma[:, level - 1])
        return sigma


@dataclass(frozen=True)
class Measured(Colour):
    """For a sample that holds nothing but noise."""

    def deviations(self, evidence: NoiseEvidence, start: Deviations) -> Deviations:
        (sizes,) = evidence.wavelets
        bands = sizes.transform.bands
        sigma = np.fmin(sizes.live.rms, _MOST_OVER_CORE * sizes.cores.deviation)
        # A level whose filter is longer than the sample sees only its mirror images.
        count = np.maximum(sizes.independent - 2, 0)
        for index, band in enumerate(bands):
            if band.level > 1:
                finer = sigma[:, bands.index(band._replace(level=band.level - 1))]
                trust = count[:, index] / (count[:, index] + _CARRIED)
                sigma[:, index] = np.hypot(trust**0.5 * sigma[:, index], (1 - trust) ** 0.5 * finer)
        return start._replace(sigma=sigma[:, None])


def _is_coloured(finest: Sizes, series: int) -> Array:
    """Whether the two finest levels differ more than white noise would in any of `series`.

    It compares the bands that are high-pass along every axis, which edges affect the least.
    """
    sizes, transform = finest.live, finest.transform
    if transform.levels < 2:
        return np.zeros(sizes.shape[0], bool)
    coarser = transform.bands_of(2)[-1]
    pair = [transform.bands.index(transform.bands[coarser]._replace(level=1)), coarser]
    # The median of the values under 2.5 deviations is swayed less by signal than that of all.
    median = sizes.at_rank((sizes.total - 1) / 2)
    small = sizes.count_up_to(2.5 * MAD_TO_SIGMA * median)
    core = sizes.at_rank((small - 1) / 2)[:, pair]
    # Redundant coefficients are not independent, but tell about twice as much as decimated ones.
    independent = small[:, pair] / [max(transform.redundancy(level) / 2, 1) for level in (1, 2)]
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.abs(np.log(core[:, 1] / core[:, 0])) - np.log(_COLOUR_MARGIN)
        if transform.ndim > 1:
            # Texture is dense enough to raise a median too, but unlike noise it has heavy tails.
            tails = sizes.at_rank(0.9 * (sizes.total - 1))[:, pair] / median[:, pair]
            excess -= np.maximum(np.log(tails[:, 1] / tails[:, 0]), 0)
        error = 1.3 * np.sqrt((1 / independent).sum(axis=1))
        return excess > -ndtri(_FALSE_ALARMS / 2 / series) * error


def _may_be_signal(sizes: Sizes, sigma: Array, variance: Array) -> Array:
    """Whether most of the samples' `variance` is taken for coloured noise, and nothing is left."""
    transform, (core, tails, outliers) = sizes.transform, sizes.cores
    with np.errstate(all="ignore"):
        noise = sample_deviation(sigma, transform)
        # The steps of a dense signal stand out at fine levels, and merge into the louder ones.
        is_quiet = sigma < np.nanmax(sigma, 1, keepdims=True, initial=0) / 2
        outliers = np.where(is_quiet & (tails > _CROWDED), 0, outliers)
        # A band whose whole core stands out from its σ, as with a tide, counts too.
        events = core * np.sqrt(outliers + (core > STANDS_OUT * sigma))
        # What is left to the approximation stands out if its coefficients are large.
        slow = variance - noise**2
        has_slow_signal = (slow > _NOTICEABLE_IF_SLOW * noise**2) & (
            slow * 2 ** sum(transform.axis_levels) > (STANDS_OUT * sigma[:, -1]) ** 2
        )
        return np.asarray(
            (noise**2 > _MOST * variance)
            & ((noise / sigma[:, transform.bands_of(1)[-1]]) ** 2 > _OVER_WHITE)
            & ((sample_deviation(events, transform) / noise) ** 2 < _NOTICEABLE)
            & ~has_slow_signal
        )
