"""Cells: how a line splits into them, which are empty, and the error for a faulty one."""

import csv
import re
from contextlib import suppress

import pandas as pd

Row = list[str]

SPACES = " "
# A character that no file holds stands for the separator of a single column.
NO_SEPARATOR = "\x1f"
COMMENT = re.compile(r"\s*(#|%|//|```)")
MISSING = re.compile(
    r"|[-+]?nan|na|n/a|n\.a\.|nat|null|none|missing|-+|\*+|[–—?.]|#(n/a|nv|[\w/]+[!?])|-?1\.#\w+",
    re.I,
)
# Stands for a line break inside a quoted cell, so that each row is one line.
LINE_BREAK = "\x1e"
# A spreadsheet would take this text for a formula, a number or a date.
_NOT_LEFT_AS_TEXT = re.compile(r"\s*[=+\-@].*|[\t\r].*|\d[\d\s.,:/%eE+-]*", re.S)


def split(line: str, separator: str) -> Row:
    line = " ".join(line.split()) if separator == SPACES else line
    cells = line.split(separator) if line else []
    if '"' in line:
        with suppress(csv.Error):  # The line may be too long for one cell.
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def trimmed(row: Row) -> Row:
    return row[: max((index + 1 for index, cell in enumerate(row) if cell), default=0)]


def is_comment(line: str, separator: str) -> bool:
    """A spreadsheet's errors start with # too."""
    return bool(COMMENT.match(line)) and not MISSING.fullmatch(split(line, separator)[0])


def refuse(cells: pd.Series, fault: str) -> None:
    """Raise an error for the first of these cells, if there is any. Their index is their line."""
    if len(cells):
        raise ValueError(f"line {cells.index[0]}, column {cells.name!r}: {cells.iloc[0]!r} {fault}")


def guarded(text: str) -> str:
    """With the apostrophe that keeps it text in a spreadsheet, if it needs one."""
    return f"'{text}" if _NOT_LEFT_AS_TEXT.fullmatch(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text == guarded(text[1:]) != text[1:] else text
