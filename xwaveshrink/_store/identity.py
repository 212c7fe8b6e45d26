"""Telling whether a job to resume is the one that a store was started with."""

import hashlib
import json
from collections.abc import Hashable, Mapping
from typing import Any

import dask
import numpy as np
import xarray as xr

from .._labelled.values import split_units

# Reading more of the input would make resuming as slow as a pass over it.
_PLACES, _RUN = 8, 4096


class DifferentJob(ValueError):
    """A store cannot be resumed, because it was started with other settings or input."""


def fingerprint(data: xr.Dataset) -> dict[str, Any]:
    """Of the sizes, the index coordinates, and samples of the values. Chunks do not change it."""
    samples = {
        name: _samples(variable)
        for name, variable in data.variables.items()
        if name not in data.xindexes
    }
    digests = {str(name): _digest(parts) for name, parts in dask.compute(samples)[0].items()}
    digests |= {str(name): _digest([data.variables[name].values]) for name in data.xindexes}
    return {
        "shape": {
            str(name): [[str(d), n] for d, n in v.sizes.items()]
            for name, v in data.variables.items()
        },
        "coordinates": {str(name): digests[str(name)] for name in data.coords},
        "values": {str(name): digests[str(name)] for name in data.data_vars},
    }


def digest_of(option: Any) -> Any:
    """A stand-in for a sigma or a fit, the same for equal ones."""
    if isinstance(option, xr.DataArray):
        option = option.to_dataset(name="sigma")
    if isinstance(option, xr.Dataset):
        return _digest(
            [
                np.asarray(split_units(option.variables[name].data)[0])
                for name in sorted(option.variables, key=str)
            ]
        )
    if isinstance(option, Mapping):
        return {str(name): digest_of(value) for name, value in option.items()}
    return None if option is None else float(split_units(option)[0])


def check_same(stored: Mapping[str, Any], wanted: Mapping[str, Any], where: str) -> None:
    wanted = json.loads(json.dumps(wanted))
    cure = "or start afresh with overwrite=True"
    for name, value in wanted["settings"].items():
        if stored["settings"].get(name) != value:
            raise DifferentJob(
                f"cannot resume {where}: it was started with "
                f"{name}={stored['settings'].get(name)!r}, "
                f"not {value!r}; use the same settings, {cure}"
            )
    for aspect, found in wanted["input"].items():
        before = stored["input"][aspect]
        if changed := sorted(
            name for name in {*found, *before} if found.get(name) != before.get(name)
        ):
            raise DifferentJob(
                f"cannot resume {where}: the input differs in the {aspect} of {changed[0]!r} from "
                f"the one it was started with; use that input, {cure}"
            )


def _samples(variable: xr.Variable) -> list[Any]:
    """Small boxes along the diagonal, from the first corner to the last."""
    if variable.size == 0:
        return []
    side = max(round(_RUN ** (1 / max(variable.ndim, 1))), 2)
    parts = []
    for step in range(_PLACES if variable.size > _RUN else 1):
        where: dict[Hashable, slice] = {}
        for dim, size in variable.sizes.items() if variable.size > _RUN else ():
            start = max(size - side, 0) * step // (_PLACES - 1)
            where[dim] = slice(start, start + side)
        parts.append(split_units(variable.isel(where).data)[0])
    return parts


def _digest(parts: list[Any]) -> str:
    found = hashlib.sha256()
    for part in map(np.asarray, parts):
        if part.dtype.kind in "Mm":
            found.update(
                np.ascontiguousarray(part.astype(f"{part.dtype.kind}8[us]").astype("<i8")).data
            )
        elif part.dtype.kind in "biufc":
            plain = part.astype("<c16" if part.dtype.kind == "c" else "<f8")
            found.update(np.ascontiguousarray(np.where(np.isnan(plain), np.nan, plain)).data)
        else:
            found.update("\0".join(map(str, part.ravel())).encode())
    return found.hexdigest()[:16]
