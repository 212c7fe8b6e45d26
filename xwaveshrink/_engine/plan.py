"""All that the engine runs. Whoever makes a plan knows the method and the noise model."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from .estimators import Estimator
from .fit import Fit, Variables
from .job import Job
from .regions import Region

MakeEstimator = Callable[[Job, Fit, bool], Estimator]
"""The flag asks for the posterior variance too."""


class Pass(Protocol):
    """It reduces regions to summaries that add up, and then concludes."""

    def prepare(self, job: Job, fit: Fit) -> Any:
        """What `summarise` needs of the fit so far. It is made once for all regions."""

    def summarise(self, region: Region, prepared: Any) -> Any: ...

    def conclude(self, job: Job, summary: Any, fit: Fit) -> Fit: ...


class Plan(NamedTuple):
    job: Job
    passes: tuple[Pass, ...]  # none if the whole fit is given
    estimator: MakeEstimator
    variables: Variables  # of the finished fit
    tables_after: int | None = None  # From this many passes on, each group has large tables.
