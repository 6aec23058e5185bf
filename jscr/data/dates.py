"""Parsing dates and times in the formats that people write.

A clock time is the local time as a number of seconds since 1970, with no time zone.
"""

import re
from datetime import date, datetime
from functools import lru_cache

import numpy as np
import pandas as pd

HOUR, DAY = 3_600, 86_400
ORDERS = ("dmy", "mdy")

OFFSET = r"(?:UTC|GMT)?\s*(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?|(?P<utc>Z|UTC|GMT)"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_TIME = re.compile(
    r"(?:[a-z]{3,9},\s+)?"  # the day of the week
    r"(?P<first>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.: ]+"
    r"(?P<second>\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/.:, ]+(?P<third>\d{4}|\d\d?)"
    r"(?:[T, ]+(?P<h>\d\d?)[:.](?P<m>\d\d)(?:[:.](?P<s>\d\d)(?:[.,]\d+)?)?"
    rf"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?:{OFFSET})?)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)")
# A dated heading may start with R's X or with a word, and camtrapR appends the hour.
_DATED_HEADING = re.compile(r"(?:X|[^\W\d_]+[ _.]?(?=.*\d{4}))?(\d.*?)(?:[+.]\d\d?h)?")
_EPOCH = datetime(1970, 1, 1).toordinal()
_YEARS = range(1900, 2200)
_NOT_A_DATE = (np.nan, np.nan, np.nan, 0.0)


def read_time(text: str) -> tuple[float, float, float, float]:
    """Parse a date, with or without a time of day.

    Returns:
        The clock time if the day comes first, the clock time if the month does, the UTC offset in
        seconds, and whether there is a time of day. Each of the first three is NaN where the text
        does not give it.
    """
    if text[4:5] == "-":  # a fast path for ISO 8601
        try:
            at = datetime.fromisoformat(text)
        except ValueError:
            pass
        else:
            clock = _day(at.year, at.month, at.day) + at.hour * HOUR + at.minute * 60 + at.second
            ahead = at.utcoffset()
            return clock, clock, np.nan if ahead is None else ahead.total_seconds(), len(text) > 10
    match = _DATE_TIME.fullmatch(text)
    if not match:
        return _NOT_A_DATE
    hour, minute, second = (int(match[part] or 0) for part in "hms")
    if hour > 24 or minute > 59 or second > 60:
        return _NOT_A_DATE
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    time = hour * HOUR + minute * 60 + second
    day_first, month_first = _days(match["first"], match["second"], match["third"])
    offset = offset_of(match) if match["sign"] or match["utc"] else np.nan
    return day_first + time, month_first + time, offset, match["h"] is not None


def offset_of(match: re.Match[str]) -> int:
    """Seconds ahead of UTC, from a match of `OFFSET`."""
    seconds = int(match["hours"] or 0) * HOUR + int(match["minutes"] or 0) * 60
    return -seconds if match["sign"] == "-" else seconds


@lru_cache(maxsize=2**14)  # each session asks for the dates of them all
def read_day(text: str) -> tuple[float, float]:
    """Parse a date or a dated heading as days since 1970: (day first, month first), or NaN."""
    if (match := _DATED_HEADING.fullmatch(text)) and np.isnan(read_time(text)[:2]).all():
        text = match[1].replace("_", "-")
    text = "-".join(match.groups()) if (match := _COMPACT.fullmatch(text)) else text
    day_first, month_first = read_time(text)[:2]
    return day_first // DAY, month_first // DAY


def is_date(text: str) -> bool:
    return not np.isnan(read_day(text)).all()


def days_of(texts: np.ndarray) -> list[np.ndarray] | None:
    """Parse a column as days since 1970, in each day-month order that fits. None if not dates."""
    codes, distinct = pd.factorize(texts)
    filled = distinct != ""
    if not filled.any() or not is_date(distinct[filled][0]):
        return None
    days = np.array([read_day(text) for text in distinct]).T
    return [each[codes] for each in days if np.isfinite(each[filled]).all()] or None


def iso_date(day: float) -> str:
    return date.fromordinal(_EPOCH + int(day)).isoformat()


def _days(first: str, second: str, third: str) -> tuple[float, float]:
    """The clock time of a date, read day first and read month first."""
    a, b, c = _number(first), _number(second), int(third)
    if len(first) == 4 and first.isdecimal():
        return (_day(a, b, c),) * 2
    year = c if len(third) == 4 else c + (2000 if c < 69 else 1900)
    if first.isalpha() or second.isalpha():
        return (_day(year, a, b) if first.isalpha() else _day(year, b, a),) * 2
    return _day(year, b, a), _day(year, a, b)


def _number(part: str) -> int:
    if part.isdecimal():
        return int(part)
    return _MONTHS.index(name) + 1 if (name := part[:3].lower()) in _MONTHS else 0


def _day(year: int, month: int, day: int) -> float:
    try:
        return (datetime(year, month, day).toordinal() - _EPOCH) * DAY if year in _YEARS else np.nan
    except ValueError:
        return np.nan
