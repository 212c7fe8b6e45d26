"""Helpers for the store's tests."""

import contextlib
import itertools
import re
from pathlib import Path

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from zarr.storage import LocalStore, WrapperStore

FORMATS = pytest.mark.parametrize("zarr_format", [2, 3])
ignore_zarr = pytest.mark.filterwarnings("ignore:Consolidated", "ignore:The data type")


def files(folder):
    return {
        path: (path.stat().st_mtime_ns, path.read_bytes())
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


def status(store, **options):
    return xr.open_zarr(store, **options).attrs["waveshrink_status"]


class Failing(WrapperStore):
    """Runs out of room after `budget` changes, leaving half a chunk behind."""

    budget = None

    async def set(self, key, value):
        Failing.budget -= 1
        if Failing.budget < 0:
            if "/c/" in key or key[-1].isdigit():
                await self._store.set(key, value[: len(value) // 2])
            raise OSError(28, "No space left on device")
        await self._store.set(key, value)

    async def delete_dir(self, prefix):
        Failing.budget -= 1
        if Failing.budget < 0:
            raise OSError(28, "No space left on device")
        await self._store.delete_dir(prefix)


@contextlib.contextmanager
def stopped_after(chunks, name="y", kind=LocalStore):
    """The job within must fail, once it has written this many chunks of a result."""
    plain, written = kind.set, itertools.count()

    async def stop(self, key, value):
        if re.search(rf"(^|/){name}/(c/)?\d", key) and next(written) >= chunks:
            raise OSError("stopped")
        await plain(self, key, value)

    with pytest.MonkeyPatch.context() as patch, dask.config.set(scheduler="sync"):
        patch.setattr(kind, "set", stop)
        with pytest.raises(OSError, match="stopped"):
            yield


@contextlib.contextmanager
def cluster(**options):
    loopback = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            **options,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=loopback,
        ) as workers,
        Client(workers) as client,
    ):
        yield client
