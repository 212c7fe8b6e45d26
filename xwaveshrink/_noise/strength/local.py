"""Noise whose strength changes along the data.

The logarithm of each spot's mean finest coefficient is a noisy reading of ln σ. It is averaged over
ever wider neighbourhoods, but not across differences that are too large for chance, so that steps
and bursts stay sharp while a slow change is read from some thousand samples.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._jit import Array, kernel
from ..._summaries.magnitudes import MAD_TO_SIGMA
from ..._wavelets.boxes import Box
from . import spots as spotting
from .spots import Spots

# Readings are averaged unless they differ by more than about this many of their deviations.
_ALIKE = 3.0
_THINNING = 0.75  # Each round leaves about this share of a reading's deviation.
# The strength counts as changing if ln σ lies this far above its quietest tenth somewhere.
_LOUD = 0.25
_TOO_LOUD = 2.5  # A burst that is twelve times the noise around it is more likely signal.
_ROUND_ENOUGH = 0.75  # Gaussian noise has a roundness of 0.8, and fast steps of about 0.7.
_FEWEST = 8  # Fewer loud spots than this cannot be told from a short burst of signal.


class Profile(NamedTuple):
    typical: float  # the root mean square of σ
    scatter: float  # the deviation of one spot's reading
    is_clear: bool  # whether the strength clearly changes, and as noise would


class Contrast(NamedTuple):
    """By how much ln σ is higher in loud spots than in quiet ones.

    Noise grows alike at every level and stays Gaussian, which a burst of signal seldom does.
    """

    finest: float
    chance: float  # the standard error of that
    coarser: Array  # at the next two levels
    margins: Array  # by how much those may differ from `finest` by chance
    is_gaussian: bool


def reach(ndim: int) -> int:
    return spotting.side(ndim) * (2 ** _rounds(ndim) + 6) + spotting.REACH


def fit_profile(spots: Spots, expected: Array | float = 1.0) -> Profile | None:
    """For one group, with the axes site and spot. Only changes beyond the `expected` σ count."""
    ndim = spots.size.ndim - 1
    finest = _log(spots.size / expected)
    known = np.isfinite(finest)
    if not (scatter := _scatter(finest)) > 0:
        return None
    smooth = _smoothed(finest, np.full(len(finest), scatter), ndim)
    top = smooth[known].max()
    typical = np.exp(top) * np.mean(np.exp(2 * (smooth[known] - top))) ** 0.5

    quietest = np.quantile(smooth[known], 0.1)
    quiet, loud = known & (smooth <= quietest + _LOUD / 2), known & (smooth > quietest + _LOUD)
    rise = contrast(spots, loud, quiet, expected)
    is_clear = (
        0.8 * _LOUD + 3 * rise.chance < rise.finest < _TOO_LOUD
        and rise.is_gaussian
        and (rise.coarser > 0.7 * rise.finest - rise.margins).all()
        and (rise.coarser < rise.finest + rise.margins).all()
    )
    return Profile(float(_to_sigma(typical, scatter)), scatter, bool(is_clear))


def contrast(spots: Spots, loud: Array, quiet: Array, expected: Array | float = 1.0) -> Contrast:
    """Compare two sets of spots. Medians keep lone events out of it."""
    levels = [_log(each / expected) for each in (spots.size, spots.size_2, spots.size_3)]
    loud, quiet = (chosen & np.isfinite(sum(levels)) for chosen in (loud, quiet))
    if min(loud.sum(), quiet.sum()) < max(4 ** (spots.size.ndim - 1), _FEWEST):
        return Contrast(np.nan, np.nan, np.full(2, np.nan), np.full(2, np.nan), False)
    finest, *coarser = (np.median(level[loud]) - np.median(level[quiet]) for level in levels)
    chances = np.array(list(map(_scatter, levels))) * math.sqrt(1 / loud.sum() + 1 / quiet.sum())
    shape = spots.size / spots.rms
    is_gaussian = (
        np.nanmedian(spots.roundness[loud]) > _ROUND_ENOUGH
        and abs(np.median(shape[loud]) - np.median(shape[quiet])) < 0.02 + chances[0] / 2
    )
    return Contrast(finest, chances[0], np.array(coarser), 0.1 + 3 * chances[1:], is_gaussian)


def variances(
    read: Callable[[Box], Array], core: Box, shape: tuple[int, ...], typical: Array, scatter: Array
) -> Array:
    """For each row, the variance of the samples in `core` over the square of `typical`."""
    step, margin = spotting.side(len(core)), 2 ** _rounds(len(core)) + 5
    spots = tuple(
        range(max(span.start // step - margin, 0), min(span.stop // step + margin, -(-n // step)))
        for span, n in zip(core, shape, strict=True)
    )
    by_row = (-1, *[1] * len(core))
    smooth = _smoothed(_log(spotting.finest_sizes(read, spots)), scatter, len(core))
    # Too small a σ at the edge of a burst lets noise through, while too large a one costs little.
    smooth = np.where(np.isnan(smooth), -np.inf, smooth)
    louder = ndimage.maximum_filter(smooth, (1, *[3] * len(core)), mode="nearest")
    smooth = np.where(
        smooth > -np.inf, np.maximum(smooth, (smooth + 3 * louder) / 4 - 0.05), np.nan
    )
    found = (_to_sigma(np.exp(smooth), scatter.reshape(by_row)) / typical.reshape(by_row)) ** 2
    found = np.where(np.isnan(found), 1, np.minimum(found, 1e30))
    for axis, (span, held) in enumerate(zip(core, spots, strict=True), start=1):
        # Interpolate between the spots' centres.
        before, part = np.divmod(2 * np.arange(span.start, span.stop) + 1 - step, 2 * step)
        low, high = (found.take(before - held.start + i, axis, mode="clip") for i in (0, 1))
        found = low + (high - low) * (part / (2 * step)).reshape(-1, *[1] * (len(core) - axis))
    return found


def _to_sigma(size: Array, scatter: Array | float) -> Array:
    """From the geometric mean of the spots' mean sizes."""
    return size * np.sqrt(np.pi / 2) * np.exp(scatter * scatter / 2)


