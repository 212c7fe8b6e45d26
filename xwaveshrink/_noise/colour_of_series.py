"""The colour of the noise in a series.

Noise is Gaussian at every level, and its spectrum is smooth. A filter makes it rise from level to
level and then level off. Signal shows itself by heavy tails (events), light tails (a sinusoid), a
sudden rise, or a rise that never ends (a random walk). Where one series cannot tell the two apart,
these rules take less for noise. Their constants were chosen on some 800 simulated series.
"""

from typing import NamedTuple

import numpy as np

from .._jit import Array
from .._summaries.cores import cores
from .sizes import Sizes

# Rises are in ln σ from one level to the next: 0 for white noise, 0.35 for 1/f, 0.69 for a walk.
_LEVEL, _FRACTAL, _STEEPEST = 0.2, 0.45, 0.75
_LINE = 0.015  # Tails this much lighter than chance allows come from a sinusoid.
_ENOUGH = 15  # A level of fewer independent coefficients says little of the spectrum's shape.


class _Levels(NamedTuple):
    """Each has a value for each group and level. Variances are in the finest core's units."""

    core: Array  # ln σ of the Gaussian core
    rise: Array  # of that, from the level before
    heavy: Array  # by how much the tails are heavier than chance allows
    light: Array  # or lighter
    independent: Array  # the number of independent coefficients
    events: Array  # for each group, the variance of the coefficients that stand out

    @property
    def is_gaussian(self) -> Array:
        """Whether this level looks like Gaussian noise, and so do the finer ones.

        Those that are far weaker do not count, since they may hold only a converter's rounding.
        """
        is_odd = ~((self.heavy < 0.05) & (self.light < 0.02))
        return np.maximum.accumulate(np.where(is_odd, self.core, -np.inf), axis=1) < self.core - 2


def log_sigma(sizes: Sizes, differences: Sizes, unit: Array) -> Array:
    """ln(σ / unit) for each group and level. `differences` is the first level of Haar's wavelet."""
    deviation, tails, outliers = sizes.cores
    core, count = np.log(deviation / unit), sizes.independent
    levels = _Levels(
        core,
        np.diff(core, axis=1, prepend=0),
        np.maximum(tails - 0.7 / np.sqrt(count), 0),
        np.maximum(-tails - 0.25 / np.sqrt(count), 0),
        count,
        np.nansum(_per_sample(outliers * np.exp(2 * core) * (count > _ENOUGH + 1)), axis=1),
    )
    found = _followed(levels)
    if core.shape[1] >= 3:
        # Events widen even the finest core a little. Unlike heavy-tailed noise, they are more
        # common at the next level.
        found -= 1.5 * np.fmax(np.minimum(levels.heavy[:, :1], tails[:, 1:2] - tails[:, :1]), 0)
        found = np.fmin(found, _if_dense_signal(levels, found)[:, None])
        found = np.fmin(found, _if_fast_steps(levels, differences, unit)[:, None])
    # A level that holds a sinusoid hides its own noise, which the quietest other level bounds.
    has_line = levels.light > _LINE
    quietest = np.where(~has_line & (count > 2 * _ENOUGH), found, np.inf).min(axis=1)
    return np.where(has_line, np.fmin(found, quietest[:, None]), found)


def _followed(levels: _Levels) -> Array:
    """Go from fine to coarse with a Kalman filter that trusts a fall and distrusts a rise."""
    seen = levels.core - 0.4 * np.maximum(levels.heavy - levels.heavy[:, :1], 0)
    # Once events are common at one level, they crowd the coarser ones until those look Gaussian.
    crowding = np.fmax.accumulate(levels.heavy, axis=1)
    trusted = _end_of_filter(levels)
    found, slope = np.zeros(seen.shape), np.zeros(len(seen))
    for j in range(1, seen.shape[1]):
        last, error = found[:, j - 1], 1.5 / levels.independent[:, j]
        # A gentle rise that has begun is likely to be 1/f noise, which goes on and steepens.
        onset = 0.15 * np.clip(last, 0, 0.33) * ((slope > 0) & (slope < _LEVEL))
        expected = last + 0.35 * slope + onset
        surprise = seen[:, j] - expected
        # Noise that has been white so far is likely to stay so.
        colour = (last**2 + 2e-5) / (last**2 + 2e-3)
        freedom = 2.0 if j == 1 else (0.01 + 0.1 * slope**2) * colour
        spread = freedom + error + 2.4 * crowding[:, j] ** 2
        doubt = (1 + (surprise**2 / (14 * spread)) ** 2) * (1 + (200 * levels.light[:, j]) ** 2)
        gain = np.where(surprise < 0, freedom / (freedom + error / 10), freedom / spread / doubt)
        own = expected + gain * surprise
        if j >= 3:
            own = np.minimum(own, last + np.maximum(_STEEPEST, slope))
        own = np.where(j <= trusted, seen[:, j], own)
        found[:, j] = np.where(np.isnan(own), last, own)
        slope = found[:, j] - last
    return found


