"""From any way of naming a store, and a group in it, to a folder."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import fsspec
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath

from .backends import protocol_of
from .folder import Folder

StoreLike = str | os.PathLike[str] | Store | StorePath | Mapping[str, Any]


def resolve(
    store: StoreLike,
    group: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    *,
    read_only: bool = False,
) -> Folder:
    """Nothing is created."""
    path = _group_path(group)
    if isinstance(store, os.PathLike | str) and _is_url(str(store)):
        store = _from_url(str(store), dict(storage_options or {}), read_only)
    elif storage_options:
        raise TypeError(
            "storage_options is for a store that is given as a URL, such as 's3://bucket/a.zarr'; "
            "leave it out"
        )
    if isinstance(store, StorePath):
        return Folder(store.store, (store / path).path)
    if isinstance(store, fsspec.FSMap):
        is_local = protocol_of(store.fs) == "file"
        store = store.root if is_local else FsspecStore.from_mapper(store, read_only=read_only)
    if isinstance(store, str | os.PathLike):
        # Workers may have another working folder.
        store = LocalStore(Path(store).expanduser().absolute(), read_only=read_only)
    if isinstance(store, dict):
        store = MemoryStore(store, read_only=read_only)
    if not isinstance(store, Store):
        raise TypeError(f"store must be a path, a URL or a zarr store, not {type(store).__name__}")
    return Folder(store, path)


def _is_url(text: str) -> bool:
    return "://" in text or "::" in text


def _from_url(url: str, options: dict[str, Any], read_only: bool) -> str | Store:
    filesystem, path = fsspec.url_to_fs(url, **options)
    if protocol_of(filesystem) == "file":
        return str(path)
    return FsspecStore.from_url(url.rstrip("/"), options, read_only)


def _group_path(group: str | None) -> str:
    if not isinstance(group, str | None):
        raise TypeError(f"group={group!r} must be a string, such as 'clean' or 'runs/7'")
    parts = [part for part in (group or "").replace("\\", "/").split("/") if part]
    if {".", ".."} & set(parts):
        raise ValueError(f"group={group!r} must lead down from the root, with no '.' or '..'")
    return "/".join(parts)
