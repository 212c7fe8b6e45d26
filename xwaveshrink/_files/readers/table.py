"""CSV, TSV and other columns of text, as variables along the dimension `time`."""

import re

import numpy as np
import xarray as xr

from ..._checks import listed
from ..._labelled.containers import is_named_as_flag
from ..labels import STATUS_FLAG, variable_names
from ..request import ReadRequest
from ..text import cells, columns, layout, numbers, times
from ..text.columns import Column

_LABELS = re.compile(r"year|month|day|doy|hour|minute|second|index|id|sweep|trial|frame", re.I)
# These are labels if their numbers are whole and seldom fall: NO is a gas too.
_PERHAPS_LABELS = re.compile(
    r"(.*[ _])?(no|nr|number|record|sample|scan|site|station|stn|id)|.*(?-i:ID|Id)|#", re.I
)
_UNITS_OF_ALL = re.compile(r"(?:vertical|y).?units?=(\S+)", re.I)
# These name codes if there are few: an ADC's code and the air's quality are measured.
_PERHAPS_FLAGS = re.compile(r"(.*[ _])?(qa|qn|cd|code)([ _].*)?|.*(quality|status).*", re.I)
_MOST_CODES, _SURE_COUNT = 12, 20
# A table with so many times more columns than rows probably has its series in rows.
_WIDE = 4


def read(request: ReadRequest) -> xr.Dataset:
    text = cells.text_of(request)
    try:
        place = layout.find(text, request)
        table = columns.read(place, text.endswith("\n") or not text.endswith(place.body), request)
        length = len(table[0].values)
        time = times.take(table, place.remarks, request)
    except ValueError as error:
        turned = ", with its rows as columns" if request.transpose else ""
        raise ValueError(f"{request.source}{turned}: {error}") from None
    labels = {
        column for column in table if column.is_time or (len(table) > 1 and _is_label(column, time))
    }
    measured = [column for column in table if column.kind in "iuf" and column not in labels]
    flags = _flags(measured)
    _mark_gaps([column for column in measured if column not in flags], place.remarks, request)
    usual_units = next((m[1] for m in map(_UNITS_OF_ALL.fullmatch, place.remarks) if m), "")

    variables: dict[str, xr.Variable] = {}
    coords = {} if time is None else {"time": time}
    names = variable_names((column.title for column in table), ["time"])
    for name, column in zip(names, table, strict=True):
        attrs = {
            "long_name": column.name if column.name != name else "",
            "units": "" if column.kind in "Mm" else column.units or usual_units,
        } | (STATUS_FLAG if column in flags else {})
        (coords if column in labels else variables)[name] = xr.Variable(
            "time", column.values.to_numpy(), {key: text for key, text in attrs.items() if text}
        )
    data = xr.Dataset(variables, coords)
    if len(measured) > _WIDE * max(length, _WIDE) and request.transpose is None:
        request.notes.append("each column was read as a series; for rows, give transpose=True")
    if place.remarks:
        data.attrs["comment"] = "\n".join(place.remarks)
        request.notes.append(
            f"the lines around the table, such as {place.remarks[-1][:40]!r}, are not data, and "
            "were put in the attribute 'comment'; header=LINE takes the names from another line"
        )
    return data


def _is_label(column: Column, time: xr.Variable | None) -> bool:
    """Whether these numbers say where a row is, as an index, a date or a wavelength does."""
    if column.kind not in "iuf":
        return False
    if _LABELS.fullmatch(column.name) or times.tells_time(column, time):
        return True
    steps = np.diff(column.values.to_numpy(float))
    if steps.size < 2:
        return False
    if _PERHAPS_LABELS.fullmatch(column.name) and (column.values % 1 == 0).all():
        return bool(np.sum(steps < 0) <= 1 + steps.size / 1000)
    is_even = steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
    counts_rows = steps.size >= _SURE_COUNT and (steps == 1).all() and column.kind in "iu"
    return bool(counts_rows or (column.position == 1 and is_even))


def _flags(measured: list[Column]) -> set[Column]:
    """The columns of codes: those of only 0 and 1, and whole numbers that are named as codes."""
    names, flags = {column.name for column in measured}, set()
    has_floats = any(column.kind == "f" for column in measured)
    for column in measured:
        # Q alone is often a river's flow.
        rated = re.sub(r"^[qQ]_?|_[qQ]$", "", column.name)
        may_be_flag = _PERHAPS_FLAGS.fullmatch(column.name) or (
            rated and rated != column.name and rated in names
        )
        if is_named_as_flag(column.name) or (
            may_be_flag and column.values.nunique() <= _MOST_CODES
        ):
            is_flag = (column.values.dropna() % 1 == 0).all()
        else:
            is_flag = has_floats and column.kind in "iu" and column.values.isin([0, 1]).all()
        if is_flag:
            flags.add(column)
    return flags if len(flags) < len(measured) else set()


def _mark_gaps(measured: list[Column], remarks: list[str], request: ReadRequest) -> None:
    declared, given = numbers.declared_codes(remarks), request.missing_numbers
    may_guess = request.missing is None or bool(request.missing and not given)
    suspects: dict[float, list[str]] = {}
    for column in measured:
        codes = numbers.gap_codes(column.values.to_numpy(float), declared)
        for code in sorted({*codes} - {*given}):
            suspects.setdefault(code, []).append(column.title)
        codes = [code for code in codes if may_guess or code in declared]
        if (is_gap := column.values.isin(codes + given)).any():
            column.values = column.values.mask(is_gap)
    for code, titles in suspects.items():
        where = f"{code:.10g} in {listed(titles[:6])}{' and others' * (len(titles) > 6)}"
        request.notes.append(
            f"took {where} for a gap; missing=VALUE names the codes instead"
            if may_guess or code in declared
            else f"kept {where}, though it looks like a code for a gap"
        )
