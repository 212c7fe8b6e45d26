"""An empirical Bayes prior for each level and each class of neighbourhood.

Large coefficients cluster at edges and events, so a coefficient's neighbours say much about it.
Their energy places it between two classes. Each class has its own prior, a mixture of a point mass
and normals of fixed variances, whose weights are fitted by EM on a histogram.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import uint64

from .._kernels.curves import BEYOND_DOUBT, float_bits, graded
from .._kernels.jit import Array, kernel, reduction
from .._kernels.neighbours import Neighbourhood
from .._kernels.transform import Transform
from .base import WEIGHT, Evidence, Parameter, RuleNeeds, Tile, TwoPassMethod, Values

# The centre of each class, as log₂ of the neighbourhood's energy.
_CLASSES = (-1.0, -0.25, 0.25, 0.75, 1.25, 2.0, 3.0, 4.5, 6.5, 9.0, 12.0)
_VARIANCES = (0.0, *(2.0**power for power in range(-2, 22)))
_EM_STEPS = 60
# Pseudo-counts that steady a small class: on the point mass, and spread as the whole level's fit.
_NULL_COUNT, _LEVEL_COUNT = 6.0, 0.2

# Sizes |d| / σ are graded like floats from _OFFSET, with 2^_BITS nodes to an octave.
_OFFSET, _OCTAVES, _BITS = 4.0, 10, 5
_OFFSET_CODE = int(np.float32(_OFFSET).view(np.uint32))
_NODES = (_OCTAVES << _BITS) + 1
_LARGEST = _OFFSET * (2**_OCTAVES - 1) - 1
# A coefficient is split between two classes in whole parts, so that tallies merge exactly.
_PARTS = 64
_ENERGY_SHIFT = 19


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
        weights, parent = (0.5, 1.0, 1.0, 1.0, 0.5), 1.0
        if transform.ndim > 1:
            weights, parent = (0.25, 1.0, 1.0, 1.0, 0.25), 1.5
        weights, parent = TUNE.get("w", weights), TUNE.get("p", parent)
        return Neighbourhood(weights, False, parent_weight=parent, ceiling=2.0**15)

    def fit(self, evidence: Evidence) -> Values:
        return {}

    def empty_tally(self, groups: int, transform: Transform) -> Array:
        return np.zeros((groups, len(transform.bands), len(_CLASSES), _NODES), np.int64)

    def tally(self, tile: Tile, sigma: Array, counts: Array) -> None:
        _tally(*_arguments(tile, sigma), counts)

    def refit(self, counts: Array, transform: Transform) -> Values:
        redundancy = np.array([transform.redundancy(band.level) for band in transform.bands])
        worth = 1 / (_PARTS * redundancy)
        mixture = _fit_mixtures(
            counts,
            worth,
            _likelihoods(),
            TUNE.get("null", _NULL_COUNT),
            TUNE.get("level", _LEVEL_COUNT),
            TUNE.get("steps", _EM_STEPS),
        )
        members = counts.sum(axis=-1)
        null = (members * mixture[..., 0]).sum(axis=-1) / np.maximum(members.sum(axis=-1), 1)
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
            variance = (1 - share + x * x * spread).astype(needs.dtype)
            probability = mean(variances > 0).astype(needs.dtype)
        return _ClassRule(sigma, (x * share).astype(needs.dtype), variance, probability)


TUNE: dict = {}


@dataclass(frozen=True)
class _ClassRule:
    """Tables by group, band, class and node."""

    sigma: Array
    removed: Array
    variances: Array | None
    probabilities: Array | None

    def remove(self, tile: Tile) -> None:
        _look_up(*_arguments(tile, self.sigma), self.removed, self.sigma, True, tile.values)

    def variance(self, tile: Tile, gain: Array, out: Array) -> None:
        _look_up(*_arguments(tile, self.sigma), self.variances, gain, False, out)

    def probability(self, tile: Tile) -> Array:
        out, ones = np.zeros_like(tile.values), np.ones_like(self.sigma)
        _look_up(*_arguments(tile, self.sigma), self.probabilities, ones, False, out)
        return out


def _arguments(tile: Tile, sigma: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
    assert tile.energy is not None
    return tile.values, tile.energy, tile.layout.edges, tile.groups, sigma, _class_positions()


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
def _locate(size: float, energy: float, positions: Array) -> tuple[int, int, int]:
    """A coefficient's place among the nodes, in bits; its lower class; its parts in the upper."""
    graded_size = min(np.float32(size), np.float32(_LARGEST)) + np.float32(_OFFSET)
    position = uint64(positions[float_bits(np.float32(energy)) >> uint64(_ENERGY_SHIFT)])
    code = uint64(float_bits(graded_size)) - uint64(_OFFSET_CODE)
    return code, position // uint64(_PARTS), position % uint64(_PARTS)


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
    for row in range(len(values)):
        for band in range(sigma.shape[1]):
            cell, span = (groups[row], band), slice(edges[band, 0], edges[band, 1])
            if not sigma[cell] > 0:
                continue
            part, around, table = values[row, span], energy[row, span], counts[cell].reshape(-1)
            unit = values.dtype.type(1 / sigma[cell])
            for i in range(uint64(len(part))):
                size = abs(part[i]) * unit
                if size < BEYOND_DOUBT:
                    code, lower, parts = _locate(size, around[i], positions)
                    node = (code + uint64(2 ** (22 - _BITS))) >> uint64(23 - _BITS)
                    at = lower * uint64(_NODES) + node
                    table[at] += _PARTS - np.int64(parts)
                    table[at + uint64(_NODES)] += np.int64(parts)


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
    for row in range(len(values)):
        for band in range(sigma.shape[1]):
            cell, span = (groups[row], band), slice(edges[band, 0], edges[band, 1])
            part, around, target = values[row, span], energy[row, span], out[row, span]
            table, factor = tables[cell].reshape(-1), real(gain[cell])
            unit = real(1 / sigma[cell] if sigma[cell] > 0 else 0)
            for i in range(uint64(len(part))):
                code, lower, parts = _locate(abs(part[i]) * unit, around[i], positions)
                at = lower * uint64(_NODES) + (code >> uint64(23 - _BITS))
                along = real(np.int32(code & uint64(2 ** (23 - _BITS) - 1))) * real(
                    2.0 ** (_BITS - 23)
                )
                across = real(np.int32(parts)) * real(1 / _PARTS)
                low = table[at] + along * (table[at + uint64(1)] - table[at])
                at += uint64(_NODES)
                high = table[at] + along * (table[at + uint64(1)] - table[at])
                value = factor * (low + across * (high - low))
                target[i] = np.copysign(value, part[i]) if signed else value


