"""Chunks that cross the work are rechunked on disk."""

import shutil

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr

from tests.store.support import FORMATS, files, ignore_zarr, status, stopped_after
from tests.support import assert_close, field, ignore_advice
from xwaveshrink._engine.runners import capacity, chunking, limits
from xwaveshrink._store import scratch

pytestmark = [ignore_zarr, ignore_advice]

ANY_SCRATCH = "waveshrink_scratch/[0-9a-f]+"


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(chunking, "JOINED_SAMPLES", 300)
    monkeypatch.setattr(scratch, "_BLOCK_BYTES", 8 * 300)


@pytest.fixture
def maps():
    return field(time=22, y=7, x=9).rename("v").chunk(time=1)


@pytest.mark.parametrize(
    ("options", "change"),
    [
        ({"zarr_format": 2, "coverage": 0.9}, lambda maps: maps),
        ({"encoding": {"chunks": (-1, 2, 2)}}, lambda maps: maps * (1 + 2j)),
        ({"pool": "x"}, lambda maps: maps.chunk(time=(3, 1, 2) * 3 + (4,))),
        (
            {"encoding": {"chunks": (4, -1, -1)}},
            lambda maps: maps.copy(data=dask.array.ma.masked_equal(maps.data.astype("i2"), 3)),
        ),
    ],
    ids=["posterior", "complex", "pooled", "masked"],
)
def test_the_result_is_the_same_and_nothing_is_left(maps, tmp_path, options, change):
    data = change(maps)
    with stopped_after(0, ANY_SCRATCH):
        data.waveshrink.to_zarr(tmp_path, "time", **options)
    stored = data.waveshrink.to_zarr(tmp_path, "time", resume=True, **options)
    assert_close(stored, data.waveshrink.denoise("time", pool=options.get("pool")))
    assert "encoding" in options or stored.chunks[1:] == maps.chunks[1:]
    assert not (tmp_path / "waveshrink_scratch").exists()
    assert set(xr.open_datatree(tmp_path, engine="zarr").children) == {"waveshrink_fit"}


def test_a_large_change_of_shape_takes_several_hops(maps, tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "_MOST_PIECES", 3)
    opened, plain = set(), scratch._opened
    monkeypatch.setattr(scratch, "_opened", lambda *a: opened.add((a[1], *a[3:])) or plain(*a))
    assert_close(maps.waveshrink.to_zarr(tmp_path, "time"), maps.waveshrink.denoise("time"))
    assert len(opened) >= 4


def test_long_series_and_teams(monkeypatch, tmp_path):
    monkeypatch.setattr(chunking, "JOINED_SAMPLES", 4000)
    monkeypatch.setattr(scratch, "_BLOCK_BYTES", 8 * 20_000)
    data = field(channel=6, time=20_000).rename("v")
    options = {"method": "auto", "wavelet": "haar", "levels": 2, "across": "channel"}
    with stopped_after(1, ANY_SCRATCH):
        data.chunk(channel=1).waveshrink.to_zarr(tmp_path, "time", **options)
    stored = data.chunk(channel=1).waveshrink.to_zarr(tmp_path, "time", resume=True, **options)
    assert_close(stored, data.waveshrink.denoise("time", **options), 1e-6)


@FORMATS
def test_scratch_survives_a_stop_and_what_is_torn_is_made_again(maps, tmp_path, zarr_format):
    with stopped_after(3, "v"):
        maps.waveshrink.to_zarr(tmp_path, "time", zarr_format=zarr_format)
    before = files(tmp_path / "waveshrink_scratch")
    shards = [path for path in before if path.name.isdigit()]
    for path in shards[::5]:
        path.write_bytes(before[path][1][:-9])
    with stopped_after(3, "v"):
        maps.waveshrink.to_zarr(tmp_path, "time", resume=True)
    after = files(tmp_path / "waveshrink_scratch")
    assert {path for path in shards if after[path] != before[path]} == set(shards[::5])
    stored = maps.chunk(time=2).waveshrink.to_zarr(tmp_path, "time", resume=True)
    assert_close(stored, maps.waveshrink.denoise("time"))


def test_scratch_that_vanishes_is_not_read_as_zeros(maps, tmp_path, monkeypatch):
    plain = scratch._read

    def read_after_a_loss(array, blocks):
        shutil.rmtree(array.folder.local_path / "c" / "0")
        return plain(array, blocks)

    monkeypatch.setattr(scratch, "_read", read_after_a_loss)
    with pytest.raises(OSError, match="has gone"):
        maps.waveshrink.to_zarr(tmp_path, "time")
    assert status(tmp_path) == "incomplete"


def test_what_a_lazy_call_refuses_to_zarr_takes(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "_SURELY_FITS", 0)
    monkeypatch.setattr(chunking, "JOINED_SAMPLES", 2**14)
    monkeypatch.setattr(scratch, "_BLOCK_BYTES", 2**17)
    monkeypatch.setattr(capacity, "of_process", lambda: 2e6)
    maps = field(time=256, y=30, x=30).rename("v").chunk(time=8)
    with dask.config.set(num_workers=1):
        with pytest.raises(MemoryError, match="to_zarr, which rechunks on disk"):
            maps.waveshrink.denoise("time", levels=1)
        assert np.isfinite(maps.waveshrink.to_zarr(tmp_path, "time", levels=1)).all()
