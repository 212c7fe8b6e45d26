"""Sorted, weighted samples of coefficient sizes: all that a fit sees of the data."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._jit import Array, kernel, reduction

# Sizes over σ are cut off here, which keeps their squares, and sums of those, finite.
LARGEST = 1e150
ONE_EACH = np.empty(0)
# A search for a rank passes over this many bins at a time.
_STRIDE = 64
# The deviation of normal noise over the median of its sizes.
MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Magnitudes:
    """One sample for each cell (a group of series and a band), stored end to end.

    A value is either one coefficient's exact size, or the mean of the `counts` coefficients in a
    histogram bin. The bins' lower and upper `limits` are then given. For exact sizes `bin_counts`
    is `ONE_EACH`, which spares the kernels an array of ones.
    """

    values: Array
    bin_counts: Array
    edges: Array
    shape: tuple[int, int]  # groups, bands
    limits: Array | None = None

    @classmethod
    def of_rows(cls, rows: Array) -> "Magnitudes":
        """One group for each row of coefficients, leaving out NaN."""
        values = np.sort(np.abs(rows), axis=1).ravel()
        edges = rows.shape[1] * np.arange(len(rows) + 1)
        return cls(values, ONE_EACH, edges, (len(rows), 1)).only(~np.isnan(values))

    @cached_property
    def counts(self) -> Array:
        """For each value, how many coefficients it stands for."""
        return self.bin_counts if len(self.bin_counts) else np.ones(len(self.values))

    @property
    def tops(self) -> Array:
        """For each value, a bound on the coefficients that it stands for."""
        return self.values if self.limits is None else self.limits[1]

    @property
    def squares(self) -> Array:
        """For each value, the mean square of the coefficients that it stands for."""
        if self.limits is None:
            return self.values**2
        widths = np.minimum(self.limits[1] - self.limits[0], self.values)
        return self.values**2 + widths**2 / 12 * (1 - 1 / self.counts)

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def total(self) -> Array:
        """The number of coefficients in each cell."""
        total = _sums(self.counts, self.edges) if len(self.bin_counts) else self.lengths
        return total.astype(float).reshape(self.shape)

    def each(self, per_cell: Array | float) -> Array:
        """Repeat a value for each cell so that it lines up with `values`."""
        return np.repeat(np.broadcast_to(per_cell, self.shape), self.lengths)

    def sum(self, terms: Array) -> Array:
        """For each cell, the sum of `terms` over its coefficients."""
        return _sums(terms * self.counts, self.edges).reshape(self.shape)

    def count_up_to(self, limit: Array | float) -> Array:
        limits = np.broadcast_to(limit, self.shape).astype(float).ravel()
        return _counts_up_to(self.values, self.bin_counts, self.edges, limits).reshape(self.shape)

    def at_rank(self, rank: Array) -> Array:
        """Order statistics, counted from 0 and interpolated between. NaN for an empty cell."""
        limits = np.empty((2, 0)) if self.limits is None else self.limits
        found = _at_ranks(self.values, self.bin_counts, self.edges, limits, rank.ravel())
        return found.reshape(self.shape)

    def quantile(self, share: float) -> Array:
        return self.at_rank(share * (self.total - 1))

    @cached_property
    def rms(self) -> Array:
        # In units of the largest, squares neither overflow nor vanish.
        unit = np.where(self.largest > 0, self.largest, 1)
        return unit * np.sqrt(self.sum(self.divided(unit).squares) / np.maximum(self.total, 1))

    def argmax(self, scores: Array) -> Array:
        """For each cell, the index in `values` of the first highest score; -1 if it is empty."""
        return _argmax(scores, self.edges).reshape(self.shape)

    def tail_sums(self, terms: Array | float) -> Array:
        """For each value, the sum of `terms` over the cell's coefficients that large or larger."""
        return _head_sums((terms * self.counts)[::-1].copy(), self.edges[-1] - self.edges[::-1])[
            ::-1
        ]

    def head_sums(self, terms: Array) -> Array:
        """For each value, the sum of `terms` over the cell's coefficients that small or smaller."""
        return _head_sums(terms * self.counts, self.edges)

    @cached_property
    def largest(self) -> Array:
        """Each cell's last value; zero if it is empty."""
        last, is_filled = np.zeros(len(self.lengths)), self.lengths > 0
        last[is_filled] = self.values[self.edges[1:][is_filled] - 1]
        return last.reshape(self.shape)

    def divided(self, sigma: Array) -> "Magnitudes":
        by = np.broadcast_to(sigma, self.shape).astype(float).ravel()
        values, limits = np.empty(len(self.values)), None
        _divide(self.values, self.edges, by, LARGEST, values)
        if self.limits is not None:
            limits = np.empty(self.limits.shape)
            for end in range(2):
                _divide(self.limits[end], self.edges, by, np.inf, limits[end])
        return replace(self, values=values, limits=limits)

    def only(self, keep: Array) -> "Magnitudes":
        if keep.all():
            return self
        edges = np.concatenate([[0], np.cumsum(keep)])[self.edges]
        limits = None if self.limits is None else np.ascontiguousarray(self.limits[:, keep])
        counts = self.bin_counts[keep] if len(self.bin_counts) else ONE_EACH
        return Magnitudes(self.values[keep], counts, edges, self.shape, limits)

    def group(self, index: int) -> "Magnitudes":
        bands = self.shape[1]
        edges = self.edges[index * bands : (index + 1) * bands + 1]
        part = slice(edges[0], edges[-1])
        return Magnitudes(self.values[part], self.bin_counts[part], edges - edges[0], (1, bands))

    def coarsened(self, bits: int) -> "Magnitudes":
        """In units of σ, for iterative fits: 2^bits mean squares to an octave of 1 + x."""
        starts = np.diff((1 + self.values).view(np.int64) >> (52 - bits), prepend=-1) != 0
        starts[self.edges[:-1][self.lengths > 0]] = True
        bins = np.cumsum(starts) - 1
        counts = np.bincount(bins, self.counts).astype(float)
        values = np.sqrt(np.bincount(bins, self.counts * self.values**2) / counts)
        return Magnitudes(values, counts, np.append(0, bins + 1)[self.edges], self.shape)

    def thinned(self) -> "Magnitudes":
        """Exact values as they are; a histogram with no more bins than a likelihood can tell."""
        return self if self.limits is None else self.coarsened(7)


