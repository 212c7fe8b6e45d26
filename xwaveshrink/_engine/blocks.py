"""A block, and how its samples become coefficients.

Float32 series that lie far from zero get float64 arithmetic. The low-pass filters round to the size
of the values, which matters once the noise is thousands of times smaller, as on a large offset.
"""

from functools import lru_cache, partial, reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import _gaps
from .._jit import Array, kernel
from .._methods.base import Coefficients
from .._wavelets import ends, neighbours
from .._wavelets.assembly import Program
from .._wavelets.boxes import Box, Layout, Workspace, around, cropped, shifted, size_of, slices
from .._wavelets.ends import Trends
from .._wavelets.neighbours import Neighbourhood
from .._wavelets.transform import Transform, analysis
from .job import fill_reach, filter_halo, longest_bridges
from .separation import Separated

if TYPE_CHECKING:
    from .regions import Region

# Fine coefficients under this share of the local level are rounding errors.
_ROUNDING = {4: 2.0**-23, 8: 2.0**-46}

_FAINT = 2.0**-15
_PROBES = 256


def origin_of(strides: tuple[int, ...], core: Box) -> tuple[int, ...]:
    """The last point of a grid that is not past the start of `core`."""
    return tuple(span.start - span.start % n for span, n in zip(core, strides, strict=True))


class Window(NamedTuple):
    """Samples with their gaps filled."""

    values: Array
    box: Box
    missing: Array | None
    bridged: Array | None

    def part(self, rows: Array, box: Box) -> Array:
        return cropped(rows, self.box, box)


class Analysis(NamedTuple):
    details: Coefficients  # scaled, near gaps and ends, to have the noise of the others
    window: Window
    gap_shares: Array | None  # how much of each coefficient's filter lies on gaps
    noise_factors: Array | None  # what each was divided by


class _Programs(NamedTuple):
    analysis: Program
    narrowing: Program | None


