"""Functions written so that the compiled loops which use them vectorise."""

import numpy as np
from numba import uint64

from ._jit import Array, kernel

# Beyond this a weight is taken to be zero.
_NEGLIGIBLE = 40.0


@kernel
def decay(x: float) -> float:
    """exp(−x) for x ≥ 0, to within 1e-10. It is a short series for x / 256, squared eight times."""
    u = x * (-1 / 256)
    y = 1 + u * (1 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24))))
    for _ in range(8):
        y *= y
    return y if x < _NEGLIGIBLE else 0.0


@kernel
def least(values: Array) -> float:
    """Of some float64 that are not negative. Those order as their bits do, which vectorises."""
    bits = values.view(np.int64)
    found = bits[0]
    for i in range(uint64(len(bits))):
        found = min(found, bits[i])
    return float(np.int64(found).view(np.float64))
