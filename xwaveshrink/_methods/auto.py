"""The method that needs no choices: class priors that allow for correlated noise.

As in `Adaptive`, the energy of a coefficient's neighbours puts it in a class with a prior of its
own. But real noise is often correlated with the neighbours, and then a loud neighbourhood means
louder noise as well. The quiet classes, which hold little but noise, show how strong that coupling
is, and each class is shrunk against the noise that it implies.
"""

from dataclasses import dataclass

import numpy as np

from .._jit import Array
from .._tables.curves import paired
from .._wavelets.neighbours import Neighbourhood
from .._wavelets.transform import Transform
from . import slabs
from .base import WEIGHT, Defaults, Parameter, RuleNeeds, Values
from .classed import CEILING, CLASSES, ClassedMethod, ClassRule, independent

# The mean energy of the four quietest classes under noise alone.
_QUIET_ENERGIES = np.array([0.45, 0.82, 1.19, 1.66])
# Weak signal looks like a little coupling, so only this share of what exceeds the first counts.
_LEAST_COUPLING, _COUPLING_BELIEVED = 0.1, 0.7


@dataclass(frozen=True)
class Auto(ClassedMethod):
    """The most accurate method here. It learns the noise too, and has nothing to tune.

    Its own defaults are ``noise="auto"``, ``wavelet="auto"``, ``boundary="linear"``, and levels
    chosen for each dimension. Any of those may be given, and then holds.

    It is the one method whose results may improve from release to release. A stored fit always
    gives the result that it gave.
    """

    name = "auto"
    grid = slabs.GRID
    defaults = Defaults(wavelet="auto", boundary="linear", noise="auto", levels_by_dimension=True)
    fits_on_sites = True
    shares = True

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
        # Oversampled noise lies at coarse levels, and a short axis still gains from averaging.
        return max(usual, min(octaves - 6, 10) if ndim == 1 else 0, min(octaves - 1, 3))

    def neighbourhood(self, transform: Transform) -> Neighbourhood:
        parent = 1.4 if transform.ndim == 1 else 0.5
        return Neighbourhood((1, 1, 1), False, parent_weight=parent, ceiling=CEILING)

    def refit(self, counts: Array, transform: Transform) -> Values:
        counts = independent(counts, transform)
        members, coupling = counts.sum(axis=-1), _coupling(counts)
        weight, scale = slabs.fit(counts, _noise_by_class(coupling))
        overall = (members * weight).sum(axis=-1) / np.maximum(members.sum(axis=-1), 1e-9)
        return {
            "weight": overall,
            "coupling": coupling,
            "class_weight": weight,
            "class_scale": scale,
        }

    def prepare(self, values: Values, sigma: Array, needs: RuleNeeds) -> ClassRule:
        noise = _noise_by_class(values["coupling"])
        tables = slabs.tabulate(
            values["class_weight"], values["class_scale"], noise, needs.variance
        )
        return ClassRule(self.grid, sigma, *map(paired, tables[: 3 if needs.variance else 1]))


def _coupling(counts: Array) -> Array:
    """For each band, the slope of d² / σ² on the neighbours' energy, where both are noise."""
    quiet, energy = counts[..., : len(_QUIET_ENERGIES), :], _QUIET_ENERGIES
    members = quiet.sum(axis=-1) + 1e-9
    variance = (quiet * np.minimum(slabs.GRID.nodes, 3) ** 2).sum(axis=-1) / members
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
