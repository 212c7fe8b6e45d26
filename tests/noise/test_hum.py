from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from common import bessel_noise, drifting_hum, pink_and_white_noise, shaped_noise

import xwaveshrink as xws
from xwaveshrink._noise.hum.mains import Mains


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def found(samples, rate, frequency=None):
    """The frequency and the hum of each row."""
    samples = np.atleast_2d(samples)
    mains, whole = Mains(rate, frequency, samples.shape[1]), range(samples.shape[1])
    frequencies = mains.conclude(mains.survey(samples, 0, whole), 1)
    return frequencies, mains.component(samples, 0, whole, frequencies)


def rms(error):
    return np.sqrt(np.nanmean(error**2))


def steps(rng, shape, chance):
    return np.cumsum(rng.normal(size=shape) * (rng.random(shape) < chance), axis=-1)


@pytest.mark.parametrize(
    ("rate", "seconds", "frequency", "size", "limit"),
    [
        (10_000, 6, 50.0, 2, 0.06),
        (10_000, 6, 50.3, 20, 0.1),
        (10_000, 0.5, 59.7, 2, 0.2),
        (100_000, 2.5, 60.0, 2, 0.04),
        (512, 6, 50.1, 2, 0.25),
        (250, 1, 50.0, 2, 0.4),
        (128, 20, 60.2, 20, 0.35),
        (104, 20, 49.8, 2, 0.35),
    ],
)
def test_drifting_hum_is_found_and_followed(rng, rate, seconds, frequency, size, limit):
    hum = size * drifting_hum(int(rate * seconds), rate, frequency)
    frequencies, estimate = found(hum + rng.normal(size=(3, len(hum))), rate)
    assert (frequencies == round(frequency, -1)).all()
    assert rms(estimate - hum) < limit


@pytest.mark.parametrize("harmonics", [{2: 1}, {5: 1, 7: 1, 11: 0.5, 19: 1, 25: 0.5}])
def test_hum_needs_no_fundamental(rng, harmonics):
    hum = drifting_hum(40_000, 5000, 60.1, harmonics=harmonics)
    frequency, estimate = found(hum + rng.normal(size=len(hum)), 5000)
    assert frequency == 60
    assert rms(estimate - hum) < 0.1


def test_a_given_frequency_need_not_be_50_or_60(rng):
    hum = 3 * drifting_hum(10_000, 1000, 16.7, drift=0.01)
    frequency, estimate = found(hum + rng.normal(size=len(hum)), 1000, 16.7)
    assert frequency == 16.7
    assert rms(estimate - hum) < 0.2


def test_pooled_rows_reveal_hum_that_is_too_weak_in_each(rng):
    samples = 0.25 * drifting_hum(2000, 1000) + rng.normal(size=(50, 2000))
    mains = Mains(1000, None, 2000)
    sums = mains.survey(samples, 0, range(2000))
    assert np.isnan(mains.conclude(sums, 1)).mean() > 0.5
    assert mains.conclude(sums.sum(axis=0, keepdims=True), 50) == 50


@pytest.mark.parametrize(("rate", "length", "rows"), [(250, 1500, 500), (4000, 2000, 300)])
def test_no_false_alarms(rng, rate, length, rows):
    shape, index = (rows, length), np.arange(length)
    white, first = rng.normal(size=shape), rng.integers(length, size=(rows, 1))
    island = (index >= first) & (index < first + 0.3 * rate * rng.random((rows, 1)))
    cases = {
        "white": white,
        "red": white.cumsum(axis=1),
        "pink": pink_and_white_noise(rng, shape, corner=0.5),
        "filtered": bessel_noise(rng, shape, cutoff=40 / rate),
        "steps": steps(rng, shape, 5 / rate),
        "spikes": 0.01 * white + (rng.random(shape) < 5 / rate),
        "ramps": white[:, :1] * index,
        "islands": np.where(island, white, np.nan),
        "flat": np.repeat([[0.0], [0.1], [np.nan], [np.inf]], length, axis=1),
    }
    for name, samples in cases.items():
        frequencies, estimate = found(samples, rate)
        assert np.isnan(frequencies).all(), name
        assert not estimate.any(), name
        _, forced = found(samples[:50], rate, 50)
        assert np.isfinite(forced).all(), name
        assert rms(forced) <= 0.03 * rms(np.nan_to_num(samples[:50], posinf=0)), name


