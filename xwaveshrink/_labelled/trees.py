"""Wavelet coefficients as a labelled tree, such a tree back to samples, and views for pictures."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import dask
import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from .._checks import listed
from .._engine import Job, trees
from .._engine.estimators import Shrinker
from .._engine.runners import memory
from .._engine.trees import Node, centres, nodes_of
from .._jit import Array
from .._methods import Universal
from .._methods.base import Coefficients
from .._noise.model import NoiseModel
from .._wavelets.boxes import Layout, whole
from . import advice
from .fit_labels import BAND, LEVEL
from .matching import broadcast, matched
from .problem import Problem
from .records import ATTRIBUTE, parse, record
from .settings import from_description
from .values import FALSE_AFTERWARDS, PART, Values, forget_chunk_encodings, split_units

VARIABLES = {
    "coefficients": "wavelet coefficients",
    "shrunk": "shrunk wavelet coefficients",
    "probability": "posterior probability of signal",
}
_MISSING = "missing"


def samples_of(tree: xr.DataTree, shrunk: bool) -> xr.DataArray:
    stored = parse(tree.attrs.get(ATTRIBUTE), "tree")
    smooth, original = _part(tree, "approximation", "coefficients"), _part(tree, "original")
    template = Values.of(smooth)
    by_name = {str(dim): dim for dim in smooth.dims}
    if lost := [name for name in stored["boundary"] if name not in by_name]:
        raise ValueError(f"the tree has lost the dimension {listed(lost)}; keep its levels whole")
    settings = from_description(stored, by_name, Universal())  # No method has a say in the inverse.
    dims = settings.dims
    batch = {dim: size for dim, size in template.array.sizes.items() if dim not in dims}
    transforms = settings.transforms(dict(zip(dims, stored["shape"], strict=True)))
    job = Job(settings.method, transforms, NoiseModel(), tuple(batch.values()), (), template.dtype)

    arrays = []
    for node in nodes_of(job.transform):
        # The approximation has a shrunk form only if hum may have been taken out of it.
        is_kept = node.name == "approximation" and "shrunk" not in _part(tree, node.name)
        name = "shrunk" if shrunk and not is_kept else "coefficients"
        sizes = batch | {BAND: len(node.bands)} | dict(zip(dims, map(len, node.box), strict=True))
        arrays.append(_node_values(_part(tree, node.name, name), node, sizes, smooth))
    samples = xr.Variable((*batch, *dims), trees.reconstruct(job, arrays, stored["chunks"]))
    if (missing := tree["approximation"].variables.get(_MISSING)) is not None:
        own: dict[Hashable, Hashable] = {_sample_dim(dim): dim for dim in dims}
        samples = samples.where(
            ~xr.Variable([own.get(d, d) for d in missing.dims], missing.data).astype(bool)
        )
    variable = template.dressed(samples, original.attrs)
    order = [by_name[name] for name in stored["order"] if name in by_name]
    return xr.DataArray(variable.transpose(*order, ...), original.coords, name=stored["name"])


def tree_of(problem: Problem, fit: Any, keep_attrs: bool) -> xr.DataTree:
    values, dims, transform = problem.values, problem.settings.dims, problem.job.transform
    data, batch = values.original, problem.order[: -len(dims)]
    arrays = trees.decompose(problem.plan, problem.data, fit)
    along = [name for name, coord in data.coords.items() if set(coord.dims) & set(dims)]
    shared = data.coords.to_dataset().drop_vars(along)
    nodes = {}
    for node in nodes_of(transform):
        found, has_bands = {}, len(dims) > 1 and node.name != "approximation"
        labelled = partial(_labelled, values, has_bands)
        for name in (name for owner, name in arrays if owner == node.name):
            found[name] = labelled((*batch, BAND, *dims), arrays[node.name, name], name)
        for name in ("sigma", "mad", "threshold") if fit and node.name != "approximation" else ():
            bands = transform.bands_of(node.level)
            own = fit[name][..., 0, bands.start : bands.stop]
            if name not in (*shared.variables, *data.dims):
                found[name] = labelled((*problem.free, BAND), own, name)
        coords = {BAND: [band.kinds for band in node.bands]} if has_bands else {}
        for axis, dim in enumerate(dims):
            coords |= _places(
                data,
                dim,
                *centres(transform, node, axis),
                transform.depths(node.level)[axis],
                len(node.box[axis]),
                len(dims),
            )
        nodes[node.name] = (
            shared.assign_coords(coords).assign(found).assign_attrs({LEVEL: node.level})
        )
    gaps = ~values.present.isel({PART: 0}, missing_dims="ignore")
    if gaps.chunks is not None or gaps.any():
        own_dims = [_sample_dim(dim) if dim in dims else dim for dim in gaps.dims]
        even = gaps.data if gaps.chunks is None else gaps.data.rechunk(gaps.data.chunksize)
        nodes["approximation"][_MISSING] = (
            own_dims,
            even,
            {"long_name": "whether the sample was missing"},
        )
    attrs = {
        key: value
        for key, value in data.attrs.items()
        if keep_attrs and key not in FALSE_AFTERWARDS
    }
    nodes["original"] = data.coords.to_dataset().assign_attrs(attrs)
    nodes = {name: node.copy() for name, node in nodes.items()}
    for each in nodes.values():
        forget_chunk_encodings(each.variables)
    chunks = data.variable.chunksizes
    description = problem.description | {
        "shape": transform.shape,
        "chunks": [max(chunks.get(dim, [data.sizes[dim]])) for dim in dims],
        "order": list(map(str, data.dims)),
        "name": data.name if isinstance(data.name, str | int | None) else str(data.name),
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs={ATTRIBUTE: record(description)}), **nodes})


def _labelled(
    values: Values, has_bands: bool, dims: tuple[Hashable, ...], data: Any, name: str
) -> xr.Variable:
    variable = xr.Variable(dims, data)
    variable = variable if has_bands else variable.squeeze(BAND)
    has_units = name != "probability"
    attrs: dict[Hashable, Any] = {"long_name": VARIABLES.get(name, name)}
    if has_units and values.units is None:
        attrs |= values.unit_attributes()
    dressed = values.dressed(variable, attrs, has_units)
    dressed.encoding = {}
    return dressed.transpose(BAND, ..., missing_dims="ignore")


def _places(
    data: xr.DataArray,
    dim: Hashable,
    first: float,
    stride: int,
    depth: int,
    count: int,
    ndim: int,
) -> dict[Any, Any]:
    """The coordinates that say where a node's coefficients are centred, and on what scale."""
    scale_name = (
        "scale" if ndim == 1 and "scale" not in (*data.coords, *data.dims) else f"{dim}_scale"
    )
    index = data.get_index(dim) if dim in data.xindexes else None
    known = None if index is None or len(index) < 2 else advice.positions(index)
    if index is None or known is None:
        scale = {scale_name: ((), float(2**depth), {"long_name": "scale", "units": "samples"})}
        attrs = {"long_name": str(dim), "units": "samples"}
        if data.chunks is None:
            return scale | {dim: ((dim,), first + stride * np.arange(count), attrs)}
        # An index would be held whole, which data that have none are spared.
        steps = dask.array.arange(count, chunks=max(data.variable.chunksizes[dim]))
        return scale | {f"{dim}_centre": ((dim,), first + stride * steps, attrs)}
    samples = first + stride * np.arange(count)
    step = (float(known[-1]) - float(known[0])) / (len(known) - 1)
    inside = samples.clip(0, len(known) - 1)
    labels: Any = np.interp(inside, np.arange(len(known)), known) + (samples - inside) * step
    size: Any = abs(step) * 2**depth
    attrs = {
        key: value
        for key, value in data[dim].attrs.items()
        if key in ("long_name", "standard_name", "units", "calendar")
    }
    if not pd.api.types.is_numeric_dtype(index.dtype):
        offsets, size = _durations(labels - known[0]), _durations(np.array([size]))[0]
        labels = index[0] + (
            offsets.to_pytimedelta() if isinstance(index, xr.CFTimeIndex) else offsets
        )
        return {dim: ((dim,), labels, attrs), scale_name: ((), size, {"long_name": "scale"})}
    units = (
        {"units": attrs["units"].split(" since ")[0]} if isinstance(attrs.get("units"), str) else {}
    )
    return {dim: ((dim,), labels, attrs), scale_name: ((), size, {"long_name": "scale"} | units)}


