"""Reading secr's files as tables: by position, as secr does, or by their header if any."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile, zip_longest
from pathlib import Path

import numpy as np

from jscr.data import Table
from jscr.data.cells import Cells, text_of
from jscr.data.headings import bare, candidates
from jscr.data.r_files import is_r_file
from jscr.data.r_tables import USAGE
from jscr.data.reading import ROW_NAMES, from_frame
from jscr.data.sheets import as_text, read_content, read_sheet, worksheets
from jscr.faults import listing, refusal
from jscr.importing.columns import Columns, Role, Suspicion, has_groups, require

_FIELD = re.compile(r'"[^"]*"|/|[^\s/]+')
_WORD = re.compile(r'"[^"]*"|\S+')
_TITLES = {"captures": "capt", "traps": "trap|detector", "mask": "mask"}
_COUNTS = ("count", "counts", "n", "freq", "frequency", "detections", "records", "captures")
_MAY_BE_COUNT = Suspicion(
    "the number of detections", lambda name: bare(name) in _COUNTS, has_groups
)
_DETECTOR = ("detector trap", "station camera")
TABLES = {
    "captures": {
        "session": Role(("session",), is_label=True),
        "individual": Role(("individual animal ind", "id"), is_label=True),
        "occasion": Role(("occasion occ so",), is_label=True),
        "trap": Role(_DETECTOR, is_label=True),
        "x": Role(),
        "y": Role(),
        "count": Role(("count counts",), suspicion=_MAY_BE_COUNT),
        "died": Role(),
    },
    "traps": {"trap": Role((*_DETECTOR, "id"), is_label=True), "x": Role(), "y": Role()},
}
_ORDER = {
    "captures": ("session", "individual", "occasion", "trap"),
    "traps": ("trap", "x", "y"),
    "sightings": ("session",),
}
_NUMERAL = re.compile(r"[+-]?[\d.,][\d.,' ]*([eE][+-]?\d+)?|NA")


@dataclass(frozen=True)
class Lines:
    """A file's lines of data, split into fields."""

    source: str
    fields: dict[int, list[str]]  # by row, of those that hold data
    comment: list[str]  # the fields of the last comment above them
    notes: tuple[str, ...] = ()
    is_quoted: bool = False  # whether every line starts with a quotation mark


def is_workbook(path: Path) -> bool:
    return path.suffix.casefold() in (".xlsx", ".xlsm")


def read_captures(path: Path, sheet: str | None, columns: Columns, spaced: bool) -> Table:
    """Read a capture file. If `spaced`, detector names contain spaces."""
    return _read(path, "captures", columns, sheet, spaced)[0]


def read_detectors(path: Path, sheet: str | None, columns: Columns) -> tuple[Table, Table]:
    """Read a trap file as two tables: detectors with usage, and the covariates after a /."""
    return _read(path, "traps", columns, sheet)


def sheets_of_traps(path: Path) -> list[str]:
    """The titles of a workbook's sheets that may hold detectors."""
    sheets = worksheets(read_content(path, "traps"), path.name)
    titled = [title for title in sheets if _kinds(title) == ["traps"]]
    return titled or [title for title in sheets if not _kinds(title)]


def read_sightings(path: Path, columns: Columns) -> Table:
    """Read a Tu or Tm file: per detector, a session label and a count for each occasion."""
    return _read(path, "sightings", columns)[0]


def read_mask(path: Path, name: str | None, columns: Columns) -> Table:
    """Read a mask. As in secr, x and y are the columns of those names, or else the first two."""
    lines = _read_lines(path, "mask", 2, name, columns.options.encoding, spaced=False)
    found, names = dict(lines.fields), lines.comment
    if found and not any(map(_NUMERAL.fullmatch, found[min(found)][:2])):
        names = found.pop(min(found))
        if found and len(names) + 1 == min(map(len, found.values())):
            names = ["", *names]  # R's write.table gives the row names no heading
    if not found:
        raise refusal(lines.source, "The file holds no data.", "Give secr's mask, as text.")
    rows, decimal = np.array(list(found)), columns.options.decimal
    blank = Table(lines.source, (), (), rows, decimal=decimal, notes=lines.notes)
    first, *rest = found.values()
    if names is not lines.comment:  # a line's last fields may be empty
        first = first + [""] * (len(names) - len(first))
    table = _filled(blank, (first, *rest), names)
    if len(table.header) < 2:
        raise refusal(lines.source, "It has only one column.", "Give x, y and any covariates.")
    if len(table.header) > 2 and ROW_NAMES.fullmatch(table.header[0]):
        is_x = table.header[0] == "X" and not candidates("x", table.header[1:])
        table = table.without([] if is_x else [0])
    x, y = (candidates(axis, table.header) for axis in "xy")
    if x and y:
        return table.with_roles(x=x[0], y=y[0])
    if table.header[0] == "V1":
        table = replace(table, header=("x", "y", *table.header[2:]))
    return table.by_degrees() or table.with_roles(x=0, y=1)


