"""What the noise model makes of the samples before any transform sees them."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._jit import Array, kernel
from .._noise.base import Findings, VarianceLaw, View
from .._noise.model import NoiseModel
from .._wavelets.boxes import Box, Layout, Workspace, hull, shape_of, widened
from .._wavelets.transform import Transform, analysis
from .source import Axis, Source


class Separated(NamedTuple):
    """Some rows of a region. In the sources and the law, the first of them is row 0."""

    rows: range
    raw: Source
    samples: Source  # less the model's component
    law: VarianceLaw | None  # with a value for each row
    profile: Source | None

    def own(self, rows: range) -> range:
        return range(rows.start - self.rows.start, rows.stop - self.rows.start)

    def only(self, rows: range) -> "Separated":
        """With nothing but these rows."""
        own = self.own(rows)
        law = self.law and VarianceLaw(*(each[own.start : own.stop] for each in self.law))
        profile = self.profile and self.profile.rows(own)
        return Separated(rows, self.raw.rows(own), self.samples.rows(own), law, profile)

    def variances(
        self, rows: range, box: Box, samples: Array, is_clean: bool = False
    ) -> Array | None:
        """The relative variance of each of the `samples`, or None if it is 1 for all of them."""
        own = self.own(rows)
        if self.law is None or not self.law.varies[own].any():
            return None
        law = VarianceLaw(*(field[own].reshape(-1, *[1] * len(box)) for field in self.law))
        samples = samples.reshape(len(own), *shape_of(box))
        found = law.slope * samples + (law.intercept + ~law.varies)
        if law.scale.any():
            found += (samples * (law.scale_of_means if is_clean else law.scale)) ** 2
        if self.profile is not None:
            found += self.profile.read(own, box, np.empty(found.shape))
        return found

    def sample_deviations(self, rows: range, box: Box, means: Array) -> Array | float:
        """The relative deviation of the noise in samples that have these `means`."""
        if self.law is None or (variances := self.variances(rows, box, means, True)) is None:
            return 1.0
        least = (self.law.least * self.law.varies)[self.own(rows)]
        return np.sqrt(np.maximum(variances, least.reshape(-1, *[1] * len(box))))

    def deviations(
        self, rows: range, variances: Array, transform: Transform, layout: Layout, room: Workspace
    ) -> Array:
        """Each coefficient's relative deviation: the variances filtered by its squared taps."""
        assert self.law is not None
        varies, _, _, least, grain, *_ = (each[self.own(rows)] for each in self.law)
        spread = analysis(transform, layout.boxes, squared=True)
        found = spread(variances.astype(room.dtype), room, "deviations")
        averaged = [2.0 ** sum(transform.depths(band.level)) for band in transform.bands]
        _roots(found, layout.edges, varies, np.maximum(least[:, None], grain[:, None] / averaged))
        return found


def view_of(source: Source, core: Box, members: Array, dtype: np.dtype[np.floating]) -> View:
    """`source` has whole groups as its rows."""
    rows = range(source.batch[0])

    def read(box: Box) -> Array:
        return source.copy(rows, box, dtype)

    return View(read, core, len(rows) // len(members), members)


def separate(
    model: NoiseModel, findings: Findings, rows: range, raw: Source, view: View, window: Box
) -> Separated:
    """For all that a transform may read within `window`. `view` is of the rows in `raw`."""
    samples, view = mended(model, raw, view, window)
    law = model.strength.law(findings) if model.strength else None
    if law is not None:
        law = VarianceLaw(*(each.repeat(len(view.members)) for each in law))
    profile = law and _derived(samples, view, window, lambda own: model.profile(own, findings))
    cleaned = _derived(samples, view, window, lambda own: model.cleaned(own, findings))
    return Separated(rows, raw, cleaned or samples, law, profile)


def mended(model: NoiseModel, raw: Source, view: View, window: Box) -> tuple[Source, View]:
    """All that the model's other parts may read around `window`, once its repair is done."""
    if (repair := model.repair) is None:
        return raw, view
    wide = widened(window, [model.reach - repair.reach] * len(window))
    source = computed(raw, wide, lambda box: repair.mended(view._replace(core=box)))
    dtype = next(iter(source.arrays.values())).dtype
    return source, view._replace(read=view_of(source, view.core, view.members, dtype).read)


def _derived(
    source: Source, view: View, window: Box, function: Callable[[View], Array | None]
) -> Source | None:
    """As `computed`, for a function that may have nothing to give."""
    boxes = _behind(source, window)[1].values()
    found = {box: function(view._replace(core=box)) for box in boxes}
    known = {box: values for box, values in found.items() if values is not None}
    return computed(source, window, known.__getitem__) if len(known) == len(found) else None


def computed(source: Source, window: Box, function: Callable[[Box], Array]) -> Source:
    """A source that holds `function` of each box of real samples that lies behind `window`."""
    axes, boxes = _behind(source, window)
    return Source(axes, {k: function(box).reshape(-1, *shape_of(box)) for k, box in boxes.items()})


def _behind(source: Source, window: Box) -> tuple[tuple[Axis, ...], dict[tuple[int, ...], Box]]:
    axes = tuple(axis.holding(_runs(axis, s)) for axis, s in zip(source.axes, window, strict=True))
    keys = itertools.product(*(range(len(axis.spans)) for axis in axes))
    return axes, dict(zip(keys, itertools.product(*(axis.spans for axis in axes)), strict=True))


def _runs(axis: Axis, wanted: range) -> list[range]:
    """What `wanted` reads, joined across chunks. A periodic axis may leave two runs."""
    runs: list[range] = []
    for _, part in axis.parts(wanted):
        is_joined = bool(runs) and runs[-1].stop == part.start
        runs[len(runs) - is_joined :] = [hull([runs[-1], part]) if is_joined else part]
    return runs


@kernel
def _roots(variances: Array, edges: Array, varies: Array, least: Array) -> None:
    for row in range(len(variances)):
        # This is exactly 1, so that such a row comes out the same whatever rows are beside it.
        if not varies[row]:
            variances[row] = 1
            continue
        for band in range(least.shape[1]):
            part = variances[row, edges[band, 0] : edges[band, 1]]
            lowest = variances.dtype.type(least[row, band])
            for i in range(np.uint64(len(part))):
                part[i] = np.sqrt(part[i] if part[i] > lowest else lowest)
