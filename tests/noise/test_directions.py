import numpy as np
import pytest
import pywt
import xarray as xr

import xwaveshrink as xws


@pytest.mark.parametrize("smear", [0, 0.15])
def test_dim_counts_show_noise_that_is_smeared_along_the_lines(smear):
    light = 5 * (pywt.data.camera()[128:384, 128:384] / 255) ** 2
    counts = np.random.default_rng(0).poisson(light)
    image, truth = ((1 - smear) * v + smear * np.roll(v, 1, axis=1) for v in (counts, light))
    fit = xws.fit(xr.DataArray(image, dims=("y", "x")), ["y", "x"], method="auto", wavelet="sym4")
    _, (*bands, diagonal) = pywt.swt2(image - truth, "sym4", 1, trim_approx=True)
    along_y, along_x = (band.std() / diagonal.std() for band in bands)
    found = fit.sigma.sel(wavelet_level=1) / fit.sigma.sel(wavelet_level=1, wavelet_band="dd")
    np.testing.assert_allclose(found.sel(wavelet_band=["da", "ad"]), [along_y, along_x], rtol=0.07)
