"""The command line: `xwaveshrink denoise` and `xwaveshrink info`."""

import warnings
import zipfile
import zlib
from collections.abc import Sequence

from .._warnings import WaveshrinkWarning
from . import denoise, info
from .parser import build_parser, say

_COMMANDS = {"denoise": denoise.run, "info": info.run}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            warnings.simplefilter("default", WaveshrinkWarning)
            _COMMANDS[arguments.command](arguments)
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        say("error", error)
        return 1
    except (RuntimeError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        # Compressed values are read late, and this is how their libraries report damage.
        say("error", f"{error}; check that {arguments.input} is not damaged")
        return 1
    except KeyboardInterrupt as stop:
        say("stopped", str(stop) or "run the same command again")
        return 130
    return 0
