"""Running the chains: on threads, with progress and Ctrl-C, or with a dask task for each."""

import threading
from collections import deque
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.delayed import delayed

from .._jit import Array
from .._threads import default_workers, in_a_task, someone_is_watching
from .moves import SWEEP
from .series import Series, run_chain, standardise
from .summary import CURVES, DIAGNOSTICS, Sampling, summarise

_QUIET_SECONDS = 2.0


def sample_in_memory(job: Sampling, values: Array, sigma: Array) -> tuple[Array, Array]:
    """Sample every series of `values`, which is shaped (..., sample).

    The curves come back shaped (..., curve, target), and the diagnostics (..., diagnostic).
    """
    batch, method = values.shape[:-1], job.method
    curves = np.empty((*batch, len(CURVES), job.targets.size), values.dtype)
    diagnostics = np.empty((*batch, len(DIAGNOSTICS)))
    workers = default_workers()
    progress = _Progress(sigma.size * method.chains * (method.steps // SWEEP * SWEEP))
    pool = _Inline() if in_a_task() else ThreadPoolExecutor(workers, "xwaveshrink-chain")

    def finish(index: tuple[int, ...], series: Series, chains: list[Future[Any]]) -> None:
        # The pool starts tasks in order, so these chains have begun and waiting cannot deadlock.
        curves[index], diagnostics[index] = summarise(job, series, [c.result() for c in chains])

    # Only a few series are under way at once, which bounds the draws in memory.
    pending: deque[Future[None]] = deque()
    try:
        for index in np.ndindex(batch):
            series = standardise(job.positions, values[index], float(sigma[index]))
            chains = [
                pool.submit(run_chain, series, job.table, method, chain, progress.report)
                for chain in range(method.chains)
            ]
            pending.append(pool.submit(finish, index, series, chains))
            if len(pending) > workers:
                progress.wait_for(pending.popleft())
        while pending:
            progress.wait_for(pending.popleft())
    finally:
        progress.stopped = True
        pool.shutdown(cancel_futures=True)
        progress.bar.close()
    return curves, diagnostics


class _Inline(Executor):
    """Runs each call at once, on the caller's thread."""

    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> Future[Any]:
        done: Future[Any] = Future()
        done.set_result(function(*arguments, **keywords))
        return done


class _Progress:
    """Chains report their steps here, and learn when to stop. The caller's thread draws the bar."""

    def __init__(self, total: int) -> None:
        from tqdm.auto import tqdm

        self.stopped = False
        self._steps = 0
        self._lock = threading.Lock()
        self.bar = tqdm(
            total=total,
            desc="sampling",
            unit="step",
            unit_scale=True,
            delay=_QUIET_SECONDS,
            leave=False,
            disable=not someone_is_watching(),
        )

    def report(self, steps: int) -> None:
        if self.stopped:
            raise CancelledError
        with self._lock:
            self._steps += steps

    def wait_for(self, future: Future[None]) -> None:
        # Waking often also lets Ctrl-C through on Windows.
        while wait([future], timeout=0.1).not_done:
            self.bar.update(self._steps - self.bar.n)
        future.result()


def sample_lazily(job: Sampling, values: Any, sigma: Any) -> tuple[Any, Any]:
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


def _sample_chain(job: Sampling, values: Array, sigma: Array, chain: Array) -> Array:
    series = standardise(job.positions, values.ravel(), float(sigma.item()))
    draws = run_chain(series, job.table, job.method, chain.item())
    return np.full((1,) * values.ndim, draws, object)


def _summarise_series(job: Sampling, values: Array, sigma: Array, chains: Array) -> Array:
    series = standardise(job.positions, values.ravel(), float(sigma.item()))
    curves, diagnostics = summarise(job, series, list(chains.flat))
    return np.append(curves, diagnostics).reshape(*values.shape[:-1], -1)
