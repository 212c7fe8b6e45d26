"""Where the table lies in a text: its separator, its header, and the remarks around it."""

import csv
import itertools
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from . import dates, numbers
from .cells import LINE_BREAK, MISSING

Row = list[str]

SPACES = " "
# A character that no file holds stands for the separator of a single column.
NO_SEPARATOR = "\x1f"
_SEPARATORS = ("\t", ";", ",", "|", NO_SEPARATOR, SPACES)
_HEAD_LINES, _SAMPLE_ROWS, _FOOT_LINES = 1000, 40, 30
# So many rows of values in a row are the table, and no longer details above it.
_SURE_ROWS = 5
_QUOTED = re.compile(r'(?<![^,;\t|\n])"(?:[^"]|"")*+"(?![^,;\t|\n])')
_COMMENT = re.compile(r"\s*(#|%|//|```)")
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|mean|average|mittelwert|median|std|sd|min|max|count)\W*",
    re.I,
)
_UNIT = r"([kMmµμunpfcd]?(s|V|A|m|Hz|g|Pa|K|W|N|S|T|l|L|M|mol|bar|Ohm|Ω)|°.?|deg ?[CF]?)[23²³]?"
_UNITS = re.compile(
    rf"[(\[].*[)\]]|{_UNIT}(/{_UNIT})?|[-%1]|sec(onds?)?|min|h|volts?|Volts?|counts?|a\.u\.|ppm|dB|TS"
)


@dataclass(frozen=True)
class Layout:
    separator: str
    first_line: int  # the number of the body's first line, from 1
    body: str
    sample: list[Row]  # the body's first rows
    names: Row  # one for each column, and empty where there is none
    units: Row
    remarks: list[str]


def find(text: str) -> Layout:
    text = _QUOTED.sub(lambda match: match[0].replace("\n", LINE_BREAK), text)
    head = text.split("\n", _HEAD_LINES)[:_HEAD_LINES]
    separator = _separator(head)
    rows = {
        index: cells
        for index, line in enumerate(head)
        if any(cells := split(line, separator)) and not is_comment(line, separator)
    }
    start = _first_row(rows)
    body, footer = _without_footer(text[sum(len(line) + 1 for line in head[:start]) :], separator)
    last = start + body.count("\n")
    sample = [row for index, row in rows.items() if start <= index <= last]
    above = {index: line for index, line in enumerate(head[:start]) if re.search(r"\w", line)}
    names, units, used = _header(above, sample, separator)
    remarks = [line for index, line in above.items() if index not in used] + footer
    remarks = [line.strip(f" {separator}") for line in remarks if not re.match('"?sep=|```', line)]
    return Layout(separator, start + 1, body, sample, names, units, remarks)


def split(line: str, separator: str) -> Row:
    line = " ".join(line.split()) if separator == SPACES else line
    cells = next(
        csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True), []
    )
    return [cell.strip() for cell in cells]


def is_comment(line: str, separator: str) -> bool:
    """A spreadsheet's errors start with # too."""
    return bool(_COMMENT.match(line)) and not MISSING.fullmatch(split(line, separator)[0])


@lru_cache(2**14)
def _is_value(cell: str) -> bool:
    return numbers.is_number(cell) or dates.is_moment(cell)


def _separator(lines: list[str]) -> str:
    """The first that, in most lines, leaves as many digits in numbers and dates as any other."""
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):
        return declared[1]
    lines = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    sample = [line for line in lines if re.search(r"\d", line)][-_SAMPLE_ROWS:]
    digits = {}
    for separator in _SEPARATORS:
        rows = [split(line, separator) for line in sample]
        if separator == NO_SEPARATOR:  # A space more often parts columns than thousands.
            rows = [[cell for cell in row if " " not in cell] for row in rows]
        elif sum(len(row) > 1 for row in rows) <= len(rows) / 2:
            continue
        elif separator == SPACES:  # It is not the separator if it leaves another inside a cell.
            rows = [[] if any(map(_holds_separator, row)) else row for row in rows]
        digits[separator] = [sum(map(str.isdigit, "".join(filter(_is_value, r)))) for r in rows]
    most = np.max(list(digits.values()), axis=0, initial=1)
    votes = {separator: np.sum(own == most) for separator, own in digits.items()}
    good = [separator for separator in votes if votes[separator] >= 2 / 3 * max(votes.values())]
    if good[0] == "," and NO_SEPARATOR in good and _has_decimal_commas(lines):
        return NO_SEPARATOR
    return good[0]


