"""Making stretches of samples ready for the search for hum: weights, and a spectrum."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._jit import Array, kernel, reduction


class Stretches(NamedTuple):
    """Stretches of equal length, with a row for each. They are weighed in short segments."""

    rapid: Array  # the samples less their moving mean, in units of `scale`; zero in gaps
    known: Array  # whether each sample is there
    scale: Array
    weights: Array  # of each segment, from 0 to 1
    width: int  # of the moving mean, in samples
    segment: int  # likewise
    bins: int  # the length of the Fourier transform

    def select(self, rows: Array) -> "Stretches":
        """A copy of some rows."""
        return self._replace(
            rapid=self.rapid[rows],
            known=self.known[rows],
            scale=self.scale[rows],
            weights=self.weights[rows],
        )


def prepare(samples: Array, period: float) -> Stretches:
    """Take out what is slower than hum of about this period, and weigh down what disturbs it."""
    count, size = samples.shape
    # Weights that changed once in every cycle of 50 or 60 Hz would make lines of their own.
    width, segment = 2 * int(period / 2) + 1, max(round(1.31 * period), 8)
    known, rapid = np.isfinite(samples), np.empty((count, size))
    scale, weights = np.empty(count), np.empty((count, -(-size // segment)))
    _remove_slow(samples, known, width, rapid, scale)
    _weigh(rapid, segment, weights)
    bins = fft.next_fast_len(size, real=True)
    return Stretches(rapid, known, scale, weights, width, segment, bins)


def spectrum(stretches: Stretches) -> tuple[Array, Array]:
    """The power in each bin, and the share of each row that is neither a gap nor disturbed.

    The mean power of white noise is its variance.
    """
    count, size = stretches.rapid.shape
    tapered, squares = np.zeros((count, stretches.bins)), np.empty(count)
    _taper(stretches, hann(size), tapered, squares)
    parts = fft.rfft(tapered).view(float)
    np.square(parts, out=parts)
    power = parts[:, ::2] + parts[:, 1::2]
    power *= 1 / np.maximum(squares, 1e-300)[:, None]
    return power, squares / (0.375 * size)


@lru_cache(maxsize=2)
def hann(size: int) -> Array:
    """A raised cosine that is positive at every sample."""
    return np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2


@reduction
def _remove_slow(samples: Array, known: Array, width: int, rapid: Array, scale: Array) -> None:
    """Subtract a moving mean over a cycle, which confines a step to that cycle."""
    size, half = samples.shape[1], width // 2
    sums, counts = np.zeros(size + width), np.zeros(size + width)
    for row in range(len(samples)):
        values, is_known, out = samples[row], known[row], rapid[row]
        first = 0
        while first < size - 1 and not is_known[first]:
            first += 1
        origin, spread = values[first], 0.0
        for i in range(size):
            out[i] = values[i] - origin if is_known[i] else 0.0
            spread += abs(out[i])
        scale[row] = spread / size if spread > 1e-290 else 1.0
        _cumulate(out, is_known, sums[half + 1 :], counts[half + 1 :])
        ahead, counted, inverse = sums[width:], counts[width:], 1 / scale[row]
        for i in range(size):
            mean = (ahead[i] - sums[i]) / (counted[i] - counts[i])
            out[i] = (out[i] - mean) * inverse if is_known[i] else 0.0


@kernel
def _cumulate(values: Array, is_known: Array, sums: Array, counts: Array) -> None:
    """Running sums and counts, which keep their last value beyond the end."""
    total = count = 0.0
    for i in range(len(values)):
        total, count = total + values[i], count + is_known[i]
        sums[i], counts[i] = total, count
    for i in range(len(values), len(sums)):
        sums[i], counts[i] = total, count


@reduction
def _weigh(rapid: Array, segment: int, weights: Array) -> None:
    """Weigh down segments with a step or a spike, which would otherwise make the fit ring.

    Their energy is taken from eight sums, which keep a step and lose most of the noise.
    """
    part, logs = max(segment // 8, 1), np.empty(weights.shape[1])
    for row in range(len(rapid)):
        energy = weights[row]
        for index in range(len(energy)):
            values = rapid[row, index * segment : (index + 1) * segment]
            squares = 0.0
            for first in range(0, len(values), part):
                total = 0.0
                for i in range(np.uint64(first), np.uint64(min(first + part, len(values)))):
                    total += values[i]
                squares += total * total
            energy[index] = squares / len(values)
            logs[index] = np.log(energy[index])
        # A few huge values hardly move a geometric mean, and the later rounds leave them out.
        limit = np.inf
        for _ in range(3):
            total, count = 0.0, 0
            for index in range(len(energy)):
                if 1e-24 < energy[index] <= 2 * limit:
                    total, count = total + logs[index], count + 1
            limit = 2.5 * np.exp(total / max(count, 1))
        for index in range(len(energy)):
            energy[index] = 1.0 if energy[index] <= limit else (limit / energy[index]) ** 2


@reduction
def _taper(stretches: Stretches, taper: Array, tapered: Array, squares: Array) -> None:
    """Apply the weights and the taper, and sum the squares of their product."""
    size, segment = len(taper), stretches.segment
    for row in range(len(tapered)):
        values, is_known, out = stretches.rapid[row], stretches.known[row], tapered[row]
        total = 0.0
        for index, weight in enumerate(stretches.weights[row]):
            for i in range(np.uint64(index * segment), np.uint64(min((index + 1) * segment, size))):
                factor = weight * taper[i] * is_known[i]
                out[i] = factor * values[i]
                total += factor * factor
        squares[row] = total
