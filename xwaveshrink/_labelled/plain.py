"""Giving labels to arrays and pandas objects, and taking them off the results again."""

from collections.abc import Hashable, Mapping
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from .._checks import listed
from .advice import is_text
from .containers import fitted_dims, is_measurement, select
from .options import Options, one_or_several
from .records import ATTRIBUTE
from .values import INDEXER, Values, split_units

_ARRAYS = np.ndarray | dask.array.Array | list | tuple
_PANDAS = pd.Series | pd.DataFrame


def labelled_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A public function's arguments, as they would have been given with xarray data."""
    given = {name: value for name, value in arguments.items() if value is not None}
    data, fit = arguments["data"], given.get("fit")
    if not isinstance(data, _ARRAYS | _PANDAS) and split_units(data)[1] is None:
        raise TypeError(
            "expected a DataArray, Dataset or DataTree, a NumPy or dask array, or a pandas Series "
            f"or DataFrame, not {type(data).__name__}"
        )
    data = np.asarray(data) if isinstance(data, list | tuple) else data
    names = [f"dim_{axis}" for axis in range(data.ndim)]
    if isinstance(data, _PANDAS):
        names = [data.index.name if isinstance(data.index.name, str) else "index", "columns"]
        taken = set(data.columns) if data.ndim == 2 else set()
        names = [f"{name}_" if name in taken else name for name in names[: data.ndim]]
    spellings = [range(data.ndim), range(-data.ndim, 0), names]
    spellings += [("index", "columns")[: data.ndim]] if isinstance(data, _PANDAS) else []
    axes = {key: axis for keys in spellings for axis, key in enumerate(keys)}

    def axes_of(option: str, value: Any) -> list[int]:
        if unknown := [key for key in one_or_several(value) if key not in axes]:
            raise ValueError(
                f"{option}={unknown[0]!r} is not an axis of data of the shape {data.shape}; "
                f"choose from {listed(spellings[-1 if isinstance(data, _PANDAS) else 0])}"
            )
        return [axes[key] for key in one_or_several(value)]

    along = axes_of("dim", given["dim"]) if "dim" in given else _only_choice(data, names, fit)
    names = _as_in_fit(names, along, fit)
    changed: dict[str, Any] = {"dim": [names[axis] for axis in along]}
    for option in given.keys() & {"pool", "across"}:
        changed[option] = [names[axis] for axis in axes_of(option, given[option])]
    for option in given.keys() & {"levels", "boundary"}:
        if isinstance(value := given[option], list | tuple) and len(value) == len(along):
            changed[option] = dict(zip(changed["dim"], value, strict=True))
        elif isinstance(value, Mapping):
            changed[option] = {names[axes_of(option, key)[0]]: value[key] for key in value}

    labelled = changed["data"] = _labelled(data, names)
    # Columns are separate variables, unless the call treats them as a dimension.
    named = [name for option in ("dim", "pool", "across") for name in changed.get(option, [])]
    if isinstance(labelled, xr.Dataset) and (names[1] in named or "status" in _variables(fit)):
        items = select(labelled, names[0], given.get("variables"), Options())
        columns = pd.Index([item.array.name for item in items], tupleize_cols=False)
        values = np.stack([_numbers(item.array) for item in items], axis=1)
        labelled = changed["data"] = _labelled(values, names).assign_coords(labelled.coords)
        labelled.coords[names[1]] = (names[1], columns)
        labelled.encoding[INDEXER] = "data.iloc"
        changed |= {"variables": None} if "variables" in given else {}
    for option in given.keys() & {"noise", "weights"}:
        if isinstance(given[option], _ARRAYS | _PANDAS):
            changed[option] = _sample(given[option], labelled, names, along)
    if isinstance(sigma := given.get("sigma"), _ARRAYS | pd.Series | dict):
        free = [name for name in names if name not in changed["dim"] + changed.get("pool", [])]
        changed["sigma"] = _sigma(sigma, labelled, names, free)
    return {**arguments, **changed}


