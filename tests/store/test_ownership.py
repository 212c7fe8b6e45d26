"""A job deletes only its own, and jobs that meet leave nothing false behind."""

import asyncio
import contextlib
import itertools
import shutil

import dask
import numpy as np
import pytest
import xarray as xr
from zarr.storage import LocalStore

from tests.store.support import FORMATS, files, ignore_zarr, status, stopped_after
from tests.support import assert_close
from xwaveshrink._store import backends, state

pytestmark = ignore_zarr


def add_others(data, folder):
    """Things of the user's, in and beside the job's own folders."""
    data.compute().to_dataset().to_zarr(
        folder, group="other", zarr_format=3, consolidated=False, mode="a"
    )
    (folder / "notes.txt").write_text("mine")
    return files(folder / "other").items() | {
        item for item in files(folder).items() if item[0].name == "notes.txt"
    }


@pytest.mark.parametrize("lost", ["y", "y_sd/zarr.json", "waveshrink_fit/sigma"])
def test_resuming_makes_again_only_what_is_lost(small, tmp_path, lost):
    expected = small.waveshrink.to_zarr(tmp_path, "time", coverage=0.9).compute()
    for member in ("y_sd", "waveshrink_fit"):
        (tmp_path / member / "notes.txt").write_text("mine")
    kept = add_others(small, tmp_path) | files(tmp_path / "y_lower").items()
    path = tmp_path / lost
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert_close(small.waveshrink.to_zarr(tmp_path, "time", coverage=0.9, resume=True), expected, 0)
    assert kept <= files(tmp_path).items()
    assert xr.open_zarr(tmp_path).y_sd.notnull().all()
    assert (tmp_path / "waveshrink_fit" / "sigma").exists()


def test_a_group_in_the_place_of_a_result_is_refused(small, tmp_path):
    small.waveshrink.to_zarr(tmp_path, "time")
    shutil.rmtree(tmp_path / "y")
    small.waveshrink.to_zarr(tmp_path, "time", group="y")
    before = files(tmp_path / "y")
    with pytest.raises(FileExistsError, match="is a group"):
        small.waveshrink.to_zarr(tmp_path, "time", resume=True)
    assert files(tmp_path / "y") == before


def test_an_overwrite_covers_only_what_was_there_when_it_began(small, tmp_path):
    (2 * small).waveshrink.to_zarr(tmp_path, "time")
    (tmp_path / "old.txt").touch()
    with stopped_after(1):
        small.waveshrink.to_zarr(tmp_path, "time", overwrite=True)
    kept = add_others(small, tmp_path)
    small.waveshrink.to_zarr(tmp_path, "time", resume=True)
    assert kept <= files(tmp_path).items()
    assert not (tmp_path / "old.txt").exists()


class Interrupted(LocalStore):
    """Lets another job run just before its write of this number, among those that are `chosen`."""

    def at(self, number, chosen, other):
        self.left, self.chosen, self.other = number, chosen, other
        return self

    async def set(self, key, value):
        if self.chosen(key):
            self.left -= 1
            if self.left == -1:
                await asyncio.to_thread(self.other)
        await super().set(key, value)


class NoChunks(LocalStore):
    async def set(self, key, value):
        if "y/c/" in key:
            raise OSError("killed")
        await super().set(key, value)


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_second_overwrite_at_any_change_of_stage_leaves_no_false_complete(
    small, tmp_path, monkeypatch, has_locks
):
    monkeypatch.setattr(state, "_TAKEOVER_PATIENCE", 0.02)
    if not has_locks:
        monkeypatch.setattr(backends, "lock", lambda *_: asyncio.sleep(0))
    data = small.chunk(-1)
    whole = [(k * data).waveshrink.to_zarr({}, "time", levels=1).values for k in (1, 2)]
    data.waveshrink.to_zarr(tmp_path / "old", "time", levels=1)

    def is_a_root(key):
        return key in ("zarr.json", "waveshrink_replacement/zarr.json")

    def second():
        with contextlib.suppress(OSError):
            (3 * data).waveshrink.to_zarr(NoChunks(out), "time", levels=1, overwrite=True)

    for number in itertools.count(5):
        out = shutil.copytree(tmp_path / "old", tmp_path / str(number))
        store = Interrupted(out).at(number, is_a_root, second)
        with contextlib.suppress(OSError), dask.config.set(scheduler="sync"):
            (2 * data).waveshrink.to_zarr(store, "time", levels=1, overwrite=True)
        stored = xr.open_zarr(out, consolidated=False)
        if stored.waveshrink_status == "complete":
            assert any(np.array_equal(stored.y, result) for result in whole)
        else:
            assert not has_locks
        if store.left >= 0:
            break
    assert number > 10


def test_a_chunk_on_its_way_cannot_land_in_another_jobs_result(small, tmp_path, monkeypatch):
    monkeypatch.setattr(state, "_TAKEOVER_PATIENCE", 0.02)

    def second():
        with pytest.raises(OSError, match="another job is writing"):
            (2 * small).waveshrink.to_zarr(tmp_path, "time", overwrite=True)

    store = Interrupted(tmp_path).at(0, lambda key: key.startswith("y/c/"), second)
    assert_close(small.waveshrink.to_zarr(store, "time"), small.waveshrink.denoise("time"))
    assert store.left < 0


def test_of_two_jobs_that_start_one_store_the_later_replaces_nothing(small, tmp_path):
    waiting = [True]

    def start_another(chunk):
        if waiting and waiting.pop():
            (2 * small).waveshrink.to_zarr(tmp_path, "time")
        return chunk

    slow = small.copy(data=small.data.map_blocks(start_another, meta=np.empty((0, 0))))
    with dask.config.set(scheduler="sync"), pytest.raises(OSError, match="another job"):
        slow.waveshrink.to_zarr(tmp_path, "time")
    assert_close(xr.open_zarr(tmp_path).y, (2 * small).waveshrink.denoise("time"))


@FORMATS
@pytest.mark.parametrize("number", [0, 1])
def test_jobs_on_two_groups_both_stay_in_the_metadata(small, tmp_path, zarr_format, number):
    def job(store, group):
        small.waveshrink.to_zarr(store, "time", group=group, zarr_format=zarr_format)

    store = Interrupted(tmp_path).at(
        number, lambda key: key in ("zarr.json", ".zmetadata"), lambda: job(tmp_path, "b")
    )
    job(store, "a")
    assert store.left < 0
    assert [status(tmp_path, group=name, consolidated=True) for name in "ab"] == ["complete"] * 2
