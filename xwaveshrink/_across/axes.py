"""The principal axes of some related series, and the noise that lies along them.

The covariance of the series is measured in each wavelet band. The finest band is nearly all noise,
and shows how much of that they share. The axes are those of all bands together, once the noise is
white. Related series then have their signal along a few axes, and the others are dropped.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._jit import Array
from .._summaries import covariance

# An axis is dropped only if no band has more variance along it than noise has with this chance.
_CHANCE = 1e-3
# Noise is taken to be weaker than expected where it is surely under this share of that.
_CLEARLY_LESS = 0.85
# This keeps a regression steady where series repeat, or sum to zero.
_RIDGE = 0.02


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
    unshared: Array  # by band and series, the share of the expected noise that can be noise

    def deviations(self, weights: Array, sigma: Array) -> Array:
        """σ of the sum that each column of `weights` makes, by sum, wavelet and band.

        The series' own `sigma` is by wavelet, band and series.
        """
        lowered = sigma * np.sqrt(self.unshared[:-1])
        variances = [_along(weights * own[..., None], self.correlation) for own in lowered]
        return np.moveaxis(np.sqrt(np.maximum(variances, 0)), -1, 0)

    def independent_share(self, weights: Array) -> Array:
        """For each sum, about what σ would be with independent noise, over what it is."""
        return np.sqrt(
            (weights**2).sum(axis=0) / np.maximum(_along(weights, self.correlation), 1e-30)
        )


def principal_axes(bands: Bands, quiet: Array, count: float, live: Array) -> Axes:
    """The series that are not `live` each get an axis of their own, which is dropped.

    `quiet` is a covariance of mostly noise, over the expected one, from `count` samples.
    """
    size, own = len(live), np.flatnonzero(live)
    weights = np.eye(size)[:, np.argsort(~live, kind="stable")]
    found = Axes(
        weights, np.arange(size) == 0, np.zeros(size), np.eye(size), np.ones_like(bands.noise)
    )
    if len(own):
        pairs = np.ix_(own, own)
        covariances = bands.covariances[:, own[:, None], own]
        bands = Bands(covariances, bands.counts, bands.sigma[:, own], bands.noise[:, own])
        found.correlation[pairs] = correlation = covariance.noise_correlation(quiet[pairs], count)
        found.unshared[:, own] = unshared = _unshared(bands, correlation)
        bands = bands._replace(noise=bands.noise * unshared)
        weights[own, : len(own)], kept, found.overfit[own] = _solve(bands, correlation)
        found.kept[: len(own)] |= kept
    return found


def _solve(bands: Bands, correlation: Array) -> tuple[Array, Array, Array]:
    """The first three fields of the axes."""
    # A band counts by its signal over its noise, so that coloured noise does not set the axes.
    deviations = bands.sigma * np.sqrt(bands.noise)
    scales = bands.sigma / np.exp(np.log(deviations).mean(axis=1, keepdims=True))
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
    return weights, kept, shares @ _freedom(variances, kept)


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


def _unshared(bands: Bands, correlation: Array) -> Array:
    """By band and series, the share of the expected noise that can be noise.

    One series alone cannot tell coloured noise from a dense signal, such as an EEG's. But noise
    that is shared no more than in the finest band is still there after a regression on the others.
    """
    size = len(correlation)
    ridge = _RIDGE * np.eye(size)
    seen = bands.covariances / _outer(np.sqrt(bands.noise))
    rest = np.diag(np.linalg.inv(correlation + ridge)) / np.diagonal(
        np.linalg.inv(seen + ridge), axis1=1, axis2=2
    )
    found = np.ones(rest.shape)
    for band in range(1, len(found)):
        # A band that shows nothing takes after the one before, which misled the noise model too.
        level = found[band - 1] * (bands.sigma[band - 1] / bands.sigma[band]) ** 2
        found[band] = np.clip(level, found[band - 1], 1)
        count = bands.counts[band]
        if (spare := count - size + 1) > 0:
            is_clear = rest[band] * count < _CLEARLY_LESS * special.chdtri(spare, 1 - _CHANCE)
            found[band, is_clear] = rest[band, is_clear] * count / spare
    return found
