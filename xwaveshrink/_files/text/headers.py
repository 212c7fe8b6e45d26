"""Which of the lines above a table hold its columns' names and units."""

import itertools
import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from . import dates, numbers
from .cells import COMMENT, NO_SEPARATOR, SPACES, Row, split, trimmed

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


class Header(NamedTuple):
    names: Row  # one for each column, and empty where there is none
    units: Row
    lines: list[int]  # the indices of the lines that these come from
    settings: list[str]  # such as "Start=0", from names that have a number below and no column


@lru_cache(2**14)
def is_value(cell: str) -> bool:
    return numbers.is_number(cell) or dates.is_moment(cell)


def find(above: dict[int, str], sample: list[Row], separator: str, line: int | None) -> Header:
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
