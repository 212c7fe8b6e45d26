import json

import dask
import dask.array
import fsspec
import pytest
import xarray as xr
import zarr
from zarr.storage import LocalStore, MemoryStore

import xwaveshrink as xws
from tests.store.support import FORMATS, files, ignore_zarr, status
from tests.support import assert_close, noisy
from xwaveshrink import _engine
from xwaveshrink._store import fits

pytestmark = ignore_zarr


@FORMATS
def test_the_store_opens_with_plain_xarray_and_keeps_its_fit(data, tmp_path, zarr_format):
    uneven = data.chunk(time=(5000, 100, 6900))
    result = uneven.waveshrink.to_zarr(
        tmp_path / "out", "time", noise="correlated", coverage=0.9, zarr_format=zarr_format
    )
    expected = data.waveshrink.posterior("time", noise="correlated", coverage=0.9)
    stored = xr.open_zarr(tmp_path / "out")
    assert result.chunks is not None
    assert (result.name, result.units, status(tmp_path / "out")) == ("y", "pA", "complete")
    assert set(stored) == {"y", "y_sd", "y_lower", "y_upper"}
    xr.testing.assert_equal(result, expected.estimate)
    xr.testing.assert_allclose(stored.y_upper, expected.upper)
    xr.testing.assert_equal(
        data.waveshrink.denoise("time", fit=xws.open_fit(tmp_path / "out")), result
    )
    assert zarr.open_group(tmp_path / "out").metadata.zarr_format == zarr_format


def test_a_dataset_keeps_its_other_variables_and_an_unnamed_array_gets_a_name(data, tmp_path):
    dataset = (
        data.to_dataset()
        .assign(z=data[0] * 1j, good=data > 0, note=("channel", ["x", "y"]))
        .assign_attrs(title="t")
    )
    result = dataset.waveshrink.to_zarr(tmp_path / "set", "time")
    xr.testing.assert_equal(
        result, dataset.waveshrink.denoise("time", fit=xws.open_fit(tmp_path / "set"))
    )
    assert result.title == "t"
    bare = xr.DataArray(data.values[0], dims="time")
    assert bare.waveshrink.to_zarr(tmp_path / "bare", "time").name == "denoised"


@pytest.mark.parametrize(
    "store",
    [
        lambda p: str(p),
        lambda p: p.as_uri(),
        LocalStore,
        lambda p: MemoryStore(),
        lambda p: f"memory://{p.parent.name}/out",
        lambda p: fsspec.get_mapper(f"memory://{p.parent.name}/map"),
    ],
)
def test_any_way_of_naming_a_store(data, tmp_path, store):
    store = store(tmp_path / "out")
    result = data.waveshrink.to_zarr(store, "time")
    xr.testing.assert_equal(result, data.waveshrink.denoise("time", fit=xws.open_fit(store)))
    with pytest.raises(ValueError, match="overlaps the input"):
        (2 * result).waveshrink.to_zarr(store, "time", overwrite=True)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        data.waveshrink.to_zarr(store, "time")
    assert list(
        data.rename("other")
        .to_dataset()
        .waveshrink.to_zarr(store, "time", overwrite=True, zarr_format=2)
    ) == ["other"]


@pytest.mark.parametrize(
    "encoding",
    [
        {"chunks": (1, 500), "shards": (2, 2500)},
        {"y": {"chunks": (2, 777), "dtype": "int16", "scale_factor": 0.001, "_FillValue": -32768}},
    ],
)
def test_encodings_and_no_two_tasks_write_one_file(data, tmp_path, encoding, monkeypatch):
    written, plain = [], LocalStore.set
    monkeypatch.setattr(
        LocalStore, "set", lambda self, key, value: written.append(key) or plain(self, key, value)
    )
    result = data.waveshrink.to_zarr(tmp_path / "out", "time", encoding=encoding)
    assert_close(result, data.waveshrink.denoise("time"), 0 if "shards" in encoding else 5.1e-4)
    chunks = [key for key in written if key.startswith("y/c/")]
    assert len(chunks) == len(set(chunks)) == (5 if "shards" in encoding else 16)


