"""A fit keeps apart all that it holds, and agrees with the options that made it."""

import numpy as np
import pytest
import xarray as xr

import xwaveshrink as xws
from tests.support import assert_close, field, ignore_advice, noisy

pytestmark = ignore_advice
ACROSS = {"method": "auto", "across": "station"}


def assert_fit_and_store_agree(data, folder, **options):
    expected, fit = xws.denoise(data, "time", **options), xws.fit(data, "time", **options)
    stored = xws.to_zarr(data, folder, "time", **options)
    reused = [xws.denoise(data, "time", fit=f, **options) for f in (fit, xws.open_fit(folder))]
    for result in (stored, *reused):
        for name in data:
            assert_close(result[name], expected[name], 1e-5)
    return fit


@pytest.mark.parametrize(
    ("other", "options"), [("wind_component", ACROSS), ("wind_c", {"method": "abws"})]
)
def test_variables_whose_names_run_together_keep_their_own_fits(other, options, tmp_path):
    wind = noisy(512, "bumps", station=4)[0]
    data = xr.Dataset({"wind": wind, other: 100 * noisy(512, seed=1, station=4)[0]})
    fit = assert_fit_and_store_agree(data, tmp_path, **options)
    for name in data:
        assert_close(fit[f"{name}_sigma"], xws.fit(data[name], "time", **options).sigma)


def test_a_coordinate_keeps_its_name_beside_a_fit(tmp_path):
    data = noisy(256, station=2)[0].assign_coords(y_sigma=("station", [5, 6])).to_dataset()
    assert assert_fit_and_store_agree(data, tmp_path).y_sigma.values.tolist() == [5, 6]


@pytest.mark.parametrize("option", ["across", "pool"])
def test_variables_may_lack_some_of_the_batch_dimensions(option, tmp_path):
    whole = noisy(256, run=2, station=3)[0]
    data = xr.Dataset({"whole": whole, "part": whole[0], "one": whole[0, 0]})
    assert_fit_and_store_agree(data, tmp_path, method="auto", **{option: ["run", "station"]})


@pytest.mark.parametrize(
    "options",
    [
        {"method": "auto", "wavelet": "auto", "across": "frame"},
        {"method": "auto", "sigma": 1.1},
        {"noise": field(1, y=32, x=32).diff("x"), "pool": "frame"},
    ],
)
def test_a_fit_is_accepted_with_the_options_that_made_it(options):
    film = field(frame=3, y=32, x=32).astype(np.float32)
    for data in (film, film.chunk()):
        fit = xws.fit(data, ["y", "x"], **options)
        assert_close(xws.denoise(data, fit=fit, **options), xws.denoise(data, fit=fit), 0)


def test_another_noise_level_conflicts_with_a_lazy_fit_too():
    data = noisy(256)[0].chunk()
    with pytest.raises(ValueError, match="sigma conflicts"):
        xws.denoise(data, fit=xws.fit(data, sigma=1.0), sigma=1.01).compute()


@pytest.mark.parametrize(("dim", "options"), [("sigma", {}), ("wavelet_level", {"sigma": 2.0})])
def test_a_dimension_may_have_a_name_that_fits_use(dim, options, tmp_path):
    array = noisy(256, **{dim: 3})[0].assign_coords({dim: [0.1, 0.5, 0.9]})
    fit = assert_fit_and_store_agree(array.to_dataset(), tmp_path, **options)
    assert fit[f"{dim}_"].values.tolist() == [0.1, 0.5, 0.9]
    reversed_result = xws.denoise(array[::-1], fit=fit)
    assert_close(reversed_result[::-1], xws.denoise(array, "time", **options))
