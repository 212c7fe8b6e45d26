"""The Gaussian core of a sample of coefficients, and how the sample departs from it.

The core's variance v solves v = (1 + γ) Σ w d² / Σ w with the weights w = exp(−γ d² / 2v). That is
exact for a normal sample, and large coefficients, which are signal, have almost no weight.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from .._arithmetic import decay
from .._jit import Array, kernel, prefer_wide_vectors, reduction
from .magnitudes import MAD_TO_SIGMA, Magnitudes

# A coefficient beyond this many deviations of the core stands out from it.
STANDS_OUT = 4.0

_STEPS = 20
# Sizes are pooled into bins this wide, in deviations, which changes the core by under 0.1%.
_BIN = 0.1
_BINS = 80


class Cores(NamedTuple):
    """Each has a value for each group and band, which is NaN if the band is empty or mostly 0."""

    deviation: Array
    tails: Array  # 0 if normal, about the share of outliers if heavier, negative if lighter
    outliers: Array  # their mean square over the whole sample, in units of the core's variance


def cores(sizes: Magnitudes, narrowness: float = 1.0, wanted: Array | bool = True) -> Cores:
    """A larger `narrowness`, which is γ, finds the core among more outliers, but less surely.

    The cells that are not `wanted` are left as NaN.
    """
    start = np.where(wanted, MAD_TO_SIGMA * sizes.at_rank((sizes.total - 1) / 2), 0)
    found = np.full((3, start.size), np.nan)
    _cores(sizes.values, sizes.bin_counts, sizes.edges, start.ravel(), narrowness, found)
    return Cores(*found.reshape(3, *sizes.shape))


@reduction
def _cores(
    values: Array, counts: Array, edges: Array, start: Array, gamma: float, out: Array
) -> None:
    prefer_wide_vectors()
    members, squares = np.empty(_BINS + 1), np.empty(_BINS + 1)
    for cell in range(len(start)):
        if not start[cell] > 0:
            continue
        _pool(values, counts, edges[cell], edges[cell + 1], start[cell], members, squares)
        variance, weight = 1.0, 0.0
        for _ in range(int(_STEPS * gamma)):
            weight = weighted = 0.0
            rate = gamma / (2 * variance)
            for which in range(uint64(_BINS)):
                w = decay(rate * squares[which])
                weight += w * members[which]
                weighted += w * members[which] * squares[which]
            last, variance = variance, (1 + gamma) * weighted / weight
            if not abs(variance - last) > 1e-3 * last:
                break
        if variance > 1e-12:
            total, outliers, far = 0.0, 0.0, int(min(STANDS_OUT * np.sqrt(variance) / _BIN, _BINS))
            for which in range(_BINS + 1):
                total += members[which]
                outliers += members[which] * squares[which] if which >= far else 0.0
            out[0, cell] = start[cell] * np.sqrt(variance)
            out[1, cell] = -np.log(np.sqrt(1 + gamma) * weight / total)
            out[2, cell] = outliers / total / variance


@kernel
def _pool(
    values: Array, counts: Array, at: int, stop: int, unit: float, members: Array, squares: Array
) -> None:
    """Each bin's count and mean square, from sorted values. No `counts` means one of each."""
    for which in range(_BINS + 1):
        top, count, total = (which + 1) * _BIN * unit if which < _BINS else np.inf, 0.0, 0.0
        while at < stop and values[uint64(at)] < top:
            x, own = min(values[uint64(at)] / unit, 1e100), counts[at] if len(counts) else 1.0
            at, count, total = at + 1, count + own, total + own * x * x
        members[which], squares[which] = count, total / max(count, 1.0)
