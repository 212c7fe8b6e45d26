"""Learning σ for each level and band, without taking signal for noise.

A network judges the sizes of sym4's coefficients. It was fitted to the simulations in `training/`,
which so state all that is assumed of signals and noises. Its judgement is carried over to any other
wavelet through the spectrum that it implies.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..._jit import Array
from ..._summaries.cores import cores
from ..._wavelets.bank import HIGH, Bank
from ..._wavelets.transform import Transform
from .. import network
from ..base import Colour, Deviations, NoiseEvidence, Status
from ..sizes import Sizes
from .features import features_of, finer_bands, links

# The probes keep all the shifts of this many levels, as in training.
_FULL_LEVELS = 3
# The network's own correction to ln σ is scaled by this, so that it starts small.
_NUDGE = 0.2
# ln σ may exceed the size of its band by this much, since a few coefficients can be small by luck.
_SLACK = 0.15
# A mean of two readings suits neither, so the odds between them are raised to this power.
_DECISIVE = 12
# Real data differ from the simulations, so a bolder reading must have log odds this much better.
# Training prints what that costs.
MARGIN = 1 / 3
# Only noise with heavy tails has ln σ this far above its Gaussian core. Less is drawn to the core.
_HEAVY_TAILS = 0.3
# The noise is white if no band's ln σ is over the finest one's by more than this and chance.
_WHITE_WITHIN = 0.05
# A rise is learned with caution, and 1/f noise is still emerging from the white at the last levels.
_DRIFT_BOLDNESS = 5.0
# Signal only adds to a band, so σ may fall this many times as far below the expected as it rises.
_FALL_OVER_RISE = 4.0


@dataclass(frozen=True)
class Drifting(Colour):
    """Noise that is slower than the coarsest level is never removed, and widens the intervals."""

    def beyond(self, sigma: Array, transform: Transform) -> Array | float:
        """A spectrum that still rises is taken to go on, at most as 1/f, up to the length."""
        if transform.ndim > 1 or transform.levels < 5:
            return 1.0
        with np.errstate(all="ignore"):
            # Crowded events feign a rise at the last levels, but not at those before.
            rise = np.minimum(sigma[:, -1] / sigma[:, -3], sigma[:, -3] / sigma[:, -5])
        rise = np.clip(1 + _DRIFT_BOLDNESS * (np.nan_to_num(rise, posinf=1) - 1), 1, 2)  # of σ²
        octaves = np.arange(1, transform.shape[0].bit_length() - transform.levels + 1)
        return 1 + ((rise[:, None] ** octaves - 1) * 0.5**octaves).sum(axis=1)


@dataclass(frozen=True)
class Learned(Drifting):
    def probes(self, transform: Transform) -> tuple[Transform, ...]:
        thinned = replace(transform, decimated=False, thinned_past=_FULL_LEVELS)
        return tuple(replace(thinned, bank=Bank.of(name)) for name in ("sym4", "haar"))

    def deviations(self, evidence: NoiseEvidence, start: Deviations) -> Deviations:
        judged = evidence.probes[0].transform
        sigma, is_doubtful = _judge(*evidence.probes)
        by_wavelet = [
            sigma if sizes.transform.bank == judged.bank else _carried_over(sigma, judged, sizes)
            for sizes in evidence.wavelets
        ]
        flagged = start.flagged(Status.SIGNAL_MAY_BE_NOISE, is_doubtful)
        return flagged._replace(sigma=np.stack(by_wavelet, axis=1))


def readings(
    weights: network.Weights, state: Any, size: Any, ceiling: Any, finer: Mapping[int, int]
) -> list[Any]:
    """For each band, a few readings of ln σ for each group, from the cautious to the likeliest.

    In each, σ moves from the finer band's towards the band's own size, as far as is believed.
    """
    belief = 1 / (1 + math.e ** -(state @ weights["belief"]).clip(-30, 30))
    nudge, by_band = _NUDGE * state @ weights["nudge"], dict[int, Any]()
    for band, before in finer.items():
        start = by_band.get(before, size[:, band, None])
        free = start + belief[:, band] * (size[:, band, None] - start) + nudge[:, band]
        by_band[band] = free - (free - ceiling[:, band, None] - _SLACK).clip(min=0)
    return [by_band[band] for band in range(len(finer))]


def preferences(verdicts: Any, margin: float = 0) -> tuple[Any, Any]:
    """By group and reading: its weight, nearly all on the best; and its chance of doing harm."""
    count = verdicts.shape[1] // 2
    ahead = verdicts[:, :count] - verdicts[:, :1]
    odds = math.e ** (_DECISIVE * (ahead - margin * (ahead != 0))).clip(-80, 80)
    return odds / odds.sum(1)[:, None], 1 / (1 + math.e ** -verdicts[:, count:].clip(-30, 30))


def _judge(judged: Sizes, haar: Sizes) -> tuple[Array, Array]:
    """σ by group and band, and whether removing that much may well do harm."""
    transform, (features, size, ceiling, unit) = judged.transform, features_of(judged, haar)
    panel = network.panel("series" if transform.ndim == 1 else "fields")
    shown = [each.astype(network.DTYPE) for each in (features, links(transform))]
    by_band, verdicts = [], []
    for weights in panel:
        state = network.states(weights, *shown)
        by_band.append(readings(weights, state, size, ceiling, finer_bands(transform)))
        verdicts.append(network.verdicts(weights, state))
    preference, risk = preferences(np.mean(verdicts, axis=0, dtype=float), MARGIN)
    log_sigma = (np.mean(by_band, axis=0) * preference).sum(axis=2).T
    is_doubtful = ((preference * risk).sum(axis=1) > panel[0]["alarm"]) & (unit[:, 0] > 0)
    scale = np.where(np.isnan(judged.reading.mad[:, :1]), np.nan, unit)
    return scale * np.exp(_sharpened(log_sigma, judged, unit)), is_doubtful


def _sharpened(log_sigma: Array, judged: Sizes, unit: Array) -> Array:
    """The network tells noise from signal, but plain statistics measure noise more exactly."""
    with np.errstate(all="ignore"):
        over_core = np.fmax(log_sigma - np.log(judged.cores.deviation / unit), 0)
        over_core = np.where(np.isfinite(over_core), over_core, 0)
    log_sigma = log_sigma - over_core * np.maximum(1 - (over_core / _HEAVY_TAILS) ** 2, 0)
    finest = log_sigma[:, [judged.transform.bands_of(1)[-1]]]
    rise, chance = log_sigma - finest, np.maximum(judged.independent, 1) ** -0.5
    is_level = np.maximum(rise, -rise / _FALL_OVER_RISE) < _WHITE_WITHIN + chance
    return np.where(is_level.all(axis=1, keepdims=True), finest, log_sigma)


def _carried_over(sigma: Array, judged: Transform, sizes: Sizes) -> Array:
    """σ for another wavelet: its own core, as far as the spectrum behind `sigma` allows."""
    top = sigma.max(axis=1, keepdims=True)
    is_white = (sigma == top).all(axis=1, keepdims=True)
    core = cores(sizes.live, wanted=~is_white).deviation
    with np.errstate(divide="ignore", invalid="ignore"):
        power = (sigma / top) ** 2
        own, other = ((power[:, None] * _overlaps(t)).sum(2) for t in (judged, sizes.transform))
        expected = sigma * np.sqrt(other / own)
        # That is exact for white noise, and the less sure the more the spectrum changes nearby.
        change = (abs(np.log(power[:, None] / power[:, :, None])) * _overlaps(judged)).sum(axis=2)
        doubt = np.sqrt(change * np.minimum(change, 1))
        found = np.clip(core, expected / np.exp(_FALL_OVER_RISE * doubt), expected * np.exp(doubt))
    return np.where(is_white | ~(top > 0), sigma, np.where(found > 0, found, expected))


@lru_cache(maxsize=64)
def _overlaps(transform: Transform) -> Array:
    """For each band, the share of its energy that lies in the ideal frequencies of each band."""
    bands = (*transform.bands, transform.approximation)
    shares = np.ones((len(bands), len(bands)))
    assert transform.bank is not None
    for axis in range(transform.ndim):
        depths = np.array([transform.depths(band.level)[axis] for band in bands])
        is_high = np.array([band.kinds[axis] == HIGH for band in bands])
        low, high = is_high * 0.5**depths, (1 + is_high) * 0.5**depths
        for row, band in zip(shares, bands, strict=True):
            taps = transform.bank.cascade(transform.depths(band.level)[axis], band.kinds[axis])[1]
            energy = np.cumsum(abs(np.fft.rfft(taps, 8 << len(taps).bit_length())) ** 2)
            grid = np.linspace(0, 1, len(energy))
            row *= (np.interp(high, grid, energy) - np.interp(low, grid, energy)) / energy[-1]
    shares[:, -2] += shares[:, -1]
    return shares[:-1, :-1]
