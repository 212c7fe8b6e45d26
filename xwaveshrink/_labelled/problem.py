"""One variable with its settings: the bridge between labels and the engine's plain axes."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.array.utils import meta_from_array

from .. import _across, _engine
from .._checks import listed
from .._engine import Job, Shrink
from .._methods import Universal
from .._noise.colour.plain import Measured
from .._noise.hum import hum_of
from .._noise.model import NoiseModel
from .._noise.options import model_of
from .._planning import plan_of
from . import advice
from .fit_labels import WAVELET, FitLabels, check_teams
from .matching import agreeing_sigma, broadcast, matched
from .methods import remember
from .options import Options
from .records import ATTRIBUTE, parse, record
from .sampling import sampling_rate
from .settings import Settings, resolve, restore
from .values import Values, split_units

_FEWEST = 16  # samples of each series


class Problem:
    def __init__(
        self, original: xr.DataArray, dims: tuple[Hashable, ...], options: Options
    ) -> None:
        self.values, self._dims, self.options = Values.of(original), dims, options
        array, fit = self.values.array, options.fit
        assert not isinstance(fit, xr.DataTree)
        if fit is None:
            self.settings = resolve(dims, original.sizes, options)
        else:
            self.settings = restore(fit.attrs.get(ATTRIBUTE), dims, original.sizes, options)
        self.is_fitted = fit is not None
        self._renamed = {} if fit is None else parse(fit.attrs[ATTRIBUTE], "fit").get("renamed", {})
        batch = [dim for dim in array.dims if dim not in self.settings.dims]
        # A fit that lacks a batch dimension serves all of it, just as a pooled one does.
        self.free = [
            d
            for d in batch
            if d not in self.settings.unfiltered
            and (
                str(d) not in self.settings.pool
                if fit is None
                else self._renamed.get(d, d) in fit.dims
            )
        ]
        across = self._dims_across(batch)
        self.free = [dim for dim in self.free if dim not in across] + across
        pooled = [dim for dim in batch if dim not in self.free]
        self.order = (*self.free, *pooled, *self.settings.dims)
        transforms, noise = self.settings.transforms(array.sizes), self.settings.noise
        free_sizes, pooled_sizes = (tuple(array.sizes[d] for d in ds) for ds in (self.free, pooled))
        sample = options.noise if isinstance(options.noise, xr.DataArray) else None
        is_timed = noise.hum is not None and len(self.settings.dims) == 1
        self._knows_sigma = fit is None and (sample is not None or options.sigma is not None)
        model = model_of(
            noise,
            transforms[0].shape,
            math.prod(pooled_sizes),
            sampling_rate(original, self.settings.dims[0]) if is_timed else None,
            knows_sigma=self._knows_sigma,
            is_fitted=self.is_fitted,
        )
        job = Job(
            self.settings.method,
            transforms,
            model,
            free_sizes,
            pooled_sizes,
            self.values.dtype,
            tuple(_across.cuts(self.settings.across[str(d)]) for d in across),
        )
        plan = plan_of(
            job,
            patches=self.settings.patches,
            knows_sigma=self._knows_sigma,
            may_have_gaps=array.dtype.kind == "f"
            or np.ma.isMaskedArray(meta_from_array(array.data)),
        )
        self.plan, self.job = plan._replace(passes=()) if self.is_fitted else plan, plan.job
        self._labels = FitLabels(self.plan, self.values, self.free, fit)
        self.given: dict[Any, Any] = {} if fit is None else self._labels.read(fit)
        if fit is not None and not model.follows_hum:
            advice.warn_of_hum_left_in(self.given.get("hum"))
        if sample is not None:
            self._know("noise", sigma_of(sample, self.values, self.settings, self.free))
        if options.sigma is not None:
            self._know("sigma", self._labels.read_sigma(options.sigma))
        # What a fit just made in memory found, if there was one.
        self.status: Any = None

    @cached_property
    def data(self) -> Any:
        """On the engine's axes. It may be set to the same values in other chunks."""
        return self.values.array.variable.transpose(*self.order).data

    @property
    def description(self) -> dict[str, Any]:
        source = "fit" if self.is_fitted else "given" if self._knows_sigma else "estimated"
        return self.settings.describe() | {"sigma": source}

    def unblended(self) -> "Problem":
        """With one set of coefficients. A blend that is only the method's default gives way."""
        is_blend = len(self.settings.banks) > 1 or self.settings.patches
        if not (is_blend or self.settings.across):
            return self
        if self.settings.across and self.options.fit is not None:
            raise ValueError("a fit made with across= has no one set of coefficients; fit without")
        is_default = (
            self.options.wavelet is None and self.settings.method.defaults.wavelet == "auto"
        )
        if is_blend and not is_default:
            raise ValueError(
                "wavelet='auto' is a blend, with no one set of coefficients; name a wavelet"
            )
        options = replace(self.options, across=None)
        if is_blend:
            options = replace(options, wavelet=self.settings.banks[0].name)
        if isinstance(fit := options.fit, xr.Dataset):
            first = replace(self.settings, banks=self.settings.banks[:1], patches=False)
            fit = fit.isel({WAVELET: 0}, drop=True, missing_dims="ignore")
            text = record(first.describe() | {"renamed": self._renamed})
            options = replace(options, fit=fit.assign_attrs({ATTRIBUTE: text}))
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

    def engine_fit(self) -> Mapping[Any, Any]:
        return self.given if self.is_fitted else self._run(None)

    def fit(self) -> xr.Dataset:
        remember(self.settings.method)
        return self._labels.labelled(self.engine_fit(), self.description)

    def _know(self, option: str, sigma: Any) -> None:
        """Take the σ that an option gives. A fit must hold the same."""
        fitted = self.given.get("sigma")
        self.given["sigma"] = sigma if fitted is None else agreeing_sigma(option, fitted, sigma)

    def _dims_across(self, batch: list[Hashable]) -> list[Hashable]:
        by_name, fit = {str(dim): dim for dim in batch}, self.options.fit
        if lacking := [name for name in self.settings.across if name not in by_name]:
            raise ValueError(
                f"the fit was made across {listed(lacking)}, which the data lack; give data with "
                "all the same series, or fit again"
            )
        found = [by_name[name] for name in self.settings.across]
        if isinstance(fit, xr.Dataset):
            for dim in found:
                check_teams(
                    fit,
                    self._renamed.get(dim, dim),
                    self.values.array,
                    dim,
                    self.settings.across[str(dim)]["length"],
                )
        return found

    def _completed(self, shrink: Shrink) -> Shrink:
        """A posterior has the noise's deviation too, if that may vary."""
        is_wanted = shrink.noise_sd or bool(shrink.coverage)
        return replace(shrink, noise_sd=is_wanted and self.job.noise.varies)

    def _run(self, shrink: Shrink | None) -> Mapping[Any, Any]:
        results = _engine.run(self.plan, self.data, self.given, shrink)
        if isinstance(results.get("status"), np.ndarray) and not self.is_fitted:
            self.status = results["status"]
        return results


