"""Finding the lines that hum leaves in the spectrum of a stretch of samples.

A line counts only as far as it exceeds its rivals, the highest power on either side of it short of
the next harmonic. That one test rejects noise of any colour, a broad oscillation, and a train of
stimuli, whose lines at multiples of the mains frequency have equals on both sides.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._jit import Array, kernel, reduction

CLEARANCE = 1.5  # A line is told from its alias if it is this many bins below the highest.
_HARMONICS = 100
_OFF_NOMINAL = 0.008  # as a share of the frequency
_LINE_WIDTH = 3  # The power this many bins from a line is no longer its own.
# A tone at one of the first harmonics is hum by itself. Higher ones need each other's support.
_LOW_HARMONICS = 3
_MOST_FROM_A_HIGH_HARMONIC = 4.0


class Spectra(NamedTuple):
    """Stretches made ready for fitting, with a row for each."""

    rapid: Array  # the samples less their mean over a cycle, in units of `scale`; zero in gaps
    scale: Array
    weights: Array  # of each segment, from 0 to 1
    power: Array  # in each bin; for white noise, its mean is the variance
    usable: Array  # the share of the stretch that is neither a gap nor disturbed
    bins: int  # the length of the Fourier transform
    width: int  # of the mean that was subtracted
    segment: int  # the samples that share a weight


def spectra(stretches: Array, period: float) -> Spectra:
    """The spectra of what could be hum with about this period, in samples."""
    count, size = stretches.shape
    width, segment = 2 * int(period / 2) + 1, round(period * np.ceil(8 / period))
    bins = fft.next_fast_len(size, real=True)
    rapid, tapered = np.empty((count, size)), np.zeros((count, bins))
    weights = np.empty((count, -(-size // segment)))
    scale = _remove_slow(stretches, width, rapid)
    _weigh(rapid, segment, weights)
    usable = _taper(stretches, rapid, weights, segment, _hann(size), tapered)
    power = np.abs(fft.rfft(tapered))
    return Spectra(rapid, scale, weights, np.square(power, out=power), usable, bins, width, segment)


def find_comb(seen: Spectra, period: float) -> tuple[Array, Array]:
    """For each stretch, the exact fundamental in bins, and the evidence that it is hum."""
    return _find_combs(seen.power, seen.bins / period)


@lru_cache(maxsize=4)
def _hann(size: int) -> Array:
    return np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2


@kernel
def _remove_slow(stretches: Array, width: int, rapid: Array) -> Array:
    """Subtract a moving mean, which confines a step to one cycle. Return each row's unit."""
    scale = np.empty(len(stretches))
    for row in range(len(stretches)):
        values, out = stretches[row], rapid[row]
        origin, largest = np.nan, 0.0
        for value in values:
            if abs(value) < np.inf:
                origin = value if np.isnan(origin) else origin
                largest = max(largest, abs(value - origin))
        scale[row] = largest if largest > 1e-300 else 1.0
        inverse, total, count, half = 1 / scale[row], 0.0, 0, width // 2
        for i in range(-half, len(values)):
            if i + half < len(values) and abs(values[i + half]) < np.inf:
                total, count = total + (values[i + half] - origin), count + 1
            if i > half and abs(values[i - half - 1]) < np.inf:
                total, count = total - (values[i - half - 1] - origin), count - 1
            if i >= 0:
                is_known = abs(values[i]) < np.inf
                out[i] = (values[i] - origin - total / count) * inverse if is_known else 0.0
    return scale


