"""Where the table lies in a text: its separator, its first row, and the remarks around it."""

import csv
import io
import itertools
import re
from dataclasses import dataclass

import numpy as np

from ..request import ReadRequest
from . import headers, numbers
from .cells import (
    COMMENT,
    LINE_BREAK,
    MISSING,
    NO_SEPARATOR,
    SPACES,
    Row,
    is_comment,
    split,
    trimmed,
)
from .headers import Header, is_value

_SEPARATORS = ("\t", ";", ",", "|", NO_SEPARATOR, SPACES)
_HEAD_LINES, _LONG_HEAD_LINES, _SAMPLE_ROWS, _FOOT_LINES = 1000, 20_000, 40, 30
# The start of a long line is enough to judge it by.
_SAMPLE_CHARACTERS, _SAMPLE_COLUMNS = 1000, 64
MOST_COLUMNS = 4096
# A lone row of this many values is a series.
_SHORTEST_SERIES = 8
# So many rows of values in a row are the table, and no longer details above it.
_SURE_ROWS = 5
_QUOTED = re.compile(r'(?<![^,;\t|\n])"(?:[^"]|"")*+"(?![^,;\t|\n])')
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|mean|average|mittelwert|median|std|sd|min|max|count)\W*",
    re.I,
)


@dataclass(frozen=True)
class TableLayout:
    separator: str
    first_line: int  # the number of the body's first line, from 1
    body: str
    sample: list[Row]  # the body's first rows
    header: Header
    above: list[str]  # the lines before the body
    remarks: list[str]


def find(text: str, request: ReadRequest) -> TableLayout:
    text = _QUOTED.sub(lambda match: match[0].replace("\n", LINE_BREAK), text)
    head = _head(text, 0 if request.transpose else request.header or 0)
    separator = _separator(head[0 if request.transpose else request.header or 0 :], head[0])
    is_lone_row = request.transpose is None and not request.header and _is_lone_row(head, separator)
    if is_lone_row:
        request.notes.append("its one row was read as a series; transpose=False reads columns")
    if is_lone_row or request.transpose:
        text, separator = _transposed(text, separator)
        head = _head(text, request.header or 0)
    rows = {}
    for index, line in enumerate(head):
        if index >= (request.header or 0) and not is_comment(line, separator):
            if len(cells := split(line, separator)) > MOST_COLUMNS and any(cells[MOST_COLUMNS:]):
                cure = "columns, leave out" if request.transpose else "rows, give"
                raise ValueError(
                    f"it has {len(cells):,} series, and at most {MOST_COLUMNS:,} are read from "
                    f"text. If its series are {cure} transpose=True; otherwise save it as .npy"
                )
            if any(cells):
                rows[index] = cells
    start = _first_row(rows, may_be_header=request.header is None)
    body, footer = _without_footer(text[sum(len(line) + 1 for line in head[:start]) :], separator)
    last = start + body.count("\n")
    sample = [row for index, row in rows.items() if start <= index <= last]
    above = {index: line for index, line in enumerate(head[:start]) if re.search(r"\w", line)}
    header = headers.find(above, sample, separator, request.header)
    remarks = [line for index, line in above.items() if index not in header.lines] + footer
    remarks = [line.strip(f" {separator}") for line in remarks if not re.match('"?sep=|```', line)]
    remarks += header.settings
    return TableLayout(separator, start + 1, body, sample, header, [*above.values()], remarks)


def _head(text: str, header: int) -> list[str]:
    """The first lines, and more of them if those are all words."""
    head = text.split("\n", header + _HEAD_LINES)[: header + _HEAD_LINES]
    if header >= len(head):
        raise ValueError(f"it has no data below line {header}; correct header={header}")
    end = "".join(line[:_SAMPLE_CHARACTERS] for line in head[-_SAMPLE_ROWS:])
    if sum(map(str.isalpha, end)) > sum(map(str.isdigit, end)) or COMMENT.match(head[-1]):
        return text.split("\n", header + _LONG_HEAD_LINES)[: header + _LONG_HEAD_LINES]
    return head


