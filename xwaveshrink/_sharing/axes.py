"""The principal axes of some related series, and the noise that lies along them.

The covariance of the series is measured in each wavelet band. The finest band is nearly all noise,
and shows how much of that they share. The axes are those of all bands together, once the noise is
white. Related series then have their signal along a few axes, and the others are dropped.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._jit import Array
from . import covariance

# An axis is dropped only if no band has more variance along it than noise has with this chance.
_CHANCE = 1e-3


class Bands(NamedTuple):
    """What was measured on one team. The approximation is the last band."""

    covariances: Array  # by band, series and series, in units of `sigma`
    counts: Array  # of independent coefficients, by band
    sigma: Array  # by band and series
    noise: Array  # the variance that noise alone would give, in units of sigma², likewise


class Axes(NamedTuple):
    """Each column of `weights` sums the series to one component, the strongest first."""

    weights: Array
    kept: Array  # whether each component holds signal
    overfit: Array  # for each series, the degrees of freedom that finding the axes has used
    correlation: Array  # of the noise, between the series
    bulk: Array  # for each band, the most that the noise's variance can be, over what was expected

    def deviations(self, weights: Array, sigma: Array) -> Array:
        """σ of the sum that each column of `weights` makes, by sum, wavelet and band.

        The series' own `sigma` is by wavelet, band and series.
        """
        variances = [_along(weights * own[..., None], self.correlation) for own in sigma]
        return np.moveaxis(np.sqrt(np.maximum(variances, 0) * self.bulk[:-1, None]), -1, 0)


def principal_axes(bands: Bands, quiet: Array, count: float, live: Array) -> Axes:
    """The series that are not `live` each get an axis of their own, which is dropped.

    `quiet` is a covariance of mostly noise, over the expected one, from `count` samples.
    """
    size, own = len(live), np.flatnonzero(live)
    weights = np.eye(size)[:, np.argsort(~live, kind="stable")]
    kept, overfit, correlation = np.arange(size) == 0, np.zeros(size), np.eye(size)
    if not len(own):
        return Axes(weights, kept, overfit, correlation, np.ones(len(bands.counts)))
    pairs = np.ix_(own, own)
    correlation[pairs] = covariance.noise_correlation(quiet[pairs], count)
    covariances = bands.covariances[:, own[:, None], own]
    found = _of_live(
        Bands(covariances, bands.counts, bands.sigma[:, own], bands.noise[:, own]),
        correlation[pairs],
    )
    weights[own, : len(own)], overfit[own] = found.weights, found.overfit
    kept[: len(own)] |= found.kept
    return Axes(weights, kept, overfit, correlation, found.bulk)


def _of_live(bands: Bands, correlation: Array) -> Axes:
    # A band counts by its signal over its noise, so that coloured noise does not set the axes.
    scales = bands.sigma / np.exp(np.log(bands.sigma).mean(axis=1, keepdims=True))
    seen = bands.covariances * _outer(scales)
    noise = correlation * _outer(scales * np.sqrt(bands.noise))
    total = bands.counts.sum()
    pooled_seen, pooled_noise = (np.tensordot(bands.counts / total, m, 1) for m in (seen, noise))
    variances, weights = (np.flip(part, -1) for part in linalg.eigh(pooled_seen, pooled_noise))

    ratios = _along(weights, seen) / _along(weights, noise)
    edge = covariance.noise_edge(len(weights) / total)
    counts = np.maximum(bands.counts, 1)[:, None]
    kept = (variances > edge) | (ratios > edge * special.chdtri(counts, _CHANCE) / counts).any(0)
    shares = (pooled_noise @ weights) ** 2 / np.diag(pooled_noise)[:, None]
    overfit = shares @ _freedom(variances, kept)
    return Axes(weights, kept, overfit, correlation, _bulk(ratios, bands.counts))


def _along(weights: Array, covariances: Array) -> Array:
    """The variance of the sum that each column of `weights` makes, under each covariance."""
    return (weights * (covariances @ weights)).sum(axis=-2)


def _outer(values: Array) -> Array:
    return values[..., None] * values[..., None, :]


def _freedom(variances: Array, kept: Array) -> Array:
    """What Stein's estimate owes, along each axis, for the other axes' turning towards its noise.

    It is the divergence of a function of singular values (Candès, Sing-Long and Trzasko 2013).
    """
    gains = kept * (1 - 1 / np.maximum(variances, 1))
    apart = np.subtract.outer(variances, variances)
    slopes = np.subtract.outer(gains, gains) / np.where(apart == 0, np.inf, apart)
    return np.clip(slopes * variances, 0, 2).sum(axis=1)


def _bulk(ratios: Array, counts: Array) -> Array:
    """Noise is no stronger than most axes show, whatever each series alone suggested.

    Finding the axes uses up as many coefficients as there are series, so a band needs more.
    """
    spare = counts - ratios.shape[1]
    lowest = special.chdtri(np.maximum(spare, 1), 1 - _CHANCE)
    return np.where(spare > 0, np.minimum(np.median(ratios, axis=1) * counts / lowest, 1), 1)
