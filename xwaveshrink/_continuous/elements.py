"""The elements from which a curve is built, evaluated from a table of the wavelet psi.

An element of scale a at the position b has the values sqrt(a) psi(a (x - b)).
"""

import math
from typing import NamedTuple

import numpy as np
import pywt

from .._jit import Array, kernel

_TABLE_LEVEL = 10
_PER_UNIT = float(2**_TABLE_LEVEL)
# The wavelet's tails are cut where they fall below this share of its peak. For sym8 that removes a
# third of its length, and so a third of the cost of a step.
_NEGLIGIBLE = 1e-4


class Table(NamedTuple):
    """The wavelet on a fine grid from `left` to `right`. Its energy is 1, and is centred on 0."""

    values: Array
    left: float
    right: float


def tabulate(wavelet: pywt.Wavelet) -> Table:
    """Compute the wavelet from its synthesis filters, by the cascade algorithm.

    Only the filters are used, so it does not matter whether the wavelet is flagged as orthogonal.
    """
    low, high = np.array(wavelet.rec_lo), np.array(wavelet.rec_hi)
    values = math.sqrt(2) * high
    energies: list[float] = []
    for _ in range(_TABLE_LEVEL - 1):
        spread = np.zeros(2 * values.size - 1)
        spread[::2] = values
        values = math.sqrt(2) * np.convolve(spread, low)
        energies.append(np.sum(values**2) / 2 ** (len(energies) + 2))
    # If the energy keeps growing as the grid is refined, as rbio3.1's does, there is no curve.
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
    """Count the sorted `x` below `limit`. `np.searchsorted` takes ten times as long to compile."""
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
    """Evaluate one element at the sorted `x`.

    It is zero outside `x[start:stop]`. Those two indices are returned, and the values between them
    are written to the beginning of `out`.
    """
    start = count_below(x, place + table.left / scale)
    stop = count_below(x, place + table.right / scale)
    inside, values = x[start:stop], table.values
    stretch, shift, height = scale * _PER_UNIT, -table.left * _PER_UNIT, math.sqrt(scale)
    last = values.size - 2.0
    for i in range(inside.size):
        where = min(max((inside[i] - place) * stretch + shift, 0.0), last)
        cell = np.uint32(where)  # Numba does not test an unsigned index for being negative.
        below = values[cell]
        out[i] = height * (below + (where - cell) * (values[cell + np.uint32(1)] - below))
    return start, stop


@kernel
def add_elements(table: Table, x: Array, elements: Array, ends: Array, curves: Array) -> None:
    """Add the elements of each draw to that draw's row of `curves`.

    `elements` has a row of scale, position and coefficient for every element of every draw, and
    `ends` says at which row each draw stops.
    """
    values = np.empty(x.size)
    first = 0
    for draw in range(ends.size):
        for k in range(first, ends[draw]):
            start, stop = evaluate(table, x, elements[k, 0], elements[k, 1], values)
            curve, coefficient = curves[draw, start:stop], elements[k, 2]
            for i in range(curve.size):
                curve[i] += coefficient * values[i]
        first = ends[draw]