def _durations(seconds: Any) -> pd.TimedeltaIndex:
    # Nanoseconds overflow after three centuries.
    unit, per_second = ("ns", 1e9) if np.abs(seconds).max() < 1e8 else ("us", 1e6)
    return pd.TimedeltaIndex(np.rint(seconds * per_second).astype(np.int64).astype(f"m8[{unit}]"))


def _sample_dim(dim: Hashable) -> str:
    return f"{dim}_sample"


def _part(tree: xr.DataTree, node: str, name: str | None = None) -> Any:
    if node not in tree.children:
        raise ValueError(
            f"the tree has no node {node!r}; to remove a level, set its values to zero"
        )
    dataset = tree.children[node].to_dataset()
    if name is not None and name not in dataset:
        hint = "; decompose with method= or fit= to get it" if name == "shrunk" else ""
        raise ValueError(f"the node {node!r} has no variable {name!r}{hint}")
    return dataset if name is None else dataset[name]


def _node_values(array: xr.DataArray, node: Node, sizes: dict[Any, int], like: xr.DataArray) -> Any:
    """A node's values on the engine's axes, with the batch in the approximation's order."""
    if like.dtype.kind == "c":
        array = array.astype(like.dtype)
    if (units := split_units(like.data)[1]) is not None and split_units(array.data)[1] is not None:
        array = array.copy(data=array.data.to(units))
    batch = list(sizes)[: list(sizes).index(BAND)]
    indexes = {dim: like.get_index(dim) for dim in batch if dim in like.xindexes}
    indexes[BAND] = pd.Index([band.kinds for band in node.bands])
    return broadcast(
        matched(f"the node {node.name!r}", Values.of(array).array, sizes, indexes).variable, sizes
    )


