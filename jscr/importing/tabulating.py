"""Tabulating cameras' periods of operation and events as effort, counts and encounters."""

from datetime import tzinfo
from statistics import median_low

import numpy as np
import pandas as pd

from jscr.data.dates import DAY
from jscr.faults import Faults, listing, refusal
from jscr.importing.account import Account, Conversion, counted, wide
from jscr.importing.cameras import (
    Cameras,
    Period,
    effort_days,
    merge_periods,
    occasion_edges,
    window,
    working_moments,
)
from jscr.importing.events import independent_events, resolve_marks
from jscr.importing.options import CameraOptions
from jscr.importing.pairing import drop_paired_duplicates, merge_paired_cameras
from jscr.importing.times import clock_text, day_text, to_clock, to_moments

_SPARE_MARKS, _MIN_MARKS = 4, 50
_LONG_SURVEY_DAYS, _LONG_BREAK_DAYS = 180, 60
_LONG_PERIOD, _WRONG_YEAR_DAYS = 4, 300  # multiples of the median length; nearly a year
_BURST_SECONDS, _MANY_BURSTS = 60, 0.1


def tabulate(
    cameras: Cameras, options: CameraOptions, data: dict[str, object], account: Account
) -> Conversion:
    """Build a camera survey's tables and model. `data` holds the other keys of `[data]`."""
    if not merge_periods(cameras.periods):
        raise refusal(cameras.source, "No camera was ever working.", "Check the cameras' dates.")
    _check_long_deployments(cameras, options, account)
    cameras = merge_paired_cameras(cameras, options, account)
    names, periods = cameras.traps["trap"].to_numpy(), merge_periods(cameras.periods)
    edges = occasion_edges(periods, len(names), cameras.zone, options)
    effort = effort_days(periods, len(names), edges)
    events = _in_occasions(cameras, periods, edges, options, account)
    if not options.keep_duplicates:
        events = drop_paired_duplicates(events, names, account)
    marks, events = resolve_marks(events, options, account)
    events = independent_events(events, options, account)
    if not len(events):
        problem = f"No record is left. {' '.join(account.left_out)}"
        raise refusal(cameras.source, problem, "Check the dates, and --timezone.")
    events = events.assign(count=events["animals"] if options.count == "animals" else 1)
    starts = clock_text(to_clock(edges[:-1], cameras.zone))
    numbers = np.arange(len(starts)) + 1
    tables = {
        "traps": cameras.traps,
        "effort": wide(names, effort),
        "occasion_covariates": pd.DataFrame({"occasion": numbers, "start": starts}),
        **_records(events, names, effort, marks),
    }
    account.imported += [
        f"{counted(len(names), 'traps')} worked for {effort.sum():,.2f} days in all. Effort is in "
        "days, so lam0 is a daily rate.",
        f"{counted(len(starts), 'occasions')} of {options.occasion_days * 24:g} hours, from "
        f"{starts[0]}.",
        f"{counted(events['count'].sum(), 'records')} at "
        f"{counted(events['trap'].nunique(), 'traps')}, counting {options.count}.",
    ]
    _note_effort(effort, edges, names, cameras.zone, account)
    _note_groups_and_bursts(events, options, account)
    model: dict[str, object] = {"marks": marks}
    if marks == "unknown":
        model["max_marked"] = max(_SPARE_MARKS * len(tables["individuals"]), _MIN_MARKS)
        account.notes.append("Set max_marked in the config to the number that were ever marked.")
    if marks == "known":
        account.notes.append("Add to individuals.csv any marked animals that were never recorded.")
    return Conversion(tables, data, model)


def _in_occasions(
    cameras: Cameras,
    periods: list[Period],
    edges: np.ndarray,
    options: CameraOptions,
    account: Account,
) -> pd.DataFrame:
    events = cameras.events
    moment = working_moments(periods, events["trap"].to_numpy(), events["moment"].to_numpy())
    idle, inside = np.isnan(moment), (edges[0] <= moment) & (moment < edges[-1])
    rows = listing(events["row"][idle].sort_values())
    why = f"the camera was not set, or was out of order ({cameras.source}, row {rows})"
    account.leave_out(idle.sum(), "events", why)
    if options.session is None:  # or else they may be another session's
        _note_idle_events(cameras, idle, account)
    account.leave_out((~idle & ~inside).sum(), "events", "before --start or after --end")
    return events.assign(occasion=np.searchsorted(edges, moment, side="right") - 1)[inside]


