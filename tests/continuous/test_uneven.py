import _thread
import dataclasses
import io
import pickle
import sys
import threading
import tracemalloc
import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import pywt
import xarray as xr

from xwaveshrink import WaveshrinkWarning
from xwaveshrink._continuous import ContinuousDictionary, runners
from xwaveshrink._labelled.continuous import LONGEST, sample_posterior

CURVES = ["estimate", "sd", "lower", "upper"]
QUICK = ContinuousDictionary(steps=4000, chains=2)
FULL = ContinuousDictionary()
no_computing = {"scheduler": lambda *_, **__: pytest.fail("computed too soon")}


@pytest.fixture(autouse=True)
def _one_worker():
    with dask.config.set(num_workers=1):
        yield


def sample(array, method=QUICK, **options):
    defaults = {"sigma": None, "coverage": 0.95, "at": None, "fill_gaps": False}
    with warnings.catch_warnings():
        if method is QUICK:
            warnings.simplefilter("ignore", WaveshrinkWarning)
        return sample_posterior(
            array, "age", method=method, wavelet=pywt.Wavelet("sym8"), **defaults | options
        )


def truth(age):
    return np.sin(age / 90) + 2 * np.exp(-(((age - 600) / 25) ** 2))


def record(n=80, seed=0):
    """Whole-numbered ages in no order, some repeated."""
    random = np.random.default_rng(seed)
    age = random.integers(0, 1000, n)
    age[-1] = age[0]
    values = truth(age) + random.normal(0, 0.2, n)
    return xr.DataArray(values, dims="age", coords={"age": ("age", age, {"units": "yr"})})


def batch():
    values = record().values + np.random.default_rng(1).normal(0, 0.2, (2, 3, 80))
    values[0, 1, 5:9] = np.nan
    values[1, 2] = np.nan
    coords = {"age": record().age, "site": ["a", "b"], "depth": ("age", np.arange(80)), "year": 1}
    array = xr.DataArray(values, dims=("site", "core", "age"), coords=coords)
    return array.transpose("site", "age", "core")


def outcome(result):
    flags = result.status.attrs
    return flags["flag_meanings"].split()[list(flags["flag_values"]).index(result.status.item())]


@pytest.mark.parametrize("prior", ["normal", "cauchy"])
def test_the_defaults_recover_signal_and_noise_without_warning(prior):
    data = record(300)
    result = sample(data, ContinuousDictionary(prior))
    expected = truth(data.age)
    assert float(((result.estimate - expected) ** 2).mean()) < 0.2**2 / 6
    assert float(result.sigma) == pytest.approx(float((data - expected).std()), rel=0.05)
    assert float(((result.lower < expected) & (expected < result.upper)).mean()) > 0.85
    assert float(((result.upper - result.lower) / result.sd).mean()) == pytest.approx(3.92, rel=0.1)
    assert outcome(result) == "ok"
    assert float(result.birth_acceptance) == pytest.approx(float(result.death_acceptance), rel=0.1)


def test_options_reach_the_sampler():
    data = record()
    usual, narrow = sample(data), sample(data, coverage=0.5)
    assert ((usual.lower < narrow.lower) & (narrow.upper < usual.upper)).all()
    drowned = sample(data, sigma=xr.DataArray(20.0))
    assert drowned.sigma == 20
    assert drowned.sd.mean() > 10 * usual.sd.mean()
    method = ContinuousDictionary(steps=40_000)
    first = sample(data, method).estimate
    for change in [{"seed": 1}, {"prior": "cauchy"}, {"chains": 3}]:
        assert not sample(data, dataclasses.replace(method, **change)).estimate.equals(first)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_labels_are_kept_and_the_input_is_untouched(dtype):
    data = batch().astype(dtype)
    before = data.copy(deep=True)
    result = sample(data)
    xr.testing.assert_identical(data, before)
    for name in CURVES:
        assert result[name].dtype == dtype
        xr.testing.assert_equal(result[name].isnull(), data.isnull())
    xr.testing.assert_equal(result.n_samples, data.count("age"))
    assert not any(hasattr(xr.Dataset, name) for name in result.data_vars)
    assert all(variable.attrs["long_name"] for variable in result.data_vars.values())


@pytest.mark.parametrize("options", [{}, {"fill_gaps": True}, {"at": [5.0, 500.0, 2000.0]}])
@pytest.mark.parametrize("chunks", [{"age": 33, "core": 2}, {"site": 1}])
def test_chunks_never_change_the_answer(chunks, options):
    data = batch().astype("float32")
    sigma = xr.DataArray([0.2, np.nan, 0.4], dims="core")
    with dask.config.set(no_computing):
        lazy = sample(data.chunk(chunks), sigma=sigma.chunk(1), **options)
        again = sample(data.chunk(chunks), sigma=sigma.chunk(1), **options)
    assert lazy.estimate.data.name == again.estimate.data.name
    assert all(variable.chunks for variable in lazy.data_vars.values())
    if "at" not in options:
        assert lazy.estimate.chunks == data.chunk(chunks).chunks
    assert lazy.estimate.dtype == lazy.compute().estimate.dtype == "float32"
    xr.testing.assert_identical(lazy.compute(), sample(data, sigma=sigma, **options))


