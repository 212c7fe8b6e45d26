"""A call from end to end: whether it starts, resumes or replaces a store, and then its stages."""

import json
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
import dask.array
import xarray as xr

from .._engine.runners.chunking import are_crossed
from .._version import __version__
from . import chunks, fits, identity, replacing, scratch, storable, tasks
from .chunks import Chunk, StoredArray
from .contents import Arrays, Computation, Contents, open_results
from .folder import FIT_GROUP, METADATA, REPLACEMENT, SCRATCH, Folder
from .state import (
    OwnedStore,
    StoreState,
    consolidate,
    create_parents,
    find_state,
    has_stale_metadata,
    refresh_parents,
    required_format,
    root_attributes,
    zarr_format_of,
)


class Destination(NamedTuple):
    """The arguments of `to_zarr` that say where and how to write."""

    folder: Folder
    encoding: Mapping[Any, Any]
    zarr_format: int | None
    overwrite: bool
    resume: bool
    progress: bool | None


class _Attempt(NamedTuple):
    folder: Folder  # the destination, or the replacement within it
    layout: Arrays
    state: StoreState
    is_as_seen: Callable[[], bool]  # whether no other job has changed what this one decided on


def write(data: xr.DataArray | xr.Dataset, request: Computation, to: Destination) -> Any:
    contents = Contents(data, request, _name(data, to))
    contents.sources.check_distinct(to.folder)
    _check_writable(to.folder)
    _check_may_replace(to)
    started = _started_jobs(to)
    job = _resumed(contents, to, started) if started else _fresh(contents, to)

    # Nothing above has changed the store.
    create_parents(to.folder, job.layout.zarr_format)
    if "moving" in job.state.record or not started:
        replacing.finish_stopped_move(to.folder, to.progress)
    if "moving" not in job.state.record:
        finish(contents, job.layout, job.folder, job.state, job.is_as_seen, to.progress)
    if job.folder is not to.folder:
        replacing.move_into_place(to.folder, lambda: _is_whole(contents, job), to.progress)
    refresh_parents(to.folder)
    stored = open_results(to.folder)
    return stored[contents.names[0]] if contents.is_array else stored


def _is_whole(contents: Contents, job: _Attempt) -> bool:
    state = find_state(job.folder)
    if state is None or any(state.record[k] != job.state.record[k] for k in ("settings", "input")):
        return False
    return is_complete(contents, job.folder, state)


def _name(data: xr.DataArray | xr.Dataset, to: Destination) -> Hashable:
    """An array's name in the store. One that was started under a dask token goes on under it."""
    name = storable.name_for(data) if isinstance(data, xr.DataArray) else None
    if name == storable.UNNAMED:
        for _, state in _started_jobs(to)[:1]:
            stored = state.record["settings"]["variables"][0]
            return stored if storable.is_token(stored) else name
    return name


def _check_writable(folder: Folder) -> None:
    if folder.store.read_only or not folder.store.supports_deletes:
        raise ValueError(
            f"the store {folder} cannot be written and rewritten; use a folder or a URL"
        )
    if not _can_be_shared(folder) and tasks.tasks_get_copies():
        raise ValueError(
            "a store in memory, or an icechunk session, cannot be written by other processes; "
            "use a path or a URL, or dask's threaded scheduler"
        )


def _can_be_shared(folder: Folder) -> bool:
    if folder.location[0] == "memory":
        return False
    try:
        cloudpickle.dumps(folder.store)
    except Exception:  # Each store has its own way to refuse.
        return False
    return True


def _check_may_replace(to: Destination) -> None:
    folder = to.folder
    if not folder.names():
        return
    state = find_state(folder)
    if state is None and zarr_format_of(folder) is None:
        raise FileExistsError(
            f"{folder} exists and is not a zarr store, so it is never replaced; choose another path"
        )
    if to.overwrite or _started_jobs(to):
        return
    is_unfinished = REPLACEMENT in folder.names() or (state and state.stage != "complete")
    cure = "finish it with resume=True, or " if is_unfinished and not to.resume else ""
    origin = " that xwaveshrink did not write" if state is None else ""
    raise FileExistsError(
        f"{folder} is already a zarr store{origin}; {cure}replace it with overwrite=True"
    )


