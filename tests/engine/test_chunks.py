"""Chunks never change the answer."""

import dask
import numpy as np
import pytest
import xarray as xr
from common import drifting_hum
from hypothesis import given, settings
from hypothesis import strategies as st

import xwaveshrink as xws
from tests.support import (
    BAYESIAN,
    METHODS,
    TRANSFORMS,
    assert_close,
    camera,
    field,
    ignore_advice,
    mse,
    noisy,
    strengths,
)
from xwaveshrink._engine import job, regions

pytestmark = ignore_advice


@st.composite
def chunkings(draw, sizes):
    cuts = {dim: draw(st.lists(st.integers(0, n), max_size=4)) for dim, n in sizes.items()}
    return {
        dim: tuple(np.diff(sorted({0, sizes[dim], *own})).tolist()) for dim, own in cuts.items()
    }


@settings(max_examples=120)
@given(st.data(), st.integers(1, 3), st.booleans(), st.booleans())
def test_any_shape_order_chunking_and_options(data, ndim, is_long, has_gaps):
    ends = [[(1, 700), (8200, 70000)], [(1, 60), (91, 300)], [(1, 14), (21, 36)]][ndim - 1][is_long]
    dims = list("xyz"[:ndim])
    sizes = {dim: data.draw(st.integers(*ends)) for dim in dims} | {
        "b": data.draw(st.integers(1, 3))
    }
    array = field(**{dim: sizes[dim] for dim in data.draw(st.permutations(list(sizes)))})
    if has_gaps:
        array = array.where(np.random.default_rng(0).random(array.shape) > 0.05)
        array[{"x": slice(sizes["x"] // 4, sizes["x"] // 2)}] = np.nan
    options = {
        "method": data.draw(
            st.sampled_from(["ebayes", "ebayes", "adaptive", "blockjs", "abws", "fdr"])
        ),
        "wavelet": data.draw(st.sampled_from(["haar", "db2", "sym4", "db5", "bior2.2"])),
        "levels": data.draw(
            st.integers(1, max(min(min(sizes[d] for d in dims).bit_length() - 1, 7 - ndim), 1))
        ),
        "transform": data.draw(st.sampled_from(TRANSFORMS)),
        "boundary": {dim: data.draw(st.sampled_from(["reflect", "periodic"])) for dim in dims},
        "noise": data.draw(st.sampled_from(["white", "correlated"])),
        "pool": data.draw(st.sampled_from([None, "b"])),
        "fill_gaps": data.draw(st.booleans()),
    }
    lazy = array.chunk(data.draw(chunkings(sizes)))
    result = lazy.waveshrink.denoise(dims, **options)
    assert (result.dims, result.chunks) == (lazy.dims, lazy.chunks)
    assert_close(result.compute(scheduler="sync"), array.waveshrink.denoise(dims, **options))


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize(
    ("sizes", "chunks"),
    [
        ({"x": 700}, 100),
        ({"x": 9001}, 1111),
        ({"y": 90, "x": 101}, 37),
        ({"z": 20, "y": 21, "x": 22}, 9),
    ],
)
@pytest.mark.parametrize(
    "options",
    [
        *({"method": m} for m in METHODS),
        {"wavelet": "auto"},
        {"method": "adaptive", "wavelet": "auto"},
    ],
    ids=str,
)
def test_every_method_with_batches_gaps_pooling_and_fit_reuse(options, sizes, chunks, transform):
    array, dims = field(channel=2, frame=2, **sizes), list(sizes)
    truth = array - np.random.default_rng(0).normal(size=array.shape)
    array[..., 3:6] = np.nan
    lazy = array.chunk({"channel": 1, "frame": 1} | dict.fromkeys(dims, chunks))
    options = options | {
        "pool": "frame",
        "transform": transform,
        "levels": 3 if len(dims) == 1 else 2,
    }
    expected = array.waveshrink.denoise(dims, **options)
    assert mse(expected, truth, array.isnull()) < mse(array, truth, array.isnull())
    assert_close(lazy.waveshrink.denoise(dims, **options), expected)
    assert_close(lazy.waveshrink.denoise(dims, fit=array.waveshrink.fit(dims, **options)), expected)


@pytest.mark.parametrize(
    "options",
    [*({"method": m} for m in BAYESIAN), {"method": "adaptive", "wavelet": "auto"}],
    ids=str,
)
@pytest.mark.parametrize("transform", TRANSFORMS)
def test_posteriors(options, transform):
    for array, chunks in ((field(x=40000), 9000), (field(y=110, x=120), 50)):
        array[..., 40:47] = np.nan
        expected = array.waveshrink.posterior(array.dims, transform=transform, **options)
        found = array.chunk(chunks).waveshrink.posterior(array.dims, transform=transform, **options)
        assert_close(found.to_array(), expected.to_array())
        assert_close(
            expected.estimate,
            array.waveshrink.denoise(array.dims, transform=transform, **options),
            0,
        )
        np.testing.assert_array_equal(expected.sd > 0, array.notnull())


def in_every_noise(kinds, **sizes):
    """A field in each kind of noise, along `kind`. If `x` is the one axis, it is a time."""
    noise = np.random.default_rng(0).normal(size=tuple(sizes.values()))
    truth = field(**sizes) - noise
    photons, length = (truth - truth.min()) ** 2 / 4 + 1, sizes["x"]
    every = {
        "white": truth + noise,
        "local": truth + noise * np.where(np.arange(length) % (length // 2) < length / 5, 3, 1),
        "photon": truth.copy(data=camera(photons)),
        "counts": truth.copy(data=np.random.default_rng(0).poisson(photons) * 1.0),
        "hum": truth + noise * np.linspace(1, 3, length) + drifting_hum(length, 5000),
    }
    array = xr.concat([every[kind] for kind in kinds], "kind")
    return array.assign_coords(x=("x", np.arange(length) / 5000, {"units": "s"}))


@settings(max_examples=12)
@given(st.data(), st.sampled_from([1, 1, 2, 3]), st.booleans(), st.booleans())
def test_learned_noise_on_any_chunks_with_any_options(data, ndim, is_long, has_gaps):
    ends = [[(20, 3000), (8200, 30000)], [(8, 60), (91, 130)], [(6, 14), (21, 24)]][ndim - 1]
    dims = list("zyx"[-ndim:])
    sizes = {"b": 2} | {dim: data.draw(st.integers(*ends[is_long])) for dim in dims}
    noise = data.draw(
        st.sampled_from(["auto", "auto", "local", "photon", "poisson", xws.Noise("correlated")])
    )
    kinds = st.permutations(["white", "local", "photon", "counts", "hum"])
    array = in_every_noise(["counts"] if noise == "poisson" else data.draw(kinds)[:2], **sizes)
    if has_gaps:
        array = array.where(np.random.default_rng(0).random(array.shape) > 0.02)
        array[{"x": slice(sizes["x"] // 4, sizes["x"] // 3)}] = np.nan
    options = {
        "method": data.draw(st.sampled_from(["auto"] * 6 + METHODS)),
        "noise": noise,
        "transform": data.draw(st.sampled_from(TRANSFORMS)),
        "boundary": {
            d: data.draw(st.sampled_from(["linear", "reflect", "periodic"])) for d in dims
        },
        "pool": data.draw(st.sampled_from([None, "b"])),
        "fill_gaps": data.draw(st.booleans()),
    }
    if ndim > 1:
        options |= {"wavelet": "db2", "levels": 2}
    lazy = array.chunk(data.draw(chunkings(array.sizes)))
    expected = array.waveshrink.denoise(dims, **options)
    assert_close(lazy.waveshrink.denoise(dims, **options).compute(scheduler="sync"), expected)
    assert_close(array[-1].waveshrink.denoise(dims, **options), expected[-1])


@pytest.mark.parametrize(
    ("sizes", "chunks", "error"),
    [
        ({"frame": 2, "x": 30_000}, {"x": 11_111}, 1e-9),
        ({"frame": 1, "x": 1_100_000}, {"x": 450_001}, 1e-9),  # This is fitted on sites.
        (
            {"frame": 2, "y": 260, "x": 256},
            {"y": 171, "x": 90},
            1e-6,
        ),  # This has classes of patches.
    ],
    ids=["series", "long series", "image"],
)
def test_autos_posterior_with_every_noise_gaps_and_pooling(sizes, chunks, error):
    array, dims = in_every_noise(["hum", "photon"], **sizes), list(sizes)[1:]
    array[..., 100:107] = np.nan
    options = {"method": "auto", "pool": "frame"}
    fit = array.waveshrink.fit(dims, **options)
    assert strengths(fit) == ["local", "photon"]
    assert (fit.hum[0] == 50) == (len(dims) == 1)
    assert ("patch_weight" in fit) == (len(dims) == 2)
    found = array.chunk(chunks | {"frame": 1}).waveshrink.posterior(dims, **options)
    expected = array.waveshrink.posterior(dims, fit=fit)
    assert_close(found.to_array(), expected.to_array(), error)


def test_chunks_of_one_sample_and_gaps_longer_than_a_chunk():
    data = noisy(9000)[0]
    data[2000:7500] = np.nan
    for chunks in (1, 500):
        assert_close(
            data.chunk(chunks).waveshrink.denoise("time", levels=4),
            data.waveshrink.denoise("time", levels=4),
        )


def test_float32_is_the_same_bit_for_bit():
    data = noisy(100_000, channel=2)[0].astype("f4")
    result = data.chunk(time=17_000).waveshrink.denoise("time")
    assert result.dtype == result.compute().dtype == np.float32
    assert_close(result, data.waveshrink.denoise("time"), 0)
    assert np.sqrt(mse(result, data.astype(float).waveshrink.denoise("time"))) < 1e-4


@pytest.mark.parametrize(
    "sizes", [{"b": 20, "x": 60000}, {"x": 60000, "b": 20}, {"b": 2, "y": 600, "x": 700}]
)
@pytest.mark.parametrize("pool", [None, "b"])
def test_threads_and_block_sizes_do_not_matter(sizes, pool, monkeypatch):
    array, dims = field(**sizes), [dim for dim in sizes if dim != "b"]
    with dask.config.set(num_workers=3):
        expected = array.waveshrink.denoise(dims, pool=pool)
    monkeypatch.setattr(regions, "_BLOCK_SIDES", {1: 5000, 2: 150})
    with dask.config.set(num_workers=1):
        assert_close(array.waveshrink.denoise(dims, pool=pool), expected, 0)


@pytest.mark.parametrize(
    "method",
    [
        xws.EBayes(),
        xws.EBayes("cauchy"),
        xws.EBayes(a=None, rule="mean"),
        "mixture",
        "bayesthresh",
        "robust",
        "bayesshrink",
    ],
    ids=str,
)
@pytest.mark.parametrize("transform", TRANSFORMS)
def test_summaries_and_tables_are_close_to_the_exact_formulas(method, transform, monkeypatch):
    data, options = noisy(30000, "bumps")[0], {"method": method, "transform": transform}
    fit, post = (
        data.waveshrink.fit("time", **options),
        data.waveshrink.posterior("time", **options) if method != "bayesshrink" else None,
    )
    clean = data.waveshrink.denoise("time", **options)
    monkeypatch.setattr(job, "EXACT_SAMPLES", 10**6)
    exact = data.waveshrink.denoise("time", **options)
    assert 0 < np.sqrt(mse(clean, exact)) < 1e-3
    if isinstance(method, xws.EBayes) and method.a:
        np.testing.assert_allclose(
            fit.threshold, data.waveshrink.fit("time", **options).threshold, rtol=1e-3, atol=1e-3
        )
    if post is not None:
        assert np.sqrt(mse(post.sd, data.waveshrink.posterior("time", **options).sd)) < 1e-3


@pytest.mark.parametrize(
    "method",
    ["sure", "fdr", "abws", xws.EBayes(rule="hard"), xws.NormalMixture("cml", "select")],
    ids=str,
)
def test_rules_that_jump_lose_no_accuracy_to_the_summary(method, monkeypatch):
    data, truth = noisy(30000, "bumps")
    error = mse(data.waveshrink.denoise("time", method=method), truth)
    monkeypatch.setattr(job, "EXACT_SAMPLES", 10**6)
    assert error == pytest.approx(
        mse(data.waveshrink.denoise("time", method=method), truth), rel=0.01
    )


def test_a_long_sequence():
    data = xr.DataArray(noisy(30000, "bumps")[0].values, dims="gene")
    expected = data.waveshrink.threshold("gene", probability=True)
    assert_close(
        data.chunk(777).waveshrink.threshold("gene", probability=True).to_array(),
        expected.to_array(),
    )
    assert (expected.estimate == 0).mean() > 0.5


@pytest.mark.parametrize("length", [2000, 9000])
@pytest.mark.parametrize("options", [{}, {"method": "auto", "across": "channel"}], ids=str)
def test_how_many_series_share_a_block_changes_nothing(length, options, monkeypatch):
    data = noisy(length, channel=4)[0] * xr.DataArray([1, 2, 3, 4], dims="channel")
    together = data.waveshrink.denoise("time", **options)
    for name in ("_BLOCK_SAMPLES", "_EXACT_BLOCK_SAMPLES"):
        monkeypatch.setattr(regions, name, 1)
    assert_close(data.waveshrink.denoise("time", **options), together)
