"""Finished fits, ready to say what is noise. Each estimator may build on the one before it."""

from ..job import Fit, Job
from .base import Estimator
from .wavelets import Wavelets


def estimator_of(job: Job, fit: Fit, variance: bool) -> Estimator:
    """With `variance`, it also gives the posterior variance."""
    return Wavelets(job, fit, variance)