def _read_lines(
    path: Path, name: str, fewest: int, sheet: str | None, encoding: str | None, spaced: bool
) -> Lines:
    """Split a file into lines of at least `fewest` fields. If `spaced`, names contain spaces."""
    if path.suffix.casefold() == ".xls":
        remedy = "Save it as .xlsx, or as text with secr's write.capthist."
        remedy = remedy.replace("capthist", "mask") if name == "mask" else remedy
        raise refusal(path.name, f"A {path.suffix} file cannot be read.", remedy)
    content = read_content(path, name)
    if is_r_file(content):
        return _from_r(path, name, sheet, encoding)
    if is_workbook(path):
        return _from_workbook(content, path.name, name, sheet)
    if sheet is not None:
        problem = f"It is not an .xlsx workbook, so it has no sheet {sheet}."
        raise refusal(path.name, problem, "Name the workbook, or leave the sheet out.")
    text, notes = as_text(content, path.name, encoding)
    lines = [line.partition("#") for line in text.split("\n")]
    data = [line[0] for line in lines if line[0].strip()]
    separator = _separator(data, fewest, spaced)
    found = {n: _fields(line[0], separator, name) for n, line in enumerate(lines, start=1)}
    found = {row: fields for row, fields in found.items() if any(fields)}
    above = [comment for _, _, comment in lines[: min(found, default=1) - 1] if comment.strip()]
    comment = above[-1].strip() if above else ""
    names = _fields(comment, separator if separator and separator in comment else None, name)
    return Lines(path.name, found, names, notes, all(line[0] == '"' for line in data))


def _from_workbook(content: bytes, source: str, name: str, title: str | None) -> Lines:
    """Unless their titles tell, the captures are the first sheet and the traps the second."""
    sheets = worksheets(content, source, title)
    kinds = {t: _kinds(t) for t in sheets}
    titles = [t for t in sheets if kinds[t] == [name]]
    untitled = [t for t in sheets if len(kinds[t]) != 1] or list(sheets)
    if len(titles) > 1 or (not titles and len(untitled) > 2):
        option = "--traps-sheet" if name == "traps" else "--sheet"
        problem = f"The {name} could be any of the sheets {listing(titles or untitled)}."
        raise refusal(source, problem, f"Choose one with {option}.")
    if not sheets:
        return Lines(source, {}, [])
    chosen = titles[0] if titles else untitled[-1 if name == "traps" else 0]
    rows = {n: _tidy(list(map(text_of, row)), name) for n, row in enumerate(sheets[chosen], 1)}
    found = {n: row for n, row in rows.items() if any(row) and not row[0].startswith("#")}
    above = [row for n, row in rows.items() if any(row) and n < min(found, default=0)]
    names = [cell.lstrip("# ") for cell in above[-1]] if above else []
    return Lines(f"{source}, sheet {chosen}", found, names)


def _from_r(path: Path, name: str, title: str | None, encoding: str | None) -> Lines:
    """A data frame, as it would be in a file. Its header is row 0, so that rows are R's."""
    option = {"traps": "--traps-sheet", "mask": "--mask-object"}.get(name, "--object")
    roles = _ORDER.get(name, ("x", "y"))
    sheet = read_sheet(path, name, roles, encoding, title, lambda title: f"{option} {title}")
    assert sheet.frame is not None
    table = from_frame(sheet.frame, sheet.source)
    header, cells = list(table.header), [column.names for column in table.columns]
    if name == "traps" and header[:3] == ["", "x", "y"]:  # as secr's traps are
        usage = [at for at, heading in enumerate(header) if re.fullmatch(rf"{USAGE}\d+", heading)]
        for at in usage:  # so that an effort of 10 is not taken for two occasions
            cells[at] = np.array(list(map(repr, table.values(at).tolist())))
        if len(header) > (end := max(usage, default=2) + 1):
            header.insert(end, "/")
            cells.insert(end, np.full(len(table), "/"))
    rows = [header, *map(list, zip(*cells, strict=True))] if len(table) else []
    return Lines(sheet.source, dict(enumerate(rows)), [], sheet.notes)


