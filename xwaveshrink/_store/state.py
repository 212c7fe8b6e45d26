"""What a store says of itself in its root attributes: its job, its stage and its owner.

A store passes through the stages in `STAGES`. Each is recorded only once all of it is written, and
whatever follows the last recorded stage is redone or checked on resuming.
"""

import json
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import zarr

from .._labelled.records import parse
from .addresses import StoreLike, resolve
from .folder import METADATA, Claim, Folder

STATUS, RECORD = "waveshrink_status", "waveshrink_store"
STAGES = ("started", "laid out", "fitted", "complete")


class State(NamedTuple):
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

    def at(self, stage: str, **changes: Any) -> "State":
        """The state at another stage. A change to None drops that key from the record."""
        is_complete = stage == "complete"
        record = self.record | changes | {"stage": "fitted" if is_complete else stage}
        record = {key: value for key, value in record.items() if value is not None}
        return State("complete" if is_complete else "incomplete", record, self.zarr_format)


def read_state(
    store: StoreLike, group: str | None = None, storage_options: Mapping[str, Any] | None = None
) -> State:
    return required_state(resolve(store, group, storage_options, read_only=True))


def is_zarr(
    store: StoreLike, group: str | None = None, storage_options: Mapping[str, Any] | None = None
) -> bool:
    return zarr_format_of(resolve(store, group, storage_options, read_only=True)) is not None


def required_state(folder: Folder) -> State:
    if not folder.names():
        raise FileNotFoundError(f"there is no store at {folder}")
    if (state := find_state(folder)) is None:
        raise ValueError(f"{folder} was not written by xwaveshrink's to_zarr or denoise command")
    return state


def find_state(folder: Folder) -> State | None:
    attrs = root_attributes(folder)
    if RECORD not in attrs:
        return None
    return State(str(attrs.get(STATUS)), parse(attrs[RECORD], "store"), zarr_format_of(folder) or 2)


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


def consolidate(folder: Folder) -> None:
    """Copy the members' metadata into the group's own, where xarray looks first."""
    if folder.store.supports_consolidated_metadata:
        zarr_format: Any = zarr_format_of(folder)
        with quiet():
            zarr.consolidate_metadata(folder.as_store(), zarr_format=zarr_format)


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


class OwnedStore:
    """A store that this job has taken over. Any job that was writing it fails at its next write."""

    def __init__(self, folder: Folder, state: State, attrs: Mapping[str, Any]) -> None:
        token = uuid.uuid4().hex
        claim = Claim(str(folder), folder.key(state.file), token)
        self.folder, self._unguarded = replace(folder, claim=claim), folder
        self._write(state.at(state.stage, owner=token), attrs)

    @property
    def attributes(self) -> dict[str, str]:
        return {STATUS: self.state.status, RECORD: json.dumps(self.state.record)}

    def advance(self, stage: str, **changes: Any) -> None:
        attrs = root_attributes(self.folder)
        self.folder.check_claim()
        self._write(self.state.at(stage, **changes), attrs)
        consolidate(self._unguarded)

    def complete(self) -> None:
        """Give the store up too, so that nothing which is still running can change it."""
        self.advance("complete", owner=None, moving=None)

    def keep_only(self, members: set[str]) -> None:
        for name in self.folder.names() - members - set(METADATA):
            self.folder.remove(name)

    def _write(self, state: State, attrs: Mapping[str, Any]) -> None:
        self.state = state
        write_group(self._unguarded, {**attrs, **self.attributes}, state.zarr_format)
