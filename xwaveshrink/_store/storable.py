"""The input in a form that zarr can hold, and the encodings and packing of what is stored."""

import re
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from zarr.storage import MemoryStore

from .._checks import listed
from .._engine.runners.nodes import check_dask_kind, with_narrow_reads
from .._jit import Array
from .._labelled.values import split_units
from .folder import FIT_GROUP, METADATA, REPLACEMENT, SCRATCH
from .private import held_by

Encoding = Mapping[str, Any]

# The keys that change the stored numbers.
PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")

UNNAMED = "denoised"

# Of the chunks and codecs of the file that the input came from, which may be of another format.
_STORAGE_ENCODINGS = (
    *("chunks", "shards", "compressor", "compressors", "filters", "serializer", "codecs"),
    *("fill_value", "chunk_key_encoding", "write_empty_chunks"),
)
_TAKEN_NAMES = (FIT_GROUP, REPLACEMENT, SCRATCH, *METADATA, "", ".", "..")
_CHUNK_BYTES = 2**25


def for_result(
    name: Hashable, variable: xr.Variable, given: Encoding, zarr_format: int
) -> dict[str, Any]:
    """The user's encoding, completed so that unwritten parts read as NaN."""
    encoding = with_grid(name, variable, {**variable.encoding, **given})
    kind = np.dtype(encoding.get("dtype", variable.dtype)).kind
    if kind not in ("c" if variable.dtype.kind == "c" else "iufc") and "dtype" in encoding:
        raise ValueError(
            f"the encoding of {name!r} has dtype={encoding['dtype']!r}, which cannot hold "
            f"{variable.dtype} values; leave dtype out"
        )
    if encoding.get("missing_value") is not None:
        encoding.setdefault("_FillValue", encoding["missing_value"])
    if kind in "iu" and variable.dtype.kind == "f" and encoding.get("_FillValue") is None:
        raise ValueError(
            f"encoding {name!r} to {encoding['dtype']} needs a _FillValue, to stand for gaps and "
            "for chunks that are not yet written; add one"
        )
    if kind == "f":
        encoding.setdefault("_FillValue", np.nan)
    elif kind == "c":  # In format 3, not every xarray can write a complex _FillValue.
        encoding.setdefault(
            "fill_value" if zarr_format == 3 else "_FillValue", complex(np.nan, np.nan)
        )
    if zarr_format == 3 and (fill := encoding.get("_FillValue")) is not None:
        if "_Unsigned" in encoding:
            fill = np.array(fill).astype(encoding.get("dtype")).item()
        encoding.setdefault("fill_value", fill)
    return encoding


def with_grid(name: Hashable, variable: xr.Variable, given: Encoding) -> dict[str, Any]:
    """With chunks and shards as a size for each axis. A lazy variable's default is its largest."""
    # Every chunk is written, so that one which is missing is known to be lost.
    encoding = {key: value for key, value in given.items() if key != "write_empty_chunks"}
    if encoding.get("chunks") is None and variable.chunks is not None:
        encoding["chunks"] = encoding.get("shards") or tuple(map(max, variable.chunks))
    for key in ("chunks", "shards"):
        if (sizes := encoding.get(key)) is None or (isinstance(sizes, str) and not variable.chunks):
            continue
        if isinstance(sizes, Mapping):
            sizes = [sizes.get(dim, -1) for dim in variable.dims]
        try:
            sizes = np.broadcast_to(np.asarray(sizes, int), variable.ndim)
        except (TypeError, ValueError):
            raise ValueError(
                f"the encoding of {name!r} has {key}={encoding[key]!r}; give one size for each of "
                f"its dimensions {variable.dims}"
            ) from None
        encoding[key] = tuple(
            max(int(n if size == -1 else size), 1)
            for size, n in zip(sizes, variable.shape, strict=True)
        )
    return encoding


def packing_of(encoding: Encoding) -> dict[str, Any]:
    return {key: encoding[key] for key in PACKING if key in encoding}


def packed(values: Array, packing: Encoding, name: Hashable) -> Array:
    """The numbers to store, by the CF conventions. Refuses a value that would not come back."""
    values = np.asarray(values)
    dtype, fill = np.dtype(packing.get("dtype", values.dtype)), _fill_of(packing)
    is_scaled = "scale_factor" in packing or "add_offset" in packing
    if dtype == values.dtype and not is_scaled and fill is None:
        return values
    numbers, gaps = values, np.isnan(values)
    if is_scaled:
        offset, scale = packing.get("add_offset", 0), packing.get("scale_factor", 1)
        numbers = (values - np.float64(offset)) / np.float64(scale)
    with np.errstate(over="ignore", invalid="ignore"):
        if dtype.kind in "iu":
            # netCDF marks the integers of a type that it lacks with _Unsigned.
            sign = {"true": "u", "false": "i"}.get(str(packing.get("_Unsigned")), dtype.kind)
            meant = np.dtype(f"{sign}{dtype.itemsize}")
            numbers = np.rint(numbers) if numbers.dtype.kind == "f" else numbers
            stored = numbers.astype(meant)
            lost, stored = stored != numbers, stored.astype(dtype)
        else:
            stored = numbers.astype(dtype)
            lost = np.isfinite(stored) != np.isfinite(numbers)
    if fill is not None:
        fill = np.array(fill).astype(dtype)
        lost = (lost | (stored == fill)) & ~gaps
        stored = np.where(gaps, fill, stored)
    if lost.any():
        described = ", ".join(f"{key}={value}" for key, value in packing.items())
        raise ValueError(
            f"{name!r} holds {values[lost][0]:.7g}, which its encoding ({described}) cannot store; "
            "choose a dtype, scale_factor and add_offset that span its values and leave the "
            "_FillValue free, or store it unpacked"
        )
    return np.asarray(stored)


def _fill_of(packing: Encoding) -> Any:
    """The number that stands for a gap, if NaN does not."""
    fill = packing.get("_FillValue", packing.get("missing_value"))
    return None if fill is None or np.isnan(fill).any() else fill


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
