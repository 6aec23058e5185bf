"""Showing how a run is getting on. It draws rarely, since it shares a core with a chain."""

import logging
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from jscr.mcmc.run import Progress
from jscr.problem.problem import Problem
from jscr.streams import tolerant

_SECONDS_BETWEEN_LINES = 15.0
_REFRESHES_PER_SECOND = 1
_log = logging.getLogger(__name__)


def announce(problem: Problem, printing: bool) -> None:
    """Before fitting, so that a poor choice costs no waiting. Notes are never kept quiet."""
    if printing:
        _print_list("Chosen for you:", problem.choices)
        _print_list("To check:", problem.notes)
    else:
        for note in problem.notes:
            _log.warning("%s", note)


def _print_list(title: str, sentences: Sequence[str]) -> None:
    if sentences:
        text = "\n".join([title, *(f"- {sentence}" for sentence in sentences), ""])
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        text = text.encode(encoding, "backslashreplace").decode(encoding)
        print(text, file=tolerant(sys.stdout), flush=True)


@contextmanager
def progress_display(console: Console | None = None) -> Iterator[Callable[[Progress], None]]:
    """Yield what to call with each report: a bar on a terminal, and plain lines in a log."""
    console = console or Console(file=tolerant(sys.stderr))
    if not console.is_interactive:
        yield _Lines(console)
        return
    with bars.Progress(
        bars.TextColumn("{task.description:<9}"),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[figures]}"),
        console=console,
        transient=True,
        refresh_per_second=_REFRESHES_PER_SECOND,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("starting", total=100, figures="")

        def show(state: Progress) -> None:
            # At 100, rich would stop the clock, though another phase may follow.
            done = min(100 * state.fraction, 99)
            bar.update(task, description=state.phase, completed=done, figures=_figures(state))

        yield show


class _Lines:
    """A line when a phase begins, and now and then within it."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._start = self._last = time.monotonic()
        self._phase = ""

    def __call__(self, state: Progress) -> None:
        now = time.monotonic()
        if state.phase == self._phase and now - self._last < _SECONDS_BETWEEN_LINES:
            return
        self._phase, self._last = state.phase, now
        line = f"{now - self._start:5.0f} s  {state.phase} {state.fraction:.0%}  {_figures(state)}"
        self._console.out(line.rstrip(), highlight=False)


def _figures(state: Progress) -> str:
    return "" if math.isnan(state.ess) else f"ESS {state.ess:,.0f}  R-hat {state.r_hat:.3f}"
