"""The public function `read`."""

import os

import xarray as xr

from .._files import readers
from .._files.request import Request


def read(path: str | os.PathLike[str], *, group: str | int | None = None) -> xr.Dataset:
    """Open a zarr store, or a netCDF, TIFF, ABF, EDF, BDF, CSV or ``.npy`` file, as a Dataset.

    Times are in seconds, or are dates. The values are read lazily, with dask, except those of ABF,
    BDF and text files. TIFF, ABF, EDF and BDF need the extra ``files``.

    Parameters
    ----------
    path : str or path
        A zarr store may also be zipped, or be at a URL.
    group : str or int, optional
        The group of a netCDF file or zarr store, or the number of an image in a TIFF file that
        holds several. By default the root, or the only group with data, or the first image.

    Returns
    -------
    Dataset
        Its ``encoding["notes"]`` lists what was assumed about the file or left out of it.

    Raises
    ------
    ValueError
        If the file is damaged or mislabelled, or a text file can be read in more than one way.
    """
    return readers.read(Request(os.fspath(path), None if group is None else str(group)))
