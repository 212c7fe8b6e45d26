"""Zarr: what xarray writes, bare arrays and OME-Zarr, in a folder, a zip file or at a URL."""

import functools
import math
import posixpath
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import ZipStore

from ..._checks import listed
from ..._store import STATUS, is_zarr
from ..labels import (
    axis,
    distinct,
    unnamed_dims,
    variable_names,
    with_inherited,
    with_times_if_possible,
)
from ..request import ReadRequest, damage_reported, is_url

_METADATA = ("zarr.json", ".zgroup", ".zarray")
# A result's store keeps its fit in a group whose name starts so.
_OURS = "waveshrink_"
_DIMENSIONS = "_ARRAY_DIMENSIONS"
_OME_DIMS = {"t": "time", "c": "channel"}
_OME_TYPES = ("time", "channel")


def read(request: ReadRequest) -> xr.Dataset:
    store, top = _locate(request)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not recognized as a component")
        with damage_reported(request.source, "zarr"):
            root = open_node(store, top)
            groups = list(_groups_with_data(root)) if isinstance(root, zarr.Group) else [""]
        name = request.choose_group(groups)
        node = root[name] if name else root
        if node.attrs.get(STATUS) == "incomplete":
            raise ValueError(f"{request.source} is incomplete; finish it with resume=True first")
        with damage_reported(request.source, "zarr"):
            if isinstance(node, zarr.Array):
                return _bare_array(request, node)
            # A result's store holds more than its image.
            if _ome(node).get("multiscales") and STATUS not in node.attrs:
                request.notes.append("read the image at full resolution only, without any labels")
                return _ome_image(request, node)
            try:
                data = _by_xarray(request, store, node.path)
            except (KeyError, ValueError):  # The arrays name no dimensions, or differ in size.
                return _loose_arrays(request, node)
            for path in PurePosixPath(name).parents:
                with suppress(KeyError, ValueError):
                    above = posixpath.join(top, *path.parts)
                    data = with_inherited(data, [_by_xarray(request, store, above)])
            return data


def _locate(request: ReadRequest) -> tuple[Any, str]:
    """The store, and the path of its root within that."""
    if is_url(request.source) or request.path.is_dir():
        if not is_zarr(request.source):
            raise ValueError(f"{request.source} is not a zarr store; name a store, or one file")
        return request.location, ""
    with damage_reported(request.source, "a zip file"), zipfile.ZipFile(request.path) as archive:
        names = [name for name in archive.namelist() if posixpath.basename(name) in _METADATA]
    if not names:
        raise ValueError(
            f"{request.source} is a zip archive with no zarr store in it; save a workbook as CSV, "
            "and an array of a .npz file as .npy"
        )
    # The store may have been zipped together with its folder.
    return ZipStore(request.path, mode="r"), min(map(posixpath.dirname, names), key=len)


def open_node(store: Any, path: str) -> Any:
    try:
        return zarr.open_group(store, path=path, mode="r", use_consolidated=False)
    except (ValueError, FileNotFoundError):
        return zarr.open_array(store, path=path, mode="r")


def _by_xarray(request: ReadRequest, store: Any, group: str = "") -> xr.Dataset:
    options: dict[str, Any] = {"engine": "zarr", "consolidated": False, "group": group or None}
    opened = with_times_if_possible(functools.partial(xr.open_dataset, store, **options), request)
    opened.attrs = _without_ome(opened.attrs) if STATUS in opened.attrs else opened.attrs
    return request.chunked(opened, join=False)


def _groups_with_data(group: zarr.Group, path: str = "") -> Iterator[str]:
    members = dict(group.members())
    if _ome(group).get("multiscales"):
        yield path
        return
    # An array along a dimension of its own name is a coordinate.
    if any(
        isinstance(member, zarr.Array) and _dims(member) != (name,)
        for name, member in members.items()
    ):
        yield path
    for name, member in sorted(members.items()):
        if isinstance(member, zarr.Group) and not name.startswith(_OURS):
            yield from _groups_with_data(member, posixpath.join(path, name))


