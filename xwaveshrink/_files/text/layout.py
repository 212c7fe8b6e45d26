"""Where the table lies in a text: its separator, its first row, its names, and the remarks."""

import csv
import io
import itertools
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..request import ReadRequest
from . import dates, numbers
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

_MOST_LINES = 40
_UNIT = (
    r"([kMmµμunpfcdh]?(s|V|A|m|Hz|g|Pa|K|W|N|S|T|l|L|M|mol|bar|Ohm|Ω)|°.?"
    r"|(?i:deg(rees?)?[ _]?[CFT]?))(\^?-?[123]|[²³])?"
)
_UNITS = re.compile(
    rf"[(\[].*[)\]]|{_UNIT}([/ ]{_UNIT})*|[-%1]|counts?|a\.u\.|pp[mb]|dB|mmHg|ft|TS|RN"
    r"|yr|mo|dy|hr?|mi?n|(?i:sec(onds?)?|volts?|amp(ere)?s?|met(er|re)s?|percent|celsius)"
)
_FORMAT = re.compile(r"\d+[a-z]|%?[a-zA-Z]?\d+\.\d+[a-z]")  # The width and type of a column.
# In a line such as "Units=,mV,pA", the first cell says what the others are.
_KEY_OF_NAMES = re.compile(r"(?!.*unit).*(titles|names|labels|channel|column|signal)", re.I)
_KEY_OF_UNITS = re.compile(r"(?!hor|x|time).*(units?|unit.?(name|label)s?|range)\W*", re.I)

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


class Header(NamedTuple):
    names: Row  # one for each column, and empty where there is none
    units: Row
    lines: list[int]  # the indices of the lines that these come from
    settings: list[str]  # such as "Start=0", from names that have a number below and no column


@lru_cache(2**14)
def is_value(cell: str) -> bool:
    return numbers.is_number(cell) or dates.is_moment(cell)


def find_header(
    above: dict[int, str], sample: list[Row], separator: str, line: int | None
) -> Header:
    """`above` holds the lines before the table by index, and `line` is the argument `header`."""
    width = Counter(map(len, sample)).most_common(1)[0][0]
    filled = Counter(len(trimmed(row)) for row in sample).most_common(1)[0][0]
    if line and line - 1 not in above:
        raise ValueError(f"line {line} holds no names; correct header={line}")
    near = sorted({*list(above)[-_MOST_LINES:], *([line - 1] if line else [])})
    rows = {index: _headings(above[index], separator, width) for index in near if line != 0}

    def fits(index: int) -> bool:
        row = rows[index]
        if COMMENT.match(above[index]) or separator == SPACES:
            is_long = len(row) == width or (separator != SPACES and len(trimmed(row)) == filled > 2)
            return is_long and not re.search(r"[:=]( |$)|=|^```", above[index])
        is_title = filled > 1 and len(trimmed(row)) == 1
        return len(row) >= filled and not is_title and not _is_keyed(row)

    fitting = {index: rows[index] for index in rows if fits(index)}
    chosen = line - 1 if line else _line_of_names(rows, fitting, filled)
    if chosen is None:
        return _without_names(rows, above, sample, separator, width, filled)
    names = _aligned(rows[chosen], filled, "time") if _is_keyed(rows[chosen]) else rows[chosen]
    below = {index: row for index, row in rows.items() if index > chosen and len(row) >= filled}
    plain = {index: row for index, row in below.items() if not _is_keyed(row)}
    names, settings = names + [""] * (width - len(names)), []
    for row in plain.values():
        if not names[0] and not _UNITS.fullmatch(row[0]):
            names[0] = row[0].partition("/")[0]
        for column in range(filled, min(len(names), len(row))):
            if names[column] and is_value(row[column]):
                settings.append(f"{names[column]}={row[column]}")
                names[column] = ""
    best = max(plain, key=lambda index: _share_of_units(plain[index][:filled]), default=None)
    if best is None or not _share_of_units(plain[best][:filled]):
        return Header(names, _keyed_units(rows, filled), [chosen], settings)
    units = ["" if cell == "-" else cell.strip("()[]") for cell in plain[best]]
    return Header(names, units, [chosen, best], settings)


