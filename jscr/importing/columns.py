"""Assigning roles to the columns of another program's tables, and reporting the unused ones."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from jscr.data import Table, read_table
from jscr.data.cells import Cells, text_of
from jscr.data.headings import (
    TOP_ROWS,
    bare,
    candidates,
    find_header,
    position_of,
    without_suffix,
    words,
)
from jscr.data.reading import ROW_NAMES
from jscr.data.sheets import read_sheet
from jscr.data.table import is_placeholder
from jscr.faults import Faults, listing, refusal, suggestion
from jscr.importing.account import Account
from jscr.importing.options import Options

_SYNONYMS = {"station": "trap", "detector": "trap", "location": "trap", "identity": "individual"}
_MAX_LISTED = 60
_HOW_MANY = re.compile(
    r"n|no|nb|nr|num|number|count|counts|total|size|group|groupsize|herd|flock|quantity|qty"
    r"|many|nind|amount|abundance|animals|individuals|indivs?|inds|adults?|subadults?|juveniles?|males?|females?"
    r"|young|cubs|calves|fawns|anzahl|aantal|antal|nombre|effectif|cantidad|numero|individuos"
)
_SEEN = ("obs", "observed", "recorded", "photographed")
_MANY = {"animals", "individuals", "groupsize", "herd", "flock", "adults", "juveniles"}
_WHO = {"ind", "indiv", "individual", "animal", "identity", "id", "name", "tag", "eartag", "collar"}
_OF_WHO = _WHO | {"no", "nr", "number", "code", "ear", "mark", "marked", "metadata"}
_NO_NAMES = ("no", "n", "false", "0", "yes", "y", "true")
# What else such a table counts or names.
_NOT_ANIMALS = re.compile(
    r"image|img|photo|pic|frame|video|media|file|seq|burst|trigger|event|record|obs|row|line"
    r"|camera|cam|card|serial|station|site|trap|loc|place|deploy|grid|block|plot|area|transect"
    r"|project|survey|study|session|season|occasion|visit|check|day|night|week|species|taxon"
    r"|common|scientific|latin|vernacular|user|folder|director|tagger|model|make|class|family|genus|order"
)


@dataclass(frozen=True)
class Suspicion:
    """A test for columns that may have a role, although their headings do not clearly say so."""

    meaning: str
    heading: Callable[[str], bool]
    matters: Callable[[Cells], bool]  # whether its values would change the result


@dataclass(frozen=True)
class Role:
    """How to recognise the column that has a role."""

    # Bare headings, most specific first. If empty, those of jscr's own tables are used.
    names: tuple[str, ...] = ()
    required: bool = False
    is_label: bool = False  # its heading may end in ID, name and the like
    suspicion: Suspicion | None = None

    def matches(self, role: str, header: Sequence[str]) -> list[int]:
        """The positions of the columns whose headings best match the role."""
        if not self.names:
            return candidates(role, header)
        stems = [bare(heading) for heading in header]
        shorter = [without_suffix(stem) for stem in stems] if self.is_label else stems
        for names in map(str.split, self.names):
            for forms in (stems, shorter):
                if found := [at for at, word in enumerate(forms) if word in names]:
                    return found
        return []


Roles = Mapping[str, Role]


class Columns:
    """Reads a format's tables, applying any `--column` options.

    A role may be written `table.role` where two tables have it under different headings.
    """

    def __init__(self, tables: Mapping[str, Roles], options: Options, account: Account) -> None:
        self.tables, self.options, self.account = tables, options, account
        self.given: dict[str, str | None] = {}
        self.unmet: dict[str, list[str]] = {}  # for a given heading, those that were there instead
        known = [key for name, roles in tables.items() for r in roles for key in (r, f"{name}.{r}")]
        for key, heading in options.columns.items():
            name, dot, role = key.casefold().rpartition(".")
            if (key := name + dot + _SYNONYMS.get(role, role)) not in known:
                remedy = suggestion(role, dict.fromkeys(r for r in known if "." not in r))
                raise refusal("--column", f"There is no role {key}.", remedy)
            self.given[key] = None if (heading or "none").casefold() == "none" else heading
            if self.given[key]:
                self.unmet[key] = []

    def reporting_to(self, account: Account) -> "Columns":
        """The same choices of columns, with their remarks in another account."""
        other = copy(self)
        other.account = account
        return other

    def header(self, name: str, path: Path, sheet: str | None = None) -> tuple[str, list[str]]:
        """The table's source and its headings."""
        sought = [
            self.given.get(self._key(name, role)) or word
            for role, kind in self.tables[name].items()
            if kind.required or role in ("x", "y", "lon", "lat", "time")
            for word in (" ".join(kind.names).split()[:2] or [role])
        ]
        option = "--traps-sheet" if name == "stations" else "--sheet"
        rows = read_sheet(
            path, name, sought, self.options.encoding, sheet, lambda title: f'{option} "{title}"'
        )
        top = list(islice(rows.records, TOP_ROWS))
        at, _, width = find_header(top, sought)
        if not width:
            raise refusal(rows.source, "The file is empty.", f"Give the table of {name}.")
        return rows.source, [text_of(cell) for cell in top[at]]

    def read(self, name: str, path: Path, sheet: str | None = None, others: bool = False) -> Table:
        """Read a table. Without `others`, keep only the columns that have, or may have, a role."""
        source, header = self.header(name, path, sheet)
        roles = {role: header[at] for role, at in self.assign(name, source, header).items()}
        suspicions = [kind.suspicion for kind in self.tables[name].values() if kind.suspicion]
        suspected = {
            f"unused {heading}": heading
            for heading in header
            if heading not in roles.values() and any(each.heading(heading) for each in suspicions)
        }
        table = read_table(
            path,
            name=name,
            decimal=self.options.decimal,
            encoding=self.options.encoding,
            others=others,
            columns=roles | suspected,
            sheet=sheet or re.sub("^, (sheet|object) ", "", source.removeprefix(path.name)) or None,
        )
        self.account.notes += table.notes
        return replace(
            table,
            source=source,
            roles={role: table.roles[role] for role in roles},
            named=frozenset(),
            unused=tuple(heading for heading in header if heading not in table.header),
        )

    def assign(self, name: str, source: str, header: Sequence[str]) -> dict[str, int]:
        """The position of each role that a column has."""
        found, faults = self.named(name, header), Faults()
        for role, kind in self.tables[name].items():
            if role in found or self.is_declined(name, role):
                continue
            free = ["" if at in found.values() else heading for at, heading in enumerate(header)]
            after_row_names = ["", *free[1:]] if ROW_NAMES.fullmatch(header[0]) else free
            matches = kind.matches(role, after_row_names) or kind.matches(role, free)
            if len({header[at] for at in matches}) > 1:
                problem = f"The {role} could be any of {listing(header[at] for at in matches)}."
                faults.add(source, problem, f'Name one, as --column {role}="{header[matches[0]]}".')
            if matches:
                found[role] = matches[0]
        faults.raise_any()
        required = [role for role, kind in self.tables[name].items() if kind.required]
        require(source, header, [role for role in required if role not in found])
        return found

    def named(self, name: str, header: Sequence[str]) -> dict[str, int]:
        """The position of each role whose heading was given, and is there."""
        found = {}
        for role in self.tables[name]:
            if heading := self.given.get(key := self._key(name, role)):
                if (at := position_of(heading, header)) is not None:
                    found[role] = at
                    self.unmet.pop(key, None)
                elif key in self.unmet:
                    self.unmet[key] += filter(None, header)
        for at, times in Counter(found.values()).items():
            if times > 1:
                roles = listing(role for role in found if found[role] == at)
                raise refusal("--column", f"{header[at]} has the roles {roles}.", "Give it one.")
        return found

    def is_declined(self, name: str, role: str) -> bool:
        """Whether the user gave `--column role=none`."""
        return self.given.get(self._key(name, role), "") is None

    def check_given(self) -> None:
        """Check, after all tables are read, that each `--column` heading was found in one."""
        for key, header in self.unmet.items():
            problem = f"There is no column {self.given[key]!r} for the {key}."
            remedy = f"The columns are: {listing(dict.fromkeys(header), _MAX_LISTED) or 'unnamed'}."
            raise refusal("--column", problem, remedy)

    def check_unassigned(self, name: str, table: Table, but: Collection[str] = ()) -> None:
        """Reject a column with no role that looks as if it would change the result.

        If another column already has the role, add a note instead.
        """
        faults = Faults()
        for role, kind in self.tables[name].items():
            if not (suspicion := kind.suspicion) or role in but or self.is_declined(name, role):
                continue
            likely = table.find(suspicion.heading)
            suspects = [at for at in likely if suspicion.matters(table[at])]
            if role == "count" and not suspects and len(likely) > 1:  # such as a male and a female
                ones = [at for at in likely if np.nanmax(table.values(at), initial=0) == 1]
                in_row = np.sum([table.values(at) == 1 for at in ones], axis=0)
                suspects = ones if np.any(in_row > 1) else []
            if role in table:
                self.account.note_named(
                    [table.header[n] for n in suspects if any(table[n].names != table[role].names)],
                    f"{table.heading(role)} is taken for {suspicion.meaning}, and not {{}}. "
                    f"--column {role}=... decides.",
                )
            elif headings := [table.header[at] for at in suspects]:
                faults.add(
                    table.source,
                    f"{' or '.join(headings)} may be {suspicion.meaning}.",
                    f'Give --column {role}="{headings[0]}" if so, or else --column {role}=none.',
                )
        faults.raise_any()

    def report(self, table: Table, covariates: Collection[str] = ()) -> None:
        """Put each column in the account: with its role, as a covariate, or as unused."""
        roles = {at: role for role, at in reversed(table.roles.items())}
        used = [
            heading if bare(heading).startswith(bare(roles[at])) else f"{heading} ({roles[at]})"
            for at, heading in enumerate(table.header)
            if at in roles and heading not in covariates
        ]
        kept = f" Its covariates are {listing(covariates, _MAX_LISTED)}." if covariates else ""
        self.account.imported.append(f"From {table.source}: {listing(used, _MAX_LISTED)}.{kept}")
        others = (*(table.header[at] for at in table.others), *table.unused)
        unused = [heading for heading in others if heading and heading not in covariates]
        why = f"not used in {table.source}, {listing(unused, _MAX_LISTED)}"
        self.account.leave_out(len(unused), "columns", why)

    def _key(self, name: str, role: str) -> str:
        return f"{name}.{role}" if f"{name}.{role}" in self.given else role


