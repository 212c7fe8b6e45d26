"""Writing TIFF: GeoTIFF for a map, OME-TIFF if it is named so, and else an ImageJ hyperstack."""

import importlib.util
import math
import shutil
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from ..._checks import require
from ..._jit import Array
from ..labels import OME_IMAGE, ome_pixels
from ..readers.tiff import NODATA_TAG
from ..request import MappedArray
from .base import left_out
from .pixels import PixelType, axes_of, channel_labels, check_stack, five_dims, step_of

# By axis, the distance between samples and its units.
Steps = dict[str, tuple[float, str]]

_OME_LENGTHS = {"micrometer": "µm", "nanometer": "nm", "millimeter": "mm", "inch": "in"}
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_FLOAT = PixelType(np.dtype(np.float32))

_COLOURS = ["red", "green", "blue"]
_TILE = 256
# GDAL's own default is a share of the machine's memory.
_CACHE_BYTES = 2**27


@dataclass(frozen=True)
class Tiff:
    same: PixelType | None = None  # the input's type, if that is wanted instead of float32

    @property
    def dtype(self) -> str | None:
        return None if self.same else "float32"

    def check(
        self, data: xr.Dataset, results: Sequence[Hashable], dims: Sequence[Hashable]
    ) -> None:
        require("tifffile", "files", "writing TIFF")
        check_stack(data, results, "TIFF")
        if self.same and self.same.dtype.kind not in "iuf":
            raise ValueError(
                f"an estimate cannot be stored as {self.same.dtype}; leave --dtype out"
            )

    def write(
        self, data: xr.Dataset, results: Sequence[Hashable], dims: Sequence[Hashable], path: Path
    ) -> list[str]:
        first = data[results[0]]
        # Several results, such as an estimate and its band, follow each other as channels.
        names = [name for name in results if set(data[name].dims) == set(first.dims)]
        is_ome = path.stem.lower().endswith(".ome")
        if not is_ome and (place := place_of(data, first)):
            notes, clipped = write(data, names, place, self.same, path)
        else:
            notes, clipped = self._write_stack(data, names, is_ome, path)
        if self.same and self.same.dtype.kind != "f":
            notes.append(
                f"holds {self.same.dtype}, so values were rounded, and {clipped:,} were clipped"
            )
        return notes

    def _write_stack(
        self, data: xr.Dataset, names: list[Hashable], is_ome: bool, path: Path
    ) -> tuple[list[str], int]:
        first, pixel = data[names[0]], self.same or _FLOAT
        axes = axes_of(first.dims)
        stack = dask.array.concatenate([five_dims(data[name], axes) for name in names], axis=2)
        steps = {axis: step for axis, dim in axes.items() if (step := step_of(data, dim, axis))}
        channels = channel_labels(data, names, axes.get("channel"))
        attrs = data.attrs | first.attrs
        attrs.pop("ome_xml", None)  # It describes the input's pixels, and would mislead a reader.
        info = "\n".join(f"{key} = {value}" for key, value in attrs.items())
        # TIFF knows the distance between samples, and not where the first one lies.
        kept = [axes[axis] for axis in steps if _starts_at_zero(data[axes[axis]])]
        kept += [dim for dim in first.dims if np.array_equal(data[dim], range(data.sizes[dim]))]
        notes = []
        # ImageJ's own format lacks the wider types, and it opens them as OME-TIFF.
        if is_ome or pixel.dtype.name not in _IMAGEJ_TYPES:
            options = _ome(steps, info)
            options["metadata"] |= _ome_details(data, channels, stack.shape)
            kept += ["time"] * _has_seconds(data)
            if pixel.is_scaled:
                notes.append(
                    f"has no room for the scale {pixel.scale:g} and offset {pixel.offset:g}"
                )
        else:
            options = _imagej(steps, channels, info, stack)
            options["metadata"] |= _calibration(pixel, first.attrs.get("units"))
        if pixel.nodata is not None:
            options["extratags"] = [(NODATA_TAG, "s", 0, f"{pixel.nodata:.17g}", True)]
        clipped, gaps = pixel.store(
            stack, _create(path, stack.shape, pixel.dtype, options), lock=False
        )
        if gaps and pixel.dtype.kind != "f":
            notes.append(f"has 0 for {gaps:,} gaps; leave --dtype out to keep them as NaN")
        lost = left_out(data, [*names, *kept, axes.get("channel")], [*attrs, "units"])
        return lost + notes, clipped


