import re
import subprocess
import sys
import threading
import tracemalloc

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr

import xwaveshrink as xws
from tests.support import assert_close, field, ignore_advice, noisy, nothing_computed
from xwaveshrink._engine.runners import capacity, limits, memory


@pytest.fixture
def room(monkeypatch):
    monkeypatch.setattr(limits, "_SURELY_FITS", 0)
    return lambda size: monkeypatch.setattr(capacity, "of_process", lambda: size)


def peak_of(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("sizes", "options"),
    [
        ({"y": 300, "x": 300}, {"levels": 6}),
        ({"z": 40, "y": 40, "x": 40}, {}),
        ({"z": 40, "y": 40, "x": 40}, {"transform": "decimated"}),
    ],
)
def test_the_estimate_is_a_little_under_what_is_used(room, sizes, options):
    data = field(**sizes)

    def call():
        with dask.config.set(num_workers=1):
            return data.waveshrink.denoise(data.dims, **options)

    call()
    peak = peak_of(call)
    room(peak)
    call()
    room(peak / 2)
    with pytest.raises(MemoryError, match="levels="):
        call()


@pytest.mark.parametrize("lazy", [False, True])
def test_the_option_that_a_refusal_names_does_help(room, lazy):
    data = field(z=60, y=60, x=60)
    data = data.chunk() if lazy else data
    room(5e7)
    with nothing_computed(), pytest.raises(MemoryError, match=r"use levels=\d") as refusal:
        data.waveshrink.denoise(data.dims, levels=4)
    levels = int(re.search(r"levels=(\d)", str(refusal.value))[1])
    data[:9, :9, :9].waveshrink.denoise(data.dims).compute()  # Compiling takes memory too.
    assert peak_of(lambda: data.waveshrink.denoise(data.dims, levels=levels).compute()) < 5e7


def test_maps_that_would_all_be_held_are_refused_and_the_cure_is_not(room):
    room(1e9)
    maps = xr.DataArray(dask.array.zeros((2000, 360, 720), chunks=(1, -1, -1)))
    with pytest.raises(MemoryError, match="smaller chunks along the others"):
        maps.waveshrink.denoise("dim_0")
    strips = maps.copy(data=dask.array.zeros(maps.shape, chunks=(500, 10, -1)))
    assert strips.waveshrink.denoise("dim_0").chunks == strips.chunks


def test_a_result_that_cannot_be_held_is_refused(room):
    room(1e9)
    with pytest.raises(MemoryError, match="to_zarr"):
        xr.DataArray(np.broadcast_to(0.0, (10**5, 10**4))).waveshrink.denoise("dim_1")


def test_fewer_threads_are_used_if_only_they_fit(room, monkeypatch):
    used, run = [], memory.run
    monkeypatch.setattr(memory, "run", lambda *given: used.append(given[-1]) or run(*given))
    data = field(z=40, y=40, x=40)
    room(1e8)
    with dask.config.set(num_workers=64):
        data.waveshrink.denoise(data.dims)
    assert 1 <= used[0] < 20


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/jobs/mine", "jobs/memory.max"), ("4:memory:/jobs", "memory/memory.limit_in_bytes")],
)
def test_a_limit_on_any_enclosing_cgroup_counts(tmp_path, monkeypatch, line, file):
    (tmp_path / "own").write_text(f"3:cpu:/\n{line}\n")
    (tmp_path / file).parent.mkdir()
    (tmp_path / file).write_text("1000\n")
    (tmp_path / "memory.max").write_text("max\n")
    monkeypatch.setattr(capacity, "_OWN_CGROUPS", tmp_path / "own")
    assert capacity.of_process() > 0
    monkeypatch.setattr(capacity, "_CGROUPS", tmp_path)
    assert capacity.of_process() == 0


def run_script(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_limit_on_the_address_space_counts():
    import resource

    before = resource.getrlimit(resource.RLIMIT_AS)
    used = capacity.psutil.Process().memory_info().vms
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**28, before[1]))
    try:
        assert 2**27 < capacity.of_process() < 2**29
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_query_planning_is_refused():
    script = """
import dask
dask.config.set({"array.query-planning": True})
import dask.array, xarray, xwaveshrink
xarray.DataArray(dask.array.ones(100)).waveshrink.denoise("dim_0")
"""
    assert "'array.query-planning' is not supported" in run_script(script)


@pytest.mark.parametrize(
    ("length", "method"), [(2**19, "ebayes"), (40, xws.ContinuousDictionary(steps=1000))]
)
@ignore_advice
def test_a_call_inside_a_task_starts_no_threads(length, method):
    data, starters, start = noisy(length)[0], [], threading.Thread.start

    def denoise():
        return data.waveshrink.denoise("time", method=method)

    def spy(thread):
        starters.append(threading.current_thread())
        start(thread)

    with dask.config.set(num_workers=4), pytest.MonkeyPatch.context() as patch:
        expected = denoise()
        patch.setattr(threading.Thread, "start", spy)
        assert_close(dask.delayed(denoise)().compute(scheduler="threads"), expected)
    assert set(starters) <= {threading.current_thread()}
