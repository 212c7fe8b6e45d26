"""The mean and variance of samples, in a form that merges."""

from typing import Any, NamedTuple

import numpy as np

from .._jit import Array, reduction


class Moments(NamedTuple):
    """Each has a value for each group."""

    samples: Array
    mean: Array
    squares: Array  # the sum of squared distances from the mean

    @classmethod
    def of(cls, rows: Array, groups: Array, count: int) -> "Moments":
        """Of the finite values in `rows`. Each row is in one of `count` groups."""
        found = np.zeros((3, count))
        _moments(np.ascontiguousarray(rows).reshape(len(rows), -1), groups, found)
        return cls(*found)

    def __add__(self, other: Any) -> "Moments":
        samples, step = self.samples + other.samples, other.mean - self.mean
        share = other.samples / np.maximum(samples, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            squares = self.squares + other.squares + step**2 * self.samples * share
        return Moments(samples, self.mean + step * share, squares)

    @property
    def variance(self) -> Array:
        return self.squares / np.maximum(self.samples, 1)


@reduction
def _moments(rows: Array, groups: Array, found: Array) -> None:
    for row in range(len(rows)):
        samples = total = 0.0
        for i in range(np.uint64(rows.shape[1])):
            is_finite = abs(rows[row, i]) < np.inf
            samples, total = samples + is_finite, total + (rows[row, i] if is_finite else 0.0)
        found[0, groups[row]] += samples
        found[1, groups[row]] += total
    for group in range(found.shape[1]):
        found[1, group] /= max(found[0, group], 1.0)
    for row in range(len(rows)):
        mean, squares = found[1, groups[row]], 0.0
        for i in range(np.uint64(rows.shape[1])):
            squares += (rows[row, i] - mean) ** 2 if abs(rows[row, i]) < np.inf else 0.0
        found[2, groups[row]] += squares
