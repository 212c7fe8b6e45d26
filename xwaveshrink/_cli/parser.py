"""The command's flags and their help, and its messages, which spell options as flags."""

import argparse
import re
import sys
from collections.abc import Iterable
from typing import Any, NoReturn

from .._labelled.methods import BY_NAME
from .._labelled.options import BOUNDARIES, TRANSFORMS
from .._noise.options import NAMES
from .._version import __version__

# The flags that stand for the option of `to_zarr` with the same name.
SAME_NAME = (
    *("method", "wavelet", "levels", "transform", "boundary", "noise", "sigma", "pool"),
    *("across", "fill_gaps", "coverage", "zarr_format", "progress"),
)

# The flags that stand for the field of `Noise` with the same name.
OF_THE_NOISE = ("hum", "gain", "floor", "glitches")

# The flags that stand for the option of `read` with the same name.
OF_READING = ("group", "missing", "header", "time", "transpose")

_INPUTS = "a zarr store (path, URL or zip), or a netCDF, TIFF, ABF, EDF, BDF, CSV or .npy file"
_EXAMPLES = """examples:
  xwaveshrink info cell.abf
  xwaveshrink denoise cell.abf clean.nc --dim time --method auto --plot check.png
  xwaveshrink denoise film.tif clean.tif --dim y --dim x --method auto --across time
  xwaveshrink denoise raw.zarr clean.zarr --dim time --method auto

If a job that writes zarr is stopped, run the same command with --resume."""

_SWITCHES = re.compile(r"\b(overwrite|resume|fill_gaps|transpose|glitches)=True")
_NAMES = "|".join(["dim", "variables", "fit", *OF_READING, *SAME_NAME, *OF_THE_NOISE])
# An option whose value is Python code has no flag.
_CODE = r"[a-zA-Z][\w.]*\("
_OPTIONS = re.compile(rf"\b({_NAMES})=(?!{_CODE}) ?")
_MAPPINGS = re.compile(r"(?<=levels=)\{(.*?)\}")
_MOST_NAMES = 6


