"""What a job will store. Whatever is wrong with the call is found with the store untouched."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from .._engine import Shrink, check_memory
from .._engine.runners.chunking import better_chunks
from .._engine.source import plain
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
from .sources import Sources
from .state import RECORD, STATUS


class Request(NamedTuple):
    """The arguments of `to_zarr` that say what to compute."""

    dim: Dims
    variables: Variables
    options: Options
    shrink: Shrink
    at: Any
    keep_attrs: bool | None


class Plan:
    """The results' graph needs the stored fit, so until then an `outline` stands in for them.

    The outline has the results' names, types, chunks and attributes, beside the input's other
    variables. `name` is that of a DataArray in the store.
    """

    def __init__(self, data: xr.DataArray | xr.Dataset, request: Request, name: Hashable) -> None:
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
