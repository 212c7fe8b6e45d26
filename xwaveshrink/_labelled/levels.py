"""How many levels each dimension gets."""

from collections.abc import Hashable, Mapping
from typing import Any

from .._checks import check_count, listed
from .._methods import Method

Levels = int | Mapping[Any, int]

_MAPPING_CURE = ", or give levels by dimension, as in levels={}"


def choose(
    levels: Levels | None, lengths: Mapping[Hashable, int], method: Method, taps: int
) -> dict[Hashable, int]:
    """Check the option, and fill in the method's defaults. A dimension with 0 is not filtered."""
    # A dimension of length 1 is ignored, unless there is no other.
    usable = [dim for dim, length in lengths.items() if length != 1] or list(lengths)
    if isinstance(levels, Mapping):
        given = _checked_mapping(levels, lengths)
    else:
        given = {} if levels is None else dict.fromkeys(usable, check_count("levels", levels))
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


def agree(levels: Levels | None, fitted: Mapping[Hashable, int]) -> bool:
    """Whether the option, given along with a fit, says nothing that the fit contradicts."""
    if isinstance(levels, Mapping):
        # The fit has 0 for a dimension of length 1, whatever was asked for it.
        given = _checked_mapping(levels, fitted)
        return all(fitted[dim] in (count, 0) for dim, count in given.items())
    return levels is None or all(count in (levels, 0) for count in fitted.values())


def _checked_mapping(levels: Mapping[Any, int], dims: Mapping[Hashable, int]) -> dict[Any, int]:
    if unknown := [dim for dim in levels if dim not in dims]:
        raise ValueError(
            f"levels names {unknown[0]!r}, which is not denoised; choose from {listed(dims)}"
        )
    return {dim: check_count(f"levels[{dim!r}]", count, 0) for dim, count in levels.items()}


def _most(length: int) -> int:
    return max(length.bit_length() - 1, 1)
