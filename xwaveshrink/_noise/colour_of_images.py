"""The colour of the noise in an image or a volume.

Edges and texture raise the core of a band too, but they also give it heavy tails, which noise
does not. So each band starts from the next finer one, and rises only by what its tails leave
unexplained. The constants were chosen on photographs with simulated white and blurred noise.
"""

import numpy as np

from .._jit import Array
from .sizes import Sizes

# For each unit of `tails`, signal has raised ln σ of a core by about this much, up to 1,
_CONTAMINATION = 5.0
# and may explain this much more of a rise: at level 1, at level 2, and beyond.
_EXPLAINED = (4.0, 15.0, 3.0)
_LEAST_RISE = 0.02
# Blurred noise levels off, so beyond level 2 a rise is at most this share of the one before.
_DECAY = 0.5
# A direction has more noise than the diagonal if its ln σ is this much higher.
_DIRECTED = 0.07


def log_sigma(sizes: Sizes, unit: Array) -> Array:
    """ln(σ / unit) for each group and band."""
    bands, finest = sizes.transform.bands, sizes.transform.bands_of(1)[-1]
    chance = sizes.independent**-0.5
    tails = np.maximum(sizes.cores.tails - chance / 16, 0)
    core = np.log(sizes.cores.deviation / unit)
    own = core - tails / (tails + 1 / _CONTAMINATION)
    found, rises = np.nan_to_num(own), np.zeros(own.shape)
    for index, band in enumerate(bands):
        if index == finest:
            continue
        finer = finest if band.level == 1 else bands.index(band._replace(level=band.level - 1))
        step = own[:, index] - found[:, finer]
        explained = _EXPLAINED[min(band.level, 3) - 1] * tails[:, index]
        doubt = explained + chance[:, index] + _LEAST_RISE
        rise = np.where(step > doubt, step - doubt**2 / step, 0)
        if band.level > 2:
            rise = np.minimum(rise, _DECAY * rises[:, finer])
        # Signal never lowers a core, so only a core that falls shows that the noise does.
        fall = np.where(core[:, index] < found[:, finer] - chance[:, index], step, 0)
        rises[:, index] = np.nan_to_num(rise)
        found[:, index] = found[:, finer] + np.nan_to_num(rise + fall)
    return found


def directions(sizes: Sizes) -> Array:
    """For each group and band, σ over the diagonal band's, judged from the finest level alone.

    A scanning microscope smears its noise along the lines. Even counts that are far from Gaussian
    show that, because they distort all the bands of one level alike.
    """
    bands, finest = sizes.transform.bands, sizes.transform.bands_of(1)[-1]
    medians, tails = sizes.live.at_rank((sizes.live.total - 1) / 2), sizes.cores.tails
    with np.errstate(divide="ignore", invalid="ignore"):
        by_signal = _EXPLAINED[0] * np.maximum(tails - tails[:, [finest]], 0)
        excess = np.log(medians / medians[:, [finest]]) - by_signal
        excess = excess[:, [bands.index(band._replace(level=1)) for band in bands]]
        chance = 3 / np.sqrt(sizes.independent[:, [finest]])
    is_directed = (excess > _DIRECTED + chance).any(axis=1) & np.isfinite(excess).all(axis=1)
    return np.exp(np.where(is_directed[:, None], np.maximum(excess, 0), 0))
