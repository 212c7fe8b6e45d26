"""Fitting the network that tells a change in the noise's strength from a burst of signal.

Each simulated recording is denoised under every kind of strength, and the network learns which
has the least error, or else is the true one. The colour is judged as the package judges it, so
train that first.
"""

import close_calls
import fields
import fitting
import numpy as np
import series
import torch
import xarray as xr
from draws import Dice, filtered, recorded, standard

import xwaveshrink as xws
from xwaveshrink._engine.separation import view_of
from xwaveshrink._engine.source import Source
from xwaveshrink._noise import network
from xwaveshrink._noise.strength import choice, local, photon, spots, zones
from xwaveshrink._wavelets.boxes import whole

UNITS = 24
# A model must cut the squared error by this share to be chosen over a simpler one.
_PRICES = torch.tensor([0, 0.04, 0.02])
# The true kind also gives true intervals and a true gain, which is worth this much.
_TRUTH = 0.15
_BATCH = 24


def examples(seed):
    """For the recordings that need judging: features, ln of each kind's error, the true kind."""
    dice = Dice(*seed)
    is_field = dice.chance(0.06)
    shape = (int(dice.scale(48, 160)),) * 2 if is_field else (int(dice.scale(400, 14_000)),)
    make = _field if is_field else _series
    made = [make(Dice(*seed, 1 + index), shape) for index in range(_BATCH)]
    noisy, truth, kinds = map(np.stack, zip(*made, strict=True))
    noisy, truth = noisy[:, 0], truth[:, 0]
    if not is_field and dice.chance(0.08):
        noisy[dice.rng.random(noisy.shape) < dice.between(0.02, 0.25)] = np.nan
    return _judged_examples(noisy, truth, kinds, "sym4")


