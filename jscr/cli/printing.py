"""The commands' terminal output. Text from the user is never interpreted as markup."""

from __future__ import annotations

import re
import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.console import Console

from jscr.shell import pasteable

if TYPE_CHECKING:
    import pandas as pd

    from jscr.config import Config
    from jscr.mcmc.devices import Placement
    from jscr.results.comparison import Comparison
    from jscr.results.refits import SensitivityResult
    from jscr.results.result import MLResult, Result
    from jscr.results.verdict import FitWarning
    from jscr.selftest import Crash, Outcome
    from jscr.study.result import StudyResult

_COLUMNS = ("mean", "sd", "mode", "q2.5", "q50", "q97.5", "ess_bulk", "r_hat")
_OF_A_STUDY = ["parameter", "truth", "flagged", "mean", "mode", "rrmse_mode", "coverage", "cv"]
# An escape sequence in a name could otherwise recolour or rewrite the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str = "", *, style: str | None = None, stderr: bool = False) -> None:
    """Print text with control characters escaped, and unwrapped so that paths can be copied."""
    console = Console(file=sys.stderr if stderr else sys.stdout)
    shown = _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
    shown = shown.encode(console.encoding, "backslashreplace").decode(console.encoding)
    console.out(shown, style=style, highlight=False)


def print_summary(summary: pd.DataFrame, config: Config) -> None:
    from jscr.results.headline import ShownUnit, density_rows, is_of_draws, shown_rows

    columns = _COLUMNS if is_of_draws(summary) else list(summary.columns)
    _print_table("parameter", columns, shown_rows(summary, config))
    if not density_rows(summary).empty:
        say(f"D is animals {ShownUnit.of(config).words}.")


def print_comparison(comparison: Comparison) -> None:
    from jscr.results.summary import readable_comparison, readable_estimates

    _print_table("fit", comparison.table.columns, readable_comparison(comparison.table))
    say(comparison.caption)
    if (average := comparison.average) is not None:
        _print_table("parameter", average.columns, readable_estimates(average))
    for warning in comparison.warnings:
        _print_warning(warning)


def print_refits(result: SensitivityResult) -> None:
    rows = result.readable()
    _print_table("refit", next(iter(rows.values())), rows)
    say(f"\n{result.conclusion}", style="bold")
    for note in result.notes:
        say(note, style="yellow")


def print_study(result: StudyResult) -> None:
    table = result.summary()[[*result.varied, *_OF_A_STUDY]].dropna(subset="truth")
    say(table.to_string(index=False, float_format="{:.4g}".format, na_rep="-"))
    for sentence in result.findings():
        say(f"\n{sentence}")


def print_selftest(placement: Placement, outcomes: Iterable[Outcome | Crash]) -> bool:
    """Print each row as it comes, and return whether all agree."""
    from jscr.selftest import MIN_ESS, TOLERANCE, Crash

    device = f"{len(placement.devices)} x {placement.devices[0].device_kind}"
    say(f"On {device}, with {placement.chains} chains{', vectorized' * placement.vectorize}.\n")
    row, failed = "{:<14}{:<8}{:>11}{:>9}{:>14}{:>17}".format, []
    say(
        row("sampler", "agrees", "worst error", "ESS", "compiling, s", "sweeps a second"),
        style="bold",
    )
    for outcome in outcomes:
        figures = ["-"] * 4 if isinstance(outcome, Crash) else _selftest_figures(outcome)
        say(row(outcome.sampler, "NO" if outcome.fault else "yes", *figures))
        if outcome.fault:
            failed.append(f"- {outcome.sampler}: {outcome.fault}")
    say(
        f"\nErrors are of posterior means and variances, in Monte Carlo standard errors. To agree, "
        f"they must be under {TOLERANCE}, with an ESS of {MIN_ESS:,} or more."
    )
    if failed:
        say("Do not trust fits on this device.", style="bold")
        say("\n".join(failed))
        say("Please report this table, with the versions of jscr, JAX and the driver.")
    else:
        say("Every sampler agrees with its exact posterior on this device.", style="bold")
    return not failed


def _selftest_figures(outcome: Outcome) -> list[str]:
    worst, seconds = max(outcome.errors.values()), outcome.compile_seconds
    pace = outcome.sweeps_per_second
    return [f"{worst:.1f}", f"{outcome.ess:,.0f}", f"{seconds:.1f}", f"{pace:,.0f}"]


def print_conclusions(result: Result | MLResult) -> None:
    """The warnings, and then what the report opens with."""
    from jscr.results.headline import headline, headline_note

    for warning in result.warnings:
        _print_warning(warning, f" ({warning.weight})")
    summary, (first, *answers) = result.summary(), str(result.verdict).splitlines()
    say()
    for number, estimate in enumerate(headline(summary, result.config)):
        say(str(estimate), style=None if number else "bold")
    say(f"{headline_note(summary)}\n")
    say(first, style="bold")
    say("\n".join(answers))


def _print_warning(warning: FitWarning, weight: str = "") -> None:
    say()
    say(f"Warning [{warning.code}]: {warning.message}{weight}", style="yellow")
    say(f"  {warning.remedy}")


def suggest_fit(config: Path) -> None:
    command = pasteable("jscr", "fit", config, "--out", config.parent / "fit")
    say(f"Wrote {config} and its tables. To fit it:\n  {command}")


def _print_table(corner: str, columns: Collection[str], cells: dict[str, dict[str, str]]) -> None:
    """Aligned by hand, since a rich table cuts numbers short to fit a narrow window."""
    rows = [[corner, *columns]]
    rows += [[name, *(row[column] for column in columns)] for name, row in cells.items()]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for number, (name, *figures) in enumerate(rows):
        padded = [figure.rjust(width) for figure, width in zip(figures, widths[1:], strict=True)]
        line = "  ".join([name + " " * (widths[0] - cell_len(name)), *padded])
        say(line, style=None if number else "bold")
