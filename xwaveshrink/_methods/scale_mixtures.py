"""Signal plus noise as scale mixtures of normals: the models in Clyde and George's (2000) Table 1.

Noise has unit scale and the signal has the scale √c. Given their precisions, x is normal, and the
signal's posterior mean is a share of x. Where that share is fixed the formulas are closed. For
independent precisions one integral remains, which is smooth on a log scale and so suits the
trapezoid rule.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .._jit import Array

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
