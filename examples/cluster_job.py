"""
A job on a cluster
==================

Two worker processes write a simulated recording to a store, and its fit is then drawn. For a real
cluster, give ``Client`` the scheduler's address, and use a store that all the workers can reach.
"""

from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
from distributed import Client, LocalCluster

import xwaveshrink as xws

if __name__ == "__main__":
    chunks = {"channel": 4, "time": 250_000}
    raw = xws.datasets.ion_channels(1_000_000, channels=8, chunks=chunks, time_index=False).current

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster),
    ):
        clean = raw.waveshrink.to_zarr(f"{folder}/clean.zarr", "time", resume=True)
        print(f"removed noise of deviation {float((raw - clean).std()):.3f} pA")
        fit = xws.open_fit(f"{folder}/clean.zarr").compute()

    raw.waveshrink.plot("time", kind="fit", fit=fit)
    plt.show()