def _records(
    events: pd.DataFrame, traps: np.ndarray, effort: np.ndarray, marks: str
) -> dict[str, pd.DataFrame]:
    named, tables = events["individual"] != "", {}
    if marks != "all":
        counts, unmarked = np.zeros(effort.shape, dtype=int), events[~named]
        np.add.at(counts, (unmarked["trap"], unmarked["occasion"]), unmarked["count"])
        tables["counts"] = wide(traps, counts)
    if marks != "none":
        keys = ["individual", "trap", "occasion"]
        seen = events[named].groupby(keys, as_index=False)["count"].sum()
        tables["encounters"] = seen.assign(trap=traps[seen["trap"]], occasion=seen["occasion"] + 1)
        tables["individuals"] = seen[["individual"]].drop_duplicates()
    return tables


def _check_long_deployments(cameras: Cameras, options: CameraOptions, account: Account) -> None:
    """Check for implausibly long deployments, which a reset clock or a wrong year gives."""
    trap, start, end = np.array(cameras.periods)[:, :3].T
    days, faults, long = (end - start) / DAY, Faults(), []
    usual = median_low(days[days > 0])
    least = min(max(_LONG_PERIOD * usual, usual + _LONG_BREAK_DAYS), usual + _WRONG_YEAR_DAYS)
    first, limit = to_moments(np.array(window(options)), cameras.zone)  # NaN where not given
    moments = dict(iter(cameras.events.groupby("trap")["moment"]))
    for at in np.flatnonzero(days > least):
        began, ended = np.fmax(start[at], first), np.fmin(end[at], limit)
        alone = max(np.delete(start, at).min() - began, ended - np.delete(end, at).max()) / DAY
        seen = np.clip([began, *moments.get(trap[at], ()), ended], began, ended)
        quiet, name = np.diff(np.sort(seen)).max() / DAY, cameras.period_names[at]
        span = f"{day_text(start[at], cameras.zone)} to {day_text(end[at], cameras.zone)}"
        if min(alone, quiet) > _WRONG_YEAR_DAYS and not (options.start and options.end):
            faults.add(
                f"The dates of {name}",
                f"It ran from {span}, where {usual:,.0f} days is usual, and saw nothing for "
                f"{quiet:,.0f} days. Its clock may have been reset.",
                f'Correct the dates, or give --exclude "{name}", or both --start and --end.',
            )
        long.append(f"{name} ({span})")
    faults.raise_any()
    account.note_named(
        long, f"These ran far longer than the usual {usual:,.0f} days: {{}}. Check their dates."
    )


def _note_idle_events(cameras: Cameras, idle: np.ndarray, account: Account) -> None:
    """Note the traps whose events are mostly `idle`: outside their periods of operation."""
    share = pd.Series(idle).groupby(cameras.events["trap"].to_numpy()).mean()
    account.note_named(
        cameras.traps["trap"][share.index[share >= 0.5]],
        "Half or more of the events at these traps are outside their working time: {}. If a clock "
        "was wrong, the trap keeps its effort and loses its records: correct it, or use --exclude.",
    )


def _note_effort(
    effort: np.ndarray, edges: np.ndarray, names: np.ndarray, zone: tzinfo, account: Account
) -> None:
    idle = names[~effort.any(axis=1)]
    account.note_named(idle, "These traps were never working, and have no effort: {}.")
    worked = np.flatnonzero(effort.any(axis=0))
    breaks = np.flatnonzero(edges[worked[1:]] - edges[worked[:-1] + 1] > _LONG_BREAK_DAYS * DAY)
    if len(breaks):
        seasons = []
        for run in np.split(worked, breaks + 1):
            first, last = day_text(edges[run[0]], zone), day_text(edges[run[-1] + 1] - 1, zone)
            traps = names[effort[:, run].any(axis=1)]
            who = f"only {listing(traps)}" if len(traps) < 3 else counted(len(traps), "traps")
            seasons.append(f"--start {first} --end {last} ({who})")
        account.note_named(
            seasons,
            f"The cameras worked in {len(seasons)} separate seasons or years, which are taken as "
            "one session of a closed population. To import one, give its dates: {}.",
        )
    elif (days := (edges[-1] - edges[0]) / DAY) > _LONG_SURVEY_DAYS:
        account.notes.append(
            f"The survey spans {days:,.0f} days, and the models take the population to be closed. "
            "--start and --end choose a shorter time."
        )


def _note_groups_and_bursts(events: pd.DataFrame, options: CameraOptions, account: Account) -> None:
    if groups := (events["count"] > 1).sum():
        account.notes.append(
            f"There is more than one animal in {counted(groups, 'events')}, and the models take "
            "animals to move independently. With --count events, N is a number of groups."
        )
    if not options.independence_minutes:
        gaps = events.sort_values("moment").groupby(["trap", "individual"])["moment"].diff()
        if (soon := (gaps <= _BURST_SECONDS).sum()) >= _MANY_BURSTS * len(events):
            account.notes.append(
                f"{soon:,} of the {len(events):,} events came within a minute of the one before, "
                "and each is counted. --independence-minutes makes one record of a visit."
            )