def _holds_separator(cell: str) -> bool:
    return bool(re.search(r"[,;|][-+]?\d|\d[,;|].", cell)) and not _is_value(cell)


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether lines such as 12,5 are one column of decimals, and not two of whole numbers."""
    pairs = [line.strip().split(",") for line in lines if _is_value(line.strip())]
    words = list(itertools.takewhile(lambda line: not _is_value(line.strip()), lines))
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


def _first_row(rows: dict[int, Row]) -> int:
    """The index of the first line of data."""
    last = [row for row in rows.values() if any(map(_is_value, row))][-_SAMPLE_ROWS:]
    columns = [
        column
        for column, cells in enumerate(itertools.zip_longest(*last, fillvalue=""))
        if sum(map(_is_value, cells)) > sum(not MISSING.fullmatch(cell) for cell in cells) / 2
    ]
    # Of each row, the cells in the columns that hold numbers or dates.
    table = [[row[column] for column in columns if column < len(row)] for row in rows.values()]
    is_clean = [_is_clean(row) for row in table]
    groups = itertools.groupby(range(len(table)), is_clean.__getitem__)
    runs = [list(run) for clean, run in groups if clean]
    if not runs:
        raise ValueError("it holds no column of numbers; export the data as a table")
    enough = min(_SURE_ROWS, max(map(len, runs)))
    at = next(run[0] for run in runs if len(run) >= enough)
    while at and len(table[at - 1]) == len(table[at]) and _is_data(table[at - 1], table[: at - 1]):
        at -= 1
    indices = list(rows)
    if at + 1 < len(indices) and _only_looks_like_data(*(rows[i] for i in indices[at : at + 2])):
        at += 1
    return indices[at]


def _only_looks_like_data(row: Row, below: Row) -> bool:
    """Whether a first row of numbers or gaps is a title, a header or the line under one."""

    def count_units(cells: Row) -> int:
        return sum(bool(numbers.split(cell)[1]) for cell in cells)

    names = row[1:] if row[0] == "" else row
    return (
        not "".join(row).strip("-")
        or len(row) == 1 < len(_trimmed(below))
        # pandas numbers the columns that have no names.
        or (len(row) > 2 and names == [str(number) for number in range(len(names))])
        # Columns may be named after a setting, such as "-80 mV".
        or count_units(row) > 0 == count_units(below)
    )


def _is_clean(cells: Row) -> bool:
    return any(cells) and all(_is_value(cell) or MISSING.fullmatch(cell) for cell in cells)


def _is_data(cells: Row, above: list[Row]) -> bool:
    """Whether a row above clean ones is data too. One with a faulty cell must not be the header."""
    higher = above[-1] if above and len(above[-1]) == len(cells) else []
    if _is_clean(cells) or _is_value(cells[0]) or _is_clean(higher):
        return True
    is_below_names = bool(higher) and all(higher) and not any(map(_is_value, higher))
    has_decimals = re.search(r"(?<![\w(\[])\d+[.,]\d", cells[0]) is not None
    return has_decimals and (is_below_names or (len(cells) > 1 and _is_clean(cells[1:])))


def _header(above: dict[int, str], sample: list[Row], separator: str) -> tuple[Row, Row, list[int]]:
    """The columns' names and units, and the indices of the lines that they come from."""
    width = Counter(map(len, sample)).most_common(1)[0][0]
    filled = Counter(len(_trimmed(row)) for row in sample).most_common(1)[0][0]
    rows = {index: _headings(line, separator, width) for index, line in list(above.items())[-4:]}

    def is_header(index: int) -> bool:
        row = rows[index]
        if _COMMENT.match(above[index]) or separator == SPACES:
            return len(row) == width and not re.search(r"[:=]( |$)|=|^```", above[index])
        is_title = filled > 1 and len(_trimmed(row)) == 1
        return len(row) >= filled and not is_title and not row[0].endswith((":", "="))

    for upper, lower in reversed(list(itertools.pairwise(rows))):
        known = [bool(_UNITS.fullmatch(cell)) for cell in rows[lower] if cell]
        is_full = is_header(upper) and all(rows[upper][1:filled])
        if is_full and len(rows[lower]) >= filled and sum(known) > len(known) / 2:
            units = ["" if cell == "-" else cell.strip("()[]") for cell in rows[lower]]
            return _padded(rows[upper], width), units, [upper, lower]
    if rows and is_header(last := max(rows)):
        return _padded(rows[last], width), [], [last]
    if rows and len(row := rows[last]) > 1 and all(row) and not _COMMENT.match(above[last]):
        is_numbered = [cells[0] for cells in sample[:3]] == ["1", "2", "3"]
        if len(row) == width - 1 and is_numbered:  # R gives its row numbers no name.
            return ["", *row], [], [last]
        if separator != SPACES and not any(map(_is_value, row)) and not row[0].endswith(":"):
            raise ValueError(
                f"line {last + 1} names {len(row)} columns, but the rows below have {filled}; name "
                "each column, and if the numbers have decimal commas, part them with semicolons"
            )
    return [""] * width, [], []


def _headings(line: str, separator: str, width: int) -> Row:
    line = re.sub(r"^\s*(#+|%+|//) ?(?=[^,;\t])", "", line)
    if separator == SPACES:
        # Names may hold spaces if wider gaps part them, and units belong to the name before them.
        for cells in (
            split(line, separator),
            re.split(r"\s{2,}|\t", line.strip()),
            re.split(r"\s+(?![(\[])", line.strip()),
            split(line, ","),
        ):
            if len(cells) == width:
                return cells
    return split(line, separator)


def _without_footer(body: str, separator: str) -> tuple[str, list[str]]:
    """Take off the last lines, if they hold only words or a summary such as a total."""
    lines, footer = body.rsplit("\n", _FOOT_LINES), list[str]()
    while len(lines) > 1:
        cells = [cell for cell in split(lines[-1], separator) if cell]
        is_data = any(re.match(r"[-+(]?\.?\d", cell) or _is_value(cell) for cell in cells)
        is_data |= lines[-1] == '""' or (bool(cells) and all(map(MISSING.fullmatch, cells)))
        is_summary = cells and _SUMMARY.fullmatch(cells[0]) and body.count(cells[0]) == 1
        if is_data and not is_summary and not is_comment(lines[-1], separator):
            break
        line = lines.pop()
        footer[:0] = [line] if cells else []
    return "\n".join(lines), footer


def _trimmed(row: Row) -> Row:
    return row[: max((index + 1 for index, cell in enumerate(row) if cell), default=0)]


def _padded(row: Row, width: int) -> Row:
    return row + [""] * (width - len(row))
