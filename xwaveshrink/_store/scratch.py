"""Rechunking on disk, where doing so in memory would hold much of the array at once.

A block of the old chunks is written as one shard, made of a piece for each block of the new ones.
Those read only their own pieces. Shards are their own record of progress, as results' chunks are.
"""

import math
import uuid
from collections.abc import Mapping
from typing import Any

import dask.array
import numpy as np
import zarr
from dask.base import tokenize
from zarr.codecs import Crc32cCodec

from .._engine.runners.chunking import chunk_shape
from . import chunks
from .chunks import StoredArray
from .folder import SCRATCH, Folder
from .state import OwnedStore, create_group

Shape = tuple[int, ...]

_BLOCK_BYTES = 2**25
# Each piece costs a request, so a larger change of shape is made in several hops.
_MOST_PIECES = 256


def rechunked(
    store: OwnedStore,
    role: str,
    arrays: Mapping[str, dask.array.Array],
    grids: Mapping[str, Shape],
    progress: bool | None,
) -> dict[str, dask.array.Array]:
    """The arrays in chunks of these shapes, read from scratch space. They are computed together.

    Their `role` tells them from others of the same names.
    """
    if not arrays:
        return {}
    folder = store.folder / SCRATCH
    create_group(folder, store.state.zarr_format)
    ends = {
        name: (
            _block(array, chunk_shape(array), grids[name]),
            _block(array, grids[name], chunk_shape(array)),
        )
        for name, array in arrays.items()
    }
    hops = max(math.ceil(math.log(_pieces(*pair), _MOST_PIECES)) or 1 for pair in ends.values())

    def blocks(name: str, hop: int) -> Shape:
        return tuple(np.rint(np.geomspace(*ends[name], hops + 1)[hop]).astype(int).tolist())

    def after(hop: int) -> dict[str, StoredArray]:
        stored = {
            name: _opened(folder, f"{role} {name}", array, blocks(name, hop - 1), blocks(name, hop))
            for name, array in arrays.items()
        }
        if lacking := chunks.lacking(stored.values(), progress):
            before = after(hop - 1) if hop > 1 else {}
            values = dict(arrays) | {n: _read(a, blocks(n, hop - 1)) for n, a in before.items()}
            values = {stored[name].name: array for name, array in values.items()}
            written = chunks.write("rechunking", lacking, values, {}, progress)
            chunks.check_present(stored.values(), written)
            for array in before.values():
                folder.remove(array.name)
        return stored

    read = {name: _read(array, blocks(name, hops)) for name, array in after(hops).items()}
    return {name: array.rechunk(grids[name], method="tasks") for name, array in read.items()}


def _block(array: dask.array.Array, chunk: Shape, other: Shape) -> Shape:
    """Several chunks, joined along the axes on which they are shorter than the `other` kind."""
    block = list(map(min, chunk, array.shape))
    for axis in reversed(range(array.ndim)):
        room = max(_BLOCK_BYTES // array.dtype.itemsize // math.prod(block), 1)
        times = min(room, math.ceil(other[axis] / block[axis]))
        block[axis] = min(block[axis] * times, array.shape[axis])
    return tuple(block)


def _pieces(first: Shape, second: Shape) -> float:
    return max(math.prod(first), math.prod(second)) / math.prod(map(min, first, second))


def _opened(folder: Folder, name: str, like: Any, written: Shape, read: Shape) -> StoredArray:
    """Its name tells its layout, since a job may be resumed with other chunks."""
    piece = tuple(map(min, written, read))
    shard = tuple(
        side * (math.ceil if size == length else round)(size / side)
        for side, size, length in zip(piece, written, like.shape, strict=True)
    )
    key = tokenize(name, like.shape, like.dtype.str, piece, shard)
    if chunks.open_arrays(folder, [key]) is None:
        folder.remove(key)
        zarr.create_array(
            (folder / key).as_store(),
            shape=like.shape,
            dtype=like.dtype,
            chunks=piece,
            shards=shard,
            compressors=Crc32cCodec(),
            dimension_names=[f"{key}_{axis}" for axis in range(like.ndim)],
        )
    return StoredArray(folder, key)


def _read(array: StoredArray, blocks: Shape) -> dask.array.Array:
    opened = zarr.open_array(array.folder.as_store(is_whole=True), mode="r", zarr_format=3)
    # A name that no other run has, or a cluster would answer with what it remembers.
    name, meta = f"scratch-{uuid.uuid4().hex}", np.empty((0,) * opened.ndim, opened.dtype)
    lazy: dask.array.Array = dask.array.from_array(opened, blocks, name, meta=meta)
    return lazy
