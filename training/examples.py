"""Simulated recordings as the judge sees them, with the error that each choice of σ would bring.

The features come from the package's own pass. The errors come from a quick stand-in for `Auto`,
so that training needs no denoising.
"""

from typing import NamedTuple

import numba
import numpy as np
from draws import Dice

from xwaveshrink import Auto
from xwaveshrink._engine import Job
from xwaveshrink._engine.blocks import Block
from xwaveshrink._engine.passes.levels import LevelPass
from xwaveshrink._engine.regions import Region
from xwaveshrink._engine.separation import Separated, view_of
from xwaveshrink._engine.source import Source
from xwaveshrink._noise.colour.features import features_of
from xwaveshrink._noise.colour.learned import Learned
from xwaveshrink._noise.model import NoiseModel
from xwaveshrink._wavelets.bank import Bank
from xwaveshrink._wavelets.boxes import Workspace, whole
from xwaveshrink._wavelets.transform import Transform

# Errors are tabulated where ln σ is off by WIDTH · sinh(NODES), which is densest at the truth.
NODES, WIDTH = np.linspace(-3.75, 4.5, 34), 0.25
BATCH = 16  # recordings of one shape, which share the plans of their transforms

_CLASSES, _SIZES = 60, 56
_PLAIN_KURTOSIS = 3.6
_SHIFTS = 2  # So many coefficients are looked at for each independent one.


class Examples(NamedTuple):
    """Each is by recording and band, but the last two. Logarithms are over one unit."""

    features: np.ndarray
    size: np.ndarray
    ceiling: np.ndarray
    true_log_sigma: np.ndarray
    errors: np.ndarray  # by node too: the band's part of the squared error, over the raw data's
    beyond: np.ndarray  # the same of the approximation, whose noise is kept
    is_plain: np.ndarray  # whether the noise is Gaussian enough for its σ to be the best one


def examples(simulator, seed):
    """One batch, and the levels of its axes, which decide how its bands are linked."""
    dice = Dice(*seed)
    rows, shape = simulator.layout(dice)
    has_gaps = dice.chance(0.08)
    made = [simulator.recording(Dice(*seed, 1 + i), rows, shape, has_gaps) for i in range(BATCH)]
    noisy, truth = (np.stack(values, dtype=simulator.DTYPE) for values in zip(*made, strict=True))
    levels = _levels(dice, shape)
    # The ends of a field matter less, and its slopes take long to find.
    is_linear = dice.chance(0.85 if len(shape) == 1 else 0.2)
    model = NoiseModel(Learned(), getattr(simulator, "STRENGTH", None))
    region = _region(noisy, levels, "linear" if is_linear else "reflect", model)
    view = view_of(region.source, region.core, region.members, noisy.dtype)
    findings = model.conclude(model.survey(view, view))
    sizes = LevelPass().summarise(region, findings).sizes(region.job)
    shown = features_of(*(sizes[probe] for probe in region.job.probes))
    seen = _coefficients(region)
    unseen = _coefficients(_region(noisy - truth, levels, "reflect", model))
    if model.strength:  # The judge sees each coefficient over its own deviation.
        scaled = _coefficients(region, model.strength.law(findings))
        unseen.values[...] *= scaled.values / seen.values
        seen = scaled
    sigma, errors, is_plain = _tables(region.job.probes[0], seen, unseen)

    transform = region.job.transform
    shares = np.array([0.5 ** sum(transform.depths(band.level)) for band in transform.bands])
    errors *= shares[:, None]
    raw = np.nanmean((noisy - truth).reshape(BATCH, -1) ** 2, axis=1)
    beyond = np.maximum(raw - sigma**2 @ shares, shares[-1] * sigma[:, -1] ** 2)
    raw = errors[..., 0].sum(axis=1) + beyond  # At the first node, nothing is removed.
    true_log_sigma = np.where(sigma > 0, np.log(sigma / shown.unit), shown.size)
    errors /= raw[:, None, None]
    batch = Examples(*shown[:3], true_log_sigma, errors, beyond / raw, is_plain)
    is_judged = (shown.unit[:, 0] > 0) & (raw > 0)
    return levels, Examples(*(values[is_judged].astype(np.float32) for values in batch))


def transform_of(levels, shape=None, boundary="reflect"):
    shape = shape or tuple(2**count for count in levels)
    boundaries = tuple(boundary if length >= 8 else "reflect" for length in shape)
    return Transform(Bank.of("sym4"), levels, False, shape, boundaries)


def _levels(dice, shape):
    """Mostly those of `Auto`. Other methods have fewer, and a caller may ask for any."""
    levels = [Auto().default_levels(length, len(shape), 8) for length in shape]
    if dice.chance(0.15):
        levels = [dice.rng.integers(1, max(levels) + (3 if len(shape) == 1 else 2))] * len(shape)
    return tuple(
        int(min(count, n.bit_length() - 1)) for count, n in zip(levels, shape, strict=True)
    )


def _region(data, levels, boundary, model):
    transform = transform_of(levels, data.shape[2:], boundary)
    groups, rows = data.shape[:2]
    job = Job(Auto(), (transform,), model, (groups,), (rows,), data.dtype)
    source, core = Source.of(data, transform.periodic), whole(transform.shape)
    return Region.of(
        job, source, whole((groups, rows)), core, Workspace(data.dtype), transform.shape
    )


