"""The classical rules that choose a threshold, and cut hard or soft."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from .._checks import check_choice, check_number
from .._jit import Array
from .base import Evidence, Values, universal_threshold
from .pointwise import PointwiseMethod
from .priors import density
from .search import increasing_root


class _Thresholding(PointwiseMethod):
    @property
    def _is_hard(self) -> bool:
        return False

    def removed(self, x: Array, values: Values) -> Array:
        return np.zeros_like(x) if self._is_hard else np.minimum(x, values["threshold"])


@dataclass(frozen=True)
class Universal(_Thresholding):
    """VisuShrink: the threshold σ √(2 log n) at every level, for a series of n samples.

    Parameters
    ----------
    rule : {"soft", "hard"}
        Shrink what passes the threshold by the threshold, or keep it whole.

    References
    ----------
    Donoho, D. L. and Johnstone, I. M. (1994). Ideal spatial adaptation by wavelet shrinkage.
    Biometrika 81, 425–455.
    """

    rule: Literal["soft", "hard"] = "soft"

    name = "universal"

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, ("soft", "hard"))

    @property
    def _is_hard(self) -> bool:
        return self.rule == "hard"

    def fit(self, evidence: Evidence) -> Values:
        return {"threshold": np.full(evidence.sizes.shape, universal_threshold(evidence.length))}


@dataclass(frozen=True)
class Minimax(_Thresholding):
    """Soft thresholding with the least worst-case risk, relative to an oracle, for n samples.

    References
    ----------
    Donoho, D. L. and Johnstone, I. M. (1994). Ideal spatial adaptation by wavelet shrinkage.
    Biometrika 81, 425–455.
    """

    name = "minimax"

    def fit(self, evidence: Evidence) -> Values:
        # The worst case is at zero or at infinity, and the best threshold makes the two equal.
        def excess(t: Array) -> Array:
            risk_at_zero = 2 * ((1 + t * t) * special.ndtr(-t) - t * density(t))
            return np.log1p(t * t) - np.log((evidence.length + 1) * risk_at_zero)

        threshold = increasing_root(excess, np.zeros(1), np.full(1, 10.0))
        return {"threshold": np.full(evidence.sizes.shape, threshold)}


@dataclass(frozen=True)
class Sure(_Thresholding):
    """SureShrink: soft thresholding at the minimum of Stein's unbiased risk estimate, by level.

    A level of m coefficients is cut at σ √(2 log m) if it is too sparse for that estimate, and
    never higher.

    References
    ----------
    Donoho, D. L. and Johnstone, I. M. (1995). Adapting to unknown smoothness via wavelet
    shrinkage. Journal of the American Statistical Association 90, 1200–1224.
    """

    name = "sure"

    def fit(self, evidence: Evidence) -> Values:
        sizes = evidence.ordinary
        count = np.maximum(sizes.total / evidence.redundancy, 1)
        energy = sizes.sum(sizes.squares)
        sparse = energy / np.maximum(sizes.total, 1) - 1 <= np.log2(count) ** 1.5 / np.sqrt(count)

        # The estimate at each value, less that of the threshold zero.
        above = sizes.tail_sums(1.0) - sizes.counts
        below = sizes.head_sums(sizes.squares - 2)
        gain = -(below + above * sizes.tops**2)
        best = sizes.argmax(gain)
        found = np.append(np.where(gain > 0, sizes.tops, 0), 0)[best]
        cap = universal_threshold(count)
        return {"threshold": np.where(sparse, cap, np.minimum(found, cap))}


@dataclass(frozen=True)
class FDR(_Thresholding):
    """Hard thresholding that holds the false discovery rate at each level.

    Parameters
    ----------
    q : float
        The expected share of kept coefficients that are pure noise.

    References
    ----------
    Abramovich, F. and Benjamini, Y. (1996). Adaptive thresholding of wavelet coefficients.
    Computational Statistics and Data Analysis 22, 351–361.
    """

    q: float = 0.05

    name = "fdr"
    _is_hard = True

    def __post_init__(self) -> None:
        self._set(q=check_number("q", self.q, 0, 1))

    def fit(self, evidence: Evidence) -> Values:
        sizes = evidence.sizes
        count = np.maximum(sizes.total, 1)
        rank = sizes.tail_sums(1.0) - (sizes.counts - 1) / 2
        passes = 2 * special.ndtr(-sizes.values) <= self.q * rank / sizes.each(count)
        least = np.append(np.where(passes, sizes.values, np.nan), np.nan)[
            sizes.argmax(1.0 * passes)
        ]
        # Just under the last discovery, so that rounding cannot lose it.
        first_test = -special.ndtri(self.q / 2 / count)
        return {"threshold": np.where(np.isnan(least), first_test, least * (1 - 1e-13))}


@dataclass(frozen=True)
class BayesShrink(_Thresholding):
    """Soft thresholding at σ² over the signal's deviation, by level and band.

    References
    ----------
    Chang, S. G., Yu, B. and Vetterli, M. (2000). Adaptive wavelet thresholding for image denoising
    and compression. IEEE Transactions on Image Processing 9, 1532–1546.
    """

    name = "bayesshrink"

    def fit(self, evidence: Evidence) -> Values:
        sizes = evidence.ordinary
        signal = sizes.sum(sizes.squares) / np.maximum(sizes.total, 1) - 1
        return {"threshold": np.maximum(signal, np.finfo(float).eps) ** -0.5}
