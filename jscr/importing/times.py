"""Parsing a table's dates and times, and converting between local time and UTC.

A moment is a number of seconds since 1970 in UTC. A clock time is the same count in local time.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from jscr.data import Table
from jscr.data.cells import Cells
from jscr.data.dates import DAY, OFFSET, offset_of, read_time
from jscr.faults import Faults, nearest, refusal

# JavaScript's Fri May 31 2024 18:05:00 GMT+0200 (Central European Summer Time)
_FROM_BROWSER = re.compile(r"[A-Z][a-z]{2} (\w+ \d+ \d{4} \S+ GMT\S+)(?: \(.*\))?")
# Excel, and R after it, put a time that has no date on the first day of their calendar.
_TIME_OF_DAY = re.compile(
    r"(?:(?:1899-12-3[01]|1900-01-01)[T ])?(\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?"
    r"(?:\s*[ap]\.?m\.?)?)Z?",
    re.IGNORECASE,
)
_AFTER_DATE = re.compile(r"[T ]\d\d?:\d\d.*")


@dataclass(frozen=True)
class Times:
    """A parsed column of dates and times."""

    clock: np.ndarray  # NaN where missing
    offset: np.ndarray  # seconds ahead of UTC; NaN where the text does not say
    timed: np.ndarray  # False for a bare date, whose clock time is midnight

    def moments(self, zone: tzinfo, bare_dates_at: float = 0) -> np.ndarray:
        """Convert to moments. A date with no time is put `bare_dates_at` seconds after midnight."""
        clock = self.clock + bare_dates_at * ~self.timed
        return np.where(np.isnan(self.offset), to_moments(clock, zone), clock - self.offset)


def has_times_of_day(table: Table, role: str) -> bool:
    """Whether the column holds times with no dates, judging by its first value."""
    given = np.flatnonzero(~table[role].missing)
    return not len(given) or bool(_TIME_OF_DAY.fullmatch(table[role].name_at(int(given[0]))))


def with_time_of_day(table: Table, role: str, date: str, time: str) -> Table:
    """Combine the roles `date` and `time`, either of which may be absent, under `role`."""
    if date not in table or time not in table:
        return table.with_roles(**{role: table.roles[date if date in table else time]})
    codes, texts = pd.factorize(table[time].names)
    hours = np.array([m[1] if (m := _TIME_OF_DAY.fullmatch(t)) else "" for t in texts], object)
    day_codes, days = pd.factorize(table[date].names)
    day = np.array([_AFTER_DATE.sub("", text) for text in days], dtype=object)[day_codes]
    whole = np.where(hours[codes] == "", table[time].names, day + " " + hours[codes])
    columns = list(table.columns)
    columns[table.roles[time]] = Cells.of(np.where(whole == "", table[date].names, whole))
    return replace(table, columns=tuple(columns)).with_roles(**{role: table.roles[time]})


def read_times(
    table: Table, columns: Sequence[str | int], order: str | None, faults: Faults
) -> list[Times]:
    """Parse columns of one file, which share an order of day and month. Cells may be missing."""
    read = [_read_column(table, column) for column in columns]
    day_first, month_first = np.concatenate(read)[:, :2].T
    evidence = {
        "dmy": (np.isfinite(day_first) & np.isnan(month_first)).sum(),
        "mdy": (np.isnan(day_first) & np.isfinite(month_first)).sum(),
    }
    if order is None and any(evidence.values()):
        order = max(evidence, key=evidence.__getitem__)
    for column, values in zip(columns, read, strict=True):
        if order is None and len(ambiguous := np.flatnonzero(abs(values[:, 0] - values[:, 1]) > 0)):
            problem = f"{table[column].name_at(int(ambiguous[0]))!r} may be day/month or month/day."
            remedy = "Say which with --date-order dmy or --date-order mdy."
            raise refusal(table.source, problem, remedy, int(table.rows[ambiguous[0]]))
        _report_unread(table, column, values, order, faults)
    clock = int(order == "mdy")
    return [Times(values[:, clock], values[:, 2], values[:, 3] > 0) for values in read]


def read_zone(name: str) -> tzinfo:
    """Parse a time zone: a name such as Europe/Brussels, or an offset such as +01:00."""
    if match := re.fullmatch(OFFSET, name.strip(), re.IGNORECASE):
        with suppress(ValueError):
            return timezone(timedelta(seconds=offset_of(match)))
    known = {zone.casefold(): zone for zone in available_timezones()}
    if name.casefold() in known:
        return ZoneInfo(known[name.casefold()])
    hint = f"Did you mean {guess}? " if (guess := nearest(name, known.values())) else ""
    remedy = f"{hint}Give a name such as Europe/Brussels, or an offset such as +01:00."
    raise refusal("--timezone", f"There is no time zone {name!r}.", remedy)


def to_moments(clock: np.ndarray, zone: tzinfo) -> np.ndarray:
    """Convert clock times to moments. A repeated hour is the first, and a skipped one the next."""
    known = np.isfinite(clock)
    local = _index(clock[known]).tz_localize(
        zone, ambiguous=np.ones(known.sum(), dtype=bool), nonexistent="shift_forward"
    )
    moments = np.full(len(clock), np.nan)
    moments[known] = local.as_unit("s").asi8
    return moments


def to_clock(moments: np.ndarray, zone: tzinfo) -> np.ndarray:
    return _index(moments).tz_localize("UTC").tz_convert(zone).tz_localize(None).as_unit("s").asi8


def clock_text(clock: np.ndarray) -> list[str]:
    """Dates, with their times unless all are at midnight."""
    return list(_index(clock).strftime("%Y-%m-%d %H:%M" if (clock % DAY).any() else "%Y-%m-%d"))


def day_text(moment: float, zone: tzinfo) -> str:
    return str(_index(to_clock(np.array([moment]), zone))[0].date())


def _index(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype(np.int64).astype("datetime64[s]")).as_unit("ns")


def _read_column(table: Table, column: str | int) -> np.ndarray:
    """(rows, 4): the clock time if the day is first, if the month is, the offset, and if timed."""
    codes, texts = pd.factorize(table[column].names)
    return np.fromiter(map(_read, texts), np.dtype((float, 4)), len(texts))[codes]


def _report_unread(
    table: Table, column: str | int, values: np.ndarray, order: str | None, faults: Faults
) -> None:
    cells, unread = table[column], np.isnan(values[:, :2])
    remedy = "Write it as 2024-05-31 or 2024-05-31 18:30:00."
    bad = unread.all(axis=1) & ~cells.missing
    table.report(faults, bad, lambda at: f"{cells.name_at(at)[:60]!r} is not a date.", remedy)
    first = "month" if order == "mdy" else "day"
    table.report(
        faults,
        unread[:, int(order == "mdy")] & ~unread.all(axis=1),
        lambda at: f"{cells.name_at(at)!r} is not a date with the {first} first.",
        "Write all of the file's dates one way, which --date-order can name.",
    )


def _read(text: str) -> tuple[float, float, float, float]:
    return read_time(match[1] if (match := _FROM_BROWSER.fullmatch(text)) else text)
