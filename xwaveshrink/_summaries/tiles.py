"""Tiles: the squares of a fixed grid in each band, whose mean size shows its quietest places."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._jit import Array
from .._wavelets.boxes import Box, Layout, cropped, hull, whole
from .._wavelets.transform import Transform

# The side of a tile, in independent coefficients, by the number of dimensions.
_SIDES = {1: 16, 2: 4}
_LEAST_PRESENT = 0.25


class Tiles(NamedTuple):
    """Those that are centred in one core. Each field has an entry for each band."""

    boxes: tuple[Box, ...]  # the coefficients that they cover
    sides: tuple[tuple[int, ...], ...]
    needed: tuple[Box, ...]  # those, and the coefficients that the core owns

    def means(self, coefficients: Array, layout: Layout) -> tuple[Array, Layout]:
        """Each tile's mean size; NaN if gaps spoil most of it. `layout` is of the `needed`."""
        grids = [
            [len(span) // side for span, side in zip(*pair, strict=True)]
            for pair in zip(self.boxes, self.sides, strict=True)
        ]
        packed = Layout(list(map(whole, grids)))
        out = np.empty((len(coefficients), packed.size), coefficients.dtype)
        for band, (box, sides) in enumerate(zip(self.boxes, self.sides, strict=True)):
            if not all(box):
                continue
            sizes = abs(cropped(layout.shaped(coefficients, band), layout.boxes[band], box))
            means = _averaged(sizes, sides)
            if not np.isfinite(means).all():
                present = _averaged(is_finite := np.isfinite(sizes), sides)
                present[present < _LEAST_PRESENT] = np.nan
                means = _averaged(np.where(is_finite, sizes, 0), sides) / present
            packed.shaped(out, band)[...] = means
        return out, packed


def reach(transform: Transform) -> tuple[int, ...]:
    """Along each axis, how many samples the coarsest tiles reach past their centre."""
    return tuple(_SIDES.get(transform.ndim, 2) << levels - 1 for levels in transform.axis_levels)


@lru_cache(maxsize=256)
def tiles_of(transform: Transform, core: Box, origin: tuple[int, ...]) -> Tiles:
    """`core` and the boxes count from `origin`. No tile reaches past the data's ends."""
    boxes, sides, needed = [], [], []
    for band, owned in zip(transform.bands, transform.owned(core), strict=True):
        axes = zip(
            owned,
            transform.shape,
            origin,
            transform.strides(band.level),
            transform.lags(band),
            transform.depths(band.level),
            strict=True,
        )
        spans, band_sides = [], []
        for span, length, at, stride, lag, depth in axes:
            count, offset = -(-length // stride), at // stride + lag
            side = min(_SIDES.get(transform.ndim, 2) * transform.shifts(depth), count)
            first, stop = (
                min(-((side // 2 - end - offset) // side), count // side)
                for end in (span.start, span.stop)
            )
            spans.append(range(first * side - offset, stop * side - offset))
            band_sides.append(side)
        boxes.append(tuple(spans))
        sides.append(tuple(band_sides))
        needed.append(tuple(map(hull, zip(spans, owned, strict=True))) if all(spans) else owned)
    return Tiles(tuple(boxes), tuple(sides), tuple(needed))


def _averaged(rows: Array, sides: Sequence[int]) -> Array:
    for axis, side in enumerate(sides, start=1):
        split = (*rows.shape[:axis], -1, side, *rows.shape[axis + 1 :])
        rows = rows.reshape(split).mean(axis=axis + 1, dtype=float)
    return rows
