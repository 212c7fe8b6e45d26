"""What is held follows the chunks and the threads, and not the length of the data."""

import threading
import weakref

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.task_spec import Task

import xwaveshrink as xws
from tests.support import assert_close, ignore_advice, noisy
from xwaveshrink import _across
from xwaveshrink._engine.passes.shrinking import Shrink
from xwaveshrink._engine.runners import chunking, graph
from xwaveshrink._store import identity, scratch

pytestmark = ignore_advice

QUICK_AUTO = {"method": "auto", "wavelet": "haar", "levels": 2, "noise": "white"}


class Census:
    """Counts the bytes of the arrays that it has been shown and that are still alive."""

    def __init__(self):
        self.alive, self.most, self._lock = {}, 0, threading.RLock()
        self.counts = lambda array: array.ndim > 1

    def note(self, array):
        owner = array if array.base is None else array.base
        with self._lock:
            if id(owner) not in self.alive:
                weakref.finalize(owner, self.alive.pop, id(owner))
                self.alive[id(owner)] = owner.nbytes
            self.most = max(self.most, sum(list(self.alive.values())))
        return array


@pytest.fixture
def census(monkeypatch):
    """It sees every array that a task of the input or of the engine gives."""
    counter = Census()

    def noted(function):
        def call(*arguments):
            result = function(*arguments)
            for value in result.values() if isinstance(result, dict) else [result]:
                if isinstance(value, np.ndarray) and counter.counts(value):
                    counter.note(value)
            return result

        return call

    monkeypatch.setattr(Task, "__call__", noted(Task.__call__))
    monkeypatch.setattr(Shrink, "compute", noted(Shrink.compute))
    monkeypatch.setattr(graph, "_run_whole", noted(graph._run_whole))
    # The samples that identify the input are read at once, which would hide the rest.
    monkeypatch.setattr(identity, "_SAMPLES", 2)
    monkeypatch.setattr(identity, "_SAMPLE_SIZE", 8)
    return counter


def breadth_first(collections, keys, **_):
    """The worst scheduler for memory: it runs all that is ready before anything that follows."""
    tasks = dask._task_spec.convert_legacy_graph(dict(collections.__dask_graph__()))
    wanted, values = set(dask.core.flatten([keys])), {}
    while tasks:
        for key in [key for key, task in tasks.items() if task.dependencies <= values.keys()]:
            values[key] = tasks.pop(key)(values)
        needed = wanted.union(*(task.dependencies for task in tasks.values()))
        values = {key: value for key, value in values.items() if key in needed}
    return dask.local.nested_get(keys, values)


def lazy_noise(chunks, **sizes):
    values = dask.array.random.default_rng(0).standard_normal(tuple(sizes.values()), chunks=chunks)
    return xr.DataArray(values, dims=tuple(sizes), name="v")


LAYOUTS = {
    "short last chunk": (
        lambda n: lazy_noise((4, 3000), channel=4, time=3000 * n + 9),
        {"dim": "time", "coverage": 0.9, **QUICK_AUTO},
    ),
    "time first, in several batches": (
        lambda n: lazy_noise((1000, 6), time=1000 * n, channel=6),
        {"dim": "time", "levels": 6},
    ),
    "channels that inform each other": (
        lambda n: lazy_noise((1000, 2), time=1000 * n, channel=4),
        {"dim": "time", "across": "channel", **QUICK_AUTO},
    ),
}


def held_by_to_zarr(census, data, scheduler, **options):
    census.most = 0
    with dask.config.set(scheduler=scheduler, num_workers=2):
        stored = data.waveshrink.to_zarr({}, **options)
    most = census.most
    options.pop("coverage", None)
    # An accessor would keep the loaded data in a cycle, for the next census to count.
    assert_close(stored, xws.denoise(data.compute(), **options), 1e-6)
    return most


@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_order_of_tasks_makes_a_long_job_hold_more(census, layout, monkeypatch):
    monkeypatch.setattr(chunking, "JOINED_SAMPLES", 2000)
    monkeypatch.setattr(chunking, "_BATCH_BYTES", 3 * 6 * chunking._BYTES_PER_BAND)
    make, options = LAYOUTS[layout]
    short, long = (held_by_to_zarr(census, make(n), breadth_first, **options) for n in (18, 72))
    assert 0 < long <= 1.2 * short


def test_a_film_whose_chunks_straddle_its_teams(census, monkeypatch):
    monkeypatch.setattr(_across, "_MOST_SERIES", 16)
    census.counts = lambda array: 600 in array.shape  # The fit is small, but has a part per frame.
    options = {"dim": "x", "across": "frame", **QUICK_AUTO}
    films = (lazy_noise((7, -1), frame=frames, x=600) for frames in (16 * 7, 16 * 28))
    short, long = (held_by_to_zarr(census, film, "sync", **options) for film in films)
    assert 0 < long <= 1.3 * short


def test_a_lazy_result_of_such_a_film(census, monkeypatch):
    """Dask's order differs from run to run, so this holds it to the limit that the manual gives."""
    monkeypatch.setattr(_across, "_MOST_SERIES", 16)
    film = lazy_noise((7, -1), frame=16 * 56, x=600)
    with dask.config.set(scheduler="sync"):
        clean = film.waveshrink.denoise("x", across="frame", **QUICK_AUTO)
        clean.to_dataset().to_zarr({}, consolidated=False)
    assert 0 < census.most <= film.nbytes / 10


def test_daily_maps_are_not_all_held(census, monkeypatch):
    monkeypatch.setattr(chunking, "JOINED_SAMPLES", 4000)
    monkeypatch.setattr(scratch, "_BLOCK_BYTES", 8 * 4000)
    maps = lazy_noise((1, -1, -1), time=200, y=20, x=20)
    assert 0 < held_by_to_zarr(census, maps, "sync", dim="time", levels=1) < maps.nbytes / 3


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_the_number_of_lanes_changes_nothing(threads):
    data = noisy(40_009, channel=2)[0]
    data[:, 9000:11000] = np.nan
    with dask.config.set(num_workers=threads):
        stored = data.chunk(time=1000).waveshrink.to_zarr({}, "time", levels=3, boundary="linear")
    assert_close(stored, data.waveshrink.denoise("time", levels=3, boundary="linear"))


class File:
    """Counts the values that are read from it."""

    def __init__(self, values):
        self.values, self.read = values, 0
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, values.ndim

    def __getitem__(self, index):
        self.read += self.values[index].size
        return self.values[index]


@pytest.mark.parametrize("length", [500, 5000])
@pytest.mark.parametrize("count", [1, 2])
def test_a_slice_of_files_reads_only_that_slice(length, count):
    files = [File(noisy(length, y=10, x=10, seed=seed)[0].values) for seed in range(count)]
    lazy = dask.array.concatenate([dask.array.from_array(f, -1, name=False) for f in files], -1)
    point = xr.DataArray(lazy, dims=("y", "x", "time"), name="v").isel(y=3, x=slice(4, 5))
    point = point.chunk(time=length // 2) if count == 1 else point
    values = np.concatenate([file.values[3, 4:5] for file in files], -1)
    fit = point.waveshrink.fit("time").compute()
    assert sum(file.read for file in files) == point.size
    assert_close(fit.sigma, xws.fit(point.copy(data=values), "time").sigma)
    for file in files:
        file.read = 0
    stored = point.waveshrink.to_zarr({}, "time")
    assert sum(file.read for file in files) <= 3 * point.size
    assert_close(stored, xws.denoise(point.copy(data=values), "time"))
