"""Missing samples: a local fill before the transform, and its effect on the coefficients' noise.

A filled value depends only on the samples within a fixed reach, so tiles and chunks agree on it.
"""

from functools import lru_cache

import numpy as np

from .bank import profile
from .boxes import Box, Layout, Workspace, around, cropped, shape_of
from .jit import Array, kernel
from .program import Builder, Program
from .transform import Band, Transform

# A coefficient counts in a fit while less of its filter's energy than this lies on gaps. A fill
# takes noise out of fine levels in a way that depends on the pattern, so they need cleaner ones.
_FINE_LIMIT, _COARSE_LIMIT = 0.2, 0.6


def reach(halo: int, bridge: int) -> int:
    """How far `fill` looks, if it must give a value up to `halo` samples from the nearest data."""
    return max(2 ** halo.bit_length() - 1, bridge + bridge // 4 + 1)


def fill(
    window: Array, box: Box, inner: Box, periods: tuple[int, ...], halo: int, bridge: int
) -> tuple[Array, Array]:
    """The samples of `inner` with no gaps, and which of them were bridged.

    `window` has a row for each series, covers `box`, and is overwritten. A gap of at most `bridge`
    samples is crossed by a line. Elsewhere a sample takes the mean of the nearest data, and of more
    data the farther away they are, so that the noise of one edge sample does not become a step.
    """
    valid = np.isfinite(window)
    window[~valid] = 0
    sums, weights = np.zeros(window.shape), np.zeros(window.shape)
    for axis, (span, period) in enumerate(zip(box, periods, strict=True)):
        lines = (int(np.prod(window.shape[: axis + 1])), len(span), -1)
        views = (a.reshape(lines) for a in (window, valid, sums, weights))
        _bridge(tuple(views), bridge, len(span) == period)
    known, sums, weights = (cropped(array, box, inner) for array in (valid, sums, weights))
    filled, bridged = cropped(window, box, inner).copy(), weights > 0
    filled[bridged] = sums[bridged] / weights[bridged]
    if len(rest := np.flatnonzero(~known & ~bridged)):
        filled.flat[rest] = _blurred_fill(window, valid, box, inner, periods, halo, rest)
    return filled, bridged


def noise_factors(transform: Transform, shares: Array, layout: Layout) -> Array:
    """Each coefficient's noise deviation over σ, given the share of its energy that is on gaps.

    The formula is exact at coarse levels for samples missing at random and bridged by lines.
    """
    factors = np.ones_like(shares)
    for index, band in enumerate(transform.bands):
        growth = _growth(transform, band)
        share = np.minimum(layout.flat(shares, index), _limit(growth))
        np.sqrt(1 + growth * share / (1 - share), out=layout.flat(factors, index))
    return factors


def scale(values: Array, factors: Array, layout: Layout, operation: np.ufunc) -> None:
    """Multiply or divide in place, band by band: the padding between bands holds anything."""
    for index in range(len(layout.boxes)):
        part = layout.flat(values, index)
        operation(part, layout.flat(factors, index), out=part)


def leave_out(transform: Transform, coefficients: Array, shares: Array, layout: Layout) -> None:
    """Set to NaN the coefficients that owe too much to the fill to count in a fit."""
    for index, band in enumerate(transform.bands):
        spoilt = layout.flat(shares, index) > _limit(_growth(transform, band))
        layout.flat(coefficients, index)[spoilt] = np.nan


def _growth(transform: Transform, band: Band) -> float:
    """The variance gained, per unit of energy, when a sample is the mean of its neighbours."""
    if transform.bank is None:
        return 0.0
    likeness = sum(profile(transform.bank, band.level, kind).correlation for kind in band.kinds)
    return (0.5 + 2 * likeness) / transform.ndim - 1


def _limit(growth: float) -> float:
    return _FINE_LIMIT if growth < 0 else _COARSE_LIMIT


def _blurred_fill(
    window: Array,
    valid: Array,
    box: Box,
    inner: Box,
    periods: tuple[int, ...],
    halo: int,
    at: Array,
) -> Array:
    """Values for the flat indices `at` of `inner`, from ever wider blurs of the valid samples."""
    owed, settled, found = np.ones(len(at)), np.zeros(len(at)), np.zeros(len(at))
    tiny, stages = np.finfo(float).tiny, halo.bit_length()
    workspace = Workspace(float)
    blurred = np.concatenate([window, valid], dtype=float)
    for stage in range(stages):
        program = _blur(box, inner, periods, 2**stage, 2**stages - 2 ** (stage + 1))
        box = program.outputs.boxes[0]
        blurred = program(blurred, workspace, f"blur {stage % 2}").reshape(-1, *shape_of(box))
        total, cover = cropped(blurred, box, inner).reshape(2, -1)[:, at]
        # Where data cover half the blur it settles the value; where less, wider ones have a say.
        share = owed * np.minimum(2 * cover, 1)
        found += share * total / np.maximum(cover, tiny)
        settled += share
        owed -= share
        if not owed.any():
            break
    return found / np.maximum(settled, tiny)


@lru_cache(maxsize=256)
def _blur(box: Box, inner: Box, periods: tuple[int, ...], step: int, margin: int) -> Program:
    """One à trous step of a triangular blur, on `inner` and the `margin` that later steps read."""
    wanted = around(inner, margin, periods)
    builder = Builder([(box, periods)], [(wanted, periods)])
    taps = {-step: 0.25, 0: 0.5, step: 0.25}
    builder.separable(builder.inputs[0], [taps] * len(box), 1, builder.outputs[0])
    return builder.build()


@kernel
def _bridge(arrays: tuple[Array, ...], longest: int, wraps: bool) -> None:
    """Along axis 1, add a line across each short gap to `sums`, weighted more if it is shorter."""
    values, valid, sums, weights = arrays
    n = values.shape[1]
    for outer in range(values.shape[0]):
        for inner in range(values.shape[2]):
            line, known = values[outer, :, inner], valid[outer, :, inner]
            for start in range(0 if wraps else 1, n):
                if known[start] or not known[start - 1]:
                    continue
                stop = start + 1
                while stop - start <= longest and (wraps or stop < n) and not known[stop % n]:
                    stop += 1
                if stop - start > longest or not (wraps or stop < n):
                    continue
                # A long line rests on means, or it would carry two samples' noise a long way.
                depth = 1 + (stop - start) // 4
                left, left_value = _anchor(line, known, start - 1, -1, depth, wraps)
                right, right_value = _anchor(line, known, stop, 1, depth, wraps)
                span = stop - start + 1 + left + right
                weight = 1 / span**2
                for i in range(start, stop):
                    along = (i - start + 1 + left) / span
                    sums[outer, i % n, inner] += weight * (
                        left_value + along * (right_value - left_value)
                    )
                    weights[outer, i % n, inner] += weight


@kernel
def _anchor(
    line: Array, known: Array, edge: int, direction: int, depth: int, wraps: bool
) -> tuple[float, float]:
    """The mean distance from `edge`, and the mean value, of the samples within `depth` of it."""
    count, distance, total = 0, 0, 0.0
    for step in range(depth):
        i = edge + direction * step
        if (wraps or 0 <= i < len(line)) and known[i % len(line)]:
            count, distance, total = count + 1, distance + step, total + line[i % len(line)]
    return distance / count, total / count
