"""Telling whether a job to resume is the one that a store was started with.

Reading all of a lazy input would make resuming as slow as a pass over it. So its values are
sampled, and the files that it is read from stand in for the rest.

A reader may hide its path, so nothing that is stored depends on finding those files. That serves to
refuse a mistake early, and to notice on resuming that a file has changed.
"""

import contextlib
import dataclasses
import hashlib
import io
import itertools
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr
import zarr
from zarr.abc.store import Store
from zarr.storage import StorePath

from .._labelled.options import Options
from .._labelled.values import split_units
from . import backends, fits, private, tasks
from .backends import Location
from .folder import Folder, resolve
from .storable import chunk_sizes, is_in_memory

# Files up to this size in all are compared by content, so that writing them again changes nothing.
_MOST_BYTES_READ = 2**27
# An array of more chunks would take over a second or so to list.
_MOST_LOCAL_CHUNKS, _MOST_REMOTE_CHUNKS = 100_000, 10_000
_BUCKETS = ("s3", "gs", "gcs", "abfs")

_SAMPLES, _SAMPLE_SIZE = 8, 4096
_CURE = "or start afresh with overwrite=True"


class Sources:
    def __init__(self, data: xr.Dataset) -> None:
        self.arrays: dict[Location, Any] = {}  # zarr's
        self.files: set[str] = set()
        # Stores of which an unknown part is read, and whatever has been read into memory.
        self.others: set[Location] = set()
        self._add_named(data.encoding.get("source"), is_read=False)
        search = _Search(self)
        for variable in data.variables.values():
            # An encoding names its source only until the first calculation.
            self._add_named(variable.encoding.get("source"), not is_in_memory(variable))
            graph: Any = variable.__dask_graph__()
            for item in [private.held_by(variable)] if graph is None else graph.layers.values():
                search.visit(item)

    def check_distinct(self, folder: Folder) -> None:
        """Refuse a store that holds the input, or lies within one of its arrays."""
        target = folder.location
        exact = [*self.arrays, *map(backends.on_disk, self.files)]
        if any(source[: len(target)] == target for source in (*exact, *self.others)) or any(
            target[: len(source)] == source for source in exact
        ):
            raise ValueError(
                f"the store {folder} overlaps the input, which is read from there; "
                "write to another path or group"
            )

    def stamp(self) -> dict[str, str]:
        """Digests of where the input is read from, and of the state that its files are in."""
        where = set(self.files)
        local = {path: backends.local_file(path) for path in self.files}
        remote: dict[str, backends.File] = {}
        for location, array in self.arrays.items():
            folder = Folder(private.unwrapped(array.store), array.path)
            if files := _listed(folder, array.nchunks):
                where.add(root := os.path.join(*location[1:]))
                (local if folder.local_path else remote).update(
                    {f"{root}/{key}": file for key, file in files.items()}
                )
        is_small = sum(file.size for file in local.values()) <= _MOST_BYTES_READ
        state = hashlib.sha256(repr(sorted(remote.items())).encode())
        for path, file in sorted(local.items()):
            state.update(os.fsencode(path))
            if is_small:
                with open(path, "rb") as contents:
                    hashlib.file_digest(contents, lambda: state)
            else:
                state.update(repr(tuple(file)).encode())
        return {
            "where": hashlib.sha256(repr(sorted(where)).encode()).hexdigest()[:16],
            "state": state.hexdigest()[:16],
        }

    def add(self, item: object) -> bool:
        """Take note of an object of the input's graph, and tell whether it is a source."""
        if isinstance(item, zarr.Array | zarr.AsyncArray):
            self.arrays[backends.location(item.store, item.path)] = item
        elif isinstance(item, StorePath | Store):
            self.others.add(resolve(item).location)
        elif isinstance(item, np.ndarray):
            self._add_named(getattr(item, "filename", None), is_read=True)  # of a memory map
        elif isinstance(item, xr.backends.CachingFileManager):
            self._add_named(private.opened_by(item), is_read=True)
        elif type(item).__module__.startswith("h5py.") and hasattr(item, "file"):
            self._add_named(item.file.filename, is_read=True)
        else:
            return False
        return True

    def _add_named(self, source: object, is_read: bool) -> None:
        if not isinstance(source, str | Path):
            return
        if str(source).startswith(("file://", "memory://")):
            self.others.add(resolve(source, read_only=True).location)
        elif is_read and os.path.isfile(source):
            self.files.add(os.path.realpath(source))
        elif "://" not in str(source):
            self.others.add(backends.on_disk(source))


