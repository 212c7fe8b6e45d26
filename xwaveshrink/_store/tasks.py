"""Running the store's tasks with a progress bar, on a local scheduler or a cluster."""

import gc
import os
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import dask
import dask.array
import numpy as np
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from .._engine.runners.memory import WATCHERS
from .._engine.runners.rereading import collected
from .._threads import someone_is_watching


def each(
    function: Callable[..., Any], calls: Iterable[Sequence[Any]], needs: Sequence[Any] = ()
) -> Delayed:
    """A task for each call's arguments, and the list of their results.

    An argument may be a `TaskRef` into one of the collections in `needs`. Calls that share what
    they need should then be neighbours.
    """
    # A name that no other run has, or a cluster would answer with what it remembers.
    name = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
    graph: dict[Any, Task] = {
        (name, at): Task((name, at), function, *arguments) for at, arguments in enumerate(calls)
    }
    if needs:
        layers = HighLevelGraph.from_collections(name, graph, needs)
        return collected(dask.array.Array(layers, name, [(1,) * len(graph)], meta=np.empty(0)))
    final = f"gather-{name}"
    graph[final] = Task(final, _listed, *map(TaskRef, graph))
    return Delayed(final, graph)


def compute(title: str, work: Any, progress: bool | None, samples: int = 0) -> Any:
    """Compute the dask collections in `work`. By default a bar shows in a terminal or notebook.

    It counts tasks, or if it can the `samples` that the work's passes summarise.
    """
    # With this option on, dask fails on graphs that hold arrays' tasks.
    with dask.config.set({"optimization.fuse.delayed": False}):
        shows_bar = someone_is_watching() if progress is None else progress
        if (client := _current_client()) is not None:
            return _on_cluster(title, work, client) if shows_bar else dask.compute(work)[0]
        bar: Any = nullcontext()
        if shows_bar:
            bar = (
                _samples_bar(title, samples) if samples and not tasks_get_copies() else _bar(title)
            )
        with _collector_paused_until_start(), bar:
            return dask.compute(work)[0]


def tasks_get_copies() -> bool:
    """Whether the scheduler pickles tasks, as it must to run them in other processes."""
    if _current_client() is not None:
        return True
    probe = _Probe()
    return bool(compute("", each(_address, [[probe]]), False) != [_address(probe)])


def _bar(title: str) -> Any:
    from tqdm.auto import tqdm
    from tqdm.dask import TqdmCallback

    return TqdmCallback(desc=title, unit="task", tqdm_class=tqdm)


@contextmanager
def _samples_bar(title: str, samples: int) -> Iterator[None]:
    """A fit's tasks differ too much to be counted: most are tiny, and one may do all its passes."""
    from tqdm.auto import tqdm

    with tqdm(desc=title, total=samples, unit="sample", unit_scale=True, smoothing=0) as bar:

        def advance(done: int) -> None:
            with bar.get_lock():
                bar.update(min(done, samples - bar.n))

        WATCHERS.append(advance)
        try:
            yield
        finally:
            WATCHERS.remove(advance)


@contextmanager
def _collector_paused_until_start() -> Iterator[None]:
    """It would spend a third of a large graph's start on searching tasks that are all alive."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        with Callback(start_state=lambda *_: gc.enable()):
            yield
    finally:
        gc.enable()


def _on_cluster(title: str, work: Any, client: Any) -> Any:
    import distributed

    print(title, file=sys.stderr)
    (running,) = dask.persist(work)
    futures = distributed.futures_of(running)
    try:
        if futures:
            distributed.progress(futures, multi=False)
            print()
        return dask.compute(running, scheduler=client)[0]
    except BaseException:
        # The traceback keeps the futures alive, and with them the work.
        client.cancel(futures)
        raise


def _current_client() -> Any:
    return getattr(get_scheduler(), "__self__", None)


class _Probe:
    """An object whose address tells it from a copy."""


def _address(probe: _Probe) -> tuple[int, int]:
    return os.getpid(), id(probe)


def _listed(*results: Any) -> list[Any]:
    return list(results)
