"""Telling a file's format, and handing it to that format's reader."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._labelled.containers import arrays_of, is_measurement, referenced
from ..labels import mark_gaps, unnamed_dims, variable_names
from ..request import MappedArray, ReadRequest, damage_reported, is_url
from . import abf, edf, netcdf, table, tiff, zarr_store


class Format(NamedTuple):
    name: str
    read: Callable[[ReadRequest], xr.Dataset]
    extensions: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    has_groups: bool = False


def _read_npy(request: ReadRequest) -> xr.Dataset:
    with damage_reported(request.source, "a NumPy array of numbers"):
        mapped = np.load(request.path, mmap_mode="r")
    dims = unnamed_dims(mapped.ndim)
    array = MappedArray(
        request.path,
        mapped.offset,
        mapped.shape,
        mapped.dtype,
        "F" if np.isfortran(mapped) else "C",
    )
    values = request.lazily(array, dims).data
    if fields := mapped.dtype.names:
        columns = (xr.Variable(dims, values[field]) for field in fields)
        return xr.Dataset(dict(zip(variable_names(fields), columns, strict=True)))
    return xr.Dataset({"data": (dims, values)})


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
    Format("NumPy", _read_npy, (".npy",), (b"\x93NUMPY",)),
    _TEXT,
)


def read(request: ReadRequest) -> xr.Dataset:
    """The Dataset, whose encoding holds its `source`, its `format` and the reader's `notes`."""
    kind = _format_of(request)
    if request.group is not None and not kind.has_groups:
        raise ValueError(f"{request.source} is {kind.name}, which has no groups; leave group= out")
    if kind is not _TEXT:
        _check_no_text_options(request, kind)
    data = kind.read(request)
    if kind is not _TEXT and request.missing:
        described = referenced(data)
        for name, array in arrays_of(data).items():
            if is_measurement(array, described):
                mark_gaps(data.variables[name], request.missing_numbers)
    for variable in data.variables.values():
        if variable.chunks is not None:
            variable.encoding["source"] = request.location
    data.encoding |= {"source": request.location, "format": kind.name, "notes": request.notes}
    return data


def _check_no_text_options(request: ReadRequest, kind: Format) -> None:
    given = {"header": request.header, "time": request.time, "transpose": request.transpose or None}
    for option, value in given.items():
        if value is not None:
            raise ValueError(f"{request.source} is {kind.name}, not text; leave {option}= out")
    if len(request.missing_numbers) < len(request.missing or ()):
        raise ValueError(f"{request.source} is {kind.name}, not text; give missing= only numbers")


def _format_of(request: ReadRequest) -> Format:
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
    actual = next((kind for kind in FORMATS if start.startswith(kind.signatures)), _TEXT)
    if actual.name == "EDF" and b"\n" in start:  # A column of numbers can start as EDF does.
        actual = _TEXT
    if named in (None, actual) or actual is _NETCDF:
        return actual
    assert named is not None
    if actual is _TEXT:
        raise ValueError(
            f"{source} is named as {named.name}, but does not start as that format does; "
            "give it the right extension, or export it again"
        )
    content = "a zip archive or a workbook" if actual is _ZARR else actual.name
    raise ValueError(
        f"{source} is named as {named.name}, but holds {content}; give it the right extension, "
        f"or export it as {named.name}"
    )
