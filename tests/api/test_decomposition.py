import numpy as np
import pandas as pd
import pytest
import pywt
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xwaveshrink as xws
from tests.support import METHODS, PYWT, TRANSFORMS, assert_close, field, ignore_advice, noisy


@settings(max_examples=80)
@given(st.data(), st.integers(1, 3), st.booleans())
def test_any_array_comes_back_and_chunks_do_not_matter(data, ndim, is_long):
    ends = [[(1, 300), (8200, 70000)], [(1, 40), (91, 200)], [(1, 12), (21, 26)]][ndim - 1][is_long]
    sizes = {dim: data.draw(st.integers(*ends)) for dim in "xyz"[:ndim]}
    array = field(b=2, **sizes).transpose(*data.draw(st.permutations(["b", *sizes])))
    array = (
        array.assign_coords(x=0.5 * np.arange(sizes["x"]), b=[7, 8])
        .rename("v")
        .assign_attrs(units="m")
    )
    array[{"x": slice(3, 5)}] = np.nan
    options = {
        "wavelet": data.draw(st.sampled_from(["haar", "db3", "sym4", "bior2.4"])),
        "levels": data.draw(
            st.integers(1, max(min(min(sizes.values()).bit_length() - 1, 6 - ndim), 1))
        ),
        "transform": data.draw(st.sampled_from(TRANSFORMS)),
        "boundary": data.draw(st.sampled_from(["reflect", "periodic"])),
    }
    lazy = array.chunk(
        {dim: data.draw(st.integers(n // 5 + 1, n)) for dim, n in array.sizes.items()}
    )
    tree, lazy_tree = (each.waveshrink.decompose(list(sizes), **options) for each in (array, lazy))
    for node in list(tree)[:-1]:
        assert_close(lazy_tree[node]["coefficients"], tree[node]["coefficients"], 0)
    for back in (xws.reconstruct(tree), xws.reconstruct(lazy_tree)):
        assert_close(back, array)
        xr.testing.assert_identical(back.copy(data=array.values), array)
    assert back.chunks == lazy.chunks


def test_nodes_and_coefficients_are_those_of_pywavelets():
    data = noisy(256)[0]
    tree = data.waveshrink.decompose("time", levels=3, **PYWT)
    assert list(tree) == ["level_1", "level_2", "level_3", "approximation", "original"]
    assert not tree.coords
    assert not tree["original"].data_vars
    for node, expected in zip(
        tree.children.values(),
        pywt.wavedec(data.values, "sym4", "periodization", 3)[::-1],
        strict=False,
    ):
        assert_close(node["coefficients"], expected, 1e-10)


@pytest.mark.parametrize("wavelet", ["sym4", "db6"])
@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("calendar", [None, "standard", "360_day"])
def test_coefficients_are_labelled_by_their_centre_and_scale(wavelet, transform, calendar):
    labels, step = 10 - 0.5 * np.arange(1000), 0.5
    if calendar:
        labels, step = (
            xr.date_range("2001", periods=1000, freq="6h", calendar=calendar),
            pd.Timedelta("6h"),
        )
    # Impulses on every phase of the decimated grid, whose energies together are centred on them.
    impulses = xr.DataArray(np.eye(1000)[492:508], {"time": labels}, ("phase", "time"))
    tree = impulses.waveshrink.decompose("time", wavelet=wavelet, transform=transform, levels=4)
    for level in (1, 4):
        found = tree[f"level_{level}"]["coefficients"]
        steps = np.abs([(label - labels[0]) / step for label in found.indexes["time"]])
        offsets = steps - np.arange(492, 508)[:, None]
        assert np.average(offsets, weights=found**2) == pytest.approx(0, abs=1e-3)
        assert found.scale.values == step * 2**level


@pytest.mark.filterwarnings("ignore:Consolidated", "ignore:The data type")
@pytest.mark.parametrize("chunks", [None, 3000])
def test_an_edited_tree_survives_zarr(chunks, tmp_path):
    data = noisy(10000, channel=2)[0]
    source = data.chunk(time=chunks) if chunks else data
    tree = source.waveshrink.decompose("time", levels=3, boundary="periodic")
    tree["level_1"]["coefficients"] = 0 * tree["level_1"]["coefficients"].T
    tree.to_zarr(tmp_path / "tree.zarr")
    *kept, finest = pywt.swt(data.values, "sym4", 3, trim_approx=True)
    stored = xr.open_datatree(tmp_path / "tree.zarr", chunks={})
    assert_close(xws.reconstruct(stored), pywt.iswt([*kept, 0 * finest], "sym4"))
    assert_close(xws.reconstruct(stored.isel(channel=1)), xws.reconstruct(stored)[1], 0)


@ignore_advice
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("sizes", "transform"), [({"x": 9000}, "stationary"), ({"y": 40, "x": 50}, "decimated")]
)
def test_shrunk_coefficients_give_the_estimate(method, sizes, transform):
    data = field(**sizes)
    data[..., 10:14] = np.nan
    options = {"method": method, "transform": transform}
    tree = data.chunk(4000).waveshrink.decompose(data.dims, **options).compute()
    assert_close(xws.reconstruct(tree, shrunk=True), data.waveshrink.denoise(data.dims, **options))
    assert ("probability" in tree["level_1"]) == (method in METHODS[:6])


def test_the_probability_of_signal_is_high_at_a_jump_alone():
    data = 20 * (xws.datasets.signal("blocks").time > 0.5) + xws.datasets.noise()
    probability = data.waveshrink.decompose("time", fit=data.waveshrink.fit("time"))["level_2"][
        "probability"
    ]
    assert probability.sel(time=slice(0.495, 0.505)).max() > 0.999
    assert probability.median() < 0.05


def test_a_damaged_tree_is_explained():
    tree = noisy(256)[0].waveshrink.decompose("time")
    short = tree.copy()
    short["level_1"] = tree["level_1"].isel(time=slice(100))
    for wrong, message in (
        (tree.drop_nodes("level_2"), "set its values to zero"),
        (short, "100 values along 'time'"),
        (xr.DataTree(), "no readable"),
    ):
        with pytest.raises(ValueError, match=message):
            xws.reconstruct(wrong)
    with pytest.raises(ValueError, match="decompose with method="):
        xws.reconstruct(tree, shrunk=True)
    with pytest.raises(ValueError, match="name a wavelet"):
        noisy(256)[0].waveshrink.decompose("time", wavelet="auto")
