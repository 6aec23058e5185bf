"""A survey of plots: read from its tables, and written back as them."""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data.effort import Grid, read_grid
from jscr.data.headings import is_effort
from jscr.data.joining import Reading, excess, read_occasion_covariates
from jscr.data.loading import COLUMNS, checked_table, read_entry, remark_on
from jscr.data.locating import locate_traps
from jscr.data.occasions import Occasions, find_occasions, occasion_positions, with_dates
from jscr.data.record_columns import check_record_columns
from jscr.data.sessions import check_sessions, question_sessions
from jscr.data.survey import Survey
from jscr.data.table import Place, Places, Table, distinct_names, positions, trap_positions
from jscr.data.writing import survey_tables
from jscr.faults import Faults, Remarks, listing, refusal
from jscr.surveys.plot_counts.counting import CountColumns

_MAX_PASSES = 100


@dataclass(frozen=True, kw_only=True)
class PlotSurvey(Survey):
    """The traps are the plots. `counts` has each visit's total, and `effort` is 1 for a visit."""

    heading: str  # what tells a visit's counts apart, such as "pass"
    columns: tuple[str, ...]  # its values
    tallies: np.ndarray  # (plots, occasions, columns); 0 where the count was not made
    made: np.ndarray  # (plots, occasions, columns)

    @classmethod
    def of(cls, layout: Survey, columns: CountColumns, made: np.ndarray) -> "PlotSurvey":
        """The layout's plots and occasions, with these counts made and nothing seen."""
        kept = {field.name: getattr(layout, field.name) for field in fields(Survey)}
        kept |= {"effort": 1.0 * made.any(-1), "counts": np.zeros(made.shape[:2], int)}
        labels, tallies = columns.labels or numbered(made.shape[-1]), np.zeros(made.shape, int)
        return cls(**kept, heading=columns.heading, columns=labels, tallies=tallies, made=made)

    def with_counts(self, tallies: np.ndarray) -> "PlotSurvey":
        tallies = np.where(self.made, tallies, 0).astype(int)
        return replace(self, tallies=tallies, counts=tallies.sum(-1))


def read_plot_survey(
    data: Data, columns: CountColumns, faults: Faults, covariates: Collection[str] = ()
) -> Reading | None:
    """As `read_survey`. The reading's survey is a `PlotSurvey`."""
    tables, remarks = _read_tables(data, columns, covariates, faults), Remarks()
    remarks.notes += check_sessions(tables, data.session, faults)
    tables = with_dates(tables, data.date_order, faults)
    if "traps" not in tables or "counts" not in tables:
        return None
    names, order = distinct_names(tables["traps"], "trap", faults)
    xy, site = locate_traps(tables["traps"], data, faults)
    trap_place = Place(tables["traps"].source, tables["traps"].rows[order])
    occasions = find_occasions(tables, data.occasions, faults)
    if occasions is None or not len(names):
        return None
    if problem := excess(len(names), len(occasions.labels)):
        faults.add(trap_place.source, problem, "Use fewer occasions.")
        return None
    grid = read_counts(tables["counts"], columns, names, trap_place, occasions, faults)
    by_occasion, occasion_place = read_occasion_covariates(
        tables.get("occasion_covariates"), occasions, faults
    )
    if grid is None or site is None or not np.isfinite(xy).all():
        return None
    by_plot = tables["traps"].covariates().iloc[order].reset_index(drop=True)
    layout = Survey.blank(
        tuple(names), xy[order], occasions.labels, by_plot, by_occasion, site.coordinates
    )
    layout = replace(layout, former_occasions=occasions.former)
    survey = PlotSurvey.of(layout, columns, ~grid.missing).with_counts(np.nan_to_num(grid.values))
    places = Places(traps=trap_place, counts=grid.place, occasion_covariates=occasion_place)
    for key, table in tables.items():
        remark_on(table, remarks, key)
    remarks.notes += [*occasions.notes, *grid.notes]
    remarks.add(site.remarks)
    return Reading(survey, places, remarks, unit=site.unit)


def _read_tables(
    data: Data, columns: CountColumns, covariates: Collection[str], faults: Faults
) -> dict[str, Table]:
    of_counts = tuple(dict.fromkeys(("trap", "occasion", "count", columns.heading, "pass")))
    roles = COLUMNS | {"counts": ((), of_counts)}
    tables: dict[str, Table] = {}
    for key in ("traps", "counts", "occasion_covariates"):
        if (source := getattr(data, key)) is None:
            if key != "occasion_covariates":
                faults.add("[data]", f"There is no {key} table.", f'Add {key} = "{key}.csv".')
            continue
        with faults.gather():
            table = read_entry(source, key, data, *roles[key], covariates=covariates)
            if not len(table):
                raise refusal(table.source, "It has no rows.", "Check that it is the right table.")
            if key == "counts":
                table = _counts(table, tables.get("traps"), columns, data)
            tables[key] = table
    return tables


