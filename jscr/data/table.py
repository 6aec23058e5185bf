"""A table whose columns have roles, and whose rows keep their source row numbers for messages."""

import json
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jscr.data import r_files
from jscr.data.cells import Cells
from jscr.data.headings import candidates, length_unit
from jscr.faults import Fault, Faults, listing, nearest, refusal, strictly
from jscr.formula import factor_levels

_LARGEST_COUNT = 10**9
_LARGEST_COORDINATE = 1e12
_MAX_SORTED = 1_000
_TRUTH_VALUES = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_MAX_TO_SEARCH = 5_000  # looking for a near miss among more would take seconds
_PLACEHOLDER = re.compile(
    r"(unk|unkn|unknown|unid|unids|unident|unidentified|unidentifiable|unrecogni[sz](ed|able)"
    r"|unmarked|untagged|uncollared|unbanded|unringed|unnamed|undetermined|undet|indet|uncertain"
    r"|unclear|unsure|none|noid|notid|notidentified|notidentifiable|notknown|notag|nomark)"
    r"(id|ind|individual|animal|m|f|male|female|adult|subadult|juvenile|cub|left|right)*"
)


@dataclass(frozen=True)
class Place:
    """Where an array came from: the file, and the source row of each entry."""

    source: str
    rows: np.ndarray | None = None  # of each entry of one of the survey's arrays; 0 for none

    def report(
        self, faults: Faults, bad: np.ndarray, problem: Callable[..., str], remedy: str
    ) -> None:
        """Add a fault for the entries where `bad` holds. `problem` takes an entry's indices."""
        cases = np.argwhere(bad)
        rows = np.zeros(len(cases), dtype=int) if self.rows is None else self.rows[bad]

        def fault(at: int) -> Fault:
            return Fault(self.source, problem(*cases[at]), remedy, int(rows[at]) or None)

        faults.add_each(np.argsort(rows, kind="stable"), fault)

    def refuse(self, bad: np.ndarray, problem: Callable[..., str], remedy: str) -> None:
        """As `report`, but raise the faults at once as an InputError."""
        strictly(self.report, bad=bad, problem=problem, remedy=remedy)


@dataclass(frozen=True)
class Places:
    """The source of each of a survey's arrays. The defaults suit a survey built in memory."""

    traps: Place = Place("traps")
    counts: Place = Place("counts")
    effort: Place = Place("effort")
    encounters: Place = Place("encounters")
    individuals: Place = Place("individuals")
    telemetry: Place = Place("telemetry")
    occasion_covariates: Place = Place("occasion_covariates")


@dataclass(frozen=True)
class Entry:
    """A table's entry in `[data]`, kept so that a remedy can show the line to write."""

    key: str
    file: str | None  # None for a DataFrame
    settings: dict[str, Any] = field(default_factory=dict)  # the sheet, columns and unused so far

    @property
    def sheet(self) -> str | None:
        """The workbook's sheet or R's object, if one is named."""
        return self.settings.get("sheet", self.settings.get("object"))

    def line(self, sheet: str | None = None, /, unused: Any = (), **columns: Any) -> str:
        """The entry as TOML, with these settings added.

        For example, `traps = { file = "traps.csv", columns = { trap = "Site" } }`.
        """
        is_of_r = (self.file or "").casefold().endswith(r_files.SUFFIXES)
        settings = {
            "object" if is_of_r else "sheet": sheet or self.sheet,
            "columns": self.settings.get("columns", {}) | columns,
            "unused": [*self.settings.get("unused", ()), *unused],
        }
        parts = [f"file = {_toml(self.file) if self.file else '...'}"]
        parts += [f"{key} = {_toml(value)}" for key, value in settings.items() if value]
        return f"{self.key} = {{ {', '.join(parts)} }}"


