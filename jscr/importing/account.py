"""What an importer returns: the converted tables, and an account of what it did."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jscr.faults import InputError, listing


@dataclass
class Account:
    """The report of an import, under the headings Imported, Left out and To check."""

    imported: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    sessions: dict[str, "Account"] = field(default_factory=dict)

    @contextmanager
    def of_session(self, label: str) -> Iterator["Account"]:
        """The account of one of several sessions, which any fault in the block then names too.

        With no label the survey is one session, and the account is this one.
        """
        try:
            yield self.sessions.setdefault(label, Account()) if label else self
        except InputError as error:
            if not label:
                raise
            named = (replace(x, problem=f"Session {label}: {x.problem}") for x in error.faults)
            raise InputError(named) from None

    def leave_out(self, number: int, things: str, why: str) -> None:
        """Record an omission, if any. `things` is a plural, and `why` must suit any number."""
        if number:
            self.left_out.append(f"{counted(number, things)}: {why}.")

    def leave_out_named(self, names: Collection[object], things: str, why: str) -> None:
        self.leave_out(len(names), things, f"{why} ({listing(names)})")

    def note_named(self, names: Collection[object], sentence: str) -> None:
        """Add a note if there are any names, which replace {} in the sentence."""
        if len(names):
            self.notes.append(sentence.replace("{}", listing(names), 1))

    def lines(self, kind: str) -> list[str]:
        """The lines of `imported`, `left_out` or `notes`, and then those of the sessions."""
        whose: dict[str, list[str]] = {}
        for label, own in self.sessions.items():
            for line in dict.fromkeys(getattr(own, kind)):
                whose.setdefault(line, []).append(label)
        lines = list(getattr(self, kind))
        for line, labels in whose.items():
            who = f"Session{'s' * (len(labels) > 1)} {listing(labels, 30)}"
            is_all = len(labels) == len(self.sessions) > 1
            lines.append(
                f"{'Each session' if is_all else who + ', each' * (len(labels) > 1)}: {line}"
            )
        return lines

    def __str__(self) -> str:
        kinds = {"Imported": "imported", "Left out": "left_out", "To check": "notes"}
        sections = {title: self.lines(kind) for title, kind in kinds.items()}
        return "\n\n".join(
            "\n".join([title, *(f"  - {line}" for line in dict.fromkeys(lines or ["Nothing."]))])
            for title, lines in sections.items()
        )


@dataclass(frozen=True)
class Conversion:
    """The tables and config settings that an importer produces."""

    # DataFrames by their keys in `[data]`. `areas` is polygons by name, or GeoJSON text.
    tables: dict[str, Any]
    data: dict[str, object]  # the other keys of `[data]`
    model: dict[str, object]
    space: dict[str, object] = field(default_factory=dict)  # `pixels` is a DataFrame


def counted(number: int, things: str) -> str:
    return f"{number:,} {things.removesuffix('s') if number == 1 else things}"


def wide(traps: np.ndarray, values: np.ndarray, first: int = 1) -> pd.DataFrame:
    """A row for each trap, and a column for each occasion from number `first`."""
    columns = pd.DataFrame(values, columns=[f"occ{first + n}" for n in range(values.shape[1])])
    return pd.DataFrame({"trap": traps}).join(columns)
