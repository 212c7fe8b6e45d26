"""The linear boundary."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import xwaveshrink as xws
from tests.support import METHODS, TRANSFORMS, assert_close, field, ignore_advice
from xwaveshrink._wavelets.slopes import end_slopes

BLEND = {"method": "adaptive", "wavelet": "auto"}


def white(*shape):
    return np.random.default_rng(0).normal(size=shape)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def end_error(noisy, truth, boundary="linear", **options):
    data = xr.DataArray(noisy, dims=("run", "time"))
    error = (xws.denoise(data, "time", boundary=boundary, pool="run", **options) - truth).dropna(
        "time"
    )
    return rms(error.values[:, [0, -1]])


@pytest.mark.parametrize("slope", [0, 0.01, 0.1, -1, 1e4])
def test_the_ends_of_a_straight_line_are_as_good_as_its_middle(slope):
    truth = slope * np.arange(1000)
    assert end_error(truth + white(40, 1000), truth, **BLEND) < 0.3


@pytest.mark.parametrize("missing", [3, 40, 200])
def test_a_gap_at_an_end_keeps_the_trend(missing):
    truth = 0.5 * np.arange(1000.0)
    noisy = truth + white(40, 1000)
    noisy[:, :missing] = noisy[:, -missing:] = np.nan
    assert end_error(noisy, truth) < 0.4


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("shape", [(9,), (300,), (12, 40), (8, 20, 9)])
def test_a_plane_has_the_coefficients_of_an_endless_one(shape, transform):
    """Even where the filters are several times as long as the data."""
    slopes = [2.0, -0.5, 3.0][: len(shape)]
    data = xr.DataArray(np.tensordot(slopes, np.indices(shape), 1))
    options = {"levels": 3, "transform": transform, "boundary": "linear"}
    tree = xws.decompose(data, data.dims, wavelet="db2", **options)
    for level in (1, 2, 3):
        assert abs(tree[f"level_{level}"].coefficients).max() < 1e-9
    assert_close(xws.reconstruct(tree), data)


def test_it_is_the_transform_of_a_series_reflected_about_its_lines():
    x = field(x=200).values + 0.3 * np.abs(np.arange(200) - 120)
    first, last = end_slopes(np.stack([x[:32], x[:-33:-1]]))
    assert max(first, last) < -0.1
    levers = 2 * np.arange(200) + 1
    longer = np.concatenate([(x - first * levers)[::-1], x, x[::-1] - last * levers])
    ours = xws.decompose(xr.DataArray(x, dims="x"), "x", levels=3, boundary="linear")
    theirs = xws.decompose(xr.DataArray(longer, dims="x"), "x", levels=3, boundary="periodic")
    for node in ("level_1", "level_3", "approximation"):
        own = ours[node].coefficients
        assert_close(own, theirs[node].coefficients.sel(x=own.x + 200, method="nearest"))


def test_under_white_noise_the_slope_is_that_of_least_squares():
    lines = 0.5 * np.arange(256) + white(200, 256)
    lines[:, 5::7] = np.nan
    kept = np.isfinite(lines[0])
    expected = np.polyfit(np.flatnonzero(kept), lines[:, kept].T, 1)[0]
    assert np.median(np.abs(end_slopes(lines) - expected)) < 1e-3
    assert np.isnan(end_slopes(lines[:, :8])).all()


def low_passed(samples_per_cycle):
    return signal.lfilter(*signal.bessel(4, 2 / samples_per_cycle), white(300, 1512))[:, 1000:]


@pytest.mark.parametrize(
    "make",
    [
        lambda: white(300, 512),
        lambda: signal.lfilter([1], [1, -0.7], white(300, 612))[:, 100:],
        lambda: low_passed(10),
        lambda: low_passed(100),
        lambda: white(300, 512) + 8 * (np.arange(512) < np.arange(300)[:, None] % 60),
        lambda: white(300, 512) + 50 * (np.arange(512) == np.arange(300)[:, None] % 6),
        lambda: np.random.default_rng(0).poisson(0.3, (300, 512)).astype(float),
    ],
    ids=["white", "red", "filtered", "oversampled", "step", "spike", "counts"],
)
def test_what_is_no_trend_is_hardly_ever_taken_for_one(make):
    lines = make()
    rise = np.abs(end_slopes(np.ascontiguousarray(lines))) * 32 / lines[:, 100:].std()
    assert np.mean(rise > 0.3) < 0.05


def test_the_edges_of_an_image_follow_a_plane_and_gain_no_streaks():
    y, x = np.mgrid[:96, :96]
    for truth, most in ((2.0 * x - y, 0.6), (6.0 * (y % 7 < 3) * (x % 23 < 9), 1.03)):
        data = xr.DataArray(truth + white(96, 96))
        plain, linear = (
            rms((xws.denoise(data, data.dims, boundary=boundary) - truth).values[:, [0, -1]])
            for boundary in ("reflect", "linear")
        )
        assert linear < most * plain


@ignore_advice
@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("method", METHODS)
def test_chunks_of_a_series_change_nothing(method, transform):
    data = field(time=9001) + 0.2 * np.arange(9001)
    data[:5] = data[-30:-20] = np.nan
    options = {"method": method, "transform": transform, "levels": 4, "boundary": "linear"}
    lazy = data.chunk(time=(3, 200, 8700, 97, 1))
    assert_close(xws.denoise(lazy, "time", **options), xws.denoise(data, "time", **options))


@ignore_advice
@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("other", ["linear", "reflect", "periodic"])
def test_chunks_of_an_image_change_nothing(other, transform):
    data = field(y=120, x=101) + 0.5 * np.arange(101) * np.linspace(1, 2, 120)[:, None]
    data[50:70, :6] = data[3] = np.nan
    boundary = {"y": other, "x": "linear"}
    options = {"wavelet": "haar", "levels": 2, "transform": transform, "boundary": boundary}
    lazy, expected = data.chunk(y=40, x=34), xws.posterior(data, data.dims, **options)
    found = xws.posterior(lazy, data.dims, **options).compute()
    assert_close(found.estimate, expected.estimate)
    assert_close(found.sd, expected.sd)
    tree = xws.decompose(lazy, data.dims, method="ebayes", **options)
    assert_close(xws.reconstruct(tree, shrunk=True), expected.estimate)


@ignore_advice
@pytest.mark.parametrize("length", [1, 2, 7, 8, 9, 31])
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_any_length_and_scale_works(length, scale):
    data = field(time=length) + 3.0 * np.arange(length)
    expected = xws.denoise(data, "time", boundary="linear")
    assert np.isfinite(expected).all()
    assert_close(xws.denoise(scale * data, "time", boundary="linear") / scale, expected, 1e-6)
