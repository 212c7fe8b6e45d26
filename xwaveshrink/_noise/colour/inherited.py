"""The noise of sums of series, whose σ and variances follow from those of the series."""

from dataclasses import dataclass

import numpy as np

from ..._jit import Array
from ..base import Colour, Deviations, Finding, NoiseEvidence
from ..sizes import Sizes

UNSHARED = "unshared"
# A dense signal is taken to gain this factor in variance with each level, as a random walk does.
_GROWTH = 4.0


@dataclass(frozen=True)
class Inherited(Colour):
    """σ is given. But fine signal that the series share has been taken for shared noise.

    In a sum such a signal stands out, as it is either sparse or stronger at the next level. So σ
    is lowered by what the sum shows, but not below what independent noise would give.
    """

    @property
    def findings(self) -> dict[str, Finding]:
        return {UNSHARED: Finding("sigma if the series shared no noise, over the given one")}

    def deviations(self, evidence: NoiseEvidence, start: Deviations) -> Deviations:
        seen = _seen(evidence.wavelets[0], start.sigma[:, 0])
        factor = np.fmin(np.maximum(seen, evidence.findings[UNSHARED]), 1)
        return start._replace(sigma=start.sigma * factor[:, None, None])


def _seen(sizes: Sizes, sigma: Array) -> Array:
    """The noise in the finest band over its σ, once the tail of the next band's signal is out."""
    transform = sizes.transform
    bands = [transform.bands_of(level)[-1] for level in (1, min(transform.levels, 2))]
    with np.errstate(all="ignore"):
        finest, following = (sizes.cores.deviation / sigma)[:, bands].T ** 2
    signal = np.fmax(following - finest, 0) / (_GROWTH - 1)
    return np.asarray(np.sqrt(np.maximum(finest - signal, 0)))