def _line_of_names(rows: dict[int, Row], fitting: dict[int, Row], filled: int) -> int | None:
    """The last line, unless it only describes columns that a line above it names."""
    block = list(itertools.takewhile(fitting.__contains__, reversed(rows)))
    if not block:
        for upper, lower in reversed(list(itertools.pairwise(list(rows)[-4:]))):
            is_full = upper in fitting and all(rows[upper][1:filled]) and len(rows[lower]) >= filled
            if is_full and _share_of_units(rows[lower]) > 0.5:
                return upper
        keyed = [index for index, row in rows.items() if _is_keyed(row)]
        return next(
            (
                index
                for index in keyed
                if _KEY_OF_NAMES.match(rows[index][0])
                and len(trimmed(rows[index])) >= max(filled, 2)
            ),
            None,
        )
    last = rows[block[0]][:filled]
    full = [index for index in block[1:] if all(rows[index][1:filled])]
    # "Time/State" in the corner names the first column, and then what the rest of its row holds.
    has_corner = "/" in last[0] and bool(full) and not rows[full[0]][0]
    has_settings = any(map(is_value, rows[block[0]][filled:]))
    are_names = _are_names(last) and not has_corner and not has_settings
    if are_names and last[0]:
        return block[0]
    for lower, upper in itertools.pairwise(block):
        if upper in full and _share_of_units(rows[lower][:filled]) > 0.5:
            return upper
    if are_names and not all(map(is_value, last[1:])):
        return block[0]
    named = [index for index in full if _are_names(rows[index][:filled])]
    if all(last[1:]) and _share_of_units(last) <= 0.5:  # It may hold names that are repeated.
        named = [index for index in named if len(trimmed(rows[index])) <= len(rows[block[0]])]

    def flaws(index: int) -> tuple[bool, int, int]:
        row = trimmed(rows[index])
        return len(row) != filled, sum(map(is_value, row)), index

    return min(named, key=flaws, default=block[0])


def _are_names(row: Row) -> bool:
    """The first may be empty, above an index."""
    are_distinct = all(row[1:]) and len(set(row)) == len(row)
    return are_distinct and _share_of_units(row) <= 0.5 and not all(map(_FORMAT.fullmatch, row))


def _share_of_units(row: Row) -> float:
    are_units = [bool(_UNITS.fullmatch(cell)) for cell in row if cell]
    return sum(are_units) / max(len(are_units), 1)


def _is_keyed(row: Row) -> bool:
    return bool(row) and row[0].endswith((":", "="))


def _aligned(keyed: Row, filled: int, first: str = "") -> Row:
    """The cells after a key belong to the last columns, since the time needs no name."""
    cells = trimmed(keyed)[1:]
    return [first] * min(filled - len(cells), 1) + [""] * (filled - len(cells) - 1) + cells


def _keyed_units(rows: dict[int, Row], filled: int) -> Row:
    """From a line of units, or else from the units that follow the numbers in a line of ranges."""
    units = [""] * filled
    for row in rows.values():
        if row and _KEY_OF_UNITS.fullmatch(row[0]) and filled <= len(trimmed(row)) <= filled + 1:
            for column, cell in enumerate(_aligned(row, filled)):
                if "range" in row[0].lower():
                    units[column] = units[column] or numbers.split(cell)[1]
                elif re.search(r"[^\W\d]|%", cell):
                    units[column] = cell
    return units


def _without_names(
    rows: dict[int, Row],
    above: dict[int, str],
    sample: list[Row],
    separator: str,
    width: int,
    filled: int,
) -> Header:
    """No line fits the table. One that nearly does is a mistake, unless it is R's."""
    last = max(rows, default=0)
    if len(row := rows.get(last, [])) > 1 and all(row) and not COMMENT.match(above[last]):
        is_numbered = [cells[0] for cells in sample[:3]] == ["1", "2", "3"]
        if len(row) == width - 1 and is_numbered:  # R gives its row numbers no name.
            return Header(["", *row], [], [last], [])
        if separator != SPACES and not any(map(is_value, row)) and not _is_keyed(row):
            raise ValueError(
                f"line {last + 1} names {len(row)} columns, but the rows below have {filled}. If "
                "the numbers have decimal commas, part them with semicolons; otherwise give "
                f"header={last + 1} to use those names, or header=0 to use none"
            )
    return Header([""] * width, _keyed_units(rows, filled), [], [])


def _headings(line: str, separator: str, width: int) -> Row:
    line = re.sub(r"^\s*(#+|%+|//) ?(?=[^,;\t])", "", line)
    if separator == NO_SEPARATOR and (keyed := re.fullmatch(r"(.*[:=])[\t,;](.*)", line)):
        return [keyed[1], keyed[2].strip()]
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
    header = find_header(above, sample, separator, request.header)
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
