"""What a store says of itself in its root attributes: its job, its stage and its owner.

A store passes through the stages in `STAGES`. Each is recorded only once all of it is written, and
whatever follows the last recorded stage is redone or checked on resuming.
"""

import json
import re
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import zarr
from zarr.storage import LocalStore

from .._labelled.records import parse
from .folder import FIT_GROUP, METADATA, Claim, Folder, StoreLike, resolve

STATUS, RECORD = "waveshrink_status", "waveshrink_store"
STAGES = ("started", "laid out", "fitted", "complete")

# The seconds for which a job that would take a store over waits for a write of another to end.
_TAKEOVER_PATIENCE = 3
_FILE_OF_AN_ARRAY = rf"({'|'.join(map(re.escape, METADATA))}|(c|\d+)([./]\d+)*)"


class StoreState(NamedTuple):
    status: str
    record: dict[str, Any]
    zarr_format: int

    @property
    def stage(self) -> str:
        return "complete" if self.status == "complete" else str(self.record["stage"])

    @property
    def file(self) -> str:
        """The file that holds the root's attributes."""
        return "zarr.json" if self.zarr_format == 3 else ".zattrs"

    def has_reached(self, stage: str) -> bool:
        return STAGES.index(self.stage) >= STAGES.index(stage)

    def at(self, stage: str, **changes: Any) -> "StoreState":
        """The state at another stage. A change to None drops that key from the record."""
        is_complete = stage == "complete"
        record = self.record | changes | {"stage": "fitted" if is_complete else stage}
        record = {key: value for key, value in record.items() if value is not None}
        return StoreState("complete" if is_complete else "incomplete", record, self.zarr_format)


def read_state(
    store: StoreLike, group: str | None = None, storage_options: Mapping[str, Any] | None = None
) -> StoreState:
    return required_state(resolve(store, group, storage_options, read_only=True))


def is_zarr(
    store: StoreLike, group: str | None = None, storage_options: Mapping[str, Any] | None = None
) -> bool:
    return zarr_format_of(resolve(store, group, storage_options, read_only=True)) is not None


def required_state(folder: Folder) -> StoreState:
    if not folder.names():
        raise FileNotFoundError(f"there is no store at {folder}")
    if (state := find_state(folder)) is None:
        raise ValueError(f"{folder} was not written by xwaveshrink's to_zarr or denoise command")
    return state


def find_state(folder: Folder) -> StoreState | None:
    attrs = root_attributes(folder)
    if RECORD not in attrs:
        return None
    return StoreState(
        str(attrs.get(STATUS)), parse(attrs[RECORD], "store"), zarr_format_of(folder) or 2
    )


def zarr_format_of(folder: Folder) -> int | None:
    names = folder.names()
    return 3 if "zarr.json" in names else 2 if names & {".zgroup", ".zarray"} else None


def root_attributes(folder: Folder) -> dict[str, Any]:
    names = folder.names()
    if "zarr.json" in names:
        return dict(read_json(folder, "zarr.json").get("attributes", {}))
    return read_json(folder, ".zattrs") if ".zattrs" in names else {}


def read_json(folder: Folder, name: str) -> dict[str, Any]:
    """A file that is missing or torn says nothing."""
    try:
        return dict(json.loads(folder.read(name)))
    except (ValueError, TypeError):
        return {}


def write_group(folder: Folder, attrs: Mapping[str, Any], zarr_format: int) -> None:
    """Make the folder a group with these attributes, whatever it was. Its members stay."""
    names = folder.names()
    files: dict[str, Any]
    if zarr_format == 3:
        files = {"zarr.json": {"attributes": attrs, "zarr_format": 3, "node_type": "group"}}
    else:
        # The attributes go first, so that there is never a group without them.
        files = {".zattrs": attrs, ".zgroup": {"zarr_format": 2}}
    if ".zmetadata" in names:  # Readers trust this copy of the metadata above the rest.
        folder.remove(".zmetadata")
    for name, contents in files.items():
        folder.write(name, json.dumps(contents, indent=2).encode())
    for name in names & {*METADATA} - {*files, ".zmetadata"}:
        folder.remove(name)


def create_group(folder: Folder, zarr_format: int) -> None:
    """Leave it as it is if another job has just made it."""
    about = {"zarr_format": zarr_format}
    name, rest = ("zarr.json", {"node_type": "group"}) if zarr_format == 3 else (".zgroup", {})
    folder.create(name, json.dumps(about | rest).encode())


def is_group(folder: Folder) -> bool:
    return read_json(folder, "zarr.json").get("node_type") == "group" or bool(
        read_json(folder, ".zgroup")
    )


