import datetime

import dask
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from zarr.storage import MemoryStore

import xwaveshrink as xws
from tests.store.support import FORMATS, ignore_zarr
from tests.support import assert_close

pytestmark = ignore_zarr


def lazy(*given, **options):
    return xr.Variable(*given, **options).chunk(dict.fromkeys(np.atleast_1d(given[0]).tolist(), 2))


HOURS = pd.date_range("2000", periods=5, freq="h")
EXTRAS = {
    "empty": ("none", np.zeros(0)),
    "lazy_empty": lazy("none", np.zeros(0)),
    "scalar": 3,
    "lazy_scalar": xr.Variable((), 2.5).chunk(),
    "zeros": lazy("x", np.zeros(5, int)),
    "gaps": lazy("x", np.full(5, np.nan)),
    "uneven": xr.Variable("x", np.arange(5)).chunk(x=(1, 3, 1)),
    "flags": lazy("x", np.arange(5) > 2),
    "huge": ("x", np.arange(5, dtype="u8") + 2**63),
    "complex": lazy("x", np.arange(5) * 1j),
    "text": lazy("x", np.array(["a", "bb", "", "é", "eeeee"])),
    "objects": lazy("x", np.array(["a", "bb", "", "é", "eeeee"], object)),
    "bytes": ("x", np.array([b"a", b"bb", b"", b"d", b"e"])),
    "times": lazy("x", HOURS.to_numpy()),
    "spans": lazy("x", (HOURS - HOURS[0]).to_numpy()),
    "no_leap": ("x", xr.date_range("2000", periods=5, calendar="noleap", use_cftime=True).values),
    "strings": ("x", pd.array(list("abcde"), "string")),
    "numpy_strings": ("x", np.array(list("abcde"), np.dtypes.StringDType())),
    "with space.and-dot": ("x", np.arange(5), {"list": np.arange(2), "none": None, "nan": np.nan}),
    "square": xr.Variable(("x", "a/b"), np.ones((5, 2))),
}


@FORMATS
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize("role", ["assign", "assign_coords"])
def test_whatever_xarray_can_write_comes_out_as_xarray_gives_it(small, zarr_format, role):
    dataset = getattr(small.to_dataset(), role)(EXTRAS).assign_attrs(n=np.int64(2), d={"a": [1]})
    even = dataset.assign({"uneven": dataset.uneven.compute()})
    even.to_zarr(plain := MemoryStore(), zarr_format=zarr_format)
    stored = dataset.waveshrink.to_zarr({}, "time", zarr_format=zarr_format)
    del stored.attrs["waveshrink_status"], stored.attrs["waveshrink_store"]
    xr.testing.assert_identical(stored.drop_vars("y"), xr.open_zarr(plain).drop_vars("y"))
    assert_close(stored.y, small.waveshrink.denoise("time"), 0)


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a.assign_attrs(units="days since 2000-01-01"),
        lambda a: a.assign_attrs(units="days since sowing"),
        lambda a: a.assign_attrs(units="seconds"),
        lambda a: a.assign_coords(channel=("channel", [0, 1], {"units": "days since 2000-01-01"})),
        lambda a: a.assign_coords(
            channel=HOURS[:2], label=lazy("channel", np.array(["a", "b"], object))
        ),
        lambda a: a.assign_coords(wavelet_level=3),
        lambda a: a.assign_coords(y=("channel", [1, 2])),
        lambda a: a.expand_dims(run=[7]).stack(both=["run", "channel"]),
        lambda a: a.compute()[:0],
    ],
)
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_odd_labels_and_units_do_not_change_the_result(small, change):
    data = change(small)
    name = data.waveshrink.to_zarr(store := MemoryStore(), "time").name
    assert_close(zarr.open_array(store, path=name)[:], data.waveshrink.denoise("time"), 0)
    assert xws.open_fit(store).sigma.dtype.kind == "f"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.rename(y="speed m/s"), "'speed m/s'.*'speed m_s'"),
        (lambda d: d.assign_coords({"a\\b": 1}), "slash.*'a_b'"),
        (lambda d: d.assign({"zarr.json": 1}), "'zarr.json' itself"),
        (lambda d: d.assign(waveshrink_fit=1), "'waveshrink_fit' itself"),
        (lambda d: d.assign({7: 1}), "rename 7"),
        (
            lambda d: d.assign_attrs(start=datetime.date(2020, 1, 1)),
            "'start' of the Dataset, a date",
        ),
        (
            lambda d: d.assign(y=d.y.assign_attrs(affine={"m": np.eye(2)})),
            "'affine' of the variable 'y'",
        ),
        (lambda d: d.assign_coords(z=((), 1, {"raw": b"x"})), "'raw' of the coordinate 'z'"),
        (lambda d: d.assign_coords(x=HOURS.tz_localize("UTC")), "coordinate 'x'.*time zone"),
        (lambda d: d.assign_coords(x=pd.interval_range(0, 3)), "coordinate 'x'.*astype"),
        (lambda d: d.assign(kind=("x", pd.Categorical(["a"]))), "variable 'kind'.*astype"),
        (lambda d: d.assign(n=("x", pd.array([1, None], "Int64"))), "variable 'n'.*astype"),
        (lambda d: d.assign(mixed=("x", np.array([1, "a", {}], object))), "variable 'mixed'"),
    ],
)
def test_what_cannot_be_stored_is_refused_by_name_before_any_work(tmp_path, change, message):
    def unreadable():
        raise AssertionError("the input was read")

    values = dask.array.from_delayed(dask.delayed(unreadable)(), (500,), float)
    data = change(xr.Dataset({"y": ("time", values)}))
    with pytest.raises((TypeError, ValueError), match=message):
        data.waveshrink.to_zarr(tmp_path / "out", "time")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("is_lazy", [False, True])
