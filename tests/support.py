"""Helpers that several test modules share."""

import contextlib

import dask
import numpy as np
import pytest
import pywt
import xarray as xr

import xwaveshrink as xws

METHODS = [
    *("ebayes", "mixture", "bayesthresh", "abws", "robust", "adaptive"),
    *("universal", "minimax", "sure", "fdr", "blockjs", "bayesshrink"),
]
BAYESIAN = METHODS[:6]
TRANSFORMS = ["stationary", "decimated"]
PYWT = {"transform": "decimated", "boundary": "periodic"}

ignore_advice = pytest.mark.filterwarnings("ignore::xwaveshrink.WaveshrinkWarning")


def noisy(n=1024, name="heavisine", seed=0, **batch):
    """A standard signal in unit noise, and the signal. Batch dimensions come first."""
    truth = xws.datasets.signal(name, n)
    noise = np.random.default_rng(seed).normal(size=(*batch.values(), n))
    data = truth + xr.DataArray(noise, dims=(*batch, "time"))
    return data.transpose(*batch, "time").rename("y").drop_attrs(), truth


def field(seed=0, **sizes):
    """Waves and a step in unit noise, on any dimensions."""
    grids = np.meshgrid(*(np.linspace(0, 1, n) for n in sizes.values()), indexing="ij")
    truth = sum(4 * np.sin(5 * g + i) + 5 * (g > 0.4) for i, g in enumerate(grids))
    noise = np.random.default_rng(seed).normal(size=tuple(sizes.values()))
    return xr.DataArray(truth + noise, dims=tuple(sizes))


def mse(estimate, truth, gaps=False):
    """Samples may be missing only where `gaps` says so."""
    squares = (estimate - truth) ** 2
    assert np.all(~np.isnan(squares) | gaps), "the error is missing outside the gaps"
    assert np.isfinite(squares).any(), "there are no numbers to compare"
    return float(np.nanmean(squares))


def assert_close(actual, desired, atol=1e-9):
    """Gaps must coincide, and there must be something else to compare."""
    assert np.shape(actual) == np.shape(desired)
    actual, desired = np.asarray(actual), np.asarray(desired)
    assert np.isfinite(desired).any() or not desired.size, "there are no numbers to compare"
    np.testing.assert_allclose(actual, desired, rtol=0, atol=atol)


def by_pywt(data, shrink, wavelet="sym4", levels=4):
    """Apply `shrink(coefficients, level)` through PyWavelets' periodic decimated transform."""
    smooth, *details = pywt.wavedec(np.array(data), wavelet, "periodization", levels)
    shrunk = [shrink(d, levels - i) for i, d in enumerate(details)]
    return pywt.waverec([smooth, *shrunk], wavelet, "periodization")


@contextlib.contextmanager
def nothing_computed():
    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        yield


def timed(values, rate=1000.0):
    """Series on a time coordinate in seconds. Two-dimensional values have channels."""
    time = ("time", np.arange(np.shape(values)[-1]) / rate, {"units": "s"})
    return xr.DataArray(values, {"time": time}, ("channel", "time")[-np.ndim(values) :], "y")


def camera(photons, seed=0, gain=3.0, offset=100.0, read_noise=2.0):
    """What a camera records of these mean counts. Its floor is read_noise² - gain · offset."""
    rng = np.random.default_rng(seed)
    return gain * rng.poisson(photons) + rng.normal(offset, read_noise, np.shape(photons))


def flags(fit):
    """The names of the flags in one series' status."""
    pairs = zip(fit.status.flag_meanings.split(), fit.status.flag_masks, strict=True)
    return {name for name, mask in pairs if fit.status & mask}


def strengths(fit):
    """The name of each series' kind of strength."""
    return np.array(fit.strength.flag_meanings.split())[fit.strength.values].tolist()
