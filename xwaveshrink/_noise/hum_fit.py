"""Fitting hum to a stretch of samples.

Each harmonic that stands out gets a complex amplitude that is a polynomial in time, fitted by
weighted least squares. Only the terms that exceed the noise are kept, so that weak hum costs few
degrees of freedom and strong hum is followed closely.
"""

import numpy as np

from .._jit import Array, kernel, reduction
from .hum_lines import Spectra, find_comb, harmonic_count, rival, spectra

_TERMS = 6  # of each polynomial
_ENOUGH_EVIDENCE = 3.0
_STANDS_OUT = 2.0  # a line's power over its rival's
# A line this far above its rival hides steps and weaker lines, so what it leaves is fitted again.
_HIDES_OTHERS = 30.0
_MOST_ROUNDS = 4


def fit_hum(stretches: Array, period: float) -> tuple[Array, Array]:
    """The hum in each row, near a period in samples, and the share of the row that was usable."""
    hum = np.zeros(stretches.shape)
    seen = spectra(stretches, period)
    usable = seen.usable
    fundamentals, evidence = find_comb(seen, period)
    is_due = evidence > _ENOUGH_EVIDENCE
    rows = np.arange(len(stretches))
    is_line = np.zeros((len(rows), int(period / 2) + 2), bool)
    for remaining in reversed(range(_MOST_ROUNDS)):
        is_due = _fit_rows(stretches, seen, rows, is_due, fundamentals, is_line, hum)
        rows, is_due = rows[is_due], is_due[is_due]
        if not (remaining and len(rows)):
            break
        seen = spectra(stretches[rows] - hum[rows], period)
    return hum, usable


@kernel
def _fit_rows(
    stretches: Array,
    seen: Spectra,
    rows: Array,
    is_due: Array,
    fundamentals: Array,
    is_line: Array,
    hum: Array,
) -> Array:
    """Add to `hum` the lines in `seen`, which holds these `rows`. Say which need another round."""
    again = np.zeros(len(rows), np.bool_)
    for at in range(len(rows)):
        if not is_due[at]:
            continue
        row, power = rows[at], seen.power[at]
        basis = _polynomials(stretches[row], seen.weights[at], seen.segment)
        for harmonic in range(1, harmonic_count(power, fundamentals[row]) + 1):
            position = harmonic * fundamentals[row]
            peak = int(position + 0.5)
            floor = rival(power, peak, fundamentals[row])
            ratio = max(power[int(position)], power[min(int(position) + 1, len(power) - 1)]) / floor
            if ratio > _STANDS_OUT or is_line[row, harmonic]:
                is_line[row, harmonic] = True
                again[at] |= ratio > _HIDES_OTHERS
                angle = 2 * np.pi * position / seen.bins
                _fit_line(seen, at, stretches[row], basis, angle, floor / 4, hum[row])
    return again


@reduction
def _polynomials(values: Array, weights: Array, segment: int) -> Array:
    """Polynomials over the segments, orthonormal under the weights of their known samples."""
    mass, basis = np.empty(len(weights)), np.ones((_TERMS, len(weights)))
    for index in range(len(mass)):
        some, count = values[index * segment : (index + 1) * segment], 0
        for i in range(len(some)):
            count += abs(some[i]) < np.inf
        # A little weight everywhere keeps the polynomials from running wild in a long gap.
        mass[index] = max(weights[index] * count, 0.003 * len(some))
    for term in range(_TERMS):
        new = basis[term]
        if term:
            for i in range(len(mass)):
                new[i] = basis[term - 1, i] * (i - len(mass) / 2)
        for earlier in range(term + 1):
            product = 0.0
            for i in range(len(mass)):
                product += mass[i] * new[i] * basis[earlier, i]
            for i in range(len(mass)):
                if earlier < term:
                    new[i] -= product * basis[earlier, i]
                else:
                    new[i] /= np.sqrt(product)
    return basis


@reduction
def _fit_line(
    seen: Spectra, at: int, values: Array, basis: Array, angle: float, noise: float, hum: Array
) -> None:
    """Move one line, which turns by `angle` with each sample, from `seen.rapid` into `hum`."""
    segment, count = seen.segment, basis.shape[1]
    cosine, sine = np.empty(segment), np.empty(segment)
    phase, turn = 1 + 0j, complex(np.cos(angle), np.sin(angle))
    for i in range(segment):
        cosine[i], sine[i] = phase.real, phase.imag
        phase *= turn
    turn = phase  # from one segment to the next

    terms, phase = np.zeros(_TERMS, np.complex128), 1 + 0j
    for index in range(count):
        rapid = seen.rapid[at, index * segment : (index + 1) * segment]
        real = imaginary = 0.0
        for i in range(len(rapid)):
            real += rapid[i] * cosine[i]
            imaginary += rapid[i] * sine[i]
        amplitude = (seen.weights[at, index] * complex(real, imaginary) * phase).conjugate()
        for term in range(_TERMS):
            terms[term] += basis[term, index] * amplitude
        phase *= turn
    for term in range(_TERMS):
        ratio = (terms[term].real ** 2 + terms[term].imag ** 2) / noise
        terms[term] *= 2 * max(1 - (3.5 / ratio) ** 2, 0.0)

    # The moving mean that was subtracted held this share of the line.
    lost = np.sin(angle * seen.width / 2) / (seen.width * np.sin(angle / 2))
    unit, phase = seen.scale[at] / (1 - lost), 1 + 0j
    for index in range(count):
        amplitude = 0j
        for term in range(_TERMS):
            amplitude += basis[term, index] * terms[term]
        amplitude *= phase
        first = index * segment
        rapid, known, out = seen.rapid[at, first : first + segment], values[first:], hum[first:]
        for i in range(len(rapid)):
            wave = amplitude.real * cosine[i] - amplitude.imag * sine[i]
            rapid[i] -= wave if abs(known[i]) < np.inf else 0.0
            out[i] += unit * wave
        phase *= turn
