"""Which coefficients a whole array has, level by level.

A level holds every coefficient that the samples need, so it extends past their ends, but never
beyond one period. Stationary bands are shifted to be centred on the sample of their index.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._wavelets.boxes import Box, hull, shifted, whole
from ..._wavelets.transform import Band, Transform


class Node(NamedTuple):
    """A level's detail bands, or the approximation. Its arrays' axes are (*batch, band, *box)."""

    name: str
    bands: tuple[Band, ...]
    box: Box

    @property
    def level(self) -> int:
        return self.bands[0].level


def nodes_of(transform: Transform) -> list[Node]:
    """A node for each level, finest first, and then one for the approximation."""
    supports = transform.supports(whole(transform.shape))
    found: list[Node] = []
    groups = [
        tuple(bands) for _, bands in itertools.groupby(transform.bands, lambda band: band.level)
    ]
    for bands in (*groups, (transform.approximation,)):
        level, spans = bands[0].level, []
        boxes = [shifted(supports[level], lags(transform, band)) for band in bands]
        for axis, span in enumerate(map(hull, zip(*boxes, strict=True))):
            period = transform.periods(level)[axis]
            spare = period - math.ceil(transform.shape[axis] / transform.strides(level)[axis])
            spans.append(span if len(span) < period else range(-(spare // 2), period - spare // 2))
        name = "approximation" if len(found) == transform.levels else f"level_{level}"
        found.append(Node(name, bands, tuple(spans)))
    return found


def centres(transform: Transform, node: Node, axis: int) -> tuple[float, int]:
    """The sample on which a node's first coefficient is centred, and the step to the next."""
    stride = transform.strides(node.level)[axis]
    offsets = {
        band.kinds[axis]: transform.profiles(band)[axis].centre - lags(transform, band)[axis]
        for band in node.bands
    }
    return float(node.box[axis].start * stride + np.mean(list(offsets.values()))), stride


def lags(transform: Transform, band: Band) -> tuple[int, ...]:
    """By how many coefficients a band is shifted in its node, along each axis."""
    return (0,) * transform.ndim if transform.decimated else transform.lags(band)