def like_input(data: Any, arguments: Mapping[str, Any], result: Any) -> Any:
    """The result for the labelled `arguments`, in the kind of the `data` that was given."""
    if not isinstance(data, _PANDAS):
        if isinstance(result, xr.Dataset) or not isinstance(data, np.ma.MaskedArray):
            return result if isinstance(result, xr.Dataset) else result.data
        masked = np.ma.masked_invalid(result.data, copy=False)
        masked.fill_value = data.fill_value if data.dtype.kind in "fc" else None
        return masked
    dim, *columns = arguments["data"].dims
    is_moved = arguments.get("at") is not None
    index = result.indexes[dim].rename(data.index.name) if is_moved else data.index
    if isinstance(data, pd.Series) and isinstance(result, xr.DataArray):
        return pd.Series(result.values, index, name=data.name).__finalize__(data)
    outputs = (
        result.to_dataset(name="estimate") if isinstance(result, xr.DataArray) else result
    ).data_vars.variables
    parts = {key: part for key, part in outputs.items() if dim in part.dims}
    if columns:
        parts = {
            name if key == "estimate" else f"{name}_{key}": part.isel({columns[0]: position})
            for position, name in enumerate(result.indexes[columns[0]])
            for key, part in parts.items()
        }
    if isinstance(data, pd.Series):
        return pd.DataFrame({key: part.values for key, part in parts.items()}, index)
    kept = []
    for name, (label, column) in _columns(data).items():
        part = parts.pop(name, None)
        if part is not None and (columns or ATTRIBUTE in part.attrs):
            kept.append((label, part.values.astype("f4") if column.dtype == "f4" else part.values))
        elif not is_moved:
            kept.append((label, column))
    labels, values = zip(*kept, *((key, part.values) for key, part in parts.items()), strict=True)
    frame = pd.DataFrame(dict(enumerate(values)), index)
    frame.columns = list(labels) if parts or is_moved else data.columns
    return frame.__finalize__(data)


def _variables(fit: Any) -> Mapping[Hashable, xr.Variable]:
    return fit.variables if isinstance(fit, xr.Dataset) else {}


def _fitted_batch(fit: Any) -> tuple[Any, ...]:
    return fit["status"].dims if "status" in _variables(fit) else ()


def _only_choice(data: Any, names: list[str], fit: Any) -> list[int]:
    long = [axis for axis, size in enumerate(data.shape) if size != 1]
    if isinstance(data, _PANDAS) or data.ndim == 1:
        return [0]
    if names and {*fitted_dims(fit), *_fitted_batch(fit)} == set(names):
        return list(map(names.index, fitted_dims(fit)))
    if len(long) != 1:
        raise ValueError(
            f"dim is needed for an array of the shape {data.shape}; choose from the axes "
            f"{listed(range(data.ndim))}, as in dim=-1 for series or dim=(-2, -1) for images"
            if data.ndim
            else "the data are a single number; give an array"
        )
    return long


def _as_in_fit(names: list[str], along: list[int], fit: Any) -> list[str]:
    """Axes have no names of their own, so they take a fit's. Batch axes line up from the end."""
    dims, batch = fitted_dims(fit), _fitted_batch(fit)
    agrees = set(dims) == {names[axis] for axis in along} and set(batch) <= set(names)
    if agrees or len(dims) != len(along):
        return names
    others = [axis for axis in range(len(names)) if axis not in along]
    taken = dict(zip([*along, *others[::-1]], [*dims, *batch[::-1]], strict=False))
    return [taken.get(axis, f"axis_{axis}") for axis in range(len(names))]


def _columns(frame: pd.DataFrame) -> dict[Hashable, tuple[Hashable, pd.Series]]:
    """Each label and column under a name of its own, since labels may repeat."""
    repeats = frame.columns.duplicated()
    return {
        f"{label}.{position}" if repeats[position] else label: (label, column)
        for position, (label, column) in enumerate(frame.items())
    }


