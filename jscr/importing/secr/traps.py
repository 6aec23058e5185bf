"""secr's detectors: their places, their usage and their covariates."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data import Table
from jscr.data.cells import Cells
from jscr.data.headings import bare, is_session, words
from jscr.data.locating import locate_traps
from jscr.data.table import distinct_names
from jscr.faults import Faults, listing, refusal
from jscr.importing.account import Account, counted
from jscr.importing.columns import trap_locations
from jscr.importing.options import SecrOptions
from jscr.importing.secr.detectors import POLYGONS
from jscr.importing.secr.polygons import read_polygons, refuse_corners

_EFFORT = re.compile(r"effort|days|nights|hours")
_USAGE = re.compile(r"usage|^used?$|^occ|active|operat|^(v|x|o|s|d|day|night|week|visit)?\d+$")
_NUMBERED = re.compile(r"(?!cov|var|bio|pc)(\D+)(\d+)")
_BITS = re.compile("[01]+")
_LONGEST_EFFORT = 3  # digits: a longer row of 0 and 1 is no number of days
_LARGEST_EFFORT = 100_000  # beyond which it is more likely a coordinate


@dataclass(frozen=True)
class Layout:
    """One session's detectors, with a row for each."""

    detectors: Table
    covariates: Table  # those after the slash
    xy: np.ndarray
    polygons: dict[str, Any] | None

    @property
    def names(self) -> np.ndarray:
        return self.detectors["trap"].names


def of_session(file: tuple[Table, Table], session: str) -> tuple[Table, Table]:
    """A session's rows of a trap file that has a session column, and otherwise all of them."""
    for table in file:
        for at in table.find(is_session):
            if not (kept := table[at].names == session).any():
                problem = f"{table.header[at]} gives no detector to this session."
                raise refusal(table.source, problem, "Add its detectors, or rename the column.")
            detectors, covariates = (x.take(kept).without([at] * (x is table)) for x in file)
            return replace(detectors, unused=file[0].unused), covariates
    return file


def with_names_of(first: Table, covariates: Table) -> Table:
    """Name covariates as in the `first` trap file, since write.capthist heads only that one."""
    unnamed = tuple(f"V{at + 1}" for at in range(len(first.header)))
    return replace(covariates, header=first.header) if covariates.header == unnamed else covariates


def read_layout(file: tuple[Table, Table], detector: str | None, options: SecrOptions) -> Layout:
    """Check the two tables of a trap file. `detector` is their type."""
    (detectors, covariates), faults, polygons = file, Faults(), None
    # The output's headings are just x and y, so any unit in a heading is checked here.
    locate_traps(detectors, Data(crs=options.crs, units=options.units), faults)
    if detector in POLYGONS:
        faults.raise_any()
        polygons, first = read_polygons(detectors)
        detectors, covariates = detectors.take(first), covariates.take(first)
    elif detector is None:
        refuse_corners(detectors)
    distinct_names(detectors, "trap", faults)
    xy = detectors.points(faults)
    faults.raise_any()
    return Layout(detectors, covariates, xy, polygons)


def traps_and_usage(
    layout: Layout, last: int, options: SecrOptions, account: Account
) -> tuple[pd.DataFrame, np.ndarray | None]:
    """The table of traps, and any usage. `last` is the last occasion with a capture."""
    usage, unslashed = _read_usage(layout.detectors, last, options, account)
    return described_traps(layout, unslashed, usage, account), usage


def described_traps(
    layout: Layout, more: pd.DataFrame, usage: np.ndarray | None, account: Account
) -> pd.DataFrame:
    """The table of traps, with `more` covariates and the layout's own."""
    traps = trap_locations(layout.detectors)
    for described in (more, layout.covariates.covariates()):
        taken = [*traps, *filter(is_session, described)]
        traps = traps.join(described.rename(columns={name: f"{name}_2" for name in taken}))
    _report_traps(layout.detectors, usage, list(traps.columns[3:]), account)
    return traps


