"""How many levels each dimension gets."""

from collections.abc import Hashable, Mapping
from typing import Any

from .._checks import check_count, listed
from .._methods import Method

Levels = int | Mapping[Any, int]

_MAPPING_CURE = ", or give levels by dimension, as in levels={}"


def usable_dims(dims: tuple[Hashable, ...], sizes: Mapping[Any, int]) -> tuple[Hashable, ...]:
    """The dimensions without those of length 1, which are ignored unless there is no other."""
    return tuple(dim for dim in dims if sizes[dim] != 1) or dims


def choose(
    levels: Levels | None, lengths: Mapping[Hashable, int], method: Method, taps: int
) -> dict[Hashable, int]:
    """Check the option, and fill in the method's defaults. A dimension with 0 is not filtered."""
    usable = usable_dims(tuple(lengths), lengths)
    given = {} if levels is None else _by_dim(levels, tuple(lengths))
    filtered = {dim: lengths[dim] for dim in usable if given.get(dim) != 0}
    if not filtered:
        raise ValueError(
            f"levels={levels} leaves nothing to denoise; give at least 1 to one of {listed(usable)}"
        )
    for dim in sorted(filtered, key=filtered.__getitem__):
        if given.get(dim, 0) > (most := _most(filtered[dim])):
            cure = "" if len(filtered) == 1 or isinstance(levels, Mapping) else _MAPPING_CURE
            raise ValueError(
                f"levels={levels} is too many for the {filtered[dim]} samples of {dim!r}; "
                f"choose from 1 to {most}{cure.format({dim: most})}"
            )
    defaults = own_defaults(filtered, method, taps)
    if levels is None and not method.defaults.levels_by_dimension:
        defaults = dict.fromkeys(defaults, min(defaults.values()))
    return {dim: given.get(dim, defaults[dim]) if dim in filtered else 0 for dim in lengths}


def own_defaults(lengths: Mapping[Hashable, int], method: Method, taps: int) -> dict[Hashable, int]:
    """The levels that the method would give each dimension, whatever the lengths of the others."""
    return {
        dim: min(method.default_levels(length, len(lengths), taps), _most(length))
        for dim, length in lengths.items()
    }


def agree(levels: Levels | None, fitted: Mapping[Hashable, int], sizes: Mapping[Any, int]) -> bool:
    """Whether the option, given along with a fit, says nothing that the fit contradicts."""
    if levels is None:
        return True
    usable = usable_dims(tuple(fitted), sizes)
    given = _by_dim(levels, tuple(fitted))
    return all(fitted[dim] == count for dim, count in given.items() if dim in usable)


def _by_dim(levels: Levels, dims: tuple[Hashable, ...]) -> dict[Hashable, int]:
    if not isinstance(levels, Mapping):
        return dict.fromkeys(dims, check_count("levels", levels))
    if unknown := [dim for dim in levels if dim not in dims]:
        raise ValueError(
            f"levels names {unknown[0]!r}, which is not denoised; choose from {listed(dims)}"
        )
    return {dim: check_count(f"levels[{dim!r}]", count, 0) for dim, count in levels.items()}


def _most(length: int) -> int:
    return max(length.bit_length() - 1, 1)
