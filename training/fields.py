"""What we take images and volumes, and their noise, to be like. See `series` for how this is used.

Frequencies are in cycles per pixel, and widths in pixels.
"""

import numpy as np
from draws import filtered, innovations, recorded, standard, with_gaps
from scipy import fft, ndimage

DTYPE = np.float32


def layout(dice):
    """How many fields are pooled, and their shape."""
    if dice.chance(0.1):
        return 1, tuple(int(dice.scale(low, 36)) for low in (4, 12, 12))
    side = dice.scale(*dice.weighted({(14, 48): 14, (48, 150): 76, (150, 330): 10}))
    stretch = dice.scale(1, 3.5) ** dice.one_of(-1, 1) if dice.chance(0.3) else 1
    rows = int(dice.scale(2, 16_000 / side**2)) if side < 80 and dice.chance(0.15) else 1
    return rows, (int(side * stretch), int(side / stretch))


class Canvas:
    """One periodic field, from which all the pooled ones are cut."""

    def __init__(self, dice, rows, shape):
        self.dice, self.extent = dice, max(shape)
        lengths = (rows * shape[0], *shape[1:])
        self.shape = tuple(fft.next_fast_len(n + 4, real=True) for n in lengths)
        along = [*map(fft.fftfreq, self.shape[:-1]), fft.rfftfreq(self.shape[-1])]
        self.axes = np.meshgrid(*along, indexing="ij", sparse=True)
        self.round = np.sqrt(sum(f * f for f in self.axes)) + 1e-4
        # The scene may be drawn out along any direction, or sampled more finely along one axis.
        squeeze = np.eye(len(shape))
        if dice.chance(0.45):
            turn = np.linalg.qr(dice.normal(squeeze.shape))[0] if dice.chance(0.4) else squeeze
            squeeze = np.exp(dice.between(0, 0.7) * dice.normal((len(shape), 1))) * turn
        turned = (sum(w * f for w, f in zip(row, self.axes, strict=True)) for row in squeeze)
        self.f = np.sqrt(sum(f * f for f in turned)) + 1e-4

    def width(self, least, share):
        return self.dice.scale(least, max(share * self.extent, 2 * least))

    def blur(self, width, f=None):
        return np.exp(-0.5 * (2 * np.pi * width * (self.f if f is None else f)) ** 2)

    def gaussian(self, gain):
        return self.dice.gaussian(self.shape, np.broadcast_to(gain, self.f.shape))

    def swell(self, width, roughness=4.0):
        return self.gaussian((1 + (2 * np.pi * self.f * width) ** 2) ** (-roughness / 2))


def terrain(c):
    """Heights, temperatures and clouds: a power law, rougher in some places than in others."""
    dice = c.dice
    gain = (c.f + dice.scale(0.002, 0.04)) ** -(dice.between(-0.1, 1.5) + len(c.shape) / 2)
    field = c.gaussian(gain * (c.blur(dice.scale(0.3, 2)) if dice.chance(0.5) else 1))
    if dice.chance(0.3):
        field = standard(abs(field))  # Ridges and valleys.
    if dice.chance(0.3):
        return field
    broad = filtered(field, c.blur(c.width(2, 0.1)))
    return broad + (field - broad) * np.exp(dice.between(0, 1) * c.swell(c.width(3, 0.2)))


def eddies(c):
    """A smooth field with one scale, as from a model, an interpolation or a lens."""
    dice, width = c.dice, c.width(1.4, 0.06)
    field = c.gaussian(c.blur(width)) if dice.chance(0.5) else c.swell(width, dice.between(3, 8))
    if dice.chance(0.5):
        return field
    return field * np.exp(dice.between(0, 0.8) * c.swell(width * dice.scale(2, 8)))


def objects(c):
    """Photographs and anatomy: shapes with sharp edges that hide each other, some with texture."""
    dice, scene = c.dice, np.zeros(c.shape)
    for _ in range(dice.one_of(1, 2, 3, 4)):
        outline = c.swell(c.width(1.5, 0.25), dice.between(2, 6))
        surface = dice.normal() + dice.scale(0.01, 0.6) * outline
        if dice.chance(0.4):
            texture = c.swell(dice.scale(0.5, 4), dice.between(1, 3))
            surface = surface + dice.scale(0.01, 0.4) * texture
        scene = np.where(outline > dice.between(-0.8, 1.3), surface, scene)
    return scene


def boxes(c):
    """Buildings, fields and print, whose edges follow the axes."""
    dice, scene = c.dice, np.zeros(c.shape)
    for _ in range(int(dice.scale(3, 120))):
        corner = dice.rng.integers(c.shape)
        scene[tuple(slice(at, at + int(c.width(1, 0.6))) for at in corner)] = dice.normal()
    return scene


def specks(c):
    """Stars, cells and puncta."""
    dice, width = c.dice, c.width(0.6, 0.03)
    density = max(dice.scale(5e-4, 0.1) / width ** len(c.shape), 3 / np.prod(c.shape))
    points, is_lit = np.zeros(c.shape), dice.rng.random(c.shape) < density
    points[is_lit] = dice.rng.lognormal(0, dice.between(0.1, 1), is_lit.sum())
    glow = standard(filtered(points, c.blur(width)))
    return np.tanh(3 * (glow - 1)) if dice.chance(0.3) else glow


def filaments(c):
    """Membranes, vessels and fronts."""
    dice, width = c.dice, c.width(3, 0.2)
    lines = np.exp(-((c.swell(width) * width / dice.scale(0.5, 3)) ** 2))
    return lines * np.exp(dice.between(0, 1) * c.swell(2 * width))


