import pickle
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr

import xwaveshrink as xws
from tests.support import assert_close, noisy, nothing_computed
from xwaveshrink._engine.passes.levels import LevelPass


class Recording:
    """A lazy source that notes what is read, and how many of its chunks are alive at once."""

    def __init__(self, channels, chunks, size=4096):
        self.reads, self.alive, self.most = [], [], 0
        lazy = dask.array.map_blocks(
            lambda block_id=None: self.read(block_id, size),
            chunks=((1,) * channels, (size,) * chunks),
            meta=np.empty((0, 0)),
            name=f"recording-{id(self)}",
        )
        self.array = xr.DataArray(lazy, dims=("channel", "time"))

    def read(self, index, size):
        values = np.random.default_rng(index).normal(size=(1, size))
        self.reads.append(index)
        self.alive = [*(ref for ref in self.alive if ref() is not None), weakref.ref(values)]
        self.most = max(self.most, len(self.alive))
        return values


def test_building_computes_nothing():
    data = noisy(20000, channel=2)[0].chunk(channel=1, time=5000)
    with nothing_computed():
        fit = data.waveshrink.fit("time", method="adaptive", wavelet="auto")
        sigma = data.std("time")
        results = [
            data.waveshrink.denoise("time", fit=fit),
            data.waveshrink.denoise("time", sigma=sigma, fill_gaps=True),
            (1j * data).to_dataset().waveshrink.posterior("time", pool="channel").y_sd,
            data.waveshrink.threshold("time", weights="monotone"),
            xws.reconstruct(data.waveshrink.decompose("time", method="ebayes")),
        ]
    assert all(result.chunks == data.chunks for result in results)


@pytest.mark.parametrize(
    "use", [lambda d, c: c.std(), lambda d, c: (d - c).std()], ids=["std", "residual"]
)
@pytest.mark.parametrize("channels", [1, 5])
@pytest.mark.parametrize("options", [{}, {"boundary": "periodic", "method": "adaptive"}], ids=str)
def test_only_a_few_chunks_are_ever_held(use, channels, options):
    source = Recording(channels, 150)
    clean = source.array.waveshrink.denoise("time", levels=4, **options)
    use(source.array, clean).compute(scheduler="threads", num_workers=2)
    assert source.most <= 25


def test_one_channel_reads_only_that_channel_and_a_fit_makes_it_one_pass():
    source = Recording(4, 6)
    source.array.waveshrink.denoise("time").isel(channel=2).compute()
    assert sorted(source.reads) == sorted([(2, i) for i in range(6)] * 2)
    fit = source.array.waveshrink.fit("time").compute()
    source.reads.clear()
    source.array.waveshrink.denoise("time", fit=fit)[1, :10].compute()
    assert sorted(source.reads) == [(1, 0), (1, 1)]


@pytest.mark.parametrize("chunks", [{"time": 5000}, {"channel": 1}], ids=str)
def test_a_lazy_fit_of_the_same_data_can_be_used_at_once(chunks):
    data = noisy(20000, channel=2)[0]
    lazy = data.chunk(chunks) + 0
    clean = lazy.waveshrink.denoise("time", fit=lazy.waveshrink.fit("time"))
    for found in dask.compute(clean, lazy.waveshrink.denoise("time")):
        assert_close(found, data.waveshrink.denoise("time"))


def test_what_feeds_every_chunk_is_computed_once_for_all_passes():
    calls = []
    offset = dask.array.from_delayed(
        dask.delayed(lambda: calls.append(1) or np.float64(3))(), (), float
    )
    data = noisy(30000, channel=2)[0]
    lazy = data.chunk(channel=1, time=5000)
    assert_close(
        (lazy - lazy.mean("time") + offset).waveshrink.denoise("time"),
        (data - data.mean("time") + 3).waveshrink.denoise("time"),
    )
    assert len(calls) == 1


def test_the_graph_grows_linearly_and_holds_no_large_arrays():
    def measure(chunks):
        data = xr.DataArray(dask.array.zeros(chunks * 10**6, chunks=10**6), dims="time")
        graph = dict(data.waveshrink.denoise("time").data.dask)
        return np.array([len(graph), len(pickle.dumps(graph))])

    assert (measure(1000) < 11 * measure(100)).all()
    assert measure(100)[1] < 300_000


def test_equal_calls_have_equal_tokens_and_others_differ():
    data = noisy(20000)[0].chunk(5000)
    options = [
        {},
        {"levels": 3},
        {"method": xws.EBayes(a=0.4)},
        {"sigma": 1.0},
        {"sigma": 2.0},
        {"fill_gaps": True},
    ]
    options += [
        {"wavelet": "db4"},
        {"boundary": "periodic"},
        {"noise": "correlated"},
        {"transform": "decimated"},
    ]
    first, second = (
        [dask.base.tokenize(data.waveshrink.denoise("time", **o)) for o in options] for _ in "12"
    )
    assert first == second
    assert len(set(first)) == len(options)


@pytest.mark.parametrize("scheduler", ["sync", "threads", "processes"])
def test_local_schedulers_agree(scheduler):
    data = noisy(20000, channel=2)[0]
    lazy = data.chunk(channel=1, time=7000).persist().waveshrink.denoise("time")
    assert_close(lazy.compute(scheduler=scheduler), data.waveshrink.denoise("time"), 0)


@pytest.mark.parametrize("workers", [1, 3])
def test_work_in_memory_obeys_num_workers(workers, monkeypatch):
    threads, summarise = set(), LevelPass.summarise
    barrier = threading.Barrier(workers, timeout=60)

    def spy(*args, **kwargs):
        if threading.get_ident() not in threads:
            threads.add(threading.get_ident())
            barrier.wait()
        return summarise(*args, **kwargs)

    monkeypatch.setattr(LevelPass, "summarise", spy)
    with dask.config.set(num_workers=workers):
        noisy(2**21)[0].waveshrink.denoise("time", levels=2)
    assert len(threads) == workers


def test_concurrent_calls_do_not_disturb_each_other():
    arrays = [noisy(20000, seed=seed)[0] for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda data: data.waveshrink.denoise("time"), arrays))
    assert_close(together, [data.waveshrink.denoise("time") for data in arrays], 0)
