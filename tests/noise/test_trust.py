"""method="auto" keeps the signal, looks where the data are, and says when it cannot know."""

import re
import warnings

import numpy as np
import pytest
import series
import xarray as xr
from common import drifting_hum, shaped_noise
from draws import Dice
from scipy import ndimage, signal

import xwaveshrink as xws
from tests.support import assert_close, flags, ignore_advice, mse, noisy, strengths, timed

PLANE = ["y", "x"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def heart(rng, n):
    beats = np.zeros(n)
    beats[np.cumsum(rng.integers(170, 200, n // 200))] = 1
    return sum(
        height * width * np.roll(ndimage.gaussian_filter1d(beats, width), delay)
        for height, width, delay in ((1, 3, 0), (-0.4, 4, 8), (0.3, 15, 70))
    )


def brain(rng, n):
    rhythm = shaped_noise(rng, n, lambda f: np.exp(-(((f - 0.04) / 0.006) ** 2)))
    background = shaped_noise(rng, n, lambda f: (f + 0.003) ** -0.8 / (1 + (f / 0.2) ** 4))
    blinks = ndimage.gaussian_filter1d(1.0 * (np.arange(n) % 1500 == 700), 15)
    return background + 0.6 * rhythm + 7 * blinks / blinks.max()


def syllables(rng, n):
    time = np.arange(n)
    voice = sum(np.sin(0.11 * k * time + k * k) / k for k in range(1, 16))
    hiss = np.diff(rng.normal(size=n + 1))
    return voice * (time % 900 < 350) + 0.4 * hiss * (time % 1800 > 1550)


def aftershocks(rng, n):
    since = np.arange(n) % (n // 2) - 800
    return (
        shaped_noise(rng, n, lambda f: 1 / (1 + f / 0.2)) * np.exp(-abs(since) / 70) * (since > 0)
    )


def calcium(rng, n):
    return signal.lfilter([1], np.poly([0.9, 0.4]), rng.poisson(0.08, n) * rng.lognormal(size=n))


@ignore_advice
@pytest.mark.parametrize("strength", [0.1, 0.4])
@pytest.mark.parametrize("make", [heart, brain, syllables, aftershocks, calcium])
def test_a_busy_signal_in_white_noise_is_improved(make, strength, rng):
    truth = np.array([make(rng, 6000) for _ in range(6)])
    data = xr.DataArray(truth + strength * truth.std() * rng.normal(size=truth.shape))
    clean = xws.denoise(data, "dim_1", method="auto")
    assert (((clean - truth) ** 2).sum("dim_1") < ((data - truth) ** 2).sum("dim_1")).all()


@pytest.mark.parametrize("make", [syllables, aftershocks])
def test_a_burst_of_signal_is_no_noisy_stretch(make, rng):
    truth = np.array([make(rng, 6000) for _ in range(6)])
    data = xr.DataArray(truth + 0.3 * truth.std() * rng.normal(size=truth.shape))
    assert set(strengths(xws.fit(data, "dim_1", method="auto"))) == {"constant"}


@ignore_advice
@pytest.mark.parametrize("dither", [0.1, 0.2, 0.4])
def test_coarse_rounding_is_smoothed(dither, rng):
    truth = 6 * np.cos(np.arange(5000) / 250)
    data = xr.DataArray(np.rint(truth + dither * rng.normal(size=5000)), dims="time")
    assert mse(data.waveshrink.denoise("time", method="auto"), truth) < mse(data, truth) / 3


@pytest.mark.parametrize("shape", [(64, 64), (200, 200), (32, 32, 32)])
def test_a_smooth_random_field_is_kept(shape, rng):
    truth = ndimage.gaussian_filter(rng.normal(size=shape), 2.5, mode="wrap")
    data = xr.DataArray(truth + 0.1 * truth.std() * rng.normal(size=shape))
    assert mse(xws.denoise(data, data.dims, method="auto"), truth) < mse(data, truth) / 2


def test_correlated_noise_is_removed_beside_sharp_edges(rng):
    truth = 15.0 * (ndimage.gaussian_filter(rng.normal(size=(200, 200)), 12) > 0)
    truth = ndimage.gaussian_filter(truth, 0.8)
    noise, sample = (ndimage.gaussian_filter(rng.normal(size=(200, 200)), 0.7) for _ in range(2))
    data, sample = (xr.DataArray(values, dims=PLANE) for values in (truth + noise, sample))
    blind, told = (xws.denoise(data, PLANE, method="auto", noise=n) for n in ("auto", sample))
    assert mse(blind, truth) < 1.3 * mse(told, truth)


@ignore_advice
def test_simulations_that_were_not_trained_on_are_seldom_harmed_in_silence():
    ratios, is_silent = [], []
    for seed in range(150):
        data, truth = series.recording(Dice(10**6, seed), 1, (2000,), has_gaps=False)
        data = xr.DataArray(data[0], dims="time")
        fit = xws.fit(data, "time", method="auto", wavelet="sym4")
        ratios.append(mse(xws.denoise(data, "time", fit=fit), truth[0]) / mse(data, truth[0]))
        is_silent.append(not flags(fit))
    assert np.mean((np.array(ratios) > 1.2) & is_silent) < 0.03
    assert np.median(ratios) < 0.5


class TestPools:
    @pytest.fixture
    def seasons(self, rng):
        months = np.arange(60) * 2 * np.pi
        waves = [np.sin(months / period + rng.uniform(0, 7, (300, 1))) for period in (12, 20, 45)]
        truth = sum(rng.rayleigh(0.5, (300, 1)) * wave for wave in waves)
        return xr.DataArray(truth + 0.15 * rng.normal(size=truth.shape), dims=("cell", "t")), truth

    def test_keep_a_signal_that_fills_every_series(self, seasons):
        data, truth = seasons
        assert mse(xws.denoise(data, "t", method="auto", pool="cell"), truth) < mse(data, truth)

    def test_have_a_noise_share_that_their_means_do_not_sway(self, seasons, rng):
        data = seasons[0]
        plain, moved = (
            xws.fit(each, "t", noise=xws.Noise("white", "constant"), pool="cell").noise_share
            for each in (data, (data + rng.normal(280, 9, (300, 1))).chunk(cell=70, t=25))
        )
        assert float(moved) == pytest.approx(float(plain), rel=1e-5)
        assert float(plain) == pytest.approx(0.15**2 / data.values.var(axis=1).mean(), rel=0.15)


class TestDoubt:
    @pytest.fixture
    def data(self, rng):
        """Short series of nothing but a filtered Gaussian, which may be signal or noise."""
        design = signal.butter(6, 0.4, output="sos")
        values = signal.sosfiltfilt(design, rng.normal(size=(20, 300)))
        return xr.DataArray(values + 0.05 * rng.normal(size=(20, 300)), dims=("roi", "scan no"))

    def test_is_voiced_with_cures_that_work_as_typed_and_warn_no_further(self, data):
        with pytest.warns(xws.WaveshrinkWarning, match="may be worse than the raw") as caught:
            data.waveshrink.denoise("scan no", method="auto")
        cures = re.findall(r"noise=('\w+'|data\.isel\(.*\))", str(caught[0].message))
        assert len(cures) == 2
        for cure in cures:
            with warnings.catch_warnings(action="error"):
                data.waveshrink.denoise("scan no", method="auto", noise=eval(cure))

    def test_does_not_depend_on_chunks(self, data):
        with pytest.warns(xws.WaveshrinkWarning):
            whole = data.waveshrink.fit("scan no", method="auto")
        cut = data.chunk({"roi": 3, "scan no": 70}).waveshrink.fit("scan no", method="auto")
        np.testing.assert_array_equal(cut.status, whole.status)


class TestGaps:
    @pytest.mark.parametrize("start", [0, 0.47, 0.9])
    @pytest.mark.parametrize(("rate", "length"), [(1000, 200_000), (200, 8000)])
    def test_do_not_hide_hum(self, start, rate, length, rng):
        values = np.full((2, length), np.nan)
        values[0] = 2 * drifting_hum(length, rate) + rng.normal(size=length)
        island = slice(int(start * length), int((start + 0.1) * length))
        values[1, island] = values[0, island]
        assert (timed(values, rate).waveshrink.fit("time", method="auto").hum == 50).all()

    @pytest.mark.parametrize("options", [{}, {"noise": "white"}, {"across": "channel"}])
    def test_leave_no_island_undenoised_on_any_chunks(self, options):
        """The islands lie between the sites that data without gaps would be fitted on."""
        island, truth = noisy(12_000, channel=2)
        values = np.full((2, 2**20 + 2**17), np.nan, np.float32)
        places = [slice(at, at + 12_000) for at in (2**15 + 500, 4 * 2**15 + 500)]
        for row, place, samples in zip(values, places, island.values, strict=True):
            row[place] = samples
        data = xr.DataArray(values, dims=("channel", "time"))
        options = options | {"method": "auto", "wavelet": "sym4", "levels": 6}
        clean = data.waveshrink.denoise("time", **options)
        for row, place in zip(clean.values, places, strict=True):
            assert mse(row[place], truth.values) < 0.1
        cut = data.chunk(channel=1, time=400_000).waveshrink.denoise("time", **options)
        assert_close(cut, clean, 1e-4)

    def test_do_not_hide_a_change_of_strength(self, rng):
        values = np.full(2**21, np.nan)
        values[700_000:708_000] = np.repeat([1, 4], 4000) * rng.normal(size=8000)
        fit = xr.DataArray(values, dims="time").waveshrink.fit("time", noise="auto", levels=3)
        assert strengths(fit) == "local"


@pytest.mark.parametrize(("name", "has_hum"), [("time", True), ("t", True), ("depth", False)])
def test_a_time_with_no_units_is_in_seconds(name, has_hum, rng):
    values = drifting_hum(8000, 2000) + rng.normal(size=8000)
    data = xr.DataArray(values, {name: np.arange(8000) / 2000})
    assert (data.waveshrink.fit(name, method="auto").hum == 50) == has_hum
