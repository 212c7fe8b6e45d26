"""How much memory there is for a job: in this process, or on a cluster's workers."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil
from dask.base import get_scheduler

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
    try:
        client = getattr(get_scheduler(), "__self__", None)
    except RuntimeError:  # The client is asynchronous, and cannot be asked from here.
        return math.inf, 1
    if client is None or not hasattr(client, "scheduler_info"):
        return None
    workers = client.scheduler_info().get("workers", {}).values()
    found = [(worker["memory_limit"] or math.inf, worker["nthreads"]) for worker in workers]
    return max(found, default=(math.inf, 1))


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
