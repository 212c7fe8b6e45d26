"""What a method is, and what it is told about the data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pywt

from .._checks import check_number
from .._jit import Array
from .._summaries.magnitudes import Magnitudes
from .._tables.curves import GLITCH_SIZE
from .._wavelets.boxes import Layout
from .._wavelets.neighbours import Neighbourhood
from .._wavelets.transform import Transform

_MOST_DEFAULT_LEVELS = {1: 8, 2: 4}
CODES, _NO_CODE = np.arange(-127, 128), -128

Values = Mapping[str, Array]
"""Parameters by name, with leading axes (groups, bands). A group is the series that share a fit."""


class Parameter(NamedTuple):
    """How a fitted parameter is labelled. The method itself always sees it in units of σ."""

    long_name: str
    in_data_units: bool = False
    extra_dims: Mapping[str, tuple[float, ...]] = {}


WEIGHT = Parameter("prior probability that a coefficient is signal")


class Code(NamedTuple):
    """A parameter that a fit keeps in one signed byte, as the nearest of 255 rising `values`."""

    values: Array
    formula: str  # for the value of a code

    def encoded(self, values: Array) -> Array:
        nearest = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, values) + CODES[0]
        return np.where(np.isnan(values), _NO_CODE, nearest).astype(np.int8)

    def decoded(self, codes: Array) -> Array:
        places = np.nan_to_num(codes, nan=_NO_CODE).astype(int) - _NO_CODE
        return np.asarray(np.append(np.nan, self.values)[places])


class Samples(NamedTuple):
    """Statistics of the samples themselves, one value for each group, in the data's units."""

    largest_deviation: Array  # from their mean
    small_step: Array  # the first percentile of the differences between neighbours


@dataclass(frozen=True)
class Evidence:
    """The input to a fit. A cell may be empty; its parameters are then never used."""

    sizes: Magnitudes  # |d| / σ
    sigma: Array
    transform: Transform
    may_refit_sigma: bool
    samples: Samples | None

    @cached_property
    def ordinary(self) -> Magnitudes:
        """`sizes` without glitches, since a single one would swamp any variance."""
        return self.sizes.only(self.sizes.values < GLITCH_SIZE)

    @property
    def length(self) -> int:
        """The number of samples in one series."""
        return math.prod(self.transform.shape)

    @property
    def redundancy(self) -> Array:
        return np.array([self.transform.redundancy(band.level) for band in self.transform.bands])

    @property
    def band_length(self) -> Array:
        """The papers' 2^j: how many coefficients each band has in one decimated series."""
        if self.transform.bank is None:
            return np.array([self.length])
        halvings = [sum(self.transform.depths(band.level)) for band in self.transform.bands]
        return np.maximum(self.length / 2.0 ** np.array(halvings), 1)


class Coefficients(NamedTuple):
    """Coefficients, with a row for each series."""

    values: Array
    layout: Layout
    groups: Array  # of each row
    energy: Array | None  # of each coefficient's neighbourhood, if the method has one


class Rule(Protocol):
    """A fitted method, ready to run. Where σ is zero it removes nothing."""

    def remove(self, details: Coefficients) -> None:
        """Replace each coefficient by the part of it that is taken for noise."""


@runtime_checkable
class BayesianRule(Rule, Protocol):
    def variance(self, details: Coefficients, gain: Array, out: Array) -> None:
        """Fill `out` with the posterior variances over σ², times each cell's `gain`."""

    def probability(self, details: Coefficients) -> Array:
        """The posterior probability that each coefficient is signal."""


class RuleNeeds(NamedTuple):
    long: bool  # whether there are enough coefficients to repay a table
    variance: bool


class Defaults(NamedTuple):
    """What a method uses for the options that a call leaves out."""

    wavelet: str = "sym4"
    boundary: str = "reflect"
    noise: str = "white"
    # Whether each dimension gets its own `default_levels`. If not, all get the least of them.
    levels_by_dimension: bool = False