def require(source: str, header: Sequence[str], absent: Sequence[str]) -> None:
    """Raise an InputError if any roles are `absent`."""
    if absent:
        has = listing(filter(None, header), _MAX_LISTED)[:1_000]
        problem = f"There is no column for {listing(absent)}. It has: {has}."
        raise refusal(source, problem, f'Name the right one, as --column {absent[0]}="...".')


def has_groups(cells: Cells) -> bool:
    """Whether a column looks like group sizes: whole numbers, some above 1, not row numbers."""
    numbers = cells.readings[0][~cells.missing]
    known = numbers[np.isfinite(numbers)]
    is_row_number = len(known) > 4 and (np.diff(known) > 0).all()
    is_whole = 2 * len(known) > len(numbers) and (known % 1 == 0).all()
    return bool(is_whole and (known > 1).any() and not is_row_number)


def text(table: Table, role: str, lower: bool = False) -> np.ndarray:
    """A role's column as text, which is empty where the cell or the whole column is missing."""
    if role not in table:
        return np.full(len(table), "", dtype=object)
    if not lower:
        return table[role].names
    codes, distinct = pd.factorize(table[role].names)
    return np.array([word.casefold() for word in distinct], dtype=object)[codes]


def keys(*columns: np.ndarray) -> np.ndarray:
    """A group number for each row, shared by the rows that agree in every column."""
    found = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        found = pd.factorize(found * len(distinct) + codes)[0]
    return found


