"""Photon noise, whose variance is gain · mean + floor.

The line is fitted to the spots with the quietest surroundings, since edges and texture add to the
variance. Spots are sorted and chosen by their neighbours alone. Sorting them by their own noisy
mean would flatten the line.
"""

from typing import NamedTuple

import numpy as np

from ..._jit import Array
from .spots import Spots, around

_BINS = 12  # of equal counts, and as many again of equal widths
_FEWEST = 8  # spots in a bin
# Surroundings are quiet up to this many times the variance that is found in them.
_QUIET = 1.3
# One spot adds at most this many times the bin's variance, in case it holds a lone speck.
_SPECK = 8.0
# Texture that goes with brightness can feign a smaller rise, and one so small does little harm.
_CLEAR_RISE = 1.6
_LINE_ERROR = 0.03  # No real detector follows the line more closely than this.
# The variance of a spot's energy, over the square of its mean.
_SPOT_SCATTER = 0.4
# A slope is believed from the first number of standard errors. It is clear from the second, if the
# typical bin misses the line by less than the third.
_BELIEVED, _CLEAR, _MOST_MISS = 2, 5, 3
# Counts span at most the first plus the second times the root of their mean, unless at an edge,
_COUNT_RANGE = 3, 6
# and their variance is at most the first times their mean plus the second.
_COUNT_VARIANCE = 3, 0.2
_COUNT_TOLERANCE = 0.15  # by which share the variance of plain counts may differ from their mean
# A spot lies by padding if this share of those around it are flat, unless that leaves too few.
_MOSTLY_FLAT, _LEAST_LEFT = 0.3, 0.02


class Line(NamedTuple):
    gain: float
    floor: float
    typical: float  # the deviation at the data's mean
    least: float  # the deviation in their darkest part
    is_clear: bool  # whether the variance clearly rises with the mean
    blind_share: float  # of the spots, which saturation or padding kept out of the fit


def fit_line(spots: Spots, gain: float | None, floor: float | None) -> Line | None:
    """For one group, with the axes site and spot. A `gain` or `floor` that is given is kept."""
    ndim, known = spots.mean.ndim - 1, np.isfinite(spots.mean)
    usable = is_usable(spots)
    unit = spots.rms[usable].mean() if usable.any() else 0
    if not known.any() or (not unit > 0 and None in (gain, floor)):
        return None
    # The floor is in the square of the data's units, which must be a number.
    if unit and not 1e-150 < unit < 1e150:
        return None
    # The work is in units of the noise and about the data's mean, so no scale or offset matters.
    unit, centre = unit or 1.0, float(spots.mean[usable if unit else known].mean())
    mean, energy = (spots.mean - centre) / unit, np.minimum(spots.rms / unit, 1e100) ** 2
    bins = _bins(mean, energy, around(mean, ndim), around(energy, ndim), usable)
    if gain is not None and floor is not None:
        slope, level, is_clear = gain / unit, (gain * centre + floor) / unit**2, True
    elif not len(bins):
        return None
    else:
        slope, level, is_clear = _line(bins, gain and gain / unit, floor, centre / unit, unit)
    if not level > 0:
        return None
    darkest = level + slope * (bins[:, 0].min() if len(bins) else 0)
    if floor is None:  # A camera may clip or round at the dark end, where the line then fails.
        darkest = max(darkest, bins[:, 1].min())
    return Line(
        slope * unit,
        level * unit**2 - slope * unit * centre if floor is None else floor,
        unit * level**0.5,
        unit * max(darkest, 1e-6 * level) ** 0.5,
        is_clear,
        1 - usable.sum() / max(np.isfinite(spots.rms).sum(), 1),
    )


def look_like_counts(spots: Spots) -> bool:
    """Whether these are whole numbers whose variance is their mean, in dark and bright parts."""
    is_edge = spots.high - spots.low > _COUNT_RANGE[0] + _COUNT_RANGE[1] * np.sqrt(spots.mean)
    is_edge &= spots.low == 0
    known = np.isfinite(spots.rms + spots.mean) & ~is_edge
    ends = np.concatenate([spots.low[known], spots.high[known]])
    if known.sum() < 2 * _FEWEST or ends.min() < 0 or (ends != ends.round()).any():
        return False
    mean, variance = spots.mean[known], spots.rms[known] ** 2
    variance = np.minimum(variance, _COUNT_VARIANCE[0] * mean + _COUNT_VARIANCE[1])
    # A lone photon adds to the variance of the spots around it, so those go with it.
    brightness = mean + np.nan_to_num(around(spots.mean, spots.mean.ndim - 1))[known]
    halves = np.array_split(np.argsort(brightness, kind="stable"), 2)
    return all(
        abs(variance[half].sum() - mean[half].sum())
        <= (_COUNT_TOLERANCE + len(half) ** -0.5) * mean[half].sum()
        for half in halves
    )


