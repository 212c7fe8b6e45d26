import inspect
import json
import warnings

import numpy as np
import pandas as pd
import pytest
import pywt
import xarray as xr

import xwaveshrink as xws
from tests.support import METHODS, assert_close, field, ignore_advice, mse, noisy, nothing_computed


@pytest.fixture
def data():
    return noisy(256, channel=3)[0].assign_coords(channel=["a", "b", "c"]) * xr.DataArray(
        [1, 2, 4], dims="channel"
    )


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2000", periods=256, freq="MS"),
        pd.date_range("2000", periods=256, freq="D", tz="Europe/Paris"),
        xr.date_range("2000", periods=256, freq="MS", calendar="noleap", use_cftime=True),
        pd.timedelta_range("0s", periods=256, freq="ms"),
        -np.arange(256.0),
        (1e5 + np.arange(256) / 30).astype("f4"),
        np.round(np.arange(256) / 300, 3),
        pytest.param(
            [f"s{i}" for i in range(256)],
            marks=pytest.mark.filterwarnings("ignore:the labels of 'time' are text"),
        ),
        None,
    ],
)
@pytest.mark.parametrize("chunks", [None, 100])
def test_labels_of_every_sort_survive_without_a_warning(data, labels, chunks):
    data = data.drop_vars("time") if labels is None else data.assign_coords(time=labels)
    index = xr.Coordinates.from_pandas_multiindex(
        pd.MultiIndex.from_arrays([[1, 1, 2], list("xyx")], names=["p", "q"]), "channel"
    )
    data = (
        data.drop_vars("channel")
        .assign_coords(index)
        .assign_coords(depth=3.0, phase=("time", np.arange(256)))
        .T.rename("v")
    )
    data = data.chunk(time=chunks) if chunks else data
    clean = data.waveshrink.denoise("time")
    xr.testing.assert_identical(clean.coords.to_dataset(), data.coords.to_dataset())
    assert (clean.dims, clean.name, clean.chunks) == (data.dims, data.name, data.chunks)
    assert_close(
        data.waveshrink.denoise("time", fit=data.waveshrink.fit("time").isel(channel=[2, 0, 1])),
        clean,
    )
    xr.testing.assert_allclose(xws.reconstruct(data.waveshrink.decompose("time")), data)


@pytest.mark.parametrize(
    "names", [(0, 1), (("a", 1), ("b", 2)), ("level", "band"), ("sigma", "estimate")]
)
def test_any_dimension_names(data, names):
    renamed = xr.DataArray(
        data.values, {names[0]: [5, 6, 7]} if isinstance(names[0], str) else None, dims=names
    )
    assert_close(renamed.waveshrink.denoise(names[1]), data.waveshrink.denoise("time"), 0)
    fit = renamed.waveshrink.fit(names[1], pool=names[0])
    assert_close(
        renamed.waveshrink.denoise(names[1], fit=fit),
        data.waveshrink.denoise("time", pool="channel"),
        0,
    )


