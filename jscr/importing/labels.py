"""Turning classified photographs and sequences into events, resolving labels that overlap."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from jscr.data import Table
from jscr.data.table import known_positions, positions
from jscr.faults import Faults, listing, strictly
from jscr.importing.account import Account, counted
from jscr.importing.columns import TRAITS, Columns, keys, text
from jscr.importing.deployments import Deployments
from jscr.importing.events import as_events, group_sizes, identities, of_species
from jscr.importing.options import DeploymentOptions
from jscr.importing.times import read_times

UNCLASSIFIED = "unclassified"
_MUCH_UNCLASSIFIED = 0.1
_USUAL_EVENT_SECONDS = 120  # for one whose end is not given


@dataclass(frozen=True)
class Observations:
    """Labelled rows, with the roles deployment, time and any others of Camtrap DP's."""

    table: Table
    species: np.ndarray
    kind: np.ndarray  # "animal", or what else was seen
    is_media: np.ndarray  # the label of one photograph, and not of an event
    by_machine: np.ndarray

    def take(self, kept: np.ndarray) -> "Observations":
        arrays = (getattr(self, field.name)[kept] for field in fields(self)[1:])
        return Observations(self.table.take(kept), *arrays)


def keep_deployments(
    seen: Observations, deployments: Deployments, kept: np.ndarray
) -> tuple[Observations, Deployments]:
    """Subset both to the `kept` deployments. Raises InputError for a row of an unknown one."""
    at = strictly(known_positions, seen.table, "deployment", deployments.names)
    return (seen if kept.all() else seen.take(kept[at])), deployments.take(kept)


def classified(
    seen: Observations,
    deployments: Deployments,
    routine: np.ndarray,
    options: DeploymentOptions,
    account: Account,
) -> np.ndarray:
    """A mask of the deployments to keep, which omits the wholly unclassified ones.

    `routine` marks the rows that need no classification.
    """
    names = deployments.names
    at = positions(seen.table["deployment"].names, names)
    waiting = seen.kind == UNCLASSIFIED
    unseen = np.bincount(at[waiting & ~routine], minlength=len(names))
    looked_at = np.bincount(at[~waiting & ~routine], minlength=len(names))
    has_animals = np.bincount(at[seen.kind == "animal"], minlength=len(names)) > 0
    lost = (unseen > 0) & (looked_at == 0) & ~has_animals & (not options.keep_unclassified)
    why = "nothing is classified; --keep-unclassified counts their effort"
    account.leave_out_named(names[lost], "deployments", why)
    share = unseen / np.maximum(unseen + looked_at, 1)
    many = np.flatnonzero((share > _MUCH_UNCLASSIFIED) & ~lost)
    account.note_named(
        [f"{names[n]} ({share[n]:.0%})" for n in many],
        "These deployments have many unclassified rows, and keep all their effort: {}. Classify "
        "them, or use --exclude.",
    )
    return ~lost


def read_events(
    seen: Observations,
    name: str,
    deployments: Deployments,
    columns: Columns,
    options: DeploymentOptions,
) -> pd.DataFrame:
    """Read the events of the chosen species. `name` is the table's key in `columns`."""
    account, table = columns.account, seen.table
    camera = positions(table["deployment"].names, deployments.names)
    # Without an ID, rows at one moment are one event.
    label, time = text(table, "event"), table["time"].codes
    event = keys(camera, label, np.where(label == "", time, -1))
    media = np.where(seen.is_media, text(table, "media"), "")
    frame = keys(event, seen.is_media, media, np.where(seen.is_media & (media == ""), time, -1))

    looked_at = seen.kind != UNCLASSIFIED
    overruled = seen.by_machine & _any(looked_at & ~seen.by_machine, frame)
    lists = ~seen.is_media & ~overruled & looked_at
    covered = seen.is_media & _any(lists, event)
    covered |= seen.is_media & (seen.kind != "animal") & _any(~seen.is_media, event)
    used = ~overruled & ~covered
    why = "a machine's label, where a person gave one too"
    account.leave_out((overruled & ~covered).sum(), "rows", why)
    other = used & (seen.kind != "animal")
    tally = (f"{kind} ({n:,})" for kind, n in pd.Series(seen.kind[other]).value_counts().items())
    account.leave_out(other.sum(), "rows", f"no animal, {listing(tally)}")
    is_species = of_species(seen.species, used & ~other, options.species, account)
    is_species &= (seen.kind == "animal") & ~overruled
    alone = is_species & used & seen.is_media
    cover = _covering(table, camera, alone, lists, deployments, options)
    within = cover >= 0
    covered, used = covered | within, used & ~within & is_species
    account.leave_out(covered.sum(), "rows", "media level, where an event lists the animals")
    is_listed = _any(is_species & lists, event)
    disputed = covered & is_species & ~np.where(within, is_listed[cover], is_listed)
    _note_disputed_labels(seen, frame, used, disputed, account)

    if not options.keep_duplicates:
        again = np.flatnonzero(used)[table.take(used).repeated_rows()]
        why = "a repeat of another row; --keep-duplicates counts them"
        account.leave_out(len(again), "rows", why)
        used[again] = False
    seen = seen.take(used)
    _note_possible_duplicates(seen, account)
    columns.check_unassigned(name, seen.table, but=["individual"] * (options.marks == "none"))
    rows = pd.DataFrame({"camera": camera[used], "sighting": event[used], "frame": frame[used]})
    return _events(seen, rows, deployments, options, account)


