"""Run the chains of in-memory series on a pool of threads, with progress and Ctrl-C."""

import threading
from collections import deque
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from .._jit import Array
from .._threads import default_workers, in_a_task, someone_is_watching
from .chain import run_chain
from .moves import SWEEP
from .series import Series, standardise
from .summary import CURVES, DIAGNOSTICS, Job, summarise

_QUIET_SECONDS = 2.0


def sample_in_memory(job: Job, values: Array, sigma: Array) -> tuple[Array, Array]:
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