@pytest.mark.parametrize(
    ("labels", "fault"),
    [
        (np.sort(np.random.default_rng(0).random(256)), "unevenly"),
        (np.delete(np.arange(257), 100), "unevenly"),
        (pd.bdate_range("2000", periods=256), "unevenly"),
        (np.roll(np.arange(256), 9), "unsorted"),
        (np.arange(256) // 2, "repeated"),
    ],
)
def test_uneven_labels_warn_once_for_a_whole_lazy_dataset(data, labels, fault):
    both = xr.Dataset({"a": data, "b": data}).assign_coords(time=labels).chunk(50)
    with pytest.warns(xws.WaveshrinkWarning, match=f"'time' is .*{fault}.*continuous") as caught:
        both.waveshrink.denoise("time").compute()
    assert [warning.filename for warning in caught] == [__file__]


def test_attributes_follow_keep_attrs_and_record_what_was_done(data):
    data.attrs = {"units": "pA", "actual_range": [0, 1], "valid_max": 5}
    clean = data.waveshrink.denoise("time", wavelet="db2")
    assert set(clean.attrs) == {"units", "waveshrink"}
    assert json.loads(clean.attrs["waveshrink"])["wavelet"] == "db2"
    with warnings.catch_warnings(action="ignore"):
        assert len(clean.waveshrink.denoise("time").attrs["waveshrink"].splitlines()) == 2
    assert set(data.waveshrink.denoise("time", keep_attrs=False).attrs) == {"waveshrink"}
    with xr.set_options(keep_attrs=False):
        assert "units" not in data.waveshrink.denoise("time").attrs
        assert "units" in data.waveshrink.denoise("time", keep_attrs=True).attrs
    assert set(data.attrs) == {"units", "actual_range", "valid_max"}


@pytest.mark.parametrize(
    ("sizes", "wavelet", "levels"),
    [
        ({"x": 2**14}, "sym4", 8),
        ({"x": 500}, "auto", 6),
        ({"x": 500}, "sym8", 5),
        ({"x": 5}, "sym4", 1),
        ({"x": 300, "y": 300}, "haar", 4),
        ({"x": 300, "y": 30}, "sym4", 2),
        ({"x": 20, "y": 20, "z": 20}, "haar", 3),
    ],
)
@ignore_advice
def test_default_levels(sizes, wavelet, levels):
    fit = field(**sizes).waveshrink.fit(list(sizes), wavelet=wavelet)
    assert fit.wavelet_level.values.tolist() == list(range(1, levels + 1))
    assert fit.sizes.get("wavelet_band", 1) == 2 ** len(sizes) - 1


def test_levels_up_to_log2_n_stay_affordable():
    data = field(z=32, y=32, x=32)
    truth = data - np.random.default_rng(0).normal(size=data.shape)
    assert mse(data.waveshrink.denoise(data.dims, levels=5), truth) < 0.2


def test_the_order_of_the_named_dimensions_does_not_matter():
    image = field(b=2, y=40, x=50)
    expected = image.waveshrink.denoise(["y", "x"], boundary={"x": "periodic"})
    moved = image.transpose("x", "b", "y")
    assert_close(
        moved.waveshrink.denoise(["x", "y"], boundary={"x": "periodic"}).transpose(*image.dims),
        expected,
    )
    fit = image.waveshrink.fit(["y", "x"], boundary={"x": "periodic"})
    assert_close(moved.waveshrink.denoise({"x", "y"}, fit=fit).transpose(*image.dims), expected)


def test_a_pool_shares_one_fit_made_of_all_its_coefficients(data):
    fit = data.waveshrink.fit("time", pool="channel", boundary="periodic")
    finest = pywt.swt(data.values, "sym4", 1)[0][1]
    assert "channel" not in fit.dims
    assert (fit.n_coefficients == data.size).all()
    assert_close(fit.sigma[0], 1.4826 * np.median(np.abs(finest)))


def test_sigma_is_matched_by_label(data):
    sigma = xr.DataArray([4, 1, 2], {"channel": ["c", "a", "b"]}) * xr.DataArray(
        [3, 2, 1], {"wavelet_level": [3, 2, 1]}
    )
    fit = data.waveshrink.fit("time", sigma=sigma, levels=3)
    assert fit.sigma.values.tolist() == [[1, 2, 3], [2, 4, 6], [4, 8, 12]]
    alone = data[2].waveshrink.denoise("time", sigma=sigma.sel(channel="c"), levels=3)
    assert_close(
        data.chunk(channel=2).waveshrink.denoise("time", sigma=sigma.chunk(), levels=3)[2], alone
    )


@pytest.mark.parametrize(
    "options",
    [
        *({"method": m} for m in METHODS),
        {"method": "adaptive", "wavelet": "auto"},
        {"method": xws.Robust(df=[4, 5])},
        {"wavelet": pywt.Wavelet("mine", pywt.Wavelet("db3").inverse_filter_bank)},
    ],
    ids=lambda o: str(o)[:40],
)
@pytest.mark.filterwarnings("ignore:Consolidated", "ignore:The data type")
def test_a_fit_survives_files_and_carries_its_settings(data, options, tmp_path):
    options = options | {
        "levels": 2,
        "transform": "decimated",
        "noise": "per-level",
        "boundary": "periodic",
    }
    fit = data.waveshrink.fit("time", **options)
    assert not [name for name in fit if hasattr(xr.Dataset, name)]
    fit.to_netcdf(tmp_path / "fit.nc")
    fit.to_zarr(tmp_path / "fit.zarr")
    for stored in (xr.load_dataset(tmp_path / "fit.nc"), xr.open_zarr(tmp_path / "fit.zarr")):
        reused = data[::-1].waveshrink.denoise("time", fit=stored, **options)
        assert_close(reused[::-1], data.waveshrink.denoise("time", **options), 0)


def test_a_fit_serves_other_lengths_and_further_batch_dimensions(data):
    fit = data[0].waveshrink.fit("time")
    other, truth = noisy(20000, trial=2)
    assert mse(other.waveshrink.denoise("time", fit=fit), truth) < 0.1
    assert np.isfinite(other[:, :9].waveshrink.denoise("time", fit=fit)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dim": "tiem"}, "'tiem'.*'channel', 'time'"),
        ({"dim": ["time", "time"]}, "twice"),
        ({"dim": []}, "no dimension"),
        ({"wavelet": "sym44"}, "'sym44'.*'sym4'"),
        ({"wavelet": "morl"}, "not a discrete"),
        ({"wavelet": 4}, "pywt.Wavelet"),
        ({"method": "bayes"}, "'bayes'.*'ebayes'"),
        ({"method": xws.EBayes}, r"write EBayes\(\)"),
        ({"method": xws.Robust(df=[5, 6])}, "2 values, for 5 levels"),
        ({"method": "blockjs", "wavelet": "auto"}, "one wavelet"),
        ({"method": "continuous", "levels": 2}, "levels= has no meaning"),
        ({"levels": 9}, "levels=9.*1 to 8"),
        ({"levels": 0}, "levels=0"),
        ({"levels": 2.5}, "whole number"),
        ({"transform": "swt"}, "'swt'.*'stationary', 'decimated'"),
        ({"transform": "none"}, "is for threshold"),
        ({"boundary": "zero"}, "'zero'.*'reflect', 'periodic'"),
        ({"boundary": {"channel": "periodic"}}, "not denoised"),
        ({"noise": "pink"}, "'pink'.*'correlated'"),
        ({"pool": "time"}, "pool='time'"),
        ({"pool": "trial"}, "pool='trial'"),
        ({"sigma": -1}, "sigma=-1"),
        ({"sigma": np.nan}, "sigma=nan"),
        ({"sigma": "1"}, "sigma='1'"),
        ({"sigma": [1, 2, 3]}, "no labels"),
        ({"sigma": xr.DataArray([1, 0, 1], dims="channel")}, "sigma holds 0"),
        ({"sigma": xr.DataArray([1, 1], dims="channel")}, "2 values along 'channel'"),
        ({"sigma": xr.DataArray([1, 1, 1], {"channel": list("abd")})}, "no labels 'c'"),
        ({"sigma": xr.DataArray([1] * 4, {"channel": list("abcd")})}, "such as 'd'"),
        ({"sigma": xr.DataArray(np.ones(256), dims="time")}, "dimension 'time'"),
        ({"fit": xr.Dataset()}, "no readable 'waveshrink'"),
        ({"fit": 3}, "result of fit"),
        ({"at": [0.5]}, "needs method='continuous'"),
        ({"variables": "y"}, "selects from a Dataset"),
        ({"fill_gaps": "yes"}, "True or False"),
    ],
)
def test_a_wrong_option_raises_at_call_time(data, options, message):
    with nothing_computed(), pytest.raises((ValueError, TypeError), match=message):
        data.chunk().waveshrink.denoise(**{"dim": "time"} | options)


