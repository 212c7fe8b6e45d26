"""Names, units and coordinates that are the same whichever format they come from."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from .._jit import Array
from .._labelled.sampling import seconds_in

IMAGE_DIMS = ("time", "z", "channel", "y", "x")
# The key, in a variable's encoding, of the heading to write back if its units were only assumed.
HEADING = "heading"
# The attribute that a reader gives to a variable of codes, so that it is not denoised.
STATUS_FLAG = {"standard_name": "status_flag"}


def axis(dim: str, values: Array, units: str | None) -> xr.Variable:
    """A coordinate with its units. Times are put in seconds."""
    if seconds := seconds_in(units):
        values, units = values * seconds, "s"
    return xr.Variable(dim, values, {"units": units} if units else {})


def unnamed_dims(count: int) -> tuple[str, ...]:
    """For an array that does not name its axes: a series, an image, or a stack of images."""
    if count == 1:
        return ("time",)
    leading = [*IMAGE_DIMS[:3], *(f"dim_{index}" for index in range(3, count))]
    return (*leading[: count - 2], "y", "x")[:count]


def distinct(labels: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The labels, with a number after each that is repeated or taken."""
    used, found = set(taken), []
    for label in labels:
        name, number = label, 1
        while name in used:
            number += 1
            name = f"{label}_{number}"
        used.add(name)
        found.append(name)
    return found


def variable_names(labels: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Distinct names that zarr and netCDF both allow."""
    plain = (re.sub(r"[/\\\x00-\x1f]|^\W", "_", label) for label in labels)
    return distinct((re.sub("^_+", "_", name) for name in plain), taken)


def annotations(
    texts: Sequence[str], onsets: Sequence[float], durations: Sequence[float | None] | None = None
) -> xr.Dataset:
    """Remarks made during a recording, along a dimension of their own."""
    if not texts:
        return xr.Dataset()
    times = {"annotation_onset": onsets, "annotation_duration": durations}
    return xr.Dataset(
        {"annotation_text": ("annotation", np.array(texts, object))},
        {name: axis("annotation", np.array(own, float), "s") for name, own in times.items() if own},
    )
