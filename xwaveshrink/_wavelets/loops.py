"""The compiled loops that run a program of weighted sums and copies (see `program.py`).

A fused loop must round exactly as the two that it replaces, or results would depend on chunks.
Indices are unsigned where a loop must vectorise: a signed index makes Numba test for wrap-around.
"""

from typing import Any

from numba import uint64

from .._jit import Array, kernel, prefer_wide_vectors

# An instruction is a row of integers, with these columns, and a row of weights.
KIND, SOURCE_SPACE, TARGET_SPACE, OUTER, WIDTH = range(5)
SOURCE, SOURCE_STRIDE, TARGET, TARGET_STRIDE = range(5, 9)
ADD, REFERENCE, OFFSETS = range(9, 12)
# A copy keeps its own arguments in the columns of a sum's.
COUNT, FIRST, STEP, LENGTH, TARGET_STEP = range(9, 14)
TERMS = 8
COLUMNS = OFFSETS + TERMS

SUM, SUM_OF_FOUR, DIFFERENCE, COPY = range(4)
# These run together with the instruction that follows them.
BOTH_FILTERS, TWO_SOURCES, INTERLEAVE = range(4, 7)
INPUT, SCRATCH, OUTPUT = range(3)

_LONG = 1024


@kernel
def run(code: Array, weights: Array, inputs: Array, scratch: Array, outputs: Array) -> None:
    """Run every instruction on each row of `inputs`, filling that row of `outputs`."""
    for row in range(len(inputs)):
        spaces = (inputs[row], scratch, outputs[row])
        line = 0
        while line < len(code):
            op, kind = code[line], code[line, KIND]
            source, target = spaces[op[SOURCE_SPACE]], spaces[op[TARGET_SPACE]]
            if kind == COPY:
                _copy(op, source, target)
            elif kind < COPY:
                _weigh(op, weights[line], source, target)
            else:
                line += 1
                other, w, v = code[line], weights[line - 1], weights[line]
                if kind == BOTH_FILTERS:
                    _both_filters(op, other, w, v, source, target, spaces[other[TARGET_SPACE]])
                elif kind == TWO_SOURCES:
                    _two_sources(op, other, w, v, source, spaces[other[SOURCE_SPACE]], target)
                else:
                    _interleave(op, other, source, spaces[other[SOURCE_SPACE]], target)
            line += 1


@kernel
def _pieces(op: Array) -> int:
    return op[OUTER] * (2 if op[WIDTH] > _LONG else 1)


@kernel
def _piece(op: Array, piece: int) -> tuple[int, int, Any]:
    """A row, where in it to start, and how far to go.

    Loads that straddle cache lines take twice as long, so a long row starts with a short piece.
    """
    if op[WIDTH] <= _LONG:
        return piece, 0, uint64(op[WIDTH])
    outer = piece // 2
    head = -(op[SOURCE] + outer * op[SOURCE_STRIDE] + op[OFFSETS]) % 16
    return (outer, head, uint64(op[WIDTH] - head)) if piece % 2 else (outer, 0, uint64(head))


@kernel
def _weigh(op: Array, weights: Array, x: Array, y: Array) -> None:
    prefer_wide_vectors()
    w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
    w4, w5, w6, w7 = weights[4], weights[5], weights[6], weights[7]
    tolerance, zero = weights[TERMS], x.dtype.type(0)
    kind, add = op[KIND], op[ADD] != 0
    for piece in range(_pieces(op)):
        outer, done, width = _piece(op, piece)
        base = op[SOURCE] + outer * op[SOURCE_STRIDE] + done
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
def _both_filters(
    low: Array, high: Array, weights: Array, others: Array, x: Array, y: Array, z: Array
) -> None:
    prefer_wide_vectors()
    w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
    w4, w5, w6, w7 = weights[4], weights[5], weights[6], weights[7]
    v0, v1, v2, v3 = others[0], others[1], others[2], others[3]
    v4, v5, v6, tolerance = others[4], others[5], others[6], others[TERMS]
    zero = x.dtype.type(0)
    for piece in range(_pieces(low)):
        outer, done, width = _piece(low, piece)
        base = low[SOURCE] + outer * low[SOURCE_STRIDE] + done
        a, b, c, d = _four_starts(low, OFFSETS, base)
        e, f, g, h = _four_starts(low, OFFSETS + 4, base)
        to_y = uint64(low[TARGET] + outer * low[TARGET_STRIDE] + done)
        to_z = uint64(high[TARGET] + outer * high[TARGET_STRIDE] + done)
        for i in range(width):
            r = x[h + i]
            s = v0 * (x[a + i] - r) + v1 * (x[b + i] - r) + v2 * (x[c + i] - r)
            t = v3 * (x[d + i] - r) + v4 * (x[e + i] - r) + v5 * (x[f + i] - r)
            s = s + (t + v6 * (x[g + i] - r))
            u = zero + w0 * x[a + i] + w1 * x[b + i] + w2 * x[c + i] + w3 * x[d + i]
            y[to_y + i] = u + w4 * x[e + i] + w5 * x[f + i] + w6 * x[g + i] + w7 * r
            z[to_z + i] = s if abs(s) > tolerance * abs(r) else zero


@kernel
def _two_sources(
    first: Array, second: Array, weights: Array, others: Array, x: Array, z: Array, y: Array
) -> None:
    prefer_wide_vectors()
    w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
    v0, v1, v2, v3 = others[0], others[1], others[2], others[3]
    zero = x.dtype.type(0)
    for outer in range(first[OUTER]):
        a, b, c, d = _four_starts(first, OFFSETS, first[SOURCE] + outer * first[SOURCE_STRIDE])
        e, f, g, h = _four_starts(second, OFFSETS, second[SOURCE] + outer * second[SOURCE_STRIDE])
        to = uint64(first[TARGET] + outer * first[TARGET_STRIDE])
        for i in range(uint64(first[WIDTH])):
            s = zero + w0 * x[a + i] + w1 * x[b + i] + w2 * x[c + i] + w3 * x[d + i]
            y[to + i] = s + v0 * z[e + i] + v1 * z[f + i] + v2 * z[g + i] + v3 * z[h + i]


@kernel
def _interleave(even: Array, odd: Array, x: Array, z: Array, y: Array) -> None:
    for outer in range(even[OUTER]):
        a = uint64(even[SOURCE] + outer * even[SOURCE_STRIDE])
        b = uint64(odd[SOURCE] + outer * odd[SOURCE_STRIDE])
        to, pairs = uint64(even[TARGET] + outer * even[TARGET_STRIDE]), uint64(odd[COUNT])
        for i in range(pairs):
            y[to + i + i], y[to + i + i + uint64(1)] = x[a + i], z[b + i]
        if even[COUNT] > odd[COUNT]:
            y[to + pairs + pairs] = x[a + pairs]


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
