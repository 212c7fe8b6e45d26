"""An empirical Bayes prior for each level and each class of neighbourhood.

Large coefficients cluster at edges and events, so a coefficient's neighbours say much about it.
Their energy places it between two classes. Each class has its own prior, a mixture of a point mass
and normals of fixed variances, whose weights are fitted by EM on a histogram.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import uint32, uint64

from .._jit import Array, kernel, reduction
from .._tables.curves import float_bits, graded, paired
from .._wavelets.neighbours import Neighbourhood
from .._wavelets.transform import Transform
from .base import WEIGHT, Coefficients, Evidence, Parameter, RuleNeeds, TwoPassMethod, Values

# The centre of each class, as log₂ of the neighbourhood's energy.
_CLASSES = (-1.0, -0.25, 0.25, 0.75, 1.25, 2.0, 3.0, 4.5, 6.5, 9.0, 12.0)
_VARIANCES = (0.0, *(2.0**power for power in range(-2, 21)))
_COMPONENTS = len(_VARIANCES)
_EM_STEPS = 60
# Pseudo-counts that steady a small class: on the point mass, and spread as the whole level's fit.
_NULL_COUNT, _LEVEL_COUNT = 4.0, 0.2
# The former grow with the root of a class's size, as does the chance evidence against them.
_NULL_GROWTH = 0.25
_STARTING_WEIGHT = 0.1

# Sizes |d| / σ are graded like floats from _OFFSET, with 2^_BITS nodes to an octave.
_OFFSET, _OCTAVES, _BITS = 4.0, 10, 5
_OFFSET_CODE = int(np.float32(_OFFSET).view(np.uint32))
_NODES = (_OCTAVES << _BITS) + 1
_LARGEST = _OFFSET * (2**_OCTAVES - 1) - 1
# A coefficient is split between two classes in whole parts, so that tallies merge exactly.
_PARTS = 64
_ENERGY_SHIFT = 19
_SHIFT = 23 - _BITS
_RUN = 512


@dataclass(frozen=True)
class Adaptive(TwoPassMethod):
    """The posterior mean under a prior that adapts to each coefficient's neighbourhood.

    It has nothing to tune. With ``wavelet="auto"`` it is the most accurate method here. The prior
    follows Stephens's adaptive shrinkage, and the classes follow context modelling for images.
    """

    name = "adaptive"
    bayesian = True

    @property
    def parameters(self) -> dict[str, Parameter]:
        dims = {"neighbourhood_class": _CLASSES, "prior_variance": _VARIANCES}
        return {"weight": WEIGHT, "mixture": Parameter("mixing weights of the prior", False, dims)}

    def neighbourhood(self, transform: Transform) -> Neighbourhood:
        weights, parent = ((0.5, 1, 1, 1, 0.5), 1.0) if transform.ndim == 1 else ((1, 1, 1), 0.5)
        return Neighbourhood(weights, False, parent_weight=parent, ceiling=2.0**15)

    def fit(self, evidence: Evidence) -> Values:
        return {}

    def empty_tally(self, groups: int, transform: Transform) -> Array:
        return np.zeros((groups, len(transform.bands), len(_CLASSES), _NODES), np.int64)

    def tally(self, details: Coefficients, sigma: Array, counts: Array) -> None:
        _tally(*_arguments(details, sigma), counts)

    def refit(self, counts: Array, transform: Transform) -> Values:
        redundancy = np.array([transform.redundancy(band.level) for band in transform.bands])
        counts = counts / (_PARTS * redundancy[:, None, None])
        level = _fit_mixtures(counts.sum(axis=2), np.zeros(1))
        mixture = _fit_mixtures(counts, _LEVEL_COUNT * level[:, :, None])
        members = counts.sum(axis=-1)
        null = (members * mixture[..., 0]).sum(axis=-1) / np.maximum(members.sum(axis=-1), 1e-9)
        return {"weight": 1 - null, "mixture": mixture}

    def prepare(self, values: Values, sigma: Array, needs: RuleNeeds) -> "_ClassRule":
        mixture, x, variances = values["mixture"], _nodes(), np.array(_VARIANCES)
        likelihoods = _likelihoods()
        total = mixture @ likelihoods.T

        def mean(terms: Array) -> Array:
            return mixture @ (likelihoods * terms).T / total

        share = mean(1 / (1 + variances))
        variance = probability = None
        if needs.variance:
            spread = np.maximum(mean((1 + variances) ** -2) - share**2, 0)
            variance = paired(1 - share + x * x * spread)
            probability = paired(mean(variances > 0))
        return _ClassRule(sigma, paired(x * share), variance, probability)


@dataclass(frozen=True)
class _ClassRule:
    """Tables by group, band, class and node."""

    sigma: Array
    removed: Array
    variances: Array | None
    probabilities: Array | None

    def remove(self, details: Coefficients) -> None:
        _look_up(*_arguments(details, self.sigma), self.removed, self.sigma, True, details.values)

    def variance(self, details: Coefficients, gain: Array, out: Array) -> None:
        assert self.variances is not None
        _look_up(*_arguments(details, self.sigma), self.variances, gain, False, out)

    def probability(self, details: Coefficients) -> Array:
        assert self.probabilities is not None
        out, ones = np.zeros_like(details.values), np.ones_like(self.sigma)
        _look_up(*_arguments(details, self.sigma), self.probabilities, ones, False, out)
        return out


def _arguments(
    details: Coefficients, sigma: Array
) -> tuple[Array, Array, Array, Array, Array, Array]:
    assert details.energy is not None
    return (
        details.values,
        details.energy,
        details.layout.edges,
        details.groups,
        sigma,
        _class_positions(),
    )


@cache
def _nodes() -> Array:
    return graded(_OFFSET, _OCTAVES, _BITS)


@cache
def _likelihoods() -> Array:
    """Of each node under each component. Only the ratios within a node matter."""
    total = 1 + np.array(_VARIANCES)
    log = -(_nodes()[:, None] ** 2 / total + np.log(total)) / 2
    return np.exp(np.maximum(log - log.max(axis=1, keepdims=True), -100))


@cache
def _class_positions() -> Array:
    """For the leading bits of an energy as float32, its place among the classes, in parts."""
    codes = np.arange(2 ** (32 - _ENERGY_SHIFT), dtype=np.uint32) << _ENERGY_SHIFT
    energies = (codes + 2 ** (_ENERGY_SHIFT - 1)).view(np.float32)
    with np.errstate(invalid="ignore"):
        places = np.interp(np.log2(np.fmax(energies, 1e-30)), _CLASSES, range(len(_CLASSES)))
    return np.minimum(np.rint(places * _PARTS), _PARTS * (len(_CLASSES) - 1) - 1).astype(np.uint16)


@kernel
def _locate(values: Array, energy: Array, unit: float, sizes: Array, energies: Array) -> None:
    """The graded place of each size, in bits, and the leading bits of its energy. It vectorises."""
    for i in range(uint64(len(values))):
        size = np.float32(abs(values[i]) * unit)
        size = size if size < np.float32(_LARGEST) else np.float32(_LARGEST)
        sizes[i] = float_bits(size + np.float32(_OFFSET)) - uint32(_OFFSET_CODE)
        energies[i] = float_bits(np.float32(energy[i])) >> uint32(_ENERGY_SHIFT)


@kernel
def _tally(
    values: Array,
    energy: Array,
    edges: Array,
    groups: Array,
    sigma: Array,
    positions: Array,
    counts: Array,
) -> None:
    sizes, energies = np.empty(_RUN, np.uint32), np.empty(_RUN, np.uint32)
    # One word holds a cell's count, and below it the parts that are due to the next class.
    packed = np.zeros(counts.shape[2:], np.uint64)
    for row in range(len(values)):
        for band in range(sigma.shape[1]):
            cell = groups[row], band
            table, unit = counts[cell], values.dtype.type(1 / sigma[cell])
            for start in range(edges[band, 0], edges[band, 1] if sigma[cell] > 0 else 0, _RUN):
                run = slice(start, min(start + _RUN, edges[band, 1]))
                part = values[row, run]
                _locate(part, energy[row, run], unit, sizes, energies)
                for i in range(uint64(len(part))):
                    position = uint64(positions[energies[i]])
                    node = (uint64(sizes[i]) + uint64(1 << _SHIFT - 1)) >> uint64(_SHIFT)
                    word = uint64(1 << 35) + position % uint64(_PARTS)
                    packed[position // uint64(_PARTS), node] += (
                        word if part[i] == part[i] else uint64(0)
                    )
            for lower in range(len(packed) - 1):
                for index in range(_NODES):
                    count, parts = divmod(np.int64(packed[lower, index]), 1 << 35)
                    table[lower, index] += _PARTS * count - parts
                    table[lower + 1, index] += parts
                    packed[lower, index] = 0


@kernel
def _look_up(
    values: Array,
    energy: Array,
    edges: Array,
    groups: Array,
    sigma: Array,
    positions: Array,
    tables: Array,
    gain: Array,
    signed: bool,
    out: Array,
) -> None:
    """Interpolate the tables between nodes and between classes."""
    real = values.dtype.type
    sizes, places = np.empty(_RUN, np.uint32), np.empty(_RUN, np.uint32)
    # The two nodes on either side of a size are fetched as one word.
    below, above = np.empty(_RUN, np.uint64), np.empty(_RUN, np.uint64)
    factors = np.empty(_RUN, values.dtype)
    low, high = below.view(np.float32), above.view(np.float32)
    for row in range(len(values)):
        for band in range(sigma.shape[1]):
            cell = groups[row], band
            table, factor = tables[cell], real(gain[cell])
            unit = real(1 / sigma[cell] if sigma[cell] > 0 else 0)
            for start in range(edges[band, 0], edges[band, 1], _RUN):
                run = slice(start, min(start + _RUN, edges[band, 1]))
                part, target = values[row, run], out[row, run]
                _locate(part, energy[row, run], unit, sizes, places)
                # Apart, because a loop that might write what it reads is not vectorised.
                for i in range(uint64(len(part))):
                    factors[i] = np.copysign(factor, part[i]) if signed else factor
                for i in range(uint64(len(part))):
                    places[i] = position = uint64(positions[places[i]])
                    lower, node = position // uint64(_PARTS), uint64(sizes[i]) >> uint64(_SHIFT)
                    below[i], above[i] = table[lower, node], table[lower + uint64(1), node]
                for i in range(uint64(len(part))):
                    along = np.float32(np.int32(sizes[i] & uint32((1 << _SHIFT) - 1))) * np.float32(
                        2.0**-_SHIFT
                    )
                    across = np.float32(np.int32(places[i] % uint32(_PARTS))) * np.float32(
                        1 / _PARTS
                    )
                    at, following = i + i, i + i + uint64(1)
                    first = low[at] + along * (low[following] - low[at])
                    second = high[at] + along * (high[following] - high[at])
                    target[i] = factors[i] * real(first + across * (second - first))


def _fit_mixtures(counts: Array, spread: Array) -> Array:
    """Mixing weights for each histogram in `counts`, with `spread` as pseudo-counts."""
    total = counts.sum(axis=-1)
    prior = np.zeros((*total.shape, len(_VARIANCES))) + spread + 1e-9
    prior[..., 0] += _NULL_COUNT + _NULL_GROWTH * np.sqrt(total)
    # EM is slowest to tell a narrow normal from the point mass, so it starts from the latter.
    weights = np.full(prior.shape, _STARTING_WEIGHT / len(_VARIANCES))
    weights[..., 0] += 1 - _STARTING_WEIGHT
    counts, prior, rows = (array.reshape(total.size, -1) for array in (counts, prior, weights))
    _em(counts, prior, rows, _likelihoods())
    return weights


@reduction
def _em(
    counts: Array,
    prior: Array,
    weights: Array,
    likelihoods: Array,
) -> None:
    shares, nodes = np.empty(_COMPONENTS), np.empty(len(likelihoods), np.uint64)
    for row in range(len(counts)):
        weight, occupied, total = weights[row], 0, 0.0
        for node in range(len(likelihoods)):
            nodes[occupied] = node
            occupied += counts[row, node] > 0
            total += counts[row, node]
        for k in range(_COMPONENTS):
            total += prior[row, k]
        for _ in range(_EM_STEPS):
            for k in range(_COMPONENTS):
                shares[k] = 0
            for node in nodes[:occupied]:
                density = 0.0
                for k in range(_COMPONENTS):
                    density += likelihoods[node, k] * weight[k]
                scale = counts[row, node] / density
                for k in range(_COMPONENTS):
                    shares[k] += scale * likelihoods[node, k]
            for k in range(_COMPONENTS):
                weight[k] = (weight[k] * shares[k] + prior[row, k]) / total
