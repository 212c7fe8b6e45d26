import dask
import numpy as np
import pytest
import pywt
import xarray as xr
from scipy import stats

from xwaveshrink import datasets

NAMES = ["blocks", "bumps", "heavisine", "doppler"]
KINDS = ["white", "ar", "1/f", "student-t"]


@pytest.mark.parametrize("name", NAMES)
def test_signal_matches_pywavelets(name):
    expected = pywt.data.demo_signal(name, 1024)
    np.testing.assert_allclose(datasets.signal(name, sd=None), expected, atol=1e-12)
    np.testing.assert_allclose(datasets.signal(name), 7 * expected / expected.std(), atol=1e-11)


@pytest.mark.parametrize("name", NAMES)
def test_signal_is_right_at_awkward_lengths(name):
    for n in [49, 93, 103, 196, 1001]:
        coarse, fine = datasets.signal(name, n, sd=None), datasets.signal(name, 2 * n, sd=None)
        assert coarse.shape == (n,)
        assert coarse.time[-1] == 1
        assert np.isfinite(coarse).all()
        xr.testing.assert_identical(coarse, fine[1::2])


@pytest.mark.parametrize("kind", KINDS)
def test_noise_is_seeded_and_has_the_deviation_asked_for(kind):
    draws = np.array([datasets.noise(kind, 33, sigma=3, seed=seed) for seed in range(1500)])
    assert np.sqrt(np.mean(draws**2)) == pytest.approx(3, rel=0.03)
    assert draws[:, 0].std() == pytest.approx(3, rel=0.1)
    again = datasets.noise(kind, 33, sigma=3, seed=1)
    np.testing.assert_array_equal(again, draws[1])
    xr.testing.assert_identical(again.time, datasets.signal("bumps", 33).time)


def test_regression_recovers_the_autoregressive_coefficients():
    x = datasets.noise("ar", 50_000, coefficients=[0.5, -0.3]).values
    found = np.linalg.lstsq(np.column_stack([x[1:-1], x[:-2]]), x[2:])[0]
    np.testing.assert_allclose(found, [0.5, -0.3], atol=0.02)


def test_power_falls_with_the_exponent():
    power = np.abs(np.fft.rfft(datasets.noise("1/f", 2**15, exponent=0.7).values)[1:]) ** 2
    slope = np.polyfit(np.log(np.arange(1, power.size + 1)), np.log(power), 1)[0]
    assert slope == pytest.approx(-0.7, abs=0.04)


def test_student_noise_follows_its_law():
    x = datasets.noise("student-t", 20_000, df=4).values
    assert stats.kstest(x, stats.t(4, scale=0.5**0.5).cdf).pvalue > 1e-3


def test_ion_channels_have_the_stated_levels_dwell_and_noise():
    data = datasets.ion_channels(300_000, sigma=0.5, dwell=200)
    assert data.current.dims == ("channel", "time")
    assert set(np.unique(data.truth)) == {0, 1, 2, 3}
    assert float((data.truth.diff("time") != 0).mean()) == pytest.approx(3 / 200, rel=0.05)
    residual = (data.current - data.truth).values
    np.testing.assert_allclose(np.cov(residual), 0.25 * np.eye(4), atol=0.005)


def test_slow_pores_keep_their_state_throughout():
    truth = datasets.ion_channels(300_000, channels=6, dwell=1e12).truth
    assert (truth == truth[:, 0]).all()
    assert truth[:, 0].std() > 0


def test_cells_move_under_the_stated_noise():
    data = datasets.image_stack(3, 300, 280, sigma=0.1)
    assert data.image.dims == ("frame", "y", "x")
    assert float((data.image - data.truth).std()) == pytest.approx(0.1, rel=0.01)
    assert 0.8 < xr.corr(data.truth[0], data.truth[1]) < 0.999


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    ("make", "shape", "chunks"),
    [
        (datasets.ion_channels, (140_000,), {"channel": 3, "time": 50_001}),
        (datasets.ion_channels, (1000,), 333),
        (datasets.image_stack, (3, 300, 270), (2, 101, 260)),
        (datasets.image_stack, (2, 20, 30), "auto"),
    ],
)
def test_chunks_never_change_the_values(make, shape, chunks, dtype):
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too soon")):
        lazy = make(*shape, chunks=chunks, dtype=dtype, seed=3)
        other = make(*shape, chunks=chunks, dtype=dtype, seed=4)
    assert all(v.chunks and v.dtype == dtype for v in lazy.data_vars.values())
    lazy, other = dask.compute(lazy, other, scheduler="synchronous")
    xr.testing.assert_identical(lazy, make(*shape, dtype=dtype, seed=3))
    assert not lazy.truth.equals(other.truth)


def test_the_end_of_a_huge_recording_can_be_read_alone():
    data = datasets.ion_channels(10**10, channels=1, chunks={"time": 2**22}, time_index=False)
    assert "time" not in data.coords
    end = data.isel(time=slice(-10_000, None)).compute(scheduler="synchronous")
    assert float((end.current - end.truth).std()) == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: datasets.signal("ramp"), "choose from"),
        (lambda: datasets.signal("bumps", 1), "sd=None"),
        (lambda: datasets.signal("bumps", sd=0), "above 0"),
        (lambda: datasets.noise(df=3), "belongs to kind='student-t'"),
        (lambda: datasets.noise("student-t", df=2), "above 2"),
        (lambda: datasets.noise("ar", coefficients=[1.0]), "not stationary"),
        (lambda: datasets.noise("ar", coefficients=[]), "one or more"),
        (lambda: datasets.noise(sigma=-1), "at least 0"),
        (lambda: datasets.ion_channels(chunks={"x": 1}), "dimensions are"),
        (lambda: datasets.image_stack(dtype=int), "float32"),
        (lambda: datasets.image_stack(0), "frames=0"),
    ],
)
def test_bad_options_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
