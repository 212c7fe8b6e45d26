"""What a fit found, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._noise.base import Status
from .._noise.strength.choice import KINDS
from .fit_labels import BAND, LEVEL, WAVELET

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