class _Parser(argparse.ArgumentParser):
    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        """argparse would take a code such as -3.4e38 or -inf for a flag."""
        words = list(sys.argv[1:] if args is None else args)
        for at in reversed(range(len(words) - 1)):
            if words[at] == "--missing" and not re.match("--[a-z]", words[at + 1]):
                words[at : at + 2] = [f"--missing={words[at + 1]}"]
        return super().parse_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xwaveshrink: error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="xwaveshrink", description="Remove noise by empirical Bayes wavelet shrinkage."
    )
    parser.add_argument("--version", action="version", version=f"xwaveshrink {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{denoise,info}")

    denoise = commands.add_parser(
        "denoise",
        help="denoise a file into a zarr store, or a netCDF, TIFF or CSV file",
        description="Denoise a file. The extension of OUT chooses its format.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    denoise.add_argument("input", metavar="IN", help=_INPUTS)
    denoise.add_argument(
        "output",
        metavar="OUT",
        help="a .nc, .tif, .ome.tif, .csv, .tsv or .atf file, or a .zarr or .ome.zarr store",
    )
    for add_flags in (_what, _reading, _how, _noise, _output, _running):
        add_flags(denoise)

    info = commands.add_parser(
        "info",
        help="show what a file holds",
        description="Show a file's dimensions and variables. For a zarr store that denoise wrote, "
        "also show its status, its settings and its fit.",
    )
    info.add_argument("input", metavar="FILE", help=_INPUTS)
    _reading(info)
    return parser


def _what(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what to denoise").add_argument
    add(
        "--dim",
        action="append",
        required=True,
        help="a dimension to denoise along; repeat for images ('xwaveshrink info IN' lists them)",
    )
    add(
        "--var",
        action="append",
        help="a variable; may be repeated (default: all that have the dimensions)",
    )


def _reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("how to read the input").add_argument
    add(
        "--group",
        metavar="NAME",
        help="the group to read, or the number of an image in a TIFF file with several",
    )
    add(
        "--missing",
        action="append",
        metavar="VALUE",
        help="a number or word that stands for a gap; may be repeated; a number, even nan, stops "
        "codes from being guessed",
    )
    add(
        "--header",
        type=int,
        metavar="LINE",
        help="the line of text that holds the names, from 1; 0 for none",
    )
    add(
        "--time",
        action="extend",
        type=lambda text: [] if text == "none" else [text],
        metavar="COLUMN",
        help="the column of text that holds the time, by name or number, or none; repeat it for "
        "the year, the month and so on",
    )
    add("--transpose", action=argparse.BooleanOptionalAction, help="each row of text is a series")


def _how(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("how").add_argument
    add(
        "--method",
        choices=BY_NAME,
        metavar="NAME",
        help=f"one of {', '.join(BY_NAME)}; auto is the most accurate, and chooses the options "
        "below by itself (default: ebayes)",
    )
    add("--wavelet", metavar="NAME", help="a PyWavelets name, or auto for a blend (default: sym4)")
    add(
        "--levels",
        type=_levels,
        metavar="N",
        help="how many levels to shrink, or so many for each dimension, as in z=1,y=4,x=4 "
        "(default: by the data's shape)",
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
        "--pool",
        action="append",
        metavar="DIM",
        help="a dimension whose positions share one fit; may be repeated",
    )
    add(
        "--across",
        action="append",
        metavar="DIM",
        help="a dimension whose series carry related signals, such as channel or time; "
        "may be repeated; needs --method auto",
    )
    add("--fit", metavar="STORE", help="reuse the fit kept in an earlier zarr output")
    add("--fill-gaps", action="store_true", help="give the estimate inside short gaps too")


def _noise(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the noise").add_argument
    add(
        "--noise",
        choices=NAMES,
        metavar="NAME",
        help=f"one of {', '.join(NAMES)} (default: auto with --method auto, and otherwise white)",
    )
    add("--sigma", type=float, help="the noise's standard deviation, if known")
    add(
        "--hum",
        type=_hum,
        metavar="HZ|auto|none",
        help="mains hum to subtract; auto looks for 50 and 60 Hz (default: as --noise implies)",
    )
    add("--glitches", action="store_const", const=True, help="remove lone wild samples as well")
    add("--gain", type=float, help="for photon noise of variance gain * mean + floor, if known")
    add("--floor", type=float, help="the floor of that variance, if known")


def _output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what to write").add_argument
    add(
        "--coverage",
        type=float,
        metavar="P",
        help="also store a deviation and an interval, such as 0.95",
    )
    add(
        "--plot",
        metavar="FILE",
        help="save a picture of the data, the estimate and the noise, such as check.png",
    )
    add(
        "--dtype",
        choices=("float32", "same"),
        help="the type of a TIFF's pixels; same rounds and clips to the input's (default: float32)",
    )
    add("--output-group", metavar="NAME", help="the group of the zarr store OUT to write")
    add("--zarr-format", type=int, choices=(2, 3), help="the output's format (default: 3)")
    add("--overwrite", action="store_true", help="replace OUT and the picture, if they exist")
    add(
        "--resume",
        action="store_true",
        help="finish an incomplete zarr store OUT, or start OUT if there is none",
    )


def _running(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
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
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show progress (default: in a terminal)",
    )


def _hum(text: str) -> float | str:
    try:
        return text if text in ("auto", "none") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a frequency, auto or none") from None


def _levels(text: str) -> int | dict[str, int]:
    items = [item.rpartition("=") for item in text.split(",")]
    try:
        return {dim.strip(): int(count) for dim, _, count in items} if "=" in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither N nor DIM=N,DIM=N") from None


def say(kind: str, message: object) -> None:
    """One line on the error stream."""
    print(f"xwaveshrink: {kind}: {with_flags(message)}", file=sys.stderr)


def with_flags(message: object) -> str:
    text = _SWITCHES.sub(lambda match: _flag(match[1]), " ".join(str(message).split()))
    text = text.replace("transpose=False", "--no-transpose")
    text = _MAPPINGS.sub(lambda match: re.sub("['\" ]", "", match[1]).replace(":", "="), text)
    text = re.sub(rf"\b(?:{_NAMES})={_CODE}", r"Python's \g<0>", text)
    return _OPTIONS.sub(lambda match: f"{_flag(match[1])} ", text).strip()


def show(line: str) -> None:
    """Print a line, also on a terminal that lacks some of its letters."""
    encoding = sys.stdout.encoding or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding))


def some_of(names: Iterable[object]) -> str:
    texts = list(map(str, names))
    rest = len(texts) - _MOST_NAMES
    return ", ".join(texts) if rest < 2 else f"{', '.join(texts[:_MOST_NAMES])} and {rest} more"


def _flag(option: str) -> str:
    return "--var" if option == "variables" else f"--{option.replace('_', '-')}"
