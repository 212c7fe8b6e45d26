"""The names, coordinates and attributes of a fit, and the way back to the engine's axes."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from .._checks import listed
from .._engine import Job, Plan
from .._engine.fit import BAND, LEVEL, WAVELET, Name, Variable, flat_name, own_name
from .._methods.base import Code, TwoPassMethod
from .._wavelets.transform import Transform
from .containers import unused_name
from .matching import broadcast, known_sigma, matched
from .records import ATTRIBUTE, record
from .values import Values

_CODED = "_code"

_COORDINATES = {
    LEVEL: {"long_name": "wavelet level (1 is finest)"},
    BAND: {"long_name": "filter along each dimension (a: low-pass, d: high-pass)"},
}


class BandGrid(NamedTuple):
    """The finest level has every kind of band. A coarser one may lack some, which stay blank."""

    transform: Transform

    @property
    def kinds(self) -> list[str]:
        return [band.kinds for band in self.transform.bands if band.level == 1]

    @property
    def exists(self) -> list[bool]:
        """For each cell of the rectangle, row by row, whether the transform has that band."""
        levels, bands = range(1, self.transform.levels + 1), self.transform.bands
        return [(level, kinds) in bands for level in levels for kinds in self.kinds]

    def spread(self, data: Any, axis: int) -> Any:
        """From an axis of bands to one of cells. A blank cell holds NaN, or 0 if it is a count."""
        if all(exists := self.exists):
            return data
        nearest = np.cumsum(exists) - 1
        mask = np.reshape(exists, (-1, *[1] * (data.ndim - axis - 1)))
        blank = np.nan if data.dtype.kind == "f" else 0
        return np.where(mask, np.take(data, nearest, axis), blank)

    def gather(self, data: Any, axis: int) -> Any:
        """From the axes of levels and bands, which start at `axis`, to one axis of bands."""
        cells = data.reshape((*data.shape[:axis], len(self.exists), *data.shape[axis + 2 :]))
        return cells if all(self.exists) else np.take(cells, np.flatnonzero(self.exists), axis)


@dataclass(frozen=True)
class FitLabels:
    plan: Plan
    values: Values
    free: list[Hashable]  # the dimensions along which the fit varies
    given: xr.Dataset | None  # A fit that the caller gave keeps its form.

    @property
    def job(self) -> Job:
        return self.plan.job

    def labelled(self, fit: Mapping[Name, Any], description: Mapping[str, Any]) -> xr.Dataset:
        """The fit with its labels. Axes with nothing to tell apart are left out."""
        coords, variables = self._coordinates, {}
        for name, declared in self.plan.variables.items():
            if own_name(name) == "blend" and WAVELET in self._hidden:
                continue
            shown = {dim: len(coords[dim]) for dim in _dims(declared) if dim not in self._hidden}
            grid, flat = self._grid if BAND in declared.dims else None, flat_name(name)
            data = _laid_out(fit[name], len(self.free), grid, shown)
            variable = xr.Variable((*self._batch, *shown), data, self._attributes(declared))
            if isinstance(form := self._storage.get(flat), Code):
                variable = _mapped(form.encoded, variable, np.int8)
                variable.attrs["comment"] = f"The value is {form.formula}; -128 stands for none."
                flat += _CODED
            elif form is not None:
                variable = _mapped(partial(np.asarray, dtype=form), variable, form)
            variables[flat] = variable
        needs = {"compact": bool(self._storage), "renamed": self._renamed}
        text = record({**description, **{key: value for key, value in needs.items() if value}})
        foreign = [
            name
            for name, coord in self._array.coords.items()
            if not set(coord.dims) <= set(self._batch) or name in variables or name in coords
        ]
        labels = self._array.coords.to_dataset().drop_vars(foreign)
        own = {
            dim: (dim, index, _COORDINATES.get(dim))
            for dim, index in coords.items()
            if dim not in self._hidden
        }
        labels = labels.assign_coords(own).assign(variables)
        return labels.drop_encoding().assign_attrs({ATTRIBUTE: text})

    def read(self, fit: xr.Dataset) -> dict[Name, Any]:
        """A labelled fit, checked against the data and on the engine's axes."""
        names = {flat_name(name): name for name in self.plan.variables}
        if WAVELET in self._hidden:
            fit = fit.assign(
                {flat: 1.0 for flat, name in names.items() if own_name(name) == "blend"}
            )
        for flat, form in self._storage.items():
            if isinstance(form, Code) and flat + _CODED in fit:
                fit = fit.assign({flat: _mapped(form.decoded, fit.variables[flat + _CODED], float)})
        if "noise_share" in names and "noise_share" not in fit:  # Format 1 need not have it.
            fit = fit.assign(noise_share=np.nan)
        if lacking := [name for name in (*names, LEVEL) if name not in fit.variables]:
            raise ValueError(f"the fit lacks {listed(lacking)}; pass the whole result of fit")
        fit = fit[list(names)]
        if lost := [d for d in self._coordinates if d not in self._hidden and d not in fit.dims]:
            raise ValueError(f"the fit lacks the dimension {listed(lost)}; pass all of it")
        fit = matched("the fit", fit, *self._labels(list(self._coordinates)))
        return {name: self._for_engine(fit.variables[flat], name) for flat, name in names.items()}

    def read_sigma(self, sigma: Any) -> Any:
        """A σ that the caller gave, on the engine's axes."""
        if isinstance(sigma, xr.DataArray) and self._renamed:
            sigma = sigma.rename(
                {dim: new for dim, new in self._renamed.items() if dim in sigma.dims}
            )
        labels = self._labels([WAVELET, LEVEL, BAND])
        checked = known_sigma(self._without_absent(sigma), self.values, *labels)
        return self._for_engine(checked.variable, "sigma")

    @cached_property
    def _renamed(self) -> dict[Hashable, str]:
        """The names in the fit of the data's dimensions whose own names the fit uses itself."""
        array, own = self.values.array, set(map(flat_name, self.plan.variables))
        return {
            dim: unused_name(str(dim), {*array.dims, *array.coords, *own})
            for dim in array.dims
            if dim in self._coordinates or (dim in own and dim in self.free)
        }

    @cached_property
    def _array(self) -> xr.DataArray:
        return self.values.array.rename(self._renamed) if self._renamed else self.values.array

    @cached_property
    def _batch(self) -> list[Hashable]:
        return [self._renamed.get(dim, dim) for dim in self.free]

    @cached_property
    def _storage(self) -> dict[str, np.dtype[Any] | Code]:
        """The variables that are kept in fewer bits than the engine has them. Format 2 has none."""
        job, given = self.job, self.given
        is_compact = given is None or any(str(name).endswith(_CODED) for name in given)
        if not (is_compact and isinstance(job.method, TwoPassMethod)):
            return {}
        real = job.dtype if given is None or "sigma" not in given else given["sigma"].dtype
        forms = job.method.storage(real, job.group_samples)
        return {
            flat_name(name): form
            for name, declared in self.plan.variables.items()
            if (form := forms.get(own_name(name))) is not None
            and (isinstance(form, Code) or form.itemsize < np.dtype(declared.kind).itemsize)
        }

    @cached_property
    def _coordinates(self) -> dict[str, Any]:
        declared = {
            dim: labels
            for variable in self.plan.variables.values()
            for dim, labels in variable.dims.items()
        }
        declared |= {LEVEL: np.arange(1, self.job.transform.levels + 1), BAND: self._grid.kinds}
        ordered = {dim: declared[dim] for dim in (WAVELET, LEVEL, BAND, *declared)}
        return {dim: list(at) if isinstance(at, tuple) else at for dim, at in ordered.items()}

    @property
    def _grid(self) -> BandGrid:
        return BandGrid(self.job.transform)

    def _without_absent(self, sigma: Any) -> Any:
        """A σ taken from a fit is NaN for the bands that a level lacks, and that is no fault."""
        if not (isinstance(sigma, xr.DataArray) and {LEVEL, BAND} <= set(sigma.xindexes)):
            return sigma
        bands = self.job.transform.bands
        exists = [[(j, k) in bands for k in sigma[BAND].values] for j in sigma[LEVEL].values]
        return sigma.where(xr.Variable((LEVEL, BAND), exists), sigma.max())

    @property
    def _hidden(self) -> list[str]:
        return [dim for dim in (WAVELET, BAND) if len(self._coordinates[dim]) == 1]

    def _labels(self, own: list[str]) -> tuple[dict[Hashable, int], dict[Hashable, Any]]:
        """The sizes and indexes of the free dimensions, and of those of the fit's in `own`."""
        array = self._array
        labels = {dim: pd.Index(self._coordinates[dim]) for dim in own if dim not in self._hidden}
        sizes = {dim: array.sizes[dim] for dim in self._batch} | {
            d: len(i) for d, i in labels.items()
        }
        return sizes, {
            dim: array.get_index(dim) for dim in self._batch if dim in array.xindexes
        } | labels

    def _for_engine(self, variable: xr.Variable, name: Name) -> Any:
        declared = self.plan.variables[name]
        sizes = dict(zip(self._batch, self.job.free, strict=True))
        sizes |= {dim: len(self._coordinates[dim]) for dim in _dims(declared)}
        data = broadcast(variable, sizes)
        if BAND in declared.dims:
            data = self._grid.gather(data, len(self.free) + 1)
        return data.reshape((*self.job.free, *declared.shape)).astype(declared.kind)

    def _attributes(self, declared: Variable) -> dict[str, Any]:
        attrs = {"long_name": declared.long_name, **declared.attrs}
        units = self.values.unit_attributes().get("units")
        if declared.data_units and units is not None:
            attrs["units"] = f"({units})^2" if units and declared.data_units == 2 else units
        return attrs


