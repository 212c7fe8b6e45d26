"""The public function `open_fit`."""

import xarray as xr

from .._store import layout, places


def open_fit(store: places.StoreLike) -> xr.Dataset:
    """The fit that `to_zarr` kept in a store, in memory and ready for ``fit=``.

    Parameters
    ----------
    store : path, URL or zarr store
        It may be incomplete, if its fit was finished.

    Raises
    ------
    ValueError
        If the store has no fit, or is of a newer format than this release reads.
    """
    return layout.read_fit(places.resolve(store, read_only=True))
