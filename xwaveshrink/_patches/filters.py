"""Classes of image patches, each with a linear filter that is learned from the image itself.

A first estimate, the pilot, says how strong the structure in a patch is, how well it is aligned,
and along which angle. That is the patch's class. The covariance of a class's noisy patches then
gives its Wiener filter. Every patch is filtered, and the overlapping results are averaged.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from .._jit import Array, kernel
from .._summaries import covariance
from .._wavelets.transform import Transform

SIDE = 7
REACH = SIDE - 1
SIZE = SIDE * SIDE

# The cuts on the pilot's root mean square gradient, in units of the noise. The weakest patches are
# one class. The others are cut by coherence too, and the more coherent into the more angles.
_STRENGTHS = (0.12, 0.3, 0.7)
_COHERENCES = (0.5, 0.8, 0.93)
_ANGLES = (1, 6, 12, 20)
_FIRST_OF_COHERENCE = tuple(sum(_ANGLES[:index]) for index in range(len(_ANGLES)))
_PER_STRENGTH = sum(_ANGLES)
CLASSES = 1 + len(_STRENGTHS) * _PER_STRENGTH
_LEFT_OUT = CLASSES

# A filter is symmetric, and the same for a patch that is turned by 180°, so few entries differ.
ENTRIES = ((SIZE + 1) // 2) ** 2
_ONE = np.iinfo(np.int16).max
# Each patch counts twice, as itself and as turned, which more than makes up for their overlap.
_INDEPENDENT_PER_PATCH = 1.25
# The pilot has a small say everywhere, and so stands where no patch does.
_PILOT_WEIGHT = 1e-3
# Whole vector registers of float32.
_PADDED = 56
_RUN = 1024


class Patches(NamedTuple):
    """The patches of one image. All but `noisy` and `pilot` have a value at each patch's corner."""

    noisy: Array
    pilot: Array
    means: Array  # of the pilot
    deviations: Array  # of the noise
    classes: Array

    @classmethod
    def of(cls, noisy: Array, pilot: Array, variances: Array) -> "Patches":
        """All three are in units of the noise. A variance of NaN marks a gap."""
        deviations = np.sqrt(_box_means(variances, SIDE))
        falling, rising, both = (_box_means(part, REACH) for part in _gradient_products(pilot))
        classes = _classify(falling, rising, both, deviations)
        return cls(noisy, pilot, _box_means(pilot, SIDE), deviations, classes)

    def tally(self, products: Array, counts: Array, shape: tuple[int, ...]) -> None:
        """Add the patches whose corners lie in the leading `shape` to their classes' sums."""
        classes = self.classes[: shape[0], : shape[1]].ravel()
        members = np.bincount(classes, minlength=CLASSES)[:CLASSES]
        counts += members
        order = np.split(np.argsort(classes, kind="stable"), np.cumsum(members))
        for total, corners in zip(products, order, strict=False):
            for start in range(0, len(corners), _RUN):
                run = corners[start : start + _RUN]
                found = _gather(self.noisy, self.means, self.deviations, run, shape[1])
                total += covariance.products(covariance.rounded(found).T)

    def filtered(self, filters: "Filters") -> Array:
        """The estimate, less the margin of `REACH` samples that not all their patches cover."""
        total, weight = np.zeros(self.noisy.shape), np.append(filters.weights, 0)[self.classes]
        _add_filtered(self.noisy, self.means, self.classes, weight, filters.matrices, total)
        inner = (slice(REACH, -REACH),) * 2
        cover = SIZE * _box_means(weight, SIDE) + _PILOT_WEIGHT
        return (total[inner] + _PILOT_WEIGHT * self.pilot[inner]) / cover


class Filters(NamedTuple):
    matrices: Array  # by class, input sample and output sample
    weights: Array  # a filter that lets less noise through counts for more

    @classmethod
    def of(cls, entries: Array, autocovariance: Array) -> "Filters":
        """From the result of `fit_filters`, and the noise that it was given."""
        noise = _noise_of_patch(autocovariance)
        whitened = entries[:, _entry_numbers()] / _ONE
        coloured = whitened @ covariance.power(noise, 0.5)
        matrices = np.zeros((CLASSES, SIZE, _PADDED), np.float32)
        matrices[..., :SIZE] = _centring() @ covariance.power(noise, -0.5) @ coloured
        # A class that the fit never saw has no filter.
        weights = 1 / (1 + (coloured**2).sum(axis=(1, 2))) * (entries[:, 0] >= 0)
        return cls(matrices, weights)


def fit_filters(products: Array, counts: Array, autocovariance: Array) -> Array:
    """Each class's filter for whitened patches, as its distinct entries in 16 bits.

    `autocovariance` is the noise's, at lags up to `REACH` to each side.
    """
    whitening = covariance.power(_noise_of_patch(autocovariance), -0.5) @ _centring()
    seen = np.maximum(counts, 1)[:, None]
    turned = (products + products[:, ::-1, ::-1]) / (2 * seen[..., None])
    eigenvalues, axes = np.linalg.eigh(whitening @ turned @ whitening.T)
    gains = covariance.gain(eigenvalues, SIZE / (_INDEPENDENT_PER_PATCH * seen))
    entries = np.empty((CLASSES, ENTRIES), np.int16)
    entries[:, _entry_numbers()] = np.rint(_ONE * covariance.with_eigenvalues(axes, gains))
    entries[counts == 0] = -1
    return entries