def test_variables_pass_through_with_their_values_whatever_packing_they_came_with(small, is_lazy):
    packing = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 270.0, "_FillValue": -32767}
    days = {"units": "days since 1850-01-01", "dtype": "float32"}
    others = xr.Dataset(
        {
            "fits": xr.Variable("x", 270 + np.arange(5) / 2, encoding=packing),
            "too_wide": xr.Variable("x", 1e4 * np.arange(5), encoding=packing),
            "too_fine": xr.Variable("x", np.arange(5) / 7, encoding={"dtype": "float32"}),
            "at_fill": xr.Variable("x", np.arange(5.0), encoding={"_FillValue": 3.0}),
            "wraps": xr.Variable("x", 100 * np.arange(5), encoding={"dtype": "int8"}),
            "longer": xr.Variable("x", ["a", "b", "c", "d", "long"], encoding={"dtype": "U1"}),
            "hours": xr.Variable("x", HOURS, encoding=days),
            "day_bounds": (("day", "end"), np.array([["2000-01-01", "2000-01-02"]], "M8[ns]")),
        },
        {"day": xr.Variable("day", HOURS[:1], {"bounds": "day_bounds"}, days)},
    )
    dataset = (others.chunk(2) if is_lazy else others).assign(y=small)
    stored = dataset.waveshrink.to_zarr({}, "time")
    xr.testing.assert_equal(stored.drop_vars("y"), others)
    assert stored.day.encoding["units"] == days["units"]
    assert stored.fits.encoding["dtype"] == (float if is_lazy else "i2")


@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "int16", "scale_factor": 0.001, "add_offset": 3.0, "_FillValue": -32768},
        {"dtype": "uint8", "scale_factor": 0.2, "add_offset": -20.0, "missing_value": 255},
        {
            "dtype": "int8",
            "scale_factor": 0.15,
            "add_offset": -18.0,
            "_FillValue": -1,
            "_Unsigned": "true",
        },
        {"dtype": "float32", "_FillValue": -9999.0},
    ],
)
def test_results_are_packed_as_xarray_packs_them(data, encoding):
    data.waveshrink.to_zarr(ours := MemoryStore(), "time", encoding=encoding)
    clean = data.waveshrink.denoise("time").to_dataset()
    clean.to_zarr(theirs := MemoryStore(), encoding={"y": encoding})
    np.testing.assert_array_equal(
        *(zarr.open_array(store, path="y")[:] for store in (ours, theirs))
    )
    xr.testing.assert_equal(xr.open_zarr(ours), xr.open_zarr(theirs))


@pytest.mark.parametrize("name", ["y", "raw", "loaded"])
@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -32768},
        {"dtype": "uint8", "_FillValue": 255},
        {"dtype": "int8", "_FillValue": 0},
        {"dtype": "float16", "scale_factor": 1e-5},
    ],
)
def test_a_value_that_does_not_fit_the_encoding_is_refused(small, name, encoding):
    dataset = small.to_dataset().assign(raw=small, loaded=small.compute())
    with pytest.raises(ValueError, match=f"'{name}' holds .* cannot store"):
        dataset.waveshrink.to_zarr({}, "time", variables="y", encoding={name: encoding})
