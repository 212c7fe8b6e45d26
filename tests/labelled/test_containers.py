import numpy as np
import pytest
import xarray as xr

import xwaveshrink as xws
from tests.support import assert_close, ignore_advice, noisy


@pytest.fixture
def dataset():
    a, b = noisy(200, channel=2)[0], 5 * noisy(200, "bumps")[0]
    others = {
        "edges": (("time", "side"), np.random.default_rng(0).random((200, 2))),
        "quality": ("time", np.arange(200) % 2, {"flag_values": [0, 1]}),
        "crs": ((), 0, {"grid_mapping_name": "latitude_longitude"}),
        "good": ("time", np.arange(200) % 3 > 0),
        "note": ("time", ["x"] * 200),
        "gain": ("channel", [1.0, 2.0]),
    }
    found = xr.Dataset({"a": a, "b": b, **others}, attrs={"title": "trial"})
    found.time.attrs["bounds"] = "edges"
    return found


@pytest.mark.parametrize("chunks", [None, {"time": 70}])
def test_measurements_are_denoised_and_the_rest_pass_through(dataset, chunks):
    before = dataset.copy(deep=True)
    clean = (dataset.chunk(chunks) if chunks else dataset).waveshrink.denoise(
        "time", pool="channel"
    )
    assert list(clean) == list(dataset)
    xr.testing.assert_identical(clean.drop_vars(["a", "b"]), dataset.drop_vars(["a", "b"]))
    xr.testing.assert_identical(clean.a, dataset.a.waveshrink.denoise("time", pool="channel"))
    xr.testing.assert_identical(clean.b, dataset.b.waveshrink.denoise("time"))
    xr.testing.assert_identical(dataset, before)


def test_variables_select(dataset):
    clean = dataset.waveshrink.denoise("time", variables="b", sigma={"b": 5.0})
    xr.testing.assert_identical(clean.a, dataset.a)
    assert_close(clean.b, dataset.b.waveshrink.denoise("time", sigma=5.0), 0)
    for variables, message in (
        ("gain", "'gain'.*choose from 'a', 'b'"),
        (["a", "z"], "'z'"),
        ("note", "'note' has the type"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            dataset.waveshrink.denoise("time", variables=variables)
    with pytest.raises(
        ValueError, match="no numeric variable has all of the dimensions 'channel', 'side'"
    ):
        dataset.waveshrink.denoise(["channel", "side"])


def test_a_datasets_fit_is_reused_after_a_file(dataset, tmp_path):
    dataset.waveshrink.fit("time", noise="correlated").to_netcdf(tmp_path / "fit.nc")
    fit, expected = (
        xr.load_dataset(tmp_path / "fit.nc"),
        dataset.waveshrink.denoise("time", noise="correlated"),
    )
    assert fit.a_sigma.dims == ("channel", "wavelet_level")
    xr.testing.assert_equal(dataset.waveshrink.denoise("time", fit=fit), expected)
    xr.testing.assert_equal(dataset.b.waveshrink.denoise("time", fit=fit), expected.b)
    with pytest.raises(ValueError, match="nothing for the variable 'c'"):
        dataset.rename(b="c").waveshrink.denoise("time", fit=fit)


def test_a_datasets_posterior_adds_variables_and_replaces_none(dataset):
    post = dataset.waveshrink.posterior("time")
    assert set(post) - set(dataset) == {
        f"{v}_{end}" for v in "ab" for end in ("sd", "lower", "upper")
    }
    assert_close(post.b_sd, dataset.b.waveshrink.posterior("time").sd, 0)
    with pytest.raises(ValueError, match="'a_sd' would replace"):
        dataset.assign(a_sd=1.0).waveshrink.posterior("time")


def test_a_tree_is_denoised_node_by_node(dataset, tmp_path):
    nodes = {
        "/": xr.Dataset(attrs={"lab": 1}),
        "/one": dataset,
        "/one/deep": dataset[["b"]] * 2,
        "/two": noisy(900)[0].to_dataset(),
        "/meta": dataset[["gain"]],
    }
    tree = xr.DataTree.from_dict(nodes, name="root")
    clean = tree.waveshrink.denoise("time")
    assert (clean.name, clean.attrs, clean.groups) == (tree.name, tree.attrs, tree.groups)
    for path in ("/one", "/one/deep", "/two"):
        xr.testing.assert_equal(
            clean[path].to_dataset(), tree[path].to_dataset().waveshrink.denoise("time")
        )
    xr.testing.assert_identical(clean["meta"], tree["meta"])
    tree.waveshrink.fit("time").to_netcdf(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as fit:
        xr.testing.assert_equal(tree.waveshrink.denoise("time", fit=fit), clean)
    only = tree.waveshrink.denoise("time", variables="one/deep/b")
    assert only["one/b"].equals(tree["one/b"])
    assert only["one/deep/b"].equals(clean["one/deep/b"])
    assert xws.denoise(tree["one/deep"], "time")["b"].equals(clean["one/deep/b"])


@ignore_advice
@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_a_real_climate_file_keeps_its_bounds_and_grid_mapping(recordings, decode_coords, tmp_path):
    source = xr.load_dataset(recordings / "ostia_monthly.nc", decode_coords=decode_coords)
    clean = source.waveshrink.denoise("time")
    xr.testing.assert_identical(
        clean.drop_vars("surface_temperature"), source.drop_vars("surface_temperature")
    )
    clean.to_netcdf(tmp_path / "clean.nc")
    assert (
        xr.load_dataset(tmp_path / "clean.nc").surface_temperature.grid_mapping
        == "latitude_longitude"
    )