def _end_of_filter(levels: _Levels) -> Array:
    """The last level, from 0, that is taken as it is, as Gaussian noise that has levelled off.

    That is the first level to do so, unless it is the top of a narrow peak. Where events stand out
    from a Gaussian background, the whole background is noise, and it is the last such level.
    """
    is_level = (levels.rise < _LEVEL) & (levels.independent > _ENOUGH) & (levels.core > 0.3)
    tops = is_level & levels.is_gaussian
    is_peak = np.minimum(levels.rise, np.roll(levels.rise, -1, axis=1)) < -0.68
    first = tops & (np.cumsum(tops, axis=1) == 1) & ~is_peak
    has_events = levels.events[:, None] > 0.2 * np.nancumsum(_over_white(levels.core), axis=1)
    return ((first | (tops & has_events)) * np.arange(tops.shape[1])).max(axis=1)


def _if_dense_signal(levels: _Levels, found: Array) -> Array:
    """ln σ of the white noise under a Gaussian signal, where the rise is more likely that; or NaN.

    It is, if nothing stands out from it, and it never slows down, or starts from a white floor, or
    comes out of crowded events. A rise that holds less variance than the floor may stay noise: even
    if it is all signal, removing it leaves the data no worse than they were.
    """
    claimed, count = _over_white(found).sum(axis=1), levels.independent
    steep = (levels.rise > _FRACTAL) & levels.is_gaussian
    slow = (levels.rise + 1.3 / np.sqrt(count) < _FRACTAL + 0.1) & (count > _ENOUGH)
    slows_later = np.logical_or.accumulate(slow[:, ::-1], axis=1)[:, ::-1]
    is_fractal = (steep[:, 2:] & steep[:, 1:-1] & steep[:, :-2] & ~slows_later[:, 2:]).any(axis=1)
    is_crowded = (levels.heavy[:, :3] > 0.015).any(axis=1)
    is_large = (claimed > 1) & (is_crowded | (levels.rise[:, 1] < 0.25))
    is_fractal &= levels.events < 0.1 * np.nansum(
        _over_white(levels.core) * (count > _ENOUGH), axis=1
    )
    # A short series cannot show that a rise levels off, nor can one with a fast cycle in the way.
    is_short = (count > 2 * _ENOUGH).sum(axis=1) < 3
    has_cycle = (levels.light[:, :4] > _LINE).any(axis=1) & (_end_of_filter(levels) == 0)
    is_signal = (
        is_fractal
        | is_short
        | ((is_large | has_cycle) & (levels.events < 0.1 * np.maximum(claimed, 1)))
    )
    # The signal reaches into the finest level too. Aitken's extrapolation takes it out.
    first, second = np.diff(np.exp(2 * levels.core[:, :3]), axis=1).T
    floor = 1 - np.maximum(first, 0) / np.fmax(second / first - 1, 1.5)
    floor = np.where(is_short & (claimed < 1), 1, floor)  # There, so small a rise may be chance.
    return np.where(is_signal, np.log(np.maximum(floor, 0.25)) / 2, np.nan)


def _if_fast_steps(levels: _Levels, differences: Sizes, unit: Array) -> Array:
    """ln σ of the white noise between steps that are too many for sym4 to see past; or NaN.

    Most differences between neighbours still fall between two steps, and form a narrow core.
    """
    sizes, rise = differences.by_band, levels.rise[:, 1]
    wide, _, outliers = (each[:, 0] for each in cores(sizes))
    narrow = cores(sizes, narrowness=4.0).deviation[:, 0]
    # Under noise that rises, differences are larger than sym4's finest level.
    expected = np.fmax(np.log(wide / unit[:, 0]), 0.3 * np.clip(rise, 0, 1))
    found = np.log(narrow / unit[:, 0])
    # Coarse rounding makes a narrow core too, of exact zeros.
    is_resolved = narrow > 0.6 * sizes.at_rank(sizes.count_up_to(0))[:, 0]
    # Noise with heavy tails narrows the core a little too, but unlike steps it has far outliers.
    margin = 0.1 + np.minimum(outliers, 0.12)
    is_narrow = found < expected - margin - 4 / np.sqrt(levels.independent[:, 0])
    return np.where(is_narrow & is_resolved & (rise > _LEVEL), found, np.nan)


def _over_white(log_sigma: Array) -> Array:
    return _per_sample(np.maximum(np.exp(2 * log_sigma) - 1, 0))


def _per_sample(variances: Array) -> Array:
    """What each level's variance adds to that of a sample."""
    return variances * 0.5 ** np.arange(1, variances.shape[1] + 1)
