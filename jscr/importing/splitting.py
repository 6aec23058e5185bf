"""Splitting a camera survey into its sessions, and each session into its occasions."""

from collections import Counter
from dataclasses import dataclass, replace
from statistics import median_low

import numpy as np
import pandas as pd

from jscr.data.dates import DAY
from jscr.faults import Faults, listing, refusal
from jscr.importing.account import Account
from jscr.importing.cameras import (
    Cameras,
    effort_days,
    merge_periods,
    occasion_edges,
    window,
    working_moments,
)
from jscr.importing.options import CameraOptions, DateRange
from jscr.importing.pairing import drop_paired_duplicates, merge_paired_cameras
from jscr.importing.ranges import LONG_BREAK_DAYS, date_ranges, within, working_runs
from jscr.importing.sessions import check_labels
from jscr.importing.times import day_text, to_moments

_LONG_PERIOD, _WRONG_YEAR_DAYS = 4, 300  # multiples of the median length; nearly a year


@dataclass(frozen=True)
class CameraSession:
    """One session's cameras, whose events have their occasions."""

    name: str
    cameras: Cameras
    edges: np.ndarray  # the moments that bound the occasions
    effort: np.ndarray


def cut_into_sessions(
    surveys: dict[str, Cameras], options: CameraOptions, account: Account
) -> list[CameraSession]:
    """Every session in order of time: those of the source, cut by any ranges of days."""
    first = next(iter(surveys.values()))
    periods = [period for cameras in surveys.values() for period in cameras.periods]
    ranges = list(first.ranges) or date_ranges(periods, first.zone, options, account)
    worked = {
        label: [x for x in ranges if working_runs(own.periods, own.zone, within(x, options))]
        for label, own in surveys.items()
    }
    sharing = Counter(days for own in worked.values() for days in own)
    if idle := [days for days in ranges if not sharing[days]]:
        problem = f"No camera was working in {listing(idle)}."
        raise refusal("--session-dates", problem, "Give other dates, or leave that session out.")
    is_crossed = max(sharing.values(), default=0) > 1
    found = []
    for label, cameras in surveys.items():
        with account.of_session(label) as own:
            cameras = _prepared(cameras, options, own)
            if not ranges:
                found.append(_in_occasions(label, cameras, options, own))
                continue
            parts = [_during(days, cameras, options) for days in worked[label]]
            outside = len(cameras.events) - sum(len(part.events) for part in parts)
            own.leave_out(outside, "events", "outside the dates of every session")
        for days, part in zip(worked[label], parts, strict=True):
            name = f"{label} {days.name}" if is_crossed else days.name
            with account.of_session(name) as own:
                found.append(_in_occasions(name, part, within(days, options), own))
        names = {name for part in parts for name in part.traps["trap"]}
        spare = [name for name in cameras.traps["trap"] if name not in names]
        with account.of_session(label) as own:
            own.leave_out_named(spare, "traps", "working in no session")
    check_labels((session.name for session in found), "--session-dates")
    return sorted(found, key=lambda session: session.edges[0])


def _prepared(cameras: Cameras, options: CameraOptions, account: Account) -> Cameras:
    """With paired cameras merged, and only the events of a time when their trap was working.

    The events' `working` is their moment, moved inside a period whose ends are uncertain.
    """
    if not merge_periods(cameras.periods):
        raise refusal(cameras.source, "No camera was ever working.", "Check the cameras' dates.")
    given = options.session_dates
    whole = within(DateRange("", given[0].first, given[-1].last), options) if given else options
    _check_long_deployments(cameras, whole, account)
    cameras = merge_paired_cameras(cameras, options, account)
    periods, events = merge_periods(cameras.periods), cameras.events
    moment = working_moments(periods, events["trap"].to_numpy(), events["moment"].to_numpy())
    idle = np.isnan(moment)
    rows = listing(events["row"][idle].sort_values())
    why = f"the camera was not set, or was out of order ({cameras.source}, row {rows})"
    account.leave_out(int(idle.sum()), "events", why)
    if options.session is None:  # or else they may be another session's
        _note_idle_events(cameras, idle, account)
    return replace(cameras, periods=periods, events=events.assign(working=moment)[~idle])


def _during(days: DateRange, cameras: Cameras, options: CameraOptions) -> Cameras:
    """The traps that worked on those days, and their events."""
    first, limit = to_moments(np.array(window(within(days, options))), cameras.zone)
    periods = [period for period in cameras.periods if period.start < limit and first < period.end]
    kept = np.unique([period.trap for period in periods])
    number, events = dict(zip(kept.tolist(), range(len(kept)), strict=True)), cameras.events
    events = events[(first <= events["working"]) & (events["working"] < limit)]
    return replace(
        cameras,
        traps=cameras.traps.iloc[kept].reset_index(drop=True),
        metres=cameras.metres[kept],
        is_station=cameras.is_station[kept],
        periods=[period._replace(trap=number[period.trap]) for period in periods],
        events=events.assign(trap=np.searchsorted(kept, events["trap"])),
    )


def _in_occasions(
    name: str, cameras: Cameras, options: CameraOptions, account: Account
) -> CameraSession:
    names, events = cameras.traps["trap"].to_numpy(), cameras.events
    edges = occasion_edges(cameras.periods, len(names), cameras.zone, options)
    moment = events["working"].to_numpy()
    inside = (edges[0] <= moment) & (moment < edges[-1])
    account.leave_out((~inside).sum(), "events", "before --start or after --end")
    events = events.assign(occasion=np.searchsorted(edges, moment, side="right") - 1)[inside]
    if not options.keep_duplicates:
        events = drop_paired_duplicates(events, names, account)
    effort = effort_days(cameras.periods, len(names), edges)
    return CameraSession(name, replace(cameras, events=events), edges, effort)


def _check_long_deployments(cameras: Cameras, options: CameraOptions, account: Account) -> None:
    """Check for implausibly long deployments, which a reset clock or a wrong year gives."""
    trap, start, end = np.array(cameras.periods)[:, :3].T
    days, faults, long = (end - start) / DAY, Faults(), []
    usual = median_low(days[days > 0])
    least = min(max(_LONG_PERIOD * usual, usual + LONG_BREAK_DAYS), usual + _WRONG_YEAR_DAYS)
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
