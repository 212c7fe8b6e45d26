"""Noise whose strength follows the position or the brightness."""

import numpy as np
import pytest
import pywt
import xarray as xr
from common import bessel_noise, drifting_hum
from scipy import ndimage

import xwaveshrink as xws
from tests.support import METHODS, camera, ignore_advice, mse, noisy, strengths, timed

PLANE = ["y", "x"]
SCENE = pywt.data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3)) / 255
SHARE = np.arange(8192) / 8192
PROFILES = {
    "ramp": 0.5 + 1.5 * SHARE,
    "step": np.where(SHARE < 0.6, 1.0, 3.0),
    "bursts": np.where((4 * SHARE + 0.3) % 1 < 0.15, 4.0, 1.0),
}
CONSTANT = xws.Noise(strength="constant")


def image(values):
    return xr.DataArray(values, dims=("frame", *PLANE)[-np.ndim(values) :])


def changing(profile):
    data, truth = noisy(8192)
    return truth + (data - truth) * profile, truth


def rates(n=20_000):
    blocks = xws.datasets.signal("blocks", n).values
    return 3 * (blocks - blocks.min()) + 1


@pytest.mark.parametrize("profile", PROFILES.values(), ids=PROFILES)
@pytest.mark.parametrize("missing", [0, 0.2])
def test_local_noise_is_followed(profile, missing):
    data, truth = changing(profile)
    data = data.where(np.random.default_rng(1).random(8192) >= missing)
    found = data.waveshrink.posterior("time", method="auto")
    assert abs(np.log(found.noise_sd / profile)).median() < 0.08
    white, gaps = data.waveshrink.denoise("time", method="auto", noise="white"), data.isnull()
    assert mse(found.estimate, truth, gaps) < 0.5 * mse(white, truth, gaps)
    assert found.sd[profile > 1.7].median() > 1.5 * found.sd[profile < 1.1].median()


def test_local_noise_may_be_coloured_or_have_hum():
    truth, rng = noisy(8192)[1].values, np.random.default_rng(0)
    profile = PROFILES["step"]
    noises = [bessel_noise(rng, 8192), rng.normal(size=8192)] * profile
    data = timed(truth + noises + [[0], [1]] * drifting_hum(8192, 5000), 5000)
    found = data.waveshrink.posterior("time", method="auto")
    assert (abs(np.log(found.noise_sd / profile)).median("time") < 0.15).all()


@pytest.mark.parametrize("shape", [(128, 128), (64, 64, 64)])
def test_local_noise_in_an_image_or_a_volume(shape):
    profile = np.linspace(0.5, 3, shape[-1])
    data = xr.DataArray(profile * np.random.default_rng(0).normal(size=shape))
    found = data.waveshrink.posterior(data.dims, noise="local", wavelet="db2", levels=2)
    assert abs(np.log(found.noise_sd / profile)).median() < 0.1


@ignore_advice  # Two levels are too few to be sure of filtered noise.
@pytest.mark.parametrize("name", ["blocks", "bumps", "heavisine", "doppler"])
@pytest.mark.parametrize("n", [1024, 8192])
def test_constant_noise_is_seldom_taken_to_vary(name, n):
    white, truth = noisy(n, name, channel=20)
    coloured = white.copy(data=truth.values + bessel_noise(np.random.default_rng(0), (20, n)))
    fit = xr.concat([white, coloured], "channel").waveshrink.fit("time", noise="auto", levels=2)
    assert strengths(fit).count("constant") >= 39


@ignore_advice
@pytest.mark.parametrize("method", METHODS)
def test_every_method_gains_from_a_model_of_the_strength(method):
    photons = np.geomspace(1, 400, 4096)
    cases = {"local": changing(PROFILES["step"]), "photon": (camera(photons), 3 * photons + 100)}
    for noise, (data, truth) in cases.items():
        data = xr.DataArray(data, dims="time")
        told, white = (
            data.waveshrink.denoise("time", method=method, noise=n) for n in (noise, None)
        )
        assert mse(told, truth) < mse(white, truth)


