"""What the engine is asked to do, and the sizes that follow from it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .. import _gaps
from .._jit import Array
from .._methods.base import Method
from .._noise.base import Findings
from .._noise.model import NoiseModel
from .._summaries import tiles
from .._wavelets import ends
from .._wavelets.boxes import whole
from .._wavelets.neighbours import Neighbourhood, surroundings
from .._wavelets.transform import Transform
from .fit import PRESENCE, Fit

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

# Groups of up to this many samples are fitted and shrunk by the exact formulas.
EXACT_SAMPLES = 8192

_SITE_SIDES = {1: 2**15, 2: 256}
_ENOUGH_SAMPLES, _ENOUGH_SITES, _LEAST_SHARE = 2**19, 16, 1 / 16
_FULLY_FITTED_LEVELS = 3
# Groups are fitted together up to this many samples, but only so many that their tables are small.
BATCH_SAMPLES, FEW_GROUPS = 2**18, 16


@dataclass(frozen=True)
class Job:
    """The data's axes are: free batch axes, pooled batch axes, then those of the transform.

    Each position along the free axes is a group, with one fit for all its series. Along the
    last few free axes, runs of neighbouring groups may form teams, which stay together.
    """

    method: Method
    transforms: tuple[Transform, ...]  # several are blended
    noise: NoiseModel
    free: tuple[int, ...]
    pooled: tuple[int, ...]
    dtype: np.dtype[np.floating]
    teams: tuple[tuple[int, ...], ...] = ()  # the lengths of the runs along each of those axes
    series_margin: int = 0  # how much farther than the wavelets a series' estimator reads
    team_margin: tuple[int, ...] | int = 0  # and how much farther again that of a team does
    # A runner with idle threads lends them here, for the work within one team.
    spread: Map = field(default=map, compare=False, repr=False)

    @property
    def transform(self) -> Transform:
        """The first; the others differ only in their wavelet."""
        return self.transforms[0]

    @property
    def group_samples(self) -> int:
        return math.prod(self.pooled) * math.prod(self.transform.shape)

    @property
    def is_exact(self) -> bool:
        return self.group_samples <= EXACT_SAMPLES

    @property
    def is_thinned(self) -> bool:
        """Whether σ and the priors are fitted on a part of the sites and of the coarse levels."""
        return self.method.fits_on_sites

    @property
    def groups_at_once(self) -> int:
        return min(max(BATCH_SAMPLES // self.group_samples, 1), FEW_GROUPS)

    @property
    def team_size(self) -> int:
        """The number of groups in the largest team."""
        return math.prod(map(max, self.teams))

    @cached_property
    def around(self) -> Neighbourhood | None:
        return self.method.neighbourhood(self.transform)

    @cached_property
    def halo(self) -> tuple[int, ...]:
        """How far beyond a block any pass may read, along each axis."""
        return tuple((np.add(self.series_halo, self.team_margin) + self.noise.reach).tolist())

    @cached_property
    def series_halo(self) -> tuple[int, ...]:
        """The part of the halo that is needed once the noise model and any team have had theirs."""
        reaches = [
            np.add(filter_halo(transform, self.around), fill_reach(transform, self.around))
            for transform in (*self.transforms, *self.analysed)
        ]
        for probe in self.probes[:1]:
            reaches.append(np.add(_tiled_halo(probe), fill_reach(probe, self.around)))
        halo = ends.halo(self.transform, np.max(reaches, axis=0).tolist())
        return tuple(reach + self.series_margin for reach in halo)

    @cached_property
    def fitted(self) -> tuple[Transform, ...]:
        """The transforms as the passes that fit σ and the priors see them."""
        if not self.is_thinned:
            return self.transforms
        return tuple(replace(each, thinned_past=_FULLY_FITTED_LEVELS) for each in self.transforms)

    @cached_property
    def probes(self) -> tuple[Transform, ...]:
        """The transforms that the noise model looks at."""
        return self.noise.colour.probes(self.transform)

    @cached_property
    def analysed(self) -> tuple[Transform, ...]:
        return tuple(dict.fromkeys((*self.fitted, *self.probes)))

    @cached_property
    def grid(self) -> tuple[int, ...]:
        """Along each axis, a step at which the coefficients of every transform line up."""
        return max(transform.strides(transform.levels) for transform in self.analysed)

    @property
    def site_side(self) -> int:
        return _SITE_SIDES.get(self.transform.ndim, 64)

    @property
    def site_share(self) -> float:
        """The share of the sites that is enough for a pass that need not see everything."""
        sites = math.prod(math.ceil(length / self.site_side) for length in self.transform.shape)
        return max(_ENOUGH_SAMPLES / self.group_samples, _ENOUGH_SITES / sites, _LEAST_SHARE)

    @property
    def fitted_share(self) -> float:
        """The share of the sites on which σ and the priors are fitted."""
        return self.site_share if self.is_thinned else 1.0

    def findings(self, fit: Fit) -> Findings:
        """The noise model's part of a fit, as far as it is known, and the census."""
        return {name: fit[name] for name in (*self.noise.findings, PRESENCE) if name in fit}


def longest_bridges(transform: Transform) -> tuple[int, ...]:
    """Along each axis, the longest gap that is crossed by a line."""
    return tuple(0 if transform.bank is None else 2**levels for levels in transform.axis_levels)


def fill_reach(transform: Transform, around: Neighbourhood | None) -> tuple[int, ...]:
    pairs = zip(filter_halo(transform, around), longest_bridges(transform), strict=True)
    return tuple(_gaps.reach(halo, bridge, transform.ndim) for halo, bridge in pairs)


def _tiled_halo(transform: Transform) -> Array:
    """Along each axis, the farthest sample that the tiles of a core depend on."""
    endless = replace(transform, shape=(2**60,) * transform.ndim)
    read = endless.approximations(endless.owned(whole([1] * transform.ndim)))[0]
    farthest = [max(-span.start, span.stop) for span in read]
    return np.sum([farthest, tiles.reach(transform), endless.strides(endless.levels)], axis=0)


@lru_cache(maxsize=64)
def filter_halo(transform: Transform, around: Neighbourhood | None) -> tuple[int, ...]:
    """Along each axis, the farthest sample that a result depends on, if there are no gaps."""
    endless = replace(transform, shape=(2**60,) * transform.ndim)
    # A decimated result depends on no more than the widest run of samples in one coarse stride.
    core = tuple(map(range, endless.strides(endless.levels)))
    halo = [0] * transform.ndim
    for boxes in (endless.needed(core), endless.owned(core)):
        wide = surroundings(endless, around, boxes) if around else boxes
        for axis, span in enumerate(endless.approximations(wide)[0]):
            halo[axis] = max(halo[axis], len(core[axis]) - 1 - span.start, span.stop - 1)
    return tuple(halo)
