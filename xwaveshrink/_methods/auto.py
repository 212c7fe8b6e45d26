"""The method that needs no choices: class priors that allow for correlated noise.

As in `Adaptive`, the energy of a coefficient's neighbours puts it in a class with a prior of its
own. But real noise is often correlated with the neighbours, and then a loud neighbourhood means
louder noise as well. The quiet classes, which hold little but noise, show how strong that coupling
is, and each class is shrunk against the noise that it implies.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._jit import Array
from .._wavelets.neighbours import Neighbourhood
from .._wavelets.transform import Transform
from . import slabs
from .base import CODES, WEIGHT, Code, Defaults, Parameter, RuleNeeds, Values, WeighsWavelets
from .classed import CEILING, CLASSES, ClassedMethod, ClassRule, worth_of_a_count

# The mean energy of the four quietest classes under noise alone.
_QUIET_ENERGIES = np.array([0.45, 0.82, 1.19, 1.66])
# Weak signal looks like a little coupling, so only this share of what exceeds the first counts.
_LEAST_COUPLING, _COUPLING_BELIEVED = 0.1, 0.7
# Averaging over shifts takes more of the error from a short wavelet than from sym4.
_AVERAGING = {"haar": 0.87, "db2": 0.945, "sym8": 1.023}
# A wavelet's weight falls as this power of its error, and ends where it is this share of the best.
_PREFERENCE, _NOT_WORTH_IT = 20, 0.1
_MOST_BLENDED = 2  # Further wavelets would not repay their time.
# With these, 95% intervals cover the truth of the standard test signals at their sharpest too.
_CALM, _SHARP, _TURN = 0.88, 0.68, 0.3
# These steps are part of the stored format. They are far below what the data can tell apart.
_WEIGHT_CODE = Code(1 / (1 + 2 ** (2 - CODES / 7)), "1 / (1 + 2 ** (2 - code / 7))")
_SCALE_CODE = Code(6.5 + CODES / 14, "6.5 + code / 14")


@dataclass(frozen=True)
class Auto(ClassedMethod, WeighsWavelets):
    """The most accurate method here. It learns the noise too, and has nothing to tune.

    Its own defaults are ``noise="auto"``, ``wavelet="auto"``, ``boundary="linear"``, and levels
    chosen for each dimension. Any of those may be given, and then holds.

    It is the one method whose results may improve from release to release. A stored fit always
    gives the result that it gave.
    """

    name = "auto"
    grid = slabs.GRID
    defaults = Defaults(wavelet="auto", boundary="linear", noise="auto", levels_by_dimension=True)
    fits_on_sites = shares = True

    @property
    def parameters(self) -> dict[str, Parameter]:
        classes = {"neighbourhood_class": CLASSES}
        return {
            "weight": WEIGHT,
            "coupling": Parameter("rise of the noise's variance with the neighbours' energy"),
            "class_weight": Parameter("prior probability of signal in the class", False, classes),
            "class_scale": Parameter("log2 of the signal's variance over sigma²", False, classes),
        }

    def default_levels(self, length: int, ndim: int, taps: int) -> int:
        usual, octaves = super().default_levels(length, ndim, taps), length.bit_length() - 1
        if ndim > 1:  # Even a short axis gains from averaging.
            return max(usual, min(octaves, 3))
        # The ends of a short series need a few more levels, and so does oversampled noise.
        return max(usual, min(octaves, 7), min(octaves - 6, 10))

    def neighbourhood(self, transform: Transform) -> Neighbourhood:
        weights, parent = ((0.5, 1, 1, 1, 0.5), 1.4) if transform.ndim == 1 else ((1, 1, 1), 0.4)
        return Neighbourhood(weights, False, parent_weight=parent, ceiling=CEILING)

    def refit(self, counts: Array, transform: Transform) -> Values:
        worth = worth_of_a_count(transform)
        members = worth * counts.sum(axis=-1)
        coupling = _coupling(members, worth * _sum_of_squares(counts))
        weight, scale, error = slabs.fit(counts, worth, _noise_by_class(coupling))
        total = np.maximum(members.sum(axis=-1), 1e-9)
        return {
            "weight": (members * weight).sum(axis=-1) / total,
            "coupling": coupling,
            "class_weight": weight,
            "class_scale": scale,
            "risk": error.sum(axis=-1) / total,
        }

    def weigh(self, errors: Array, transforms: Sequence[Transform]) -> Array:
        names = [transform.bank.name if transform.bank else "" for transform in transforms]
        errors = errors * np.array([_AVERAGING.get(name, 1.0) for name in names])
        least = errors.min(axis=1, keepdims=True)
        weights = np.divide(least, errors, out=np.ones_like(errors), where=errors > 0)
        weights = np.maximum(weights**_PREFERENCE - _NOT_WORTH_IT, 0)
        weights[np.argsort(np.argsort(-weights, kind="stable")) >= _MOST_BLENDED] = 0
        return weights / weights.sum(axis=1, keepdims=True)

    def storage(self, real: np.dtype[Any], samples: int) -> dict[str, np.dtype[Any] | Code]:
        return {
            **dict.fromkeys(("sigma", "mad", "threshold"), real),
            **dict.fromkeys(("weight", "coupling"), np.dtype(np.float32)),
            "n_coefficients": np.dtype(np.int32 if samples < 2**29 else np.int64),
            "class_weight": _WEIGHT_CODE,
            "class_scale": _SCALE_CODE,
        }

    def calibrated(self, sd: Array, noise: Array) -> Array:
        # The posterior takes coefficients to be independent. That overstates the error where all is
        # calm, and understates it at sharp features, where the errors of many levels add up.
        return sd * (_CALM + _SHARP * (sd / np.maximum(np.hypot(sd, _TURN * noise), 1e-37)) ** 2)

    def prepare(self, values: Values, sigma: Array, needs: RuleNeeds) -> ClassRule:
        priors = values["class_weight"], values["class_scale"], _noise_by_class(values["coupling"])
        columns = (slabs.REMOVED, *(slabs.VARIANCE, slabs.PROBABILITY) * needs.variance)
        return ClassRule(self.grid, sigma, *(slabs.tabulate(*priors, each) for each in columns))


def _sum_of_squares(counts: Array) -> Array:
    """Of the sizes in each quiet class. They are cut off at 3σ, so that signal adds little."""
    quiet, squares = counts[..., : len(_QUIET_ENERGIES), :], np.minimum(slabs.GRID.nodes, 3) ** 2
    return np.asarray(np.einsum("...n,n->...", quiet, squares))


def _coupling(members: Array, squares: Array) -> Array:
    """For each band, the slope of d² / σ² on the neighbours' energy, where both are noise."""
    members, energy = members[..., : len(_QUIET_ENERGIES)] + 1e-9, _QUIET_ENERGIES
    variance = squares / members
    centred = energy - (members * energy).sum(-1, keepdims=True) / members.sum(-1, keepdims=True)
    leverage = (members * centred**2).sum(axis=-1) + 1e-9
    slope = (members * centred * variance).sum(axis=-1) / leverage
    # Signal gives a slope too, but only coupling takes the quietest classes below σ².
    shortfall = (members * (1 - variance))[..., :2].sum(-1) / (members * (1 - energy))[..., :2].sum(
        -1
    )
    slope = np.minimum(slope, shortfall + _LEAST_COUPLING)
    beyond_chance = np.maximum(1 - 8 / (leverage * slope**2 + 1e-9), 0)
    return _COUPLING_BELIEVED * np.clip(slope * beyond_chance - _LEAST_COUPLING, 0, 1.25)


def _noise_by_class(coupling: Array) -> Array:
    """In units of σ. Energies beyond the reach of noise come from signal, and say nothing of it."""
    energy, coupling = 2.0 ** np.array(CLASSES), coupling[..., None]
    reach = 1 + np.sqrt(3 / (1 - coupling))
    return np.sqrt(1 + coupling * np.maximum(energy - 1, 0) / (1 + (energy / reach) ** 4))