def layers(c):
    """Seismic and radar sections: bent reflectors, seen through a wavelet."""
    dice, axis = c.dice, c.dice.rng.integers(len(c.shape))
    f = 4 * fft.rfftfreq(4096) / dice.scale(0.04, 0.24)  # The strata have four values to a pixel.
    strata = dice.gaussian(4096, f ** dice.one_of(0, 1, 2) * np.exp(-f * f))
    bend = c.swell(c.width(5, 0.5)) * dice.scale(0.5, 12)
    depth = 4 * (np.indices(c.shape, sparse=True)[axis] + bend)
    section = np.interp(depth % 4096, np.arange(4096), strata)
    return section * np.exp(dice.between(0, 1) * c.swell(c.width(4, 0.3)))


def showers(c):
    """Rain: nothing over wide areas, and very uneven elsewhere."""
    field = c.swell(c.width(2, 0.2), c.dice.between(1.6, 3))
    return np.maximum(field - c.dice.between(-0.5, 1), 0) ** c.dice.between(1, 3)


SIGNALS = {
    terrain: 22,
    eddies: 12,
    objects: 26,
    boxes: 6,
    specks: 12,
    filaments: 8,
    layers: 9,
    showers: 4,
}


# Noises, as the gain that white noise passes through


def white(c):
    return 1.0


def regridded(c):
    """Shifted or rotated by interpolation, or with its colours filled in."""
    shift, gain = c.dice.between(0.15, 0.5) if c.dice.chance(0.6) else 0.5, 1
    for f in c.axes[-2:]:
        gain = gain * (1 - shift + shift * np.exp(-2j * np.pi * f))
    return gain


def blurred(c):
    """Smoothed after it arose, as by a scintillator, an intensifier or a reconstruction."""
    gain = c.blur(c.dice.scale(0.35, 1.25), c.round)
    return gain * (c.round ** c.dice.between(0, 0.5) if c.dice.chance(0.2) else 1)


def partly_blurred(c):
    """Photon noise that has spread to its neighbours, plus read noise that has not."""
    return np.hypot(c.blur(c.dice.scale(0.4, 1.4), c.round), c.dice.scale(0.15, 1.5))


def smeared(c):
    """A scanner's amplifier lags along the lines, or overshoots."""
    delay = np.exp(-2j * np.pi * c.dice.one_of(*c.axes))
    if c.dice.chance(0.5):
        return 1 + c.dice.between(-0.3, 1) * delay
    return 1 / (1 - c.dice.between(0.05, 0.7) * delay)


def striped(c):
    """Each line has an offset of its own."""
    axis = c.dice.rng.integers(len(c.shape))
    return np.sqrt(1 + (c.axes[axis] == 0) * c.shape[axis] * c.dice.scale(0.03, 2))


def band_passed(c):
    """Each trace of a section has been through the same filter."""
    f = abs(c.dice.one_of(*c.axes)) / c.dice.scale(0.05, 0.3)
    return f ** c.dice.one_of(0, 1, 2) * np.exp(-f * f) + c.dice.scale(0.003, 0.2)


def shared(c):
    """Neighbouring sensors see much the same noise, which may be of any colour in time."""
    first, second = c.dice.rng.permutation(len(c.shape))[:2]
    along, across = (np.exp(-2j * np.pi * c.axes[axis]) for axis in (first, second))
    return (1 - c.dice.between(-0.3, 1) * along) / (1 - c.dice.between(0.4, 0.95) * across)


NOISES = {
    white: 44,
    regridded: 11,
    blurred: 10,
    partly_blurred: 10,
    smeared: 11,
    striped: 9,
    band_passed: 4,
    shared: 4,
}


def recording(dice, rows, shape, has_gaps):
    c, truth = Canvas(dice, rows, shape), 0
    for index in range(dice.weighted({1: 55, 2: 33, 3: 12})):
        truth = truth + standard(dice.weighted(SIGNALS)(c)) * (
            dice.scale(0.05, 1.5) if index else 1
        )
    if dice.chance(0.6):
        truth = filtered(truth, c.blur(dice.scale(0.3, 2.5), c.round))
    kind, noise = dice.weighted(NOISES), innovations(dice, c.shape)
    noise = standard(noise if kind is white else filtered(noise, kind(c)))
    if dice.chance(0.2):  # Changes of strength that are too slight to be followed.
        envelope = standard(truth).clip(-2, 2) if dice.chance(0.6) else c.swell(c.width(4, 0.3))
        noise *= np.exp(dice.between(0.03, 0.3) * envelope)
    detail = (truth - ndimage.uniform_filter(truth, 13, mode="wrap")).std() or 1
    noise_over_detail = dice.scale(*dice.weighted({(0.01, 0.1): 12, (0.1, 2): 68, (2, 15): 20}))

    def cut(values):
        return values[tuple(map(slice, (rows * shape[0], *shape[1:])))].reshape(rows, *shape)

    truth = cut(truth) / detail / noise_over_detail
    made = recorded(dice, truth, cut(noise), dice.between(0, 0.6) if rows > 1 else 0)
    if not has_gaps:
        return made
    land = (
        c.swell(c.width(2, 0.3), dice.between(2, 4)) if dice.chance(0.8) else dice.normal(c.shape)
    )
    return with_gaps(made, cut(land) > dice.between(0.2, 2))
