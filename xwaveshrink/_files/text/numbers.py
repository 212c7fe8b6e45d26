"""Numbers, as they are spelled in different countries and programs."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .cells import refuse

# As Python reads it, and with no zero in front, which marks a code such as 007.
PLAIN = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?")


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
    return bool(marks_of(split(cell)[0]))


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those cells that can be read in only one way."""
    return {marks_of(split(cell)[0]) for cell in cells} & set(_BY_MARK)


def parse(cells: pd.Series, usual_mark: str | None) -> tuple[pd.Series, str] | None:
    """A column's numbers and their units, or None if it holds text. No cell may be missing.

    `usual_mark` is the decimal mark of the rest of the file. The index holds line numbers.
    """
    # Most columns are all in the file's usual spelling, which one search of their text can tell.
    text, number = "\n".join(cells), rf"[-+]?\d+(?:[{usual_mark or '.'}]\d+)?(?:[eE][-+]?\d+)?"
    if re.fullmatch(rf"{number}(?:\n{number})*+", text, re.ASCII):
        return pd.Series(np.array(text.replace(",", ".").split(), float), cells.index), ""
    numbers, units = (pd.Series(part, cells.index) for part in zip(*map(split, cells), strict=True))
    marks = numbers.map(marks_of)
    if (marks == "").mean() >= 0.5:
        return None
    refuse(cells[marks == ""], "is not a number; correct it, or leave the cell empty")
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
