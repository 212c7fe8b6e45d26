"""Running the store's tasks with a progress bar, on a local scheduler or a cluster."""

import os
import sys
import uuid
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import dask
from dask.base import get_scheduler
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from .._threads import someone_is_watching


def each(
    function: Callable[..., Any], calls: Iterable[Sequence[Any]], needs: Sequence[Any] = ()
) -> Delayed:
    """A task for each call's arguments, and the list of their results.

    An argument may be a `TaskRef` into one of the collections in `needs`.
    """
    # A name that no other run has, or a cluster would answer with what it remembers.
    name = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
    graph: dict[Any, Task] = {
        (name, at): Task((name, at), function, *arguments) for at, arguments in enumerate(calls)
    }
    final = f"gather-{name}"
    graph[final] = Task(final, _listed, *map(TaskRef, graph))
    return Delayed(final, HighLevelGraph.from_collections(final, graph, needs))


def compute(title: str, work: Any, progress: bool | None) -> Any:
    """Compute the dask collections in `work`. By default a bar shows in a terminal or notebook."""
    # With this option on, dask fails on graphs that hold arrays' tasks.
    with dask.config.set({"optimization.fuse.delayed": False}):
        if not (someone_is_watching() if progress is None else progress):
            return dask.compute(work)[0]
        if (client := _current_client()) is not None:
            return _compute_on_cluster(title, work, client)
        from tqdm.auto import tqdm
        from tqdm.dask import TqdmCallback

        with TqdmCallback(desc=title, unit="task", tqdm_class=tqdm):
            return dask.compute(work)[0]


def tasks_get_copies() -> bool:
    """Whether the scheduler pickles tasks, as it must to run them in other processes."""
    if _current_client() is not None:
        return True
    probe = _Probe()
    return bool(compute("", each(_address, [[probe]]), False) != [_address(probe)])


def _compute_on_cluster(title: str, work: Any, client: Any) -> Any:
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
