"""The commands' terminal output. Text from the user is never interpreted as markup."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.console import Console

if TYPE_CHECKING:
    import pandas as pd

    from jscr.mcmc.devices import Placement
    from jscr.results.checks import FitWarning
    from jscr.results.comparison import Comparison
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


def print_summary(summary: pd.DataFrame) -> None:
    from jscr.results.summary import readable_summary

    _print_table("parameter", _COLUMNS, readable_summary(summary))


def print_estimates(summary: pd.DataFrame) -> None:
    from jscr.results.summary import readable_estimates

    _print_table("parameter", summary.columns, readable_estimates(summary))


def print_comparison(comparison: Comparison) -> None:
    from jscr.results.summary import readable_comparison

    _print_table("fit", comparison.table.columns, readable_comparison(comparison.table))
    say(f"A higher elpd predicts better. Left out in turn: {'; '.join(comparison.units)}.")
    print_warnings(comparison.warnings)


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


def _print_table(corner: str, columns: Collection[str], cells: dict[str, dict[str, str]]) -> None:
    """Aligned by hand, since a rich table cuts numbers short to fit a narrow window."""
    rows = [[corner, *columns]]
    rows += [[name, *(row[column] for column in columns)] for name, row in cells.items()]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for number, (name, *figures) in enumerate(rows):
        padded = [figure.rjust(width) for figure, width in zip(figures, widths[1:], strict=True)]
        line = "  ".join([name + " " * (widths[0] - cell_len(name)), *padded])
        say(line, style=None if number else "bold")
