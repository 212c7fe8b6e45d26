import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import dask
import dask.array
import numpy as np
import pytest
from zarr.storage import MemoryStore

from tests.store.support import cluster, ignore_zarr
from tests.support import assert_close, noisy

pytestmark = ignore_zarr


def die_once(chunk, marker, block_id=None):
    if (
        block_id == (0, 1)
        and os.path.isdir(f"{marker.parent}/out/waveshrink_fit")
        and not marker.exists()
    ):
        marker.touch()
        os._exit(1)
    return chunk


def test_a_cluster_gives_the_same_result_though_a_worker_dies(data, tmp_path, capfd):
    expected = data.waveshrink.denoise("time").compute()
    fragile = data.copy(
        data=data.data.map_blocks(die_once, tmp_path / "died", meta=data.data._meta)
    )
    with cluster(n_workers=2, threads_per_worker=1):
        assert_close(data.persist().waveshrink.denoise("time"), expected, 0)
        assert_close(
            fragile.waveshrink.to_zarr(tmp_path / "out", "time", progress=True), expected, 0
        )
        with pytest.raises(ValueError, match="other processes"):
            data.waveshrink.to_zarr("memory://lost", "time")
    assert (tmp_path / "died").exists()
    assert "100%" in "".join(capfd.readouterr())


def held_back(chunk, out):
    """Once three chunks are stored, the others wait for the file "go"."""
    while len(list(out.glob("y/c/*/0"))) >= 3 and not (out.parent / "go").exists():
        (out.parent / "waiting").touch()
        time.sleep(0.02)
    return chunk


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("progress", [False, True])
def test_ctrl_c_cancels_the_work_on_a_cluster(tmp_path, progress):
    data, out = noisy(300, channel=30)[0].chunk(channel=1), tmp_path / "out"
    slow = data.copy(data=data.data.map_blocks(held_back, out, meta=np.empty((0, 0))))

    def press():
        while not (tmp_path / "waiting").exists():
            time.sleep(0.02)
        time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGINT)

    with cluster(n_workers=1, threads_per_worker=1, processes=False) as client:
        threading.Thread(target=press, daemon=True).start()
        try:
            # This holds on to the traceback, as a notebook does.
            with pytest.raises(KeyboardInterrupt) as stop:
                slow.waveshrink.to_zarr(out, "time", progress=progress)
        finally:
            (tmp_path / "go").touch()
        while any(client.processing().values()):
            time.sleep(0.05)
        assert stop.traceback
        assert len(list(out.glob("y/c/*/0"))) < 15
        stored = slow.waveshrink.to_zarr(out, "time", resume=True)
        assert_close(stored, data.compute().waveshrink.denoise("time"))


def test_a_store_in_memory_is_refused_for_any_pool_of_processes(small):
    with (
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
        dask.config.set(scheduler=pool),
        pytest.raises(ValueError, match="other processes"),
    ):
        small.waveshrink.to_zarr(MemoryStore(), "time")
