"""Reading a file as rows of cells, whether it is delimited text, a workbook or R's data."""

import bz2
import csv
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from jscr.config.load import unicode_text
from jscr.data import r_tables
from jscr.data.headings import TOP_ROWS, bare, find_header, position_of
from jscr.data.r_files import RFile, is_r_file, read_r_file
from jscr.faults import InputError, listing, refusal
from jscr.limits import MAX_FILE_BYTES, check_size, read_limited

_DELIMITERS = ",;\t|"
_ZIP, _ZSTD, _OLD_OFFICE = b"PK\x03\x04", b"\x28\xb5\x2f\xfd", b"\xd0\xcf\x11\xe0"
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_SAVE_AS = "Save the table as CSV, or as an .xlsx workbook."
_SET_ENCODING = 'Set [data] encoding, such as "cp1250" or "shift_jis", or save it as UTF-8.'


@dataclass(frozen=True)
class Sheet:
    """The raw rows of a text file or of one worksheet, or one of R's tables."""

    source: str
    records: Iterable[Sequence[Any]]  # every row, empty ones too, so that positions are row numbers
    lines: int  # at least as many as there are records
    delimiter: str | None = None
    notes: tuple[str, ...] = ()
    frame: pd.DataFrame | None = None  # R's table, of which `records` has only the header


def read_sheet(
    path: Path,
    name: str,
    roles: Sequence[str],
    encoding: str | None,
    title: str | None = None,
    how_to_name: Callable[[str], str] | None = None,
) -> Sheet:
    """Read a file's rows. Without a `title`, a workbook's sheet is chosen by `name` and `roles`.

    The tables in an R file count as its sheets. `how_to_name` formats the setting that would
    choose a sheet, for use in a remedy.
    """
    content = read_content(path, name)
    if is_r_file(content):
        return _from_r(read_r_file(content, path.name, encoding), name, roles, title, how_to_name)
    if content.startswith(_ZIP):
        sheets = worksheets(content, path.name, title)
        source = path.name if title is None else f"{path.name}, sheet {next(iter(sheets))}"
        return _from_workbook(sheets, source, name, roles, how_to_name)
    if title is not None:
        problem = f"It is not an .xlsx workbook or an R file, so it has no sheet {title}."
        raise refusal(path.name, problem, "Name the workbook, or leave the sheet out.")
    if content.startswith(_OLD_OFFICE):
        raise refusal(path.name, "This is an old .xls workbook, or has a password.", _SAVE_AS)
    text, notes = as_text(content, path.name, encoding)
    delimiter = _delimiter(text, roles)
    records = _split(text, delimiter, path.name)
    return Sheet(path.name, records, text.count("\n") + 1, delimiter, notes)


def read_content(path: Path, name: str) -> bytes:
    """Read a file's bytes, decompressed. `name` is the table's, for messages."""
    try:
        return _decompressed(read_limited(path), path.name)
    except OSError as error:
        problem = f"The {name} table cannot be opened at {path}: {error.strerror}."
        remedy = "Check the path. In a config, it is relative to the config file."
        raise refusal(path.name, problem, remedy) from None


