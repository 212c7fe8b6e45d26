"""Taking one store through whatever is left of its stages, which may be all of them or none."""

from .._version import __version__
from . import chunks, fits, tasks
from .chunks import StoredArray
from .folder import Folder
from .layout import Layout
from .plan import Plan
from .state import OwnedStore, State, consolidate, has_stale_metadata, root_attributes


def finish(plan: Plan, layout: Layout, folder: Folder, state: State, progress: bool | None) -> None:
    if state.stage == "complete" and _has_every_chunk(plan, folder, state):
        if has_stale_metadata(folder):  # It was stopped within the very last step.
            consolidate(folder)
        return
    stage = _stage_to_trust(plan, folder, state, progress)
    store = OwnedStore(folder, state.at(stage), root_attributes(folder))

    if stage == "started":
        store.keep_only(set())
        layout.create_results(store.folder, store.attributes)
    computed = [StoredArray(store.folder, name) for name in plan.computed]
    copied = _copied_others(store, layout, progress)
    if stage != "fitted":
        store.folder.remove(fits.FIT_GROUP)
    store.advance("laid out" if stage == "started" else stage)

    if plan.has_fit and stage != "fitted":
        fits.write(store, plan.fit, progress)
    results = plan.results(fits.for_writing(store.folder)) if plan.has_fit else plan.outline

    values = {name: results.variables[name].data for name in plan.computed}
    written = chunks.write(chunks.lacking(computed, progress), values, layout.packings, progress)
    store.folder.check_claim()
    chunks.check_present([*computed, *copied], written)
    if not fits.has_every_chunk(folder, store.state):
        raise OSError(f"part of the fit has gone from {folder}; finish it with resume=True")
    store.complete()


def _has_every_chunk(plan: Plan, folder: Folder, state: State) -> bool:
    arrays = chunks.open_arrays(folder, plan.computed)
    has_results = arrays is not None and all(chunks.sizes(arrays).values())
    return has_results and fits.has_every_chunk(folder, state)


def _stage_to_trust(plan: Plan, folder: Folder, state: State, progress: bool | None) -> str:
    """The recorded stage, or an earlier one if a power cut has torn what it vouches for."""
    stage = str(state.record["stage"])
    if stage == "started" or chunks.open_arrays(folder, plan.computed) is None:
        return "started"
    if stage == "fitted" and plan.has_fit and not fits.is_intact(folder, state, progress):
        # Only the same release is sure to find the fit that the stored chunks were made with.
        return "laid out" if state.record["version"] == __version__ else "started"
    return stage


def _copied_others(store: OwnedStore, layout: Layout, progress: bool | None) -> list[StoredArray]:
    """The variables that pass through, which are copied unless they are all there and whole."""
    names = list(map(str, layout.others.variables))
    if store.state.has_reached("laid out"):
        arrays = chunks.open_arrays(store.folder, names)
        if arrays is not None and not chunks.lacking(arrays, progress):
            return arrays
        for name in names:
            store.folder.remove(name)
    rest = layout.copy_others(store.folder, store.attributes)
    is_lazy = any(variable.chunks for variable in layout.others.variables.values())
    tasks.compute("copying", rest, progress if is_lazy else False)
    return [StoredArray(store.folder, name) for name in names]
