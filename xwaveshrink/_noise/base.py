"""The slots of a noise model, and what the parts that fill them are told about the data.

The *colour* gives σ for each band. The *strength* gives each sample a variance, relative to the
typical one. An *interference*, such as hum, is a component to subtract from the samples. A *repair*
mends samples before any other part sees them.
"""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._jit import Array
from .._wavelets.boxes import Box
from .._wavelets.transform import Transform

if TYPE_CHECKING:
    from .sizes import Sizes

Findings = Mapping[str, Array]
"""What a model has learned, by name, with one number for each group."""


class Status(enum.IntFlag):
    """The flags with which a fit says what it found amiss."""

    ALL_MISSING = enum.auto()
    TOO_FEW_SAMPLES = enum.auto()
    NOISE_FREE = enum.auto()
    MOSTLY_FLAT = enum.auto()
    COLOURED_NOISE = enum.auto()
    NOT_CONVERGED = enum.auto()
    SIGNAL_MAY_BE_NOISE = enum.auto()


class Finding(NamedTuple):
    """How one of the findings is labelled in a fit."""

    long_name: str
    data_units: int = 0  # It is in this power of the data's units.
    units: str | None = None
    kinds: tuple[str, ...] = ()  # If there are any, the number is a position among these.

    @property
    def kind(self) -> type:
        return np.int8 if self.kinds else float


class View(NamedTuple):
    """Some series around a core. Each run of `len(members)` rows is one group's."""

    read: Callable[[Box], Array]  # gives a box of each row; past an end the data are mirrored
    core: Box
    groups: int
    members: Array  # the place of each of a group's rows among all its series
    sparseness: int = 1  # Gaps make a survey look at this many times the usual number of places.


class VarianceLaw(NamedTuple):
    """A sample y has the relative variance (`scale` · y)² + `slope` · y + `intercept`.

    The model's profile is added to that. Each field has a value for each group.
    """

    varies: Array  # Where this is false, the relative variance is 1.
    slope: Array
    intercept: Array
    least: Array  # No coefficient has a smaller variance than this,
    grain: Array  # nor than this over the number of samples that its level averages.
    scale: Array
    scale_of_means: Array  # It takes the place of `scale` where y is free of noise.


class NoiseEvidence(NamedTuple):
    """What σ is estimated from."""

    wavelets: Sequence["Sizes"]  # of the transforms that denoise, of which a blend has several
    probes: Sequence["Sizes"]  # of those that the colour asked for
    findings: Findings
    series: int  # how many groups the whole job has
    variances: Sequence[Array]  # of the samples with and without interference, if they are needed


class Deviations(NamedTuple):
    sigma: Array  # by group, wavelet and band
    status: Array  # for each group
    findings: Findings
    is_adjustable: bool = False  # whether a method may refit σ, as one number for all bands

    def flagged(self, flag: Status, where: Array) -> "Deviations":
        return self._replace(status=self.status | np.where(where, flag.value, 0))


@dataclass(frozen=True)
class Part:
    """What all parts have. They are frozen dataclasses, since a job is known by its repr."""

    @property
    def findings(self) -> dict[str, Finding]:
        return {}

    @property
    def reach(self) -> int:
        """How far past a core it may read."""
        return 0


class Surveyor(Part, ABC):
    """A part that learns from the samples themselves, in a pass before any transform."""

    @abstractmethod
    def survey(self, view: View) -> Any:
        """A summary that adds up over cores and over a group's series."""

    @abstractmethod
    def conclude(self, summary: Any) -> Findings: ...


class Colour(Part):
    """As it stands, it leaves σ as the caller gave it."""

    def probes(self, transform: Transform) -> tuple[Transform, ...]:
        """Further transforms whose sizes it needs. The first one's tiles are measured too."""
        return ()

    def deviations(self, evidence: NoiseEvidence, start: Deviations) -> Deviations:
        """`start` has the σ that was given, or else each level's median size."""
        return start

    def beyond(self, sigma: Array, transform: Transform) -> Array | float:
        """For each group, the variance of the approximation's noise over the last band's."""
        return 1.0


class Strength(Part):
    """As it stands, it serves where the variances come from elsewhere, as a team's sums' do."""

    @property
    def lowest(self) -> float:
        """No estimate may lie below this."""
        return -np.inf

    def law(self, findings: Findings) -> VarianceLaw | None:
        return None

    def profile(self, view: View, findings: Findings) -> Array | None:
        """The part of the core's relative variance that the law leaves out, if there is one."""
        return None

    def restated(self, evidence: NoiseEvidence, deviations: Deviations) -> Deviations:
        """The colour's σ, which is that of a typical sample, unless the survey knows better."""
        return deviations


class Interference(Part):
    """As it stands, it subtracts nothing."""

    def component(self, view: View, findings: Findings) -> Array | None:
        """What to subtract from the core, if anything."""
        return None


class Repair(Part, ABC):
    @abstractmethod
    def mended(self, view: View) -> Array:
        """The samples on a core that lies within the data. It knows nothing of any fit."""


def sample_deviation(sigma: Array, transform: Transform) -> Array:
    """The noise's deviation in the samples, from σ by group and band."""
    shares = np.array([0.5 ** sum(transform.depths(band.level)) for band in transform.bands])
    if transform.bank is None:
        return sigma[:, 0]
    # The approximation is taken to be as noisy as the last band.
    shares[-1] *= 2
    return np.hypot.reduce(np.nan_to_num(sigma) * np.sqrt(shares), axis=1)
