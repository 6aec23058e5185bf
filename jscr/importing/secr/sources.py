"""Finding secr's files, and deciding which file, sheet and option belongs to which session."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jscr.data import Table, r_files
from jscr.faults import listing, refusal, suggestion
from jscr.importing.account import Account
from jscr.importing.columns import text
from jscr.importing.options import SecrOptions, flag
from jscr.importing.secr.files import is_workbook, sheets_of_traps
from jscr.importing.sessions import check_labels

_NAMES = {
    "captures": "capt",
    "traps": "trap|detector",
    "unmarked": "^tu|tu$",
    "unidentified": "^tm|tm$",
}
_FILES = ("traps", "unmarked", "unidentified")
_SETTINGS = ("traps_sheet", "occasions", "marking_occasions", "markocc")
_SUFFIXES = (".txt", ".csv", ".tsv", ".xlsx")


@dataclass(frozen=True)
class Setup:
    """What one session has beside its captures."""

    traps: Path
    unmarked: Path | None = None
    unidentified: Path | None = None
    traps_sheet: str | None = None
    occasions: int | None = None
    marking_occasions: int | None = None
    markocc: tuple[int, ...] | None = None

    @property
    def sightings(self) -> dict[str, Path]:
        files = {"unmarked": self.unmarked, "unidentified": self.unidentified}
        return {key: path for key, path in files.items() if path}


def capture_file(source: Path, options: SecrOptions) -> Path:
    """The source, or the one file in that folder that is named as captures are, or is R's."""
    if not source.is_dir():
        return source
    found = _named("captures", source, _given_files(options)) or [
        path
        for path in sorted(source.iterdir())
        if path.suffix.lower() in r_files.SUFFIXES
        if path.resolve() not in {given.resolve() for given in _given_files(options)}
    ]
    if len(found) != 1:
        raise _undecided("captures", source, found, "Give it in place of the folder.")
    return found[0]


def sessions_of(captures: Table, wanted: str | None) -> list[str]:
    """Every session of the capture file, sorted as in secr: by number if all are numbers."""
    labels = text(captures, "session")
    found = list(pd.unique(labels))
    check_wanted(wanted, found, captures.source)
    if wanted is None and len(found) > 1:
        captures.refuse(labels == "", lambda _: "The session is missing.", "Give each row one.")
        check_labels(found, captures.source)
    numbers = pd.to_numeric(pd.Series(found, dtype=object), errors="coerce").to_numpy(float)
    if np.isnan(numbers).any():
        return sorted(found, key=str.casefold)
    return [found[at] for at in np.argsort(numbers, kind="stable")]


def check_wanted(wanted: str | None, sessions: list[str], source: str) -> None:
    """Refuse a `--session` that is none of these."""
    if wanted not in (None, *sessions):
        problem = f"It has no session {wanted!r}."
        raise refusal(source, problem, f"Give --session one of: {listing(sessions, 30)}.")


def setups(
    source: Path, captures: Path, sessions: list[str], options: SecrOptions, account: Account
) -> dict[str, Setup]:
    """The setup of each session that is to be imported, out of all the `sessions`."""
    wanted = sessions if options.session is None else [options.session]
    found = {
        key: shared_out(key, given, sessions, wanted, account)
        for key in (*_FILES, *_SETTINGS)
        if (given := getattr(options, key))
    }
    if options.traps_sheet and not source.is_dir():
        found.setdefault("traps", dict.fromkeys(wanted, source))
    found |= _beside(source, captures, found, sessions, wanted, options, account)
    if "unidentified" in found and "unmarked" not in found:
        problem = "Sightings of marked animals need those of the unmarked beside them."
        remedy = "Give secr's Tu file with --unmarked."
        raise refusal(found["unidentified"][wanted[0]].name, problem, remedy)
    book, *others = set(found["traps"].values())
    if "traps_sheet" not in found and not others and is_workbook(book) and len(sessions) > 1:
        sheets = sheets_of_traps(book)
        if len(sheets) > 1 and (named := _by_name(sheets, sessions, wanted)):
            found["traps_sheet"] = named
    _report(captures, found, account)
    return {label: Setup(**{key: found[key][label] for key in found}) for label in wanted}


def _beside(
    source: Path,
    captures: Path,
    known: dict[str, dict[str, Any]],
    sessions: list[str],
    wanted: list[str],
    options: SecrOptions,
    account: Account,
) -> dict[str, dict[str, Any]]:
    """The files that were not given, and are recognised by their names."""
    folder, taken = captures.parent, [captures, *_given_files(options)]
    files: dict[str, dict[str, Any]] = {}
    for key in (key for key in _NAMES if key != "captures" and key not in known):
        found = _named(key, folder, taken)
        if key != "traps" and not source.is_dir():
            why = f"{listing(path.name for path in found)}, not given with --{key}"
            account.leave_out(len(found), "files", why)
            continue
        holds_more = is_workbook(captures) or captures.suffix.lower() in r_files.SUFFIXES
        if len(found) == 1 or (key == "traps" and not found and holds_more):
            files[key] = dict.fromkeys(wanted, found[0] if found else captures)
        elif len(sessions) > 1 and (named := _by_name(found, sessions, wanted)):
            files[key] = named
            spare = [path.name for path in found if path not in named.values()]
            account.leave_out_named(spare, "files", "named after no session that is imported")
        elif found or key == "traps":
            each = f", or each session's as --{key} SESSION=FILE" * (len(sessions) > 1)
            raise _undecided(key, folder, found, f"Give it with --{key}{each}.")
        taken += found
    masks = [path.name for path in _texts(folder, taken) if "mask" in path.stem.lower()]
    account.leave_out(len(masks), "files", f"{listing(masks)}, not given with --mask")
    return files


