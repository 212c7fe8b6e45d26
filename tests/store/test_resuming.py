import os
import shutil
import time

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.storage import LocalStore, WrapperStore

import xwaveshrink as xws
from tests.store.support import FORMATS, Failing, files, ignore_zarr, status, stopped_after
from tests.support import assert_close, noisy
from xwaveshrink._store import identity, storable

pytestmark = ignore_zarr


@FORMATS
def test_a_full_disk_at_any_write_leaves_a_store_that_resumes(small, tmp_path, zarr_format):
    options = {"levels": 2, "zarr_format": zarr_format}
    expected = small.waveshrink.denoise("time", levels=2).compute()
    Failing.budget = 10**6
    small.waveshrink.to_zarr(Failing(LocalStore(tmp_path / "whole")), "time", **options)
    writes = 10**6 - Failing.budget
    for budget in sorted({*range(1, 4), *range(4, writes, 13), *range(writes - 5, writes)}):
        out, Failing.budget = tmp_path / str(budget), budget
        with pytest.raises(OSError, match="No space"), dask.config.set(scheduler="sync"):
            small.waveshrink.to_zarr(Failing(LocalStore(out)), "time", **options)
        time.sleep(0.02)  # Zarr's other writes are still on their way.
        if any('"complete"' in path.read_text() for path in out.glob("*z*") if path.is_file()):
            assert_close(xr.open_zarr(out, consolidated=False).y, expected, 0)
        assert_close(small.waveshrink.to_zarr(out, "time", resume=True, **options), expected, 0)
        assert status(out) == "complete"


@FORMATS
def test_resuming_keeps_the_fit_and_redoes_only_what_is_missing(data, tmp_path, zarr_format):
    out = tmp_path / "out"
    with stopped_after(3):
        data.waveshrink.to_zarr(out, "time", zarr_format=zarr_format, resume=True)
    assert status(out) == "incomplete"
    assert xr.open_zarr(out).y.isnull().mean() >= 0.5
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


SHARDS, BLOSC = {"chunks": (1, 100), "shards": (1, 300)}, {"compressors": zarr.codecs.BloscCodec()}


@pytest.mark.parametrize(
    ("encoding", "share_kept"), [({}, None), (SHARDS, 0), (SHARDS, 0.5), (BLOSC, 0.5)]
)
def test_whatever_a_power_cut_has_torn_is_written_again(small, tmp_path, encoding, share_kept):
    dataset = small.to_dataset().assign(raw=small).assign_coords(time=np.arange(600.0))
    options = {"variables": "y", "encoding": {"y": encoding}, "resume": True}
    with stopped_after(2):
        dataset.waveshrink.to_zarr(tmp_path, "time", **options)
    for key in ("y/c/*/*", "raw/c/1/0", "time/c/0", "waveshrink_fit/y_threshold/c/0/0"):
        path = next(tmp_path.glob(key))
        if share_kept is None:
            path.unlink()
        else:
            os.truncate(path, int(share_kept * path.stat().st_size))
    stored = dataset.waveshrink.to_zarr(tmp_path, "time", **options)
    xr.testing.assert_equal(stored, dataset.waveshrink.denoise("time", variables="y"))


def test_resuming_mends_a_complete_store_that_has_lost_a_chunk(small, tmp_path):
    expected = small.waveshrink.to_zarr(tmp_path, "time").compute()
    for key in ("y/c/1/0", "waveshrink_fit/sigma/c/0/0"):
        os.truncate(tmp_path / key, 0)
        assert_close(small.waveshrink.to_zarr(tmp_path, "time", resume=True), expected, 0)
    assert_close(xws.open_fit(tmp_path).sigma, small.waveshrink.fit("time").sigma, 0)


def test_resuming_notices_another_sample_of_noise(small):
    out, sample = {}, xws.datasets.noise(n=1000)
    for _ in range(2):
        small.waveshrink.to_zarr(out, "time", noise=sample, resume=True)
    with pytest.raises(ValueError, match="started with noise="):
        small.waveshrink.to_zarr(out, "time", noise=2 * sample, resume=True)


