"""What the command says, with the library's options spelled as flags."""

import re
import sys
from collections.abc import Iterable

from .parser import OF_READING, OF_THE_NOISE, SAME_NAME

_SWITCHES = re.compile(r"\b(overwrite|resume|fill_gaps|transpose)=True")
_NAMES = "|".join(["dim", "variables", "fit", *OF_READING, *SAME_NAME, *OF_THE_NOISE])
# An option whose value is Python code has no flag.
_CODE = r"[a-zA-Z][\w.]*\("
_OPTIONS = re.compile(rf"\b({_NAMES})=(?!{_CODE}) ?")
_MAPPINGS = re.compile(r"(?<=levels=)\{(.*?)\}")
_MOST_NAMES = 6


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
