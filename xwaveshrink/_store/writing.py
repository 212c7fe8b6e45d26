"""Fitting, storing the fit and writing the result, and resuming any of those."""

from collections.abc import Hashable, Mapping
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from zarr.storage import MemoryStore, StorePath

from .._checks import listed
from .._engine import Shrink
from .._labelled import advice
from .._labelled.containers import Item, Variables, joined_fits, select, split_fits
from .._labelled.problem import Problem
from .._labelled.results import as_given, is_continuous, shrink_items, shrink_problems
from .._labelled.settings import (
    ATTRIBUTE,
    Dims,
    Options,
    parse,
)
from .._labelled.values import split_units
from . import chunks, identity, layout, places
from . import progress as bars

UNNAMED = "denoised"


def write(
    data: xr.DataArray | xr.Dataset,
    store: places.StoreLike,
    dim: Dims,
    variables: Variables,
    options: Options,
    shrink: Shrink,
    at: Any,
    keep_attrs: bool | None,
    encoding: Mapping[Any, Any] | None,
    zarr_format: int | None,
    overwrite: bool,
    resume: bool,
    progress: bool | None,
) -> Any:
    place = places.resolve(store)
    job = _Job(data, dim, variables, options, shrink, at, keep_attrs, place, progress)
    state = _existing(place, overwrite, resume)
    zarr_format = zarr_format or (state.zarr_format if state else 3)
    job.run(state, encoding or {}, zarr_format)
    stored = layout.open_results(place)
    return stored[job.items[0].array.name] if isinstance(data, xr.DataArray) else stored


def _existing(place: StorePath, overwrite: bool, resume: bool) -> layout.State | None:
    """The state to resume from, or None to start afresh."""
    where = places.describe(place)
    if place.read_only or not place.store.supports_deletes:
        raise ValueError(
            f"the store {where} cannot be written and rewritten; use a folder or a URL"
        )
    if layout.is_blank(place):
        return None
    if not layout.is_zarr(place):
        raise FileExistsError(
            f"{where} exists and is not a zarr store, so it is never replaced; choose another path"
        )
    if overwrite:
        return None
    state = layout.find_state(place)
    if state is None or not resume:
        cure = "finish it with resume=True, or " if state and state.status != "complete" else ""
        origin = " that xwaveshrink did not write" if state is None else ""
        raise FileExistsError(
            f"{where} is already a zarr store{origin}; {cure}replace it with overwrite=True"
        )
    return state