@pytest.mark.parametrize(
    "option",
    [
        {"method": "fdr"},
        {"wavelet": "db4"},
        {"levels": 2},
        {"transform": "decimated"},
        {"boundary": "periodic"},
        {"noise": "correlated"},
        {"pool": "channel"},
        {"sigma": 1.0},
    ],
    ids=str,
)
def test_an_option_that_conflicts_with_the_fit_raises(data, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}.* conflicts"):
        data.waveshrink.denoise("time", fit=data.waveshrink.fit("time"), **option)


def test_a_fit_that_does_not_match_raises(data):
    fit = data.waveshrink.fit("time")
    newer = fit.assign_attrs(
        waveshrink=json.dumps(json.loads(fit.attrs["waveshrink"]) | {"format": 99})
    )
    for wrong, message in [
        (fit.isel(channel=[0, 1]), "no labels 'c'"),
        (fit.drop_vars("weight"), "lacks 'weight'"),
        (fit.isel(wavelet_level=[0]), "no labels"),
        (newer, "format version 99"),
    ]:
        with pytest.raises(ValueError, match=message):
            data.waveshrink.denoise("time", fit=wrong)
    with pytest.raises(ValueError, match="made along 'time'"):
        data.waveshrink.denoise("channel", fit=fit)


def test_bands_cover_the_truth_and_carry_its_units():
    covered = []
    for name in ("blocks", "bumps", "heavisine", "doppler"):
        data, truth = noisy(1024, name, channel=10)
        post = data.assign_attrs(units="pA").waveshrink.posterior("time")
        covered.append(((post.lower <= truth) & (truth <= post.upper)).mean())
    assert 0.93 < np.mean(covered) < 0.995
    assert [post[name].units for name in post] == ["pA"] * 4
    half = data.waveshrink.posterior("time", coverage=0.5)
    assert_close(half.upper - half.lower, 2 * 0.6744897501960817 * post.sd)


