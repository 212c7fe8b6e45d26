"""Priors that are zero, or else a heavy-tailed slab of some scale: two numbers for each class.

The slab is a mixture of normals whose log₂ variance has a logistic distribution around the scale.
Sizes are in units of the noise. A stored fit holds only the two numbers, so the shape of the slab
and the rule below are part of the stored format.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._jit import Array, kernel, reduction
from .._tables.classes import ClassGrid, between_nodes
from .classed import CLASSES

GRID = ClassGrid(CLASSES, octaves=6, bits=4)
SCALES = np.arange(-2.0, 16.0)

_WIDTH = 0.4  # of the logistic distribution

# The other constants were chosen on simulated sparse and dense series, and on photographs.
# Averaging over shifts softens a rule, so the rule is more decided than the posterior mean. These
# push the probability of signal away from a half and down, and the share away from a half.
_DECIDED, _SCEPTICAL, _HARDER = 0.75, 0.25, 0.5

_WEIGHTS = np.array([0, 0.004, 0.015, 0.05, 0.15, 0.35, 0.6, 0.85, 1])
# Before the data are seen, a quiet class likely has no signal, and a loud class has some zeros.
_LOG_ODDS_OF_NONE, _NONE_IF_LOUD, _WEIGHT_IF_LOUD = 1.5, -1.2, -1.1
_SCALE_OVER_ENERGY, _SCALE_SPREAD = 6.0, 6.0
# A coefficient counts in two classes and as a neighbour, so its evidence is discounted.
_DISCOUNT = 0.6


class Tables(NamedTuple):
    """By class and node, after any leading axes."""

    removed: Array
    variance: Array
    probability: Array


def fit(counts: Array, noise: Array) -> tuple[Array, Array]:
    """The posterior means of the weight and the scale, from each class's histogram.

    `noise` is the deviation of the noise in each class. Averaging over a grid of priors needs no
    iterations, and is steady even for a handful of coefficients.
    """
    log_density, log_prior, weights, scales = _candidates()
    rows = counts.reshape(-1, *counts.shape[-2:])
    arguments = GRID.nodes, GRID.bits, log_density, log_prior, weights, scales
    weight, scale = _average(rows, noise.reshape(rows.shape[:2]), *arguments)
    return weight.reshape(noise.shape), scale.reshape(noise.shape)


def tabulate(weight: Array, scale: Array, noise: Array, uncertainty: bool) -> Tables:
    """The rule of each class. Without `uncertainty`, only `removed` is filled in."""
    found = np.empty((3 if uncertainty else 1, weight.size, len(GRID.nodes)), np.float32)
    place = np.clip(scale - SCALES[0], 0, len(SCALES) - 1.001).ravel()
    _tabulate(weight.ravel(), place, noise.ravel(), GRID.nodes, GRID.bits, _slabs()[1], found)
    return Tables(*(found[i % len(found)].reshape(*weight.shape, -1) for i in range(3)))


@cache
def _slabs() -> tuple[Array, Array]:
    """By scale and node: the slab's density; and the null's over it, E(share) and E(share²).

    The share is the part of a coefficient that is noise, which is 1 / (1 + the prior variance).
    """
    log_variances, x = np.arange(-8, 26, 0.5), GRID.nodes[:, None]
    mixing = np.cosh((log_variances - SCALES[:, None]) / (2 * _WIDTH)) ** -2
    share = 1 / (1 + 2**log_variances)
    joint = mixing[:, None] / mixing.sum(axis=1)[:, None, None] * np.exp(-x * x * share / 2)
    density, first, second = ((joint * share**power).sum(axis=-1) for power in (0.5, 1.5, 2.5))
    null = np.broadcast_to(np.exp(-(GRID.nodes**2) / 2), density.shape)
    return density, np.stack([null, first, second], axis=1) / density[:, None]


@cache
def _candidates() -> tuple[Array, Array, Array, Array]:
    weights, scales = (each.ravel() for each in np.meshgrid(_WEIGHTS, SCALES, indexing="ij"))
    null, slab = np.exp(-(GRID.nodes**2) / 2)[:, None], np.tile(_slabs()[0].T, len(_WEIGHTS))
    log_density = _DISCOUNT * np.log((1 - weights) * null + weights * slab + 1e-300)
    distance = (scales - np.array(CLASSES)[:, None] - _SCALE_OVER_ENERGY) / _SCALE_SPREAD
    loudness = np.clip(np.array(CLASSES)[:, None] - 0.8, -3, 3)
    none = (weights == 0) * (_LOG_ODDS_OF_NONE + _NONE_IF_LOUD * loudness)
    log_prior = none + _WEIGHT_IF_LOUD * loudness * weights - distance**2 / 2
    return np.ascontiguousarray(log_density), log_prior, weights, scales


@reduction
def _average(
    counts: Array,
    noise: Array,
    nodes: Array,
    bits: int,
    log_density: Array,
    log_prior: Array,
    weights: Array,
    scales: Array,
) -> Array:
    found, log = np.empty((2, *noise.shape)), np.empty(len(weights))
    for row, kind in np.ndindex(noise.shape):
        log[:] = log_prior[kind]
        for node in range(len(nodes)):
            count = counts[row, kind, node]
            if count > 0:
                at, part = between_nodes(nodes[node] / noise[row, kind], bits, len(nodes))
                below, above = log_density[at], log_density[at + 1]
                for k in range(np.uint64(len(log))):
                    log[k] += count * (below[k] + part * (above[k] - below[k]))
        best, total, weight, scale = log.max(), 0.0, 1e-300, 0.0
        for k in range(len(log)):
            if log[k] > best - 16:
                chance = np.exp(log[k] - best)
                total, weight = total + chance, weight + chance * weights[k]
                scale += chance * weights[k] * scales[k]
        # Some weight always stays, so that a coefficient that is large enough is kept.
        found[0, row, kind], found[1, row, kind] = max(weight / total, 1e-6), scale / weight
    return found


@kernel
def _tabulate(
    weight: Array, place: Array, noise: Array, nodes: Array, bits: int, slabs: Array, out: Array
) -> None:
    plain = np.empty((3, len(nodes)))
    for row in range(len(weight)):
        w, index = weight[row], int(place[row])
        below, above, part = slabs[index], slabs[index + 1], place[row] - index
        for node in range(np.uint64(len(nodes))):
            against = below[0, node] + part * (above[0, node] - below[0, node])
            first = below[1, node] + part * (above[1, node] - below[1, node])
            second = below[2, node] + part * (above[2, node] - below[2, node])
            signal = w / (w + (1 - w) * against)
            share, x = 1 - signal + signal * first, nodes[node]
            decided = signal * (1 + (1 - signal) * (_DECIDED * (2 * signal - 1) - _SCEPTICAL))
            own = 1 - decided + decided * first
            plain[0, node] = x * own * (1 + (1 - own) * _HARDER * (2 * own - 1))
            plain[1, node] = 1 - share + x * x * max(1 - signal + signal * second - share**2, 0)
            plain[2, node] = signal
        for table in range(len(out)):
            if noise[row] == 1:
                out[table, row] = plain[table]
                continue
            source, unit = plain[table], (noise[row], noise[row] ** 2, 1.0)[table]
            for node in range(len(nodes)):
                at, along = between_nodes(nodes[node] / noise[row], bits, len(nodes))
                out[table, row, node] = unit * (source[at] + along * (source[at + 1] - source[at]))
