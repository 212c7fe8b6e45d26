"""The noise that a fit found, in words."""

import numpy as np
import xarray as xr

from .._labelled.problem import LEVEL


def noise_in_words(fit: xr.Dataset) -> list[str]:
    sigma = fit["sigma"].isel({LEVEL: 0}).values
    if not (sigma > 0).any():
        return ["No noise was found."]
    size = f"{np.median(sigma[sigma > 0]):.3g} {fit['sigma'].attrs.get('units', '')}".strip()
    return [f"The noise's standard deviation is about {size} at the finest level."]
