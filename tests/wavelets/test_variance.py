"""Sample variances against the explicit matrix, built with PyWavelets."""

import numpy as np
import pytest
import pywt
import xarray as xr

import xwaveshrink as xws
from tests.support import assert_close, field

METHOD = xws.ABWS(p=0.2, tau=0.1, c_tau=6.0)


def coefficient_variance(d):
    shares = np.array([0.1**2, 6.0**2]) / (1 + np.array([0.1**2, 6.0**2]))
    odds = (
        np.array([0.8, 0.2]) * np.sqrt(1 - shares) * np.exp(-(d[..., None] ** 2) * (1 - shares) / 2)
    )
    chances = odds / odds.sum(-1, keepdims=True)
    return chances @ shares + d**2 * (chances @ shares**2 - (chances @ shares) ** 2)


def explicit(x, wavelet, levels):
    def flat(values):
        return pywt.ravel_coeffs(pywt.wavedecn(values, wavelet, "periodization", levels))

    coefficients, places, shapes = flat(x)
    units = np.eye(x.size)
    analysis = np.array([flat(unit.reshape(x.shape))[0] for unit in units])
    basis = np.array(
        [
            pywt.waverecn(pywt.unravel_coeffs(u, places, shapes), wavelet, "periodization").ravel()
            for u in units
        ]
    )
    norms = np.linalg.norm(analysis, axis=0)
    variances = coefficient_variance(coefficients / norms)
    variances[places[0]] = 1
    return ((variances * norms**2) @ basis**2).reshape(x.shape)


def ours(x, **options):
    data = xr.DataArray(x)
    return data.waveshrink.posterior(data.dims, method=METHOD, sigma=1.0, **options).sd.values ** 2


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize(
    ("shape", "wavelet", "levels"),
    [
        ((64,), "sym4", 3),
        ((64,), "sym4", 5),
        ((128,), "sym4", 4),
        ((64,), "bior2.2", 3),
        ((16, 12), "db2", 2),
    ],
)
def test_decimated_is_the_matrix_and_stationary_its_mean_over_shifts(shape, wavelet, levels):
    x = field(**dict(zip("xy", shape, strict=False))).values
    options = {"wavelet": wavelet, "levels": levels, "boundary": "periodic"}
    assert_close(ours(x, transform="decimated", **options), explicit(x, wavelet, levels))
    axes, shifts = tuple(range(x.ndim)), np.ndindex(*[2**levels] * x.ndim)
    spun = [
        np.roll(explicit(np.roll(x, s, axes), wavelet, levels), np.negative(s), axes)
        for s in shifts
    ]
    assert_close(ours(x, **options), np.mean(spun, axis=0))


def test_reflected_ends_are_those_of_the_doubled_series():
    x = field(x=64).values
    expected = explicit(np.concatenate([x, x[::-1]]), "sym4", 3)[:64]
    assert_close(ours(x, transform="decimated", levels=3), expected)
