"""Separable filtering of periodic signals, planned in Python and run in one compiled call.

All the geometry (ranges, wrap-around, down- and upsampling) is worked out here, once for a block's
shape. What remains is a list of weighted sums and copies, so one small kernel serves every
wavelet, both transforms and any number of dimensions.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from . import loops
from .assembly import Instruction, Operand, Program
from .boxes import Box, Layout, hull, with_span

Taps = Mapping[int, float]
"""A filter as {shift: weight}: the output at n is the sum of weight · input[n + shift]."""


class Filter(NamedTuple):
    """One filter of `Builder.downsample`, and where its output goes."""

    taps: Taps
    target: Operand
    # For taps that sum to zero: results under this fraction of the input's level count as zero.
    zero_below: float | None = None


def read_by_downsampling(span: range, taps: Taps, factor: int) -> range:
    """The source indices that `Builder.downsample` reads for the targets in `span`."""
    return range(factor * span.start + min(taps), factor * (span.stop - 1) + max(taps) + 1)


def read_by_upsampling(span: range, taps: Taps, factor: int) -> range:
    """The source indices that `Builder.upsample` reads for the targets in `span`."""
    return range(-(-(span.start + min(taps)) // factor), (span.stop - 1 + max(taps)) // factor + 1)


class Builder:
    """Records filtering steps between given input and output boxes."""

    def __init__(
        self,
        inputs: Sequence[tuple[Box, tuple[int, ...]]],
        outputs: Sequence[tuple[Box, tuple[int, ...]]],
    ) -> None:
        self._layouts = [Layout([box for box, _ in side]) for side in (inputs, outputs)]
        self.inputs, self.outputs = (
            [
                Operand(*item, space, int(at))
                for item, at in zip(side, layout.edges[:, 0], strict=True)
            ]
            for side, layout, space in zip(
                (inputs, outputs), self._layouts, (loops.INPUT, loops.OUTPUT), strict=True
            )
        )
        self._steps: list[Instruction] = []

    def build(self) -> Program:
        return Program(self._layouts[0], self._layouts[1], self._steps)

    def downsample(
        self, source: Operand, axis: int, factor: int, filters: Sequence[Filter]
    ) -> None:
        """Along `axis`, set target[k] to the sum of weight · source[factor · k + shift]."""
        if factor == 1:
            for taps, target, zero_below in filters:
                self._filter(source, axis, taps, target, target.box[axis], False, zero_below)
            return
        # Lay the phases side by side, so that every term reads consecutive values.
        filters = [item for item in filters if item.target.box[axis]]
        if not filters:
            return
        read = hull(read_by_downsampling(f.target.box[axis], f.taps, factor) for f in filters)
        length = -(-len(read) // factor)
        phases = Operand(with_span(source.box, axis, range(factor * length)), source.periods)
        for phase in range(factor):
            self._copy(source, axis, read[phase::factor], phases, phase * length, 1)
        for taps, target, zero_below in filters:
            first = factor * target.box[axis].start - read.start
            positions = [
                ((first + shift) % factor * length + (first + shift) // factor, weight)
                for shift, weight in taps.items()
            ]
            self._weigh(phases, axis, positions, target, False, zero_below)

    def upsample(
        self,
        sources: Sequence[tuple[Operand, Taps]],
        axis: int,
        factor: int,
        target: Operand,
        add: bool = False,
    ) -> None:
        """Along `axis`, set target[m] to the sum of weight · source[(m + shift) / factor].

        The sum runs over all the sources, and the shifts for which that index is whole. With
        a factor of 1 it can be added to the target instead.
        """
        span = target.box[axis]
        parts = []
        for phase in range(min(factor, len(span))):
            first, count = span[phase], len(span[phase::factor])
            part = target
            if factor > 1:
                part = Operand(with_span(target.box, axis, range(count)), target.periods)
            for index, (source, taps) in enumerate(sources):
                own = {
                    (first + s) // factor: w for s, w in taps.items() if (first + s) % factor == 0
                }
                self._filter(source, axis, own, part, range(count), add or index > 0)
            parts.append(part)
        for phase, part in enumerate(parts if factor > 1 else ()):
            self._copy(part, axis, part.box[axis], target, phase, factor)

    def separable(
        self,
        source: Operand,
        taps: Sequence[Taps],
        target: Operand,
        factors: Sequence[int] | None = None,
        add: bool = False,
    ) -> None:
        """Filter along every axis in turn, each with its own taps and factor of upsampling."""
        factors = factors or [1] * len(taps)
        for axis, (span, factor) in enumerate(zip(target.box, factors, strict=True)):
            part = target
            is_last = axis == len(target.box) - 1
            if not is_last or (add and factor > 1):
                periods = (*target.periods[: axis + 1], *source.periods[axis + 1 :])
                part = Operand(with_span(source.box, axis, span), periods)
            self.upsample([(source, taps[axis])], axis, factor, part, add and part is target)
            source = part
        if source is not target:
            self._weigh(source, 0, [(0, 1.0)], target, True, None)

    def _filter(
        self,
        source: Operand,
        axis: int,
        taps: Taps,
        target: Operand,
        span: range,
        add: bool,
        zero_below: float | None = None,
    ) -> None:
        """Filter at the source's indices `span`, first unrolling it if the taps wrap around."""
        if not span:
            return
        held, period = source.box[axis], source.periods[axis]
        terms = [(span.start + shift, weight) for shift, weight in taps.items()]
        first, last = min(terms)[0], max(terms)[0] + len(span) - 1
        if first not in held or last not in held:
            terms = [(first + (index - first) % period, weight) for index, weight in terms]
            held = range(first, max(terms)[0] + len(span))
            unrolled = Operand(with_span(source.box, axis, held), source.periods)
            self._copy(source, axis, held, unrolled, 0, 1)
            source = unrolled
        positions = [(index - held.start, weight) for index, weight in terms]
        self._weigh(source, axis, positions, target, add, zero_below)

    def _weigh(
        self,
        source: Operand,
        axis: int,
        positions: Sequence[tuple[int, float]],
        target: Operand,
        add: bool,
        zero_below: float | None,
    ) -> None:
        """Record a weighted sum, split into instructions of at most `loops.TERMS` terms.

        A high-pass filter, which has `zero_below`, works on differences from its last term.
        """
        inner = source.around(axis)[2]
        terms = [(at * inner, weight) for at, weight in positions if weight]
        reference = positions[0][0] * inner
        if zero_below is not None:
            reference, _ = terms.pop()
        while True:
            room = loops.TERMS - (zero_below is not None and not add)
            batch, terms = terms[:room], terms[room:]
            kind = loops.SUM if len(batch) > 4 else loops.SUM_OF_FOUR
            batch += [(reference, 0.0)] * (loops.TERMS - len(batch))
            fields = _frame(source, target, axis, 0) | {
                loops.KIND: kind if zero_below is None else loops.DIFFERENCE,
                loops.WIDTH: len(target.box[axis]) * inner,
                loops.ADD: add,
                loops.REFERENCE: reference,
            }
            fields.update(enumerate((offset for offset, _ in batch), loops.OFFSETS))
            tolerance = 0.0 if terms or zero_below is None else zero_below
            self._steps.append(
                Instruction(source, target, fields, [*(w for _, w in batch), tolerance])
            )
            if not terms:
                return
            add = True

    def _copy(
        self, source: Operand, axis: int, indices: range, target: Operand, at: int, target_step: int
    ) -> None:
        """Record a copy of the source's `indices` to every `target_step`-th index from `at`."""
        held = source.box[axis]
        wraps = indices[0] not in held or indices[-1] not in held
        # The kernels check no bounds, so a wrong plan must stop here.
        assert not wraps or len(held) == source.periods[axis], "values are read that are not held"
        fields = _frame(source, target, axis, at) | {
            loops.KIND: loops.COPY,
            loops.WIDTH: source.around(axis)[2],
            loops.COUNT: len(indices),
            loops.FIRST: (indices.start - held.start) % len(held),
            loops.STEP: indices.step,
            loops.LENGTH: len(held),
            loops.TARGET_STEP: target_step,
        }
        self._steps.append(Instruction(source, target, fields))


def _frame(source: Operand, target: Operand, axis: int, at: int) -> dict[int, int]:
    outer, length, inner = source.around(axis)
    target_outer, target_length, target_inner = target.around(axis)
    assert (outer, inner) == (target_outer, target_inner), "operands differ off the filtered axis"
    return {
        loops.OUTER: outer,
        loops.SOURCE_STRIDE: length * inner,
        loops.TARGET: at * inner,
        loops.TARGET_STRIDE: target_length * inner,
    }
