"""A GeoTIFF comes back at its place and with its mask, as rasterio reads them."""

import pickle

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp

import xwaveshrink as xws
from xwaveshrink._cli import main

pytestmark = [
    pytest.mark.filterwarnings("ignore:Consolidated"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NodataShadowWarning"),
]

RNG = np.random.default_rng(0)
HOLES = RNG.random((40, 48)) < 0.1
NORTH_UP = rasterio.Affine(1 / 3600, 0, 13.1234567, 0, -1 / 3600, 47.7654321)
LEVEL, NOISE = 100, 4


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_map(dtype="f4", count=1, nodata=None, mask=False, alpha=False, attributes=(), **profile):
    values = (
        RNG.normal(LEVEL, NOISE, (count, *HOLES.shape)).round(2 * (dtype[0] == "f")).astype(dtype)
    )
    if nodata is not None or mask or alpha:
        values[:, HOLES] = nodata or 0
    if alpha:
        values[-1] = 255 * ~HOLES
        profile |= {"photometric": "rgb", "alpha": "yes"}
    profile = {"crs": "EPSG:4326", "transform": NORTH_UP} | profile
    with rasterio.open(
        "a.tif", "w", "GTiff", 48, 40, count, dtype=values.dtype, nodata=nodata, **profile
    ) as file:
        file.write(values)
        if mask:
            file.write_mask(~HOLES)
        for name, value in dict(attributes).items():
            setattr(file, name, value)
        file.update_tags(AREA_OR_POINT="Point", sensor="lidar")


def denoise(source, output, *flags):
    assert main(["denoise", source, output, "--dim", "y", "--dim", "x", *flags]) == 0


def physical(file):
    scales, offsets = (np.reshape(terms, (-1, 1, 1)) for terms in (file.scales, file.offsets))
    return file.read(masked=True) * scales + offsets


MAPS = {
    "no gaps": {"dtype": "u2"},
    "lowest float": {"nodata": float(np.finfo("f4").min)},
    "lowest double": {"dtype": "f8", "nodata": float(np.finfo("f8").min)},
    "NaN": {"nodata": np.nan, "compress": "lzw", "tiled": True, "blockxsize": 16, "blockysize": 16},
    "nodata among the values": {"dtype": "u1", "nodata": 0, "count": 2, "interleave": "band"},
    "scaled bands": {
        "dtype": "i2",
        "count": 3,
        "nodata": -32768,
        "attributes": {
            "scales": [0.5] * 3,
            "offsets": [-50] * 3,
            "units": ["K", "K", "m"],
            "descriptions": ["day", "night", "height"],
        },
    },
    "a mask": {"dtype": "u1", "count": 3, "mask": True},
    "alpha": {"dtype": "u1", "count": 4, "alpha": True},
    "rotated": {
        "nodata": -9999,
        "crs": "EPSG:32633",
        "transform": rasterio.Affine(28.1, 10.3, 500000, 10.3, -28.1, 4100000),
    },
    "no place": {"nodata": -9999, "crs": None, "transform": None},
}


@pytest.mark.parametrize("flags", [(), ("--dtype", "same")])
@pytest.mark.parametrize("kind", MAPS)
def test_place_mask_and_bands_come_back(kind, flags):
    write_map(**MAPS[kind])
    denoise("a.tif", "b.tif", *flags)
    with rasterio.open("a.tif") as before, rasterio.open("b.tif") as after:
        for name in ("crs", "transform", "count", "descriptions", "units"):
            assert getattr(after, name) == getattr(before, name), name
        np.testing.assert_array_equal(after.read_masks(), before.read_masks())
        assert before.tags().items() <= after.tags().items()
        assert (after.colorinterp[-1] == ColorInterp.alpha) == (kind == "alpha")
        if before.nodata is not None and (flags or kind != "lowest double"):
            np.testing.assert_equal(after.nodata, before.nodata)
        assert after.dtypes[0] == (before.dtypes[0] if flags else "float32")
        noisy, clean = physical(before)[0], physical(after)[0]
        assert abs(clean.mean() - noisy.mean()) < noisy.std() / 10
        assert clean.std() < noisy.std() / 2


@pytest.mark.parametrize("middle", ["b.nc", "b.zarr"])
@pytest.mark.parametrize("kind", ["lowest float", "scaled bands", "rotated"])
def test_a_map_goes_through_netcdf_and_zarr(kind, middle):
    write_map(**MAPS[kind])
    denoise("a.tif", middle)
    denoise(middle, "c.tif")
    with (
        rasterio.open("a.tif") as before,
        xr.open_dataset(middle, decode_coords="all") as stored,
        rasterio.open("c.tif") as after,
    ):
        assert stored.image.rio.crs == after.crs == before.crs
        assert stored.image.rio.transform().almost_equals(before.transform, 1e-12)
        assert stored.image.rio.encoded_nodata == after.nodata == before.nodata
        assert after.transform == before.transform
        np.testing.assert_array_equal(after.read_masks(), before.read_masks())


def test_a_part_of_a_map_is_put_at_its_own_place():
    write_map(nodata=-9999)
    xws.read("a.tif").isel(x=slice(8, None, 2)).to_netcdf("part.nc")
    denoise("part.nc", "b.tif")
    with rasterio.open("a.tif") as before, rasterio.open("b.tif") as after:
        np.testing.assert_allclose(after.xy(3, 1), before.xy(3, 10), rtol=1e-12)


def test_a_map_resumes_in_a_store():
    write_map(nodata=-9999)
    denoise("a.tif", "b.zarr")
    denoise("a.tif", "b.zarr", "--resume")
    np.testing.assert_array_equal(xr.open_zarr("b.zarr").image.isnull(), HOLES)


def test_control_points_come_back():
    points = [GroundControlPoint(r, c, 10 + c / 9, 50 - r / 7) for r in (0, 40) for c in (0, 48)]
    write_map(transform=None, gcps=points)
    denoise("a.tif", "b.tif")
    with rasterio.open("a.tif") as before, rasterio.open("b.tif") as after:
        assert after.gcps[1] == before.gcps[1]
        assert [p.asdict() for p in after.gcps[0]] == [p.asdict() for p in before.gcps[0]]


def test_bands_with_scales_of_their_own_are_read_lazily():
    write_map("i2", 2, -1, attributes={"scales": [0.5, 2], "offsets": [0, 7]})
    image = pickle.loads(pickle.dumps(xws.read("a.tif").image))
    assert (image.dims, image.chunks is not None) == (("y", "x", "channel"), True)
    with rasterio.open("a.tif") as file:
        np.testing.assert_array_equal(
            image.transpose("channel", ...), physical(file).filled(np.nan)
        )


@pytest.mark.parametrize("masked", [False, True])
def test_nodata_survives_in_python(masked):
    write_map("i2", nodata=-9999)
    with rioxarray.open_rasterio("a.tif", masked=masked) as image:
        clean = image.waveshrink.denoise(["y", "x"])
    assert np.isnan(clean.rio.nodata)
    clean.rio.to_raster("b.tif")
    with rasterio.open("b.tif") as file:
        assert file.nodata == -9999
        np.testing.assert_array_equal(file.read_masks(1) == 0, HOLES)


def test_an_estimate_never_becomes_nodata():
    image = xr.DataArray(np.tile([[-1.0, 1], [1, -1]], (8, 8)), dims=("y", "x"))
    image = image.rio.write_crs(4326).rio.write_nodata(0)
    clean = image.waveshrink.denoise(["y", "x"], wavelet="haar", sigma=100.0, boundary="periodic")
    assert 0 < abs(clean).min() <= abs(clean).max() < 1e-12