def test_workers_and_neighbours_never_change_the_answer():
    data = batch()
    expected = sample(data)
    with dask.config.set(num_workers=3):
        xr.testing.assert_identical(sample(data), expected)
    alone = data.isel(site=1, core=1)
    xr.testing.assert_identical(sample(alone), expected.isel(site=1, core=1))
    travelled = pickle.loads(pickle.dumps(sample(alone.chunk(7))))
    xr.testing.assert_identical(travelled.compute(), sample(alone))


@pytest.mark.parametrize("workers", [1, 2])
def test_chains_run_on_as_many_threads_as_dask_allows(workers, monkeypatch):
    together, seen, original = threading.Barrier(workers, timeout=20), set(), runners.run_chain

    def run_chain(*arguments):
        seen.add(threading.get_ident())
        together.wait()
        return original(*arguments)

    monkeypatch.setattr(runners, "run_chain", run_chain)
    with dask.config.set(num_workers=workers):
        sample(record())
    assert len(seen) == workers


def test_order_never_changes_the_answer():
    order = np.random.default_rng(0).permutation(80)
    xr.testing.assert_identical(sample(record()[order]), sample(record()).isel(age=order))


@pytest.mark.parametrize(("factor", "shift"), [(1e-12, 0), (1e200, 0), (1e-200, 0), (3, 1e4)])
def test_units_never_change_the_answer(factor, shift):
    data = record()
    expected = sample(data)
    result = sample((data * factor + shift).assign_coords(age=data.age * factor + shift))
    np.testing.assert_allclose((result.upper - shift) / factor, expected.upper, atol=1e-8)
    np.testing.assert_allclose(result.sigma / factor, expected.sigma, rtol=1e-8)


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2020", periods=1000, freq="ns"),
        pd.date_range("1700", periods=1000, freq="200D", unit="s").as_unit("ns"),
        pd.date_range("2020-03-20", periods=1000, freq="h", tz="Europe/London"),
        pd.date_range("2020", periods=1000).date,
        pd.timedelta_range("1s", periods=1000, freq="7ms"),
        xr.date_range("0100", periods=1000, calendar="360_day", use_cftime=True),
        2**63 + np.arange(1000, dtype="uint64"),
        np.arange(1000, dtype="float32"),
    ],
    ids=["nanoseconds", "centuries", "zoned", "date", "timedelta", "cftime", "uint64", "float32"],
)
def test_every_kind_of_coordinate_gives_the_same_positions(labels):
    data = record()
    expected = sample(data, at=np.arange(0, 1000, 50))
    for at in [labels[::50], list(labels[::50]), xr.DataArray(labels[::50])]:
        result = sample(data.assign_coords(age=labels[data.age.values]), at=at)
        np.testing.assert_allclose(result.estimate, expected.estimate, atol=1e-8)


def test_missing_samples_and_positions_are_left_out():
    data = record().sortby("age")
    dates = np.datetime64("2000-01-01", "s") + data.age.values.astype("m8[D]")
    dates[30] = np.datetime64("NaT", "s")
    data = data.assign_coords(age=dates)
    data[[0, 10, 20]] = [np.nan, np.inf, np.nan]
    kept = np.setdiff1d(np.arange(80), [0, 10, 20, 30])
    result, filled = sample(data), sample(data, fill_gaps=True)
    xr.testing.assert_identical(result.isel(age=kept), sample(data[kept]))
    assert list(np.flatnonzero(result.estimate.isnull())) == [0, 10, 20, 30]
    assert list(np.flatnonzero(filled.estimate.isnull())) == [0, 30]
    from_text = sample(data, at=[str(dates[10])])
    np.testing.assert_allclose(from_text.estimate, filled.estimate[10])


def test_at_evaluates_the_same_posterior_inside_the_sampled_range():
    data = batch().isel(site=0, core=0)
    first, last = data.age.min().item(), data.age.max().item()
    at = xr.DataArray([last + 0.01, *data.age.values[:5], last, first, first - 0.01], dims="grid")
    result, expected = sample(data, at=at), sample(data)
    np.testing.assert_array_equal(result.age, at)
    assert result.age.attrs == {"units": "yr"}
    assert set(result.coords) == {"age", "site", "year"}
    assert result.r_hat == expected.r_hat
    for name in CURVES:
        np.testing.assert_allclose(result[name][1:6], expected[name][:5], rtol=1e-12)
        assert list(np.flatnonzero(result[name].isnull())) == [0, 8]


def test_the_band_widens_in_a_gap():
    data = record(300)
    data = data.where(abs(data.age - 300) > 100)
    sd = sample(data, ContinuousDictionary(steps=100_000), at=[100, 300]).sd
    assert sd[1] > 3 * sd[0]


