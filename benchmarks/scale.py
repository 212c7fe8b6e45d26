"""Jobs larger than memory: python benchmarks/scale.py [LAYOUT ...] [--job JOB ...] [--cluster]

Each layout is denoised from zarr to zarr at full size and at a quarter of it, on two threads. Each
job runs in a process of its own, whose peak resident memory is read from Linux's /proc. With
--cluster it runs at full size only, on two workers. It needs ten times --gb of free disk, and more
for the probe's posterior, and it cleans up.
"""

import argparse
import math
import multiprocessing
import shutil
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import dask
import dask.array
import numpy as np
import xarray as xr
from common import best_times, show

import xwaveshrink as xws

warnings.filterwarnings("ignore", "Consolidated metadata")
warnings.filterwarnings("ignore", category=xws.WaveshrinkWarning)
GB = 10**9


class Layout(NamedTuple):
    sizes: dict  # -1 for the one that grows
    chunks: tuple
    dim: str | list
    across: str | list | None
    jobs: tuple = ("default", "auto")
    dtype: str = "f4"
    rate: float | None = None


LAYOUTS = {
    "series": Layout({"time": -1}, (2**22,), "time", None),
    "channels": Layout({"channel": 64, "time": -1}, (64, 2**16), "time", "channel"),
    "probe": Layout(
        {"time": -1, "channel": 384}, (30_000, 384), "time", "channel", dtype="i2", rate=30_000
    ),
    "film": Layout(
        {"frame": -1, "y": 512, "x": 512},
        (10, 512, 512),
        ["y", "x"],
        "frame",
        ("default", "across"),
    ),
    "maps": Layout({"time": -1, "lat": 360, "lon": 720}, (1, 360, 720), "time", ["lat", "lon"]),
}

JOBS = {
    "copy": lambda data, out, on: data.to_dataset().to_zarr(out),
    "default": lambda data, out, on: data.waveshrink.to_zarr(out, on.dim),
    "auto": lambda data, out, on: data.waveshrink.to_zarr(out, on.dim, method="auto"),
    "posterior": lambda data, out, on: data.waveshrink.to_zarr(
        out, on.dim, method="auto", coverage=0.95
    ),
    "across": lambda data, out, on: data.waveshrink.to_zarr(
        out, on.dim, method="auto", across=on.across
    ),
    "lazy": lambda data, out, on: data.waveshrink.denoise(on.dim).to_dataset().to_zarr(out),
    "lazy-auto": lambda data, out, on: (
        data.waveshrink.denoise(on.dim, method="auto").to_dataset().to_zarr(out)
    ),
    "residual": lambda data, out, on: (data - data.waveshrink.denoise(on.dim)).std().compute(),
}


def made(layout, gigabytes):
    """Noise on a slow wave. Unless a chunk has length 1, the last is a fifth of the others."""
    axis = list(layout.sizes.values()).index(-1)
    step, others = layout.chunks[axis], -math.prod(layout.sizes.values())
    steps = round(gigabytes * GB / np.dtype(layout.dtype).itemsize / others / step)
    length = steps * step + step // 5
    shape = [length if size < 0 else size for size in layout.sizes.values()]
    noise = dask.array.random.default_rng(0).standard_normal(
        shape, chunks=layout.chunks, dtype="f4"
    )
    place = xr.Variable(
        list(layout.sizes)[axis], dask.array.arange(length, chunks=step, dtype="f4")
    )
    values = 20 * (xr.Variable(list(layout.sizes), noise) + np.sin(place / 58))
    data = xr.DataArray(values.astype(layout.dtype), name="v")
    if layout.rate:
        data["time"] = "time", np.arange(length) / layout.rate, {"units": "s"}
    return data


def peak_memory():
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / GB


def timed(job, folder, layout):
    data, start = xr.open_zarr(folder / "in").v, time.perf_counter()
    with dask.config.set(num_workers=2):
        JOBS[job](data, folder / "out", layout)
    seconds = time.perf_counter() - start
    shutil.rmtree(folder / "out", ignore_errors=True)
    return seconds, peak_memory()


def on_threads(job, folder, layout):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(timed, job, folder, layout).result()


def on_a_cluster(job, folder, layout):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB", "host": "127.0.0.1"}
    unseen = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(**options, **unseen) as cluster, Client(cluster) as client:
        before = set(client.nthreads())
        seconds, _ = timed(job, folder, layout)
        peak = max(client.run(peak_memory).values())
        spilled = client.run(
            lambda dask_worker: dask_worker.data.cumulative_metrics["disk-write", "bytes"]
        )
    return seconds, peak, int(sum(spilled.values())), len(set(spilled) - before)


def compile_for(layout, jobs, folder):
    """On a small part, so that no measured process spends memory on compiling."""
    data = made(layout, 0.1)
    dims = np.atleast_1d(layout.dim).tolist()
    lengths = {dim: (40_000 if len(dims) == 1 else 256) if dim in dims else 3 for dim in data.dims}
    part = data.isel({dim: slice(length) for dim, length in lengths.items()}).compute()
    for job in jobs:
        JOBS[job](part.chunk(dict.fromkeys(dims, 20_000)), folder / "out", layout)
        shutil.rmtree(folder / "out", ignore_errors=True)


def measure(name, arguments, folder):
    layout = LAYOUTS[name]
    jobs = [job for job in arguments.job or layout.jobs if job != "across" or layout.across]
    run, shares = (on_a_cluster, [1]) if arguments.cluster else (on_threads, [1 / 4, 1])
    compile_for(layout, jobs, folder)
    results = {job: [] for job in jobs}
    for share in shares:
        made(layout, share * arguments.gb).to_dataset().to_zarr(folder / "in", mode="w")
        for job in jobs:
            results[job].append(run(job, folder, layout))
    title, columns = f"{name}, {arguments.gb:g} GB", ["Job", "s", "Peak, GB"]
    if arguments.cluster:
        rows = [[job, *figures] for job, (figures,) in results.items()]
        show(f"{title}, two workers of 2 GB", [*columns, "Bytes spilled", "Restarts"], rows)
    else:
        rows = [[job, *full, full[1] / quarter[1]] for job, (quarter, full) in results.items()]
        show(f"{title}, two threads", [*columns, "Over a quarter's peak"], rows)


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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("layout", nargs="*", help=f"any of {', '.join(LAYOUTS)} and graph")
    parser.add_argument("--job", nargs="+", choices=JOBS)
    parser.add_argument("--cluster", action="store_true")
    parser.add_argument("--gb", type=float, default=2.1, help="the full size")
    parser.add_argument("--folder", help="by default the system's temporary one")
    arguments = parser.parse_args()
    if unknown := set(arguments.layout) - {*LAYOUTS, "graph"}:
        parser.error(f"there is no layout {unknown.pop()}")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        for name in arguments.layout or [*LAYOUTS, "graph"]:
            graph_building() if name == "graph" else measure(name, arguments, Path(folder))
