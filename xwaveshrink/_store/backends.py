"""What differs between kinds of zarr store: where their files lie, listing them, and locks."""

import asyncio
import os
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ObjectStore, ZipStore

from . import private

# The kind of file system, then the parts of a path in it.
Location = tuple[str, ...]

_REQUESTS_AT_ONCE = 64


class File(NamedTuple):
    size: int
    version: str | None = None  # changes with the contents, where the store can tell


def protocol_of(filesystem: Any) -> str:
    return str(np.atleast_1d(filesystem.protocol)[0])


def local_path(store: Store, path: str) -> Path | None:
    """Where `path` lies on this machine, if the store is a plain folder there."""
    if isinstance(store, LocalStore):
        return store.root / path
    if isinstance(store, FsspecStore) and protocol_of(store.fs) == "file":
        return Path(private.full_path(store), path)
    if isinstance(store, ObjectStore) and type(store.store).__name__ == "LocalStore":
        return Path(store.store.prefix or "/", path)
    return None


def on_disk(path: str | os.PathLike[str]) -> Location:
    return ("file", *Path(os.path.normcase(os.path.realpath(path))).parts)


def location(store: Store, path: str) -> Location:
    """The same for every way of naming one folder, as far as that can be told."""
    store, within = private.unwrapped(store), Path(path).parts
    if (local := local_path(store, path)) is not None:
        return on_disk(local)
    if isinstance(store, ZipStore):
        return (*on_disk(store.path), *within)
    if isinstance(store, MemoryStore):
        return ("memory", str(id(private.memory_of(store))), *within)
    if isinstance(store, FsspecStore):
        filesystem = getattr(store.fs, "sync_fs", store.fs)
        while hasattr(filesystem, "fs") and "cache" in protocol_of(filesystem):
            filesystem = filesystem.fs
        whole = Path(private.full_path(store), path)
        if (protocol := protocol_of(filesystem)) == "file":
            return on_disk(whole)
        return (protocol, *whole.relative_to(whole.anchor).parts)
    if isinstance(store, ObjectStore) and type(store.store).__name__ == "S3Store":
        return ("s3", store.store.config["bucket"], *Path(store.store.prefix or "", path).parts)
    return ("unknown", str(id(store.store if isinstance(store, ObjectStore) else store)), *within)


async def lock(held: ExitStack, folder: Path | None, alone: bool, patience: float) -> None:
    """Lock a folder until `held` is closed, if its file system can. A process that dies lets go."""
    if folder is None or sys.platform == "win32":
        return
    import fcntl

    deadline = time.monotonic() + patience
    with suppress(OSError):  # The folder has gone, or cannot be locked.
        held.callback(os.close, handle := os.open(folder, os.O_RDONLY))
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                fcntl.flock(handle, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
                held.callback(fcntl.flock, handle, fcntl.LOCK_UN)  # A fork may share the handle.
                return
            await asyncio.sleep(0.005)
    if time.monotonic() >= deadline:
        raise OSError(f"another job is writing {folder}; stop it or let it end, and try again")


def forget_listings(store: Store) -> None:
    """fsspec remembers what a folder held, and so misses what other processes have written."""
    if isinstance(store := private.unwrapped(store), FsspecStore):
        store.fs.invalidate_cache()


def files(store: Store, path: str) -> dict[str, File]:
    """Every file below `path`, by its key from there."""
    if (local := local_path(store, path)) is not None:
        return _local_files(local)
    forget_listings(store)
    return private.sync(_remote_files(store, f"{path}/" if path else ""))


def local_file(path: str | os.PathLike[str]) -> File:
    found = os.stat(path)
    return File(found.st_size, str(found.st_mtime_ns))


def _local_files(root: Path) -> dict[str, File]:
    found = {}
    for folder, _, names in os.walk(root):
        prefix = "".join(f"{part}/" for part in Path(folder).relative_to(root).parts)
        for name in names:
            if not name.endswith(".partial"):  # zarr renames such a file once it is written
                found[prefix + name] = local_file(os.path.join(folder, name))
    return found


async def _remote_files(store: Store, prefix: str) -> dict[str, File]:
    if isinstance(store, FsspecStore):
        root = f"{private.full_path(store).rstrip('/')}/{prefix}"
        # The underscore marks fsspec's asynchronous methods, which are public.
        listed = await store.fs._find(root, detail=True)
        return {
            key.removeprefix(root): File(about["size"], about.get("ETag", about.get("etag")))
            for key, about in listed.items()
        }
    if isinstance(store, ObjectStore):
        return {
            about["path"].removeprefix(prefix): File(about["size"], about["e_tag"])
            for about in await store.store.list(prefix or None).collect_async()
        }
    keys = [key async for key in store.list_prefix(prefix)]
    sizes: list[int] = []
    for at in range(0, len(keys), _REQUESTS_AT_ONCE):
        sizes += await asyncio.gather(*map(store.getsize, keys[at : at + _REQUESTS_AT_ONCE]))
    return {key.removeprefix(prefix): File(size) for key, size in zip(keys, sizes, strict=True)}
