"""From the variances of independent coefficients to those of the samples that they rebuild.

A sample's variance is the sum of the coefficients' variances times their squared basis functions
(Chipman, Kolaczyk and McCulloch 1997, section 4). The stationary form averages that over shifts.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._jit import Array, kernel
from .assembly import Program
from .boxes import Box, Layout, Workspace, cropped
from .program import Builder, Taps
from .transform import Band, Transform

# Beyond this many taps, a stationary filter along one axis is faster through the Fourier transform.
_LONGEST_DIRECT = 64


class _LongFilter(NamedTuple):
    band: int
    reads: range
    spectrum: Array


class _Plan(NamedTuple):
    direct: Program
    long: list[_LongFilter]
    segment: int  # the length of each Fourier transform
    hop: int  # how many results it gives
    smooth: float  # the stationary approximation's share, which is the same everywhere


def layout(transform: Transform, core: Box) -> Layout:
    """Where `spread` expects the bands, and after them the approximation."""
    return _plan(transform, core).direct.inputs


def spread(
    transform: Transform, core: Box, details: Array, smooth: Array, workspace: Workspace
) -> Array:
    """The variance of each sample in `core`, as flat rows.

    `details` holds the variances of the detail coefficients, and `smooth` holds, for each row, the
    one variance that all the coefficients of its approximation have.
    """
    plan = _plan(transform, core)
    inputs, rows = plan.direct.inputs, len(details)
    if transform.decimated:
        inputs.flat(details, -1)[...] = smooth[:, None]
    result = plan.direct(details, workspace, "sample variance")
    constant = (plan.smooth * smooth[:, None]).astype(result.dtype)
    if not plan.long:
        return result if transform.decimated else np.add(result, constant, out=result)
    # The long filters use overlap-save. Their spectra are summed, so one inverse transform will do.
    count = math.ceil(len(core[0]) / plan.hop)
    padded = workspace.array("padded", rows, (count - 1) * plan.hop + plan.segment)
    segments = sliding_window_view(padded, plan.segment, axis=1)[:, :: plan.hop]
    total = workspace.array("spectrum", rows * count, 2 * len(plan.long[0].spectrum))
    total[...] = 0
    total = total.view(np.result_type(total, np.complex64))
    for band, reads, spectrum in plan.long:
        padded[:, : len(reads)] = cropped(inputs.flat(details, band), inputs.boxes[band], (reads,))
        padded[:, len(reads) :] = 0
        _add_product(fft.rfft(segments).reshape(total.shape), spectrum, total)
    _add_segments(fft.irfft(total, plan.segment, overwrite_x=True), plan.hop, constant, result)
    return result


@lru_cache(maxsize=64)
def _plan(transform: Transform, core: Box) -> _Plan:
    boxes = (*transform.needed(core), transform.supports(core)[-1])
    builder = Builder(transform.spaces(boxes), [(core, transform.periods())])
    long, smooth = {}, 0.0
    for index, band in enumerate((*transform.bands, transform.approximation)):
        taps = [_squared(transform, band, axis) for axis in range(transform.ndim)]
        if not transform.decimated and band == transform.approximation:
            smooth = math.prod(sum(each.values()) for each in taps)
        elif (
            not transform.decimated
            and transform.ndim == 1
            and index
            and len(taps[0]) > _LONGEST_DIRECT
        ):
            long[index] = taps[0]
        else:
            strides = transform.strides(band.level)
            builder.separable(
                builder.inputs[index], taps, builder.outputs[0], strides, add=index > 0
            )
    longest = max(map(len, long.values()), default=1)
    # Segments of a few filter lengths waste little, and SciPy transforms them two at a time.
    count = max(len(core[0]) // (8 * longest) * 2, 1)
    segment = fft.next_fast_len(math.ceil(len(core[0]) / count) + longest, real=True)
    filters = [
        _LongFilter(
            index,
            range(core[0].start + min(taps), core[0].stop + max(taps)),
            fft.rfft(list(taps.values()), segment).conj(),
        )
        for index, taps in long.items()
    ]
    return _Plan(builder.build(), filters, segment, segment - longest + 1, smooth)


def _squared(transform: Transform, band: Band, axis: int) -> Taps:
    """A squared basis function along one axis, as taps that upsample by the level's stride."""
    assert transform.bank is not None
    depth, stride = transform.depths(band.level)[axis], transform.strides(band.level)[axis]
    first, weights = transform.bank.cascade(depth, band.kinds[axis], synthesis=True)
    # A basis function that is longer than the period overlaps itself, and is folded first.
    period = transform.periods(band.level)[axis] * stride
    weights = np.bincount(np.arange(len(weights)) % period, weights)
    gain = transform.profiles(band)[axis].norm ** 2 * stride / 2**depth
    return dict(enumerate((gain * weights**2).tolist(), first))


@kernel
def _add_product(rows: Array, factors: Array, total: Array) -> None:
    for row in range(len(rows)):
        for i in range(np.uint64(len(factors))):
            total[row, i] += rows[row, i] * factors[i]


@kernel
def _add_segments(segments: Array, hop: int, constant: Array, rows: Array) -> None:
    count, zero = len(segments) // len(rows), rows.dtype.type(0)
    for index in range(len(segments)):
        row, start = index // count, index % count * hop
        part, segment, base = rows[row, start : start + hop], segments[index], constant[row, 0]
        for i in range(np.uint64(len(part))):
            # Rounding in the transform can leave a variance just under zero.
            part[i] += base + (zero if segment[i] < 0 else segment[i])