@pytest.mark.parametrize(("rate", "length"), [(250, 500), (4000, 2000)])
def test_a_broad_oscillation_is_not_hum(rng, rate, length):
    gamma = shaped_noise(rng, (500, length), lambda f: 1 + 5 / np.hypot(1, (f * rate - 50) / 8))
    assert np.isnan(found(gamma, rate)[0]).all()
    # Even when told that there is hum, it takes far less than the narrowest notch would.
    notch = np.sqrt(2) * rms(np.abs(np.fft.rfft(gamma)[:, 50 * length // rate])) / length
    assert rms(found(gamma, rate, 50)[1]) < notch / 2


@pytest.mark.parametrize("repeats", [2, 10, 30, 250, 1000])
def test_a_periodic_signal_is_not_hum(rng, repeats):
    phase = (np.arange(80_000) * repeats + 1234) % 10_000 / 10_000
    signals = [np.exp(-phase / 0.05), phase < 0.5, np.sin(2 * np.pi * phase)]
    samples = 20 * np.array(signals) + rng.normal(size=(3, 80_000))
    assert np.isnan(found(samples, 10_000)[0]).all()
    assert rms(found(samples, 10_000, 50)[1]) < 0.05


@pytest.mark.parametrize("height", [5, 100, 1e5])
def test_steps_and_spikes_do_not_ring(rng, height):
    hum = 2 * drifting_hum(30_000, 5000)
    signal = height * (steps(rng, 30_000, 4e-4) + 10 * (rng.random(30_000) < 2e-4))
    error = found(signal + hum + rng.normal(size=30_000), 5000)[1] - hum
    assert rms(error) < 0.08
    assert np.abs(error).max() < 0.8


def test_hum_is_followed_up_to_gaps(rng):
    hum = 5 * drifting_hum(20_000, 2000, 50.2)
    samples = hum + rng.normal(size=(3, 20_000))
    samples[0, 5000:12_000] = np.nan
    samples[1, np.arange(20_000) % 1900 < 400] = np.inf
    samples[2, rng.random(20_000) < 0.2] = np.nan
    frequencies, estimate = found(samples, 2000)
    assert (frequencies == 50).all()
    assert np.isfinite(estimate).all()
    for row, values in zip(estimate, samples, strict=True):
        assert rms((row - hum)[np.isfinite(values)]) < 0.2


@pytest.mark.parametrize(("rate", "length"), [(1000, 13_007), (128, 3001), (3000.5, 4000)])
def test_cores_and_other_rows_change_no_bit(rng, rate, length):
    sizes = np.array([[3], [30], [0], [2], [2], [9]])
    hums = [drifting_hum(length, rate, frequency) for frequency in (50, 60.1, 50, 49.8, 50, 50)]
    samples = sizes * hums + rng.normal(size=(6, length)) + 20 * steps(rng, length, 1 / rate)
    samples[3, 900:1100] = np.nan
    samples = samples.astype("f4")
    samples.flags.writeable = False
    mains = Mains(rate, None, length)
    frequencies, expected = found(samples, rate)
    np.testing.assert_array_equal(frequencies, [50, 60, np.nan, 50, 50, 50])

    sums = 0
    for first, stop in pairwise([0, 1, *np.sort(rng.integers(2, length, 9)), length - 1, length]):
        start, core = max(first - mains.reach, 0), range(first, stop)
        window = samples[:, start : stop + mains.reach]
        sums += mains.survey(window, start, core)
        for rows in slice(None), slice(3, 4), slice(1, None, 4):
            hum = mains.component(window[rows], start, core, frequencies[rows])
            np.testing.assert_array_equal(hum, expected[rows, first:stop])
    np.testing.assert_allclose(sums, mains.survey(samples, 0, range(length)), atol=1e-10)


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (-1e200, 0), (1, 1e8)])
def test_units_and_offset_do_not_matter(rng, scale, offset):
    samples = 2 * drifting_hum(5000, 1000) + rng.normal(size=5000)
    estimate = found(scale * samples + offset, 1000)[1] / scale
    np.testing.assert_allclose(estimate, found(samples, 1000)[1], atol=1e-10 + 1e-15 * offset)


@pytest.mark.parametrize(
    ("rate", "frequency", "length", "expected"),
    [
        (100, None, 10_000, False),
        (110, None, 10_000, True),
        (110, 60, 10_000, False),
        (10_000, None, 5000, True),
        (10_000, None, 2000, False),
        (1 / 86_400, None, 1000, False),
        (1000, None, 0, False),
    ],
)
def test_hum_needs_enough_cycles_and_samples_in_each(rng, rate, frequency, length, expected):
    assert Mains(rate, frequency, length).is_possible == expected
    assert not found(rng.normal(size=length), rate, frequency)[1].any()


def test_an_ion_channel_is_classified_once_its_hum_is_gone(recordings):
    _, current, state = np.loadtxt(recordings / "ion_channel_hum.csv", delimiter=",").T
    frequency, hum = found(current, 10_000)
    quiet = xr.DataArray(current - hum[0], dims="time")
    clean = xws.denoise(quiet, "time", method="adaptive", wavelet="haar", noise="correlated")
    halfway = (current[state == 0].mean() + current[state == 1].mean()) / 2
    assert frequency == 50
    assert ((clean > halfway) != state).sum() <= 200
