"""From a user's file to a result that another library opens."""

import csv
import os
import shutil
from pathlib import Path

import matplotlib.image
import netCDF4
import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray as xr

import xwaveshrink as xws
from tests.files.test_readers import write_edf
from tests.support import assert_close, field, noisy
from xwaveshrink._cli import main, outputs
from xwaveshrink._cli.messages import with_flags
from xwaveshrink._files.writers import table
from xwaveshrink._plots import report

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        found, printed = main(command.split()), capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


@pytest.fixture
def film():
    values = (100 + 10 * field(time=3, channel=2, y=40, x=48)).astype("u2")
    metadata = {"axes": "TCYX", "unit": "um", "finterval": 0.25}
    tifffile.imwrite("film.tif", values, imagej=True, resolution=(4, 2), metadata=metadata)
    return values


@pytest.fixture
def trace():
    values = noisy(256)[0].values.round(4)
    frame = pd.DataFrame({"time": np.arange(256) / 100, "dI/dt (µA)": values})
    frame["remark"] = [
        "=1+1",
        "@home",
        "-x",
        "007",
        "plain, with a comma",
        "",
        "+44",
        "Zürich",
    ] * 32
    frame.to_csv("trace.csv", index=False)
    return frame


def test_a_film_becomes_a_hyperstack_with_its_pixel_sizes(film, run):
    printed = run("denoise film.tif clean.tif --dim y --dim x --chunks time=2,y=16 --plot a.png")
    assert printed.err == ""
    assert printed.out.splitlines()[-1] == "Wrote clean.tif and a.png."
    with tifffile.TiffFile("clean.tif") as file:
        (series,), described = file.series, file.imagej_metadata
        assert (series.axes, series.dtype, series.keyframe.resolution) == ("TCYX", "f4", (4, 2))
        assert (described["unit"], described["finterval"]) == ("um", 0.25)
        assert_close(series.asarray(), film.waveshrink.denoise(["y", "x"]), 1e-4)
    assert matplotlib.image.imread("a.png").std() > 0.1
    assert sorted(os.listdir()) == ["a.png", "clean.tif", "film.tif"]


def test_a_band_becomes_channels_of_an_ome_tiff(film, run):
    run("denoise film.tif clean.ome.tif --dim y --dim x --coverage 0.9")
    found = xws.read("clean.ome.tif").image
    expected = film.waveshrink.posterior(["y", "x"], coverage=0.9)
    assert found.channel.values[::2].tolist() == [
        "image 0",
        "image_sd 0",
        "image_lower 0",
        "image_upper 0",
    ]
    assert_close(found.sel(channel="image_sd 1"), expected.sd[:, 1], 1e-4)
    assert (float(found.x[1]), found.x.units, float(found.time[1])) == (0.25, "µm", 0.25)


def test_other_dimensions_find_their_place_in_a_tiff(run):
    data = field(lat=30, lon=40, time=2).assign_coords(lat=np.arange(30) ** 2)
    xr.Dataset({"v": data, "depth": data.lat}).to_netcdf("a.nc")
    complaints = run("denoise a.nc a.tif --dim lon").err
    assert "no room for the variables 'depth'; the coordinates 'lat'" in complaints
    assert_close(
        tifffile.imread("a.tif"), data.waveshrink.denoise("lon").transpose("time", ...), 1e-5
    )