def _read_usage(
    detectors: Table, last: int, options: SecrOptions, account: Account
) -> tuple[np.ndarray | None, pd.DataFrame]:
    """Return the usage (traps, occasions), if any, and the covariates that precede any slash.

    `last` is the last occasion with a capture.
    """
    described = [at for at in detectors.others if not _is_usage(detectors, at, options.usage)]
    columns = [at for at in detectors.others if at not in described]
    covariates = detectors.without(columns).covariates()
    if not columns:
        return None, covariates
    numbered = [_NUMBERED.fullmatch(detectors.header[at]) for at in columns]
    if len({match and match[1] for match in numbered}) == 1 and numbered[0]:
        columns.sort(key=lambda at: int(words(detectors.header[at])[-1]))
    lines = zip(*(detectors[at].names for at in columns), strict=True)
    fields = [" ".join(cells).split() for cells in lines]
    headings = " ".join(bare(detectors.header[at]) for at in columns)
    kind = options.usage or _usage_kind(fields, headings, last, detectors.source, account)
    faults = Faults()
    if kind == "binary":
        fields = [list("".join(row)) for row in fields]
    if any(len(row) != len(columns) for row in fields) or kind == "binary":
        most = max(map(len, fields))
        detectors.report(
            faults,
            np.array([len(row) != most for row in fields]),
            lambda at: f"The usage is for {counted(len(fields[at]), 'occasions')}, not {most}.",
            "Give a value for each occasion, and put any covariates after a /.",
        )
        faults.raise_any()
        cells = tuple(Cells.of(np.array(column, object)) for column in zip(*fields, strict=True))
        detectors = replace(detectors, header=("The usage",) * most, columns=cells, roles={})
        columns = detectors.others
    usage = np.column_stack([detectors.amounts(at, faults, whole=False) for at in columns])
    faults.raise_any()
    if options.usage is None and usage.max() > _LARGEST_EFFORT:
        problem = (
            f"A usage of {usage.max():,.0f} looks like a coordinate, in a column out of place."
        )
        remedy = "Give detector, x and y first. If it is the effort, give --usage effort."
        raise refusal(detectors.source, problem, remedy)
    return (np.minimum(usage, 1) if kind == "binary" else usage), covariates


def _is_usage(detectors: Table, at: int, given: str | None) -> bool:
    """secr takes all that precedes a slash for usage, but a heading may say otherwise."""
    heading, cells = detectors.header[at], detectors[at]
    if given == "none":
        return False
    if _USAGE.search(bare(heading)) or _EFFORT.search(bare(heading)):
        return True
    is_number = np.isfinite(np.asarray(cells.readings)).any(axis=0)
    number = _NUMBERED.fullmatch(bare(heading))
    if number and int(number[2]) <= len(detectors.others) and is_number.all():
        return True
    if given is None and is_number.any():
        problem = f"{heading} may be the usage or a covariate."
        remedy = "Put a / before the covariates, or give --usage effort, binary or none."
        raise refusal(detectors.source, problem, remedy)
    return bool(is_number.any())


def _usage_kind(
    fields: list[list[str]], headings: str, last: int, source: str, account: Account
) -> str:
    """Infer whether the usage is "binary", a digit per occasion as secr assumes, or "effort"."""
    distinct = {field for row in fields for field in row}
    if not all(map(_BITS.fullmatch, distinct)):
        if padded := [field for field in distinct if re.fullmatch(r"0\d+", field)]:
            problem = f"The usage {min(padded)} is no number, and not all of the usage is 0 or 1."
            raise refusal(source, problem, "Correct it, or give --usage binary or --usage effort.")
        return "effort"
    runs = [field for field in distinct if len(field) > 1]
    if any(run[0] == "0" or len(run) > _LONGEST_EFFORT for run in runs):
        return "binary"
    width = max(map(len, fields))
    if not runs or len({len("".join(row)) for row in fields}) > 1:
        return "effort"
    if last > width:
        return "binary"
    kind = "effort" if width > 1 or _EFFORT.search(headings) else "binary"
    readings = {"effort": "an amount of effort", "binary": "a 0 or a 1 for each occasion"}
    account.notes.append(
        f"In {source}, a usage such as {min(runs)} is taken for {readings.pop(kind)}, and could be "
        f"{readings.popitem()[1]}. --usage binary or --usage effort decides."
    )
    return kind


def _report_traps(
    detectors: Table, usage: np.ndarray | None, covariates: list[str], account: Account
) -> None:
    used = [detectors.heading(role) for role in ("trap", "x", "y")]
    used += [] if usage is None else [f"usage on {counted(usage.shape[1], 'occasions')}"]
    kept = f" Its covariates are {listing(covariates)}." if covariates else ""
    account.imported.append(f"From {detectors.source}: {listing(filter(None, used))}.{kept}")
    account.leave_out(len(detectors.unused), "columns", f"the row names in {detectors.source}")
