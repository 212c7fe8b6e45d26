"""Summaries of coefficient sizes: the exact values of a short series, or a histogram that merges.

The histogram is keyed by a float's exponent and leading mantissa bits, and holds a count and an
integer sum of the following bits. It needs no range in advance and has no scale. Being integers,
its merges are exact in any order, which is why chunks cannot change a fit.

NaN stands for a coefficient that is to be left out.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numba import uint64

from .._jit import Array, kernel, prefer_wide_vectors
from .._wavelets.boxes import Layout
from .magnitudes import ONE_EACH, Magnitudes

# A "code" is a float's size as an integer, cut to float32's mantissa.
_MANTISSA = 23
_CODE_BITS = 34
_CODE_MASK = 2**_CODE_BITS - 1
# A bin is one integer, with the count above this bit. Flushes keep the sum from reaching it.
_COUNT_BIT = 40
_FLUSH_AFTER = 2**21
_OCTAVES, _OCTAVES_BELOW = 32, 20
_RANGE = _OCTAVES << _MANTISSA
_RUN = 1024
_NO_BINS = np.zeros((3, 0), np.int64)


def _resolution(count: float) -> int:
    """Mantissa bits to key by. Few values need narrow bins for their median to be as exact."""
    return int(np.clip(23 - math.log2(max(count, 1)), 6, 9))


@dataclass(frozen=True)
class Exact:
    """Every coefficient's size: a row for each group, with its bands sorted between `cuts`."""

    values: Array
    cuts: Array

    def magnitudes(self, cells: Sequence[int] | None = None) -> Magnitudes:
        """With a cell for each band, or with runs of bands pooled into the `cells` named."""
        values, cuts = self.values, self.cuts if cells is None else self.cuts[[*_firsts(cells), -1]]
        if len(cuts) < len(self.cuts):
            values = _sort_between(values.copy(), cuts)
        starts = cuts[:-1] + values.shape[1] * np.arange(len(values))[:, None]
        edges, shape = np.append(starts, values.size), (len(values), len(cuts) - 1)
        found = Magnitudes(values.ravel(), ONE_EACH, edges, shape)
        # NaN is sorted to the end.
        return found if np.isfinite(found.largest).all() else found.only(np.isfinite(found.values))


def _sort_between(rows: Array, cuts: Array) -> Array:
    for start, stop in itertools.pairwise(cuts):
        rows[:, start:stop].sort(axis=1)
    return rows


@dataclass(frozen=True)
class Histogram:
    """For each group, its occupied bins in order, as three rows: keys, counts and sums.

    A key is the band, then the bin's lowest code. One array for all groups would fragment memory.
    """

    bins: Sequence[Array]
    bits: Array  # for each band
    dtype: np.dtype[np.floating]

    def __add__(self, other: Any) -> "Histogram":
        return replace(self, bins=list(map(_merged, self.bins, other.bins)))

    def magnitudes(self, cells: Sequence[int] | None = None) -> Magnitudes:
        """As for `Exact`. The bands that share a cell must have one resolution."""
        bins, bits = self.bins, self.bits if cells is None else self.bits[_firsts(cells)]
        if len(bits) < len(self.bits):
            bins = [_merged(_NO_BINS, _pooled(own, np.array(cells))) for own in bins]
        starts = np.cumsum([0, *(own.shape[1] for own in bins)])
        table, edges = np.empty((4, starts[-1])), np.empty((len(bins), len(bits)), np.int64)
        for own, start, firsts in zip(bins, starts, edges, strict=False):
            _decode(own, _MANTISSA - bits, self.dtype == np.float64, start, table, firsts)
        shape = (len(bins), len(bits))
        return Magnitudes(table[0], table[1], np.append(edges, starts[-1]), shape, table[2:])


Summary = Exact | Histogram


class Summaries(tuple[Any, ...]):
    """Several summaries of any kind, which add up one by one. An empty one adds nothing."""

    def __add__(self, other: Any) -> "Summaries":
        if not (self and other):
            return self or other
        return Summaries(a + b for a, b in zip(self, other, strict=True))


class Collector(ABC):
    """Builds a summary from rows of coefficients, which come in the order of their groups."""

    @staticmethod
    def of(
        groups: int, counts: Sequence[float], dtype: np.dtype[np.floating], exact: bool
    ) -> "Collector":
        """`counts` says about how many coefficients each band will have in a whole group."""
        return _Keeper(groups) if exact else _Counter(groups, list(map(_resolution, counts)), dtype)

    @abstractmethod
    def add(self, groups: Array, coefficients: Array, layout: Layout) -> None: ...

    @abstractmethod
    def result(self) -> Summary: ...


