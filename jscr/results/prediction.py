"""Expected density and the detection parameters, at the covariates in a user's table."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from jscr.config import Config
from jscr.data.reading import read_table
from jscr.data.table import Table
from jscr.data.writing import table_text
from jscr.faults import Faults, listing, nearest, refusal, writing_to
from jscr.formula import factor_codes, is_factor, match_column
from jscr.formula.design import Input
from jscr.mcmc.checkpoint import replacing_file
from jscr.results.equations import Equation
from jscr.results.uncertainty import Uncertainty
from jscr.space import Coordinates
from jscr.space.coordinates import WGS84, is_geographic, transform

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_VALUES_AT_ONCE = 2_000_000
_OWN_HEADERS = (b",parameter,mean,sd,q2.5,q50,q97.5", b",parameter,estimate,se,lower,upper")
_log = logging.getLogger(__name__)


def predict(
    source: TableSource,
    equations: Mapping[str, Equation],
    uncertainty: Uncertainty,
    config: Config,
    coordinates: Coordinates,
) -> pd.DataFrame:
    """A row for each row of the table and each quantity that its columns suffice for."""
    if not isinstance(source, pd.DataFrame):
        source = os.path.expanduser(source)
    places = {"x", "y"} & {name for each in equations.values() for name in each.needs}
    data, roles = config.data, ("x", "y") if places else ()
    table = read_table(
        source, (), roles, name="covariates", decimal=data.decimal, encoding=data.encoding
    )
    for note in table.notes:
        _log.warning("%s", note)
    if not len(table):
        raise refusal(table.source, "It has no rows.", "Give a row for each prediction.")
    frame = _covariates(table, list(equations.values()), coordinates)
    served = _served(table, frame, list(equations.values()))
    _check_places(table, frame, served)
    _note_near_misses(table, frame, served)
    rows = np.array_split(
        np.arange(len(frame)), -(-len(frame) * uncertainty.size // _VALUES_AT_ONCE)
    )
    found = []
    for equation in served:
        results = (equation.at(frame.iloc[own], uncertainty.values) for own in rows if len(own))
        figures = pd.concat(
            [uncertainty.describe(x, equation.link) for x in results], ignore_index=True
        )
        figures.insert(0, "parameter", equation.name)
        found.append(figures)
    figures = pd.concat(found).sort_index(kind="stable")
    table.refuse(
        ~np.isfinite(figures[uncertainty.interval[0]]).groupby(level=0).all().to_numpy(),
        lambda _: "The formulas have no finite value at these covariates.",
        "Keep within the range of the survey, and of any logarithm or root.",
    )
    echoed = _as_given(table, served)
    if clashes := [name for name in echoed if name in figures]:
        problem = f"Its column {listing(clashes)} has the name of a column of the predictions."
        raise refusal(table.source, problem, "Rename it, or take it out.")
    return echoed.join(figures).reset_index(drop=True)


def _column(table: Table, name: str, is_exact: bool) -> int | None:
    heading = name if is_exact else match_column(name, table.header)
    return list(table.header).index(heading) if heading in table.header else None


def _covariates(
    table: Table, equations: Sequence[Equation], coordinates: Coordinates
) -> pd.DataFrame:
    """Those that the table has, checked, and under the fit's own names."""
    faults, columns = Faults(), {}
    for equation in equations:
        for entry in (*equation.inputs, *equation.groups):
            # The letter case of b and B matters.
            at = _column(table, entry.column, entry.column in equation.responses)
            if at is not None and not (coordinates.projected and entry.column in ("x", "y")):
                columns[entry.column] = _values(table, at, entry, entry in equation.groups, faults)
    if coordinates.projected and "x" in table and "y" in table:
        user = coordinates.user
        system = WGS84 if table.is_in_degrees and not (user and is_geographic(user)) else user
        columns["x"], columns["y"] = transform(table.points(faults), system, coordinates.working).T
    Faults(dict.fromkeys(faults.found)).raise_any()
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)))