def _held(column: pd.Series) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _numeric(table: xr.Dataset) -> list[Hashable]:
    """The columns to which a list of values, or an array's columns, belong."""
    return [name for name, column in table.items() if is_measurement(column, set())]


def _numbers(column: xr.DataArray) -> Any:
    return column.data if column.dtype.kind == "c" else Values.of(column).variable.data


def _labelled(data: Any, names: list[str]) -> Any:
    if not isinstance(data, _PANDAS):
        if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "biu":
            data = data.astype(float)  # xarray would make short integers float32.
        return _indexed_by(xr.DataArray(xr.Variable(names, data)), "data")
    index = data.index.to_timestamp() if isinstance(data.index, pd.PeriodIndex) else data.index
    if isinstance(index, pd.MultiIndex):  # Its levels have no one spacing, but text still warns.
        levels = map(index.get_level_values, range(index.nlevels))
        index = next(filter(is_text, levels), pd.RangeIndex(len(index)))
    coords = {names[0]: index.rename(names[0])}
    if isinstance(data, pd.Series):
        return _indexed_by(xr.DataArray(_held(data), coords, names[:1], data.name), "data.iloc")
    encoding = {INDEXER: "data.iloc"}
    columns = {name: _held(column) for name, (_, column) in _columns(data).items()}
    return xr.Dataset({k: (names[:1], v, None, encoding) for k, v in columns.items()}, coords)


def _indexed_by(array: xr.DataArray, indexer: str) -> xr.DataArray:
    array.encoding[INDEXER] = indexer
    return array


def _sample(sample: Any, data: Any, names: list[str], along: list[int]) -> Any:
    """It has just the denoised axes, or else its axes line up with the data's from the end."""
    if isinstance(sample, pd.DataFrame) and names[0] in data.coords:
        labelled = _labelled(sample, names).drop_vars(names[0])
        if isinstance(labelled, xr.Dataset) and isinstance(data, xr.DataArray):
            shared = data.indexes[names[-1]].intersection(list(labelled), sort=False)
            return labelled[list(shared)].astype(float).to_dataarray(names[-1])
        return labelled
    sample = sample.astype(float).to_numpy() if isinstance(sample, _PANDAS) else sample
    if isinstance(data, xr.Dataset) and np.ndim(sample) == 2:
        return _sample(pd.DataFrame(sample, columns=_numeric(data)), data, names, along)
    dims = [*(f"repeat_{axis}" for axis in range(np.ndim(sample))), *names]
    if np.ndim(sample) == len(along):
        dims = [names[axis] for axis in sorted(along)]
    return _labelled(sample, dims[len(dims) - np.ndim(sample) :])


def _sigma(sigma: Any, data: Any, names: list[str], free: list[str]) -> Any:
    """One for each series or column, with or without axes of length 1 for the others."""
    if isinstance(sigma, dict | pd.Series) and len(names) == 2 and names[0] in data.coords:
        if isinstance(data, xr.Dataset):
            return dict(sigma)
        return xr.DataArray(pd.Series(sigma).rename_axis(names[1]))
    shape = np.shape(sigma)
    if isinstance(data, xr.Dataset):
        numeric = _numeric(data)
        if shape == (len(numeric),):
            return dict(zip(numeric, sigma, strict=True))
        wanted = (len(numeric),)
    else:
        wanted = tuple(data.sizes[name] for name in free)
        dims = names if len(shape) == len(names) else free[max(len(free) - len(shape), 0) :]
        sizes = dict(zip(dims, shape, strict=False))
        fits = all(n == 1 or (dim in free and n == data.sizes[dim]) for dim, n in sizes.items())
        if fits and len(dims) == len(shape):
            return xr.DataArray(xr.Variable(dims, sigma).squeeze()) if shape else sigma
    if not shape:
        return sigma
    cure = f", or one for each series, in the shape {wanted}" if wanted else ""
    raise ValueError(f"sigma has the shape {shape}; give one number{cure}")
