"""How the constants of glitches and speckle were chosen: python training/constants.py

Each is tried at several values on simulations. The table has the geometric mean of the RMS error
over the raw data's. The package's value, which is marked, should lie where that is flat and low.
"""

import warnings
from unittest import mock

import fields
import numpy as np
import series
import xarray as xr
from draws import Dice, standard

import xwaveshrink as xws
from xwaveshrink._noise import glitches
from xwaveshrink._noise.strength import speckle


def glitchy(dice):
    c = series.Canvas(dice, 1, 3000)
    truth = series.signal_on(c) / dice.scale(0.05, 1)
    is_glitch = dice.rng.random(c.size) < dice.scale(1e-3, 0.02)
    return truth + dice.normal(c.size) * np.where(is_glitch, dice.scale(4, 30), 1), truth


def speckled(dice):
    scene = standard(dice.weighted(fields.SIGNALS)(fields.Canvas(dice, 1, (92, 92))))
    truth, looks = scene - scene.min() + dice.scale(1e-3, 1), dice.scale(1, 30)
    return truth * dice.rng.gamma(looks, 1 / looks, truth.shape), truth


def error(make, noise, count=40):
    ratios = []
    for noisy, truth in (make(Dice(seed)) for seed in range(count)):
        data = xr.DataArray(noisy)
        clean = xws.denoise(data, data.dims, method="auto", wavelet="sym4", noise=noise)
        ratios.append(np.std(clean.values - truth) / np.std(noisy - truth))
    return np.exp(np.mean(np.log(ratios)))


SWEEPS = [
    (glitches, "_WILD", (2, 3, 4, 5, 7), glitchy, "glitches"),
    (glitches, "_STEEPNESS", (2, 4, 6, 10), glitchy, "glitches"),
    (speckle, "_DARKEST", (0.005, 0.02, 0.1, 0.4), speckled, "speckle"),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", xws.WaveshrinkWarning)
    for module, name, values, make, noise in SWEEPS:
        for value in values:
            mark = "*" * (value == getattr(module, name))
            with mock.patch.object(module, name, value):
                print(f"{name} = {value}{mark}: {error(make, noise):.4f}", flush=True)
