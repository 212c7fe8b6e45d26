"""Priors that are zero, or else a heavy-tailed slab of some scale: two numbers for each class.

The slab is a mixture of normals whose log₂ variance has a logistic distribution around the scale.
Sizes are in units of the noise. A stored fit holds only the two numbers, so the shape of the slab
and the rule below are part of the stored format.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba import uint64

from .._arithmetic import decay, least
from .._jit import Array, kernel, prefer_wide_vectors, reduction
from .._tables.classes import ClassGrid, between_nodes
from .classed import CLASSES

GRID = ClassGrid(CLASSES, octaves=6, bits=4)
SCALES = np.arange(-2.0, 16.0)
REMOVED, VARIANCE, PROBABILITY = range(3)

_NODES, _BITS = GRID.nodes, GRID.bits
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


class Fitted(NamedTuple):
    """Each has a value for each class."""

    weight: Array
    scale: Array
    error: Array  # the sum of the posterior variances of its coefficients


def fit(counts: Array, worth: Array, noise: Array) -> Fitted:
    """The posterior means of the weight and the scale, from each class's histogram.

    One count is `worth` so many independent coefficients, and `noise` is the deviation of the noise
    in each class. Averaging over a grid of priors needs no iterations, and is steady even for a
    handful of coefficients.
    """
    found = np.empty((3, noise.size))
    by_class = np.broadcast_to(worth, noise.shape).flatten(), noise.ravel()
    _fit(counts.reshape(noise.size, -1), *by_class, *_candidates(), _slabs()[1], found)
    return Fitted(*found.reshape(3, *noise.shape))


def tabulate(weight: Array, scale: Array, noise: Array, column: int) -> Array:
    """A table of REMOVED, VARIANCE or PROBABILITY for each class, as `curves.paired` has it."""
    pairs = np.empty((weight.size, 2 * len(_NODES) - 2), np.float32)
    _tabulate(weight.flatten(), scale.flatten(), noise.ravel(), _slabs()[1], column, pairs)
    return pairs.view(np.uint64).reshape(*weight.shape, -1)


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
    """The grid of priors: −ln of the likelihood by node and of the prior by class; and its axes."""
    weights, scales = (each.ravel() for each in np.meshgrid(_WEIGHTS, SCALES, indexing="ij"))
    null, slab = np.exp(-(GRID.nodes**2) / 2)[:, None], np.tile(_slabs()[0].T, len(_WEIGHTS))
    log_density = _DISCOUNT * np.log((1 - weights) * null + weights * slab + 1e-300)
    distance = (scales - np.array(CLASSES)[:, None] - _SCALE_OVER_ENERGY) / _SCALE_SPREAD
    loudness = np.clip(np.array(CLASSES)[:, None] - 0.8, -3, 3)
    none = (weights == 0) * (_LOG_ODDS_OF_NONE + _NONE_IF_LOUD * loudness)
    log_prior = none + _WEIGHT_IF_LOUD * loudness * weights - distance**2 / 2
    costs = (each.max(axis=1, keepdims=True) - each for each in (log_density, log_prior))
    return np.ascontiguousarray(next(costs)), next(costs), weights, scales


@reduction
def _fit(
    counts: Array,
    worth: Array,
    noise: Array,
    node_costs: Array,
    prior_costs: Array,
    weights: Array,
    scales: Array,
    slabs: Array,
    out: Array,
) -> None:
    prefer_wide_vectors()
    candidates, cost = uint64(len(weights)), np.empty(len(weights))
    nodes, members = np.zeros(len(_NODES) + 3, np.uint64), np.empty(len(_NODES) + 3)
    for row in range(len(counts)):
        occupied = _in_units_of(noise[row], counts[row], nodes, members[:-3])
        for k in range(candidates):
            cost[k] = prior_costs[row % len(prior_costs), k]
        members[occupied : occupied + 3] = 0
        for i in range(0, occupied, 4):  # Four at once spare most of the stores.
            a, b, c, d = members[i], members[i + 1], members[i + 2], members[i + 3]
            p, q, r, s = nodes[i], nodes[i + 1], nodes[i + 2], nodes[i + 3]
            for k in range(candidates):
                first = a * node_costs[p, k] + b * node_costs[q, k]
                cost[k] += worth[row] * (first + c * node_costs[r, k] + d * node_costs[s, k])
        best, total, weight, scale = least(cost), 0.0, 1e-300, 0.0
        for k in range(candidates):
            chance = decay(cost[k] - best)
            total, weight = total + chance, weight + chance * weights[k]
            scale += chance * weights[k] * scales[k]
        # Some weight always stays, so that a coefficient that is large enough is kept.
        weight, scale, error = max(weight / total, 1e-6), scale / weight, 0.0
        for i in range(occupied):
            error += members[i] * _rule(weight, scale, slabs, nodes[i])[VARIANCE]
        out[0, row], out[1, row], out[2, row] = weight, scale, error * worth[row] * noise[row] ** 2


@kernel
def _in_units_of(noise: float, counts: Array, nodes: Array, members: Array) -> int:
    """List the occupied nodes of a histogram whose sizes are divided by `noise`; say how many."""
    for node in range(len(members)):
        members[node] = counts[node] if noise == 1 else 0
    for node in range(len(members) if noise != 1 else 0):
        if counts[node]:
            at, part = between_nodes(_NODES[node] / noise, _BITS, len(members))
            members[at] += counts[node] * (1 - part)
            members[at + 1] += counts[node] * part
    occupied = uint64(0)
    for node in range(uint64(len(members))):
        nodes[occupied], members[occupied] = node, members[node]
        occupied += uint64(members[node] > 0)
    return int(np.int64(occupied))


@kernel
def _rule(weight: float, scale: float, slabs: Array, node: int) -> tuple[float, float, float]:
    """At one node: what is removed, the posterior variance, and the probability of signal."""
    place = min(max(scale - SCALES[0], 0.0), len(SCALES) - 1.001)
    low, high, part = int(place), int(place) + 1, place - int(place)
    against = (1 - part) * slabs[low, 0, node] + part * slabs[high, 0, node]
    first = (1 - part) * slabs[low, 1, node] + part * slabs[high, 1, node]
    second = (1 - part) * slabs[low, 2, node] + part * slabs[high, 2, node]
    signal = weight / (weight + (1 - weight) * against)
    share, x = 1 - signal + signal * first, _NODES[node]
    decided = signal * (1 + (1 - signal) * (_DECIDED * (2 * signal - 1) - _SCEPTICAL))
    own = 1 - decided + decided * first
    removed = x * own * (1 + (1 - own) * _HARDER * (2 * own - 1))
    spread = max(1 - signal + signal * second - share * share, 0.0)
    return removed, 1 - share + x * x * spread, signal


@kernel
def _tabulate(
    weights: Array, scales: Array, noise: Array, slabs: Array, column: int, pairs: Array
) -> None:
    prefer_wide_vectors()
    nodes, one = uint64(len(_NODES)), uint64(1)
    plain, stretched = np.empty(len(_NODES)), np.empty(len(_NODES))
    for row in range(len(weights)):
        weight, scale, sd = weights[row], scales[row], noise[row]
        for node in range(nodes):
            removed, variance, signal = _rule(weight, scale, slabs, node)
            other = variance * sd * sd if column == VARIANCE else signal
            plain[node] = removed * sd if column == REMOVED else other
        for node in range(nodes if sd != 1 else uint64(0)):
            at, along = between_nodes(_NODES[node] / sd, _BITS, len(_NODES))
            stretched[node] = plain[at] + along * (plain[at + 1] - plain[at])
        table = plain if sd == 1 else stretched
        for i in range(nodes - one):
            pairs[row, i + i], pairs[row, i + i + one] = table[i], table[i + one]
