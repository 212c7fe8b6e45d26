import asyncio

import fsspec
import icechunk
import numpy as np
import obstore.store
import pytest
import xarray as xr
import zarr
from moto.server import ThreadedMotoServer
from zarr.storage import FsspecStore, MemoryStore, ObjectStore, WrapperStore

import xwaveshrink as xws
from tests.store.support import cluster, ignore_zarr, stopped_after
from tests.support import assert_close, noisy
from xwaveshrink._store import private

pytestmark = ignore_zarr


KEYS = {"region": "us-east-1", "access_key_id": "testing", "secret_access_key": "testing"}


@pytest.fixture(scope="module")
def endpoint():
    """A mock of S3 on loopback, with one bucket."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    fsspec.filesystem("s3", **s3fs_options(url)).call_s3("create_bucket", Bucket="bucket")
    yield url
    server.stop()


def s3fs_options(endpoint):
    return {
        "key": KEYS["access_key_id"],
        "secret": KEYS["secret_access_key"],
        "endpoint_url": endpoint,
        "client_kwargs": {"region_name": KEYS["region"]},
    }


def obstore_s3(endpoint, prefix):
    options = {"endpoint": endpoint, "client_options": {"allow_http": True}, **KEYS}
    return ObjectStore(obstore.store.S3Store("bucket", prefix=prefix, **options))


@pytest.mark.parametrize(
    ("kind", "group"),
    [("s3fs", None), ("obstore on S3", "a"), ("obstore on disk", None), ("icechunk", "a/b")],
)
def test_writing_resuming_and_replacing(small, tmp_path, endpoint, kind, group):
    where = {"group": group}
    if kind == "s3fs":
        store, where["storage_options"] = f"s3://bucket/{tmp_path.name}", s3fs_options(endpoint)
    elif kind == "icechunk":
        store = (
            icechunk.Repository.create(icechunk.in_memory_storage()).writable_session("main").store
        )
    elif kind == "obstore on S3":
        store = obstore_s3(endpoint, tmp_path.name)
    else:
        store = ObjectStore(obstore.store.LocalStore(tmp_path))
    failing = {"kind": FsspecStore if kind == "s3fs" else type(store)}
    first, second = small.to_dataset().assign(gone=1), (2 * small).to_dataset()

    def assert_holds(data):
        stored = xr.open_zarr(store, consolidated=kind != "icechunk", **where)
        xr.testing.assert_equal(stored, data.waveshrink.denoise("time", levels=2))
        assert stored.attrs["waveshrink_status"] == "complete"

    with stopped_after(2, **failing):
        first.waveshrink.to_zarr(store, "time", levels=2, **where)
    first.waveshrink.to_zarr(store, "time", levels=2, resume=True, **where)
    with stopped_after(2, **failing):
        second.waveshrink.to_zarr(store, "time", levels=2, overwrite=True, **where)
    assert_holds(first)
    second.waveshrink.to_zarr(store, "time", levels=2, resume=True, **where)
    assert_holds(second)
    assert_close(
        xws.open_fit(store, **where).y_sigma, second.waveshrink.fit("time", levels=2).y_sigma
    )
    root = zarr.open_group(
        store,
        mode="r",
        path=group,
        use_consolidated=False,
        storage_options=where.get("storage_options"),
    )
    assert set(root) == {"y", "waveshrink_fit"}


def test_input_in_a_bucket_is_recognised_and_watched(endpoint):
    data, where = noisy(20000, channel=2)[0], {"storage_options": s3fs_options(endpoint)}
    data.chunk(time=1000).to_dataset().to_zarr("s3://bucket/raw", **where)
    raw = xr.open_zarr("s3://bucket/raw", **where).y
    with pytest.raises(ValueError, match="overlaps the input"):
        raw.waveshrink.to_zarr(obstore_s3(endpoint, "raw"), "time", overwrite=True)
    raw.waveshrink.to_zarr(out := {}, "time", levels=2)
    zarr.open_array(obstore_s3(endpoint, "raw"), path="y")[0, 1500] = 50
    with pytest.raises(ValueError, match="its files"):
        raw.waveshrink.to_zarr(out, "time", levels=2, resume=True)


def test_icechunk_commits_the_result_and_refuses_what_it_cannot_do(small):
    repository = icechunk.Repository.create(icechunk.in_memory_storage())
    session = repository.writable_session("main")
    with pytest.raises(ValueError, match="leave zarr_format out"):
        small.waveshrink.to_zarr(session.store, "time", zarr_format=2)
    with cluster(n_workers=1, processes=False), pytest.raises(ValueError, match="threaded"):
        small.waveshrink.to_zarr(session.store, "time")
    for data in (2 * small, small):
        session = repository.writable_session("main")
        data.waveshrink.to_zarr(session.store, "time", overwrite=True)
        session.commit("Denoise")
    stored = xr.open_zarr(repository.readonly_session("main").store, consolidated=False)
    assert_close(stored.y, small.waveshrink.denoise("time"), 0)


def test_the_private_names_of_other_libraries_still_mean_the_same(tmp_path):
    async def loop():
        return asyncio.get_running_loop()

    class Spy(MemoryStore):
        async def set(self, key, value):
            self.loop = await loop()

    zarr.create_group(spy := Spy())
    assert private.sync(loop()) is spy.loop
    assert private.unwrapped(WrapperStore(WrapperStore(spy))) is spy
    assert private.memory_of(MemoryStore(mapping := {})) is mapping
    assert private.full_path(FsspecStore.from_url("memory://a/b")) == "/a/b"
    assert private.opened_by(xr.backends.CachingFileManager(open, "name")) == "name"
    xr.Dataset({"v": ("x", [1.0])}).to_zarr(tmp_path)
    variable = xr.open_dataset(tmp_path, engine="zarr").variables["v"]
    assert not isinstance(private.held_by(variable), np.ndarray)
    assert isinstance(private.held_by(variable.load()), np.ndarray)
