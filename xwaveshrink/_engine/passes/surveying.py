"""The noise model's own pass, on the samples as they are."""

from dataclasses import dataclass
from typing import Any

from ..job import Fit, Job
from ..regions import Region


@dataclass(frozen=True)
class SurveyPass:
    def prepare(self, job: Job, fit: Fit) -> None:
        return None

    def summarise(self, region: Region, prepared: None) -> Any:
        return region.job.noise.survey(region.view())

    def conclude(self, job: Job, summary: Any, fit: Fit) -> Fit:
        found, findings = job.noise.conclude(summary), job.noise.findings
        return fit | {name: value.astype(findings[name].kind) for name, value in found.items()}
