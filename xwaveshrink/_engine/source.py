"""Windows on an endlessly extended signal that is held in one array or in several chunks."""

import bisect
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._jit import Array, kernel
from .._wavelets.boxes import Box, hull, shape_of, slices


@dataclass(frozen=True)
class Axis:
    """One axis of a signal: how it is extended, and the spans in which it is held."""

    length: int
    periodic: bool
    spans: tuple[range, ...]

    @classmethod
    def of(cls, chunks: Sequence[int], periodic: bool) -> "Axis":
        cuts = [0, *itertools.accumulate(chunks)]
        return cls(cuts[-1], periodic, tuple(itertools.starmap(range, itertools.pairwise(cuts))))

    def runs(self, wanted: range) -> Iterator[tuple[slice, int, range]]:
        """Split `wanted` into runs: their place in it, the span that holds them, their indices."""
        at, n = wanted.start, self.length
        while at < wanted.stop:
            turn, index = divmod(at, n)
            backwards = turn % 2 == 1 and not self.periodic
            index = n - 1 - index if backwards else index
            which = bisect.bisect_right(self.spans, index, key=lambda span: span.start) - 1
            span = self.spans[which]
            assert index in span, "a window reaches beyond the halo"
            available = range(index, span.start - 1, -1) if backwards else range(index, span.stop)
            run = available[: wanted.stop - at]
            yield slice(at - wanted.start, at - wanted.start + len(run)), which, run
            at += len(run)

    def parts(self, wanted: range) -> list[tuple[int, range]]:
        """The disjoint ranges that `wanted` reads, in order, each with the span that holds it."""
        runs = sorted((min(r[0], r[-1]), max(r[0], r[-1]) + 1, i) for _, i, r in self.runs(wanted))
        parts: list[tuple[int, range]] = []
        for start, stop, which in runs:
            if parts and parts[-1][0] == which and start <= parts[-1][1].stop:
                parts[-1] = which, hull([parts[-1][1], range(start, stop)])
            else:
                parts.append((which, range(start, stop)))
        return parts

    def holding(self, spans: Sequence[range]) -> "Axis":
        return replace(self, spans=tuple(spans))


class Source(NamedTuple):
    """The arrays that hold a signal, keyed by their span along each axis. The batch comes first."""

    axes: tuple[Axis, ...]
    arrays: Mapping[tuple[int, ...], Array]

    @classmethod
    def of(cls, data: Array, periodic: Sequence[bool]) -> "Source":
        lengths = data.shape[data.ndim - len(periodic) :]
        axes = (Axis.of([n], wraps) for n, wraps in zip(lengths, periodic, strict=True))
        return cls(tuple(axes), {(0,) * len(periodic): plain(data)})

    @property
    def batch(self) -> tuple[int, ...]:
        return next(iter(self.arrays.values())).shape[: -len(self.axes)]

    def select(self, batch: Box, box: Box) -> "Source":
        """Only some series, as one batch axis, and only what windows within `box` need."""
        parts = [axis.parts(span) for axis, span in zip(self.axes, box, strict=True)]
        arrays = {}
        for chosen in itertools.product(*map(enumerate, parts)):
            key, held = zip(*chosen, strict=True)
            cuts = (
                _slice(part, axis.spans[which])
                for axis, (which, part) in zip(self.axes, held, strict=True)
            )
            array = self.arrays[tuple(which for which, _ in held)][(*slices(batch), *cuts)]
            arrays[key] = _as_rows(array, len(batch))
        axes = (
            axis.holding([part for _, part in held])
            for axis, held in zip(self.axes, parts, strict=True)
        )
        return Source(tuple(axes), arrays)

    def rows(self, rows: range) -> "Source":
        """Only some rows of a selection."""
        return Source(self.axes, {k: v[rows.start : rows.stop] for k, v in self.arrays.items()})

    def view(self, rows: range, box: Box, dtype: np.dtype[np.floating]) -> Array | None:
        """A window of a selection without a copy, if it lies in memory as the kernels need."""
        if len(box) > 1 or len(rows) > 1:
            return None
        for (index,), array in self.arrays.items():
            held, (span,) = self.axes[0].spans[index], box
            if held.start <= span.start and span.stop <= held.stop and array.dtype == dtype:
                found = array[
                    rows.start : rows.stop, span.start - held.start : span.stop - held.start
                ]
                return found if found.flags.carray else None
        return None

    def copy(self, rows: range, box: Box, dtype: np.dtype[np.floating]) -> Array:
        """A window of a selection, in a new array."""
        return self.read(rows, box, np.empty((len(rows), *shape_of(box)), dtype))

    def read(self, rows: range, box: Box, out: Array) -> Array:
        """Copy a window of a selection into `out`, which it returns shaped (rows, *box)."""
        out = out.reshape(len(rows), *shape_of(box))
        for runs in itertools.product(*map(Axis.runs, self.axes, box)):
            places, key, indices = zip(*runs, strict=True)
            cuts = (
                _slice(run, axis.spans[i])
                for axis, i, run in zip(self.axes, key, indices, strict=True)
            )
            out[(slice(None), *places)] = self.arrays[key][(slice(rows.start, rows.stop), *cuts)]
        return out


def _slice(run: range, span: range) -> slice:
    stop = run.stop - span.start
    return slice(run.start - span.start, None if stop < 0 else stop, run.step)


def plain(data: Any) -> Array:
    """A NumPy array, with NaN for what a mask hides."""
    if np.ma.is_masked(data):
        return np.where(data.mask, np.nan, data.data)
    return np.asarray(data)


def is_interleaved(data: Array) -> bool:
    """Whether consecutive samples of a series lie apart in memory, as when time comes first."""
    return data.ndim > 1 and data.shape[-1] > 1 and abs(data.strides[-1]) > data.itemsize


def _as_rows(array: Array, batch_axes: int) -> Array:
    rows = array.reshape(math.prod(array.shape[:batch_axes]), *array.shape[batch_axes:])
    if (
        rows.ndim == 2
        and len(rows) > 1
        and is_interleaved(rows)
        and rows.dtype.itemsize in (2, 4, 8)
    ):
        # Series by series, each cache line would be fetched once for every series in it.
        bits = rows.view(f"u{rows.itemsize}")
        bits.flags.writeable = False
        return _transposed(bits, np.empty(rows.shape, bits.dtype)).view(rows.dtype)
    return rows


@kernel
def _transposed(rows: Array, out: Array) -> Array:
    for start in range(0, rows.shape[1], 32):
        for row in range(len(rows)):
            for i in range(np.uint64(start), np.uint64(min(start + 32, rows.shape[1]))):
                out[row, i] = rows[row, i]
    return out
