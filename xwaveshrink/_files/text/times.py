"""Which columns make the time, and which others only tell it again."""

import calendar
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import listed
from ..._jit import Array
from ..._labelled.sampling import seconds_in
from ..._warnings import warn
from ..labels import HEADING, axis
from ..request import ReadRequest
from .cells import refuse
from .columns import Column

_TIME = re.compile(r"time|time ?stamp|date[ _/]?time|zeit|temps|tiempo|tempo|tijd|时间|時間", re.I)
_DATE = re.compile(r"date|datum|fecha|日期|日付", re.I)
# These name a time only if the values rise: T may be a temperature.
_PERHAPS_TIME = re.compile(r"t|elapsed|times|.*\btime\b.*|.*_time|time_.*", re.I)
_STAMP = re.compile(r"t|ts|m?jd|.*(time|stamp|epoch|unix|utc|date|datum|year|yyyy).*", re.I)
# The parts of a date, with their headings and their least and greatest values.
_PARTS = {
    "year": (r"year|yr|yy|yyyy|jahr|ann[ée]e|a[ñn]o", 0, 2200),
    "month": (r"month|mo|mon|mm|mn|mnth|monat|mois|mes", 1, 12),
    "day": (r"day|dy|dd|da|tag|jour|d[ií]a", 1, 31),
    "doy": (r"doy|day|j?day.?of.?year|jday|yday|julian.?day", 1, 366),
    "hour": (r"hour|hr|hh|stunde|heure|hora", 0, 24),
    "hhmm": (r"hhmm|hrmn|hour|hour.?min(ute)?", 0, 2400),
    "minute": (r"minute|min|mn|mm|mi", 0, 59),
    "second": (r"second|sec|ss", 0, 60),
}
_NEXT_PARTS = {
    "year": ("month", "doy"),
    "month": ("day",),
    **dict.fromkeys(("day", "doy"), ("hour", "hhmm")),
    "hour": ("minute",),
    **dict.fromkeys(("hhmm", "minute"), ("second",)),
    "second": (),
}
_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}
_YEARS = (1600, 2200)
# The years from 1950 to 2100, as a spreadsheet counts days, and from 1980 as Unix counts seconds.
_SPREADSHEET_DAYS, _UNIX_SECONDS = (18_264, 73_051), (3.2e8, 4.1e9)
_NUMBER = r"[\s\"',;:=]+([-+]?[\d.,]*\d(?:e[-+]?\d+)?) ?([a-zµμ/]*)[\s\"',;]*$"
_INTERVAL = re.compile(rf"\W*(?:(?:sampl\w+|time|x).?)?(?:interval|increment){_NUMBER}", re.I)
_RATE = re.compile(rf"\W*sampl\w+.?(?:rate|freq\w*)(?: ?[(\[]Hz[)\]])?{_NUMBER}", re.I)
_START = re.compile(rf"\W*start{_NUMBER}", re.I)
_HERTZ = {"": 1, "hz": 1, "khz": 1e3, "mhz": 1e6}
_CURE = "name the columns of the time with time=NAME"


def take(columns: list[Column], remarks: list[str], request: ReadRequest) -> xr.Variable | None:
    """The time. Its column leaves the list, but parts of a date and stamps stay as they are."""
    if request.time is None:
        time = _guessed(columns, request.notes)
        if time is None:
            return _from_settings(remarks, len(columns[0].values), request.notes)
    elif request.time:
        time = _joined([_named(name, columns) for name in request.time], columns, request.notes)
    else:
        return None
    if time in columns:
        columns.remove(time)
    return _coordinate(time, request.notes)