def _dims(array: zarr.Array) -> tuple[str, ...]:
    named: Any = array.attrs.get(_DIMENSIONS, getattr(array.metadata, "dimension_names", None))
    return tuple(named) if named and all(named) else unnamed_dims(array.ndim)


def _variable(request: ReadRequest, array: zarr.Array) -> xr.Variable:
    variable = request.lazily(array, _dims(array), array.chunks)
    variable.attrs = {key: value for key, value in array.attrs.items() if key != _DIMENSIONS}
    return variable


def _bare_array(request: ReadRequest, array: zarr.Array) -> xr.Dataset:
    folder = request.path.parent
    if not is_url(request.source) and any((folder / name).exists() for name in _METADATA):
        parent = zarr.open_group(folder, mode="r")
        for scales in _ome(parent).get("multiscales", [])[:1]:
            for level, dataset in enumerate(scales["datasets"]):
                if dataset["path"] == request.path.name:
                    return _ome_image(request, parent, level)
        with suppress(KeyError, ValueError):  # Its group may hold its coordinates.
            return _by_xarray(request, folder)[[request.path.name]]
    variable = _variable(request, array)
    (name,) = variable_names([request.path.name.partition(".")[0]], map(str, variable.dims))
    return xr.decode_cf(xr.Dataset({name or "data": variable}), decode_times=False)


def _loose_arrays(request: ReadRequest, group: zarr.Group) -> xr.Dataset:
    """The largest array, and those whose sizes agree with it."""
    data, misfits = xr.Dataset(attrs=dict(group.attrs)), []
    for name, array in sorted(
        group.arrays(), key=lambda pair: (-math.prod(pair[1].shape), pair[0])
    ):
        variable = _variable(request, array)
        if all(data.sizes.get(dim, size) == size for dim, size in variable.sizes.items()):
            data[name] = variable
        else:
            misfits.append(name)
    if misfits:
        request.notes.append(
            f"left out the arrays {listed(misfits)}, whose sizes differ; read one by its own path"
        )
    return xr.decode_cf(data, decode_times=False)


def _ome(group: zarr.Group) -> dict[str, Any]:
    """Version 0.5 keeps under "ome" what 0.4 keeps at the top."""
    attrs: dict[str, Any] = dict(group.attrs)
    return attrs["ome"] if isinstance(attrs.get("ome"), dict) else attrs


def _ome_image(request: ReadRequest, group: Any, level: int = 0) -> xr.Dataset:
    scales = _ome(group)["multiscales"][0]
    dataset = scales["datasets"][level]
    array = group[dataset["path"]]
    # Before version 0.4 the axes are bare names, or go without saying.
    axes = [
        entry if isinstance(entry, dict) else {"name": entry}
        for entry in scales.get("axes", "tczyx"[-array.ndim :])
    ]
    dims: list[Any] = [
        entry["type"]
        if entry.get("type") in _OME_TYPES
        else _OME_DIMS.get(entry["name"], entry["name"])
        for entry in axes
    ]
    step, start = np.ones(array.ndim), np.zeros(array.ndim)
    for owner in (dataset, scales):
        for change in owner.get("coordinateTransformations", []):
            scale = np.array(change.get("scale", 1))
            step, start = step * scale, start * scale + change.get("translation", 0)
    coords: dict[str, Any] = {
        dim: axis(dim, start[index] + step[index] * np.arange(size), axes[index].get("unit"))
        for index, (dim, size) in enumerate(zip(dims, array.shape, strict=True))
        if dim != "channel"
    }
    labels = [channel.get("label") for channel in _ome(group).get("omero", {}).get("channels", [])]
    if "channel" in dims and all(labels) and len(labels) == array.shape[dims.index("channel")]:
        coords["channel"] = np.array(distinct(labels), object)
    image = request.lazily(array, dims, array.chunks)
    return xr.Dataset({"image": image}, coords, _without_ome(group.attrs))


def _without_ome(attrs: Any) -> dict[str, Any]:
    return {key: attrs[key] for key in attrs if key not in ("ome", "multiscales", "omero")}
