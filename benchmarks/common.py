"""What the benchmarks share: timing, replicated problems, simulated noise, and Markdown tables."""

import os
import time
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import signal

SIGNALS = ("blocks", "bumps", "heavisine", "doppler")
# The amplitude of each harmonic. Odd ones dominate, and switching supplies add some high ones.
HARMONICS = {1: 1.0, 2: 0.1, 3: 0.4, 5: 0.2, 7: 0.1, 23: 0.1, 31: 0.1}


def recordings_folder():
    """Where the real recordings are, if they are there: they are not ours to distribute."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    return Path(os.environ.get("XWAVESHRINK_DATA", beside))


def best_times(*calls, rounds=7):
    """Each call's least time, warm. They take turns, so that a busy moment hurts all alike."""
    times = np.empty((rounds + 1, len(calls)))
    for turn, index in np.ndindex(times.shape):
        start = time.perf_counter()
        calls[index]()
        times[turn, index] = time.perf_counter() - start
    return times[1:].min(axis=0)


def replicated(truth, sigma, replications, seed=0):
    noise = np.random.default_rng(seed).normal(size=(replications, len(truth)))
    return xr.DataArray(np.asarray(truth) + sigma * noise, dims=("replication", "time"))


def shaped_noise(rng, shape, gain):
    """Gaussian noise of variance 1 along the last axis, with an amplitude spectrum of `gain`.

    `gain` is a function of the frequency in cycles per sample. The noise has no constant part, and
    is cut from a series twice as long, so that its two ends are unrelated.
    """
    *batch, length = np.atleast_1d(shape)
    amplitude = np.append(0, np.abs(gain(np.fft.rfftfreq(2 * length)[1:])))
    amplitude /= np.linalg.norm(np.fft.irfft(amplitude))
    white = np.fft.rfft(rng.normal(size=(*batch, 2 * length)))
    return np.fft.irfft(white * amplitude)[..., :length]


def bessel_noise(rng, shape, cutoff=0.1, order=4):
    """White noise through an amplifier's Bessel filter, with a cutoff in cycles per sample."""
    design = signal.bessel(order, cutoff, analog=True, norm="mag")
    return shaped_noise(rng, shape, lambda frequency: signal.freqs(*design, frequency)[1])


def pink_and_white_noise(rng, shape, corner=0.02):
    """1/f noise plus white noise, which have equal power at `corner` cycles per sample."""
    return shaped_noise(rng, shape, lambda frequency: np.sqrt(1 + corner / frequency))


def drifting_hum(length, rate, frequency=50.0, drift=0.03, harmonics=HARMONICS):
    """Mains hum of variance 1, whose frequency swings by `drift` Hz and its amplitude by 5%."""
    seconds = np.arange(length) / rate
    phase = 2 * np.pi * np.cumsum(frequency + drift * np.sin(0.4 * seconds + 1)) / rate
    waves = [a * np.cos(h * phase + h**2) for h, a in harmonics.items() if h * frequency < rate / 2]
    hum = np.sum(waves, axis=0) * (1 + 0.05 * np.sin(0.9 * seconds))
    return hum / hum.std()


def mse(estimate, truth):
    return float(np.mean((np.asarray(estimate) - np.asarray(truth)) ** 2))


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def show(title, header, rows):
    def cell(value):
        return f"{value:.3g}" if isinstance(value, float) else str(value)

    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(cell, row)) + " |", flush=True)
