"""What a fit found of the noise, in words."""

import numpy as np
import xarray as xr

from .._noise.strength.choice import KINDS
from .fit_labels import BAND, LEVEL, WAVELET

# σ of two bands may differ by this factor, and the noise still be called white.
_ABOUT_EQUAL = 1.25


def noise_in_words(fit: xr.Dataset) -> list[str]:
    """Whole sentences for one variable's fit. Of many series, they describe the median one."""
    sigma = fit["sigma"].isel({WAVELET: 0}, missing_dims="ignore")
    bands = sigma.transpose(..., LEVEL, BAND, missing_dims="ignore").values
    bands = bands.reshape(fit["status"].size, fit.sizes[LEVEL], -1)
    bands = bands[bands[:, 0, -1] > 0]
    if not len(bands):
        return ["No noise was found."]
    units = f" {sigma.attrs['units']}" if "units" in sigma.attrs else ""
    found = [_colour(np.ma.median(np.ma.masked_invalid(bands), axis=0), units)]
    if "strength" in fit:
        found += _strength(fit)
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
    return "" if is_so.all() else f" in {np.count_nonzero(is_so)} of {is_so.size} series"
