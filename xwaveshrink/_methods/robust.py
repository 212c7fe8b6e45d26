"""Empirical Bayes estimation under heavy-tailed noise (Clyde and George 2000).

Noise has unit scale and the signal has the scale √c. Given their precisions, x is normal, and the
signal's posterior mean is a share of x. Where that share is fixed the formulas are closed. For
independent precisions one integral remains, which is smooth on a log scale and so suits the
trapezoid rule.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import special
from scipy.special import gammaln

from .._checks import check_choice
from .._jit import Array
from .._summaries.magnitudes import Magnitudes
from .base import WEIGHT, Evidence, Parameter, Values, check_per_level, for_bands
from .pointwise import BayesianMethod, Posterior, mix
from .search import increasing_root, profile_likelihood

_LOG_SIGMA_BOUNDS = (-np.log(4), np.log(4))
_LOG_DF_BOUNDS = (np.log(1.5), np.log(100))
_LEAST_C = 1e-3
# With σ free, a narrow signal part can stand in for the noise, and the likelihood then prefers to
# keep the noise. So signal must be at least twice as wide.
_LEAST_C_IF_SIGMA_IS_FREE = 3.0
_STARTING_DF = 5.0

MODELS = ("bivariate-t", "normal", "cauchy-t", "t-t", "normal-t")
CLOSED_FORMS = MODELS[:2]

# The integrals stop where the integrand is below e^-_TAIL of its peak.
_TAIL = 30
_BLOCK = 256


class Marginal(NamedTuple):
    log_density: Array
    by_log_sigma: Array  # its derivative
    by_log_c: Array
    noise_share: Array  # of x, in the posterior mean
    variance: Array  # of the signal's posterior


def noise(model: str, x: Array, df: Array) -> Marginal:
    return _closed_form(model, x, np.zeros(1), df)


def signal_and_noise(model: str, x: Array, c: Array, df: Array) -> Marginal:
    if model in CLOSED_FORMS:
        return _closed_form(model, x, c, df)
    x, c, df = np.broadcast_arrays(x, c, df)
    result = np.empty((len(Marginal._fields), x.size))
    columns = [array.reshape(-1, 1) for array in (x, c, df)]
    for start in range(0, x.size, _BLOCK):
        part = slice(start, start + _BLOCK)
        result[:, part] = _integrated(model, *(column[part] for column in columns))
    return Marginal(*result.reshape(len(result), *x.shape))


def _closed_form(model: str, x: Array, c: Array, df: Array) -> Marginal:
    share = 1 / (1 + c)
    square = x * x * share
    if model == "normal":
        log_density, energy, spread = (np.log(share / (2 * np.pi)) - square) / 2, square, 1.0
    else:
        height = gammaln((df + 1) / 2) - gammaln(df / 2) + np.log(share / (np.pi * df)) / 2
        log_density = height - (df + 1) / 2 * np.log1p(square / df)
        energy, spread = square * (df + 1) / (df + square), (df + square) / (df - 1)
    return Marginal(
        log_density, energy - 1, c * share * (energy - 1) / 2, share, c * share * spread
    )


def _integrated(model: str, x: Array, c: Array, df: Array) -> Marginal:
    log_square = np.log(np.maximum(x * x, 1))
    if model == "normal-t":
        # Over the noise's precision.
        step = 0.25 * np.minimum(1, np.sqrt(6 / df))
        low = -log_square - 2 * _TAIL / df - 1
        u = _nodes(low, np.log(3 + 4 * _TAIL / df), step)
        precision = np.exp(u)
        share = 1 / (1 + c * precision)
        energy, spread = x * x * precision * share, 1 / precision
        constant = df / 2 * np.log(df / 2) - gammaln(df / 2)
        log_terms = (df + 1) / 2 * u - (df * precision + energy - np.log(share)) / 2
    else:
        # Over the ratio of the signal's precision to the noise's; the latter integrates out.
        prior = np.ones_like(df) if model == "cauchy-t" else df
        power = (df + prior + 1) / 2
        step = 0.45 * np.minimum(1, np.sqrt(4 / power))
        low = np.minimum(0, np.log(c) - log_square) - 2 * _TAIL / (prior + 1) - 1
        u = _nodes(low, np.maximum(log_square, np.log1p(c)) + 2 * _TAIL / (df + 1) + 3, step)
        ratio = np.exp(u)
        share = ratio / (ratio + c)
        rate = (df + prior * ratio + x * x * share) / 2
        energy, spread = x * x * share * power / rate, rate / (power - 1)
        constant = gammaln(power) + sum(n / 2 * np.log(n / 2) - gammaln(n / 2) for n in (df, prior))
        log_terms = prior / 2 * u + np.log(share) / 2 - power * np.log(rate)

    peak = log_terms.max(axis=1, keepdims=True)
    weights = np.exp(log_terms - peak)
    total = weights.sum(axis=1, keepdims=True)

    def mean(terms: Array) -> Array:
        return np.einsum("ij,ij->i", weights, terms) / total[:, 0]

    log_density = (constant + peak + np.log(total * step / np.sqrt(2 * np.pi)))[:, 0]
    noise_share = mean(share)
    variance = mean((1 - share) * spread + (x * (share - noise_share[:, None])) ** 2)
    by_log_c = mean((1 - share) * (energy - 1)) / 2
    return Marginal(log_density, mean(energy) - 1, by_log_c, noise_share, variance)


def _nodes(low: Array, high: Array, step: Array) -> Array:
    """Multiples of each row's step, so that a row's sum does not depend on its companions."""
    counts = np.arange(np.floor((low / step).min()), np.ceil((high / step).max()) + 1)
    return np.clip(step * counts, -300, 300)


@dataclass(frozen=True)
class Robust(BayesianMethod):
    """A point mass at zero and a scale mixture of normals, under normal or Student t noise.

    With white noise and no `sigma`, the noise's scale σ is fitted jointly with each level's weight
    and variance; the variance is then at least 3 σ², or the two could not be told apart. Noise
    with ν degrees of freedom has the deviation σ √(ν / (ν - 2)).

    Parameters
    ----------
    model : {"bivariate-t", "normal", "cauchy-t", "t-t", "normal-t"}
        The laws of signal and noise. The last three are independent pairs, need an integral, and
        are slower. "normal-t" takes the very largest coefficients for noise.
    df : float, sequence of float or None
        The degrees of freedom ν, above 1: one number, or one for each level from the finest.
        None fits one value for all levels, from 1.5 to 100. The normal model ignores a number.
    rule : {"mean", "select"}
        Average over "signal" and "no signal", or keep the more likely of the two.

    References
    ----------
    Clyde, M. and George, E. I. (2000). Flexible empirical Bayes estimation for wavelets. Journal
    of the Royal Statistical Society B 62, 681–698.
    """

    model: Literal["bivariate-t", "normal", "cauchy-t", "t-t", "normal-t"] = "bivariate-t"
    df: float | Sequence[float] | None = 5
    rule: Literal["mean", "select"] = "mean"

    name = "robust"

    def __post_init__(self) -> None:
        check_choice("model", self.model, MODELS)
        check_choice("rule", self.rule, ("mean", "select"))
        if self.model == "normal" and self.df is None:
            raise ValueError("df=None fits degrees of freedom, and model='normal' has none")
        self._set(df=check_per_level("df", self.df, 1))

    @property
    def parameters(self) -> dict[str, Parameter]:
        df = {} if self.model == "normal" else {"df": Parameter("degrees of freedom of the noise")}
        return {
            "weight": WEIGHT,
            "variance": Parameter("squared scale of signal, over sigma²"),
        } | df

    def fit(self, evidence: Evidence) -> Values:
        closed = self.model in CLOSED_FORMS
        sizes = evidence.ordinary.thinned() if closed else evidence.ordinary.coarsened(4)
        df = None if self.df is None else for_bands(self.df, evidence.transform)
        fits = [
            _Likelihood(self.model, sizes.group(group), evidence, df).maximise()
            for group in range(sizes.shape[0])
        ]
        values = {name: np.array([fit[name] for fit in fits]) for name in fits[0]}
        if self.rule == "select":
            values["threshold"] = values["sigma"] * self._threshold(values)
        return values

    def removed(self, x: Array, values: Values) -> Array:
        log_odds, slab = self._weigh(x, values)
        # The tolerance keeps a coefficient at the threshold, which is itself a rounded root.
        doubt = special.expit(-log_odds) if self.rule == "mean" else log_odds < -1e-7
        return x * (doubt + (1 - doubt) * slab.noise_share)

    def posterior(self, x: Array, values: Values) -> Posterior:
        log_odds, slab = self._weigh(x, values)
        return mix(np.exp(np.minimum(-log_odds, 700)), x * (1 - slab.noise_share), slab.variance)

    def _weigh(self, x: Array, values: Values) -> tuple[Array, Marginal]:
        df = values.get("df", np.ones(1))
        slab = signal_and_noise(self.model, x, values["variance"], df)
        log_ratio = slab.log_density - noise(self.model, x, df).log_density
        return special.logit(values["weight"]) + log_ratio, slab

    def _threshold(self, values: Values) -> Array:
        """The least x that is more likely signal than not. The odds need not rise for ever."""
        grid = np.append(0, np.geomspace(0.25, 1e4, 60))
        wide = {name: value[..., None] for name, value in values.items() if value.ndim == 2}
        likely = self._weigh(grid, wide)[0] >= 0
        first = likely.argmax(axis=-1)
        low, high = grid[np.maximum(first - 1, 0)], grid[first]
        root = increasing_root(lambda x: self._weigh(x, values)[0], low, high)
        return np.where(likely.any(axis=-1), root, np.inf)


class _Likelihood:
    """One group's likelihood in log σ, log ν and each band's log c, at the best weights."""

    def __init__(self, model: str, sizes: Magnitudes, evidence: Evidence, df: Array | None) -> None:
        self.model, self.sizes, self.df = model, sizes, df
        self.fits_sigma = evidence.may_refit_sigma
        # Each shift of the stationary transform is one decimated problem, and they are averaged.
        self.worth = 1 / evidence.redundancy

    def maximise(self) -> dict[str, Array]:
        from scipy.optimize import minimize

        count, highest = self.worth * self.sizes.total[0], 2 * np.log1p(self.sizes.largest[0]) + 3
        lowest = np.log(_LEAST_C_IF_SIGMA_IS_FREE if self.fits_sigma else _LEAST_C)
        start = np.array([0, np.log(_STARTING_DF), *highest])
        bounds = np.array(
            [
                _LOG_SIGMA_BOUNDS if self.fits_sigma else (0, 0),
                _LOG_DF_BOUNDS if self.df is None else (start[1], start[1]),
                *((lowest, high) for high in highest),
            ]
        )
        grid = np.linspace(np.maximum(lowest, np.log(0.1)), np.maximum(highest - 3, lowest), 7)
        scores = [self._evaluate(np.append(start[:2], log_c))[0] for log_c in grid]
        start[2:] = grid[np.argmax(scores, axis=0), np.arange(len(count))]
        # Scaled so that the curvature is of one order in every direction.
        scale = np.sqrt(1 + np.array([count.sum(), count.sum() / 20, *count / 20]))

        def loss(scaled: Array) -> tuple[float, Array]:
            likelihood, gradient = self._with_gradient(scaled / scale)
            return base - likelihood, -gradient / scale

        base = self._evaluate(start)[0].sum()
        options = {"maxiter": 500, "ftol": 1e-14, "gtol": 1e-7, "maxcor": 20}
        found = minimize(
            loss,
            start * scale,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds * scale[:, None],
            options=options,
        )
        point = found.x / scale
        uphill = np.clip(found.x - found.jac, *(bounds * scale[:, None]).T) - found.x
        return {
            "sigma": np.full(len(count), np.exp(point[0])),
            "df": self._df(point),
            "variance": np.exp(point[2:]),
            "weight": self._evaluate(point)[1],
            "converged": np.abs(uphill).max() < 1e-2,
        }

    def _df(self, point: Array) -> Array:
        return np.full(len(self.worth), np.exp(point[1])) if self.df is None else self.df

    def _evaluate(self, point: Array) -> tuple[Array, Array, Array, Array]:
        """For each band: the log likelihood, the weight, and the derivatives by log σ and log c."""
        sizes, df = self.sizes, self._df(point)
        x = sizes.values / np.exp(point[0])
        df = df[:1] if (df == df[0]).all() else sizes.each(df)
        null = noise(self.model, x, df)
        slab = signal_and_noise(self.model, x, sizes.each(np.exp(point[2:])), df)
        weight, log_density = profile_likelihood(sizes, null.log_density, slab.log_density)
        with np.errstate(divide="ignore"):
            signal = np.exp(sizes.each(np.log(weight)) + slab.log_density - log_density)
        by_sigma = signal * slab.by_log_sigma + (1 - signal) * null.by_log_sigma
        terms = (log_density - point[0], by_sigma, signal * slab.by_log_c)
        likelihood, by_log_sigma, by_log_c = (self.worth * sizes.sum(term)[0] for term in terms)
        return likelihood, weight[0], by_log_sigma, by_log_c

    def _with_gradient(self, point: Array) -> tuple[float, Array]:
        likelihood, _, by_log_sigma, by_log_c = self._evaluate(point)
        by_log_df = 0.0
        if self.df is None:
            step = 1e-4 * (np.arange(len(point)) == 1)
            above, below = (self._evaluate(point + sign * step)[0].sum() for sign in (1, -1))
            by_log_df = (above - below) / 2e-4
        return likelihood.sum(), np.array([by_log_sigma.sum(), by_log_df, *by_log_c])
