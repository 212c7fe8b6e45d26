"""What informs what: the teams that `across` makes, the use of patches, and their part of a fit."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np
import xarray as xr

from .._engine import Job
from .._engine.teams import COMPONENT, PROJECTION, kinds_of_sums
from .._sharing import patches

# A team has at most this many series or images. An event seldom spans many channels, but the frames
# of a film all show one scene.
_MOST_SERIES, _MOST_IMAGES = 256, 512
# It has fewer if it would take too much memory. A long series is worked on a block at a time.
_TEAM_SAMPLES, _BLOCK_OF_A_SERIES = 2**23, 2**16
# Large images still get a small team.
_FEWEST_IMAGES = 8
# In a smaller image, the patches' filters would take more room than the image.
_LEAST_PATCHED_SAMPLES, _LEAST_PATCHED_SIDE = 2**15, 32
# More large images than this tell each other more than patches or further wavelets could.
_FEW_IMAGES = 32

_SUMS = {COMPONENT: "of the principal component", PROJECTION: "of the projection on the kept axes"}


class Span(TypedDict):
    """How one of the dimensions in `across` is cut."""

    length: int
    team: int  # the most positions in one


class Label(NamedTuple):
    long_name: str
    dims: tuple[str, ...] = ()
    in_data_units: bool = False


LABELS = {
    "series_mean": Label("mean of the series", in_data_units=True),
    "principal_axes": Label("weight of the series in its team's component", ("team_component",)),
    "axis_kept": Label("whether the team's component with this position holds signal"),
    "axes_error": Label("variance that the error of the axes adds, over sigma²"),
    "sharing_blend": Label("weight of the estimate in the result", ("sharing_estimate",)),
    "patch_filters": Label("entries of the class's filter", ("patch_class", "patch_entry")),
    "patch_weight": Label("weight of the filtered patches in the result"),
}


def spans(lengths: Sequence[int], shape: Sequence[int]) -> list[Span]:
    """How many positions a team may span along dimensions of these `lengths`.

    It depends on the `shape` of a series but never on chunks, which so cannot change the result.
    """
    samples, most, sides = max(math.prod(shape), 1), _MOST_IMAGES, [0] * len(lengths)
    if len(shape) == 1:
        samples, most = min(samples, _BLOCK_OF_A_SERIES), _MOST_SERIES
    # A power of two is the likeliest to end where the data's chunks do, which saves memory.
    room = min(2 ** int(math.log2(max(_TEAM_SAMPLES / samples, _FEWEST_IMAGES))), most)
    # A short dimension is taken whole, and leaves the more room for the others.
    for done, axis in enumerate(np.argsort(lengths, kind="stable")):
        sides[axis] = max(min(lengths[axis], int(room ** (1 / (len(lengths) - done)) + 1e-9)), 1)
        room //= sides[axis]
    return [Span(length=n, team=side) for n, side in zip(lengths, sides, strict=True)]


def cuts(span: Span) -> tuple[int, ...]:
    """The lengths of the teams. The last two are evened out, so that neither is small."""
    full = max(math.ceil(span["length"] / span["team"]) - 2, 0)
    rest = span["length"] - full * span["team"]
    last = (rest,) if rest <= span["team"] else (rest - rest // 2, rest // 2)
    return (span["team"],) * full + last


def treatment_of_images(shape: Sequence[int], positions: int) -> str:
    """What takes the place of wavelet="auto" where patches may: "patches", "blend" or "plain"."""
    if len(shape) != 2:
        return "blend"
    is_large = math.prod(shape) >= _LEAST_PATCHED_SAMPLES and min(shape) >= _LEAST_PATCHED_SIDE
    if not is_large:
        return "blend"
    return "patches" if positions <= _FEW_IMAGES else "plain"


def coordinates(job: Job) -> dict[str, Any]:
    """Those of the dimensions in `LABELS` that the job's fit has."""
    found: dict[str, Any] = {}
    if job.teams:
        found["team_component"] = np.arange(job.team_size)
        found["sharing_estimate"] = ["own", *(kind.rstrip("_") for kind in kinds_of_sums(job))]
    if job.patches:
        found["patch_class"] = np.arange(patches.CLASSES, dtype=np.int16)
        found["patch_entry"] = np.arange(patches.ENTRIES, dtype=np.int16)
    return found


def of_sums(name: str) -> tuple[str, str]:
    """A variable's name in the fit of one series, and which kind of sum it is of, if of any."""
    for prefix, description in _SUMS.items():
        if name.startswith(prefix):
            return name.removeprefix(prefix), description
    return name, ""


def check_fit(fit: xr.Dataset, data: xr.DataArray, dim: Hashable, span: Span) -> None:
    """A team is a run of neighbours, so its fit can be neither cut nor matched label by label."""
    if not fit.sizes.get(dim) == data.sizes[dim] == span["length"]:
        raise ValueError(
            f"the fit was made across {span['length']} positions of {dim!r}, and holds only for "
            "whole teams; pass all of the fit and of the data and select afterwards, or fit again"
        )
    if (
        dim in data.indexes
        and dim in fit.indexes
        and not fit.indexes[dim].equals(data.indexes[dim])
    ):
        raise ValueError(
            f"the fit was made across {dim!r}, so the data need the same labels along it, in the "
            f"same order; select them with data.sel({dim}=fit[{dim!r}]), or fit again"
        )
