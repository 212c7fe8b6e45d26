import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import xwaveshrink as xws
from tests.store.support import FORMATS, files, ignore_zarr, status
from tests.support import assert_close, ignore_advice, noisy

pytestmark = ignore_zarr


FROZEN = Path(__file__).parents[1] / "data"


@FORMATS
def test_stores_of_format_1_still_open(zarr_format, tmp_path):
    folder = FROZEN / f"format1_zarr{zarr_format}"
    stored, fit = xr.load_dataset(folder, engine="zarr"), xws.open_fit(folder)
    again = stored[["raw"]].rename(raw="y").waveshrink.posterior("time", fit=fit)
    for name in again:
        assert_close(again[name], stored[name], 1e-6)
    assert np.abs(stored.y - stored.raw).max() > 1

    shutil.copytree(folder, tmp_path / "newer")
    root = zarr.open_group(tmp_path / "newer", use_consolidated=False)
    root.attrs["waveshrink_store"] = json.dumps(
        json.loads(root.attrs["waveshrink_store"]) | {"format": 99}
    )
    with pytest.raises(ValueError, match="format version 99"):
        xws.open_fit(tmp_path / "newer")


def test_a_fit_of_format_2_still_gives_its_result(tmp_path):
    """One channel has hum and local noise, and the other has photon noise."""
    shutil.unpack_archive(FROZEN / "format2_auto.zip", tmp_path)
    stored, fit = xr.load_dataset(tmp_path, engine="zarr"), xws.open_fit(tmp_path)
    assert (fit.y_strength.values.tolist(), fit.y_hum.values[0]) == ([1, 2], 50)
    again = stored[["raw"]].rename(raw="y").waveshrink.posterior("time", fit=fit)
    for name in ("y", "y_sd", "y_lower", "y_upper", "y_noise_sd"):
        np.testing.assert_allclose(again[name], stored[name], rtol=1e-6, atol=1e-6)


def test_a_fit_of_format_2_with_teams_and_patches_still_gives_its_result(tmp_path):
    shutil.unpack_archive(FROZEN / "format2_across.zip", tmp_path)
    stored, fit = xr.load_dataset(tmp_path, engine="zarr"), xws.open_fit(tmp_path)
    assert fit.v_patch_weight.min() > 0
    again = stored[["raw"]].rename(raw="v").waveshrink.denoise(["y", "x"], fit=fit)
    # The result was stored in steps of 0.002.
    np.testing.assert_allclose(again.v, stored.v, rtol=0, atol=0.00101)


def test_a_fit_of_format_2_is_stored_again_as_it_is(tmp_path):
    shutil.unpack_archive(FROZEN / "format2_auto.zip", tmp_path / "old")
    raw, fit = xr.open_zarr(tmp_path / "old")[["raw"]], xws.open_fit(tmp_path / "old")
    raw.rename(raw="y").waveshrink.to_zarr(tmp_path / "new", "time", fit=fit)
    xr.testing.assert_equal(xws.open_fit(tmp_path / "new"), fit)


def test_an_unfinished_store_of_format_2_resumes_with_its_own_fit(tmp_path):
    shutil.unpack_archive(FROZEN / "format2_auto_unfinished.zip", tmp_path)
    stopped, fit = xr.load_dataset(tmp_path, engine="zarr"), xws.open_fit(tmp_path)
    assert stopped.y.isnull().mean() == 0.5
    data = stopped.assign(y=stopped.raw).drop_attrs().drop_encoding()
    stored = data.waveshrink.to_zarr(tmp_path, "time", variables="y", method="auto", resume=True)
    assert_close(stored.y, data.waveshrink.denoise("time", variables="y", fit=fit).y)
    xr.testing.assert_identical(xws.open_fit(tmp_path), fit)