def _started_jobs(to: Destination) -> list[tuple[Folder, StoreState]]:
    """The jobs that the call may resume, the latest first."""
    folders = [to.folder / REPLACEMENT, to.folder] if to.resume else []
    found = [(folder, state) for folder in folders if (state := find_state(folder))]
    return [job for job in found if "moving" in job[1].record] or found


def _resumed(
    contents: Contents, to: Destination, started: list[tuple[Folder, StoreState]]
) -> _Attempt:
    refusals = []
    for folder, seen in started:
        state, zarr_format = seen, to.zarr_format or seen.zarr_format
        layout = Arrays(contents, to.encoding, zarr_format, seen.record["settings"])
        record = _record(contents, layout)
        if _filters_a_single_sample(state, contents):
            # Its stored fit says how to go on. Without one, there is nothing to lose.
            if state.has_reached("fitted"):
                record["settings"] |= {
                    k: state.record["settings"][k] for k in ("levels", "boundary")
                }
            else:
                state = _starting(record, layout)
        try:
            identity.check_same(state.record, record, contents.source, to.folder)
        except identity.DifferentJob as refusal:
            refusals.append(refusal)
        else:
            return _Attempt(folder, layout, state, partial(_has_state, folder, seen))
    raise refusals[0]


def _fresh(contents: Contents, to: Destination) -> _Attempt:
    layout = Arrays(contents, to.encoding, _zarr_format(to))
    if contents.has_fit:
        _ = contents.fit  # Building its graph may refuse the call.
    state = _starting(_record(contents, layout), layout)
    if to.overwrite and (names := to.folder.names()):
        state = state.at("started", replaces=sorted(names - set(METADATA)))
        return _Attempt(to.folder / REPLACEMENT, layout, state, lambda: True)
    return _Attempt(to.folder, layout, state, lambda: not to.folder.names())


def _has_state(folder: Folder, state: StoreState) -> bool:
    return find_state(folder) == state


def _starting(record: dict[str, Any], layout: Arrays) -> StoreState:
    return StoreState("incomplete", record, layout.zarr_format).at("started")


def _filters_a_single_sample(state: StoreState, contents: Contents) -> bool:
    """Whether a store of format 1 has levels along a dimension of length 1, which gets none."""
    stored, wanted = state.record["settings"], contents.record["settings"]
    has_single = any(contents.source.sizes.get(dim) == 1 for dim in stored["dim"])
    return has_single and stored.get("levels") == 1 and isinstance(wanted.get("levels"), dict)


def _zarr_format(to: Destination) -> int:
    required = required_format(to.folder)
    if type(to.folder.store).__module__.startswith("icechunk"):
        required = 3
    if required and to.zarr_format not in (None, required):
        raise ValueError(
            f"zarr_format={to.zarr_format} does not suit {to.folder}, which lies in a store of "
            f"format {required}; leave zarr_format out"
        )
    return to.zarr_format or required or 3


def _record(contents: Contents, layout: Arrays) -> dict[str, Any]:
    """With the types that it has when it is read from a store."""
    record = contents.record | {"settings": contents.record["settings"] | layout.settings}
    return dict(json.loads(json.dumps(record)))


