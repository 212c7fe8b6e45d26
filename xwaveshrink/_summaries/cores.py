"""The Gaussian core of a sample of coefficients, and how the sample departs from it.

The core's variance v solves v = (1 + γ) Σ w d² / Σ w with the weights w = exp(−γ d² / 2v). That is
exact for a normal sample, and large coefficients, which are signal, have almost no weight.
"""

from typing import NamedTuple

import numpy as np

from .._jit import Array, kernel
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


def cores(sizes: Magnitudes, narrowness: float = 1.0) -> Cores:
    """A larger `narrowness`, which is γ, finds the core among more outliers, but less surely."""
    start = MAD_TO_SIGMA * sizes.at_rank((sizes.total - 1) / 2)
    found = _cores(sizes.values, sizes.counts, sizes.edges, start.ravel(), narrowness)
    return Cores(*found.reshape(3, *sizes.shape))


@kernel
def _cores(values: Array, counts: Array, edges: Array, start: Array, gamma: float) -> Array:
    found = np.full((3, len(start)), np.nan)
    members, squares = np.empty(_BINS + 1), np.empty(_BINS + 1)
    for cell in range(len(start)):
        if not start[cell] > 0:
            continue
        members[:], squares[:] = 0, 0
        for i in range(edges[cell], edges[cell + 1]):
            x = min(values[i] / start[cell], 1e100)
            which = int(min(x / _BIN, _BINS))
            members[which] += counts[i]
            squares[which] += counts[i] * x * x
        variance, weight = 1.0, 0.0
        for _ in range(int(_STEPS * gamma)):
            weight = weighted = 0.0
            for which in range(_BINS):
                if members[which]:
                    w = np.exp(-gamma * squares[which] / members[which] / (2 * variance))
                    weight, weighted = weight + w * members[which], weighted + w * squares[which]
            last, variance = variance, (1 + gamma) * weighted / weight
            if not abs(variance - last) > 1e-3 * last:
                break
        if variance > 1e-12:
            total, far = members.sum(), int(min(STANDS_OUT * variance**0.5 / _BIN, _BINS))
            found[0, cell] = start[cell] * variance**0.5
            found[1, cell] = -np.log(np.sqrt(1 + gamma) * weight / total)
            found[2, cell] = squares[far:].sum() / total / variance
    return found
