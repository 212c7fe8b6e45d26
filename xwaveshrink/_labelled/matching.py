"""Matching a sigma, a fit or other constants to the data by label."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import dask.array
import numpy as np
import xarray as xr

from .._checks import check_number, listed
from .._jit import Array
from .values import Values, split_units

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def matched(
    what: str, other: Labelled, sizes: Mapping[Any, int], indexes: Mapping[Any, Any]
) -> Labelled:
    """`other` in the order of `indexes`. It may lack some of the dimensions in `sizes`."""
    for dim, size in other.sizes.items():
        if dim not in sizes:
            raise ValueError(
                f"{what} has the dimension {dim!r}, but may vary only along {listed(sizes)}; "
                "select one value of it"
            )
        if dim in indexes and dim in other.indexes and not other.indexes[dim].equals(indexes[dim]):
            other = other.isel({dim: _order(what, dim, other.indexes[dim], indexes[dim])})
        elif size != sizes[dim]:
            raise ValueError(
                f"{what} has {size} values along {dim!r}, where {sizes[dim]} are needed"
            )
    return other


def known_sigma(
    sigma: Any, values: Values, sizes: Mapping[Any, int], indexes: Mapping[Any, Any]
) -> xr.DataArray:
    """A checked σ in the data's units, over some of the dimensions in `sizes`."""
    if not isinstance(sigma, xr.DataArray):
        number = _magnitude(sigma, values)
        if np.ndim(number):
            raise TypeError(
                f"sigma={sigma!r} has no labels; give a number, or a DataArray over {listed(sizes)}"
            )
        return xr.DataArray(check_number("sigma", np.asarray(number).item()))
    sigma = matched("sigma", sigma, sizes, indexes)
    data = _magnitude(sigma.data, values)
    if data.dtype.kind not in "iuf":
        raise TypeError(f"sigma must hold real numbers, not {data.dtype}")
    if isinstance(data, dask.array.Array):
        return sigma.copy(data=data.map_blocks(_positive, meta=np.empty((0,) * data.ndim)))
    return sigma.copy(data=_positive(data))


def agreeing_sigma(option: str, fitted: Any, asked: Any) -> Any:
    """A fit's σ, checked against the one that an option gives. A lazy one is checked lazily."""

    def checked(fitted: Array, asked: Array) -> Array:
        # A fit may hold σ in single precision.
        if (abs(fitted - asked) > 1e-6 * fitted).any():
            raise ValueError(
                f"{option} conflicts with fit=, which holds another noise level; leave {option} "
                "out, or fit again with it"
            )
        return fitted

    if isinstance(fitted, dask.array.Array) or isinstance(asked, dask.array.Array):
        return dask.array.core.elemwise(checked, fitted, asked, dtype=float)
    return checked(fitted, asked)


def broadcast(variable: xr.Variable, sizes: Mapping[Hashable, int]) -> Any:
    return variable.set_dims(dict(sizes)).transpose(*sizes).data


def _magnitude(sigma: Any, values: Values) -> Any:
    magnitude, units = split_units(sigma)
    if units is None:
        return magnitude
    if values.units is None:
        raise TypeError(f"sigma is in {units}, but the data have no pint units; give plain numbers")
    # A deviation is a difference, which matters for units with an offset, such as °C.
    zero = type(sigma)(0.0, values.units)
    return (sigma - type(sigma)(0.0, units)).to((zero - zero).units).magnitude


def _positive(sigma: Array) -> Array:
    if (wrong := np.asarray(sigma)[~(np.isfinite(sigma) & (sigma > 0))]).size:
        raise ValueError(f"sigma holds {wrong[0]}; every value must be a finite number above 0")
    return np.asarray(sigma, float)


def _order(what: str, dim: Hashable, have: Any, need: Any) -> Array:
    if not (have.is_unique and need.is_unique):
        raise ValueError(f"{what} cannot be matched along {dim!r}: the labels repeat and differ")
    order = have.get_indexer(need) if have.nlevels == need.nlevels else np.full(len(need), -1)
    if (order < 0).any():
        raise ValueError(
            f"{what} has no labels {listed(need[order < 0][:5])} along {dim!r}; "
            "they must match the data's"
        )
    if len(have) > len(need):
        extra = listed(have.delete(order)[:5])
        raise ValueError(
            f"{what} has labels along {dim!r} that the data lack, such as {extra}; "
            "select the matching ones with sel"
        )
    return np.asarray(order)
