"""What is wrong with a user's input, gathered so that one message can list all of it."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """One thing to mend: where it is, what was found there, and what to do."""

    source: str
    problem: str
    remedy: str
    row: int | None = None

    def __str__(self) -> str:
        place = self.source if self.row is None else f"{self.source}, row {self.row}"
        return f"{place}: {self.problem} {self.remedy}"


class InputError(ValueError):
    """The config or the data cannot be used as they stand. `faults` lists every cause."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        count = len(self.faults)
        heading = "1 fault in the input:" if count == 1 else f"{count} faults in the input:"
        return "\n".join([heading, *(f"- {fault}" for fault in self.faults)])
