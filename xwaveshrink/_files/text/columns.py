"""From the body of a table to its columns of numbers, dates and text."""

import io
import itertools
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._checks import listed
from ..._labelled.sampling import seconds_in
from ..request import ReadRequest
from . import dates, numbers
from .cells import LINE_BREAK, MISSING, NO_SEPARATOR, SPACES, is_comment, split, unguarded
from .layout import TableLayout, is_value

_BRACKETED_UNITS = re.compile(r"(.*?)\s*[(\[（［]([^()\[\]]*)[)\]）］]")
_TRAILING_UNITS = re.compile(r"(.+?)( / | in |, |[/_ ])([^\s_/]+)")
_MOST_SETTINGS, _MOST_GAP_WORDS = 50, 5


@dataclass(eq=False)
class Column:
    position: int  # from 1
    heading: str  # as it was typed, and empty if there is none
    name: str
    units: str
    values: pd.Series  # by line number
    is_time: bool = False  # whether the time was made from it

    @property
    def kind(self) -> str:
        return str(self.values.dtype.kind)

    @property
    def title(self) -> str:
        return self.name or f"column_{self.position}"


def read(layout: TableLayout, is_terminated: bool, request: ReadRequest) -> list[Column]:
    """`is_terminated` says whether a line end follows the last row."""
    notes, header = request.notes, layout.header
    marks = numbers.proven_marks(cell for row in layout.sample[:200] for cell in row[:50])
    if not marks and layout.separator == ";":  # Semicolons are used where commas mark decimals.
        has_commas = any(re.search(r"\d,\d", cell) for row in layout.sample for cell in row)
        marks = {"," if has_commas else "."}
    usual_mark = marks.pop() if len(marks) == 1 else None
    body = layout.body if is_terminated else _without_cut_row(layout, notes)
    body, comments = _without_remarks(body, layout)
    table = _without_settings(_cells(body, layout, usual_mark == ",", notes), layout)
    gap_words = _gap_words(table, layout.remarks, request)
    has_decimals = any(re.search(r"\d[.,]\d", cell) for row in layout.sample for cell in row[1:])
    columns = []
    for index, cells in table.items():
        heading = " ".join(unguarded(header.names[index]).split())
        name, units = _name_and_units(heading)
        cells = cells.rename(name or index + 1)
        if heading or cells.notna().any():
            units = units or "".join(header.units[index : index + 1])
            if index in gap_words:
                cells = cells.mask(cells.isin(gap_words[index]))
            is_code = has_decimals and not units and _is_code(cells, heading)
            values, typed = (_text(cells), "") if is_code else _values(cells, usual_mark, notes)
            columns.append(Column(index + 1, heading, name, units or typed, values))
    if comments:
        texts = pd.Series(comments).reindex(columns[0].values.index)
        columns.append(Column(len(header.names) + 1, "comment", "comment", "", _text(texts)))
    return columns


def _without_cut_row(layout: TableLayout, notes: list[str]) -> str:
    """A file with no last line end may have been copied while its logger was still writing."""
    rest, _, last = layout.body.rpartition("\n")
    line, cells = layout.first_line + layout.body.count("\n"), split(last, layout.separator)
    others = [row for row in layout.sample[:-1] if row]
    if not others or not cells:
        return layout.body
    above = [row[len(cells) - 1] for row in others if len(row) >= len(cells)]
    is_short = layout.separator != NO_SEPARATOR and len(cells) < min(map(len, others))
    is_torn = any(map(str.isdigit, cells[-1])) and not is_value(cells[-1])
    if is_short or last.count('"') % 2 or (is_torn and all(map(is_value, above))):
        notes.append(f"it is cut short in line {line}, which was left out")
        return rest
    if above and len(cells[-1].lstrip("-")) < np.median([len(cell.lstrip("-")) for cell in above]):
        notes.append(
            f"it may be cut short, since line {line} ends in {cells[-1]!r} with no line end"
        )
    return layout.body