def is_array(folder: Folder) -> bool:
    if folder.local_path and not folder.local_path.is_dir():
        return False
    return zarr_format_of(folder) is not None and not is_group(folder)


def consolidate(folder: Folder) -> None:
    """Copy the members' metadata into the group's own, where xarray looks first.

    Jobs on its members may do so at once. Each goes on until it has seen that the copy is right,
    so whichever writes last leaves it so.
    """
    zarr_format: Any = zarr_format_of(folder)
    name = "zarr.json" if zarr_format == 3 else ".zmetadata"
    while folder.store.supports_consolidated_metadata:
        files: dict[str, bytes] = {}
        with quiet():
            zarr.consolidate_metadata(folder.as_store(diverted=files), None, zarr_format)
        wanted, stored = json.loads(files[name]), read_json(folder, name)
        if json.dumps(wanted, sort_keys=True) == json.dumps(stored, sort_keys=True):
            return
        folder.write(name, files[name])


def is_consolidated(folder: Folder) -> bool:
    if zarr_format_of(folder) == 3:
        return bool(read_json(folder, "zarr.json").get("consolidated_metadata"))
    return bool(read_json(folder, ".zmetadata"))


def has_stale_metadata(folder: Folder) -> bool:
    """Whether the consolidated metadata are missing, or have other root attributes."""
    if zarr_format_of(folder) == 3:
        return not is_consolidated(folder)
    copied = read_json(folder, ".zmetadata").get("metadata", {}).get(".zattrs", {})
    return bool(copied.get(STATUS) != root_attributes(folder).get(STATUS))


@contextmanager
def quiet() -> Iterator[None]:
    """Zarr warns that consolidated metadata and string types are not yet in its format 3."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore",
            ".*(Consolidated metadata|does not have a Zarr V3 spec|not recognized as a component)",
        )
        yield


def taken_over(folder: Folder) -> OSError:
    return OSError(
        f"another job has changed {folder.replaced or folder} meanwhile; run one job on a store at "
        "a time, and try again"
    )


class OwnedStore:
    """A store that this job has taken over. Any job that was writing it fails at its next write."""

    def __init__(
        self,
        folder: Folder,
        state: StoreState,
        attrs: Mapping[str, Any],
        is_as_seen: Callable[[], bool],
    ) -> None:
        """`is_as_seen` tells whether what the job decided on still holds."""
        token = uuid.uuid4().hex
        claim = Claim(str(folder), folder.key(state.file), token, folder.lock_path)
        self.folder, self._unguarded = replace(folder, claim=claim), folder
        if claim.lock:
            claim.lock.mkdir(parents=True, exist_ok=True)
        with folder.locked(alone=True, patience=_TAKEOVER_PATIENCE):
            if self._is_being_moved() or not is_as_seen():
                raise taken_over(folder)
            self._write(state.at(state.stage, owner=token), attrs)
            # Without a lock a move may have begun since. It looks again too, so one of us sees.
            if self._is_being_moved():
                raise taken_over(folder)

    @property
    def attributes(self) -> dict[str, str]:
        return {STATUS: self.state.status, RECORD: json.dumps(self.state.record)}

    def advance(self, stage: str, **changes: Any) -> None:
        with self.folder.locked(alone=True):
            self._write(self.state.at(stage, **changes), root_attributes(self.folder))
            consolidate(self._unguarded)

    def complete(self, **changes: Any) -> None:
        """Give the store up too, so that nothing which is still running can change it."""
        self.advance("complete", owner=None, **changes)

    def discard(self, name: str) -> None:
        """Delete one of the job's arrays, or its fit, but nothing that others have put there."""
        member, pattern = self.folder / name, _FILE_OF_AN_ARRAY
        if not member.names():
            return
        if name == FIT_GROUP:
            pattern = f"([^/]+/)?{pattern}"
        elif is_group(member):
            raise FileExistsError(
                f"{member} is a group, where this job must write an array; move it away"
            )
        files = member.files()
        written = [key for key in files if re.fullmatch(pattern, key)]
        if len(written) == len(files):
            self.folder.remove(name)
            return
        for key in written:
            parent, _, file = key.rpartition("/")
            (member / parent if parent else member).remove(file)

    def _is_being_moved(self) -> bool:
        state = self.folder.replaced and find_state(self.folder.replaced)
        return bool(state and "moving" in state.record)

    def _write(self, state: StoreState, attrs: Mapping[str, Any]) -> None:
        self.state = state
        write_group(self._unguarded, {**attrs, **self.attributes}, state.zarr_format)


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
