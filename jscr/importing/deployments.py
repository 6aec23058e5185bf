"""Deployments (one camera at one place for one period) in Camtrap DP and Wildlife Insights."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data import Table
from jscr.data.locating import locate_traps
from jscr.faults import Faults, strictly
from jscr.importing.account import Account, counted
from jscr.importing.camera_sessions import split_sessions
from jscr.importing.cameras import WIDEST_STATION_M, Cameras, Period, one_row_per_trap
from jscr.importing.columns import Columns, keys, text, trap_locations
from jscr.importing.options import CameraOptions
from jscr.importing.pairing import near_groups


@dataclass(frozen=True)
class Deployments:
    """A table with the roles deployment, lon, lat, start and end, and maybe trap and place."""

    table: Table
    times: np.ndarray  # (deployments, 4): start, end, earliest and latest; NaN where missing
    zone: tzinfo

    @property
    def names(self) -> np.ndarray:
        return self.table["deployment"].names

    def take(self, kept: np.ndarray) -> "Deployments":
        return replace(self, table=self.table.take(kept), times=self.times[kept])


def without_repeats(table: Table, account: Account) -> Table:
    again = table.repeated_rows()
    account.leave_out(again.sum(), "rows", f"a repeat of another in {table.source}")
    return table.take(~again)


def check_deployments(
    deployments: Deployments, has_rows: np.ndarray, account: Account
) -> np.ndarray:
    """Check dates and positions. Returns a mask that omits undated ones with no records."""
    table, faults, (start, end) = deployments.table, Faults(), deployments.times.T[:2]
    names, undated = deployments.names, np.isnan(start + end)
    account.leave_out_named(names[undated & ~has_rows], "deployments", "no dates, and no records")
    remedy = "Correct it, or leave it out with --exclude."
    flaws = {
        "lacks its start or its end": undated & has_rows,
        "ends before it starts": end < start,
        "has no position": ~undated & (table["lon"].missing | table["lat"].missing),
    }
    for flaw, bad in flaws.items():
        problems = "The deployment " + names + f" {flaw}."
        table.report(faults, bad, problems.__getitem__, remedy)
    faults.raise_any()
    return ~undated


def as_cameras(
    deployments: Deployments,
    events: pd.DataFrame,
    source: str,
    covariates: list[str],
    columns: Columns,
    options: CameraOptions,
    is_rounded: bool,
) -> dict[str, Cameras]:
    """Group each session's deployments into traps by their location.

    `covariates` are roles. The `camera` of an event is the position of its deployment.
    """
    account, (start, end), found = columns.account, deployments.times.T[:2], {}
    sessions = split_sessions(deployments.table, start, end, deployments.zone, options, account)
    camera = events["camera"].to_numpy(int)
    for label, kept in sessions.items():
        seen = events.assign(camera=(kept.cumsum() - 1)[camera])[kept[camera]]
        with account.of_session(label) as own:
            its = columns.reporting_to(own)
            found[label] = _as_traps(
                deployments.take(kept), seen, source, covariates, its, options, is_rounded
            )
    outside = len(events) - sum(len(cameras.events) for cameras in found.values())
    account.leave_out(outside, "events", "of a session that is left out")
    return found


def _as_traps(
    deployments: Deployments,
    events: pd.DataFrame,
    source: str,
    covariates: list[str],
    columns: Columns,
    options: CameraOptions,
    is_rounded: bool,
) -> Cameras:
    table, account = deployments.table, columns.account
    roles = table.roles
    located = table.with_roles(trap=roles["deployment"], x=roles["lon"], y=roles["lat"])
    located = replace(located, named=frozenset({"lon", "lat"}))
    metres, _ = strictly(locate_traps, located, Data(units="m"))
    order = np.lexsort((deployments.names, deployments.times[:, 0]))
    place = np.where(text(table, "trap") == "", text(table, "place"), text(table, "trap"))
    within = WIDEST_STATION_M if options.pair_metres is None else options.pair_metres
    trap = np.empty(len(table), dtype=int)
    kinds = keys(place, np.where(place == "", deployments.names, ""))
    trap[order] = near_groups(metres[order], within, kinds[order])
    first = order[np.unique(trap[order], return_index=True)[1]]

    rows = trap_locations(located)
    for role in (role for role in covariates if role in table):
        rows[table.heading(role)] = pd.Series(table[role].names).mask(table[role].missing)
    traps = one_row_per_trap(rows.iloc[order], trap[order])
    columns.report(table, list(traps.columns[3:]))
    _note_locations_and_bait(table, place[first], account)
    return Cameras(
        traps=traps,
        metres=metres[first],
        is_station=(place[first] != "") | is_rounded,
        periods=[Period(at, *t) for at, t in zip(trap.tolist(), deployments.times, strict=True)],
        period_names=deployments.names,
        events=events.assign(trap=trap[events["camera"]]),
        zone=deployments.zone,
        source=source,
    )


def _note_locations_and_bait(table: Table, places: np.ndarray, account: Account) -> None:
    """Add notes on shared locations and on bait. `places` has each trap's location."""
    if len(places) < len(table):
        account.notes.append(
            f"The {len(table):,} deployments are at {counted(len(places), 'locations')}. Each "
            "location is one trap, named after its first deployment, and works while any of its "
            "cameras does."
        )
    account.note_named(
        pd.unique(places[pd.Index(places).duplicated() & (places != "")]),
        "These locations have cameras far apart, and each position is a trap: {}. --pair-metres "
        "sets how far.",
    )
    baited = ~pd.Index(text(table, "bait", lower=True)).isin(("", "false", "none", "no", "0"))
    if baited.any() and not baited.all():
        account.notes.append(
            f"{baited.sum():,} of the {len(table):,} deployments had bait. If it draws animals, "
            f"put {table.heading('bait')} in the formula for lam0."
        )
