"""A wide table and a large TIFF through the command: python benchmarks/files.py [FOLDER]

It needs about 12 GB of free disk in FOLDER (by default the system's temporary one), and cleans up.
Each job runs in a process of its own, whose peak resident memory is read from Linux's /proc.
"""

import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import tifffile
from common import show

import xwaveshrink as xws
from xwaveshrink._cli import main

GB = 10**9
SIDE = 1024


def make(path, frames):
    """A 16-bit ImageJ film of a pattern in noise. It returns the pattern."""
    rng, wave = np.random.default_rng(0), np.sin(np.arange(SIDE) / 40)
    truth = 1000 + 200 * np.outer(wave, wave)
    pages = (
        (truth + 30 * rng.standard_normal(truth.shape, "f4")).astype("u2") for _ in range(frames)
    )
    shape = (frames, SIDE, SIDE)
    tifffile.imwrite(path, pages, shape=shape, dtype="u2", imagej=True, metadata={"axes": "TYX"})
    return truth


def command(*arguments):
    start = time.process_time()
    assert main(list(map(str, arguments))) == 0
    status = Path("/proc/self/status").read_text()
    return time.process_time() - start, int(status.partition("VmHWM:")[2].split()[0]) * 1024 / GB


def measure(folder, frames):
    film, clean = folder / "film.tif", folder / "clean.tif"
    truth = make(film, frames)
    flags = ["--dim", "y", "--dim", "x", "--workers", 2, "--overwrite", "--plot", folder / "a.png"]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, peak = pool.submit(command, "denoise", film, clean, *flags).result()
    before, after = (float((xws.read(path).image[-1] - truth).std()) for path in (film, clean))
    return [film.stat().st_size / GB, seconds, peak, after / before]


def measure_table(folder, output, *flags):
    """400 columns of 1,000 rows, which should take under 10 s."""
    values = np.random.default_rng(0).normal(size=(1000, 400))
    names = ",".join(f"cell{index}" for index in range(400))
    np.savetxt(folder / "cells.csv", values, "%.6f", ",", header=names, comments="")
    arguments = [folder / "cells.csv", folder / output, "--dim", "time", "--overwrite", *flags]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return [" ".join([output, *flags]), *pool.submit(command, "denoise", *arguments).result()]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if len(sys.argv) > 1 else None) as name:
        jobs = [("clean.csv",), ("clean.nc",), ("clean.csv", "--method", "auto")]
        # The first round compiles.
        rows = [measure_table(Path(name), *job) for job in 2 * jobs][len(jobs) :]
        show("400 columns of 1,000 rows", ["Output", "CPU, s", "Peak, GB"], rows)
        measure(Path(name), 2)  # Compiles, so that no measured process spends memory on that.
        rows = [measure(Path(name), frames) for frames in (103, 1030)]
    header = ["Input, GB", "CPU, s", "Peak, GB", "Error in the last frame, over the noise"]
    show("TIFF to TIFF with a picture, two threads", header, rows)
