"""What a job will store, and in which arrays. Faults are found with the store untouched."""

import warnings
from collections.abc import Hashable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr
from zarr.abc.store import Store
from zarr.storage import MemoryStore, StorePath

from .._checks import listed
from .._engine import Shrink, check_memory
from .._engine.runners.chunking import better_chunks
from .._engine.source import plain
from .._jit import Array
from .._labelled import advice
from .._labelled.containers import Variables, joined_fits, select, split_fits
from .._labelled.continuous import is_continuous
from .._labelled.dispatch import checked_problems, shrink_items
from .._labelled.fit_labels import LEVEL
from .._labelled.options import Dims, Options
from .._labelled.problem import Problem
from .._labelled.records import ATTRIBUTE, parse
from .._labelled.results import as_given, labelled, shrink_problems
from . import identity, storable
from .folder import METADATA, Folder
from .identity import Sources
from .state import RECORD, STATUS, quiet
from .storable import Encoding


class Computation(NamedTuple):
    """The arguments of `to_zarr` that say what to compute."""

    dim: Dims
    variables: Variables
    options: Options
    shrink: Shrink
    at: Any
    keep_attrs: bool | None


class Contents:
    """The results' graph needs the stored fit, so until then an `outline` stands in for them.

    The outline has the results' names, types, chunks and attributes, beside the input's other
    variables. `name` is that of a DataArray in the store.
    """

    def __init__(
        self, data: xr.DataArray | xr.Dataset, request: Computation, name: Hashable
    ) -> None:
        self.request, self.is_array = request, isinstance(data, xr.DataArray)
        dim, variables, options, shrink, at, keep_attrs = request
        if not isinstance(data, xr.Dataset):
            select(data, dim, variables, options)  # Its errors then speak of an array.
            data, variables = data.to_dataset(name=name), [name]
        self.source = storable.storable(data)
        storable.check_names(self.source)
        self.sources = Sources(self.source)
        lazy = {key: storable.chunked(self.source.variables[key]) for key in self.source.data_vars}
        self._data = self.source.assign(lazy)
        self._items = select(self._data, dim, variables, options)
        self.names = [str(item.array.name) for item in self._items]
        self.has_fit = not is_continuous(self._items)
        # The inputs that must be rechunked on disk, on the engine's axes, and their new chunks.
        self.misfits: dict[str, dask.array.Array] = {}
        self.better_chunks: dict[str, tuple[int, ...]] = {}
        self._rechunked: dict[str, xr.Variable] = {}
        if self.has_fit:
            self._problems = checked_problems(self._items, shrink, at, keep_attrs)
            parts = [
                labelled(p.values, p.outline(shrink), p.description, shrink, keep_attrs)
                for p in self._problems
            ]
            self._find_misfits()
            for problem in self._problems:
                check_memory(problem.plan, problem.data, shrink)
        else:
            parts = shrink_items(self._items, shrink, at, keep_attrs)
        self.outline = self._assembled(self.source, parts)
        # The variables that are computed, as opposed to those that pass through.
        self.computed = [
            str(key)
            for key in self.outline.data_vars
            if key in self.names or key not in self.source
        ]
        self._records = [parse(part.attrs[ATTRIBUTE], "result") for part in parts]

    @property
    def samples_to_summarise(self) -> int:
        return sum(p.data.size * len(p.plan.passes) for p in self._problems)

    def read_from(self, rechunked: Mapping[str, dask.array.Array]) -> None:
        """Take these in place of the `misfits`."""
        for name, array in rechunked.items():
            problem = self._problems[self.names.index(name)]
            problem.data, self._rechunked[name] = array, xr.Variable(problem.order, array)
            vars(self).pop("fit", None)  # Its graph would read what stood here before.

    @cached_property
    def fit(self) -> xr.Dataset:
        """Lazy, unless it was given."""
        data = self._items[0].array if self.is_array else self._data
        joined: xr.Dataset = joined_fits(data, self._items, [p.fit() for p in self._problems])
        return joined

    @cached_property
    def record(self) -> dict[str, Any]:
        """What tells this job from any other, in the form of a store's record."""
        settings = dict(self._records[0])
        del settings["format"]
        version, request = settings.pop("version"), self.request
        labels = self.outline[list(self._items[0].dims)] if request.at is not None else None
        settings |= identity.of_options(request.options) | {
            "coverage": request.shrink.coverage,
            "at": identity.digest_of(labels),
            "variables": self.names,
        }
        return {
            "format": max(record["format"] for record in self._records),
            "version": version,
            "settings": settings,
            "has_fit": self.has_fit,
        } | identity.of_input(self.source, self.sources)

    def results(self, fit: xr.Dataset) -> xr.Dataset:
        """Apply the stored fit, so that a resumed job gives the unbroken result."""
        # It is in the data's order, and its labels need not have come back just as they were.
        labels = [name for name in fit.coords if set(fit[name].dims) <= set(self._data.dims)]
        parts = split_fits(fit.drop_vars(set(labels) - {LEVEL}))
        own = [parts[None if self.is_array else name] for name in self.names]
        if self.request.options.fit is None:
            advice.warn_of_status(self._problems[0], (part["status"].values for part in own))
        if self.request.options.sigma is not None:
            advice.warn_of_sigma(map(advice.sigma_over_mad, own))
        problems = [
            Problem(item.array, item.dims, Options(method=fitted.settings.method, fit=part))
            for item, fitted, part in zip(self._items, self._problems, own, strict=True)
        ]
        for name, variable in self._rechunked.items():
            problem = problems[self.names.index(name)]
            problem.data = variable.transpose(*problem.order).data
        results = shrink_problems(problems, self.request.shrink, self.request.keep_attrs)
        return self._assembled(self._data, results)

    def _find_misfits(self) -> None:
        """Until they are stored, empty arrays with their new chunks stand in for them."""
        stand_ins = {}
        for name, problem in zip(self.names, self._problems, strict=True):
            data = dask.array.asarray(problem.data)
            if data.size and (chunks := better_chunks(problem.job, data)):
                # Zarr has no masks, so masked whole numbers need a type that has NaN.
                meta = np.empty((0,) * data.ndim, np.result_type(data.dtype, np.float32))
                self.misfits[name] = data.map_blocks(_unmasked, meta.dtype, meta=meta)
                self.better_chunks[name] = chunks
                stand_ins[name] = dask.array.empty(data.shape, dtype=meta.dtype, chunks=chunks)
        self.read_from(stand_ins)

    def _assembled(self, data: xr.Dataset, parts: list[xr.Dataset]) -> xr.Dataset:
        found: xr.Dataset = as_given(
            data, self._items, parts, self.request.keep_attrs, self.request.at
        )
        found.attrs = {k: v for k, v in found.attrs.items() if k not in (STATUS, RECORD)}
        return found


