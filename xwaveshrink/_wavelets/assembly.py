"""Turning a list of instructions into a program that runs.

Neighbouring instructions are fused where one loop can do both, and each intermediate result is
given room in a shared scratch buffer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._jit import Array
from . import loops
from .boxes import Box, Layout, Workspace, padded, size_of


@dataclass(eq=False)
class Operand:
    """The values of a periodic signal on a box."""

    box: Box
    periods: tuple[int, ...]
    space: int = loops.SCRATCH
    offset: int = 0

    def around(self, axis: int) -> tuple[int, int, int]:
        """The numbers of values before, along and after `axis`."""
        return size_of(self.box[:axis]), len(self.box[axis]), size_of(self.box[axis + 1 :])


class Instruction(NamedTuple):
    """One weighted sum or copy. Its `fields` are keyed by the columns that `loops` names."""

    source: Operand
    target: Operand
    fields: dict[int, int]
    weights: Sequence[float] = ()


class Program:
    """Maps rows laid out as `inputs` to rows laid out as `outputs`."""

    def __init__(self, inputs: Layout, outputs: Layout, steps: list[Instruction]) -> None:
        self.inputs, self.outputs = inputs, outputs
        steps = _fused(steps)
        self._scratch_size = _place_scratch(steps)
        self._code = np.zeros((len(steps), loops.COLUMNS), np.int64)
        weights = np.zeros((len(steps), loops.TERMS + 1))
        for line, (source, target, fields, values) in enumerate(steps):
            op = self._code[line]
            op[list(fields)] = list(fields.values())
            op[loops.SOURCE_SPACE], op[loops.TARGET_SPACE] = source.space, target.space
            op[loops.SOURCE] += source.offset
            op[loops.TARGET] += target.offset
            weights[line, : len(values)] = values
        self._weights: dict[int, Array] = {8: weights, 4: weights.astype(np.float32)}

    def __call__(self, rows: Array, workspace: Workspace, name: str) -> Array:
        """Run on each row. The result is the workspace's buffer `name`."""
        result = workspace.array(name, len(rows), self.outputs.size)
        scratch = workspace.array("scratch", self._scratch_size)
        inputs = rows.reshape(len(rows), self.inputs.size)
        loops.run(self._code, self._weights[rows.itemsize], inputs, scratch, result)
        return result


def _fused(steps: list[Instruction]) -> list[Instruction]:
    """Mark neighbours that one loop can run. It does the same sums, in fewer trips to memory."""
    done: list[Instruction] = []
    is_free = False
    for step in steps:
        joint = _joined(done[-1], step) if is_free else None
        done[len(done) - bool(joint) :] = joint or [step]
        is_free = joint is None
    return done


def _joined(first: Instruction, second: Instruction) -> list[Instruction] | None:
    """The two instructions as a fused pair, or None if no loop runs them together."""
    a, b = first.fields, second.fields
    kinds, same_target = (a[loops.KIND], b[loops.KIND]), first.target is second.target
    if kinds == (loops.COPY, loops.COPY):
        shapes = [
            (f[loops.WIDTH], f[loops.FIRST], f[loops.STEP], f[loops.TARGET_STEP]) for f in (a, b)
        ]
        if same_target and shapes == [(1, 0, 1, 2)] * 2:
            return [_changed(first, {loops.KIND: loops.INTERLEAVE}), second]
    elif kinds == (loops.SUM_OF_FOUR, loops.SUM_OF_FOUR):
        if same_target and b[loops.ADD] and not a[loops.ADD]:
            return [_changed(first, {loops.KIND: loops.TWO_SOURCES}), second]
    elif {*kinds} == {loops.SUM, loops.DIFFERENCE} and first.source is second.source:
        low, high = (first, second) if kinds[0] == loops.SUM else (second, first)
        return None if a[loops.ADD] or b[loops.ADD] else _both_filters(low, high)
    return None


def _both_filters(low: Instruction, high: Instruction) -> list[Instruction] | None:
    """Where a low-pass and a high-pass filter read the same values, load them once."""
    terms = range(loops.OFFSETS, loops.OFFSETS + loops.TERMS)
    lags = {high.fields[term] - low.fields[term] for term in terms}
    lag = min(lags)
    start, stop = max(lag, 0), min(low.fields[loops.WIDTH], high.fields[loops.WIDTH] + lag)
    if len(lags) > 1 or start >= stop:
        return None

    def part(step: Instruction, first: int, last: int) -> Instruction:
        moved = {key: step.fields.get(key, 0) + first for key in (loops.SOURCE, loops.TARGET)}
        return _changed(step, moved | {loops.WIDTH: last - first})

    both = _changed(part(low, start, stop), {loops.KIND: loops.BOTH_FILTERS})
    ends = [
        end
        for step, by in ((low, 0), (high, lag))
        for end in (part(step, 0, start - by), part(step, stop - by, step.fields[loops.WIDTH]))
        if end.fields[loops.WIDTH]
    ]
    return [both, part(high, start - lag, stop - lag), *ends]


def _changed(step: Instruction, fields: dict[int, int]) -> Instruction:
    return step._replace(fields=step.fields | fields)


def _place_scratch(steps: list[Instruction]) -> int:
    """Put each intermediate operand in the first free room, and return the room needed in all."""
    last_use = {operand: line for line, step in enumerate(steps) for operand in step[:2]}
    live: dict[Operand, int] = {}
    peak = 0
    for line, step in enumerate(steps):
        operand = step.target
        if operand.space == loops.SCRATCH and operand not in live:
            live = {other: stop for other, stop in live.items() if last_use[other] >= line}
            size = padded(size_of(operand.box))
            operand.offset = 0
            for other in sorted(live, key=lambda other: other.offset):
                if other.offset - operand.offset >= size:
                    break
                operand.offset = live[other]
            live[operand] = operand.offset + size
            peak = max(peak, live[operand])
    return peak
