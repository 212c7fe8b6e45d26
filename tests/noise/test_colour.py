"""Learning the colour of the noise, from the data or from a sample, and doing no harm."""

import pickle

import numpy as np
import pytest
import pywt
import xarray as xr
from common import bessel_noise, drifting_hum, pink_and_white_noise
from scipy import ndimage, signal

import xwaveshrink as xws
from tests.support import assert_close, flags, ignore_advice, mse, noisy, timed

DOUBT = "signal_may_be_noise"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def deviations(noise, levels):
    """Of each level, from the finest, by PyWavelets."""
    details = pywt.wavedec(noise, "sym4", "periodization", levels)[:0:-1]
    return [np.sqrt(np.mean(each**2)) for each in details]


def test_white_noise_gets_one_sigma():
    fit = noisy(8192, "blocks", channel=8)[0].waveshrink.fit("time", noise="auto")
    np.testing.assert_allclose(fit.sigma, 1, rtol=0.2)
    assert (fit.sigma == fit.sigma[:, 0]).all("wavelet_level").sum() >= 6
    np.testing.assert_allclose(fit.noise_share, 1 / 50, rtol=0.1)


@pytest.mark.parametrize("make", [bessel_noise, pink_and_white_noise])
def test_sigma_follows_the_noise_under_a_signal(make, rng):
    noise = make(rng, 2**15)
    data = timed(xws.datasets.signal("blocks", 2**15).values + noise)
    fit = data.waveshrink.fit("time", noise="auto", levels=6)
    np.testing.assert_allclose(fit.sigma, deviations(noise, 6), rtol=0.15)


def test_each_band_of_an_image_has_its_own_sigma(rng):
    noise = 20 * ndimage.gaussian_filter1d(rng.normal(size=(256, 256)), 0.8)
    data = 100 * xws.datasets.image_stack(frames=1).truth[0].compute() + noise
    sigma = data.waveshrink.fit(["y", "x"], noise="auto").sigma.sel(wavelet_level=1)
    for band, details in pywt.dwtn(noise, "sym4", "periodization").items():
        if band != "aa":
            assert sigma.sel(wavelet_band=band) == pytest.approx(details.std(), rel=0.25)


@pytest.mark.parametrize("oversampling", [10, 100])
def test_a_filter_is_followed_at_any_oversampling(oversampling, rng):
    design = signal.bessel(4, 1, fs=oversampling, norm="mag", output="sos")
    truth = signal.sosfilt(design, 5.0 * rng.integers(0, 2, 40).repeat(2000))
    data = timed(truth + bessel_noise(rng, len(truth), 1 / oversampling))
    assert mse(data.waveshrink.denoise("time", method="auto"), truth) < 0.5**2


DENSE = {
    "fast gating": lambda rng, n: rng.integers(0, 4, n).repeat(rng.geometric(0.2, n))[:n] * 4.0,
    "tide": lambda rng, n: 5 * np.sin(np.arange(n) / 1.98) + 2 * np.sin(np.arange(n) / 1.91),
    "daily cycle": lambda rng, n: 4 * np.sin(2 * np.pi * np.arange(n) / 24),
    "random walk": lambda rng, n: rng.normal(size=n).cumsum(),
}


@pytest.mark.parametrize("make", DENSE.values(), ids=DENSE)
def test_a_dense_signal_is_not_taken_for_noise(make, rng):
    truth = make(rng, 20_000)
    data = xr.DataArray(truth + rng.normal(size=20_000), dims="time")
    assert mse(data.waveshrink.denoise("time", method="auto"), truth) < 1


@pytest.mark.parametrize("noise", ["correlated", "per-level"])
def test_flattening_a_dense_signal_is_flagged(noise, rng):
    data = timed(DENSE["fast gating"](rng, 20_000) + rng.normal(size=20_000))
    with pytest.warns(xws.WaveshrinkWarning, match="noise='white'.*noise alone"):
        fit = data.waveshrink.fit("time", noise=noise)
    assert flags(fit) == {DOUBT}
    assert fit.noise_share > 0.5


@pytest.mark.parametrize("noise", ["correlated", "per-level"])
def test_flattening_five_real_channels_is_flagged(noise, recordings):
    data = timed(np.load(recordings / "ion_five_channels.npz")["current"])
    with pytest.warns(xws.WaveshrinkWarning, match="dense signal"):
        data.waveshrink.fit("time", noise=noise)


@ignore_advice
@pytest.mark.parametrize("noise", ["auto", "correlated", "per-level"])
def test_mostly_noise_is_not_flagged_if_events_or_a_slow_signal_stand_out(noise, rng):
    time = np.arange(20_000)
    signals = [6.0 * (time % 5000 < 40), 1.25 * np.sin(time / 1000)]
    fit = timed(signals + bessel_noise(rng, (2, 20_000))).waveshrink.fit("time", noise=noise)
    assert (fit.noise_share > 0.5).all()
    # A filtered Gaussian on a drift may as well be a field potential, so "auto" may doubt that.
    assert not fit.status[: 1 if noise == "auto" else 2].any()


