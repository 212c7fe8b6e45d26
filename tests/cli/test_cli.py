import signal
import subprocess
import sys
import time

import pytest
import xarray as xr
from distributed import LocalCluster

import xwaveshrink as xws
from tests.support import assert_close, field, noisy
from xwaveshrink._cli import main

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated")


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dataset = xr.Dataset({"a": field(frame=2, y=40, x=50), "b": field(1, y=40, x=50)})
    dataset.to_zarr("in.zarr")
    dataset.to_netcdf("in.nc")
    return dataset


@pytest.mark.parametrize("name", ["in.zarr", "in.nc"])
def test_flags_reach_the_library_and_info_reports_them(source, name, capsys):
    flags = "--dim y --dim x --var a --method mixture --wavelet db2"
    flags += " --levels 2 --noise per-level --pool frame"
    flags += (
        " --boundary x=periodic --transform decimated --coverage 0.9 --chunks y=25,x=30 --workers 1"
    )
    assert main(["denoise", name, "out", *flags.split()]) == 0
    printed, complaints = capsys.readouterr()
    done, _, wrote = printed.splitlines()
    assert done == "Denoised a (frame 2, y 40, x 50) along y, x with mixture; not denoised: b."
    assert (wrote, complaints) == ("Wrote out.", "")
    options = {
        "method": "mixture",
        "wavelet": "db2",
        "levels": 2,
        "noise": "per-level",
        "pool": "frame",
    }
    expected = source.waveshrink.posterior(
        ["y", "x"],
        variables="a",
        boundary={"x": "periodic"},
        transform="decimated",
        coverage=0.9,
        **options,
    )
    stored = xr.open_zarr("out")
    xr.testing.assert_equal(stored, expected)
    assert stored.a.data.chunksize[1:] == (25, 30)

    assert main(["info", "out"]) == 0
    printed = capsys.readouterr().out
    sigma = f"{float(xws.open_fit('out').a_sigma[1, 0]):.4g}"
    assert all(text in printed for text in ("status: complete", "wavelet: db2", "threshold", sigma))
    assert main(f"denoise {name} again --dim y --dim x --var a --fit out".split()) == 0
    assert_close(xr.open_zarr("again").a, expected.a, 0)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("denoise in.zarr out", "--dim"),
        ("denoise in.zarr out --dim time", "--dim 'time' is not a dimension"),
        ("denoise in.zarr out --dim x --var c", "--var 'c'"),
        ("denoise in.zarr out --dim x --method best", "invalid choice"),
        ("denoise in.zarr out --dim x --sigma -1", "above 0"),
        ("denoise in.zarr out --dim x --chunks x", "DIM=SIZE"),
        ("denoise in.zarr out --dim x --workers 0", "--workers"),
        ("denoise in.zarr in.zarr --dim x --overwrite", "overlaps the input"),
        ("denoise in.nc in.zarr --dim x", "--overwrite"),
        ("denoise nothing out --dim x", "does not exist"),
        ("denoise . out --dim x", "not a zarr store"),
        ("info nothing", "no store"),
        ("", "required"),
    ],
)
def test_a_mistake_gives_one_line_and_a_failing_exit(source, command, message, capsys, tmp_path):
    with pytest.raises(SystemExit) as stop:
        sys.exit(main(command.split()))
    (line,) = capsys.readouterr().err.splitlines()
    assert stop.value.code
    assert message in line
    assert not (tmp_path / "out").exists()


def test_a_missing_extra_is_named(source, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert (
        main(["denoise", "in.zarr", "out", "--dim", "x", "--scheduler", "tcp://127.0.0.1:1"]) == 1
    )
    assert "extra 'distributed'" in capsys.readouterr().err


def test_it_runs_on_a_cluster(source):
    options = {
        "n_workers": 1,
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster:
        assert (
            main(
                [
                    "denoise",
                    "in.zarr",
                    "out",
                    "--dim",
                    "x",
                    "--sigma",
                    "1",
                    "--scheduler",
                    cluster.scheduler_address,
                ]
            )
            == 0
        )
        assert cluster.scheduler.n_tasks > 0
    xr.testing.assert_equal(xr.open_zarr("out"), source.waveshrink.denoise("x", sigma=1.0))


@pytest.mark.usefixtures("ctrl_c")
def test_killed_in_the_fit_and_early_and_late_in_writing_it_resumes(tmp_path):
    data = noisy(400 * 4096)[0].drop_vars("time").astype("f4")
    data.chunk(4096).to_dataset().to_zarr(tmp_path / "in")
    out, root = tmp_path / "out", tmp_path / "out" / "zarr.json"
    command = [
        sys.executable,
        "-m",
        "xwaveshrink",
        "denoise",
        str(tmp_path / "in"),
        str(out),
        "--dim",
        "time",
        "--resume",
        "--workers",
        "1",
    ]

    def written():
        return sum(path.name.isdigit() for path in out.glob("y/c/*"))

    moments = [
        (lambda: root.exists() and "laid out" in root.read_text(), signal.SIGKILL),
        (lambda: written() >= 5, signal.SIGKILL),
        (lambda: written() >= 150, signal.SIGINT),
        (lambda: written() >= 330, signal.SIGKILL),
    ]
    for number, (has_come, how) in enumerate(moments):
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while not has_come() and process.poll() is None:
                time.sleep(0.01)
            process.send_signal(how)
            assert "Traceback" not in process.communicate()[1]
        assert xr.open_zarr(out, consolidated=False).attrs["waveshrink_status"] == "incomplete"
        assert (out / "waveshrink_fit").exists() == (number > 0)
    subprocess.run(command, check=True)
    assert_close(xr.open_zarr(out).y, data.waveshrink.denoise("time"), 0)
