import json

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from sharing import calcium, shared_noise, spikes, sweeps, unrelated

import xwaveshrink as xws
from tests.support import assert_close, ignore_advice, mse, nothing_computed

pytestmark = ignore_advice
ACROSS = {"method": "auto", "across": "channel"}


def labelled(values):
    return xr.DataArray(values, {"channel": range(len(values))}, ("channel", "time"), name="y")


def ratio(truth, data, rows=slice(None), **options):
    """The error with `across` over that without."""
    data, truth = labelled(data), labelled(truth)
    alone, both = (
        xws.denoise(data, "time", method="auto", across=across, **options)
        for across in (None, "channel")
    )
    assert (both.isnull() == data.isnull()).all()
    gaps = data[rows].isnull()
    return mse(both[rows], truth[rows], gaps) / mse(alone[rows], truth[rows], gaps)


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def recording():
    """Twelve sweeps, their truth and their fit."""
    random = np.random.default_rng(1)
    truth = labelled(sweeps(random, 12))
    data = truth + random.normal(size=truth.shape)
    return data, truth, xws.fit(data, "time", **ACROSS)


@pytest.mark.parametrize(
    ("noise", "most"),
    [
        (lambda random, x: random.normal(size=x.shape), 0.35),
        (lambda random, x: lfilter([0.7], [1, -0.7], random.normal(size=x.shape)), 0.35),
        (lambda random, x: random.normal(size=x.shape) * np.linspace(0.5, 2, x.shape[1]), 0.35),
        (lambda random, x: random.poisson(x) - x, 0.35),
        (lambda random, x: shared_noise(random, x.shape), 0.6),
    ],
    ids=["white", "coloured", "local", "photon", "shared"],
)
def test_sweeps_inform_each_other(noise, most, random):
    truth = sweeps(random) + 1
    assert ratio(truth, truth + noise(random, truth)) < most


def test_spikes_gain_also_in_shared_noise(random):
    truth = spikes(random, 24, 20_000)
    assert ratio(truth, truth + random.normal(size=truth.shape), wavelet="sym4") < 0.7
    assert ratio(truth, truth + shared_noise(random, truth.shape), wavelet="sym4") < 0.9


def test_unrelated_channels_lose_nothing_among_related_ones(random):
    truth = np.concatenate([unrelated(random, 12, 4096), sweeps(random, 12)])
    data = truth + random.normal(size=truth.shape)
    assert ratio(truth, data, slice(12)) < 1.03
    assert ratio(truth, data, slice(12, None)) < 0.6


def test_gaps_and_dead_channels_spoil_nothing(random):
    truth = sweeps(random)
    data = truth + random.normal(size=truth.shape)
    data[random.random(data.shape) < 0.1] = np.nan
    data[0], data[1], data[2, 500:1500], data[:, 3000:3400] = np.nan, 3.0, np.nan, np.nan
    assert ratio(truth, data, slice(2, None)) < 0.45
    assert (xws.denoise(labelled(data), "time", **ACROSS)[1].dropna("time") == 3).all()


def test_a_wild_sample_harms_no_other_channel(random):
    truth = sweeps(random, 8)
    data = truth + random.normal(size=truth.shape)
    data[0, 2000] = 1e30
    assert ratio(truth, data, slice(1, None)) < 1.03


def test_units_and_offsets_do_not_matter(recording):
    data, _, fit = recording
    scale = xr.DataArray(2.0 ** np.arange(-60, 60, 10), dims="channel")
    scaled = xws.denoise((data + 1000) * scale, "time", **ACROSS) / scale - 1000
    assert mse(scaled, xws.denoise(data, "time", fit=fit)) < 1e-4


def test_the_frames_of_a_film_inform_each_other(random):
    truth = calcium(random, 48, 40)
    film = xr.DataArray(random.poisson(truth), dims=("frame", "y", "x"))
    options = {"method": "auto", "noise": "poisson", "wavelet": "haar"}
    alone, both = (xws.denoise(film, ["y", "x"], across=a, **options) for a in (None, "frame"))
    assert mse(both, truth) < 0.5 * mse(alone, truth)


def test_chunks_cut_any_dimension(random):
    truth = spikes(random, 6, 40_000)
    data = labelled(truth + random.normal(size=truth.shape) * np.linspace(1, 3, 40_000))
    data[1, 5000:9000] = data[2, ::17] = data[:, 20_000:20_300] = np.nan
    options = ACROSS | {"levels": 5, "noise": "local", "wavelet": "sym4"}
    with nothing_computed():
        lazy = xws.posterior(data.chunk(channel=4, time=9000), "time", **options)
    assert lazy.estimate.chunks == ((4, 2), (*[9000] * 4, 4000))
    assert_close(lazy.to_array(), xws.posterior(data, "time", **options).to_array(), 1e-6)


