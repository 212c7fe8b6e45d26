"""Views of one variable's fit and coefficients, for pictures."""

from typing import Any

import dask
import numpy as np
import xarray as xr

from .._engine.estimators import Shrinker
from .._engine.runners import memory
from .._engine.trees.nodes import centres, nodes_of
from .._jit import Array
from .._methods.base import Coefficients
from .._wavelets.boxes import Layout, whole
from . import advice
from .problem import Problem
from .trees import tree_of
from .values import split_units


def visible_levels(problem: Problem) -> list[xr.Dataset]:
    """Each level as plain numbers, without the coefficients that lie past an end or on a gap."""
    problem = problem.unblended()
    transform, dims = problem.job.transform, problem.settings.dims
    tree = tree_of(problem, _computed_fit(problem), keep_attrs=False)
    found = []
    for node in nodes_of(transform)[:-1]:
        level = (
            tree[node.name].to_dataset().map(lambda part: part.copy(data=split_units(part.data)[0]))
        )
        present = problem.values.present
        for axis, dim in enumerate(dims):
            first, stride = centres(transform, node, axis)
            nearest = int(np.floor(first + 0.5))
            start = max(-(nearest // stride), 0)
            samples = range(nearest + start * stride, transform.shape[axis], stride)[
                : level.sizes[dim] - start
            ]
            level = level.isel({dim: slice(start, start + len(samples))})
            present = present.isel({dim: slice(samples.start, samples.stop, stride)})
        found.append(
            level.assign({name: level[name].where(present) for name in ("coefficients", "shrunk")})
        )
    return found


def shrinkage_curves(problem: Problem) -> tuple[Array, Array]:
    """In units of σ: coefficients, and for each level their estimate, averaged over its bands."""
    problem = problem.unblended()
    job = problem.job
    (shrinker,) = Shrinker.all_of(job, memory.by_group(_computed_fit(problem), whole(job.free)))
    x, bands = np.linspace(-8, 8, 801), range(len(job.transform.bands))
    layout = Layout([whole(x.shape)] * len(bands))
    values, energy = np.zeros((2, 1, layout.size), job.dtype)
    unit = np.where(shrinker.sigma[0] > 0, shrinker.sigma[0], 1)
    for band in bands:
        layout.flat(values, band)[0], layout.flat(energy, band)[0] = x * unit[band], x * x
    shrinker.rule.remove(Coefficients(values, layout, np.zeros(1, np.int64), energy))
    curves = np.array([x - layout.flat(values, band)[0] / unit[band] for band in bands])
    levels = range(1, job.transform.levels + 1)
    return x, np.array([curves[job.transform.bands_of(level)].mean(axis=0) for level in levels])


def _computed_fit(problem: Problem) -> dict[Any, Array]:
    (fit,) = dask.compute(dict(problem.engine_fit()))
    advice.warn_of_status(problem, [None if problem.is_fitted else fit["status"]])
    return dict(fit)
