"""The ends of the data: going on along their trend, and what a reflection does to the noise.

A plain reflection folds a slope into a kink, and shrinkage rounds that kink off. Here the samples
are reflected about a line instead: y(-1 - k) = y(k) - slope · (2k + 1). They keep their noise,
and where the slope is zero this is the plain reflection.

A filter that reaches past an end meets some samples twice, so its coefficient has more or less
noise than the others. That matters little on a long axis. On a thin one every coefficient is near
an end, and noise that is larger than expected would be kept as signal.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce

import numpy as np
from scipy import fft, ndimage

from .._jit import Array
from .bank import Bank
from .boxes import Box, Layout, Workspace, cropped, shape_of, widened, with_span
from .slopes import NARROWEST, end_slopes
from .transform import Band, Transform

# A shorter axis cannot show a trend, and is simply reflected.
SHORTEST = NARROWEST

# A folded filter may all but cancel itself, and what it leaves must not be magnified without limit.
_LEAST_FACTOR = 0.3
# Along an axis of this many samples or more, the scaling gains too little to repay its cost.
_THIN = 64


def halo(transform: Transform, reaches: Sequence[int]) -> tuple[int, ...]:
    """Widen the `reaches` of a block's windows to take in the samples that the slopes rest on."""
    linear = {axis for axis, kind in enumerate(transform.boundaries) if kind == "linear"}
    return tuple(
        max(reach + margin * bool(linear - {axis}), _depth(transform, axis) * (axis in linear))
        for axis, (reach, margin) in enumerate(zip(reaches, _margins(transform), strict=True))
    )


class Trends:
    """The slopes at the ends of some series. Each is found when it is first needed, and kept.

    `read(box, out)` fills `out` with the samples of the `count` series, reflected past the ends.
    """

    def __init__(
        self,
        transform: Transform,
        read: Callable[[Box, Array], Array],
        count: int,
        dtype: np.dtype[np.floating],
    ) -> None:
        self._transform, self._read, self._count, self._dtype = transform, read, count, dtype
        self._known: dict[tuple[int, Box], Array] = {}

    def continued(self, window: Array, box: Box) -> Array:
        """Tilt the reflected samples of a window on `box`, in place, so that they follow trends."""
        for axis, span in enumerate(box):
            if self._transform.boundaries[axis] != "linear":
                continue
            length = self._transform.shape[axis]
            before = range(span.start, min(span.stop, 0))
            after = range(max(span.start, length), span.stop)
            for outside in filter(None, (before, after)):
                part = cropped(window, box, with_span(box, axis, outside))
                for end, levers in _levers(outside, length).items():
                    _tilt(part, axis, self._slopes(box, axis, end), levers)
        return window

    def _slopes(self, box: Box, axis: int, end: int) -> Array:
        """The slope along `axis` of each line through `box`, at its start (0) or its end (1)."""
        length, depth = self._transform.shape[axis], _depth(self._transform, axis)
        near = with_span(box, axis, range(length - depth, length) if end else range(depth))
        key = (2 * axis + end, near)
        if key not in self._known:
            margins = [n * (i != axis) for i, n in enumerate(_margins(self._transform))]
            wide = widened(near, margins)
            samples = self._read(wide, np.empty((self._count, *shape_of(wide)), self._dtype))
            lines = np.moveaxis(samples, axis + 1, -1)[..., :: -1 if end else 1]
            slopes = end_slopes(np.ascontiguousarray(lines, float).reshape(-1, depth))
            slopes = np.expand_dims(slopes.reshape(lines.shape[:-1]), axis + 1)
            self._known[key] = _smoothed(-slopes if end else slopes, margins)
        return self._known[key]


def _depth(transform: Transform, axis: int) -> int:
    """How many samples at an end may count towards its slope."""
    return min(max(4 * 2 ** transform.axis_levels[axis], 32), transform.shape[axis])


def _margins(transform: Transform) -> list[int]:
    """Along each axis, how far to either side the slopes of parallel lines are averaged."""
    return [2**levels for levels in transform.axis_levels]