def as_text(content: bytes, source: str, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """Decode the text and normalise its line endings. A note says if the encoding was assumed."""
    text, notes = _decode(content, source, encoding)
    text = (re.sub(r"\r+\n?", _line_ends, text) if "\r" in text else text).rstrip("\x1a\0")
    text = re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text
    if "\0" in text:
        raise refusal(source, "This is not a text file.", _SAVE_AS)
    return text, notes


def worksheets(
    content: bytes, source: str, title: str | None = None
) -> dict[str, list[tuple[Any, ...]]]:
    """Return rows by sheet title: of the sheet `title`, or else of each visible, non-empty one."""
    import openpyxl

    sheets = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(sum(part.file_size for part in archive.infolist()), f"{source}, unpacked")
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in _titled(book.worksheets, title, source):
                sheet.reset_dimensions()  # some programs declare them wrongly
                records = [tuple(map(_shown, row)) for row in sheet.iter_rows()]
                filled = any(cell is not None for row in records for cell in row)
                if title is not None or (filled and sheet.sheet_state == "visible"):
                    sheets[sheet.title] = records
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in as many ways as it has parts
        problem = f"This is not an Excel workbook that can be read ({error})."
        raise refusal(source, problem, _SAVE_AS) from None
    return sheets


def _decompressed(content: bytes, source: str) -> bytes:
    """Undo gzip, bzip2 or xz. Any other content is returned as it is."""
    if content.startswith(_ZSTD):
        remedy = 'Save it with gzip or none: in R, with compress = "gzip".'
        raise refusal(source, "It is compressed with zstd, which cannot be read.", remedy)
    for opened in (opened for start, opened in _COMPRESSIONS.items() if re.match(start, content)):
        try:
            with opened(io.BytesIO(content)) as file:
                unpacked = file.read(MAX_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            problem = f"The compressed file is damaged or cut short ({error})."
            raise refusal(source, problem, "Download or copy it again.") from None
        check_size(len(unpacked), f"{source}, unpacked")
        return unpacked
    return content


def _line_ends(match: re.Match[str]) -> str:
    return "\n" if match[0].endswith("\n") else "\n" * len(match[0])


def _decode(content: bytes, source: str, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    if (text := unicode_text(content)) is not None:
        return text, ()
    try:
        text = content.decode(encoding) if encoding else _decode_western(content)
    except UnicodeError as error:
        row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        problem = f"The text is neither Unicode nor {encoding or 'Windows-1252'}."
        raise refusal(source, problem, _SET_ENCODING, row) from None
    if encoding:
        return text, ()
    word = re.search(r'[^\s,;"]{0,20}[^\x00-\x7f][^\s,;"]{0,20}', text)
    note = (
        f"{source} is not Unicode and was read as Windows-1252, which gives "
        f"{word[0] if word else ''!r}; if that is wrong, set [data] encoding."
    )
    return text, (note,)


def _decode_western(content: bytes) -> str:
    """Decode as Windows-1252, or as UTF-8 with a few stray Windows-1252 bytes."""
    mixed = content.decode("utf-8", errors="surrogateescape")
    if len(re.findall(r"[^\x00-\x7f]", mixed)) <= 2 * len(_STRAY_BYTE.findall(mixed)):
        return content.decode("cp1252")
    return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252"), mixed)


def _reader(text: str, delimiter: str) -> Any:
    """A CSV reader whose last record is empty unless a quote was left open."""
    lines = (line[0] for line in re.finditer(r".+\n?|\n", text))  # StringIO would copy it fourfold
    return csv.reader(chain(lines, "\n\n"), delimiter=delimiter, skipinitialspace=True)


def _delimiter(text: str, roles: Sequence[str]) -> str:
    def fit(delimiter: str) -> tuple[int, int]:
        try:
            top = list(islice(_reader(text[:1_000_000], delimiter), TOP_ROWS))
        except csv.Error:
            return 0, 0
        return find_header(top, roles)[1:]

    best = max(_DELIMITERS, key=fit)
    # Names hold spaces too, so spaces divide the columns only where the header proves it.
    return " " if fit(best)[0] == 0 and fit(" ")[0] > 1 else best


def _split(text: str, delimiter: str, source: str) -> Iterator[list[str]]:
    remedy = 'Close the quotation mark ("), or remove it.'
    rows, record = 0, []
    try:
        for record in _reader(text, delimiter):
            rows += 1
            yield record
    except csv.Error:
        raise refusal(source, "A cell runs on without end.", remedy, rows + 1) from None
    if record:
        raise refusal(source, "A quoted cell is never closed.", remedy, rows)


def _from_workbook(
    sheets: dict[str, list[tuple[Any, ...]]],
    source: str,
    name: str,
    roles: Sequence[str],
    how_to_name: Callable[[str], str] | None,
) -> Sheet:
    if len(sheets) < 2:
        only = next(iter(sheets.values()), [])
        return Sheet(source, only, len(only))
    title = _likeliest(sheets, "sheet", source, name, roles, how_to_name)
    return Sheet(f"{source}, sheet {title}", sheets[title], len(sheets[title]))


def _from_r(
    file: RFile,
    name: str,
    roles: Sequence[str],
    title: str | None,
    how_to_name: Callable[[str], str] | None,
) -> Sheet:
    if title is not None:
        table = file.named(title, "data frame", r_tables.is_table)
    elif tables := file.find(r_tables.is_table):
        headers = {label: [r_tables.headings(table)] for label, table in tables.items()}
        table = tables[_likeliest(headers, "object", file.name, name, roles, how_to_name)]
    elif file.find(lambda value: "capthist" in value.classes):
        problem = "It holds a capthist of secr, which is no table."
        raise refusal(file.name, problem, "Turn it into tables and a config with jscr import secr.")
    else:
        raise file.lacking("data frame")
    notes: list[str] = []
    frame = r_tables.frame_of(table, notes)
    return Sheet(table.source, [list(frame)], len(frame), None, (*notes, *file.notes), frame)


def _likeliest(
    sheets: Mapping[str, Sequence[Sequence[Any]]],
    kind: str,
    source: str,
    name: str,
    roles: Sequence[str],
    how_to_name: Callable[[str], str] | None,
) -> str:
    """The title that is the table's `name`, or else that of the header with the most roles."""
    named = {title: find_header(records, roles)[1] for title, records in sheets.items()}
    titles = [title for title in sheets if bare(title.rpartition("$")[2]) == bare(name)] or [
        title for title in sheets if named[title] == max(named.values())
    ]
    if len(titles) > 1:
        problem = f"The {name} table could be any of the {kind}s {listing(titles)}."
        remedy = f"Name its {kind} {name}, or save it as a file of its own."
        if how_to_name:
            remedy = f"Choose one, as in {how_to_name('...')}."
        raise refusal(source, problem, remedy)
    return titles[0]


def _titled(sheets: Sequence[Any], title: str | None, source: str) -> Sequence[Any]:
    if title is None:
        return sheets
    titles = [sheet.title for sheet in sheets]
    if (at := position_of(title, titles)) is None:
        raise refusal(source, f"It has no sheet {title!r}.", f"Use one of: {listing(titles)}.")
    return [sheets[at]]


def _shown(cell: Any) -> Any:
    """The value, with any leading zeros that its format adds: the name 007 is stored as 7."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