def patch_clamp_examples(seed):
    """Channels that flicker in bursts, under hum, which a survey sees but the denoiser does not."""
    dice = Dice(*seed)
    length = int(dice.scale(4000, 30_000))
    made = [_flickers(Dice(*seed, 1 + index), length) for index in range(_BATCH // 2)]
    noisy, truth, kinds, hum = map(np.stack, zip(*made, strict=True))
    return _judged_examples(noisy, truth, kinds, "haar", hum)


def plain_examples(seed):
    """A signal of events or of one curve, under a strength that plainly changes, or does not."""
    dice = Dice(*seed)
    length = int(dice.scale(1000, series.LONGEST))
    count = int(np.clip(400_000 // length, 3, _BATCH))
    made = [_plain(Dice(*seed, 1 + index), length) for index in range(count)]
    return _judged_examples(*map(np.stack, zip(*made, strict=True)), "sym4")


def _plain(dice, length):
    c = series.Canvas(dice, 1, length)
    kind = dice.one_of(series.levels, series.levels, series.slow, series.peaks, series.chirp)
    truth = standard(kind(c)[:length]) * dice.scale(1, 30)
    noise = c.gaussian(abs(dice.weighted({series.white: 3, series.band_limited: 1})(c)) ** 2)
    match law := dice.weighted({"constant": 4, "local": 2, "photon": 4}):
        case "constant":
            strength = 1
        case "local":
            strength = np.linspace(1, dice.scale(2, 8), length)[:: dice.one_of(1, -1)] / 2
        case "photon":
            strength = _by_brightness(dice, truth)
    return truth + noise[:length] * strength, truth, law


def peaked_examples(seed):
    """Behind a filter, the finest level is so quiet that the flanks of peaks feign photon noise."""
    dice = Dice(*seed)
    length = int(dice.scale(2000, 25_000))
    made = [_peaked(Dice(*seed, 1 + index), length) for index in range(2 * _BATCH)]
    return _judged_examples(*map(np.stack, zip(*made, strict=True)), "sym4")


def _peaked(dice, length):
    c = series.Canvas(dice, 1, length)
    width = c.duration(5, 0.02)
    lags = np.minimum(np.arange(c.size), c.size - np.arange(c.size))
    cusp = np.fft.rfft((1 + lags / width) ** -dice.between(2, 5))
    truth = dice.scale(2, 30) * standard(filtered(c.events(width * dice.scale(4, 40), 0.4), cusp))
    noise = c.gaussian(abs(c.low_pass(dice.scale(0.05, 0.3))) ** 2)
    return (truth + noise)[:length], truth[:length], "constant"


def _flickers(dice, length):
    c = series.Canvas(dice, 1, length)
    burst, dwell = dice.scale(60, 1500), dice.scale(3, 40)
    is_open = (c.stays([burst * dice.scale(1, 15), burst]) % 2) * (
        c.stays([dwell * dice.scale(0.15, 1), dwell]) % 2
    )
    noise = c.gaussian(abs(dice.one_of(series.white, series.white, series.lagging)(c)) ** 2)
    if is_local := dice.chance(0.25):
        noise *= dice.scale(1.5, 5) ** (c.stays([length / 4, length / 10]) % 2)
    hum = dice.scale(0.5, 6) * np.sin(c.phase(dice.scale(20, 500), 0)) * dice.chance(0.6)
    truth = dice.scale(2, 10) * is_open
    return (truth + noise)[:length], truth[:length], choice.KINDS[is_local], hum[:length]


def _judged_examples(noisy, truth, kinds, wavelet, hum=0):
    shown = {row: seen for row, seen in enumerate(_features(noisy + hum)) if seen is not None}
    if not shown:
        return None
    data, truth = xr.DataArray(noisy[list(shown)]), truth[list(shown)]
    features, has_line = map(np.array, zip(*shown.values(), strict=True))

    def error(kind, rows):
        noise, dims = xws.Noise(strength=kind), data.dims[1:]
        clean = xws.denoise(data[rows], dims, method="auto", wavelet=wavelet, noise=noise)
        return ((clean - truth[rows]) ** 2).sum(dims) / ((data - truth)[rows] ** 2).sum(dims)

    errors = np.full((len(data), len(choice.KINDS)), np.nan)
    for index, kind in enumerate(choice.KINDS):
        if len(rows := np.flatnonzero(has_line | (kind != "photon"))):
            errors[rows, index] = np.log(error(kind, rows))
    return features, errors, kinds[list(shown), None] == np.array(choice.KINDS)


def trained(batches, epochs):
    features, errors, is_true = _joined(batches)
    weights = fitting.initial(features.flatten(0, 1).numpy(), zones.LINKS, UNITS, errors.shape[1])

    def loss():
        chosen = torch.randint(len(errors), (fitting.BATCH,))
        costs = fitting.cost(errors[chosen]) + _PRICES - _TRUTH * is_true[chosen]
        return fitting.regret(_odds(weights, features[chosen], errors[chosen]), costs)

    return fitting.descend(weights, loss, int(epochs * len(errors) / fitting.BATCH))


def report(weights, batches):
    features, errors, _ = _joined(batches)
    odds = _odds(weights, features, errors)
    guarded = odds - 1e3 * (odds - odds[:, :1] < torch.from_numpy(choice.MARGINS))
    options = {
        "ours": errors.gather(1, guarded.argmax(1, keepdim=True)),
        "without the margins": errors.gather(1, odds.argmax(1, keepdim=True)),
        "constant": errors[:, 0],
        "the best": errors.nan_to_num(99).amin(1),
    }
    for name, error in options.items():
        harmed = (error > errors[:, :1].reshape(error.shape).clip(min=0) + 0.1).float().mean()
        print(f"RMS error over raw, {name}: {(error.mean() / 2).exp():.4f}; harms {harmed:.2%}.")


def _joined(batches):
    parts = zip(*filter(None, batches), strict=True)
    return (torch.from_numpy(np.concatenate(part)).float() for part in parts)


def _odds(weights, features, errors):
    state = network.states(weights, features, torch.from_numpy(zones.LINKS).float())
    return network.verdicts(weights, state) - 1e3 * errors.isnan()


def _features(noisy):
    shape = noisy.shape[1:]
    source = Source.of(noisy, [False] * len(shape))
    view = view_of(source, whole(shape), np.zeros(1, np.int64), noisy.dtype)
    every = spots.survey(view, shape, 1).spots()
    for row, may_vary in enumerate(choice.may_vary(every)):
        seen = spots.Spots(*(values[row] for values in every))
        profile = local.fit_profile(seen) if may_vary else None
        line = profile and photon.fit_line(seen, None, None)
        has_line = bool(line and line.is_clear)
        is_judged = profile and not (has_line and len(shape) > 1)
        features = choice.features_of(seen, profile, line) if is_judged else None
        yield None if features is None else (features, has_line)


def _series(dice, shape):
    c = series.Canvas(dice, 1, *shape)
    truth, noise = series.signal_and_noise(c)
    if dice.chance(0.3):
        truth, noise = close_calls.textbook(c)
    elif dice.chance(0.3):
        truth = truth * dice.scale(0.01, 1) + dice.scale(0.5, 20) * standard(
            dice.one_of(_codas, _speech)(c)
        )
    time = np.arange(c.size) / c.length
    law = dice.weighted({"constant": 52, "drift": 9, "steps": 7, "spells": 10, "photon": 22})
    match law:
        case "drift":  # An electrode ages, or a lamp fades.
            trend = standard(time) if dice.chance(0.4) else c.wander(c.duration(150, 1))
            noise = noise * np.exp(dice.between(0.1, 0.7) * trend)
        case "steps":  # A gain or a range is switched.
            visit = c.stays([c.length / dice.scale(1, 8)])
            noise = noise * np.exp(dice.between(0.2, 0.8) * dice.normal(visit[-1] + 1))[visit]
        case "spells":  # A machine runs for a while, or a contact is loose.
            spell = c.duration(100, 0.2)
            is_loud = c.stays([spell * dice.scale(1, 12), spell]) % 2
            noise = noise * dice.scale(1.4, 8) ** is_loud
        case "photon":
            noise = noise * _by_brightness(dice, truth)
    made = recorded(dice, truth[None, : c.length], noise[None, : c.length])
    return *made, law if law in choice.KINDS else "local"


def _codas(c):
    """Broadband signal that sets in at once and dies away, as after an earthquake or a click."""
    dice, fall = c.dice, c.duration(15, 0.05)
    onsets = c.events(fall * dice.scale(6, 100), 0.8)
    envelope = filtered(onsets, c.decay(fall) * c.decay(fall * dice.scale(0.005, 0.5)))
    return envelope * c.gaussian((c.f + 0.05) ** dice.between(-1.5, 0.7))


def _speech(c):
    """Voiced sounds, and hisses between them that are loudest at the finest level."""
    dice, length = c.dice, c.duration(100, 0.08)
    sound = c.stays([length * dice.between(0.5, 1.5) for _ in range(3)])
    kinds = dice.rng.choice(3, sound[-1] + 1, p=[0.35, 0.45, 0.2])[sound]
    loudness = dice.rng.lognormal(0, 0.5, sound[-1] + 1)[sound]
    hiss = dice.scale(0.1, 1) * c.gaussian(c.f ** dice.between(0.5, 3))
    phase = c.phase(dice.scale(20, 120), 0.05)
    voice = sum(np.sin(k * phase + k * k) / k ** dice.between(0.5, 1.5) for k in range(1, 10))
    return loudness * np.choose(kinds, [0, standard(voice), hiss])


def _field(dice, shape):
    c = fields.Canvas(dice, 1, shape)
    noisy, truth = fields.recording(dice, 1, shape, has_gaps=False)
    strength = np.exp(dice.between(0.15, 0.8) * c.swell(c.width(8, 1))[tuple(map(slice, shape))])
    is_local = dice.chance(0.4)  # Otherwise the recording has a law of its own, which is not known.
    return truth + (noisy - truth) * strength**is_local, truth, "local" if is_local else ""


def _by_brightness(dice, truth):
    """Mostly as photons have it. The darkest part gets some light, and a detector adds its own."""
    light = standard(truth) - standard(truth).min() + dice.scale(0.05, 4)
    return (light / light.mean()) ** dice.one_of(0.5, 0.5, 0.5, 1)
