"""Filling gaps before the transform.

A filled value depends only on the samples within a fixed reach, so blocks and chunks agree on it.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ._jit import Array, kernel
from ._wavelets.assembly import Program
from ._wavelets.boxes import Box, Layout, Workspace, around, cropped, shape_of
from ._wavelets.program import Builder
from ._wavelets.slopes import end_slope
from ._wavelets.transform import Band, Transform

# A coefficient counts in a fit only if less than this share of its filter's energy lies on gaps.
# At fine levels, a fill removes noise in a way that depends on the pattern of the gaps, so the
# limit there is stricter.
_FINE_LIMIT, _COARSE_LIMIT = 0.2, 0.6


def reach(halo: int, bridge: int, ndim: int) -> int:
    """How far `fill` reads along one axis.

    It must bridge gaps of up to `bridge` samples, and give a value to every sample that lies
    within `halo` of some data. In one dimension it also reads a quarter as far into those data.
    """
    far = halo + halo // 4 + 1 if ndim == 1 else 2 ** halo.bit_length() - 1
    return max(far, bridge + bridge // 4 + 1)


@kernel
def has_gaps(values: Array) -> bool:
    found = False
    for i in range(np.uint64(len(values))):
        found |= not abs(values[i]) < np.inf
    return found


def fill(
    window: Array,
    box: Box,
    inner: Box,
    transform: Transform,
    halo: Sequence[int],
    bridges: Sequence[int],
) -> tuple[Array, Array]:
    """The samples of `inner` with no gaps, and which of them were bridged.

    `window` has a row for each series, covers `box`, and is overwritten. A gap that is no longer
    than `bridges` along some axis is crossed by a line. Elsewhere a sample follows the nearest
    data, and more data the farther away they are, so that the noise of one sample at the edge of
    a gap does not become a step.
    """
    valid, periods = np.isfinite(window), transform.periods()
    filled, bridged = bridge(window, box, inner, transform, bridges)
    known = cropped(valid, box, inner)
    if len(rest := np.flatnonzero(~known & ~bridged)):
        if len(box) == 1:
            trends = np.zeros((2, *window.shape))
            if transform.boundaries == ("linear",):
                _find_trends(window, valid, halo[0], bridges[0], trends)
            extended = _extend(window, valid, trends, halo[0], len(box[0]) == periods[0])
            filled.flat[rest] = cropped(extended, box, inner).flat[rest]
        else:
            filled.flat[rest] = _blurred_fill(window, valid, box, inner, periods, halo, rest)
    return filled, bridged


def bridge(
    window: Array, box: Box, inner: Box, transform: Transform, bridges: Sequence[int]
) -> tuple[Array, Array]:
    """As `fill`, but with zeros in the gaps that are too long to be crossed by a line."""
    valid, periods = np.isfinite(window), transform.periods()
    window[~valid] = 0
    sums, weights = np.zeros(window.shape), np.zeros(window.shape)
    for axis, (span, period, longest) in enumerate(zip(box, periods, bridges, strict=True)):
        lines = (int(np.prod(window.shape[: axis + 1])), len(span), -1)
        views = (a.reshape(lines) for a in (window, valid, sums, weights))
        _bridge(tuple(views), longest, len(span) == period)
    sums, weights = (cropped(array, box, inner) for array in (sums, weights))
    filled, bridged = cropped(window, box, inner).copy(), weights > 0
    filled[bridged] = sums[bridged] / weights[bridged]
    return filled, bridged


def _blurred_fill(
    window: Array,
    valid: Array,
    box: Box,
    inner: Box,
    periods: tuple[int, ...],
    halo: Sequence[int],
    at: Array,
) -> Array:
    """Values for the flat indices `at` of `inner`, from ever wider blurs of the valid samples."""
    owed, settled, found = np.ones(len(at)), np.zeros(len(at)), np.zeros(len(at))
    tiny, stages = np.finfo(float).tiny, tuple(n.bit_length() for n in halo)
    workspace = Workspace(float)
    blurred = np.concatenate([window, valid], dtype=float)
    for stage in range(max(stages)):
        program = _blur(box, inner, periods, stage, stages)
        box = program.outputs.boxes[0]
        blurred = program(blurred, workspace, f"blur {stage % 2}").reshape(-1, *shape_of(box))
        total, cover = cropped(blurred, box, inner).reshape(2, -1)[:, at]
        # A blur that lies at least half on data settles the value. Otherwise wider ones share it.
        share = owed * np.minimum(2 * cover, 1)
        found += share * total / np.maximum(cover, tiny)
        settled += share
        owed -= share
        if not owed.any():
            break
    return found / np.maximum(settled, tiny)


@lru_cache(maxsize=256)
def _blur(
    box: Box, inner: Box, periods: tuple[int, ...], stage: int, stages: tuple[int, ...]
) -> Program:
    """One stage of a widening triangular blur, on `inner` and the margin that later stages read.

    An axis is blurred no further once it has had its own number of `stages`.
    """
    margins = [max(2**last - 2 ** (stage + 1), 0) for last in stages]
    builder = Builder([(box, periods)], [(around(inner, margins, periods), periods)])
    triangle = {-(2**stage): 0.25, 0: 0.5, 2**stage: 0.25}
    taps = [triangle if stage < last else {0: 1.0} for last in stages]
    builder.separable(builder.inputs[0], taps, builder.outputs[0])
    return builder.build()


@kernel
def _bridge(arrays: tuple[Array, ...], longest: int, wraps: bool) -> None:
    """Along axis 1, draw a line across each gap of at most `longest` samples.

    The lines of all axes are averaged through `sums` and `weights`, and shorter ones count more.
    """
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
                # A long line joins the means of several samples at each side. Between two single
                # samples, it would carry their noise all the way across the gap.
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


@kernel
def _find_trends(values: Array, valid: Array, halo: int, bridge: int, trends: Array) -> None:
    """Beside each gap that is too long to bridge, note the slope of the data away from the gap.

    `trends[0]` is for the samples that come before a gap, and `trends[1]` for those after one.
    """
    n, inward = values.shape[1], np.empty(halo // 4)
    for row in range(len(values)):
        for side, direction in enumerate((1, -1)):
            missing = 0
            for step in range(n):
                edge = step if side else n - 1 - step
                if valid[row, edge] and missing > bridge:
                    for depth in range(len(inward)):
                        i = edge - direction * depth
                        inward[depth] = values[row, i] if 0 <= i < n and valid[row, i] else np.nan
                    slope = end_slope(inward)
                    trends[side, row, edge] = slope if np.isfinite(slope) else 0.0
                missing = 0 if valid[row, edge] else missing + 1


@kernel
def _extend(values: Array, valid: Array, trends: Array, halo: int, wraps: bool) -> Array:
    """Continue each row into its gaps, along lines fitted to more data the farther they reach.

    A reflection would put a kink at each edge, and the shrinkage would round that off. A slope
    that rests on few samples would add noise, so it is pulled towards the one in `trends`.
    """
    n = values.shape[1]
    sums, weights = np.zeros(values.shape), np.full(values.shape, 1e-300)
    for row in range(len(values)):
        line, known = values[row], valid[row]
        for side, direction in enumerate((1, -1)):
            for edge in range(n):
                if not known[edge] or (0 <= edge + direction < n and known[edge + direction]):
                    continue
                depth, count, x, xx, y, xy = 0, 0.0, 0.0, 0.0, 0.0, 0.0
                for distance in range(1, halo + 1):
                    at = edge + direction * distance
                    if not (wraps or 0 <= at < n) or known[at % n]:
                        break
                    while depth < min(8 + 5 * distance, halo / 4):
                        i = edge - direction * depth
                        if (wraps or 0 <= i < n) and known[i % n]:
                            rise = line[i % n] - line[edge]
                            count, x, xx = count + 1, x + depth, xx + depth * depth
                            y, xy = y + rise, xy + depth * rise
                        depth += 1
                    lever = distance + x / count
                    pull = lever * lever
                    product = xy - x * y / count + pull * trends[side, row, edge]
                    slope = product / (xx - x * x / count + pull)
                    sums[row, at % n] += (line[edge] + y / count - slope * lever) / distance**2
                    weights[row, at % n] += 1 / distance**2
    return sums / weights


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
    """Multiply or divide in place. The padding between bands is uninitialised, and is skipped."""
    for index in range(len(layout.boxes)):
        part = layout.flat(values, index)
        operation(part, layout.flat(factors, index), out=part)


def leave_out(transform: Transform, coefficients: Array, shares: Array, layout: Layout) -> None:
    """Set to NaN the coefficients that owe too much to the fill to count in a fit."""
    for index, band in enumerate(transform.bands):
        spoilt = layout.flat(shares, index) > _limit(_growth(transform, band))
        layout.flat(coefficients, index)[spoilt] = np.nan


def _growth(transform: Transform, band: Band) -> float:
    """How a coefficient's variance changes, per unit of its filter's energy that lies on gaps.

    A filled sample is about the mean of its neighbours. That adds variance where neighbouring taps
    are alike, as at coarse levels, and takes it away where they alternate, as at fine ones.
    """
    if transform.bank is None:
        return 0.0
    likeness = sum(each.correlation for each in transform.profiles(band))
    return (0.5 + 2 * likeness) / transform.ndim - 1


def _limit(growth: float) -> float:
    return _FINE_LIMIT if growth < 0 else _COARSE_LIMIT