@reduction
def _weigh(rapid: Array, segment: int, weights: Array) -> None:
    """Weigh down segments with a step or a spike, which would otherwise make the fit ring.

    Their energy is taken from eight means, which keep a step and lose most of the noise.
    """
    part = max(segment // 8, 1)
    for row in range(len(rapid)):
        energy = weights[row]
        for index in range(len(energy)):
            values = rapid[row, index * segment : (index + 1) * segment]
            squares = 0.0
            for first in range(0, len(values), part):
                some, total = values[first : first + part], 0.0
                for i in range(len(some)):
                    total += some[i]
                squares += total * total
            energy[index] = squares / len(values)
        # The geometric mean is hardly moved by a few huge values, and a second round drops them.
        limit = np.inf
        for _ in range(3):
            total, count = 0.0, 0
            for value in energy:
                if 0 < value <= 2 * limit:
                    total, count = total + np.log(value), count + 1
            limit = 2.5 * np.exp(total / max(count, 1))
        for index in range(len(energy)):
            energy[index] = 1.0 if energy[index] <= limit else (limit / energy[index]) ** 2


@reduction
def _taper(
    stretches: Array, rapid: Array, weights: Array, segment: int, taper: Array, tapered: Array
) -> Array:
    """Apply the weights and the taper, keeping the variance. Return each row's usable share."""
    usable = np.empty(len(rapid))
    for row in range(len(rapid)):
        squares = 0.0
        for index in range(weights.shape[1]):
            first, weight = index * segment, weights[row, index]
            shape, known = taper[first : first + segment], stretches[row, first:]
            values, out = rapid[row, first:], tapered[row, first:]
            for i in range(len(shape)):
                factor = weight * shape[i] if abs(known[i]) < np.inf else 0.0
                out[i] = factor * values[i]
                squares += factor * factor
        usable[row] = squares / (0.375 * len(taper))
        out, factor = tapered[row], 1 / np.sqrt(max(squares, 1e-300))
        for i in range(len(out)):
            out[i] *= factor
    return usable


@kernel
def harmonic_count(power: Array, fundamental: float) -> int:
    return min(int((len(power) - 1 - CLEARANCE / 2) / fundamental), _HARMONICS)


@kernel
def rival(power: Array, peak: int, fundamental: float) -> float:
    """The power that a line must exceed. In noise it is about four times the mean power."""
    below = above = 1e-24  # Anything smaller is rounding error.
    for distance in range(_LINE_WIDTH, int(0.85 * fundamental) + 1):
        below = max(below, power[max(peak - distance, 0)])
        if peak + distance < len(power):
            above = max(above, power[peak + distance])
    if peak + 4 * _LINE_WIDTH >= len(power):
        return max(below, above)
    # The geometric mean follows a sloping spectrum, but one strong tone must not hide a line.
    return min(np.sqrt(below * above), 4 * min(below, above))


@kernel
def _find_combs(powers: Array, nominal: float) -> tuple[Array, Array]:
    fundamentals, evidence = np.empty(len(powers)), np.empty(len(powers))
    lines = np.empty((harmonic_count(powers[0], nominal), 4))
    for row in range(len(powers)):
        for index in range(len(lines)):
            _measure_line(powers[row], nominal, index + 1, lines[index])
        fundamentals[row], evidence[row] = _agree(lines, nominal)
    return fundamentals, evidence


@kernel
def _measure_line(power: Array, nominal: float, harmonic: int, line: Array) -> None:
    """The highest peak near a harmonic: the fundamental that it implies, by how much that may be
    wrong, its weight in a mean of such fundamentals, and its evidence.
    """
    centre, leeway = harmonic * nominal, min(_OFF_NOMINAL * harmonic, 0.5) * nominal
    peak = min(int(centre - leeway + 0.5), len(power) - 2)
    for candidate in range(peak, min(int(centre + leeway + 1.5), len(power) - 1)):
        if power[candidate] > power[peak]:
            peak = candidate
    ratio = power[peak] / rival(power, peak, nominal)
    left, middle, right = np.sqrt(power[peak - 1]), np.sqrt(power[peak]), np.sqrt(power[peak + 1])
    position = peak + 2 * (right - left) / (left + 2 * middle + right)  # exact for a Hann taper
    error = 0.05 + 0.003 * harmonic + 1.2 / np.sqrt(ratio)
    # In noise the ratio has about this tail, and higher harmonics are sought in more bins.
    evidence = max(12 * np.log1p(ratio / 4) - 3 - np.log(harmonic), 0.0)
    if harmonic > _LOW_HARMONICS:
        evidence = min(evidence, _MOST_FROM_A_HIGH_HARMONIC)
    if not abs(position - centre) <= leeway + error:
        evidence = 0.0
    line[0], line[1] = position / harmonic, error / harmonic
    line[2], line[3] = ratio * harmonic**2, evidence


@kernel
def _agree(lines: Array, nominal: float) -> tuple[float, float]:
    """The fundamental on which the most evidence agrees, and that evidence."""
    fundamental, most = nominal, 0.0
    votes, best = np.empty(len(lines)), np.zeros(len(lines))
    for anchor in range(len(lines)):
        if lines[anchor, 3] == 0:
            continue
        evidence = total = weight = 0.0
        for i in range(len(lines)):
            allowed = lines[i, 1] + min(lines[i, 1], lines[anchor, 1])
            votes[i] = lines[i, 3] if abs(lines[i, 0] - lines[anchor, 0]) <= allowed else 0.0
            if votes[i] > 0:
                evidence += votes[i]
                total, weight = total + lines[i, 2] * lines[i, 0], weight + lines[i, 2]
        if evidence > most:
            fundamental, most, votes, best = total / weight, evidence, best, votes
    # A tone of 1 kHz and its overtones fall on harmonics too. Only what it cannot explain counts.
    explained = 0.0
    for step in range(_LOW_HARMONICS + 1, len(lines) + 1):
        evidence = 0.0
        for i in range(step - 1, len(lines), step):
            evidence += best[i]
        explained = max(explained, evidence)
    return fundamental, most - explained