def test_nothing_is_touched_when_a_call_is_refused(data, tmp_path):
    data.to_dataset().to_zarr(tmp_path / "in")
    data.to_netcdf(tmp_path / "in" / "inside.nc")
    (tmp_path / "link").symlink_to(tmp_path / "in")
    (tmp_path / "papers").mkdir()
    (tmp_path / "papers" / "thesis.txt").write_text("years of work")
    before, opened = files(tmp_path), xr.open_zarr(tmp_path / "in").y
    netcdf = xr.open_dataarray(tmp_path / "in" / "inside.nc", chunks={})
    for source in (
        opened,
        (opened + 1).drop_encoding(),
        (netcdf + 1).drop_encoding(),
    ):
        for target in ("in", "link", "papers/../in", "."):
            with pytest.raises(ValueError, match="overlaps the input"):
                source.waveshrink.to_zarr(tmp_path / target, "time", overwrite=True)
    with pytest.raises(ValueError, match="overlaps the input"):
        opened.waveshrink.to_zarr(tmp_path / "in" / "y" / "nested", "time")
    for target in ("papers", "papers/thesis.txt"):
        with pytest.raises(FileExistsError, match="not a zarr store"):
            data.waveshrink.to_zarr(tmp_path / target, "time", overwrite=True)
    with pytest.raises(FileExistsError, match="did not write"):
        data.waveshrink.to_zarr(tmp_path / "in", "time", resume=True)
    for wrong in (
        {"wavelet": "nope"},
        {"encoding": {"y": {"colour": 1}}},
        {"encoding": {"dtype": "int16"}},
        {"resume": True},
    ):
        with pytest.raises(ValueError, match=r"nope|colour|_FillValue|contradict"):
            data.waveshrink.to_zarr(tmp_path / "in", "time", overwrite=True, **wrong)
    assert files(tmp_path) == before


def test_lazy_input_warns_once_its_fit_is_known_and_is_otherwise_silent(tmp_path, capfd):
    data = (xws.datasets.signal("blocks", 20000) + xws.datasets.noise("1/f", 20000)).chunk(5000)
    with pytest.warns(xws.WaveshrinkWarning, match="coloured") as caught:
        data.waveshrink.to_zarr(tmp_path / "out", "time")
    assert [warning.filename for warning in caught] == [__file__]
    assert capfd.readouterr() == ("", "")
    data.waveshrink.to_zarr(tmp_path / "loud", "time", noise="correlated", progress=True)
    shown = capfd.readouterr().err
    assert "fitting: 100%" in shown
    assert "writing: 100%" in shown


def test_the_continuous_method_is_stored_without_a_fit(tmp_path):
    data = noisy(100, channel=2)[0]
    options = {"method": xws.ContinuousDictionary(steps=2000, chains=1), "coverage": 0.9}
    data.waveshrink.to_zarr(tmp_path / "out", "time", **options)
    stored, expected = (
        xr.open_zarr(tmp_path / "out"),
        data.chunk().waveshrink.posterior("time", **options),
    )
    assert_close(stored.y, expected.estimate, 0)
    assert_close(stored.y_sigma, expected.sigma, 0)
    with pytest.raises(ValueError, match="no reusable fit"):
        xws.open_fit(tmp_path / "out")


def test_the_results_graph_is_built_once(data, monkeypatch):
    calls, plain = [], _engine.run
    monkeypatch.setattr(_engine, "run", lambda *given: calls.append(given[-1]) or plain(*given))
    data.waveshrink.to_zarr(MemoryStore(), "time")
    assert [shrink is None for shrink in calls] == [True, False]


