"""An array that lies uncompressed in a file."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .._jit import Array


@dataclass(frozen=True)
class MappedArray:
    """Maps the file anew for each access.

    A lasting map would count every page that it has touched as the process's memory, and would be
    copied whole when a task is sent to a cluster.
    """

    path: Path
    offset: int
    shape: tuple[int, ...]
    stored_type: np.dtype[Any]
    order: Literal["C", "F"] = "C"

    def __post_init__(self) -> None:
        needed = self.offset + math.prod(self.shape) * self.stored_type.itemsize
        if (size := self.path.stat().st_size) < needed:
            raise EOFError(f"it has {size:,} of {needed:,} bytes")

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored_type.newbyteorder("=")

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> Array:
        return np.array(self._map("r")[key], self.dtype)

    def __setitem__(self, key: Any, values: Array) -> None:
        self._map("r+")[key] = values

    def _map(self, mode: Literal["r", "r+"]) -> Array:
        return np.memmap(self.path, self.stored_type, mode, self.offset, self.shape, self.order)