def finish(
    contents: Contents,
    layout: Arrays,
    folder: Folder,
    state: StoreState,
    is_as_seen: Callable[[], bool],
    progress: bool | None,
) -> None:
    if is_complete(contents, folder, state):
        if has_stale_metadata(folder):  # It was stopped within the very last step.
            with folder.locked():
                consolidate(folder)
        return
    stage = _stage_to_trust(contents, folder, state, progress)
    store = OwnedStore(folder, state.at(stage), root_attributes(folder), is_as_seen)

    if stage == "started":
        # All that an earlier replacement has left is this one's to delete.
        for name in folder.names() - set(METADATA) if folder.replaced else [SCRATCH]:
            store.folder.remove(name)
    computed = _results(store, contents, layout)
    copied = _copied_others(store, layout, progress)
    if stage != "fitted":
        store.discard(FIT_GROUP)
    store.advance("laid out" if stage == "started" else stage)

    lacking, must_fit = chunks.lacking(computed, progress), contents.has_fit and stage != "fitted"
    if lacking or must_fit:
        contents.read_from(
            scratch.rechunked(store, "input", contents.misfits, contents.better_chunks, progress)
        )
    if must_fit:
        fits.write(store, contents.fit, contents.samples_to_summarise, progress)
    written = _written(store, contents, layout, lacking, progress)
    with store.folder.locked():
        chunks.check_present([*computed, *copied], written)
    if not fits.has_every_chunk(folder, store.state):
        raise OSError(f"part of the fit has gone from {folder}; finish it with resume=True")
    if SCRATCH in folder.names():
        store.folder.remove(SCRATCH)
    store.complete()


def is_complete(contents: Contents, folder: Folder, state: StoreState) -> bool:
    """Whether it says so, and has every chunk."""
    arrays = chunks.open_arrays(folder, contents.computed) if state.stage == "complete" else None
    has_results = arrays is not None and all(chunks.sizes(arrays).values())
    return has_results and fits.has_every_chunk(folder, state)


def _stage_to_trust(
    contents: Contents, folder: Folder, state: StoreState, progress: bool | None
) -> str:
    """The recorded stage, or an earlier one if a power cut has torn what it vouches for."""
    stage = str(state.record["stage"])
    if stage == "fitted" and contents.has_fit and not fits.is_intact(folder, state, progress):
        # Only the same release is sure to find the fit that the stored chunks were made with.
        return "laid out" if state.record["version"] == __version__ else "started"
    return stage


def _results(store: OwnedStore, contents: Contents, layout: Arrays) -> list[StoredArray]:
    """The results' arrays, of which those that are missing or torn are made anew."""
    is_laid_out = store.state.has_reached("laid out")
    new = [
        n for n in contents.computed if not (is_laid_out and chunks.open_arrays(store.folder, [n]))
    ]
    for name in new:
        store.discard(name)
    if new:
        layout.create_results(store.folder, store.attributes, new)
    return [StoredArray(store.folder, name) for name in contents.computed]


def _written(
    store: OwnedStore,
    contents: Contents,
    layout: Arrays,
    lacking: list[Chunk],
    progress: bool | None,
) -> dict[Chunk, int]:
    results = (
        contents.results(fits.for_writing(store.folder)) if contents.has_fit else contents.outline
    )
    grids = {chunk.array.name: chunk.array.grid for chunk in lacking}
    values = {name: dask.array.asarray(results.variables[name].data) for name in grids}
    crossed = {name: v for name, v in values.items() if are_crossed(v.chunksize, grids[name])}
    values |= scratch.rechunked(store, "result", crossed, grids, progress)
    return chunks.write("writing", lacking, values, layout.packings, progress)


def _copied_others(store: OwnedStore, layout: Arrays, progress: bool | None) -> list[StoredArray]:
    """The variables that pass through, which are copied unless they are all there and whole."""
    names = list(map(str, layout.others.variables))
    if store.state.has_reached("laid out"):
        arrays = chunks.open_arrays(store.folder, names)
        if arrays is not None and not chunks.lacking(arrays, progress):
            return arrays
    for name in names:
        store.discard(name)
    rest = layout.copy_others(store.folder, store.attributes)
    is_lazy = any(variable.chunks for variable in layout.others.variables.values())
    tasks.compute("copying", rest, progress if is_lazy else False)
    return [StoredArray(store.folder, name) for name in names]
