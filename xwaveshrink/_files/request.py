"""What a reader is asked for, and how it hands over values without loading them."""

import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize

from .._checks import listed
from .._jit import Array

_CHUNK_SAMPLES = 2**22


def is_url(source: str) -> bool:
    return "://" in source


@contextmanager
def damage_reported(source: object, kind: str) -> Iterator[None]:
    """Libraries raise errors of any type on a damaged file, from struct.error to IndexError."""
    try:
        yield
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise ValueError(
            f"{source} cannot be read as {kind}, and may be cut short or damaged "
            f"({str(error) or type(error).__name__}); copy or export it again"
        ) from error


@dataclass(frozen=True)
class ReadRequest:
    source: str
    group: str | None = None
    # Sizes by dimension, or "auto" for all. Dimensions that the file lacks are ignored.
    chunks: Mapping[Hashable, Any] | str = field(default_factory=dict)
    # The dimensions that will be denoised, along which chunks should be long.
    along: Collection[Hashable] = ()
    # These four are the arguments of `read`. None leaves the choice to the reader.
    missing: Sequence[float | str] | None = None
    header: int | None = None
    time: Sequence[str | int] | None = None
    transpose: bool | None = None
    # The reader adds a sentence for each thing that it assumed or left out.
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.header is not None and (isinstance(self.header, bool) or self.header < 0):
            raise ValueError(f"header={self.header} is no line; count from 1, or give 0 for none")

    @property
    def missing_numbers(self) -> list[float]:
        numbers = []
        for code in self.missing or ():
            with suppress(ValueError):
                numbers.append(float(code))
        return numbers

    @property
    def path(self) -> Path:
        # Workers may have another working folder.
        return Path(self.source).expanduser().absolute()

    @property
    def location(self) -> str:
        return self.source if is_url(self.source) else str(self.path)

    def choose_group(self, groups: Sequence[str]) -> str:
        """Among the groups that hold data, the one asked for, or the root, or the only one."""
        if self.group is None and ("" in groups or len(groups) <= 1):
            if others := sorted(groups)[1:]:
                self.notes.append(f"left out the groups {listed(others)}; read one with group=NAME")
            return min(groups, default="")
        if self.group is not None and (wanted := self.group.strip("/")) in groups:
            return wanted
        fault = "has several groups" if self.group is None else f"has no data in {self.group!r}"
        choices = listed(name or "/" for name in groups)
        raise ValueError(f"{self.source} {fault}; choose with group=NAME from {choices}")

    def lazily(
        self, array: Any, dims: Sequence[str], stored: Sequence[int] | None = None
    ) -> xr.Variable:
        """A dask variable on anything that can be sliced, and is `stored` in chunks of a shape."""
        sizes = self._chunk_sizes(dims, array.shape, stored or [1] * len(dims))
        if isinstance(self.chunks, Mapping):
            sizes = [self.chunks.get(dim, size) for dim, size in zip(dims, sizes, strict=True)]
        data = dask.array.from_array(
            array,
            tuple(sizes),
            name=f"read-{tokenize(array, sizes, self._modified)}",
            fancy=False,
            meta=dask.array.utils.meta_from_array(None, len(dims), array.dtype),
        )
        return xr.Variable(dims, data)

    def chunked(self, data: xr.Dataset, *, join: bool) -> xr.Dataset:
        """What xarray opened, in its stored chunks or, if `join`, in chunks of dask's own size."""
        asked = self.chunks if isinstance(self.chunks, Mapping) else {}
        is_auto = self.chunks == "auto" or (join and not asked)
        data = data.copy()
        for name, variable in data.variables.items():
            if name in data.xindexes or not variable.size or not variable.ndim:
                continue
            if variable.dtype.kind in "OT":  # dask cannot tell the size of text.
                variable.load()
                continue
            stored = {**variable.sizes, **variable.encoding.get("preferred_chunks", {})}
            sizes = dask.array.core.normalize_chunks(
                tuple("auto" if is_auto else asked.get(dim, stored[dim]) for dim in variable.dims),
                variable.shape,
                dtype=variable.dtype,
                previous_chunks=tuple(stored[dim] for dim in variable.dims),
            )
            token = tokenize(self.source, self.group, name, sizes, self._modified)
            by_dim = dict(zip(variable.dims, sizes, strict=True))
            variable.data = variable.chunk(by_dim, name=f"read-{token}").data
        return data

    @property
    def _modified(self) -> int | None:
        """Part of a task's name, so that dask does not take a rewritten file for the old one."""
        return self.path.stat().st_mtime_ns if self.path.exists() else None

    def _chunk_sizes(
        self, dims: Sequence[str], shape: Sequence[int], stored: Sequence[int]
    ) -> list[int]:
        """Stored chunks, joined evenly along the denoised dimensions and then from the last one."""
        counts = [math.ceil(length / size) for length, size in zip(shape, stored, strict=True)]
        axes = range(len(dims))
        first = sorted((axis for axis in axes if dims[axis] in self.along), key=counts.__getitem__)
        sizes = list(stored)
        for done, axis in enumerate([*first, *(a for a in reversed(axes) if a not in first)]):
            room = (_CHUNK_SAMPLES / math.prod(sizes)) ** (1 / max(len(first) - done, 1))
            sizes[axis] *= max(min(int(room), counts[axis]), 1)
        return sizes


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