def test_many_positions_work_in_fixed_teams_of_neighbours(random):
    truth = np.sin(np.arange(64) / 2) * random.uniform(1, 2, (2, 20, 18, 1))
    data = xr.DataArray(truth + random.normal(size=truth.shape), dims=("trial", "y", "x", "time"))
    options = {"method": "auto", "across": ["x", "y"], "wavelet": "db2", "sigma": 1}
    clean = xws.denoise(data, "time", **options)
    assert mse(clean, truth) < 0.1
    team = {"trial": 1, "y": slice(10, 20), "x": slice(9)}
    assert_close(clean[team], xws.denoise(data[team], "time", **options), 1e-6)
    assert_close(xws.denoise(data.chunk(y=7, x=5), "time", **options), clean, 1e-6)


def test_pooled_trials_share_the_axes(recording, random):
    truth = recording[1][:6].expand_dims(trial=3)
    data = truth + random.normal(size=truth.shape)
    options = ACROSS | {"pool": "trial", "wavelet": "sym4"}
    fit = xws.fit(data.chunk(trial=1), "time", **options).compute()
    assert "trial" not in fit.dims
    clean = xws.denoise(data, "time", **options)
    assert_close(xws.denoise(data, "time", fit=fit), clean, 1e-6)
    assert mse(clean, truth) < 0.6 * mse(xws.denoise(data, "time", method="auto"), truth)


def test_a_stored_fit_gives_the_result_that_it_gave(recording, tmp_path):
    data, _, fit = recording
    fit.to_netcdf(tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    assert json.loads(stored.attrs["waveshrink"])["format"] == 3
    expected = xws.denoise(data, "time", **ACROSS)
    assert_close(xws.denoise(data.T, "time", fit=stored, **ACROSS).T, expected)

    path = tmp_path / "clean.zarr"
    assert_close(xws.to_zarr(data.chunk(channel=5), path, "time", **ACROSS), expected)
    assert_close(xws.denoise(data, "time", fit=xws.open_fit(path)), expected)
    with pytest.raises(ValueError, match="across="):
        xws.to_zarr(data.chunk(channel=5), path, "time", method="auto", resume=True)


def test_an_event_that_the_fit_never_saw_is_kept(recording):
    data, truth, fit = recording
    data = data.copy()
    data[3, 3900:3920] += 50
    assert (xws.denoise(data, "time", fit=fit) - truth)[3, 3905:3915].min() > 45


def test_the_bands_are_narrower_and_still_cover(recording):
    data, truth, fit = recording
    both = xws.posterior(data, "time", fit=fit)
    assert ((both.lower < truth) & (truth < both.upper)).mean() > 0.94
    assert both.sd.mean() < 0.8 * xws.posterior(data, "time", method="auto").sd.mean()


def test_a_variable_that_lacks_the_dimension_is_denoised_alone(recording):
    data, _, fit = recording
    clean = xws.denoise(
        xr.Dataset({"all": data, "one": data[0].drop_vars("channel")}), "time", **ACROSS
    )
    assert_close(clean["all"], xws.denoise(data, "time", fit=fit))
    assert_close(clean["one"], xws.denoise(data[0], "time", method="auto"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, f: xws.denoise(d, "time", across="channel"), "needs method='auto'"),
        (lambda d, f: xws.denoise(d, "time", method="continuous", across="channel"), "no meaning"),
        (lambda d, f: xws.denoise(d, "time", method="auto", across="time"), "denoised along"),
        (lambda d, f: xws.denoise(d, "time", method="auto", across="sweep"), "not a dimension"),
        (lambda d, f: xws.denoise(d, "time", pool="channel", **ACROSS), "both name"),
        (lambda d, f: xws.denoise(d[::-1], "time", fit=f), "same order"),
        (lambda d, f: xws.denoise(d[0], "time", fit=f), "which the data lack"),
        (lambda d, f: xws.denoise(d[:3], "time", fit=f.isel(channel=slice(3))), "whole teams"),
        (lambda d, f: xws.denoise(d, "time", fit=f, across=[]), "conflicts with the fit"),
        (lambda d, f: xws.decompose(d, "time", fit=f), "no one set of coefficients"),
    ],
)
def test_mistakes_are_named(call, message, recording):
    with pytest.raises(ValueError, match=message):
        call(recording[0], recording[2])
