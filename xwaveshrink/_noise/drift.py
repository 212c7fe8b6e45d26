"""Noise that is slower than the coarsest level. It is never removed, so bands must allow for it."""

from dataclasses import dataclass

import numpy as np

from .._jit import Array
from .._wavelets.transform import Transform
from .base import NoiseModel

# A rise is learned with caution, and 1/f noise is still emerging from the white at those levels.
_BOLDNESS = 5.0


@dataclass(frozen=True)
class Drift(NoiseModel):
    """A spectrum that still rises is taken to go on, at most as 1/f, up to the series' length."""

    def beyond(self, sigma: Array, transform: Transform) -> Array | float:
        if transform.ndim > 1 or transform.levels < 5:
            return 1.0
        with np.errstate(all="ignore"):
            # Crowded events feign a rise at the last levels, but not at those before.
            rise = np.minimum(sigma[:, -1] / sigma[:, -3], sigma[:, -3] / sigma[:, -5])
        rise = np.clip(1 + _BOLDNESS * (np.nan_to_num(rise, posinf=1) - 1), 1, 2)  # of σ², a level
        octaves = np.arange(1, transform.shape[0].bit_length() - transform.levels + 1)
        return 1 + ((rise[:, None] ** octaves - 1) * 0.5**octaves).sum(axis=1)
