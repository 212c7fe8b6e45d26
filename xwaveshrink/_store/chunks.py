"""Writing results one whole chunk or shard to a task, and finding those that are still missing."""

import math
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr
import zarr
from dask.array.core import slices_from_chunks
from dask.base import tokenize
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from zarr.core.sync import sync
from zarr.storage import StorePath

_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value")


def encoding_for(
    variable: xr.Variable, given: Mapping[str, Any], zarr_format: int
) -> dict[str, Any]:
    """The user's encoding, completed so that unwritten parts read as NaN."""
    encoding = {**variable.encoding, **given}
    if "chunks" not in encoding or encoding["chunks"] is None:
        encoding["chunks"] = encoding.get("shards") or variable.data.chunksize
    for key in ("chunks", "shards"):
        if (sizes := encoding.get(key)) is not None:
            sizes = (
                [sizes.get(d, -1) for d in variable.dims]
                if isinstance(sizes, Mapping)
                else np.broadcast_to(sizes, variable.ndim)
            )
            encoding[key] = tuple(
                max(int(n if size == -1 else size), 1)
                for size, n in zip(sizes, variable.shape, strict=True)
            )
    kind = np.dtype(encoding.get("dtype", variable.dtype)).kind
    if kind in "iu" and variable.dtype.kind == "f" and encoding.get("_FillValue") is None:
        raise ValueError(
            f"encoding to {encoding['dtype']} needs a _FillValue, to stand for gaps and for "
            "chunks that are not yet written; add one"
        )
    if kind == "f":
        encoding.setdefault("_FillValue", np.nan)
    elif kind == "c":  # In format 3, not every xarray can write a complex _FillValue.
        encoding.setdefault(
            "fill_value" if zarr_format == 3 else "_FillValue", complex(np.nan, np.nan)
        )
    if zarr_format == 3 and encoding.get("_FillValue") is not None:
        encoding.setdefault("fill_value", encoding["_FillValue"])
    return encoding


def packing_of(encoding: Mapping[str, Any]) -> dict[str, str]:
    """The part of an encoding that changes the stored numbers, as text."""
    found = {key: str(encoding[key]) for key in _PACKING if key in encoding}
    return found | ({"dtype": np.dtype(encoding["dtype"]).name} if "dtype" in encoding else {})


def write_tasks(
    place: StorePath,
    results: xr.Dataset,
    encodings: Mapping[Hashable, Mapping[str, Any]],
    done: set[Any],
) -> Delayed:
    """Tasks that write each chunk of the variables in `encodings`, bar those that are `done`."""
    graph: dict[Any, Task] = {}
    arrays = []
    for name, encoding in encodings.items():
        target = _open(place, name)
        packing = {key: encoding[key] for key in _PACKING if key in encoding}
        variable = xr.Variable(results[name].dims, results[name].data, encoding=packing)
        array = xr.conventions.encode_cf_variable(variable, name=name).data.rechunk(_grid(target))
        arrays.append(array)
        label = f"write-{tokenize(array.name, str(place), name)}"
        for key, where in zip(
            flatten(array.__dask_keys__()), slices_from_chunks(array.chunks), strict=True
        ):
            if (name, key[1:]) not in done:
                graph[label, *key[1:]] = Task(
                    (label, *key[1:]), _write, target, where, TaskRef(key)
                )
    final = f"written-{tokenize(list(graph))}"
    graph[final] = Task(final, _nothing, *map(TaskRef, list(graph)))
    return Delayed(final, HighLevelGraph.from_collections(final, graph, arrays))


def check_tasks(place: StorePath, names: list[Hashable]) -> dict[Any, Delayed]:
    """For each chunk or shard that exists, a task that tells whether it is whole.

    A chunk is its own record of progress. Not every store writes atomically, so it must decode.
    """
    checks = {}
    for name in names:
        target = _open(place, name)
        present = set(sync(_keys(target.store_path)))
        grid = dask.array.core.normalize_chunks(_grid(target), target.shape)
        for index, where in zip(np.ndindex(*map(len, grid)), slices_from_chunks(grid), strict=True):
            if (key := target.metadata.encode_chunk_key(index)) in present:
                checks[name, index] = dask.delayed(partial(_is_whole, target, key, where))()
    return checks


async def _keys(place: StorePath) -> list[str]:
    return [
        key.removeprefix(f"{place.path}/")
        async for key in place.store.list_prefix(f"{place.path}/")
    ]


def _open(place: StorePath, name: Hashable) -> zarr.Array:
    # A chunk of nothing but NaN must exist too, or it would count as missing.
    found = zarr.open_array(place / str(name), mode="r+")
    config: Any = {"write_empty_chunks": True}
    return zarr.Array(zarr.AsyncArray(found.metadata, found.store_path, config))  # type: ignore[arg-type]


def _grid(target: zarr.Array) -> tuple[int, ...]:
    return tuple(target.shards or target.chunks)


def _write(target: zarr.Array, where: tuple[slice, ...], values: Any) -> None:
    # Zarr first reads a chunk that it takes to be partly covered, and a torn one would not decode.
    index = tuple(part.start // size for part, size in zip(where, _grid(target), strict=True))
    if values.size != math.prod(_grid(target)):
        sync((target.store_path / target.metadata.encode_chunk_key(index)).delete())
    target[where] = values


def _is_whole(target: zarr.Array, key: str, where: tuple[slice, ...]) -> bool:
    if not target.shards and "blosc" in repr(target.compressors[-1:]).lower():
        # Blosc trusts the length in its header, and would read past the end of a torn chunk.
        stored = sync((target.store_path / key).get())
        raw = b"" if stored is None else stored.to_bytes()
        if len(raw) < 16 or int.from_bytes(raw[12:16], "little") != len(raw):
            return False
    try:
        target[where]
    except Exception:  # Each codec has its own way to fail.
        return False
    return True


def _nothing(*_: None) -> None:
    return None
