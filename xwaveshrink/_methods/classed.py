"""What the methods with a prior for each class of neighbourhood have in common."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._jit import Array
from .._tables.classes import PARTS, ClassGrid, Sorted
from .._wavelets.transform import Transform
from .base import Coefficients, TwoPassMethod

# The centre of each class, as log₂ of the neighbourhood's energy.
CLASSES = (-1.0, -0.25, 0.25, 0.75, 1.25, 2.0, 3.0, 4.5, 6.5, 9.0, 12.0)
# One coefficient adds at most this to the energy, which already puts it in the last class.
CEILING = 2.0**15


class ClassedMethod(TwoPassMethod):
    """A method that is fitted on a histogram of |d| / σ for each band and class."""

    bayesian = True
    grid: ClassVar[ClassGrid]

    def empty_tally(self, groups: int, transform: Transform) -> Array:
        return self.grid.empty(groups, len(transform.bands))

    def tally(self, details: Coefficients, sigma: Array, counts: Array) -> None:
        self.grid.count(_sorted(details, sigma), counts)


def worth_of_a_count(transform: Transform) -> Array:
    """By band, and alike for each class: to how many independent coefficients a count amounts."""
    return np.array([[1 / (PARTS * transform.redundancy(band.level))] for band in transform.bands])


@dataclass(frozen=True)
class ClassRule:
    """Tables by group, band, class and node."""

    grid: ClassGrid
    sigma: Array
    removed: Array
    variances: Array | None = None
    probabilities: Array | None = None

    def remove(self, details: Coefficients) -> None:
        found = _sorted(details, self.sigma)
        self.grid.look_up(found, self.removed, self.sigma, details.values, signed=True)

    def variance(self, details: Coefficients, gain: Array, out: Array) -> None:
        assert self.variances is not None
        self.grid.look_up(_sorted(details, self.sigma), self.variances, gain, out)

    def probability(self, details: Coefficients) -> Array:
        assert self.probabilities is not None
        out, ones = np.zeros_like(details.values), np.ones_like(self.sigma)
        self.grid.look_up(_sorted(details, self.sigma), self.probabilities, ones, out)
        return out


def _sorted(details: Coefficients, sigma: Array) -> Sorted:
    assert details.energy is not None
    return Sorted(details.values, details.energy, details.layout.edges, details.groups, sigma)
