"""Results in a zarr store that survives a crash. `docs/store.md` describes the format.

Start with `writing`, which decides what a call must do and does it. It draws on three kinds of
module:

- What is to be stored, settled before the store is touched: `contents`, `storable` and `identity`.
- The parts of a store: `state`, `fits`, `chunks`, `scratch` and `replacing`.
- Reaching the files and running tasks: `folder`, `backends`, `tasks` and `private`.
"""

from .folder import StoreLike
from .identity import DifferentJob
from .state import STATUS, is_zarr, read_state

__all__ = ["STATUS", "DifferentJob", "StoreLike", "is_zarr", "read_state"]