class Method(ABC):
    """A way to fit and shrink coefficients. Subclasses are frozen dataclasses of their options."""

    name: ClassVar[str]
    bayesian: ClassVar[bool] = False
    needs_samples: ClassVar[bool] = False
    # Whether related series, and the patches of an image, may inform each other.
    shares: ClassVar[bool] = False
    # Whether it may be fitted on an evenly spread part of long data, and of the coarse levels.
    fits_on_sites: ClassVar[bool] = False
    defaults: ClassVar[Defaults] = Defaults()

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {}

    @abstractmethod
    def fit(self, evidence: Evidence) -> Values:
        """The `parameters`, and any of "threshold", "converged" and "sigma" (a factor on σ)."""

    @abstractmethod
    def prepare(self, values: Values, sigma: Array, needs: RuleNeeds) -> Rule: ...

    def default_levels(self, length: int, ndim: int, taps: int) -> int:
        """The levels for one of `ndim` axes, given its length and that of the wavelet's filters."""
        most = _MOST_DEFAULT_LEVELS.get(ndim, 3)
        return max(min(int(pywt.dwt_max_level(length, taps)), most), 1)

    def check(self, transform: Transform, blended: bool) -> None:
        """Raise if this method has no meaning for the transform."""
        for name, value in vars(self).items():
            if isinstance(value, PerLevel) and len(value) != transform.levels:
                raise ValueError(
                    f"{name}={value} has {len(value)} values, for {transform.levels} levels; "
                    "give one number, or one for each level from the finest"
                )

    def calibrated(self, sd: Array, noise: Array) -> Array:
        """The deviation to report, from the posterior's and the noise's at each sample."""
        return sd

    def neighbourhood(self, transform: Transform) -> Neighbourhood | None:
        return None

    def _set(self, **options: Any) -> None:
        """Store validated options, though the dataclass is frozen."""
        for name, value in options.items():
            object.__setattr__(self, name, value)


class TwoPassMethod(Method):
    """A method that must know σ to sort the coefficients, and so reads the data once more."""

    def fit(self, evidence: Evidence) -> Values:
        return {}

    @abstractmethod
    def empty_tally(self, groups: int, transform: Transform) -> Array:
        """Integer counts, which merge exactly."""

    @abstractmethod
    def tally(self, details: Coefficients, sigma: Array, counts: Array) -> None: ...

    @abstractmethod
    def refit(self, counts: Array, transform: Transform) -> Values:
        """The `parameters`; and to `weigh` wavelets, each band's mean squared error as "risk"."""

    def storage(self, real: np.dtype[Any], samples: int) -> dict[str, np.dtype[Any] | Code]:
        """The variables of a fit that need less than 64 bits, for groups of this type and size."""
        return {}


class WeighsWavelets(ABC):
    """A two-pass method that weighs a blend itself, which spares the pass that estimates risk."""

    @abstractmethod
    def weigh(self, errors: Array, transforms: Sequence[Transform]) -> Array:
        """The weights of a blend, from the expected RMS error by group and wavelet."""


class PerLevel(tuple[float, ...]):
    """An option that has a value for each level."""


def check_per_level(
    name: str, value: Any, low: float = 0, high: float = math.inf, *, closed: bool = False
) -> float | tuple[float, ...] | None:
    if value is None:
        return None
    if isinstance(value, Real | str) or not np.iterable(value):
        return check_number(name, value, low, high, closed=closed)
    return PerLevel(
        check_number(name, item, low, high, closed=closed) for item in np.asarray(value)
    )


def for_bands(value: float | Sequence[float], transform: Transform) -> Array:
    return np.broadcast_to(value, transform.levels).take(transform.band_levels)


def universal_threshold(count: Array | int) -> Array:
    return np.sqrt(2 * np.log(np.maximum(count, 1)))
