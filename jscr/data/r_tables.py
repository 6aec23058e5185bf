"""R's data frames and matrices as DataFrames, with the columns that `write.csv` would give."""

from collections.abc import Iterator
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from jscr.data.r_files import RValue
from jscr.faults import refusal

USAGE = "effort"  # with the occasion's number, the heading of a column of secr's usage
_CLOCK = {
    "year": 1900,
    "mon": 1,
    "mday": 0,
    "hour": 0,
    "min": 0,
    "sec": 0,
}  # POSIXlt's, and origins
_UNITS = ["year", "month", "day", "hour", "minute", "second"]
_NO_INTEGER64 = np.iinfo(np.int64).min
Column = tuple[str, pd.Series]


def is_table(value: RValue) -> bool:
    """Whether it is a data frame of any class, or a matrix."""
    is_matrix = len(value.shape) == 2 and value.kind in ("logical", "number", "text")
    return (is_matrix and "capthist" not in value.classes) or (
        "data.frame" in value.classes and value.kind == "list"
    )


def headings(table: RValue) -> list[str]:
    """The names of its own columns, without reading them."""
    return table.dimension_names(1) if table.shape else table.texts("names")


def frame_of(table: RValue, notes: list[str]) -> pd.DataFrame:
    """The whole table. Row names come first, under no heading, unless R numbered the rows itself.

    The usage and covariates that secr keeps in the attributes of its traps and masks are columns.
    """
    columns, is_traps = list(_columns("", table, notes)), "traps" in table.classes
    if is_traps and "polyID" in table.attributes:
        problem = "These traps are polygons or transects, which are no table of points."
        raise refusal(table.source, problem, "Save the capthist, and use jscr import secr.")
    if is_traps and "usage" in table.attributes:
        usage = enumerate(matrix_of(table.attributes["usage"]).T, start=1)
        columns += [(f"{USAGE}{occasion}", pd.Series(effort)) for occasion, effort in usage]
    if (is_traps or "mask" in table.classes) and "covariates" in table.attributes:
        columns += _columns("", table.attributes["covariates"], notes)
    if is_traps or not _is_numbered_by_r(table):
        columns.insert(0, ("", pd.Series(row_names(table), dtype=object)))
    return _joined(columns, table.source)


def columns_of(table: RValue, notes: list[str]) -> pd.DataFrame:
    """Only a table's own columns."""
    return _joined(list(_columns("", table, notes)), table.source)


def matrix_of(table: RValue) -> np.ndarray:
    """A matrix or a data frame of numbers, as floats."""
    parts = table.elements() or [table]
    if not is_table(table) or any(part.kind not in ("logical", "number") for part in parts):
        problem = f"It has a {table.description} where a matrix of numbers belongs."
        raise refusal(table.source, problem, "Check it with secr's verify.")
    return np.column_stack([part.values() for part in parts])


def row_names(table: RValue) -> list[str]:
    """As R's `rownames`, but 1, 2, ... for a matrix that has none."""
    if not _is_numbered_by_r(table):
        return table.dimension_names(0) if table.shape else table.texts("row.names")
    stored = table.shape[:1] or table.attributes["row.names"].values()[1:]
    return [str(row + 1) for row in range(abs(int(stored[0])))]


def _is_numbered_by_r(table: RValue) -> bool:
    """R stores a data frame's automatic row names as NA and their number."""
    if table.shape:
        return not table.dimension_names(0)
    names = table.attributes.get("row.names")
    return bool(names and names.kind == "number" and np.isnan(names.values()[:1]).any())


def _joined(columns: list[Column], source: str) -> pd.DataFrame:
    if len({len(cells) for _, cells in columns if len(cells)}) > 1:
        raise refusal(source, "Its columns differ in length.", "Make the table again in R.")
    frame = pd.DataFrame(dict(enumerate(cells for _, cells in columns)))
    return frame.set_axis([heading for heading, _ in columns], axis=1)


def _columns(heading: str, value: RValue, notes: list[str]) -> Iterator[Column]:
    """The columns of a table or of one column, which may itself be a matrix or a data frame."""
    stem = f"{heading}." if heading else ""
    if "data.frame" in value.classes:
        for name, column in value.items():
            yield from _columns(stem + name, column, notes)
    elif is_table(value):
        cells, (rows, width) = _cells(heading, value, notes), value.shape
        names = headings(value) or [f"{'' if heading else 'V'}{at + 1}" for at in range(width)]
        for at, name in enumerate(names):
            own = cells.iloc[at * rows : (at + 1) * rows].reset_index(drop=True)
            yield heading if heading and width == 1 else stem + name, own  # as `scale` makes
    elif heading:
        yield heading, _cells(heading, value, notes)


def _cells(heading: str, column: RValue, notes: list[str]) -> pd.Series:
    classes = column.classes
    if "POSIXlt" in classes:
        parts = dict(column.items())
        clock = (parts[name].values() + origin for name, origin in _CLOCK.items())
        return _stamps(pd.to_datetime(dict(zip(_UNITS, clock, strict=True)), errors="coerce"))
    if column.kind in ("list", "other"):
        advice = " Add the points' x and y with sf::st_coordinates." * ("sfc" in classes)
        notes.append(f"In {column.source}, {heading} holds no plain values, so is empty.{advice}")
        return pd.Series([], dtype=object)
    values = column.values().ravel(order="F")
    if "factor" in classes:
        levels = np.array([None, *column.attributes["levels"].values()], dtype=object)
        return pd.Series(levels[np.nan_to_num(values).astype(int)], dtype="category")
    if column.kind == "text":
        return pd.Series(values, dtype=object)
    if column.kind == "logical":
        return pd.Series(values).map({0: "FALSE", 1: "TRUE"})
    if "integer64" in classes:  # bit64's, as data.table reads long tag numbers
        whole = values.view(np.int64)
        return pd.Series(whole.astype(str), dtype=object).mask(whole == _NO_INTEGER64)
    if "Date" in classes:
        return _instants(np.floor(values) * 86_400).dt.strftime("%Y-%m-%d")
    if "hms" in classes or "ITime" in classes:
        return _instants(values).dt.strftime("%H:%M:%S")
    if "POSIXct" in classes:
        return _stamps(_instants(values).dt.tz_convert(_zone(heading, column, notes)))
    return pd.Series(values)


def _instants(seconds: np.ndarray) -> pd.Series:
    finite = pd.Series(np.where(np.isfinite(seconds), seconds.round(3), np.nan))
    return pd.to_datetime(finite, unit="s", utc=True, errors="coerce")


def _stamps(times: pd.Series) -> pd.Series:
    """As R prints them: by the local clock, and as dates if all are at midnight."""
    text = times.dt.strftime("%Y-%m-%d %H:%M:%S")
    return text.str[:10] if text.dropna().str.endswith("00:00:00").all() else text


def _zone(heading: str, column: RValue, notes: list[str]) -> tzinfo | str:
    name = next(iter(column.texts("tzone")), "")
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        why = f"the unknown time zone {name}" if name else "no time zone"
        notes.append(
            f"In {column.source}, {heading} has {why}, so its times are read by this computer's "
            'clock. In R, attr(x, "tzone") <- "Europe/Oslo", say, gives it one.'
        )
        return "tzlocal()"