def is_usable(spots: Spots) -> Array:
    """Whether a spot is far from saturated pixels and from padding, which have too little noise."""
    ndim = spots.mean.ndim - 1
    # Saturation heaps values up at the top, where those of counts would otherwise thin out.
    tops, times = np.unique(spots.high[np.isfinite(spots.high)], return_counts=True)
    is_heaped = len(tops) > 1 and times[-1] > max(times[-2], 2)
    saturated = spots.high == (tops[-1] if is_heaped else np.nan)
    usable = np.isfinite(spots.rms) & ~saturated & ~(around(1.0 * saturated, ndim) > 0)
    away_from_flat = usable & (around(1.0 * (spots.low == spots.high), ndim) < _MOSTLY_FLAT)
    # In very dim counts, most spots are flat because no photon fell on them.
    return away_from_flat if away_from_flat.sum() > _LEAST_LEFT * usable.sum() else usable


def _bins(mean: Array, energy: Array, key: Array, nearby: Array, usable: Array) -> Array:
    """For each range of brightness: the mean, the variance, and how many spots gave them."""
    usable = usable & np.isfinite(mean + key + nearby)
    order = np.argsort(key[usable], kind="stable")
    mean, energy, key, nearby = (each[usable][order] for each in (mean, energy, key, nearby))
    if len(key) < _FEWEST:
        return np.zeros((0, 3))
    even = np.searchsorted(key, np.linspace(key[0], key[-1], _BINS, endpoint=False))
    cuts = np.union1d(even, np.arange(_BINS) * len(key) // _BINS)
    found, start = [], 0
    for stop in (*cuts[1:], len(key)):
        if stop - start < min(4 * _FEWEST, max(len(key) // 4, _FEWEST)):
            continue
        own, near = energy[start:stop], nearby[start:stop]
        quietest = np.sort(near)[max(len(near) // 10, _FEWEST - 1)]
        variance = own.mean()
        for _ in range(4):
            quiet = near <= max(_QUIET * variance, quietest)
            variance = np.minimum(own[quiet], _SPECK * variance).mean()
        if variance > 0:
            found.append((mean[start:stop][quiet].mean(), variance, quiet.sum()))
        start = stop
    return np.reshape(found, (-1, 3))


def _line(
    bins: Array, slope: float | None, floor: float | None, centre: float, unit: float
) -> tuple[float, float, bool]:
    """By robust regression: the slope, the variance at the centre, and whether it is clear."""
    mean, variance, count = bins.T
    if floor is not None:
        known, terms = np.full(len(bins), floor / unit**2), (mean + centre)[:, None]
    elif slope is not None:
        known, terms = slope * mean, np.ones((len(bins), 1))
    else:
        known, terms = np.zeros(len(bins)), np.stack([mean, np.ones(len(bins))], axis=1)
    error, fitted = np.sqrt(_SPOT_SCATTER / count + _LINE_ERROR**2), variance
    for _ in range(20):
        miss = (variance / fitted - 1) / error
        weight = 1 / (fitted * error) ** 2 / (1 + miss**2 / 4)
        covariance = np.linalg.pinv(terms.T * weight @ terms)
        answer = covariance @ (terms.T * weight @ (variance - known))
        fitted = np.maximum(known + terms @ answer, variance / 4)
    if floor is not None:
        return max(answer[0], 0), max(answer[0], 0) * centre + floor / unit**2, True
    if slope is not None:
        return slope, answer[0], True
    standard_errors = answer[0] / np.sqrt(covariance[0, 0]) if len(bins) > 2 else 0
    if not standard_errors > _BELIEVED:
        return 0.0, float(np.average(variance, weights=weight)), False
    is_clear = standard_errors > _CLEAR and fitted.max() > _CLEAR_RISE * fitted.min()
    return answer[0], answer[1], bool(is_clear and np.median(abs(miss)) < _MOST_MISS)
