"""Small variables that are alike are run as one array, since each run has a fixed cost."""

from collections.abc import Hashable
from numbers import Real
from typing import NamedTuple

import numpy as np
import xarray as xr

from .containers import Item
from .settings import resolve
from .values import INDEXER, VARIABLE, Values

_MOST_SAMPLES = 2**22  # A stack is a copy.


class Stack(NamedTuple):
    item: Item  # along VARIABLE, unless it stands for just one
    positions: list[int]  # among the call's items
    members: list[Values]  # none if it stands for just one


def stacks_of(items: list[Item], by_units: bool = False) -> list[Stack]:
    """Each variable still gets a fit of its own. `by_units` is for fits, which state units."""
    alike: dict[Hashable, list[int]] = {}
    for position, item in enumerate(items):
        key = _likeness(item, by_units) if len(items) > 1 else None
        alike.setdefault(key or position, []).append(position)
    stacks = []
    for positions in alike.values():
        most = max(_MOST_SAMPLES // max(items[positions[0]].array.size, 1), 1)
        stacks += [
            _stack(items, positions[at : at + most]) for at in range(0, len(positions), most)
        ]
    return stacks


def _likeness(item: Item, by_units: bool) -> Hashable:
    array, options = item.array.variable, item.options
    is_plain = (
        array.chunks is None and type(array.data) is np.ndarray and array.dtype.kind in "iufc"
    )
    is_labelled = options.fit is not None or isinstance(options.noise, xr.DataArray)
    if not is_plain or is_labelled or not isinstance(options.sigma, Real | None):
        return None
    units = (str(array.attrs.get("units")), "scale_factor" in array.attrs) if by_units else None
    return item.path, array.dims, array.dtype, options.sigma, repr(options.noise), units


def _stack(items: list[Item], positions: list[int]) -> Stack:
    first = items[positions[0]]
    if len(positions) == 1:
        return Stack(first, positions, [])
    resolve(first.dims, first.array.sizes, first.options)  # Its errors must not name VARIABLE.
    members = [Values.of(items[position].array) for position in positions]
    model = members[0].array
    stacked = xr.Variable(
        (VARIABLE, *model.dims),
        np.stack([member.variable.data for member in members]),
        members[0].unit_attributes(),
    )
    array = xr.DataArray(stacked, model.coords)
    array.encoding = {INDEXER: first.array.encoding.get(INDEXER)}
    return Stack(first._replace(array=array), positions, members)