@pytest.mark.parametrize(
    ("key", "keeps_half"), [("y/c/0/1", False), ("y/c/0/1", True), ("raw/c/0/1", False)]
)
def test_a_write_that_is_silently_lost_is_not_called_complete(small, tmp_path, key, keeps_half):
    class Lossy(WrapperStore):
        async def set(self, name, value):
            if name != key:
                await self._store.set(name, value)
            elif keeps_half:
                await self._store.set(name, value[: len(value) // 2])

    dataset = small.to_dataset().assign(raw=small)
    with pytest.raises(OSError, match=f"{key}.*missing or cut short"):
        dataset.waveshrink.to_zarr(Lossy(LocalStore(tmp_path)), "time", variables="y")
    assert status(tmp_path) == "incomplete"
    stored = dataset.waveshrink.to_zarr(tmp_path, "time", variables="y", resume=True)
    xr.testing.assert_equal(stored, dataset.waveshrink.denoise("time", variables="y"))


@pytest.mark.parametrize("second", ["overwrite", "resume"])
def test_a_job_stops_once_another_has_taken_its_store(small, tmp_path, second):
    other, waiting = (small + 100 if second == "overwrite" else small), [True]

    def interfere(chunk):
        if waiting and any(tmp_path.glob("y/c/*/*")):
            waiting.clear()
            other.waveshrink.to_zarr(tmp_path, "time", **{second: True})
        return chunk

    first = small.copy(data=small.data.map_blocks(interfere, meta=np.empty((0, 0))))
    with dask.config.set(scheduler="sync"), pytest.raises(OSError, match="another job"):
        first.waveshrink.to_zarr(tmp_path, "time")
    assert status(tmp_path) == "complete"
    assert_close(xr.open_zarr(tmp_path).y, other.waveshrink.denoise("time"), 0)


def edited(data):
    """Changed in one value, which none of the samples holds."""
    data = data.copy(deep=True)
    data[0, 1000] += 50
    return data


@pytest.mark.parametrize("engine", ["netcdf4", "zarr"])
@pytest.mark.parametrize("is_small", [True, False])
def test_resuming_notices_a_changed_input_file(tmp_path, engine, is_small, monkeypatch):
    monkeypatch.setattr(identity, "_MOST_BYTES_READ", 2**27 * is_small)
    data = noisy(20000, channel=2)[0]

    def save(data):
        dataset = data.to_dataset()
        (dataset.to_zarr if engine == "zarr" else dataset.to_netcdf)(tmp_path / "in", mode="w")

    def run(name="in"):
        with xr.open_dataarray(tmp_path / name, engine=engine) as raw:
            halved = (raw.chunk(time=800) / 2).drop_encoding()
            return halved.waveshrink.to_zarr(tmp_path / "out", "time", levels=2, resume=True)

    save(data)
    with stopped_after(2):
        run()
    (shutil.copytree if engine == "zarr" else shutil.copy)(tmp_path / "in", tmp_path / "moved")
    save(edited(data))
    with pytest.raises(ValueError, match=r"cannot resume.*its files"):
        run()
    save(data)
    assert_close(run("in" if is_small else "moved"), data.waveshrink.denoise("time", levels=2) / 2)


@pytest.mark.parametrize("chunks", [None, 5000])
def test_resuming_notices_any_edit_of_input_in_memory_or_in_few_chunks(tmp_path, chunks):
    data = noisy(20000, channel=2)[0]
    (data.chunk(time=chunks) if chunks else data).waveshrink.to_zarr(tmp_path, "time", levels=2)
    data.chunk(time=999).waveshrink.to_zarr(tmp_path, "time", levels=2, resume=True)
    for changed in (edited(data), edited(data).chunk(time=999)):
        with pytest.raises(ValueError, match="values of 'y'"):
            changed.waveshrink.to_zarr(tmp_path, "time", levels=2, resume=True)


def test_a_dask_token_is_not_a_name(small, tmp_path):
    values = small.values
    for make in (
        lambda: dask.array.from_delayed(dask.delayed(np.copy)(values), values.shape, float),
        lambda: dask.array.from_array(values, name=False),
    ):
        array = xr.DataArray(make(), dims=small.dims)
        assert array.name is not None
        assert array.waveshrink.to_zarr(tmp_path, "time", resume=True).name == "denoised"


def test_a_store_that_was_started_under_a_token_goes_on_under_it(small, tmp_path, monkeypatch):
    token = "array-" + "0123456789abcdef" * 2
    with monkeypatch.context() as patch, stopped_after(2, token):
        patch.setattr(storable, "name_for", lambda array: array.name)
        small.rename(token).waveshrink.to_zarr(tmp_path, "time")
    stored = small.rename(token).waveshrink.to_zarr(tmp_path, "time", resume=True)
    assert stored.name == token
    assert_close(stored, small.waveshrink.denoise("time"), 0)
