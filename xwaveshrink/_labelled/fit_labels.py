"""The names, coordinates and attributes of a fit, and the way back to the engine's axes."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from .._checks import listed
from .._engine import Job
from .._engine.passes.fitting import variables
from .._methods.base import Code, TwoPassMethod
from .._noise.base import Finding, Status
from . import sharing
from .band_grid import BandGrid
from .matching import broadcast, known_sigma, matched
from .records import ATTRIBUTE, record
from .values import Values

LEVEL, BAND, WAVELET = "wavelet_level", "wavelet_band", "wavelet_name"
_CODED = "_code"

_LONG_NAMES = {
    "sigma": "noise level",
    "mad": "robust deviation of the level's coefficients",
    "n_coefficients": "number of coefficients in the fit",
    "threshold": "threshold",
    "blend": "weight of the wavelet in the blend",
    "status": "what the fit found amiss",
}

_COORDINATES = {
    LEVEL: {"long_name": "wavelet level (1 is finest)"},
    BAND: {"long_name": "filter along each dimension (a: low-pass, d: high-pass)"},
}


@dataclass(frozen=True)
class FitLabels:
    job: Job
    values: Values
    free: list[Hashable]  # the dimensions along which the fit varies
    given: xr.Dataset | None  # A fit that the caller gave keeps its form.

    def check_names(self) -> None:
        if taken := [d for d in self.free if d in self._coordinates or d in variables(self.job)]:
            raise ValueError(f"a fit uses the name {listed(taken)} itself; rename that dimension")

    def labelled(self, fit: Mapping[str, Any], description: Mapping[str, Any]) -> xr.Dataset:
        """The fit with its labels. Axes with nothing to tell apart are left out."""
        array, coords = self.values.array, self._coordinates
        found = {}
        for name, data in fit.items():
            dims = self._engine_dims(name)
            shown = {dim: len(coords[dim]) for dim in dims if dim not in self._hidden}
            data = _laid_out(data, len(self.free), self._grid if BAND in dims else None, shown)
            variable = xr.Variable((*self.free, *shown), data, self._attributes(name))
            if isinstance(form := self._storage.get(name), Code):
                variable = _mapped(form.encoded, variable, np.int8)
                variable.attrs["comment"] = f"The value is {form.formula}; -128 stands for none."
                name += _CODED
            elif form is not None:
                variable = _mapped(partial(np.asarray, dtype=form), variable, form)
            found[name] = variable
        if self._storage:
            description = {**description, "compact": True}
        if WAVELET in self._hidden:
            found = {name: each for name, each in found.items() if name not in self._blends}
        foreign = [
            n
            for n, c in array.coords.items()
            if not set(c.dims) <= set(self.free) or n in found or n in coords
        ]
        labels = array.coords.to_dataset().drop_vars(foreign)
        own = {
            dim: (dim, index, _COORDINATES.get(dim))
            for dim, index in coords.items()
            if dim not in self._hidden
        }
        return (
            labels.assign_coords(own)
            .assign(found)
            .drop_encoding()
            .assign_attrs({ATTRIBUTE: record(description)})
        )

    def read(self, fit: xr.Dataset) -> dict[str, Any]:
        """A labelled fit, checked against the data and on the engine's axes."""
        if WAVELET in self._hidden:
            fit = fit.assign(dict.fromkeys(self._blends, 1.0))
        for name, form in self._storage.items():
            if isinstance(form, Code) and name + _CODED in fit:
                fit = fit.assign({name: _mapped(form.decoded, fit.variables[name + _CODED], float)})
        if "noise_share" not in fit:  # Fits of format 1 need not have it.
            fit = fit.assign(noise_share=np.nan)
        if lacking := [name for name in (*variables(self.job), LEVEL) if name not in fit.variables]:
            raise ValueError(f"the fit lacks {listed(lacking)}; pass the whole result of fit")
        fit = fit[list(variables(self.job))]
        if lost := [d for d in self._coordinates if d not in self._hidden and d not in fit.dims]:
            raise ValueError(f"the fit lacks the dimension {listed(lost)}; pass all of it")
        fit = matched("the fit", fit, *self._labels(list(self._coordinates)))
        return {name: self._for_engine(fit.variables[name], name) for name in variables(self.job)}

    def read_sigma(self, sigma: Any) -> Any:
        """A σ that the caller gave, on the engine's axes."""
        labels = self._labels([WAVELET, LEVEL, BAND])
        checked = known_sigma(self._without_absent(sigma), self.values, *labels)
        return self._for_engine(checked.variable, "sigma")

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
            name: form
            for name, (_, kind) in variables(job).items()
            if (form := forms.get(sharing.of_sums(name)[0])) is not None
            and (isinstance(form, Code) or form.itemsize < np.dtype(kind).itemsize)
        }

    @property
    def _blends(self) -> list[str]:
        return [name for name in variables(self.job) if sharing.of_sums(name)[0] == "blend"]

    @cached_property
    def _coordinates(self) -> dict[str, Any]:
        extra = (parameter.extra_dims for parameter in self.job.method.parameters.values())
        return (
            sharing.coordinates(self.job)
            | {
                WAVELET: [t.bank.name for t in self.job.transforms if t.bank] or ["none"],
                LEVEL: np.arange(1, self.job.transform.levels + 1),
                BAND: self._grid.kinds,
            }
            | {dim: list(labels) for dims in extra for dim, labels in dims.items()}
        )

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

    def _engine_dims(self, name: str) -> tuple[str, ...]:
        name = sharing.of_sums(name)[0]
        if label := sharing.LABELS.get(name):
            return label.dims
        if name in ("status", "blend", *self.job.noise.findings):
            return (WAVELET,) if name == "blend" else ()
        parameter = self.job.method.parameters.get(name)
        return (WAVELET, LEVEL, BAND, *(parameter.extra_dims if parameter else ()))

    def _labels(self, own: list[str]) -> tuple[dict[Hashable, int], dict[Hashable, Any]]:
        """The sizes and indexes of the free dimensions, and of those of the fit's in `own`."""
        array = self.values.array
        labels = {dim: pd.Index(self._coordinates[dim]) for dim in own if dim not in self._hidden}
        sizes = {dim: array.sizes[dim] for dim in self.free} | {
            d: len(i) for d, i in labels.items()
        }
        return sizes, {
            dim: array.get_index(dim) for dim in self.free if dim in array.xindexes
        } | labels

    def _for_engine(self, variable: xr.Variable, name: str) -> Any:
        sizes: dict[Hashable, int] = dict(zip(self.free, self.job.free, strict=True))
        sizes |= {dim: len(self._coordinates[dim]) for dim in self._engine_dims(name)}
        shape, kind = variables(self.job)[name]
        data = broadcast(variable, sizes)
        if BAND in sizes:
            data = self._grid.gather(data, len(self.free) + 1)
        return data.reshape((*self.job.free, *shape)).astype(kind)

    def _attributes(self, name: str) -> dict[Hashable, Any]:
        name, of_sums = sharing.of_sums(name)
        if of_sums:
            return {"long_name": f"{self._attributes(name)['long_name']}, {of_sums}"}
        if label := sharing.LABELS.get(name):
            units = self.values.unit_attributes() if label.in_data_units else {}
            return {"long_name": label.long_name, **units}
        if finding := self.job.noise.findings.get(name):
            return _finding_attributes(finding, self.values.unit_attributes().get("units"))
        parameter = self.job.method.parameters.get(name)
        attrs: dict[Hashable, Any] = {
            "long_name": parameter.long_name if parameter else _LONG_NAMES[name]
        }
        if name in ("sigma", "mad", "threshold") or (parameter and parameter.in_data_units):
            attrs |= self.values.unit_attributes()
        if name == "status":
            attrs["flag_masks"] = np.array([flag.value for flag in Status], np.uint8)
            attrs["flag_meanings"] = " ".join(str(flag.name).lower() for flag in Status)
        return attrs


def _finding_attributes(finding: Finding, data_units: str | None) -> dict[Hashable, Any]:
    attrs: dict[Hashable, Any] = {"long_name": finding.long_name}
    if finding.kinds:
        attrs["flag_values"] = np.arange(len(finding.kinds), dtype=finding.kind)
        attrs["flag_meanings"] = " ".join(finding.kinds)
    powers = {1: data_units, 2: data_units and f"({data_units})^2"}
    units = finding.units or powers.get(finding.data_units)
    return attrs | ({"units": units} if units else {})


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
