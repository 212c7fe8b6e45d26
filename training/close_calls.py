"""Kinds of recording that lie near the border between signal and noise, and so need more examples.

Each class stands in for the simulator that it draws on.
"""

import fields
import numpy as np
import series
from draws import Recording, filtered, standard

from xwaveshrink._noise.strength.speckle import Speckle


class Series:
    DTYPE = series.DTYPE

    @staticmethod
    def layout(dice):
        return 1, (int(dice.scale(*dice.weighted({(80, 700): 32, (700, 20_000): 68}))),)

    @staticmethod
    def recording(dice, rows, shape, has_gaps):
        c = series.Canvas(dice, rows, *shape)
        kinds = {restless_site: 32, wandering: 14, good_recording: 27, textbook: 30, idle: 4}
        if c.length < 700:
            kinds |= {brief_and_dense: 110, aliased: 20, textbook: 50, idle: 45}
        truth, noise = dice.weighted(kinds)(c)
        return Recording((truth + noise)[None, : c.length], truth[None, : c.length])


def restless_site(c):
    """A few events in the noise of a real place, which has humps, and swells and fades."""
    dice = c.dice
    humps = np.interp(
        -2 * np.log2(2 * c.f), np.arange(40), dice.between(0.1, 0.6) * dice.normal(40)
    )
    noise = c.gaussian(abs(series.uneven(c) * np.exp(humps)) ** 2)
    noise *= np.exp(dice.between(0, 0.4) * c.wander(c.duration(20, 0.3)))
    events = standard(dice.one_of(quake, quake, series.transients, series.peaks)(c))
    return events / dice.scale(0.2, 4), noise


def quake(c):
    dice, fall = c.dice, c.duration(20, 0.05)
    carrier = c.gaussian(
        np.exp(-0.5 * (np.log(c.f / c.frequency(0.01, 0.2)) / dice.scale(0.3, 1.2)) ** 2)
    )
    return carrier * filtered(
        c.events(c.length, 0.5), c.decay(fall) * c.decay(fall * dice.scale(0.02, 1))
    )


def wandering(c):
    """A position with a trend and a few jumps, under noise that is mostly flicker."""
    dice = c.dice
    jumps = np.cumsum(c.events(c.length / dice.scale(1, 6), 0.6, is_signed=True))
    truth = standard(jumps) + dice.scale(0.1, 3) * standard(series.slow(c))
    noise = c.gaussian(1 + (dice.scale(0.01, 1) / c.f) ** dice.between(0.8, 1.15))
    return truth / dice.scale(0.05, 0.7), noise


def good_recording(c):
    """Ongoing activity, often led by one rhythm, with hardly any noise."""
    dice = c.dice
    truth = standard(series.ongoing(c))
    if dice.chance(0.5):
        truth += dice.scale(0.3, 3) * standard(series.rhythm(c))
    return truth / dice.scale(0.002, 0.15), dice.normal(c.size)


def brief_and_dense(c):
    """A short series, such as a scan's or an index of climate, whose signal fills every level."""
    dice = c.dice
    power = (c.f + dice.scale(0.003, 0.05)) ** -dice.between(0.3, 2)
    truth = c.gaussian(power / (1 + (c.f / dice.scale(0.12, 0.6)) ** dice.between(2, 10)))
    truth *= np.exp(dice.between(0, 0.35) * c.wander(c.duration(10, 0.3)))
    return truth / dice.scale(0.04, 0.6), dice.normal(c.size)


def aliased(c):
    """Sampled slowly, a quick pulse or breath is spread over the finest levels, as noise is."""
    dice = c.dice
    folded = c.gaussian(np.exp(np.interp(c.f, np.linspace(0, 0.5, 9), 0.5 * dice.normal(9))))
    truth = standard(brief_and_dense(c)[0]) + dice.scale(0.25, 0.75) * folded
    return truth / dice.scale(0.04, 0.25), dice.normal(c.size)


def idle(c):
    """Nothing happens, or the level only drifts, as on a channel that is not in use."""
    dice = c.dice
    drift = dice.scale(0.1, 100) * standard(series.slow(c)) if dice.chance(0.4) else 0
    trend = dice.scale(0.1, 100) * dice.chance(0.4) * np.arange(c.size) / c.length
    colour = dice.weighted({series.white: 85, series.band_limited: 10, series.lagging: 5})
    return drift + trend, c.gaussian(abs(colour(c)) ** 2)


def textbook(c):
    """A signal of events or of one curve, in Gaussian noise of a simple colour."""
    dice = c.dice
    colour = dice.one_of(series.white, series.lagging, series.band_limited, series.flicker)
    noise = c.gaussian(abs(colour(c)) ** 2)
    kinds = series.levels, series.peaks, series.chirp, series.slow, series.gating
    return standard(dice.one_of(*kinds)(c)) / dice.scale(0.08, 2), noise


class Speckled:
    """Noise in proportion to a positive signal, as the judge sees it when it is told so."""

    DTYPE, STRENGTH, layout = series.DTYPE, Speckle(), Series.layout

    @staticmethod
    def recording(dice, rows, shape, has_gaps):
        c = series.Canvas(dice, rows, *shape)
        swell = dice.scale(0.2, 1.5) * standard(dice.one_of(series.signal_on, series.smooth)(c))
        truth = np.exp(swell.clip(-4, 4))
        gain = dice.weighted({series.white: 3, series.band_limited: 1})(c)
        # Each look is the intensity of a complex Gaussian field.
        looks = int(dice.scale(1, 16))
        speckle = np.mean([c.gaussian(abs(gain) ** 2) ** 2 for _ in range(2 * looks)], axis=0)
        speckle = np.sqrt(speckle) if dice.chance(0.3) else speckle
        noisy = truth * speckle / speckle.mean()
        return Recording(noisy[None, : c.length], truth[None, : c.length])


class Fields:
    DTYPE = fields.DTYPE

    @staticmethod
    def layout(dice):
        return 1, (int(dice.scale(64, 200)),) * 2

    @staticmethod
    def recording(dice, rows, shape, has_gaps):
        """A photograph has detail down to the pixel, in some places far more than in others."""
        c = fields.Canvas(dice, rows, shape)
        scene = filtered(standard(fields.objects(c)), c.blur(dice.scale(0.2, 1), c.round))
        unevenness = np.exp(dice.between(0.4, 1.3) * c.swell(c.width(1.5, 0.15), 2.5))
        texture = standard(c.gaussian((c.f + 0.03) ** -dice.between(0.3, 1.6)) * unevenness)
        truth = (scene + dice.scale(0.03, 0.5) * texture) / dice.scale(0.02, 0.6)
        noise = c.gaussian(fields.white(c) if dice.chance(0.8) else dice.weighted(fields.NOISES)(c))
        inside = (None, *map(slice, shape))
        return Recording((truth + noise)[inside], truth[inside])
