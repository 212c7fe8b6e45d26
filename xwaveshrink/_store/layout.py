"""The store's arrays: empty ones for the results, and copies of all that passes through."""

import warnings
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from zarr.abc.store import Store
from zarr.storage import MemoryStore, StorePath

from .._checks import listed
from .._jit import Array
from . import encoding as encodings
from . import storable
from .encoding import Encoding
from .folder import METADATA, Folder
from .plan import Plan
from .state import quiet


class Layout:
    """It is rehearsed in memory, so that what cannot be stored is refused before any work."""

    def __init__(self, plan: Plan, given: Mapping[Any, Any], zarr_format: int) -> None:
        self.zarr_format = zarr_format
        outline = storable.faithfully_encoded(plan.outline, set(plan.computed))
        given = _by_name(given, plan)
        self.results = xr.Dataset({name: _empty(outline[name]) for name in plan.computed})
        self._encodings: dict[Hashable, Encoding] = {
            name: encodings.for_result(
                name, outline.variables[name], given.get(name, {}), zarr_format
            )
            for name in plan.computed
        }
        self.packings = {n: encodings.packing_of(self._encodings[n]) for n in plan.computed}
        self.others = outline.drop_vars(plan.computed)
        for name, variable in self.others.variables.items():
            if name in self.others.data_vars:
                variable.data = storable.chunked(variable).data
            if name in given:
                self._encodings[name] = encodings.with_grid(name, variable, given[name])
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


def _by_name(given: Mapping[Any, Any], plan: Plan) -> Mapping[Any, Any]:
    names = plan.outline.variables
    if plan.is_array and not any(isinstance(given.get(name), Mapping) for name in names):
        return dict.fromkeys(plan.computed, given)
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
    if (packing := encodings.packing_of(encoding)) and variable.dtype.kind in "iufc":
        check = partial(_unchanged_if_packable, packing=packing, label=name)
        if variable.chunks is None:
            check(variable.values)
        else:
            meta = np.empty((0,) * variable.ndim, variable.dtype)
            variable.data = variable.data.map_blocks(check, meta=meta)


def _unchanged_if_packable(values: Array, packing: Encoding, label: Hashable) -> Array:
    encodings.packed(values, packing, label)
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