def tells_time(column: Column, time: xr.Variable | None) -> bool:
    """Whether these numbers are a part of the date, a stamp, or a count of days or years."""
    values = column.values.to_numpy(float)
    if _TIME.fullmatch(column.name) or _is_part(column, "year", by_name=True):
        return True
    is_unix = any(
        column.values.dropna().between(1e9 * n, 2.5e9 * n).all() for n in (1, 1e3, 1e6, 1e9)
    )
    is_stamp = is_unix or (not column.units and _STAMP.fullmatch(column.name))
    if _rises(column.values) and (is_stamp or _from_digits(column.values, False) is not None):
        return True
    if time is None or time.dtype.kind != "M" or not np.ptp(values) > 0 or len(values) < 8:
        return False
    dates = pd.DatetimeIndex(time.values)
    if _is_whole(column.values) and values.min() >= 0:
        fields = (dates.year, dates.month, dates.day, dates.day_of_year, dates.hour, dates.minute)
        weekdays = (dates.day_of_week, dates.day_of_week + 1, (dates.day_of_week + 1) % 7)
        if any(np.array_equal(values, field) for field in (*fields, *weekdays)):
            return True
    # Such counts start long ago, which tells them from a measurement that rises evenly.
    days, rounding = (dates - dates[0]) / pd.Timedelta(days=1), min(1, np.ptp(values) / 5)
    return bool(values.min() > 1000) and any(
        np.ptp(values - days * per_day) <= rounding for per_day in (1 / 365.25, 1 / 7, 1, 86400)
    )


def _named(name: str | int, columns: list[Column]) -> Column:
    for key in (lambda c: (c.title, c.heading), lambda c: (c.title.lower(), str(c.position))):
        for column in columns:
            if str(name) in key(column):
                return column
    titles = listed(column.title for column in columns[:20])
    raise ValueError(f"time={name!r} is not a column; choose from {titles}, or count from 1")


def _joined(given: list[Column], columns: list[Column], notes: list[str]) -> Column:
    """The time from the columns that the user named, from the year down."""
    first, *rest = given
    first = _from_stamps(first, columns, notes, is_given=True) or first
    if first.kind == "O":
        refuse(first.values, "is no known time; write seconds, or as in 2024-01-31 12:00")
    if not rest and not _is_part(first, "year", by_name=True):
        return first
    clock = rest.pop() if rest and rest[-1].kind == "m" else None
    parts = _parts(first, rest, by_name=True, is_given=True)
    if len(parts) <= len(rest):
        parts = _parts(first, rest, by_name=False, is_given=True)
    if len(parts) <= len(rest) or (dates := _dates(parts)).isna().all():
        raise ValueError(
            f"the columns {listed(column.title for column in given)} make no dates; give time= "
            "the year or the date first, and then the month, day, hour, minute and second"
        )
    refuse(first.values[dates.isna()], "starts a date that does not exist; correct it")
    return _with_clock(_made_of(parts, columns), clock, columns)


def _guessed(columns: list[Column], notes: list[str]) -> Column | None:
    day, clock = (next((c for c in columns if c.kind == kind), None) for kind in "Mm")
    if day is None:
        day = next(filter(None, (_from_stamps(c, columns, notes) for c in [*columns])), None)
    for parts in _possible_parts(columns, day):
        dates = _dates(parts)
        is_named = all(column.heading for column in parts.values())
        is_ordered = dates.is_monotonic_increasing or dates.is_monotonic_decreasing
        is_ordered &= dates.nunique() > 0.9 * len(dates) or clock is not None
        if len(parts) > 1 and dates.notna().all() and (is_named or is_ordered):
            names = listed(column.title for column in parts.values())
            notes.append(f"made the time from the columns {names}; time=NAME chooses others")
            day = _made_of(parts, columns)
            break
    if day and clock and _are_whole_days(day):
        day, clock = _with_clock(day, clock, columns), None
    number = next((column for column in columns if _holds_times(column, columns)), None)
    # Dates that repeat, such as the day of an experiment, give way to a column of seconds.
    time = day if day and day.values.is_unique else number or clock or day
    for column in columns if time is None else ():
        if _TIME.fullmatch(column.name) and column.kind == "O":
            refuse(
                column.values,
                f"is no known time; write seconds or as in 2024-01-31 12:00, or {_CURE}",
            )
    return time


def _are_whole_days(column: Column) -> bool:
    return bool((column.values.dropna().dt.normalize() == column.values.dropna()).all())


def _with_clock(day: Column, clock: Column | None, columns: list[Column]) -> Column:
    if clock:
        columns.remove(clock)
        # The dates already count the days that a clock alone is taken to have passed.
        day.values = day.values + (clock.values - clock.values.dt.floor("D"))
    return day


