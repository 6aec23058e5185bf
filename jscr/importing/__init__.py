"""Importing other programs' files as jscr's tables and a config."""

import re
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from jscr.config import Config
from jscr.config.values import is_frame
from jscr.data.writing import geojson_text, table_text, write_files
from jscr.faults import Fault, InputError, refusal, suggestion
from jscr.importing import camtrap_dp, camtrapr, secr, wildlife_insights
from jscr.importing.account import Account, Conversion
from jscr.importing.options import flag, read_options
from jscr.surveys import build_problem

__all__ = ["Imported", "import_survey"]
# Each has the model of its `OPTIONS`, and `convert(source, options, account)`.
FORMATS = {
    "camtrap-dp": camtrap_dp,
    "camtrapr": camtrapr,
    "secr": secr,
    "wildlife-insights": wildlife_insights,
}
_ACCOUNT, _AREAS = "import.txt", "areas.geojson"
_SHARED_KEYS = re.compile(
    r'\[data\] (crs|encoding|decimal|units|distant_traps)( = )?(?:\[(".*?")\])?'
)


@dataclass(frozen=True)
class Imported:
    """The result of an import. `jscr.import_survey` makes one.

    Attributes:
        config: The path of the `config.toml` that was written.
        account: What was imported, what was left out and why, and what to check, as text.
    """

    config: Path
    account: str  # what was imported, what was left out and why, and what to check

    def __str__(self) -> str:
        return self.account


def import_survey(format: str, source: Path, out: Path, given: Mapping[str, Any]) -> Imported:
    """Convert another program's files, and write the tables, `config.toml` and `import.txt`.

    Nothing is written unless the result passes `jscr check`.

    Args:
        format: A key of `FORMATS`.
        source: The export's file or folder.
        out: The folder to write to.
        given: The format's options by name. A value of None means not given.

    Raises:
        InputError: If an option or the data are faulty, or `out` cannot be written.
    """
    name = format.casefold().replace("_", "-")
    if name not in FORMATS:
        raise refusal("FORMAT", f"There is no format {format!r}.", suggestion(name, FORMATS))
    options, account = read_options(FORMATS[name].OPTIONS, given, name), Account()
    if not source.exists():
        raise refusal(str(source), "There is no such file or folder.", "Check the path.")
    try:
        found: Conversion = FORMATS[name].convert(source, options, account)
        keys = found.data | ({"distant_traps": list(far)} if (far := options.distant_traps) else {})
        notes = _checked(found, keys)
    except InputError as error:
        raise InputError(map(_with_options, error.faults)) from None
    for own in (account, *account.sessions.values()):
        own.notes = list(map(_as_options, own.notes))
    account.notes += map(_as_imported, notes)
    files: dict[str, str] = {}
    given_keys = {"data": found.tables | keys, "space": found.space, "model": found.model}
    sections = {name: _in_files(own, files) for name, own in given_keys.items() if own}
    heading = f"# Imported from {name}. {_ACCOUNT} says what was left out.\n\n"
    files |= {_ACCOUNT: f"{account}\n", "config.toml": heading + tomli_w.dumps(sections)}
    write_files(files, out)
    return Imported(out / "config.toml", str(account))


def _checked(found: Conversion, keys: dict[str, object]) -> tuple[str, ...]:
    """Read the tables as `jscr check` would, and return its notes."""
    data: dict[str, Any] = found.tables | keys
    with ExitStack() as stack:
        if isinstance(text := data.get("areas"), str):  # only a file gives polygons a session
            data["areas"] = Path(stack.enter_context(tempfile.TemporaryDirectory()), _AREAS)
            data["areas"].write_text(text, encoding="utf-8")
        if "sessions" in data:  # a fit reads one at a time, and none that has no record
            records = (data[key] for key in ("counts", "encounters") if key in data)
            seen = (
                x.get("count", x.filter(regex=r"occ\d").sum(axis=1)).groupby(x["session"]).sum()
                for x in records
            )
            labels = dict.fromkeys(label for totals in seen for label in totals.index[totals > 0])
            each = (
                Config(data=data | {"session": x}, space=found.space, model=found.model)
                for x in labels
            )
            return tuple(note for config in each for note in build_problem(config).notes)
        return build_problem(Config(data=data, space=found.space, model=found.model)).notes


def _in_files(keys: Mapping[str, Any], files: dict[str, str]) -> dict[str, object]:
    """The keys that have a value. Tables and polygons are added to `files`, and named."""
    named = {key: value for key, value in keys.items() if value is not None}
    for key, value in keys.items():
        if key == "areas":
            named[key] = _AREAS
            files[_AREAS] = value if isinstance(value, str) else geojson_text(value, "trap")
        elif is_frame(value):
            named[key] = f"{key}.csv"
            files[named[key]] = table_text(value)
    return named


def _as_options(text: str) -> str:
    """Replace `[data]` keys in a message with the options that set them, as no config exists."""

    def option(key: re.Match[str]) -> str:
        values = re.findall('"[^"]*"', key[3] or "")
        each = " ".join(f"{flag(key[1])} {value}" for value in values)
        return each or flag(key[1]) + " " * bool(key[2])

    return _SHARED_KEYS.sub(option, text)


def _as_imported(text: str) -> str:
    return re.sub(r"the (\w+) DataFrame", r"the imported \1", text)


def _with_options(fault: Fault) -> Fault:
    parts = fault.source, fault.problem, fault.remedy
    source, problem, remedy = (_as_imported(_as_options(part)) for part in parts)
    return Fault(source, problem, remedy, fault.row)
