"""The sampling rate that a time coordinate implies."""

import unicodedata
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from .._jit import Array
from .advice import positions
from .values import split_units

_SECONDS_IN = {
    name: seconds
    for seconds, names in {
        1e-9: "ns nsec nanosecond",
        1e-6: "us μs usec μsec microsecond",
        1e-3: "ms msec millisecond millis",
        1.0: "s sec second sek",
        60.0: "min minute",
        3600.0: "h hr hour",
        86400.0: "d day",
    }.items()
    for name in names.split()
}
_TIME_NAMES = ("time", "t")  # Without units, these are in seconds.
_PROBES = 64
# Labels may stray from an even grid by one step, or by this share of the whole span.
_UNEVENNESS = 0.002


def seconds_in(units: object) -> float | None:
    """The length of a unit of time, or None if it is not one."""
    word = unicodedata.normalize("NFKC", str(units)).lower().rstrip(".")
    return _SECONDS_IN.get(word, _SECONDS_IN.get(word.removesuffix("s")))


def sampling_rate(array: xr.DataArray, dim: Hashable) -> float | None:
    """Samples per second along `dim`, or None unless its coordinate is an evenly spaced time.

    Only a few labels are read, and none of a coordinate that dask has yet to compute.
    """
    if dim not in array.coords:
        return None
    labels = array.coords[dim].variable
    if labels.dims != (dim,) or labels.size < 2 or labels.chunks is not None:
        return None
    stride = max((labels.size - 1) // _PROBES, 1)
    seconds = _in_seconds(labels[::stride], "s" if str(dim).lower() in _TIME_NAMES else "")
    if seconds is None or not np.isfinite(seconds).all() or seconds[0] == seconds[-1]:
        return None
    span, steps = abs(seconds[-1] - seconds[0]), stride * (len(seconds) - 1)
    stray = np.abs(seconds - np.linspace(seconds[0], seconds[-1], len(seconds))).max() / span
    if stray > max(_UNEVENNESS, 1 / steps):
        return None
    return _simplest(steps / span, max(2 * stray, 1e-9))


def _in_seconds(labels: xr.Variable, default_units: str) -> Array | None:
    """The labels in seconds from any origin, or None if they are not times."""
    values, units = split_units(labels.data)
    index = labels.to_index() if units is None else pd.Index(values)
    numbers = positions(index)
    if numbers is None or index.dtype.kind not in "iuf":
        return numbers
    name = str(labels.attrs.get("units") or default_units if units is None else f"{units:D}")
    name = name.partition(" since ")[0].strip()
    # Case matters in a symbol: mS is a conductance.
    unit = None if len(name) <= 2 and not name.islower() else seconds_in(name)
    return None if unit is None else numbers.astype(float) * unit


def _simplest(rate: float, error: float) -> float:
    """The number with the fewest digits within a relative error, since labels are often rounded."""
    rounded = (float(f"{rate:.{digits}g}") for digits in range(1, 18))
    return next(value for value in rounded if abs(value - rate) <= min(error, _UNEVENNESS) * rate)