def test_a_method_with_no_posterior_names_those_with_one(data):
    with pytest.raises(ValueError, match=r"'sure' has no posterior.*'ebayes'.*'adaptive'"):
        data.waveshrink.posterior("time", method="sure")
    with pytest.raises(ValueError, match="coverage=95"):
        data.waveshrink.posterior("time", coverage=95)


@pytest.mark.parametrize(
    "name", ["denoise", "fit", "posterior", "threshold", "decompose", "plot", "to_zarr"]
)
def test_accessors_spell_out_and_document_every_option(data, name):
    method = getattr(data.waveshrink, name)
    parameters = inspect.signature(method).parameters
    assert list(parameters) == list(inspect.signature(getattr(xws, name)).parameters)[1:]
    for option, parameter in parameters.items():
        assert f"{option} : " in method.__doc__
        assert option in ("dim", "store") or parameter.kind is parameter.KEYWORD_ONLY


def test_a_real_recording_from_zarr_to_zarr(recordings, tmp_path):
    time, current, state = np.loadtxt(recordings / "ion_channel_hum.csv", delimiter=",").T
    xr.Dataset({"current": ("time", current)}, {"time": time}).chunk(8192).to_zarr(
        tmp_path / "raw", consolidated=False
    )
    raw = xr.open_zarr(tmp_path / "raw", consolidated=False).current
    clean = raw.waveshrink.to_zarr(tmp_path / "clean", "time", noise="correlated")
    cut = (current[state == 0].mean() + current[state == 1].mean()) / 2
    assert ((clean > cut) != state).sum() <= 2100


def test_a_filtered_patch_recording_is_found_coloured(recordings):
    current = np.loadtxt(recordings / "ion_channel_patch.csv", delimiter=",")[:, 1]
    with pytest.warns(xws.WaveshrinkWarning, match="method='auto'"):
        xws.denoise(xr.DataArray(current, dims="time"), "time")
