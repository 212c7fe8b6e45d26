"""Computing with a progress bar, on a local scheduler or a cluster."""

import sys
from typing import Any

import dask
from dask.base import get_scheduler

from .._threads import someone_is_watching


def compute(title: str, work: Any, progress: bool | None) -> Any:
    """Compute the dask collections in `work`. By default a bar shows in a terminal or notebook."""
    if not (someone_is_watching() if progress is None else progress):
        return dask.compute(work)[0]
    if (client := current_client()) is None:
        from tqdm.auto import tqdm
        from tqdm.dask import TqdmCallback

        with TqdmCallback(desc=title, unit="task", tqdm_class=tqdm):
            return dask.compute(work)[0]
    import distributed

    print(title, file=sys.stderr)
    (running,) = dask.persist(work)
    if futures := distributed.futures_of(running):
        distributed.progress(futures, multi=False)
        print()
    return dask.compute(running, scheduler=client)[0]


def current_client() -> Any:
    return getattr(get_scheduler(), "__self__", None)


def runs_in_other_processes() -> bool:
    return current_client() is not None or "multiprocessing" in getattr(
        get_scheduler(), "__module__", ""
    )
