"""What the benchmarks share: timing, replicated problems, and Markdown tables."""

import time

import numpy as np
import xarray as xr

SIGNALS = ("blocks", "bumps", "heavisine", "doppler")


def best_times(*calls, rounds=7):
    """Each call's least time, warm. They take turns, so that a busy moment hurts all alike."""
    times = np.empty((rounds + 1, len(calls)))
    for turn, index in np.ndindex(times.shape):
        start = time.perf_counter()
        calls[index]()
        times[turn, index] = time.perf_counter() - start
    return times[1:].min(axis=0)


def replicated(truth, sigma, replications, seed=0):
    noise = np.random.default_rng(seed).normal(size=(replications, len(truth)))
    return xr.DataArray(np.asarray(truth) + sigma * noise, dims=("replication", "time"))


def mse(estimate, truth):
    return float(np.mean((np.asarray(estimate) - np.asarray(truth)) ** 2))


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def show(title, header, rows):
    def cell(value):
        return f"{value:.3g}" if isinstance(value, float) else str(value)

    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(cell, row)) + " |", flush=True)
