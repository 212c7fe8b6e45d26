"""Checks of option values and optional dependencies, with messages that name the cure."""

import importlib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name}={value!r} is not known; choose from {listed(allowed)}")


def check_flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise TypeError(f"{name}={value!r} must be True or False")
    return bool(value)


def check_number(
    name: str, value: object, low: float = 0, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return `value` as a finite float between `low` and `high`, ends included if `closed`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name}={value!r} must be a number")
    number = float(value)
    if not (math.isfinite(number) and (low <= number <= high if closed else low < number < high)):
        lower, upper = ("at least", "at most") if closed else ("above", "below")
        limit = f" and {upper} {high:g}" if high < math.inf else ""
        raise ValueError(f"{name}={value!r} must be a finite number {lower} {low:g}{limit}")
    return number


def check_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name}={value!r} must be a whole number, at least {least}")
    if int(value) < least:
        raise ValueError(f"{name}={value!r} must be at least {least}")
    return int(value)


def listed(values: Iterable[object]) -> str:
    return ", ".join(map(repr, values)) or "none"


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with the extra {extra!r}: "
            f"run pip install '.[{extra}]' in a clone of xwaveshrink"
        ) from error