def _unmasked(chunk: Any, kind: np.dtype[Any]) -> Any:
    return plain(chunk).astype(kind, copy=False)


class Arrays:
    """It is rehearsed in memory, so that what cannot be stored is refused before any work.

    `started` holds the `settings` of a store that is being resumed.
    """

    def __init__(
        self,
        contents: Contents,
        given: Mapping[Any, Any],
        zarr_format: int,
        started: Mapping[str, Any] = {},
    ) -> None:
        self.zarr_format = zarr_format
        outline = storable.faithfully_encoded(contents.outline, set(contents.computed))
        given = _by_name(given, contents)
        for result in contents.computed:  # A map may have been started with NaN for its nodata.
            if started.get("packing", {}).get(result, {}).get("_FillValue") == "nan":
                outline.variables[result].encoding.pop("_FillValue", None)
        self.results = xr.Dataset({name: _empty(outline[name]) for name in contents.computed})
        self._encodings: dict[Hashable, Encoding] = {
            name: storable.for_result(
                name, outline.variables[name], given.get(name, {}), zarr_format
            )
            for name in contents.computed
        }
        self.packings = {n: storable.packing_of(self._encodings[n]) for n in contents.computed}
        self.others = outline.drop_vars(contents.computed)
        for name, variable in self.others.variables.items():
            if name in self.others.data_vars:
                variable.data = storable.chunked(variable).data
            if name in given:
                self._encodings[name] = storable.with_grid(name, variable, given[name])
            _prepare_copy(name, variable, self._encodings.get(name, {}))
        self._rehearse(self.results)
        self._rehearse(self.others)

    @property
    def settings(self) -> dict[str, Any]:
        """What a job that resumes must share with the first, for its chunks to mean the same."""
        packings = {
            name: {k: np.dtype(v).name if k == "dtype" else str(v) for k, v in packing.items()}
            for name, packing in self.packings.items()
        }
        return {"packing": packings, "zarr_format": self.zarr_format}

    def create_results(
        self, folder: Folder, root_attrs: Mapping[str, Any], names: list[str]
    ) -> None:
        """Empty arrays, which read as NaN."""
        self._write(self.results[names].assign_attrs(root_attrs), folder.as_store())

    def copy_others(self, folder: Folder, root_attrs: Mapping[str, Any]) -> Any:
        """Write the root's attributes and what is in memory; return the task for the rest."""
        return self._write(self.others.assign_attrs(root_attrs), folder.as_store())

    def _write(self, data: xr.Dataset, store: Store, use_encodings: bool = True) -> Any:
        own = {k: v for k, v in self._encodings.items() if k in data.variables and use_encodings}
        with quiet():
            return data.to_zarr(  # type: ignore[call-overload]
                store,
                mode="a",
                encoding=own,
                consolidated=False,
                zarr_format=self.zarr_format,
                compute=False,
                safe_chunks=False,
                write_empty_chunks=True,
            )

    def _error_of(self, data: xr.Dataset, use_encodings: bool = True) -> Exception | None:
        try:
            with warnings.catch_warnings(action="ignore"):  # The real write will give them.
                self._write(data, _Forgetful(), use_encodings)
        except Exception as error:
            return error
        return None

    def _rehearse(self, data: xr.Dataset) -> None:
        """xarray seldom says what it could not write, so each part is then tried alone."""
        if (whole := self._error_of(data)) is None:
            return
        self._check_attributes(data.attrs, "the Dataset")
        for name, variable in data.variables.items():
            subject = f"the {'coordinate' if name in data.coords else 'variable'} {name!r}"
            self._check_attributes(variable.attrs, subject)
            bare = variable.to_base_variable().copy(deep=False)
            bare.attrs, bare.encoding = {}, {}
            if error := self._error_of(xr.Dataset({name: bare}), use_encodings=False):
                raise TypeError(
                    f"zarr cannot store {subject}, of type {variable.dtype} ({error}); "
                    f"{_cure_for(name, variable)}"
                ) from error
            if error := self._error_of(xr.Dataset({name: variable})):
                raise ValueError(
                    f"{subject} cannot be stored with its encoding and attributes ({error}); "
                    "correct those"
                ) from error
        raise whole

    def _check_attributes(self, attrs: Mapping[Any, Any], subject: str) -> None:
        for key, value in attrs.items():
            if error := self._error_of(xr.Dataset(attrs={key: value})):
                raise TypeError(
                    f"zarr cannot store the attribute {key!r} of {subject}, a "
                    f"{type(value).__name__}; give it a value that JSON can hold, such as a "
                    "string or a list of numbers, under a name that is a string, or delete it"
                ) from error


