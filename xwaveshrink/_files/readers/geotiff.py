"""GeoTIFF, with its place on the map, its mask and its scale, through rioxarray."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._extras import require
from ..labels import STATUS_FLAG, distinct
from ..request import ReadRequest

NODATA_TAG = 42113
_METADATA_TAG = 42112
# The pixel size, the corner, the transform and the projection.
_PLACE_TAGS = (33550, 33922, 34264, 34735)
_FILES_BESIDE = ("{stem}.tfw", "{stem}.tifw", "{stem}.wld", "{name}.aux.xml", "{name}.msk")
# What rioxarray says of each band. These are applied, or become coordinates.
_OF_BANDS = ("scale_factor", "add_offset", "scales", "offsets", "long_name", "units")


def is_map(path: Path, series: Any) -> bool:
    beside = (path.with_name(name.format(stem=path.stem, name=path.name)) for name in _FILES_BESIDE)
    page = series.keyframe
    is_placed = any(tag in page.tags for tag in _PLACE_TAGS) or any(map(Path.exists, beside))
    is_gdals = NODATA_TAG in page.tags or _METADATA_TAG in page.tags
    # GDAL would not see a microscope's pixel sizes and calibration.
    is_microscopes = page.is_imagej or page.is_ome
    return series.size == page.size and (is_placed or (is_gdals and not is_microscopes))


def read(request: ReadRequest, page: Any, is_alone: bool) -> xr.Dataset:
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