def test_a_map_that_was_started_with_nan_for_its_nodata_resumes_so(tmp_path):
    shutil.unpack_archive(FROZEN / "format2_map_unfinished.zip", tmp_path)
    stopped, fit = xr.load_dataset(tmp_path, engine="zarr"), xws.open_fit(tmp_path)
    assert stopped.v.isnull().mean() >= 0.5
    data = stopped.drop_attrs().drop_encoding()
    data["v"] = data.raw.assign_attrs(_FillValue=np.float32(-9999), grid_mapping="spatial_ref")
    stored = data.waveshrink.to_zarr(tmp_path, ["y", "x"], variables="v", resume=True)
    assert np.isnan(stored.v.encoding["_FillValue"])
    assert_close(stored.v, data.waveshrink.denoise(["y", "x"], variables="v", fit=fit).v, 1e-5)


def test_a_fit_of_format_3_still_gives_its_result(tmp_path):
    shutil.unpack_archive(FROZEN / "format3_across.zip", tmp_path)
    stored, fit = xr.load_dataset(tmp_path, engine="zarr"), xws.open_fit(tmp_path)
    assert json.loads(stored.attrs["waveshrink_store"])["format"] == 3
    again = stored[["raw"]].rename(raw="y").waveshrink.posterior("time", fit=fit)
    for name in ("y", "y_sd"):
        assert_close(again[name], stored[name], 1e-5)


def test_autos_fit_of_a_year_is_smaller_than_the_data_and_loses_nothing(tmp_path):
    data = noisy(365, place=30)[0].astype("f4")
    fit = data.waveshrink.fit("time", method="auto")
    assert fit.nbytes < data.nbytes
    is_unused = (fit.blend == 0) & (fit.wavelet_name != "sym4")
    assert is_unused.any()
    assert ((fit.class_scale_code == -128) == is_unused).all()
    fit.to_netcdf(tmp_path / "fit.nc")
    again = data.waveshrink.denoise("time", fit=xr.load_dataset(tmp_path / "fit.nc"))
    assert_close(again, data.waveshrink.denoise("time", method="auto"), 0)


@pytest.mark.parametrize(
    ("zarr_format", "options", "error"),
    [
        (2, {"sigma": xr.DataArray([1.0, 1.1], {"channel": [0, 1]})}, 1e-5),
        (
            3,
            {"encoding": {"y": {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -32768}}},
            6e-4,
        ),
    ],
)
def test_an_unfinished_store_of_the_first_release_resumes(tmp_path, zarr_format, options, error):
    shutil.unpack_archive(FROZEN / f"format1_zarr{zarr_format}_unfinished.zip", tmp_path)
    before, stopped = (
        files(tmp_path / "y") | files(tmp_path / "waveshrink_fit"),
        xr.load_dataset(tmp_path, engine="zarr"),
    )
    assert stopped.y.isnull().mean() == 0.5
    data = stopped.assign(y=stopped.raw).drop_attrs().drop_encoding().chunk(time=200)
    options = {"variables": "y", "levels": 3, "resume": True, **options}
    with pytest.raises(ValueError, match="values of 'y'"):
        data.assign(y=data.y + 1).waveshrink.to_zarr(tmp_path, "time", **options)
    stored = data.waveshrink.to_zarr(tmp_path, "time", **options)
    expected = data.waveshrink.denoise("time", variables="y", levels=3, sigma=options.get("sigma"))
    xr.testing.assert_allclose(stored, expected, atol=error)
    assert status(tmp_path) == "complete"
    assert before.items() <= files(tmp_path).items()


@ignore_advice
def test_a_release_store_with_a_dimension_of_length_1_resumes_with_its_own_fit(tmp_path):
    shutil.unpack_archive(FROZEN / "format1_single_row_unfinished.zip", tmp_path)
    stopped, fit = xr.load_dataset(tmp_path, engine="zarr"), xws.open_fit(tmp_path)
    data = stopped.assign(y=stopped.raw).drop_attrs().drop_encoding()
    dims = ["channel", "time"]
    stored = data.waveshrink.to_zarr(tmp_path, dims, variables="y", resume=True)
    assert_close(stored.y, data.waveshrink.denoise(dims, variables="y", fit=fit).y, 1e-5)
