"""One variable with its settings: the bridge between labels and the engine's plain axes."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from .. import _engine
from .._checks import listed
from .._engine import Job, Shrink
from .._engine.passes.fitting import variables
from .._noise.base import Finding
from .._noise.options import model_of
from .._noise.status import Status
from . import advice, noise_sample, sharing
from .band_grid import BandGrid
from .matching import broadcast, known_sigma, matched
from .sampling import sampling_rate
from .settings import ATTRIBUTE, Options, record, resolve, restore
from .values import Values

LEVEL, BAND, WAVELET = "wavelet_level", "wavelet_band", "wavelet_name"

_LONG_NAMES = {
    "sigma": "noise level",
    "mad": "robust deviation of the level's coefficients",
    "n_coefficients": "number of coefficients in the fit",
    "threshold": "threshold",
    "blend": "weight of the wavelet in the blend",
    "status": "what the fit found amiss",
}


class Problem:
    def __init__(
        self, original: xr.DataArray, dims: tuple[Hashable, ...], options: Options
    ) -> None:
        self.values, self._dims, self._options = Values.of(original), dims, options
        array, fit = self.values.array, options.fit
        assert not isinstance(fit, xr.DataTree)
        if fit is None:
            self.settings = resolve(dims, original.sizes, options)
        else:
            self.settings = restore(fit.attrs.get(ATTRIBUTE), dims, original.sizes, options)
        batch = [dim for dim in array.dims if dim not in self.settings.dims]
        # A fit that lacks a batch dimension serves all of it, just as a pooled one does.
        self.free = [
            d
            for d in batch
            if d not in self.settings.unfiltered
            and (str(d) not in self.settings.pool if fit is None else d in fit.dims)
        ]
        across = self._across(batch)
        self.free = [dim for dim in self.free if dim not in across] + across
        pooled = [dim for dim in batch if dim not in self.free]
        self.order = (*self.free, *pooled, *self.settings.dims)
        transforms, noise = self.settings.transforms(array.sizes), self.settings.noise
        free_sizes, pooled_sizes = (tuple(array.sizes[d] for d in ds) for ds in (self.free, pooled))
        sample = options.noise if isinstance(options.noise, xr.DataArray) else None
        is_timed = noise.hum is not None and len(self.settings.dims) == 1
        model = model_of(
            noise,
            transforms[0].shape,
            math.prod(pooled_sizes),
            sampling_rate(original, self.settings.dims[0]) if is_timed else None,
            knows_sigma=sample is not None or options.sigma is not None,
            is_fitted=fit is not None,
        )
        self.job = Job(
            self.settings.method,
            transforms,
            model,
            free_sizes,
            pooled_sizes,
            self.values.dtype,
            tuple(sharing.cuts(self.settings.across[str(d)]) for d in across),
            self.settings.patches,
        )
        self.given: dict[str, Any] = {}
        if fit is not None:
            self.given = self._read_fit(fit)
            if not model.subtracts:
                advice.warn_of_hum_left_in(self.given.get("hum"))
        elif sample is not None:
            self.given = {
                "sigma": noise_sample.sigma_of(sample, self.values, self.settings, self.free)
            }
        elif options.sigma is not None:
            sigma = known_sigma(
                self._without_absent(options.sigma),
                self.values,
                *self._labels([WAVELET, LEVEL, BAND]),
            )
            self.given = {"sigma": self._for_engine(sigma.variable, "sigma")}
        # What a fit just made in memory found, if there was one.
        self.status: Any = None

    @property
    def data(self) -> Any:
        return self.values.array.variable.transpose(*self.order).data

    @property
    def description(self) -> dict[str, Any]:
        source = "fit" if "status" in self.given else "given" if self.given else "estimated"
        return self.settings.describe() | {"sigma": source}

    def unblended(self) -> "Problem":
        """With one set of coefficients. A blend that is only the method's default gives way."""
        is_blend = len(self.settings.banks) > 1 or self.settings.patches
        if not (is_blend or self.settings.across):
            return self
        if self.settings.across and self._options.fit is not None:
            raise ValueError("a fit made with across= has no one set of coefficients; fit without")
        is_default = (
            self._options.wavelet is None and self.settings.method.defaults.wavelet == "auto"
        )
        if is_blend and not is_default:
            raise ValueError(
                "wavelet='auto' is a blend, with no one set of coefficients; name a wavelet"
            )
        options = replace(self._options, across=None)
        if is_blend:
            options = replace(options, wavelet=self.settings.banks[0].name)
        if isinstance(fit := options.fit, xr.Dataset):
            first = replace(self.settings, banks=self.settings.banks[:1], patches=False)
            fit = fit.isel({WAVELET: 0}, drop=True, missing_dims="ignore")
            options = replace(options, fit=fit.assign_attrs({ATTRIBUTE: record(first.describe())}))
        return Problem(self.values.original, self._dims, options)

    def shrunk(self, shrink: Shrink) -> dict[str, xr.Variable]:
        shrink = self._completed(shrink)
        results = self._run(shrink)
        return {name: xr.Variable(self.order, results[name]) for name in shrink.outputs}

    def outline(self, shrink: Shrink) -> dict[str, xr.Variable]:
        """Lazy arrays with the names, types and chunks of `shrunk`'s, and no graph behind them."""
        data = dask.array.asarray(self.data)
        empty = dask.array.empty(data.shape, dtype=self.job.dtype, chunks=data.chunks)
        return {name: xr.Variable(self.order, empty) for name in self._completed(shrink).outputs}

    def engine_fit(self) -> Mapping[str, Any]:
        return self.given if "status" in self.given else self._run(None)

    def fit(self) -> xr.Dataset:
        """The fit with its labels. Axes with nothing to tell apart are left out."""
        array, coords = self.values.array, self._coordinates
        if taken := [d for d in self.free if d in coords or d in variables(self.job)]:
            raise ValueError(f"a fit uses the name {listed(taken)} itself; rename that dimension")
        found = {}
        for name, data in self.engine_fit().items():
            dims = self._engine_dims(name)
            shown = {dim: len(coords[dim]) for dim in dims if dim not in self._hidden}
            data = _laid_out(data, len(self.free), self._grid if BAND in dims else None, shown)
            found[name] = xr.Variable((*self.free, *shown), data, self._attributes(name))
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
            .assign_attrs({ATTRIBUTE: record(self.description)})
        )

    def _across(self, batch: list[Hashable]) -> list[Hashable]:
        by_name, fit = {str(dim): dim for dim in batch}, self._options.fit
        if lacking := [name for name in self.settings.across if name not in by_name]:
            raise ValueError(
                f"the fit was made across {listed(lacking)}, which the data lack; give data with "
                "all the same series, or fit again"
            )
        found = [by_name[name] for name in self.settings.across]
        if isinstance(fit, xr.Dataset):
            for dim in found:
                sharing.check_fit(fit, self.values.array, dim, self.settings.across[str(dim)])
        return found

    @property
    def _blends(self) -> list[str]:
        return [name for name in variables(self.job) if sharing.of_sums(name)[0] == "blend"]

    def _completed(self, shrink: Shrink) -> Shrink:
        """A posterior has the noise's deviation too, if that may vary."""
        is_wanted = shrink.noise_sd or bool(shrink.coverage)
        return replace(shrink, noise_sd=is_wanted and self.job.noise.varies)

    def _run(self, shrink: Shrink | None) -> Mapping[str, Any]:
        results = _engine.run(self.job, self.data, self.given, shrink)
        if isinstance(results.get("status"), np.ndarray) and "status" not in self.given:
            self.status = results["status"]
        return results

    @cached_property
    def _coordinates(self) -> dict[str, Any]:
        extra = (parameter.extra_dims for parameter in self.job.method.parameters.values())
        return (
            sharing.coordinates(self.job)
            | {
                WAVELET: [bank.name for bank in self.settings.banks] or ["none"],
                LEVEL: np.arange(1, self.settings.levels + 1),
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

    def _read_fit(self, fit: xr.Dataset) -> dict[str, Any]:
        if WAVELET in self._hidden:
            fit = fit.assign(dict.fromkeys(self._blends, 1.0))
        if "noise_share" not in fit:  # Fits of format 1 need not have it.
            fit = fit.assign(noise_share=np.nan)
        if lacking := [name for name in (*variables(self.job), LEVEL) if name not in fit.variables]:
            raise ValueError(f"the fit lacks {listed(lacking)}; pass the whole result of fit")
        fit = fit[list(variables(self.job))]
        if lost := [d for d in self._coordinates if d not in self._hidden and d not in fit.dims]:
            raise ValueError(f"the fit lacks the dimension {listed(lost)}; pass all of it")
        fit = matched("the fit", fit, *self._labels(list(self._coordinates)))
        return {name: self._for_engine(fit.variables[name], name) for name in variables(self.job)}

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


_COORDINATES = {
    LEVEL: {"long_name": "wavelet level (1 is finest)"},
    BAND: {"long_name": "filter along each dimension (a: low-pass, d: high-pass)"},
}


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