def trap_locations(table: Table) -> pd.DataFrame:
    """Each row's trap with its x and y, or its lon and lat. The points must have been checked."""
    axes = ["lon", "lat"] if table.is_in_degrees else ["x", "y"]
    points = pd.DataFrame(table.points(Faults()), columns=axes)
    return pd.DataFrame({"trap": table["trap"].names}).join(points)


def stacked(tables: Sequence[Table]) -> Table:
    """Concatenate the parts of a table that was split across files."""
    if len(tables) == 1:
        return tables[0]
    roles = {role: table.heading(role) for table in tables for role in table.roles}
    for table in tables:
        if len(table) and (absent := [roles[role] for role in roles if role not in table]):
            problem = f"It lacks {listing(absent)}, which another part of the table has."
            raise refusal(table.source, problem, "Give every part the same columns.")
    parts = [{t.header[at]: t[at].names for at in t.others} for t in tables]
    others = {heading: None for part in parts for heading in part}
    columns = [np.concatenate([text(table, role) for table in tables]) for role in roles]
    for heading in others:
        pairs = zip(parts, tables, strict=True)
        cells = [part.get(heading, np.full(len(table), "", object)) for part, table in pairs]
        columns.append(np.concatenate(cells))
    return replace(
        tables[0],
        source=" or ".join(table.source for table in tables[:3]) + " and so on" * (len(tables) > 3),
        header=(*roles.values(), *others),
        columns=tuple(map(Cells.of, columns)),
        rows=np.concatenate([table.rows for table in tables]),
        roles={role: at for at, role in enumerate(roles)},
    )


