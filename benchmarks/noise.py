"""How well method="auto" learns simulated noise: python benchmarks/noise.py [PART ...]

Each table sets the blind result beside that of the same estimator when it is told the truth.
"""

import sys
import warnings
from itertools import product
from unittest import mock

import numpy as np
import pywt
import xarray as xr
from common import (
    SIGNALS,
    bessel_noise,
    geometric_mean,
    mse,
    pink_and_white_noise,
    shaped_noise,
    show,
)
from scipy import signal

import xwaveshrink as xws
from xwaveshrink._noise.strength import local

REPLICATIONS = 8
PHOTOGRAPHS = ("camera", "ascent", "aero")
GAIN, OFFSET, READ_NOISE = 2.0, 100.0, 2.0

COLOURS = {
    "white": lambda rng, shape: rng.normal(size=shape),
    "AR(1), 0.7": lambda rng, shape: shaped_noise(
        rng, shape, lambda f: 1 / (1 - 0.7 * np.exp(2j * np.pi * f))
    ),
    "1/f plus white": pink_and_white_noise,
    "Bessel, 0.1": bessel_noise,
}
STRENGTHS = {
    "ramp, 0.5 to 2": lambda t: 0.5 + 1.5 * t,
    "step, 1 to 3": lambda t: np.where(t < 0.6, 1.0, 3.0),
    "bursts, 1 to 4": lambda t: np.where((4 * t + 0.3) % 1 < 0.15, 4.0, 1.0),
}


def problems(n, noise):
    """Each standard signal in replicated noise, and the signal."""
    rng = np.random.default_rng(n)
    for name in SIGNALS:
        truth = xws.datasets.signal(name, n).values
        yield xr.DataArray(truth + noise(rng, (REPLICATIONS, n)), dims=("run", "time")), truth


def errors(cases, **options):
    options = {"method": "auto"} | options
    return np.array([mse(xws.denoise(data, "time", **options), truth) for data, truth in cases])


def colour():
    rows = []
    for (name, noise), n in product(COLOURS.items(), (1024, 8192)):
        cases = list(problems(n, noise))
        sample = xr.DataArray(noise(np.random.default_rng(0), 2**17), dims="time")
        blind = errors(cases)
        ratios = blind / errors(cases, noise=sample)
        blend = errors(cases, method="adaptive", wavelet="auto")
        rows.append((name, n, geometric_mean(ratios), ratios.max(), geometric_mean(blind / blend)))
    header = ("Noise", "Samples", "Over the true σ's", "Worst signal", "Over the adaptive blend's")
    show("Mean squared error under coloured noise", header, rows)


def oversampling():
    rng, rows = np.random.default_rng(0), []
    steps = 5.0 * rng.integers(0, 2, 50).repeat(2000)
    for rate in (10, 20, 50, 100):
        design = signal.bessel(4, 1, fs=rate, norm="mag", output="sos")
        truth, noise = signal.sosfilt(design, steps), bessel_noise(rng, len(steps), 1 / rate)
        cases = [(xr.DataArray(truth + noise, dims="time"), truth)]
        correlated = errors(cases, method="ebayes", noise="correlated")
        rows.append((rate, errors(cases)[0] ** 0.5, correlated[0] ** 0.5))
    header = ("Samples to a cycle of the cutoff", "auto", 'noise="correlated"')
    show("RMS error of steps behind a Bessel filter, in noise of 1", header, rows)