def directions_passed(entries: Array) -> Array:
    """For each result of `fit_filters`, the sum of the gains of all its classes."""
    return np.asarray(np.maximum(entries[..., np.diag(_entry_numbers())] / _ONE, 0).sum((-2, -1)))


def noise_autocovariance(transform: Transform, sigma: Array) -> Array:
    """At lags up to `REACH` to each side and over its value at zero, from σ by group and band."""
    # The approximation is taken to be as noisy as the last band.
    variances = np.append(sigma, sigma[:, -1:], axis=1) ** 2
    found = np.einsum("gb,bij->gij", variances, _band_autocovariances(transform))
    return found / found[:, REACH, REACH, None, None]


@cache
def _band_autocovariances(transform: Transform) -> Array:
    """Of the part of white noise that lies in each band, and in the approximation."""

    def along_axis(depth: int, kind: str) -> Array:
        assert transform.bank is not None
        taps = transform.bank.cascade(depth, kind)[1]
        return np.correlate(np.pad(taps, REACH), taps) / 2**depth

    bands = (*transform.bands, transform.approximation)
    return np.array([np.outer(*map(along_axis, transform.depths(j), kinds)) for j, kinds in bands])


@cache
def _entry_numbers() -> Array:
    """For each element of a filter, which of the distinct entries it is."""
    flat = np.arange(SIZE * SIZE).reshape(SIZE, SIZE)
    first = np.minimum.reduce([flat, flat.T, flat[::-1, ::-1], flat.T[::-1, ::-1]])
    return np.unique(first, return_inverse=True)[1].reshape(SIZE, SIZE)


def _centring() -> Array:
    return np.eye(SIZE) - 1 / SIZE


def _noise_of_patch(autocovariance: Array) -> Array:
    """The covariance of the noise in a patch less its mean. The mean itself is given variance 1."""
    rows, columns = (REACH + np.subtract.outer(at, at) for at in np.divmod(range(SIZE), SIDE))
    return _centring() @ autocovariance[rows, columns] @ _centring() + 1 / SIZE


def _gradient_products(image: Array) -> tuple[Array, Array, Array]:
    """At the middle of each square of four samples."""
    falling, rising = image[1:, 1:] - image[:-1, :-1], image[:-1, 1:] - image[1:, :-1]
    return falling * falling, rising * rising, falling * rising


@kernel
def _box_means(image: Array, side: int) -> Array:
    """The mean of each square, summed in one order wherever the image starts."""
    means = np.zeros((image.shape[0] - side + 1, image.shape[1] - side + 1))
    columns = np.empty(image.shape[1])
    for row in range(len(means)):
        columns[:] = 0
        for step in range(side):
            line = image[row + step]
            for i in range(np.uint64(len(line))):
                columns[i] += line[i]
        for step in range(side):
            line, target = columns[step:], means[row]
            for i in range(np.uint64(len(target))):
                target[i] += line[i] * (1 / side**2)
    return means


@kernel
def _classify(falling: Array, rising: Array, both: Array, deviations: Array) -> Array:
    """From the structure tensor along the two diagonals, where a squared gradient is doubled."""
    classes = np.zeros(deviations.shape, np.uint8)
    for at in np.ndindex(deviations.shape):
        trace, contrast, skew = falling[at] + rising[at], falling[at] - rising[at], 2 * both[at]
        if not (deviations[at] > 0 and trace < np.inf):
            classes[at] = _LEFT_OUT
            continue
        strength = coherence = 0
        for cut in _STRENGTHS:
            strength += int(trace > 2 * (cut * deviations[at]) ** 2)
        for cut in _COHERENCES:
            coherence += int(contrast**2 + skew**2 > (cut * trace) ** 2)
        if strength:
            angles = _ANGLES[coherence]
            turn = math.atan2(contrast, skew) / (2 * math.pi) if angles > 1 else 0.0
            angle = int((turn + 1) * angles + 0.5) % angles
            first = 1 + (strength - 1) * _PER_STRENGTH + _FIRST_OF_COHERENCE[coherence]
            classes[at] = first + angle
    return classes


@kernel
def _gather(noisy: Array, means: Array, deviations: Array, corners: Array, width: int) -> Array:
    found = np.empty((len(corners), SIZE))
    for index, corner in enumerate(corners):
        top, left = corner // width, corner % width
        mean, unit = means[top, left], 1 / deviations[top, left]
        for row in range(SIDE):
            line, target = noisy[top + row, left:], found[index, row * SIDE :]
            for column in range(SIDE):
                target[column] = (line[column] - mean) * unit
    return found


@kernel
def _add_filtered(
    noisy: Array, means: Array, classes: Array, weights: Array, matrices: Array, total: Array
) -> None:
    """Add each filtered patch, set on the pilot's mean and weighted, to `total`."""
    patch, result = np.empty(SIZE, np.float32), np.empty(_PADDED, np.float32)
    for top, left in np.ndindex(classes.shape):
        mean, weight = means[top, left], weights[top, left]
        if weight == 0:
            continue
        matrix = matrices[classes[top, left]]
        for row in range(SIDE):
            line = noisy[top + row, left:]
            for column in range(SIDE):
                patch[row * SIDE + column] = line[column] - mean
        result[:] = 0
        for k in range(0, SIZE, SIDE):
            for i in range(np.uint64(len(result))):
                partial = result[i]
                for step in range(SIDE):
                    partial += patch[k + step] * matrix[k + step, i]
                result[i] = partial
        for row in range(SIDE):
            line = total[top + row, left:]
            for column in range(SIDE):
                line[column] += weight * (result[row * SIDE + column] + mean)
