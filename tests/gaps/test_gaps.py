import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import xwaveshrink as xws
from tests.support import METHODS, TRANSFORMS, assert_close, field, ignore_advice, mse, noisy


def holes(shape, share, seed=1):
    return np.random.default_rng(seed).random(shape) < share


@pytest.mark.parametrize("name", ["blocks", "bumps", "heavisine", "doppler"])
@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("n", [2048, 30000])
def test_gaps_cost_little_accuracy_and_do_not_bias_the_noise(name, transform, n):
    data, truth = noisy(n, name, channel=4)
    whole = data.waveshrink.denoise("time", transform=transform)
    long = np.broadcast_to(np.abs(np.arange(n) / n - 0.55) < 0.28, data.shape)
    for missing in (holes(data.shape, 0.05), long):
        holed = data.where(~missing)
        fit = holed.waveshrink.fit("time", transform=transform)
        clean = holed.waveshrink.denoise("time", fit=fit)
        np.testing.assert_array_equal(clean.isnull(), missing)
        assert mse(clean, truth, missing) < 1.5 * mse(whole.where(~missing), truth, missing)
        reference = data.waveshrink.fit("time", transform=transform).sigma.mean()
        assert fit.sigma.mean() == pytest.approx(float(reference), rel=0.1)


@pytest.mark.parametrize("share", [0.05, 0.3])
@pytest.mark.parametrize("sizes", [{"x": 2**17}, {"y": 300, "x": 300}, {"z": 48, "y": 48, "x": 48}])
def test_noise_keeps_its_deviation_at_every_level(sizes, share):
    data = field(**sizes) - field(1, **sizes)
    fit = data.where(~holes(data.shape, share)).waveshrink.fit(list(sizes), levels=3)
    np.testing.assert_allclose(fit.mad, np.sqrt(2), rtol=0.1)


def test_a_steep_smooth_signal_is_bridged_without_artefacts():
    truth = 2000 * np.sin(np.arange(20000) / 300) + xr.zeros_like(noisy(20000)[1])
    data = truth + xws.datasets.noise(n=20000)
    holed = data.where(~holes(20000, 0.05))
    assert mse(holed.waveshrink.denoise("time"), truth, holed.isnull()) < 1.5 * mse(
        data.waveshrink.denoise("time"), truth
    )


@pytest.mark.parametrize("n", [1024, 4096])
def test_a_long_gap_may_start_on_the_steepest_slope(n):
    t = np.arange(n) / n
    truth, kept = 5 * np.sin(4 * np.pi * t), np.abs(t - 0.5) > 0.27
    data = xr.DataArray(truth + np.random.default_rng(0).normal(size=(60, n)), dims=("r", "time"))
    holed, whole = (d.waveshrink.denoise("time").values[:, kept] for d in (data.where(kept), data))
    assert mse(holed, truth[kept]) < 1.5 * mse(whole, truth[kept])


def test_infinities_and_masks_are_gaps():
    data = noisy(500)[0]
    missing = holes(500, 0.1)
    expected = data.where(~missing).waveshrink.denoise("time")
    masked = np.ma.array(data.values, mask=missing)
    lazy_masked = data.chunk(time=99).copy(
        data=data.chunk(time=99).data.map_blocks(
            lambda x, block_info=None: masked[slice(*block_info[0]["array-location"][0])],
            meta=masked[:0],
        )
    )
    for other in (
        data.where(~missing, np.inf),
        data.where(~missing, -np.inf),
        data.copy(data=masked),
        lazy_masked,
    ):
        assert_close(other.waveshrink.denoise("time"), expected, 0)


def test_fill_gaps_bridges_up_to_two_to_the_levels():
    data, truth = noisy(4096)
    data[500:532], data[2000:2033] = np.nan, np.nan
    filled = data.waveshrink.denoise("time", levels=5, fill_gaps=True)
    assert np.flatnonzero(filled.isnull()).tolist() == list(range(2000, 2033))
    assert mse(filled[500:532], truth[500:532]) < 0.2
    assert_close(filled.where(data.notnull()), data.waveshrink.denoise("time", levels=5), 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [300, 10000])
def test_a_series_that_is_all_missing_disturbs_no_other(method, n):
    data = noisy(n, channel=3)[0]
    data[1] = np.nan
    clean = data.waveshrink.denoise("time", method=method, fill_gaps=True)
    assert clean[1].isnull().all()
    assert_close(clean[::2], data[::2].waveshrink.denoise("time", method=method))
    fit = data.waveshrink.fit("time", method=method)
    assert fit.status.values.tolist() == [0, fit.status.flag_masks[0], 0]
    assert fit.status.flag_meanings.startswith("all_missing")


def test_too_few_neighbouring_samples_are_reported():
    data = noisy(1000)[0].where(np.arange(1000) % 3 == 0)
    with pytest.warns(xws.WaveshrinkWarning, match="too many samples are missing"):
        assert_close(data.waveshrink.denoise("time"), data, 0)


@ignore_advice
@pytest.mark.parametrize("dims", [["time"], ["latitude", "longitude"]])
def test_land_stays_land_and_coasts_do_not_ring(recordings, dims):
    truth = xr.load_dataset(recordings / "ostia_monthly.nc").surface_temperature
    data = truth + 0.5 * np.random.default_rng(0).normal(size=truth.shape).astype("f4")
    options = {"boundary": {"longitude": "periodic"}} if len(dims) > 1 else {}
    clean = data.waveshrink.denoise(dims, **options)
    np.testing.assert_array_equal(np.isfinite(clean), truth.notnull())
    coast = ndimage.binary_dilation(truth[0].isnull(), np.ones((3, 3)))
    error = ((clean - truth) ** 2).mean("time").values
    assert np.nanmean(error[coast]) < 2 * np.nanmean(error[~coast])
    assert data.waveshrink.fit(dims, **options).sigma.mean() == pytest.approx(0.5, rel=0.15)


def test_longer_filters_make_a_smooth_coast_better_not_worse(recordings):
    # Real coasts have fine structure of their own. This field has none, so only the mask can hurt.
    land = xr.load_dataset(recordings / "ostia_monthly.nc").surface_temperature[0].isnull().values
    y, x = np.indices(land.shape)
    truth = 300 + 3 * np.sin(x * np.pi / 36) * np.cos(y / 7)
    data = xr.DataArray(truth + 0.5 * np.random.default_rng(0).normal(size=(20, *land.shape)))
    coast = ndimage.binary_dilation(land, np.ones((3, 3))) & ~land
    clean = (data.where(~land).waveshrink.denoise(data.dims[1:], levels=j) for j in (1, 2, 3))
    errors = [mse(each.values[:, coast], truth[coast]) for each in clean]
    assert 0.25 / 3 > errors[0] > errors[1] > errors[2]
