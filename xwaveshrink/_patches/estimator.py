"""An image's estimate from wavelets, improved by filters for the classes of its patches."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import fft

from .._engine.blocks import Block
from .._engine.estimators import Blend, Removal, SeriesEstimator, Wavelets, by_row
from .._engine.fit import Fit
from .._engine.job import Job
from .._engine.separation import computed
from .._jit import Array
from .._wavelets.boxes import Box, around, shifted, widened
from .._wavelets.transform import Transform
from .filters import REACH, Filters, Patches, directions_passed, noise_autocovariance

_CORE = (..., slice(REACH, -REACH), slice(REACH, -REACH))
# The samples are moved by this many σ, in a random pattern of this side that repeats.
_NUDGE, _PATTERN_SIDE = 0.25, 256
# Where σ differs more than this between bands, it says too little of the noise within a patch.
_MOST_COLOUR = 1.5
SAMPLES_FOR_FILTERS = 2**19
# The filters were learned from the same noise, which no nudge shows. Simulations put that at this
# many σ² for each sample, and this many for each direction that a filter passes.
_OVERFIT, _OVERFIT_BY_DIRECTION = 5e-4, 0.5


class Patched(SeriesEstimator):
    """While it is being fitted, the methods that need only the part that is known can be used."""

    def __init__(self, job: Job, fit: Fit, variance: bool = False) -> None:
        super().__init__(job, fit)
        self._pilot, self._fit = Wavelets(job, fit, variance), fit
        self._applies = patches_apply(fit)
        self.autocovariances = autocovariances(job.transform, fit)

    def remove(self, block: Block) -> Removal:
        weight = self._fit["patch_weight"]
        if not weight[block.groups].any():
            return self._pilot.remove(block)
        pilot, change = self.compare(block)
        blend = Blend(block, self.unit)
        blend.add(1 - weight, pilot.removed, pilot.variance)
        blend.add(weight, pilot.removed - change, pilot.variance)
        return blend.result(pilot)

    def kept_noise(self, block: Block) -> Array:
        weight, kept = self._fit["patch_weight"][block.groups], self._pilot.kept_noise(block)
        if weight.any():
            kept += weight * self.extra_noise(block, self.compare(block)[1])
        return kept

    def read(self, block: Block) -> tuple[Removal, Iterator[tuple[int, Patches]]]:
        """The pilot on the core, and for each row that they apply to, the patches that touch it."""
        wide = block.moved(widened(shifted(block.core, block.origin), (REACH, REACH)))
        found = self._pilot.remove(wide)
        pilot = found.samples - found.removed
        variances = np.ones(pilot.shape) * wide.noise_deviations(pilot) ** 2
        if found.missing is not None:
            variances[found.missing] = np.nan

        def of_rows() -> Iterator[tuple[int, Patches]]:
            for row, group in enumerate(block.groups):
                if self._applies[group]:
                    images = np.stack([found.samples[row], pilot[row]], dtype=float)
                    noisy, smooth = images / self.noise_sd[group]
                    yield row, Patches.of(noisy, smooth, variances[row])

        cores = (None if part is None else part[_CORE] for part in found[1:])
        return Removal(block, *cores), of_rows()  # type: ignore[arg-type]

    def compare(self, block: Block) -> tuple[Removal, Array]:
        """The pilot, and what the filtered patches add to it."""
        pilot, rows = self.read(block)
        change = np.zeros_like(pilot.removed)
        for row, patches in rows:
            group = block.groups[row]
            filters = Filters.of(self._fit["patch_filters"][group], self.autocovariances[group])
            change[row] = self.noise_sd[group] * (patches.filtered(filters) - patches.pilot[_CORE])
        return pilot, change

    def extra_noise(self, block: Block, change: Array) -> Array:
        """For each row, how much more noise the patches keep than the pilot, as in `kept_noise`.

        The noise also sways each patch's class, which no formula covers. So the response to a small
        random nudge is measured (Ramani, Blu and Unser 2008).
        """
        nudged, changed = self.compare(self._nudged(block))
        core = shifted(block.core, block.origin)
        sd = by_row(block, np.where(self._applies, self.noise_sd, 1))
        spectra = fft.rfft2(self.autocovariances[block.groups], _pattern().shape)
        like_noise = fft.irfft2(spectra * fft.rfft2(_pattern()))
        like_noise = _repeated(like_noise, shifted(core, (REACH, REACH)))
        like_noise *= block.noise_deviations(nudged.samples - nudged.removed) ** 2
        passed = directions_passed(self._fit["patch_filters"][block.groups])
        learned_from = min(block.region.job.group_samples, SAMPLES_FOR_FILTERS)
        overfit = _OVERFIT + _OVERFIT_BY_DIRECTION * passed / learned_from
        kept = like_noise * ((changed - change) / sd) / _NUDGE + overfit[:, None, None]
        if nudged.missing is not None:
            kept[nudged.missing] = 0
        return np.asarray(kept.sum(axis=(1, 2)) * (self.noise_sd / self.unit)[block.groups] ** 2)

    def _nudged(self, block: Block) -> Block:
        job, own = block.region.job, block.separated.only(block.rows)
        step, rows = _NUDGE * by_row(block, self.noise_sd), range(len(block.rows))

        def samples(box: Box) -> Array:
            found = own.samples.copy(rows, box, job.dtype)
            return np.add(found, step * _repeated(_pattern(), box), out=found)

        core = shifted(block.core, block.origin)
        window = around(core, job.series_halo, job.transform.periods())
        return block.moved(core, own._replace(samples=computed(own.samples, window, samples)))


def patches_apply(fit: Fit) -> Array:
    """Whether each group has noise, and that is nearly white."""
    sigma = fit.usable_sigma[:, 0]
    return np.asarray(sigma.max(axis=1) < _MOST_COLOUR * sigma.min(axis=1))


def autocovariances(transform: Transform, fit: Fit) -> Array:
    """For each group, the noise's correlation at the lags that occur within a patch."""
    sigma = fit.usable_sigma[:, 0]
    largest = sigma.max(axis=1, keepdims=True)
    relative = np.divide(sigma, largest, out=np.ones_like(sigma), where=largest > 0)
    return noise_autocovariance(transform, relative)


@cache
def _pattern() -> Array:
    return np.random.default_rng(0).choice(np.array([-1.0, 1.0]), (_PATTERN_SIDE, _PATTERN_SIDE))


def _repeated(pattern: Array, box: Box) -> Array:
    """The part on `box` of a pattern that repeats along its last two axes."""
    return pattern.take(box[0], -2, mode="wrap").take(box[1], -1, mode="wrap")
