"""Taking one store through whatever is left of its stages, which may be all of them or none."""

from collections.abc import Callable

import dask.array

from .._engine.runners.chunking import are_crossed
from .._version import __version__
from . import chunks, fits, scratch, tasks
from .chunks import Chunk, StoredArray
from .folder import FIT_GROUP, METADATA, SCRATCH, Folder
from .layout import Layout
from .plan import Plan
from .state import OwnedStore, State, consolidate, has_stale_metadata, root_attributes


def finish(
    plan: Plan,
    layout: Layout,
    folder: Folder,
    state: State,
    is_as_seen: Callable[[], bool],
    progress: bool | None,
) -> None:
    if is_complete(plan, folder, state):
        if has_stale_metadata(folder):  # It was stopped within the very last step.
            with folder.locked():
                consolidate(folder)
        return
    stage = _stage_to_trust(plan, folder, state, progress)
    store = OwnedStore(folder, state.at(stage), root_attributes(folder), is_as_seen)

    if stage == "started":
        # All that an earlier replacement has left is this one's to delete.
        for name in folder.names() - set(METADATA) if folder.replaced else [SCRATCH]:
            store.folder.remove(name)
    computed = _results(store, plan, layout)
    copied = _copied_others(store, layout, progress)
    if stage != "fitted":
        store.discard(FIT_GROUP)
    store.advance("laid out" if stage == "started" else stage)

    lacking, must_fit = chunks.lacking(computed, progress), plan.has_fit and stage != "fitted"
    if lacking or must_fit:
        plan.read_from(
            scratch.rechunked(store, "input", plan.misfits, plan.better_chunks, progress)
        )
    if must_fit:
        fits.write(store, plan.fit, plan.samples_to_summarise, progress)
    written = _written(store, plan, layout, lacking, progress)
    with store.folder.locked():
        chunks.check_present([*computed, *copied], written)
    if not fits.has_every_chunk(folder, store.state):
        raise OSError(f"part of the fit has gone from {folder}; finish it with resume=True")
    if SCRATCH in folder.names():
        store.folder.remove(SCRATCH)
    store.complete()


def is_complete(plan: Plan, folder: Folder, state: State) -> bool:
    """Whether it says so, and has every chunk."""
    arrays = chunks.open_arrays(folder, plan.computed) if state.stage == "complete" else None
    has_results = arrays is not None and all(chunks.sizes(arrays).values())
    return has_results and fits.has_every_chunk(folder, state)


def _stage_to_trust(plan: Plan, folder: Folder, state: State, progress: bool | None) -> str:
    """The recorded stage, or an earlier one if a power cut has torn what it vouches for."""
    stage = str(state.record["stage"])
    if stage == "fitted" and plan.has_fit and not fits.is_intact(folder, state, progress):
        # Only the same release is sure to find the fit that the stored chunks were made with.
        return "laid out" if state.record["version"] == __version__ else "started"
    return stage


def _results(store: OwnedStore, plan: Plan, layout: Layout) -> list[StoredArray]:
    """The results' arrays, of which those that are missing or torn are made anew."""
    is_laid_out = store.state.has_reached("laid out")
    new = [n for n in plan.computed if not (is_laid_out and chunks.open_arrays(store.folder, [n]))]
    for name in new:
        store.discard(name)
    if new:
        layout.create_results(store.folder, store.attributes, new)
    return [StoredArray(store.folder, name) for name in plan.computed]


def _written(
    store: OwnedStore, plan: Plan, layout: Layout, lacking: list[Chunk], progress: bool | None
) -> dict[Chunk, int]:
    results = plan.results(fits.for_writing(store.folder)) if plan.has_fit else plan.outline
    grids = {chunk.array.name: chunk.array.grid for chunk in lacking}
    values = {name: dask.array.asarray(results.variables[name].data) for name in grids}
    crossed = {name: v for name, v in values.items() if are_crossed(v.chunksize, grids[name])}
    values |= scratch.rechunked(store, "result", crossed, grids, progress)
    return chunks.write("writing", lacking, values, layout.packings, progress)


def _copied_others(store: OwnedStore, layout: Layout, progress: bool | None) -> list[StoredArray]:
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
