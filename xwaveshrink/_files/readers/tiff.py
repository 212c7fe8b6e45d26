"""TIFF, with the axes and pixel sizes of ImageJ and OME-TIFF, through tifffile."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr
import zarr

from ..._extras import require
from ..._jit import Array
from ..errors import damage_reported
from ..labels import IMAGE_DIMS, axis, distinct
from ..mapped import MappedArray
from ..request import Request

# By dimension, the distance between samples and its units.
Steps = dict[str, tuple[float, str | None]]

_DIMS = dict(zip("TZCYX", IMAGE_DIMS, strict=True))
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
# What many programs write when they know no pixel size.
_SCREEN_RESOLUTIONS = (1, 72, 96)
_MOST_PAGE_BYTES = 2**26


def read(request: Request) -> xr.Dataset:
    with damage_reported(request.source, "TIFF"), _log_checked():
        file = _open(request.path)
        count = len(file.series)
    with file:
        if request.group is None and count > 1:
            request.notes.append(
                f"read the first of {count} images; read another with group=1 to {count - 1}"
            )
        names = list(map(str, range(count)))
        index = 0 if request.group is None else int(request.choose_group(names))
        with damage_reported(request.source, "TIFF"), _log_checked():
            return _dataset(request, file, index)


def _open(path: Path) -> Any:
    tifffile = require("tifffile", "files", "reading TIFF")
    file = tifffile.TiffFile(path)
    try:
        kinds = {(series.kind, series.shape, len(series)) for series in file.series}
    except Exception:
        file.close()
        raise
    # A film that was saved frame by frame describes each frame as an image of its own.
    if len(file.series) > 1 and kinds == {("shaped", file.series[0].shape, 1)}:
        file.close()
        return tifffile.TiffFile(path, is_shaped=False)
    return file


@contextmanager
def _log_checked() -> Iterator[None]:
    """tifffile only logs that pages are missing, and goes on with those that it found."""
    log, handler = logging.getLogger("tifffile"), BufferingHandler(10**6)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
    for record in handler.buffer:
        message = re.sub(r"<.*?> ", "", record.getMessage())
        if re.search(
            r"(page|value) offset|first page|corrupted|missing \d+ frames|failed to read", message
        ):
            raise EOFError(message)


def _dataset(request: Request, file: Any, index: int) -> xr.Dataset:
    series = file.series[index]
    dims, page = _dims(series.axes), series.keyframe
    if series.dataoffset is not None and page.is_final and not series.is_multifile:
        stored_type = series.dtype.newbyteorder(file.byteorder)
        array = MappedArray(request.path, series.dataoffset, series.shape, stored_type)
        data = xr.Dataset({"image": request.lazily(array, dims)})
    else:
        _check_readable(series)
        pages = _Pages(request.path, index)
        data = xr.Dataset({"image": request.lazily(pages, dims, pages.chunks)})
    steps, labels = _ome_labels(file, index) if file.is_ome else _imagej_labels(file, page)
    for dim, (step, units) in steps.items():
        if dim in dims and step > 0:
            data.coords[dim] = axis(dim, step * np.arange(data.sizes[dim]), units)
    if file.is_imagej:
        texts = {"comment": file.imagej_metadata.get("Info")}
    else:
        texts = {"ome_xml" if file.is_ome else "comment": not file.is_shaped and page.description}
    # ImageJ labels each page, so the channels' names come round again and again.
    channels = labels[: data.sizes.get("channel", 0)]
    if channels and all(channels) and labels == channels * (len(labels) // data.sizes["channel"]):
        data.coords["channel"] = np.array(distinct(channels), object)
    else:
        texts["labels"] = "\n".join(labels).strip()
    return data.assign_attrs({name: text for name, text in texts.items() if text})


def _dims(axes: str) -> list[str]:
    """Colour samples are channels, and an axis of unknown meaning takes the first free name."""
    known = _DIMS | {"S": "sample" if "C" in axes else "channel"}
    taken = {known.get(letter) for letter in axes}
    spare = [*(dim for dim in IMAGE_DIMS[:3] if dim not in taken), *["stack"] * len(axes)]
    return distinct(known.get(letter) or spare.pop(0) for letter in axes)


def _check_readable(series: Any) -> None:
    """Find now, and not in the middle of the work, a missing codec or a missing end."""
    tifffile, page, last = require("tifffile", "files", "reading TIFF"), series.keyframe, series[-1]
    if page.compression not in tifffile.TIFF.DECOMPRESSORS or page.predictor > 2:
        require("imagecodecs", "files", f"reading TIFF with {page.compression.name} compression")
    if last is not None:
        end = max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True)))
        if (size := last.parent.filehandle.size) < end:
            raise EOFError(f"it has {size:,} of {end:,} bytes")


def _imagej_labels(file: Any, page: Any) -> tuple[Steps, list[str]]:
    """From the resolution tags, and ImageJ's description if there is one."""
    imagej = file.imagej_metadata or {}

    def units(key: str, default: str | None) -> str | None:
        text = str(imagej.get(key, "")).replace("\\u00B5", "µ")
        return {"": default, "micron": "µm", "um": "µm", "pixel": None}.get(text, text)

    length, steps = units("unit", None), Steps()
    if length is None and page.resolution[0] not in _SCREEN_RESOLUTIONS:
        length = _RESOLUTION_UNITS.get(page.resolutionunit)
    if (length or page.resolution[0] not in _SCREEN_RESOLUTIONS) and all(page.resolution):
        steps["x"] = 1 / page.resolution[0], length
        steps["y"] = 1 / page.resolution[1], units("yunit", length)
    if "spacing" in imagej:
        steps["z"] = abs(imagej["spacing"]), units("zunit", length)
    if "finterval" in imagej:
        steps["time"] = imagej["finterval"], units("tunit", "s")
    return steps, list(map(str, np.ravel(imagej.get("Labels", []))))


def _ome_labels(file: Any, index: int) -> tuple[Steps, list[str]]:
    pixels = ElementTree.fromstring(file.ome_metadata).findall("{*}Image/{*}Pixels")[index]
    keys = {dim: (f"PhysicalSize{dim.upper()}", "µm") for dim in "zyx"}
    steps: Steps = {
        dim: (float(pixels.attrib[key]), pixels.get(f"{key}Unit", default))
        for dim, (key, default) in (keys | {"time": ("TimeIncrement", "s")}).items()
        if key in pixels.attrib
    }
    return steps, [channel.get("Name", "") for channel in pixels.findall("{*}Channel")]


class _OpenSeries:
    def __init__(self, path: Path, index: int) -> None:
        self._file = _open(path)
        series = self._file.series[index]
        # Whole pages are quicker to read than their many strips, unless they are very large.
        is_small = math.prod(series.keyframe.shape) * series.dtype.itemsize <= _MOST_PAGE_BYTES
        store = series.aszarr(level=0, chunkmode="page" if is_small else None)
        self.array = zarr.open_array(store, mode="r")

    def close(self) -> None:
        self._file.close()


class _Pages:
    """Compressed or scattered pages as an array. Each process opens the file once."""

    def __init__(self, path: Path, index: int) -> None:
        self._path, self._manager = path, xr.backends.CachingFileManager(_OpenSeries, path, index)
        array = self._manager.acquire().array
        self.shape, self.ndim, self.chunks = array.shape, array.ndim, array.chunks
        self.dtype = array.dtype.newbyteorder("=")

    def __getitem__(self, key: Any) -> Array:
        with damage_reported(self._path, "TIFF"):
            return np.asarray(self._manager.acquire().array[key], self.dtype)
