"""Writing float32 TIFF: an ImageJ hyperstack, or OME-TIFF if the name ends in .ome.tif."""

import math
import shutil
import warnings
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from ..._checks import listed
from ..._extras import require
from ..._labelled.sampling import seconds_in
from ..labels import IMAGE_DIMS
from ..mapped import MappedArray
from .base import left_out

# By axis, the distance between samples and its units.
Steps = dict[str, tuple[float, str]]

_OME_LENGTHS = {"micrometer": "µm", "nanometer": "nm", "millimeter": "mm", "inch": "in"}


class Tiff:
    dtype: str | None = "float32"

    def check(self, data: xr.Dataset, results: Sequence[Hashable]) -> None:
        require("tifffile", "files", "writing TIFF")
        first = data[results[0]]
        if not 2 <= first.ndim <= len(IMAGE_DIMS) or first.dtype.kind == "c":
            raise ValueError(
                f"TIFF holds real images of 2 to 5 dimensions, and {first.name!r} is {first.dtype} "
                f"along {listed(first.dims)}; write .nc, .csv or .zarr"
            )
        if odd := [name for name in results if set(data[name].dims) != set(first.dims)]:
            raise ValueError(
                f"TIFF holds one stack, and {listed(odd)} has other dimensions than "
                f"{first.name!r}; choose with variables=NAME, or write .nc or .zarr"
            )

    def write(
        self, data: xr.Dataset, results: Sequence[Hashable], dims: Sequence[Hashable], path: Path
    ) -> list[str]:
        first = data[results[0]]
        axes = _axes(first.dims)
        # Several results, such as an estimate and its band, follow each other as channels.
        names = [name for name in results if set(data[name].dims) == set(first.dims)]
        stack = dask.array.concatenate([_five_dims(data[name], axes) for name in names], axis=2)
        steps = {axis: step for axis, dim in axes.items() if (step := _step(data, dim, axis))}
        channels = _channels(data, names, axes.get("channel"))
        attrs = data.attrs | first.attrs
        attrs.pop("ome_xml", None)  # It describes the input's pixels, and would mislead a reader.
        info = "\n".join(f"{key} = {value}" for key, value in attrs.items())
        is_ome = path.stem.lower().endswith(".ome")
        options = _ome(steps, channels, info) if is_ome else _imagej(steps, channels, info, stack)
        dask.array.store(stack, _create(path, stack.shape, options), lock=False)

        # TIFF knows the distance between samples, and not where the first one lies.
        spaced = [axes[axis] for axis in steps if _starts_at_zero(data[axes[axis]])]
        counted = [dim for dim in first.dims if np.array_equal(data[dim], range(data.sizes[dim]))]
        return left_out(data, [*names, *spaced, *counted, axes.get("channel")], [*attrs, "units"])


def _axes(dims: Sequence[Hashable]) -> dict[str, Hashable]:
    """The dimension for each TIFF axis. Of those with other names, the last are the image."""
    axes: dict[str, Hashable] = {str(dim): dim for dim in dims if dim in IMAGE_DIMS}
    others = [dim for dim in dims if dim not in IMAGE_DIMS]
    for axis in ("x", "y"):
        if axis not in axes and others:
            axes[axis] = others.pop()
    if not {"x", "y"} <= set(axes):  # These are series, which are shown as rows of an image.
        axes, others = {"y": dims[-2], "x": dims[-1]}, list(dims[:-2])
    return axes | dict(zip((a for a in IMAGE_DIMS if a not in axes), others, strict=False))


def _five_dims(array: xr.DataArray, axes: dict[str, Hashable]) -> dask.array.Array:
    ordered = array.variable.transpose(*(axes[axis] for axis in IMAGE_DIMS if axis in axes))
    index = tuple(slice(None) if axis in axes else None for axis in IMAGE_DIMS)
    return dask.array.asarray(ordered.data)[index].astype(np.float32)


def _step(data: xr.Dataset, dim: Hashable, axis: str) -> tuple[float, str] | None:
    if dim not in data.coords or data.sizes[dim] < 2 or data[dim].dtype.kind not in "iufmM":
        return None
    steps, units = np.diff(data[dim].values), str(data[dim].attrs.get("units", ""))
    if steps.dtype.kind == "m":
        steps, units = steps / np.timedelta64(1, "s"), "s"
    step = abs(float(f"{steps.mean(dtype=float):.10g}"))
    if axis == "channel" or not step or not np.allclose(abs(steps), step, rtol=1e-3, atol=0):
        return None
    if axis == "time" and (seconds := seconds_in(units)):
        return step * seconds, "s"
    return (step, units) if units or step != 1 else None


def _starts_at_zero(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind in "iuf" and bool(0 == coordinate[0] < coordinate[1])


def _channels(data: xr.Dataset, names: list[Hashable], dim: Hashable | None) -> list[str]:
    """A label for each channel, or none if there is nothing to tell."""
    if len(names) == 1:
        return list(map(str, data[dim].values)) if dim in data.coords else []
    labels = [""] if dim is None else data[dim].values
    return [f"{name} {label}".strip() for name in names for label in labels]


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


def _ome(steps: Steps, channels: list[str], info: str) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": "TZCYX", "Description": info}
    for axis, (step, units) in steps.items():
        key = "TimeIncrement" if axis == "time" else f"PhysicalSize{axis.upper()}"
        units = _OME_LENGTHS.get(units, units)
        known = ("s",) if axis == "time" else (*_OME_LENGTHS.values(), "cm", "m")
        if units in known or axis != "time":
            metadata |= {key: step, f"{key}Unit": units if units in known else "reference frame"}
    if channels:
        metadata["Channel"] = {"Name": channels}
    return {"ome": True, "bigtiff": True, "metadata": metadata}


def _create(path: Path, shape: tuple[int, ...], options: dict[str, Any]) -> Any:
    """An empty file, whose pixels can then be filled in any order."""
    size, free = 4 * math.prod(shape), shutil.disk_usage(path.parent).free
    if free < size:  # Writing to a map on a full disk would end the process with no message.
        raise OSError(f"{path.name} needs {size:,} bytes, and its disk has {free:,}; free some")
    with warnings.catch_warnings():
        # Past 4 GB, ImageJ's own files list only their first page too.
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        offset, _ = require("tifffile", "files", "writing TIFF").imwrite(
            path, shape=shape, dtype="<f4", photometric="minisblack", returnoffset=True, **options
        )
    return MappedArray(path, offset, shape, np.dtype("<f4"))
