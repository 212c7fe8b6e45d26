"""What the writers share."""

from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol

import xarray as xr

from ..._checks import listed
from ..._labelled.records import ATTRIBUTE
from ..labels import STATUS_FLAG


class Writer(Protocol):
    """`results` names the variables that were computed, and `dims` the denoised dimensions."""

    @property
    def dtype(self) -> str | None:
        """The one type that the format keeps results in, if it has only one."""

    def check(
        self, data: xr.Dataset, results: Sequence[Hashable], dims: Sequence[Hashable]
    ) -> None:
        """Raise an error, before any work, if the format cannot hold the results."""

    def write(
        self, data: xr.Dataset, results: Sequence[Hashable], dims: Sequence[Hashable], path: Path
    ) -> list[str]:
        """Write in bounded memory, and return notes on what was lost, to follow the file's name."""


def left_out(
    data: xr.Dataset, written: Iterable[Hashable], kept_attributes: Iterable[Hashable]
) -> list[str]:
    names = set(written)
    owners: list[Any] = [data, *(v for name, v in data.variables.items() if name in names)]
    attributes = dict.fromkeys(
        key
        for owner in owners
        for key, value in owner.attrs.items()
        if str(value) != STATUS_FLAG["standard_name"]
    )
    lost = {
        "the variables": [name for name in data.data_vars if name not in names],
        "the coordinates": [name for name in data.coords if name not in names],
        "the attributes": [key for key in attributes if key not in (ATTRIBUTE, *kept_attributes)],
    }
    phrases = "; ".join(f"{kind} {listed(keys)}" for kind, keys in lost.items() if keys)
    return [f"has no room for {phrases}. A .nc file keeps them"] if phrases else []