class TestSample:
    @pytest.fixture
    def baseline(self, rng):
        return timed(bessel_noise(rng, (2, 2**14)) * [[1], [5]]).assign_coords(channel=["a", "b"])

    @pytest.fixture
    def data(self, baseline):
        return baseline[:, :3000] + xws.datasets.signal("blocks", 3000).values

    def test_gives_each_series_and_level_its_sigma(self, data, baseline):
        fit = data.waveshrink.fit("time", noise=baseline, levels=5)
        np.testing.assert_allclose(
            fit.sigma, [deviations(b, 5) for b in baseline.values], rtol=0.08
        )

    def test_is_matched_by_label_in_any_container(self, data, baseline):
        expected = data.waveshrink.denoise("time", method="auto", noise=baseline)
        for sample in (baseline[::-1].T, baseline.chunk(time=5000), baseline.to_dataset()):
            assert_close(data.waveshrink.denoise("time", method="auto", noise=sample), expected)
        assert_close(data[1].waveshrink.denoise("time", method="auto", noise=baseline), expected[1])
        whole, sample = (
            xr.DataTree.from_dict({"a": x.to_dataset("channel")}) for x in (data, baseline)
        )
        assert_close(
            whole.waveshrink.denoise("time", method="auto", noise=sample)["a/b"], expected[1]
        )

    def test_saves_a_dense_signal(self, rng):
        truth = DENSE["fast gating"](rng, 5000)
        data, baseline = timed(truth + rng.normal(size=5000)), timed(rng.normal(size=2000))
        assert mse(data.waveshrink.denoise("time", method="auto", noise=baseline), truth) < 1

    def test_may_be_shorter_than_the_coarsest_filter(self, rng):
        data, truth = noisy(8192)
        clean = data.waveshrink.denoise("time", method="auto", noise=timed(rng.normal(size=100)))
        assert mse(clean, truth) < 0.1

    def test_may_be_any_number_of_dark_frames(self, rng):
        film, dark = (
            xr.DataArray(3 * rng.normal(size=(count, 64, 64)), dims=("frame", "y", "x"))
            for count in (2, 9)
        )
        fit = film.waveshrink.fit(["y", "x"], noise=dark, levels=2)
        np.testing.assert_allclose(fit.sigma, 3, rtol=0.06)

    def test_may_have_hum_which_is_subtracted(self, rng):
        truth, noise = noisy(6000)[1].values, 3 * drifting_hum(9000, 1000) + rng.normal(size=9000)
        fit = timed(truth + noise[3000:]).waveshrink.fit(
            "time", noise=timed(noise[:3000]), levels=5
        )
        assert fit.hum == 50
        np.testing.assert_allclose(fit.sigma, 1, rtol=0.15)

    def test_that_cannot_serve_is_refused(self, data, baseline):
        faults = {
            "too small": baseline[:, :5],
            "lacks the dimension 'time'": baseline.rename(time="t"),
            "no labels 'b'": baseline.assign_coords(channel=["a", "c"]),
            "shows no noise": 0 * baseline,
            "no entry for the variable 'y'": baseline.to_dataset("channel"),
        }
        for message, sample in faults.items():
            with pytest.raises(ValueError, match=message):
                data.waveshrink.denoise("time", noise=sample)
        with pytest.raises(ValueError, match="sigma conflicts"):
            data.waveshrink.denoise("time", noise=baseline, sigma=1)
        with pytest.raises(TypeError, match="given as sigma="):
            data.waveshrink.denoise("time", noise=baseline.values)


def test_names_stand_for_noises_that_are_frozen_and_picklable():
    data, noise = noisy()[0], xws.Noise(strength="local")
    assert pickle.loads(pickle.dumps(noise)) == noise
    with pytest.raises(AttributeError):
        noise.gain = 2
    for name, same in {"local": noise, "white": xws.Noise("white", "constant", hum=None)}.items():
        xr.testing.assert_identical(*(data.waveshrink.fit("time", noise=n) for n in (name, same)))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"colour": "pink"}, "choose from"),
        ({"strength": "poisson"}, "'photon'"),
        ({"gain": 0}, "above 0"),
        ({"hum": "mains"}, "frequency in Hz"),
        ({"strength": "local", "gain": 2}, "describe photon noise"),
    ],
)
def test_a_wrong_noise_is_explained(fields, message):
    with pytest.raises(ValueError, match=message):
        xws.Noise(**fields)
