"""Replacing a store, so that at every moment either the old one or the new one is whole.

The new store is written in a folder of the old, the one spot that every kind of store can reach.
Only when it is complete are the old members deleted and the new ones moved up. The root lists them
under `moving` meanwhile, so that a move which is stopped can be finished without the input.
"""

from collections.abc import Callable

from . import tasks
from .folder import FIT_GROUP, METADATA, REPLACEMENT, SCRATCH, Folder
from .state import OwnedStore, find_state, is_array, refresh_parents, root_attributes, taken_over


def move_into_place(folder: Folder, is_whole: Callable[[], bool], progress: bool | None) -> None:
    """Let the replacement in `folder` become the store, if it still `is_whole` and this job's."""
    new = folder / REPLACEMENT
    attrs, members = root_attributes(new), sorted(new.names() - set(METADATA))
    if (finished := find_state(new)) is None:
        raise taken_over(folder)

    def is_as_seen() -> bool:
        return root_attributes(new) == attrs and is_whole()

    store = OwnedStore(folder, finished.at("started", moving=members), attrs, is_as_seen)
    _move(store, is_as_seen, progress)


def finish_stopped_move(folder: Folder, progress: bool | None) -> None:
    if (state := find_state(folder)) and "moving" in state.record:
        store = OwnedStore(
            folder, state, root_attributes(folder), lambda: find_state(folder) == state
        )
        _move(store, lambda: True, progress)


def _move(store: OwnedStore, is_as_seen: Callable[[], bool], progress: bool | None) -> None:
    folder, members = store.folder, set(store.state.record["moving"])
    new = folder / REPLACEMENT
    # The replacement's record is the first of it to be deleted, and only once all has been moved.
    state = find_state(new)
    if not is_as_seen() or (state and state.stage != "complete"):
        # The store has no lock, and another job took the replacement just as the move began.
        store.advance("started", moving=None)
        raise taken_over(folder)
    refresh_parents(folder)
    if state is not None:
        waiting, names = members & new.names(), folder.names()
        covered = {*store.state.record.get("replaces", names), *members, FIT_GROUP, SCRATCH}
        for name in names - {REPLACEMENT, *METADATA, *(members - waiting)}:
            # The groups and files that have come since the job began are not its to delete.
            if name in covered or is_array(folder / name):
                folder.remove(name)
        if new.local_path is None:
            _copy(new, folder, progress)
        else:
            for name in waiting:
                with folder.locked():
                    (new.local_path / name).rename(new.local_path.parent / name)
        new.remove(store.state.file)
    folder.remove(REPLACEMENT)
    store.complete(moving=None, replaces=None)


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
