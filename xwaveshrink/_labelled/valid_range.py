"""Values outside a variable's valid range are missing, as the CF conventions say."""

from typing import Any

import dask.array
import numpy as np
import xarray as xr

from .._warnings import warn

_MANY = 0.5
_CURE = "If the attribute valid_range, valid_min or valid_max is out of date, delete it"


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