def _without_remarks(body: str, layout: TableLayout) -> tuple[str, dict[int, str]]:
    """Take out comments, and the header where it comes again. Those after a row come by line."""
    separator, width = layout.separator, len(layout.header.names)

    def without_line(match: re.Match[str]) -> str:
        if match[0].startswith(("#", "`")) and not is_comment(match[0], separator):
            return match[0]
        layout.remarks.append(match[0])
        return ""

    # A line of settings may come again with other values.
    repeats = [
        re.escape(key[0]) if (key := re.match(r"[^\W\d][\w ]*=", line)) else f"{re.escape(line)}$"
        for line in layout.above[-_MOST_SETTINGS:]
        if re.search(r"[^\W\d]", line)
    ]
    body = re.sub(rf"(?m)^(?:{'|'.join(['#', '```', *repeats])}).*", without_line, body)
    if not re.search(rf"[\s{re.escape(separator)}]#", body):
        return body, {}
    lines, comments = body.split("\n"), {}
    for index, line in enumerate(lines):
        row, mark, comment = line.partition("#")
        if mark and row.count('"') % 2 == 0 and len(split(f"{row}#", separator)) > width:
            lines[index], comments[layout.first_line + index] = row, comment.lstrip("* ").strip()
    return "\n".join(lines), comments


