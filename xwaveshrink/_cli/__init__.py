"""The command line: `xwaveshrink denoise` and `xwaveshrink info`."""

import argparse
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import dask
import numpy as np
import pandas as pd
import xarray as xr

from .._api.open_fit import open_fit
from .._api.to_zarr import to_zarr
from .._extras import require
from .._labelled.containers import split_fits
from .._labelled.problem import BAND, LEVEL, WAVELET
from .._labelled.settings import BOUNDARIES, BY_NAME, TRANSFORMS
from .._noise.deviations import MODELS, Status
from .._store import layout, places
from .._store.layout import read_state
from .._version import __version__

_NETCDF_SIGNATURES = (b"CDF", b"\x89HDF")
_EXAMPLE = """example:
  xwaveshrink denoise raw.zarr clean.zarr --dim time --noise correlated

If it is stopped, run the same command with --resume."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xwaveshrink: error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            warnings.filterwarnings("ignore", "The specified chunks separate the stored")
            arguments.command(arguments)
    except (ValueError, TypeError, OSError, ImportError) as error:
        _say("error", error)
        return 1
    except KeyboardInterrupt:
        _say("stopped", "run the same command with --resume to go on")
        return 130
    return 0


def _say(kind: str, message: object) -> None:
    """One line, with the library's options spelled as flags."""
    text = re.sub(r"\b(overwrite|resume)=True", r"--\1", " ".join(str(message).split()))
    text = re.sub(
        r"\b(dim|method|wavelet|levels|noise|sigma|pool|coverage|boundary)=(?=\S)", r"--\1 ", text
    )
    print(f"xwaveshrink: {kind}: {text.replace('variables=', '--var ')}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="xwaveshrink", description="Remove noise by empirical Bayes wavelet shrinkage."
    )
    parser.add_argument("--version", action="version", version=f"xwaveshrink {__version__}")
    commands = parser.add_subparsers(required=True, metavar="{denoise,info}")

    denoise = commands.add_parser(
        "denoise",
        help="denoise a zarr store or netCDF file into a zarr store",
        description="Denoise a zarr store or netCDF file into a zarr store, in bounded memory.",
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    denoise.set_defaults(command=_denoise)
    denoise.add_argument("input", metavar="IN", help="a zarr store (path or URL) or a netCDF file")
    denoise.add_argument("output", metavar="OUT", help="the zarr store to write")

    add = denoise.add_argument_group("what to denoise").add_argument
    add(
        "--dim",
        action="append",
        required=True,
        help="a dimension to denoise along; repeat for images",
    )
    add(
        "--var",
        action="append",
        help="a variable; may be repeated (default: all that have the dimensions)",
    )

    add = denoise.add_argument_group("how").add_argument
    add(
        "--method",
        choices=BY_NAME,
        metavar="NAME",
        help=f"one of {', '.join(BY_NAME)} (default: ebayes)",
    )
    add("--wavelet", metavar="NAME", help="a PyWavelets name, or auto for a blend (default: sym4)")
    add(
        "--levels",
        type=int,
        metavar="N",
        help="how many levels to shrink (default: by the data's shape)",
    )
    add(
        "--transform",
        choices=TRANSFORMS,
        help="decimated is faster and less accurate (default: stationary)",
    )
    add(
        "--boundary",
        action="append",
        metavar="[DIM=]KIND",
        help=f"{' or '.join(BOUNDARIES)}, as in lon=periodic; may be repeated (default: reflect)",
    )
    add(
        "--noise",
        choices=MODELS,
        help="use correlated for filtered or coloured noise (default: white)",
    )
    add("--sigma", type=float, help="the noise's standard deviation, if known")
    add(
        "--pool",
        action="append",
        metavar="DIM",
        help="a dimension whose positions share one fit; may be repeated",
    )
    add("--fit", metavar="STORE", help="reuse the fit kept in an earlier output")
    add("--fill-gaps", action="store_true", help="give the estimate inside short gaps too")
    add(
        "--coverage",
        type=float,
        metavar="P",
        help="also store a deviation and a band, such as 0.95",
    )

    add = denoise.add_argument_group("running").add_argument
    add(
        "--chunks",
        action="append",
        metavar="DIM=SIZE,...",
        help="chunks to work and write in, or auto (default: the input's)",
    )
    add("--workers", type=int, metavar="N", help="number of threads (default: one for each core)")
    add(
        "--scheduler", metavar="ADDRESS", help="run on the dask.distributed cluster at this address"
    )
    add("--zarr-format", type=int, choices=(2, 3), help="the output's format (default: 3)")
    add(
        "--resume",
        action="store_true",
        help="finish an incomplete OUT, or start it if there is none",
    )
    add("--overwrite", action="store_true", help="replace the zarr store OUT")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show progress (default: in a terminal)",
    )

    info = commands.add_parser("info", help="print a store's status, settings and fit")
    info.description = "Print the status, the settings and the fit of a store that denoise wrote."
    info.set_defaults(command=_info)
    info.add_argument("store", metavar="STORE")
    return parser


