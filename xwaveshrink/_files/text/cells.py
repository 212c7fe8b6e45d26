"""What numbers and dates share: which cells are empty, and the error for a faulty one."""

import re

import pandas as pd

MISSING = re.compile(
    r"|[-+]?nan|na|n/a|n\.a\.|nat|null|none|missing|-+|[–—?.]|#(n/a|nv|[\w/]+[!?])|-?1\.#\w+", re.I
)
# Stands for a line break inside a quoted cell, so that each row is one line.
LINE_BREAK = "\x1e"
# A spreadsheet would take this text for a formula, a number or a date.
_NOT_LEFT_AS_TEXT = re.compile(r"\s*[=+\-@].*|[\t\r].*|\d[\d\s.,:/%eE+-]*", re.S)


def refuse(cells: pd.Series, fault: str) -> None:
    """Raise an error for the first of these cells, if there is any. Their index is their line."""
    if len(cells):
        raise ValueError(f"line {cells.index[0]}, column {cells.name!r}: {cells.iloc[0]!r} {fault}")


def guarded(text: str) -> str:
    """With the apostrophe that keeps it text in a spreadsheet, if it needs one."""
    return f"'{text}" if _NOT_LEFT_AS_TEXT.fullmatch(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text == guarded(text[1:]) != text[1:] else text
