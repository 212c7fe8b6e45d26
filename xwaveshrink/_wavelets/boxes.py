"""Boxes of indices, how they pack into the rows of an array, and reusable room for those rows."""

import itertools
import math
import threading
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._jit import Array

Box = tuple[range, ...]

_CACHE_LINE = 64


def hull(spans: Iterable[range]) -> range:
    starts, stops = zip(*((span.start, span.stop) for span in spans), strict=True)
    return range(min(starts), max(stops))


def capped(span: range, period: int) -> range:
    """The span, cut to one period. A periodic signal has nothing new beyond that."""
    return span[:period]


def with_span(box: Box, axis: int, span: range) -> Box:
    return (*box[:axis], span, *box[axis + 1 :])


def shifted(box: Box, by: Sequence[int]) -> Box:
    return tuple(range(span.start + n, span.stop + n) for span, n in zip(box, by, strict=True))


def whole(shape: Sequence[int]) -> Box:
    return tuple(map(range, shape))


def partition(shape: Sequence[int], most: int) -> list[Box]:
    """Cut an array into boxes of at most `most` elements that are each one run in C order."""
    spans = []
    for length in reversed(shape):
        step = max(min(most, length), 1)
        spans.append([range(at, min(at + step, length)) for at in range(0, length, step)])
        most //= max(length, 1)
    return list(itertools.product(*reversed(spans)))


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(map(len, box))


def size_of(box: Box) -> int:
    return math.prod(map(len, box))


def slices(box: Box) -> tuple[Any, ...]:
    return tuple(slice(span.start, span.stop) for span in box)


def cropped(rows: Array, box: Box, inner: Box) -> Array:
    """The part `inner` of rows that cover `box`.

    Where `inner` reaches beyond `box`, the box must hold a whole period, and is wrapped around.
    """
    for axis, (span, wanted) in enumerate(zip(box, inner, strict=True), start=1):
        start, stop = wanted.start - span.start, wanted.stop - span.start
        if start >= 0 and stop <= len(span):
            rows = rows[(slice(None),) * axis + (slice(start, stop),)]
        else:
            rows = rows.take(np.arange(start, stop), axis, mode="wrap")
    return rows


def around(box: Box, margins: Sequence[int], periods: tuple[int, ...]) -> Box:
    """The box with a margin on both sides along each axis, but no longer than a period."""
    return tuple(map(capped, widened(box, margins), periods))


def widened(box: Box, margins: Sequence[int]) -> Box:
    return tuple(range(s.start - n, s.stop + n) for s, n in zip(box, margins, strict=True))


def padded(size: int) -> int:
    """Round a number of values up to whole cache lines."""
    return -(-size // 16) * 16


class Layout:
    """Boxes packed one after another along each row of a two-dimensional array."""

    def __init__(self, boxes: Sequence[Box]) -> None:
        self.boxes = tuple(boxes)
        sizes = [size_of(box) for box in boxes]
        starts = np.cumsum([0, *map(padded, sizes)])
        self.edges = np.stack([starts[:-1], starts[:-1] + sizes], axis=1)
        # A lone box has no padding, so that a plain array of samples is a valid layout too.
        self.size = int(starts[-1]) if len(boxes) > 1 else sizes[0]

    def flat(self, rows: Array, index: int) -> Array:
        start, stop = self.edges[index]
        return rows[:, start:stop]

    def shaped(self, rows: Array, index: int) -> Array:
        return self.flat(rows, index).reshape(len(rows), *shape_of(self.boxes[index]))


class Workspace(threading.local):
    """Named buffers that are used again and again, with a separate set for each thread.

    Asking the system for fresh memory for every block would cost a page fault for every page.
    """

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)
        self._buffers: dict[str, Array] = {}

    def array(self, name: str, *shape: int) -> Array:
        """An uninitialised array, valid until `name` is asked for again."""
        size = math.prod(shape)
        buffer = self._buffers.get(name)
        if buffer is None or len(buffer) < size:
            raw = np.empty(size * self.dtype.itemsize + _CACHE_LINE, np.uint8)
            skip = -raw.ctypes.data % _CACHE_LINE
            buffer = raw[skip : skip + size * self.dtype.itemsize].view(self.dtype)
            self._buffers[name] = buffer
        return buffer[:size].reshape(shape)