def _rounds(ndim: int) -> int:
    return {1: 6, 2: 4}.get(ndim, 3)


def _log(sizes: Array) -> Array:
    return np.log(np.where(sizes > 0, sizes, np.nan))


def _scatter(readings: Array) -> float:
    """From spots two apart along the longest axis, since next neighbours share samples."""
    lines = np.moveaxis(readings, 1 + np.argmax(readings.shape[1:]), 0)
    steps = abs(lines[2:] - lines[:-2])
    steps = steps[np.isfinite(steps)]
    return max(MAD_TO_SIGMA * float(np.median(steps)) / 2**0.5, 0.2) if len(steps) > 3 else np.nan


def _smoothed(readings: Array, scatter: Array, ndim: int) -> Array:
    """Along all axes but the first, which `scatter` runs along."""

    def along_each_axis(step: Callable[..., Array], values: Array, *arguments: object) -> Array:
        for axis in range(1, ndim + 1):
            lines = values.reshape(
                len(values), math.prod(values.shape[1:axis]), values.shape[axis], -1
            )
            values = step(lines, *arguments).reshape(values.shape)
        return values

    found = along_each_axis(_without_events, np.ascontiguousarray(readings), scatter)
    for index in range(_rounds(ndim)):
        alike = _ALIKE * scatter * _THINNING ** (index * ndim)
        found = along_each_axis(_averaged, found, 2**index, alike)
    return found


@kernel
def _without_events(lines: Array, scatter: Array) -> Array:
    """Cut a reading that stands above most of the five around it, as a step or a spike does."""
    found, five = lines.copy(), np.empty(5)
    for row, outer, at, inner in np.ndindex(lines.shape):
        count, own = 0, lines[row, outer, at, inner]
        for other in lines[row, outer, max(at - 2, 0) : at + 3, inner]:
            if other < own - 3.5 * scatter[row]:
                five[count], count = other, count + 1
        if count >= 3 or (count == 2 and not 2 <= at < lines.shape[2] - 2):
            found[row, outer, at, inner] = five[:count].max()
    return found


@kernel
def _averaged(lines: Array, distance: int, alike: Array) -> Array:
    """The weighted mean of each reading and the two at `distance`. It also fills missing ones."""
    found = np.empty_like(lines)
    for row, outer, at, inner in np.ndindex(lines.shape):
        own = float(lines[row, outer, at, inner])
        total, weight = (own, 1.0) if own == own else (0.0, 0.0)
        for place in (at - distance, at + distance):
            if 0 <= place < lines.shape[2] and not np.isnan(lines[row, outer, place, inner]):
                other = float(lines[row, outer, place, inner])
                apart = float((other - own) / alike[row]) ** 2 if own == own else 0.0
                share = 0.75 / (1 + apart * apart * apart)
                total, weight = total + share * other, weight + share
        found[row, outer, at, inner] = total / weight
    return found
