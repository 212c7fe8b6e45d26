"""Methods that shrink each coefficient by its own size alone."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._jit import Array
from .._tables import curves
from .base import Coefficients, Method, RuleNeeds, Values


class Posterior(NamedTuple):
    probability: Array  # of being signal
    variance: Array


class PointwiseMethod(Method):
    """Subclasses give NumPy formulas in x = |d| / σ, with parameters that broadcast against x."""

    @abstractmethod
    def removed(self, x: Array, values: Values) -> Array:
        """x less its estimate, at or past the dead zone. Unlike the estimate, it stays small."""

    def dead_zone(self, values: Values) -> Array:
        """Below this the estimate is zero."""
        return np.nan_to_num(values["threshold"], posinf=np.inf)

    def prepare(self, values: Values, sigma: Array, needs: RuleNeeds) -> "ExactRule":
        start = self.dead_zone(values)
        if not needs.long:
            return ExactRule(self, values, sigma, start)
        wide = {name: value[..., None] for name, value in values.items()}
        removed = curves.tabulate(lambda x: self.removed(x, wide), start)
        variances = None
        if needs.variance and isinstance(self, BayesianMethod):
            zero = np.zeros(start.shape)
            variances = curves.tabulate(lambda x: self.posterior(x, wide).variance, zero)
        return TableRule(self, values, sigma, start, removed, variances)


class BayesianMethod(PointwiseMethod):
    bayesian = True

    @abstractmethod
    def posterior(self, x: Array, values: Values) -> Posterior: ...


def mix(odds_against: Array, mean: Array, variance: Array) -> Posterior:
    """The posterior of a point mass at zero and a slab with that posterior mean and variance."""
    probability = 1 / (1 + odds_against)
    spread = probability * chance(odds_against) * mean * mean
    return Posterior(probability, probability * variance + spread)


def chance(odds: Array) -> Array:
    """odds / (1 + odds), also where the odds are infinite."""
    return np.minimum(odds, 1e300) / (1 + np.minimum(odds, 1e300))


@dataclass(frozen=True)
class ExactRule:
    """Evaluates the formulas at each coefficient."""

    method: PointwiseMethod
    values: Values
    sigma: Array
    start: Array

    def remove(self, details: Coefficients) -> None:
        edges, groups = details.layout.edges, details.groups
        sizes, places, counts = curves.select(details.values, edges, groups, self.sigma, self.start)
        values = {name: value[groups].repeat(counts) for name, value in self.values.items()}
        removed = np.ascontiguousarray(
            np.broadcast_to(self.method.removed(sizes, values), sizes.shape), float
        )
        curves.put_back(details.values, places, counts, self.sigma[groups].ravel(), sizes, removed)

    def variance(self, details: Coefficients, gain: Array, out: Array) -> None:
        for band, posterior in enumerate(self._posteriors(details)):
            details.layout.flat(out, band)[...] = (
                posterior.variance * gain[details.groups, band, None]
            )

    def probability(self, details: Coefficients) -> Array:
        out = np.zeros_like(details.values)
        for band, posterior in enumerate(self._posteriors(details)):
            details.layout.flat(out, band)[...] = posterior.probability
        return out

    def _posteriors(self, details: Coefficients) -> list[Posterior]:
        assert isinstance(self.method, BayesianMethod)
        found = []
        for band in range(self.sigma.shape[1]):
            cells = details.groups, band, None
            with np.errstate(all="ignore"):
                x = np.abs(details.layout.flat(details.values, band)) / self.sigma[cells]
            kept = ~(x < curves.GLITCH_SIZE)
            values = {name: value[cells] for name, value in self.values.items()}
            probability, variance = self.method.posterior(np.where(kept, 0, x), values)
            found.append(Posterior(np.where(kept, x > 0, probability), np.where(kept, 1, variance)))
        return found


@dataclass(frozen=True)
class TableRule(ExactRule):
    """Interpolates the formulas in compiled code."""

    removed: Array
    variances: Array | None

    def remove(self, details: Coefficients) -> None:
        edges = details.layout.edges
        curves.look_up_removed(
            details.values, edges, details.groups, self.sigma, self.start, self.removed
        )

    def variance(self, details: Coefficients, gain: Array, out: Array) -> None:
        assert self.variances is not None
        edges = details.layout.edges[: self.sigma.shape[1]]
        curves.look_up(details.values, edges, details.groups, self.sigma, gain, self.variances, out)