class _Keeper(Collector):
    """Takes whole groups."""

    def __init__(self, groups: int) -> None:
        self._groups = groups
        self._exact: Exact | None = None

    def add(self, groups: Array, coefficients: Array, layout: Layout) -> None:
        count = groups[-1] - groups[0] + 1
        if self._exact is None:
            cuts = np.cumsum([0, *np.diff(layout.edges)[:, 0] * (len(groups) // count)])
            self._exact = Exact(np.empty((self._groups, cuts[-1])), cuts)
        rows = self._exact.values[groups[0] : groups[0] + count]
        _list_sizes(coefficients, layout.edges, rows)
        _sort_between(rows, self._exact.cuts)

    def result(self) -> Exact:
        assert self._exact is not None
        return self._exact


@kernel
def _list_sizes(coefficients: Array, edges: Array, out: Array) -> None:
    """Each row of `out` takes as many rows as a group has, band by band."""
    rows = len(coefficients) // len(out)
    for group in range(len(out)):
        at = 0
        for band in range(len(edges)):
            for row in range(group * rows, (group + 1) * rows):
                source, target = coefficients[row, edges[band, 0] : edges[band, 1]], out[group, at:]
                for i in range(len(source)):
                    target[i] = abs(source[i])
                at += len(source)


class _Counter(Collector):
    """Works on one group at a time.

    Its values are counted in dense tables that span a few dozen octaves around each band's
    first values. The rare value outside them is listed on its own.
    """

    def __init__(self, groups: int, bits: Sequence[int], dtype: np.dtype[np.floating]) -> None:
        self._histogram = Histogram([], np.array(bits), dtype)
        self._bins = [_NO_BINS] * groups
        self._shifts = _MANTISSA - np.array(bits)
        self._tables = np.zeros((len(bits), (_OCTAVES << max(bits)) + 1), np.uint64)
        self._zeros = np.zeros(len(bits), np.int64)
        self._bases = np.full(len(bits), -1)
        self._strays = np.zeros(0, np.int64)
        self._group = self._held = 0

    def add(self, groups: Array, coefficients: Array, layout: Layout) -> None:
        own = range(groups[0], groups[-1] + 1)
        raw = coefficients.view(f"u{coefficients.itemsize}").reshape(len(own), -1, layout.size)
        for group, rows in zip(own, raw, strict=True):
            if group != self._group:
                self._flush()
                self._group = group
            self._add_rows(rows, layout)

    def _add_rows(self, raw: Array, layout: Layout) -> None:
        for start in range(0, layout.size, _FLUSH_AFTER):
            edges = layout.edges
            if layout.size > _FLUSH_AFTER:
                edges = edges.clip(start, start + _FLUSH_AFTER)
            self._count(raw, edges, len(raw) * min(layout.size, _FLUSH_AFTER))

    def result(self) -> Histogram:
        self._flush()
        return replace(self._histogram, bins=self._bins)

    def _count(self, raw: Array, edges: Array, size: int) -> None:
        if self._held + size > 2 * _FLUSH_AFTER:
            self._flush()
        self._held += size
        if len(self._strays) < size:
            self._strays = np.empty(size, np.int64)
        state = (self._shifts, self._bases, self._tables, self._zeros, self._strays)
        if found := _count(raw, edges, *state):
            strays = np.sort(self._strays[:found])
            rest = strays % (1 << self._shifts[strays >> _CODE_BITS])
            self._keep(np.stack([strays - rest, np.ones_like(strays), rest]), is_merged=False)

    def _flush(self) -> None:
        if self._held:
            self._keep(_drain(self._shifts, self._bases, self._tables, self._zeros), is_merged=True)
            self._held = 0

    def _keep(self, bins: Array, is_merged: bool) -> None:
        held = self._bins[self._group]
        self._bins[self._group] = bins if is_merged and held is _NO_BINS else _merged(held, bins)


def _firsts(cells: Sequence[int]) -> Array:
    """The first band of each cell."""
    return np.unique(cells, return_index=True)[1]


def _pooled(bins: Array, cells: Array) -> Array:
    keys = cells[bins[0] >> _CODE_BITS] << _CODE_BITS | bins[0] & _CODE_MASK
    return np.stack([keys, *bins[1:]]).take(np.argsort(keys, kind="stable"), axis=1)


@kernel
def _count(
    raw: Array,
    edges: Array,
    shifts: Array,
    bases: Array,
    tables: Array,
    zeros: Array,
    strays: Array,
) -> int:
    """Add to the tables, and return how many values were listed in `strays`."""
    prefer_wide_vectors()
    wide = np.iinfo(raw.dtype).bits == 64
    cut, sizes = uint64(29 if wide else 0), uint64(2**34 - 1 if wide else 2**31 - 1)
    infinity = sizes >> uint64(_MANTISSA) << uint64(_MANTISSA)
    bins, increments = np.empty(_RUN, np.uint16), np.empty(_RUN, np.uint64)
    found = 0
    for band in range(len(edges)):
        table, shift = tables[band], uint64(shifts[band])
        outside, rest = uint64(_RANGE) >> shift, (uint64(1) << shift) - uint64(1)
        for row in range(len(raw)):
            for start in range(edges[band, 0], edges[band, 1], _RUN):
                values = raw[row, start : min(start + _RUN, edges[band, 1])]
                size = uint64(len(values))
                if bases[band] < 0:
                    bases[band] = _base(values, cut, sizes, infinity)
                base = uint64(max(bases[band], 1 << _MANTISSA))
                # Two loops, because the first vectorises and the second cannot.
                for i in range(size):
                    above = min((uint64(values[i]) >> cut & sizes) - base, uint64(_RANGE))
                    bins[i], increments[i] = above >> shift, above & rest | uint64(1 << _COUNT_BIT)
                for i in range(size):
                    table[bins[i]] += increments[i]
                if table[outside] == 0:
                    continue
                table[outside] = 0
                for i in range(size):
                    code = uint64(values[i]) >> cut & sizes
                    zeros[band] += code == 0
                    if bins[i] == outside and 0 < code < infinity:
                        strays[found] = band << _CODE_BITS | np.int64(code)
                        found += 1
    return found


@kernel
def _base(values: Array, cut: Any, sizes: Any, infinity: Any) -> int:
    """The code at which a table for values like these starts, or -1 if all are zero or missing."""
    octaves = seen = 0
    for value in values:
        code = uint64(value) >> cut & sizes
        if 0 < code < infinity:
            octaves, seen = octaves + (int(np.int64(code)) >> _MANTISSA), seen + 1
    highest = (int(np.int64(infinity)) >> _MANTISSA) - _OCTAVES
    return min(max(octaves // seen - _OCTAVES_BELOW, 1), highest) << _MANTISSA if seen else -1


@kernel
def _drain(shifts: Array, bases: Array, tables: Array, zeros: Array) -> Array:
    """List the occupied bins, and clear the tables."""
    occupied, cells = 0, tables.reshape(-1)
    for i in range(len(cells)):
        occupied += cells[i] != 0
    for count in zeros:
        occupied += count != 0
    bins, found = np.empty((3, occupied), np.int64), 0
    for band in range(len(tables)):
        if zeros[band]:
            bins[0, found], bins[1, found], bins[2, found] = band << _CODE_BITS, zeros[band], 0
            found += 1
        for index in range(_RANGE >> shifts[band]):
            entry = np.int64(tables[band, index])
            if entry:
                bins[0, found] = band << _CODE_BITS | bases[band] + (index << shifts[band])
                bins[1, found], bins[2, found] = entry >> _COUNT_BIT, entry % 2**_COUNT_BIT
                tables[band, index] = 0
                found += 1
        zeros[band], bases[band] = 0, -1
    return bins


@kernel
def _decode(
    bins: Array, shifts: Array, is_double: bool, start: int, table: Array, firsts: Array
) -> None:
    """Write each bin's mean, count and limits from column `start`, and where each band begins."""
    prefer_wide_vectors()
    for band in range(len(firsts)):
        low, high = 0, bins.shape[1]
        while low < high:
            middle = (low + high) // 2
            low, high = (
                (middle + 1, high) if bins[0, middle] >> _CODE_BITS < band else (low, middle)
            )
        firsts[band] = start + low
    means, counts, lows, highs = (
        table[0, start:],
        table[1, start:],
        table[2, start:],
        table[3, start:],
    )
    for band in range(len(firsts)):
        width = 1 << shifts[band]
        stop = firsts[band + 1] - start if band + 1 < len(firsts) else bins.shape[1]
        for i in range(uint64(firsts[band] - start), uint64(stop)):
            code = bins[0, i] & _CODE_MASK
            bottom, top = _size_of(code, is_double), _size_of(code + width, is_double)
            # A float64 was cut to its code, so on average it lies half a unit higher.
            mean = bins[2, i] / bins[1, i] + 0.5 * is_double
            means[i] = bottom + (top - bottom) * (mean * (1 / width)) if code else 0.0
            counts[i], lows[i], highs[i] = bins[1, i], bottom, top


@kernel
def _size_of(code: int, is_double: bool) -> float:
    if is_double:
        return min(np.int64(code << 52 - _MANTISSA).view(np.float64), np.finfo(np.float64).max)
    return float(min(np.int32(code).view(np.float32), np.finfo(np.float32).max))


@kernel
def _merged(a: Array, b: Array) -> Array:
    """Two sorted lists of bins as one, with each key once."""
    bins = np.empty((3, a.shape[1] + b.shape[1]), np.int64)
    i = j = found = 0
    while i < a.shape[1] or j < b.shape[1]:
        if j == b.shape[1] or (i < a.shape[1] and a[0, i] <= b[0, j]):
            key, count, total, i = a[0, i], a[1, i], a[2, i], i + 1
        else:
            key, count, total, j = b[0, j], b[1, j], b[2, j], j + 1
        if found and bins[0, found - 1] == key:
            found -= 1
            count, total = count + bins[1, found], total + bins[2, found]
        bins[0, found], bins[1, found], bins[2, found] = key, count, total
        found += 1
    return bins[:, :found].copy()
