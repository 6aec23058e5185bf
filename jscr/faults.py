"""Input errors that name a remedy, and remarks on what was assumed or chosen for the user."""

import difflib
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")
MAX_REPEATS = 10
_SHARING_VIOLATION = 32  # Windows will not move or remove a file that a program has open
Columns = dict[str, dict[str, str | None]]  # by table, what each heading was taken for


@dataclass(frozen=True)
class Fault:
    """One error in the input.

    Attributes:
        source: The file, table or key that is at fault.
        problem: What is wrong.
        remedy: How to correct it.
        row: The row of the file, or None.
    """

    source: str
    problem: str
    remedy: str
    row: int | None = None

    def __str__(self) -> str:
        place = self.source if self.row is None else f"{self.source}, row {self.row}"
        return f"{place}: {self.problem} {self.remedy}".rstrip()


class InputError(ValueError):
    """The config or the data cannot be used as they stand.

    It is a `ValueError`, whose text lists every fault.

    Attributes:
        faults: Every cause: a tuple, each a `Fault`.
    """

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        count = len(self.faults)
        heading = "1 fault in the input:" if count == 1 else f"{count} faults in the input:"
        return "\n".join([heading, *(f"- {fault}" for fault in self.faults)])


class Faults:
    """Collects faults, so that checking goes on after the first."""

    def __init__(self, faults: Iterable[Fault] = ()) -> None:
        self.found = list(faults)

    def __len__(self) -> int:
        return len(self.found)

    def add(self, source: str, problem: str, remedy: str, row: int | None = None) -> None:
        """Add one fault. `row` is numbered as in a spreadsheet."""
        self.found.append(Fault(source, problem, remedy, None if row is None else int(row)))

    def add_each(self, cases: Sequence[Any] | Any, fault_of: Callable[[Any], Fault]) -> None:
        """Add one kind of fault for the first few cases, and count the rest."""
        self.found += [fault_of(case) for case in cases[:MAX_REPEATS]]
        if len(cases) > MAX_REPEATS:
            more = len(cases) - MAX_REPEATS
            self.add(self.found[-1].source, f"... and {more:,} more of this kind.", "")

    @contextmanager
    def gather(self) -> Iterator[None]:
        """Keep the faults of an InputError raised in the block, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.found += error.faults

    def raise_any(self) -> None:
        """Raise an InputError with the distinct faults, if there are any."""
        if self.found:
            raise InputError(dict.fromkeys(self.found))


@dataclass
class Remarks:
    """Information gathered while a survey is read. Each choice or note is in whole sentences."""

    choices: list[str] = field(default_factory=list)  # defaults, and what was done to the data
    notes: list[str] = field(default_factory=list)  # warnings that the user should check
    columns: Columns = field(default_factory=dict)

    def add(self, other: "Remarks") -> None:
        """Append the remarks of `other`."""
        self.choices += other.choices
        self.notes += other.notes
        self.columns |= other.columns


def refusal(source: str, problem: str, remedy: str, row: int | None = None) -> InputError:
    """Build, without raising it, the InputError for a single fault."""
    return InputError([Fault(source, problem, remedy, row)])


def strictly(read: Callable[..., T], *arguments: Any, **named: Any) -> T:
    """Call a function that collects `faults`, and raise them at once if it finds any."""
    found = read(*arguments, faults=(faults := Faults()), **named)
    faults.raise_any()
    return found


@contextmanager
def writing_to(folder: os.PathLike[str], remedy: str) -> Iterator[None]:
    """Report an OSError in the block as an InputError that names the folder."""
    try:
        yield
    except OSError as error:
        if getattr(error, "winerror", None) == _SHARING_VIOLATION:
            problem = f"{error.filename} is open in another program, such as Excel."
            raise refusal(str(folder), problem, "Close it, and try again.") from error
        reason = os.strerror(error.errno) if error.errno else error
        raise refusal(str(folder), f"The folder cannot be written ({reason}).", remedy) from error


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word of which `word` is probably a misspelling, ignoring case; or None."""
    by_lower_case = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return by_lower_case[matches[0]] if matches else None


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names with commas for a message, giving the first `most` and counting the rest."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def suggestion(word: str, known: Iterable[str]) -> str:
    """A remedy for an unknown word: the nearest known one, or else all of them."""
    names = list(known)
    match = nearest(word, names)
    return f"Did you mean {match}?" if match else f"Use one of: {listing(names, 20)}."