def _counts(table: Table, traps: Table | None, columns: CountColumns, data: Data) -> Table:
    needed = ("trap", "occasion", columns.heading, "count")
    remedy = f"Give the columns {listing(needed)}."
    if "pass" in table and columns.heading != "pass":
        raise refusal(table.source, "It has passes, which this way of counting has not.", remedy)
    if columns.heading not in table and len(columns.labels or ()) <= 1:
        table, _ = checked_table("counts", table, traps, data)
    elif absent := [role for role in needed if role not in table]:
        raise refusal(table.source, f"There is no column for {listing(absent)}.", remedy)
    else:
        table = check_record_columns("counts", question_sessions(table))
    efforts = list(table.roles_starting("effort").values())
    efforts += table.find(is_effort) if "count" in table else []
    if uneven := [table.header[at] for at in efforts if len(table.distinct(at)) > 1]:
        problem = f"{listing(uneven)} looks like an effort, which counts in plots cannot have."
        remedy = (
            "Make it a covariate of p, in the traps table or the occasions'. To leave it out, "
            f"write {table.entry.line(unused=uneven)}."
        )
        raise refusal(table.source, problem, remedy)
    return table.without(efforts)


def plot_tables(survey: PlotSurvey) -> dict[str, pd.DataFrame]:
    """The survey's tables, by their keys in `[data]`. A count that was not made is missing."""
    tables = survey_tables(survey, marked=False)
    tables.pop("effort", None)
    cells = pd.MultiIndex.from_product(
        [survey.traps, survey.occasions, survey.columns], names=["trap", "occasion", survey.heading]
    )
    counts = pd.Series(survey.tallies.ravel(), cells, "Int64").where(survey.made.ravel())
    return tables | {"counts": counts.reset_index(name="count")}


def numbered(count: int) -> tuple[str, ...]:
    return tuple(str(number) for number in range(1, count + 1))


def read_counts(
    table: Table,
    columns: CountColumns,
    traps: np.ndarray,
    trap_place: Place,
    occasions: Occasions,
    faults: Faults,
) -> Grid | None:
    """A grid of (plots, occasions, columns). A table without the heading has one count a visit."""
    if columns.heading not in table:
        grid = read_grid(table, "count", traps, trap_place, occasions, faults)
        if grid is None or grid.place.rows is None:
            return None
        place = Place(table.source, grid.place.rows[..., None])
        return Grid(grid.values[..., None], grid.missing[..., None], place, grid.notes)

    counts = table.amounts("count", faults, whole=True, required=False)
    column, width = _column_positions(table, columns, faults)
    where = trap_positions(table, traps, faults), occasion_positions(table, occasions, faults)
    shape, index = (len(traps), len(occasions.labels), width), np.stack([*where, column])
    cell = np.where(index.min(0) >= 0, np.ravel_multi_index(tuple(index), shape, mode="clip"), -1)

    def what(at: int) -> str:
        trap, occasion, own = (table[x].name_at(at) for x in ("trap", "occasion", columns.heading))
        return f"The count of {trap!r} on occasion {occasion} with {columns.heading} {own}"

    kept = table.first_rows(faults, cell, cell >= 0, what, "Keep one of the rows, or add them up.")

    values, rows = np.full(shape, np.nan), np.zeros(shape, np.int32)
    values.flat[cell[kept]], rows.flat[cell[kept]] = counts[kept], table.rows[kept]
    missing, notes = np.zeros(shape, bool), []
    missing.flat[cell[kept]] = table["count"].missing[kept]
    if (absent := rows == 0).any() and not (counts == 0).any():
        values[absent] = 0
        notes.append(f"{table.source} lists no zeros, so a count without a row is taken to be 0.")
    elif absent.any():
        missing |= absent
        notes.append(
            f"{table.source} has no row for {absent.sum():,} of the {absent.size:,} counts, so "
            "they are taken not to have been made."
        )
    return Grid(values, missing, Place(table.source, rows), tuple(notes))


def _column_positions(
    table: Table, columns: CountColumns, faults: Faults
) -> tuple[np.ndarray, int]:
    """Of each row among a visit's counts, or -1; and how many counts a visit has."""
    heading, labels = columns.heading, columns.labels or numbered(_MAX_PASSES)
    texts = table.names(heading, faults)
    found = positions(np.array([text.casefold().removesuffix(".0") for text in texts]), labels)
    table.report(
        faults,
        (found < 0) & (texts != ""),
        lambda at: f"The {heading} is {texts[at]!r}.",
        f"Use one of: {listing(labels)}." if columns.labels else "Number them 1, 2, 3 and so on.",
    )
    return found, len(labels) if columns.labels else found.max(initial=0) + 1
