"""From a user's file to a result that another library opens."""

import csv
import os
import shutil
from pathlib import Path

import matplotlib.image
import netCDF4
import numpy as np
import pandas as pd
import pyabf
import pytest
import tifffile
import xarray as xr
import zarr

import xwaveshrink as xws
from tests.files.test_readers import write_edf
from tests.support import assert_close, field, noisy
from xwaveshrink._cli import main, outputs
from xwaveshrink._cli.parser import with_flags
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


@pytest.mark.parametrize("output", ["b.nc", "b.zarr"])
def test_masks_meshes_and_empty_variables_pass_through(output, run):
    numbers = np.random.default_rng(0).integers(0, 99, 64)
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("record", None)
        file.createDimension("face", 64)
        file.createVariable("mesh", "i4").face_node_connectivity = "nodes"
        file.createVariable("later", "f4", ("record", "face"))
        for name, dtype in {"v": "f8", "nodes": "i4", "v_qc": "i2"}.items():
            file.createVariable(name, dtype, "face")[:60] = numbers[:60]
    assert "Denoised v (face 64)" in run(f"denoise a.nc {output} --dim face").out
    with xr.open_dataset(output) as result:
        for name in ("nodes", "v_qc"):
            np.testing.assert_array_equal(result[name], [*numbers[:60], *[np.nan] * 4])
        assert output == "b.zarr" or result.encoding["unlimited_dims"] == {"record"}


@pytest.mark.parametrize("flags", ["", "--method auto", "--coverage 0.9"])
def test_many_columns_are_denoised_as_each_is_alone(run, flags):
    table = field(time=128, cell=5).to_pandas().add_prefix("cell").add_suffix(" (mV)")
    table.iloc[9, 2] = -3.4e38
    table.T.to_csv("a.csv.gz", header=False)
    printed = run(f"denoise a.csv.gz b.csv.gz --dim time --transpose --missing -3.4e38 {flags}")
    assert "cell2: The noise" in printed.out
    result = pd.read_csv("b.csv.gz")
    for name, column in table.mask(table < -1e38).items():
        alone = xr.DataArray(column.values, dims="time")
        assert_close(
            result[name],
            alone.waveshrink.denoise("time", method="auto" if "auto" in flags else None),
        )
    assert ("cell4_sd (mV)" in result) == ("coverage" in flags)


def test_flags_say_how_to_read_text(run):
    Path("a.txt").write_text(
        "y m v\nleft out here\n" + "".join(f"90 {m} 1.5\n" for m in range(1, 13))
    )
    printed = run("info a.txt --header 1 --time y --time m").out
    assert "time: 12 (1990-01-01" in printed
    assert "v (time): float64" in printed
    assert "time: 12\n" in run("info a.txt --header 1 --time none").out


def test_clampfit_text_has_each_sweep_and_signal(run):
    data = xr.Dataset({"I": field(sweep=3, time=64), "Vm": field(1, sweep=3, time=64)})
    data.I.attrs["units"], data.Vm.attrs["units"] = "pA", "µV"
    data.coords["time"] = ("time", np.arange(64) / 1024, {"units": "s"})
    data.assign_coords(sweep_start=("sweep", [0, 2, 5.5])).to_netcdf("a.nc")
    run("denoise a.nc b.atf --dim time")
    atf, expected = pyabf.ATF("b.atf"), data.waveshrink.denoise("time")
    assert (atf.sweepCount, atf.channelCount, atf.dataRate) == (3, 2, 1024)
    assert atf.header["SweepStartTimesMS"] == [0, 2000, 5500]
    for channel, (name, units) in enumerate({"I": "pA", "Vm": "uV"}.items()):
        atf.setSweep(2, channel)
        assert atf.sweepLabelY == f"Trace #3 ({units})"
        assert_close(atf.sweepY, expected[name][2], 1e-5)
    assert_close(xws.read("b.atf")["Trace #2"], expected.I[1])


