"""The classical rules against their definitions, and against scikit-image."""

import numpy as np
import pytest
import pywt
import xarray as xr
from scipy import integrate, stats
from skimage.restoration import denoise_wavelet

import xwaveshrink as xws
from tests.support import PYWT, assert_close, by_pywt, field, noisy

N = 1024


def sure(d, level):
    cap = np.sqrt(2 * np.log(len(d)))
    if np.mean(d**2) - 1 <= np.log2(len(d)) ** 1.5 / np.sqrt(len(d)):
        return pywt.threshold(d, cap, "soft")
    best = min(
        [0, *np.abs(d)], key=lambda t: np.minimum(d**2, t * t).sum() - 2 * (np.abs(d) <= t).sum()
    )
    return np.sign(d) * np.maximum(np.abs(d) - min(best, cap), 0)


def fdr(d, level):
    return d * (stats.false_discovery_control(2 * stats.norm.sf(np.abs(d))) <= 0.05)


def blockjs(d, level):
    side, out = int(np.log(N)), d.copy()
    for start in range(0, len(d), side):
        energy = np.sum(d.take(range(start, start + side), mode="wrap") ** 2)
        out[start : start + side] *= max(1 - 4.50524 * side / energy, 0)
    return out


DEFINITIONS = {
    xws.Universal(): lambda d, _: pywt.threshold(d, np.sqrt(2 * np.log(N)), "soft"),
    xws.Universal("hard"): lambda d, _: pywt.threshold(d, np.sqrt(2 * np.log(N)), "hard"),
    xws.BayesShrink(): lambda d, _: pywt.threshold(
        d, max(np.mean(d**2) - 1, 1e-16) ** -0.5, "soft"
    ),
    xws.Sure(): sure,
    xws.FDR(): fdr,
    xws.BlockJS(): blockjs,
}


@pytest.mark.parametrize("method", DEFINITIONS, ids=str)
@pytest.mark.parametrize("name", ["blocks", "doppler"])
def test_definitions(method, name):
    data = noisy(N, name)[0]
    ours = (3 * data).waveshrink.denoise("time", method=method, sigma=3.0, levels=6, **PYWT)
    assert_close(ours / 3, by_pywt(data, DEFINITIONS[method], levels=6))


def test_stationary_thresholding_is_cycle_spinning():
    data, rule = noisy(N)[0], DEFINITIONS[xws.Universal("hard")]
    spun = np.mean([np.roll(by_pywt(np.roll(data, s), rule), -s) for s in range(16)], axis=0)
    options = {"method": xws.Universal("hard"), "sigma": 1.0, "levels": 4, "boundary": "periodic"}
    assert_close(data.waveshrink.denoise("time", **options), spun)


def test_stationary_blocks_are_centred_on_each_coefficient():
    data = noisy(2048, "bumps")[0]
    smooth, *details = pywt.swt(data.values.copy(), "sym4", 3, trim_approx=True)
    for d, step in zip(details, (8, 4, 2), strict=True):
        d *= np.maximum(
            1 - 4.50524 / np.mean([np.roll(d, step * i) ** 2 for i in range(-3, 4)], axis=0), 0
        )
    ours = data.waveshrink.denoise(
        "time", method="blockjs", sigma=1.0, levels=3, boundary="periodic"
    )
    assert_close(ours, pywt.iswt([smooth, *details], "sym4"))


def test_the_minimax_threshold_has_the_least_worst_risk():
    def worst(t):
        def risk(mean):
            def loss(x):
                return (np.sign(x) * max(abs(x) - t, 0) - mean) ** 2 * np.exp(
                    -((x - mean) ** 2) / 2
                )

            return integrate.quad(loss, -12, 25, points=[-t, t])[0] / np.sqrt(2 * np.pi)

        return max(risk(mean) / (1 / N + min(mean**2, 1)) for mean in [0, 0.05, 0.3, 1, 2, 4, 12])

    found = noisy(N)[0].waveshrink.fit("time", method="minimax", sigma=1.0).threshold.values[0]
    assert worst(found) < min(worst(found - 0.005), worst(found + 0.005))


@pytest.mark.parametrize(
    ("ours", "theirs"), [("universal", "VisuShrink"), ("bayesshrink", "BayesShrink")]
)
@pytest.mark.parametrize("sizes", [{"x": 1024}, {"y": 64, "x": 96}])
def test_scikit_image_agrees_for_haar_which_has_no_boundary(ours, theirs, sizes):
    data = field(**sizes)
    expected = denoise_wavelet(
        data.values, 1.0, "haar", wavelet_levels=3, method=theirs, rescale_sigma=False
    )
    options = {"sigma": 1.0, "wavelet": "haar", "levels": 3, **PYWT}
    assert_close(data.waveshrink.denoise(data.dims, method=ours, **options), expected)


def test_hard_thresholding_keeps_a_value_at_the_threshold():
    cut = np.sqrt(2 * np.log(3))
    data = xr.DataArray([cut, -cut, np.nextafter(cut, 0)], dims="i")
    assert data.waveshrink.threshold(
        "i", method=xws.Universal("hard"), sigma=1.0
    ).values.tolist() == [cut, -cut, 0]
