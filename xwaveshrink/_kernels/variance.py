"""From the variances of independent coefficients to those of the samples that they rebuild.

A sample's variance is the sum of the coefficients' variances times their squared basis functions
(Chipman, Kolaczyk and McCulloch 1997, section 4). The stationary form averages that over shifts.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from .bank import profile
from .boxes import Box, Layout, Workspace, cropped
from .jit import Array
from .program import Builder, Program, Taps
from .transform import Transform

# Beyond this many taps, one long stationary filter is faster through the Fourier transform.
_LONGEST_DIRECT = 64


def layout(transform: Transform, core: Box) -> Layout:
    """Where `spread` expects the bands, and after them the approximation."""
    return _direct(transform, core).inputs


def spread(transform: Transform, core: Box, variances: Array, workspace: Workspace) -> Array:
    """The variance of each sample in `core`, as flat rows."""
    program = _direct(transform, core)
    result = program(variances, workspace, "sample variance")
    if not (long := _long_bands(transform)):
        return result
    # All bands share the coarsest one's box, so their spectra can be summed before inverting.
    size = len(core[0]) + len(_squared(transform, transform.levels, "d", 0)) - 1
    start = core[0].start + min(_squared(transform, transform.levels, "d", 0))
    length = fft.next_fast_len(size, real=True)
    padded = np.zeros((len(long), len(variances), length), variances.dtype)
    for into, index in zip(padded, long, strict=True):
        taps = _squared(transform, *_bands(transform)[index], 0)
        span = range(core[0].start + min(taps), core[0].stop + max(taps))
        part = cropped(program.inputs.flat(variances, index), program.inputs.boxes[index], (span,))
        into[:, span.start - start : span.stop - start] = part
    spectrum = np.einsum("brf,bf->rf", fft.rfft(padded), _spectra(transform, length, padded.dtype))
    result += np.maximum(fft.irfft(spectrum, length)[:, : len(core[0])], 0)
    return result


def _bands(transform: Transform) -> tuple[tuple[int, str], ...]:
    return (*transform.bands, transform.approximation)


def _long_bands(transform: Transform) -> list[int]:
    if transform.decimated or transform.ndim > 1:
        return []
    lengths = (len(_squared(transform, level, kind, 0)) for level, kind in _bands(transform))
    return [index for index, length in enumerate(lengths) if length > _LONGEST_DIRECT and index]


@lru_cache(maxsize=256)
def _squared(transform: Transform, level: int, kind: str, axis: int) -> Taps:
    """A squared basis function along one axis, as taps that upsample by the level's stride."""
    assert transform.bank is not None
    first, weights = transform.bank.cascade(level, kind, synthesis=True)
    # A basis function that is longer than the period overlaps itself, and is folded first.
    period = transform.periods(level)[axis] * transform.stride(level)
    weights = np.bincount(np.arange(len(weights)) % period, weights)
    gain = profile(transform.bank, level, kind).norm ** 2 * transform.stride(level) / 2**level
    return dict(enumerate((gain * weights**2).tolist(), first))


@lru_cache(maxsize=8)
def _spectra(transform: Transform, length: int, dtype: np.dtype[np.floating]) -> Array:
    first = min(_squared(transform, transform.levels, "d", 0))
    kernels = np.zeros((len(_long_bands(transform)), length), dtype)
    for into, index in zip(kernels, _long_bands(transform), strict=True):
        taps = _squared(transform, *_bands(transform)[index], 0)
        into[np.array(list(taps)) - first] = list(taps.values())
    return fft.rfft(kernels).conj()


@lru_cache(maxsize=256)
def _direct(transform: Transform, core: Box) -> Program:
    boxes = (*transform.needed(core), transform.supports(core)[-1])
    builder = Builder(transform.spaces(boxes), [(core, transform.periods())])
    for index, (level, kinds) in enumerate(_bands(transform)):
        if index not in _long_bands(transform):
            taps = [_squared(transform, level, kind, axis) for axis, kind in enumerate(kinds)]
            source, stride = builder.inputs[index], transform.stride(level)
            builder.separable(source, taps, stride, builder.outputs[0], add=index > 0)
    return builder.build()