class Block:
    """Some rows of a region on a box. Indices count from `origin`, so that blocks share plans."""

    def __init__(self, region: "Region", rows: range, core: Box, separated: Separated) -> None:
        transform = region.job.transform
        self.region, self.rows, self.workspace = region, rows, region.workspace
        self.origin = origin_of(region.job.grid, core)
        self.core = shifted(core, [-at for at in self.origin])
        self.groups = np.arange(rows.start, rows.stop) // region.per_group
        self.separated, self._rows = separated, separated.own(rows)
        read = partial(separated.samples.read, self._rows)
        self._trends = Trends(transform, read, len(rows), region.job.dtype)

    @property
    def place(self) -> tuple[slice, ...]:
        return self.place_in(self.region.core)

    def place_in(self, box: Box) -> tuple[slice, ...]:
        """Where the core lies in an array of the region's rows on `box`."""
        offsets = [at - span.start for at, span in zip(self.origin, box, strict=True)]
        return slices((self.rows, *shifted(self.core, offsets)))

    def moved(self, core: Box, separated: Separated | None = None) -> "Block":
        """The same rows on another core, and perhaps of other samples."""
        return Block(self.region, self.rows, core, separated or self.separated)

    def raw(self) -> "Block":
        """The same block on the samples as they were given."""
        own, core = self.separated, shifted(self.core, self.origin)
        return self.moved(core, Separated(own.rows, own.raw, own.raw, None, None))

    def variances(self, samples: Array, box: Box) -> Array | None:
        """The relative variance of the noise in the `samples` on `box`, unless it is constant."""
        return self.separated.variances(self.rows, shifted(box, self.origin), samples)

    def noise_deviations(self, estimate: Array) -> Array | float:
        """The noise's deviation on the core, relative to that of a typical sample."""
        box = shifted(self.core, self.origin)
        return self.separated.sample_deviations(self.rows, box, estimate)

    def read(self, box: Box, name: str = "window") -> Array:
        """The samples in `box`, continued past the data's ends as the boundary says."""
        out = self.workspace.array(name, len(self.rows), size_of(box))
        box = shifted(box, self.origin)
        return self._trends.continued(self.separated.samples.read(self._rows, box, out), box)

    def window(self, transform: Transform, box: Box) -> Window:
        values = self.separated.samples.view(
            self._rows, shifted(box, self.origin), self.region.job.dtype
        )
        values = self.read(box) if values is None else values
        if not _gaps.has_gaps(values.reshape(-1)):
            return Window(values, box, None, None)
        neighbourhood = self.region.job.around
        wide = around(box, fill_reach(transform, neighbourhood), transform.periods())
        reach = filter_halo(transform, neighbourhood), longest_bridges(transform)
        filled, bridged = _gaps.fill(self.read(wide, "wide window"), wide, box, transform, *reach)
        return Window(filled, box, ~np.isfinite(values), bridged)

    def count_present(self, window: Window) -> Array | int:
        """The core's samples that are not missing, by row. A window without gaps may settle it."""
        spans = zip(self.core, window.box, strict=True)
        if window.missing is None and all(
            own[0] in held and own[-1] in held for own, held in spans
        ):
            return size_of(self.core)
        return np.isfinite(self.read(self.core)).reshape(len(self.rows), -1).sum(axis=1)

    def coefficients(
        self, transform: Transform, boxes: tuple[Box, ...], sigma: Array | None = None
    ) -> Analysis:
        """Given `sigma`, by group and band, the energy of the method's neighbourhood comes too."""
        workspace = self.workspace
        neighbourhood = None if sigma is None else self.region.job.around
        program, narrowing = _programs(transform, neighbourhood, boxes, workspace.dtype.itemsize)
        window = self.window(transform, program.inputs.boxes[0])
        values, layout = program(window.values, workspace, "coefficients"), program.outputs
        if values.itemsize == 4 and transform.bank is not None:
            samples = window.values.reshape(len(values), -1)
            if (faint := faint_rows(samples, values, layout.edges[0])).any():
                exact = _programs(transform, neighbourhood, boxes, 8).analysis
                with np.errstate(all="ignore"):  # The room between bands may hold anything.
                    values[faint] = exact(samples[faint].astype(float), Workspace(float), "exact")
        shares = strengths = energy = None
        if window.missing is not None:
            spread = analysis(transform, layout.boxes, squared=True)
            shares = spread(window.missing.astype(workspace.dtype), workspace, "gap shares")
        if (variances := self.variances(window.values, window.box)) is not None:
            strengths = self.separated.deviations(
                self.rows, variances, transform, layout, workspace
            )
        factors = self._noise_factors(transform, shares, strengths, layout)
        if factors is not None:
            _gaps.scale(values, factors, layout, np.divide)
        if neighbourhood and narrowing and sigma is not None:
            energy = neighbours.energy(
                transform, neighbourhood, boxes, values, sigma[self.groups], self.origin, workspace
            )
            values, layout = narrowing(values, workspace, "narrow"), narrowing.outputs
            if shares is not None:
                shares = narrowing(shares, workspace, "narrow gap shares")
            if strengths is not None:
                strengths = narrowing(strengths, workspace, "narrow deviations")
            factors = self._noise_factors(transform, shares, strengths, layout)
        return Analysis(Coefficients(values, layout, self.groups, energy), window, shares, factors)

    def _noise_factors(
        self,
        transform: Transform,
        gap_shares: Array | None,
        strengths: Array | None,
        layout: Layout,
    ) -> Array | None:
        """Each coefficient's noise deviation over σ, if gaps, ends or the strength change it."""
        found = []
        if gap_shares is not None:
            found.append(_gaps.noise_factors(transform, gap_shares, layout))
        if ends.thin_axes(transform):
            found.append(ends.noise_factors(transform, layout, self.origin, self.workspace))
        if strengths is not None:
            found.append(strengths)
        if not found:
            return None
        with np.errstate(all="ignore"):  # The room between bands may hold anything.
            return reduce(np.multiply, found)

    def owned(self, transform: Transform, sigma: Array | None = None) -> Analysis:
        """The coefficients that this block alone adds to a fit."""
        return self.unspoilt(transform, transform.owned(self.core), sigma)

    def unspoilt(
        self, transform: Transform, boxes: tuple[Box, ...], sigma: Array | None = None
    ) -> Analysis:
        """As `coefficients`, with NaN for those that gaps spoil."""
        found = self.coefficients(transform, boxes, sigma)
        if found.gap_shares is not None:
            _gaps.leave_out(transform, found.details.values, found.gap_shares, found.details.layout)
        return found


@lru_cache(maxsize=256)
def _programs(
    transform: Transform, neighbourhood: Neighbourhood | None, boxes: tuple[Box, ...], itemsize: int
) -> _Programs:
    if neighbourhood is None:
        return _Programs(analysis(transform, boxes, _ROUNDING[itemsize]), None)
    wide = neighbours.surroundings(transform, neighbourhood, boxes)
    return _Programs(
        analysis(transform, wide, _ROUNDING[itemsize]), neighbours.narrowing(transform, wide, boxes)
    )


@kernel
def faint_rows(samples: Array, finest: Array, edges: Array) -> Array:
    """The rows in which many of the `finest` coefficients are tiny beside the samples, but not 0.

    The first band lies between `edges`. A few probes are enough, since either arithmetic gives
    nearly the same result wherever the answer is in doubt.
    """
    faint = np.zeros(len(samples), np.bool_)
    for row in range(len(samples)):
        level = 0.0
        for i in range(0, samples.shape[1], samples.shape[1] // _PROBES | 1):
            level = max(level, abs(samples[row, i]))
        count = probes = 0
        for i in range(edges[0], edges[1], (edges[1] - edges[0]) // _PROBES | 1):
            count += 0 < abs(finest[row, i]) < _FAINT * level
            probes += 1
        faint[row] = 8 * count > probes
    return faint
