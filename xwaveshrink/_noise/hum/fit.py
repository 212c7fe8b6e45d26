"""Fitting hum to a stretch of samples.

Each harmonic that stands out gets a complex amplitude that is a polynomial in time, fitted by
weighted least squares. Only the terms that exceed the noise are kept, so that weak hum costs few
degrees of freedom and strong hum is followed closely.
"""

from typing import NamedTuple

import numpy as np

from ..._jit import Array, reduction
from .lines import HARMONICS, RIVAL_IN_NOISE, find_combs, harmonic_count, rival
from .spectra import Stretches, prepare, spectrum

_TERMS = 6  # of each polynomial
_ENOUGH_EVIDENCE = 5.0  # A stretch with less is left alone.
_STANDS_OUT = 1.7  # a line's power over its rival's
# A line this far above its rival hides steps and weaker lines, so what it leaves is fitted again.
_HIDES_OTHERS = 30.0
_MOST_ROUNDS = 5
_NEARLY_WHOLE = 0.9  # the usable share of a stretch
_ENOUGH_CYCLES = 15  # for a trial fit, which would leave nothing even of noise if there were few


class Comb(NamedTuple):
    """What the spectrum of each stretch says of hum."""

    fundamental: Array  # in bins
    evidence: Array
    background: Array  # the spectrum in which the lines' rivals were sought


def examine(stretches: Stretches, power: Array, usable: Array, period: float) -> Comb:
    """Look for hum near a period in samples.

    Gaps give a strong line sidelobes, which pass for its rivals and blur its position. In a stretch
    with many, a trial fit finds the frequency, and the rivals are sought in what a second leaves.
    """
    nominal = stretches.bins / period
    cycles = np.count_nonzero(stretches.known, axis=1) / period
    fundamental, evidence = find_combs(power, power, nominal, cycles)
    is_broken = (usable < _NEARLY_WHOLE) & (cycles >= _ENOUGH_CYCLES)
    if not is_broken.any():
        return Comb(fundamental, evidence, power)
    background, lines = power.copy(), power[is_broken]
    rivals = _measure(lines, lines, fundamental[is_broken], is_broken[is_broken])[1]
    unused = np.zeros((len(lines), stretches.rapid.shape[1]))
    trial, rest = stretches.select(is_broken), stretches.select(is_broken)
    exact = _fit_lines(trial, fundamental[is_broken], rivals / RIVAL_IN_NOISE, 2, unused)
    _fit_lines(rest, exact, np.where(rivals < np.inf, 0, rivals), 2, unused)
    background[is_broken] = spectrum(rest)[0]
    fundamental[is_broken] = exact
    evidence[is_broken] = find_combs(lines, background[is_broken], nominal, cycles[is_broken])[1]
    return Comb(fundamental, evidence, background)


def fit_hum(samples: Array, period: float) -> tuple[Array, Array]:
    """The hum in each row, near a period in samples, and the share of the row that was usable."""
    stretches = prepare(samples, period)
    power, usable = spectrum(stretches)
    fundamental, evidence, background = examine(stretches, power, usable, period)
    hum, rows = np.zeros(samples.shape), np.arange(len(samples))
    is_due, strength = evidence > _ENOUGH_EVIDENCE, np.zeros(len(rows))
    is_line = np.zeros((len(rows), HARMONICS), bool)
    for remaining in reversed(range(_MOST_ROUNDS)):
        heights, rivals = _measure(power, background, fundamental[rows], is_due)
        is_line[rows] |= heights > _STANDS_OUT * rivals
        found = np.zeros(stretches.rapid.shape)
        noise = np.where(is_line[rows], rivals / RIVAL_IN_NOISE, np.inf)
        # With few samples in a cycle a line overlaps its alias, and one fit overshoots.
        for _ in range(3 if period < 4 else 1):
            _fit_lines(stretches, fundamental[rows], noise, _TERMS, found)
        hum[rows] += found
        # A round may leave a hundredth of the power, at the ends where the spectrum is blind.
        strength[rows] = np.maximum(strength[rows] / 100, (heights / rivals).max(axis=1))
        rows = rows[strength[rows] > _HIDES_OTHERS]
        if not (remaining and len(rows)):
            break
        stretches, is_due = prepare(samples[rows] - hum[rows], period), np.ones(len(rows), bool)
        power = background = spectrum(stretches)[0]
    return hum, usable


@reduction
def _measure(
    power: Array, background: Array, fundamental: Array, is_due: Array
) -> tuple[Array, Array]:
    """The power at each harmonic of the rows that are due, and its rival's."""
    heights, rivals = np.zeros((len(power), HARMONICS)), np.full((len(power), HARMONICS), np.inf)
    for row in range(len(power)):
        for index in range(harmonic_count(power[row], fundamental[row]) if is_due[row] else 0):
            position = (index + 1) * fundamental[row]
            below = min(int(position), power.shape[1] - 2)
            heights[row, index] = max(power[row, below], power[row, below + 1])
            rivals[row, index] = rival(background[row], position, fundamental[row])
    return heights, rivals