def test_a_table_keeps_its_columns_and_its_text_stays_text(trace, run, monkeypatch):
    monkeypatch.setattr(table, "_CELLS_AT_ONCE", 100)
    run("denoise trace.csv clean.csv --dim time --plot a.svg")
    with open("clean.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == list(trace)
    time, current, remarks = zip(*rows, strict=True)
    assert remarks[:8] == (
        "'=1+1",
        "'@home",
        "'-x",
        "'007",
        "plain, with a comma",
        "",
        "'+44",
        "Zürich",
    )
    assert list(map(float, time)) == trace["time"].tolist()
    expected = xr.DataArray(trace["dI/dt (µA)"].values, dims="time").waveshrink.denoise("time")
    assert_close(np.array(current, float), expected)
    assert xws.read("clean.csv").remark.values.tolist() == trace["remark"].tolist()


def test_channels_lie_side_by_side_and_images_have_a_row_for_each_pixel(film, run, monkeypatch):
    write_edf("a.edf")
    printed = run("denoise a.edf a.tsv --dim time")
    assert "not denoised: annotation_text, Status, signal_1Hz" in printed.out
    assert "no room for the variables 'annotation_text', 'signal_1Hz'" in printed.err
    found = pd.read_csv("a.tsv", sep="\t")
    assert list(found) == [
        "time (s)",
        "signal channel=Fp1/A2 (uV)",
        "signal channel=ECG (mV)",
        "Status",
    ]
    assert_close(found.iloc[:, 1:3].T, xws.read("a.edf").signal.waveshrink.denoise("time"))

    monkeypatch.setattr(table, "_CELLS_AT_ONCE", 5000)
    run("denoise film.tif a.csv --dim y --dim x")
    found = pd.read_csv("a.csv", index_col=[0, 1, 2, 3])["image"].to_xarray()
    assert_close(found, film.waveshrink.denoise(["y", "x"]))


@pytest.mark.parametrize("output", ["b.nc", "b.zarr"])
def test_everything_in_an_edf_file_reaches_netcdf_and_zarr(output, run):
    write_edf("a.edf")
    run(f"denoise a.edf {output} --dim time --plot a.png")
    with xws.read(output) as found:
        xr.testing.assert_allclose(found, xws.read("a.edf").waveshrink.denoise("time"))
        assert found.time.units == "s"


@pytest.mark.parametrize("output", ["b.nc", "b.zarr"])
def test_classic_netcdf_with_text_months_and_packing_passes_through(output, run):
    data = xr.Dataset({"v": field(station=2, time=64), "name": ("station", ["ab", "cde"])})
    data["height"] = ("station", [1.5, np.nan])
    data["time"] = ("time", np.arange(64.0), {"units": "months since 1960-01-01"})
    packed = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}
    data.to_netcdf("a.nc", format="NETCDF3_CLASSIC", encoding={"height": packed})
    run(f"denoise a.nc {output} --dim time")
    with xr.open_dataset(output, decode_times=False) as found:
        xr.testing.assert_allclose(found, data.waveshrink.denoise("time"))
        assert found.time.units == "months since 1960-01-01"


def test_attributes_that_netcdf_lacks_become_json(run):
    field(time=64).to_dataset(name="v").assign_attrs(rig={"gain": 2}, checked=True).to_zarr("a")
    run("denoise a a.nc --dim time")
    with netCDF4.Dataset("a.nc") as file:
        assert (file.rig, file.checked) == ('{"gain": 2}', "true")


def test_a_picture_needs_no_fit_and_no_data(run):
    data = xr.Dataset({"v": noisy(48)[0], "empty": ("time", np.full(48, np.nan))})
    data.to_netcdf("a.nc")
    run("denoise a.nc b.nc --dim time --plot a.png")
    report.save(Path("b.png"), data, data, {}, ["v"], ["time"])
    both, one = (matplotlib.image.imread(name) for name in ("a.png", "b.png"))
    assert len(both) == 2 * len(one)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("trace.csv old.nc", "old.nc exists; replace it with --overwrite"),
        ("trace.csv old.nc --resume", "--overwrite"),
        ("trace.csv new.nc --plot old.png", "old.png exists"),
        ("trace.csv trace.csv --overwrite", "overlaps the input"),
        ("trace.csv new.nc --plot a.docx", "must end in"),
        ("trace.csv new.tif", "2 to 5 dimensions"),
        ("trace.csv new.abf", ".nc, .nc4, .tif"),
        ("trace.csv new.nc --sigma -1", "above 0"),
        ("trace.csv new.nc --group a", "leave --group out"),
        ("trace.csv new.nc --dim t", "choose from 'time'"),
        ("trace.csv new.nc --output-group a", "are for zarr"),
        ("old.nc new.nc", "named as netCDF"),
    ],
)
def test_a_mistake_gives_one_line_and_touches_nothing(trace, run, command, message, tmp_path):
    for name in ("old.nc", "old.png"):
        (tmp_path / name).write_text("kept")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    (line,) = run(f"denoise {command} --dim time", 1).err.splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_damage_that_shows_only_during_the_work_gives_one_line(run):
    field(time=64).to_dataset(name="v").to_zarr("a.zarr")
    Path("a.zarr/v/c/0").write_bytes(b"torn")
    (line,) = run("denoise a.zarr a.nc --dim time", 1).err.splitlines()
    assert "a.zarr is not damaged" in line
    assert os.listdir() == ["a.zarr"]


