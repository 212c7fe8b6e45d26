"""How much memory and how many threads there are: in this process, or on a cluster's workers."""

import ctypes
import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from dask.base import get_scheduler

from ..._threads import default_workers

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def of_process() -> float:
    """The bytes that this process may still take. What other programs hold may yet be freed."""
    used = psutil.Process().memory_info()
    room = [limit - used.rss for limit in (psutil.virtual_memory().total, *_cgroup_limits())]
    if sys.platform == "linux":
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(limit - taken)
    return max(min(room), 0)


def of_cluster() -> tuple[float, int] | None:
    """The bytes and threads of the roomiest worker, if a cluster is what dask would compute on."""
    if (workers := _workers()) is None:
        return None
    sizes = [(worker["memory_limit"] or math.inf, worker["nthreads"]) for worker in workers]
    return max(sizes, default=(math.inf, 1))


def threads() -> int:
    """How many tasks dask would run at once. A cluster without workers counts as this machine."""
    return sum(worker["nthreads"] for worker in _workers() or ()) or default_workers()


def return_freed_memory() -> None:
    """glibc keeps freed memory, though the largest blocks can never reuse it."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # It is another C library.
            ctypes.CDLL(None).malloc_trim(0)


def _workers() -> list[dict[str, Any]] | None:
    try:
        client = getattr(get_scheduler(), "__self__", None)
    except RuntimeError:  # The client is asynchronous, and cannot be asked from here.
        return []
    if client is None or not hasattr(client, "scheduler_info"):
        return None
    return list(client.scheduler_info(n_workers=-1).get("workers", {}).values())


def _cgroup_limits() -> Iterator[int]:
    """Those of a container or a batch job, which may be set on any group that holds our own."""
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # It is absent, or says "max".
                    yield int((_CGROUPS / controllers / folder / name).read_text())
