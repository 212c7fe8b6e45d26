"""Arrays and pandas objects in, the same kind out; and what a new user may leave out or mistype."""

import re

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwaveshrink as xws
from tests.support import assert_close, field, ignore_advice, noisy, nothing_computed, timed

LABELLED = noisy(256, channel=3)[0]
ROWS = LABELLED.values
CLEAN = xws.denoise(LABELLED, "time").values
QUIET = np.random.default_rng(1).normal(size=(3, 400)) * [[1], [2], [3]]


@pytest.fixture
def table():
    index = pd.date_range("2024", periods=256, freq="min", tz="Europe/Oslo", name="when")
    columns = {"a": ROWS[0], "note": "x", 7: ROWS[1].astype("f4"), "a_qc": 1}
    columns |= {"b": pd.array(ROWS[2], "Float64"), "kind": pd.Categorical(["u", "v"] * 128)}
    return pd.DataFrame(columns | {"ok": True, "seen": index}, index)


def test_arrays_come_back_as_they_were_given():
    for clean in (xws.denoise(ROWS, -1), xws.denoise(ROWS.T, np.int64(0)).T):
        assert type(clean) is np.ndarray
        assert_close(clean, CLEAN)
    assert_close(xws.denoise(data=ROWS[0].tolist()), CLEAN[0])
    assert_close(xws.denoise(ROWS[:1]), CLEAN[:1])
    with nothing_computed():
        lazy = xws.denoise(dask.array.from_array(ROWS, (2, 100)), 1)
    assert lazy.chunks == ((2, 1), (100, 100, 56))
    assert_close(lazy.compute(), CLEAN)


@pytest.mark.parametrize("dtype", ["i2", "f8"])
def test_masked_samples_are_gaps_and_stay_masked(dtype):
    data = np.ma.array((100 * ROWS[0]).astype(dtype), mask=np.arange(256) % 50 == 7)
    before, clean = data.copy(), xws.denoise(data)
    assert (clean.mask == data.mask).all()
    assert_close(clean.filled(np.nan), xws.denoise(data.astype(float).filled(np.nan)))
    assert not np.ma.is_masked(xws.denoise(data, fill_gaps=True))
    assert (data.data == before.data).all()


def test_options_take_axes_and_plain_arrays():
    stack = field(z=3, y=32, x=40)
    expected = xws.denoise(
        stack, ["y", "x"], pool="z", levels={"y": 1, "x": 2}, boundary={"x": "periodic"}
    )
    for levels in ({1: 1, -1: 2}, (1, 2)):
        clean = xws.denoise(stack.values, (-2, -1), pool=0, levels=levels, boundary={2: "periodic"})
        assert_close(clean, expected)
    expected = xws.denoise(LABELLED, "time", sigma=xr.DataArray([1, 2, 3], dims="channel"))
    for sigma in ([1, 2, 3], np.array([[1], [2], [3]])):
        assert_close(xws.denoise(ROWS, 1, sigma=sigma), expected)
    for sample in (xr.DataArray(QUIET, dims=LABELLED.dims), xr.DataArray(QUIET[0], dims="time")):
        expected = xws.denoise(LABELLED, "time", noise=sample)
        assert_close(xws.denoise(ROWS.T, 0, noise=sample.values.T).T, expected)
    with pytest.raises(ValueError, match=r"one for each series, in the shape \(3,\)"):
        xws.denoise(ROWS, 1, sigma=[1, 2])
    with pytest.raises(ValueError, match=r"dim=2 is not an axis.*choose from 0, 1"):
        xws.denoise(ROWS, 2)


