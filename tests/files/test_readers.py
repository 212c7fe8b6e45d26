"""Each format is written by its own library, and must come back with its values and labels."""

import pickle
import shutil
import struct
import sys
from pathlib import Path

import edfio
import netCDF4
import numpy as np
import pyabf
import pytest
import tifffile
import xarray as xr
import zarr

import xwaveshrink as xws
from tests.support import assert_close, field

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated")

RNG = np.random.default_rng(0)
STACK = RNG.integers(0, 4000, (3, 2, 2, 20, 24)).astype("u2")
SWEEPS = RNG.normal(size=(3, 2000))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_edf(path, kind=edfio.Edf, signal=edfio.EdfSignal):
    signals = [
        signal(np.arange(10.0), 1, label="Temp", physical_dimension="degC"),
        signal(SWEEPS[0], 200, label="Fp1/A2", physical_dimension="uV"),
        signal(SWEEPS[1], 200, label="ECG", physical_dimension="mV"),
        signal(
            np.arange(2000.0) // 500,
            200,
            label="Status",
            physical_range=(-32768, 32767),
            digital_range=(-32768, 32767),
        ),
    ]
    kind(signals, annotations=[edfio.EdfAnnotation(1.5, None, "eyes closed")]).write(path)
    return signals


@pytest.mark.parametrize("compression", [None, "zlib", "lzw"])
@pytest.mark.parametrize("name", ["imagej.tif", "stack.ome.tif"])
def test_tiff_axes_and_pixel_sizes(name, compression):
    if name == "imagej.tif":
        metadata = {"unit": "micron", "spacing": 2.0, "finterval": 50, "tunit": "ms"}
        metadata["Labels"] = ["DAPI", "GFP"] * 6
        options = {"imagej": True, "resolution": (4, 2), "byteorder": ">"}
    else:
        metadata = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2.0}
        metadata |= {"TimeIncrement": 0.05, "Channel": {"Name": ["DAPI", "GFP"]}}
        options = {}
    metadata["axes"] = "TZCYX"
    tifffile.imwrite(name, STACK, metadata=metadata, compression=compression, **options)
    image = xws.read(name).image
    assert image.dims == ("time", "z", "channel", "y", "x")
    assert image.chunks is not None
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(image)), STACK)
    np.testing.assert_array_equal(image[1, :, 0, 3:9:2], STACK[1, :, 0, 3:9:2])
    steps = {dim: (float(image[dim][1]), image[dim].units) for dim in ("time", "z", "y", "x")}
    assert steps == {"time": (0.05, "s"), "z": (2, "µm"), "y": (0.5, "µm"), "x": (0.25, "µm")}
    assert image.channel.values.tolist() == ["DAPI", "GFP"]


def test_tiff_in_colour_frame_by_frame_and_with_several_images():
    tifffile.imwrite("rgb.tif", STACK[:, 0, 0].T, photometric="rgb", resolution=(72, 72))
    colour = xws.read("rgb.tif")
    assert (colour.image.dims, list(colour.coords)) == (("y", "x", "channel"), [])
    for frame in STACK[:, 0, 0]:
        tifffile.imwrite("film.tif", frame, append=True)
    film = xws.read("film.tif").image
    assert film.dims == ("time", "y", "x")
    np.testing.assert_array_equal(film, STACK[:, 0, 0])
    tifffile.imwrite("rgb.tif", STACK[0, 0, 0, :5], append=True)
    assert "first of 2 images" in xws.read("rgb.tif").encoding["notes"][0]
    np.testing.assert_array_equal(xws.read("rgb.tif", group=1).image, STACK[0, 0, 0, :5])


def test_abf():
    pyabf.abfWriter.writeABF1(SWEEPS, "cell.abf", 10_000, units="mV")
    data = xws.read("cell.abf")
    (voltage,) = data.data_vars.values()
    assert (voltage.dims, voltage.units, data.time.units) == (("sweep", "time"), "mV", "s")
    assert_close(voltage, SWEEPS, 1e-3)
    assert_close(data.time, np.arange(2000) / 1e4)