def _cells(
    body: str, layout: TableLayout, has_decimal_commas: bool, notes: list[str]
) -> dict[int, pd.Series]:
    """Each column's cells by line number. pandas converts the columns that it cannot get wrong."""
    separator, width = layout.separator, len(layout.header.names)
    plain = {
        column
        for column, cells in enumerate(itertools.zip_longest(*layout.sample, fillvalue=""))
        if not has_decimal_commas and all(map(numbers.PLAIN.fullmatch, filter(None, cells)))
    }
    if width == 1:  # This is how a lone empty cell differs from an empty line.
        body = re.sub(r'(?m)^""$', "nan", body)
    # Some rows may have more separators at their end than the header has.
    spare = max(map(len, layout.sample)) + 1
    try:
        frame = pd.read_csv(
            io.BytesIO(body.encode()),
            sep=r"\s+" if separator == SPACES else separator,
            names=range(max(width, spare)),
            dtype={column: str for column in range(spare) if column not in plain},
            na_values=[""],
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        where = re.search(r"(line|row) (\d+)", str(error))
        line = layout.first_line + (int(where[2]) - (where[1] == "line") if where else 0)
        fault = "opens a quotation that never ends" if "EOF" in str(error) else "has too many cells"
        raise ValueError(f"line {line} {fault}; correct it, or export the file again") from None
    frame.index += layout.first_line
    table = [_stripped(cells) for _, cells in frame.items()]
    is_filled = np.array([cells.notna() for cells in table])
    if len(longer := frame.index[is_filled[width:].any(axis=0)]):
        raise ValueError(
            f"line {longer[0]} has more cells than the table's {width} columns; correct it, and "
            "put in quotes any cell that holds the separator. If the table starts later, give "
            "header=LINE"
        )
    is_row = is_filled.any(axis=0)
    if not is_row.all():
        notes.append(
            f"skipped the rows with no data ({np.sum(~is_row)}, from line "
            f"{frame.index[~is_row][0]}); write NaN in those that stand for missing samples"
        )
    if separator == SPACES and len(shorter := frame.index[is_row & ~is_filled[width - 1]]):
        raise ValueError(
            f"line {shorter[0]} has fewer than {width} cells, and spaces do not show which is "
            "missing; write NaN for it, or if the file is cut short, export it again"
        )
    return {index: cells[is_row] for index, cells in enumerate(table[:width])}


def _stripped(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind in "iuf":
        return cells
    cells = cells.map(lambda cell: str(cell).strip(), na_action="ignore")
    return cells.where(cells != "")


def _without_settings(table: dict[int, pd.Series], layout: TableLayout) -> dict[int, pd.Series]:
    """Take out a list of settings that stands beside the first rows, in columns with no names."""
    end = min(_MOST_SETTINGS, len(table[0]) // 2)
    short = [
        index
        for index, cells in table.items()
        if not layout.header.names[index] and cells.iloc[end:].isna().all() and cells.notna().any()
    ]
    if len(short) < 2 or any(is_value(str(cell)) for cell in table[short[0]].dropna()):
        return table
    for row in zip(*(table[index].iloc[:end] for index in short), strict=True):
        if pd.notna(row[0]):
            layout.remarks.append(f"{row[0]}={' '.join(map(str, filter(pd.notna, row[1:])))}")
    return {index: cells for index, cells in table.items() if index not in short}


def _gap_words(
    table: dict[int, pd.Series], remarks: list[str], request: ReadRequest
) -> dict[int, set[str]]:
    """By column, the words among its numbers that stand for gaps. A lone one may be a mistake."""
    given = {code.strip() for code in request.missing or () if isinstance(code, str)}
    words, texts, counts = {}, {}, Counter(re.findall(r"\w+", " ".join(remarks)))
    for index, cells in table.items():
        if cells.dtype.kind in "iuf":
            continue
        is_word = ~cells.astype("string").str.contains(r"\d").fillna(True).astype(bool)
        spellings = cells[is_word].value_counts()
        spellings = spellings[[not (MISSING.fullmatch(w) or is_value(w)) for w in spellings.index]]
        counts.update(spellings.to_dict())
        others = cells[~is_word].dropna().head(1000).unique()
        values = [cell for cell in others if cell not in given]
        # Where words prevail, a few whole numbers are more likely to be codes among codes.
        are_measured = len(values) > 2 * len(spellings) or spellings.sum() < (~is_word).sum()
        are_measured |= any(re.search(r"\d[.,]\d", cell) for cell in values)
        if sum(map(numbers.is_number, values)) > len(values) / 2 and are_measured:
            is_few = len(spellings) <= _MOST_GAP_WORDS
            words[index] = set(spellings.index if is_few else ())
        else:
            texts[index] = set(spellings.index)
    guessed = {word for group in words.values() for word in group if counts[word] > 1} - given
    if guessed:
        request.notes.append(f"took the words {listed(sorted(guessed))} among numbers for gaps")
    empty = [index for index in texts if texts[index] <= guessed | given]
    return dict.fromkeys([*words, *empty], guessed | given)


def _name_and_units(heading: str) -> tuple[str, str]:
    """From "current (pA)", "current [pA]" or "current / pA"; and for times, from "time_ms"."""
    is_indexed = re.search(r"\w\([\d,]+\)$", heading)  # as in "T(2)"
    if (match := _BRACKETED_UNITS.fullmatch(heading)) and match[1] and not is_indexed:
        return match[1].rstrip("_"), match[2].strip()
    if match := _TRAILING_UNITS.fullmatch(heading):
        is_time = re.fullmatch(r"t|.*time.*|zeit|elapsed", match[1], re.I) and seconds_in(match[3])
        if match[2] == " / " or is_time:
            return match[1], match[3]
    return heading, ""


def _values(cells: pd.Series, usual_mark: str | None, notes: list[str]) -> tuple[pd.Series, str]:
    if pd.api.types.is_numeric_dtype(cells):
        return cells, ""
    present = cells.dropna()
    present = present[[not MISSING.fullmatch(cell) for cell in present]]
    if present.empty:
        return pd.Series(np.nan, cells.index, name=cells.name), ""
    if (moments := dates.parse(present, notes)) is not None:
        return moments.reindex(cells.index).rename(cells.name), ""
    if (parsed := numbers.parse(present, usual_mark)) is not None:
        return parsed[0].reindex(cells.index).rename(cells.name), parsed[1]
    return _text(cells), ""


def _is_code(cells: pd.Series, heading: str) -> bool:
    """Whether digits with zeros in front, as in 007, label the measurements in other columns."""
    if pd.api.types.is_numeric_dtype(cells) or re.fullmatch("|t|time", heading, re.I):
        return False
    first = cells.dropna().head(1000)
    return all(map(str.isdigit, first)) and any(re.match(r"0\d", cell) for cell in first)


def _text(cells: pd.Series) -> pd.Series:
    return cells.fillna("").str.replace(LINE_BREAK, "\n").map(unguarded).astype(object)
