"""Choosing an evenly spread part of long data, on a grid that no chunking moves."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.constants import golden

from .._jit import Array
from .._wavelets.boxes import Box


class Site(NamedTuple):
    """One square of the grid, in the series that have it chosen."""

    box: Box  # its part within the core that was asked about
    series: Array  # positions among the members that were asked about
    numbers: Array  # for each of those, a number that no other site of the group has


def chosen_sites(
    core: Box, shape: Sequence[int], side: int, share: float, members: Array
) -> Iterator[Site]:
    """The sites that meet `core`, out of a `share` of them all.

    `members` numbers the series within their group. The first site of a group is always chosen.
    """
    grid = [math.ceil(length / side) for length in shape]
    met = (range(span.start // side, (span.stop - 1) // side + 1) for span in core)
    for index in itertools.product(*met):
        numbers = members * math.prod(grid) + np.ravel_multi_index(index, grid)
        # Golden steps spread the choice evenly, and keep in step with no period of the signal.
        (series,) = np.nonzero(numbers * (golden - 1) % 1 < share)
        if len(series):
            box = (
                range(max(span.start, i * side), min(span.stop, (i + 1) * side))
                for span, i in zip(core, index, strict=True)
            )
            yield Site(tuple(box), series, numbers[series])
