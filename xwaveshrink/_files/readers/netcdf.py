"""netCDF, through xarray."""

import warnings
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import scipy.io
import xarray as xr

from ..._checks import require
from ..labels import with_inherited, with_times_if_possible
from ..request import ReadRequest, damage_reported

# What the netCDF library leaves where nothing was written. Bytes have no such value.
_DEFAULT_FILLS = dict.fromkeys(("f4", "f8"), 9.969209968386869e36)
_DEFAULT_FILLS |= {"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63}
_DEFAULT_FILLS |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}
_MOST_SEARCHED = 2**22
# open_groups takes no notice of decode_cf=False.
_AS_STORED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "concat_characters"),
    False,
)


def read(request: ReadRequest) -> xr.Dataset:
    with request.path.open("rb") as file:
        signature = file.read(4)
    is_classic = signature.startswith(b"CDF")
    if not is_classic and "h5netcdf" not in xr.backends.list_engines():
        require("netCDF4", "netcdf", "reading netCDF-4")

    def decode(**options: Any) -> dict[str, xr.Dataset]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*has multiple fill values")
            return {path: xr.decode_cf(group, **options) for path, group in stored.items()}

    with damage_reported(request.source, "netCDF"):
        if is_classic:
            _check_length(request, signature)
            stored = {"/": xr.open_dataset(request.path, **_AS_STORED)}
        else:
            stored = xr.open_groups(request.path, **_AS_STORED)
        for group in stored.values():
            _declare_default_fills(group)
        groups = with_times_if_possible(decode, request)

    def close() -> None:
        for group in stored.values():
            group.close()

    name = request.choose_group([path.strip("/") for path in groups if groups[path].data_vars])
    parents = (groups[str(path)] for path in PurePosixPath("/", name).parents)
    data = request.chunked(with_inherited(groups[f"/{name}"], parents), join=True)
    data.set_close(close)
    return data


def _declare_default_fills(group: xr.Dataset) -> None:
    """xarray masks only a declared fill. That turns integers into floats, so those are searched."""
    for name, variable in group.variables.items():
        fill, attrs = _DEFAULT_FILLS.get(variable.dtype.str[1:]), variable.attrs
        # A lone integer, such as a grid mapping, is there only for its attributes.
        is_bare = not variable.size or (not variable.ndim and variable.dtype.kind != "f")
        if fill is None or is_bare or "_FillValue" in attrs or "_Unsigned" in attrs:
            continue
        fill = variable.dtype.type(fill)
        is_float = variable.dtype.kind == "f" or "scale_factor" in attrs
        is_free = is_float and name not in group.dims and "missing_value" not in attrs
        if is_free or any(np.any(part.values == fill) for part in _ends(variable)):
            attrs["_FillValue"] = fill


def _ends(variable: xr.Variable) -> list[xr.Variable]:
    """All of a small variable, or the first and last values of a large one."""
    if variable.size <= 2 * _MOST_SEARCHED:
        return [variable]
    room, counts = _MOST_SEARCHED, list[int]()
    for size in reversed(variable.shape):
        counts.insert(0, max(min(room, size), 1))
        room //= size
    return [
        variable[tuple(slice(n) for n in counts)],
        variable[tuple(slice(-n, None) for n in counts)],
    ]


def _check_length(request: ReadRequest, signature: bytes) -> None:
    """The netCDF library reads zeros past the end of a classic file, and raises no error."""
    size = request.path.stat().st_size
    with xr.open_dataset(request.path, decode_cf=False) as raw:
        if size < raw.nbytes:
            raise EOFError(f"it has {size:,} bytes, and its values need {raw.nbytes:,}")
    # SciPy notices a single missing value, but knows only the formats with 32-bit sizes.
    if signature != b"CDF\x05" and size < 2**31:
        with request.path.open("rb") as file:
            scipy.io.netcdf_file(file, mmap=True).close()