class _Job:
    """Everything that can be checked is checked before the store is touched."""

    def __init__(
        self,
        data: xr.DataArray | xr.Dataset,
        dim: Dims,
        variables: Variables,
        options: Options,
        shrink: Shrink,
        at: Any,
        keep_attrs: bool | None,
        place: StorePath,
        progress: bool | None,
    ) -> None:
        self.is_array = isinstance(data, xr.DataArray)
        if isinstance(data, xr.DataArray):
            data = data.to_dataset(name=UNNAMED if data.name is None else data.name)
            variables = list(data.data_vars)
        places.check_distinct(place, data)
        if places.is_private_to_process(place) and bars.runs_in_other_processes():
            raise ValueError(
                "a store in memory cannot be written by other processes; use a path, or threads"
            )
        self.source = _storable(data)
        names = [item.array.name for item in select(self.source, dim, variables, options)]
        lazy = {name: _chunked(self.source[name].variable) for name in self.source.data_vars}
        self.data = self.source.assign(lazy)
        self.items = select(self.data, dim, names, options)
        self.shrink, self.at, self.keep_attrs = shrink, at, keep_attrs
        self.place, self.progress, self.options = place, progress, options
        self.results = self._assembled(shrink_items(self.items, shrink, at, keep_attrs))
        own = {name for name in self.results.data_vars if name not in self.data} | set(names)
        self.written = [name for name in self.results.data_vars if name in own]
        if layout.FIT_GROUP in self.results.variables:
            raise ValueError(
                f"the store uses the name {layout.FIT_GROUP!r} itself; rename that variable"
            )

    def run(
        self, state: layout.State | None, encoding: Mapping[Any, Any], zarr_format: int
    ) -> None:
        place = self.place
        encodings = self._encodings(encoding, zarr_format)
        description = self._description(encodings, zarr_format)
        if state:
            identity.check_same(state.record, description, places.describe(place))
            if state.has_reached("complete"):
                # A stop within the very last step leaves the consolidated metadata behind.
                if layout.is_stale(place):
                    layout.advance(place, description, "complete")
                return
        if not (state and state.has_reached("laid out")):
            self._lay_out(encodings, description, zarr_format)
        if description["has_fit"]:
            if not (state and state.has_reached("fitted")):
                layout.write_fit(place, self._fit(), zarr_format)
                layout.advance(place, description, "fitted")
            self._use(layout.read_fit(place))
        done = set()
        if state:
            checks = bars.compute(
                "checking", chunks.check_tasks(place, self.written), self.progress
            )
            done = {chunk for chunk, is_whole in checks.items() if is_whole}
        own = {name: encodings[name] for name in self.written}
        bars.compute("writing", chunks.write_tasks(place, self.results, own, done), self.progress)
        layout.advance(place, description, "complete")

    def _assembled(self, results: list[xr.Dataset]) -> xr.Dataset:
        found: xr.Dataset = as_given(self.data, self.items, results, self.keep_attrs, self.at)
        found.attrs = {
            k: v for k, v in found.attrs.items() if k not in (layout.STATUS, layout.RECORD)
        }
        return found

    def _encodings(
        self, given: Mapping[Any, Any], zarr_format: int
    ) -> dict[Hashable, dict[str, Any]]:
        names = self.results.variables
        if (
            self.is_array
            and given
            and not any(isinstance(given.get(name), Mapping) for name in names)
        ):
            given = dict.fromkeys(self.written, given)
        if unknown := [name for name in given if name not in names]:
            raise ValueError(f"encoding names {listed(unknown)}; choose from {listed(names)}")
        own = {
            name: chunks.encoding_for(names[name], given.get(name, {}), zarr_format)
            for name in self.written
        }
        return {name: dict(value) for name, value in given.items()} | own

    def _description(self, encodings: Mapping[Hashable, Any], zarr_format: int) -> dict[str, Any]:
        first = self.results[self.items[0].array.name].attrs[ATTRIBUTE].splitlines()[-1]
        settings = {
            k: v for k, v in parse(first, "result").items() if k not in ("format", "version")
        }
        settings |= {
            "coverage": self.shrink.coverage,
            "sigma": identity.digest_of(self.options.sigma),
            "fit": identity.digest_of(self.options.fit),
            "at": None
            if self.at is None
            else identity.digest_of(self.results[list(self.items[0].dims)]),
            "variables": [str(item.array.name) for item in self.items],
            "packing": {str(name): chunks.packing_of(encodings[name]) for name in self.written},
            "zarr_format": zarr_format,
        }
        has_fit = not is_continuous(self.items)
        return {
            "settings": settings,
            "input": identity.fingerprint(self.source),
            "has_fit": has_fit,
        }

    def _lay_out(
        self, encodings: Mapping[Hashable, Any], description: Mapping[str, Any], zarr_format: int
    ) -> None:
        def write(place: StorePath) -> Any:
            layout.start(place, description, zarr_format)
            return layout.lay_out(
                place, self.results, self.written, encodings, description, zarr_format
            )

        # A rehearsal, so that a bad encoding or attribute is found while an old store is intact.
        write(StorePath(_Forgetful()))
        rest = write(self.place)
        is_large = any(
            v.chunks for name, v in self.results.variables.items() if name not in self.written
        )
        bars.compute("copying", rest, self.progress if is_large else False)
        layout.advance(self.place, description, "laid out")

    def _fit(self) -> xr.Dataset:
        fits = [Problem(item.array, item.dims, item.options).fit() for item in self.items]
        joined = joined_fits(self.items[0].array if self.is_array else self.data, self.items, fits)
        computed: xr.Dataset = bars.compute("fitting", joined, self.progress)
        return computed

    def _use(self, fit: xr.Dataset) -> None:
        """Apply the stored fit, so that a resumed job gives the unbroken result."""
        parts = split_fits(fit)
        own = [parts.get(str(item.array.name), parts.get(None)) for item in self.items]
        if self.options.fit is None:
            advice.warn_of_status(part["status"].values for part in own if part is not None)
        items: list[Item] = [
            item._replace(options=Options(fit=part))
            for item, part in zip(self.items, own, strict=True)
        ]
        problems = [Problem(item.array, item.dims, item.options) for item in items]
        self.results = self._assembled(shrink_problems(problems, self.shrink, self.keep_attrs))


class _Forgetful(MemoryStore):
    """Keeps metadata, and drops chunks."""

    async def set(self, key: str, value: Any, *args: Any, **kwargs: Any) -> None:
        if key.rpartition("/")[2] in layout.METADATA:
            await super().set(key, value, *args, **kwargs)


def _chunked(variable: xr.Variable) -> xr.Variable:
    if variable.chunks is not None or variable.dtype.kind not in "biufc" or not variable.size:
        return variable
    # Sized for the result's type, and small enough that a stop loses little.
    sizes = dask.array.core.normalize_chunks("auto", variable.shape, limit=2**25, dtype=np.float64)
    return variable.chunk(dict(zip(variable.dims, sizes, strict=True)))


def _storable(data: xr.Dataset) -> xr.Dataset:
    """Zarr has neither pint's units nor a MultiIndex, so they become attributes and coordinates."""
    if odd := [name for name in (*data.variables, *data.dims) if not isinstance(name, str)]:
        raise TypeError(f"zarr needs names that are strings; rename {listed(odd)}")
    data = data.reset_index(
        [dim for dim in data.dims if dim in data.xindexes and data.get_index(dim).nlevels > 1]
    ).copy()
    for variable in data.variables.values():
        if (parts := split_units(variable._data))[1] is not None:
            variable.data, variable.attrs["units"] = parts[0], str(parts[1])
    return data
