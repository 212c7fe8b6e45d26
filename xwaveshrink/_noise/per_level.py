"""The two models of Johnstone and Silverman (1998) that take each level's own median size."""

from dataclasses import dataclass

import numpy as np

from .base import Deviations, NoiseEvidence, NoiseModel
from .sizes import Sizes


@dataclass(frozen=True)
class PerLevel(NoiseModel):
    def deviations(self, sizes: Sizes, evidence: NoiseEvidence, so_far: Deviations) -> Deviations:
        return so_far._replace(sigma=sizes.for_bands(sizes.reading.mad))


@dataclass(frozen=True)
class Correlated(NoiseModel):
    """After the third level σ grows by at most √2 a level, as in the paper's equation 20."""

    def deviations(self, sizes: Sizes, evidence: NoiseEvidence, so_far: Deviations) -> Deviations:
        sigma = sizes.reading.mad.copy()
        for level in range(3, sigma.shape[1]):
            sigma[:, level] = np.fmin(sigma[:, level], np.sqrt(2) * sigma[:, level - 1])
        return so_far._replace(sigma=sizes.for_bands(sigma))