@kernel
def _fit_mixtures(
    counts: Array, worth: Array, likelihoods: Array, null: float, level: float, steps: int
) -> Array:
    groups, bands, classes, _ = counts.shape
    components = likelihoods.shape[1]
    mixtures = np.empty((groups, bands, classes, components))
    for group in range(groups):
        for band in range(bands):
            tally = counts[group, band] * worth[band]
            prior = np.full(components, 1e-9)
            prior[0] = null
            whole = _em(tally.sum(axis=0), likelihoods, prior, steps)
            for index in range(classes):
                mixtures[group, band, index] = _em(
                    tally[index], likelihoods, prior + level * whole, steps
                )
    return mixtures


@reduction
def _em(counts: Array, likelihoods: Array, prior: Array, steps: int) -> Array:
    """Mixing weights that maximise the likelihood of `counts`, with `prior` as pseudo-counts."""
    nodes = np.flatnonzero(counts)
    components = len(prior)
    weights, shares = np.full(components, 1 / components), np.empty(components)
    total = counts.sum() + prior.sum()
    for _ in range(steps):
        shares[:] = 0
        for node in nodes:
            density = 0.0
            for k in range(components):
                density += likelihoods[node, k] * weights[k]
            scale = counts[node] / density
            for k in range(components):
                shares[k] += scale * likelihoods[node, k]
        for k in range(components):
            weights[k] = (weights[k] * shares[k] + prior[k]) / total
    return weights
