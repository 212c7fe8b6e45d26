"""Names, units, coordinates and gaps that are the same whichever format they come from."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from .._jit import Array
from .._labelled.sampling import seconds_in
from .request import ReadRequest

IMAGE_DIMS = ("time", "z", "channel", "y", "x")
# The key, in a variable's encoding, of the heading to write back if its units were only assumed.
HEADING = "heading"
# The key, in a Dataset's encoding, of its number among the images of the attribute `ome_xml`.
OME_IMAGE = "ome_image"
# The attribute that a reader gives to a variable of codes, so that it is not denoised.
STATUS_FLAG = {"standard_name": "status_flag"}

Opened = TypeVar("Opened")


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
    used, names, repeats = set(taken), [], Counter[str]()
    for label in labels:
        name = label
        while name in used:
            repeats[label] += 1
            name = f"{label}_{repeats[label] + 1}"
        used.add(name)
        names.append(name)
    return names


def variable_names(labels: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Distinct names that zarr and netCDF both allow."""
    plain = (re.sub(r"[/\\\x00-\x1f]|^\W", "_", label) for label in labels)
    return distinct((re.sub("^_+", "_", name) for name in plain), taken)


def decoded(field: bytes) -> str:
    """A text field of a binary file. Where the standard asks for ASCII, Windows still writes µ."""
    try:
        return field.decode().strip("\0 ")
    except UnicodeDecodeError:
        return field.decode("cp1252", "replace").strip("\0 ")


def mark_gaps(variable: xr.Variable, codes: Iterable[float]) -> None:
    """Put NaN for the codes, and for what they unpack to. The encoding keeps a way to store it."""
    if variable.dtype.kind not in "iuf":
        return
    encoding, values = variable.encoding, variable.data
    stored = np.dtype(encoding.setdefault("dtype", variable.dtype))
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    for code in codes:
        with np.errstate(over="ignore", invalid="ignore"):
            as_stored = np.array(code).astype(stored)
            is_gap = values == float(code)
        if stored.kind != "f" and as_stored == code:
            is_gap |= abs(values - (float(code) * scale + offset)) < abs(scale) / 2
            encoding.setdefault("_FillValue", as_stored[()])
        if values.dtype.kind == "f" or as_stored == code:
            values = np.where(is_gap, np.float32(np.nan), values)
    variable.data = values


def ome_pixels(xml: str) -> list[ElementTree.Element]:
    return ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")


def annotations(
    texts: Sequence[str], onsets: Sequence[float], durations: Sequence[float | None] | None = None
) -> xr.Dataset:
    """Remarks made during a recording, along a dimension of their own."""
    if not texts:
        return xr.Dataset()
    times = {"annotation_onset": onsets, "annotation_duration": durations}
    return xr.Dataset(
        {"annotation_text": ("annotation", np.array(texts, object))},
        {name: axis("annotation", np.array(t, float), "s") for name, t in times.items() if t},
    )


def with_times_if_possible(open_: Callable[..., Opened], request: ReadRequest) -> Opened:
    """Call an opener of xarray's. Times such as "months since 1960" are left as numbers."""
    try:
        return open_()
    except (ValueError, OverflowError):
        opened = open_(decode_times=False)
    request.notes.append("its times cannot be turned into dates, so they stay numbers with units")
    return opened


def with_inherited(data: xr.Dataset, parents: Iterable[xr.Dataset]) -> xr.Dataset:
    """A group has the coordinates and attributes of the groups above it, the nearest first."""
    for parent in parents:
        coords = {
            name: coordinate.variable
            for name, coordinate in parent.coords.items()
            if name not in data.variables and coordinate.sizes.items() <= data.sizes.items()
        }
        data = data.assign_coords(coords).assign_attrs(parent.attrs | data.attrs)
    return data
