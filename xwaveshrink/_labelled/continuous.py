"""Running a call with `method="continuous"`, which has no transform and no fit."""

from collections.abc import Hashable
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pywt
import xarray as xr

from .._checks import check_number, listed
from .._continuous import ContinuousDictionary
from .._continuous.elements import tabulate
from .._continuous.runners import sample_in_memory, sample_lazily
from .._continuous.series import check_sigma
from .._continuous.summary import CURVES, DIAGNOSTICS, R_HAT_LIMIT, SamplerStatus, Sampling
from .._engine import Shrink
from .._jit import Array
from .._warnings import warn
from .._wavelets.bank import Bank
from .containers import Item
from .matching import known_sigma
from .methods import describe_method, method_of
from .options import usable_dims
from .results import labelled
from .values import Values

LONGEST = 50_000


def is_continuous(items: list[Item]) -> bool:
    """Whether the call asks for this method. All the items of a call have the same one."""
    return isinstance(method_of(items[0].options.method), ContinuousDictionary)


def sample_item(item: Item, shrink: Shrink, at: Any, keep_attrs: bool | None) -> xr.Dataset:
    """Check the options, fit each series of one variable, and label the outputs."""
    options, method = item.options, method_of(item.options.method)
    assert isinstance(method, ContinuousDictionary)
    for name in ("levels", "transform", "boundary", "noise", "pool", "across", "fit"):
        value = getattr(options, name)
        if value is not None and not (
            name == "noise" and isinstance(value, str) and value == "white"
        ):
            raise ValueError(
                f"{name}= has no meaning for method='continuous', which fits each series on its "
                "own, at free scales and under white noise; leave it out"
            )
    dims = usable_dims(item.dims, item.array.sizes)
    if len(dims) > 1:
        raise ValueError(f"method='continuous' works along one dimension, not {listed(dims)}")
    if isinstance(options.wavelet, str) and options.wavelet == "auto":
        raise ValueError("wavelet='auto' has no meaning for method='continuous'; name one wavelet")
    wavelet = "sym8" if options.wavelet is None else options.wavelet
    bank, values = Bank.of(wavelet), Values.of(item.array)
    array, sigma = values.array.astype(values.dtype), options.sigma
    if sigma is not None:
        batch = {dim: size for dim, size in array.sizes.items() if dim not in dims}
        sigma = known_sigma(sigma, values, batch, array.indexes)
    found = sample_posterior(
        array,
        dims[0],
        method=method,
        wavelet=wavelet if isinstance(wavelet, pywt.Wavelet) else pywt.Wavelet(bank.name),
        sigma=sigma,
        coverage=shrink.coverage or 0.95,
        at=at,
        fill_gaps=shrink.fill_gaps,
    )
    outputs = {
        name: found.variables[name]
        for name in (found.data_vars if shrink.coverage else ["estimate"])
    }
    description = {
        "dim": [str(dims[0])],
        "method": describe_method(method),
        "wavelet": bank.name,
    }
    coords = found.drop_vars(
        [name for name in found.coords if name not in item.array.coords]
    ).coords
    return labelled(values, outputs, description, shrink, keep_attrs, coords)


