"""Replacing a store, so that at every moment either the old one or the new one is whole.

The new store is written in a folder of the old, the one spot that every kind of store can reach.
Only when it is complete are the old members deleted and the new ones moved up. The root lists them
under `moving` meanwhile, so that a move which is stopped can be finished without the input.
"""

from . import hierarchy, tasks
from .folder import METADATA, Folder
from .state import OwnedStore, find_state, required_state, root_attributes

REPLACEMENT = "waveshrink_replacement"


def move_into_place(folder: Folder, progress: bool | None) -> None:
    """Let the complete replacement in `folder` become the store."""
    new = folder / REPLACEMENT
    state = required_state(new).at("started", moving=sorted(new.names() - set(METADATA)))
    _move(OwnedStore(folder, state, root_attributes(new)), progress)


def finish_stopped_move(folder: Folder, progress: bool | None) -> None:
    if (state := find_state(folder)) and "moving" in state.record:
        _move(OwnedStore(folder, state, root_attributes(folder)), progress)


def _move(store: OwnedStore, progress: bool | None) -> None:
    folder, members = store.folder, set(store.state.record["moving"])
    new = folder / REPLACEMENT
    hierarchy.refresh_parents(folder)
    # The replacement's record is the first of it to be deleted, and only once all has been moved.
    if find_state(new) is not None:
        waiting = members & new.names()
        store.keep_only({REPLACEMENT, *(members - waiting)})
        if new.local_path is None:
            _copy(new, folder, progress)
        else:
            for name in waiting:
                folder.check_claim()
                (new.local_path / name).rename(new.local_path.parent / name)
        new.remove(store.state.file)
    folder.remove(REPLACEMENT)
    store.complete()


def _copy(source: Folder, target: Folder, progress: bool | None) -> None:
    """Object stores cannot rename."""
    files = {key: file for key, file in source.files().items() if key not in METADATA}
    metadata = [key for key in files if key.rpartition("/")[2] in METADATA]
    # Icechunk takes a member only after its group, and a chunk only after its array.
    for key in sorted(metadata, key=lambda key: key.count("/")):
        _copy_file(source, target, key)
    rest = ((source, target, key) for key in sorted(files.keys() - metadata))
    tasks.compute("moving", tasks.each(_copy_file, rest), progress)
    copies = target.files()
    if lost := [key for key in files if key not in copies or copies[key].size != files[key].size]:
        raise OSError(
            f"{target / lost[0]} is missing or cut short though it was written; "
            "finish the store with resume=True"
        )


def _copy_file(source: Folder, target: Folder, key: str) -> None:
    target.write(key, source.read(key))