def _from_stamps(
    column: Column, columns: list[Column], notes: list[str], is_given: bool = False
) -> Column | None:
    """Dates that are written as 202401311200, or counted as a spreadsheet or Unix does."""
    if column.kind not in "iuf" or (len(columns) == 1 and not is_given):
        return None
    numbers, dates = column.values, None
    low, high = numbers.min(), numbers.max()
    is_date = bool(_DATE.fullmatch(column.name))
    is_named = (
        is_given or is_date or bool(_STAMP.fullmatch(column.name) or _TIME.match(column.name))
    )
    if is_date and numbers.between(*_SPREADSHEET_DAYS).all():
        notes.append(f"the numbers in {column.title!r} were read as a spreadsheet's dates")
        dates = pd.to_datetime(numbers, unit="D", origin="1899-12-30").dt.round("ms")
    elif not low > 1e5 or not (is_named or _rises(numbers)):
        return None
    elif not seconds_in(column.units):
        dates = _from_digits(numbers, bool(is_date or re.search("yyyymm", column.name, re.I)))
    if dates is None and (is_named or not column.heading) and (not column.units or high > 2**53):
        for unit, count in (("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
            if _UNIX_SECONDS[0] < low / count and high / count < _UNIX_SECONDS[1]:
                notes.append(f"the numbers in {column.title!r} were read as {unit} since 1970")
                dates = pd.to_datetime(numbers, unit=unit)
    if dates is None:
        return None
    if is_date or column.name.lower() == "time":
        column.values = dates
        return column
    column.is_time = True
    return Column(column.position, column.heading, column.name, "", dates)


def _from_digits(numbers: pd.Series, may_be_months: bool) -> pd.Series | None:
    if not (numbers.between(1e5, 1e14).all() and _is_whole(numbers)):
        return None
    digits = numbers.astype(np.int64).astype(str)
    count = len(digits.iloc[0])
    if count not in (6, 8, 10, 12, 14)[not may_be_months :] or (digits.str.len() != count).any():
        return None
    dates = pd.to_datetime(digits, format="%Y%m%d%H%M%S"[: count - 2], errors="coerce")
    # Ten digits that start lower are Unix's seconds.
    first_year = 1850 if count == 10 else _YEARS[0]
    return dates if dates.dt.year.between(first_year, _YEARS[1]).all() else None


def _possible_parts(columns: list[Column], day: Column | None) -> Iterator[dict[str, Column]]:
    if day is not None:
        if _are_whole_days(day) and not day.values.is_unique:
            yield _parts(day, columns, by_name=True)
        return
    for at, year in enumerate(columns):
        if _is_part(year, "year", by_name=True):
            yield _parts(year, columns, by_name=True)
        elif not year.heading and _is_part(year, "year", False) and year.values.min() >= _YEARS[0]:
            before, after = columns[max(at - 2, 0) : at], columns[at + 1 : at + 6]
            for others in (after, before[::-1] + after, before + after):
                yield _parts(year, others, by_name=False)


def _parts(
    first: Column, others: Sequence[Column], by_name: bool, is_given: bool = False
) -> dict[str, Column]:
    """The parts that follow a year or a date, by their headings or else in their order."""
    last = "day" if first.kind == "M" else "year"
    parts, others = {last: first}, [column for column in others if column is not first]
    while others and (last != "year" or _is_part(first, last, by_name=False)):
        matches = (
            (part, column)
            for part in _NEXT_PARTS[last]
            for column in (others if by_name else others[:1])
            if _is_part(column, part, by_name)
        )
        if (match := next(matches, None)) is None:
            break
        # Once the rows differ, a column such as "min" is a part only if it stands next in line.
        is_next = by_name and abs(match[1].position - parts[last].position) == 1
        if not (is_given or is_next) and _dates(parts).is_unique:
            break
        last = match[0]
        parts[last] = match[1]
        others.remove(match[1])
    return parts


def _is_part(column: Column, part: str, by_name: bool) -> bool:
    heading, low, high = _PARTS[part]
    if column.kind in "Mm" or (by_name and not re.fullmatch(heading, column.name, re.I)):
        return False
    numbers = _as_numbers(column)
    return bool(numbers.between(low, high).all()) and (part == "second" or _is_whole(numbers))


def _as_numbers(column: Column) -> pd.Series:
    """A month may be a word, and a zero in front makes text of a number."""
    if column.kind != "O":
        return column.values
    months = column.values.str[:3].str.lower().map(_MONTHS)
    return months if months.notna().all() else pd.to_numeric(column.values, errors="coerce")


def _dates(parts: dict[str, Column]) -> pd.Series:
    """NaT stands for a date that does not exist."""
    numbers = {part: _as_numbers(column) for part, column in parts.items()}
    if "year" in numbers:
        year = numbers["year"]
        year = year.where(year >= 100, year + np.where(year < 70, 2000, 1900))
        fields = {"year": year, "month": numbers.get("month", 1), "day": numbers.get("day", 1)}
        days = pd.to_datetime(pd.DataFrame(fields), errors="coerce")
    else:
        days = numbers["day"]
    hour, minute = divmod(numbers.get("hhmm", 0), 100)
    hours = 24.0 * (numbers.get("doy", 1) - 1) + numbers.get("hour", hour)
    seconds = 3600 * hours + 60.0 * numbers.get("minute", minute) + numbers.get("second", 0)
    return days + pd.to_timedelta(np.round(seconds * 1e6), "us")


def _made_of(parts: dict[str, Column], columns: list[Column]) -> Column:
    first, dates = next(iter(parts.values())), _dates(parts)
    for column in parts.values():
        column.is_time = True
    if first.kind == "M" and first in columns:
        columns.remove(first)
    return Column(first.position, "", "", "", dates)


def _is_whole(numbers: pd.Series) -> bool:
    return bool((numbers % 1 == 0).all())


def _holds_times(column: Column, columns: list[Column]) -> bool:
    if column.kind not in "iuf" or len(columns) == 1 or column.is_time:
        return False
    if _TIME.fullmatch(column.name):
        return True
    if column.units:
        is_named = seconds_in(column.units) is not None
    elif column.heading:
        is_named = bool(_PERHAPS_TIME.fullmatch(column.name) or seconds_in(column.name))
    else:
        # A first column with no name that counts the rows is an index, if others have names.
        is_named = column is columns[0] and not any(other.heading for other in columns)
    return is_named and _rises(column.values)


def _rises(values: pd.Series) -> bool:
    """Rounded times may repeat, and those of joined sweeps start again."""
    steps = np.diff(values.dropna())
    return bool(steps.size and (steps > 0).mean() > 0.3 and (steps < 0).mean() <= 0.01)


def _from_settings(remarks: list[str], length: int, notes: list[str]) -> xr.Variable | None:
    """Where no column holds the time, a remark may give the interval or the rate of sampling."""

    def setting(pattern: re.Pattern[str]) -> tuple[float, str]:
        match = next(filter(None, map(pattern.match, remarks)), None)
        # With a comma that may part thousands, or with two marks, the number is not sure.
        if match is None or re.search(r"^[1-9]\d*,\d{3}$|[.,].*[.,]", match[1]):
            return 0, ""
        return float(match[1].replace(",", ".")), match[2]

    (interval, units), (rate, hertz) = setting(_INTERVAL), setting(_RATE)
    step, rate = interval * (seconds_in(units or "s") or 0), rate * _HERTZ.get(hertz.lower(), 0)
    if not (step > 0 or rate > 0):
        return None
    times = np.arange(length) * step if step > 0 else np.arange(length) / rate
    notes.append(f"made the time from the header, with {step or 1 / rate:g} s between the rows")
    start, units = setting(_START)
    return axis("time", times + start * (seconds_in(units or "s") or 0), "s")


def _coordinate(column: Column, notes: list[str]) -> xr.Variable:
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
            "'time (ms)' gives other units, and time=NAME another column"
        )
        if column.values.dropna().between(*_SPREADSHEET_DAYS).all():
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
    raise ValueError(f"line {line} has no time; fill it in, or delete the row, or {_CURE}")