@reduction
def _fit_lines(
    stretches: Stretches, fundamental: Array, noise: Array, terms: int, hum: Array
) -> Array:
    """Move the harmonics whose `noise` variance is finite from `stretches.rapid` into `hum`.

    Return the fundamental, corrected by the rate at which the fitted phases drift.
    """
    basis, exact = np.empty((terms, stretches.weights.shape[1])), fundamental.copy()
    per_bin = 2 * np.pi / stretches.bins
    for row in range(len(hum)):
        is_first, drifts, weights = True, 0.0, 1e-300
        for harmonic in range(1, noise.shape[1] + 1):
            variance = noise[row, harmonic - 1]
            if variance == np.inf:
                continue
            if is_first:
                _polynomials(stretches, row, basis)
                is_first = False
            angle = per_bin * harmonic * fundamental[row]
            drift, weight = _fit_line(stretches, row, basis, angle, variance, hum[row])
            drifts, weights = drifts + harmonic * weight * drift, weights + harmonic**2 * weight
        exact[row] += drifts / weights / per_bin
    return exact


@reduction
def _polynomials(stretches: Stretches, row: int, basis: Array) -> None:
    """Polynomials over the segments, orthonormal under the weights of their known samples."""
    segment, weights = stretches.segment, stretches.weights[row]
    mass = np.empty(len(weights))
    for index in range(len(mass)):
        some, count = stretches.known[row, index * segment : (index + 1) * segment], 0
        for i in range(len(some)):
            count += some[i]
        # A little weight everywhere keeps the polynomials from running wild in a long gap.
        mass[index] = max(weights[index] * count, 0.003 * len(some))
    for term in range(len(basis)):
        new = basis[term]
        for i in range(len(mass)):
            new[i] = basis[term - 1, i] * (i - len(mass) / 2) if term else 1.0
        for earlier in range(term + 1):
            product = 0.0
            for i in range(len(mass)):
                product += mass[i] * new[i] * basis[earlier, i]
            for i in range(len(mass)):
                if earlier < term:
                    new[i] -= product * basis[earlier, i]
                else:
                    new[i] /= np.sqrt(product)


@reduction
def _fit_line(
    stretches: Stretches, row: int, basis: Array, angle: float, noise: float, hum: Array
) -> tuple[float, float]:
    """Fit one line, which turns by `angle` with each sample. A segment has one amplitude.

    Return how much faster it really turns, and the power of its steady part.
    """
    rapid, is_known, segment = stretches.rapid[row], stretches.known[row], stretches.segment
    cosine, sine = np.empty(segment), np.empty(segment)
    phase, turn = 1 + 0j, complex(np.cos(angle), np.sin(angle))
    for i in range(segment):
        cosine[i], sine[i] = phase.real, phase.imag
        phase *= turn
    turn = phase  # from one segment to the next

    terms, phase = np.zeros(len(basis), np.complex128), 1 + 0j
    for index, weight in enumerate(stretches.weights[row]):
        first = np.uint64(index * segment)
        real = imaginary = 0.0
        for i in range(np.uint64(min(segment, len(rapid) - index * segment))):
            real += rapid[first + i] * cosine[i]
            imaginary += rapid[first + i] * sine[i]
        amplitude = (weight * complex(real, imaginary) * phase).conjugate()
        for term in range(len(terms)):
            terms[term] += basis[term, index] * amplitude
        phase *= turn
    slope = (basis[1, 1] - basis[1, 0]) / (basis[0, 0] * segment)
    drift = slope * (terms[1] * terms[0].conjugate()).imag / max(abs(terms[0]) ** 2, 1e-300)
    for term in range(len(terms)):
        # Noise alone exceeds 3.5 times its variance in one term of thirty.
        size, chance = terms[term].real ** 2 + terms[term].imag ** 2, 3.5 * noise
        terms[term] *= 2 * (1 - (chance / size) ** 2) if size > chance else 0.0

    # The moving mean that was subtracted held this share of the line.
    lost = np.sin(angle * stretches.width / 2) / (stretches.width * np.sin(angle / 2))
    unit, phase = stretches.scale[row] / (1 - lost), 1 + 0j
    for index in range(basis.shape[1]):
        amplitude = 0j
        for term in range(len(terms)):
            amplitude += basis[term, index] * terms[term]
        amplitude *= phase
        first = np.uint64(index * segment)
        for i in range(np.uint64(min(segment, len(rapid) - index * segment))):
            wave = amplitude.real * cosine[i] - amplitude.imag * sine[i]
            rapid[first + i] -= wave * is_known[first + i]
            hum[first + i] += unit * wave
        phase *= turn
    return drift, abs(terms[0]) ** 2
