"""Where a store lies, and whether data are read from there."""

import io
import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import fsspec
import numpy as np
import xarray as xr
from zarr.abc.store import Store
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath, WrapperStore, ZipStore

StoreLike = str | os.PathLike[str] | Store | StorePath | Mapping[str, Any]
# The kind of file system, then the parts of a path in it.
Location = tuple[object, ...]


def resolve(
    store: StoreLike,
    group: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    *,
    read_only: bool = False,
) -> StorePath:
    """A zarr store for any way of naming one. Nothing is created."""
    options = dict(storage_options or {})
    if isinstance(store, StorePath):
        return store / (group or "")
    if isinstance(store, fsspec.FSMap):
        store = (
            store.fs.unstrip_protocol(store.root)
            if _is_local(store.fs)
            else FsspecStore.from_mapper(store, read_only=read_only)
        )
    if isinstance(store, str) and ("://" in store or "::" in store):
        filesystem, path = fsspec.url_to_fs(store, **options)
        store = path if _is_local(filesystem) else FsspecStore.from_url(store, options, read_only)
    if isinstance(store, str | os.PathLike):
        # Workers may have another working folder.
        store = LocalStore(Path(store).expanduser().absolute(), read_only=read_only)
    if isinstance(store, dict):
        store = MemoryStore(store, read_only=read_only)
    if not isinstance(store, Store):
        raise TypeError(f"store must be a path, a URL or a zarr store, not {type(store).__name__}")
    return StorePath(store, group or "")


def entries(place: StorePath) -> list[str]:
    """The names at the top of a store, less any temporary file of a write that was cut short."""
    if isinstance(place.store, LocalStore):
        folder = place.store.root / place.path
        if folder.is_file():
            raise FileExistsError(f"{folder} is a file, not a zarr store; choose another path")
        names = os.listdir(folder) if folder.exists() else []
    else:
        names = sync(_listed(place))
    return [
        name
        for name in names
        if not (name.startswith((".z", "zarr.")) and name.endswith(".partial"))
    ]


def remove(place: StorePath) -> None:
    """Delete a file, or a folder with all that it holds. A link is removed, not followed."""
    if isinstance(place.store, LocalStore):
        path = place.store.root / place.path
        return shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
    sync(place.delete_dir())
    sync(place.delete())
    return None


def is_private_to_process(place: StorePath) -> bool:
    return any(
        location[0] == "memory" or isinstance(location[0], int) for location in _locations(place)
    )


def check_distinct(place: StorePath, data: xr.Dataset) -> None:
    """Refuse a store that holds the input, or lies within it."""
    for source in _sources(data):
        for target in _locations(place):
            shared = min(len(source), len(target))
            if source[:shared] == target[:shared]:
                raise ValueError(
                    f"the store {describe(place)} overlaps the input, which is read from there; "
                    "write to another place"
                )


def describe(place: StorePath) -> str:
    return str(place).removeprefix("file://")


async def _listed(place: StorePath) -> list[str]:
    return [name async for name in place.store.list_dir(place.path)]


def _is_local(filesystem: Any) -> bool:
    return "file" in np.atleast_1d(filesystem.protocol)


def _on_disk(path: Any) -> Location:
    return ("file", *Path(os.path.normcase(os.path.realpath(path))).parts)


def _locations(place: StorePath) -> Iterator[Location]:
    store, within = place.store, Path(place.path).parts
    while isinstance(store, WrapperStore):
        store = store._store
    if isinstance(store, LocalStore):
        yield _on_disk(store.root / place.path)
    elif isinstance(store, ZipStore):
        yield (*_on_disk(store.path), *within)
    elif isinstance(store, MemoryStore):
        yield (id(store._store_dict), *within)
    elif isinstance(store, FsspecStore):
        filesystem = getattr(store.fs, "sync_fs", store.fs)
        while hasattr(filesystem, "fs") and "cache" in str(filesystem.protocol):
            filesystem = filesystem.fs
        path = filesystem._strip_protocol(store.path)
        if _is_local(filesystem):
            yield _on_disk(Path(path, place.path))
        else:
            yield (
                str(np.atleast_1d(filesystem.protocol)[0]),
                *Path(path.strip("/")).parts,
                *within,
            )


def _sources(data: xr.Dataset) -> set[Location]:
    """Encodings name a source only until the first calculation, so the graph is searched too."""
    search = _Search(io.BytesIO())
    for variable in data.variables.values():
        graph: Any = variable.__dask_graph__()
        for item in graph.layers.values() if graph is not None else [variable._data]:
            search.visit(item)
    named = [
        data.encoding.get("source"),
        *(v.encoding.get("source") for v in data.variables.values()),
    ]
    for source in named:
        if isinstance(source, str) and "://" not in source:
            search.found.add(_on_disk(source))
        elif isinstance(source, str) and source.startswith(("file://", "memory://")):
            search.found.update(_locations(resolve(source, read_only=True)))
    return search.found


class _Search(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickling visits everything that a task could read from. Nothing pickled is kept."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.found: set[Location] = set()

    def visit(self, item: object) -> None:
        try:
            self.dump(item)
        except Exception:  # Threads can run what cannot be pickled, such as an open HDF5 file.
            self.clear_memo()

    def persistent_id(self, item: Any) -> str | None:
        if isinstance(item, StorePath | Store):
            self.found.update(_locations(item if isinstance(item, StorePath) else StorePath(item)))
        elif isinstance(item, np.memmap) and item.filename:
            self.found.add(_on_disk(item.filename))
        elif isinstance(item, xr.backends.CachingFileManager):
            self.found.update(
                _on_disk(arg) for arg in item._args[:1] if isinstance(arg, str | Path)
            )
        elif not isinstance(item, np.ndarray | bytes):
            return None
        return "seen"
