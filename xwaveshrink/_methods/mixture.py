"""A point mass at zero and a normal prior (Johnstone and Silverman 1998)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from .._checks import check_choice
from .._jit import Array
from .._summaries.magnitudes import Magnitudes
from .base import WEIGHT, Evidence, Parameter, Values
from .pointwise import BayesianMethod, Posterior, chance, mix
from .search import increasing_root, maximum, profile_likelihood


class NormalSlab(BayesianMethod):
    """The posterior of a mean that is zero, or else normal with a fitted weight and variance."""

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {"weight": WEIGHT, "variance": Parameter("prior variance of signal, over sigma²")}

    def removed(self, x: Array, values: Values) -> Array:
        """By the posterior median."""
        kept = _kept(values)
        quantile = special.ndtri((1 + np.minimum(_odds_against(x, values), 1)) / 2)
        return np.minimum(
            x, x / (1 + values["variance"]) + np.sqrt(kept) * np.minimum(quantile, 40)
        )

    def posterior(self, x: Array, values: Values) -> Posterior:
        return mix(_odds_against(x, values), _kept(values) * x, _kept(values))

    def median_threshold(self, values: Values) -> Array:
        # With z = x √kept, the median leaves zero where erf(z / √2) equals the odds against.
        target = np.log1p(np.minimum(_odds_against(np.zeros(1), values), 1e300))

        def excess(z: Array) -> Array:
            return np.log1p(special.erf(z / np.sqrt(2)) * np.exp(z * z / 2)) - target

        return _unscaled(increasing_root(excess, 0 * target, 2 + np.sqrt(2 * target)), values)


@dataclass(frozen=True)
class NormalMixture(NormalSlab):
    """A point mass at zero and a normal prior, with its weight and variance fitted by level.

    Parameters
    ----------
    estimator : {"mml", "cml"}
        Marginal maximum likelihood, or George and Foster's conditional form, which is biased.
    rule : {"median", "mean", "select"}
        The posterior median or mean, or the mean of whichever part is the more likely.

    References
    ----------
    Johnstone, I. M. and Silverman, B. W. (1998). Empirical Bayes approaches to mixture problems
    and wavelet regression.
    """

    estimator: Literal["mml", "cml"] = "mml"
    rule: Literal["median", "mean", "select"] = "median"

    name = "mixture"

    def __post_init__(self) -> None:
        check_choice("estimator", self.estimator, ("mml", "cml"))
        check_choice("rule", self.rule, ("median", "mean", "select"))

    def fit(self, evidence: Evidence) -> Values:
        sizes = evidence.ordinary
        values = _marginal(sizes.thinned()) if self.estimator == "mml" else _conditional(sizes)
        if self.rule == "median":
            values["threshold"] = self.median_threshold(values)
        elif self.rule == "select":
            log_odds = np.log(np.maximum(_odds_against(np.zeros(1), values), 1))
            values["threshold"] = _unscaled(np.sqrt(2 * log_odds), values)
        return values

    def removed(self, x: Array, values: Values) -> Array:
        if self.rule == "median":
            return super().removed(x, values)
        doubt = chance(_odds_against(x, values)) if self.rule == "mean" else 0
        return x / (1 + values["variance"]) + doubt * _kept(values) * x


def _kept(values: Values) -> Array:
    return values["variance"] / (1 + values["variance"])


def _odds_against(x: Array, values: Values) -> Array:
    log_ratio = (_kept(values) * x * x - np.log1p(values["variance"])) / 2
    with np.errstate(over="ignore"):
        return np.exp(-special.logit(values["weight"]) - log_ratio)


def _unscaled(z: Array, values: Values) -> Array:
    empty = (values["variance"] == 0) | (values["weight"] == 0)
    return np.where(empty, np.inf, z / np.sqrt(np.where(empty, 1, _kept(values))))


def _marginal(sizes: Magnitudes) -> dict[str, Array]:
    """The paper iterates EM, which crawls near pure noise. A search on the profile does not."""
    log_null = -(sizes.values**2) / 2

    def profile(log_variance: Array) -> tuple[Array, Array]:
        total = 1 + np.exp(log_variance)
        log_slab = log_null / sizes.each(total) - sizes.each(np.log(total) / 2)
        return profile_likelihood(sizes, log_null, log_slab)

    low, high = np.full(sizes.shape, np.log(1e-3)), 2 * np.log1p(sizes.largest)
    best = maximum(lambda log_variance: sizes.sum(profile(log_variance)[1]), low, high)
    weight = profile(best)[0]
    return {"weight": weight, "variance": np.where(weight > 0, np.exp(best), 0)}


def _conditional(sizes: Magnitudes) -> dict[str, Array]:
    """Take the q largest for signal, with the q that makes the data the most likely."""
    n, q, squares = sizes.each(sizes.total), sizes.tail_sums(1.0), sizes.tail_sums(sizes.values**2)
    variance = np.maximum(squares / q - 1, 0)
    choice = 2 * (special.xlogy(q, q / n) + special.xlogy(n - q, 1 - q / n))
    # In all, the largest q explain squares · variance / (1 + variance), which is q · variance.
    best = sizes.argmax(choice + q * (variance - np.log1p(variance)))
    return {"weight": np.append(q / n, 0)[best], "variance": np.append(variance, 0)[best]}
