"""BayesThresh: a normal mixture whose weight and variance decay with the level at set rates."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._checks import check_number
from .._jit import Array
from .._wavelets.transform import Transform
from .base import Evidence, Values, universal_threshold
from .mixture import NormalSlab
from .search import maximum

# Every coefficient of a band shorter than this counts as signal.
_SHORT_BAND = 32


@dataclass(frozen=True)
class BayesThresh(NormalSlab):
    """The posterior median under a prior with two fitted constants for all levels.

    A band of m coefficients has the prior variance C₁ m^-alpha and the weight min(1, C₂ m^-beta).
    C₁ maximises a truncated normal likelihood of the coefficients above the universal threshold,
    and C₂ matches their number.

    Parameters
    ----------
    alpha, beta : float
        The rates of decay, from 0 to 10. Larger values expect a smoother signal.

    References
    ----------
    Abramovich, F., Sapatinas, T. and Silverman, B. W. (1998). Wavelet thresholding via a Bayesian
    approach. Journal of the Royal Statistical Society B 60, 725–749.
    """

    alpha: float = 0.5
    beta: float = 1.0

    name = "bayesthresh"

    def __post_init__(self) -> None:
        self._set(
            alpha=check_number("alpha", self.alpha, 0, 10, closed=True),
            beta=check_number("beta", self.beta, 0, 10, closed=True),
        )

    def check(self, transform: Transform, blended: bool) -> None:
        if transform.bank is None:
            raise ValueError(
                "BayesThresh ties its prior to wavelet levels, and a plain sequence has none; "
                "use method='mixture'"
            )

    def fit(self, evidence: Evidence) -> Values:
        sizes, length = evidence.ordinary, evidence.band_length
        cut = universal_threshold(evidence.length)
        signal = (sizes.values > cut) | sizes.each(length < _SHORT_BAND)
        per_series = length / np.maximum(sizes.total, 1)
        count = per_series * sizes.sum(signal)
        squares = per_series * sizes.sum(signal * sizes.values**2)

        def variance(log_constant: Array) -> Array:
            return np.exp(log_constant)[:, None] * length**-self.alpha

        def likelihood(log_constant: Array) -> Array:
            total = 1 + variance(log_constant)
            tail = special.log_ndtr(-cut / np.sqrt(total))
            return -(count * (np.log(total) + 2 * tail) + squares / total).sum(axis=1)

        highest = np.log1p((sizes.largest**2 * length**self.alpha).max(axis=1)) + 1
        slab = variance(maximum(likelihood, 0 * highest, highest))
        expected = (count / (2 * special.ndtr(-cut / np.sqrt(1 + slab)))).sum(axis=1)
        constant = expected[:, None] / (length ** (1 - self.beta)).sum()
        values = {"weight": np.minimum(constant * length**-self.beta, 1), "variance": slab}
        return values | {"threshold": self.median_threshold(values)}