def _has_seconds(data: xr.Dataset) -> bool:
    return "time" in data.indexes and data["time"].attrs.get("units") == "s"


def _starts_at_zero(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind in "iuf" and bool(0 == coordinate[0] < coordinate[1])


def _imagej(steps: Steps, channels: list[str], info: str, stack: Any) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": "TZCYX", "Info": info}
    for axis, (step, units) in steps.items():
        key = {"x": "unit", "time": "tunit"}.get(axis, f"{axis}unit")
        # The description is in ASCII, and ImageJ reads "um" as micrometres.
        plain = {"micrometer": "um", "s": "sec"}.get(units, units).replace("µ", "u")
        metadata[key] = plain.replace("μ", "u").encode("ascii", "ignore").decode() or "pixel"
        if axis in ("z", "time"):
            metadata["spacing" if axis == "z" else "finterval"] = step
    if channels:
        metadata["Labels"] = channels * math.prod(stack.shape[:2])
    resolution = tuple(1 / steps.get(axis, (1,))[0] for axis in "xy")
    return {"imagej": True, "metadata": metadata, "resolution": resolution}


def _ome(steps: Steps, info: str) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": "TZCYX", "Description": info}
    for axis, (step, units) in steps.items():
        key = "TimeIncrement" if axis == "time" else f"PhysicalSize{axis.upper()}"
        units = _OME_LENGTHS.get(units, units)
        known = ("s",) if axis == "time" else (*_OME_LENGTHS.values(), "cm", "m")
        if units in known or axis != "time":
            metadata |= {key: step, f"{key}Unit": units if units in known else "reference frame"}
    return {"ome": True, "bigtiff": True, "metadata": metadata}


def _ome_details(data: xr.Dataset, labels: list[str], shape: tuple[int, ...]) -> dict[str, Any]:
    """Each plane's time, and what an OME input says of its channels and planes."""
    channels = [{"Name": label} for label in labels] or [{} for _ in range(shape[2])]
    planes: dict[tuple[int, ...], dict[str, Any]] = {at: {} for at in np.ndindex(shape[:3])}
    if _has_seconds(data) and data.sizes["time"] == shape[0]:
        times = data["time"].values.tolist()
        planes = {at: {"DeltaT": times[at[0]], "DeltaTUnit": "s"} for at in planes}
    if OME_IMAGE in data.encoding and "ome_xml" in data.attrs:
        pixels = ome_pixels(data.attrs["ome_xml"])[data.encoding[OME_IMAGE]]
        stated = pixels.findall("{*}Channel")
        if len(stated) == data.sizes.get("channel", 1):
            channels = [stated[at % len(stated)].attrib | name for at, name in enumerate(channels)]
        for plane in pixels.iterfind("{*}Plane"):
            if (at := tuple(int(plane.get(f"The{axis}", 0)) for axis in "TZC")) in planes:
                planes[at] |= (
                    {"DeltaTUnit": "s"} | plane.attrib if "DeltaT" in plane.attrib else plane.attrib
                )
    return {"Channel": channels} | ({"Plane": [*planes.values()]} if any(planes.values()) else {})


def _calibration(pixel: PixelType, units: str | None) -> dict[str, Any]:
    """ImageJ's straight line from stored numbers to values."""
    if not pixel.is_scaled:
        return {}
    escaped = "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in units or "Gray Value")
    return {"cf": 0, "c0": pixel.offset, "c1": pixel.scale, "vunit": escaped}


def _create(
    path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], options: dict[str, Any]
) -> Any:
    """An empty file, whose pixels can then be filled in any order."""
    size, free = dtype.itemsize * math.prod(shape), shutil.disk_usage(path.parent).free
    if free < size:  # Writing to a map on a full disk would end the process with no message.
        raise OSError(f"{path.name} needs {size:,} bytes, and its disk has {free:,}; free some")
    with warnings.catch_warnings():
        # Past 4 GB, ImageJ's own files list only their first page too.
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        offset, _ = require("tifffile", "files", "writing TIFF").imwrite(
            path, shape=shape, dtype=dtype, photometric="minisblack", returnoffset=True, **options
        )
    return MappedArray(path, offset, shape, dtype)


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