def _listed(folder: Folder, chunks: int) -> dict[str, backends.File]:
    """An array's files, where listing them is quick and tells their versions."""
    if folder.local_path:
        return folder.files() if chunks <= _MOST_LOCAL_CHUNKS else {}
    if folder.location[0] in _BUCKETS and chunks <= _MOST_REMOTE_CHUNKS:
        with contextlib.suppress(Exception):  # A bucket may allow reading, but not listing.
            return folder.files()
    return {}


class _Discard(io.RawIOBase):
    def write(self, data: Any) -> int:
        return len(data)


class _Search(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickling visits everything that a task could read from. Nothing pickled is kept."""

    def __init__(self, sources: Sources) -> None:
        super().__init__(_Discard())
        self._sources = sources

    def visit(self, item: object) -> None:
        try:
            self.dump(item)
        except Exception:
            self.clear_memo()

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, type | FunctionType) or type(item) in self.dispatch_table:
            return super().reducer_override(item)
        # Threads can run what cannot be pickled, such as a lock, and the search must go past it.
        with contextlib.suppress(Exception):
            if not self._sources.add(item):
                return item.__reduce_ex__(self.proto)
        return tuple, ()


class DifferentJob(ValueError):
    """A store cannot be resumed, because it was started with other settings or input."""


def of_options(options: Options) -> dict[str, Any]:
    """A digest for each option that the results' own record cannot hold."""
    given = {field.name: getattr(options, field.name) for field in dataclasses.fields(options)}
    return {
        name: digest_of(value)
        for name, value in given.items()
        if name in ("sigma", "fit") or isinstance(value, xr.DataArray | xr.Dataset | xr.DataTree)
    }


def digest_of(option: Any) -> Any:
    """A stand-in for a number or an xarray object, the same for equal ones."""
    if isinstance(option, xr.DataArray):
        option = option.to_dataset(name="sigma")
    if isinstance(option, xr.Dataset):
        variables = [option.variables[name] for name in sorted(option.variables, key=str)]
        if option.nbytes > fits.MOST_BYTES:
            parts = [part for variable in variables for part in _samples(variable)]
        else:
            parts = [split_units(variable.data)[0] for variable in variables]
        return _digest(tasks.compute("", parts, False))
    if isinstance(option, Mapping):
        return {str(name): digest_of(value) for name, value in option.items()}
    return None if option is None else float(split_units(option)[0])


def of_input(data: xr.Dataset, sources: Sources) -> dict[str, Any]:
    """The entries of a store's record that stand for its input."""
    sampled = {str(n): v for n, v in data.variables.items() if n not in data.xindexes}
    grids = {
        name: {"chunks": list(chunk_sizes(variable)), "all": is_in_memory(variable)}
        for name, variable in sampled.items()
    }
    # In one computation, so that a chunk is read once for both.
    work = {name: (_samples(v), _chunk_digests(v, grids[name])) for name, v in sampled.items()}
    found = tasks.compute("", work, False)
    digests = {name: _digest(samples) for name, (samples, _) in found.items()}
    digests |= {str(name): _digest([data.variables[name].values]) for name in data.xindexes}
    return {
        "input": {
            "shape": {
                str(name): [[str(dim), size] for dim, size in variable.sizes.items()]
                for name, variable in data.variables.items()
            },
            "coordinates": {str(name): digests[str(name)] for name in data.coords},
            "values": {str(name): digests[str(name)] for name in data.data_vars},
        },
        "input_chunks": {name: grids[name] | {"digest": _digest(found[name][1])} for name in grids},
        "input_files": sources.stamp(),
    }


def check_same(
    stored: Mapping[str, Any], wanted: Mapping[str, Any], data: xr.Dataset, folder: Folder
) -> None:
    """Compare a store's record with the one that this job, on `data`, would give it."""
    for name in _differing(stored["settings"], wanted["settings"]):
        raise DifferentJob(
            f"cannot resume {folder}: it was started with {name}={stored['settings'].get(name)!r}, "
            f"not {wanted['settings'].get(name)!r}; use the same settings, {_CURE}"
        )
    if change := _change_of_input(stored, wanted, data):
        raise DifferentJob(
            f"cannot resume {folder}: the input differs in {change} from the one it was started "
            f"with; use that input, {_CURE}"
        )


def _change_of_input(
    stored: Mapping[str, Any], wanted: Mapping[str, Any], data: xr.Dataset
) -> str | None:
    for aspect, found in wanted["input"].items():
        for name in _differing(stored["input"][aspect], found):
            return f"the {aspect} of {name!r}"
    for name, before in stored.get("input_chunks", {}).items():
        # The chunks of the first run are read again, however the input is chunked this time.
        if before != wanted["input_chunks"].get(name):
            again = tasks.compute("", _chunk_digests(data.variables[name], before), False)
            if _digest(again) != before["digest"]:
                return f"the values of {name!r}"
    # Files that have moved cannot be compared.
    files = stored.get("input_files", wanted["input_files"])
    if _differing(files, wanted["input_files"]) == ["state"]:
        return "its files, which have been changed,"
    return None


def _differing(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    return [name for name in {**after, **before} if before.get(name) != after.get(name)]


def _sample_boxes(variable: xr.Variable) -> list[tuple[slice, ...]]:
    """Small boxes along the diagonal, from the first corner to the last."""
    if variable.size <= _SAMPLE_SIZE:
        return [(slice(0, None),) * variable.ndim] if variable.size else []
    side = max(round(_SAMPLE_SIZE ** (1 / variable.ndim)), 2)
    corners = (
        [max(size - side, 0) * step // (_SAMPLES - 1) for size in variable.shape]
        for step in range(_SAMPLES)
    )
    return [tuple(slice(start, start + side) for start in corner) for corner in corners]


def _samples(variable: xr.Variable) -> list[Any]:
    return [split_units(variable[box].data)[0] for box in _sample_boxes(variable)]


def _chunk_digests(variable: xr.Variable, grid: Mapping[str, Any]) -> list[Any]:
    """Of whole chunks: those that the samples start in, or all if that costs little more."""
    sizes = grid["chunks"]
    counts = [-(-n // size) for n, size in zip(variable.shape, sizes, strict=True)]
    indices: Iterable[tuple[int, ...]] = itertools.product(*map(range, counts))
    if not grid["all"] and math.prod(counts) > _SAMPLES:
        indices = dict.fromkeys(
            tuple(part.start // size for part, size in zip(box, sizes, strict=True))
            for box in _sample_boxes(variable)
        )
    digests = []
    for index in indices:
        chunk = variable[tuple(slice(i * n, i * n + n) for i, n in zip(index, sizes, strict=True))]
        if chunk.chunks is None:
            digests.append(_chunk_digest(chunk.values))
        else:
            meta, ones = np.empty((0,) * chunk.ndim, object), (1,) * chunk.ndim
            digests.append(chunk.data.rechunk(-1).map_blocks(_chunk_digest, chunks=ones, meta=meta))
    return digests


def _chunk_digest(values: Any) -> Any:
    return np.full((1,) * np.ndim(values), _digest([values]), object)


def _digest(parts: Iterable[Any]) -> str:
    found = hashlib.sha256()
    for part in map(np.asarray, parts):
        if part.dtype.kind in "Mm":
            found.update(
                np.ascontiguousarray(part.astype(f"{part.dtype.kind}8[us]").astype("<i8")).data
            )
        elif part.dtype.kind in "biufc":
            plain = part.astype("<c16" if part.dtype.kind == "c" else "<f8", order="C")
            plain[np.isnan(plain)] = np.nan  # NaN has many patterns of bits.
            found.update(plain.ravel().data)
        else:
            found.update("\0".join(map(str, part.ravel())).encode())
    return found.hexdigest()[:16]
