"""Learning σ for each level and band, without taking signal for noise.

The judgement is made once, on sym4, and carried over to any other wavelet through the spectrum
that it implies. The signals of series and of images look different, so each has its own rules.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .._jit import Array
from .._summaries.cores import cores
from .._wavelets.bank import HIGH, Bank
from .._wavelets.transform import Transform
from . import colour_of_images, colour_of_series
from .base import Deviations, NoiseEvidence, NoiseModel
from .sizes import Sizes

# If no band's ln σ is farther than this from the finest one's, the noise is white.
_WHITE_WITHIN = 0.05


@dataclass(frozen=True)
class LearnedColour(NoiseModel):
    def probes(self, transform: Transform) -> tuple[Transform, ...]:
        judged = replace(transform, bank=Bank.of("sym4"))
        differences = replace(transform, bank=Bank.of("haar"), axis_levels=(1,))
        return (judged, differences) if transform.ndim == 1 else (judged,)

    def deviations(self, sizes: Sizes, evidence: NoiseEvidence, so_far: Deviations) -> Deviations:
        judged, *others = (evidence.sizes[probe] for probe in self.probes(sizes.transform))
        # A blend starts with sym4.
        sigma = _judge(judged, *others) if evidence.first is None else evidence.first
        if sizes is not judged:
            sigma = _carried_over(sigma, judged.transform, sizes)
        return so_far._replace(sigma=sigma)


def _judge(sizes: Sizes, differences: Sizes | None = None) -> Array:
    finest = sizes.transform.bands_of(1)[-1]
    mad, core = sizes.reading.mad[:, :1], sizes.cores.deviation
    unit = np.where((mad > 0) & (core[:, [finest]] > 0), core[:, [finest]], mad)
    with np.errstate(all="ignore"):
        if differences is None:
            log_sigma = colour_of_images.log_sigma(sizes, unit)
        else:
            log_sigma = colour_of_series.log_sigma(sizes, differences, unit)
    log_sigma = np.where(unit > 0, np.nan_to_num(log_sigma), 0)
    is_white = (abs(log_sigma - log_sigma[:, [finest]]) < _WHITE_WITHIN).all(axis=1, keepdims=True)
    return unit * np.exp(np.where(is_white, log_sigma[:, [finest]], log_sigma))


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
        found = np.clip(core, expected / np.exp(4 * doubt), expected * np.exp(doubt))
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
