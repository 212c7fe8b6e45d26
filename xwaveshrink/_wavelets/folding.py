"""What a reflection does to the noise of the coefficients near an end.

A filter that reaches past an end meets some samples twice, so its coefficient has more or less
noise than the others. That matters little on a long axis. On a thin one every coefficient is near
an end, and noise that is larger than expected would be kept as signal.
"""

from functools import lru_cache, reduce

import numpy as np
from scipy import fft

from .._jit import Array
from .bank import Bank
from .boxes import Layout, Workspace
from .transform import Band, Transform

# A folded filter may all but cancel itself, and what it leaves must not be magnified without limit.
_LEAST_FACTOR = 0.3
# Along an axis of this many samples or more, the scaling gains too little to repay its cost.
_THIN = 64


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
