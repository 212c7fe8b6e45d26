"""Encodings: completing those of the results, and packing values without ever wrapping round."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._jit import Array

Encoding = Mapping[str, Any]

# The keys that change the stored numbers.
PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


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
