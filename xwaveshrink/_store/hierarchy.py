"""The groups above a store, whose consolidated metadata hold a copy of its own."""

from collections.abc import Iterator
from contextlib import suppress

from zarr.storage import LocalStore

from .folder import Folder
from .state import consolidate, create_group, is_array, is_consolidated, is_group, zarr_format_of


def required_format(folder: Folder) -> int | None:
    """The zarr format of the groups above, if any exist. Refuses what cannot hold a group."""
    found = None
    for parent in _parents(folder):
        names = parent.names()
        if is_array(parent):
            raise FileExistsError(
                f"{parent} is an array, and holds no groups; choose another group"
            )
        found = zarr_format_of(parent) or found
        if names and not found:
            raise FileExistsError(f"{parent} exists and is not a zarr store; choose another path")
    return found


def create_parents(folder: Folder, zarr_format: int) -> None:
    for parent in _parents(folder):
        if zarr_format_of(parent) is None:
            create_group(parent, zarr_format)
            if not parent.path:
                with parent.locked():
                    consolidate(parent)


def refresh_parents(folder: Folder) -> None:
    """Bring consolidated metadata up to date where they are kept, and add none."""
    for parent in _parents(folder):
        _refresh(parent)
    # A path such as "all.zarr/clean" names a group too, though its parent may be someone else's.
    root = Folder(folder.store).local_path
    with suppress(OSError):
        for path in root.resolve().parents if root else ():
            if not is_group(parent := Folder(LocalStore(path))):
                break
            _refresh(parent)


def _refresh(parent: Folder) -> None:
    # The parent may be a job's store, whose stage lies in the same file.
    with parent.locked():
        if is_consolidated(parent):
            consolidate(parent)


def _parents(folder: Folder) -> Iterator[Folder]:
    """From the store's root down."""
    parts = folder.path.split("/") if folder.path else []
    return (Folder(folder.store, "/".join(parts[:depth])) for depth in range(len(parts)))