def _is_lone_row(head: list[str], separator: str) -> bool:
    lines = [line for line in head if line.strip() and not COMMENT.match(line)]
    return len(lines) == 1 and len(split(lines[0], separator)) >= _SHORTEST_SERIES


def _transposed(text: str, separator: str) -> tuple[str, str]:
    """The text with its rows as columns, and its new separator. Titles become last comments."""
    lines = [line for line in text.split("\n") if line.strip()]
    rows = [
        [] if is_comment(line, separator) else trimmed(split(line, separator)) for line in lines
    ]
    half = max(map(len, rows), default=0) / 2
    is_series = [len(row) > half or sum(map(is_value, row)) > 1 for row in rows]
    separator, table = "\t" if separator in (SPACES, NO_SEPARATOR) else separator, io.StringIO()
    csv.writer(table, delimiter=separator, lineterminator="\n").writerows(
        itertools.zip_longest(*itertools.compress(rows, is_series), fillvalue="")
    )
    titles = (line for line, kept in zip(lines, is_series, strict=True) if not kept)
    return table.getvalue() + "".join(f"# {line.lstrip('# ')}\n" for line in titles), separator


def _separator(lines: list[str], first: str) -> str:
    """The first that, in most lines, leaves as many digits in numbers and dates as any other."""
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', first):
        return declared[1]
    lines = [line for line in lines if line.strip() and not COMMENT.match(line)]
    sample = [line[:_SAMPLE_CHARACTERS] for line in lines if re.search(r"\d", line)][-_SAMPLE_ROWS:]
    digits = {}
    for separator in _SEPARATORS:
        rows = [split(line, separator) for line in sample]
        if separator == NO_SEPARATOR:  # A space more often parts columns than thousands.
            rows = [[cell for cell in row if " " not in cell] for row in rows]
        elif sum(len(row) > 1 for row in rows) <= len(rows) / 2:
            continue
        elif separator == SPACES:  # It is not the separator if it leaves another inside a cell.
            rows = [[] if any(map(_holds_separator, row)) else row for row in rows]
        digits[separator] = [sum(map(str.isdigit, "".join(filter(is_value, r)))) for r in rows]
    # Nor if tabs part the names and every row alike, since then a space lies inside a cell.
    tabs = {line.count("\t") for line in sample}
    words = (line for line in lines if not any(map(is_value, line[:_SAMPLE_CHARACTERS].split())))
    if "\t" in digits and len(tabs) == 1 and any({line.count("\t")} == tabs for line in words):
        digits.pop(SPACES, None)
    most = np.max(list(digits.values()), axis=0, initial=1)
    votes = {separator: np.sum(counts == most) for separator, counts in digits.items()}
    good = [separator for separator in votes if votes[separator] >= 2 / 3 * max(votes.values())]
    if good[0] == "," and NO_SEPARATOR in good and _has_decimal_commas(lines):
        return NO_SEPARATOR
    return good[0]


