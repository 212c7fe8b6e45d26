"""With σ known, a method counts the coefficients in its own way, and is fitted on that."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._jit import Array
from ..._methods.base import Code, TwoPassMethod, WeighsWavelets
from ..._noise.base import Findings, sample_deviation
from ..._summaries.summary import Summaries
from ..fit import Fit
from ..job import Job
from ..regions import Region
from .levels import blank_unfitted, stacked


class _Prepared(NamedTuple):
    sigma: Array  # by wavelet, group and band
    findings: Findings


@dataclass(frozen=True)
class TallyPass:
    method: TwoPassMethod
    weigher: WeighsWavelets | None

    def prepare(self, job: Job, fit: Fit) -> _Prepared:
        return _Prepared(np.ascontiguousarray(fit.usable_sigma.swapaxes(0, 1)), job.findings(fit))

    def summarise(self, region: Region, prepared: _Prepared) -> Summaries:
        job, tallies = region.job, Summaries()
        for block in region.blocks(prepared.findings, job.fitted_share):
            tallies = tallies or self._empty(job, region.groups)
            for transform, sigma, tally in zip(job.fitted, prepared.sigma, tallies, strict=True):
                self.method.tally(block.owned(transform, sigma).details, sigma, tally)
        return tallies

    def conclude(self, job: Job, summary: Summaries, fit: Fit) -> Fit:
        summary = summary or self._empty(job, len(fit["sigma"]))
        found = stacked(list(map(self.method.refit, summary, job.fitted)))
        if self.weigher is not None:
            error = fit.usable_sigma / fit.unit[:, None, None] * np.sqrt(found.pop("risk"))
            errors = sample_deviation(error.reshape(-1, error.shape[-1]), job.transform)
            found["blend"] = self.weigher.weigh(errors.reshape(len(error), -1), job.transforms)
            # The first stays, as it stands for the blend where one set of coefficients is wanted.
            is_unused = (found["blend"] == 0) & (np.arange(len(job.transforms)) > 0)
            for name in self.method.parameters:
                found[name][is_unused] = np.nan
        return self._as_stored(job, blank_unfitted(job, fit | found))

    def _as_stored(self, job: Job, fit: Fit) -> Fit:
        """Rounded, so that a fit gives the same result before it is stored and after."""
        forms, rounded = self.method.storage(job.dtype, job.group_samples), {}
        for name in filter(fit.__contains__, forms):
            form, values = forms[name], fit[name]
            kept = (
                form.decoded(form.encoded(values))
                if isinstance(form, Code)
                else values.astype(form)
            )
            rounded[name] = kept.astype(values.dtype)
        return fit | rounded

    def _empty(self, job: Job, groups: int) -> Summaries:
        return Summaries(self.method.empty_tally(groups, transform) for transform in job.fitted)
