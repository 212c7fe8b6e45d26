"""Results in a zarr store that survives a crash. `docs/store.md` describes the format."""

from collections.abc import Mapping
from typing import Any

from . import layout, places
from .identity import DifferentJob
from .layout import STATUS, read_state

__all__ = ["STATUS", "DifferentJob", "is_zarr", "read_state"]


def is_zarr(
    store: places.StoreLike,
    group: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> bool:
    return layout.is_zarr(places.resolve(store, group, storage_options, read_only=True))
