"""Writing GeoTIFF, for a result that has a place on the map."""

import importlib.util
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from ..._extras import require
from ..._jit import Array
from .base import left_out
from .pixels import PixelType, axes_of, channel_labels

_COLOURS = ["red", "green", "blue"]
_TILE = 256
# GDAL's own default is a share of the machine's memory.
_CACHE_BYTES = 2**27


class Place(NamedTuple):
    variable: Hashable  # the grid mapping
    dims: tuple[Hashable, Hashable]  # y and x
    profile: dict[str, Any]  # for rasterio


def place_of(data: xr.Dataset, image: xr.DataArray) -> Place | None:
    """None if the image has no grid mapping, or is not bands on an even grid."""
    name = {**image.encoding, **image.attrs}.get("grid_mapping", "spatial_ref")
    if name not in data.variables or image.ndim > 3 or not importlib.util.find_spec("rioxarray"):
        return None
    require("rioxarray", "geo", "writing GeoTIFF")
    affine, axes = require("rasterio", "geo", "writing GeoTIFF").Affine, axes_of(image.dims)
    y, x = axes["y"], axes["x"]
    if data[y].attrs.get("axis") == "X" or str(y).lower() in ("lon", "longitude"):
        y, x = x, y
    rio = image.assign_coords({name: data.variables[name]}).rio.set_spatial_dims(x, y)
    rio, text = rio.rio, data[name].attrs.get("GeoTransform")
    if points := rio.get_gcps():
        return Place(name, (y, x), {"crs": rio.crs, "gcps": points})
    transform = affine.from_gdal(*map(float, text.split())) if text else None
    if x in data.coords and y in data.coords and min(data.sizes[x], data.sizes[y]) > 1:
        if not all(np.allclose(s := np.diff(data[dim]), s.mean(), 1e-2, 0) for dim in (x, y)):
            return None
        # The stated transform is exact, but is out of date if the image was cut from a larger one.
        actual = rio.transform(recalc=True)
        if transform is None or not transform.almost_equals(actual, abs(actual.a) / 100):
            transform = actual
    return transform and Place(name, (y, x), {"crs": rio.crs, "transform": transform})


def write(
    data: xr.Dataset, names: list[Hashable], place: Place, same: PixelType | None, path: Path
) -> tuple[list[str], int]:
    """Returns notes, and the number of values that were clipped."""
    rasterio, first = require("rasterio", "geo", "writing GeoTIFF"), data[names[0]]
    (band,) = [dim for dim in first.dims if dim not in place.dims] or [None]
    labels = channel_labels(data, names, band)
    alpha = (
        ["alpha"]
        if "alpha" in data and "alpha" not in names and data["alpha"].dims == place.dims
        else []
    )
    arrays = [data[name].variable.transpose(..., *place.dims) for name in (*names, *alpha)]
    stack = dask.array.concatenate(
        [dask.array.asarray(a.data)[(None,) * (3 - a.ndim)] for a in arrays]
    )
    pixel = same or PixelType(np.dtype(np.float32), nodata=_float_nodata(first))
    attrs = data.attrs | first.attrs
    if "gcps" in place.profile:  # GDAL would shift the points once more.
        attrs["AREA_OR_POINT"] = "Area"
    units = first.coords.get("units", xr.DataArray(attrs.pop("units", ""))).values
    profile = dict(zip(("count", "height", "width"), stack.shape, strict=True)) | place.profile
    profile |= {
        "dtype": pixel.dtype,
        "nodata": pixel.nodata,
        "bigtiff": "if_safer",
        "interleave": "band",
    }
    profile |= {
        "tiled": min(stack.shape[1:]) > _TILE,
        "photometric": "rgb" if labels == _COLOURS else "minisblack",
    }
    with (
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, GDAL_TIFF_INTERNAL_MASK=True),
        rasterio.open(path, "w", "GTiff", **profile) as file,
    ):
        if alpha:
            file.colorinterp = [*file.colorinterp[:-1], rasterio.enums.ColorInterp.alpha]
        titles = [] if labels == _COLOURS else labels or [attrs.pop("long_name", "")]
        for index in range(file.count - len(alpha)):
            file.set_band_description(index + 1, "".join(titles[index : index + 1]))
            file.set_band_unit(index + 1, str(units.flat[index % units.size]))
        if pixel.is_scaled:
            file.scales, file.offsets = [pixel.scale] * file.count, [pixel.offset] * file.count
        file.update_tags(
            **{str(k): v for k, v in attrs.items() if k not in ("grid_mapping", "bidx", "ns")}
        )
        clipped, gaps = pixel.store(stack, _Bands(file), lock=True)
        if gaps and not alpha:  # With no value to stand for them, they go into a mask.
            is_valid = dask.array.isfinite(stack).all(axis=0)
            for top in range(0, file.height, rows := is_valid.chunksize[0]):
                mask = is_valid[top : top + rows].compute()
                file.write_mask(mask, ((top, top + len(mask)), (0, file.width)))
    written = [*names, *alpha, *place.dims, place.variable, band, "units"]
    kept = [key for name in (*place.dims, place.variable) for key in data[name].attrs]
    return left_out(data, written, [*attrs, *kept, "units", "long_name"]), clipped


def _float_nodata(image: xr.DataArray) -> float:
    """The input's no-data value, if float32 holds it."""
    nodata = float(image.encoding.get("_FillValue", np.nan))
    return float(np.float32(nodata)) if abs(nodata) <= float(np.finfo(np.float32).max) else np.nan


class _Bands:
    def __init__(self, file: Any) -> None:
        self.file = file

    def __setitem__(self, key: tuple[slice, ...], values: Array) -> None:
        bands, *window = ((part.start, part.stop) for part in key)
        self.file.write(values, [band + 1 for band in range(*bands)], window=tuple(window))
