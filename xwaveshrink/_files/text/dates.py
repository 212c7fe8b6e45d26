"""Dates and clock times, in their common spellings."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from .cells import refuse

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NTH = r"\d\d?(?:st|nd|rd|th)?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|\d{4}-\d\d"
    r"|\d{4}年\d\d?月\d\d?日|\d{8}(?=[T ]\d)|\d\d?/\d{4}"
    rf"|{_NTH}\.?[- /]?{_MONTH}[- /,]*(?:\d{{4}}|\d\d)|{_MONTH}[- ](?:{_NTH},? )?\d{{4}}"
    rf"|\d{{4}}[- ]{_MONTH}[- ]\d\d?"
)
_CLOCK = (
    r"(?P<hour>\d+):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?P<offset>[-+]\d\d(?::?\d\d)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_MOMENT = re.compile(rf"^(?=.){_WEEKDAY}(?P<day>{_DAY})?(?:(?:^|[T_]|,?\s+){_CLOCK})?$", re.I)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?")
_DAY_SECONDS = 86400


def is_moment(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and bool(_MOMENT.match(cell))


def parse(cells: pd.Series, notes: list[str]) -> pd.Series | None:
    """A column's dates, or its clock times as durations; or None if it holds neither."""
    if re.fullmatch(r"\d+ days? [\d:.]+", cells.iloc[0]):  # pandas writes durations so.
        return pd.to_timedelta(cells)
    if cells.iloc[:: len(cells) // 100 + 1].map(is_moment).mean() <= 0.5:
        return None
    if _ISO.fullmatch(cells.iloc[0]):  # pandas is much quicker at the standard spelling.
        with suppress(ValueError):
            moments = pd.to_datetime(cells, format="ISO8601")
            if moments.dt.tz is None:
                return moments
    parts = cells.str.replace("\u202f", " ").str.extract(_MOMENT)
    has_days = parts["day"].notna().any()
    refuse(cells[parts["day" if has_days else "hour"].isna()], "is not a date or time; correct it")
    clock = _clock(parts, has_days)
    if not has_days:
        # A clock starts again at midnight.
        days = (clock.diff().dt.total_seconds() < -_DAY_SECONDS / 2).cumsum()
        return clock + pd.to_timedelta(days, "D")
    if parts["offset"].notna().any():
        notes.append(f"the times in {cells.name!r} have a zone, and were put in UTC")
    return _dates(cells, parts["day"], clock, notes)


def _clock(parts: pd.DataFrame, has_days: bool) -> pd.Series:
    hour, minute, second = (
        parts[name].astype(float).fillna(0) for name in ("hour", "minute", "second")
    )
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * parts["half"].isin(["pm", "PM", "Pm"]))
    seconds = 3600 * hour + 60 * minute + second
    if not has_days and parts["second"].isna().all() and parts["fraction"].notna().any():
        seconds /= 60  # A stopwatch's 01:02.5 counts minutes and seconds.
    seconds -= parts["offset"].map(_offset_seconds, na_action="ignore").astype(float).fillna(0)
    fractions = [int(digits[:6].ljust(6, "0")) for digits in parts["fraction"].fillna("")]
    microseconds = seconds.to_numpy("i8") * 10**6 + np.array(fractions)
    return pd.Series(microseconds.astype("m8[us]"), parts.index)


def _offset_seconds(text: str) -> int:
    digits = text[1:].replace(":", "").ljust(4, "0")
    return int(f"{text[0]}1") * (3600 * int(digits[:2]) + 60 * int(digits[2:]))


def _dates(cells: pd.Series, days: pd.Series, clock: pd.Series, notes: list[str]) -> pd.Series:
    first = days.iloc[0]
    plain = days.str.replace(r"\D+", "-", regex=True).str.rstrip("-")
    year = "%Y" if re.search(r"\d{4}", first) else "%y"
    if re.fullmatch(r"\d\d[a-z]{3}\d\d", first, re.I):
        plain, formats = days, ["%d%b%y", "%y%b%d"]
    elif re.search("[a-z]", first, re.I) or re.fullmatch(r"\d{8}|\d{4}-\d\d|\d\d?/\d{4}", first):
        plain, formats = days, ["mixed"]
    elif re.match(r"\d{4}", first):
        formats = ["%Y-%m-%d"]
    elif "." in first:  # Where dates have dots, the day comes first.
        formats = [f"%d-%m-{year}"]
    else:
        formats = [f"%d-%m-{year}", f"%m-%d-{year}", *["%y-%m-%d"][: year == "%y"]]
    readings = [
        pd.to_datetime(
            plain,
            format=form,
            dayfirst=form == "mixed" and not first[:4].isdigit(),
            errors="coerce",
        )
        + clock
        for form in formats
    ]
    best = min(readings, key=lambda reading: reading.isna().sum())
    refuse(cells[best.isna()], "is not a date in the spelling of the others; correct it")
    valid = [reading for reading in readings if reading.notna().all()]
    if len(formats) == 3 and readings[2].notna().all() and _span(readings[2]) > _span(best):
        valid.pop()  # Years seldom come first when they have two digits.
    if all(reading.equals(best) for reading in valid):
        return best
    even = [reading for reading in valid if _is_even(reading)]
    if len(even) > 1 and "%y%b%d" in formats:  # The other order makes each day a year.
        even = [min(even, key=_span)]
    if len(even) != 1:
        refuse(
            cells[valid[0] != valid[1]],
            "is ambiguous, since the day or the month may come first; write dates as 2024-01-31",
        )
    line = (valid[0] != valid[1]).idxmax()
    notes.append(
        f"the date {days[line]!r} was read as {even[0][line]:%d %B %Y}, since only that order of "
        "its parts spaces the rows evenly"
    )
    return even[0]


def _span(dates: pd.Series) -> pd.Timedelta:
    return dates.max() - dates.min()


def _is_even(dates: pd.Series) -> bool:
    """Loosely, since months differ in length and a record may skip weekends."""
    steps = dates.diff().dt.total_seconds().iloc[1:]
    steps = steps * np.sign(steps.median())
    return bool(steps.min() > 0 and steps.max() <= 5 * steps.min())
