"""The dask graph: one task for each chain of each series, and one to summarise the series."""

from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.delayed import delayed

from .._jit import Array
from .chain import run_chain
from .series import standardise
from .summary import CURVES, DIAGNOSTICS, Job, summarise


def sample_lazily(job: Job, values: Any, sigma: Any) -> tuple[Any, Any]:
    """The lazy form of `sample_in_memory`. The results keep the chunks of the batch axes."""
    # Each series gets its own tasks, which balances the load. A task takes seconds, so the cost of
    # scheduling it does not matter.
    singles = (1,) * (values.ndim - 1)
    values = dask.array.asarray(values)
    batch_chunks = values.chunks[:-1]
    values = values.rechunk((*singles, -1))
    sigma = dask.array.asarray(sigma).rechunk(singles)
    batch = tuple(f"batch{axis}" for axis in range(len(singles)))
    shared = delayed(job, name=f"continuous-job-{tokenize(job)}", traverse=False)
    common = (shared, None, values, (*batch, "sample"), sigma, batch)
    chains = dask.array.blockwise(
        _sample_chain,
        (*batch, "chain"),
        *common,
        dask.array.arange(job.method.chains, chunks=1),
        ("chain",),
        concatenate=True,
        meta=np.empty((0,) * values.ndim, object),
    )
    split = len(CURVES) * job.targets.size
    packed = dask.array.blockwise(
        _summarise_series,
        (*batch, "result"),
        *common,
        chains,
        (*batch, "chain"),
        new_axes={"result": split + len(DIAGNOSTICS)},
        concatenate=True,
        meta=np.empty((0,) * values.ndim),
    ).rechunk((*batch_chunks, -1))
    size = job.targets.size
    rows = [packed[..., row * size : (row + 1) * size] for row in range(len(CURVES))]
    return dask.array.stack(rows, axis=-2).astype(values.dtype), packed[..., split:]


def _sample_chain(job: Job, values: Array, sigma: Array, chain: Array) -> Array:
    series = standardise(job.positions, values.ravel(), float(sigma.item()))
    draws = run_chain(series, job.table, job.method, chain.item())
    return np.full((1,) * values.ndim, draws, object)


def _summarise_series(job: Job, values: Array, sigma: Array, chains: Array) -> Array:
    series = standardise(job.positions, values.ravel(), float(sigma.item()))
    curves, diagnostics = summarise(job, series, list(chains.flat))
    return np.append(curves, diagnostics).reshape(*values.shape[:-1], -1)
