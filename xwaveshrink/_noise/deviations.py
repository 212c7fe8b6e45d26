"""The noise level of each wavelet level, and what the coefficients say about that estimate."""

import enum
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._jit import Array
from .._summaries.magnitudes import Magnitudes
from .._wavelets.transform import Transform

MODELS = ("white", "per-level", "correlated")
MAD_TO_SIGMA = 1.4826

# Zeros beyond this share of the finest level come from flat stretches, and say nothing of noise.
_FLAT_SHARE = 0.05
# Levels 1 and 2 may differ by this factor, and by chance, before noise counts as coloured.
_COLOUR_MARGIN = 1.1
_FALSE_ALARMS = 0.005


class Status(enum.IntFlag):
    ALL_MISSING = enum.auto()
    TOO_FEW_SAMPLES = enum.auto()
    NOISE_FREE = enum.auto()
    MOSTLY_FLAT = enum.auto()
    COLOURED_NOISE = enum.auto()
    NOT_CONVERGED = enum.auto()


class Noise(NamedTuple):
    mad: Array  # shaped (groups, levels)
    sigma: Array  # likewise; zero where there is no noise
    skip_zeros: Array  # for each group
    status: Array  # likewise


def estimate(levels: Magnitudes, model: str) -> Noise:
    """From one cell for each level, finest first."""
    total, zeros = levels.total, levels.count_up_to(0)
    live = 1 - zeros / np.maximum(total, 1)
    skip_zeros = live[:, 0] < 1 - _FLAT_SHARE
    skipped = np.where(skip_zeros[:, None] & (zeros < total), zeros, 0)
    mad = MAD_TO_SIGMA * levels.at_rank((skipped + total - 1) / 2)

    status = np.zeros(len(mad), np.uint8)
    silent = live[:, 0] == 0
    if (mostly_flat := (live[:, 0] <= 0.5) & ~silent).any():
        noisy, steps = _read_flat(levels, live, mad)
        silent |= mostly_flat & ~noisy
        status[mostly_flat & ~steps] |= Status.MOSTLY_FLAT.value
    status[silent] |= Status.NOISE_FREE.value
    mad[silent] = 0
    return Noise(mad, _by_model(mad, model), skip_zeros, status)


def is_coloured(sizes: Magnitudes, transform: Transform, series: int) -> Array:
    """Whether the two finest levels differ more than white noise would in any of `series`.

    It compares the bands that are high-pass along every axis, which edges affect the least.
    """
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


def _by_model(mad: Array, model: str) -> Array:
    if model == "white":
        return np.repeat(mad[:, :1], mad.shape[1], axis=1)
    sigma = mad.copy()
    if model == "correlated":  # Johnstone and Silverman (1998), equation 20
        for level in range(3, mad.shape[1]):
            sigma[:, level] = np.fmin(mad[:, level], np.sqrt(2) * sigma[:, level - 1])
    return sigma


def _read_flat(levels: Magnitudes, live: Array, mad: Array) -> tuple[Array, Array]:
    """Where most coefficients are zero: are the others clearly noise, or clearly a few steps?

    From level 1 to level 2, a lone edge touches over twice as many coefficients, and a step gains
    about four times the energy. A noisy stretch does neither.
    """
    if levels.shape[1] < 2:
        return np.zeros(len(live), bool), np.zeros(len(live), bool)
    with np.errstate(divide="ignore", invalid="ignore"):
        unit = levels.divided(np.where(mad[:, :1] > 0, mad[:, :1], 1))
        energy = unit.sum(unit.values**2) / levels.total
        steep = ~(energy[:, 1] < 1.6 * energy[:, 0])
    many = live[:, 0] * levels.total[:, 0] >= 64
    stretch = live[:, 1] < 1.3 * live[:, 0]
    noisy = many & (stretch | (~steep & (live[:, 0] > _FLAT_SHARE)))
    return noisy, ~noisy & steep & (live[:, 0] < 0.15)