def _kinds(title: str) -> list[str]:
    return [kind for kind, word in _TITLES.items() if re.search(word, title.casefold())]


def _separator(lines: list[str], fewest: int, spaced: bool) -> str | None:
    """Detect the field separator. None means whitespace, which is what secr writes."""
    usual, least = lines[min(len(lines) // 2, 180) :][:20], min(max(fewest - 1, 1), 2)
    if all(line.count("\t") >= least and not re.search("[,;]\t", line) for line in usual):
        return "\t" if _needs_tabs(lines, fewest, spaced) else None
    if all(line.count(";") >= least for line in usual):
        return ";"
    # Decimal commas stand inside fields that blanks divide.
    has_blanks = all(re.search(r"\s-?\d+,\d+\s+-?\d", line) for line in usual)
    return "," if all(line.count(",") >= least for line in usual) and not has_blanks else None


def _needs_tabs(lines: list[str], fewest: int, spaced: bool) -> bool:
    """Whether tabs alone divide the fields, since some hold a space or are empty."""
    rows = [[cell.strip() for cell in line.split("\t")] for line in lines]
    if not all(len(row) >= max(fewest, 2) and all(row[:fewest]) for row in rows):
        return False
    # A space in the last of the fixed fields may only lead on to the usage or the covariates.
    has_spaces = any(" " in cell for row in rows for cell in row[: fewest - 1])
    is_ragged = len({len(_WORD.findall(line)) for line in lines}) > 1
    return spaced or has_spaces or (is_ragged and len(set(map(len, rows))) == 1)


def _fields(line: str, separator: str | None, name: str) -> list[str]:
    if separator is None:
        # Only a trap file has a / to divide at, and there a name may hold one.
        words = _WORD.findall(line)
        cells = words[:1] + _FIELD.findall(" ".join(words[1:])) if name == "traps" else words
        return [text_of(cell.strip('"')) for cell in cells]
    cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
    return _tidy(cells, name)


def _tidy(cells: list[str], name: str) -> list[str]:
    if name == "traps":
        cells[3:] = [
            part for cell in cells[3:] for part in re.split("(/)", cell) if part.strip() or not cell
        ]
        if len(cells) > 2 and "/" in cells[2]:
            y, slash, rest = cells[2].partition("/")
            cells[2:3] = [y, slash, *filter(None, [rest.strip()])]
    while cells and not cells[-1].strip():
        cells.pop()
    return [text_of(cell) for cell in cells]


def _read(
    path: Path, name: str, columns: Columns, sheet: str | None = None, spaced: bool = False
) -> tuple[Table, Table]:
    order = _ORDER[name]
    lines = _read_lines(path, name, len(order), sheet, columns.options.encoding, spaced)
    if not lines.fields:
        raise refusal(lines.source, "The file holds no data.", f"Give secr's file of {name}.")
    header, lines = _header(lines, name)
    before, after = zip(*map(_at_slash, lines.fields.values()), strict=True)
    names, covariate_names = _at_slash(header or lines.comment)
    if header:
        width = max(map(len, before))
        if len(names) + 1 == width and _has_row_names(names, before, lines.is_quoted, name):
            names = ["", *names]
        if any(after) and not covariate_names:
            names, covariate_names = names[:width], names[width:]
        # A header may stop short of the usage, and a line's last fields may be empty.
        names = [
            heading if heading is not None and heading not in names[:at] else f"V{at + 1}"
            for at, (heading, _) in enumerate(zip_longest(names, range(width)))
        ]
        before = (before[0] + [""] * (len(names) - len(before[0])), *before[1:])
    rows, decimal = np.array(list(lines.fields)), columns.options.decimal
    blank = Table(lines.source, (), (), rows, decimal=decimal, notes=lines.notes)
    table = _filled(blank, before, names)
    table = table.without([0] * (bool(header) and _is_numbered(table, name)))
    if header and name in TABLES:
        table = _by_heading(table, name, columns)
    else:
        given = columns.named(name, table.header) if name in TABLES else {}
        table = replace(table, roles={role: at for at, role in enumerate(order)} | given)
    for row, fields in zip(rows.tolist(), before, strict=True):
        if len(fields) <= max(*table.roles.values(), 1):
            problem = f"The line has too few fields: {' '.join(fields)[:60]!r}."
            remedy = f"Give {', '.join(order)} and so on, or start a comment with #."
            raise refusal(lines.source, problem, remedy, row)
    roles = {f"V{at + 1}": role for role, at in table.roles.items()}
    table = replace(table, header=tuple(roles.get(heading, heading) for heading in table.header))
    return table, _filled(blank, after, covariate_names)


def _header(lines: Lines, name: str) -> tuple[list[str], Lines]:
    """The header, if any line above the first number is one, and the lines of data."""
    found, fixed = lines.fields, len(_ORDER[name]) if name in TABLES else None
    top = list(takewhile(lambda n: not any(map(_NUMERAL.fullmatch, found[n][:fixed])), found))
    if not 0 < len(top) < len(found):
        return [], lines

    def fit(row: int) -> tuple[int, int]:
        roles = TABLES.get(name, {}).items()
        return sum(bool(kind.matches(role, found[row])) for role, kind in roles), len(found[row])

    at, notes = max(top, key=fit), lines.notes
    if len(top) > 1:
        notes += (f"In {lines.source}, rows {listing(top)} hold no data; {at} is the header.",)
    below = {row: fields for row, fields in found.items() if row > top[-1]}
    return found[at], replace(lines, fields=below, notes=notes)


def _has_row_names(
    header: list[str], rows: Sequence[list[str]], is_quoted: bool, name: str
) -> bool:
    """Whether a header is a field short because R's write.table leaves the row names none."""
    firsts = [row[0] for row in rows]
    are_numbers = all(map(str.isdecimal, firsts)) and len(set(firsts)) == len(firsts)
    if name != "traps":
        return are_numbers
    seconds = [row[1] for row in rows if len(row) > 1]
    is_named = seconds == firsts or not any(map(_NUMERAL.fullmatch, seconds))
    return bare(header[0]) == "x" or (are_numbers and (is_quoted or is_named))


def _is_numbered(table: Table, name: str) -> bool:
    """Whether the first column is R's row names, and another column does its job."""
    if not ROW_NAMES.fullmatch(table.header[0]) or len(table.header) < 2:
        return False
    if name == "captures":
        return True
    if name == "sightings":
        return not np.isfinite(table[1].readings[0]).any()
    x = TABLES["traps"]["x"].matches("x", ["", *table.header[1:]])
    return x != [1] and (bool(x) or (table.header[0] != "X" and len(table.header) > 3))


def _by_heading(table: Table, name: str, columns: Columns) -> Table:
    """Assign roles by heading if the header names all that are needed, or else by position."""
    found, order = columns.assign(name, table.source, table.header), _ORDER[name]
    if name == "traps" and not {"x", "y"} <= set(found) and (in_degrees := table.by_degrees()):
        found |= in_degrees.roles
    if name == "captures" and "trap" in found:
        found = {role: at for role, at in found.items() if role not in ("x", "y")}
    has_place = {"x", "y"} <= set(found) or (name == "captures" and "trap" in found)
    if has_place and (name == "traps" or {"individual", "occasion"} <= set(found)):
        roles = found if 0 in found.values() else {order[0]: 0} | found
    else:
        given = columns.named(name, table.header)
        roles = {role: at for at, role in enumerate(order)}
        roles |= {role: at for role, at in found.items() if role in (*given, "count", "died")}
    if len(set(roles.values())) < len(roles) or (name == "traps" and "trap" not in roles):
        require(table.source, table.header, [role for role in order if role not in found])
    if columns.is_declined(name, "session"):
        roles.pop("session", None)
    return replace(table, roles=roles)


def _at_slash(fields: list[str]) -> tuple[list[str], list[str]]:
    at = fields.index("/", 3) if "/" in fields[3:] else len(fields)
    return fields[:at], fields[at + 1 :]


def _filled(blank: Table, rows: tuple[list[str], ...], names: list[str]) -> Table:
    """Build a table from rows, with `names` as headings if they fit, or else secr's V1, V2, ..."""
    columns = [Cells.of(np.array(cells, dtype=object)) for cells in zip_longest(*rows)]
    fits = len(set(names)) == len(names) == len(columns)
    header = names if fits else [f"V{at + 1}" for at in range(len(columns))]
    return replace(blank, header=tuple(header), columns=tuple(columns))
