"""secr's text files, which have no header: fields by position, and comments after #."""

import csv
import re
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from jscr.data import Table
from jscr.data.cells import Cells, text_of
from jscr.data.sheets import as_text, read_content
from jscr.faults import refusal
from jscr.importing.options import Options

_FIELD = re.compile(r'"[^"]*"|/|[^\s/]+')
_WORD = re.compile(r'"[^"]*"|\S+')
_NUMERAL = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)?")


def read_captures(path: Path, options: Options) -> Table:
    """Its other columns are the animals' covariates, or y and then those."""
    return _read(path, "capture", ("session", "individual", "occasion", "detector"), options)[0]


def read_detectors(path: Path, options: Options) -> tuple[Table, Table]:
    """The detectors with their usage, and apart from them the covariates, which follow a /."""
    return _read(path, "trap", ("trap", "x", "y"), options)


def read_sightings(path: Path, options: Options) -> Table:
    """A session's label, then a count for each occasion, in a row for each detector."""
    return _read(path, "sightings", ("session",), options)[0]


def _read(path: Path, name: str, roles: tuple[str, ...], options: Options) -> tuple[Table, Table]:
    text, notes = as_text(read_content(path, name), path.name, options.encoding)
    lines = [line.partition("#") for line in text.split("\n")]
    separator = _separator([data for data, _, _ in lines], len(roles))
    found = {n: _fields(line[0], separator, name) for n, line in enumerate(lines, start=1)}
    found = {row: fields for row, fields in found.items() if any(fields)}
    if not found:
        raise refusal(path.name, "The file holds no data.", f"Give secr's {name} file.")
    first = min(found)
    above = [comment for _, _, comment in lines[: first - 1] if comment.strip()]
    names = (
        _fields(above[-1], separator if separator and separator in above[-1] else None, name)
        if above
        else []
    )
    if not any(_NUMERAL.fullmatch(field) for field in found[first]) and len(found) > 1:
        names = found.pop(first)
    for row, fields in found.items():
        if len(fields) < max(len(roles), 2):
            problem = f"The line has too few fields: {' '.join(fields)[:60]!r}."
            remedy = f"Give {', '.join(roles)} and so on, or start a comment with #."
            raise refusal(path.name, problem, remedy, row)
    before, after = zip(*map(_at_slash, found.values()), strict=True)
    own_names, covariate_names = _at_slash(names)
    blank = Table(path.name, (), (), np.array(list(found)), decimal=options.decimal, notes=notes)
    table = _filled(blank, before, own_names)
    table = replace(
        table,
        header=(*roles, *table.header[len(roles) :]),
        roles={role: at for at, role in enumerate(roles)},
    )
    return table, _filled(blank, after, covariate_names)


def _separator(lines: list[str], fewest: int) -> str | None:
    """None for blanks, which is what secr writes."""
    usual = [line for line in lines[:200] if line.strip()][-20:]
    least = max(fewest - 1, 1)
    if all(line.count(";") >= least for line in usual):
        return ";"
    # Decimal commas stand inside fields that blanks divide.
    has_blanks = all(re.search(r"\s-?\d+,\d+\s+-?\d", line) for line in usual)
    return "," if all(line.count(",") >= least for line in usual) and not has_blanks else None


def _fields(line: str, separator: str | None, name: str) -> list[str]:
    if separator is None:
        # Only a trap file has a / to divide at, and there a name may hold one.
        words = _WORD.findall(line)
        cells = words[:1] + _FIELD.findall(" ".join(words[1:])) if name == "trap" else words
        return [text_of(cell.strip('"')) for cell in cells]
    cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
    if name == "trap":
        cells[1:] = [
            part for cell in cells[1:] for part in re.split("(/)", cell) if part.strip() or not cell
        ]
    while cells and not cells[-1].strip():
        cells.pop()
    return [text_of(cell) for cell in cells]


def _at_slash(fields: list[str]) -> tuple[list[str], list[str]]:
    at = fields.index("/", 3) if "/" in fields[3:] else len(fields)
    return fields[:at], fields[at + 1 :]


def _filled(blank: Table, rows: tuple[list[str], ...], names: list[str]) -> Table:
    """Columns take the names in the comment above them if those fit, and otherwise secr's own."""
    columns = tuple(Cells.of(np.array(cells, dtype=object)) for cells in zip_longest(*rows))
    fits = len(set(names)) == len(names) == len(columns)
    header = names if fits else [f"V{at + 1}" for at in range(len(columns))]
    return replace(blank, header=tuple(header), columns=columns)
