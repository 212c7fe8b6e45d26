"""What the judge of the colour is shown of each band. None of it has a scale.

Noise is Gaussian, alike from place to place, and has a smooth spectrum. So each band is described
by the shape of its sizes, by how its tiles differ, and by its size beside the other bands'. Haar's
wavelet gives a second view, in which steps are sparser and a steep spectrum leaks further.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._jit import Array
from ..._summaries.magnitudes import Magnitudes
from ..._wavelets.bank import HIGH
from ..._wavelets.transform import Transform
from ..sizes import Sizes

_SHARES = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.995])
_MEDIAN, _DECILE = 2, 4
_TILE_SHARES = (0.05, 0.2, 0.5, 0.8, 0.95)
# Rounding leaves some sizes at zero, and these are raised to this share of the upper decile.
_LEAST = 1e-3
# Departures from a Gaussian are shown on a scale that is linear up to about this size.
_FINE = 0.1


class Features(NamedTuple):
    values: Array  # by group, band and feature
    size: Array  # by group and band: ln of the median size, as a deviation, over `unit`
    ceiling: Array  # likewise, the larger of that and of the RMS
    unit: Array  # for each group; zero if it shows no noise


@lru_cache(maxsize=64)
def finer_bands(transform: Transform) -> dict[int, int]:
    """For each band, the one that its σ starts from, which comes before it in this mapping.

    All go back to the finest band that is high-pass along every axis, which starts from itself.
    """
    bands, root = transform.bands, transform.bands_of(1)[-1]
    return {root: root} | {
        index: root if band.level == 1 else bands.index(band._replace(level=band.level - 1))
        for index, band in enumerate(bands)
    }


@lru_cache(maxsize=64)
def links(transform: Transform) -> Array:
    """Each band hears itself, its finer and coarser ones, the root, all, and its own level."""
    finer, levels = finer_bands(transform), np.array(transform.band_levels)
    one_of = np.eye(len(levels))
    to_finer = one_of[[finer[band] for band in range(len(levels))]]
    to_coarser = to_finer.T * (levels[:, None] < levels)
    to_root = one_of[[transform.bands_of(1)[-1]] * len(levels)]
    averaged = [np.ones_like(one_of), *[levels[:, None] == levels] * (transform.ndim > 1)]
    kinds = [one_of, to_finer, to_coarser, to_root, *(m / m.sum(1)[:, None] for m in averaged)]
    return np.stack(kinds, axis=-1).reshape(len(levels), -1)


def features_of(judged: Sizes, haar: Sizes) -> Features:
    transform, finer = judged.transform, finer_bands(judged.transform)
    unit = np.nan_to_num(judged.reading.mad[:, :1])
    with np.errstate(all="ignore"):
        own, other = (_profile(sizes.live, unit) for sizes in (judged, haar))
        size, count = own[_MEDIAN].copy(), np.maximum(judged.independent, 0.1)
        is_known = np.isfinite(size)
        for band, before in finer.items():  # Gaps can leave a coarse band empty.
            size[:, band] = np.where(is_known[:, band], size[:, band], size[:, before])
        size, tiles = np.nan_to_num(size, posinf=0, neginf=0), judged.live_tiles
        departures = [
            *(np.delete(own, _MEDIAN, axis=0) - size),
            *(np.delete(other, _MEDIAN, axis=0) - other[_MEDIAN]),
            other[_MEDIAN] - size,
            *(
                np.log(tiles.quantile(share) * np.sqrt(np.pi / 2) / unit) - size
                for share in _TILE_SHARES
            ),
            np.log(judged.cores.deviation / unit) - size,
            judged.cores.tails,
        ]
        rise = size - size[:, [finer[band] for band in range(len(finer))]]
        over_finest = size - size[:, [transform.bands_of(1)[-1]]]
        levels = np.array([band.level for band in transform.bands])
        in_one_series = [
            np.prod(np.divide(transform.shape, np.exp2(transform.depths(j)))) for j in levels
        ]
        columns = [
            *(np.arcsinh(values / _FINE) for values in (*departures, rise, over_finest)),
            rise,
            over_finest,
            np.log(count),
            count**-0.5,
            np.log(in_one_series),
            judged.live.total / judged.by_band.total,
            haar.live.total / haar.by_band.total,
            is_known,
            levels,
            levels == 1,
            levels == 2,
            [band.kinds.count(HIGH) for band in transform.bands],
            transform.ndim,
        ]
    values = np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=float)
    values[~np.isfinite(values)] = 0
    ceiling = np.fmax(size, np.where(np.isfinite(own[-1]), own[-1], np.nan))
    return Features(values, size, ceiling, unit)


def _profile(sizes: Magnitudes, unit: Array) -> Array:
    """ln of some quantiles and then the RMS, over `unit`. For Gaussian noise all are ln σ."""
    normal = ndtri((1 + _SHARES) / 2)
    quantiles = [sizes.quantile(share) / z for share, z in zip(_SHARES, normal, strict=True)]
    return np.asarray(
        np.log(np.maximum([*quantiles, sizes.rms], _LEAST * quantiles[_DECILE]) / unit)
    )