@pytest.mark.parametrize("options", [{}, {"across": "channel"}], ids=str)
def test_the_fits_bar_moves_in_even_steps_to_its_end(options, monkeypatch):
    steps, totals = [], set()

    def update(bar, done=1):
        if bar.unit == "sample":
            steps.append(done)
            totals.add(bar.total)

    monkeypatch.setattr("tqdm.auto.tqdm.update", update)
    data = noisy(600, channel=4)[0]  # One task does all of its passes.
    data.waveshrink.to_zarr({}, "time", method="auto", progress=True, **options)
    assert steps == [data.size] * (9 if options else 4)
    assert totals == {sum(steps)}


def test_dask_may_fuse_delayed_tasks(data):
    dataset = data.to_dataset().assign(raw=data + 1)
    with dask.config.set({"optimization.fuse.delayed": True}):
        stored = dataset.waveshrink.to_zarr(MemoryStore(), "time", variables="y")
    xr.testing.assert_equal(stored, dataset.waveshrink.denoise("time", variables="y"))


def test_a_large_fit_is_stored_and_applied_in_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(fits, "MOST_BYTES", 500)
    data = noisy(256, row=6, column=7)[0].assign_coords(row=list("abcdef"))
    stored = data.chunk(row=(1, 3, 2), column=2).waveshrink.to_zarr(tmp_path, "time")
    assert_close(stored, data.waveshrink.denoise("time"))
    xr.testing.assert_allclose(xws.open_fit(tmp_path), data.waveshrink.fit("time"))
    sigma = zarr.open_array(tmp_path / "waveshrink_fit" / "sigma")
    assert sigma.nbytes / sigma.nchunks <= 500 < sigma.nbytes


def test_the_root_has_the_format_of_its_results(small):
    for levels, expected in ((1, 1), ({"channel": 0, "time": 2}, 2)):
        stored = small.to_dataset().waveshrink.to_zarr({}, ["channel", "time"], levels=levels)
        assert json.loads(stored.attrs["waveshrink_store"])["format"] == expected


@FORMATS
def test_a_group_is_written_beside_the_others(small, tmp_path, zarr_format):
    small.to_dataset().to_zarr(tmp_path, group="raw", zarr_format=zarr_format)
    before, raw = files(tmp_path / "raw"), xr.open_zarr(tmp_path, group="raw").y
    for levels in (2, 3):
        raw.waveshrink.to_zarr(tmp_path, "time", group="runs/1", levels=levels, overwrite=True)
    raw.waveshrink.to_zarr(tmp_path / "by_path", "time", zarr_format=zarr_format)
    tree = xr.open_datatree(tmp_path, engine="zarr", consolidated=True)
    assert set(tree.children) == {"raw", "runs", "by_path"}
    assert tree["runs/1"].attrs["waveshrink_status"] == "complete"
    assert_close(tree["runs/1/y"], small.waveshrink.denoise("time", levels=3), 0)
    assert xws.open_fit(tmp_path, group="runs/1").sizes["wavelet_level"] == 3
    for options, error, message in [
        ({"group": "raw"}, ValueError, "overlaps the input"),
        ({"group": "runs/1/y/below"}, FileExistsError, "is an array"),
        ({"group": "../up"}, ValueError, "lead down"),
        ({"group": "new", "zarr_format": 5 - zarr_format}, ValueError, "leave zarr_format out"),
        ({"storage_options": {"anon": True}}, TypeError, "URL"),
    ]:
        with pytest.raises(error, match=message):
            raw.waveshrink.to_zarr(tmp_path, "time", overwrite=True, **options)
    assert files(tmp_path / "raw") == before


def test_a_group_of_a_new_store_opens_with_plain_xarray(small, tmp_path):
    stored = small.waveshrink.to_zarr(tmp_path / "new", "time", group="/a/b")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "new", group="a/b").y, stored)
    with pytest.raises(FileExistsError, match="not a zarr store"):
        small.waveshrink.to_zarr(tmp_path, "time", group="c")
