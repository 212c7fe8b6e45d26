"""What a pass is: it reduces regions to summaries that add up, and then concludes."""

from typing import Any, Protocol

from ..job import Fit, Job
from ..regions import Region

Variables = dict[str, tuple[tuple[int, ...], type]]
"""The shape for one group, and the type, of some variables of a fit."""


class Pass(Protocol):
    def prepare(self, job: Job, fit: Fit) -> Any:
        """What `summarise` needs of the fit so far. It is made once for all regions."""

    def summarise(self, region: Region, prepared: Any) -> Any: ...

    def conclude(self, job: Job, summary: Any, fit: Fit) -> Fit: ...
