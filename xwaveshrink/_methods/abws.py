"""Adaptive Bayesian wavelet shrinkage (Chipman, Kolaczyk and McCulloch 1997)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from scipy import special

from .._checks import check_number
from .._jit import Array
from .._tables.curves import GLITCH_SIZE
from .._wavelets.transform import Transform
from .base import (
    WEIGHT,
    Evidence,
    Parameter,
    Values,
    check_per_level,
    for_bands,
    universal_threshold,
)
from .pointwise import BayesianMethod, Posterior

# The noise variance is a difference, which can be negative. This share of it always remains.
_LEAST_NOISE = 0.01
_LIMIT_LEVEL = 12


@dataclass(frozen=True)
class ABWS(BayesianMethod):
    """The posterior mean under a mixture of a narrow and a wide normal prior.

    Each option left as None is chosen as in section 3.2 of the paper. The first three take one
    number, or one for each level from the finest.

    Parameters
    ----------
    p : float or sequence of float, optional
        The prior probability of the wide part.
    tau, c_tau : float or sequence of float, optional
        The deviations of the narrow and the wide part, in the data's units.
    epsilon : float, optional
        A change in the signal too small to matter, from which `tau` is chosen. By default, the
        first percentile of the differences between neighbouring samples.

    References
    ----------
    Chipman, H. A., Kolaczyk, E. D. and McCulloch, R. E. (1997). Adaptive Bayesian wavelet
    shrinkage. Journal of the American Statistical Association 92, 1413–1421.
    """

    p: float | Sequence[float] | None = None
    tau: float | Sequence[float] | None = None
    c_tau: float | Sequence[float] | None = None
    epsilon: float | None = None

    name = "abws"
    needs_samples = True

    def __post_init__(self) -> None:
        if self.tau is not None and self.epsilon is not None:
            raise ValueError("epsilon only serves to choose tau; give one of the two")
        self._set(
            p=check_per_level("p", self.p, 0, 1, closed=True),
            tau=check_per_level("tau", self.tau, closed=True),
            c_tau=check_per_level("c_tau", self.c_tau),
            epsilon=self.epsilon and check_number("epsilon", self.epsilon, closed=True),
        )

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {
            "weight": WEIGHT,
            "tau": Parameter("prior deviation of a negligible coefficient", in_data_units=True),
            "c_tau": Parameter("prior deviation of a large coefficient", in_data_units=True),
        }

    def check(self, transform: Transform, blended: bool) -> None:
        super().check(transform, blended)
        if transform.bank is None and (self.tau is None or self.c_tau is None):
            raise ValueError(
                "ABWS chooses tau and c_tau from the wavelet's shape, and a plain sequence has no "
                "wavelet; give both, or use method='mixture'"
            )

    def fit(self, evidence: Evidence) -> Values:
        sizes, transform = evidence.sizes, evidence.transform
        tau, c_tau = self._narrow(evidence), self._wide(evidence)
        noise = np.ones(sizes.shape)
        if evidence.may_refit_sigma:
            finest = (tau[:, transform.bands_of(1)] ** 2).mean(axis=1, keepdims=True)
            noise *= np.maximum(1 - finest, _LEAST_NOISE)
        if self.p is None:
            cut = universal_threshold(evidence.band_length) * np.sqrt(noise + tau**2)
            weight = 1 - sizes.count_up_to(cut) / np.maximum(sizes.total, 1)
        else:
            weight = np.broadcast_to(for_bands(self.p, transform), sizes.shape)
        return {"weight": weight, "tau": tau, "c_tau": c_tau, "sigma": np.sqrt(noise)}

    def removed(self, x: Array, values: Values) -> Array:
        log_odds, narrow, wide = _parts(x, values)
        return x * (special.expit(log_odds) * wide + special.expit(-log_odds) * narrow)

    def posterior(self, x: Array, values: Values) -> Posterior:
        log_odds, narrow, wide = _parts(x, values)
        large, small = special.expit(log_odds), special.expit(-log_odds)
        between = large * small * ((narrow - wide) * x) ** 2
        return Posterior(large, large * (1 - wide) + small * (1 - narrow) + between)

    def _narrow(self, evidence: Evidence) -> Array:
        if self.tau is not None:
            return for_bands(self.tau, evidence.transform) / evidence.sigma
        assert evidence.samples is not None
        epsilon = evidence.samples.small_step[:, None] if self.epsilon is None else self.epsilon
        return epsilon / (3 * _basis_sizes(evidence.transform)[0]) / evidence.sigma

    def _wide(self, evidence: Evidence) -> Array:
        if self.c_tau is not None:
            return for_bands(self.c_tau, evidence.transform) / evidence.sigma
        assert evidence.samples is not None
        bound = evidence.samples.largest_deviation[:, None] * _basis_sizes(evidence.transform)[1]
        # A glitch makes the bound useless; the largest ordinary coefficient then stands in.
        glitch = bound / GLITCH_SIZE > evidence.sigma
        ordinary = evidence.ordinary.largest.max(axis=1, keepdims=True)
        return np.where(glitch, ordinary, np.where(glitch, 0, bound) / evidence.sigma) / 3


def _parts(x: Array, values: Values) -> tuple[Array, Array, Array]:
    """The log odds of the wide part, and the share of x that each part takes for noise."""
    narrow, wide = 1 / (1 + values["tau"] ** 2), 1 / (1 + values["c_tau"] ** 2)
    log_ratio = (np.log(wide / narrow) + (narrow - wide) * x * x) / 2
    return special.logit(values["weight"]) + log_ratio, narrow, wide


@lru_cache(maxsize=32)
def _basis_sizes(transform: Transform) -> tuple[Array, Array]:
    """For each band, the range of its basis vector, and the largest coefficient of |signal| ≤ 1.

    The second is √n times the paper's bound, which is for continuous coefficients.
    """
    bank = transform.bank
    assert bank is not None
    limit = {kind: bank.cascade(_LIMIT_LEVEL, kind)[1] for kind in "ad"}
    integral = {
        kind: np.abs(f).sum() / np.linalg.norm(f) / 2 ** (_LIMIT_LEVEL / 2)
        for kind, f in limit.items()
    }

    def extremes(level: int, kind: str) -> Array:
        shown = min(level, _LIMIT_LEVEL)
        vector = bank.cascade(shown, kind, synthesis=True)[1]
        return (
            np.array([vector.min(), vector.max()])
            / np.linalg.norm(vector)
            / 2 ** ((level - shown) / 2)
        )

    ranges, bounds = [], []
    for level, kinds in transform.bands:
        axes = list(zip(transform.depths(level), kinds, strict=True))
        ranges.append(np.ptp(reduce(np.multiply.outer, [extremes(*axis) for axis in axes])))
        bounds.append(np.prod([integral[kind] * 2 ** (depth / 2) for depth, kind in axes]))
    return np.array(ranges), np.array(bounds)