def test_a_fit_serves_arrays_however_their_axes_lie():
    fit = xws.fit(ROWS, -1)
    assert_close(xws.denoise(ROWS, fit=fit), CLEAN)
    assert_close(xws.denoise(ROWS.T, 0, fit=fit).T, CLEAN)
    assert_close(xws.denoise(np.stack([ROWS] * 3), -1, fit=fit)[1], CLEAN)
    assert_close(xws.denoise(ROWS, -1, fit=xws.fit(LABELLED, "time")), CLEAN)
    assert_close(xws.denoise(ROWS, -1, fit=xws.fit(ROWS[1]))[1], CLEAN[1])
    assert_close(xws.posterior(ROWS, -1).estimate, CLEAN)
    with pytest.raises(ValueError, match="dim is needed"):
        xws.denoise(ROWS, fit=xws.fit(ROWS[1]))


def test_a_table_keeps_its_index_and_what_is_not_measured(table):
    before, clean = table.copy(), xws.denoise(table)
    others = ["note", "a_qc", "kind", "ok", "seen"]
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_frame_equal(clean[others], table[others])
    pd.testing.assert_index_equal(clean.columns, table.columns)
    assert_close(clean[["a", 7, "b"]].T, CLEAN, 1e-4)
    assert clean[7].dtype == "f4"
    pd.testing.assert_series_equal(xws.denoise(table["a"]), clean["a"])
    pd.testing.assert_frame_equal(xws.denoise(table, fit=xws.fit(table)), clean)
    assert xws.denoise(table, "when", variables=7)["a"].equals(table["a"])
    assert list(xws.posterior(table["a"])) == ["estimate", "sd", "lower", "upper"]
    assert list(xws.posterior(table))[8:11] == ["a_sd", "a_lower", "a_upper"]


@pytest.mark.parametrize(
    "columns", [["a", "a", "index"], pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)])]
)
@pytest.mark.parametrize("pool", [None, "columns"])
def test_any_labels_will_do(columns, pool):
    frame = pd.DataFrame(ROWS.T, pd.period_range("2000", periods=256, freq="M"), columns)
    expected = xws.denoise(ROWS, 1, pool=pool and 0)
    pd.testing.assert_frame_equal(
        xws.denoise(frame, pool=pool), pd.DataFrame(expected.T, frame.index, columns)
    )


@pytest.mark.parametrize("pool", [None, 1])
def test_options_by_column(table, pool):
    names = ["a", 7, "b"]
    sample = pd.DataFrame(QUIET.T, columns=names).iloc[:, ::-1]
    clean = xws.denoise(table, noise=sample, pool=pool)
    assert_close(clean[names].T, xws.denoise(ROWS, 1, noise=QUIET, pool=pool and 0), 1e-4)
    fit = xws.fit(table, noise=sample, pool=pool)
    pd.testing.assert_frame_equal(xws.denoise(table, fit=fit), clean)
    pd.testing.assert_frame_equal(xws.denoise(table, noise=QUIET.T, pool=pool), clean)
    assert clean["note"].equals(table["note"])


def test_columns_inform_each_other_and_have_their_own_sigma():
    frame = pd.DataFrame(ROWS.T, columns=list("abc"))
    for options in ({}, {"method": "auto", "across": 1}):
        expected = xws.denoise(ROWS.T, 0, sigma=[1, 2, 3], **options)
        for sigma in ([1, 2, 3], {"c": 3, "a": 1, "b": 2}, pd.Series([3, 2, 1], list("cba"))):
            assert_close(xws.denoise(frame, sigma=sigma, **options), expected)
    assert_close(xws.denoise(pd.DataFrame(ROWS), "columns"), CLEAN)


@pytest.mark.parametrize("start", [pd.Timedelta(0), pd.Timestamp("2024", tz="UTC")])
def test_an_index_of_times_serves_for_hum(start):
    hum = np.sin(2 * np.pi * 50 * np.arange(4000) / 1000)
    values = hum + np.random.default_rng(0).normal(size=4000)
    series = pd.Series(values, start + pd.to_timedelta(np.arange(4000), "ms"))
    assert "Mains hum at 50 Hz" in xws.describe(xws.fit(series, noise="auto"))
    assert_close(xws.denoise(series, noise="auto"), xws.denoise(timed(values), noise="auto"))


