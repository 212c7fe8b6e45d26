"""Taking plain real numbers out of a variable, and dressing results as it was dressed."""

import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from dask.array.utils import meta_from_array

from .._engine.runners.nodes import check_dask_kind
from .._warnings import warn
from .records import ATTRIBUTE

PART = "complex_part"
VARIABLE = "stacked variable"
# Under this key, the encoding of data that came without labels says how the caller indexes them.
INDEXER = "waveshrink_indexer"

_FILL_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "nodatavals")
# These describe the values or the integer type, and denoising changes both.
FALSE_AFTERWARDS = (
    *_FILL_ATTRIBUTES,
    *(
        "_Unsigned",
        "actual_range",
        "actual_min",
        "actual_max",
        "valid_range",
        "valid_min",
        "valid_max",
    ),
    *("flag_values", "flag_masks", "flag_meanings", "least_significant_digit"),
    *("STATISTICS_MINIMUM", "STATISTICS_MAXIMUM", "STATISTICS_MEAN", "STATISTICS_STDDEV"),
)
# xarray keeps these references to other variables in the encoding.
_REFERENCES = ("grid_mapping", "cell_measures", "formula_terms")
_NEARLY = 1e-6
_CHUNK_ENCODINGS = ("chunks", "chunksizes", "preferred_chunks", "shards", "original_shape")

_MANY = 0.5
_CURE = "If the attribute valid_range, valid_min or valid_max is out of date, delete it"


@dataclass(frozen=True)
class Values:
    """A variable's numbers, with NaN for gaps. Complex ones have a leading dimension of parts."""

    original: xr.DataArray
    variable: xr.Variable
    dtype: np.dtype[np.floating]
    units: Any  # pint's

    @classmethod
    def of(cls, original: xr.DataArray) -> "Values":
        label = "the array" if original.name is None else f"variable {original.name!r}"
        if is_nullable(original.dtype):
            original = _with_nan(original)
        if not isinstance(original.dtype, np.dtype) or original.dtype.kind not in "biufc":
            raise TypeError(
                f"{label} has the type {original.dtype}, and only plain numbers can be denoised; "
                "convert it with astype(float), or leave it out"
            )
        data, units = split_units(original.data)
        check_dask_kind(data)
        chunk = meta_from_array(data) if isinstance(data, dask.array.Array) else data
        if not isinstance(chunk, np.ndarray):
            kind = f"{type(chunk).__module__.partition('.')[0]}.{type(chunk).__name__}"
            raise TypeError(
                f"{label} is held in a {kind}, and only NumPy, dask and pint arrays are supported; "
                "convert it with as_numpy()"
            )
        if np.isnan(data.shape).any():
            raise ValueError(
                f"{label} has chunks of unknown size; call compute_chunk_sizes() on its data"
            )
        is_single = data.dtype.kind in "fc" and np.finfo(data.dtype).bits <= 32
        data, dims = _decoded(data, original.attrs), original.dims
        data = without_invalid(data, original, label)
        if data.dtype.kind == "c":
            # A sample that lacks either part lacks both.
            data = np.where(np.isfinite(data), data, data.dtype.type(complex(np.nan, np.nan)))
            data, dims = np.stack([data.real, data.imag]), (PART, *dims)
        dtype: Any = np.dtype(np.float32 if is_single else np.float64)
        return cls(original, xr.Variable(dims, data), dtype, units)

    @cached_property
    def array(self) -> xr.DataArray:
        array = xr.DataArray(self.variable, self.original.coords)
        if PART in array.dims and PART not in self.original.dims:
            array = array.assign_coords({PART: ["real", "imaginary"]})
        return array

    @property
    def present(self) -> xr.Variable:
        return xr.Variable(self.array.dims, np.isfinite(self.array.data))

    def dressed(
        self, result: xr.Variable, attrs: Mapping[Hashable, Any], units: bool = True
    ) -> xr.Variable:
        """A result with the original's dimension order, type, units and references."""
        if self.original.dtype.kind == "c" and PART in result.dims:
            real, imaginary = result.isel({PART: 0}), result.isel({PART: 1})
            result = real + np.result_type(self.dtype, np.complex64).type(1j) * imaginary
        if result.dims != self.original.dims:
            result = result.transpose(*(d for d in self.original.dims if d in result.dims), ...)
        data = result.data
        if units and self.units is not None:
            data = type(self.original.data)(data, self.units)
        encoding = {
            key: value for key, value in self.original.encoding.items() if key in _REFERENCES
        }
        return xr.Variable(result.dims, data, dict(attrs), encoding)

    def attributes(self, keep_attrs: bool | None, record: str) -> dict[Hashable, Any]:
        """The original's that are still true, and one more line in the record of what was done."""
        attrs = self.original.attrs if keeps_attrs(keep_attrs) else {}
        kept = {key: value for key, value in attrs.items() if key not in FALSE_AFTERWARDS}
        return kept | {
            ATTRIBUTE: "\n".join([*map(str, filter(None, [attrs.get(ATTRIBUTE)])), record])
        }

    def unit_attributes(self) -> dict[Hashable, Any]:
        """For a deviation or a difference of these values."""
        attrs = self.original.attrs
        if self.units is not None:
            return {"units": str(self.units)}
        return {
            key: attrs[key] for key in ("units",) if key in attrs and "scale_factor" not in attrs
        }