def sigma_of(
    sample: xr.DataArray, data: Values, settings: Settings, free: Sequence[Hashable]
) -> Any:
    """With the engine's axes: those in `free`, the wavelet and the band. Lazy if `sample` is."""
    if data.units is not None and split_units(sample.data)[1] is not None:
        sample = sample.copy(data=sample.data.to(data.units))
    # One series that was selected from many keeps its label, which picks its own noise.
    picked = {
        dim: label.values
        for dim, label in data.array.coords.items()
        if label.ndim == 0 and dim in sample.dims and dim not in settings.dims
        if dim in sample.xindexes and label.values[()] in sample.indexes[dim]
    }
    values = Values.of(sample.sel(picked))
    array, sizes = values.array, {dim: data.array.sizes[dim] for dim in free}
    if lacking := [dim for dim in settings.dims if dim not in array.dims]:
        raise ValueError(f"the noise sample lacks the dimension {listed(lacking)}; give it that")
    lengths = {dim: array.sizes[dim] for dim in settings.dims}
    if np.prod(list(lengths.values())) < _FEWEST or min(lengths.values()) < 2 or not array.size:
        raise ValueError(
            f"the noise sample has the sizes {dict(array.sizes)}, which are too small to measure; "
            f"give at least {_FEWEST} samples, and if you can, several times 2^levels"
        )
    # Without labels, another number of positions can only be repeats, as dark frames are.
    own = [d for d in free if d in array.xindexes or array.sizes.get(d) == sizes[d]]
    pooled = [dim for dim in array.dims if dim not in (*own, *settings.dims)]
    indexes = {dim: data.array.get_index(dim) for dim in own if dim in data.array.xindexes}
    array = matched(
        "the noise sample", array, {**array.sizes, **{d: sizes[d] for d in own}}, indexes
    )

    samples = array.variable.transpose(*own, *pooled, *settings.dims).data
    groups, members = (tuple(array.sizes[dim] for dim in dims) for dims in (own, pooled))
    # Hum that is subtracted from the data must not count in σ too.
    rate = sampling_rate(data.original, settings.dims[0]) if len(lengths) == 1 else None
    hum = hum_of("auto", rate, tuple(lengths.values()), math.prod(members), is_fitted=False)
    job = _engine.Job(
        Universal(), (), NoiseModel(Measured(), hum=hum), groups, members, values.dtype
    )
    mirrored = replace(settings, boundary=("reflect",) * len(settings.dims))
    fits = [
        _engine.run(plan_of(replace(job, transforms=(transform,))), samples, {}, None)["sigma"]
        for transform in mirrored.transforms(array.sizes)
    ]
    sigma = xr.Variable((*own, "wavelet axis", "band axis"), np.concatenate(fits, axis=-2))
    if sigma.chunks is None and not (sigma > 0).any():
        raise ValueError(
            "the noise sample is constant or missing, and shows no noise; give another stretch"
        )
    return broadcast(sigma, sizes | {dim: sigma.sizes[dim] for dim in sigma.dims[-2:]})
