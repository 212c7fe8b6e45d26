"""TIFF, ImageJ and OME-TIFF through tifffile, and GeoTIFF through rioxarray."""

import html
import itertools
import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree

import dask.array
import numpy as np
import xarray as xr
import zarr

from ..._checks import require
from ..._jit import Array
from ..._labelled.sampling import seconds_in
from ..labels import IMAGE_DIMS, OME_IMAGE, STATUS_FLAG, axis, distinct, mark_gaps, ome_pixels
from ..request import MappedArray, ReadRequest, damage_reported

# By dimension, the distance between samples and its units.
Steps = dict[str, tuple[float, str | None]]

_DIMS = dict(zip("TZCYX", IMAGE_DIMS, strict=True))
_DIMS |= {"R": "position", "M": "tile", "A": "angle", "E": "wavelength", "H": "lifetime"}
_WHITE_IS_ZERO, _PALETTE = 0, 3
# Neighbours in a scale of false colours differ by less than this, out of 255.
_SMOOTH_STEP = 8
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
# What many programs write when they know no pixel size.
_SCREEN_RESOLUTIONS = (1, 72, 96)
_MOST_PAGE_BYTES = 2**26

NODATA_TAG = 42113
_METADATA_TAG = 42112
# The pixel size, the corner, the transform and the projection.
_PLACE_TAGS = (33550, 33922, 34264, 34735)
_FILES_BESIDE = ("{stem}.tfw", "{stem}.tifw", "{stem}.wld", "{name}.aux.xml", "{name}.msk")
# What rioxarray says of each band. These are applied, or become coordinates.
_OF_BANDS = ("scale_factor", "add_offset", "scales", "offsets", "long_name", "units")


def read(request: ReadRequest) -> xr.Dataset:
    with damage_reported(request.source, "TIFF"), _log_checked() as log:
        path, options = _describing_file(request)
        file = _open(path, options)
        images = [at for at, series in enumerate(file.series) if not series.keyframe.is_mask]
    with file:
        number = _number_in_set(file, request.path.name)
        if request.group is not None:
            number = int(request.choose_group(list(map(str, range(len(images))))))
        elif len(images) > 1:
            request.notes.append(
                f"read {f'number {number}' if number else 'the first'} of {len(images)} images; "
                f"read another with group=0 to {len(images) - 1}"
            )
        with damage_reported(request.source, "TIFF"), _log_checked():
            series = file.series[images[number]]
            _check_readable(series)
            if is_map(request.path, series):
                data = read_geotiff(request, series.keyframe, is_alone=len(images) == 1)
            else:
                data = _dataset(request, file, images[number], options)
                if log or series.is_multifile:  # Going through the pages takes time.
                    data = _without_lost_frames(data, series, request.notes)
            return _with_palette(data, file, series.keyframe, request.notes)


def _describing_file(request: ReadRequest) -> tuple[Path, dict[str, Any]]:
    """The file to open, and how. Members of an OME set may leave their description to another."""
    with require("tifffile", "files", "reading TIFF").TiffFile(request.path) as file:
        match = re.search(r'BinaryOnly[^>]*MetadataFile="([^"]+)', file.pages.first.description)
        # tifffile works out where the pages of old ScanImage files lie, and may miss the last.
        if file.is_scanimage and not file.is_bigtiff and file.filehandle.size < 2**31:
            return request.path, {"is_scanimage": False}
    if match is None:
        return request.path, {}
    other = request.path.with_name(PureWindowsPath(html.unescape(match[1])).name)
    if not other.is_file():
        request.notes.append(f"read only this file's pages, since its set lacks {other.name}")
        return request.path, {"is_ome": False}
    request.notes.append(f"read the whole set of files that {other.name} describes")
    if other.suffix.lower() in (".ome", ".xml"):
        return request.path, {"omexml": other.read_text("utf-8")}
    return other, {}


def _number_in_set(file: Any, name: str) -> int:
    """Of the images of an OME set, the first that has pixels in the file of this name."""
    if len(file.series) < 2 or file.series[0].kind != "ome":
        return 0
    images = ome_pixels(file.ome_metadata)[: len(file.series)]
    holds = (
        any(u.get("FileName") == name for u in image.iterfind(".//{*}UUID")) for image in images
    )
    return next(itertools.compress(itertools.count(), holds), 0)


def _open(path: Path, options: dict[str, Any]) -> Any:
    tifffile = require("tifffile", "files", "reading TIFF")
    file = tifffile.TiffFile(path, **options)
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
def _log_checked() -> Iterator[list[str]]:
    """tifffile only logs that a file is cut short. Its messages are in the list at the end."""
    log, handler, messages = logging.getLogger("tifffile"), BufferingHandler(10**6), list[str]()
    log.addHandler(handler)
    try:
        yield messages
    finally:
        log.removeHandler(handler)
    messages += (re.sub(r"<.*?> ", "", record.getMessage()) for record in handler.buffer)
    for message in messages:
        if re.search(r"(page|value) offset|first page|corrupted", message):
            raise EOFError(message)


