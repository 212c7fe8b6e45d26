"""Whatever dask can compute can be denoised."""

import logging
import os
import pickle

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.task_spec import Alias, DataNode, Task, TaskRef
from distributed import Client, LocalCluster, get_worker
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import assert_close, ignore_advice, noisy
from xwaveshrink._engine.runners import chunking, graph, nodes, tracing

pytestmark = ignore_advice


def by_tuples(x):
    """The same values, through a graph that is written by hand in dask's older style."""
    name, data = f"tuples-{x.data.name}", x.data
    graph = dict(data.dask)
    for index in np.ndindex(data.numblocks):
        graph[f"{name}-sum", *index] = (sum, [(data.name, *index), 0])
        graph[name, *index] = (f"{name}-sum", *index)
    return x.copy(data=dask.array.Array(graph, name, data.chunks, meta=np.empty((0, 0))))


def by_delayed(x):
    parts = [
        dask.array.from_delayed(dask.delayed(np.negative)(block), block.shape, float)
        for block in x.data.rechunk({0: -1}).blocks.ravel()
    ]
    return x.copy(data=dask.array.concatenate(parts, axis=1))


def annotated(x):
    with dask.annotate(retries=1):
        return x * 2


def by_peers(x):
    with dask.config.set({"array.rechunk.method": "p2p"}):
        return x.chunk(channel=2, time=3100)


OPERATIONS = {
    "slice": lambda x: x[:, 900:],
    "reverse": lambda x: x[::-1, ::-1],
    "take": lambda x: x.isel(channel=[1, 0, 1]),
    "rechunk": lambda x: x.chunk(channel=2, time=2500),
    "whole series": lambda x: x.chunk(time=-1),
    "concat": lambda x: xr.concat([x, x[:, :3000]], "time"),
    "stack": lambda x: xr.concat([x[0], x[1] + x[0]], "channel"),
    "anomaly": lambda x: x - x.mean("time"),
    "common mode": lambda x: x - 0.5 * x.mean("channel"),
    "groups": lambda x: x - x.groupby(xr.DataArray(np.arange(len(x)) % 2, dims="channel")).max()[0],
    "rolling": lambda x: x + x.rolling(time=3, min_periods=1).mean(),
    "cumsum": lambda x: x + x.cumsum("time") / 1e4,
    "diff": lambda x: x.diff("time"),
    "shift": lambda x: x.shift(time=7),
    "roll": lambda x: x.roll(time=1234),
    "pad": lambda x: x.pad(time=50, mode="edge"),
    "where": lambda x: x.where(abs(x) > 0.05),
    "broadcast": lambda x: xr.zeros_like(x) + x[0],
    "map_blocks": lambda x: x.map_blocks(np.negative, template=x),
    "persist": lambda x: x.persist(),
    "optimize": lambda x: x.copy(data=dask.optimize(x.data)[0]),
    "pickle": lambda x: pickle.loads(pickle.dumps(x.waveshrink.denoise("time", sigma=0.1))),
    "tuples": by_tuples,
    "delayed": by_delayed,
    "annotated": annotated,
}


def check_chain(steps, length=14000):
    lazy = noisy(length, channel=3)[0].chunk(channel=1, time=1000 if length < 9000 else 4500)
    for step in steps:
        lazy = step(lazy)
    expected = lazy.compute().waveshrink.denoise("time", levels=4)
    clean = lazy.waveshrink.denoise("time", levels=4)
    assert clean.chunks == lazy.chunks
    # With the input beside it, its own tasks and their copies are in one graph.
    found, removed = dask.compute(clean, lazy - clean)
    assert_close(found, expected)
    assert_close(found + removed, lazy)
    assert_close(clean[-1, -10:], expected[-1, -10:])


@settings(max_examples=40)
@given(st.lists(st.sampled_from(list(OPERATIONS)), min_size=1, max_size=4), st.booleans())
def test_any_chain_of_operations_can_be_denoised(names, is_short):
    check_chain([OPERATIONS[name] for name in names], 5000 if is_short else 14000)


def test_very_many_small_chunks_make_few_tasks(monkeypatch):
    for module in (chunking, tracing):
        monkeypatch.setattr(module, "MANY_CHUNKS", 30)
    data = noisy(30_000)[0]
    with dask.config.set(num_workers=2):
        clean = (data.chunk(100) + 1).waveshrink.denoise("time", levels=1)
    assert_close(clean, (data + 1).waveshrink.denoise("time", levels=1))
    names = [dask.utils.key_split(key) for key in clean.data.dask]
    assert names.count("summarise") == 30
    assert "add" not in names  # The input's own tasks run inside those that join its chunks.


