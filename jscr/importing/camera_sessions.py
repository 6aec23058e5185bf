"""The sessions that a table of cameras names: choosing one, or telling several apart."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from jscr.data import Table
from jscr.faults import listing, refusal
from jscr.importing.account import Account
from jscr.importing.cameras import window
from jscr.importing.columns import text
from jscr.importing.options import CameraOptions
from jscr.importing.sessions import check_labels
from jscr.importing.times import to_moments

_MAX_SHOWN = 50


def in_session(table: Table, options: CameraOptions, account: Account) -> np.ndarray:
    """A mask of the cameras in the session or the group that --session chooses, or else of all."""
    sessions = text(table, "session")
    groups = [[part.strip() for part in cell.split("|") if part] for cell in text(table, "group")]
    labels = list(dict.fromkeys(label for row in groups for label in row))
    if (wanted := options.session) is None:
        kinds = {(at, *row) for at, row in zip(sessions, groups, strict=True) if row}
        is_split = options.session_dates or options.session_by or len(set(sessions) - {""}) > 1
        if len(kinds) > (len({kind[0] for kind in kinds}) if is_split else 1):
            heading = table.heading("group")
            taken = f"All of {heading} is taken as one survey"
            account.notes.append(
                f"{f'{heading} does not part the sessions' if is_split else taken}: "
                f"{listing(labels)}. If those are different seasons or places, choose one with "
                f'--session, or keep them all as sessions with --column session="{heading}".'
            )
        return np.ones(len(table), dtype=bool)
    is_wanted = [any(wanted in (g, g.partition(":")[2].strip()) for g in row) for row in groups]
    kept = (sessions == wanted) | np.array(is_wanted, dtype=bool)
    if not kept.any():
        known = [*filter(None, pd.unique(sessions)), *labels]
        remedy = f"Use one of: {listing(known, _MAX_SHOWN)}."
        if not known:
            remedy = 'Name their column with --column session="...", or use --start and --end.'
        raise refusal("--session", f"{table.source} has no session {wanted!r}.", remedy)
    account.leave_out((~kept).sum(), "rows", f"other sessions in {table.source}")
    return kept


def split_sessions(
    table: Table,
    start: np.ndarray,
    end: np.ndarray,
    zone: tzinfo,
    options: CameraOptions,
    account: Account,
) -> dict[str, np.ndarray]:
    """A mask of each session's cameras. If there are not several, all are under the label ""."""
    sessions = text(table, "session")
    first, limit = to_moments(np.array(window(options)), zone)  # NaN where not given
    working = np.isfinite(start + end) & ~(end <= first) & ~(start >= limit)
    labels = list(filter(None, pd.unique(sessions[working])))
    if len(labels) < 2:
        return {"": np.ones(len(table), dtype=bool)}
    table.refuse(
        working & (sessions == ""),
        lambda _: f"{table.heading('session')} is missing, and there are several sessions.",
        "Give each row its session. If they are one survey, give --column session=none.",
    )
    check_labels(labels, table.source)
    others = [label for label in pd.unique(sessions) if label and label not in labels]
    account.leave_out_named(others, "sessions", "before --start or after --end")
    return {label: sessions == label for label in labels}
