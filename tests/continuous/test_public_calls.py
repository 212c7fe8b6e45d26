import numpy as np
import pytest
import xarray as xr

import xwaveshrink as xws

METHOD = xws.ContinuousDictionary(steps=60_000)
AGE = np.random.default_rng(0).random(150)
TRUTH = np.sin(25 * AGE**2)
RECORD = xr.DataArray(TRUTH + np.random.default_rng(1).normal(0, 0.1, 150), coords={"age": AGE})


def test_denoise_is_the_posterior_mean_and_beats_interpolation():
    clean = RECORD.waveshrink.denoise("age", method=METHOD, sigma=0.1)
    post = xws.posterior(RECORD.chunk(40), "age", method=METHOD, sigma=0.1, wavelet="sym8")
    xr.testing.assert_equal(clean, post.estimate)
    grid = np.linspace(AGE.min(), AGE.max(), AGE.size)
    peer = xws.denoise(RECORD.sortby("age").interp(age=grid), "age", sigma=0.1).interp(age=AGE)
    assert ((clean - TRUTH) ** 2).mean() < ((peer - TRUTH) ** 2).mean()


@pytest.mark.parametrize("option", [{"levels": 3}, {"noise": "correlated"}, {"wavelet": "auto"}])
def test_options_without_meaning_are_refused(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        xws.denoise(RECORD, "age", method="continuous", **option)
