"""What an import found, assumed and left out, for the user to check."""

from dataclasses import dataclass, field


@dataclass
class Account:
    imported: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def leave_out(self, number: int, things: str, why: str) -> None:
        """`things` is a plural such as "records", and `why` must suit one as well as many."""
        if number:
            self.left_out.append(f"{counted(number, things)}: {why}.")

    def __str__(self) -> str:
        sections = {
            "Imported": self.imported,
            "Left out": self.left_out or ["Nothing."],
            "To check": self.notes,
        }
        return "\n\n".join(
            "\n".join([title, *(f"  - {line}" for line in dict.fromkeys(lines))])
            for title, lines in sections.items()
            if lines
        )


def counted(number: int, things: str) -> str:
    return f"{number:,} {things.removesuffix('s') if number == 1 else things}"
