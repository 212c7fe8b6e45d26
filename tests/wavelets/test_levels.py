"""Levels for each dimension."""

import json

import numpy as np
import pytest
import pywt
import xarray as xr

import xwaveshrink as xws
from tests.support import METHODS, TRANSFORMS, assert_close, field, ignore_advice, mse
from xwaveshrink._engine.job import filter_halo
from xwaveshrink._wavelets import ends
from xwaveshrink._wavelets.bank import Bank
from xwaveshrink._wavelets.boxes import Workspace, whole
from xwaveshrink._wavelets.transform import Transform, analysis

LEVELS = {"z": 1, "y": 3, "x": 2}
DIMS = list(LEVELS)


def record(result):
    return json.loads(result.attrs["waveshrink"].splitlines()[-1])


def test_bands_are_those_of_pywavelets_along_the_axes_that_go_on():
    data = field(z=4, y=32, x=12)
    options = {"wavelet": "db2", "transform": "decimated", "boundary": "periodic"}
    tree, smooth = xws.decompose(data, DIMS, levels=LEVELS, **options), data.values
    for level, axes in enumerate([(0, 1, 2), (1, 2), (1,)], start=1):
        theirs = pywt.dwtn(smooth, "db2", "periodization", axes)
        smooth, ours = theirs.pop("a" * len(axes)), tree[f"level_{level}"].coefficients
        assert ours.sizes["wavelet_band"] == len(theirs)
        for kinds, expected in theirs.items():
            label = "".join(dict(zip(axes, kinds, strict=True)).get(i, "a") for i in range(3))
            assert_close(ours.sel(wavelet_band=label), expected)
    assert_close(tree["approximation"].coefficients, smooth)
    assert (tree["level_3"].z_scale, tree["level_3"].y_scale) == (2, 8)


def test_stationary_is_the_mean_of_decimated_over_the_shifts_of_each_axis():
    data, method = field(y=8, x=32), xws.ABWS(p=0.2, tau=0.1, c_tau=6.0)
    options = {"levels": {"y": 1, "x": 3}, "boundary": "periodic", "method": method, "sigma": 1.0}
    spun = [
        xws.posterior(data.roll(y=i, x=j), data.dims, transform="decimated", **options).roll(
            y=-i, x=-j
        )
        for i, j in np.ndindex(2, 8)
    ]
    ours, spun = xws.posterior(data, data.dims, **options), xr.concat(spun, "shift")
    assert_close(ours.estimate, spun.estimate.mean("shift"))
    assert_close(ours.sd**2, (spun.sd**2).mean("shift"))


@ignore_advice
@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("method", METHODS)
def test_chunks_fits_and_trees_agree_with_the_whole(method, transform):
    data = field(z=5, y=70, x=26)
    data[1:3, 20:40, :9] = np.nan
    options = {"method": method, "transform": transform, "wavelet": "haar", "levels": LEVELS}
    expected, lazy = xws.denoise(data, DIMS, **options), data.chunk(y=35, x=13)
    fit = xws.fit(lazy, DIMS, **options).compute()
    assert_close(xws.denoise(lazy, DIMS, fit=fit), expected)
    assert_close(xws.reconstruct(xws.decompose(data, DIMS, fit=fit), shrunk=True), expected)
    assert (expected.isnull() == data.isnull()).all()


@pytest.mark.parametrize("chunks", [None, {"y": 20}])
def test_the_fit_is_a_rectangle_with_blanks_for_absent_bands(chunks):
    data = field(z=6, y=40, x=40)
    fit = xws.fit(data.chunk(chunks) if chunks else data, DIMS, levels=LEVELS).compute()
    counts = fit.n_coefficients.to_pandas()
    assert [list(row.index[row > 0]) for _, row in counts.iterrows()] == [
        ["aad", "ada", "add", "daa", "dad", "dda", "ddd"],
        ["aad", "ada", "add"],
        ["ada"],
    ]
    for name in ("sigma", "mad", "weight", "threshold"):
        assert (fit[name].isnull() == (fit.n_coefficients == 0)).all()
    with_its_sigma = xws.denoise(data, DIMS, levels=LEVELS, sigma=fit.sigma)
    assert_close(with_its_sigma, xws.denoise(data, DIMS, fit=fit))


def test_the_halo_of_a_thin_axis_stays_that_of_its_own_levels():
    def halo(*levels):
        sides = len(levels)
        transform = Transform(Bank.of("sym4"), levels, False, (99,) * sides, ("reflect",) * sides)
        return filter_halo(transform, None)

    assert halo(1, 4) == (*halo(1), *halo(4)) == (7, 105)


