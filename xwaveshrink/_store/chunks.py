"""Writing arrays one whole chunk or shard to a task, and finding those that are missing or torn.

A chunk is its own record of progress. It is encoded and decoded in memory, so that the store sees
only whole files, and zarr never tries to merge new values into a torn one.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import dask.array
import numpy as np
import zarr
from dask.task_spec import TaskRef
from zarr.storage import MemoryStore, StorePath

from .._engine.runners.chunking import chunk_shape
from .._jit import Array
from . import tasks
from .folder import Folder, as_buffer
from .state import quiet
from .storable import Encoding, packed

Index = tuple[int, ...]


class StoredArray:
    def __init__(self, parent: Folder, name: str) -> None:
        self.name, self.folder = name, parent / name
        with quiet():
            array = zarr.open_array(self.folder.as_store(), mode="r")
        self.shape, self.grid = array.shape, tuple(array.shards or array.chunks)
        self._metadata = array.metadata
        self._is_blosc = not array.shards and "blosc" in repr(array.compressors[-1:]).lower()

    def chunks(self) -> Iterator["Chunk"]:
        counts = (
            range(-(-n // max(size, 1))) for n, size in zip(self.shape, self.grid, strict=True)
        )
        return (
            Chunk(self, index, self._metadata.encode_chunk_key(index))
            for index in itertools.product(*counts)
        )

    def write(self, index: Index, values: Array) -> int:
        """Returns the size of the file."""
        files: dict[str, Any] = {}
        self._in_memory(files)[self._box(index)] = values
        ((key, contents),) = files.items()
        self.folder.write(key, contents)
        return len(contents)

    def decodes(self, index: Index) -> bool:
        contents = self.folder.read(key := self._metadata.encode_chunk_key(index))
        # Blosc trusts the length in its header, and would read past the end of a torn chunk.
        if self._is_blosc and int.from_bytes(contents[12:16], "little") != len(contents):
            return False
        try:
            self._in_memory({key: as_buffer(contents)})[self._box(index)]
        except Exception:  # Each codec has its own way to fail.
            return False
        return True

    def _box(self, index: Index) -> tuple[slice, ...]:
        return tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, self.grid, strict=True))

    def _in_memory(self, files: dict[str, Any]) -> Any:
        # A chunk of nothing but NaN must exist too, or it would count as missing.
        config: Any = {"write_empty_chunks": True}
        metadata: Any = self._metadata
        return zarr.Array(zarr.AsyncArray(metadata, StorePath(MemoryStore(files)), config))


class Chunk(NamedTuple):
    """A chunk, or in a sharded array a shard: the part that one file holds."""

    array: StoredArray
    position: Index
    key: str


def open_arrays(folder: Folder, names: Iterable[object]) -> list[StoredArray] | None:
    """None if the metadata of any are missing or torn."""
    try:
        return [StoredArray(folder, str(name)) for name in names]
    except (ValueError, FileNotFoundError):
        return None


def sizes(arrays: Iterable[StoredArray]) -> dict[Chunk, int]:
    """The size of each chunk's file, which is 0 if there is none."""
    found: dict[Chunk, int] = {}
    for array in arrays:
        files = array.folder.files()
        found |= {c: files[c.key].size if c.key in files else 0 for c in array.chunks()}
    return found


def torn(chunks: list[Chunk], progress: bool | None) -> list[Chunk]:
    """Those that do not decode. Not every store writes atomically, and a power cut tears any."""
    work = tasks.each(StoredArray.decodes, (chunk[:2] for chunk in chunks))
    decodes = tasks.compute("checking", work, progress) if chunks else []
    return [chunk for chunk, is_whole in zip(chunks, decodes, strict=True) if not is_whole]


def lacking(arrays: Iterable[StoredArray], progress: bool | None) -> list[Chunk]:
    """The chunks that are missing, empty or torn."""
    found = sizes(arrays)
    broken = set(torn([chunk for chunk, size in found.items() if size], progress))
    return [chunk for chunk, size in found.items() if not size or chunk in broken]


def write(
    title: str,
    chunks: list[Chunk],
    values: Mapping[str, dask.array.Array],
    packings: Mapping[str, Encoding],
    progress: bool | None,
) -> dict[Chunk, int]:
    """Write these chunks from their arrays' `values`, and return the size of each file."""
    if not chunks:
        return {}
    arrays = dict.fromkeys(chunk.array for chunk in chunks)
    lazy = {array: _in_files(values[array.name], array.grid) for array in arrays}
    ranks = {array: _ranking(array, chunk_shape(values[array.name])) for array in arrays}
    chunks = sorted(chunks, key=lambda chunk: ranks[chunk.array](chunk.position))
    calls = (
        (array, index, TaskRef((lazy[array].name, *index)), packings.get(array.name, {}))
        for array, index, _ in chunks
    )
    work = tasks.each(_write, calls, list(lazy.values()))
    return dict(zip(chunks, tasks.compute(title, work, progress), strict=True))


def check_present(arrays: Iterable[StoredArray], written: Mapping[Chunk, int]) -> None:
    """Look for every chunk in the store itself, at the size that it was written with."""
    found = sizes(arrays)
    if lost := [c for c, size in found.items() if not size or size != written.get(c, size)]:
        raise OSError(
            f"{len(lost)} of {len(found)} chunks, such as {lost[0].array.folder / lost[0].key}, "
            "are missing or cut short though they were written. See that all workers reach the "
            "same store, and that nothing else changes it; then finish it with resume=True"
        )


def _in_files(values: dask.array.Array, grid: Index) -> dask.array.Array:
    """In C order, or zarr would copy each chunk, on its one thread and with the original held."""
    meta = np.empty((0,) * values.ndim, values.dtype)
    ordered: dask.array.Array = values.rechunk(grid, method="tasks").map_blocks(
        np.ascontiguousarray, meta=meta
    )
    return ordered


def _ranking(array: StoredArray, computed: Index) -> Callable[[Index], list[int]]:
    """Chunks that are `computed` together come together, in a sweep along the longest axis.

    What is held for a neighbour then spans only the shorter axes.
    """
    sides = list(map(max, array.grid, computed))
    axes = sorted(range(len(sides)), key=lambda axis: -array.shape[axis] / sides[axis])
    return lambda index: [index[axis] * array.grid[axis] // sides[axis] for axis in axes]


def _write(array: StoredArray, index: Index, values: Array, packing: Encoding) -> int:
    return array.write(index, packed(values, packing, array.name))
