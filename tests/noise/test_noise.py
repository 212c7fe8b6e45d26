import warnings

import numpy as np
import pytest
import pywt
import xarray as xr
from scipy import ndimage

import xwaveshrink as xws
from tests.support import (
    METHODS,
    PYWT,
    TRANSFORMS,
    assert_close,
    field,
    flags,
    ignore_advice,
    mse,
    noisy,
)


@ignore_advice
def test_the_three_models_follow_their_formulas():
    data = xws.datasets.noise("1/f", 2048, exponent=2.0)
    details = pywt.wavedec(data.values.copy(), "sym4", "periodization", 6)[:0:-1]
    mad = [1.4826 * np.median(np.abs(d)) for d in details]
    capped = mad[:3]
    for own in mad[3:]:
        capped.append(min(own, np.sqrt(2) * capped[-1]))
    assert capped != mad
    for model, expected in {"white": mad[:1] * 6, "per-level": mad, "correlated": capped}.items():
        fit = data.waveshrink.fit("time", noise=model, levels=6, **PYWT)
        assert_close(fit.sigma, expected)
        assert_close(fit.mad, mad)


@pytest.mark.parametrize("side", [64, 256])
def test_the_finest_bands_are_pooled(side):
    image = field(y=side, x=side)
    bands = pywt.dwtn(image.values, "sym4", "periodization")
    expected = 1.4826 * np.median(np.abs([bands[name] for name in ("ad", "da", "dd")]))
    np.testing.assert_allclose(image.waveshrink.fit(["y", "x"], **PYWT).sigma, expected, rtol=1e-3)


@pytest.mark.parametrize("wavelet", ["bior2.2", "rbio3.1", "bior6.8"])
def test_white_noise_has_one_deviation_at_every_level_of_a_biorthogonal_wavelet(wavelet):
    fit = xws.datasets.noise(n=2**18, sigma=3).waveshrink.fit("time", wavelet=wavelet, levels=5)
    np.testing.assert_allclose(fit.mad, 3, rtol=0.04)


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("n", [64, 1024])
def test_white_noise_seldom_looks_coloured(transform, n):
    data = noisy(n, channel=600)[0] - xws.datasets.signal("heavisine", n)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data.waveshrink.fit("time", transform=transform)
        assert not caught
        for channel in range(600):
            data[channel].waveshrink.fit("time", transform=transform, method="universal", levels=2)
    assert len(caught) < 6


@pytest.mark.parametrize("name", ["blocks", "bumps", "doppler"])
def test_a_signal_in_white_noise_does_not_look_coloured(name):
    assert not noisy(1024, name, channel=100)[0].waveshrink.fit("time").status.any()


@pytest.mark.parametrize(
    "kind",
    [
        {"kind": "ar", "coefficients": [0.6]},
        {"kind": "ar", "coefficients": [-0.6]},
        {"kind": "1/f"},
    ],
)
def test_coloured_noise_is_flagged_once_at_the_callers_line(kind):
    data = xr.concat(
        [xws.datasets.noise(n=4096, seed=seed, **kind) for seed in range(3)], "channel"
    )
    with pytest.warns(xws.WaveshrinkWarning, match="3 of 3 series.*method='auto'") as caught:
        data.waveshrink.denoise("time")
    assert [warning.filename for warning in caught] == [__file__]
    assert flags(data.chunk().waveshrink.fit("time").isel(channel=0).compute()) == {
        "coloured_noise"
    }
    fit = data[0].chunk().waveshrink.fit("time", noise="correlated").compute()
    assert "coloured_noise" not in flags(fit)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [500, 20000])
def test_data_without_noise_come_back_unchanged_beside_a_live_channel(method, n):
    live = noisy(n)[0].values
    rows = [
        np.zeros(n),
        np.full(n, -7e9),
        3.0 * (np.arange(n) > n // 3),
        5 + 0.1 * np.arange(n),
        live,
    ]
    data = xr.DataArray(rows, dims=("channel", "time"))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "most of the finest")  # The ramp's two corners.
        clean, fit = (call(data, "time", method=method) for call in (xws.denoise, xws.fit))
    assert_close(clean[:4], data[:4], 0)
    assert all("noise_free" in flags(fit.isel(channel=i)) for i in range(4))
    assert_close(clean[4], data[4].waveshrink.denoise("time", method=method))


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("ceiling", [-4, 3])
def test_saturated_stretches_do_not_drag_the_estimate_down(transform, ceiling):
    data, truth = noisy(20000)
    clipped = data.clip(max=ceiling)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = clipped.waveshrink.fit("time", transform=transform)
    assert any("saturated" in str(w.message) for w in caught) == ((data > ceiling).mean() > 0.5)
    assert 0.8 < fit.sigma[0] < 1.05
    free = truth < ceiling - 3
    assert mse(clipped.waveshrink.denoise("time", fit=fit)[free], truth[free]) < 0.1


@pytest.mark.parametrize("sigma", [0.12, 0.17, 0.2])
def test_coarse_quantisation_is_never_a_silent_no_op(sigma):
    data = (100 + xws.datasets.noise(n=20000, sigma=sigma) + 0.1).round()
    with pytest.warns(xws.WaveshrinkWarning, match="quantised"):
        assert "mostly_flat" in flags(data.waveshrink.fit("time"))


@pytest.mark.parametrize("name", ["camera", "ascent", "aero"])
def test_a_photograph_looks_coloured_only_if_its_noise_is(name):
    noise = 10 * np.random.default_rng(0).normal(size=(512, 512))
    for blur, expected in ((0, set()), (0.6, {"coloured_noise"})):
        image = xr.DataArray(getattr(pywt.data, name)() + ndimage.gaussian_filter(noise, blur))
        assert flags(image.chunk().waveshrink.fit(image.dims).compute()) == expected


@pytest.mark.parametrize("digits", [3, 15])
def test_a_stretch_filled_by_interpolation_does_not_drag_the_estimate_down(digits):
    data = noisy(20000)[0]
    data[500:4500] = np.nan
    fit = data.interpolate_na("time").round(digits).waveshrink.fit("time")
    assert fit.sigma[0] == pytest.approx(1, abs=0.03)