def sample_posterior(
    array: xr.DataArray,
    dim: Hashable,
    *,
    method: ContinuousDictionary,
    wavelet: pywt.Wavelet,
    sigma: xr.DataArray | None,
    coverage: float,
    at: object | None,
    fill_gaps: bool,
) -> xr.Dataset:
    """Fit each series along `dim` at its coordinate's positions. Lazy input gives a lazy result."""
    _check_array(array, dim)
    coverage = check_number("coverage", coverage, 0, 1)
    labels = array[dim].variable
    new_labels = None if at is None else _new_coordinate(at, labels, dim)
    positions, targets = _positions(labels, labels if new_labels is None else new_labels, dim)
    job = Sampling(method, tabulate(wavelet), positions, targets, coverage)

    batch = {name: size for name, size in array.sizes.items() if name != dim}
    values = array.variable.transpose(*batch, dim).data
    noise = xr.Variable((), np.nan) if sigma is None else sigma.variable
    if noise.chunks is None:
        check_sigma(noise.values)
    lazy = array.chunks is not None or noise.chunks is not None
    noise = noise.set_dims(batch).transpose(*batch)
    if 0 in batch.values():
        values, noise, lazy = np.empty(values.shape, array.dtype), noise.copy(), False
    sample = sample_lazily if lazy else sample_in_memory
    curves, diagnostics = sample(job, values, noise.data)

    chunks = dict(array.variable.chunksizes)
    if chunks and at is not None:
        chunks[dim] = (targets.size,)
    result = xr.Dataset(coords=_coordinates(array, dim, new_labels))
    for row, (name, title) in enumerate(zip(CURVES, _curve_titles(coverage), strict=True)):
        curve = curves[..., row, :]
        if at is None and not fill_gaps:
            curve = np.where(np.isfinite(values), curve, array.dtype.type(np.nan))
        variable = xr.Variable((*batch, dim), curve, {"long_name": title}).transpose(*array.dims)
        result[name] = variable.chunk(chunks) if chunks else variable
    for column, (name, title) in enumerate(DIAGNOSTICS.items()):
        dtype = {"status": np.int8, "n_samples": np.int32}.get(name, np.float64)
        variable = xr.Variable(batch, diagnostics[..., column].astype(dtype), {"long_name": title})
        result[name] = variable.chunk({d: chunks[d] for d in batch}) if chunks else variable
    result["status"].attrs.update(
        flag_values=np.array(list(SamplerStatus), np.int8),
        flag_meanings=" ".join(status.name.lower() for status in SamplerStatus),
    )
    if not lazy:
        _warn_of_poor_mixing(result, method)
    return result


def _check_array(array: xr.DataArray, dim: Hashable) -> None:
    if array.sizes[dim] > LONGEST:
        raise ValueError(
            f"method='continuous' needs each series whole and takes at most {LONGEST:,} samples, "
            f"but {dim!r} has {array.sizes[dim]:,}. Select a shorter stretch, or put the data on "
            "a grid and use another method, such as 'ebayes' or 'adaptive': they take any length"
        )
    if dim not in array.coords or array[dim].dims != (dim,):
        others = [name for name, coord in array.coords.items() if coord.dims == (dim,)]
        swap = f", or use swap_dims to choose one of {listed(others)}" if others else ""
        raise ValueError(
            f"method='continuous' reads the samples' positions from the coordinate {dim!r}, "
            f"which the data lack; give them one with assign_coords{swap}"
        )
    if taken := [name for name in (*CURVES, *DIAGNOSTICS) if name in (*array.coords, *array.dims)]:
        raise ValueError(
            f"the result of method='continuous' has variables named {listed(taken)}; "
            "rename the data's coordinates or dimensions of that name"
        )


def _new_coordinate(at: Any, labels: xr.Variable, dim: Hashable) -> xr.Variable:
    attrs = labels.attrs
    if isinstance(at, xr.DataArray | xr.Variable):
        units = at.attrs.get("units"), attrs.get("units")
        if None not in units and units[0] != units[1]:
            raise ValueError(f"at= is in {units[0]!r} but {dim!r} is in {units[1]!r}; convert it")
        attrs = attrs | at.attrs
        at = at.data
    elif hasattr(at, "magnitude"):
        raise TypeError(f"at= must be plain numbers in the units of {dim!r}; pass its magnitude")
    if np.ndim(at) > 1 or np.size(at) == 0:
        raise ValueError(f"at= must be a flat list of one or more positions, not {np.shape(at)}")
    if isinstance(at, pd.Series | pd.api.extensions.ExtensionArray):
        at = pd.Index(at)
    if not isinstance(at, pd.Index):
        at = np.atleast_1d(np.asarray(at))
    if at.dtype.kind in "OU" and labels.dtype.kind in "Mm":
        kind = _as_array(labels)[0]
        try:
            at = (pd.to_timedelta if kind == "durations" else pd.to_datetime)(at)
        except (TypeError, ValueError) as error:
            raise TypeError(f"at= must hold {kind}, as {dim!r} does: {error}") from None
    # These two attributes describe the old labels, and would be wrong for the new ones.
    attrs = {key: value for key, value in attrs.items() if key not in ("bounds", "actual_range")}
    return xr.Variable((dim,), at, attrs)


