"""Sessions of a camera survey as ranges of days: given, by calendar year, or by season."""

from collections.abc import Sequence
from datetime import date, timedelta, tzinfo
from itertools import pairwise

import numpy as np

from jscr.data.dates import DAY, HOUR
from jscr.importing.account import Account
from jscr.importing.cameras import Period, merge_periods, window
from jscr.importing.options import CameraOptions, DateRange
from jscr.importing.times import to_clock, to_moments

LONG_BREAK_DAYS = 60
Run = tuple[date, date]  # the first and the last of some days in a row


def day_of(moment: float, zone: tzinfo, options: CameraOptions) -> date:
    """The day that a moment is in, which begins at --day-start."""
    clock = to_clock(np.array([moment]), zone)[0] - round(options.day_start * HOUR)
    return date(1970, 1, 1) + timedelta(int(clock // DAY))


def within(days: DateRange, options: CameraOptions) -> CameraOptions:
    """The options of an import of those days alone."""
    return options.model_copy(update={"start": days.first, "end": days.last})


def working_runs(periods: Sequence[Period], zone: tzinfo, options: CameraOptions) -> list[Run]:
    """The runs of days from --start to --end on which any camera worked, in order."""
    first, limit = to_moments(np.array(window(options)), zone)  # NaN where not given
    cut = (
        period._replace(trap=0, start=np.fmax(period.start, first), end=np.fmin(period.end, limit))
        for period in periods
    )
    return [
        (day_of(run.start, zone, options), day_of(run.end - 1, zone, options))
        for run in merge_periods(cut)
    ]


def date_ranges(
    periods: Sequence[Period], zone: tzinfo, options: CameraOptions, account: Account
) -> list[DateRange]:
    """The sessions that --session-dates or --session-by asks for, in order of time."""
    if options.session_by is None:
        return list(options.session_dates)
    runs = working_runs(periods, zone, options)
    if options.session_by == "season":
        return _seasons(runs)
    account.note_named(
        [year for first, last in runs for year in range(first.year + 1, last.year + 1)],
        "Cameras were working when {} began, so a survey is cut in two there. --session-by season "
        "or --session-dates keeps it whole.",
    )
    return _years(runs)


def between_records(spans: dict[str, Run], runs: Sequence[Run]) -> list[DateRange]:
    """Sessions that cover the `runs`, given the days of their first and last records, in order.

    Two are parted at the longest break in the work between their records, or else halfway.
    """
    firsts, lasts = [runs[0][0]], []
    breaks = [(before[1], after[0]) for before, after in pairwise(runs) if before[1] < after[0]]
    for (_, ended), (began, _) in pairwise(spans.values()):
        middle = ended + timedelta(((began - ended).days - 1) // 2)
        cut = ((max(last, ended), min(first, began)) for last, first in breaks)
        last, first = max(
            (gap for gap in cut if gap[0] < gap[1]),
            key=lambda gap: gap[1] - gap[0],
            default=(middle, middle + timedelta(1)),
        )
        lasts.append(last)
        firsts.append(first)
    return list(map(DateRange, spans, firsts, [*lasts, runs[-1][1]]))


def _seasons(runs: list[Run]) -> list[DateRange]:
    found: list[DateRange] = []
    for first, last in runs:
        if found and (first - found[-1].last).days - 1 <= LONG_BREAK_DAYS:
            found[-1] = found[-1]._replace(last=last)
        else:
            found.append(DateRange(first.isoformat()[:7], first, last))
    return found


def _years(runs: list[Run]) -> list[DateRange]:
    found: dict[int, DateRange] = {}
    for first, last in runs:
        for year in range(first.year, last.year + 1):
            began = found[year].first if year in found else max(first, date(year, 1, 1))
            found[year] = DateRange(str(year), began, min(last, date(year, 12, 31)))
    return list(found.values())
