"""White noise: one σ for every band, from the median size of the finest level."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._jit import Array
from .._summaries.magnitudes import MAD_TO_SIGMA, Magnitudes
from .._wavelets.transform import Transform
from .base import Deviations, NoiseEvidence, NoiseModel
from .sizes import Sizes
from .status import Status

# Levels 1 and 2 may differ by this factor, and by chance, before noise counts as coloured.
_COLOUR_MARGIN = 1.1
_FALSE_ALARMS = 0.005


@dataclass(frozen=True)
class White(NoiseModel):
    def deviations(self, sizes: Sizes, evidence: NoiseEvidence, so_far: Deviations) -> Deviations:
        # All wavelets share the first one's σ, since shorter ones would see more signal in it.
        if evidence.first is not None:
            return so_far._replace(sigma=evidence.first)
        sigma = sizes.reading.mad[:, :1].repeat(len(sizes.transform.bands), axis=1)
        coloured = _is_coloured(sizes.live, sizes.transform, evidence.series) & (so_far.status == 0)
        status = np.where(coloured, Status.COLOURED_NOISE.value, so_far.status)
        return so_far._replace(sigma=sigma, status=status, is_adjustable=True)


def _is_coloured(sizes: Magnitudes, transform: Transform, series: int) -> Array:
    """Whether the two finest levels differ more than white noise would in any of `series`.

    It compares the bands that are high-pass along every axis, which edges affect the least.
    """
    if transform.levels < 2:
        return np.zeros(sizes.shape[0], bool)
    coarser = transform.bands_of(2)[-1]
    pair = [transform.bands.index(transform.bands[coarser]._replace(level=1)), coarser]
    # The median of the values under 2.5 deviations is swayed less by signal than that of all.
    median = sizes.at_rank((sizes.total - 1) / 2)
    small = sizes.count_up_to(2.5 * MAD_TO_SIGMA * median)
    core = sizes.at_rank((small - 1) / 2)[:, pair]
    # Redundant coefficients are not independent, but tell about twice as much as decimated ones.
    independent = small[:, pair] / [max(transform.redundancy(level) / 2, 1) for level in (1, 2)]
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.abs(np.log(core[:, 1] / core[:, 0])) - np.log(_COLOUR_MARGIN)
        if transform.ndim > 1:
            # Texture is dense enough to raise a median too, but unlike noise it has heavy tails.
            tails = sizes.at_rank(0.9 * (sizes.total - 1))[:, pair] / median[:, pair]
            excess -= np.maximum(np.log(tails[:, 1] / tails[:, 0]), 0)
        error = 1.3 * np.sqrt((1 / independent).sum(axis=1))
        return excess > -ndtri(_FALSE_ALARMS / 2 / series) * error
