"""Counting coefficients, and looking them up, by their size and their neighbourhood's energy.

The energy places a coefficient between two classes, and its size |d| / σ between two nodes. Both
places are read from the leading bits of a float32, which is much faster than a logarithm.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import uint32, uint64

from .._jit import Array, kernel, prefer_wide_vectors
from .curves import float_bits, graded

# A coefficient is split between two classes in whole parts, so that counts merge exactly.
PARTS = 64

# Nodes are spaced like floats from this value on, so they are even for sizes below it.
_OFFSET = 4.0
_OFFSET_CODE = int(np.float32(_OFFSET).view(np.uint32))
_ENERGY_SHIFT = 19
_RUN = 512


class Sorted(NamedTuple):
    """Coefficients with what is needed to find their cell in a table."""

    values: Array
    energy: Array
    edges: Array  # of each band within a row
    groups: Array  # of each row
    sigma: Array  # by group and band


class _Lookup(NamedTuple):
    positions: Array
    largest: float
    shift: int


@dataclass(frozen=True)
class ClassGrid:
    """The rows and columns of a table. There is one table for each group and band."""

    centres: tuple[float, ...]  # of each class, as log₂ of the energy
    octaves: int
    bits: int  # There are 2^bits nodes to an octave.

    @cached_property
    def nodes(self) -> Array:
        return graded(_OFFSET, self.octaves, self.bits)

    def empty(self, groups: int, bands: int) -> Array:
        return np.zeros((groups, bands, len(self.centres), len(self.nodes)), np.int64)

    def count(self, coefficients: Sorted, counts: Array) -> None:
        """Add `PARTS` to `counts` for each coefficient that is not NaN."""
        _count(*coefficients, *self._lookup, counts)

    def look_up(
        self, coefficients: Sorted, tables: Array, gain: Array, out: Array, signed: bool = False
    ) -> None:
        """Fill `out` with `gain` times the interpolated value of `curves.paired` tables."""
        _look_up(*coefficients, *self._lookup, tables, gain, signed, out)

    @cached_property
    def _lookup(self) -> _Lookup:
        codes = np.arange(2 ** (32 - _ENERGY_SHIFT), dtype=np.uint32) << _ENERGY_SHIFT
        energies = (codes + 2 ** (_ENERGY_SHIFT - 1)).view(np.float32)
        count = len(self.centres)
        with np.errstate(invalid="ignore"):
            places = np.interp(np.log2(np.fmax(energies, 1e-30)), self.centres, range(count))
        positions = np.minimum(np.rint(places * PARTS), PARTS * (count - 1) - 1)
        return _Lookup(positions.astype(np.uint16), self.nodes[-1] - 1, 23 - self.bits)


@kernel
def between_nodes(size: float, bits: int, nodes: int) -> tuple[int, float]:
    """The node at or below a size, and the share of the way from it to the next."""
    code = int(np.int64(float_bits(np.float32(size + _OFFSET)))) - _OFFSET_CODE
    node = min(code >> 23 - bits, nodes - 2)
    return node, code / (1 << 23 - bits) - node


@kernel
def _locate(
    values: Array, energy: Array, unit: float, largest: float, sizes: Array, energies: Array
) -> None:
    """The leading bits of each size and of its energy. This loop vectorises."""
    prefer_wide_vectors()
    for i in range(uint64(len(values))):
        size = np.float32(abs(values[i]) * unit)
        size = size if size < np.float32(largest) else np.float32(largest)
        sizes[i] = float_bits(size + np.float32(_OFFSET)) - uint32(_OFFSET_CODE)
        energies[i] = float_bits(np.float32(energy[i])) >> uint32(_ENERGY_SHIFT)


@kernel
def _count(
    values: Array,
    energy: Array,
    edges: Array,
    groups: Array,
    sigma: Array,
    positions: Array,
    largest: float,
    shift: int,
    counts: Array,
) -> None:
    prefer_wide_vectors()
    sizes, energies = np.empty(_RUN, np.uint32), np.empty(_RUN, np.uint32)
    # One word holds a cell's count, and below it the parts that are due to the next class.
    packed = np.zeros(counts.shape[2:], np.uint64)
    for row in range(len(values)):
        for band in range(sigma.shape[1]):
            cell = groups[row], band
            table, unit = counts[cell], values.dtype.type(1 / sigma[cell])
            for start in range(edges[band, 0], edges[band, 1] if sigma[cell] > 0 else 0, _RUN):
                run = slice(start, min(start + _RUN, edges[band, 1]))
                part = values[row, run]
                _locate(part, energy[row, run], unit, largest, sizes, energies)
                for i in range(uint64(len(part))):
                    position = uint64(positions[energies[i]])
                    node = (uint64(sizes[i]) + uint64(1 << shift - 1)) >> uint64(shift)
                    word = uint64(1 << 35) + position % uint64(PARTS)
                    packed[position // uint64(PARTS), node] += (
                        word if part[i] == part[i] else uint64(0)
                    )
            for lower in range(len(packed) - 1):
                words, own, following = packed[lower], table[lower], table[lower + 1]
                for i in range(uint64(len(words))):
                    count, parts = np.int64(words[i]) >> 35, np.int64(words[i]) & (1 << 35) - 1
                    own[i], following[i] = own[i] + PARTS * count - parts, following[i] + parts
                    words[i] = 0


@kernel
def _look_up(
    values: Array,
    energy: Array,
    edges: Array,
    groups: Array,
    sigma: Array,
    positions: Array,
    largest: float,
    shift: int,
    tables: Array,
    gain: Array,
    signed: bool,
    out: Array,
) -> None:
    prefer_wide_vectors()
    real, rest, per_code = values.dtype.type, uint32((1 << shift) - 1), np.float32(0.5**shift)
    sizes, places = np.empty(_RUN, np.uint32), np.empty(_RUN, np.uint32)
    # The two nodes on either side of a size are fetched as one word.
    below, above = np.empty(_RUN, np.uint64), np.empty(_RUN, np.uint64)
    factors = np.empty(_RUN, values.dtype)
    low, high = below.view(np.float32), above.view(np.float32)
    for row in range(len(values)):
        for band in range(sigma.shape[1]):
            cell = groups[row], band
            table, factor = tables[cell], real(gain[cell])
            unit = real(1 / sigma[cell] if sigma[cell] > 0 else 0)
            for start in range(edges[band, 0], edges[band, 1], _RUN):
                run = slice(start, min(start + _RUN, edges[band, 1]))
                part, target = values[row, run], out[row, run]
                _locate(part, energy[row, run], unit, largest, sizes, places)
                # One loop that might write what it reads would not be vectorised.
                for i in range(uint64(len(part))):
                    factors[i] = np.copysign(factor, part[i]) if signed else factor
                for i in range(uint64(len(part))):
                    places[i] = position = uint64(positions[places[i]])
                    lower, node = position // uint64(PARTS), uint64(sizes[i]) >> uint64(shift)
                    below[i], above[i] = table[lower, node], table[lower + uint64(1), node]
                for i in range(uint64(len(part))):
                    along = np.float32(np.int32(sizes[i] & rest)) * per_code
                    across = np.float32(np.int32(places[i] % uint32(PARTS))) * np.float32(1 / PARTS)
                    at, following = i + i, i + i + uint64(1)
                    first = low[at] + along * (low[following] - low[at])
                    second = high[at] + along * (high[following] - high[at])
                    target[i] = factors[i] * real(first + across * (second - first))
