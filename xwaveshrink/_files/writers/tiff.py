"""Writing TIFF: GeoTIFF for a map, OME-TIFF if it is named so, and else an ImageJ hyperstack."""

import math
import shutil
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from ..._extras import require
from ..labels import OME_IMAGE, ome_pixels
from ..mapped import MappedArray
from ..readers.geotiff import NODATA_TAG
from . import geotiff
from .base import left_out
from .pixels import PixelType, axes_of, channel_labels, check_stack, five_dims, step_of

# By axis, the distance between samples and its units.
Steps = dict[str, tuple[float, str]]

_OME_LENGTHS = {"micrometer": "µm", "nanometer": "nm", "millimeter": "mm", "inch": "in"}
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_FLOAT = PixelType(np.dtype(np.float32))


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
        if not is_ome and (place := geotiff.place_of(data, first)):
            notes, clipped = geotiff.write(data, names, place, self.same, path)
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
