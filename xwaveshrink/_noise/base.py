"""What a noise model is, and what it is told about the data.

A model may do any of four things, and does nothing where it has no say. It may survey the samples
in a pass of its own. It may name a component to subtract from them. It may give each sample a
variance, relative to the typical one. And it may estimate σ for each band.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._jit import Array
from .._wavelets.boxes import Box
from .._wavelets.transform import Transform
from .sizes import Sizes

Findings = Mapping[str, Array]
"""What a model has learned, by name, with one number for each group."""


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


class VarianceLaw(NamedTuple):
    """A sample y has the relative variance `slope` · y + `intercept`, plus the model's profile.

    Each field has a value for each group.
    """

    varies: Array  # Where this is false, the relative variance is 1.
    slope: Array
    intercept: Array
    least: Array  # No coefficient has a smaller variance than this,
    grain: Array  # nor than this over the number of samples that its level averages.


class NoiseEvidence(NamedTuple):
    """What σ is estimated from."""

    sizes: Mapping[Transform, Sizes]  # of the job's transforms and the model's probes
    findings: Findings
    first: Array | None  # in a blend, σ of the first wavelet once that is known
    series: int  # how many groups the whole job has
    variances: list[Array]  # of the samples with and without the component, if the model needs them


class Deviations(NamedTuple):
    sigma: Array  # for each group and band
    status: Array  # for each group
    findings: Findings
    is_adjustable: bool = False  # whether a method may refit σ, as one number for all bands


@dataclass(frozen=True)
class NoiseModel:
    """Subclasses are frozen dataclasses, and override what they have a say in."""

    surveys = False
    subtracts = False  # whether it may give a `component`
    varies = False  # whether it may give a `law`
    needs_variances = False
    lowest = -np.inf  # No estimate may lie below this.

    @property
    def findings(self) -> dict[str, Finding]:
        return {}

    @property
    def reach(self) -> int:
        """How far past a core `survey`, `component` and `profile` may read."""
        return 0

    def survey(self, view: View) -> Any:
        """A summary that adds up over cores and over a group's series."""

    def conclude(self, summary: Any) -> Findings:
        return {}

    def component(self, view: View, findings: Findings) -> Array | None:
        """What to subtract from the core, if anything."""
        return None

    def law(self, findings: Findings) -> VarianceLaw | None:
        return None

    def profile(self, view: View, findings: Findings) -> Array | None:
        """The part of the core's relative variance that follows the position, if there is one."""
        return None

    def probes(self, transform: Transform) -> tuple[Transform, ...]:
        """Transforms whose coefficients `deviations` needs, whichever one is used to denoise."""
        return ()

    def deviations(self, sizes: Sizes, evidence: NoiseEvidence, so_far: Deviations) -> Deviations:
        """σ for the bands of one transform. It may build on what other models found."""
        return so_far

    def beyond(self, sigma: Array, transform: Transform) -> Array | float:
        """For each group, the variance of the approximation's noise over the last band's."""
        return 1.0


@dataclass(frozen=True)
class Combined(NoiseModel):
    """Several models as one. At most one of them has a component, and at most one a law."""

    parts: tuple[NoiseModel, ...]

    def __post_init__(self) -> None:
        for name in ("surveys", "subtracts", "varies", "needs_variances", "lowest"):
            object.__setattr__(self, name, max(getattr(part, name) for part in self.parts))

    @property
    def findings(self) -> dict[str, Finding]:
        return {name: each for part in self.parts for name, each in part.findings.items()}

    @property
    def reach(self) -> int:
        # The profile is measured on samples from which the component has been taken.
        return sum(part.reach for part in self.parts)

    def survey(self, view: View) -> Any:
        return _Summaries(part.survey(view) for part in self.parts if part.surveys)

    def conclude(self, summary: Any) -> Findings:
        pairs = zip((part for part in self.parts if part.surveys), summary, strict=True)
        return {name: value for part, own in pairs for name, value in part.conclude(own).items()}

    def component(self, view: View, findings: Findings) -> Array | None:
        return _any(part.component(view, findings) for part in self.parts)

    def law(self, findings: Findings) -> VarianceLaw | None:
        return _any(part.law(findings) for part in self.parts)

    def profile(self, view: View, findings: Findings) -> Array | None:
        return _any(part.profile(view, findings) for part in self.parts)

    def probes(self, transform: Transform) -> tuple[Transform, ...]:
        return tuple(probe for part in self.parts for probe in part.probes(transform))

    def deviations(self, sizes: Sizes, evidence: NoiseEvidence, so_far: Deviations) -> Deviations:
        for part in self.parts:
            so_far = part.deviations(sizes, evidence, so_far)
        return so_far

    def beyond(self, sigma: Array, transform: Transform) -> Array | float:
        return math.prod(part.beyond(sigma, transform) for part in self.parts)


class _Summaries(tuple[Any, ...]):
    def __add__(self, other: Any) -> "_Summaries":
        return _Summaries(a + b for a, b in zip(self, other, strict=True))


def _any(answers: Any) -> Any:
    return next((answer for answer in answers if answer is not None), None)


def sample_deviation(sigma: Array, transform: Transform) -> Array:
    """The noise's deviation in the samples, from σ by group and band."""
    shares = np.array([0.5 ** sum(transform.depths(band.level)) for band in transform.bands])
    if transform.bank is None:
        return sigma[:, 0]
    # The approximation is taken to be as noisy as the last band.
    shares[-1] *= 2
    return np.hypot.reduce(np.nan_to_num(sigma) * np.sqrt(shares), axis=1)
