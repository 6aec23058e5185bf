"""Merging cameras at one spot into one trap, and counting once an animal that both recorded."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from jscr.data.dates import DAY
from jscr.faults import listing, refusal
from jscr.importing.account import Account
from jscr.importing.cameras import Cameras, one_row_per_trap
from jscr.importing.columns import keys
from jscr.importing.options import CameraOptions

_PAIR_M = 10  # across a trail, with a GPS's error
_CLOCKS_APART, _CLOCKS_APART_IN_ONE_EVENT = 60, 600  # seconds
_MIN_OFFSET_PAIRS = 3  # pairs of events with one gap between them
_MIN_SHARED_FRACTION = 0.25  # of a camera's events: far more than two places would share by chance


def near_groups(metres: np.ndarray, within: float, kinds: np.ndarray | None = None) -> np.ndarray:
    """Number the clusters, from 0, of points of one kind that are `within` metres of another."""
    kinds = np.zeros(len(metres)) if kinds is None else kinds
    spot = keys(kinds, *metres.T)
    # A third axis keeps the kinds out of each other's reach.
    points = np.column_stack([metres, kinds * (within + 1)])[np.unique(spot, return_index=True)[1]]
    pairs = KDTree(points).query_pairs(within, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    return keys(connected_components(links, directed=False)[1][spot])


def merge_paired_cameras(cameras: Cameras, options: CameraOptions, account: Account) -> Cameras:
    """Merge the traps that stand together, although their names differ."""
    names, given = cameras.traps["trap"].to_numpy(), options.pair_metres
    if given == 0:
        return cameras
    group = near_groups(cameras.metres, given or _PAIR_M)
    if given is None:
        together = np.isin(group, _concurrent_groups(cameras, group))
        ambiguous = together & np.isin(group, group[cameras.is_station])
        _check_nearby_stations(cameras, group, ambiguous, account)
        group = keys(np.where(together & ~ambiguous, group, -1 - np.arange(len(group))))
    if group.max() + 1 == len(group):
        return cameras
    account.note_named(
        _joined_names(names, group),
        f"Each of these is one trap, as its cameras are within {given or _PAIR_M:g} m: {{}}. "
        "--pair-metres 0 keeps them apart.",
    )
    first, events = np.unique(group, return_index=True)[1], cameras.events
    camera = keys(events["trap"], events["camera"])
    return replace(
        cameras,
        traps=one_row_per_trap(cameras.traps, group),
        metres=cameras.metres[first],
        is_station=cameras.is_station[first],
        periods=[period._replace(trap=int(group[period.trap])) for period in cameras.periods],
        events=events.assign(trap=group[events["trap"]], camera=camera),
    )


def drop_paired_duplicates(
    events: pd.DataFrame, names: np.ndarray, account: Account
) -> pd.DataFrame:
    """For each passage, keep the camera that saw most animals, plus any names the others add."""
    several = events.groupby("trap")["camera"].transform("nunique") > 1
    if not several.any():
        return events
    seen = events[several].assign(passage=_passages(events[several])).sort_values(["moment", "row"])
    seen["named"] = seen["individual"] != ""
    totals = seen.groupby(["passage", "camera"], sort=False)[["animals", "named"]].sum()
    best = totals.sort_values(["animals", "named"], ascending=False, kind="stable").reset_index()
    lead = best.drop_duplicates("passage").set_index("passage")["camera"]
    leads = seen["camera"] == seen["passage"].map(lead)
    is_new = ~leads.groupby([seen["passage"], seen["individual"]]).transform("any")
    added = seen["named"] & is_new & ~seen.duplicated(["passage", "individual"])
    # An animal that only the other camera named is one of those that this one did not.
    unnamed = seen["animals"].where(leads & ~seen["named"], 0)
    newly_named = added.groupby(seen["passage"]).transform("sum")
    left = unnamed.groupby(seen["passage"]).cumsum() - newly_named
    seen["animals"] = seen["animals"].where(seen["named"], left.clip(0, unnamed))
    kept = (leads | added) & (seen["animals"] > 0)
    why = "seen by another camera of the same trap within a minute; --keep-duplicates counts them"
    account.leave_out((~kept).sum(), "events", why)
    account.note_named(
        _with_clocks_apart(seen[kept], names),
        "At these traps one camera's events keep following another's by the same time: {}. If a "
        "clock was wrong they are counted twice; correct it, or set --independence-minutes.",
    )
    return pd.concat([events[~several], seen.loc[kept, events.columns]])


def _joined_names(names: np.ndarray, group: np.ndarray) -> list[str]:
    shared = np.bincount(group)[group] > 1
    return list(pd.Series(names[shared]).groupby(group[shared]).agg(" + ".join))


def _concurrent_groups(cameras: Cameras, group: np.ndarray) -> np.ndarray:
    """The groups in which one trap began while another was working."""
    periods = pd.DataFrame(cameras.periods).sort_values("start")
    periods["group"] = group[periods["trap"]]
    before = periods.groupby("group")["end"].cummax().groupby(periods["group"]).shift()
    other = periods["trap"] != periods.groupby("group")["trap"].shift()
    # A day's overlap is only one deployment's end meeting the next one's start.
    return periods["group"][other & (before - periods["start"] > DAY)].to_numpy()


def _check_nearby_stations(
    cameras: Cameras, group: np.ndarray, ambiguous: np.ndarray, account: Account
) -> None:
    """Check nearby stations: simultaneous events are a fault, and otherwise there is a note."""
    names, events = cameras.traps["trap"].to_numpy(), cameras.events
    events = events[ambiguous[events["trap"]]]
    passage = _passages(events.assign(trap=group[events["trap"]]))
    shared = events.groupby(passage)["trap"].transform("nunique") > 1
    share = shared.groupby(events["trap"]).mean()
    paired = np.isin(group, group[share.index[share >= _MIN_SHARED_FRACTION]])
    remedy = f"--pair-metres {_PAIR_M} makes each one trap, and --pair-metres 0 keeps them apart."
    if paired.any():
        problem = (
            f"These stand within {_PAIR_M} m, and saw animals at the same times: "
            f"{listing(_joined_names(names[paired], group[paired]))}."
        )
        raise refusal(cameras.source, problem, remedy)
    account.note_named(
        _joined_names(names[ambiguous], group[ambiguous]),
        f"These stand within {_PAIR_M} m, and are taken as different traps: {{}}. {remedy}",
    )


def _passages(events: pd.DataFrame) -> pd.Series:
    """Number the passages: the groups of events at one trap at about the same time."""
    last = events.groupby(["trap", "event"])["moment"].transform("max")
    is_one = (events["event"] >= 0) & (last - events["moment"] <= _CLOCKS_APART_IN_ONE_EVENT)
    events = events.assign(until=np.fmax(events["until"], last.where(is_one)))
    events = events.sort_values(["trap", "moment"])
    before = events.groupby("trap")["until"].cummax().groupby(events["trap"]).shift()
    return (~(events["moment"] - before <= _CLOCKS_APART)).cumsum()


def _with_clocks_apart(events: pd.DataFrame, names: np.ndarray) -> list[str]:
    """The traps at which many events come a steady time after another camera's."""
    events = events.drop_duplicates("passage").sort_values(["trap", "moment"])
    before = events.groupby("trap")[["camera", "moment"]].shift()
    gaps = (events["moment"] - before["moment"]).where(events["camera"] != before["camera"])
    found = []
    for trap, own in gaps.groupby(events["trap"]):
        ordered = np.sort(own[own < DAY / 2])
        alike = np.searchsorted(ordered, ordered + _CLOCKS_APART / 2) - np.arange(len(ordered))
        if alike.max(initial=0) >= max(_MIN_OFFSET_PAIRS, _MIN_SHARED_FRACTION * len(own)):
            found.append(f"{names[trap]} ({ordered[alike.argmax()] / 60:.3g} minutes)")
    return found
