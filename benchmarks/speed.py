"""Speed and memory in one process, beside peers in the same run: python benchmarks/speed.py"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask
import numpy as np
import pywt
import xarray as xr
from common import best_times, show
from skimage.restoration import denoise_wavelet

import xwaveshrink as xws

N = 2**22
RNG = np.random.default_rng(0)
FIRST_CALL = """
import time
start = time.perf_counter()
import numpy, xarray, dask.array, zarr, numba, scipy.special, pywt
dependencies = time.perf_counter()
import xwaveshrink
imported = time.perf_counter()
xarray.DataArray(numpy.random.default_rng(0).normal(size=100_000), dims="t").waveshrink.denoise("t")
print(imported - start, imported - dependencies, time.perf_counter() - imported)
"""
# With a time coordinate and hum to find, "auto" has the most to compile.
FIRST_AUTO_CALL = """
import time, numpy, xarray, xwaveshrink
t = numpy.arange(100_000) / 1000
values = numpy.sin(100 * numpy.pi * t) + numpy.random.default_rng(0).normal(size=len(t))
start = time.perf_counter()
xarray.DataArray(values, {"t": ("t", t, {"units": "s"})}).waveshrink.denoise("t", method="auto")
print(time.perf_counter() - start)
"""


def noisy(truth, *dims):
    return xr.DataArray(truth + RNG.normal(size=truth.shape), dims=dims)


def recording(n, channels=1):
    """Steps every few hundred samples, at three times the noise."""
    return noisy(
        3 * xws.datasets.ion_channels(n, channels=channels).truth.values, "channel", "time"
    )


def bumps(n, channels=1):
    """No one wavelet suits these, so a blend keeps several."""
    truth = np.tile(xws.datasets.signal("bumps", 2**13).values, (channels, n // 2**13))
    return noisy(truth, "channel", "time")


def hard(values):
    return pywt.threshold(values, 3.0, "hard")


def pywavelets_1d(x):
    smooth, *details = pywt.swt(x, "sym4", 6, trim_approx=True)
    return pywt.iswt([smooth, *map(hard, details)], "sym4")


def pywavelets_nd(x, levels):
    smooth, *details = pywt.swtn(x, "sym4", levels, trim_approx=True)
    return pywt.iswtn(
        [smooth, *({k: hard(d) for k, d in level.items()} for level in details)], "sym4"
    )


def on_cores(count, call):
    with dask.config.set(num_workers=count):
        call()


def against_peers():
    series, many = (
        recording(N)[0],
        noisy(np.tile(xws.datasets.signal("doppler", 512), (8192, 1)), "channel", "time"),
    )
    image = noisy(np.tile(pywt.data.camera() / 20, (4, 4)), "y", "x")
    volume = noisy(
        4.0 * (((np.indices((256,) * 3, "f4") - 128) ** 2).sum(0) < 90**2), "z", "y", "x"
    )
    last = recording(2**17, channels=64)
    first = last.T.copy(data=np.ascontiguousarray(last.values.T))
    along_time = partial(xws.denoise, dim="time", levels=6)
    in_space = partial(xws.denoise, dim=["y", "x"], levels=4)
    skimage, decimated = partial(denoise_wavelet, wavelet="sym4"), {"transform": "decimated"}
    ours = partial(along_time, series)
    cases = [
        (
            "2²² samples, 6 levels, stationary",
            series,
            ours,
            "PyWavelets",
            partial(pywavelets_1d, series.values),
            10,
        ),
        (
            "The same, decimated",
            series,
            partial(ours, **decimated),
            "scikit-image",
            partial(skimage, series.values, wavelet_levels=6),
            3,
        ),
        (
            "8,192 series of 512, decimated",
            many,
            partial(along_time, many, **decimated),
            "scikit-image",
            partial(skimage, many.values, wavelet_levels=6, channel_axis=0),
            6,
        ),
        (
            "2048², 4 levels, stationary",
            image,
            partial(in_space, image),
            "PyWavelets",
            partial(pywavelets_nd, image.values, 4),
            6,
        ),
        (
            "The same, decimated",
            image,
            partial(in_space, image, **decimated),
            "scikit-image",
            partial(skimage, image.values, wavelet_levels=4),
            2,
        ),
        (
            "The first row in float32",
            series.astype("f4"),
            partial(along_time, series.astype("f4")),
            "our float64",
            ours,
            1.3,
        ),
        (
            "The first row on two cores",
            series,
            partial(on_cores, 2, ours),
            "our one core",
            ours,
            1.7,
        ),
        (
            "64 channels, time first",
            first,
            partial(along_time, first),
            "ours, time last",
            partial(along_time, last),
            0.7,
        ),
        (
            "256³, 3 levels, stationary",
            volume,
            partial(xws.denoise, volume, volume.dims),
            "PyWavelets",
            partial(pywavelets_nd, volume.values, 3),
            "none",
        ),
    ]
    rows = []
    for work, data, call, peer, peer_call, target in cases:
        rounds = 1 if data is volume else 4 if data is many or data is image else 12
        own, theirs, copy = best_times(call, peer_call, data.values.copy, rounds=rounds)
        rows.append(
            [work, round(own * 1e3), peer, round(theirs * 1e3), theirs / own, target, own / copy]
        )
    header = ["Work", "Ours, ms", "Peer", "Peer, ms", "Times as fast", "Target", "Memory copies"]
    show("Beside peers", header, rows)

    # Two virtual cores may be one real one, or shared with others; this shows what they can give.
    waves = [np.linspace(0, 1, 2**21)] * 2
    with ThreadPoolExecutor(2) as pool:
        serial, threaded = best_times(
            lambda: list(map(np.sin, waves)), lambda: list(pool.map(np.sin, waves)), rounds=12
        )
    print(f"\nNumPy's sine runs {serial / threaded:.2f} times as fast on two cores as on one.")


def common_shapes():
    """Default levels, with the fit included. The targets are for the default and for "auto"."""
    image = noisy(np.tile(pywt.data.camera() / 20, (2, 2)), "y", "x")
    cases = {
        "2²² samples of bumps": (bumps(N)[0], 1.0, 5.5),
        "32 × 65,536 of bumps": (bumps(2**16, 32), 1.3, 10),
        "2²² samples of steps": (recording(N)[0], 1.0, 5.5),
        "128 × 8,192": (recording(2**13, 128), 1.7, 15),
        "1,024 × 512": (recording(2**9, 1024), 0.35, 4),
        "1024² image": (image, 2.0, 30),
    }
    rows = []
    for name, (data, target, auto_target) in cases.items():
        ours = partial(xws.denoise, data, [dim for dim in data.dims if dim != "channel"])
        channel_axis = 0 if "channel" in data.dims else None
        peer = partial(denoise_wavelet, data.values, wavelet="sym4", channel_axis=channel_axis)
        default, auto, theirs = best_times(ours, partial(ours, method="auto"), peer, rounds=5)
        rows.append(
            [name, round(theirs * 1e3), default / theirs, target, auto / theirs, auto_target]
        )
    header = ["Shape", "scikit-image, ms", "Default", "At most", '"auto"', "At most"]
    show("Time over that of scikit-image's denoise_wavelet", header, rows)


def against_the_default():
    default = partial(xws.denoise, recording(N)[0], "time")
    cases = {"posterior": (partial(xws.posterior, *default.args), 3)}
    for name in (
        "mixture",
        "bayesthresh",
        "abws",
        "robust",
        "universal",
        "minimax",
        "sure",
        "fdr",
        "blockjs",
        "bayesshrink",
    ):
        cases[name] = partial(default, method=name), 2
    cases["adaptive"] = partial(default, method="adaptive"), 4
    cases["adaptive, blended"] = partial(default, method="adaptive", wavelet="auto"), 30
    cases["ten times the length"] = partial(xws.denoise, recording(10 * N)[0], "time"), 12
    rows = []
    for name, (call, target) in cases.items():
        own, base = best_times(call, default)
        rows.append([name, round(own * 1e3), own / base, target])
    show("Beside the default call on 2²² samples", ["Call", "ms", "Times as long", "At most"], rows)


def many_variables():
    array = recording(1000, channels=200)
    dataset = array.assign_coords(channel=[f"v{i}" for i in range(200)]).to_dataset("channel")
    rows = []
    for method in ("ebayes", "auto"):
        calls = (partial(xws.denoise, data, "time", method=method) for data in (dataset, array))
        apart, together = best_times(*calls, rounds=5)
        rows.append([method, round(apart * 1e3), apart / together, 2.5])
    header = ["Method", "ms", "Times as long", "At most"]
    show("A Dataset of 200 variables of 1,000 samples, beside one array", header, rows)


def memory_and_start():
    data = xr.DataArray(RNG.normal(size=2**26), dims="time")
    tracemalloc.start()
    extra = -data.waveshrink.denoise("time", levels=6).nbytes + tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    rows = [
        [
            "Peak memory beyond input and output at 2²⁶ samples, over the input",
            extra / data.nbytes,
            0.25,
        ]
    ]
    with tempfile.TemporaryDirectory() as cache:
        command, environment = (
            [sys.executable, "-c", FIRST_CALL],
            os.environ | {"NUMBA_CACHE_DIR": cache},
        )
        cold, *warm = (
            np.fromiter(
                map(float, subprocess.check_output(command, env=environment).split()), float
            )
            for _ in range(4)
        )
    with tempfile.TemporaryDirectory() as cache:
        environment["NUMBA_CACHE_DIR"] = cache
        command = [sys.executable, "-c", FIRST_AUTO_CALL]
        cold_auto = float(subprocess.check_output(command, env=environment))
    warm = np.min(warm, axis=0)
    rows += [
        ["Import, s", warm[0], "none"],
        ["Of that, beyond the dependencies, s", warm[1], "none"],
    ]
    rows += [
        ["First call, cold compile cache, s", cold[2], 10],
        ["First call, warm compile cache, s", warm[2], 1],
        ['First call with "auto" and hum, cold compile cache, s', cold_auto, 25],
    ]
    show("Memory and start-up", ["Measure", "Ours", "At most"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xws.WaveshrinkWarning)
    with dask.config.set(num_workers=1):
        common_shapes()
        against_peers()
        against_the_default()
        many_variables()
        memory_and_start()
