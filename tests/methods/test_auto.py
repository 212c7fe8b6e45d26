import json

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from common import SIGNALS, bessel_noise, drifting_hum, geometric_mean, pink_and_white_noise

import xwaveshrink as xws
from tests.store.support import ignore_zarr
from tests.support import (
    assert_close,
    camera,
    ignore_advice,
    mse,
    noisy,
    nothing_computed,
    strengths,
    timed,
)

LENGTH = 6000
TRUTH = xws.datasets.signal("heavisine", LENGTH).values


def auto(data, dim="time", **options):
    return data.waveshrink.denoise(dim, method="auto", **options)


@pytest.fixture(scope="module")
def data():
    """Channels with hum, with local noise, with photon noise, and with coloured noise."""
    rng = np.random.default_rng(0)
    rows = [
        TRUTH + rng.normal(size=LENGTH) + 3 * drifting_hum(LENGTH, 1000),
        TRUTH + rng.normal(size=LENGTH) * np.linspace(0.5, 3, LENGTH),
        (camera(3 * (TRUTH - TRUTH.min())) - 100) / 9 + TRUTH.min(),
        TRUTH + bessel_noise(rng, LENGTH),
    ]
    return timed(rows).assign_coords(channel=np.arange(4))


@pytest.fixture(scope="module")
def fit(data):
    return data.waveshrink.fit("time", method="auto")


@pytest.fixture(scope="module")
def clean(data):
    return auto(data)


def test_one_word_learns_each_channels_noise(data, fit, clean):
    assert strengths(fit) == ["constant", "local", "photon", "constant"]
    assert_close(fit.hum, [50, np.nan, np.nan, np.nan])
    assert json.loads(fit.attrs["waveshrink"])["format"] == 3
    for raw, estimate in zip(data, clean, strict=True):
        assert mse(estimate, TRUTH) < 0.1 * mse(raw, TRUTH)
        assert_close(auto(raw), estimate)


def test_under_white_noise_it_matches_the_adaptive_blend():
    ratios = []
    for name in SIGNALS:
        data, truth = noisy(2048, name, run=6)
        blend = data.waveshrink.denoise("time", method="adaptive", wavelet="auto")
        ratios.append(mse(auto(data), truth) / mse(blend, truth))
    assert geometric_mean(ratios) < 1.03


@pytest.mark.parametrize("make", [bessel_noise, pink_and_white_noise])
def test_under_coloured_noise_it_nearly_matches_the_true_sigma(make):
    rng, ratios = np.random.default_rng(0), []
    sample = timed(make(rng, 2**16))
    for name in SIGNALS:
        truth = xws.datasets.signal(name, 8192).values
        data = timed(truth + make(rng, (3, 8192)))
        ratios.append(mse(auto(data), truth) / mse(auto(data, noise=sample), truth))
    assert geometric_mean(ratios) < 1.1


def test_bands_cover_sharp_features_and_are_no_wider_than_the_defaults():
    found = []
    for name in SIGNALS:
        data, truth = noisy(2048, name, run=6)
        ours, default = (data.waveshrink.posterior("time", method=m) for m in ("auto", None))
        covered = ((ours.lower <= truth) & (truth <= ours.upper)).values
        roughest = np.argsort(abs(np.gradient(np.gradient(truth))))[-102:]
        found.append(
            [covered.mean(), covered[:, roughest].mean(), ours.sd.mean() / default.sd.mean()]
        )
    overall, rough, width = np.mean(found, axis=0)
    assert overall > 0.95
    assert rough > 0.93
    assert width < 1


def test_bands_allow_for_noise_that_is_too_slow_to_remove():
    data = timed(TRUTH + pink_and_white_noise(np.random.default_rng(0), (16, LENGTH)))
    found = data.waveshrink.posterior("time", method="auto")
    assert ((found.lower <= TRUTH) & (found.upper >= TRUTH)).mean() > 0.88


@pytest.mark.parametrize("slope", [0, 0.1, 100])
def test_the_ends_of_a_line_keep_its_trend(slope):
    line = slope * np.arange(1000)
    clean = auto(timed(line + np.random.default_rng(0).normal(size=(30, 1000))))
    assert mse(clean[:, [0, -1]], line[[0, -1]]) < 0.3**2


@pytest.mark.parametrize(
    "time",
    [
        ("time", np.arange(LENGTH), {"units": "ms"}),
        pd.to_timedelta(np.arange(LENGTH), "ms"),
        pd.date_range("2020", periods=LENGTH, freq="ms"),
    ],
    ids=["ms", "timedelta", "datetime"],
)
def test_time_may_be_in_any_form(time, data, clean):
    assert_close(auto(data[0].assign_coords(time=time)), clean[0])