@pytest.mark.parametrize(
    ("age", "values", "status", "estimate", "sd"),
    [
        (range(9), [0.1] * 9, "constant", [0.1] * 9, 0),
        (range(9), [0.0] * 9, "constant", [0.0] * 9, 0),
        (range(9), [np.nan] * 9, "no_data", np.nan, np.nan),
        ([3], [2.0], "too_few_positions", [2.0], np.nan),
        ([1, 1, 1, 1], [1.0, 2.0, 3.0, 6.0], "too_few_positions", [3.0] * 4, np.nan),
        ([5, 1, 5, 2], [1.0, 7.0, 3.0, 4.0], "too_few_positions", [2, 7, 2, 4], np.nan),
    ],
)
def test_series_with_nothing_to_sample(age, values, status, estimate, sd):
    result = sample(xr.DataArray(values, coords={"age": list(age)}), FULL)
    assert outcome(result) == status
    np.testing.assert_allclose(result.estimate, estimate)
    np.testing.assert_allclose(result.sd, sd)


@pytest.mark.parametrize("values", [[1.0, 3.0, 2.0, 5.0], [0.0] * 10 + [1.0] * 10])
def test_tiny_and_noise_free_series_give_finite_bands(values):
    data = xr.DataArray(values, coords={"age": np.arange(len(values))})
    result = sample(data)
    assert ((result.lower < result.estimate) & (result.estimate < result.upper)).all()
    assert abs(result.estimate - data).mean() < data.std()


@pytest.mark.parametrize("chunk", [lambda data: data, lambda data: data.chunk()])
def test_an_empty_batch_gives_an_empty_result(chunk):
    result = sample(chunk(batch().isel(core=slice(0))))
    assert result.estimate.compute().shape == (2, 80, 0)


def test_poor_mixing_warns_once_or_shows_in_a_lazy_status():
    age = np.linspace(0, 1, 500)
    data = xr.DataArray(np.sin(300 * age**2), coords={"age": age}).expand_dims(copy=2)
    method = ContinuousDictionary(steps=1000)
    with pytest.warns(WaveshrinkWarning, match=r"2 of 2 series.*Raise steps") as caught:
        sample(data, method)
    assert [warning.filename for warning in caught] == [__file__]
    assert outcome(sample(data[0].chunk(), method).compute()) == "poor_mixing"


def test_memory_does_not_grow_with_the_steps():
    sample(record())
    peaks = []
    for steps in [100_000, 1_000_000]:
        tracemalloc.start()
        sample(record(), ContinuousDictionary(steps=steps, chains=1))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_every_chain(monkeypatch):
    original, reports = runners._Progress.report, []

    def report(self, steps):
        reports.append(steps)
        if len(reports) == 2:
            _thread.interrupt_main()
        assert len(reports) < 1000
        original(self, steps)

    monkeypatch.setattr(runners._Progress, "report", report)
    with pytest.raises(KeyboardInterrupt):
        sample(batch(), ContinuousDictionary(steps=10**12))
    assert len(reports) < 1000
    assert not [t for t in threading.enumerate() if t.name.startswith("xwaveshrink-chain")]


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_in_a_terminal(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(runners, "_QUIET_SECONDS", 0)
    sample(record())
    assert ("sampling" in screen.getvalue()) == terminal


def test_a_long_series_is_refused_before_it_is_read():
    data = xr.DataArray(dask.array.zeros(LONGEST + 1, chunks=1000), dims="age")
    with dask.config.set(no_computing), pytest.raises(ValueError, match=r"50,000.*'ebayes'"):
        sample(data)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (batch().drop_vars("age"), {}, "assign_coords, or use swap_dims.*'depth'"),
        (record().assign_coords(age=["x"] * 80), {}, "numbers, dates or durations"),
        (record().assign_coords(age=[np.nan] * 80), {}, "no valid position"),
        (record().assign_coords(sigma=1), {}, "named 'sigma'; rename"),
        (record(), {"at": pd.date_range("2020", periods=2)}, "must hold numbers"),
        (record().assign_coords(age=pd.date_range("2020", periods=80)), {"at": [1]}, "hold dates"),
        (record(), {"at": [[1, 2]]}, "flat list"),
        (record(), {"at": []}, "one or more"),
        (record(), {"at": xr.DataArray([1], attrs={"units": "kyr"})}, "convert it"),
        (record().chunk(), {"sigma": xr.DataArray(0.0)}, "above 0"),
        (record(), {"coverage": 95}, "below 1"),
    ],
)
def test_bad_input_names_the_cause(data, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sample(data, **options)


@pytest.mark.parametrize(
    "options", [{"prior": "laplace"}, {"steps": 10}, {"steps": 1e6}, {"chains": 0}, {"seed": None}]
)
def test_bad_method_options_are_refused(options):
    with pytest.raises((TypeError, ValueError), match=f"{next(iter(options))}="):
        ContinuousDictionary(**options)


def test_the_method_is_frozen_and_picklable():
    assert pickle.loads(pickle.dumps(QUICK)) == QUICK
    with pytest.raises(dataclasses.FrozenInstanceError):
        QUICK.steps = 1
