"""Weighted sums of series, which come out the same to the last bit wherever a chunk starts."""

import numpy as np

from .._jit import Array, kernel

# This many samples of a few hundred series stay in cache while all their sums are made.
_RUN = 256


def mixed(weights: Array, rows: Array) -> Array:
    """The matrix product of `weights` with the first axis of `rows`, in the type of `rows`."""
    out = np.zeros((len(weights), *rows.shape[1:]), rows.dtype)
    if out.size and rows.size:
        flat = np.ascontiguousarray(rows).reshape(len(rows), -1)
        _mix(np.ascontiguousarray(weights, rows.dtype), flat, out.reshape(len(out), -1))
    return out


@kernel
def _mix(weights: Array, rows: Array, out: Array) -> None:
    in_fours = len(rows) - len(rows) % 4
    held = np.empty((len(rows), _RUN), rows.dtype)
    for start in range(0, rows.shape[1], _RUN):
        size = np.uint64(min(_RUN, rows.shape[1] - start))
        # Rows that lie a power of two apart would push each other out of the cache.
        for row in range(len(rows)):
            source = rows[row, start:]
            for i in range(size):
                held[row, i] = source[i]
        for target in range(len(out)):
            total, weight = out[target, start:], weights[target]
            for k in range(0, in_fours, 4):
                a, b, c, d = held[k], held[k + 1], held[k + 2], held[k + 3]
                p, q, r, s = weight[k], weight[k + 1], weight[k + 2], weight[k + 3]
                for i in range(size):
                    total[i] = total[i] + p * a[i] + q * b[i] + r * c[i] + s * d[i]
            for k in range(in_fours, len(rows)):
                a, p = held[k], weight[k]
                for i in range(size):
                    total[i] += p * a[i]