def _smoothed(slopes: Array, margins: Sequence[int]) -> Array:
    """Average the slopes of neighbouring lines, since slopes that differ would draw streaks.

    The margins are used up. A line with too few samples has the slope NaN, and does not count.
    """
    known = np.isfinite(slopes)
    if not any(margins):
        return np.where(known, slopes, 0)
    sums = np.stack([np.where(known, slopes, 0), known])
    for axis, margin in enumerate(margins, start=2):
        if margin:
            sums = ndimage.correlate1d(sums, np.hanning(2 * margin + 3)[1:-1], axis)
            sums = sums.take(range(margin, sums.shape[axis] - margin), axis)
    total, weight = sums
    return np.asarray(total / np.where(weight > 0, weight, 1))


@lru_cache(maxsize=64)
def _levers(outside: range, length: int) -> dict[int, Array]:
    """What a unit slope at the start (0), and one at the end (1), add to the reflected samples.

    Far from a short series, a sample has been reflected at both ends in turn. All those tilts add
    up to the rise, from the sample to its image, of the parabola that has the two ends' slopes.
    """
    image = np.arange(outside.start, outside.stop) + 0.5
    sample = length - np.abs(image % (2 * length) - length)
    share_of_end = (image + sample) / (2 * length)
    both = (image - sample) * (1 - share_of_end), (image - sample) * share_of_end
    return {end: levers for end, levers in enumerate(both) if levers.any()}


def _tilt(part: Array, axis: int, slopes: Array, levers: Array) -> None:
    if slopes.any():
        # Samples near the largest float may overflow, and then count as gaps.
        with np.errstate(over="ignore", invalid="ignore"):
            part += slopes * levers.reshape(-1, *[1] * (part.ndim - axis - 2))


def thin_axes(transform: Transform) -> list[int]:
    """The axes along which coefficients are scaled for the noise that a reflection folds in.

    A transform that stored format 1 can describe has none. It stays as the published methods have
    it, and a stored fit must always give the same result.
    """
    if "linear" not in transform.boundaries and len(set(transform.axis_levels)) == 1:
        return []
    axes = enumerate(zip(transform.shape, transform.periodic, strict=True))
    return [axis for axis, (length, wraps) in axes if length < _THIN and not wraps]


def noise_factors(
    transform: Transform, layout: Layout, origin: tuple[int, ...], workspace: Workspace
) -> Array:
    """Each coefficient's noise deviation over σ, as one row that serves every series.

    The boxes of `layout` count from the sample `origin`.
    """
    factors = workspace.array("folding", 1, layout.size)
    factors[...] = 1
    for index, (band, box) in enumerate(zip(transform.bands, layout.boxes, strict=True)):
        along = [_along(transform, band, axis, box[axis], at) for axis, at in enumerate(origin)]
        layout.shaped(factors, index)[0] = reduce(np.multiply.outer, along)
    return factors


def _along(transform: Transform, band: Band, axis: int, span: range, origin: int) -> Array:
    """The factors that one axis contributes, for the coefficients in `span`."""
    assert transform.bank is not None
    if axis not in thin_axes(transform):
        return np.ones(len(span))
    period, depth = 2 * transform.shape[axis], transform.depths(band.level)[axis]
    first, table = _folded(transform.bank, depth, band.kinds[axis], period)
    starts = origin + first + transform.strides(band.level)[axis] * np.arange(span.start, span.stop)
    return table.take((-1 - 2 * starts) % period, mode="clip")


@lru_cache(maxsize=1024)
def _folded(bank: Bank, depth: int, kind: str, period: int) -> tuple[int, Array]:
    """A filter's first shift, and its factor if its taps i and j meet where i + j is 0, 1, ….

    Two taps meet the same sample if their positions add up to -1, or are equal, modulo the period.
    The table's last entry stands for every larger sum, at which no taps are mirror images.
    """
    first, taps = bank.cascade(depth, kind)
    count = 2 * len(taps) - 1
    pairs = fft.irfft(fft.rfft(taps, count) ** 2, count)  # the sum of taps[i] · taps[j], by i + j
    mirrored = np.append(np.bincount(np.arange(count) % period, pairs), 0)
    repeated = np.bincount(np.arange(len(taps)) % period, taps)
    variance = (np.sum(repeated**2) + mirrored) / np.sum(taps**2)
    return first, np.sqrt(np.maximum(variance, _LEAST_FACTOR**2))
