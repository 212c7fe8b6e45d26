"""The public function `open_fit`."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from .._store import fits
from .._store.addresses import StoreLike


def open_fit(
    store: StoreLike,
    *,
    group: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The fit that `to_zarr` kept in a store, in memory and ready for ``fit=``.

    Parameters
    ----------
    store : path, URL or zarr store
        It may be incomplete, if its fit was finished.
    group, storage_options : optional
        As they were given to `to_zarr`.

    Raises
    ------
    ValueError
        If the store has no fit, or is of a newer format than this release reads.
    """
    return fits.read(store, group, storage_options).load()