SPOILS = {
    "plain": lambda raw: raw,
    "integers": lambda raw: raw.round().astype("u2"),
    "padded": lambda raw: np.pad(raw, len(raw) // 8),
    "saturated": lambda raw: np.minimum(raw, np.quantile(raw, 0.97)),
    "gaps": lambda raw: np.where(np.random.default_rng(1).random(raw.shape) < 0.1, np.nan, raw),
}


@pytest.mark.parametrize("spoil", SPOILS.values(), ids=SPOILS)
@pytest.mark.parametrize("photons", [5 * SCENE, 60 * SCENE, rates()], ids=["dim", "bright", "1-D"])
def test_gain_and_floor_are_found(photons, spoil):
    data = xr.DataArray(spoil(camera(photons)))
    fit = data.waveshrink.fit(data.dims, noise="auto")
    assert strengths(fit) == "photon"
    assert fit.gain == pytest.approx(3, rel=0.15)
    middle = photons.mean()
    assert fit.gain * (100 + 3 * middle) + fit.floor == pytest.approx(9 * middle + 4, rel=0.15)


def test_the_gain_of_a_volume_and_of_blurred_noise():
    volume = xr.DataArray(camera(np.broadcast_to(np.linspace(2, 80, 64), (64, 64, 64))))
    fit = volume.waveshrink.fit(volume.dims, noise=xws.Noise("white"), wavelet="db2", levels=2)
    assert fit.gain == pytest.approx(3, rel=0.1)
    photons = np.broadcast_to(np.linspace(2, 80, 256), (256, 256))
    noise = ndimage.gaussian_filter(camera(photons) - 3 * photons - 100, 0.6)
    fit = image(3 * photons + noise).waveshrink.fit(PLANE, noise="auto")
    assert fit.gain == pytest.approx(np.polyfit(3 * photons[0], noise.var(axis=0), 1)[0], rel=0.2)


def test_frames_share_a_line_that_none_of_them_shows_alone():
    film = image(camera(np.multiply.outer(np.linspace(5, 60, 12), np.ones((48, 48)))))
    assert set(strengths(film.waveshrink.fit(PLANE, noise="auto"))) == {"constant"}
    fit = film.waveshrink.fit(PLANE, noise="auto", pool="frame")
    assert fit.gain == pytest.approx(3, rel=0.05)
    assert fit.floor == pytest.approx(4 - 300, rel=0.05)


@pytest.mark.parametrize("given", [{"gain": 3}, {"floor": -296}, {"gain": 3, "floor": -296}])
def test_what_is_known_of_the_line_is_kept(given):
    fit = timed(camera(rates())).waveshrink.fit("time", noise=xws.Noise(**given))
    assert {name: fit[name] for name in given} == pytest.approx(given)
    assert (fit.gain, fit.floor) == pytest.approx((3, -296), rel=0.06)


def test_a_camera_image_keeps_its_flux_and_its_bands_cover_the_bright_parts():
    truth = 3 * 30 * SCENE + 100
    found = image(camera(30 * SCENE)).waveshrink.posterior(PLANE, method="auto")
    assert found.estimate.mean() - 100 == pytest.approx(truth.mean() - 100, rel=0.005)
    covered = ((found.lower <= truth) & (truth <= found.upper)).values
    assert covered[truth >= np.quantile(truth, 0.9)].mean() > 0.9
    assert abs(np.log(found.noise_sd / np.sqrt(9 * 30 * SCENE + 4))).median() < 0.06


@ignore_advice
@pytest.mark.parametrize("mean", [0.05, 0.3, 3])
@pytest.mark.parametrize("background", [0, 1])
def test_few_counts_keep_their_total_and_are_never_negative(mean, background):
    y, x = np.mgrid[:128, :128]
    truth = mean * (background + 8 * (np.sin(y / 15) * np.cos(x / 20) > 0.75))
    counts = image(np.random.default_rng(0).poisson(truth))
    found = counts.waveshrink.posterior(PLANE, noise="poisson")
    assert found.lower.min() >= 0
    assert found.estimate.min() >= 0
    blind = counts.waveshrink.denoise(PLANE, method="auto", wavelet="sym4")
    for estimate in (found.estimate, blind):
        assert estimate.sum() == pytest.approx(counts.values.sum(), rel=0.01)
        assert mse(estimate, truth) < mse(counts, truth)


@pytest.mark.parametrize("mean", [0.003, 0.02])
def test_lone_photons_are_known_for_counts(mean):
    counts = image(np.random.default_rng(0).poisson(mean, (256, 256)))
    assert mse(counts.waveshrink.denoise(PLANE, noise="auto"), mean) < 0.02 * mean


@pytest.mark.parametrize(
    ("scale", "offset", "fault"),
    [(1, -5, "negative"), (1, 0.5, "not whole"), (10, 0, "variance"), (1, 1000, "variance")],
)
def test_poisson_refuses_what_are_not_counts(scale, offset, fault):
    data = timed(scale * np.random.default_rng(0).poisson(rates(2000)) + offset)
    for each in (data, data.chunk(700)):
        with pytest.raises(ValueError, match=f"{fault}.*noise='photon'"):
            each.waveshrink.denoise("time", noise="poisson").compute()


def test_noise_sd_is_there_only_if_the_strength_may_vary():
    data = noisy()[0]
    assert "noise_sd" not in data.waveshrink.posterior("time", method="auto", noise=CONSTANT)
    found = data.waveshrink.posterior("time", method="auto")
    np.testing.assert_allclose(found.noise_sd, 1, rtol=0.1)


@pytest.mark.parametrize("chunks", [None, {"channel": 1}])
def test_poisson_refuses_one_odd_series_among_many_on_any_chunks(chunks):
    counts = np.random.default_rng(0).poisson(30, (6, 1000)) * [[1], [1], [1], [8], [1], [1]]
    with pytest.raises(ValueError, match="variance of about"):
        xws.denoise(timed(counts).chunk(chunks or -1), "time", noise="poisson").compute()


def test_a_gain_of_one_and_no_floor_need_no_whole_numbers():
    mean = rates(4000) + 30
    data = timed(np.random.default_rng(0).normal(mean, np.sqrt(mean)))
    exact, near = (
        xws.denoise(data, "time", noise=xws.Noise(gain=gain, floor=0)) for gain in (1, 1 + 1e-9)
    )
    np.testing.assert_allclose(exact, near, atol=1e-4)
