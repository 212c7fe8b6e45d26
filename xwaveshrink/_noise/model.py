"""A noise model: one part in each slot, and the order in which they have their say."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._jit import Array
from .._summaries.summary import Summaries
from .base import (
    Colour,
    Deviations,
    Finding,
    Findings,
    Interference,
    NoiseEvidence,
    Part,
    Repair,
    Strength,
    Surveyor,
    View,
    sample_deviation,
)

_SHARE = Finding("share of the variance that was taken for noise", units="1")


@dataclass(frozen=True)
class NoiseModel:
    colour: Colour = field(default_factory=Colour)
    strength: Strength | None = None  # None if it is constant
    hum: Interference | None = None
    repair: Repair | None = None
    reports_share: bool = False  # It then needs the variances of the samples.

    @property
    def findings(self) -> dict[str, Finding]:
        declared = {name: label for part in self._parts for name, label in part.findings.items()}
        return declared | ({"noise_share": _SHARE} if self.reports_share else {})

    @property
    def reach(self) -> int:
        return sum(part.reach for part in self._parts)

    @property
    def surveyors(self) -> list[Surveyor]:
        return [part for part in self._parts if isinstance(part, Surveyor)]

    @property
    def follows_hum(self) -> bool:
        return isinstance(self.hum, Surveyor)

    @property
    def subtracts(self) -> bool:
        return self.follows_hum or self.repair is not None

    @property
    def varies(self) -> bool:
        return self.strength is not None

    @property
    def lowest(self) -> float:
        return self.strength.lowest if self.strength else -np.inf

    def survey(self, raw: View, mended: View) -> Summaries:
        return Summaries(p.survey(raw if isinstance(p, Repair) else mended) for p in self.surveyors)

    def conclude(self, summaries: Summaries) -> Findings:
        findings: dict[str, Any] = {}
        for part, summary in zip(self.surveyors, summaries, strict=True):
            findings |= part.conclude(summary)
        return findings

    def cleaned(self, view: View, findings: Findings) -> Array | None:
        """The core's samples less the interference, or None if there is none."""
        if not self.hum or (component := self.hum.component(view, findings)) is None:
            return None
        samples = view.read(view.core)
        return np.subtract(samples, component.reshape(samples.shape), out=samples)

    def profile(self, view: View, findings: Findings) -> Array | None:
        return self.strength.profile(view, findings) if self.strength else None

    def deviations(self, evidence: NoiseEvidence, start: Deviations) -> Deviations:
        deviations = self.colour.deviations(evidence, start)
        if self.strength:
            deviations = self.strength.restated(evidence, deviations)
        if not self.reports_share:
            return deviations
        noise = sample_deviation(deviations.sigma[:, 0], evidence.wavelets[0].transform)
        raw, cleaned = evidence.variances
        with np.errstate(all="ignore"):
            share = np.where(noise > 0, np.clip((noise**2 + raw - cleaned) / raw, 0, 1), 0)
        # Rounding hides the last bits of the variances, which depend on the order of their sums.
        share = share.astype(np.float32).astype(float)
        return deviations._replace(findings={**deviations.findings, "noise_share": share})

    @property
    def _parts(self) -> list[Part]:
        return [part for part in (self.colour, self.repair, self.hum, self.strength) if part]
