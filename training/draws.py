"""Random choices, and the flaws of instruments that series and images share."""

from typing import NamedTuple

import numpy as np
from scipy import fft


class Recording(NamedTuple):
    """Both have a row for each pooled series, and NaN in gaps."""

    noisy: np.ndarray
    truth: np.ndarray


class Dice:
    def __init__(self, *seed):
        self.rng = np.random.default_rng(seed)

    def between(self, low, high):
        return self.rng.uniform(low, high)

    def scale(self, low, high):
        """Every octave between the two is as likely as any other."""
        return float(np.exp(self.between(*np.sort(np.log([low, high])))))

    def chance(self, probability):
        return self.rng.random() < probability

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def weighted(self, weights):
        """One of a mapping's keys."""
        shares = np.cumsum(list(weights.values()))
        return list(weights)[np.searchsorted(shares, self.between(0, shares[-1]))]

    def normal(self, shape=None):
        return self.rng.standard_normal(shape)

    def gaussian(self, shape, gain):
        """A stationary Gaussian signal of variance 1, whose amplitude spectrum is `gain`."""
        parts = self.rng.standard_normal((*np.shape(gain), 2), np.float32)
        return standard(fft.irfftn(parts.view(np.complex64)[..., 0] * gain, np.atleast_1d(shape)))


def standard(values):
    centred = values - values.mean()
    return centred / (centred.std() or 1)


def filtered(values, gain):
    return fft.irfftn(fft.rfftn(values) * gain, values.shape)


def innovations(dice, shape):
    """Independent noise: mostly Gaussian, at times heavy-tailed, skewed, bounded or glitchy."""
    laws = {"normal": 85, "heavy": 6, "skewed": 3, "bounded": 2, "glitchy": 4}
    match dice.weighted(laws):
        case "heavy":
            return dice.rng.standard_t(dice.scale(2.8, 12), shape)
        case "skewed":
            return standard(dice.rng.gamma(dice.scale(2, 30), size=shape))
        case "bounded":
            return dice.rng.uniform(-1, 1, shape)
        case "glitchy":
            is_glitch = dice.rng.random(shape) < dice.scale(5e-4, 0.02)
            return dice.normal(shape) * np.where(is_glitch, dice.scale(4, 25), 1)
    return dice.normal(shape)


def recorded(dice, truth, noise, rows_differ=0.0):
    """Pooled series differ in their signal by `rows_differ` in ln, and a little in their noise."""
    by_row = (len(truth), *[1] * (truth.ndim - 1))
    truth = truth * np.exp(rows_differ * dice.normal(by_row))
    noisy = truth + noise * np.exp(rows_differ * dice.between(0, 0.25) * dice.normal(by_row))
    if dice.chance(0.14):  # A converter's steps may be far coarser than the noise.
        step = min(dice.scale(0.05, 12) * noise.std(), 3 * noisy.std())
        offset = dice.between(0, 1)
        noisy = step * (np.rint(noisy / step + offset) - offset)
    return Recording(noisy, truth)


def with_gaps(recording, is_missing):
    return Recording(*(np.where(is_missing, np.nan, values) for values in recording))