def _may_count_animals(heading: str) -> bool:
    found = words(heading)
    things = "".join(word for word in found if word not in _SEEN)
    things = "".join(found[: found.index("per")]) if "per" in found else things
    is_count = any(map(_HOW_MANY.fullmatch, found)) and not _NOT_ANIMALS.search(things)
    return is_count or not _MANY.isdisjoint(found)


def _may_name_animals(heading: str) -> bool:
    """Whether a heading may identify animals, as `Ear tag` and `TigerID` do."""
    found = words(heading)
    is_label = len(found) == 2 and found[1] in ("id", "name") and not _NOT_ANIMALS.search(found[0])
    return is_label or (not _WHO.isdisjoint(found) and _OF_WHO.issuperset(found))


def _has_recaptures(cells: Cells) -> bool:
    times = pd.Series(cells.names[~cells.missing]).value_counts()
    is_name = [not is_placeholder(x) and x.casefold() not in _NO_NAMES for x in times.index]
    times = times[is_name]
    return bool((times > 1).any() and times.max() < len(cells.codes))


# Roles that several formats share. They come last because they refer to the tests above.
COUNT = Role(
    (
        "count",
        "groupsize numberofobjects numberofanimals numberofindividuals nanimals nindividuals "
        "numanimals numindividuals noofanimals noofindividuals animalcount individualcount "
        "speciescount sightingquantity metadatacount metadatagroupsize",
        "counts n",
        "detections records captures",
    ),
    suspicion=Suspicion("the number of animals", _may_count_animals, has_groups),
)
INDIVIDUAL = Role(
    ("individual individualid", "animalid individualname metadataindividual metadataindividualid"),
    suspicion=Suspicion("the animal's name", _may_name_animals, _has_recaptures),
)
# Rows of one event that differ in these are of different animals.
TRAITS = {
    "sex": Role(("sex", "metadatasex")),
    "age": Role(("lifestage", "age ageclass metadataage")),
    "behaviour": Role(("behavior behaviour",)),
}
