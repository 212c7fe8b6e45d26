"""What a fit found in words, and warnings about data that do not look as the options assume."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import listed
from .._jit import Array
from .._noise.base import Status
from .._noise.strength.choice import KINDS
from .._warnings import warn
from .fit_labels import BAND, LEVEL, WAVELET
from .options import own_defaults
from .settings import Settings
from .values import INDEXER, VARIABLE

# σ of two bands may differ by this factor, and the noise still be called white.
_ABOUT_EQUAL = 1.25

FLAGS_IN_WORDS = {
    Status.ALL_MISSING: "every sample is missing in {which}",
    Status.NOISE_FREE: "nothing is removed from {which}, for lack of noise",
    Status.COLOURED_NOISE: (
        "the noise looks coloured in {which}: its two finest levels differ in size, so "
        "noise='white' may remove too little or too much"
    ),
    Status.SIGNAL_MAY_BE_NOISE: (
        "noise cannot be told from a dense signal in {which}, so the result may be worse than the "
        "raw data"
    ),
    Status.MOSTLY_FLAT: (
        "most of the finest coefficients are zero, or nearly so, in {which}: the data are coarsely "
        "quantised, saturated, filled in, or free of noise"
    ),
    Status.TOO_FEW_SAMPLES: (
        "too many samples are missing to estimate the noise in {which}, so the finest level or all "
        "of the data are unchanged"
    ),
    Status.NOT_CONVERGED: "the fit did not converge in {which}",
}

if TYPE_CHECKING:
    from .problem import Problem

_STEP_TOLERANCE = 0.025
_MONTH_DAYS = (27.9, 31.1)
_DAY_IN_UNITS = (1, 24, 86400)
_STARVED_BY = 2  # levels
_PART = 2**16
_FAR_LARGER = 5
_PROBES, _FEWEST_PROBES = 64, 16

# The flags that warn.
_CURES = {
    Status.COLOURED_NOISE: ". Use method='auto', which learns the noise",
    Status.SIGNAL_MAY_BE_NOISE: (
        ". To remove only what the finest level shows, use noise='white'. If a stretch holds noise "
        "alone, give that, as in noise={stretch}"
    ),
    Status.MOSTLY_FLAT: (
        ". The noise was estimated from the rest, and where they showed none the data are "
        "unchanged (see the fit's status). Set stretches that were filled by interpolation to NaN, "
        "use noise='poisson' for sparse counts, or give sigma= if you know it"
    ),
    Status.TOO_FEW_SAMPLES: ". Drop the gaps and use method='continuous', or use pool=",
    Status.NOT_CONVERGED: " (see its status); try another method",
}


def fits_in_words(fits: Mapping[Any, xr.Dataset]) -> list[str]:
    """A line on the noise and the status of each fit, headed by its name if it has one."""
    lines = []
    for name, fit in fits.items():
        flags = flags_in_words(fit["status"].values).values()
        sentences = [*noise_in_words(fit), *(f"{text[0].upper()}{text[1:]}." for text in flags)]
        lines.append((f"{name}: " if name else "") + " ".join(sentences))
    return lines


def flags_in_words(status: np.ndarray) -> dict[Status, str]:
    """For each flag that is set in any series."""
    return {
        flag: text.format(which=which_series(status & flag.value))
        for flag, text in FLAGS_IN_WORDS.items()
        if (status & flag.value).any()
    }


def which_series(is_so: np.ndarray) -> str:
    return "the data" if is_so.size == 1 else f"{np.count_nonzero(is_so)} of {is_so.size} series"


def noise_in_words(fit: xr.Dataset) -> list[str]:
    """Whole sentences for one variable's fit. Of many series, they describe the median one."""
    sigma = fit["sigma"].isel({WAVELET: 0}, missing_dims="ignore")
    bands = sigma.transpose(..., LEVEL, BAND, missing_dims="ignore").values
    bands = bands.reshape(-1, fit.sizes.get(LEVEL, 1), fit.sizes.get(BAND, 1))
    bands = bands[bands[:, 0, -1] > 0]
    if not len(bands):
        return ["No noise was found."]
    units = f" {sigma.attrs['units']}" if sigma.attrs.get("units", "1") != "1" else ""
    found = [_colour(np.ma.median(np.ma.masked_invalid(bands), axis=0), units)]
    if "strength" in fit:
        found += _strength(fit)
    if "speckle_contrast" in fit:
        contrast = np.nanmedian(fit["speckle_contrast"].values)
        found.append(f"It is speckle, whose deviation is {contrast:.0%} of the signal.")
    if "glitch_share" in fit:
        found.append(f"Glitches were mended in {fit['glitch_share'].mean():.2%} of the samples.")
    if "hum" in fit and (has_hum := fit["hum"].values > 0).any():
        frequencies = " or ".join(f"{f:g}" for f in np.unique(fit["hum"].values[has_hum]))
        found.append(f"Mains hum at {frequencies} Hz was subtracted{_in(has_hum)}.")
    if "noise_share" in fit and ((shares := fit["noise_share"].values) > 0).any():
        found.append(f"Noise makes up {np.median(shares[shares > 0]):.1%} of the variance.")
    return found


