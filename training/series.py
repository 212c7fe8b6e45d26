"""What we take signals and noises along one dimension to be like.

This is the prior of the judge. If it fails on a kind of recording, add that kind here, and train
again. Frequencies are in cycles per sample, and times in samples.
"""

from functools import cache

import numpy as np
from draws import filtered, innovations, recorded, standard, with_gaps
from scipy import fft, signal

LONGEST = 2**18
DTYPE = np.float64


def layout(dice):
    """How many series are pooled, and their shape."""
    length = int(
        dice.scale(*dice.weighted({(28, 250): 14, (250, 16_000): 82, (16_000, LONGEST): 4}))
    )
    is_pooled = length < 8000 and dice.chance(0.4 if length < 250 else 0.06)
    return (int(dice.scale(2, 40_000 / length)) if is_pooled else 1), (length,)


class Canvas:
    """One periodic stretch, from which all the pooled series are cut."""

    def __init__(self, dice, rows, length):
        self.dice, self.length = dice, length
        self.size = fft.next_fast_len(rows * length + length // 4 + 32, real=True)
        self.f = np.maximum(fft.rfftfreq(self.size), 1 / self.size)
        # An oversampled recording has nothing that lasts for less than this.
        self.grain = 1.0

    def duration(self, shortest, share):
        """Up to a `share` of one series."""
        shortest *= self.grain
        return self.dice.scale(shortest, max(share * self.length, 2 * shortest))

    def frequency(self, lowest, highest):
        return self.dice.scale(max(lowest / self.grain, 1 / self.length), highest / self.grain)

    def gaussian(self, power):
        return self.dice.gaussian(self.size, np.sqrt(power))

    def wander(self, duration):
        return self.gaussian(1 / (1 + (self.f * duration) ** 2) ** 2)

    def events(self, spacing, spread, is_signed=False):
        """Impulses at random times, whose sizes differ by `spread` in ln."""
        rng, train = self.dice.rng, np.zeros(self.size)
        count = max(rng.poisson(self.size / spacing), self.size // self.length)
        sizes = rng.lognormal(0, spread, count) * (rng.choice([-1, 1], count) if is_signed else 1)
        np.add.at(train, rng.integers(self.size, size=count), sizes)
        return train

    def decay(self, duration):
        return 1 / (1 - np.exp(-1 / duration - 2j * np.pi * self.f))

    def stays(self, dwells):
        """For each sample, the number of the visit that it belongs to."""
        visits = 2 + int(3 * self.size / np.sum(dwells)) * len(dwells) + 10
        lengths = np.ceil(self.dice.rng.exponential(np.resize(dwells, visits))).astype(int)
        return np.searchsorted(np.cumsum(lengths), np.arange(self.size) + lengths[0] // 2)

    def phase(self, period, unsteadiness):
        speed = 1 + unsteadiness * self.wander(4 * period)
        return 2 * np.pi * (np.cumsum(speed) / period + self.dice.between(0, 1))

    def low_pass(self, cutoff):
        """An instrument's filter, analogue or digital."""
        dice, f = self.dice, self.f
        if dice.chance(0.12):
            return np.exp(-0.35 * (f / cutoff) ** 2) + 1e-9
        prototype = _prototype(dice.one_of("bessel", "butter"), dice.one_of(2, 4, 4, 4, 6, 8, 8))
        is_digital = dice.chance(0.5)
        ratio = np.tan(np.pi * f * 0.9999) / np.tan(np.pi * cutoff) if is_digital else f / cutoff
        return prototype[-1] / np.polyval(prototype, 1j * ratio)


@cache
def _prototype(kind, order):
    design = signal.bessel(order, 1, analog=True, norm="mag")
    return (design if kind == "bessel" else signal.butter(order, 1, analog=True))[1]


# Signals made of events


def gating(c):
    """Ion channels, or anything that switches between a few states, perhaps in flickers."""
    dice, channels = c.dice, c.dice.one_of(1, 1, 1, 2, 3, 5, 8)
    # Faster than this, the sum changes at nearly every sample, and is no different from noise.
    dwell = c.duration(2 + 1.5 * channels, 0.25 if dice.chance(0.7) else 0)
    share = dice.between(0.1, 0.5)
    state = sum(c.stays([2 * dwell * (1 - share), 2 * dwell * share]) % 2 for _ in range(channels))
    return state * (c.stays([30 * dwell] * 2) % 2 if dice.chance(0.2) else 1.0)


def levels(c):
    """A nanopore's current, strata, or the jumps of a position."""
    visit = c.stays([c.duration(2.5, 0.25)])
    heights = c.dice.normal(visit[-1] + 1)
    steps = (np.cumsum(heights) if c.dice.chance(0.4) else heights)[visit]
    return _smoothed(c, steps, c.dice.scale(0.3, 4)) if c.dice.chance(0.4) else steps


def transients(c):
    """Synaptic currents, calcium and floods: a quick rise and a slow decay, sparse or piled up."""
    dice, fall = c.dice, c.duration(2, 0.06)
    train = c.events(fall * dice.scale(0.3, 80), dice.between(0.2, 1.2), dice.chance(0.15))
    return filtered(train, c.decay(fall) * c.decay(fall * dice.scale(0.01, 0.6)))


def peaks(c):
    """Spectral lines, spikes and blinks, of one width or of several."""
    dice, width = c.dice, c.duration(0.6, 0.025)
    spacing, total = width * dice.scale(4, 300), 0
    for factor in (1, 2.5, 6)[: dice.one_of(1, 1, 2, 3)]:
        w = 2 * np.pi * c.f * width * factor
        bell = np.exp(-w * w / 2)
        shape = dice.one_of(bell, bell, np.exp(-w), 1 / (1 + w * w), 1j * w * bell, w * w * bell)
        total = total + factor * filtered(c.events(spacing * factor, dice.between(0.1, 1)), shape)
    return total


def bursts(c):
    """Earthquakes, speech, muscle and spindles: an oscillation under a very uneven envelope."""
    dice, centre = c.dice, c.frequency(0.004, 0.3)
    carrier = c.gaussian(np.exp(-0.5 * (np.log(c.f / centre) / dice.scale(0.08, 2)) ** 2))
    duration = min(dice.scale(2, 80) / centre, c.length / 6)
    if dice.chance(0.5):
        return carrier * np.exp(dice.between(0.5, 1.6) * c.wander(duration))
    onsets = c.events(duration * dice.scale(3, 40), 0.8)
    return carrier * filtered(onsets, c.decay(duration) * c.decay(duration * dice.scale(0.01, 1)))


# Signals that repeat


def rhythm(c):
    """Breathing, a pulse, or the days and seasons: a few harmonics."""
    dice, period = c.dice, c.duration(4, 0.3)
    phase, fall = c.phase(period, dice.scale(1e-3, 0.25)), dice.between(0.7, 3)
    count = max(min(dice.one_of(1, 2, 3, 5, 10), int(period / 2.2)), 1)
    turn = np.exp(1j * phase)
    harmonics = (dice.normal(count) + 1j * dice.normal(count)) / np.arange(1, count + 1) ** fall
    wave = (turn * np.polyval(harmonics[::-1], turn)).real
    return wave * np.exp(dice.between(0, 0.5) * c.wander(period * dice.scale(2, 30)))


def beats(c):
    """A heartbeat or a train of spikes: sharp and broad waves in each cycle."""
    dice, period = c.dice, c.duration(30, 0.2)
    cycles = np.floor(c.phase(period, dice.scale(3e-3, 0.2)) / (2 * np.pi))
    onsets = np.diff(cycles, prepend=cycles[0]) * np.exp(dice.between(0, 0.2) * dice.normal(c.size))
    waves = 0
    for _ in range(dice.one_of(2, 3, 4, 5)):
        width = dice.scale(max(period / 120, 0.7), period / 8)
        delay = np.clip(4 * width * dice.normal(), -period / 2, period / 2)
        w = 2 * np.pi * c.f
        waves = waves + dice.normal() * width**0.5 * np.exp(
            -((w * width) ** 2) / 2 - 1j * w * delay
        )
    return filtered(onsets, waves)


def tones(c):
    """Tides and pulsating stars: steady lines in clusters."""
    dice, base, time = c.dice, c.frequency(0.005, 0.2), np.arange(c.size)
    lines = (
        base * dice.one_of(0.5, 1, 1, 2) * (1 + 0.04 * dice.normal())
        for _ in range(dice.one_of(1, 2, 4, 6))
    )
    return sum(
        dice.scale(0.1, 1) * np.sin(2 * np.pi * f * time + dice.between(0, 7)) for f in lines
    )


def chirp(c):
    dice, time = c.dice, np.arange(c.size) % c.length / c.length
    fastest, slowest = c.frequency(0.02, 0.4), dice.scale(1, 8) / c.length
    knee = np.sqrt(slowest / max(fastest, 2 * slowest))
    phase = 2 * np.pi * slowest * c.length / (time + knee)
    return np.sin(phase) * (time + 0.002) ** dice.between(0, 0.7) * (1 - time) ** 0.5


# Signals that never rest


def ongoing(c):
    """EEG, field potentials, turbulence and weather: a power law, with rhythms on it."""
    dice, f = c.dice, c.f
    rhythms = dice.one_of(0, 0, 1, 1, 2)
    # A bare power law that is any flatter is taken for flicker noise.
    slope = dice.between(1 if rhythms else 1.45, 3.3)
    power = 1 / (dice.scale(0.1 / c.length, 0.012 / c.grain) ** slope + f**slope)
    for _ in range(rhythms):
        octaves = np.log(f / c.frequency(0.004, 0.2)) / dice.scale(0.04, 0.35)
        power = power * (1 + dice.scale(1.5, 40) * np.exp(-(octaves**2) / 2))
    if dice.chance(0.6):
        power = power / (1 + (f * c.grain / dice.scale(0.04, 0.5)) ** dice.between(4, 14))
    return _waxing(c, c.gaussian(power), 0.55)


def passband(c):
    """Microseisms, and whatever was filtered to the band of interest, as fMRI is."""
    dice, top = c.dice, c.frequency(c.dice.one_of(0.012, 0.08), 0.33)
    bottom = top * dice.scale(0.005, 0.6)
    power = (c.f + bottom) ** -dice.between(-1, 1.6) / (1 + (c.f / top) ** dice.between(2, 11))
    return _waxing(c, c.gaussian(power / (1 + (bottom / c.f) ** dice.one_of(0, 2, 4, 8))), 0.4)


def smooth(c):
    return c.gaussian(1 / (1 + (c.f / c.frequency(0, 0.05)) ** c.dice.between(4, 12)))


def slow(c):
    """A trend or a season, mostly beyond the coarsest level."""
    time = np.arange(c.size) / c.length
    return np.sin(c.dice.scale(1, 25) * time + c.dice.between(0, 7))


def _waxing(c, values, most):
    if c.dice.chance(0.35):
        return values
    return values * np.exp(c.dice.between(0, most) * c.wander(c.duration(30, 0.5)))


def _smoothed(c, values, width):
    return filtered(values, np.exp(-0.5 * (2 * np.pi * c.f * width) ** 2))


SIGNALS = {
    gating: 10,
    levels: 9,
    transients: 12,
    peaks: 11,
    bursts: 11,
    rhythm: 8,
    beats: 6,
    tones: 3,
    chirp: 2,
    ongoing: 16,
    smooth: 3,
    slow: 5,
}


# Noises, as the gain that white noise passes through


def white(c):
    return np.ones(len(c.f))


def band_limited(c):
    """Behind an amplifier's filter, at up to 200 samples to a cycle of its cutoff."""
    lowest = min(max(0.005, 25 / c.length), 0.1)
    cutoff = c.dice.scale(0.08, 0.45) if c.dice.chance(0.65) else c.dice.scale(lowest, 0.1)
    c.grain = max(0.15 / cutoff, 1.0) ** c.dice.between(0.5, 1)
    return c.low_pass(cutoff)


def amplifier(c):
    """A patch clamp's noise rises with frequency up to its filter, and flickers at the slow end."""
    dice = c.dice
    rise = (c.f / dice.scale(0.005, 0.2)) ** dice.between(1, 2)
    return np.sqrt(1 + rise + dice.scale(1e-5, 0.01) / c.f) * c.low_pass(dice.scale(0.04, 0.42))


def lagging(c):
    """A sensor that is slow to follow, as in a first-order autoregression."""
    return 1 / (1 - c.dice.between(0.1, c.dice.one_of(0.8, 0.92)) * np.exp(-2j * np.pi * c.f))


def resonant(c):
    radius, angle = c.dice.between(0.3, 0.9), c.dice.between(0.3, 2.5)
    delay = np.exp(-2j * np.pi * c.f)
    return 1 / (1 - 2 * radius * np.cos(angle) * delay + (radius * delay) ** 2)


def flicker(c):
    """1/f noise over a white floor. In geodesy the floor hardly shows."""
    dice = c.dice
    f = np.maximum(c.f, dice.scale(1e-4, 5e-3) if dice.chance(0.3) else 0)
    return np.sqrt(1 + (dice.scale(0.002, 2) / f) ** dice.between(0.65, 1.15))


def uneven(c):
    """A real site or sensor, whose spectrum has humps, and may have been cut at either end."""
    dice = c.dice
    humps = 0.1 * np.cumsum(dice.normal(40)) + dice.between(0.1, 0.4) * dice.normal(40)
    gain = np.exp(np.interp(-2 * np.log2(2 * c.f), np.arange(40), humps))
    gain = gain * c.f ** -dice.between(-0.15, 0.35)
    if dice.chance(0.55):
        gain = gain / np.sqrt(1 + (dice.scale(0.002, 0.04) / c.f) ** dice.one_of(4, 8, 16))
    return gain * (c.low_pass(dice.between(0.15, 0.46)) if dice.chance(0.6) else 1)


def blue(c):
    """The differences of a noisy quantity, such as a rate."""
    return 1 - c.dice.between(0.3, 1) * np.exp(-2j * np.pi * c.f)


NOISES = {
    white: 29,
    band_limited: 21,
    amplifier: 9,
    lagging: 13,
    resonant: 2,
    flicker: 14,
    uneven: 12,
    blue: 2,
}


def signal_on(c):
    """A sum of a few kinds, of variance 1. A faint background often goes on between events."""
    dice, total = c.dice, 0
    # A band-limited Gaussian is signal only if nothing else is: beside events or a slow curve, it
    # is what the caller wants removed. Such signals mostly come in short series.
    if dice.chance(0.14 if c.length < 800 else 0.05):
        company = standard(dice.one_of(passband, ongoing, bursts)(c))
        return standard(standard(passband(c)) + dice.scale(0.02, 1) * company)
    for index in range(dice.weighted({1: 50, 2: 35, 3: 15})):
        total = total + standard(dice.weighted(SIGNALS)(c)) * (dice.scale(0.1, 2) if index else 1)
    if dice.chance(0.15):
        total = standard(total) + dice.scale(0.003, 0.2) * standard(ongoing(c))
    return standard(total)


def signal_and_noise(c):
    """The noise has variance 1, and the same strength everywhere."""
    dice, kind = c.dice, c.dice.weighted(NOISES)
    gain = kind(c)
    truth, noise = signal_on(c), innovations(dice, c.size)
    noise = standard(noise if kind is white else filtered(noise, gain))
    if kind is not white and dice.chance(0.45):  # What comes after a filter adds a little too.
        noise += dice.scale(1e-4, 0.2) * dice.normal(c.size)
    if kind is band_limited and dice.chance(0.6):
        truth = standard(filtered(truth, gain))
    noise_over_signal = dice.scale(
        *dice.weighted({(0.002, 0.05): 12, (0.05, 1.5): 76, (1.5, 8): 7})
    )
    return truth / noise_over_signal, noise


def recording(dice, rows, shape, has_gaps):
    c = Canvas(dice, rows, *shape)
    truth, noise = signal_and_noise(c)
    if dice.chance(0.14):  # Changes of strength that are too slight or quick to be followed.
        envelope = (
            standard(truth).clip(-2, 2) if dice.chance(0.4) else c.wander(c.duration(20, 0.5))
        )
        noise *= np.exp(dice.between(0.05, 0.4) * envelope)
    truth, noise = (values[: rows * c.length].reshape(rows, -1) for values in (truth, noise))
    made = recorded(dice, truth, noise, dice.between(0, 0.8) if rows > 1 else 0)
    if not has_gaps:
        return made
    gap = c.duration(1, 0.2) if dice.chance(0.5) else 0.5
    is_missing = c.stays([gap * dice.scale(3, 60) + 4, gap]) % 2 == 1
    return with_gaps(made, is_missing[: truth.size].reshape(truth.shape))
