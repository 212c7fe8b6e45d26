"""σ for each band of a sample that holds nothing but noise."""

from dataclasses import dataclass

import numpy as np

from .base import Deviations, NoiseEvidence, NoiseModel
from .sizes import Sizes

# A stray event in the sample may raise σ to this many deviations of the Gaussian core.
_MOST_OVER_CORE = 1.5
# The next finer level counts as this many coefficients, which matters only in a short sample.
_CARRIED = 2.0


@dataclass(frozen=True)
class Measured(NoiseModel):
    def deviations(self, sizes: Sizes, evidence: NoiseEvidence, so_far: Deviations) -> Deviations:
        live, bands = sizes.live, sizes.transform.bands
        unit = np.where(live.largest > 0, live.largest, 1)
        rms = unit * np.sqrt(live.sum(live.divided(unit).squares) / np.maximum(live.total, 1))
        sigma = np.fmin(rms, _MOST_OVER_CORE * sizes.cores.deviation)
        # A level whose filter is longer than the sample sees only its mirror images.
        count = np.maximum(sizes.independent - 2, 0)
        for index, band in enumerate(bands):
            if band.level > 1:
                finer = sigma[:, bands.index(band._replace(level=band.level - 1))]
                own = count[:, index] / (count[:, index] + _CARRIED)
                sigma[:, index] = np.hypot(own**0.5 * sigma[:, index], (1 - own) ** 0.5 * finer)
        return so_far._replace(sigma=sigma)