@pytest.mark.parametrize("dtype", ["u1", "u2", "i4"])
def test_the_same_type_rounds_clips_and_counts(run, dtype):
    top = np.iinfo(dtype).max
    values = np.where(field(y=40, x=48) > 1, top, 0).astype(dtype)
    tifffile.imwrite("a.tif", values)
    printed = run(
        f"denoise a.tif b.tif --dim y --dim x --sigma {top / 9} --dtype same --chunks y=16"
    )
    estimate = xws.read("a.tif").image.waveshrink.denoise(["y", "x"], sigma=top / 9).values.round()
    expected, result = estimate.clip(np.iinfo(dtype).min, top), tifffile.imread("b.tif")
    assert result.dtype == dtype
    np.testing.assert_array_equal(result, expected)
    assert (clipped := np.sum(expected != estimate))
    assert f" {clipped:,} were clipped" in printed.err


def test_the_same_type_keeps_a_calibration_and_gaps(film, run):
    stored = film.values[:, 0].copy()
    stored[0, 3, 4] = 0
    line = {"axes": "TYX", "cf": 0, "c0": -20.0, "c1": 0.5}
    tifffile.imwrite("a.tif", stored, imagej=True, metadata=line)
    run("denoise a.tif b.tif --dim y --dim x --dtype same --missing 0")
    expected = xws.read("a.tif", missing=0).image.waveshrink.denoise(["y", "x"])
    assert np.isnan(expected[0, 3, 4])
    np.testing.assert_array_equal(tifffile.imread("b.tif"), (2 * (expected + 20)).round().fillna(0))
    np.testing.assert_allclose(xws.read("b.tif").image, expected, atol=0.25)


def test_an_ome_tiff_keeps_its_times_wavelengths_and_positions(film, run):
    metadata = {
        "axes": "TCYX",
        "Channel": {"Name": ["a", "b"], "EmissionWavelength": [509.0, 610.0]},
    }
    metadata["Plane"] = {
        "DeltaT": [0, 9, 500, 509, 2000, 2009],
        "DeltaTUnit": ["ms"] * 6,
        "PositionX": [*range(6)],
    }
    tifffile.imwrite("a.ome.tif", film.values, metadata=metadata)
    assert "coordinates" not in run("denoise a.ome.tif b.ome.tif --dim y --dim x").err
    assert xws.read("b.ome.tif").time.values.tolist() == [0, 0.5, 2]
    before, after = (
        tifffile.xml2dict(tifffile.tiffcomment(name))["OME"]["Image"]["Pixels"]
        for name in ("a.ome.tif", "b.ome.tif")
    )
    assert (after["Channel"], after["Plane"]) == (before["Channel"], before["Plane"])


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_named_so_is_ome_zarr(run, zarr_format):
    values = field(z=2, c=2, y=32, x=40).values.astype("f4")
    metadata = {"axes": "ZCYX", "PhysicalSizeX": 0.25, "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite("a.ome.tif", values, metadata=metadata)
    for _ in range(2):
        run(f"denoise a.ome.tif b.ome.zarr --dim y --dim x --zarr-format {zarr_format} --resume")
    group = zarr.open_group("b.ome.zarr", mode="r")
    ome = group.attrs["ome"] if zarr_format == 3 else group.attrs
    (image,) = ome["multiscales"]
    assert [axis["type"] for axis in image["axes"]] == ["channel", "space", "space", "space"]
    assert image["axes"][-1] == {"name": "x", "type": "space", "unit": "micrometer"}
    assert image["datasets"][0]["coordinateTransformations"][0]["scale"] == [1, 1, 1, 0.25]
    assert [channel["label"] for channel in ome["omero"]["channels"]] == ["DAPI", "GFP"]
    expected = xws.read("a.ome.tif").image.waveshrink.denoise(["y", "x"]).transpose("channel", ...)
    assert_close(group[image["datasets"][0]["path"]][:], expected, 1e-5)
    assert Path("b.ome.zarr/image", "c" * (zarr_format == 3), "0/0/0/0").is_file()
    assert not xws.read("b.ome.zarr").attrs.keys() & {"ome", "multiscales"}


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
        *((f"trace.csv new.{kind}", "cannot write") for kind in ("h5", "NWB", "json", "nc.gz")),
        ("trace.csv new.ome.zarr", "OME-Zarr holds real images"),
        ("trace.csv new.nc --dtype same", "--dtype is for TIFF"),
        ("trace.csv new.nc --time when", "--time 'when' is not a column"),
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


@pytest.mark.parametrize("stage", ["to_zarr", "read_fit"])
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
