"""Glitches: lone wild samples and hot pixels.

A sample is moved to the middle of its neighbours if it lies far from them, beside both the usual
distance nearby and what would be left once it is mended. So no σ is needed, and an event that is
two samples wide, which leaves much, is spared.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._jit import Array, kernel
from .._wavelets.boxes import cropped, slices, widened
from .base import Finding, Findings, Repair, Surveyor, View

# A sample is moved halfway at this many times the local scale, and the share follows this power.
_WILD, _STEEPNESS = 4.0, 6
# The scale is read so far to each side, in a series and in a field. Other glitches add at most the
# last times a first reading.
_AROUND_IN_SERIES, _AROUND_IN_FIELDS, _MOST_ADDED = 16, 4, 3.0
# A glitch in a series lies beyond both neighbours by this share of its distance from their middle,
# which the corner of a step does not.
_BEYOND_BOTH = 0.6
# A second round finds a glitch that a larger one nearby had hidden.
_ROUNDS_IN_SERIES = 2


@dataclass(frozen=True)
class Glitches(Repair, Surveyor):
    shape: tuple[int, ...]

    @property
    def findings(self) -> dict[str, Finding]:
        return {"glitch_share": Finding("share of the samples that were glitches", units="1")}

    @property
    def reach(self) -> int:
        return self._rounds * (2 * self._around + 1)

    def mended(self, view: View) -> Array:
        return self._mend(view)[0]

    def survey(self, view: View) -> Array:
        samples, is_glitch = self._mend(view)
        counted = (is_so.reshape(view.groups, -1) for is_so in (is_glitch, np.isfinite(samples)))
        return np.stack([is_so.sum(axis=1) for is_so in counted])

    def conclude(self, summary: Array) -> Findings:
        return {"glitch_share": summary[0] / np.maximum(summary[1], 1)}

    @property
    def _rounds(self) -> int:
        return _ROUNDS_IN_SERIES if len(self.shape) == 1 else 1

    @property
    def _around(self) -> int:
        return _AROUND_IN_SERIES if len(self.shape) == 1 else _AROUND_IN_FIELDS

    def _mend(self, view: View) -> tuple[Array, Array]:
        """The core's samples, and which of them were moved over halfway."""
        wanted = widened(view.core, [self.reach] * len(self.shape))
        held = tuple(
            range(max(span.start, 0), min(span.stop, length))
            for span, length in zip(wanted, self.shape, strict=True)
        )
        samples = view.read(held)
        is_glitch = np.zeros(samples.shape, bool)
        for row, _ in itertools.product(range(len(samples)), range(self._rounds)):
            distance, left = _distances(samples[row])
            with np.errstate(all="ignore"):
                scale = np.maximum(_usual(abs(distance), self._around), left)
                share = np.nan_to_num(1 / (1 + (_WILD * scale / distance) ** _STEEPNESS))
                samples[row] -= np.where(share > 0, share * distance, 0)
            is_glitch[row] |= share > 0.5
        return cropped(samples, held, view.core), cropped(is_glitch, held, view.core)


def _distances(samples: Array) -> tuple[Array, Array]:
    """Each sample's from the middle of its neighbours, and the roughness that mending leaves.

    Past the ends there are no neighbours, as in a gap.
    """
    padded = np.pad(np.where(np.isfinite(samples), samples, np.nan), 2, constant_values=np.nan)
    flat = padded.astype(float).ravel()
    distance, left = np.full((2, len(flat)), np.nan)
    if samples.ndim == 1:
        _in_series(flat, distance, left)
    else:
        steps = np.array([s for s in itertools.product((-1, 0, 1), repeat=samples.ndim) if any(s)])
        _in_field(flat, steps @ padded.strides // padded.itemsize, distance, left)
    inner = slices(tuple(range(2, 2 + length) for length in samples.shape))
    return distance.reshape(padded.shape)[inner], left.reshape(padded.shape)[inner]


def _usual(sizes: Array, around: int) -> Array:
    """The deviation that the sizes nearby imply."""
    is_known = np.isfinite(sizes)
    sizes, count = np.where(is_known, sizes, 0), _summed(1.0 * is_known, around)
    first = np.sqrt(np.pi / 2) * np.maximum(_summed(sizes, around) - sizes, 0) / (count - 1)
    capped = np.fmin(sizes, _MOST_ADDED * first)
    return np.asarray(np.sqrt(np.pi / 2) * _summed(capped, around) / count)


def _summed(values: Array, around: int) -> Array:
    """Each sum is taken afresh, since a running one would depend on where it started."""
    for axis in range(values.ndim):
        values = ndimage.correlate1d(values, np.ones(2 * around + 1), axis, mode="constant")
    return values


@kernel
def _in_series(y: Array, distance: Array, left: Array) -> None:
    for i in range(2, len(y) - 2):
        # A lone neighbour stands for both.
        before, after = y[i - 1 if y[i - 1] == y[i - 1] else i + 1], y[i + 1]
        distance[i] = y[i] - (before + (after if after == after else before)) / 2
    for i in range(2, len(y) - 2):
        size, count, rest = abs(distance[i]), 0, 0.0
        is_lone = size > 0
        for side in (-1, 1):
            near, far = distance[i + side], distance[i + 2 * side]
            is_lone &= not (abs(near) > size or abs(y[i] - y[i + side]) <= _BEYOND_BOTH * size)
            is_lone &= not (y[i] - y[i + side]) * distance[i] < 0
            # Beside an end or a gap, a trend must not pass for a glitch.
            slope = y[i + side] - y[i + 2 * side]
            for term in (near + distance[i] / 2 if y[i - side] == y[i - side] else slope, far):
                if is_lone and term == term:
                    count, rest = count + 1, rest + (term / size) ** 2
        left[i] = size * np.sqrt(rest / count) if is_lone else np.inf


@kernel
def _in_field(y: Array, steps: Array, distance: Array, left: Array) -> None:
    ordered = np.empty(len(steps))
    for i in range(steps[-1], len(y) - steps[-1]):
        count = 0
        for step in steps:
            value, at = y[i + step], count
            if value == value:
                while at and ordered[at - 1] > value:
                    ordered[at], at = ordered[at - 1], at - 1
                ordered[at], count = value, count + 1
        if count >= 3:
            distance[i] = y[i] - (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
            # An eighth of the neighbours may be glitches too.
            left[i] = (ordered[count - 1 - count // 8] - ordered[count // 8]) / 2