def _colour(sigma: np.ma.MaskedArray, units: str) -> str:
    """From σ by level and band."""
    least, most = sigma.min(), sigma.max()
    if most <= _ABOUT_EQUAL * least:
        kind = "white" if least == most else "nearly white"
        return f"The noise is {kind}, with a standard deviation of {sigma[0, -1]:.3g}{units}."
    low, high = (1 + int(at) // sigma.shape[1] for at in (sigma.argmin(), sigma.argmax()))
    return (
        f"The noise is coloured: its σ runs from {least:.3g}{units} at level {low} "
        f"to {most:.3g}{units} at level {high}."
    )


def _strength(fit: xr.Dataset) -> list[str]:
    is_local, is_photon = (fit["strength"].values == KINDS.index(k) for k in ("local", "photon"))
    found = []
    if is_photon.any():
        gain, floor = (np.median(fit[name].values[is_photon]) for name in ("gain", "floor"))
        found.append(
            f"It grows with the signal{_in(is_photon)}, as photon noise does: its variance is "
            f"{gain:.3g} × mean {'-' if floor < 0 else '+'} {abs(floor):.3g}."
        )
    if is_local.any():
        found.append(f"Its strength changes from place to place{_in(is_local)}.")
    return found or ["Its strength is constant."]


def _in(is_so: np.ndarray) -> str:
    return "" if is_so.all() else f" in {which_series(is_so)}"


def warn_of_status(problem: "Problem", statuses: Iterable[Any]) -> None:
    """From the status of each variable that was fitted in this call. `problem` is the first's."""
    flags = np.concatenate(
        [np.zeros(0, np.uint8), *(np.ravel(s) for s in statuses if s is not None)]
    )
    array, dim = problem.values.original, problem.settings.dims[0]
    for flag, text in flags_in_words(flags).items():
        # A caller who chose white noise may be following the advice on a dense signal.
        is_chosen = flag is Status.COLOURED_NOISE and problem.options.noise is not None
        if flag in _CURES and not is_chosen:
            stretch = selection(array, {dim: slice(-(-array.sizes[dim] // 4))})
            warn(text + _CURES[flag].format(stretch=stretch))


def selection(array: xr.DataArray, picks: Mapping[Hashable, Any]) -> str:
    """Code that takes single positions, or slices from the start, of the caller's `data`."""
    indexer = array.encoding.get(INDEXER)
    if indexer is None:
        return f"data.isel({dict(picks)})".replace("None, ", "").replace(", None", "")
    dims = array.dims[-1:] if VARIABLE in array.dims else array.dims
    keys = (picks.get(dim, slice("")) for dim in dims)
    return f"{indexer}[{', '.join(f':{k.stop}' if isinstance(k, slice) else str(k) for k in keys)}]"


def sigma_over_spread(problem: "Problem") -> Array:
    """For each series in memory, a given σ over the deviation of a few of its samples."""
    sigma = problem.given.get("sigma") if problem.options.sigma is not None else None
    if not (isinstance(sigma, np.ndarray) and isinstance(data := problem.data, np.ndarray)):
        return np.zeros(0)
    free = len(problem.free)
    along_each = _PROBES ** (1 / (data.ndim - free))
    steps = [1] * free + [int(length / along_each) or 1 for length in data.shape[free:]]
    probes = data[tuple(slice(None, None, step) for step in steps)]
    if not probes.size:
        return np.zeros(0)
    series = np.ma.masked_invalid(probes.reshape(*data.shape[:free], -1).astype(float))
    with np.errstate(all="ignore"):
        ratios = np.ma.divide(sigma.min(axis=(-2, -1)), series.std(axis=-1))
    return np.ravel(np.ma.filled(ratios, 0) * (series.count(axis=-1) >= _FEWEST_PROBES))


def sigma_over_mad(fit: xr.Dataset) -> Array:
    """The same from a fit, for data that are not in memory. The widest level gives the spread."""
    within = set(fit["sigma"].dims) - set(fit["status"].dims)
    spread = fit["mad"].fillna(0).max(within)
    return np.ravel(fit["sigma"].fillna(np.inf).min(within) / spread.where(spread > 0))


def warn_of_sigma(ratios: Iterable[Array]) -> None:
    """From σ over the data's own spread, for each series of each variable."""
    ratio = np.concatenate([np.zeros(0), *ratios])
    if (is_large := ratio > _FAR_LARGER).any():
        warn(
            f"sigma is {np.median(ratio[is_large]):.3g} times as large as the spread of "
            f"{which_series(is_large)}, so nearly all detail is removed. Give the standard "
            "deviation of the noise, in the units of the data"
        )


def warn_of_hum_left_in(frequencies: Any) -> None:
    """For data in which a fit's hum cannot be followed. A lazy fit is not computed to find out."""
    if isinstance(frequencies, np.ndarray) and (frequencies > 0).any():
        warn(
            f"the fit has mains hum at {np.nanmax(frequencies):g} Hz, which is left in these data. "
            "To subtract it, they need an even time coordinate with units such as 's', and some "
            "twenty cycles, at over two samples to a cycle"
        )


def warn_of_starving(settings: Settings, sizes: Mapping[Any, int]) -> None:
    """For default levels: warn if a short dimension holds the others well below their own."""
    lengths = {dim: sizes[dim] for dim in settings.dims}
    own = own_defaults(lengths, settings.method, len(settings.banks[0]))
    if max(own.values()) >= settings.levels + _STARVED_BY:
        short = min(lengths, key=lengths.__getitem__)
        warn(
            f"the {lengths[short]} samples of {short!r} hold every dimension to "
            f"levels={settings.levels}, which leaves much of the noise in. Use method='auto', or "
            f"give levels by dimension, as in levels={own}"
        )


def warn_of_labels(arrays: Iterable[xr.DataArray], dims: tuple[Hashable, ...]) -> None:
    indexes = {
        id(index.index): (dim, index.index)
        for array in arrays
        for dim in dims
        if isinstance(index := array.xindexes.get(dim), xr.indexes.PandasIndex)
    }
    if texts := {dim: index[0] for dim, index in indexes.values() if is_text(index)}:
        warn(
            f"the labels of {listed(texts)} are text, such as {listed(map(str, texts.values()))}, "
            "but denoising takes neighbours to be alike, as in time or space. Check dim=. If they "
            "are in such an order, replace the labels by numbers or dates"
        )
    faults = {dim: fault for dim, index in indexes.values() if (fault := _spacing_fault(index))}
    if faults:
        warn(
            f"the coordinate {listed(faults)} is {' or '.join(sorted(set(faults.values())))}, and "
            "wavelets treat its samples as evenly spaced in the order given. Sort it, or reindex "
            "to a regular grid with NaN in the gaps, or use method='continuous'"
        )


def is_text(index: pd.Index) -> bool:
    return len(index) > 1 and isinstance(index[0], str | bytes)


def positions(index: pd.Index) -> Array | None:
    """Labels as numbers, in seconds if they are times. None if they have no spacing."""
    if isinstance(index, xr.CFTimeIndex):
        return np.asarray(index.asi8 / 1e6)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.asarray((index - index[0]) / pd.Timedelta(seconds=1))
    return (
        np.asarray(index)
        if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf"
        else None
    )


def _spacing_fault(index: pd.Index) -> str | None:
    if len(index) < 3 or isinstance(index, pd.RangeIndex):
        return None
    ends = positions(index[[0, -1]])
    if ends is None:
        return None
    # In parts, because the index may be as long as the recording.
    parts = (positions(index[at : at + _PART + 1]) for at in range(0, len(index) - 1, _PART))
    steps = (np.diff(part.astype(float)) for part in parts if part is not None)
    extremes = np.array([(part.min(), part.max()) for part in steps]) * (
        1 if ends[1] >= ends[0] else -1
    )
    least, most = extremes.min(), extremes.max()
    rounding = (
        2 * np.finfo(ends.dtype if ends.dtype.kind == "f" else float).eps * np.abs(ends).max()
    )
    if least < -rounding or (least <= 0 and most > rounding):
        return "unsorted" if least < 0 else "uneven, with repeated labels"
    is_monthly = any(
        _MONTH_DAYS[0] * day < least and most < _MONTH_DAYS[1] * day for day in _DAY_IN_UNITS
    )
    is_monthly |= _MONTH_DAYS[0] / 366 < least and most < _MONTH_DAYS[1] / 365
    if (
        is_monthly
        or most - least <= _STEP_TOLERANCE * most + rounding
        or _is_rounded(index, least, most)
    ):
        return None
    return "unevenly spaced"


def _is_rounded(index: pd.Index, least: float, most: float) -> bool:
    """Whether these are even labels cut to a few digits: two steps, and no drift from a line."""
    labels = np.asarray(positions(index), float)
    unit = most - least
    drift = np.abs(labels - np.linspace(labels[0], labels[-1], len(labels))).max()
    units = np.abs(np.diff(labels)) / unit
    return bool(
        unit < 0.4 * most and drift <= 1.01 * unit and np.allclose(units, np.rint(units), 0, 1e-3)
    )