def test_levels_by_dimension_are_taken_and_advised_as_flags(run):
    data = field(z=6, x=200)
    data.to_dataset(name="v").to_netcdf("a.nc")
    run("denoise a.nc b.nc --dim z --dim x --levels z=1,x=3")
    expected = data.waveshrink.denoise(["z", "x"], levels={"z": 1, "x": 3})
    assert_close(xr.load_dataset("b.nc").v, expected)
    assert with_flags("as in levels={'z': 1, 'x': 3}") == "as in --levels z=1,x=3"
    assert with_flags("as in noise=data.isel(x=0)") == "as in Python's noise=data.isel(x=0)"


@pytest.mark.parametrize(
    ("flags", "noise"),
    [
        ("--hum 50", xws.Noise("white", "constant", hum=50)),
        ("--noise auto --hum none", xws.Noise(hum=None)),
        ("--gain 2 --floor 0", xws.Noise("white", "photon", gain=2, floor=0, hum=None)),
    ],
)
def test_flags_describe_the_noise(run, flags, noise):
    time = np.arange(4000) / 1000
    values = 20 + noisy(4000)[0].values + 3 * np.sin(100 * np.pi * time)
    np.savetxt("a.txt", np.column_stack([time, values]), header="time v")
    printed = run(f"denoise a.txt a.nc --dim time {flags}").out
    assert ("hum at 50 Hz" in printed) == (noise.hum == 50)
    expected = xws.read("a.txt").v.waveshrink.denoise("time", noise=noise)
    assert_close(xr.load_dataset("a.nc").v, expected)


def interrupt(*args, **kwargs):
    raise KeyboardInterrupt


def test_a_stop_leaves_the_old_file_and_the_advice_works(trace, run, monkeypatch, tmp_path):
    (tmp_path / "clean.csv").write_text("old")
    command = "denoise trace.csv clean.csv --dim time --overwrite"
    with monkeypatch.context() as patch:
        patch.setattr(table, "_columns", interrupt)
        assert run(command, 130).err.endswith("run the same command again\n")
    assert sorted(os.listdir()) == ["clean.csv", "trace.csv"]
    assert (tmp_path / "clean.csv").read_text() == "old"
    run(command)
    assert len(pd.read_csv("clean.csv")) == 256


@pytest.mark.parametrize("stage", ["to_zarr", "open_fit"])
def test_resume_works_as_advised_after_a_stopped_overwrite(trace, run, monkeypatch, stage):
    run("denoise trace.csv out --dim time --wavelet haar")
    command = "denoise trace.csv out --dim time --overwrite"
    with monkeypatch.context() as patch:
        patch.setattr(outputs, stage, interrupt)
        assert "the same command with --resume" in run(command, 130).err
    run(f"{command} --resume")
    assert_close(xr.open_zarr("out").dI_dt, xws.read("trace.csv").dI_dt.waveshrink.denoise("time"))


def test_a_store_with_a_files_name_stays_a_store_and_groups_are_chosen(run):
    data = xr.Dataset({"v": field(time=64)})
    data.to_netcdf("a.nc", group="one")
    (2 * data).to_netcdf("a.nc", group="two", mode="a")
    assert "choose with --group NAME from 'one', 'two'" in run("info a.nc", 1).err
    run("denoise a.nc out --dim time --group two --output-group clean")
    assert_close(
        xr.open_zarr("out", group="clean", consolidated=False).v,
        (2 * data.v).waveshrink.denoise("time"),
    )
    assert "status: complete" in run("info out --group clean").out
    run("denoise a.nc first --dim time --group one")
    shutil.move("first", "first.nc")
    run("denoise a.nc first.nc --dim time --group one --resume")
    assert os.path.isdir("first.nc")


def test_info_shows_what_a_file_holds(film, run):
    write_edf("a.edf")
    printed = run("info a.edf").out
    assert "time: 2000 (0 to 9.995 s, at 200 Hz)" in printed
    assert "channel: 2 (Fp1/A2, ECG)" in printed
    assert "signal_1Hz (channel_1Hz, time_1Hz): float64, in degC" in printed
    assert "x: 48 (0 to 11.75 µm)" in run("info film.tif").out
