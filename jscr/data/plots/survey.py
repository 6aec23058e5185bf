"""A survey of plots: read from its tables, and written back as them."""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from jscr.config.sections import Data
from jscr.data.headings import is_effort
from jscr.data.joining import Reading, excess, read_occasion_covariates
from jscr.data.loading import checked_table, read_entry, remark_on
from jscr.data.locating import locate_traps
from jscr.data.occasions import find_occasions, with_dates
from jscr.data.plots.counts import Columns, numbered, read_counts
from jscr.data.record_columns import check_record_columns
from jscr.data.sessions import check_sessions, question_sessions
from jscr.data.survey import Survey
from jscr.data.table import Place, Places, Table, distinct_names
from jscr.data.writing import survey_tables
from jscr.faults import Faults, Remarks, listing, refusal


@dataclass(frozen=True, kw_only=True)
class PlotSurvey(Survey):
    """The traps are the plots. `counts` has each visit's total, and `effort` is 1 for a visit."""

    heading: str  # what tells a visit's counts apart, such as "pass"
    columns: tuple[str, ...]  # its values
    tallies: np.ndarray  # (plots, occasions, columns); 0 where the count was not made
    made: np.ndarray  # (plots, occasions, columns)

    @classmethod
    def of(cls, layout: Survey, columns: Columns, made: np.ndarray) -> "PlotSurvey":
        """The layout's plots and occasions, with these counts made and nothing seen."""
        kept = {field.name: getattr(layout, field.name) for field in fields(Survey)}
        kept |= {"effort": 1.0 * made.any(-1), "counts": np.zeros(made.shape[:2], int)}
        labels, tallies = columns.labels or numbered(made.shape[-1]), np.zeros(made.shape, int)
        return cls(**kept, heading=columns.heading, columns=labels, tallies=tallies, made=made)

    def with_counts(self, tallies: np.ndarray) -> "PlotSurvey":
        tallies = np.where(self.made, tallies, 0).astype(int)
        return replace(self, tallies=tallies, counts=tallies.sum(-1))


def read_plot_survey(
    data: Data, columns: Columns, faults: Faults, covariates: Collection[str] = ()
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
    data: Data, columns: Columns, covariates: Collection[str], faults: Faults
) -> dict[str, Table]:
    roles = {
        "traps": (("trap", "x", "y"), ()),
        "counts": (
            (),
            tuple(dict.fromkeys(("trap", "occasion", "count", columns.heading, "pass"))),
        ),
        "occasion_covariates": (("occasion",), ()),
    }
    tables: dict[str, Table] = {}
    for key, (required, optional) in roles.items():
        if (source := getattr(data, key)) is None:
            if key != "occasion_covariates":
                faults.add("[data]", f"There is no {key} table.", f'Add {key} = "{key}.csv".')
            continue
        with faults.gather():
            table = read_entry(source, key, data, required, optional, covariates=covariates)
            if not len(table):
                raise refusal(table.source, "It has no rows.", "Check that it is the right table.")
            tables[key] = (
                _counts(table, tables.get("traps"), columns, data) if key == "counts" else table
            )
    return tables


def _counts(table: Table, traps: Table | None, columns: Columns, data: Data) -> Table:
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
    efforts = [at for role, at in table.roles.items() if role.startswith("effort")]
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
