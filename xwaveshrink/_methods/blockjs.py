"""Block James–Stein shrinkage (Cai 1999)."""

import math
from dataclasses import dataclass

import numpy as np

from .._jit import Array, kernel
from .._wavelets.neighbours import Neighbourhood
from .._wavelets.transform import Transform
from .base import Coefficients, Evidence, Method, RuleNeeds, Values

# The root of λ - log λ = 3.
_LAMBDA = 4.50524


@dataclass(frozen=True)
class BlockJS(Method):
    """Shrinks blocks of about log n coefficients together, by (1 - λ σ² / their mean square)₊.

    The decimated transform has fixed blocks from its first coefficient, and the last wraps around.
    The stationary one centres a block on each coefficient. In several dimensions, blocks are
    squares or cubes of about log n coefficients.

    References
    ----------
    Cai, T. T. (1999). Adaptive wavelet estimation: a block thresholding and oracle inequality
    approach. Annals of Statistics 27, 898–924.
    """

    name = "blockjs"

    def check(self, transform: Transform, blended: bool) -> None:
        if blended:
            raise ValueError(
                "wavelet='auto' weighs wavelets by a risk estimate that does not hold for whole "
                "blocks; give BlockJS one wavelet"
            )

    def neighbourhood(self, transform: Transform) -> Neighbourhood:
        size = max(int(math.log(max(math.prod(transform.shape), 1))), 1)
        side = round(size ** (1 / transform.ndim))
        return Neighbourhood((1.0,) * side, includes_itself=True, tiled=True)

    def fit(self, evidence: Evidence) -> Values:
        return {}

    def prepare(self, values: Values, sigma: Array, needs: RuleNeeds) -> "_BlockRule":
        return _BlockRule(sigma)


@dataclass(frozen=True)
class _BlockRule:
    sigma: Array

    def remove(self, details: Coefficients) -> None:
        assert details.energy is not None
        _remove(details.values, details.energy, details.layout.edges, self.sigma[details.groups])


@kernel
def _remove(values: Array, energy: Array, edges: Array, sigma: Array) -> None:
    cut = values.dtype.type(_LAMBDA)
    for row in range(len(values)):
        for band in range(len(edges)):
            span = slice(edges[band, 0], edges[band, 1])
            part, around = values[row, span], energy[row, span]
            limit = cut if sigma[row, band] > 0 else values.dtype.type(0)
            for i in range(np.uint64(len(part))):
                part[i] *= limit / max(around[i], cut)
