"""What zarr, xarray and fsspec offer under no public name. A test holds each of these."""

from typing import Any

import xarray as xr
from zarr.abc.store import Store

# Runs a store's coroutine on zarr's own event loop, to which a remote store's session is bound.
from zarr.core.sync import sync
from zarr.storage import FsspecStore, MemoryStore, WrapperStore

__all__ = ["full_path", "held_by", "memory_of", "opened_by", "sync", "unwrapped"]


def unwrapped(store: Store) -> Store:
    while isinstance(store, WrapperStore):
        store = store._store
    return store


def memory_of(store: MemoryStore) -> object:
    """The mapping that a store shares with its read-only copies."""
    return store._store_dict


def full_path(store: FsspecStore) -> str:
    return str(store.fs._strip_protocol(store.path))


def opened_by(manager: "xr.backends.CachingFileManager[Any]") -> object:
    """The path or file object that xarray opens again on demand."""
    return next(iter(manager._args), None)


def held_by(variable: xr.Variable) -> Any:
    """A variable's array. `variable.data` would load one that is still in its file."""
    return variable._data
