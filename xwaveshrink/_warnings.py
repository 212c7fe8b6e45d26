"""The library's warning class, and how a warning finds the caller's line."""

import sys
import warnings
from pathlib import Path
from types import FrameType

_PACKAGE = Path(__file__).parent


class WaveshrinkWarning(UserWarning):
    """The result is valid, but the data do not look as the options assume."""


def warn(message: str) -> None:
    """Warn at the first line outside this package."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame = frame.f_back
        depth += 1
    warnings.warn(message, WaveshrinkWarning, stacklevel=depth)