def _as_array(labels: xr.Variable) -> tuple[str, Array]:
    """Name the kind of the labels, and return them in a form that NumPy can subtract."""
    if isinstance(labels.dtype, pd.DatetimeTZDtype):
        return "dates with a time zone", labels.to_index().tz_convert(None).to_numpy()
    values = np.asarray(labels.values)
    if values.dtype.kind == "O" and values.size:
        first = next((value for value in values if not pd.isna(value)), None)
        if hasattr(first, "calendar"):
            return f"cftime dates of the {first.calendar} calendar", values  # type: ignore[union-attr]
        if isinstance(first, date):
            values = pd.to_datetime(values).to_numpy()
        elif isinstance(first, timedelta):
            values = pd.to_timedelta(values).to_numpy()
    kinds = dict.fromkeys("iuf", "numbers") | {"M": "dates", "m": "durations"}
    return kinds.get(values.dtype.kind, ""), values


def _positions(labels: xr.Variable, new_labels: xr.Variable, dim: Hashable) -> tuple[Array, Array]:
    """Turn both sets of labels into distances from the earliest sample, or NaN if missing."""
    (kind, old), (new_kind, new) = _as_array(labels), _as_array(new_labels)
    if not kind:
        raise TypeError(
            f"the coordinate {dim!r} holds {labels.dtype}, which gives no positions; "
            "use assign_coords to give it numbers, dates or durations"
        )
    if new_kind != kind:
        raise TypeError(
            f"at= must hold {kind}, as {dim!r} does, not {new_kind or new_labels.dtype}"
        )
    if not _present(old).any():
        raise ValueError(f"the coordinate {dim!r} holds no valid position; use assign_coords")
    origin = old[_present(old)].min()
    return _offsets(old, origin), _offsets(new, origin)


def _present(labels: Array) -> Array:
    return ~pd.isna(labels) if labels.dtype.kind == "O" else np.isfinite(labels)


def _offsets(labels: Array, origin: Any) -> Array:
    offsets = np.full(labels.size, np.nan)
    present = _present(labels)
    labels = labels[present]
    # Subtracting before rounding to floats keeps the nanoseconds of a date or a large integer.
    if labels.dtype.kind == "O":
        offsets[present] = [(label - origin).total_seconds() for label in labels]
    elif labels.dtype.kind in "Mm":
        # Seconds and their fractions are kept apart, because nanoseconds overflow after 292 years.
        unit = f"{labels.dtype.kind}8[s]"
        whole, start, second = labels.astype(unit), origin.astype(unit), np.timedelta64(1, "s")
        fractions = (labels - whole) - (origin - start)
        offsets[present] = (whole - start) / second + fractions / second
    elif labels.dtype.kind in "iu" and origin.dtype.kind in "iu":
        offsets[present] = labels.astype(object) - int(origin)
    else:
        offsets[present] = labels.astype(np.float64) - np.float64(origin)
    return offsets


def _coordinates(array: xr.DataArray, dim: Hashable, new_labels: xr.Variable | None) -> Any:
    if new_labels is None:
        return array.coords
    along = [name for name, coord in array.coords.items() if dim in coord.dims]
    return array.coords.to_dataset().drop_vars(along).assign_coords({dim: new_labels}).coords


def _curve_titles(coverage: float) -> tuple[str, ...]:
    end = f"end of the pointwise {100 * coverage:g}% posterior interval"
    return "posterior mean", "posterior standard deviation", f"lower {end}", f"upper {end}"


def _warn_of_poor_mixing(result: xr.Dataset, method: ContinuousDictionary) -> None:
    poor = result["status"].values == SamplerStatus.POOR_MIXING
    if poor.any():
        warn(
            f"the chains mixed poorly in {poor.sum()} of {poor.size} series (split R-hat up to "
            f"{result['r_hat'].values[poor].max():.2f}, above {R_HAT_LIMIT}), so the result "
            "depends on the seed. Raise steps, and chains too if that is not enough: "
            f"method=ContinuousDictionary(steps={4 * method.steps:_}, chains={method.chains})"
        )
