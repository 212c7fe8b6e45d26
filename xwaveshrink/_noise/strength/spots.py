"""Statistics of spots, which are runs of 16 samples or squares of 4 × 4 on a fixed grid.

A spot is large enough to say roughly how strong the noise is, and small enough for that to be the
same all over it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..._jit import Array, kernel
from ..._summaries.sites import Site, chosen_sites
from ..._wavelets.bank import Bank
from ..._wavelets.boxes import Box, Workspace, cropped, shape_of, shifted, slices, whole
from ..._wavelets.transform import Transform, analysis
from ..base import View

# Past its own samples, the statistics of a spot read at most this far.
REACH = 64

_SURVEYED = 2**18  # samples of each group
_MOST_FILLED = 0.03  # of the energy of a finest filter
_MEAN, _LOW, _HIGH, _SIZE, _RMS = range(5)


class Spots(NamedTuple):
    """Each has a value for each spot, which is NaN if most of its samples are missing."""

    mean: Array
    low: Array
    high: Array
    rms: Array  # of the finest coefficients
    size: Array  # their mean size
    size_2: Array  # the same at level 2
    size_3: Array  # and at level 3; an image has level 2 again
    roundness: Array  # mean size over RMS of the differences, which is 0.8 for Gaussian noise


class _Part(NamedTuple):
    numbers: Array  # of its sites
    within: Box  # the spots of each site that it holds
    values: Array  # by statistic, group, site and spot


@dataclass(frozen=True)
class Survey:
    """The spots of an evenly spread part of some groups."""

    parts: tuple[_Part, ...]

    def __add__(self, other: Any) -> "Survey":
        return Survey(self.parts + other.parts)

    def spots(self) -> Spots:
        """With the axes group, site, and then those of the data."""
        numbers = np.unique(np.concatenate([part.numbers for part in self.parts]))
        grid = np.max([[span.stop for span in part.within] for part in self.parts], axis=0)
        found = np.full((*self.parts[0].values.shape[:2], len(numbers), *grid), np.nan)
        for own, within, values in self.parts:
            where: Any = (..., np.searchsorted(numbers, own), *slices(within))
            found[where] = values
        return Spots(*found)


def side(ndim: int) -> int:
    return {1: 16, 2: 4}.get(ndim, 3)


def survey(view: View, shape: tuple[int, ...], series: int) -> Survey:
    """Of the spots that start in the core. A group has `series` series of this `shape`."""
    step, across = side(len(shape)), {1: 128, 2: 16}.get(len(shape), 6)
    core = tuple(range(-(-span.start // step), -(-span.stop // step)) for span in view.core)
    grid = [math.ceil(length / step) for length in shape]
    share = _SURVEYED * view.sparseness / (series * math.prod(shape))
    # If all sites are wanted, one site as large as the data spares cutting them up.
    across = across if series * math.prod(shape) > _SURVEYED else max(grid)
    alike: dict[Box, list[Site]] = {}
    for site in chosen_sites(core, grid, across, share, view.members):
        within = shifted(site.box, [-(span.start // across * across) for span in site.box])
        alike.setdefault(within, []).append(site)
    return Survey(tuple(_part(view, within, sites) for within, sites in alike.items()))


def _part(view: View, within: Box, sites: list[Site]) -> _Part:
    """Sites that hold the same spots are measured together, as further rows."""
    step, firsts = side(len(within)), len(view.members) * np.arange(view.groups)[:, None]

    def read(box: Box) -> Array:
        windows = [
            view.read(shifted(box, [step * span.start for span in site.box]))[firsts + site.series]
            for site in sites
        ]
        return np.concatenate(windows, axis=1, dtype=float).reshape(-1, *shape_of(box))

    found = np.array(_measure(read, whole(shape_of(within))))
    numbers = np.concatenate([site.numbers for site in sites])
    return _Part(numbers, within, found.reshape(len(found), view.groups, -1, *shape_of(within)))


def finest_sizes(read: Callable[[Box], Array], spots: Box) -> Array:
    """`Spots.size` alone, for each row."""
    return _statistics(_coefficients(read, _samples_of(spots), 1)[0])[_SIZE]


def log_of(sizes: Array) -> Array:
    return np.log(np.where(sizes > 0, sizes, np.nan))


def around(values: Array, ndim: int) -> Array:
    """The mean over each spot's neighbours, without the spot itself."""
    ring = np.ones((1,) * (values.ndim - ndim) + (3,) * ndim)
    ring.flat[ring.size // 2] = 0
    known = np.isfinite(values)
    total, count = (
        ndimage.correlate(each, ring, mode="constant")
        for each in (np.where(known, values, 0.0), known.astype(float))
    )
    return total / np.where(count > 0, count, np.nan)


def _measure(read: Callable[[Box], Array], spots: Box) -> Spots:
    box = _samples_of(spots)
    levels = list(map(_statistics, _coefficients(read, box, 3 if len(box) == 1 else 2)))
    samples = read((*box[:-1], range(box[-1].start, box[-1].stop + 1)))
    with np.errstate(invalid="ignore", over="ignore"):
        own, steps = _statistics(samples[..., :-1]), _statistics(np.diff(samples))
        roundness = steps[_SIZE] / steps[_RMS]
    size, size_2, size_3 = (levels[index][_SIZE] for index in (0, 1, -1))
    return Spots(
        own[_MEAN], own[_LOW], own[_HIGH], levels[0][_RMS], size, size_2, size_3, roundness
    )


def _samples_of(spots: Box) -> Box:
    step = side(len(spots))
    return tuple(range(step * span.start, step * span.stop) for span in spots)


def _coefficients(read: Callable[[Box], Array], box: Box, levels: int) -> list[Array]:
    """For each level, the band that is high-pass along every axis, centred on `box`.

    A missing sample is filled from its neighbours if it has any. A coefficient is NaN if it reads
    one that is not, and also at the finest level if filled samples would make it too small.
    """
    ndim, workspace = len(box), Workspace(float)
    # The short filter keeps the spots of an image apart.
    bank = Bank.of("sym4" if ndim == 1 else "db2")
    transform = Transform(bank, (levels,) * ndim, False, (2**40,) * ndim, ("reflect",) * ndim)
    origin = [span.start for span in box]
    program = analysis(transform, transform.owned(tuple(map(range, shape_of(box)))), 2.0**-46)
    held, layout = shifted(program.inputs.boxes[0], origin), program.outputs
    window = np.ascontiguousarray(read(held), float)
    missing, bands = ~np.isfinite(window), [transform.bands_of(j + 1)[-1] for j in range(levels)]
    if has_gaps := missing.any():
        wide = tuple(range(span.start - 1, span.stop + 1) for span in held)
        window = np.where(missing, cropped(around(read(wide), ndim), wide, held), window)
    found = program(window, workspace, "coefficients")
    if has_gaps:
        spread = analysis(transform, layout.boxes, squared=True)
        shares = spread(np.where(np.isnan(window), 1e200, missing), workspace, "gap shares")
        for band in bands:
            most = _MOST_FILLED if band == bands[0] else 2
            layout.flat(found, band)[layout.flat(shares, band) > most] = np.nan
    return [layout.shaped(found, band) for band in bands]


def _statistics(values: Array) -> Array:
    """Of each spot of each row, with the statistics first."""
    ndim = values.ndim - 1
    step = side(ndim)
    grid = (len(values), *(length // step for length in values.shape[1:]))
    split = values.reshape(len(values), *(n for count in grid[1:] for n in (count, step)))
    order = (0, *range(1, 2 * ndim, 2), *range(2, 2 * ndim + 1, 2))
    rows = np.ascontiguousarray(split.transpose(order)).reshape(-1, step**ndim)
    found = np.full((5, len(rows)), np.nan)
    _describe(rows, found)
    return found.reshape(-1, *grid)


@kernel
def _describe(spots: Array, found: Array) -> None:
    for spot in range(len(spots)):
        count, total, low, high, size = 0.0, 0.0, np.inf, -np.inf, 0.0
        for i in range(spots.shape[1]):
            value = spots[spot, i]
            if abs(value) < np.inf:
                count, total, size = count + 1, total + value, size + abs(value)
                low, high = min(low, value), max(high, value)
        if 4 * count < spots.shape[1]:
            continue
        # In units of their mean size, squares neither overflow nor vanish.
        unit, squares = count / size if size > 0 else 1.0, 0.0
        for i in range(spots.shape[1]):
            squares += (spots[spot, i] * unit) ** 2 if abs(spots[spot, i]) < np.inf else 0.0
        found[_MEAN, spot], found[_LOW, spot], found[_HIGH, spot] = total / count, low, high
        found[_SIZE, spot], found[_RMS, spot] = size / count, np.sqrt(squares / count) / unit