@pytest.mark.parametrize("decimated", [False, True])
@pytest.mark.parametrize("wavelet", ["haar", "sym4", "bior2.2"])
def test_folded_noise_is_the_norm_of_the_explicit_matrix(wavelet, decimated):
    shape = (3, 40)
    transform = Transform(Bank.of(wavelet), (1, 2), decimated, shape, ("reflect",) * 2)
    program = analysis(transform, transform.needed(whole(shape)))
    units = np.eye(120).reshape(120, *shape)
    for axis, span in enumerate(program.inputs.boxes[0], start=1):
        units = np.concatenate([units, np.flip(units, axis)], axis).take(span, axis, mode="wrap")
    matrix, layout = program(units, Workspace(float), "out"), program.outputs
    ours = ends.noise_factors(transform, layout, (0, 0), Workspace(float))
    for band in range(len(transform.bands)):
        explicit = np.linalg.norm(layout.flat(matrix, band), axis=0)
        found = layout.flat(ours, band)[0]
        # A factor is raised to its floor along either axis, and the other's is at most 2.
        cancelled = explicit < 0.6
        assert_close(found[~cancelled], explicit[~cancelled])
        assert (found[cancelled] > explicit[cancelled] - 1e-9).all()
    assert ours.max() > 1.2


def test_a_thin_stack_gains_from_its_third_dimension():
    y, x = np.mgrid[:64, :64]
    truth = 3 * np.sin(y / 15) * np.cos(x / 20)
    data = xr.DataArray(truth + np.random.default_rng(0).normal(size=(5, 64, 64)), dims=DIMS)
    with pytest.warns(xws.WaveshrinkWarning, match=r"5 samples of 'z'.*'z': 1, 'y': 3, 'x': 3"):
        starved = mse(xws.denoise(data, DIMS), truth)
    by_plane = mse(xws.denoise(data, ["y", "x"]), truth)
    assert mse(xws.denoise(data, DIMS, levels={"z": 2}), truth) < 0.6 * by_plane < 0.2 * starved


def test_no_levels_leave_a_dimension_unfiltered_and_pooled():
    data = field(z=4, y=32, x=32)
    fit = xws.fit(data, DIMS, levels={"z": 0}, method="adaptive")
    expected = xws.denoise(data, ["y", "x"], pool="z", method="adaptive")
    assert_close(xws.denoise(data, DIMS, fit=fit), expected, 0)
    assert_close(xws.reconstruct(xws.decompose(data, DIMS, fit=fit), shrunk=True), expected)


@pytest.mark.parametrize("levels", [None, 3, {"z": 2, "x": 3}])
@pytest.mark.parametrize("method", ["ebayes", "adaptive", "blockjs"])
def test_a_dimension_of_length_one_is_ignored(method, levels):
    data = field(z=1, x=300)
    expected = xws.denoise(data[0], "x", method=method, levels=levels and 3)
    fit = xws.fit(data, data.dims, method=method, levels=levels)
    assert_close(xws.denoise(data, data.dims, fit=fit, levels=levels)[0], expected, 0)


@ignore_advice
def test_the_continuous_method_ignores_a_dimension_of_length_one():
    data = field(z=1, x=40).assign_coords(x=np.arange(40.0))
    method = xws.ContinuousDictionary(steps=1000, chains=1)
    ours, expected = (xws.denoise(data, dim, method=method) for dim in (data.dims, "x"))
    xr.testing.assert_identical(ours, expected)


@pytest.mark.parametrize(
    ("options", "format_"),
    [
        ({}, 1),
        ({"levels": {"y": 2, "x": 2}, "boundary": {"x": "periodic"}}, 1),
        ({"levels": {"y": 1}}, 2),
        ({"boundary": {"x": "linear"}}, 2),
    ],
)
def test_only_records_that_need_it_have_format_2(options, format_):
    data = field(y=32, x=32).rename("method")
    for call in (xws.denoise, xws.fit, xws.decompose):
        found = record(call(data, data.dims, **options))
        assert found["format"] == format_
        assert format_ == 2 or found["levels"] == 2
    assert record(xws.fit(data.to_dataset(), data.dims, **options))["format"] == format_


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (3, r"too many for the 5 samples of 'z'.*levels=\{'z': 2\}"),
        ({"z": 3}, "too many for the 5 samples of 'z'; choose from 1 to 2"),
        ({"t": 1}, "'t', which is not denoised"),
        ({"z": -1}, "at least 0"),
        ({"z": 1.5}, "whole number"),
        ({"z": 0, "x": 0}, "nothing to denoise"),
    ],
)
def test_bad_levels_are_refused(levels, message):
    with pytest.raises((ValueError, TypeError), match=message):
        xws.denoise(field(z=5, x=64), ["z", "x"], levels=levels)


@pytest.mark.parametrize("levels", [3, {"z": 1}, {"x": 2}])
def test_levels_that_differ_from_a_fit_are_refused(levels):
    data = field(z=5, x=64)
    fit = xws.fit(data, data.dims, levels={"z": 0, "x": 3})
    with pytest.raises(ValueError, match="conflicts with the fit"):
        xws.denoise(data, data.dims, fit=fit, levels=levels)


def test_the_plot_of_coefficients_leaves_out_absent_bands():
    data = field(z=1, y=16, x=64)
    artists = xws.plot(data, data.dims, kind="coefficients", levels={"y": 1, "x": 2})
    assert [artist.axes.get_title().split(", t")[0] for artist in artists] == [
        *(f"level 1, band {kinds}" for kinds in ("ad", "da", "dd")),
        "level 2, band ad",
    ]