def _any(marked: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each row, whether one of its group is marked."""
    return np.bincount(group, marked)[group] > 0


def _spans(table: Table, deployments: Deployments, options: DeploymentOptions) -> np.ndarray:
    """The start and end of each row as moments, (2, rows). The end is NaN if not given."""
    faults, roles = Faults(), [role for role in ("time", "until") if role in table]
    table.names("time", faults)
    times = read_times(table, roles, options.date_order, faults)
    faults.raise_any()
    moments = [column.moments(deployments.zone) for column in times]
    return np.array([*moments, np.full(len(table), np.nan)][:2])


def _covering(
    table: Table,
    camera: np.ndarray,
    photographs: np.ndarray,
    events: np.ndarray,
    deployments: Deployments,
    options: DeploymentOptions,
) -> np.ndarray:
    """For each of the photographs, the position of an event's row that spans its time, or -1."""
    found = np.full(len(table), -1)
    events = events & np.isin(camera, camera[photographs])
    if not events.any():
        return found
    at = np.flatnonzero(events | photographs)
    start, end = _spans(table.take(at), deployments, options)
    end = np.where(np.isnan(end), start + _USUAL_EVENT_SECONDS, end)
    rows = pd.DataFrame({"camera": camera[at], "start": start, "is_photograph": ~events[at]}, at)
    rows["end"] = np.where(events[at], end, -np.inf)
    rows = rows.sort_values(["camera", "start", "is_photograph"])
    reach = rows.groupby("camera")["end"].cummax()
    longest = rows.index.to_series().where(rows["end"] == reach).ffill()
    inside = rows["is_photograph"] & (rows["start"] <= reach)
    found[rows.index[inside]] = longest[inside]
    return found


def _note_disputed_labels(
    seen: Observations, frame: np.ndarray, used: np.ndarray, disputed: np.ndarray, account: Account
) -> None:
    table = seen.table
    if (disputed := disputed & ~seen.by_machine).any():
        account.notes.append(
            f"In {table.source}, row {listing(table.rows[disputed])}, a photograph has the species "
            "and its event has not. The event's label is taken."
        )
    if "classifier" in table:
        judgement = keys(frame, table["classifier"].codes)
        against = seen.is_media & (seen.kind != UNCLASSIFIED) & ~_any(used, judgement)
        against &= seen.by_machine == _any(used & seen.by_machine, frame)
        if (contested := used & _any(against, frame)).any():
            account.notes.append(
                f"In {table.source}, row {listing(table.rows[contested])}, another classifier gave "
                "the photograph a different label. It is counted; remove the row if it is wrong."
            )
    if unchecked := (used & seen.by_machine).sum():
        account.notes.append(
            f"Only a machine labelled {unchecked:,} of the species' {counted(used.sum(), 'rows')}."
        )
    if (used & seen.is_media).any():
        account.notes.append(
            "Photographs have their own labels, and an event has as many animals as its fullest. "
            "One that belongs to no event or sequence is an event by itself."
        )


def _note_possible_duplicates(seen: Observations, account: Account) -> None:
    """Note rows that differ only in their ID: two similar animals, or one entered twice."""
    if "observation" in seen.table:
        repeats = seen.table.without([seen.table.roles["observation"]]).repeated_rows()
        account.note_named(
            seen.table.rows[repeats],
            "Row {} repeats another's event, count, sex and age under an ID of its own, and is "
            "added to it. Remove any that is a duplicate.",
        )


def _events(
    seen: Observations,
    rows: pd.DataFrame,
    deployments: Deployments,
    options: DeploymentOptions,
    account: Account,
) -> pd.DataFrame:
    table, label = seen.table, text(seen.table, "event")
    count, names = group_sizes(table, Faults(), account), identities(table, account)
    start, end = _spans(table, deployments, options)
    # An event's rows for different sexes or ages add up, whoever wrote them. Each classifier of a
    # photograph describes all of it.
    traits = keys(*(text(table, role) for role in ("individual", *TRAITS)))
    rows = rows.assign(
        event=np.where(label == "", -1, keys(label)),
        moment=start,
        until=np.fmax(start, end),
        row=table.rows,
        animals=np.maximum(count, np.bincount(names.index, minlength=len(table))),
        part=np.where(seen.is_media, -1, traits),
        classifier=keys(text(table, "classifier")),
    )[count > 0]
    levels = ["sighting", "frame", "part", "classifier"]
    by_classifier = rows.groupby(levels, sort=False)["animals"].sum()
    parts = by_classifier.groupby(level=levels[:3]).max()
    why = "another classifier's, of the same animals; the largest count is taken"
    account.leave_out(len(by_classifier) - len(parts), "labels", why)
    animals = parts.groupby(level=levels[:2]).sum().groupby(level="sighting").max()
    if "new" in table:
        new = pd.Series(strictly(table.amounts, "new", whole=True, required=False))
        animals = np.maximum(animals, new[count > 0].groupby(rows["sighting"]).sum().astype(int))
    make, events = "makes" if len(rows) == 1 else "make", counted(len(animals), "events")
    account.imported.append(f"Its {counted(len(rows), 'rows')} {make} {events}.")
    return as_events(rows, names, animals)
