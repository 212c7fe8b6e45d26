"""Choosing an evenly spread part of long data, on a grid that no chunking moves."""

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
    if not all(core):
        return
    grid = [math.ceil(length / side) for length in shape]
    met = [range(span.start // side, (span.stop - 1) // side + 1) for span in core]
    indices = np.stack(np.meshgrid(*met, indexing="ij"), axis=-1).reshape(-1, len(core))
    numbers = np.ravel_multi_index(tuple(indices.T), grid)[:, None] + members * math.prod(grid)
    # Golden steps spread the choice evenly, and keep in step with no period of the signal.
    is_chosen = numbers * (golden - 1) % 1 < share
    for site in np.flatnonzero(is_chosen.any(axis=1)):
        box = (
            range(max(span.start, i * side), min(span.stop, (i + 1) * side))
            for span, i in zip(core, indices[site].tolist(), strict=True)
        )
        (series,) = is_chosen[site].nonzero()
        yield Site(tuple(box), series, numbers[site, series])
