"""The input in a form that zarr can hold, with the values that it had."""

import re
import warnings
from collections.abc import Hashable

import dask.array
import numpy as np
import xarray as xr
from zarr.storage import MemoryStore

from .._checks import listed
from .._engine.runners.nodes import check_dask_kind, with_narrow_reads
from .._labelled.values import split_units
from .encoding import PACKING
from .folder import FIT_GROUP, METADATA, REPLACEMENT, SCRATCH
from .private import held_by

UNNAMED = "denoised"

# Of the chunks and codecs of the file that the input came from, which may be of another format.
_STORAGE_ENCODINGS = (
    *("chunks", "shards", "compressor", "compressors", "filters", "serializer", "codecs"),
    *("fill_value", "chunk_key_encoding", "write_empty_chunks"),
)
_TAKEN_NAMES = (FIT_GROUP, REPLACEMENT, SCRATCH, *METADATA, "", ".", "..")
_CHUNK_BYTES = 2**25


def is_token(name: Hashable) -> bool:
    return re.fullmatch(r".+-[0-9a-f]{32}", str(name)) is not None


def name_for(array: xr.DataArray) -> Hashable:
    """xarray names an unnamed array after its dask key, which may differ from run to run."""
    name, layers = array.name, getattr(array.__dask_graph__(), "layers", ())
    is_random = name in layers and re.search(r"-[0-9a-f]{8}(-[0-9a-f]{4}){3}-", str(name))
    return UNNAMED if name is None or is_token(name) or is_random or name in array.coords else name


def storable(data: xr.Dataset) -> xr.Dataset:
    """Zarr has neither pint's units nor a MultiIndex, so they become attributes and coordinates."""
    if odd := [name for name in (*data.variables, *data.dims) if not isinstance(name, str)]:
        raise TypeError(f"zarr needs names that are strings; rename {listed(odd)}")
    stacked = [dim for dim in data.dims if dim in data.indexes and data.indexes[dim].nlevels > 1]
    data = data.reset_index(stacked).copy()
    for variable in data.variables.values():
        magnitude, units = split_units(held_by(variable))
        if units is not None:
            variable.data, variable.attrs["units"] = magnitude, str(units)
        if isinstance(magnitude, dask.array.Array):
            check_dask_kind(magnitude)
            variable.data = with_narrow_reads(magnitude)
    return data


def check_names(data: xr.Dataset) -> None:
    for name in map(str, data.variables):
        if name in _TAKEN_NAMES:
            raise ValueError(f"the store uses the name {name!r} itself; rename that variable")
        if (plain := re.sub(r"[/\\]", "_", name)) != name:
            raise ValueError(
                f"zarr would take the slash in the name {name!r} for a group; rename that "
                f"variable or coordinate, for example to {plain!r}"
            )


def chunked(variable: xr.Variable) -> xr.Variable:
    is_plain = isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "biufc"
    if variable.chunks is not None or not is_plain:
        return variable
    return variable.chunk(dict(zip(variable.dims, chunk_sizes(variable), strict=True)))


def chunk_sizes(variable: xr.Variable) -> tuple[int, ...]:
    """Its largest, or else sized for the result's type and so that a stop loses little."""
    shape = tuple(max(size, 1) for size in variable.shape)
    chunks = variable.chunks or dask.array.core.normalize_chunks(
        "auto", shape, limit=_CHUNK_BYTES, dtype=np.float64
    )
    return tuple(max(*sizes, 1) for sizes in chunks)


def is_in_memory(variable: xr.Variable) -> bool:
    return isinstance(variable, xr.IndexVariable) or isinstance(held_by(variable), np.ndarray)


def faithfully_encoded(data: xr.Dataset, skipped: set[Hashable]) -> xr.Dataset:
    """Keep the packing of a variable's file only where it is seen to give the values back.

    It stays in `encoding` when files are joined or values are changed, and then need not fit.
    """
    data = data.copy()
    bounds = {{**v.encoding, **v.attrs}.get("bounds") for v in data.variables.values()}
    for name, variable in data.variables.items():
        variable.encoding = _without(variable, _STORAGE_ENCODINGS)
        if name in bounds and variable.dtype.kind in "MO":
            variable.load()  # These take their times' units, which xarray cannot do lazily.
        if name not in skipped and not (is_in_memory(variable) and _comes_back(variable)):
            variable.encoding = _without(variable, (*PACKING, "units"))
    return data


def _without(variable: xr.Variable, keys: tuple[str, ...]) -> dict[Hashable, object]:
    return {key: value for key, value in variable.encoding.items() if key not in keys}


def _comes_back(variable: xr.Variable) -> bool:
    if not {*PACKING, "units"} & variable.encoding.keys():
        return True
    bare = xr.Variable(variable.dims, variable.data, encoding=variable.encoding)
    with warnings.catch_warnings(action="ignore"):
        try:
            xr.Dataset({"trial": bare}).to_zarr(store := MemoryStore(), consolidated=False)
            return bool(bare.equals(xr.open_zarr(store, chunks=None)["trial"].variable))
        except (ValueError, TypeError, OverflowError):
            return False