def _dataset(request: ReadRequest, file: Any, index: int, options: dict[str, Any]) -> xr.Dataset:
    series, path = file.series[index], Path(file.filehandle.path)
    dims, page = _dims(series.axes), series.keyframe
    if series.dataoffset is not None and page.is_final and not series.is_multifile:
        stored_type = series.dtype.newbyteorder(file.byteorder)
        image = request.lazily(
            MappedArray(path, series.dataoffset, series.shape, stored_type), dims
        )
    else:
        pages = _Pages(path, index, options)
        image = request.lazily(pages, dims, pages.chunks)
    image.encoding["dtype"] = image.dtype
    if series.axes[0] == "I":
        image = _pages_sorted(image, page.description, request.notes)
    if NODATA_TAG in page.tags:
        mark_gaps(image, [float(page.tags[NODATA_TAG].value)])
    if page.is_geotiff:
        request.notes.append(
            "its place on the map was left out, since its bands are separate pages"
        )
    _calibrate(image, file.imagej_metadata or {}, request.notes)
    data = xr.Dataset({"image": image})
    is_ome = file.is_ome and "<Image" in re.sub(r"<\w+:", "<", file.ome_metadata)
    if is_ome:
        data.encoding[OME_IMAGE] = index
        pixels = ome_pixels(file.ome_metadata)[index]
        steps, labels = _ome_labels(pixels)
        if len(times := _plane_times(pixels)) >= data.sizes.get("time", np.inf):
            data.coords["time"] = axis("time", times[: data.sizes["time"]], "s")
            # The planned interval is more exact, if the planes kept to it.
            step, units = steps.get("time", (0, "s"))
            strays = times - times[0] - step * (seconds_in(units) or 0) * np.arange(len(times))
            if abs(strays).max() > np.diff(times).min() / 2:
                steps.pop("time", None)
    else:
        steps, labels = _imagej_labels(file, page)
    for dim, (step, units) in steps.items():
        if dim in data.dims and step > 0:
            data.coords[dim] = axis(dim, step * np.arange(data.sizes[dim]), units)
    if file.is_imagej:
        texts = {"comment": file.imagej_metadata.get("Info")}
    elif is_ome:
        texts = {"ome_xml": file.ome_metadata}
    else:
        texts = {"comment": not file.is_shaped and page.description}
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


def _pages_sorted(image: xr.Variable, description: str, notes: list[str]) -> xr.Variable:
    """Pages with no stated axes are times, unless the description lists channels that alternate."""
    listed = re.search(r"channels?Saved? *= *\[([\d;, ]+)\]", description, re.I)
    count = len(re.findall(r"\d+", listed[1])) if listed and "channel" not in image.dims else 1
    if count < 2 or len(image) % count:
        notes.append("it does not say what its pages are, so they were taken for times")
        return image
    channels = dask.array.stack([image.data[first::count] for first in range(count)], axis=1)
    return xr.Variable(("time", "channel", *image.dims[1:]), channels, encoding=image.encoding)


def _without_lost_frames(data: xr.Dataset, series: Any, notes: list[str]) -> xr.Dataset:
    """tifffile gives zeros for them. They become gaps, and those after a stop are left out."""
    is_lost = np.array([page is None or not any(page.dataoffsets) for page in series])
    counts = np.cumprod(data.image.shape).tolist()
    if not is_lost.any() or len(is_lost) not in counts:
        return data
    rank = counts.index(len(is_lost)) + 1
    lost = xr.Variable(data.image.dims[:rank], is_lost.reshape(data.image.shape[:rank]))
    notes.append(
        f"{is_lost.sum()} of its {is_lost.size} frames are missing, and are left out or gaps"
    )
    if "time" in lost.dims:
        (times,) = np.nonzero(~lost.all([dim for dim in lost.dims if dim != "time"]).values)
        data, lost = (part.isel(time=slice(times[-1] + 1)) for part in (data, lost))  # type: ignore[assignment]
    if lost.any():
        data["image"].variable.data = data.image.variable.where(~lost).data
    return data


def _calibrate(image: xr.Variable, imagej: dict[str, Any], notes: list[str]) -> None:
    """ImageJ's functions 0 to 3 are polynomials. It stores signed integers with the first."""
    if "cf" not in imagej:
        return
    if imagej["cf"] not in range(4):
        notes.append("ImageJ's calibration is no polynomial, and was not applied")
        return
    terms = [float(imagej.get(f"c{power}", 0)) for power in range(imagej["cf"] + 2)]
    image.data = image.data.map_blocks(np.polynomial.Polynomial(terms), dtype=float)
    if len(terms) == 2:
        image.encoding |= {"add_offset": terms[0], "scale_factor": terms[1]}
    else:
        image.encoding = {}
    if (units := _imagej_text(imagej.get("vunit", ""))) not in ("", "Gray Value"):
        image.attrs["units"] = units


