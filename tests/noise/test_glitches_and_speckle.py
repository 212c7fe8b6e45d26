"""The two kinds of noise that only the caller can vouch for."""

import json

import numpy as np
import pytest
import xarray as xr
from common import drifting_hum
from scipy import ndimage

import xwaveshrink as xws
from tests.support import METHODS, assert_close, field, ignore_advice, mse, noisy, strengths, timed
from xwaveshrink._cli import main

SHAPES = [(6000,), (96, 96), (24, 32, 32)]
AUTO = {"method": "auto", "wavelet": "sym4"}


def scene(shape):
    """Positive, over two orders of magnitude."""
    swell = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), shape[-1] / 16)
    return np.exp(swell / swell.std())


def with_glitches(values, share=0.01):
    rng = np.random.default_rng(1)
    is_hit = rng.random(np.shape(values)) < share
    return values + is_hit * rng.choice([-1, 1], is_hit.shape) * rng.uniform(15, 60, is_hit.shape)


def with_speckle(truth, looks=4):
    return xr.DataArray(truth * np.random.default_rng(2).gamma(looks, 1 / looks, truth.shape))


def spoilt(kind, shape):
    truth = scene(shape)
    if kind == "speckle":
        return with_speckle(truth), truth
    return xr.DataArray(with_glitches(np.random.default_rng(3).normal(truth))), truth


@pytest.mark.parametrize("shape", SHAPES)
def test_glitches_cost_little_and_are_counted(shape):
    truth = scene(shape)
    plain = xr.DataArray(np.random.default_rng(3).normal(truth))
    data = with_glitches(plain)
    fit = xws.fit(data, data.dims, noise="glitches", **AUTO)
    assert float(fit.glitch_share) == pytest.approx(float((data != plain).mean()), rel=0.15)
    error = mse(xws.denoise(data, data.dims, fit=fit), truth)
    assert error < mse(xws.denoise(plain, data.dims, **AUTO), truth) + 0.1
    assert mse(xws.denoise(data, data.dims, **AUTO), truth) > 3


@pytest.mark.parametrize("height", [8, 30, 1000])
@pytest.mark.parametrize("width", [2, 3, 40])
def test_steps_and_wider_spikes_keep_their_height(width, height):
    is_up = np.arange(8000) % 200 - 100
    is_up = (is_up >= 0) & (is_up < width)
    data = timed(np.random.default_rng(0).normal(height * is_up))
    spared, usual = (xws.denoise(data, "time", method="auto", noise=n) for n in ("glitches", None))
    assert spared[is_up].mean() > 0.95 * usual[is_up].mean()


def test_glitches_at_the_ends_and_beside_gaps_go_but_a_steep_trend_stays():
    truth = 30.0 * np.arange(2000)
    values = np.random.default_rng(0).normal(truth)
    values[500:520] = np.nan
    clean = xws.denoise(timed(values), "time", method="auto", noise="glitches")
    assert abs(clean - truth).max() < 4
    values -= truth
    values[[0, 499, 520, -1]] = 50
    clean = xws.denoise(timed(values), "time", method="auto", noise="glitches")
    assert abs(clean).max() < 1.5
    np.testing.assert_array_equal(clean.isnull(), np.isnan(values))


def test_glitches_go_with_hum_and_a_changing_strength():
    data, truth = noisy(8192)
    noise = (data - truth).values * np.repeat([1, 3], 4096) + 2 * drifting_hum(8192, 1000)
    data = timed(truth.values + 3 * with_glitches(noise / 3))
    fit = xws.fit(data, "time", method="auto", noise="glitches")
    assert (fit.hum, strengths(fit)) == (50, "local")
    assert mse(xws.denoise(data, "time", fit=fit), truth.values) < 0.4


