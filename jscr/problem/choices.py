"""What was chosen for the user: a sentence to tell them, and a key that repeats it."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from jscr.faults import Remarks


@dataclass
class Choices:
    units: str | None
    remarks: Remarks = field(default_factory=Remarks)
    keys: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))

    def make(self, section: str, key: str, value: Any, sentence: str) -> None:
        self.keys[section][key] = value
        self.tell(sentence)

    def tell(self, sentence: str) -> None:
        self.remarks.choices.append(sentence)

    def note(self, sentence: str) -> None:
        self.remarks.notes.append(sentence)

    def told(self) -> dict[str, Any]:
        """A problem's `choices`, `notes` and `columns_read`."""
        return {
            "choices": tuple(dict.fromkeys(self.remarks.choices)),
            "notes": tuple(dict.fromkeys(self.remarks.notes)),
            "columns_read": self.remarks.columns,
        }

    def length(self, value: float) -> str:
        return f"{figure(value)} {self.units}" if self.units else figure(value)


def rounded(value: float, digits: int = 3) -> float:
    """To significant digits, alike in any units: noise is shed first, or it would decide ties."""
    mantissa, exponent = f"{value:.5e}".split("e")
    return float(f"{float(mantissa):.{digits - 1}f}e{exponent}")


def figure(value: float) -> str:
    return f"{rounded(value):,.10g}"
