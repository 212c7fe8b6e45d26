"""The heavy-tailed priors of Johnstone and Silverman (2005, section 6), for x ≥ 0 and unit noise.

Formulas are written with Mills' ratio, so that they hold from x = 0 to 1e150.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import TypeGuard

import numpy as np
from scipy import special

from .._jit import Array
from .._tables.smooth import Interpolant
from .pointwise import Posterior, chance, mix
from .search import increasing_root

PRIORS = ("laplace", "cauchy")
# Tables have this step, and end this far past the Laplace rate, where noise has no chance left.
_STEP, _FAR = 2**-10, 13


def mills(x: Array) -> Array:
    """The normal tail probability over the density. Infinite below about -37."""
    with np.errstate(over="ignore"):
        return np.sqrt(np.pi / 2) * special.erfcx(x * np.sqrt(0.5))


def density(x: Array) -> Array:
    return np.exp(-0.5 * x * x) * (2 * np.pi) ** -0.5


class Prior(ABC):
    """The non-zero part of a prior that also has a point mass at zero."""

    @abstractmethod
    def ratio(self, x: Array) -> Array:
        """The marginal density of x, over that of noise alone. May be infinite."""

    @abstractmethod
    def slab(self, x: Array) -> tuple[Array, Array]:
        """Given that the mean is not zero: x less its posterior mean, and its variance."""

    @abstractmethod
    def removed_by_median(self, x: Array, weight: Array) -> Array: ...

    @abstractmethod
    def odds_at_threshold(self, t: Array) -> Array:
        """(1 - w) / w for the weight w whose posterior median has the threshold t."""

    def removed_by_mean(self, x: Array, weight: Array) -> Array:
        odds = self._odds_against(x, weight)
        return x * chance(odds) + self.slab(x)[0] / (1 + odds)

    def posterior(self, x: Array, weight: Array) -> Posterior:
        pull, variance = self.slab(x)
        return mix(self._odds_against(x, weight), x - pull, variance)

    def weight_from_threshold(self, t: Array) -> Array:
        return 1 / (1 + self.odds_at_threshold(t))

    def threshold(self, weight: Array, bayes_factor: bool = False) -> Array:
        odds = self.ratio if bayes_factor else self.odds_at_threshold
        target = -np.log(np.maximum(weight, 1e-300))
        low = np.zeros(np.broadcast_shapes(weight.shape, np.shape(self._bracket)))
        high = low + self._bracket + np.sqrt(2 * target)
        found = increasing_root(lambda t: np.log1p(odds(t)) - target, low, high)
        return np.where(weight == 0, np.inf, found)

    @property
    def _bracket(self) -> Array | float:
        return 6.0

    def _odds_against(self, x: Array, weight: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(weight == 0, np.inf, (1 - weight) / weight / self.ratio(x))


@dataclass(frozen=True)
class Laplace(Prior):
    a: Array | float

    def ratio(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.a / 2 * (mills(self.a - x) + mills(self.a + x))

    def log_density(self, x: Array) -> Array:
        a = self.a
        far_side = np.log1p(mills(a + x) / mills(a - x))
        return np.log(a / 2) + a * (a / 2 - x) + special.log_ndtr(x - a) + far_side

    def slab(self, x: Array) -> tuple[Array, Array]:
        a, near = self.a, mills(self.a - x)
        q = mills(a + x) / near
        return a * (1 - q) / (1 + q), 1 + (4 * a * a * q / (1 + q) - 2 * a / near) / (1 + q)

    def removed_by_median(self, x: Array, weight: Array) -> Array:
        a = self.a
        slab_tail = _slab_tails(a)(x) if _is_tabulated(a) else _slab_tail(a, x)
        # A density that underflows would be slow to compute, and as good as nothing either way.
        height = density(np.minimum(x - a, 37))
        with np.errstate(all="ignore"):
            tail = slab_tail + height * ((1 - weight) / (a * weight))
        return np.minimum(np.maximum(a + _normal_quantiles()(np.fmin(tail, 1)), 0), x)

    def odds_at_threshold(self, t: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.a / 2 * (mills(self.a - t) - mills(self.a + t))

    @property
    def _bracket(self) -> Array | float:
        return self.a + 6 + np.sqrt(2 * np.log1p(1 / self.a))


class QuasiCauchy(Prior):
    def ratio(self, x: Array) -> Array:
        return special.exprel(np.minimum(x * x / 2, 1e3)) / 2

    def slab(self, x: Array) -> tuple[Array, Array]:
        # The shrinkage is a truncated exponential variable; its moments are gamma integrals.
        rate = np.clip(x * x / 2, 1e-50, 1e100)
        mass = -np.expm1(-rate)
        first = special.gammainc(2, rate) / (rate * mass)
        second = 2 * special.gammainc(3, rate) / (rate * rate * mass)
        return x * first, 1 - first + 2 * rate * (second - first * first)

    def removed_by_median(self, x: Array, weight: Array) -> Array:
        # Equation 22 cancels near zero and far out, where its leading terms take over.
        inner = np.clip(x, 1e-4, 1e3)
        odds = self._odds_against(inner, weight)
        half = -np.expm1(-inner * inner / 2) * (1 + odds) / 2

        def excess(removed: Array) -> Array:
            median = inner - removed
            rest = inner - (median * inner - 1) * mills(median)
            return special.ndtr(removed) - density(removed) * rest - half

        most = np.minimum(inner, 12) + np.zeros(half.shape)
        removed = np.where(excess(most) > 0, increasing_root(excess, 0 * most, most), x)
        small = np.minimum(x, 2 * x / 3 + np.sqrt(np.pi / 8) * self._odds_against(x, weight))
        large = np.where(weight == 0, x, 2 / np.maximum(x, 1))
        return np.select([x < 1e-4, x > 1e3], [small, large], removed)

    def odds_at_threshold(self, t: Array) -> Array:
        square = np.clip(t * t, 1e-100, 1e4)
        with np.errstate(over="ignore"):
            return special.gammainc(1.5, square / 2) * np.exp(square / 2) / square


def ratio_for_fitting(prior: str, a: Array | float, x: Array) -> Array:
    """As `ratio`, but quick, and cut off where it is so large that no weight depends on it."""
    if prior != "laplace":
        return _ratios(prior, 0.0)(x)
    return _ratios(prior, a)(x) if _is_tabulated(a) else Laplace(a).ratio(x)


def _is_tabulated(a: Array | float) -> TypeGuard[float]:
    """Whether this is one ordinary rate for all values, so that a table can serve them."""
    return isinstance(a, float) and 1e-3 < a < 10


@lru_cache(maxsize=8)
def _ratios(prior: str, a: float) -> Interpolant:
    return Interpolant(named(prior, a).ratio, 0, a + _FAR, _STEP, ends_level=True)


def _slab_tail(a: Array | float, x: Array) -> Array:
    return (special.ndtr(x - a) + density(x - a) * mills(a + x)) / 2


@lru_cache(maxsize=8)
def _slab_tails(a: float) -> Interpolant:
    return Interpolant(partial(_slab_tail, a), 0, a + _FAR, _STEP, ends_level=True)


@cache
def _normal_quantiles() -> Interpolant:
    return Interpolant(special.ndtri, 1 / 64, 63 / 64, 2**-14)


def named(prior: str, a: Array | float) -> Prior:
    return Laplace(a) if prior == "laplace" else QuasiCauchy()
