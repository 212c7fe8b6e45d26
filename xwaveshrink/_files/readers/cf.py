"""Decoding by the CF conventions, for netCDF and zarr."""

from collections.abc import Callable
from typing import TypeVar

from ..request import Request

Opened = TypeVar("Opened")


def with_times_if_possible(open_: Callable[..., Opened], request: Request) -> Opened:
    """Call an opener of xarray's. Times such as "months since 1960" are left as numbers."""
    try:
        return open_()
    except (ValueError, OverflowError):
        opened = open_(decode_times=False)
    request.notes.append("its times cannot be turned into dates, so they stay numbers with units")
    return opened
