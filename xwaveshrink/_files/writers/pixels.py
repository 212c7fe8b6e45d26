"""What images need to be written: axes, channels, the type of pixels, and OME-Zarr's attributes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from ..._checks import listed
from ..._jit import Array
from ..._labelled.sampling import seconds_in
from ..._labelled.values import clear_of
from ..labels import IMAGE_DIMS

_TYPES = {"time": "time", "channel": "channel", "z": "space", "y": "space", "x": "space"}
_UNITS = {"s": "second", "m": "meter", "cm": "centimeter", "mm": "millimeter", "nm": "nanometer"}
_UNITS |= dict.fromkeys(("µm", "μm", "um"), "micrometer")
_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FF0000", "FFFF00", "0000FF")
_SAMPLE_SIDE = 512


@dataclass(frozen=True)
class PixelType:
    """How values are stored: as (value - offset) / scale, with `nodata` for a gap."""

    dtype: np.dtype[Any]
    scale: float = 1
    offset: float = 0
    nodata: float | None = None

    @classmethod
    def of(cls, variable: xr.Variable) -> "PixelType":
        """That of a variable in the file that it was read from."""
        stated = {**variable.encoding, **variable.attrs}
        dtype = np.dtype(stated.get("dtype", variable.dtype)).newbyteorder("=")
        nodata = stated.get("_FillValue", stated.get("missing_value"))
        if str(stated.get("_Unsigned")).lower() == "true":
            dtype = np.dtype(f"u{dtype.itemsize}")
            nodata = nodata and int(nodata) % 2 ** (8 * dtype.itemsize)
        scale, offset = float(stated.get("scale_factor", 1)), float(stated.get("add_offset", 0))
        return cls(dtype, scale, offset, None if nodata is None else float(np.ravel(nodata)[0]))

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def store(self, values: dask.array.Array, target: Any, lock: bool) -> tuple[int, int]:
        """Write to anything that takes slices, and count the clipped values and unmarked gaps."""
        counts = []

        def packed(block: Array) -> Array:
            numbers = (block - np.float64(self.offset)) / self.scale if self.is_scaled else block
            is_gap, clipped = np.isnan(numbers), 0
            if self.dtype.kind == "f":
                numbers = numbers.astype(self.dtype)
                numbers = numbers if self.nodata is None else clear_of(numbers, self.nodata)
            else:
                numbers, clipped = self._rounded(numbers)
            if self.nodata is not None or self.dtype.kind != "f":
                numbers = np.where(is_gap, self.nodata or 0, numbers)
            counts.append((clipped, is_gap.sum() if self.nodata is None else 0))
            return numbers.astype(self.dtype, copy=False)

        meta = np.empty((0,) * values.ndim, self.dtype)
        dask.array.store(values.map_blocks(packed, meta=meta), target, lock=lock)
        clipped, gaps = np.sum(counts, axis=0)
        return int(clipped), int(gaps)

    def _rounded(self, numbers: Array) -> tuple[Array, int]:
        """To the nearest whole number that the type holds, other than `nodata`."""
        low, high = np.iinfo(self.dtype).min, np.iinfo(self.dtype).max
        low, high = low + (self.nodata == low), high - (self.nodata == high)
        # The greatest integer of 64 bits is no float.
        top = float(high) if float(high) <= high else np.nextafter(float(high), 0)
        whole = np.rint(numbers, dtype=float)
        clipped = np.count_nonzero((whole < low) | (whole > top))
        whole = whole.clip(low, top)
        if self.nodata is not None:
            whole = np.where(whole == self.nodata, whole + np.where(numbers < whole, -1, 1), whole)
        return whole, int(clipped)


def check_stack(data: xr.Dataset, results: Sequence[Hashable], kind: str) -> None:
    first = data[results[0]]
    if not 2 <= first.ndim <= len(IMAGE_DIMS) or first.dtype.kind == "c":
        raise ValueError(
            f"{kind} holds real images of 2 to 5 dimensions, and {first.name!r} is {first.dtype} "
            f"along {listed(first.dims)}; write .nc, .csv or .zarr"
        )
    if odd := [name for name in results if set(data[name].dims) != set(first.dims)]:
        raise ValueError(
            f"{kind} holds one stack, and {listed(odd)} has other dimensions than "
            f"{first.name!r}; choose with variables=NAME, or write .nc or .zarr"
        )


def axes_of(dims: Sequence[Hashable]) -> dict[str, Hashable]:
    """The dimension for each axis. Of those with other names, the last are the image."""
    axes: dict[str, Hashable] = {str(dim): dim for dim in dims if dim in IMAGE_DIMS}
    others = [dim for dim in dims if dim not in IMAGE_DIMS]
    for axis in ("x", "y"):
        if axis not in axes and others:
            axes[axis] = others.pop()
    if not {"x", "y"} <= set(axes):  # These are series, which are shown as rows of an image.
        axes, others = {"y": dims[-2], "x": dims[-1]}, list(dims[:-2])
    return axes | dict(zip((a for a in IMAGE_DIMS if a not in axes), others, strict=False))


def five_dims(array: xr.DataArray, axes: Mapping[str, Hashable]) -> dask.array.Array:
    ordered = array.variable.transpose(*(axes[axis] for axis in IMAGE_DIMS if axis in axes))
    index = tuple(slice(None) if axis in axes else None for axis in IMAGE_DIMS)
    return dask.array.asarray(ordered.data)[index]


def step_of(data: xr.Dataset, dim: Hashable, axis: str) -> tuple[float, str] | None:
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


def channel_labels(data: xr.Dataset, names: list[Hashable], dim: Hashable | None) -> list[str]:
    """A label for each channel, or none if there is nothing to tell."""
    if len(names) == 1:
        return list(map(str, data[dim].values)) if dim in data.coords else []
    labels = [""] if dim is None else data[dim].values
    return [f"{name} {label}".strip() for name in names for label in labels]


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