def _tables(transform, seen, unseen):
    """By recording and band: the noise's σ, and the mean squared error at each node."""
    sigma = np.zeros((BATCH, len(transform.bands)))
    errors, kurtosis = np.zeros((*sigma.shape, len(NODES))), np.zeros(sigma.shape)
    for index, band in enumerate(transform.bands):
        # Every field is treated as a volume, whose first axes may be of length 1.
        shape = (BATCH, -1, *(1, 1, *map(len, seen.layout.boxes[index]))[-3:])
        d, e = (c.layout.flat(c.values, index).copy().reshape(shape) for c in (seen, unseen))
        steps = (0, 0, *map(transform.shifts, transform.depths(band.level)))[-3:]
        for at in range(BATCH):
            sigma[at, index], kurtosis[at, index] = _table(d[at], e[at], steps, errors[at, index])
    return sigma, errors, kurtosis[:, transform.bands_of(1)[-1]] < _PLAIN_KURTOSIS


def _coefficients(region, law=None):
    rows = range(region.groups * region.per_group)
    untouched = Separated(rows, region.source, region.source, law, None)
    details = Block(region, rows, region.core, untouched).owned(region.job.probes[0]).details
    return details._replace(values=details.values.copy())


@numba.njit(cache=True, error_model="numpy")
def _table(d, e, steps, errors):
    """Like `Auto`: a Wiener gain for each class of neighbourhood, and lone large ones are kept."""
    count = squares = fourths = 0.0
    for value in e.ravel():
        if value == value:
            count, squares, fourths = count + 1, squares + value**2, fourths + value**4
    if not squares > 0:
        return 0.0, 3.0
    variance = squares / count
    sums = _binned(d, e, steps, variance)
    for node, error in enumerate(np.exp(2 * WIDTH * np.sinh(NODES))):
        for index in range(_CLASSES):
            members, energy, around = sums[index, -1, 0], sums[index, -1, 1], sums[index, -1, 2]
            if not members:
                continue
            # Few members say little, and are joined by what their neighbours suggest.
            prior, expected = 8 * _SHIFTS, max(error, around / members - 1.5 * error)
            chance = 1 + np.sqrt(2 * _SHIFTS / (members + prior))
            gain = max(1 - chance * error * (members + prior) / (energy + prior * expected), 0)
            # The rarer large ones are in the class, the larger they must be to be believed.
            large = 0.3 * _SHIFTS - 1e-3 * members
            for size in range(_SIZES):
                n, dd = sums[index, size, 0], sums[index, size, 1]
                large += n if dd > 11 * error * n else 0
            bar = (1 - gain) * (2 * np.log((members + prior) / max(large, 0.3 * _SHIFTS)) + 4) + 1
            for size in range(_SIZES):
                n, dd, dt, tt = sums[index, size]
                if n:
                    ratio = error * n / max(dd, 1e-300)
                    kept = max(gain, (1 - ratio) / (1 + min(bar * ratio, 1e9) ** 6))
                    errors[node] += kept * kept * dd - 2 * kept * dt + tt
    errors *= variance / max(sums[:, -1, 0].sum(), 1)
    return np.sqrt(variance), fourths / count / variance**2


@numba.njit(cache=True, error_model="numpy")
def _binned(d, e, steps, variance):
    """By class and size, in units of σ: the count, and the sums of d², d·truth and truth².

    After the last size come the class's count, its sum of d², and that of its neighbours' energy.
    """
    sums, unit = np.zeros((_CLASSES, _SIZES + 1, 4)), 1 / np.sqrt(variance)
    far = (min(steps[0], 1), min(steps[1], 1), 1 if steps[1] else 2)
    hops = (max(steps[0], 1), max(steps[1], 1), max(steps[2] // _SHIFTS, 1))
    for row in range(len(d)):
        for i in range(0, d.shape[1], hops[0]):
            for j in range(0, d.shape[2], hops[1]):
                for k in range(0, d.shape[3], hops[2]):
                    x, truth = d[row, i, j, k] * unit, (d[row, i, j, k] - e[row, i, j, k]) * unit
                    if truth != truth:
                        continue
                    around = _around(d[row], (i, j, k), steps, far) / variance
                    index = min(max(int(2 * np.log2(around + 1e-9) + 8), 0), _CLASSES - 1)
                    size = min(max(int(1.5 * np.log2(x * x + 1e-9) + 8), 0), _SIZES - 1)
                    for at, term in enumerate((1.0, x * x, x * truth, truth * truth)):
                        sums[index, size, at] += term
                    for at, term in enumerate((1.0, x * x, around)):
                        sums[index, -1, at] += term
    return sums


@numba.njit(cache=True, error_model="numpy", inline="always")
def _around(d, at, steps, far):
    total = count = 0.0
    for a in range(-far[0], far[0] + 1):
        for b in range(-far[1], far[1] + 1):
            for c in range(-far[2], far[2] + 1):
                i, j, k = at[0] + a * steps[0], at[1] + b * steps[1], at[2] + c * steps[2]
                is_inside = 0 <= i < d.shape[0] and 0 <= j < d.shape[1] and 0 <= k < d.shape[2]
                if (a or b or c) and is_inside and d[i, j, k] == d[i, j, k]:
                    total, count = total + d[i, j, k] ** 2, count + 1
    return total / max(count, 1.0)
