"""The files and stores that the input is read from, as far as they can be found.

A reader may hide its path, so nothing that is stored depends on this search. It serves to refuse a
mistake early, and to notice on resuming that a file has changed.
"""

import contextlib
import hashlib
import io
import os
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr
import zarr
from zarr.abc.store import Store
from zarr.storage import StorePath

from . import backends, private
from .addresses import resolve
from .backends import Location
from .folder import Folder
from .storable import is_in_memory

# Files up to this size in all are compared by content, so that writing them again changes nothing.
_MOST_BYTES_READ = 2**27
# An array of more chunks would take over a second or so to list.
_MOST_LOCAL_CHUNKS, _MOST_REMOTE_CHUNKS = 100_000, 10_000
_BUCKETS = ("s3", "gs", "gcs", "abfs")


class Sources:
    def __init__(self, data: xr.Dataset) -> None:
        self.arrays: dict[Location, Any] = {}  # zarr's
        self.files: set[str] = set()
        # Stores of which an unknown part is read, and whatever has been read into memory.
        self.others: set[Location] = set()
        self._add_named(data.encoding.get("source"), is_read=False)
        search = _Search(self)
        for variable in data.variables.values():
            # An encoding names its source only until the first calculation.
            self._add_named(variable.encoding.get("source"), not is_in_memory(variable))
            graph: Any = variable.__dask_graph__()
            for item in [private.held_by(variable)] if graph is None else graph.layers.values():
                search.visit(item)

    def check_distinct(self, folder: Folder) -> None:
        """Refuse a store that holds the input, or lies within one of its arrays."""
        target = folder.location
        exact = [*self.arrays, *map(backends.on_disk, self.files)]
        if any(source[: len(target)] == target for source in (*exact, *self.others)) or any(
            target[: len(source)] == source for source in exact
        ):
            raise ValueError(
                f"the store {folder} overlaps the input, which is read from there; "
                "write to another path or group"
            )

    def stamp(self) -> dict[str, str]:
        """Digests of where the input is read from, and of the state that its files are in."""
        where = set(self.files)
        local = {path: backends.local_file(path) for path in self.files}
        remote: dict[str, backends.File] = {}
        for location, array in self.arrays.items():
            folder = Folder(private.unwrapped(array.store), array.path)
            if files := _listed(folder, array.nchunks):
                where.add(root := os.path.join(*location[1:]))
                (local if folder.local_path else remote).update(
                    {f"{root}/{key}": file for key, file in files.items()}
                )
        is_small = sum(file.size for file in local.values()) <= _MOST_BYTES_READ
        state = hashlib.sha256(repr(sorted(remote.items())).encode())
        for path, file in sorted(local.items()):
            state.update(os.fsencode(path))
            if is_small:
                with open(path, "rb") as contents:
                    hashlib.file_digest(contents, lambda: state)
            else:
                state.update(repr(tuple(file)).encode())
        return {
            "where": hashlib.sha256(repr(sorted(where)).encode()).hexdigest()[:16],
            "state": state.hexdigest()[:16],
        }

    def add(self, item: object) -> bool:
        """Take note of an object of the input's graph, and tell whether it is a source."""
        if isinstance(item, zarr.Array | zarr.AsyncArray):
            self.arrays[backends.location(item.store, item.path)] = item
        elif isinstance(item, StorePath | Store):
            self.others.add(resolve(item).location)
        elif isinstance(item, np.ndarray):
            self._add_named(getattr(item, "filename", None), is_read=True)  # of a memory map
        elif isinstance(item, xr.backends.CachingFileManager):
            self._add_named(private.opened_by(item), is_read=True)
        elif type(item).__module__.startswith("h5py.") and hasattr(item, "file"):
            self._add_named(item.file.filename, is_read=True)
        else:
            return False
        return True

    def _add_named(self, source: object, is_read: bool) -> None:
        if not isinstance(source, str | Path):
            return
        if str(source).startswith(("file://", "memory://")):
            self.others.add(resolve(source, read_only=True).location)
        elif is_read and os.path.isfile(source):
            self.files.add(os.path.realpath(source))
        elif "://" not in str(source):
            self.others.add(backends.on_disk(source))


def _listed(folder: Folder, chunks: int) -> dict[str, backends.File]:
    """An array's files, where listing them is quick and tells their versions."""
    if folder.local_path:
        return folder.files() if chunks <= _MOST_LOCAL_CHUNKS else {}
    if folder.location[0] in _BUCKETS and chunks <= _MOST_REMOTE_CHUNKS:
        with contextlib.suppress(Exception):  # A bucket may allow reading, but not listing.
            return folder.files()
    return {}


class _Discard(io.RawIOBase):
    def write(self, data: Any) -> int:
        return len(data)


class _Search(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickling visits everything that a task could read from. Nothing pickled is kept."""

    def __init__(self, sources: Sources) -> None:
        super().__init__(_Discard())
        self._sources = sources

    def visit(self, item: object) -> None:
        try:
            self.dump(item)
        except Exception:
            self.clear_memo()

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, type | FunctionType) or type(item) in self.dispatch_table:
            return super().reducer_override(item)
        # Threads can run what cannot be pickled, such as a lock, and the search must go past it.
        with contextlib.suppress(Exception):
            if not self._sources.add(item):
                return item.__reduce_ex__(self.proto)
        return tuple, ()