def _with_palette(data: xr.Dataset, file: Any, page: Any, notes: list[str]) -> xr.Dataset:
    """A palette gives a picture's colours, or it only shows measured numbers in false colour."""
    if page.photometric == _WHITE_IS_ZERO:
        notes.append("it shows 0 as white; its numbers were kept, so a result shows 0 as black")
    if page.photometric != _PALETTE or page.colormap is None:
        return data
    colours = (page.colormap >> 8 if page.colormap.max() > 255 else page.colormap).astype("u1")
    is_grey = (colours == colours[0]).all()
    if is_grey and (colours[0] == np.arange(colours.shape[1])).all():
        return data
    used = np.trim_zeros(colours.any(axis=0), "b").size
    is_smooth = used > 1 and np.abs(np.diff(colours[:, :used].astype(int))).mean() < _SMOOTH_STEP
    image = data.image.variable
    is_plain = image.dtype.kind == "u" and "channel" not in image.dims
    if file.is_imagej or (is_smooth and not is_grey) or not is_plain:
        notes.append("its palette was left out, and the numbers that it colours were read")
        return data
    notes.append(f"its palette was applied, which gives {'greys' if is_grey else 'three channels'}")
    channels = [image.data.map_blocks(table.take, dtype="u1") for table in colours]
    if is_grey:
        return data.assign(image=image.copy(data=channels[0]))
    dims = (*image.dims, "channel")
    return data.assign(image=(dims, dask.array.stack(channels, -1), image.attrs, image.encoding))


def _check_readable(series: Any) -> None:
    """Find now, and not in the middle of the work, a missing codec or a missing end."""
    tifffile, page, last = require("tifffile", "files", "reading TIFF"), series.keyframe, series[-1]
    if page.compression not in tifffile.TIFF.DECOMPRESSORS or page.predictor > 2:
        require("imagecodecs", "files", f"reading TIFF with {page.compression.name} compression")
    if last is not None and any(last.dataoffsets):
        end = max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True)))
        if (size := last.parent.filehandle.size) < end:
            raise EOFError(f"it has {size:,} of {end:,} bytes")


def _imagej_labels(file: Any, page: Any) -> tuple[Steps, list[str]]:
    """From the resolution tags, and ImageJ's description if there is one."""
    imagej = file.imagej_metadata or {}

    def units(key: str, default: str | None) -> str | None:
        text = _imagej_text(imagej.get(key, ""))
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


def _imagej_text(value: object) -> str:
    """Its description is in ASCII, with other letters as in \\u00B5."""
    return re.sub(r"\\u([\da-fA-F]{4})", lambda match: chr(int(match[1], 16)), str(value))


def _plane_times(pixels: ElementTree.Element) -> Array:
    """The earliest plane of each time, if they rise."""
    times: dict[int, float] = {}
    for plane in pixels.iterfind("{*}Plane[@DeltaT]"):
        at, seconds = int(plane.get("TheT", 0)), seconds_in(plane.get("DeltaTUnit", "s")) or np.nan
        times[at] = min(float(plane.attrib["DeltaT"]) * seconds, times.get(at, np.inf))
    ordered = np.array([times.get(at, np.nan) for at in range(len(times))])
    return ordered if (np.diff(ordered) > 0).all() else ordered[:0]


def _ome_labels(pixels: ElementTree.Element) -> tuple[Steps, list[str]]:
    keys = {dim: (f"PhysicalSize{dim.upper()}", "µm") for dim in "zyx"}
    steps: Steps = {
        dim: (float(pixels.attrib[key]), pixels.get(f"{key}Unit", default))
        for dim, (key, default) in (keys | {"time": ("TimeIncrement", "s")}).items()
        if key in pixels.attrib
    }
    return steps, [channel.get("Name", "") for channel in pixels.findall("{*}Channel")]


class _OpenSeries:
    def __init__(self, path: Path, index: int, **options: Any) -> None:
        self._file = _open(path, options)
        series = self._file.series[index]
        # Whole pages are quicker to read than their many strips, unless they are very large.
        is_small = math.prod(series.keyframe.shape) * series.dtype.itemsize <= _MOST_PAGE_BYTES
        store = series.aszarr(level=0, chunkmode="page" if is_small else None)
        self.array = zarr.open_array(store, mode="r")

    def close(self) -> None:
        self._file.close()


