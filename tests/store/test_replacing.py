import shutil
import threading
import time
from pathlib import Path

import dask
import dask.array
import numpy as np
import obstore.store
import pytest
import xarray as xr
import zarr
from zarr.storage import LocalStore, ObjectStore

import xwaveshrink as xws
from tests.store.support import FORMATS, Failing, files, ignore_zarr, status, stopped_after
from tests.support import assert_close

pytestmark = ignore_zarr


@pytest.mark.parametrize(("old_format", "new_format"), [(2, 3), (3, 2)])
@pytest.mark.filterwarnings("ignore:Object at waveshrink_replacement")
def test_a_failure_at_any_step_leaves_one_store_whole_and_resumes(
    small, tmp_path, old_format, new_format
):
    """A wrapped store cannot rename, so this is the way that a bucket is replaced."""
    old = (2 * small).to_dataset().assign(gone=1).compute()
    old.to_zarr(tmp_path / "old", zarr_format=old_format)
    options = {"levels": 2, "zarr_format": new_format}
    expected = small.to_dataset().waveshrink.denoise("time", levels=2).compute()

    def replace(budget):
        out, Failing.budget = shutil.copytree(tmp_path / "old", tmp_path / str(budget)), budget
        with dask.config.set(scheduler="sync"):
            small.waveshrink.to_zarr(Failing(LocalStore(out)), "time", overwrite=True, **options)

    replace(10**6)
    steps, seen = 10**6 - Failing.budget, set()
    for budget in sorted({*range(1, steps, 15), *range(steps - 4, steps)}):
        with pytest.raises(OSError, match="No space"):
            replace(budget)
        time.sleep(0.02)  # Zarr's other writes are still on their way.
        out = tmp_path / str(budget)
        root = zarr.open_group(out, mode="r", use_consolidated=False)
        seen.add(found := root.attrs.get("waveshrink_status", "old"))
        if found != "incomplete":
            stored = xr.open_zarr(out, consolidated=False)
            xr.testing.assert_equal(stored, old if found == "old" else expected)
        small.waveshrink.to_zarr(out, "time", resume=True, **options)
        xr.testing.assert_equal(xr.open_zarr(out), expected)
        assert status(out) == "complete"
        assert {path.name for path in out.iterdir() if path.is_dir()} == {"y", "waveshrink_fit"}
    assert seen == {"old", "incomplete", "complete"}


@FORMATS
def test_the_old_store_is_untouched_until_the_new_is_complete(small, tmp_path, zarr_format):
    small.waveshrink.to_zarr(tmp_path, "time", levels=2, zarr_format=zarr_format)
    before, options = files(tmp_path), {"levels": 3, "zarr_format": zarr_format}
    with stopped_after(2):
        small.waveshrink.to_zarr(tmp_path, "time", overwrite=True, **options)
    assert before.items() < files(tmp_path).items()
    assert xws.open_fit(tmp_path).sizes["wavelet_level"] == 2
    with pytest.raises(FileExistsError, match="finish it with resume=True"):
        small.waveshrink.to_zarr(tmp_path, "time", **options)
    with pytest.raises(ValueError, match="started with levels=3"):
        small.waveshrink.to_zarr(tmp_path, "time", levels=4, resume=True)
    kept = set(files(tmp_path / "waveshrink_replacement" / "y").values())
    stored = small.waveshrink.to_zarr(tmp_path, "time", resume=True, **options)
    assert_close(stored, small.waveshrink.denoise("time", levels=3), 0)
    assert len(kept) > 2
    assert kept < set(files(tmp_path / "y").values())


@pytest.mark.parametrize("renames", [0, 1])
@pytest.mark.parametrize("then", ["resume", "overwrite"])
def test_a_move_that_is_stopped_is_finished_by_the_next_call(
    small, tmp_path, renames, then, monkeypatch
):
    (2 * small).waveshrink.to_zarr(tmp_path, "time")
    plain, allowed = Path.rename, iter(range(renames))

    def rename(path, target):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        plain(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", rename)
        with pytest.raises(KeyboardInterrupt):
            small.waveshrink.to_zarr(tmp_path, "time", overwrite=True)
    assert status(tmp_path, consolidated=False) == "incomplete"
    if then == "resume":
        small.waveshrink.to_zarr(tmp_path, "time", resume=True)
    else:
        with stopped_after(2):
            (3 * small).waveshrink.to_zarr(tmp_path, "time", overwrite=True)
    assert status(tmp_path) == "complete"
    assert_close(xr.open_zarr(tmp_path).y, small.waveshrink.denoise("time"), 0)
    assert_close(xws.open_fit(tmp_path).sigma, small.waveshrink.fit("time").sigma, 0)


def test_input_that_is_secretly_read_from_the_store_gives_the_right_result(small, tmp_path):
    small.to_dataset().to_zarr(tmp_path)
    read = dask.delayed(lambda: zarr.open_array(f"{tmp_path}/y")[:])
    hidden = small.copy(data=dask.array.from_delayed(read(), small.shape, float))
    stored = hidden.waveshrink.to_zarr(tmp_path, "time", overwrite=True)
    assert_close(stored, small.waveshrink.denoise("time"))


def test_a_lazy_fit_may_come_from_the_store_that_is_replaced(small, tmp_path):
    small.waveshrink.to_zarr(tmp_path, "time")
    expected = (small + 1).waveshrink.denoise("time", fit=xws.open_fit(tmp_path))
    lazy = xr.open_zarr(tmp_path, group="waveshrink_fit")
    stored = (small + 1).waveshrink.to_zarr(tmp_path, "time", fit=lazy, overwrite=True)
    assert_close(stored, expected, 0)


def test_input_is_found_behind_a_lock_or_another_library(small, tmp_path):
    small.to_dataset().to_zarr(tmp_path)
    array = zarr.open_array(tmp_path / "y")
    locked = dask.array.from_array(array, lock=threading.Lock(), inline_array=True, name="x")
    other = ObjectStore(obstore.store.LocalStore(tmp_path), read_only=True)
    for source in (small.copy(data=locked), xr.open_zarr(other).y + 1):
        with pytest.raises(ValueError, match="overlaps the input"):
            source.waveshrink.to_zarr(tmp_path, "time", overwrite=True)


def test_a_bare_array_can_be_replaced(small, tmp_path):
    zarr.create_array(tmp_path, data=np.ones(4), chunks=(2,))
    stored = small.waveshrink.to_zarr(tmp_path, "time", overwrite=True)
    assert_close(stored, small.waveshrink.denoise("time"), 0)
    assert {path.name for path in tmp_path.iterdir()} == {"y", "waveshrink_fit", "zarr.json"}
