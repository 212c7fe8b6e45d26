"""Special functions at a few nanoseconds a value, from cubics that are exact to about 1e-11."""

from collections.abc import Callable

import numpy as np
from numba import uint64

from .._jit import Array, kernel

# The coefficients of the cubic through four values at -1, 0, 1 and 2, lowest power first.
_CUBIC = np.array([[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_RUN = 256


class Interpolant:
    """Stands in for a smooth `function`, which must be defined a `step` beyond `low` and `high`.

    Outside that range the function itself is called, unless it `ends_level` from `high` on.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        low: float,
        high: float,
        step: float,
        ends_level: bool = False,
    ) -> None:
        steps = round((high - low) / step)
        values = function(low + step * np.arange(-1, steps + 3))
        windows = np.lib.stride_tricks.sliding_window_view(values, 4)
        # Differences from each step's first value keep the higher powers free of its rounding.
        self._cubics = np.einsum("sv,pv->sp", windows - windows[:, 1:2], _CUBIC, order="C")
        self._cubics[:, 0] = windows[:, 1]
        self._function = function
        self._grid = float(low), 1 / step, float(steps) if ends_level else np.inf

    def __call__(self, x: Array) -> Array:
        flat = np.ascontiguousarray(x, float).reshape(-1)
        values = np.empty(len(flat))
        if _interpolate(flat, self._cubics, *self._grid, values):
            outside = np.flatnonzero(np.isnan(values))
            values[outside] = self._function(flat[outside])
        return values.reshape(np.shape(x))


@kernel
def _interpolate(
    x: Array, cubics: Array, low: float, density: float, last: float, out: Array
) -> bool:
    """Fill `out`, with NaN outside the table, and say whether there is any such."""
    any_outside, steps, flat = False, float(len(cubics)), cubics.reshape(-1)
    nodes, parts = np.empty(_RUN, np.uint32), np.empty(_RUN)
    for start in range(0, len(x), _RUN):
        source, target = x[start : start + _RUN], out[start : start + _RUN]
        # Two loops, because the first vectorises and the second cannot.
        for i in range(len(source)):
            place = (source[i] - low) * density
            place = last if place > last else place
            is_inside = (place >= 0) & (place < steps)
            any_outside |= not is_inside
            whole = np.int32(place if is_inside else 0.0)
            nodes[i], parts[i] = 4 * whole, place - whole if is_inside else np.nan
        for i in range(len(source)):
            at, part = uint64(nodes[i]), parts[i]
            high = flat[at + uint64(2)] + part * flat[at + uint64(3)]
            target[i] = flat[at] + part * (flat[at + uint64(1)] + part * high)
    return any_outside
