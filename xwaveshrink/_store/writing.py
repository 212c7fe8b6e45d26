"""A call from end to end: whether it starts a store, resumes one, replaces one or is refused."""

import json
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
import xarray as xr

from . import hierarchy, identity, replacing, stages, storable, tasks
from .folder import METADATA, REPLACEMENT, Folder
from .layout import Layout, open_results
from .plan import Plan, Request
from .state import State, find_state, zarr_format_of


class Destination(NamedTuple):
    """The arguments of `to_zarr` that say where and how to write."""

    folder: Folder
    encoding: Mapping[Any, Any]
    zarr_format: int | None
    overwrite: bool
    resume: bool
    progress: bool | None


class _Job(NamedTuple):
    folder: Folder  # the destination, or the replacement within it
    layout: Layout
    state: State
    is_as_seen: Callable[[], bool]  # whether no other job has changed what this one decided on


def write(data: xr.DataArray | xr.Dataset, request: Request, to: Destination) -> Any:
    plan = Plan(data, request, _name(data, to))
    plan.sources.check_distinct(to.folder)
    _check_writable(to.folder)
    _check_may_replace(to)
    started = _started_jobs(to)
    job = _resumed(plan, to, started) if started else _fresh(plan, to)

    # Nothing above has changed the store.
    hierarchy.create_parents(to.folder, job.layout.zarr_format)
    if "moving" in job.state.record or not started:
        replacing.finish_stopped_move(to.folder, to.progress)
    if "moving" not in job.state.record:
        stages.finish(plan, job.layout, job.folder, job.state, job.is_as_seen, to.progress)
    if job.folder is not to.folder:
        replacing.move_into_place(to.folder, lambda: _is_whole(plan, job), to.progress)
    hierarchy.refresh_parents(to.folder)
    stored = open_results(to.folder)
    return stored[plan.names[0]] if plan.is_array else stored


def _is_whole(plan: Plan, job: _Job) -> bool:
    state = find_state(job.folder)
    if state is None or any(state.record[k] != job.state.record[k] for k in ("settings", "input")):
        return False
    return stages.is_complete(plan, job.folder, state)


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


def _started_jobs(to: Destination) -> list[tuple[Folder, State]]:
    """The jobs that the call may resume, the latest first."""
    folders = [to.folder / REPLACEMENT, to.folder] if to.resume else []
    found = [(folder, state) for folder in folders if (state := find_state(folder))]
    return [job for job in found if "moving" in job[1].record] or found


def _resumed(plan: Plan, to: Destination, started: list[tuple[Folder, State]]) -> _Job:
    refusals = []
    for folder, seen in started:
        state = seen
        layout = Layout(plan, to.encoding, to.zarr_format or state.zarr_format)
        record = _record(plan, layout)
        if _filters_a_single_sample(state, plan):
            # Its stored fit says how to go on. Without one, there is nothing to lose.
            if state.has_reached("fitted"):
                record["settings"] |= {
                    k: state.record["settings"][k] for k in ("levels", "boundary")
                }
            else:
                state = _starting(record, layout)
        try:
            identity.check_same(state.record, record, plan.source, to.folder)
        except identity.DifferentJob as refusal:
            refusals.append(refusal)
        else:
            return _Job(folder, layout, state, partial(_has_state, folder, seen))
    raise refusals[0]


def _fresh(plan: Plan, to: Destination) -> _Job:
    layout = Layout(plan, to.encoding, _zarr_format(to))
    if plan.has_fit:
        _ = plan.fit  # Building its graph may refuse the call.
    state = _starting(_record(plan, layout), layout)
    if to.overwrite and (names := to.folder.names()):
        state = state.at("started", replaces=sorted(names - set(METADATA)))
        return _Job(to.folder / REPLACEMENT, layout, state, lambda: True)
    return _Job(to.folder, layout, state, lambda: not to.folder.names())


def _has_state(folder: Folder, state: State) -> bool:
    return find_state(folder) == state


def _starting(record: dict[str, Any], layout: Layout) -> State:
    return State("incomplete", record, layout.zarr_format).at("started")


def _filters_a_single_sample(state: State, plan: Plan) -> bool:
    """Whether a store of format 1 has levels along a dimension of length 1, which gets none."""
    stored, wanted = state.record["settings"], plan.record["settings"]
    has_single = any(plan.source.sizes.get(dim) == 1 for dim in stored["dim"])
    return has_single and stored.get("levels") == 1 and isinstance(wanted.get("levels"), dict)


def _zarr_format(to: Destination) -> int:
    required = hierarchy.required_format(to.folder)
    if type(to.folder.store).__module__.startswith("icechunk"):
        required = 3
    if required and to.zarr_format not in (None, required):
        raise ValueError(
            f"zarr_format={to.zarr_format} does not suit {to.folder}, which lies in a store of "
            f"format {required}; leave zarr_format out"
        )
    return to.zarr_format or required or 3


def _record(plan: Plan, layout: Layout) -> dict[str, Any]:
    """With the types that it has when it is read from a store."""
    record = plan.record | {"settings": plan.record["settings"] | layout.settings}
    return dict(json.loads(json.dumps(record)))
