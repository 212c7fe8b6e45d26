"""The energy of the coefficients around each coefficient."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._jit import Array, kernel, prefer_wide_vectors
from .assembly import Program
from .boxes import Box, Workspace, capped, hull
from .program import Builder, Taps, read_by_upsampling
from .transform import Band, Transform


@dataclass(frozen=True)
class Neighbourhood:
    """The coefficients around a coefficient whose sizes say whether it is signal.

    Neighbours are taken at steps of 2^level samples, where their noise is independent of the
    coefficient's own. `weights` are centred on the coefficient and apply along every axis. Its
    parent, in the same band one level up, and that parent's next neighbours share `parent_weight`.
    The energy is the weighted mean of their squares in units of σ, each cut off at `ceiling`.
    """

    weights: tuple[float, ...]
    includes_itself: bool
    parent_weight: float = 0
    ceiling: float = 1e30
    # On the decimated transform, use fixed blocks from index 0 in place of a moving window.
    tiled: bool = False


def surroundings(
    transform: Transform, around: Neighbourhood, boxes: tuple[Box, ...]
) -> tuple[Box, ...]:
    """For each band, the coefficients needed for the energy in `boxes`."""
    return _energy(transform, around, boxes).inputs.boxes


def energy(
    transform: Transform,
    around: Neighbourhood,
    boxes: tuple[Box, ...],
    wide: Array,
    sigma: Array,
    origin: tuple[int, ...],
    workspace: Workspace,
) -> Array:
    """The energy in `boxes`, from the coefficients in their surroundings and σ by row and band.

    The boxes count from the sample `origin`.
    """
    program = _energy(transform, around, boxes)
    squares = workspace.array("squares", *wide.shape)
    _square(wide, program.inputs.edges, sigma, around.ceiling, squares)
    if not (around.tiled and transform.decimated):
        return program(squares, workspace, "energy")
    result = workspace.array("energy", len(wide), program.outputs.size)
    for index, band in enumerate(transform.bands):
        part = program.inputs.shaped(squares, index)
        spans = zip(program.inputs.boxes[index], boxes[index], strict=True)
        for axis, (held, wanted) in enumerate(spans):
            period = transform.periods(band.level)[axis]
            first = (wanted.start + origin[axis] // transform.strides(band.level)[axis]) % period
            lines = np.ascontiguousarray(part).reshape(
                -1, len(held), int(np.prod(part.shape[axis + 2 :]))
            )
            means = np.empty((len(lines), len(wanted), lines.shape[2]), part.dtype)
            _block_means(
                lines, wanted.start - held.start, first, period, len(around.weights), means
            )
            part = means.reshape(*part.shape[: axis + 1], len(wanted), *part.shape[axis + 2 :])
        program.outputs.shaped(result, index)[...] = part
    return result


@lru_cache(maxsize=256)
def narrowing(transform: Transform, wide: tuple[Box, ...], boxes: tuple[Box, ...]) -> Program:
    """The program that crops the coefficients in `wide` to those in `boxes`."""
    builder = Builder(transform.spaces(wide), transform.spaces(boxes))
    for source, target in zip(builder.inputs, builder.outputs, strict=True):
        builder.separable(source, [{0: 1.0}] * transform.ndim, target)
    return builder.build()


@lru_cache(maxsize=256)
def _energy(transform: Transform, around: Neighbourhood, boxes: tuple[Box, ...]) -> Program:
    """The program that averages squared coefficients into the energy in `boxes`."""
    terms = [_terms(transform, around, band) for band in transform.bands]
    needs: list[list[Box]] = [[] for _ in boxes]
    for box, sources in zip(boxes, terms, strict=True):
        for source, taps, factors in sources:
            needs[source].append(tuple(map(read_by_upsampling, box, taps, factors)))
    wide = [
        tuple(map(capped, map(hull, zip(*need, strict=True)), transform.periods(band.level)))
        for need, band in zip(needs, transform.bands, strict=True)
    ]
    builder = Builder(transform.spaces(wide), transform.spaces(boxes))
    for target, sources in zip(builder.outputs, terms, strict=True):
        for index, (source, taps, factors) in enumerate(sources):
            builder.separable(builder.inputs[source], taps, target, factors, add=index > 0)
    return builder.build()


class _Term(NamedTuple):
    """One part of a band's energy: the squares of some band, filtered along each axis."""

    band: int
    taps: list[Taps]
    factors: list[int]  # of upsampling


