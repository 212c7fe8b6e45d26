"""Numbers whose type or attributes could spoil a result without a word."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwaveshrink as xws
from tests.support import assert_close, field, noisy


@pytest.mark.parametrize("transform", ["stationary", "decimated"])
@pytest.mark.parametrize(
    ("sizes", "drift", "chunk"),
    [
        ({"x": 20000}, 0, None),
        ({"x": 20000}, 3e4, 6000),
        ({"x": 2000}, 0, None),
        ({"y": 99, "x": 99}, 0, None),
    ],
)
def test_float32_far_from_zero_is_as_good_as_float64(sizes, drift, chunk, transform):
    ramp = xr.DataArray(np.linspace(0, drift, sizes["x"]), dims="x")
    single = (5e4 - ramp + 0.02 * field(**sizes)).astype("f4")
    options = {"dim": list(sizes), "transform": transform}
    expected = single.astype(float).waveshrink.denoise(**options)
    found = (single.chunk(chunk) if chunk else single).waveshrink.denoise(**options)
    assert found.dtype == np.float32
    assert_close(found, expected, float(np.spacing(np.float32(5e4))))


@pytest.mark.parametrize(("kind", "plain"), [("Float64", "f8"), ("Float32", "f4"), ("Int32", "f8")])
def test_nullable_numbers_are_denoised_like_plain_ones(kind, plain):
    values = (10 * noisy(500)[0].values).round()
    values[[3, 200]] = np.nan
    table = pd.DataFrame({"plain": values.astype(plain), "nullable": pd.array(values, kind)})
    data = table.to_xarray()
    clean = data.waveshrink.denoise("index")
    assert clean.nullable.dtype == plain
    assert_close(clean.nullable, clean.plain, 0)
    assert_close(data.nullable.waveshrink.denoise("index"), clean.plain, 0)
    assert data.nullable.dtype == kind


@pytest.mark.parametrize("kind", [object, "category"])
def test_numbers_held_as_objects_pass_through_with_a_warning(kind):
    values = pd.Series(noisy(500)[0].values)
    data = pd.DataFrame({"a": values, "b": values.astype(kind), "text": "word"}).to_xarray()
    with pytest.warns(xws.WaveshrinkWarning, match="^'b' holds numbers"):
        data.waveshrink.denoise("index")
    data.waveshrink.denoise("index", variables="a")


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "attrs",
    [
        {"valid_range": [-50, 50]},
        {"valid_min": -50.0, "valid_max": np.float32(50)},
        {"valid_range": "-50, 50"},
    ],
)
def test_values_outside_the_valid_range_are_gaps(attrs, lazy):
    data = noisy(2000)[0]
    data[[5, 700, 900, 1500]] = [-999, 51, 50, -50]
    expected = data.where(abs(data) <= 50).waveshrink.denoise("time")
    data = (data.chunk(500) if lazy else data).assign_attrs(attrs)
    data.encoding = {"source": "a file"}
    assert_close(data.waveshrink.denoise("time"), expected, 0)


@pytest.mark.parametrize("scale", [0.01, -0.01])
@pytest.mark.parametrize("is_packed", [True, False])
def test_the_range_of_packed_data_is_unpacked(scale, is_packed):
    stored = (20 * noisy(2000)[0]).round().astype("i2")
    stored[[5, 700, 900, 1500]] = [-3001, 3001, 3000, -3000]
    packing = {"scale_factor": np.float32(scale), "add_offset": np.float32(273.15)}
    limits = np.int16([-3000, 3000]) if is_packed else np.float32([243.145, 303.155])
    data = xr.decode_cf(stored.assign_attrs(packing, valid_range=limits).to_dataset()).y
    assert np.flatnonzero(data.waveshrink.denoise("time").isnull()).tolist() == [5, 700]


def test_the_range_of_unsigned_bytes_and_a_lazy_mask():
    values = (200 + noisy(500)[0].values).astype("u1")
    values[7] = 251
    masked = np.ma.masked_array(values.view("i1"), np.arange(500) == 9)
    attrs = {"_Unsigned": "true", "valid_range": np.int8([0, -6])}
    lazy = dask.array.from_array(masked, 100, asarray=False, meta=np.empty(0, "i1"))
    data = xr.DataArray(lazy, attrs=attrs)
    data.encoding = {"source": "a file"}
    assert np.flatnonzero(data.waveshrink.denoise("dim_0").isnull()).tolist() == [7, 9]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_range_that_may_be_out_of_date_is_questioned(lazy):
    celsius = noisy(500)[0].assign_attrs(valid_range=[150, 350])
    celsius = celsius.chunk() if lazy else celsius
    with pytest.warns(xws.WaveshrinkWarning, match="out of date"):
        celsius.waveshrink.denoise("time")
