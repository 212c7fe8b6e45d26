"""netCDF, through xarray."""

from pathlib import PurePosixPath
from typing import Any

import scipy.io
import xarray as xr

from ..._extras import require
from ..errors import damage_reported
from ..request import Request
from .cf import with_inherited, with_times_if_possible


def read(request: Request) -> xr.Dataset:
    with request.path.open("rb") as file:
        signature = file.read(4)
    is_classic = signature.startswith(b"CDF")
    if not is_classic and "h5netcdf" not in xr.backends.list_engines():
        require("netCDF4", "netcdf", "reading netCDF-4")

    def open_groups(**options: Any) -> dict[str, xr.Dataset]:
        if is_classic:
            return {"/": xr.open_dataset(request.path, **options)}
        return xr.open_groups(request.path, **options)

    with damage_reported(request.source, "netCDF"):
        if is_classic:
            _check_length(request, signature)
        groups = with_times_if_possible(open_groups, request)

    def close() -> None:
        for group in groups.values():
            group.close()

    name = request.choose_group([path.strip("/") for path, own in groups.items() if own.data_vars])
    parents = (groups[str(path)] for path in PurePosixPath("/", name).parents)
    data = request.chunked(with_inherited(groups[f"/{name}"], parents), join=True)
    data.set_close(close)
    return data


def _check_length(request: Request, signature: bytes) -> None:
    """The netCDF library reads zeros past the end of a classic file, and raises no error."""
    size = request.path.stat().st_size
    with xr.open_dataset(request.path, decode_cf=False) as raw:
        if size < raw.nbytes:
            raise EOFError(f"it has {size:,} bytes, and its values need {raw.nbytes:,}")
    # SciPy notices a single missing value, but knows only the formats with 32-bit sizes.
    if signature != b"CDF\x05" and size < 2**31:
        with request.path.open("rb") as file:
            scipy.io.netcdf_file(file, mmap=True).close()
