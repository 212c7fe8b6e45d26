"""Stationary and decimated wavelet transforms of any part of an endlessly extended signal.

Coefficients are indexed as in PyWavelets' periodization mode: the decimated coefficient k of level
j is the stationary one at 2^j · k. Each is divided by its filter's norm, so that white noise has
the same deviation in every band.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from .assembly import Operand, Program
from .bank import HIGH, LOW, Bank, Profile, profile
from .boxes import Box, capped, hull, with_span
from .program import Builder, Filter, Taps, read_by_downsampling, read_by_upsampling

# The period of a signal that never repeats. It is a multiple of every stride.
_ENDLESS = 2**61


class Band(NamedTuple):
    level: int
    kinds: str  # one letter for each axis: "a" for low-pass, "d" for high-pass


@dataclass(frozen=True)
class Transform:
    """A transform of signals of one shape. With no bank it is the identity, with one band.

    Each axis has its own number of levels, at least one. Past its last level an axis keeps that
    level's low-pass filter, so the coarser levels have only the bands with an "a" for that axis.
    """

    bank: Bank | None
    axis_levels: tuple[int, ...]
    decimated: bool
    shape: tuple[int, ...]
    boundaries: tuple[str, ...]  # "reflect", "periodic" or "linear", for each axis
    # A stationary transform may be decimated past this level. It then keeps only so many of each
    # coarser level's shifts, which say nearly all that the others would.
    thinned_past: int | None = None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def levels(self) -> int:
        """The number of levels of the axis that has the most."""
        return max(self.axis_levels)

    @property
    def periodic(self) -> tuple[bool, ...]:
        return tuple(boundary == "periodic" for boundary in self.boundaries)

    @cached_property
    def bands(self) -> tuple[Band, ...]:
        """The detail bands, finest level first. A level's last is high-pass wherever it can be."""
        if self.bank is None:
            return (Band(1, HIGH * self.ndim),)
        found = []
        for level in range(1, self.levels + 1):
            choices = ((LOW, HIGH) if level <= last else (LOW,) for last in self.axis_levels)
            found += [Band(level, "".join(kinds)) for kinds in itertools.product(*choices)][1:]
        return tuple(found)

    @cached_property
    def band_levels(self) -> tuple[int, ...]:
        """For each band, its level counted from 0, with which to index values held by level."""
        return tuple(band.level - 1 for band in self.bands)

    def bands_of(self, level: int) -> range:
        """The positions in `bands` of one level's bands."""
        first = self.band_levels.index(level - 1)
        return range(first, first + self.band_levels.count(level - 1))

    def parent(self, band: Band) -> int | None:
        """The position in `bands` of the band of the same kinds one level up, if there is one."""
        above = Band(band.level + 1, band.kinds)
        return self.bands.index(above) if above in self.bands else None

    @property
    def approximation(self) -> Band:
        return Band(self.levels, LOW * self.ndim)

    def depths(self, level: int) -> tuple[int, ...]:
        """How many times each axis has been filtered at a level."""
        return tuple(min(level, last) for last in self.axis_levels)

    def filters(self, level: int, axis: int) -> bool:
        """Whether the step to this level filters the axis."""
        return level <= self.axis_levels[axis]

    def shifts(self, depth: int) -> int:
        """Of the shifts of a filter of this depth, how many the transform has along one axis."""
        most = depth if self.thinned_past is None else self.thinned_past
        return 1 if self.decimated else 1 << min(depth, most)

    def factor(self, level: int) -> int:
        """By how much a level thins the coefficients along an axis that it filters."""
        return 2 * self.shifts(level - 1) // self.shifts(level)

    @lru_cache(maxsize=1024)  # noqa: B019
    def strides(self, level: int) -> tuple[int, ...]:
        """The number of samples from one coefficient to the next, along each axis."""
        return tuple(math.prod(map(self.factor, range(1, n + 1))) for n in self.depths(level))

    def thinning(self, level: int) -> int:
        """How many samples there are for each coefficient of one of the level's bands."""
        return math.prod(self.strides(level))

    def redundancy(self, level: int) -> int:
        """How many coefficients stand for one of the decimated transform."""
        return 1 if self.bank is None else math.prod(map(self.shifts, self.depths(level)))

    @lru_cache(maxsize=1024)  # noqa: B019
    def periods(self, level: int = 0) -> tuple[int, ...]:
        """After how many coefficients a level repeats. A reflected signal has twice its length."""
        lengths = (
            {"periodic": n, "reflect": 2 * n, "linear": _ENDLESS}[boundary]
            for n, boundary in zip(self.shape, self.boundaries, strict=True)
        )
        return tuple(
            length // math.gcd(length, stride)
            for length, stride in zip(lengths, self.strides(level), strict=True)
        )

    def profiles(self, band: Band) -> tuple[Profile, ...]:
        """The band's filter along each axis, as it acts on the samples."""
        if self.bank is None:
            return (Profile(norm=1.0, centre=0.0, correlation=0.0),) * self.ndim
        pairs = zip(self.depths(band.level), band.kinds, strict=True)
        return tuple(profile(self.bank, depth, kind) for depth, kind in pairs)

    def norm(self, band: Band) -> float:
        return math.prod(each.norm for each in self.profiles(band))

    def lags(self, band: Band) -> tuple[int, ...]:
        """The band's centre in whole coefficients: number k - lag lies over the k-th stride."""
        pairs = zip(self.profiles(band), self.strides(band.level), strict=True)
        return tuple(math.floor((each.centre + 0.5) / stride + 1e-6) for each, stride in pairs)

    @lru_cache(maxsize=256)  # noqa: B019
    def owned(self, core: Box) -> tuple[Box, ...]:
        """For each band, the coefficients centred in `core`. Disjoint cores own disjoint ones."""

        def own(span: range, stride: int, lag: int) -> range:
            return range(-(-span.start // stride) - lag, -(-span.stop // stride) - lag)

        return tuple(
            tuple(map(own, core, self.strides(band.level), self.lags(band))) for band in self.bands
        )

    def supports(self, core: Box) -> list[Box]:
        """For levels 0, 1, …: the coefficients from which the samples in `core` are rebuilt."""
        if self.bank is None:
            return [core, core]
        boxes = [core]
        for level in range(1, self.levels + 1):
            taps = self.bank.synthesis(LOW, self.spacing(level))
            spans = (
                read_by_upsampling(span, taps, self.factor(level))
                if self.filters(level, axis)
                else span
                for axis, span in enumerate(boxes[-1])
            )
            # Once shrunk, a decimated approximation need not repeat with the signal's own period.
            boxes.append(
                tuple(spans if self.decimated else map(capped, spans, self.periods(level)))
            )
        return boxes

    @lru_cache(maxsize=256)  # noqa: B019
    def needed(self, core: Box) -> tuple[Box, ...]:
        """For each band, the coefficients from which the samples in `core` are rebuilt."""
        supports = self.supports(core)
        return tuple(supports[band.level] for band in self.bands)

    def approximations(self, boxes: Sequence[Box]) -> dict[int, Box]:
        """For levels 0, 1, …: the part of the approximation that the bands in `boxes` read."""
        if self.bank is None:
            return {0: boxes[0]}
        bands = (*self.bands, self.approximation)
        smooth: dict[int, Box] = {}
        for level in range(self.levels, 0, -1):
            wanted = [box for box, band in zip(boxes, bands, strict=False) if band.level == level]
            wanted += [smooth[level]] if level in smooth else []
            taps = self.bank.analysis(LOW, self.spacing(level))
            read = (
                read_by_downsampling(span, taps, self.factor(level))
                if self.filters(level, axis)
                else span
                for axis, span in enumerate(map(hull, zip(*wanted, strict=True)))
            )
            smooth[level - 1] = tuple(map(capped, read, self.periods(level - 1)))
        return smooth

    def spaces(self, boxes: Sequence[Box]) -> list[tuple[Box, tuple[int, ...]]]:
        """Each band's box with its periods. A box beyond the details is the approximation's."""
        bands = (*self.bands, self.approximation)
        return [(box, self.periods(band.level)) for box, band in zip(boxes, bands, strict=False)]

    def spacing(self, level: int) -> int:
        """The distance between the taps of a level's filters."""
        return self.shifts(level - 1)


@lru_cache(maxsize=256)
def analysis(
    transform: Transform, boxes: tuple[Box, ...], zero_below: float = 0, squared: bool = False
) -> Program:
    """The program that turns samples into the coefficients in `boxes`.

    There is a box for each band, and there may be one more for the approximation. The program's
    input box says which samples it needs. At the two finest levels, a coefficient that is smaller
    than `zero_below` times the signal's local value is a rounding error, and becomes zero.

    With `squared`, the taps are squared and scaled to sum to one. Run on a mask, the program then
    tells how much of each filter's energy lies on that mask.
    """
    if transform.bank is None:
        return _identity(transform, boxes[0])
    bank = transform.bank
    bands = (*transform.bands, transform.approximation)

    def taps(level: int, axis: int, kind: str, gain: float) -> Taps:
        plain: Taps = {0: gain}
        if transform.filters(level, axis):
            plain = bank.analysis(kind, transform.spacing(level), gain)
        energy = sum(w * w for w in plain.values())
        return {shift: w * w / energy for shift, w in plain.items()} if squared else plain

    smooth = transform.approximations(boxes)
    builder = Builder([(smooth[0], transform.periods())], transform.spaces(boxes))

    def split(
        source: Operand, level: int, axis: int, targets: list[tuple[str, float, Operand]]
    ) -> None:
        """Filter along `axis`, once for all the targets that agree there, and go on to the next."""
        branches: dict[tuple[str, range], list[tuple[str, float, Operand]]] = {}
        for target in targets:
            branches.setdefault((target[0][axis], target[2].box[axis]), []).append(target)
        is_last = axis == transform.ndim - 1
        filters = []
        for (kind, span), members in branches.items():
            _, gain, operand = members[0]
            if not is_last:
                periods = (*operand.periods[: axis + 1], *source.periods[axis + 1 :])
                gain, operand = 1.0, Operand(with_span(source.box, axis, span), periods)
            flush = (zero_below if level <= 2 else 0.0) if kind == HIGH and not squared else None
            filters.append(Filter(taps(level, axis, kind, gain), operand, flush))
        factor = transform.factor(level) if transform.filters(level, axis) else 1
        builder.downsample(source, axis, factor, filters)
        if not is_last:
            for item, members in zip(filters, branches.values(), strict=True):
                split(item.target, level, axis + 1, members)

    source = builder.inputs[0]
    for level in range(1, transform.levels + 1):
        targets = [
            (band.kinds, 1 / transform.norm(band), operand)
            for band, operand in zip(bands, builder.outputs, strict=False)
            if band.level == level
        ]
        if level < transform.levels:
            targets.append(
                (LOW * transform.ndim, 1.0, Operand(smooth[level], transform.periods(level)))
            )
        split(source, level, 0, targets)
        source = targets[-1][2]
    return builder.build()


@lru_cache(maxsize=256)
def synthesis(transform: Transform, core: Box, approximation: bool = False) -> Program:
    """The program that rebuilds the samples in `core` from the coefficients that they need.

    Without `approximation`, the coarse approximation is taken to be zero.
    """
    if transform.bank is None:
        return _identity(transform, core)
    bank, supports = transform.bank, transform.supports(core)
    boxes = (*transform.needed(core), *supports[-1:] * approximation)
    builder = Builder(transform.spaces(boxes), [(core, transform.periods())])

    def merge(
        level: int, prefix: str, target: Operand | None = None
    ) -> tuple[Operand, float] | None:
        """Merge the bands that start with `prefix` along the later axes.

        It returns the result, and a gain by which that has yet to be multiplied.
        """
        axis = len(prefix)
        if axis == transform.ndim:
            return given.get(Band(level, prefix))
        if not transform.filters(level, axis):
            return merge(level, prefix + LOW)
        # A stationary level holds every sample twice along each axis, and the two are averaged.
        spacing, share = transform.spacing(level), transform.factor(level) / 2
        sources = [
            (part[0], bank.synthesis(kind, spacing, share * part[1]))
            for kind in (LOW, HIGH)
            if (part := merge(level, prefix + kind))
        ]
        if not sources:
            return None
        box = (*supports[level][:axis], *supports[level - 1][axis:])
        periods = (*transform.periods(level)[:axis], *transform.periods(level - 1)[axis:])
        target = target or Operand(box, periods)
        builder.upsample(sources, axis, transform.factor(level), target)
        return target, 1.0

    bands = (*transform.bands, transform.approximation)
    given = {
        b: (operand, transform.norm(b)) for b, operand in zip(bands, builder.inputs, strict=False)
    }
    for level in range(transform.levels, 0, -1):
        merged = merge(level, "", builder.outputs[0] if level == 1 else None)
        assert merged is not None
        given[Band(level - 1, LOW * transform.ndim)] = merged
    return builder.build()


def _identity(transform: Transform, box: Box) -> Program:
    builder = Builder([(box, transform.periods())], [(box, transform.periods())])
    builder.upsample([(builder.inputs[0], {0: 1.0})], 0, 1, builder.outputs[0])
    return builder.build()