def test_dim_may_be_left_out_only_where_there_is_one_choice(tmp_path):
    one = LABELLED[0]
    dataset = xr.Dataset({"y": one, "time_bnds": (("time", "end"), np.zeros((256, 2)))})
    assert_close(one.waveshrink.denoise(), CLEAN[0])
    assert_close(xr.DataTree.from_dict({"a": dataset}).waveshrink.denoise()["a/y"], CLEAN[0])
    assert_close(dataset.waveshrink.to_zarr(tmp_path / "out").y, CLEAN[0])
    assert xws.describe(xws.open_fit(tmp_path / "out")) == f"y: {xws.describe(xws.fit(one))}"
    assert_close(LABELLED.waveshrink.denoise(fit=xws.fit(LABELLED, "time")), CLEAN)
    for data in (LABELLED, LABELLED.to_dataset()):
        with pytest.raises(ValueError, match=r"dim is needed.*'channel', 'time'"):
            data.waveshrink.denoise()
    with pytest.raises(ValueError, match=r"dim is needed.*axes 0, 1"):
        xws.denoise(ROWS)


@pytest.mark.parametrize(
    "name", ["denoise", "fit", "posterior", "threshold", "decompose", "plot", "to_zarr"]
)
def test_other_libraries_spellings_are_corrected(name):
    cures = {"axis": "dim=", "dims": "dim=3", "level": "levels=3", "hum": "noise=xws.Noise(hum=3)"}
    for wrong, cure in cures.items():
        with pytest.raises(TypeError, match=f"no option {wrong}=.*{re.escape(cure)}"):
            getattr(LABELLED.waveshrink, name)(**{wrong: 3})


def test_text_labels_and_a_huge_sigma_warn(tmp_path):
    with pytest.warns(xws.WaveshrinkWarning, match="labels of 'time' are text, such as 'g0'"):
        xws.denoise(LABELLED[0].assign_coords(time=[f"g{i}" for i in range(256)]))
    with pytest.warns(xws.WaveshrinkWarning, match="sigma is .* spread of 1 of 3 series"):
        xws.denoise(ROWS, 1, sigma=[1, 1, 1000])
    with pytest.warns(xws.WaveshrinkWarning, match="sigma is .* spread of 1 of 3 series"):
        xws.to_zarr(ROWS, tmp_path / "out", 1, sigma=[1, 1, 1000])


@pytest.mark.parametrize("kind", [np.asarray, pd.DataFrame])
def test_the_advice_on_a_dense_signal_works_as_typed(kind):
    data = kind(np.stack([xws.datasets.noise("1/f", 4096, seed=s).values for s in (0, 1)], 1))
    with pytest.warns(xws.WaveshrinkWarning, match="dense signal") as caught:
        xws.denoise(data, 0, noise="per-level")
    sample = eval(str(caught[0].message).rpartition("noise=")[2])
    assert sample.shape == (1024, 2)
    assert xws.denoise(data, 0, noise=sample).shape == data.shape


@ignore_advice
def test_describe_tells_the_noise_and_every_flag():
    data = LABELLED.where(xr.DataArray([True, True, False], dims="channel"))
    fit = xws.fit(data, "time", sigma=2)
    assert xws.describe(fit) == (
        "The noise is white, with a standard deviation of 2. "
        "Every sample is missing in 1 of 3 series."
    )
    tree = xr.DataTree.from_dict({"a/b": data.to_dataset().chunk()})
    assert xws.describe(xws.fit(tree, "time", sigma=2)) == f"a/b/y: {xws.describe(fit)}"
    one = fit.isel(channel=0)
    texts = {xws.describe(one.assign(status=mask)) for mask in (0, *fit.status.flag_masks)}
    assert len(texts) == 1 + len(fit.status.flag_masks)
    for other in (data, xws.posterior(data, "time"), data.to_dataset(), ROWS):
        with pytest.raises(TypeError, match="result of fit or open_fit"):
            xws.describe(other)
