"""The fit in its group of the store. That of many series is large, and is never held whole."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import dask.array
import xarray as xr

from .._labelled.containers import split_fits
from .._labelled.records import ATTRIBUTE, parse
from . import chunks, tasks
from .backends import File
from .folder import FIT_GROUP, METADATA, Folder, StoreLike, resolve
from .state import OwnedStore, StoreState, quiet, required_state

# The most that is held in memory at once, and so the size of a larger fit's chunks.
MOST_BYTES = 2**25


def write(store: OwnedStore, fit: xr.Dataset, samples: int, progress: bool | None) -> None:
    """Compute a fit, whose passes summarise so many `samples`, store it, and record the stage."""
    is_small = fit.nbytes <= MOST_BYTES
    fit = tasks.compute("fitting", fit, progress, samples) if is_small else _evenly_chunked(fit)
    folder = store.folder / FIT_GROUP
    with quiet():
        rest = fit.to_zarr(  # type: ignore[call-overload]
            folder.as_store(),
            mode="a",
            consolidated=False,
            zarr_format=store.state.zarr_format,
            compute=False,
            write_empty_chunks=True,
        )
    tasks.compute("fitting", rest, False if is_small else progress, samples)
    arrays = [chunks.StoredArray(folder, str(name)) for name in fit.variables]
    chunks.check_present(arrays, {})
    store.advance(
        "fitted",
        fit_chunks=sum(len(list(array.chunks())) for array in arrays),
        format=max(store.state.record["format"], parse(fit.attrs[ATTRIBUTE], "fit")["format"]),
    )


def is_intact(root: Folder, state: StoreState, progress: bool | None) -> bool:
    members = {key.partition("/")[0] for key in _files(root)}
    arrays = chunks.open_arrays(root / FIT_GROUP, members)
    if not arrays or not has_every_chunk(root, state):
        return False
    present = [chunk for chunk, size in chunks.sizes(arrays).items() if size]
    return not chunks.torn(present, progress)


def has_every_chunk(root: Folder, state: StoreState) -> bool:
    sizes = [f.size for key, f in _files(root).items() if key.rpartition("/")[2] not in METADATA]
    # A store that does not count them has left out the chunks that hold only the fill value.
    return all(sizes) and len(sizes) >= state.record.get("fit_chunks", 0)


def for_writing(folder: Folder) -> xr.Dataset:
    """The stored fit, in memory if it is small, and with its times left as numbers."""
    fit = _opened(folder, None)
    return (fit.load() if fit.nbytes <= MOST_BYTES else _opened(folder, {})).drop_encoding()


def read(store: StoreLike, group: str | None = None, storage_options: Any = None) -> xr.Dataset:
    """Its variables are read as they are used."""
    folder = resolve(store, group, storage_options, read_only=True)
    state = required_state(folder)
    if not state.has_reached("fitted"):
        raise ValueError(
            f"{folder} was stopped before its fit was stored; finish it with resume=True"
        )
    if not state.record["has_fit"]:
        raise ValueError(f"{folder} was made with method='continuous', which has no reusable fit")
    fit = _opened(folder, None)
    split_fits(fit)  # Refuses a fit of a newer format.
    with suppress(ValueError):  # Units that only look like those of a time stay as they are.
        fit = fit.assign_coords(xr.decode_cf(fit.coords.to_dataset()).load().coords)
    return fit.drop_encoding()


def _files(root: Folder) -> dict[str, File]:
    """Those of the fit's arrays."""
    files = (root / FIT_GROUP).files() if FIT_GROUP in root.names() else {}
    return {key: file for key, file in files.items() if "/" in key}


def _opened(folder: Folder, sizes: dict[str, int] | None) -> xr.Dataset:
    # A noise level has the data's units, and is a plain number even if they are "days since 2000".
    with quiet():
        opened: xr.Dataset = xr.open_zarr(
            (folder / FIT_GROUP).as_store(),
            chunks=sizes,
            consolidated=False,
            decode_times=False,
            decode_timedelta=False,
        )
    return opened


def _evenly_chunked(fit: xr.Dataset) -> xr.Dataset:
    """All variables are cut alike, so that a batch's fit is written and then let go."""
    sizes: dict[Hashable, int] = {}
    for array in sorted(fit.data_vars.values(), key=lambda array: -array.nbytes):
        wanted = tuple(sizes.get(dim, "auto") for dim in array.dims)
        share = max(MOST_BYTES * array.nbytes // fit.nbytes, 1)
        found = dask.array.core.normalize_chunks(
            wanted, array.shape, share, array.dtype, array.chunks
        )
        sizes |= zip(array.dims, map(max, found), strict=True)
    return fit.chunk(sizes)
