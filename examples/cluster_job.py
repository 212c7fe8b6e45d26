"""Run a job on a dask cluster, then check its fit. If it is stopped, running it again resumes."""

from pathlib import Path

from distributed import Client, LocalCluster

import xwaveshrink as xws

if __name__ == "__main__":
    chunks = {"channel": 4, "time": 500_000}
    raw = xws.datasets.ion_channels(4_000_000, channels=8, chunks=chunks, time_index=False).current
    Path("output").mkdir(exist_ok=True)

    # For a real cluster, give Client its scheduler's address, and use a store that all can reach.
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster):
        clean = raw.waveshrink.to_zarr("output/cluster_job.zarr", "time", resume=True)
        print(f"removed noise of deviation {float((raw - clean).std()):.3f} pA")

    fit = xws.open_fit("output/cluster_job.zarr")
    artists = raw.waveshrink.plot("time", kind="fit", fit=fit)
    artists[0].figure.savefig("output/cluster_job.png", dpi=80)