def intervals():
    rows = []
    for (name, noise), n in product(COLOURS.items(), (1024, 8192)):
        found = []
        for data, truth in problems(n, noise):
            ours, default = (xws.posterior(data, "time", method=m) for m in ("auto", None))
            covered = ((ours.lower <= truth) & (truth <= ours.upper)).values
            roughest = np.argsort(abs(np.gradient(np.gradient(truth))))[-n // 20 :]
            found.append(
                (covered.mean(), covered[:, roughest].mean(), ours.sd.mean() / default.sd.mean())
            )
        rows.append((name, n, *np.mean(found, axis=0)))
    header = ("Noise", "Samples", "Coverage", "At the roughest 5%", "Width over the default's")
    show("95% intervals", header, rows)


def ends():
    slopes, rows = (0, 0.01, 0.1, 1, 100), []
    for n in (100, 256, 1024, 4096):
        noise = np.random.default_rng(n).normal(size=(len(slopes), 2**16 // n + 24, n))
        lines = np.multiply.outer(slopes, np.arange(n))[:, None]
        clean = xws.denoise(xr.DataArray(lines + noise), "dim_2", method="auto").values
        rows.append((n, *np.sqrt(np.mean((clean - lines)[..., [0, -1]] ** 2, axis=(1, 2)))))
    header = ("Samples", *(f"Slope {slope}" for slope in slopes))
    show("RMS error at the ends of a straight line, in σ", header, rows)


def exposure(name, peak):
    """A photograph as a camera would record it, and the truth."""
    scene = getattr(pywt.data, name)().astype(float)
    photons, rng = peak * scene / scene.max(), np.random.default_rng(peak)
    image = GAIN * rng.poisson(photons) + rng.normal(OFFSET, READ_NOISE, scene.shape)
    return xr.DataArray(image, dims=("y", "x")), GAIN * photons + OFFSET


def photons():
    known, rows = xws.Noise("white", gain=GAIN, floor=READ_NOISE**2 - GAIN * OFFSET), []
    for name, peak in product(PHOTOGRAPHS, (1, 5, 30, 200)):
        image, truth = exposure(name, peak)
        fit = xws.fit(image, image.dims, method="auto")
        blind = xws.posterior(image, image.dims, fit=fit)
        told = xws.denoise(image, image.dims, method="auto", noise=known)
        loss = 10 * np.log10(mse(blind.estimate, truth) / mse(told, truth))
        flux = float(blind.estimate.mean() - OFFSET) / (truth.mean() - OFFSET)
        covered = ((blind.lower <= truth) & (truth <= blind.upper)).values
        brightest = covered[truth >= np.quantile(truth, 0.9)].mean()
        rows.append((name, peak, float(fit.gain) / GAIN, loss, f"{flux:.3f}", brightest))
    header = ("Photograph", "Peak count", "Gain over the true one", "Loss, dB", "Flux kept")
    show("Photon noise", (*header, "Coverage in the brightest tenth"), rows)


def strength(n=8192):
    rows = []
    for name, profile in STRENGTHS.items():
        sd = profile(np.arange(n) / n)
        cases = list(problems(n, lambda rng, shape, sd=sd: sd * rng.normal(size=shape)))

        # No option takes a σ for each sample, so the truth stands in for the private estimate.
        def true_variances(read, core, shape, typical, scatter, sd=sd):
            return np.tile(sd[core[0]] ** 2, (len(typical), 1))

        with mock.patch.object(local, "variances", true_variances):
            told = errors(cases, noise="local", sigma=1.0)
        ratios, constant = errors(cases) / told, errors(cases, noise=xws.Noise(strength="constant"))
        rows.append((name, geometric_mean(ratios), ratios.max(), geometric_mean(constant / told)))
    header = ("Noise", "Over the true σ(t)'s", "Worst signal", 'With strength="constant"')
    show("Mean squared error under noise whose strength changes", header, rows)


def constancy():
    told, rows = xws.Noise(strength="constant"), []
    for (name, noise), n in product(COLOURS.items(), (1024, 8192)):
        cases = list(problems(n, noise))
        ratios = errors(cases) / errors(cases, noise=told)
        rows.append((f"{name}; {n} samples", geometric_mean(ratios), ratios.max()))
    ratios = []
    for name, sigma in product(PHOTOGRAPHS, (5, 20)):
        truth = getattr(pywt.data, name)()[128:384, 128:384]
        image = xr.DataArray(np.random.default_rng(sigma).normal(truth, sigma))
        blind, constant = (
            xws.denoise(image, image.dims, method="auto", noise=each) for each in ("auto", told)
        )
        ratios.append(mse(blind, truth) / mse(constant, truth))
    rows.append(("white; photographs", geometric_mean(ratios), max(ratios)))
    header = ("Noise", 'Over that of strength="constant"', "Worst case")
    show("Mean squared error under noise of constant strength", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xws.WaveshrinkWarning)
    every = (colour, oversampling, intervals, ends, strength, constancy, photons)
    parts = {part.__name__: part for part in every}
    for name in sys.argv[1:] or parts:
        parts[name]()