def open_results(folder: Folder) -> xr.Dataset:
    opened = partial(xr.open_zarr, StorePath(folder.store, folder.path), consolidated=False)
    with quiet():
        try:
            return opened()  # type: ignore[no-any-return]
        except ValueError:  # Units may only look like those of a time, as "days since sowing" do.
            return opened(decode_times=False)  # type: ignore[no-any-return]


def _by_name(given: Mapping[Any, Any], contents: Contents) -> Mapping[Any, Any]:
    names = contents.outline.variables
    if contents.is_array and not any(isinstance(given.get(name), Mapping) for name in names):
        return dict.fromkeys(contents.computed, given)
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"encoding names {listed(unknown)}; choose from {listed(names)}")
    return given


def _empty(result: xr.DataArray) -> xr.Variable:
    """Results are laid out apart, to stay unwritten, and so need links to their coordinates."""
    empty = result.variable.copy(data=dask.array.empty(result.shape, dtype=result.dtype, chunks=-1))
    # The link is a list of words, so xarray stores a coordinate with a space as a variable.
    if linked := [str(c) for c in result.coords if c not in result.dims and " " not in str(c)]:
        empty.attrs["coordinates"] = " ".join(linked)
    return empty


def _prepare_copy(name: Hashable, variable: xr.Variable, encoding: Encoding) -> None:
    """Give each file one task, and hold the values against the packing that was asked for."""
    if variable.chunks is not None:
        grid = encoding.get("shards") or encoding.get("chunks") or storable.chunk_sizes(variable)
        variable.data = variable.data.rechunk(grid)
    if (packing := storable.packing_of(encoding)) and variable.dtype.kind in "iufc":
        check = partial(_unchanged_if_packable, packing=packing, label=name)
        if variable.chunks is None:
            check(variable.values)
        else:
            meta = np.empty((0,) * variable.ndim, variable.dtype)
            variable.data = variable.data.map_blocks(check, meta=meta)


def _unchanged_if_packable(values: Array, packing: Encoding, label: Hashable) -> Array:
    storable.packed(values, packing, label)
    return values


def _cure_for(name: Hashable, variable: xr.Variable) -> str:
    if getattr(variable.dtype, "tz", None):
        return f"drop its time zone, as data.indexes[{name!r}].tz_convert(None) does"
    return "convert it with astype(float) or astype(str), or drop it"


class _Forgetful(MemoryStore):
    """Keeps metadata, and drops chunks."""

    async def set(self, key: str, value: Any, *args: Any, **kwargs: Any) -> None:
        if key.rpartition("/")[2] in METADATA:
            await super().set(key, value, *args, **kwargs)
