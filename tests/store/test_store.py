import json
import os
import shutil
import time
from pathlib import Path

import dask
import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster
from zarr.storage import LocalStore, MemoryStore, WrapperStore

import xwaveshrink as xws
from tests.support import assert_close, noisy

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated", "ignore:The data type")
FROZEN = Path(__file__).parents[1] / "data"
FORMATS = pytest.mark.parametrize("zarr_format", [2, 3])


@pytest.fixture
def data():
    array = noisy(12000, channel=2)[0].assign_attrs(units="pA")
    array[1, 4000:8000] = np.nan
    return array.assign_coords(channel=["a", "b"], depth=("channel", [1.0, 2.0])).chunk(
        channel=1, time=4000
    )


def files(folder):
    return {
        path: (path.stat().st_mtime_ns, path.read_bytes())
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


def status(store):
    return xr.open_zarr(store).attrs["waveshrink_status"]


class Failing(WrapperStore):
    """Runs out of room at its `budget`-th write, leaving half a chunk behind."""

    budget = None

    async def set(self, key, value):
        Failing.budget -= 1
        if Failing.budget < 0:
            if "/c/" in key or key[-1].isdigit():
                await self._store.set(key, value[: len(value) // 2])
            raise OSError(28, "No space left on device")
        await self._store.set(key, value)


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


@FORMATS
@pytest.mark.parametrize("replacing", [False, True])
def test_a_full_disk_at_any_write_leaves_a_store_that_resumes(
    data, tmp_path, zarr_format, replacing
):
    data = data.drop_vars(["depth", "channel"])
    expected, options = (
        data.waveshrink.denoise("time", levels=2).compute(),
        {"levels": 2, "zarr_format": zarr_format},
    )
    Failing.budget = 10**6
    (data * 2).waveshrink.to_zarr(Failing(LocalStore(tmp_path / "old")), "time", **options)
    writes = 10**6 - Failing.budget
    for budget in sorted({*range(1, 4), *range(4, writes, 7), *range(writes - 9, writes)}):
        out = tmp_path / str(budget)
        if replacing:
            shutil.copytree(tmp_path / "old", out)
        Failing.budget = budget
        with pytest.raises(OSError, match="No space"), dask.config.set(scheduler="sync"):
            data.waveshrink.to_zarr(
                Failing(LocalStore(out)), "time", overwrite=replacing, **options
            )
        time.sleep(0.02)  # Zarr's other writes are still on their way.
        if any('"complete"' in path.read_text() for path in out.glob("*z*") if path.is_file()):
            assert_close(xr.open_zarr(out, consolidated=False).y, expected, 0)
        assert_close(data.waveshrink.to_zarr(out, "time", resume=True, **options), expected, 0)
        assert status(out) == "complete"


@FORMATS
def test_resuming_keeps_the_fit_and_redoes_only_what_is_missing(
    data, tmp_path, zarr_format, monkeypatch
):
    out, plain = tmp_path / "out", LocalStore.set

    async def interrupt(self, key, value):
        if key in ("y/c/0/2", "y/0.2"):
            raise OSError("stopped")
        await plain(self, key, value)

    with monkeypatch.context() as patch, dask.config.set(scheduler="sync"):
        patch.setattr(LocalStore, "set", interrupt)
        with pytest.raises(OSError, match="stopped"):
            data.waveshrink.to_zarr(out, "time", zarr_format=zarr_format, resume=True)
    assert status(out) == "incomplete"
    assert xr.open_zarr(out).y[0, 8000:].isnull().all()
    before = {
        path: item
        for path, item in files(out).items()
        if path.parent != out and path.name[-1].isdigit()
    }

    changed = data.copy(deep=True).compute()
    changed[-1, -1] += 1
    for other, options, message in [
        (data, {"wavelet": "db4"}, "wavelet='sym4'"),
        (data, {"sigma": 1.0}, "sigma=None"),
        (data, {"coverage": 0.9}, "coverage"),
        (data[:, 1:], {}, "shape"),
        (data.assign_coords(time=data.time * 2), {}, "coordinates of 'time'"),
        (changed, {}, "values of 'y'"),
    ]:
        with pytest.raises(ValueError, match=f"cannot resume.*{message}"):
            other.waveshrink.to_zarr(out, "time", resume=True, **options)
    assert_close(
        data.chunk(time=999).waveshrink.to_zarr(out, "time", resume=True),
        data.waveshrink.denoise("time"),
        0,
    )
    after = files(out)
    assert len(before) > 10
    assert before.items() <= after.items()
    data.waveshrink.to_zarr(out, "time", resume=True)
    assert files(out) == after


def test_lazy_input_warns_once_its_fit_is_known_and_is_otherwise_silent(tmp_path, capfd):
    data = xws.datasets.noise("1/f", 20000).chunk(5000)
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


@FORMATS
def test_stores_of_format_1_still_open(zarr_format, tmp_path):
    folder = FROZEN / f"format1_zarr{zarr_format}"
    stored, fit = xr.load_dataset(folder, engine="zarr"), xws.open_fit(folder)
    again = stored[["raw"]].rename(raw="y").waveshrink.posterior("time", fit=fit)
    for name in again:
        assert_close(again[name], stored[name], 1e-6)
    assert np.abs(stored.y - stored.raw).max() > 1

    shutil.copytree(folder, tmp_path / "newer")
    root = zarr.open_group(tmp_path / "newer", use_consolidated=False)
    root.attrs["waveshrink_store"] = json.dumps(
        json.loads(root.attrs["waveshrink_store"]) | {"format": 99}
    )
    with pytest.raises(ValueError, match="format version 99"):
        xws.open_fit(tmp_path / "newer")


def die_once(chunk, marker, block_id=None):
    if (
        block_id == (0, 1)
        and os.path.isdir(f"{marker.parent}/out/waveshrink_fit")
        and not marker.exists()
    ):
        marker.touch()
        os._exit(1)
    return chunk


def test_a_cluster_gives_the_same_result_though_a_worker_dies(data, tmp_path, capfd):
    expected = data.waveshrink.denoise("time").compute()
    fragile = data.copy(
        data=data.data.map_blocks(die_once, tmp_path / "died", meta=data.data._meta)
    )
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster),
    ):
        assert_close(data.persist().waveshrink.denoise("time"), expected, 0)
        assert_close(
            fragile.waveshrink.to_zarr(tmp_path / "out", "time", progress=True), expected, 0
        )
        with pytest.raises(ValueError, match="other processes"):
            data.waveshrink.to_zarr("memory://lost", "time")
    assert (tmp_path / "died").exists()
    assert "100%" in "".join(capfd.readouterr())
