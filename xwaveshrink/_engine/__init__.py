"""Summarise, fit and apply, in memory or as a dask graph. It runs any plan alike."""

from collections.abc import Mapping
from typing import Any

import dask
import dask.array
import numpy as np

from .._threads import default_workers
from .job import Job
from .passes.shrinking import Shrink
from .plan import Plan
from .runners import graph, memory
from .runners.limits import check_memory, workers_that_fit

__all__ = ["Job", "Plan", "Shrink", "check_memory", "run"]


def run(
    plan: Plan, data: Any, given: Mapping[Any, Any], shrink: Shrink | None
) -> Mapping[Any, Any]:
    """The outputs of `shrink`, or without one the fit; lazy if `data` is.

    `given` is empty, or holds a known "sigma", or is a whole fit.
    """
    lazy = isinstance(data, dask.array.Array)
    if lazy and data.size:
        check_memory(plan, data, shrink)
        return graph.run(plan, data, given, shrink)
    if lazy:
        results = memory.run(plan, np.empty(data.shape), {}, shrink, 1)
        return {
            name: dask.array.from_array(value, data.chunks if value.shape == data.shape else -1)
            for name, value in results.items()
        }
    workers = workers_that_fit(plan, data, shrink, default_workers())
    return memory.run(plan, data, dask.compute(dict(given))[0], shrink, workers)
