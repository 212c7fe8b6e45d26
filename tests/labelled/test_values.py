import dask.array
import numpy as np
import pint
import pytest
import xarray as xr

import xwaveshrink as xws
from tests.support import METHODS, TRANSFORMS, assert_close, field, ignore_advice, mse, noisy

LENGTHS = [600, 20000]
lazily = pytest.mark.parametrize(
    "chunk", [lambda d: d, lambda d: d.chunk(time=d.sizes["time"] // 3)], ids=["memory", "lazy"]
)


def denoise(data, **options):
    return data.waveshrink.denoise("time", **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("scale", "shift"), [(1e-13, 0), (1e13, 0), (1e-250, 0), (1e250, 0), (1, 1e5)]
)
def test_scale_and_shift_carry_through(method, scale, shift):
    data = noisy(600)[0]
    data[100:120] = np.nan
    assert_close(
        (denoise(scale * data + shift, method=method) - shift) / scale,
        denoise(data, method=method),
        1e-5,
    )


@pytest.mark.parametrize(("scale", "shift"), [(1e-13, 0), (1e13, 0), (1, 1e5)])
@pytest.mark.parametrize("options", [{}, {"method": "adaptive", "wavelet": "auto"}], ids=str)
def test_scale_and_shift_carry_through_a_summary(scale, shift, options):
    data = noisy(20000)[0]
    moved, plain = (
        each.waveshrink.posterior("time", **options) for each in (scale * data + shift, data)
    )
    assert np.sqrt(mse((moved.estimate - shift) / scale, plain.estimate)) < 1e-3
    assert np.sqrt(mse(moved.sd / scale, plain.sd)) < 1e-3


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_float32_holds_extreme_units(scale):
    data = noisy(20000)[0]
    found, plain = (
        each.waveshrink.posterior("time") for each in ((scale * data).astype("f4"), data)
    )
    assert np.sqrt(mse(found.to_array().astype(float) / scale, plain.to_array())) < 1e-3


@ignore_advice
@lazily
@pytest.mark.parametrize("n", LENGTHS)
@pytest.mark.parametrize(
    ("dtype", "offset", "result"),
    [
        ("i2", -32000, "f8"),
        ("u1", 128, "f8"),
        ("u2", 65450, "f8"),
        ("?", 0, "f8"),
        ("f2", 0, "f4"),
        (">f8", 0, "f8"),
        (">f4", 0, "f4"),
        (">i2", 0, "f8"),
        ("g", 0, "f8"),
    ],
)
def test_any_number_type_is_as_if_cast_first(dtype, offset, result, n, chunk):
    values = 4 * noisy(n, channel=2)[0].T + offset
    data = (values > 0 if dtype == "?" else values).astype(dtype, order="C")
    clean = denoise(chunk(data))
    assert clean.dtype == clean.compute().dtype == result
    assert_close(clean, denoise(data.astype(result)), 0)


@pytest.mark.parametrize("n", LENGTHS)
def test_any_memory_layout_is_as_a_plain_copy_and_is_never_modified(n, tmp_path):
    data = noisy(n, channel=3)[0]
    data[0, 5] = np.nan
    original = data.values.copy()
    np.save(tmp_path / "x.npy", original)
    frozen = np.load(tmp_path / "x.npy", mmap_mode="r")
    for values in (
        np.asfortranarray(original),
        original[::-1, ::-1].copy()[::-1, ::-1],
        original.repeat(2, 1)[:, ::2],
        frozen,
    ):
        assert_close(denoise(data.copy(data=values)), denoise(data), 0)
        assert_close(values, original, 0)
    assert_close(data, original, 0)


@lazily
@pytest.mark.parametrize("dtype", ["c8", "c16"])
def test_complex_parts_have_their_own_fits(dtype, chunk):
    data = (noisy(600)[0] + 30j * noisy(600, "bumps", 1)[0]).astype(dtype)
    clean, fit = denoise(chunk(data)), data.waveshrink.fit("time")
    assert clean.dtype == dtype
    assert_close(clean, denoise(data.real) + 1j * denoise(data.imag), 0)
    assert_close(denoise(chunk(data), fit=fit), clean, 0)
    assert fit.sigma.sel(complex_part="imaginary")[0] > 20 * fit.sigma.sel(complex_part="real")[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("n", "dtype"), [(4096, "f8"), (20000, "f4")])
def test_one_wild_sample_spoils_nothing_beyond_the_filters_reach(method, n, dtype):
    data, truth = noisy(n)
    wild = data.astype(dtype)
    wild[300] = 1e30
    clean, far = denoise(wild, method=method, levels=5), slice(700, None)
    assert np.isfinite(clean).all()
    assert mse(clean[far], truth[far]) < 1.3 * mse(
        denoise(data, method=method, levels=5)[far], truth[far]
    )


@ignore_advice
@pytest.mark.parametrize(
    "options",
    [
        *({"method": m} for m in METHODS),
        {"wavelet": "auto"},
        {"boundary": "periodic", "noise": "correlated"},
    ],
    ids=str,
)
@pytest.mark.parametrize("transform", TRANSFORMS)
def test_tiny_and_empty_shapes_come_back_finite(options, transform):
    shapes = [{"time": n} for n in (1, 2, 3, 5, 7, 13)] + [
        {"b": 0, "time": 9},
        {"time": 0},
        {"y": 1, "time": 30},
        {"y": 2, "time": 3},
    ]
    for sizes in shapes:
        for data in (field(**sizes), field(**sizes).chunk(2)):
            clean = data.waveshrink.denoise(
                [d for d in sizes if d != "b"], transform=transform, **options
            )
            assert (clean.shape, clean.chunks) == (data.shape, data.chunks)
            assert np.isfinite(clean).all()
    assert field(b=0, time=9).waveshrink.fit("time", transform=transform, **options).sizes["b"] == 0


@pytest.mark.parametrize(
    "values",
    [["a", "b"], np.array([1, 2], "M8[s]"), np.array([1, 2], "m8[s]"), np.array([1, None])],
)
def test_what_is_not_numbers_is_refused_by_name(values):
    data = xr.DataArray(values, dims="time", name="notes")
    with pytest.raises(TypeError, match="'notes' has the type") as caught:
        denoise(data)
    assert str(data.dtype) in str(caught.value)


@lazily
def test_pint_units_are_kept_and_sigma_is_converted(chunk):
    units, data = pint.UnitRegistry(), noisy(600)[0]
    current = data.copy(data=units.Quantity(chunk(data).data, "pA"))
    post = current.waveshrink.posterior("time", sigma=0.001 * units.nA)
    assert {str(post[name].data.units) for name in post} == {"picoampere"}
    assert_close(post.estimate.data.magnitude, denoise(data, sigma=1.0))
    assert current.waveshrink.fit("time").sigma.units == "picoampere"
    assert xws.reconstruct(current.waveshrink.decompose("time")).data.units == units.pA


def test_chunks_of_unknown_size_are_refused_with_the_cure():
    values = dask.array.ones(100, chunks=10)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        denoise(xr.DataArray(values[values > 0], dims="time"))


def test_other_duck_arrays_are_refused_by_name():
    class Strange:
        shape, ndim, dtype = (8,), 1, np.dtype(float)

        def __array_function__(self, *args):
            raise AssertionError

        __array_ufunc__ = __array_function__

    with pytest.raises(TypeError, match="Strange"):
        denoise(xr.DataArray(Strange(), dims="time"))


@lazily
@pytest.mark.parametrize(
    ("dtype", "key", "fill"), [("i2", "_FillValue", -9999), ("f4", "missing_value", 1e20)]
)
def test_an_undecoded_fill_value_is_a_gap(dtype, key, fill, chunk):
    data = (100 * noisy(600)[0]).astype(dtype)
    holed = data.where(np.arange(600) % 50 > 0)
    clean = denoise(
        chunk(holed.fillna(fill).astype(dtype).assign_attrs({key: fill, "scale_factor": 0.01}))
    )
    assert_close(clean, denoise(holed.astype(clean.dtype)), 0)
    assert key not in clean.attrs
    assert clean.attrs["scale_factor"] == 0.01


def test_unsigned_bytes_stored_as_signed():
    data = (4 * noisy(600)[0] + 128).astype("u1")
    assert_close(
        denoise(data.copy(data=data.values.view("i1")).assign_attrs(_Unsigned="true")),
        denoise(data),
        0,
    )


@pytest.mark.parametrize("kind", ["zarr", "netcdf"])
@pytest.mark.filterwarnings("ignore:Consolidated")
def test_a_packed_file_reads_back_as_computed(kind, tmp_path):
    data = noisy(900, channel=2)[0].assign_coords(gain=("time", np.ones(900)))
    data[0, 50] = np.nan
    chunks = {"chunks" if kind == "zarr" else "chunksizes": (1, 100)}
    packing = {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -1, **chunks}
    source = data.to_dataset().assign(
        label=data.astype(str)
        .astype(object)[0]
        .isnull()
        .astype("i1")
        .assign_attrs(flag_values=[0, 1])
    )
    getattr(source, f"to_{kind}")(
        tmp_path / "in", encoding={"y": packing, "gain": dict.fromkeys(chunks, (100,))}
    )
    with xr.open_dataset(tmp_path / "in", engine=kind.replace("cdf", "cdf4"), chunks={}) as opened:
        clean = denoise(opened.isel(time=slice(7, 800)).chunk(time=130))
        for write, engine in ((clean.to_zarr, "zarr"), (clean.to_netcdf, "netcdf4")):
            write(tmp_path / engine)
            xr.testing.assert_identical(
                xr.load_dataset(tmp_path / engine, engine=engine).y, clean.y.compute()
            )
        assert isinstance(clean.y.data, dask.array.Array)
