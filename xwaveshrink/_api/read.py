"""The public function `read`."""

import os
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import xarray as xr

from .._checks import check_flag
from .._files import readers
from .._files.request import ReadRequest


def read(
    path: str | os.PathLike[str],
    *,
    group: str | int | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    header: int | None = None,
    time: str | int | Iterable[str | int] | None = None,
    transpose: bool | None = None,
) -> xr.Dataset:
    """Open a zarr store, or a netCDF, TIFF, ABF, EDF, BDF, CSV or ``.npy`` file, as a Dataset.

    Times are in seconds, or are dates. The values are read lazily, with dask, except those of ABF
    and text files. TIFF, GeoTIFF, ABF, EDF and BDF need the extra ``files``.

    Parameters
    ----------
    path : str or path
        A zarr store may also be zipped, or be at a URL. A text file may be gzipped.
    group : str or int, optional
        The group of a netCDF file or zarr store, or the number of an image in a TIFF file that
        holds several. By default the root, or the only group with data, or the first image.
    missing : number, str or a list of them, optional
        Values that stand for a gap, beside those that the file declares. In a text file they may
        be words too, and numbers or an empty list stop codes such as -9999 from being guessed.
    header : int, optional
        The line of a text file that holds the names, counted from 1, or 0 if none does.
    time : str, int or a list of them, optional
        The columns of a text file that make the time, by name or by number from 1, such as
        ``["year", "month"]``. An empty list means that none does.
    transpose : bool, optional
        Whether each row of a text file is a series. By default only a lone row is one.

    Returns
    -------
    Dataset
        Its ``encoding["notes"]`` lists what was assumed about the file or left out of it.

    Raises
    ------
    ValueError
        If the file is damaged or mislabelled, or a text file can be read in more than one way.
    """
    if header is not None and not isinstance(header, Integral):
        raise TypeError(f"header={header!r} must be the number of a line, or 0 for none")
    request = ReadRequest(
        os.fspath(path),
        None if group is None else str(group),
        missing=_as_list("missing", missing, Real),
        header=header,
        time=_as_list("time", time, Integral),
        transpose=None if transpose is None else check_flag("transpose", transpose),
    )
    return readers.read(request)


def _as_list(option: str, given: Any, number: type) -> list[Any] | None:
    if given is None:
        return None
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if any(isinstance(item, bool) or not isinstance(item, str | number) for item in items):
        raise TypeError(f"{option}={given!r} must be a number, a string or a list of them")
    return items
