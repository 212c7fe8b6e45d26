"""Numbers, as they are spelled in different countries and programs."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..._jit import Array
from .cells import refuse

# As Python reads it, with no zero in front, which marks a code such as 007, and not too long for
# a float.
PLAIN = re.compile(r"[-+]?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
# What loggers and agencies write for a missing value: nines, a few others, and the ends of types.
_CODE = re.compile(r"-1|-9+(\.9+)?|-0\.99+|99+(\.9+)?|-?([67]999|7777|8888|3276[78])|65535")
_HUGE, _MOST_CODES = 1e20, 3
_SURE_CODE = 999  # One this large need not be repeated.
_MENTIONS_GAPS = re.compile(r"missing|no.?data|fill.?value|not available|invalid|fehl", re.I)


def _spelled_with(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|\d+)"
    number = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{number}|inf|infinity)", re.I | re.ASCII)


_BY_MARK = {".": _spelled_with(".", ","), ",": _spelled_with(",", ".")}
_WITH_UNITS = re.compile(r"(.*\d)(?: ?([%°].?)| ([^\W\d][\w/]{0,7}))")
_OTHER_NEGATIVES = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")
_FORTRAN_EXPONENT = re.compile(r"(?<=\d)[dD](?=[-+]\d+$)")


def split(cell: str) -> tuple[str, str]:
    """A cell with its digits and signs in their plain form, and the units typed after it."""
    units = ""
    if match := _WITH_UNITS.fullmatch(cell.replace("\xa0", " ")):
        cell, units = match[1], match[2] or match[3]
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
        cell = cell.translate(str.maketrans({"−": "-", "–": "-", "’": "'", "∞": "inf"}))
    if match := _OTHER_NEGATIVES.fullmatch(cell):
        cell = f"-{match[1] or match[2]}"
    return _FORTRAN_EXPONENT.sub("e", cell), units


def marks_of(number: str) -> str:
    """The decimal marks with which this is a number: both for 12 or 1,234, and none for a word."""
    return "".join(mark for mark, pattern in _BY_MARK.items() if pattern.fullmatch(number))


def is_number(cell: str) -> bool:
    return bool(PLAIN.fullmatch(cell) or marks_of(split(cell)[0]))


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those cells that can be read in only one way."""
    return {marks_of(split(cell)[0]) for cell in set(cells)} & set(_BY_MARK)


def parse(cells: pd.Series, usual_mark: str | None) -> tuple[pd.Series, str] | None:
    """A column's numbers and their units, or None if it holds text. No cell may be missing.

    `usual_mark` is the decimal mark of the rest of the file. The index holds line numbers.
    """
    # Most columns are all in the file's usual spelling, which one search of their text can tell.
    text, number = "\n".join(cells), rf"[-+]?\d+(?:[{usual_mark or '.'}]\d+)?(?:[eE][-+]?\d+)?"
    if re.fullmatch(r"[1-8]\d{15,18}(?:\n[1-8]\d{15,18})*+", text, re.ASCII):  # These are stamps.
        return pd.Series(np.array(text.split(), np.int64), cells.index), ""
    if re.fullmatch(rf"{number}(?:\n{number})*+", text, re.ASCII):
        return pd.Series(np.array(text.replace(",", ".").split(), float), cells.index), ""
    numbers, units = (pd.Series(part, cells.index) for part in zip(*map(split, cells), strict=True))
    marks = numbers.map(marks_of)
    if (marks == "").mean() >= 0.5:
        return None
    refuse(
        cells[marks == ""],
        "is not a number; correct it, or name it with missing=WORD if it stands for a gap, or give "
        "header=LINE if it is a name",
    )
    unit = units[units != ""].iloc[0] if (units != "").any() else ""
    refuse(cells[~units.isin(["", unit])], f"is not in {unit}, as others are; use one unit")

    proven = marks[marks.isin(list(_BY_MARK))]
    if len(proven):
        mark = proven.mode().iloc[0]
        refuse(cells[proven.index[proven != mark]], f"lacks the decimal mark {mark!r} of the rest")
    else:
        mark = usual_mark or "."
        if usual_mark is None:
            refuse(
                cells[numbers.str.contains(",")],
                "is ambiguous, since the comma may mark decimals or thousands; save the numbers "
                "with a decimal point and no thousands separator",
            )
    table = str.maketrans({".": None, ",": None, " ": None, "'": None} | {mark: "."})
    values = pd.Series(np.array([float(text.translate(table)) for text in numbers]), cells.index)
    return values, unit


def declared_codes(remarks: Sequence[str]) -> set[float]:
    """Numbers in remarks on missing values, unless they may be counts or years."""
    text = " ".join(filter(_MENTIONS_GAPS.search, remarks))
    spelled = re.findall(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?", text, re.I)
    return {number for number in map(float, spelled) if number < 0 or _is_code(number)}


def gap_codes(values: Array, declared: set[float]) -> list[float]:
    """Values at either end of a column's range that stand for gaps."""
    values = values[np.isfinite(values)]
    levels, codes = np.unique(values), set()
    for end in (levels[:_MOST_CODES], levels[::-1][:_MOST_CODES]):
        suspects = list(itertools.takewhile(lambda v: v in declared or _is_code(v), end))
        rest = values[~np.isin(values, suspects)]
        for suspect in suspects:
            is_repeated = abs(suspect) >= _SURE_CODE or np.count_nonzero(values == suspect) > 1
            if suspect in declared or (is_repeated and _is_far(suspect, rest)):
                codes.add(float(suspect))
    return sorted(codes)


def _is_code(number: float) -> bool:
    return abs(number) >= _HUGE or bool(_CODE.fullmatch(f"{number:.10g}"))


def _is_far(code: float, rest: Array) -> bool:
    """Farther from the rest than those are spread, or below a quantity that is never negative."""
    if not rest.size:
        return code <= -99 or _SURE_CODE <= code < _HUGE
    if abs(code) >= _HUGE:
        return bool(abs(code) > 1e6 * np.abs(rest).max())
    distance = np.abs(rest - code).min()
    if code == -1:  # It is as often a true value, or one of a few states.
        steps = np.diff(np.unique(rest))
        return bool(rest.min() > 0 and len(steps) > 4 and distance > 2 * np.median(steps))
    low, high = np.quantile(rest, [0.05, 0.95])
    return bool(code < 0 <= rest.min() or distance > max(high - low, abs(code) / 4))