def _denoise(arguments: argparse.Namespace) -> None:
    same = (
        "method",
        "wavelet",
        "levels",
        "transform",
        "noise",
        "sigma",
        "pool",
        "fill_gaps",
        "coverage",
        "zarr_format",
        "resume",
        "overwrite",
        "progress",
    )
    with (
        _opened(arguments.input, arguments.chunks) as data,
        _scheduler(arguments.scheduler, arguments.workers),
    ):
        to_zarr(
            data,
            arguments.output,
            arguments.dim,
            variables=arguments.var,
            boundary=_boundary(arguments.boundary, arguments.dim),
            fit=arguments.fit and open_fit(arguments.fit),
            **{name: getattr(arguments, name) for name in same},
        )


@contextmanager
def _opened(source: str, chunks: list[str] | None) -> Iterator[xr.Dataset]:
    path, options = Path(source).expanduser(), dict[str, Any]()
    if "://" not in source and not path.exists():
        raise FileNotFoundError(f"{source} does not exist")
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(4)
        if not start.startswith(_NETCDF_SIGNATURES):
            raise ValueError(
                f"{source} is neither zarr nor netCDF; the manual's page docs/formats.md shows how "
                "to wrap ABF, EDF, TIFF and CSV files in a DataArray"
            )
        if start.startswith(b"\x89HDF") and "h5netcdf" not in xr.backends.list_engines():
            require("netCDF4", "netcdf", "reading netCDF-4")
    elif layout.is_zarr(places.resolve(source, read_only=True)):
        options = {"engine": "zarr", "consolidated": False}
    else:
        raise ValueError(f"{source} is not a zarr store or a netCDF file (see docs/formats.md)")
    with xr.open_dataset(source, chunks=None, **options) as plain:
        if plain.attrs.get(layout.STATUS) == "incomplete":
            raise ValueError(f"{source} is incomplete; finish it with --resume first")
        # A netCDF variable that is stored in one piece would otherwise be one chunk.
        sizes: Any = _chunks(chunks, plain) if chunks else ({} if options else "auto")
    with xr.open_dataset(source, chunks=sizes, **options) as data:
        yield data


def _chunks(texts: list[str], data: xr.Dataset) -> Any:
    if texts == ["auto"]:
        return "auto"
    sizes: dict[str, Any] = {}
    for item in ",".join(texts).split(","):
        dim, _, size = (part.strip() for part in item.rpartition("="))
        if dim not in data.dims or not re.fullmatch(r"auto|-1|[1-9]\d*", size):
            raise ValueError(
                f"--chunks {item} is not DIM=SIZE, with a size above 0, -1 or auto, and a "
                f"dimension among {', '.join(map(str, data.dims))}"
            )
        sizes[dim] = size if size == "auto" else int(size)
    return sizes


def _boundary(texts: list[str] | None, dims: list[str]) -> dict[str, str] | None:
    found = {}
    for dim, _, kind in sorted(text.rpartition("=") for text in texts or []):
        found.update(dict.fromkeys([dim] if dim else dims, kind))
    return found or None


@contextmanager
def _scheduler(address: str | None, workers: int | None) -> Iterator[None]:
    if workers is not None and (workers < 1 or address):
        raise ValueError(
            "--workers must be at least 1, and is not for a cluster, which has its own"
        )
    if address is None:
        with dask.config.set({"num_workers": workers} if workers else {}):
            yield
        return
    with require("distributed", "distributed", "--scheduler").Client(address, timeout=10):
        yield


def _info(arguments: argparse.Namespace) -> None:
    state = read_state(arguments.store)
    print(f"status: {state.status}")
    print(f"written by: xwaveshrink {state.record['version']}, format {state.record['format']}")
    print("settings:")
    for name, value in state.record["settings"].items():
        if value not in (None, []) and name != "packing":
            print(f"  {name}: {_plain(value)}")
    if not (state.record["has_fit"] and state.has_reached("fitted")):
        print("fit: none stored")
        return
    for name, fit in split_fits(open_fit(arguments.store)).items():
        status = fit["status"].values
        title = f"\nfit of {name or state.record['settings']['variables'][0]}"
        print(title + (f" (medians of {status.size} series):" if status.size > 1 else ":"))
        print(_table(fit).to_string(float_format="{:.4g}".format))
        if "blend" in fit:
            weights = fit["blend"].mean([dim for dim in fit["blend"].dims if dim != WAVELET])
            print("blend: " + _plain(weights.to_series().round(3).to_dict()))
        for flag in Status:
            if count := np.count_nonzero(status & flag.value):
                print(f"{str(flag.name).lower()}: {count} of {status.size} series")


def _table(fit: xr.Dataset) -> pd.DataFrame:
    rows = [dim for dim in (WAVELET, LEVEL, BAND) if dim in fit.dims]
    columns = [name for name in fit.data_vars if set(fit[name].dims) == set(fit["sigma"].dims)]
    frame = fit[columns].reset_coords(drop=True).to_dataframe()
    medians = frame[columns].groupby(rows, sort=False).median().dropna(axis=1, how="all")
    return medians.astype({"n_coefficients": int})


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={_plain(item)}" for key, item in value.items())
    return ", ".join(map(_plain, value)) if isinstance(value, list) else str(value)
