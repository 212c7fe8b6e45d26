"""The sizes of one transform's coefficients, less the flat stretches that say nothing of noise."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._jit import Array
from .._summaries.cores import Cores, cores
from .._summaries.magnitudes import MAD_TO_SIGMA, Magnitudes
from .._summaries.summary import Summary
from .._wavelets.transform import Transform
from .base import Status

# If more of the finest level than this is zero, the zeros come from flat stretches.
_FLAT_SHARE = 0.05
# A stretch that was filled by interpolation and then rounded is this much quieter than the noise.
_FILLED = 0.02
# In normal noise the lowest decile is 0.19 medians, and must be over the first here. The highest is
# the second, and must be within the third of that.
_LOWEST_DECILE, _HIGHEST_DECILE, _DECILE_MARGIN = 0.14, 2.44, 0.3
# From level 1 to level 2, a noisy stretch gains less than the first in energy, and touches less
# than the second times as many coefficients.
_STEEP, _SPREADING = 1.6, 1.3
# Noise touches at least so many finest coefficients, and a few steps at most the second's share.
_FEWEST_NOISY, _MOST_BY_STEPS = 64, 0.15


class Reading(NamedTuple):
    mad: Array  # for each group and level; zero where there is no noise
    status: Array  # for each group
    flat_below: Array  # for each group, the size up to which a coefficient is ignored; -1 for none


@dataclass(frozen=True)
class Sizes:
    transform: Transform
    summary: Summary
    tiles: Summary | None = None  # of the mean size in each tile

    @cached_property
    def by_level(self) -> Magnitudes:
        return self.summary.magnitudes(self.transform.band_levels)

    @cached_property
    def by_band(self) -> Magnitudes:
        is_same = len(self.transform.bands) == self.transform.levels
        return self.by_level if is_same else self.summary.magnitudes()

    @cached_property
    def reading(self) -> Reading:
        return _read(self.by_level)

    @cached_property
    def live(self) -> Magnitudes:
        """`by_band` without the flat stretches."""
        return self._not_flat(self.by_band)

    @property
    def live_tiles(self) -> Magnitudes:
        assert self.tiles is not None
        return self._not_flat(self.tiles.magnitudes())

    @cached_property
    def cores(self) -> Cores:
        return cores(self.live)

    @property
    def independent(self) -> Array:
        """For each group and band of `live`, how many coefficients a decimated transform has."""
        return self.live.total / [self.transform.redundancy(j) for j, _ in self.transform.bands]

    def for_bands(self, by_level: Array) -> Array:
        return by_level.take(self.transform.band_levels, axis=1)

    def _not_flat(self, sizes: Magnitudes) -> Magnitudes:
        limit = self.reading.flat_below
        return sizes.only(sizes.values > sizes.each(limit[:, None])) if limit.max() >= 0 else sizes


def _read(levels: Magnitudes) -> Reading:
    filled_below, mostly_filled = _filled_stretches(levels)
    if filled_below.any():
        is_filled = levels.values <= levels.each(filled_below[:, None])
        levels = replace(levels, values=np.where(is_filled, 0, levels.values))
    total, zeros = levels.total, levels.count_up_to(0)
    live = 1 - zeros / np.maximum(total, 1)
    skip_zeros = live[:, 0] < 1 - _FLAT_SHARE
    skipped = np.where(skip_zeros[:, None] & (zeros < total), zeros, 0)
    mad = MAD_TO_SIGMA * levels.at_rank((skipped + total - 1) / 2)

    status = np.where(mostly_filled, Status.MOSTLY_FLAT.value, 0).astype(np.uint8)
    silent = live[:, 0] == 0
    if (mostly_flat := (live[:, 0] <= 0.5) & ~silent).any():
        noisy, steps = _read_flat(levels, live, mad)
        silent |= mostly_flat & ~noisy
        status[mostly_flat & ~steps] |= Status.MOSTLY_FLAT.value
    status[silent] |= Status.NOISE_FREE.value
    mad[silent] = 0
    return Reading(mad, status, np.where(skip_zeros & (mad[:, 0] > 0), filled_below, -1))


def _filled_stretches(levels: Magnitudes) -> tuple[Array, Array]:
    """Find finest levels that are normal noise, but for a heap of tiny values.

    If the heap is the smaller part, return the size below which it lies. If it is the larger part
    it might be the noise, and the rest a burst of signal, so only say that it is there.
    """
    total, finest = levels.total[:, 0], np.arange(levels.shape[1]) == 0

    def at(rank: Array) -> Array:
        return levels.at_rank(rank[:, None] * finest)[:, 0]

    limit = np.nan_to_num(_FILLED * at(0.9 * total) / 1.645)
    heap, zeros = (levels.count_up_to(top * finest)[:, 0] for top in (limit[:, None], 0))
    found = heap - zeros > (_FLAT_SHARE + _FILLED) * total + np.sqrt(total)
    if found.any():
        low, middle, high = (at(heap + share * (total - heap)) for share in (0.1, 0.5, 0.9))
        found &= low > _LOWEST_DECILE * middle
        found &= abs(high - _HIGHEST_DECILE * middle) < _DECILE_MARGIN * middle
    is_most = heap >= total / 2
    return np.where(found & ~is_most, limit, 0), found & is_most


def _read_flat(levels: Magnitudes, live: Array, mad: Array) -> tuple[Array, Array]:
    """Where most coefficients are zero: are the others clearly noise, or clearly a few steps?

    From level 1 to level 2, a lone edge touches over twice as many coefficients, and a step gains
    about four times the energy. A noisy stretch does neither.
    """
    if levels.shape[1] < 2:
        return np.zeros(len(live), bool), np.zeros(len(live), bool)
    with np.errstate(divide="ignore", invalid="ignore"):
        unit = levels.divided(np.where(mad[:, :1] > 0, mad[:, :1], 1))
        energy = unit.sum(unit.values**2) / levels.total
        steep = ~(energy[:, 1] < _STEEP * energy[:, 0])
    many = live[:, 0] * levels.total[:, 0] >= _FEWEST_NOISY
    stretch = live[:, 1] < _SPREADING * live[:, 0]
    noisy = many & (stretch | (~steep & (live[:, 0] > _FLAT_SHARE)))
    return noisy, ~noisy & steep & (live[:, 0] < _MOST_BY_STEPS)
