"""Results in a zarr store that survives a crash. `docs/store.md` describes the format."""

from .layout import open_fit, read_state
from .writing import to_zarr

__all__ = ["open_fit", "read_state", "to_zarr"]
