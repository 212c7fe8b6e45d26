"""The compiled loops that run a program of weighted sums and copies (see `program.py`).

Indices are unsigned where a loop must vectorise: a signed index makes Numba test for wrap-around.
"""

from typing import Any

from numba import uint64

from .jit import Array, kernel

# An instruction is a row of integers, with these columns, and a row of weights.
KIND, SOURCE_SPACE, TARGET_SPACE, OUTER, WIDTH = range(5)
SOURCE, SOURCE_STRIDE, TARGET, TARGET_STRIDE = range(5, 9)
ADD, REFERENCE, OFFSETS = range(9, 12)
# A copy keeps its own arguments in the columns of a sum's.
COUNT, FIRST, STEP, LENGTH, TARGET_STEP = range(9, 14)
TERMS = 8
COLUMNS = OFFSETS + TERMS

SUM, SUM_OF_FOUR, DIFFERENCE, COPY = range(4)
INPUT, SCRATCH, OUTPUT = range(3)

_LONG = 1024


@kernel
def run(code: Array, weights: Array, inputs: Array, scratch: Array, outputs: Array) -> None:
    """Run every instruction on each row of `inputs`, filling that row of `outputs`."""
    for row in range(len(inputs)):
        spaces = (inputs[row], scratch, outputs[row])
        for line in range(len(code)):
            op = code[line]
            source, target = spaces[op[SOURCE_SPACE]], spaces[op[TARGET_SPACE]]
            if op[KIND] == COPY:
                _copy(op, source, target)
            else:
                _weigh(op, weights[line], source, target)


@kernel
def _weigh(op: Array, weights: Array, x: Array, y: Array) -> None:
    w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
    w4, w5, w6, w7 = weights[4], weights[5], weights[6], weights[7]
    tolerance, zero = weights[TERMS], x.dtype.type(0)
    kind, add = op[KIND], op[ADD] != 0
    for piece in range(op[OUTER] * (2 if op[WIDTH] > _LONG else 1)):
        outer, done, left = piece, 0, op[WIDTH]
        if op[WIDTH] > _LONG:
            # Loads that straddle cache lines take twice as long, so a short piece aligns them.
            outer = piece // 2
            head = -(op[SOURCE] + outer * op[SOURCE_STRIDE] + op[OFFSETS]) % 16
            done, left = (head, left - head) if piece % 2 else (0, head)
        base, width = op[SOURCE] + outer * op[SOURCE_STRIDE] + done, uint64(left)
        to = uint64(op[TARGET] + outer * op[TARGET_STRIDE] + done)
        a, b, c, d = _four_starts(op, OFFSETS, base)
        e, f, g, h = _four_starts(op, OFFSETS + 4, base)
        reference = uint64(base + op[REFERENCE])
        if kind == SUM_OF_FOUR:
            for i in range(width):
                s = y[to + i] if add else zero
                y[to + i] = s + w0 * x[a + i] + w1 * x[b + i] + w2 * x[c + i] + w3 * x[d + i]
        elif kind == SUM:
            for i in range(width):
                s = y[to + i] if add else zero
                s = s + w0 * x[a + i] + w1 * x[b + i] + w2 * x[c + i] + w3 * x[d + i]
                y[to + i] = s + w4 * x[e + i] + w5 * x[f + i] + w6 * x[g + i] + w7 * x[h + i]
        elif not add and tolerance == 0:
            # On differences, a high-pass filter gives exactly zero for a constant of any size.
            for i in range(width):
                r = x[reference + i]
                s = w0 * (x[a + i] - r) + w1 * (x[b + i] - r) + w2 * (x[c + i] - r)
                t = w3 * (x[d + i] - r) + w4 * (x[e + i] - r) + w5 * (x[f + i] - r)
                y[to + i] = s + (t + w6 * (x[g + i] - r))
        else:
            for i in range(width):
                r = x[reference + i]
                s = w0 * (x[a + i] - r) + w1 * (x[b + i] - r) + w2 * (x[c + i] - r)
                t = w3 * (x[d + i] - r) + w4 * (x[e + i] - r) + w5 * (x[f + i] - r)
                s = s + (t + w6 * (x[g + i] - r))
                if add:
                    s = s + y[to + i] + w7 * (x[h + i] - r)
                y[to + i] = s if abs(s) > tolerance * abs(r) else zero


@kernel
def _four_starts(op: Array, at: int, base: int) -> tuple[Any, Any, Any, Any]:
    return (
        uint64(base + op[at]),
        uint64(base + op[at + 1]),
        uint64(base + op[at + 2]),
        uint64(base + op[at + 3]),
    )


@kernel
def _copy(op: Array, x: Array, y: Array) -> None:
    """Copy COUNT slices of WIDTH values, every STEP-th from FIRST, wrapping at LENGTH."""
    width, step, length, target_step = op[WIDTH], op[STEP], op[LENGTH], op[TARGET_STEP]
    for outer in range(op[OUTER]):
        done, at = 0, op[FIRST]
        while done < op[COUNT]:
            count = min(op[COUNT] - done, (length - at + step - 1) // step)
            start = uint64(op[SOURCE] + outer * op[SOURCE_STRIDE] + at * width)
            to = uint64(op[TARGET] + outer * op[TARGET_STRIDE] + done * target_step * width)
            source_jump, target_jump = uint64(step * width), uint64(target_step * width)
            if step == 1 and target_step == 1:
                for i in range(uint64(count * width)):
                    y[to + i] = x[start + i]
            elif source_jump == 2 and target_jump == 1:
                for i in range(uint64(count)):
                    y[to + i] = x[start + i + i]
            elif width == 1:
                for i in range(uint64(count)):
                    y[to + i * target_jump] = x[start + i * source_jump]
            else:
                for k in range(uint64(count)):
                    for i in range(uint64(width)):
                        y[to + k * target_jump + i] = x[start + k * source_jump + i]
            done += count
            at = (at + count * step) % length
