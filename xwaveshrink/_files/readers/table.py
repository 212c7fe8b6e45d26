"""CSV, TSV and other columns of text, as variables along the dimension `time`."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from ..._jit import Array
from ..._labelled.sampling import seconds_in
from ..._warnings import warn
from ..labels import HEADING, STATUS_FLAG, axis, variable_names
from ..request import Request
from ..text import columns, dates, decoding, layout
from ..text.cells import refuse
from ..text.columns import Column

_TIME = re.compile(r"time|time ?stamp|date[ _/]?time|zeit|temps|tiempo|tempo|tijd|时间|時間", re.I)
_DATE = re.compile(r"date|datum|fecha|日期|日付", re.I)
# These name a time only if the values rise: T may be a temperature.
_PERHAPS_TIME = re.compile(r"t|elapsed|times|.*\btime\b.*|.*_time|time_.*", re.I)
_LABELS = re.compile(r"year|month|day|doy|hour|minute|second|index|id|sweep|trial|frame", re.I)


def read(request: Request) -> xr.Dataset:
    text = decoding.text_of(request)
    try:
        table = layout.find(text)
        found = columns.read(table, text.endswith("\n"), request.notes)
        time = _take_time(found, request.notes)
    except ValueError as error:
        raise ValueError(f"{request.source}: {error}") from None
    data = xr.Dataset(coords={} if time is None else {"time": time})
    labels = (column.name or f"column_{column.position}" for column in found)
    for name, column in zip(variable_names(labels, ["time"]), found, strict=True):
        attrs = {"long_name": column.name if column.name != name else "", "units": column.units}
        variable = xr.Variable(
            "time", column.values.to_numpy(), {k: v for k, v in attrs.items() if v}
        )
        if variable.dtype.kind in "Mm":
            variable.attrs.pop("units", None)
        if _is_switch(column) and any(_kind(other) == "f" for other in found):
            variable.attrs.update(STATUS_FLAG)
        if _is_label(column) and len(found) > 1:
            data.coords[name] = variable
        else:
            data[name] = variable
    if table.remarks:
        data.attrs["comment"] = "\n".join(table.remarks)
        request.notes.append(
            f"the lines around the table, such as {table.remarks[-1][:40]!r}, are not data, and "
            "were put in the attribute 'comment'"
        )
    return data


def _take_time(found: list[Column], notes: list[str]) -> xr.Variable | None:
    """Remove the column of times from the list, or the two of dates and clock times."""
    for column in found:
        if _DATE.fullmatch(column.name) and _kind(column) in "iuf":
            converted = dates.from_numbers(column.values, notes)
            column.values = column.values if converted is None else converted
    day, clock = (next((c for c in found if _kind(c) == kind), None) for kind in "Mm")
    number = next((column for column in found if _holds_times(column, found)), None)
    if day and clock and (day.values.dropna().dt.normalize() == day.values.dropna()).all():
        found.remove(clock)
        # The dates already count the days that a clock alone is taken to have passed.
        day.values = day.values + (clock.values - clock.values.dt.floor("D"))
        clock = None
    # Dates that repeat, such as the day of an experiment, give way to a column of seconds.
    time = day if day and day.values.is_unique else number or clock or day
    if time is None:
        for column in found:
            if _TIME.fullmatch(column.name) and _kind(column) == "O":
                refuse(column.values, "is no known time; write seconds, or as in 2024-01-31 12:00")
        return None
    found.remove(time)
    return _time_coordinate(time, notes)


def _time_coordinate(column: Column, notes: list[str]) -> xr.Variable:
    values = _without_gaps(column.values, notes)
    if values.dtype.kind == "M":
        return xr.Variable("time", values)
    if values.dtype.kind == "m":
        return axis("time", values / np.timedelta64(1, "s"), "s")
    units = column.units or (column.name if seconds_in(column.name) else "")
    coordinate = axis("time", values.astype(float), units or "s")
    if not units:
        coordinate.encoding[HEADING] = column.heading or "time"
        notes.append(
            f"column {column.position} was taken for the time in seconds; a heading such as "
            "'time (ms)' gives other units"
        )
        if column.values.dropna().between(*dates.SPREADSHEET_DAYS).all():
            warn(
                f"the times in column {column.position}, such as {values[0]:g}, are read as "
                "seconds. If they are a spreadsheet's dates, name the column 'date'"
            )
    return coordinate


def _without_gaps(times: pd.Series, notes: list[str]) -> Array:
    """Times that are evenly spaced show what a missing one is."""
    values, gaps = times.to_numpy(), times.isna().to_numpy()
    if not gaps.any():
        return values
    (known,) = np.nonzero(~gaps)
    line = times.index[gaps][0]
    if len(known) > 2:
        first, step = values[known[0]], (values[known[-1]] - values[known[0]]) / np.ptp(known)
        even = first + step * (np.arange(len(values)) - known[0])
        if (abs(even - values)[known] < abs(step) / 10).all():
            notes.append(f"filled in the missing times, from line {line}, since the rest are even")
            return np.where(gaps, even, values)
    raise ValueError(f"line {line} has no time; fill it in, or delete the row")


def _kind(column: Column) -> str:
    return str(column.values.dtype.kind)


def _holds_times(column: Column, found: list[Column]) -> bool:
    if _kind(column) not in "iuf" or len(found) == 1:
        return False
    if _TIME.fullmatch(column.name):
        return True
    if column.units:
        is_named = seconds_in(column.units) is not None
    elif column.heading:
        is_named = bool(_PERHAPS_TIME.fullmatch(column.name) or seconds_in(column.name))
    else:
        # A first column with no name that counts the rows is an index, if others have names.
        is_named = column.position == 1 and not any(other.heading for other in found)
    return is_named and _rises(column.values)


def _rises(values: pd.Series) -> bool:
    """Rounded times may repeat, and those of joined sweeps start again."""
    steps = np.diff(values.dropna())
    return bool(steps.size and (steps > 0).mean() > 0.3 and (steps < 0).mean() <= 0.01)


def _is_switch(column: Column) -> bool:
    """Whether it holds only 0 and 1, as a state or a trigger does beside a measurement."""
    return _kind(column) in "iu" and bool(column.values.isin([0, 1]).all())


def _is_label(column: Column) -> bool:
    """Whether these numbers say where a row is, as an index or a wavelength does."""
    if _kind(column) not in "iuf":
        return False
    if _LABELS.fullmatch(column.name) or _TIME.fullmatch(column.name):
        return True
    steps = np.diff(column.values)
    is_even = steps.size > 1 and steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
    return column.position == 1 and bool(is_even)
