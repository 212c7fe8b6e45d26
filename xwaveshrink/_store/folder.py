"""A folder in any zarr store, which a job can write only for as long as it owns the store."""

import os
import shutil
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import fsspec
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.buffer import default_buffer_prototype
from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath

from . import backends
from .backends import protocol_of
from .private import sync, unwrapped

METADATA = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")
FIT_GROUP, SCRATCH, REPLACEMENT = "waveshrink_fit", "waveshrink_scratch", "waveshrink_replacement"

# The seconds for which a job waits for a store's lock, unless it has yet to take the store.
_PATIENCE = 600

StoreLike = str | os.PathLike[str] | Store | StorePath | Mapping[str, Any]


class Claim(NamedTuple):
    """A job owns a store while the file at `key` holds the job's token."""

    store_name: str
    key: str
    token: str
    lock: Path | None


@dataclass(frozen=True, eq=False)
class Folder:
    """With a `claim`, every change first checks that no other job has taken the store over.

    On a disk the check and the change share the store's lock, which a takeover needs alone.
    """

    store: Store
    path: str = ""
    claim: Claim | None = None

    def __truediv__(self, name: str) -> "Folder":
        return replace(self, path=self.key(name))

    def __str__(self) -> str:
        return str(self.local_path or StorePath(self.store, self.path))

    @property
    def local_path(self) -> Path | None:
        return backends.local_path(self.store, self.path)

    @property
    def location(self) -> backends.Location:
        return backends.location(self.store, self.path)

    def key(self, name: str) -> str:
        return f"{self.path}/{name}" if self.path else name

    @property
    def replaced(self) -> "Folder | None":
        """The store that this one is to replace."""
        parent, _, name = self.path.rpartition("/")
        return Folder(self.store, parent) if name == REPLACEMENT else None

    @property
    def lock_path(self) -> Path | None:
        """A store and its replacement have one lock."""
        return backends.local_path(unwrapped(self.store), (self.replaced or self).path)

    def as_store(self, is_whole: bool = False, diverted: dict[str, bytes] | None = None) -> Store:
        """For zarr and xarray, which then see nothing of the groups above, nor change them.

        If it `is_whole`, a missing file is an error. What is written may be `diverted` to a dict.
        """
        return _View(self, False, is_whole, diverted)

    @contextmanager
    def locked(self, alone: bool = False, patience: float = _PATIENCE) -> Iterator[None]:
        with ExitStack() as held:
            sync(_guard(self, held, alone, patience))
            yield

    def names(self) -> set[str]:
        """What lies directly in the folder, less the remains of a write that was cut short."""
        if (local := self.local_path) is None:
            names = sync(_collected(self.as_store().list_dir("")))
        elif local.is_file():
            raise FileExistsError(f"{local} is a file, not a zarr store; choose another path")
        else:
            names = os.listdir(local) if local.exists() else []
        return {
            name
            for name in names
            if name and not (name.startswith((".z", "zarr.")) and name.endswith(".partial"))
        }

    def files(self) -> dict[str, backends.File]:
        return backends.files(self.store, self.path)

    def read(self, name: str) -> bytes:
        """A file's contents, which are empty if it is missing."""
        found = sync(self.store.get(self.key(name), default_buffer_prototype()))
        return b"" if found is None else found.to_bytes()

    def write(self, name: str, contents: bytes | Buffer) -> None:
        sync(self.as_store().set(name, as_buffer(contents)))

    def create(self, name: str, contents: bytes) -> None:
        """Write a file, unless it exists."""
        sync(self.store.set_if_not_exists(self.key(name), as_buffer(contents)))

    def remove(self, name: str) -> None:
        """Delete a file, or a folder with all that it holds. A link is removed, not followed."""
        with self.locked() if self.claim else nullcontext():
            if (local := (self / name).local_path) is None:
                if name not in METADATA:
                    backends.forget_listings(self.store)
                    sync(self.store.delete_dir(self.key(name)))
                if name in METADATA or name in self.names():
                    sync(self.store.delete(self.key(name)))
            elif local.is_dir() and not local.is_symlink():
                shutil.rmtree(local)
            else:
                local.unlink(missing_ok=True)


def as_buffer(contents: bytes | Buffer) -> Buffer:
    if isinstance(contents, bytes):
        return default_buffer_prototype().buffer.from_bytes(contents)
    return contents


async def _guard(
    folder: Folder, held: ExitStack, alone: bool = False, patience: float = _PATIENCE
) -> None:
    """Take the store's lock, and check any claim."""
    await backends.lock(
        held, folder.claim.lock if folder.claim else folder.lock_path, alone, patience
    )
    if folder.claim is None:
        return
    found = await folder.store.get(folder.claim.key, default_buffer_prototype())
    if found is None or folder.claim.token.encode() not in found.to_bytes():
        raise OSError(
            f"this job does not own {folder.claim.store_name}: another job has taken it over, or "
            "it was deleted, or a worker cannot reach it. Run one job on a store at a time, in a "
            "folder that all workers share"
        )


async def _collected(names: AsyncIterator[str]) -> list[str]:
    return [name async for name in names]


class _View(Store):
    """A folder as a store of its own.

    It is no `WrapperStore`, since that passes any method which is not overridden on to the store
    within, with its keys unchanged.
    """

    supports_writes = supports_deletes = supports_listing = True

    def __init__(
        self, folder: Folder, read_only: bool, is_whole: bool, diverted: dict[str, bytes] | None
    ) -> None:
        super().__init__(read_only=read_only)
        self.folder, self._is_whole, self._diverted = folder, is_whole, diverted

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _View) and other.folder is self.folder

    def __str__(self) -> str:
        return str(self.folder)

    def with_read_only(self, read_only: bool = False) -> Store:
        return _View(self.folder, read_only, self._is_whole, self._diverted)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        contents = await self.folder.store.get(self.folder.key(key), prototype, byte_range)
        if contents is None and self._is_whole:
            raise OSError(f"{self.folder / key} has gone; finish the store with resume=True")
        return contents

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> Any:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self.get(key, default_buffer_prototype()) is not None

    async def set(self, key: str, value: Buffer) -> None:
        if self._diverted is not None:
            self._diverted[key] = value.to_bytes()
            return
        with ExitStack() as held:
            # Zarr writes this constant file together with the claim's, which may be half written.
            if self.folder.claim and key != ".zgroup":
                await _guard(self.folder, held)
            await self.folder.store.set(self.folder.key(key), value)

    async def delete(self, key: str) -> None:
        with ExitStack() as held:
            if self.folder.claim:
                await _guard(self.folder, held)
            await self.folder.store.delete(self.folder.key(key))

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        backends.forget_listings(self.folder.store)
        async for key in self.folder.store.list_prefix(self.folder.key(prefix)):
            yield key.removeprefix(self.folder.key(""))

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        backends.forget_listings(self.folder.store)
        async for name in self.folder.store.list_dir(self.folder.key(prefix).rstrip("/")):
            yield name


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
