"""The CF conventions on times and groups, which hold for both netCDF and zarr."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import xarray as xr

from ..request import ReadRequest

Opened = TypeVar("Opened")


def with_times_if_possible(open_: Callable[..., Opened], request: ReadRequest) -> Opened:
    """Call an opener of xarray's. Times such as "months since 1960" are left as numbers."""
    try:
        return open_()
    except (ValueError, OverflowError):
        opened = open_(decode_times=False)
    request.notes.append("its times cannot be turned into dates, so they stay numbers with units")
    return opened


def with_inherited(data: xr.Dataset, parents: Iterable[xr.Dataset]) -> xr.Dataset:
    """A group has the coordinates and attributes of the groups above it, the nearest first."""
    for parent in parents:
        coords = {
            name: coordinate.variable
            for name, coordinate in parent.coords.items()
            if name not in data.variables and coordinate.sizes.items() <= data.sizes.items()
        }
        data = data.assign_coords(coords).assign_attrs(parent.attrs | data.attrs)
    return data
