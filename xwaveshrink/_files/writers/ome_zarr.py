"""The order of axes and the attributes that make a result's store an OME-Zarr image."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .pixels import axes_of, check_stack, step_of

_TYPES = {"time": "time", "channel": "channel", "z": "space", "y": "space", "x": "space"}
_UNITS = {"s": "second", "m": "meter", "cm": "centimeter", "mm": "millimeter", "nm": "nanometer"}
_UNITS |= dict.fromkeys(("µm", "μm", "um"), "micrometer")
_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FF0000", "FFFF00", "0000FF")
_SAMPLE_SIDE = 512


def described(data: xr.Dataset, results: Sequence[Hashable], zarr_format: int) -> xr.Dataset:
    """Version 0.5 of OME-Zarr goes with zarr's format 3, and 0.4 with format 2."""
    check_stack(data, results, "OME-Zarr")
    by_axis = axes_of(data[results[0]].dims)
    dims = {axis: by_axis[axis] for axis in _TYPES if axis in by_axis}
    data = data.assign({name: data.variables[name].transpose(*dims.values()) for name in results})
    axes, scale, start = [], [], []
    for axis, dim in dims.items():
        step, units = step_of(data, dim, axis) or (1.0, "")
        units = _UNITS.get(units, units)
        axes.append(
            {"name": dim, "type": _TYPES[axis]}
            | ({"unit": units} if units in _UNITS.values() else {})
        )
        scale.append(step)
        is_placed = _TYPES[axis] == "space" and data[dim].dtype.kind in "iuf"
        start.append(float(data[dim][0]) if is_placed else 0.0)
    changes = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": start}]
    images = [
        {
            "name": name,
            "axes": axes,
            "datasets": [{"path": name, "coordinateTransformations": changes}],
        }
        | ({"version": "0.4"} if zarr_format == 2 else {})
        for name in results
    ]
    ome: dict[str, Any] = {"multiscales": images}
    if dims.get("channel") in data.coords:
        ome["omero"] = {"channels": _channels(data[results[0]], dims)}
    return data.assign_attrs(ome if zarr_format == 2 else {"ome": {"version": "0.5"} | ome})


def _channels(image: xr.DataArray, dims: dict[str, Hashable]) -> list[dict[str, Any]]:
    """A channel's label must come with a colour and a range to show, which a sample gives."""
    middle: dict[Hashable, Any] = {}
    for axis, dim in dims.items():
        at, reach = image.sizes[dim] // 2, _SAMPLE_SIDE // 2
        middle[dim] = slice(max(at - reach, 0), at + reach) if axis in "yx" else at
    sample = np.nan_to_num(image.isel(middle | {dims["channel"]: slice(None)}).values)
    return [
        {
            "label": str(label),
            "color": _COLOURS[index % len(_COLOURS)],
            "active": True,
            "window": dict.fromkeys(("min", "start"), float(values.min()))
            | dict.fromkeys(("max", "end"), float(values.max())),
        }
        for index, (label, values) in enumerate(
            zip(image[dims["channel"]].values, sample, strict=True)
        )
    ]