def shared_out(
    key: str,
    given: Sequence[tuple[str | None, Any]],
    sessions: list[str],
    wanted: list[str],
    account: Account,
) -> dict[str, Any]:
    """Each wanted session's value: the one for all, its own by name, or the one in its place."""
    (first, value), *others = given
    if key == "traps_sheet" and not others and first not in (None, *sessions):
        given = [(None, f"{first}={value}")]  # a sheet's own title may hold the sign
    option, labelled = flag(key), [(label, value) for label, value in given if label is not None]
    named, plain = dict(labelled), [value for label, value in given if label is None]
    remedy = f"Give one for all, or each session's as {option} SESSION=VALUE."
    for label in (label for label in named if label not in sessions):
        raise refusal(
            option, f"The captures have no session {label!r}.", suggestion(label, sessions)
        )
    if len(named) < len(labelled):
        raise refusal(option, "A session is given twice.", remedy)
    if len(plain) <= 1:
        rest = plain[0] if plain else None
        if key in (*_FILES, "mask") and rest is None and (lacking := set(wanted) - set(named)):
            problem = f"There is none for session {listing(x for x in wanted if x in lacking)}."
            raise refusal(option, problem, remedy)
        return {label: named.get(label, rest) for label in wanted}
    if named or len(plain) != len(sessions):
        has = f"the sessions {listing(sessions, 30)}" if len(sessions) > 1 else "one session"
        raise refusal(option, f"There are {len(given):,} values, for {has}.", remedy)
    in_order = dict(zip(sessions, plain, strict=True))
    is_named = key in (*_FILES, "mask", "traps_sheet")
    if is_named and _by_name(plain, sessions, sessions) not in (None, in_order):
        problem = f"Their names do not follow the order of the sessions, {listing(sessions, 30)}."
        raise refusal(option, problem, remedy)
    order = listing(sessions, 30)
    account.imported.append(f"The values of {option} are for {order}, in secr's order.")
    return {label: in_order[label] for label in wanted}


def _by_name(
    things: Sequence[Path | str], sessions: list[str], wanted: list[str]
) -> dict[str, Any] | None:
    """Each wanted session's file or sheet, if just one is named after it, as in trap2005.txt."""
    owned: dict[str, list[Any]] = {label: [] for label in sessions}
    for thing in things:
        name = thing.stem if isinstance(thing, Path) else thing
        # The longest, so that trapNE.txt is not session E's.
        if labels := [label for label in sessions if _is_named_after(name, label)]:
            owned[max(labels, key=len)].append(thing)
    if any(len(owned[label]) != 1 for label in wanted):
        return None
    return {label: owned[label][0] for label in wanted}


def _is_named_after(name: str, session: str) -> bool:
    """Whether the name is the session's label, or has it beside a word for what the file holds."""
    name, label = (re.sub(r"[\W_]", "", words.casefold()) for words in (name, session))
    kind, label = "(traps?|detectors?|mask|tu|tm)", re.escape(label)
    return bool(label and re.fullmatch(rf"(.*{kind})?(session)?{label}|{label}{kind}", name))


def _given_files(options: SecrOptions) -> list[Path]:
    return [path for key in (*_FILES, "mask") for _, path in getattr(options, key)]


def _texts(folder: Path, taken: list[Path]) -> list[Path]:
    others = {path.resolve() for path in taken}
    found = (path for path in sorted(folder.iterdir()) if path.suffix.lower() in _SUFFIXES)
    return [path for path in found if path.resolve() not in others]


def _named(key: str, folder: Path, taken: list[Path]) -> list[Path]:
    return [path for path in _texts(folder, taken) if re.search(_NAMES[key], path.stem.lower())]


def _undecided(key: str, folder: Path, found: list[Path], remedy: str) -> Exception:
    which = f"any of {listing(path.name for path in found)}" if found else "none of these"
    return refusal(str(folder), f"The file of {key} could be {which}.", remedy)


def note_shared(key: str, paths: dict[str, Path], account: Account) -> None:
    """Note a file of the option `key` that is named after one session, and serves several."""
    account.note_named(
        [
            path.name
            for label, path in paths.items()
            if _is_named_after(path.stem, label) and list(paths.values()).count(path) > 1
        ],
        f"{{}} is named after one session, and serves others too. --{key} SESSION=FILE gives "
        "each its own.",
    )


def _report(captures: Path, found: dict[str, dict[str, Any]], account: Account) -> None:
    read = [f"{captures.name} (captures)"]
    for key in (key for key in _FILES if key in found):
        read += [f"{path.name} ({key})" for path in dict.fromkeys(found[key].values())]
        note_shared(key, found[key], account)
    account.imported.append(f"The files are {listing(read, 30)}.")
