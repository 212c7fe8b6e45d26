"""Empirical Bayes thresholding (Johnstone and Silverman 2005)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._checks import check_choice, check_flag, check_number
from .._jit import Array
from .._summaries.magnitudes import Magnitudes
from . import priors
from .base import WEIGHT, Evidence, Parameter, Values, universal_threshold
from .pointwise import BayesianMethod, Posterior
from .search import best_weight, maximum, profile_likelihood

_SCALES = (0.04, 3.0)
# Keeps the threshold finite when there is no universal bound and no sign of signal.
_LEAST_WEIGHT = 1e-12


@dataclass(frozen=True)
class EBayes(BayesianMethod):
    """A point mass at zero and a heavy-tailed prior, mixed by marginal maximum likelihood.

    Parameters
    ----------
    prior : {"laplace", "cauchy"}
        The non-zero part: Laplace or quasi-Cauchy.
    a : float or None
        The Laplace prior's rate, in units of 1/σ. None fits it for each level, between 0.04
        and 3. The Cauchy prior ignores a number.
    rule : {"median", "mean", "hard", "soft"}
        The posterior median or mean, or thresholding at the median's threshold.
    bayes_factor : bool
        Let the hard and soft rules cut where signal becomes more likely than not.
    universal_bound : bool
        Keep each threshold at or below √(2 log n), for a level of n coefficients.

    References
    ----------
    Johnstone, I. M. and Silverman, B. W. (2005). EbayesThresh: R programs for empirical Bayes
    thresholding. Journal of Statistical Software 12(8).
    """

    prior: Literal["laplace", "cauchy"] = "laplace"
    a: float | None = 0.5
    rule: Literal["median", "mean", "hard", "soft"] = "median"
    bayes_factor: bool = False
    universal_bound: bool = True

    name = "ebayes"

    def __post_init__(self) -> None:
        check_choice("prior", self.prior, priors.PRIORS)
        check_choice("rule", self.rule, ("median", "mean", "hard", "soft"))
        if self.a is None and self.prior == "cauchy":
            raise ValueError(
                "a=None fits a scale, and the Cauchy prior has none; use prior='laplace'"
            )
        self._set(
            a=None if self.a is None else check_number("a", self.a),
            bayes_factor=check_flag("bayes_factor", self.bayes_factor),
            universal_bound=check_flag("universal_bound", self.universal_bound),
        )

    @property
    def parameters(self) -> dict[str, Parameter]:
        scale = {"a": Parameter("rate of the Laplace prior")} if self.prior == "laplace" else {}
        return {"weight": WEIGHT} | scale

    def fit(self, evidence: Evidence) -> Values:
        return self.with_prior(*self.fit_prior(evidence.sizes))

    def with_prior(self, weight: Array, a: Array) -> Values:
        cuts = self.bayes_factor and self.rule in ("hard", "soft")
        threshold = priors.named(self.prior, a).threshold(weight, cuts)
        return {"weight": weight, "a": a, "threshold": threshold}

    def fit_prior(self, sizes: Magnitudes) -> tuple[Array, Array]:
        """The weight and the Laplace rate."""
        a = self._fit_scale(sizes.thinned()) if self.a is None else np.full(sizes.shape, self.a)
        ratio = priors.ratio_for_fitting(self.prior, self.a or sizes.each(a), sizes.values)
        return best_weight(sizes, ratio, self._lowest_weight(sizes, a)), a

    def dead_zone(self, values: Values) -> Array:
        return np.zeros_like(values["weight"]) if self.rule == "mean" else values["threshold"]

    def removed(self, x: Array, values: Values) -> Array:
        if self.rule == "hard":
            return np.zeros_like(x)
        if self.rule == "soft":
            return np.minimum(x, values["threshold"])
        prior = self._prior(values)
        formula = prior.removed_by_median if self.rule == "median" else prior.removed_by_mean
        return formula(x, values["weight"])

    def posterior(self, x: Array, values: Values) -> Posterior:
        return self._prior(values).posterior(x, values["weight"])

    def _prior(self, values: Values) -> priors.Prior:
        return priors.named(self.prior, self.a or values["a"])

    def _lowest_weight(self, sizes: Magnitudes, a: Array) -> Array | float:
        if not self.universal_bound:
            return _LEAST_WEIGHT
        return priors.named(self.prior, a).weight_from_threshold(universal_threshold(sizes.total))

    def _fit_scale(self, sizes: Magnitudes) -> Array:
        log_null = -(sizes.values**2 + np.log(2 * np.pi)) / 2

        def likelihood(log_a: Array) -> Array:
            a = np.exp(log_a)
            log_slab = priors.Laplace(sizes.each(a)).log_density(sizes.values)
            lowest = self._lowest_weight(sizes, a)
            return sizes.sum(profile_likelihood(sizes, log_null, log_slab, lowest)[1])

        low, high = (np.full(sizes.shape, np.log(end)) for end in _SCALES)
        return np.exp(maximum(likelihood, low, high))
