"""The passes that make a fit. Each reduces regions to summaries that add up, then concludes."""

from collections.abc import Container
from typing import Any, Protocol

import numpy as np

from ..._methods.base import TwoPassMethod
from ..blocks import Region
from ..job import Fit, Job
from .blending import BlendPass
from .levels import LevelPass
from .surveying import SurveyPass
from .tallying import TallyPass


class Pass(Protocol):
    def prepare(self, job: Job, fit: Fit) -> Any:
        """What `summarise` needs of the fit so far. It is made once for all regions."""

    def summarise(self, region: Region, prepared: Any) -> Any: ...

    def conclude(self, job: Job, summary: Any, fit: Fit) -> Fit: ...


def passes(job: Job, given: Container[str]) -> list[Pass]:
    """The passes still to run, if the variables named in `given` are known."""
    if "status" in given:
        return []
    found: list[Pass] = [SurveyPass(), LevelPass()] if job.noise.surveys else [LevelPass()]
    if isinstance(job.method, TwoPassMethod):
        found.append(TallyPass(job.method))
    if len(job.transforms) > 1 and not job.method.weighs_wavelets:
        found.append(BlendPass())
    return found


def variables(job: Job) -> dict[str, tuple[tuple[int, ...], type]]:
    """The shape for one group, and the type, of each variable of a finished fit."""
    cell = (len(job.transforms), len(job.transform.bands))
    found: dict[str, tuple[tuple[int, ...], type]] = {
        "sigma": (cell, float),
        "mad": (cell, float),
        "n_coefficients": (cell, np.int64),
        "threshold": (cell, float),
    }
    for name, parameter in job.method.parameters.items():
        found[name] = (*cell, *map(len, parameter.extra_dims.values())), float
    found |= {name: ((), finding.kind) for name, finding in job.noise.findings.items()}
    return found | {"blend": (cell[:1], float), "status": ((), np.uint8)}
