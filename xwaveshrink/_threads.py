"""How many threads to use, and whether to show their progress."""

import sys
import traceback

import dask.config
from dask.system import CPU_COUNT
from dask.task_spec import Task


def default_workers() -> int:
    """As many as dask would use. Inside a task that is one, as dask keeps the other cores busy."""
    is_serial = dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")
    if is_serial or in_a_task():
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def someone_is_watching() -> bool:
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def in_a_task() -> bool:
    # The local schedulers leave no mark on their threads, but every scheduler calls a Task.
    callers = traceback.walk_stack(sys._getframe())
    return any(frame.f_code is Task.__call__.__code__ for frame, _ in callers)
