"""The dictionary's elements, sqrt(a) psi(a (x - b)): the wavelet's table and its evaluation."""

import math
from typing import NamedTuple

import numpy as np
import pywt

from .._jit import Array, kernel

_TABLE_LEVEL = 10
_PER_UNIT = float(2**_TABLE_LEVEL)
# Tails below this share of the peak are cut: a third of sym8's support, and of a step's cost.
_NEGLIGIBLE = 1e-4


class Table(NamedTuple):
    """The wavelet on a fine grid, with unit energy centred at 0."""

    values: Array
    left: float
    right: float


def tabulate(wavelet: pywt.Wavelet) -> Table:
    """Run the cascade algorithm on the synthesis filters, whatever the wavelet's flags say."""
    low, high = np.array(wavelet.rec_lo), np.array(wavelet.rec_hi)
    values = math.sqrt(2) * high
    energies: list[float] = []
    for _ in range(_TABLE_LEVEL - 1):
        spread = np.zeros(2 * values.size - 1)
        spread[::2] = values
        values = math.sqrt(2) * np.convolve(spread, low)
        energies.append(np.sum(values**2) / 2 ** (len(energies) + 2))
    # The filters of a wavelet without finite energy, such as rbio3.1's, gain some at each level.
    if not 0 < energies[-1] < 1.02 * energies[-2]:
        raise ValueError(
            f"wavelet {wavelet.name!r} is too rough to be evaluated between grid points, as "
            "method='continuous' needs; choose an orthogonal wavelet, such as 'sym8'"
        )
    large = np.flatnonzero(np.abs(values) > _NEGLIGIBLE * np.abs(values).max())
    values = np.pad(values[large[0] : large[-1] + 1], (1, 2)) / math.sqrt(energies[-1])
    grid = np.arange(values.size) / _PER_UNIT
    centre = float(np.average(grid, weights=values**2))
    return Table(values, -centre, float(grid[-2]) - centre)


@kernel
def count_below(x: Array, limit: float) -> int:
    """Do `np.searchsorted`'s job for one value, in a tenth of its compile time."""
    low, high = 0, x.size
    while low < high:
        middle = (low + high) >> 1
        if x[middle] < limit:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def evaluate(table: Table, x: Array, scale: float, place: float, out: Array) -> tuple[int, int]:
    """Write an element's values at the sorted `x[start:stop]` in its support to `out`'s head."""
    start = count_below(x, place + table.left / scale)
    stop = count_below(x, place + table.right / scale)
    inside, values = x[start:stop], table.values
    stretch, shift, height = scale * _PER_UNIT, -table.left * _PER_UNIT, math.sqrt(scale)
    last = values.size - 2.0
    for i in range(inside.size):
        where = min(max((inside[i] - place) * stretch + shift, 0.0), last)
        cell = np.uint32(where)  # Unsigned, so that Numba adds no test for negative indices.
        below = values[cell]
        out[i] = height * (below + (where - cell) * (values[cell + np.uint32(1)] - below))
    return start, stop


@kernel
def add_elements(table: Table, x: Array, elements: Array, ends: Array, curves: Array) -> None:
    """Add to each row of `curves` its (scale, place, coefficient) rows, which stop at `ends`."""
    values = np.empty(x.size)
    first = 0
    for draw in range(ends.size):
        for k in range(first, ends[draw]):
            start, stop = evaluate(table, x, elements[k, 0], elements[k, 1], values)
            curve, coefficient = curves[draw, start:stop], elements[k, 2]
            for i in range(curve.size):
                curve[i] += coefficient * values[i]
        first = ends[draw]
