"""An estimate of counts is never negative, and has the total of the data.

Clipping at zero would add to the total. So a small offset is taken off first, which is just large
enough to make up for that. Of all estimates with both properties, this is the nearest one.
"""

import numpy as np

from ..._jit import Array
from ..base import Finding

OFFSET = "clipping_offset"
FINDINGS = {OFFSET: Finding("taken off before clipping at zero, to keep the total", 1)}

_CANDIDATES = np.append(0, np.geomspace(1e-6, 10, 120))


def added_by_clipping(estimate: Array) -> Array:
    """For each candidate offset, how much it and the clipping together add to the total."""
    bins, length = np.searchsorted(_CANDIDATES, estimate), len(_CANDIDATES) + 1
    clipped = np.bincount(bins, estimate, length).cumsum()[:-1]
    lowered = len(estimate) - np.bincount(bins, minlength=length).cumsum()[:-1]
    return -clipped - lowered * _CANDIDATES


def neutral_offset(added: Array) -> float:
    """The offset that adds nothing."""
    return float(np.interp(0, -added, _CANDIDATES)) if added[0] > 0 else 0.0
