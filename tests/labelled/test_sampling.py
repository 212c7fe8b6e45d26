import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xwaveshrink._labelled.sampling import sampling_rate

STEPS = np.arange(5000)


def rate_of(labels, units=None):
    attrs = {} if units is None else {"units": units}
    data = xr.DataArray(np.zeros(len(labels)), {"time": ("time", labels, attrs)})
    return sampling_rate(data, "time")


@pytest.mark.parametrize(
    ("units", "per_second"),
    [
        *[(name, 1) for name in ("s", "sec", "Seconds", "seconds since 2020-01-01 00:00")],
        *[(name, 1e3) for name in ("ms", "msec", "milliseconds")],
        *[(name, 1e6) for name in ("us", "µs", "μs")],
        ("ns", 1e9),
        ("min", 1 / 60),
        ("hours since 1990-1-1", 1 / 3600),
    ],
)
def test_numbers_with_units_of_time(units, per_second):
    labels = (7 + STEPS / 512) * per_second
    assert rate_of(labels, units) == 512
    assert rate_of(labels[::-1], units) == 512


@pytest.mark.parametrize(
    "labels",
    [
        pd.timedelta_range("1s", periods=5000, freq="4ms"),
        pd.date_range("2024-03-31 00:59:55", periods=5000, freq="4ms"),
        pd.date_range("2024-03-31 01:59:55", periods=5000, freq="4ms", tz="Europe/Berlin"),
        (4 * STEPS).astype("m8[ms]")[::-1],
    ],
)
def test_dates_and_durations(labels):
    assert rate_of(labels) == 250


def test_cftime_dates():
    pytest.importorskip("cftime")
    labels = xr.date_range("0001", periods=500, freq="4ms", calendar="noleap", use_cftime=True)
    assert rate_of(labels) == 250


def test_pint_quantities():
    units = pytest.importorskip("pint").UnitRegistry()
    units.formatter.default_format = "~L"
    for unit, expected in ("ms", 4000), ("metre", None):
        time = xr.Variable("time", units.Quantity(STEPS / 4, unit))
        data = xr.DataArray(STEPS, xr.Coordinates({"time": time}, indexes={}), "time")
        assert sampling_rate(data, "time") == expected


def test_rounded_labels_give_the_rate_that_was_meant():
    assert rate_of(np.round(STEPS / 256, 3), "s") == 256
    assert rate_of(np.round(np.arange(50_000) / 30_000, 4), "s") == 30_000
    assert rate_of((600 + np.arange(200_000) / 20_000).astype("f4"), "s") == 20_000
    assert rate_of(STEPS / 24414.0625, "s") == 24414.0625
    assert rate_of((4 * STEPS[::-1]).astype("u2"), "ms") == 250


@pytest.mark.parametrize(
    ("labels", "units"),
    [
        *[(STEPS / 100, units) for units in ("m", "mS", "S", "samples", 1)],
        (STEPS**2, "s"),
        (STEPS + 300 * (STEPS > 2000), "s"),
        (np.zeros(10), "s"),
        (np.array([0.0, 1, np.nan]), "s"),
        (np.array(["2020", "NaT"], "M8[s]"), None),
        (np.array(["a", "b", "c"]), "s"),
        (np.zeros(1), "s"),
    ],
)
def test_anything_else_has_no_rate(labels, units):
    assert rate_of(labels, units) is None


def test_a_dimension_without_labels_has_no_rate():
    assert sampling_rate(xr.DataArray(STEPS, dims="time"), "time") is None


def test_a_range_too_long_to_hold_is_not_materialised():
    length = 10**12
    values = np.broadcast_to(np.float32(0), length)
    index = xr.indexes.RangeIndex.arange(0, length / 2e4, 1 / 2e4, dim="time")
    for coords, units, expected in (
        (xr.Coordinates.from_xindex(index), "s", 2e4),
        ({"time": pd.RangeIndex(length)}, "ms", 1e3),
    ):
        data = xr.DataArray(values, coords, "time")
        data.coords["time"].attrs["units"] = units
        assert sampling_rate(data, "time") == expected


def test_a_lazy_coordinate_is_not_computed():
    def fail(chunk):
        raise AssertionError("computed")

    lazy = dask.array.arange(5000.0).map_blocks(fail, meta=np.empty(0))
    coords = xr.Coordinates({"time": ("time", lazy, {"units": "s"})}, indexes={})
    assert sampling_rate(xr.DataArray(STEPS, coords, "time"), "time") is None
