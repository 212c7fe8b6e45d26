import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwaveshrink as xws
from tests.support import assert_close, camera, field, noisy, timed

KINDS = ["estimate", "coefficients", "quantiles", "fit", "shrinkage"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def data():
    array = noisy(512)[0].assign_attrs(long_name="Current", units="pA")
    return array.assign_coords(time=array.time.assign_attrs(long_name="Time", units="s"))


def test_a_series_shows_data_estimate_interval_and_residual(data):
    raw, estimate, interval, residual = data.waveshrink.plot("time")
    post = data.waveshrink.posterior("time")
    assert_close(
        [line.get_ydata() for line in (raw, estimate, residual)],
        [data, post.estimate, data - post.estimate],
    )
    assert interval.get_paths()[0].vertices[:, 1].max() == post.upper.max()
    assert (raw.axes.get_ylabel(), residual.axes.get_xlabel()) == ("Current [pA]", "Time [s]")
    assert len(data.waveshrink.plot("time", method="sure")) == 3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["ebayes", "adaptive", "blockjs", "auto"])
@pytest.mark.parametrize("sizes", [{"x": 300}, {"y": 40, "x": 60}])
def test_every_kind_draws_labelled_panels_in_the_given_axes(kind, method, sizes):
    array = field(**sizes).chunk(35)
    figure, ax = plt.subplots()
    artists = array.where(array < 8).waveshrink.plot(list(sizes), kind=kind, method=method, ax=ax)
    figure.canvas.draw()
    assert artists[0].axes is ax
    assert plt.get_fignums() == [figure.number]
    assert all(artist.axes.get_ylabel() for artist in artists)
    assert artists[-1].axes.get_xlabel()


@pytest.mark.parametrize("chunks", [None, 300_000])
def test_the_envelope_of_a_long_series_loses_no_spike(chunks):
    array = noisy(10**6 + 7)[0]
    array[123_457], array[-1] = 99, -77
    line = (array.chunk(chunks) if chunks else array).waveshrink.plot("time", levels=3)[0]
    x, y = line.get_data()
    assert (len(y) < 5000, y.max(), y.min()) == (True, 99, -77)
    assert x[y.argmax()] == pytest.approx(0.1235, abs=1e-3)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_dates_are_real_dates(data, calendar):
    data["time"] = xr.date_range("2001", periods=512, freq="MS", calendar=calendar)
    line = data.waveshrink.plot("time")[0]
    assert pd.Timestamp(line.get_xdata()[12]).year == 2002


def test_dates_with_a_time_zone_are_drawn_in_utc(data):
    index = pd.date_range("2001-01-01 01:00", periods=512, freq="h", tz="Europe/Oslo")
    line = xws.plot(pd.Series(data.values, index))[0]
    assert line.get_xdata()[0] == np.datetime64("2001-01-01")


def test_images_share_a_colour_scale_and_channels_are_stacked():
    raw, clean, removed = field(y=40, x=50).waveshrink.plot(["y", "x"])
    assert raw.get_clim() == clean.get_clim()
    assert_close(raw.get_array() - clean.get_array(), removed.get_array())
    stacked = (
        noisy(200, channel=3)[0].assign_coords(channel=["Fz", "Cz", "Pz"]).waveshrink.plot("time")
    )
    assert [label.get_text() for label in stacked[0].axes.get_yticklabels()] == ["Fz", "Cz", "Pz"]


def test_thresholds_and_curves_are_the_fitted_ones(data):
    fit = data.waveshrink.fit("time")
    assert data.waveshrink.plot("time", kind="coefficients")[2].get_ydata()[0] == fit.threshold[0]
    x, y = data.waveshrink.plot("time", kind="shrinkage", fit=fit)[3].get_data()
    assert_close(y, xws.sequence.posterior_median(x, fit.weight[2]))
    x, y = data.waveshrink.plot("time", kind="quantiles")[0].get_data()
    assert np.polyfit(x, y, 1)[0] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_draws_a_fit_of_auto_as_it_draws_the_call(kind, data):
    fit = data.waveshrink.fit("time", method="auto")
    given, own = (
        data.waveshrink.plot("time", kind=kind, **o) for o in ({"fit": fit}, {"method": "auto"})
    )
    assert_close(given[1].get_ydata(), own[1].get_ydata())


def test_a_fit_of_photon_noise_is_told_in_words_and_drawn_with_its_line():
    data = timed(camera(np.linspace(2, 80, 8000)))
    *_, dots, line = data.waveshrink.plot("time", kind="fit", method="auto")
    assert "as photon noise does" in line.figure.get_suptitle().replace("\n", " ")
    for mean, variance in (dots.get_data(), line.get_data()):
        np.testing.assert_allclose(variance, 3 * mean - 296, rtol=0.25)


@pytest.mark.parametrize("shape", [(4000,), (96, 128)])
def test_a_fit_of_local_noise_draws_its_level_with_any_method(shape):
    level = np.linspace(1, 3, shape[-1])
    data = xr.DataArray(level * np.random.default_rng(0).normal(size=shape))
    drawn = data.waveshrink.plot(data.dims, kind="fit", method="sure", noise="local")[-1]
    values = drawn.get_ydata() if len(shape) == 1 else drawn.get_array()
    assert np.abs(np.log(values / level)).mean() < 0.1


@pytest.mark.filterwarnings("ignore::xwaveshrink.WaveshrinkWarning")
def test_uneven_samples_are_drawn_in_order(data):
    shuffled = data.isel(time=np.random.default_rng(0).permutation(512)[:80])
    line = shuffled.waveshrink.plot("time", method=xws.ContinuousDictionary(steps=2000, chains=1))[
        1
    ]
    assert (np.diff(line.get_xdata()) > 0).all()


def test_what_cannot_be_drawn_is_explained(data, monkeypatch):
    with pytest.raises(
        ValueError, match=r"40 series are too many.*isel\({'channel': slice\(4\)}\)"
    ):
        noisy(64, channel=40)[0].waveshrink.plot("time")
    with pytest.raises(ValueError, match="plot a slice"):
        field(z=9, y=9, x=9).waveshrink.plot(["z", "y", "x"])
    with pytest.raises(ValueError, match="2 panels"):
        data.waveshrink.plot("time", ax=plt.subplots(3)[1])
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="extra 'plot'"):
        data.waveshrink.plot("time")


def test_a_report_shows_each_variable_with_the_words_of_its_fit(data):
    dataset = xr.Dataset({name: data * scale for scale, name in enumerate("abcd", 1)})
    parts = dataset.waveshrink.plot(kind="report")
    assert parts[0].figure.get_suptitle() == "The first 3 of 4 variables"
    assert parts[1].get_suptitle() == f"b\n{xws.describe(xws.fit(dataset.b))}"
    assert_close(parts[1].axes[0].lines[1].get_ydata(), xws.denoise(dataset.b))
    with pytest.raises(TypeError, match=r"kind='report'.*variables=\['a'\]"):
        dataset.waveshrink.plot()
    assert_close(xws.plot(dataset, variables=["b"])[0].get_ydata(), dataset.b)


def test_a_report_of_a_plain_stack_fills_the_given_axes():
    figure, (_, right) = plt.subplots(1, 2)
    (part,) = xws.plot(field(z=2, y=40, x=50).values, (1, 2), kind="report", ax=right)
    figure.canvas.draw()
    assert part.figure is figure
    assert part.bbox.x0 >= figure.bbox.width / 2