@dataclass(frozen=True)
class Table:
    """An immutable table. Each column is addressed by its role, such as "trap", or its position.

    Several columns with one role are distinguished by a second word, as in "effort 3". Methods that
    take `faults` add to it and continue.
    """

    source: str
    header: tuple[str, ...]
    columns: tuple[Cells, ...]
    rows: np.ndarray  # as a spreadsheet numbers them
    roles: dict[str, int] = field(default_factory=dict)
    delimiter: str | None = None
    decimal: str | None = None  # the mark to take where the table is ambiguous
    notes: tuple[str, ...] = ()  # what had to be assumed
    named: frozenset[str] = frozenset()  # the roles whose columns the user named
    units: dict[str, str] = field(default_factory=dict)  # by heading, from a row below the header
    unused: tuple[str, ...] = ()  # the headings of the columns that have been left out
    sessions: tuple[str, ...] = ()  # every session in the file, though the rows are of one
    labels: dict[str, str] = field(default_factory=dict)  # dated occasions, by their text here
    entry: Entry = field(default_factory=lambda: Entry("table", None))

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def __getitem__(self, column: str | int) -> Cells:
        return self.columns[self._position(column)]

    @property
    def others(self) -> list[int]:
        """The positions of the columns that have no role."""
        taken = set(self.roles.values())
        return [at for at in range(len(self.header)) if at not in taken]

    @property
    def is_in_degrees(self) -> bool:
        """Whether the columns that serve as x and y are called longitude and latitude."""
        if "x" not in self:
            return False
        return "lon" in self.named or bool(candidates("lon", [self.heading("x")]))

    @property
    def length_units(self) -> set[str]:
        """The length units stated in the headings of x and y, or in a row below them."""
        headings = [self.heading(role) for role in "xy"]
        texts = [*headings, *(f"x {self.units.get(heading, '')}" for heading in headings)]
        return set() if self.is_in_degrees else set(filter(None, map(length_unit, texts)))

    @property
    def whole(self) -> "Table":
        """With the rows of every session, though not their numbers.

        A file is written in one way, so what a column means is judged from all of it.
        """
        columns = tuple(column.whole for column in self.columns if column.whole)
        if not columns:
            return self
        return replace(self, columns=columns, rows=np.zeros(len(columns[0].codes), int))

    def of_session(self, label: str, kept: np.ndarray) -> "Table":
        """The rows of one session among several, which remember the `whole`."""
        columns = tuple(replace(column.take(kept), whole=column) for column in self.columns)
        return replace(self, columns=columns, rows=self.rows[kept], sessions=(label,))

    def by_degrees(self) -> "Table | None":
        """The table with longitude and latitude as x and y. None unless it has one of each."""
        lon, lat = (candidates(role, self.header) for role in ("lon", "lat"))
        if len(lon) != 1 or len(lat) != 1 or self.named & {"x", "lon"}:
            return None
        return replace(self, roles=self.roles | {"x": lon[0], "y": lat[0]})

    def take(self, kept: np.ndarray) -> "Table":
        """Select rows, by a mask or by their positions."""
        columns = tuple(column.take(kept) for column in self.columns)
        return replace(self, columns=columns, rows=self.rows[kept])

    def without(self, dropped: Collection[int]) -> "Table":
        """Drop columns, which lose any role and are listed as unused."""
        gone = set(dropped)
        remaining = [at for at in range(len(self.header)) if at not in gone]
        kept = {at: new for new, at in enumerate(remaining)}
        return replace(
            self,
            header=tuple(self.header[at] for at in kept),
            columns=tuple(self.columns[at] for at in kept),
            roles={role: kept[at] for role, at in self.roles.items() if at in kept},
            unused=(*self.unused, *(self.header[at] for at in sorted(gone))),
        )

    def with_roles(self, **roles: int) -> "Table":
        """Assign further roles to columns, given by position."""
        return replace(self, roles=self.roles | roles)

    def noting(self, *notes: str) -> "Table":
        """Append notes for the user."""
        return replace(self, notes=(*self.notes, *notes))

    def heading(self, column: str | int) -> str:
        """The heading of a column, given by its role or its position."""
        return self.header[self._position(column)]

    def find(self, test: Callable[[str], bool]) -> list[int]:
        """The columns without a role whose headings pass a test."""
        return [at for at in self.others if test(self.header[at])]

    def only_match(self, role: str, matches: Sequence[int]) -> int | None:
        """Return the one column among `matches`, or None. Raises InputError if there are more."""
        headings = [self.header[at] for at in matches]
        if len(matches) > 1:
            problem = f"The {role} could be any of {listing(headings)}."
            remedy = f"Name one, as in {self.entry.line(**{role: headings[0]})}."
            raise refusal(self.source, problem, remedy)
        return matches[0] if matches else None

    def roles_starting(self, prefix: str) -> dict[str, int]:
        """The column of each role that starts with `prefix`, such as "effort 3" for "effort"."""
        return {role: at for role, at in self.roles.items() if role.startswith(prefix)}

    def repeated_rows(self) -> np.ndarray:
        """A mask of the rows that equal an earlier one in every column."""
        codes = pd.DataFrame({at: column.codes for at, column in enumerate(self.columns)})
        return codes.duplicated().to_numpy()

    def listed(self, role: str) -> list[str]:
        """The headings that the config lists for a role, one per occasion, if it gives a list."""
        named = self.entry.settings.get("columns", {}).get(role)
        return named if isinstance(named, list) else []

    def values(self, column: str | int) -> np.ndarray:
        """Parse a column as `amounts` does, but report nothing. For inspecting unknown columns."""
        cells = self[column]
        values, _ = self._numbers(cells)
        unread = np.flatnonzero(np.isnan(values) & ~cells.missing)
        values[unread] = [_TRUTH_VALUES.get(text.lower(), np.nan) for text in cells.names[unread]]
        return values

    def distinct(self, column: str | int) -> tuple[str, ...]:
        """The distinct non-missing values as text, sorted unless there are very many."""
        texts = [text for text in pd.unique(self[column].names) if text]
        return factor_levels(texts) if len(texts) <= _MAX_SORTED else tuple(texts)

    def uses(self, others: str | None = None) -> dict[str, str | None]:
        """The use of each heading, or None if unused. `others` is the use of those with no role."""
        roles = {at: role.split()[0] for role, at in self.roles.items()}
        found = {heading: roles.get(at, others) for at, heading in enumerate(self.header)}
        return found | {heading: None for heading in self.unused if heading not in found}

    def report(
        self, faults: Faults, bad: np.ndarray, problem: Callable[[int], str], remedy: str
    ) -> None:
        """Add a fault for the rows where `bad` holds. `problem` takes a row's position."""
        Place(self.source, self.rows).report(faults, bad, problem, remedy)

    def refuse(self, bad: np.ndarray, problem: Callable[[int], str], remedy: str) -> None:
        """As `report`, but raise the faults at once as an InputError."""
        Place(self.source, self.rows).refuse(bad, problem, remedy)

    def first_rows(
        self, faults: Faults, keys: np.ndarray, known: np.ndarray, what: Callable, remedy: str
    ) -> np.ndarray:
        """A mask of the `known` rows whose key is new. Each repeat is a fault that `what` names."""
        codes, _ = pd.factorize(keys)
        first = np.unique(codes, return_index=True)[1][codes]
        again, rows = known & (first != np.arange(len(keys))), self.rows[first]
        self.report(faults, again, lambda at: f"{what(at)} is also in row {rows[at]}.", remedy)
        return known & ~again

    def names(self, role: str, faults: Faults) -> np.ndarray:
        """A column as text. A missing value or a spreadsheet error is a fault."""
        remedy = "Fill it in, or remove the row."
        self.report(faults, self[role].missing, lambda _: f"The {role} is missing.", remedy)
        self.report(faults, self[role].broken, self._flaw(role, "a spreadsheet's error"), remedy)
        return self[role].names

    def numbers(self, column: str | int, faults: Faults, required: bool = True) -> np.ndarray:
        """A column as floats, with NaN where a value is missing or faulty."""
        values, ambiguous = self._numbers(self[column])
        heading = [self.heading(column)]
        if ambiguous.any() and (candidates("lon", heading) or candidates("lat", heading)):
            point, comma = self[column].readings  # degrees never run to thousands
            values = np.where(ambiguous, np.where(abs(point) < abs(comma), point, comma), values)
            ambiguous = np.zeros_like(ambiguous)
        return self._checked(column, (values, ambiguous), faults, required)

    def amounts(
        self, column: str | int, faults: Faults, whole: bool, required: bool = True
    ) -> np.ndarray:
        """Counts or efforts, with NaN where one is missing or faulty. TRUE is 1 and FALSE 0."""
        read = self.values(column), self._numbers(self[column])[1]
        values = self._checked(column, read, faults, required)
        gap = "" if required else " Leave it empty where it is not known."
        flaws = {"negative": (values < 0, f"Give 0 or more.{gap}")}
        if whole:
            flaws["not whole"] = (values > 0) & (values % 1 > 0), "Give a whole number of records."
            flaws["too large"] = values > _LARGEST_COUNT, "Check the value."
        for flaw, (bad, remedy) in flaws.items():
            self.report(faults, bad, self._flaw(column, flaw), remedy)
            values[bad] = np.nan
        return values

    def points(self, faults: Faults) -> np.ndarray:
        """The x and y columns as (rows, 2), with NaN where a value is missing or faulty."""
        xy = np.column_stack([self.numbers("x", faults), self.numbers("y", faults)])
        huge = np.abs(xy) > _LARGEST_COORDINATE  # such as a GIS's code for no data
        for role, bad in zip("xy", huge.T, strict=True):
            self.report(faults, bad, self._flaw(role, "too large"), "Give the true coordinate.")
        return np.where(huge, np.nan, xy)

    def covariates(self) -> pd.DataFrame:
        """The columns that have no role: numbers where all are numbers, and otherwise text."""
        found = {self.header[at]: self.covariate(at) for at in self.others}
        return pd.DataFrame(found, index=pd.RangeIndex(len(self)))

    def covariate(self, at: int) -> pd.Series:
        """One column: as numbers if all its values are numbers, and otherwise as text."""
        cells = self[at]
        values, _ = self._numbers(whole := cells.whole or cells)
        if np.array_equal(np.isnan(values), whole.missing):
            return pd.Series(values if whole is cells else self._numbers(cells)[0])
        return pd.Series(cells.names, dtype=object).mask(cells.missing)

    def _position(self, column: str | int) -> int:
        return self.roles[column] if isinstance(column, str) else column

    def _flaw(self, column: str | int, flaw: str) -> Callable[[int], str]:
        heading = self.heading(column)
        return lambda at: f"{heading} is {self[column].name_at(at)[:60]!r}, which is {flaw}."

    def _checked(
        self, column: str | int, read: tuple[np.ndarray, np.ndarray], faults: Faults, required: bool
    ) -> np.ndarray:
        (values, ambiguous), missing = read, self[column].missing
        remedy = "Give a number." if required else "Give a number, or NA where there is none."
        unread = np.isnan(values) & ~missing & ~ambiguous
        self.report(faults, unread, self._flaw(column, "not a number"), remedy)
        self.report(
            faults,
            ambiguous & (ambiguous.cumsum() == 1),
            self._flaw(column, "a decimal or a number of thousands"),
            'Set [data] decimal to "." or ",", whichever is the decimal mark.',
        )
        if required:
            heading = self.heading(column)
            self.report(faults, missing, lambda _: f"{heading} is missing.", remedy)
        return values

    def _numbers(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """Return the values, and a mask of those left NaN because the decimal mark is ambiguous."""
        point, comma = cells.readings
        values = np.where(np.isnan(point), comma, point)
        two_ways = np.abs(point - comma) > 0
        if not two_ways.any():
            return values, two_ways
        if mark := self._decimal_mark(cells):
            return np.where(two_ways & (mark == ","), comma, values), np.zeros_like(two_ways)
        # Semicolons go with decimal commas, and all else with points. The other is ambiguous.
        usual, other = (comma, point) if self.delimiter == ";" else (point, comma)
        ambiguous = two_ways & (np.abs(usual) > np.abs(other))
        return np.where(ambiguous, np.nan, np.where(two_ways, usual, values)), ambiguous

    def _decimal_mark(self, cells: Cells) -> str | None:
        if len(cells.decimal_marks) == 1:
            return next(iter(cells.decimal_marks))
        names = [self.roles.get(role) for role in ("trap", "individual", "occasion")]
        measured = [column for at, column in enumerate(self.columns) if at not in names]
        marks = set().union(*(column.decimal_marks for column in measured))
        return marks.pop() if len(marks) == 1 else self.decimal


def is_placeholder(name: str) -> bool:
    """Whether a name, such as UNID, `unknown male` or `?`, says that the animal is not known."""
    if name and not name.strip("?-_. "):
        return True
    return bool(_PLACEHOLDER.fullmatch(re.sub(r"[\W_]", "", name.casefold())))


def distinct_names(table: Table, role: str, faults: Faults) -> tuple[np.ndarray, np.ndarray]:
    """Return a role's names, sorted, and the position of each. A repeated name is a fault."""
    names = table.names(role, faults)
    remedy = f"Give each {role} one row, and a name of its own."
    new = table.first_rows(
        faults, names, names != "", lambda at: f"The {role} {names[at]!r}", remedy
    )
    kept = np.array(sorted(np.flatnonzero(new), key=names.__getitem__), dtype=int)
    return names[kept], kept


def positions(names: np.ndarray, known: Sequence[str] | np.ndarray) -> np.ndarray:
    """The position of each name among the `known` ones, or -1."""
    return pd.Index(known, dtype=object).get_indexer(pd.Index(names, dtype=object))


def trap_positions(table: Table, traps: np.ndarray | None, faults: Faults) -> np.ndarray:
    """The position of each row's trap in `traps`. An unknown one is -1, and a fault.

    If `traps` is None, because they could not be read, every position is -1.
    """
    if traps is None:
        return np.full(len(table.names("trap", faults)), -1)
    return known_positions(table, "trap", traps, faults)


def known_positions(table: Table, role: str, known: np.ndarray, faults: Faults) -> np.ndarray:
    """The position in `known` of each row's name for `role`. An unknown one is -1, and a fault."""
    names = table.names(role, faults)
    found = positions(names, known)
    what, where = role.removesuffix("ID"), f"{role.removesuffix('ID')}s table"

    def fault(at: int) -> Fault:
        problem = f"The {what} {names[at]!r} is not in the {where}."
        remedy = f"{_hint(names[at], known)}Correct the name, or add the {what} there."
        return Fault(table.source, problem, remedy, int(table.rows[at]))

    faults.add_each(np.flatnonzero((found < 0) & (names != "")), fault)
    return found


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(item)}' for key, item in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)


def _hint(name: str, known: np.ndarray) -> str:
    few = list(known[:_MAX_TO_SEARCH])
    if padded := [other for other in few if other.lstrip("0") == name.lstrip("0")]:
        return f"Names are text, so it is not {padded[0]!r}. "
    hint = f"Did you mean {match!r}? " if (match := nearest(name, few)) else ""
    return hint + ("" if name.isascii() else "If its letters look wrong, set [data] encoding. ")