def visible_levels(problem: Problem) -> list[xr.Dataset]:
    """Each level as plain numbers, without the coefficients that lie past an end or on a gap."""
    problem = problem.unblended()
    transform, dims = problem.job.transform, problem.settings.dims
    tree = tree_of(problem, _computed_fit(problem), keep_attrs=False)
    found = []
    for node in nodes_of(transform)[:-1]:
        level = (
            tree[node.name].to_dataset().map(lambda part: part.copy(data=split_units(part.data)[0]))
        )
        present = problem.values.present
        for axis, dim in enumerate(dims):
            first, stride = centres(transform, node, axis)
            nearest = int(np.floor(first + 0.5))
            start = max(-(nearest // stride), 0)
            samples = range(nearest + start * stride, transform.shape[axis], stride)[
                : level.sizes[dim] - start
            ]
            level = level.isel({dim: slice(start, start + len(samples))})
            present = present.isel({dim: slice(samples.start, samples.stop, stride)})
        found.append(
            level.assign({name: level[name].where(present) for name in ("coefficients", "shrunk")})
        )
    return found


def shrinkage_curves(problem: Problem) -> tuple[Array, Array]:
    """In units of σ: coefficients, and for each level their estimate, averaged over its bands."""
    problem = problem.unblended()
    job = problem.job
    (shrinker,) = Shrinker.all_of(job, memory.by_group(_computed_fit(problem), whole(job.free)))
    x, bands = np.linspace(-8, 8, 801), range(len(job.transform.bands))
    layout = Layout([whole(x.shape)] * len(bands))
    values, energy = np.zeros((2, 1, layout.size), job.dtype)
    unit = np.where(shrinker.sigma[0] > 0, shrinker.sigma[0], 1)
    for band in bands:
        layout.flat(values, band)[0], layout.flat(energy, band)[0] = x * unit[band], x * x
    shrinker.rule.remove(Coefficients(values, layout, np.zeros(1, np.int64), energy))
    curves = np.array([x - layout.flat(values, band)[0] / unit[band] for band in bands])
    levels = range(1, job.transform.levels + 1)
    return x, np.array([curves[job.transform.bands_of(level)].mean(axis=0) for level in levels])


def _computed_fit(problem: Problem) -> dict[Any, Array]:
    (fit,) = dask.compute(dict(problem.engine_fit()))
    advice.warn_of_status(problem, [None if problem.is_fitted else fit["status"]])
    return dict(fit)
