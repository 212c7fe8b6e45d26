"""The variance of samples about the mean of their own series, in a form that merges."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.constants import golden

from .._jit import Array, reduction

_MOST_SERIES = 4096  # of one group


@dataclass(frozen=True)
class Moments:
    """Of a large pool it follows one series in every `step`."""

    sums: Array  # by group and series: the count, the mean, and the squared distances from it
    step: int

    @classmethod
    def none(cls, groups: int, series: int) -> "Moments":
        step = -(-series // _MOST_SERIES)
        return cls(np.zeros((3, groups, -(-series // step))), step)

    def add(self, rows: Array, groups: Array, members: Array) -> None:
        """Count the finite values of rows that are these `members` of these `groups`."""
        run, place = np.divmod(members, self.step)
        # Golden steps keep in step with no period of the pooled dimensions.
        is_followed = place == (run * golden % 1 * self.step).astype(int)
        rows = rows if is_followed.all() else rows[is_followed]
        sums, where = np.zeros((3, len(rows))), (..., groups[is_followed], run[is_followed])
        _moments(np.ascontiguousarray(rows).reshape(len(rows), np.prod(rows.shape[1:])), sums)
        self.sums[where] = _merged(self.sums[where], sums)

    def __add__(self, other: Any) -> "Moments":
        return replace(self, sums=_merged(self.sums, other.sums))

    @property
    def variance(self) -> Array:
        """For each group."""
        counts, _, squares = self.sums
        return np.asarray(squares.sum(axis=1) / np.maximum(counts.sum(axis=1), 1))


def _merged(a: Array, b: Array) -> Array:
    counts, step = a[0] + b[0], b[1] - a[1]
    share = b[0] / np.maximum(counts, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        between = np.where(a[0] * share > 0, step**2 * a[0] * share, 0)
        return np.stack([counts, a[1] + step * share, a[2] + b[2] + between])


@reduction
def _moments(rows: Array, sums: Array) -> None:
    for row in range(len(rows)):
        count = total = squares = 0.0
        for i in range(np.uint64(rows.shape[1])):
            is_finite = abs(rows[row, i]) < np.inf
            count, total = count + is_finite, total + (rows[row, i] if is_finite else 0.0)
        mean = total / max(count, 1.0)
        for i in range(np.uint64(rows.shape[1])):
            squares += (rows[row, i] - mean) ** 2 if abs(rows[row, i]) < np.inf else 0.0
        sums[0, row], sums[1, row], sums[2, row] = count, mean, squares
