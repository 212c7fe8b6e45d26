"""Finished fits, ready to say what is noise. Each estimator may build on the one before it."""

from ..job import Fit, Job
from .base import Estimator
from .patched import of_each_series
from .shared import Shared


def estimator_of(job: Job, fit: Fit, variance: bool) -> Estimator:
    """With `variance`, it also gives the posterior variance."""
    return Shared(job, fit, variance) if job.teams else of_each_series(job, fit, variance)
