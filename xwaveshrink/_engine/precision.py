"""Finding the float32 series that need float64 arithmetic, because they lie far from zero.

The low-pass filters round to the size of the values, and the details inherit that error. It
matters once the noise is thousands of times smaller than the values, as on a large offset.
"""

import numpy as np

from .._jit import Array, kernel

_FAINT = 2.0**-15
_PROBES = 256


@kernel
def faint_rows(samples: Array, finest: Array, edges: Array) -> Array:
    """The rows in which many of the `finest` coefficients are tiny beside the samples, but not 0.

    The first band lies between `edges`. A few probes are enough, since either arithmetic gives
    nearly the same result wherever the answer is in doubt.
    """
    faint = np.zeros(len(samples), np.bool_)
    for row in range(len(samples)):
        level = 0.0
        for i in range(0, samples.shape[1], samples.shape[1] // _PROBES | 1):
            level = max(level, abs(samples[row, i]))
        count = probes = 0
        for i in range(edges[0], edges[1], (edges[1] - edges[0]) // _PROBES | 1):
            count += 0 < abs(finest[row, i]) < _FAINT * level
            probes += 1
        faint[row] = 8 * count > probes
    return faint
