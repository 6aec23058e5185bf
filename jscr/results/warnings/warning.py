"""What a warning says."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FitWarning:
    """A reason to doubt a fit. Scripts may rely on `code`; the wording may change."""

    code: str
    message: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}"