def test_annotations_stay_with_the_tasks_that_they_were_given_to():
    data = noisy(20000)[0].chunk(5000)
    with dask.annotate(resources={"GPU": 1}, priority=lambda key: key[1]):
        data = data * 2
    layers = (data + 1).waveshrink.denoise("time").data.dask.layers.values()
    found = [
        (dask.utils.key_split(key), layer.annotations["priority"](key))
        for layer in layers
        if layer.annotations and layer.annotations["resources"] == {"GPU": 1}
        for key in layer
    ]
    assert sorted(found) == sorted([("mul", index) for index in range(4)] * 2)


def test_a_task_of_an_unknown_kind_runs_once_under_its_own_key():
    class Special(Task):
        pass

    values, calls = noisy(20000)[0], []

    def read(at):
        calls.append(at)
        return values.values[5000 * at : 5000 * (at + 1)]

    graph = {("special", at): Special(("special", at), read, at) for at in range(4)}
    lazy = values.copy(data=dask.array.Array(graph, "special", ((5000,) * 4,), float))
    clean = lazy.waveshrink.denoise("time")
    assert graph.keys() <= clean.data.dask.keys()
    assert_close(clean.compute(), values.waveshrink.denoise("time"))
    assert sorted(calls) == [0, 1, 2, 3]


def test_dasks_private_converter_still_does_what_we_rely_on():
    found = nodes.as_nodes({"a": 1, "b": "a", "c": (sum, ["b", 2]), "future": TaskRef("future")})
    assert {key: type(node) for key, node in found.items()} == {
        "a": DataNode,
        "b": Alias,
        "c": Task,
    }
    assert found["c"]({"b": 1}) == 3


def fails_once(block, folder, block_id=None):
    assert "GPU" in get_worker().state.total_resources
    if not os.path.exists(mark := f"{folder}/{block_id}"):
        open(mark, "w").close()
        raise OSError("the network blinked")
    return block


class TestOnACluster:
    @pytest.fixture(autouse=True, scope="class")
    @staticmethod
    def client():
        options = {"host": "127.0.0.1", "protocol": "tcp://", "silence_logs": logging.CRITICAL}
        unseen = {
            "dashboard_address": None,
            "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        }
        with (
            LocalCluster(
                n_workers=2, threads_per_worker=1, processes=False, **options, **unseen
            ) as cluster,
            Client(cluster) as client,
        ):
            worker = cluster.workers[0]
            client.sync(worker.set_resources, GPU=1)
            yield client

    @settings(max_examples=6)
    @given(
        st.lists(st.sampled_from(["slice", "anomaly", "persist", "delayed", "roll"]), max_size=2),
        st.integers(0, 2),
    )
    def test_chains_with_a_peer_to_peer_rechunk(self, names, at):
        steps = [OPERATIONS[name] for name in names]
        check_chain([*steps[:at], by_peers, *steps[at:]])

    @pytest.mark.parametrize("length", [600, 9000])
    def test_our_own_rechunk_where_dask_would_choose_peers(self, length):
        data = noisy(length, channel=4)[0]
        with dask.config.set({"array.rechunk.method": "p2p"}):
            clean = data.chunk(time=length // 20).waveshrink.denoise("time")
        assert_close(clean.compute(), data.waveshrink.denoise("time"))

    def test_retries_and_resources_are_obeyed(self, tmp_path):
        data = noisy(20000)[0]
        lazy = data.chunk(5000).data
        with dask.annotate(retries=1, resources={"GPU": 1}):
            lazy = lazy.map_blocks(fails_once, str(tmp_path), meta=np.empty(0))
        with dask.config.set({"optimization.fuse.active": False}):
            clean = data.copy(data=lazy).waveshrink.denoise("time").compute()
        assert_close(clean, data.waveshrink.denoise("time"))

    def test_a_job_too_large_for_a_worker_is_refused(self, client, monkeypatch):
        for worker in client.cluster.scheduler.workers.values():
            monkeypatch.setattr(worker, "memory_limit", 2**28)
        volume = xr.DataArray(dask.array.zeros((200, 200, 200)))
        with pytest.raises(MemoryError, match="a worker has"):
            volume.waveshrink.denoise(volume.dims)


@pytest.mark.parametrize("chunks", [{}, {"time": 4500}], ids=str)
def test_the_fits_of_very_many_batches_are_joined(monkeypatch, chunks):
    monkeypatch.setattr(graph, "MANY_CHUNKS", 1)
    monkeypatch.setattr(graph, "_JOINED_FITS", 3)
    data = noisy(9000, row=3, column=7)[0]
    lazy = data.chunk(row=2, column=2, **chunks)
    fit = lazy.waveshrink.fit("time", levels=3)
    assert fit.sigma.chunks[:2] == ((2, 1), (6, 1))
    expected = data.waveshrink.fit("time", levels=3)
    xr.testing.assert_identical(fit.compute(), expected)
    for given_fit in (fit, expected):
        clean = lazy.waveshrink.denoise("time", fit=given_fit)
        assert_close(clean, data.waveshrink.denoise("time", levels=3))
