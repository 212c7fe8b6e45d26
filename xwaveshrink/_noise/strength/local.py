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
from .spots import Spots, log_of

# Readings are averaged unless they differ by more than about this many of their deviations.
_ALIKE = 3.0
_THINNING = 0.75  # Each round leaves about this share of a reading's deviation.
# A reading that stands this many deviations above its neighbours' is an event.
_EVENT = 3.5
_LEAST_SCATTER = 0.2
# A spot takes this share of the rise to its loudest neighbour, less the second, which is chance.
_TOWARDS_LOUDER, _BY_CHANCE = 0.75, 0.05


class Profile(NamedTuple):
    log_sigma: Array  # for each spot, up to a constant; NaN where there is no reading
    typical: float  # the root mean square of σ
    scatter: float  # the deviation of one spot's reading


def reach(ndim: int) -> int:
    return spotting.side(ndim) * (2 ** _rounds(ndim) + 6) + spotting.REACH


def fit_profile(spots: Spots) -> Profile | None:
    """For one group, with the axes site and spot."""
    finest = log_of(spots.size)
    known = np.isfinite(finest)
    if not (scatter := _scatter(finest)) > 0:
        return None
    smooth = _smoothed(finest, np.full(len(finest), scatter), finest.ndim - 1)
    top = smooth[known].max()
    typical = np.exp(top) * np.mean(np.exp(2 * (smooth[known] - top))) ** 0.5
    return Profile(np.where(known, smooth, np.nan), float(_to_sigma(typical, scatter)), scatter)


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
    smooth = _smoothed(log_of(spotting.finest_sizes(read, spots)), scatter, len(core))
    # Too small a σ at the edge of a burst lets noise through, while too large a one costs little.
    smooth = np.where(np.isnan(smooth), -np.inf, smooth)
    louder = ndimage.maximum_filter(smooth, (1, *[3] * len(core)), mode="nearest")
    raised = (1 - _TOWARDS_LOUDER) * smooth + _TOWARDS_LOUDER * louder - _BY_CHANCE
    smooth = np.where(smooth > -np.inf, np.maximum(smooth, raised), np.nan)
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


def _scatter(readings: Array) -> float:
    """From spots two apart along the longest axis, since next neighbours share samples."""
    lines = np.moveaxis(readings, 1 + np.argmax(readings.shape[1:]), 0)
    steps = abs(lines[2:] - lines[:-2])
    steps = steps[np.isfinite(steps)]
    if len(steps) < 4:
        return np.nan
    return max(MAD_TO_SIGMA * float(np.median(steps)) / 2**0.5, _LEAST_SCATTER)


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
            if other < own - _EVENT * scatter[row]:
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
