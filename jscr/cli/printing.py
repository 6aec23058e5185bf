"""The commands' terminal output. Text from the user is never interpreted as markup."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.console import Console

if TYPE_CHECKING:
    import pandas as pd

    from jscr.results.checks import FitWarning
    from jscr.results.comparison import Comparison

_COLUMNS = ("mean", "sd", "mode", "q2.5", "q50", "q97.5", "ess_bulk", "r_hat")
# An escape sequence in a name could otherwise recolour or rewrite the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str = "", *, style: str | None = None, stderr: bool = False) -> None:
    """Print text with control characters escaped, and unwrapped so that paths can be copied."""
    console = Console(file=sys.stderr if stderr else sys.stdout)
    shown = _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
    shown = shown.encode(console.encoding, "backslashreplace").decode(console.encoding)
    console.out(shown, style=style, highlight=False)


def print_summary(summary: pd.DataFrame) -> None:
    from jscr.results.summary import readable_summary

    rows = [["parameter", *_COLUMNS]]
    for name, cells in readable_summary(summary).items():
        rows.append([name, *(cells[column] for column in _COLUMNS)])
    _print_table(rows)


def print_estimates(summary: pd.DataFrame) -> None:
    from jscr.results.summary import readable_estimates

    rows = [[name, *cells.values()] for name, cells in readable_estimates(summary).items()]
    _print_table([["parameter", *summary.columns], *rows])


def print_comparison(comparison: Comparison) -> None:
    from jscr.results.summary import readable_comparison

    rows = [["fit", *comparison.table.columns]]
    for name, cells in readable_comparison(comparison.table).items():
        rows.append([name, *cells.values()])
    _print_table(rows)
    say(f"A higher elpd predicts better. Left out in turn: {'; '.join(comparison.units)}.")


def print_verdict(warnings: Sequence[FitWarning]) -> None:
    from jscr.results.warnings import verdict_on

    verdict = verdict_on(warnings)
    say(f"\n{verdict.headline} {verdict.reason}", style="bold")


def print_warnings(warnings: Sequence[FitWarning]) -> None:
    for warning in warnings:
        say()
        say(f"Warning [{warning.code}]: {warning.message}", style="yellow")
        say(f"  {warning.remedy}")


def suggest_fit(config: Path) -> None:
    command = shlex.join(["jscr", "fit", str(config), "--out", str(config.parent / "fit")])
    say(f"Wrote {config} and its tables. To fit it:\n  {command}")


def _print_table(rows: list[list[str]]) -> None:
    """Aligned by hand, since a rich table cuts numbers short to fit a narrow window."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for number, (name, *figures) in enumerate(rows):
        padded = [figure.rjust(width) for figure, width in zip(figures, widths[1:], strict=True)]
        line = "  ".join([name + " " * (widths[0] - cell_len(name)), *padded])
        say(line, style=None if number else "bold")
