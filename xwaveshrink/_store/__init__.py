"""Results in a zarr store that survives a crash. `docs/store.md` describes the format.

Start with `writing`, which decides what a call must do, and `stages`, which does it. They draw on
three kinds of module:

- What is to be stored, settled before the store is touched: `plan`, `storable`, `encoding`,
  `sources` and `identity`.
- The parts of a store: `state`, `layout`, `fits`, `chunks`, `scratch`, `replacing` and `hierarchy`.
- Reaching the files and running tasks: `addresses`, `folder`, `backends`, `tasks` and `private`.
"""

from .addresses import StoreLike
from .identity import DifferentJob
from .state import STATUS, is_zarr, read_state

__all__ = ["STATUS", "DifferentJob", "StoreLike", "is_zarr", "read_state"]
