"""An estimate of counts is never negative, and has the total of the data.

Clipping at zero would add to the total. So a small offset is taken off first, which is just large
enough to make up for that. Of all estimates with both properties, this is the nearest one.
"""

from dataclasses import dataclass

import numpy as np

from .._jit import Array
from .base import Finding, NoiseModel

OFFSET = "clipping_offset"

_CANDIDATES = np.append(0, np.geomspace(1e-6, 10, 120))


@dataclass(frozen=True)
class NeverNegative(NoiseModel):
    lowest = 0.0

    @property
    def findings(self) -> dict[str, Finding]:
        return {OFFSET: Finding("taken off before clipping at zero, to keep the total", 1)}


def added_by_clipping(estimate: Array) -> Array:
    """For each candidate offset, how much it and the clipping together add to the total."""
    bins, length = np.searchsorted(_CANDIDATES, estimate), len(_CANDIDATES) + 1
    clipped = np.bincount(bins, estimate, length).cumsum()[:-1]
    lowered = len(estimate) - np.bincount(bins, minlength=length).cumsum()[:-1]
    return -clipped - lowered * _CANDIDATES


def neutral_offset(added: Array) -> float:
    """The offset that adds nothing."""
    return float(np.interp(0, -added, _CANDIDATES)) if added[0] > 0 else 0.0
