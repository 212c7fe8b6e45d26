"""Finding the lines that hum leaves in a spectrum. Frequencies are in bins.

A line counts only as far as it exceeds its rival, the highest power around it that is not another
harmonic's. That one test rejects noise of any colour, a broad oscillation, and a train of stimuli,
whose lines at multiples of the mains frequency have equals on both sides.
"""

import numpy as np

from ..._jit import Array, kernel, reduction

HARMONICS = 100  # at most
RIVAL_IN_NOISE = 5  # The highest of many bins of noise has about this many times their mean power.
CLEARANCE = 3  # A line is told from its alias if it is this far below the highest frequency.
# A tone at one of the first harmonics is hum by itself. Higher ones need each other's support.
_LOW_HARMONICS = 3
_MOST_FROM_A_HIGH_HARMONIC = 4.0
_OFF_NOMINAL = 0.008  # as a share of the frequency
_LINE_WIDTH = 2.0  # The power this far from a line is no longer its own.
_ROUNDING = 1e-22  # Less power than this, relative to the size of the samples, is rounding error.


@kernel
def find_combs(
    power: Array, background: Array, nominal: float, cycles: Array
) -> tuple[Array, Array]:
    """For each row, the exact fundamental and the evidence that it is hum.

    Lines are sought in `power`, and their rivals in `background`. `cycles` says how many
    cycles' worth of samples each row is the spectrum of.
    """
    fundamentals, evidence = np.empty(len(power)), np.empty(len(power))
    lines = np.empty((harmonic_count(power[0], nominal), 4))
    for row in range(len(power)):
        for index in range(len(lines)):
            _measure_line(
                power[row], background[row], nominal, cycles[row], index + 1, lines[index]
            )
        fundamentals[row], evidence[row] = _agree(lines)
    return fundamentals, evidence


@kernel
def harmonic_count(power: Array, fundamental: float) -> int:
    """How many harmonics can be fitted. The first always can, or it would not be sought."""
    return min(max(int((len(power) - 1 - CLEARANCE) / fundamental), 1), HARMONICS)


@kernel
def rival(power: Array, position: float, fundamental: float) -> float:
    """The power that a line must exceed."""
    below = above = _ROUNDING
    # The second interval has the neighbours of a line that belongs to a square wave.
    for near, far in (_LINE_WIDTH, 0.85 * fundamental), (1.15 * fundamental, 1.85 * fundamental):
        below = max(below, _highest(power, position - far, position - near))
        above = max(above, _highest(power, position + near, position + far))
    if position + 0.25 * fundamental >= len(power):
        return max(below, above)
    # The geometric mean follows a sloping spectrum, but one strong tone must not hide a line.
    return min(np.sqrt(below * above), 8 * min(below, above))


@reduction
def _highest(power: Array, low: float, high: float) -> float:
    """Nearly the maximum between two frequencies: the 8-norm, which is far quicker to compute."""
    values, total = power[max(int(np.ceil(low)), 0) : max(int(high + 1), 0)], 0.0
    for i in range(len(values)):
        fourth = (values[i] * values[i]) * (values[i] * values[i])
        total += fourth * fourth
    return np.sqrt(np.sqrt(np.sqrt(total)))


@kernel
def _measure_line(
    power: Array, background: Array, nominal: float, cycles: float, harmonic: int, line: Array
) -> None:
    """Describe the highest peak near a harmonic.

    `line` receives the fundamental that the peak implies, by how much that may be wrong, its weight
    in a mean of such fundamentals, and the peak's evidence.
    """
    centre, leeway = harmonic * nominal, min(_OFF_NOMINAL * harmonic, 0.4) * nominal
    peak, height = int(centre), _ROUNDING
    for candidate in range(int(centre - leeway + 0.5), int(centre + leeway + 1.5)):
        if candidate < len(power) - 1 and power[candidate] > height:
            peak, height = candidate, power[candidate]
    left, right = np.sqrt(power[peak - 1] / height), np.sqrt(power[peak + 1] / height)
    position = peak + 2 * (right - left) / (left + 2 + right)  # exact under a Hann taper
    ratio = height / rival(background, position, nominal)
    error = 0.05 + 0.003 * harmonic + 1.2 / np.sqrt(ratio)
    # Under noise the ratio has a lighter tail than this. The fewer the cycles, the less sure is
    # the rival. Higher harmonics are sought in more bins.
    freedom = 1.2 * np.sqrt(min(max(cycles, 1.0), 120.0))
    evidence = max(freedom * np.log1p(3.5 * ratio / freedom) - 3 - np.log(harmonic), 0.0)
    if harmonic > _LOW_HARMONICS:
        evidence = min(evidence, _MOST_FROM_A_HIGH_HARMONIC)
    if abs(position - centre) > leeway + max(error, 0.4):
        position, evidence = centre, 0.0
    line[0], line[1] = position / harmonic, error / harmonic
    line[2], line[3] = ratio * harmonic**2, evidence


@kernel
def _agree(lines: Array) -> tuple[float, float]:
    """The fundamental on which the most evidence agrees, and that evidence."""
    fundamental, most = lines[0, 0], 0.0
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