def _values(table: Table, at: int, entry: Input, may_lack: bool, faults: Faults) -> np.ndarray:
    if entry.levels is None:
        return table.numbers(at, faults)
    cells, levels = table[at], entry.levels
    codes = factor_codes(cells.names, levels)
    codes = np.where(codes < 0, factor_codes(table.covariate(at), levels), codes)  # 1.0 for 1
    table.report(
        faults,
        (codes < 0) & ~(cells.missing & may_lack),
        lambda row: (
            f"{entry.column} is {'missing' if cells.missing[row] else repr(cells.names[row])}."
        ),
        f"Give one of the fit's levels: {listing(levels, 12)}.",
    )
    return np.array([*levels, None], object)[codes]


def _served(table: Table, frame: pd.DataFrame, equations: Sequence[Equation]) -> list[Equation]:
    """A table may be meant for one formula alone. One that suits none is refused."""
    lacking = {x.name: [name for name in x.needs if name not in frame] for x in equations}
    served = [equation for equation in equations if not lacking[equation.name]]
    is_of_use = any(x.column in frame for each in served for x in (*each.inputs, *each.groups))
    faults = Faults()
    for name, columns in lacking.items():
        if not columns:
            continue
        close = next(filter(None, (nearest(x, map(str, table.header)) for x in columns)), None)
        remedy = f"Add it{f', or rename {close}' if close else ''}."
        faults.add(
            table.source, f"It has no column {listing(columns)}, which {name} needs.", remedy
        )
        if is_of_use:
            _log.warning("%s is not predicted: %s has no %s.", name, table.source, listing(columns))
    if not is_of_use:
        faults.raise_any()
    return served


def _note_near_misses(table: Table, frame: pd.DataFrame, equations: Sequence[Equation]) -> None:
    optional = (
        x for each in equations for x in (*each.responses, *(g.column for g in each.groups))
    )
    unused = [heading for heading in table.header if heading not in frame]
    for name in dict.fromkeys(x for x in optional if x not in frame):
        if close := match_column(name, unused) or nearest(name, unused):
            _log.warning("The column %s is not used. To give %s, name it so.", close, name)


def _check_places(table: Table, frame: pd.DataFrame, equations: Sequence[Equation]) -> None:
    """Beyond its box, the sines of a Gaussian process repeat themselves."""
    for basis in filter(None, (equation.basis for equation in equations)):
        table.refuse(
            (np.abs(frame[["x", "y"]].to_numpy(float) - basis.middle) > basis.half_sides).any(1),
            lambda _: "The point is far outside the state space, where gp() has no value.",
            "Give points of the state space, in the traps' coordinates.",
        )


def _as_given(table: Table, equations: Sequence[Equation]) -> pd.DataFrame:
    """A column is text unless it served as numbers, or numbers would be written just as it is."""
    numeric = {x.column.casefold() for each in equations for x in each.inputs if x.levels is None}
    columns = {}
    for at, heading in enumerate(table.header):
        text = pd.Series(table[at].names, dtype=object).mask(table[at].missing)
        values = table.covariate(at)
        if not is_factor(values) and (values % 1 == 0).all() and values.abs().max() < 2**53:
            values = values.astype(int)
        is_same = values.dropna().map(str).tolist() == text.dropna().tolist()
        is_number = heading.casefold() in numeric or at in table.roles.values()
        columns[heading] = values if is_same or is_number else text
    return pd.DataFrame(columns)


def write_predicted(predicted: pd.DataFrame, path: Path) -> None:
    """The file is there whole or not at all."""
    remedy = "Give --out another file, in a folder that you can write to."
    if path.suffix.casefold() in (".xlsx", ".xls", ".ods"):
        raise refusal(str(path), "Predictions are written as CSV.", "End its name with .csv.")
    with writing_to(path, remedy):
        if os.path.lexists(path) and not _holds_predictions(path):
            raise refusal(str(path), "It exists, and holds no predictions of jscr's.", remedy)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing_file(path, ".part") as file:
            file.write(table_text(predicted).encode())


def _holds_predictions(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        header = file.readline(100_000)
    # A fit's own summary.csv begins with `parameter`.
    return not header or header.rstrip().endswith(_OWN_HEADERS)
