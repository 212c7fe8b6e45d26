"""From the body of a table to its columns of numbers, dates and text."""

import io
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._labelled.sampling import seconds_in
from . import dates, numbers
from .cells import LINE_BREAK, MISSING, unguarded
from .layout import NO_SEPARATOR, SPACES, Layout, is_comment, split

_BRACKETED_UNITS = re.compile(r"(.*?)\s*[(\[（［]([^()\[\]]*)[)\]）］]")
_TRAILING_UNITS = re.compile(r"(.+?)( / | in |, |[/_ ])([^\s_/]+)")


@dataclass(eq=False)
class Column:
    position: int  # from 1
    heading: str  # as it was typed, and empty if there is none
    name: str
    units: str
    values: pd.Series  # by line number


def read(layout: Layout, is_terminated: bool, notes: list[str]) -> list[Column]:
    """`is_terminated` says whether the file ends with a line end."""
    marks = numbers.proven_marks(cell for row in layout.sample[:200] for cell in row)
    if not marks and layout.separator == ";":  # Semicolons are used where commas mark decimals.
        has_commas = any(re.search(r"\d,\d", cell) for row in layout.sample for cell in row)
        marks = {"," if has_commas else "."}
    usual_mark = marks.pop() if len(marks) == 1 else None
    frame = _frame(layout, usual_mark == ",", notes)
    _check_last_row(layout, is_terminated, frame.index[-1])
    columns = []
    for index, heading in enumerate(layout.names):
        heading = " ".join(unguarded(heading).split())
        name, units = _name_and_units(heading)
        cells = frame[index].rename(name or index + 1)
        if heading or cells.notna().any():
            units = units or "".join(layout.units[index:][:1])
            is_code = not units and _is_code(cells, heading, layout)
            values, typed = (_text(cells), "") if is_code else _values(cells, usual_mark, notes)
            columns.append(Column(index + 1, heading, name, units or typed, values))
    return columns


def _frame(layout: Layout, has_decimal_commas: bool, notes: list[str]) -> pd.DataFrame:
    """The cells by line number. pandas converts the columns that it cannot get wrong."""
    separator, width = layout.separator, len(layout.names)
    plain = [
        column
        for column in range(0 if has_decimal_commas else width)
        if all(numbers.PLAIN.fullmatch(c) for row in layout.sample for c in row[column:][:1] if c)
    ]

    def without_comment(match: re.Match[str]) -> str:
        if not is_comment(match[0], separator):
            return match[0]
        layout.remarks.append(match[0])
        return ""

    body = re.sub(r"(?m)^(?:#|```).*", without_comment, layout.body)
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
        found = re.search(r"(line|row) (\d+)", str(error))
        line = layout.first_line + (int(found[2]) - (found[1] == "line") if found else 0)
        fault = "opens a quotation that never ends" if "EOF" in str(error) else "has too many cells"
        raise ValueError(f"line {line} {fault}; correct it, or export the file again") from None
    frame.index += layout.first_line
    for column in frame.select_dtypes(exclude="number"):
        cells = frame[column].map(lambda cell: str(cell).strip(), na_action="ignore")
        frame[column] = cells.where(cells != "")
    if len(longer := frame.index[frame.iloc[:, width:].notna().any(axis=1)]):
        raise ValueError(
            f"line {longer[0]} has more cells than the table's {width} columns; correct it, and "
            "put in quotes any cell that holds the separator"
        )
    is_empty = frame.isna().all(axis=1)
    if is_empty.any():
        notes.append(
            f"skipped the empty rows ({is_empty.sum()}, from line {is_empty.idxmax()}); write NaN "
            "in those that stand for missing samples"
        )
    frame = frame[~is_empty]
    if separator == SPACES and len(shorter := frame.index[frame[width - 1].isna()]):
        raise ValueError(
            f"line {shorter[0]} has fewer than {width} cells, and spaces do not show which is "
            "missing; write NaN for it, or if the file is cut short, export it again"
        )
    return frame


def _check_last_row(layout: Layout, is_terminated: bool, line: int) -> None:
    if is_terminated or layout.separator == NO_SEPARATOR:
        return
    last = layout.body.rpartition("\n")[2]
    least = min(map(len, layout.sample[:-1]), default=0)
    if len(split(last, layout.separator)) < least and '"' not in last:
        raise ValueError(f"it is cut short in line {line}; export it again, or delete that line")


def _name_and_units(heading: str) -> tuple[str, str]:
    """From "current (pA)", "current [pA]" or "current / pA"; and for times, from "time_ms"."""
    if (match := _BRACKETED_UNITS.fullmatch(heading)) and match[1]:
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
    if (found := numbers.parse(present, usual_mark)) is not None:
        return found[0].reindex(cells.index).rename(cells.name), found[1]
    return _text(cells), ""


def _is_code(cells: pd.Series, heading: str, layout: Layout) -> bool:
    """Whether digits with zeros in front, as in 007, label the measurements in other columns."""
    if pd.api.types.is_numeric_dtype(cells) or re.fullmatch("|t|time", heading, re.I):
        return False
    first = cells.dropna().head(len(layout.sample))
    has_decimals = any(re.search(r"\d[.,]\d", cell) for row in layout.sample for cell in row[1:])
    return has_decimals and all(map(str.isdigit, first)) and any(re.match(r"0\d", c) for c in first)


def _text(cells: pd.Series) -> pd.Series:
    return cells.fillna("").str.replace(LINE_BREAK, "\n").map(unguarded).astype(object)
