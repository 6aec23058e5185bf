"""A camera survey in the form common to all formats, and its periods of operation and effort."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from jscr.data.dates import DAY, HOUR
from jscr.data.joining import excess
from jscr.faults import refusal
from jscr.importing.options import CameraOptions, DateRange
from jscr.importing.times import to_clock, to_moments

WIDEST_STATION_M = 100


class Period(NamedTuple):
    """A period of operation of one trap, as moments.

    A date with no time leaves the ends uncertain, so records are accepted from `earliest` to
    `latest`.
    """

    trap: int
    start: float
    end: float
    earliest: float
    latest: float

    def without(self, start: float, end: float) -> list["Period"]:
        """The parts of the period that remain after an outage."""
        before = self._replace(end=min(self.end, start), latest=min(self.latest, start))
        after = self._replace(start=max(self.start, end), earliest=max(self.earliest, end))
        return [part for part in (before, after) if part.start < part.end]


@dataclass(frozen=True)
class Cameras:
    """A camera survey: its traps, their periods of operation, and the events recorded."""

    traps: pd.DataFrame  # as it is to be written
    metres: np.ndarray  # (traps, 2)
    # Whether the source says that the trap is a place of its own, and not only a camera.
    is_station: np.ndarray
    periods: list[Period]
    period_names: np.ndarray  # the deployment or station of each
    events: pd.DataFrame  # as jscr.importing.events describes them
    zone: tzinfo
    source: str  # of the events' rows
    ranges: tuple[DateRange, ...] = ()  # the sessions, where only the records name them


def merge_periods(periods: Iterable[Period]) -> list[Period]:
    """Sort the periods and merge overlaps: a trap is working while any of its cameras is."""
    found: list[Period] = []
    for period in sorted(period for period in periods if period.start < period.end):
        if found and (last := found[-1]).trap == period.trap and period.start <= last.end:
            found[-1] = last._replace(
                end=max(last.end, period.end),
                earliest=min(last.earliest, period.earliest),
                latest=max(last.latest, period.latest),
            )
        else:
            found.append(period)
    return found


def window(options: CameraOptions) -> tuple[float, float]:
    """The clock times of --start and --end, which are infinite where not given."""
    dawn = round(options.day_start * HOUR)
    first = _midnight(options.start) + dawn if options.start else -np.inf
    return first, _midnight(options.end) + DAY + dawn if options.end else np.inf


def occasion_edges(
    periods: list[Period], traps: int, zone: tzinfo, options: CameraOptions
) -> np.ndarray:
    """The moments that bound the occasions, by the local clock. The last one may be shorter."""
    span = np.array([min(each.start for each in periods), max(each.end for each in periods)])
    dawn, length = round(options.day_start * HOUR), round(options.occasion_days * DAY)
    began, ended = to_clock(span, zone)
    first, limit = window(options)
    first = first if options.start else (began - dawn) // DAY * DAY + dawn
    if max(first, began) >= min(limit, ended):
        raise refusal("--start, --end", "No camera was working then.", "Give other dates.")
    number = int(np.ceil((min(limit, ended) - first) / length))
    if problem := excess(traps, number):
        remedy = "Look for a wrong year, or use longer occasions, or --start and --end."
        raise refusal("--occasion-days", problem, remedy)
    return to_moments(np.minimum(first + length * np.arange(number + 1), limit), zone)


def effort_days(periods: list[Period], traps: int, edges: np.ndarray) -> np.ndarray:
    """The days of operation, (traps, occasions)."""
    seconds = np.zeros((traps, len(edges) - 1))
    for period in periods:
        first, last = np.searchsorted(edges, [period.start, period.end]).tolist()
        first = max(first - 1, 0)
        within = np.diff(edges[first : last + 1].clip(period.start, period.end))
        seconds[period.trap, first : first + len(within)] += within
    return seconds / DAY


def working_moments(periods: list[Period], trap: np.ndarray, moment: np.ndarray) -> np.ndarray:
    """Clip each record's moment to its period of operation. NaN if it belongs to none."""
    owner, start, end, earliest, latest = np.array(periods).T
    # Complex numbers sort by their real part first, which makes one key of the trap and the time.
    before = np.searchsorted(owner + 1j * start, trap + 1j * moment, side="right") - 1
    found = np.full(len(trap), np.nan)
    for at in (np.minimum(before + 1, len(periods) - 1), np.maximum(before, 0)):
        belongs = (owner[at] == trap) & (earliest[at] <= moment) & (moment <= latest[at])
        found = np.where(belongs, moment.clip(start[at], end[at] - 1), found)
    return found


def one_row_per_trap(rows: pd.DataFrame, trap: np.ndarray) -> pd.DataFrame:
    """Keep each trap's first row, blanking the covariates that differ between its rows."""
    varies = rows.groupby(trap).nunique().gt(1).reset_index(drop=True)
    varies.iloc[:, :3] = False  # the name and the position
    first = rows.iloc[np.unique(trap, return_index=True)[1]].reset_index(drop=True)
    return first.mask(varies).dropna(axis=1, how="all")


def _midnight(day: date) -> int:
    return (day - date(1970, 1, 1)).days * DAY