def _holds_separator(cell: str) -> bool:
    return bool(re.search(r"[,;|][-+]?\d|\d[,;|].", cell)) and not is_value(cell)


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether lines such as 12,5 are one column of decimals, and not two of whole numbers."""
    pairs = [line.strip().split(",") for line in lines if is_value(line.strip())]
    words = list(itertools.takewhile(lambda line: not is_value(line.strip()), lines))
    if max(map(len, pairs), default=3) > 2 or any("." in pair[-1] for pair in pairs):
        return False
    if words and len(split(words[-1], ",")) > 1:
        return False
    if any(len(pair) == 1 or pair[0] == "-0" or re.match(r"0\d", pair[1]) for pair in pairs):
        return True
    firsts = [int(pair[0]) for pair in pairs if re.fullmatch(r"-?\d+", pair[0])]
    if len(firsts) > 1 and (np.diff(firsts) > 0).all():
        return False
    if not words:
        raise ValueError(
            f"{','.join(pairs[0])!r} is ambiguous, since it may be two columns or one number with "
            "a decimal comma; add a header that names each column"
        )
    return True


def _first_row(rows: dict[int, Row], may_be_header: bool) -> int:
    """The index of the first line of data."""
    last = [row[:_SAMPLE_COLUMNS] for row in rows.values() if any(map(is_value, row))]
    last = last[-_SAMPLE_ROWS:]
    columns = [
        column
        for column, cells in enumerate(itertools.zip_longest(*last, fillvalue=""))
        if sum(map(is_value, cells)) > sum(not MISSING.fullmatch(cell) for cell in cells) / 2
    ]
    # Of each row, the cells in the columns that hold numbers or dates.
    table = [[row[column] for column in columns if column < len(row)] for row in rows.values()]
    is_clean = [_is_clean(row) for row in table]
    if not any(is_clean):  # Every row may have a word for a gap.
        is_clean = [bool(row) and is_value(row[0]) for row in table]
    groups = itertools.groupby(range(len(table)), is_clean.__getitem__)
    runs = [list(run) for clean, run in groups if clean]
    if not runs:
        raise ValueError(
            "it holds no column of numbers; export the data as a table, or if one lies below a "
            "long header, give header=LINE"
        )
    enough = min(_SURE_ROWS, max(map(len, runs)))
    at = next(run[0] for run in runs if len(run) >= enough)
    while at and len(table[at - 1]) == len(table[at]) and _is_data(table[at - 1], table[: at - 1]):
        at -= 1
    indices = list(rows)
    first_two = [rows[index] for index in indices[at : at + 2]]
    if may_be_header and len(first_two) == 2 and _only_looks_like_data(*first_two):
        at += 1
    return indices[at]


def _only_looks_like_data(row: Row, below: Row) -> bool:
    """Whether a first row of numbers or gaps is a title, a header or the line under one."""

    def count_units(cells: Row) -> int:
        return sum(bool(numbers.split(cell)[1]) for cell in cells)

    names = row[1:] if row[0] == "" else row
    return (
        not "".join(row).strip("-")
        or len(row) == 1 < len(trimmed(below))
        # pandas numbers the columns that have no names.
        or (len(row) > 2 and names == [str(number) for number in range(len(names))])
        # A row with no time may count each column's samples.
        or (
            row[0] == "" != below[0]
            and len({*row} - {""}) == 1
            and "".join(row).isdigit()
            and not "".join(below[1:]).isdigit()
        )
        # Columns may be named after a setting, such as "-80 mV".
        or count_units(row) > 0 == count_units(below)
    )


def _is_clean(cells: Row) -> bool:
    return any(cells) and all(is_value(cell) or MISSING.fullmatch(cell) for cell in cells)


def _is_data(cells: Row, above: list[Row]) -> bool:
    """Whether a row above clean ones is data too. One with a faulty cell must not be the header."""
    higher = above[-1] if above and len(above[-1]) == len(cells) else []
    if _is_clean(cells) or is_value(cells[0]) or _is_clean(higher):
        return True
    is_below_names = bool(higher) and all(higher) and not any(map(is_value, higher))
    has_decimals = re.search(r"(?<![\w(\[])\d+[.,]\d", cells[0]) is not None
    return has_decimals and (is_below_names or (len(cells) > 1 and _is_clean(cells[1:])))


def _without_footer(body: str, separator: str) -> tuple[str, list[str]]:
    """Take off the last lines, if they hold only words or a summary such as a total."""
    lines, footer = body.rsplit("\n", _FOOT_LINES), list[str]()
    while len(lines) > 1:
        cells = [cell for cell in split(lines[-1], separator) if cell]
        is_data = any(re.match(r"[-+(]?\.?\d", cell) or is_value(cell) for cell in cells)
        is_data |= lines[-1] == '""' or (bool(cells) and all(map(MISSING.fullmatch, cells)))
        is_summary = cells and _SUMMARY.fullmatch(cells[0]) and body.count(cells[0]) == 1
        if is_data and not is_summary and not is_comment(lines[-1], separator):
            break
        line = lines.pop()
        footer[:0] = [line] if cells else []
    return "\n".join(lines), footer