class _Pages:
    """Compressed or scattered pages as an array. Each process opens the file once."""

    def __init__(self, path: Path, index: int, options: dict[str, Any]) -> None:
        self._path = path
        self._manager = xr.backends.CachingFileManager(_OpenSeries, path, index, kwargs=options)
        array = self._manager.acquire().array
        self.shape, self.ndim, self.chunks = array.shape, array.ndim, array.chunks
        self.dtype = array.dtype.newbyteorder("=")

    def __getitem__(self, key: Any) -> Array:
        with damage_reported(self._path, "TIFF"):
            return np.asarray(self._manager.acquire().array[key], self.dtype)


def is_map(path: Path, series: Any) -> bool:
    beside = (path.with_name(name.format(stem=path.stem, name=path.name)) for name in _FILES_BESIDE)
    page = series.keyframe
    is_placed = any(tag in page.tags for tag in _PLACE_TAGS) or any(map(Path.exists, beside))
    is_gdals = NODATA_TAG in page.tags or _METADATA_TAG in page.tags
    # GDAL would not see a microscope's pixel sizes and calibration.
    is_microscopes = page.is_imagej or page.is_ome
    return series.size == page.size and (is_placed or (is_gdals and not is_microscopes))


def read_geotiff(request: ReadRequest, page: Any, is_alone: bool) -> xr.Dataset:
    rioxarray, rasterio = (
        require(name, "geo", "reading GeoTIFF") for name in ("rioxarray", "rasterio")
    )
    path = str(request.path) if is_alone else f"GTIFF_DIR:{page.index + 1}:{request.path}"
    with warnings.catch_warnings(action="ignore"), rasterio.open(path) as file:
        is_masked = any(flags[0].name != "all_valid" for flags in file.mask_flag_enums)
        is_scaled = {*file.scales} != {1} or {*file.offsets} != {0}
        has_axes = file.transform.is_rectilinear and not file.transform.is_identity
        bands = rioxarray.open_rasterio(
            path, mask_and_scale=is_masked or is_scaled, parse_coordinates=has_axes, cache=False
        )
        kinds = [kind.name for kind in file.colorinterp]
        labels, units = file.descriptions, [text or "" for text in file.units]
        encoding = {
            "grid_mapping": "spatial_ref",
            "dtype": np.dtype(bands.encoding.get("dtype", bands.dtype)),
        }
        if file.nodata is not None:
            encoding["_FillValue"] = file.nodata
        if is_scaled and len({*zip(file.scales, file.offsets, strict=True)}) == 1:
            encoding |= {"scale_factor": file.scales[0], "add_offset": file.offsets[0]}
        elif is_scaled:  # No one packing suits all bands.
            encoding["dtype"] = bands.dtype
        if file.rpcs:
            request.notes.append("its camera model (RPC) was left out")
        # The tags of the first band are mixed with the file's, and need not hold for the others.
        tags = {*file.tags()} | ({*file.tags(1)} if file.count == 1 else set())
        attrs = {k: v for k, v in bands.attrs.items() if k in tags and k not in _OF_BANDS}
        stored = (file.count if page.axes[-1] == "S" else 1, *file.block_shapes[0])
    if has_axes and bands.rio.crs:
        bands = bands.rio.write_coordinate_system()
    values = request.lazily(_Values(bands.variable), ("channel", "y", "x"), stored)
    data = xr.Dataset(coords=bands.drop_vars(bands.dims[0]).coords)
    count = len(kinds) - (kinds[-1] == "alpha")
    image, labels, units = values[:count], labels[:count], units[:count]
    if len(set(units)) > 1:
        data.coords["units"] = ("channel", np.array(units, object))
    elif units[0]:
        attrs["units"] = units[0]
    if count == 1:
        image, attrs = image[0], attrs | ({"long_name": labels[0]} if labels[0] else {})
    elif any(labels) or kinds[:count] == ["red", "green", "blue"]:
        names = (label or f"band_{at + 1}" for at, label in enumerate(labels))
        data.coords["channel"] = np.array(distinct(names if any(labels) else kinds[:3]), object)
    if count > 1 and page.axes[-1] == "S":
        image = image.transpose(..., "channel")
    data["image"] = xr.Variable(image.dims, image.data, attrs, encoding)
    if count < len(kinds):
        data["alpha"] = xr.Variable(("y", "x"), values[-1].data, STATUS_FLAG)
    data.set_close(bands.close)
    return data


class _Values:
    """rioxarray's lazy variable, as something that dask can slice."""

    def __init__(self, variable: xr.Variable) -> None:
        self._variable = variable
        self.shape, self.ndim, self.dtype = variable.shape, variable.ndim, variable.dtype

    def __getitem__(self, key: Any) -> Any:
        return self._variable[key].values