def check_teams(
    fit: xr.Dataset, fitted: Hashable, data: xr.DataArray, dim: Hashable, length: int
) -> None:
    """A team is a run of neighbours, so its fit can be neither cut nor matched label by label."""
    if not fit.sizes.get(fitted) == data.sizes[dim] == length:
        raise ValueError(
            f"the fit was made across {length} positions of {dim!r}, and holds only for "
            "whole teams; pass all of the fit and of the data and select afterwards, or fit again"
        )
    if (
        dim in data.indexes
        and fitted in fit.indexes
        and not fit.indexes[fitted].equals(data.indexes[dim])
    ):
        raise ValueError(
            f"the fit was made across {dim!r}, so the data need the same labels along it, in the "
            f"same order; select them with data.sel({dim}=fit[{fitted!r}]), or fit again"
        )


def _dims(declared: Variable) -> list[str]:
    """The engine's one axis of bands is labelled by level and by band."""
    return [dim for axis in declared.dims for dim in ((LEVEL, BAND) if axis == BAND else (axis,))]


def _mapped(function: Callable[[Any], Any], variable: xr.Variable, kind: Any) -> xr.Variable:
    data = variable.data
    if isinstance(data, dask.array.Array):
        return variable.copy(data=data.map_blocks(function, meta=np.empty((0,) * data.ndim, kind)))
    return variable.copy(data=function(data))


def _laid_out(data: Any, free: int, grid: BandGrid | None, sizes: dict[str, int]) -> Any:
    """A variable of the engine's fit, with axes of these sizes after the free ones."""
    if isinstance(data, dask.array.Array):
        # Dask's own reshape would build a task for each chunk at once, and there may be very many.
        axes = tuple(map(str, range(data.ndim)))
        return dask.array.blockwise(
            partial(_laid_out, free=free, grid=grid, sizes=sizes),
            (*axes[:free], *sizes),
            data,
            axes,
            new_axes=sizes,
            concatenate=True,
            meta=np.empty((0,) * (free + len(sizes)), data.dtype),
        )
    data = data if grid is None else grid.spread(data, free + 1)
    return data.reshape((*data.shape[:free], *sizes.values()))
