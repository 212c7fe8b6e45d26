"""A fit as the engine holds it, and how each of its variables is declared."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._jit import Array

Name: TypeAlias = str | tuple[str, str]
"""A variable's name, or that of a fit which is nested in this one and its name there."""

LEVEL, BAND, WAVELET = "wavelet_level", "wavelet_band", "wavelet_name"

PRESENCE = "presence"
"""While a fit is made, it may hold under this name the share of each group that is no gap."""


class Variable(NamedTuple):
    long_name: str
    dims: Mapping[str, Any] = {}  # the labels along each axis that follows the group's
    kind: type = float
    data_units: int = 0  # It is in this power of the data's units.
    attrs: Mapping[str, Any] = {}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.dims.values()))


Variables: TypeAlias = dict[Name, Variable]


class Fit(dict[Name, Array]):
    """What is known of some groups. Most variables have the axes (group, wavelet, band)."""

    def __or__(self, other: Mapping[Any, Array]) -> "Fit":  # type: ignore[override]
        return Fit({**self, **other})

    def mapped(self, function: Callable[[Array], Array]) -> "Fit":
        return Fit({name: function(values) for name, values in self.items()})

    def of_groups(self, start: int, stop: int) -> "Fit":
        return self.mapped(lambda values: values[start:stop])

    def nested(self, part: str) -> "Fit":
        paths = (name for name in self if isinstance(name, tuple) and name[0] == part)
        return Fit({path[1]: self[path] for path in paths})

    @property
    def usable_sigma(self) -> Array:
        return np.where((self["sigma"] > 0) & (self["n_coefficients"] > 0), self["sigma"], 0.0)

    @property
    def unit(self) -> Array:
        """A scale for each group, in which squares neither overflow nor vanish."""
        largest = self.usable_sigma.max(axis=(1, 2))
        return np.where(largest > 0, largest, 1)


def flat_name(name: Name) -> str:
    return name if isinstance(name, str) else "_".join(name)


def own_name(name: Name) -> str:
    """Within the fit that holds it directly."""
    return name if isinstance(name, str) else name[1]
