"""What an importer returns: the converted tables, and an account of what it did."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jscr.faults import listing


@dataclass
class Account:
    """The report of an import, under the headings Imported, Left out and To check."""

    imported: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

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

    def __str__(self) -> str:
        sections = {"Imported": self.imported, "Left out": self.left_out, "To check": self.notes}
        return "\n\n".join(
            "\n".join([title, *(f"  - {line}" for line in dict.fromkeys(lines or ["Nothing."]))])
            for title, lines in sections.items()
        )


@dataclass(frozen=True)
class Conversion:
    """The tables and config settings that an importer produces."""

    tables: dict[str, Any]  # DataFrames by their keys in `[data]`; `areas` is polygons by name
    data: dict[str, object]  # the other keys of `[data]`
    model: dict[str, object]
    space: dict[str, object] = field(default_factory=dict)  # `pixels` is a DataFrame


def counted(number: int, things: str) -> str:
    return f"{number:,} {things.removesuffix('s') if number == 1 else things}"


def wide(traps: np.ndarray, values: np.ndarray, first: int = 1) -> pd.DataFrame:
    """A row for each trap, and a column for each occasion from number `first`."""
    columns = pd.DataFrame(values, columns=[f"occ{first + n}" for n in range(values.shape[1])])
    return pd.DataFrame({"trap": traps}).join(columns)
