import numpy as np
import pytest
import pywt
import xarray as xr

import xwaveshrink as xws
from tests.support import PYWT, TRANSFORMS, assert_close, field, mse, noisy

BEST = {"method": "adaptive", "wavelet": "auto"}


def gain(data, truth, dims="time", against=None, **options):
    default = data.waveshrink.denoise(dims, **against or {})
    return mse(data.waveshrink.denoise(dims, **options), truth) / mse(default, truth)


@pytest.mark.parametrize("n", [1024, 32768])
def test_it_beats_the_default_and_a_blend_beats_it(n):
    cases = [
        noisy(n, name, channel=2**13 // n + 1)
        for name in ("blocks", "bumps", "heavisine", "doppler")
    ]
    alone, blended = (
        np.array([gain(*case, **options) for case in cases])
        for options in ({"method": "adaptive"}, BEST)
    )
    assert np.prod(alone) ** 0.25 < 0.93
    assert np.prod(blended) ** 0.25 < 0.72
    assert blended.max() < 1.1


@pytest.mark.parametrize(("n", "channels"), [(1024, 30), (65536, 1)])
def test_it_invents_nothing_in_pure_noise(n, channels):
    data, truth = noisy(n, channel=channels)
    assert gain(data - truth, 0, **BEST) < 1.1


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_it_gains_on_a_photograph_and_a_volume(transform):
    grid = np.indices((40, 40, 40)) - 19.5
    for truth in (pywt.data.ascent()[:200, :200] / 20, 4.0 * ((grid**2).sum(0) < 150)):
        data = xr.DataArray(truth + np.random.default_rng(0).normal(size=truth.shape))
        options = {"transform": transform}
        assert gain(data, truth, data.dims, options, method="adaptive", **options) < 0.9


def test_the_fitted_prior_gives_the_estimate_and_its_probability():
    data = noisy(2048, "bumps")[0]
    options = {"method": "adaptive", "sigma": 1.0, "levels": 1, **PYWT}
    fit, level = (
        data.waveshrink.fit("time", **options),
        data.waveshrink.decompose("time", **options)["level_1"],
    )
    d, total = level["coefficients"].values, 1 + fit.prior_variance.values
    energy = sum(w * np.roll(d, s) ** 2 for s, w in {-2: 0.5, -1: 1, 1: 1, 2: 0.5}.items()) / 3
    joint = (
        fit.mixture.values[0][:, None] * np.exp(-(d[:, None] ** 2) / (2 * total)) / np.sqrt(total)
    )
    chances = joint / joint.sum(axis=-1, keepdims=True)
    for name, by_class in {
        "shrunk": d * (chances @ (1 - 1 / total)),
        "probability": 1 - chances[..., 0],
    }.items():
        expected = [
            np.interp(e, fit.neighbourhood_class, own)
            for e, own in zip(np.log2(energy), by_class.T, strict=True)
        ]
        assert np.sqrt(mse(level[name], expected)) < 0.01


@pytest.mark.parametrize("method", ["ebayes", "adaptive"])
def test_a_blend_is_the_weighted_mean_of_its_wavelets(method):
    data = field(y=60, x=70)
    options = {"method": method, "sigma": 1.0, "levels": 2}
    weights = data.waveshrink.fit(data.dims, wavelet="auto", **options).blend
    assert (weights >= 0).all()
    assert weights.sum() == pytest.approx(1)
    parts = (
        w * data.waveshrink.denoise(data.dims, wavelet=w.wavelet_name.item(), **options)
        for w in weights
    )
    assert_close(data.waveshrink.denoise(data.dims, wavelet="auto", **options), sum(parts))


@pytest.mark.parametrize(
    ("name", "favourites"), [("blocks", ["haar"]), ("doppler", ["sym4", "sym8"])]
)
@pytest.mark.parametrize("noise", ["white", "correlated"])
def test_the_weights_find_the_right_wavelet_in_white_and_coloured_noise(name, favourites, noise):
    truth = xws.datasets.signal(name, 8192)
    data = truth + xws.datasets.noise("ar", 8192, coefficients=[0.5 * (noise != "white")])
    fit = data.waveshrink.fit("time", wavelet="auto", noise=noise)
    assert fit.blend.sel(wavelet_name=favourites).sum() > 0.6
    assert gain(data, truth, against={"noise": noise}, fit=fit) < 1
