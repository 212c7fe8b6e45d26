"""Jobs larger than memory: python benchmarks/scale.py [FOLDER]

It needs about 17 GB of free disk in FOLDER (by default the system's temporary one), and cleans up.
Each job runs in a process of its own, whose peak resident memory is read from Linux's /proc.
"""

import math
import multiprocessing
import shutil
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask
import dask.array
import xarray as xr
from common import best_times, show

import xwaveshrink as xws

warnings.filterwarnings("ignore", "Consolidated metadata")
GB = 10**9
LAYOUTS = {
    "64 channels": ({"channel": 64, "time": -1}, (64, 2**16), "time"),
    "one series": ({"time": -1}, (2**22,), "time"),
    "image stack": ({"frame": -1, "y": 1024, "x": 1024}, (2, 1024, 1024), ["y", "x"]),
}


def make(store, layout, gigabytes):
    sizes, chunks, _ = LAYOUTS[layout]
    length = round(gigabytes * GB / 4 / -math.prod(sizes.values()))
    shape = [length if size < 0 else size for size in sizes.values()]
    values = dask.array.random.default_rng(0).standard_normal(shape, chunks=chunks, dtype="f4")
    xr.Dataset({"v": (list(sizes), values)}).to_zarr(store, mode="w")


JOBS = {
    "plain copy": lambda data, out, dim: data.to_dataset().to_zarr(out),
    "to_zarr": lambda data, out, dim: data.waveshrink.to_zarr(out, dim),
    'to_zarr, "auto"': lambda data, out, dim: data.waveshrink.to_zarr(out, dim, method="auto"),
    "(da - clean).std()": lambda data, out, dim: (
        (data - data.waveshrink.denoise(dim)).std().compute()
    ),
    "xarray's to_zarr": lambda data, out, dim: (
        data.waveshrink.denoise(dim).to_dataset().to_zarr(out)
    ),
}


def timed(job, folder, dim):
    data, start = xr.open_zarr(folder / "in").v, time.perf_counter()
    with dask.config.set(num_workers=2):
        JOBS[job](data, folder / "out", dim)
    seconds = time.perf_counter() - start
    (peak,) = [
        line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line
    ]
    return seconds, int(peak.split()[1]) * 1024 / GB


def measure(job, folder, layout):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        found = pool.submit(timed, job, folder, LAYOUTS[layout][2]).result()
    shutil.rmtree(folder / "out", ignore_errors=True)
    return found


def on_threads(folder):
    rows = []
    for layout, sizes, jobs in (
        ("64 channels", (0.8, 8), [job for job in JOBS if "auto" not in job]),
        ("64 channels", (0.2, 2), ["plain copy", 'to_zarr, "auto"']),
        ("one series", (0.4, 4), ["to_zarr"]),
        ("image stack", (0.2, 2), ["to_zarr"]),
    ):
        found = {job: [] for job in jobs}
        for size in sizes:
            make(folder / "in", layout, size)
            for job in jobs:
                found[job].append(measure(job, folder, layout))
        for job, ((_, small), (seconds, large)) in found.items():
            rows.append([f"{layout}, {sizes[1]} GB", job, seconds, large, large / small])
    show(
        "Zarr to zarr, float32, two threads",
        ["Store", "Job", "s", "Peak, GB", "Over a tenth's peak"],
        rows,
    )
    default, auto = (rows[job][2] / rows[copy][2] for copy, job in ((0, 1), (4, 5)))
    print(f'\nto_zarr takes {default:.2f} times as long as the plain copy, and "auto" {auto:.1f}.')


def on_a_cluster(folder):
    from distributed import Client, LocalCluster

    make(folder / "in", "64 channels", 4)
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB", "host": "127.0.0.1"}
    unseen = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(**options, **unseen) as cluster, Client(cluster) as client:
        before = set(client.nthreads())
        seconds, _ = timed("to_zarr", folder, "time")
        spilled = client.run(
            lambda dask_worker: dask_worker.data.cumulative_metrics["disk-write", "bytes"]
        )
    row = [seconds, int(sum(spilled.values())), len(set(spilled) - before)]
    show("4 GB on two workers of 1 GB", ["s", "Bytes spilled", "Restarts"], [row])


def graph_building():
    array = dask.array.zeros(10_000 * 2**16, chunks=2**16)
    ours, theirs = best_times(
        lambda: dict(xr.DataArray(array, dims="time").waveshrink.denoise("time").data.dask),
        lambda: dict(array.map_overlap(abs, depth=1785, boundary="reflect").dask),
        rounds=3,
    )
    show(
        "The graph of 10,000 chunks",
        ["Ours, s", "map_overlap, s", "Ratio"],
        [[ours, theirs, ours / theirs]],
    )


if __name__ == "__main__":
    parent = sys.argv[1] if len(sys.argv) > 1 else tempfile.gettempdir()
    if shutil.disk_usage(parent).free < 20 * GB:
        sys.exit(f"{parent} has under 20 GB free; name another folder")
    # Compiled here, so that no measured process spends memory on that.
    for shape in ([10_000], [100, 100]):
        warm = xr.DataArray(dask.array.random.default_rng(0).standard_normal(shape, dtype="f4"))
        for method in ("ebayes", "auto"):
            xws.denoise(warm, warm.dims, method=method).compute()
    graph_building()
    with tempfile.TemporaryDirectory(dir=parent) as name:
        on_threads(Path(name))
        on_a_cluster(Path(name))