def with_nodata(estimate: xr.Variable, original: xr.DataArray) -> xr.Variable:
    """A map keeps its no-data value in the encoding, where rioxarray and the writers look."""
    stated = {**original.encoding, **original.attrs}
    is_map = "grid_mapping" in stated or "spatial_ref" in original.coords
    fills = [fill for key in _FILL_ATTRIBUTES if key in stated for fill in np.ravel(stated[key])]
    if (
        not (is_map and fills)
        or estimate.dtype.kind != "f"
        or split_units(estimate.data)[1] is not None
    ):
        return estimate
    nodata = next(filter(np.isfinite, _as_type(fills[:1], estimate.dtype)), np.nan)
    estimate = estimate.copy(deep=False, data=clear_of(estimate.data, nodata))
    estimate.encoding["_FillValue"] = nodata
    return estimate


def clear_of(values: Any, nodata: Any) -> Any:
    """Move the floats that would be taken for `nodata`, which GDAL compares only to a few bits."""
    if np.isnan(nodata):
        return values
    low, high = sorted(float(nodata) * (1 + side * _NEARLY) for side in (-1, 1))
    limits = np.finfo(values.dtype)
    low, high = np.clip([low, high], limits.min, limits.max).astype(values.dtype)
    moved = values.dtype.type(float(nodata) * (1 - _NEARLY) or limits.tiny)
    return np.where((low <= values) & (values <= high), moved, values)


def is_nullable(dtype: Any) -> bool:
    """Whether these are numbers of one of pandas' own types, such as Float64 or int64[pyarrow]."""
    is_pandas = isinstance(dtype, pd.api.extensions.ExtensionDtype)
    return is_pandas and pd.api.types.is_numeric_dtype(dtype)


def _with_nan(original: xr.DataArray) -> xr.DataArray:
    is_single = original.dtype.kind == "f" and getattr(original.dtype, "itemsize", 8) <= 4
    values = pd.array(original.data).to_numpy(np.float32 if is_single else float, na_value=np.nan)
    return original.copy(deep=False, data=values)


def keeps_attrs(keep_attrs: bool | None) -> bool:
    if keep_attrs not in (None, True, False):
        raise TypeError(f"keep_attrs={keep_attrs!r} must be True, False or None")
    return xr.get_options()["keep_attrs"] is not False if keep_attrs is None else bool(keep_attrs)


def split_units(data: Any) -> tuple[Any, Any]:
    pint = sys.modules.get("pint")
    return (
        (data.magnitude, data.units) if pint and isinstance(data, pint.Quantity) else (data, None)
    )


def forget_chunk_encodings(variables: Mapping[Hashable, xr.Variable]) -> None:
    """A file's chunks seldom survive slicing, and xarray refuses to write those that do not fit."""
    for variable in variables.values():
        variable.encoding = {
            k: v for k, v in variable.encoding.items() if k not in _CHUNK_ENCODINGS
        }