@kernel
def _divide(values: Array, edges: Array, by: Array, most: float, out: Array) -> None:
    for cell in range(len(by)):
        divisor = by[cell]
        for i in range(np.uint64(edges[cell]), np.uint64(edges[cell + 1])):
            quotient = values[i] / divisor
            out[i] = most if quotient > most else quotient


@kernel
def _sums(terms: Array, edges: Array) -> Array:
    sums = np.zeros(len(edges) - 1)
    for cell in range(len(sums)):
        total = 0.0
        for i in range(edges[cell], edges[cell + 1]):
            total += terms[i]
        sums[cell] = total
    return sums


@kernel
def _head_sums(terms: Array, edges: Array) -> Array:
    sums = np.empty(len(terms))
    for cell in range(len(edges) - 1):
        total = 0.0
        for i in range(edges[cell], edges[cell + 1]):
            total += terms[i]
            sums[i] = total
    return sums


@kernel
def _argmax(scores: Array, edges: Array) -> Array:
    best = np.full(len(edges) - 1, -1)
    for cell in range(len(best)):
        for i in range(edges[cell], edges[cell + 1]):
            if best[cell] < 0 or scores[i] > scores[best[cell]]:
                best[cell] = i
    return best


@kernel
def _counts_up_to(values: Array, counts: Array, edges: Array, limits: Array) -> Array:
    found = np.zeros(len(limits))
    for cell in range(len(limits)):
        low, high = edges[cell], edges[cell + 1]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if values[middle] <= limits[cell] else (low, middle)
        found[cell] = _total(counts[edges[cell] : low]) if len(counts) else low - edges[cell]
    return found


@kernel
def _at_ranks(values: Array, counts: Array, edges: Array, limits: Array, ranks: Array) -> Array:
    found = np.full(len(ranks), np.nan)
    for cell in range(len(ranks)):
        i, last = edges[cell], edges[cell + 1] - 1
        if i > last:
            continue
        rank = max(ranks[cell], 0.0)
        part = rank - math.floor(rank)
        rank -= part
        found[cell] = 0.0
        if not len(counts):
            below = i + int(rank) if rank < last - i else last
            found[cell] = (1 - part) * values[below] + part * values[min(below + 1, last)]
            continue
        while i + _STRIDE <= last:
            passed = _total(counts[i : i + _STRIDE])
            if passed > rank:
                break
            i, rank = i + _STRIDE, rank - passed
        for weight in (1 - part, part):
            while rank >= counts[i] and i < last:
                rank -= counts[i]
                i += 1
            value, place = values[i], min(rank + 1, counts[i])
            if limits.shape[1] and value > 0:
                value = _in_bin(value, counts[i], place, limits[0, i], limits[1, i])
            found[cell] += weight * value
            rank += 1
    return found


@reduction
def _total(counts: Array) -> float:
    """Whole numbers add up to the same in any order."""
    total = 0.0
    for i in range(len(counts)):
        total += counts[i]
    return total


@kernel
def _in_bin(mean: float, count: float, place: float, low: float, high: float) -> float:
    """The best linear guess at a bin's `place`-th value, given their mean, if they are uniform."""
    pull = 6 * place * (count + 1 - place) / ((count + 1) * (count + 2))
    return low + (high - low) * place / (count + 1) + pull * (mean - (low + high) / 2)