@pytest.mark.parametrize("looks", [1, 4, 30])
@pytest.mark.parametrize("shape", SHAPES)
def test_speckle_is_removed_and_local_means_are_kept(shape, looks):
    truth = scene(shape)
    data = with_speckle(truth, looks)
    fit = xws.fit(data, data.dims, noise="speckle", **AUTO)
    assert float(fit.speckle_contrast) == pytest.approx(looks**-0.5, rel=0.3)
    result = xws.posterior(data, data.dims, fit=fit)
    # The volume's scene is only two voxels wide, which leaves less to average.
    assert mse(result.estimate / truth, 1) < mse(data / truth, 1) / (5 if len(shape) < 3 else 3)
    ours, raw = (ndimage.gaussian_filter(each, shape[-1] / 8) for each in (result.estimate, data))
    np.testing.assert_allclose(ours, raw, rtol=0.05)
    for part in (truth < np.median(truth), truth > np.median(truth)):
        assert np.median((result.noise_sd / truth).values[part]) == pytest.approx(looks**-0.5, 0.3)
    assert ((result.lower <= truth) & (truth <= result.upper)).mean() > 0.9


def test_speckle_may_lie_on_wide_areas_of_zeros():
    truth = np.maximum(scene((128, 128)) - 1.5, 0)
    data = with_speckle(truth)
    clean = xws.denoise(data, data.dims, method="auto", noise="speckle")
    assert clean.min() >= 0
    assert mse(clean, truth) < mse(data, truth) / 4
    assert clean.values.sum() == pytest.approx(data.values.sum(), rel=0.02)
    assert not xws.denoise(0 * data, data.dims, noise="speckle").any()


@pytest.mark.parametrize("chunks", [-1, 20])
def test_speckle_refuses_negative_values(chunks):
    with pytest.raises(ValueError, match=r"negative.*10 \*\* \(data / 10\)"):
        xws.denoise(field(y=40, x=40).chunk(chunks), ["y", "x"], noise="speckle").compute()


@pytest.mark.parametrize("kind", ["glitches", "speckle"])
class TestEither:
    @ignore_advice
    @pytest.mark.parametrize("method", METHODS)
    def test_helps_every_method(self, kind, method):
        data, truth = spoilt(kind, (3000,))
        told, white = (xws.denoise(data, "dim_0", method=method, noise=n) for n in (kind, "white"))
        assert mse(told, truth) < mse(white, truth)

    @pytest.mark.parametrize("boundary", ["linear", "periodic"])
    @pytest.mark.parametrize("shape", [(30_000,), (150, 130), (24, 32, 32)])
    def test_does_not_depend_on_chunks(self, kind, shape, boundary):
        data = spoilt(kind, shape)[0]
        data = data.where(np.random.default_rng(4).random(shape) > 0.03)
        options = AUTO | {"noise": kind, "levels": 2, "boundary": boundary}
        whole = xws.posterior(data, data.dims, **options)
        cut = xws.posterior(data.chunk(shape[-1] // 3 + 1), data.dims, **options).compute()
        for name in whole:
            assert_close(cut[name], whole[name])

    def test_goes_through_a_store_and_the_command(self, kind, tmp_path):
        data = timed(np.stack([spoilt(kind, (2000,))[0]] * 2) * [[1], [2]])
        expected = xws.denoise(data, "time", noise=kind, **AUTO)
        stored = xws.to_zarr(data, tmp_path / "a.zarr", "time", noise=kind, **AUTO)
        assert_close(stored, expected)
        fit = xws.open_fit(tmp_path / "a.zarr")
        assert json.loads(fit.attrs["waveshrink"])["format"] == 3
        assert_close(xws.denoise(data, "time", fit=fit), expected)
        data.to_netcdf(tmp_path / "in.nc")
        paths = [str(tmp_path / name) for name in ("in.nc", "out.nc")]
        flags = ["--dim", "time", "--method", "auto", "--wavelet", "sym4", "--noise", kind]
        assert not main(["denoise", *paths, *flags])
        assert_close(xr.load_dataset(paths[1]).y, expected)


def test_hot_pixels_may_lie_on_speckle(tmp_path):
    truth = scene((96, 96))
    data = abs(with_glitches(with_speckle(truth, 30)))
    noise = xws.Noise(strength="speckle", glitches=True)
    clean = xws.denoise(data, data.dims, method="auto", noise=noise)
    assert mse(clean, truth) < mse(data, truth) / 30
    np.save(tmp_path / "in.npy", data)
    paths = [str(tmp_path / name) for name in ("in.npy", "out.nc")]
    flags = ["--dim", "y", "--dim", "x", "--method", "auto", "--noise", "speckle", "--glitches"]
    assert not main(["denoise", *paths, *flags])
    assert_close(xr.load_dataset(paths[1])["data"], clean)
