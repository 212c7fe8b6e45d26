"""Telling a file's format, and handing it to that format's reader."""

from collections.abc import Callable
from typing import NamedTuple

import xarray as xr

from ..request import Request, is_url
from . import abf, edf, netcdf, npy, table, tiff, zarr_store


class Format(NamedTuple):
    name: str
    read: Callable[[Request], xr.Dataset]
    extensions: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    has_groups: bool = False


_ZARR = Format("zarr", zarr_store.read, (".zarr", ".zip"), (b"PK\x03\x04",), True)
_NETCDF = Format(
    "netCDF", netcdf.read, (".nc", ".nc4"), (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"), True
)
_TEXT = Format("text", table.read, (".csv", ".tsv", ".txt"))
FORMATS = (
    _ZARR,
    _NETCDF,
    Format("TIFF", tiff.read, (".tif", ".tiff"), (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), True),
    Format("ABF", abf.read, (".abf",), (b"ABF ", b"ABF2")),
    Format("EDF", edf.read, (".edf",), (b"0       ",)),
    Format("BDF", edf.read, (".bdf",), (edf.BDF_SIGNATURE,)),
    Format("NumPy", npy.read, (".npy",), (b"\x93NUMPY",)),
    _TEXT,
)


def read(request: Request) -> xr.Dataset:
    """The Dataset, whose encoding holds its `source`, its `format` and the reader's `notes`."""
    kind = _format_of(request)
    if request.group is not None and not kind.has_groups:
        raise ValueError(f"{request.source} is {kind.name}, which has no groups; leave group= out")
    data = kind.read(request)
    for variable in data.variables.values():
        if variable.chunks is not None:
            variable.encoding["source"] = request.location
    data.encoding |= {"source": request.location, "format": kind.name, "notes": request.notes}
    return data


def _format_of(request: Request) -> Format:
    path, source = request.path, request.source
    if is_url(source) or path.is_dir():
        return _ZARR
    if not path.exists():
        raise FileNotFoundError(f"{source} does not exist: there is no store or file of that name")
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise ValueError(f"{source} is empty; copy or export it again")
    named = next((kind for kind in FORMATS if path.suffix.lower() in kind.extensions), None)
    found = next((kind for kind in FORMATS if start.startswith(kind.signatures)), _TEXT)
    if found.name == "EDF" and b"\n" in start:  # A column of numbers can start as EDF does.
        found = _TEXT
    if named in (None, found) or found is _NETCDF:
        return found
    assert named is not None
    if found is _TEXT:
        raise ValueError(
            f"{source} is named as {named.name}, but does not start as that format does; "
            "give it the right extension, or export it again"
        )
    content = "a zip archive or a workbook" if found is _ZARR else found.name
    raise ValueError(
        f"{source} is named as {named.name}, but holds {content}; give it the right extension, "
        f"or export it as {named.name}"
    )
