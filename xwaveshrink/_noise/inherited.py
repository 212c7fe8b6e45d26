"""The noise of sums of series, whose σ and variances follow from those of the series."""

from dataclasses import dataclass

import numpy as np

from .base import Deviations, Finding, NoiseEvidence, NoiseModel
from .sizes import Sizes

UNSHARED = "unshared"


@dataclass(frozen=True)
class Inherited(NoiseModel):
    """σ is given. But fine signal that the series share has been taken for shared noise.

    In a sum that signal is sparse and stands out, so the core of the finest band tells the two
    apart. σ is lowered to that core, but not below what independent noise would give.
    """

    varies = True

    @property
    def findings(self) -> dict[str, Finding]:
        return {UNSHARED: Finding("sigma if the series shared no noise, over the given one")}

    def deviations(self, sizes: Sizes, evidence: NoiseEvidence, so_far: Deviations) -> Deviations:
        if evidence.first is None:
            finest = sizes.transform.bands_of(1)[-1]
            with np.errstate(all="ignore"):
                seen = sizes.cores.deviation[:, finest] / so_far.sigma[:, finest]
            factor = np.fmin(np.maximum(seen, evidence.findings[UNSHARED]), 1)
        else:
            factor = evidence.findings["lowered"]
        sigma = so_far.sigma * factor[:, None]
        return so_far._replace(sigma=sigma, findings={"lowered": factor})
