"""Applying a function of |d| / σ to coefficients: through a table, or to those that need it.

A table starts at a threshold. Its nodes are graded like floats, 64 to an octave of the distance
past it, because a posterior median rises almost vertically there. Beyond its end it is a line.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import uint32, uint64
from numba.extending import intrinsic

from .._jit import Array, kernel, prefer_wide_vectors

# A coefficient of more deviations than this is a glitch or free of noise, and is kept as it is.
GLITCH_SIZE = 1e12

_BITS, _OCTAVES = 6, 32
_NEAREST = 2.0**-16
_NEAREST_CODE = int(np.float32(_NEAREST).view(np.uint32))
_LAST = _NEAREST * 2**_OCTAVES
_RUN, _SHORT_RUN = 64, 32


def graded(nearest: float, octaves: int, bits: int) -> Array:
    """Nodes from 0, evenly spaced within each octave of their sum with `nearest`."""
    octave, part = np.divmod(np.arange((octaves << bits) + 1), 2**bits)
    return nearest * (2.0**octave * (1 + part / 2**bits) - 1)


def paired(values: Array) -> Array:
    """Each value with the next, as two float32 in a word, so that a look-up is one fetch."""
    pairs = np.stack([values[..., :-1], values[..., 1:]], -1, dtype=np.float32)
    return pairs.view(np.uint64).squeeze(-1)


def tabulate(function: Callable[[Array], Array], start: Array) -> Array:
    """A table for each `start`. Its last pair is the last value and the slope beyond that."""
    offsets = np.append(graded(_NEAREST, _OCTAVES, _BITS), GLITCH_SIZE)
    # The first node is just past the threshold, in case the rule jumps there.
    values = function(np.where(np.isfinite(start), start, 0)[..., None] * (1 + 1e-12) + offsets)
    values[..., -1] = (values[..., -1] - values[..., -2]) / GLITCH_SIZE
    return paired(values)


def _float_bits(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

    return uint32(value), generate


float_bits: Any = intrinsic(_float_bits)
"""In compiled code, the bits of a float32."""


@kernel
def look_up_removed(
    values: Array, edges: Array, groups: Array, sigma: Array, start: Array, tables: Array
) -> None:
    """In place, give each coefficient past the table's start the table's value, with its sign."""
    prefer_wide_vectors()
    real = values.dtype.type
    nodes, shares, words = (
        np.empty(_RUN, np.uint32),
        np.empty(_RUN, np.float32),
        np.empty(_RUN, np.uint64),
    )
    pairs = words.view(np.float32)
    for row in range(len(values)):
        for band in range(len(edges)):
            cell = groups[row], band
            part, table = values[row, edges[band, 0] : edges[band, 1]], tables[cell]
            if not sigma[cell] > 0:
                part[:] = 0
                continue
            scale, unit, first = real(sigma[cell]), real(1 / sigma[cell]), real(start[cell])
            words[0] = table[-1]
            slope, size = real(pairs[1]), uint64(len(part))
            for run in range(uint64(0), size, uint64(_RUN)):
                count, any_past = min(uint64(_RUN), size - run), False
                for i in range(count):
                    any_past |= abs(part[run + i]) * unit >= first
                # Most runs lie wholly under a threshold.
                if not any_past:
                    continue
                for i in range(count):
                    nodes[i], shares[i] = _locate(abs(part[run + i]) * unit - first)
                for i in range(count):
                    words[i] = table[nodes[i]]
                for i in range(count):
                    value = part[run + i]
                    past = abs(value) * unit - first
                    removed = np.copysign(scale, value) * (
                        real(_between(pairs, shares, i)) + slope * max(past - real(_LAST), real(0))
                    )
                    removed = removed if past < real(GLITCH_SIZE) else real(0)
                    part[run + i] = removed if past >= 0 else value


@kernel
def look_up(
    values: Array, edges: Array, groups: Array, sigma: Array, gain: Array, tables: Array, out: Array
) -> None:
    """Fill `out` with `gain` times the value of a table that starts at zero and ends level."""
    prefer_wide_vectors()
    size = 8 * _RUN
    nodes, shares, words = (
        np.empty(size, np.uint32),
        np.empty(size, np.float32),
        np.empty(size, np.uint64),
    )
    pairs, real = words.view(np.float32), values.dtype.type
    for row in range(len(values)):
        for band in range(len(edges)):
            cell, source, target = (groups[row], band), values[row], out[row]
            table, factor = tables[cell], real(gain[cell])
            unit = real(1 / sigma[cell] if sigma[cell] > 0 else 0)
            for start in range(edges[band, 0], edges[band, 1], size):
                run, count = uint64(start), uint64(min(size, edges[band, 1] - start))
                for i in range(count):
                    nodes[i], shares[i] = _locate(abs(source[run + i]) * unit)
                for i in range(count):
                    words[i] = table[nodes[i]]
                for i in range(count):
                    target[run + i] = factor * real(_between(pairs, shares, i))


@kernel
def _between(pairs: Array, shares: Array, i: Any) -> Any:
    return pairs[i + i] + shares[i] * (pairs[i + i + uint64(1)] - pairs[i + i])


@kernel
def _locate(past: float) -> tuple[Any, Any]:
    """The node at or before a distance past the start, and the share of the way to the next."""
    shift = 23 - _BITS
    # Written so that NaN, too, lands inside the table.
    inside = np.float32(past) if past > 0 else np.float32(0)
    inside = inside if inside < np.float32(_LAST) else np.float32(_LAST)
    code = uint32(float_bits(inside + np.float32(_NEAREST)) - uint32(_NEAREST_CODE))
    return uint32(code >> uint32(shift)), np.float32(
        np.int32(code & uint32(2**shift - 1))
    ) * np.float32(2.0**-shift)


@kernel
def select(
    values: Array, edges: Array, groups: Array, sigma: Array, start: Array
) -> tuple[Array, Array, Array]:
    """The coefficients with |d| / σ at or past `start`: that size, and their flat index.

    Also how many there are in each row and band. Those that no rule applies to, having no noise or
    being glitches, are set to zero.
    """
    sizes, places = np.empty(values.size + 1), np.empty(values.size + 1, np.int64)
    counts = np.zeros(len(values) * len(edges), np.int64)
    found = uint64(0)
    for row in range(len(values)):
        for band in range(len(edges)):
            scale, first = sigma[groups[row], band], start[groups[row], band]
            part, before = values[row, edges[band, 0] : edges[band, 1]], found
            offset = row * values.shape[1] + edges[band, 0]
            # Just under the threshold, so that rounding hides nothing; NaN is never below it.
            low = first * scale * (1 - 1e-9)
            for run in range(0, len(part), _SHORT_RUN):
                some, all_below = part[run : run + _SHORT_RUN], True
                for i in range(len(some)):
                    all_below &= abs(some[i]) < low
                if all_below and first < GLITCH_SIZE:
                    continue
                for i in range(len(some)):
                    size = abs(some[i]) / scale
                    if not size < GLITCH_SIZE:
                        some[i] = 0
                        continue
                    sizes[found], places[found] = size, offset + run + i
                    found += uint64(size >= first)
            counts[row * len(edges) + band] = found - before
    return sizes[:found], places[:found], counts


@kernel
def put_back(
    values: Array, places: Array, counts: Array, sigma: Array, sizes: Array, removed: Array
) -> None:
    """Replace the selected coefficients by what is `removed` from their `sizes`, in their units."""
    flat, start = values.reshape(-1), 0
    for cell in range(len(counts)):
        for i in range(uint64(start), uint64(start + counts[cell])):
            # All of a coefficient must be all of it exactly, for the estimate to be zero.
            if removed[i] != sizes[i]:
                at = uint64(places[i])
                flat[at] = np.sign(flat[at]) * removed[i] * sigma[cell]
        start += counts[cell]
