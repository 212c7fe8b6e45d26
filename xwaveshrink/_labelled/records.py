"""The line of JSON that results, fits and stores keep, and the format that it needs."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any

from .._version import __version__

# The newest format of fits, decompositions and stores. Every earlier one must stay readable.
FORMAT = 3
ATTRIBUTE = "waveshrink"
FORMAT_1_NOISES = ("white", "per-level", "correlated")
# For each later format: for some entries of a description, whether a value needs that format.
_NEEDS: dict[int, dict[str, Callable[[Any], bool]]] = {
    2: {
        "levels": lambda levels: isinstance(levels, Mapping),
        "boundary": lambda boundary: "linear" in boundary.values(),
        "noise": lambda noise: noise not in FORMAT_1_NOISES,
        "method": lambda method: method["name"] == "auto",
    },
    3: {
        "compact": bool,
        "renamed": bool,
        "stored_as": bool,
        "method": lambda method: "class" in method,
        "noise": lambda noise: bool(re.search("glitches|speckle", str(noise))),
    },
}


def record(description: Mapping[str, Any]) -> str:
    """One line of JSON, which netCDF and zarr can both store as an attribute."""
    return json.dumps({"format": _format_of(description), "version": __version__, **description})


def _format_of(description: Mapping[str, Any]) -> int:
    """The oldest format that can hold a description, so that older releases read all they can."""
    # A store keeps its options under "settings", and a Dataset's fit has a set for each variable.
    parts = [description, description.get("settings", {})]
    parts += description.get("variables", {}).values()
    needed = (
        number
        for number, entries in _NEEDS.items()
        for name, needs in entries.items()
        if any(name in part and needs(part[name]) for part in parts)
    )
    return max(needed, default=1)


def parse(text: object, what: str) -> dict[str, Any]:
    try:
        stored = json.loads(str(text))
        found = stored["format"]
    except (ValueError, TypeError, KeyError):
        raise ValueError(
            f"this {what} has no readable {ATTRIBUTE!r} attribute; use one that xwaveshrink made, "
            "with its attributes kept"
        ) from None
    if found > FORMAT:
        raise ValueError(
            f"this {what} has format version {found}, from xwaveshrink {stored.get('version')}; "
            f"xwaveshrink {__version__} reads up to version {FORMAT}, so upgrade it"
        )
    return dict(stored)
