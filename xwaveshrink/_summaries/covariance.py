"""Covariances that merge exactly, and what their eigenvalues say of signal and noise.

Everything here is in units of the noise. `ratio` is the number of variables over the number of
independent samples. Pure noise has eigenvalues between (1 - √ratio)² and (1 + √ratio)², which is
the law of Marchenko and Pastur, so only those outside can be told from chance.
"""

import numpy as np

from .._jit import Array

_STEPS_PER_SIGMA = 32
# One value beyond this would leave the small eigenvalues no digits.
_LARGEST = 1e5
# A direction with no noise at all, as after subtracting a common average, counts as having this.
_LEAST_NOISE = 1e-3


def rounded(values: Array) -> Array:
    """Values on a grid far finer than the noise, where sums of their products have no rounding.

    Such sums are the same in any order, so neither chunks nor a matrix library can change them.
    """
    scaled = np.multiply(values, _STEPS_PER_SIGMA, dtype=float)
    np.clip(scaled, -_LARGEST * _STEPS_PER_SIGMA, _LARGEST * _STEPS_PER_SIGMA, out=scaled)
    return np.divide(np.rint(scaled, out=scaled), _STEPS_PER_SIGMA, out=scaled)


def products(rows: Array) -> Array:
    """The sum of products of each pair of rows, for any leading axes."""
    return rows @ rows.swapaxes(-1, -2)


def noise_edge(ratio: Array | float) -> Array:
    """The largest eigenvalue that pure noise reaches."""
    return (1 + np.sqrt(ratio)) ** 2


def gain(eigenvalues: Array, ratio: Array | float) -> Array:
    """The best factor for each principal component, given that its axis is itself estimated."""
    root = np.sqrt(np.maximum((eigenvalues - ratio - 1) ** 2 - 4 * ratio, 0))
    return np.where(eigenvalues > noise_edge(ratio), root / np.maximum(eigenvalues, 1), 0)


def with_eigenvalues(axes: Array, eigenvalues: Array) -> Array:
    """The symmetric matrix that has these eigenvectors, as columns, and these eigenvalues."""
    return axes * eigenvalues[..., None, :] @ axes.swapaxes(-1, -2)


def power(noise: Array, exponent: float) -> Array:
    """A symmetric power of a noise covariance whose variances are near 1."""
    eigenvalues, axes = np.linalg.eigh(noise)
    return with_eigenvalues(axes, np.maximum(eigenvalues, _LEAST_NOISE) ** exponent)


def noise_correlation(covariance: Array, count: float) -> Array:
    """The correlation of noise of variance 1, from `count` samples that may hold some signal too.

    It is the identity unless the samples show otherwise.
    """
    size, variances = len(covariance), np.diag(covariance)
    if count < 2 or not variances.any():
        return np.eye(size)
    eigenvalues, axes = np.linalg.eigh(_correlation(covariance))
    eigenvalues = _without_chance(eigenvalues, size / count) * variances.mean()
    # Variance beyond that of the noise is signal, which lies along the strongest axes.
    eigenvalues = capped(np.maximum(eigenvalues, _LEAST_NOISE), np.ones(size), size)
    return _correlation(with_eigenvalues(axes, eigenvalues))


def capped(values: Array, weights: Array, total: float) -> Array:
    """The values, cut off at the height at which their weighted sum is no more than `total`."""
    heights = np.append(0, np.sort(values))
    sums = np.minimum(values, heights[:, None]) @ weights
    return np.minimum(values, np.interp(total, sums, heights))


def _correlation(covariance: Array) -> Array:
    deviations = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
    found = covariance / deviations / deviations[:, None]
    np.fill_diagonal(found, 1)
    return found


def _without_chance(eigenvalues: Array, ratio: float) -> Array:
    """Eigenvalues that chance could have spread from one common value are given that value.

    The others are moved to what is best in the Frobenius norm (Donoho, Gavish and Johnstone 2018).
    """
    common = 1.0
    for _ in range(3):
        common = max(eigenvalues[eigenvalues <= common * noise_edge(ratio)].mean(), _LEAST_NOISE)
    excess = eigenvalues / common - 1 - ratio
    outside = (excess > 2 * ratio**0.5) | ((excess < -2 * ratio**0.5) & (ratio < 1))
    excess = excess[outside]
    spike = (excess + np.sign(excess) * np.sqrt(excess**2 - 4 * ratio)) / 2
    alignment = (1 - ratio / spike**2) / (1 + ratio / spike)
    found = np.ones_like(eigenvalues)
    found[outside] += spike * alignment
    return found * common
