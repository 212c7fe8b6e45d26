"""An empirical Bayes prior for each level and each class of neighbourhood.

Large coefficients cluster at edges and events, so a coefficient's neighbours say much about it.
Their energy places it between two classes. Each class has its own prior, a mixture of a point mass
and normals of fixed variances, whose weights are fitted by EM on a histogram.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._jit import Array, reduction
from .._tables.classes import ClassGrid
from .._tables.curves import paired
from .._wavelets.neighbours import Neighbourhood
from .._wavelets.transform import Transform
from .base import WEIGHT, Parameter, RuleNeeds, Values
from .classed import CEILING, CLASSES, ClassedMethod, ClassRule, worth_of_a_count

_GRID = ClassGrid(CLASSES, octaves=10, bits=5)
_VARIANCES = (0.0, *(2.0**power for power in range(-2, 21)))
_COMPONENTS = len(_VARIANCES)
_EM_STEPS = 60
# Pseudo-counts steady a small class. Some lie on the point mass, and some follow the level's fit.
_NULL_COUNT, _LEVEL_COUNT = 4.0, 0.2
# Those on the point mass grow with the root of a class's size, as chance evidence of signal does.
_NULL_GROWTH = 0.25
_STARTING_WEIGHT = 0.1


@dataclass(frozen=True)
class Adaptive(ClassedMethod):
    """The posterior mean under a prior that adapts to each coefficient's neighbourhood.

    It has nothing to tune, and is made for white noise; `Auto` builds on it for real recordings.
    The prior follows Stephens's adaptive shrinkage, and the classes follow context modelling for
    images.
    """

    name = "adaptive"
    grid = _GRID

    @property
    def parameters(self) -> dict[str, Parameter]:
        dims = {"neighbourhood_class": CLASSES, "prior_variance": _VARIANCES}
        return {"weight": WEIGHT, "mixture": Parameter("mixing weights of the prior", False, dims)}

    def neighbourhood(self, transform: Transform) -> Neighbourhood:
        weights, parent = ((0.5, 1, 1, 1, 0.5), 1.0) if transform.ndim == 1 else ((1, 1, 1), 0.5)
        return Neighbourhood(weights, False, parent_weight=parent, ceiling=CEILING)

    def refit(self, counts: Array, transform: Transform) -> Values:
        counts = counts * worth_of_a_count(transform)[..., None]
        level = _fit_mixtures(counts.sum(axis=2), np.zeros(1))
        mixture = _fit_mixtures(counts, _LEVEL_COUNT * level[:, :, None])
        members = counts.sum(axis=-1)
        null = (members * mixture[..., 0]).sum(axis=-1) / np.maximum(members.sum(axis=-1), 1e-9)
        return {"weight": 1 - null, "mixture": mixture}

    def prepare(self, values: Values, sigma: Array, needs: RuleNeeds) -> ClassRule:
        mixture, x, variances = values["mixture"], _GRID.nodes, np.array(_VARIANCES)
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
        return ClassRule(_GRID, sigma, paired(x * share), variance, probability)


@cache
def _likelihoods() -> Array:
    """Of each node under each component. Only the ratios within a node matter."""
    total = 1 + np.array(_VARIANCES)
    log = -(_GRID.nodes[:, None] ** 2 / total + np.log(total)) / 2
    return np.exp(np.maximum(log - log.max(axis=1, keepdims=True), -100))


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