def _terms(transform: Transform, around: Neighbourhood, band: Band) -> list[_Term]:
    index, ndim, side = transform.bands.index(band), transform.ndim, len(around.weights)
    ones = [1] * ndim
    if around.tiled and transform.decimated:
        return [_Term(index, [{1 - side: 1.0, side - 1: 1.0}] * ndim, ones)]

    def neighbours(depth: int) -> dict[int, float]:
        step = 1 if transform.bank is None else transform.shifts(depth)
        return {(i - side // 2) * step: weight for i, weight in enumerate(around.weights)}

    def scaled(taps: Sequence[Taps], gain: float) -> list[Taps]:
        return [{shift: gain * weight for shift, weight in taps[0].items()}, *taps[1:]]

    own = [neighbours(depth) for depth in transform.depths(band.level)]
    itself = 0 if around.includes_itself else own[0][0] ** ndim
    parent = transform.parent(band) if around.parent_weight else None
    total = sum(around.weights) ** ndim - itself
    share = 1 if parent is None else 1 / (1 + around.parent_weight)
    if ndim == 1:
        own[0][0] -= itself
    terms = [_Term(index, scaled(own, share / total), ones)]
    if ndim > 1 and itself:
        terms.append(_Term(index, scaled([{0: 1.0}] * ndim, -itself * share / total), ones))
    if parent is not None:
        taps, factors = zip(*(_to_parent(transform, band, i) for i in range(ndim)), strict=True)
        terms.append(_Term(parent, scaled(taps, 1 - share), list(factors)))
    return terms


def _to_parent(transform: Transform, band: Band, axis: int) -> tuple[Taps, int]:
    """Along one axis, the taps that average the parents near a coefficient, and their factor."""
    above = Band(band.level + 1, band.kinds)
    # Whole steps keep the parents of an orthogonal wavelet independent of the child's noise.
    depth = transform.depths(band.level)[axis]
    step = transform.shifts(depth)
    if not transform.filters(above.level, axis):
        return {i * step: 1 / 3 for i in (-1, 0, 1)}, 1
    offset = transform.profiles(band)[axis].centre - transform.profiles(above)[axis].centre
    steps = offset / 2**depth
    if transform.decimated:
        return {round(steps + 0.5) + i: 1 / 3 for i in range(-3, 3)}, 2
    near, factor = int(np.floor(steps)), transform.factor(above.level)
    part = steps - near
    weights = enumerate((1 - part, 1, 1, part), start=near - 1)
    # Where a thinned level lacks the shift that is wanted, the next one serves.
    return {i * step + lack: weight / 3 for i, weight in weights for lack in range(factor)}, factor


@kernel
def _square(values: Array, edges: Array, sigma: Array, ceiling: float, squares: Array) -> None:
    prefer_wide_vectors()
    top = values.dtype.type(ceiling)
    for row in range(len(values)):
        for band in range(len(edges)):
            part = slice(edges[band, 0], edges[band, 1])
            source, target = values[row, part], squares[row, part]
            unit = values.dtype.type(1 / sigma[row, band] if sigma[row, band] > 0 else 0)
            for i in range(len(source)):
                square = (source[i] * unit) * (source[i] * unit)
                target[i] = square if square < top else top


@kernel
def _block_means(lines: Array, at: int, first: int, period: int, side: int, means: Array) -> None:
    """Along axis 1, the mean of each value's block. The last block of a period wraps around."""
    held = lines.shape[1]
    for outer in range(len(lines)):
        done = 0
        while done < means.shape[1]:
            index = (first + done) % period
            start = at + done - index % side
            count = min(side - index % side, period - index, means.shape[1] - done)
            for inner in range(lines.shape[2]):
                total = 0.0
                for i in range(start, start + side):
                    total += lines[outer, i if 0 <= i < held else i % held, inner]
                for i in range(done, done + count):
                    means[outer, i, inner] = total / side
            done += count
