"""What an import found, assumed and left out, for the user to check."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jscr.faults import listing


@dataclass
class Account:
    imported: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def leave_out(self, number: int, things: str, why: str) -> None:
        """`things` is a plural such as "records", and `why` must suit one as well as many."""
        if number:
            self.left_out.append(f"{counted(number, things)}: {why}.")

    def leave_out_named(self, names: Collection[object], things: str, why: str) -> None:
        self.leave_out(len(names), things, f"{why} ({listing(names)})")

    def note_named(self, names: Collection[object], sentence: str) -> None:
        """A note, if there are any names. They take the place of {} in the sentence."""
        if len(names):
            self.notes.append(sentence.replace("{}", listing(names), 1))

    def __str__(self) -> str:
        sections = {"Imported": self.imported, "Left out": self.left_out, "To check": self.notes}
        return "\n\n".join(
            "\n".join([title, *(f"  - {line}" for line in dict.fromkeys(lines or ["Nothing."]))])
            for title, lines in sections.items()
        )


def counted(number: int, things: str) -> str:
    return f"{number:,} {things.removesuffix('s') if number == 1 else things}"


@dataclass(frozen=True)
class Conversion:
    tables: dict[str, pd.DataFrame]  # by their keys in `[data]`
    data: dict[str, object]  # the other keys of `[data]`
    model: dict[str, object]


def wide(traps: np.ndarray, values: np.ndarray, first: int = 1) -> pd.DataFrame:
    """A row for each trap, and a column for each occasion from number `first`."""
    columns = pd.DataFrame(values, columns=[f"occ{first + n}" for n in range(values.shape[1])])
    return pd.DataFrame({"trap": traps}).join(columns)
