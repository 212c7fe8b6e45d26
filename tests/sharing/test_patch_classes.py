import numpy as np
import pytest
import pywt
import xarray as xr
from scipy.ndimage import gaussian_filter

import xwaveshrink as xws
from tests.support import assert_close, ignore_advice, mse

pytestmark = ignore_advice
DIMS = ["y", "x"]
TRUTH = xr.DataArray(pywt.data.ascent()[100:330, 200:400].astype(float), dims=DIMS)


def white(seed=0):
    return np.random.default_rng(seed).normal(0, 20, TRUTH.shape)


@pytest.mark.parametrize(
    "data",
    [TRUTH + white(), TRUTH.copy(data=4.0 * np.random.default_rng(0).poisson(TRUTH / 4))],
    ids=["white", "photon"],
)
def test_patches_improve_on_the_wavelet(data):
    plain = xws.denoise(data, DIMS, method="auto", wavelet="sym4")
    found = xws.posterior(data, DIMS, method="auto")
    assert mse(found.estimate, TRUTH) < 0.9 * mse(plain, TRUTH)
    assert ((found.lower < TRUTH) & (found.upper > TRUTH)).mean() > 0.94


def test_the_risk_keeps_patches_from_harming_a_smooth_image():
    truth = TRUTH.copy(data=gaussian_filter(TRUTH.values, 12))
    found, plain = (
        xws.denoise(truth + white(), DIMS, method="auto", wavelet=name) for name in (None, "sym4")
    )
    assert mse(found, truth) < 1.03 * mse(plain, truth)


def test_patches_get_no_weight_in_coloured_noise_or_in_none():
    images = [TRUTH + 3 * gaussian_filter(white(), 1), TRUTH * 0 + 7, TRUTH * np.nan]
    stack = xr.concat(images, "frame")
    fit = xws.fit(stack, DIMS, method="auto")
    assert (fit.patch_weight == 0).all()
    assert_close(xws.denoise(stack, DIMS, fit=fit)[1:], stack[1:], 0)


@pytest.mark.parametrize("boundary", ["linear", "periodic"])
def test_chunks_and_a_stored_fit_give_the_same_result(boundary, tmp_path):
    data = xr.concat([TRUTH + white(0), 0.8 * TRUTH + white(1)], "colour")
    data[0, 50:90, 100:160] = np.nan
    options = {"method": "auto", "across": "colour", "levels": 2, "boundary": boundary, "sigma": 20}
    expected = xws.denoise(data, DIMS, **options)
    assert (expected.isnull() == data.isnull()).all()
    stored = xws.to_zarr(data.chunk(colour=1, y=115), tmp_path / "clean.zarr", DIMS, **options)
    assert_close(stored, expected, 20e-6)
    fit = xws.open_fit(tmp_path / "clean.zarr")
    assert (fit.patch_weight > 0.5).all()
    assert_close(xws.denoise(data, DIMS, fit=fit, wavelet="auto"), expected, 20e-6)


def test_a_decomposition_takes_the_first_wavelet():
    tree = xws.decompose(TRUTH + white(), DIMS, method="auto")
    plain = xws.decompose(TRUTH + white(), DIMS, method="auto", wavelet="sym4")
    assert tree["level_1"].equals(plain["level_1"])