def _decoded(data: Any, attrs: Mapping[Hashable, Any]) -> Any:
    """Apply what opening with mask_and_scale=False leaves in the attributes, bar the scale."""
    if isinstance(data, dask.array.Array) and data.dtype.kind == "c":
        data = dask.array.ma.filled(data, np.nan)
    fills = [fill for key in _FILL_ATTRIBUTES if key in attrs for fill in np.ravel(attrs[key])]
    gaps = [data == fill for fill in _as_type(fills, data.dtype)]
    if str(attrs.get("_Unsigned")).lower() == "true" and data.dtype.kind == "i":
        data = data.astype(f"u{data.dtype.itemsize}")
    for gap in gaps:
        data = np.where(gap, np.nan, data)
    return data


def _as_type(fills: list[Any], dtype: np.dtype[Any]) -> list[Any]:
    """A float32 file may state its fill value in double precision."""
    numbers = []
    for fill in fills:
        try:
            numbers.append(float(fill) if isinstance(fill, str | bytes) else fill)
        except ValueError:
            continue
    with np.errstate(over="ignore"):
        return [
            dtype.type(n) if dtype.kind == "f" else n for n in numbers if n is not None and n == n
        ]


def without_invalid(data: Any, original: xr.DataArray, label: str) -> Any:
    """`data`, the numbers of `original`, with NaN for those that its attributes rule out."""
    if data.dtype.kind not in "iuf":
        return data
    low, high = _limits(original, data.dtype)
    if (low, high) == (-np.inf, np.inf):
        return data
    invalid = (data < low) | (data > high)
    limits = f"its valid range, {low:g} to {high:g}"
    if isinstance(data, dask.array.Array):
        invalid = dask.array.ma.filled(invalid, True)
        # Arithmetic drops the encoding but may keep the attributes, which are then out of date.
        if not original.encoding:
            warn(f"any values of {label} that lie outside {limits}, will count as missing. {_CURE}")
    else:
        count = np.count_nonzero(invalid)
        if not count:
            return data
        if (share := count / np.count_nonzero(~np.isnan(data))) > _MANY:
            warn(f"{share:.0%} of {label} lies outside {limits}, and counts as missing. {_CURE}")
    return np.where(invalid, np.nan, data)


def _limits(original: xr.DataArray, dtype: np.dtype[Any]) -> tuple[Any, Any]:
    """The least and greatest valid values, in the units and the precision of the data."""
    attrs, encoding = original.attrs, original.encoding
    both = _numbers(attrs.get("valid_range"), 2)
    stated = list(both) if both is not None else [None, None]
    for end, key in enumerate(("valid_min", "valid_max")):
        if stated[end] is None and (one := _numbers(attrs.get(key), 1)) is not None:
            stated[end] = one[0]
    is_unsigned = str({**encoding, **attrs}.get("_Unsigned")).lower() == "true"
    stored = np.dtype(encoding.get("dtype", original.dtype))
    scale, offset = (
        float(np.ravel(encoding.get(key, plain))[0])
        for key, plain in (("scale_factor", 1), ("add_offset", 0))
    )
    limits = [-np.inf, np.inf]
    for end, limit in enumerate(stated):
        if limit is None:
            continue
        if is_unsigned and limit.dtype.kind == "i" and limit < 0:
            limit = int(limit) + 2 ** (8 * stored.itemsize)
        # The limits of packed data are packed too, unless they are floats for stored integers.
        if (scale, offset) != (1, 0) and not (stored.kind in "iu" and _is_float(limit)):
            # The margin keeps the limit itself valid, however its unpacking was rounded.
            margin = 0.5 if stored.kind in "iu" else 1e-6 * abs(float(limit))
            limit = (float(limit) + (margin if end else -margin)) * scale + offset
            end = end if scale > 0 else 1 - end
        limits[end] = float(limit)
    if limits[0] > limits[1]:
        return -np.inf, np.inf
    with np.errstate(over="ignore"):
        low, high = np.array(limits, dtype if dtype.kind == "f" else float)
    return low, high


def _is_float(limit: Any) -> bool:
    return isinstance(limit, np.floating)


def _numbers(value: Any, count: int) -> Any:
    """An attribute as so many numbers, or None if it is not that. Some files hold them as text."""
    if isinstance(value, str):
        try:
            value = [float(word) for word in value.replace(",", " ").split()]
        except ValueError:
            return None
    found = np.ravel(value)
    is_usable = found.dtype.kind in "iuf" and found.size == count and not np.isnan(found).any()
    return found if is_usable else None
