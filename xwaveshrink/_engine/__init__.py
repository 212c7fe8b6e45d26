"""Summarise, fit and apply, in memory or as a dask graph. It never asks which method it runs."""

from collections.abc import Mapping
from typing import Any

import dask
import dask.array
import numpy as np

from .._threads import default_workers
from .job import Job
from .passes.shrinking import Shrink
from .runners import graph, memory
from .runners.limits import check_memory, workers_that_fit

__all__ = ["Job", "Shrink", "check_memory", "run"]


def run(job: Job, data: Any, given: Mapping[str, Any], shrink: Shrink | None) -> Mapping[str, Any]:
    """The outputs of `shrink`, or without one the fit; lazy if `data` is.

    `given` is empty, or holds a known "sigma", or is a whole fit.
    """
    lazy = isinstance(data, dask.array.Array)
    if lazy and data.size:
        check_memory(job, data, shrink)
        return graph.run(job, data, given, shrink)
    if lazy:
        results = memory.run(job, np.empty(data.shape), {}, shrink, 1)
        return {
            name: dask.array.from_array(value, data.chunks if value.shape == data.shape else -1)
            for name, value in results.items()
        }
    workers = workers_that_fit(job, data, shrink, default_workers())
    return memory.run(job, data, dask.compute(dict(given))[0], shrink, workers)