@pytest.mark.parametrize(
    ("scale", "offset", "dtype"),
    [(1e-100, 0, "f8"), (1e100, 0, "f8"), (1, 1e9, "f8"), (1e-20, 0, "f4"), (1e20, 0, "f4")],
)
def test_scale_offset_and_precision_do_not_matter(scale, offset, dtype, data, clean):
    found = auto((data * scale + offset).astype(dtype))
    assert found.dtype == dtype
    assert_close((found.astype(float) - offset) / scale, clean, 0.01)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_scales_whose_squares_are_no_numbers_are_still_denoised(scale, data):
    assert mse(auto(data[1:] * scale) / scale, TRUTH) < 0.1 * mse(data[1:], TRUTH)


def test_containers_complex_numbers_and_units(data, clean):
    tree = xr.DataTree.from_dict({"a": xr.Dataset({"u": data[:2], "v": -data[:2]})})
    found = tree.waveshrink.denoise("time", fit=tree.waveshrink.fit("time", method="auto"))
    assert_close([found["a/u"], -found["a/v"]], [clean[:2]] * 2)
    assert_close(auto(data[0] + 1j * data[2].values), clean[0] + 1j * clean[2].values)
    current = data[1].copy(data=pint.UnitRegistry().Quantity(data[1].values, "pA"))
    found = current.waveshrink.posterior("time", method="auto")
    assert found.noise_sd.data.units == current.data.units


@ignore_advice
@pytest.mark.parametrize("noise", ["auto", "local", "photon"])
def test_degenerate_data_come_back_finite(noise):
    rng = np.random.default_rng(0)
    for shape in [(0,), (1,), (2,), (5,), (17,), (32,), (1, 1), (2, 2), (3, 50), (2, 3, 4)]:
        data = xr.DataArray(rng.normal(size=shape))
        assert np.isfinite(auto(data, data.dims, noise=noise)).all()
    still = timed([np.full(500, 3.0), 2.0 * (np.arange(500) > 200), np.full(500, np.nan)])
    assert_close(auto(still, noise=noise), still, 0)
    sparse = noisy(9000)[0].where(rng.random(9000) < 0.1)
    np.testing.assert_array_equal(auto(sparse, noise=noise).isnull(), sparse.isnull())


def test_options_that_are_given_hold(data, fit):
    options = {"wavelet": "db3", "levels": 4, "boundary": "periodic", "noise": "correlated"}
    stored = json.loads(
        data[3].waveshrink.fit("time", method="auto", **options).attrs["waveshrink"]
    )
    assert {name: stored[name] for name in options} == options | {"boundary": {"time": "periodic"}}
    assert_close(data[0].waveshrink.fit("time", method="auto", sigma=2).sigma, np.full((4, 8), 2))
    assert_close(auto(data[3], sigma=fit.sigma[3]), auto(data[3]))


@ignore_zarr
def test_a_fit_gives_its_result_again_from_netcdf_and_zarr(data, fit, clean, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    fit.to_zarr(tmp_path / "fit.zarr", zarr_format=2)
    for stored in (xr.load_dataset(tmp_path / "fit.nc"), xr.open_zarr(tmp_path / "fit.zarr")):
        assert_close(auto(data, fit=stored), clean, 0)
    shorter = data[:, :4000].waveshrink.denoise("time", fit=fit)
    assert mse(shorter, TRUTH[:4000]) < 2 * mse(clean, TRUTH)


@pytest.mark.parametrize("hum", ["auto", 50])
def test_a_fit_warns_where_its_hum_cannot_be_followed(hum, data):
    fit = data[0].waveshrink.fit("time", noise=xws.Noise(hum=hum))
    for other in (data[0].drop_vars("time"), data[0, :100]):
        with pytest.warns(xws.WaveshrinkWarning, match="hum at 50 Hz, which is left in"):
            other.waveshrink.denoise("time", fit=fit)


@ignore_zarr
def test_lazy_data_stay_lazy_and_a_store_resumes(data, clean, tmp_path):
    lazy = data.chunk(time=3000)
    with nothing_computed():
        lazy.waveshrink.posterior("time", method="auto")
    options = {"method": "auto", "coverage": 0.9, "zarr_format": 2}
    lazy.waveshrink.to_zarr(tmp_path, "time", **options)
    (tmp_path / "y" / "0.1").unlink()
    lazy.waveshrink.to_zarr(tmp_path, "time", resume=True, **options)
    stored = xr.load_dataset(tmp_path, engine="zarr")
    assert_close(stored.y, clean)
    assert stored.y_noise_sd[1, -1] > 3 * stored.y_noise_sd[1, 0]


def test_a_decomposition_rebuilds_the_data_and_the_estimate(data):
    tree = data.waveshrink.decompose("time", method="auto")
    assert_close(xws.reconstruct(tree), data)
    assert_close(xws.reconstruct(tree, shrunk=True), auto(data, wavelet="sym4"), 1e-8)


def test_a_sparse_sequence_is_thresholded():
    rng = np.random.default_rng(0)
    truth = 6.0 * (rng.random(2000) < 0.03)
    scores = xr.DataArray(truth + rng.normal(size=2000), dims="gene")
    assert mse(scores.waveshrink.threshold("gene", method="auto"), truth) < 0.3