@pytest.mark.parametrize(
    ("name", "kinds"), [("a.edf", ()), ("a.bdf", (edfio.Bdf, edfio.BdfSignal))]
)
def test_edf_and_bdf_with_status_annotations_and_mixed_rates(name, kinds):
    signals = write_edf(name, *kinds)
    data = xws.read(name)
    assert data.signal.dims == ("channel", "time")
    assert data.channel.values.tolist() == ["Fp1/A2", "ECG"]
    assert data.signal.units.values.tolist() == ["uV", "mV"]
    assert_close(data.signal, [signals[1].data, signals[2].data])
    assert_close(data.signal[1, 333:1500:7], signals[2].data[333:1500:7])
    assert_close(data.signal[:, 5], [signals[1].data[5], signals[2].data[5]])
    assert_close(data.time, np.arange(2000) / 200)
    assert data.signal_1Hz.sizes == {"channel_1Hz": 1, "time_1Hz": 10}
    clean = data.waveshrink.denoise("time")
    np.testing.assert_array_equal(clean.Status, np.arange(2000) // 500)
    assert (clean.annotation_text.item(), clean.annotation_onset.item()) == ("eyes closed", 1.5)


def test_abf_keeps_its_units_rate_sweeps_and_tags():
    pyabf.abfWriter.writeABF1(SWEEPS, "cell.abf", 10_000)
    stored = pyabf.ABF("cell.abf").data[0]
    raw = bytearray(Path("cell.abf").read_bytes())
    raw += bytes(-len(raw) % 512)
    raw[602:610] = "µS".encode("cp1252").ljust(8)
    struct.pack_into("<h", raw, 8, 1)  # The sweeps differ in length.
    struct.pack_into("<f", raw, 122, 300)
    struct.pack_into("<f", raw, 130, 12.5)
    struct.pack_into("<2i", raw, 92, len(raw) // 512, 3)
    struct.pack_into("<2i", raw, 44, len(raw) // 512 + 1, 1)
    raw += struct.pack("<6i", 0, 1000, 80_000, 3000, 400_000, 2000).ljust(512, b"\0")
    Path("cell.abf").write_bytes(raw + struct.pack("<i56si", 120_000, b"10 \xb5M", 1))
    data = xws.read("cell.abf")
    conductance = data[next(iter(data))]
    assert conductance.units == "µS"
    assert_close(data.time[-1], 2999 * 300e-6)
    assert_close(data.sweep_start, [0, 1, 5])
    assert conductance.count("time").values.tolist() == [1000, 3000, 2000]
    np.testing.assert_array_equal(conductance[1], stored[1000:4000])
    assert (data.annotation_text.item(), data.annotation_onset.item()) == ("10 µM", 1.5)


EDF_HABITS = {
    "Latin-1": lambda raw: raw.replace(b"eyes closed", b"yeux ferm\xe9s"),
    "decimal commas": lambda raw: raw[:256] + raw[256:1536].replace(b".", b",") + raw[1536:],
    "zeros for padding": lambda raw: raw[:256] + raw[256:1536].replace(b"  ", b"\0\0") + raw[1536:],
    "too few counted": lambda raw: raw[:236] + b"3       " + raw[244:],
    "too many counted": lambda raw: raw[:236] + b"99      " + raw[244:],
    "never closed": lambda raw: raw[:236] + b"-1      " + raw[244:] + bytes(50),
}


@pytest.mark.parametrize("habit", EDF_HABITS)
@pytest.mark.parametrize("kinds", [(), (edfio.Bdf, edfio.BdfSignal)])
def test_sound_edf_files_are_read(habit, kinds):
    signals = write_edf("a", *kinds)
    Path("a").write_bytes(EDF_HABITS[habit](Path("a").read_bytes()))
    data = xws.read("a")
    np.testing.assert_array_equal(data.signal, [signals[1].data, signals[2].data])
    assert data.annotation_text.item() == ("yeux fermés" if habit == "Latin-1" else "eyes closed")
    assert bool(data.encoding["notes"]) == habit.endswith(("counted", "closed"))


def test_edf_with_a_pause_and_with_no_range():
    write_edf("a.edf")
    raw = Path("a.edf").read_bytes().replace(b"+9\x14\x14\0", b"+20\x14\x14")
    Path("a.edf").write_bytes(raw[:776] + b"none    " + raw[784:])
    with pytest.warns(xws.WaveshrinkWarning, match="pauses"):
        data = xws.read("a.edf")
    assert_close(data.time[1799:1802], [8.995, 20, 20.005])
    assert "'Temp' has no valid range" in data.encoding["notes"][0]
    assert "units" not in data.signal_1Hz.attrs


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_what_netcdf_never_wrote_is_a_gap(kind):
    with netCDF4.Dataset("a.nc", "w", format=kind) as file:
        file.createDimension("x", 6)
        for name, dtype in {"float": "f4", "whole": "i2", "packed": "i2", "full": "i4"}.items():
            variable = file.createVariable(name, dtype, "x")
            variable.setncatts({"scale_factor": 0.5} if name == "packed" else {})
            variable[: 6 if name == "full" else 4] = 3
    with netCDF4.Dataset("a.nc") as file, xws.read("a.nc") as data:
        for name in file.variables:
            np.testing.assert_array_equal(data[name], file[name][:].astype(float).filled(np.nan))
        assert data.full.dtype == "i4"


def test_missing_in_binary_formats():
    np.save("a.npy", np.array([1, 0, 65535, 2], "u2"))
    np.testing.assert_array_equal(
        xws.read("a.npy", missing=[0, -1, 0.5])["data"], [1, np.nan, 65535, 2]
    )
    packed = {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -1}
    xr.Dataset({"v": ("x", [1.0, -99.9, 2])}).to_netcdf("a.nc", encoding={"v": packed})
    with xws.read("a.nc", missing=-999) as data:
        np.testing.assert_array_equal(data.v, [1, np.nan, 2])
    for options in ({"missing": "NA"}, {"header": 1}, {"time": "t"}, {"transpose": True}):
        with pytest.raises(ValueError, match=f"not text.*{next(iter(options))}="):
            xws.read("a.npy", **options)


def test_palettes_and_calibration():
    indices = (STACK[0, 0, 0] % 256).astype("u1")
    shuffled, ramp = RNG.integers(0, 256, (3, 256)), np.outer([1, 0.5, 0], np.arange(256))
    for palette, expected in (
        (shuffled, shuffled.T[indices]),
        (shuffled[[0, 0, 0]], shuffled[0, indices]),
        (ramp, indices),
    ):
        tifffile.imwrite("a.tif", indices, colormap=(257 * palette).astype("u2"))
        data = xws.read("a.tif")
        np.testing.assert_array_equal(data.image, expected)
        assert "palette" in data.encoding["notes"][0]
    line = {"cf": 0, "c0": -1000, "c1": 0.5, "vunit": "\\u00B5Gy"}
    tifffile.imwrite("a.tif", STACK, imagej=True, metadata=line)
    image = xws.read("a.tif").image
    np.testing.assert_array_equal(image, STACK / 2 - 1000)
    assert image.units == "µGy"
    tifffile.imwrite("a.tif", STACK, imagej=True, metadata=line | {"cf": 4})
    assert "not applied" in xws.read("a.tif").encoding["notes"][0]


@pytest.mark.parametrize("describer", ["t0.ome.tif", "set.companion.ome"])
def test_members_of_an_ome_set(describer):
    def ome(uuid, content):
        space = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
        return f'<?xml version="1.0"?><OME xmlns="{space}" UUID="{uuid}">{content}</OME>'

    frames, sizes = STACK[:2, :, 0].reshape(4, 20, 24), 'SizeX="24" SizeY="20" SizeZ="1" SizeC="1"'
    plane = '<TiffData FirstT="{0}" PlaneCount="1"><UUID FileName="t{0}.ome.tif">u{0}</UUID>'
    plane += "</TiffData>"
    whole = f'<Image><Pixels DimensionOrder="XYZCT" Type="uint16" {sizes} SizeT="4">'
    whole += "".join(map(plane.format, range(4))) + "</Pixels></Image>"
    Path("set.companion.ome").write_text(ome("set", whole))
    for t, frame in enumerate(frames):
        content = (
            whole if describer == f"t{t}.ome.tif" else f'<BinaryOnly MetadataFile="{describer}"/>'
        )
        tifffile.imwrite(f"t{t}.ome.tif", frame, description=ome(f"u{t}", content), metadata=None)
    np.testing.assert_array_equal(xws.read("t2.ome.tif").image, frames)
    Path("t1.ome.tif").unlink()
    Path("t3.ome.tif").unlink()
    data = xws.read("t2.ome.tif")
    np.testing.assert_array_equal(data.image, [frames[0], np.nan * frames[1], frames[2]])
    assert "2 of its 4 frames are missing" in data.encoding["notes"][-1]
    Path(describer).unlink()
    np.testing.assert_array_equal(xws.read("t2.ome.tif").image, frames[2])


def test_positions_and_alternating_channels_get_their_own_axes():
    tifffile.imwrite("a.tif", STACK[:, 0], metadata={"axes": "TRYX"})
    assert xws.read("a.tif").image.dims == ("time", "position", "y", "x")
    with tifffile.TiffWriter("a.tif") as file:
        for page in STACK.reshape(12, 20, 24):
            file.write(page, description="scanimage.SI4.channelsSave = [1;3]", metadata=None)
    image = xws.read("a.tif").image
    assert image.dims == ("time", "channel", "y", "x")
    np.testing.assert_array_equal(image, STACK.reshape(6, 2, 20, 24))


@pytest.mark.parametrize(
    ("array", "dims"),
    [
        (SWEEPS[0], ("time",)),
        (np.asfortranarray(SWEEPS).astype(">f4"), ("y", "x")),
        (STACK[:, 0, 0], ("time", "y", "x")),
    ],
)
def test_npy(array, dims):
    np.save("a.npy", array)
    data = xws.read("a.npy")["data"]
    assert data.dims == dims
    assert data.chunks is not None
    np.testing.assert_array_equal(data, array)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4_CLASSIC", "NETCDF4"])
def test_netcdf_with_text_and_months(kind):
    months = ("time", np.arange(50.0), {"units": "months since 1960-01-01"})
    data = xr.Dataset({"v": field(station=2, time=50), "name": ("station", ["ab", "cde"])})
    data.assign_coords(time=months).to_netcdf("a.nc", format=kind, unlimited_dims=["station"])
    with xws.read("a.nc") as found:
        xr.testing.assert_equal(found, data.assign_coords(time=months))
        assert found.time.units == "months since 1960-01-01"
        assert found.v.chunks is not None


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_groups(name):
    data = xr.Dataset({"v": field(time=30)})
    write = xr.Dataset.to_netcdf if name == "a.nc" else xr.Dataset.to_zarr
    write(data, name, group="obs/day")
    with xws.read(name) as found:
        xr.testing.assert_equal(found, data)
    write(2 * data, name, group="model", mode="a")
    with pytest.raises(ValueError, match=r"several groups; choose with group=.*'obs/day'"):
        xws.read(name)
    with pytest.raises(ValueError, match="no data in 'nothing'"):
        xws.read(name, group="nothing")
    with xws.read(name, group="/model") as found:
        xr.testing.assert_equal(found, 2 * data)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_group_has_the_coordinates_above_it(name):
    time = xr.Dataset(coords={"time": np.arange(30) / 4})
    tree = xr.DataTree.from_dict({"/": time, "obs": xr.Dataset({"v": field(time=30)})})
    tree.to_netcdf(name) if name == "a.nc" else tree.to_zarr(name)
    with xws.read(name) as found:
        xr.testing.assert_equal(found, tree["obs"].to_dataset())


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zarr_zipped_and_bare(zarr_format):
    data = xr.Dataset({"v": field(time=30)}, {"time": np.arange(30) / 4})
    data.chunk(10).to_zarr("a.zarr", zarr_format=zarr_format)
    shutil.make_archive("inside", "zip", "a.zarr")
    shutil.make_archive("folder", "zip", ".", "a.zarr")
    for name in ("a.zarr", "inside.zip", "folder.zip", "a.zarr/v"):
        found = xws.read(name)
        xr.testing.assert_equal(found, data)
        assert found.v.chunks == ((10, 10, 10),)
    zarr.create_array("bare.zarr", data=STACK[0, 0, 0], zarr_format=zarr_format)
    xr.testing.assert_equal(
        xws.read("bare.zarr"), xr.Dataset({"bare": (("y", "x"), STACK[0, 0, 0])})
    )


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_zarr(zarr_format):
    group = zarr.open_group("a.zarr", mode="w", zarr_format=zarr_format)
    image, datasets = STACK[:, 0], []
    for level in (0, 1):
        step = 2**level
        group.create_array(str(level), data=image[..., ::step, ::step])
        scale = {"type": "scale", "scale": [20, 1, 0.5 * step, 0.5 * step]}
        shift = {"type": "translation", "translation": [0, 0, 0, 7]}
        datasets.append({"path": str(level), "coordinateTransformations": [scale, shift]})
    loose = xws.read("a.zarr")
    assert list(loose) == ["0"]
    assert "left out the arrays '1'" in loose.encoding["notes"][0]

    axes = [{"name": "t", "type": "time", "unit": "millisecond"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    ome = {"multiscales": [{"axes": axes, "datasets": datasets}]}
    ome["omero"] = {"channels": [{"label": "DAPI"}, {"label": "GFP"}]}
    group.attrs.update(ome if zarr_format == 2 else {"ome": ome})
    found = xws.read("a.zarr").image
    assert found.dims == ("time", "channel", "y", "x")
    np.testing.assert_array_equal(found, image)
    assert (float(found.time[1]), float(found.x[1]), found.x.units) == (0.02, 7.5, "micrometer")
    assert found.channel.values.tolist() == ["DAPI", "GFP"]
    assert float(xws.read("a.zarr/1").y[1]) == 1


WRITERS = {
    "a.abf": lambda name: pyabf.abfWriter.writeABF1(SWEEPS, name, 10_000),
    "a.edf": write_edf,
    "a.bdf": lambda name: write_edf(name, edfio.Bdf, edfio.BdfSignal),
    "a.npy": lambda name: np.save(name, SWEEPS),
    "a.nc": lambda name: field(time=2000).to_netcdf(name),
    "classic.nc": lambda name: field(time=2000).to_netcdf(name, format="NETCDF3_CLASSIC"),
    "imagej.tif": lambda name: tifffile.imwrite(name, STACK, imagej=True),
    "packed.tif": lambda name: tifffile.imwrite(name, STACK, compression="zlib"),
    "bare.tif": lambda name: tifffile.imwrite(name, STACK, compression="zlib", metadata=None),
    "a.ome.tif": lambda name: tifffile.imwrite(name, STACK),
}


@pytest.mark.parametrize("share", [0.002, 0.3, 0.6, 0.8])
@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_is_refused(name, share, tmp_path):
    WRITERS[name](name)
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(ValueError, match=f"{name} cannot be read.*cut short"):
        xws.read(name)


def test_a_mislabelled_file_is_named_for_what_it_is(tmp_path):
    tifffile.imwrite("picture.abf", STACK)
    np.savez("book.npz", a=SWEEPS)
    (tmp_path / "words.tif").write_text("1,2.5\n")
    (tmp_path / "noise.csv").write_bytes(RNG.bytes(5000))
    for name, message in {
        "picture.abf": "named as ABF, but holds TIFF",
        "words.tif": "named as TIFF, but does not start",
        "noise.csv": "is not text",
        "book.npz": "zip archive with no zarr store",
    }.items():
        with pytest.raises(ValueError, match=message):
            xws.read(name)


@pytest.mark.parametrize(
    ("name", "library"), [("a.abf", "pyabf"), ("a.edf", "edfio"), ("imagej.tif", "tifffile")]
)
def test_a_missing_library_is_named(name, library, monkeypatch):
    WRITERS[name](name)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=f"needs {library}.*extra 'files'"):
        xws.read(name)


def test_real_recordings_agree_with_their_libraries(recordings):
    abf = pyabf.ABF(recordings / "voltage_clamp.abf")
    abf.setSweep(5)
    current = xws.read(recordings / "voltage_clamp.abf")[abf.adcNames[0]]
    assert_close(current.sel(sweep=5), abf.sweepY, 0)
    assert_close(current.time, abf.sweepX)
    eeg = xws.read(recordings / "eeg.edf")
    assert_close(
        eeg.signal.sel(channel="I8"),
        edfio.read_edf(recordings / "eeg.edf").get_signal("I8").data,
        0,
    )
    assert eeg.signal.shape == (138, 3072)
