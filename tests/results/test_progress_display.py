import io

from rich.console import Console

from jscr.mcmc.run import Progress
from jscr.results import progress


def shown(states, **options):
    console = Console(file=io.StringIO(), width=100, **options)
    with progress.progress_display(console) as show:
        for state in states:
            show(state)
    return console.file.getvalue()


STATES = [
    Progress("warm-up", 0.0),
    Progress("warm-up", 0.5),
    Progress("sampling", 0.25, 900, 1234.0, 1.0312),
]


def test_a_log_gets_a_line_a_phase_and_more_as_time_passes(monkeypatch):
    lines = [line.split(" s  ")[1] for line in shown(STATES, force_interactive=False).splitlines()]
    assert lines == ["warm-up 0%", "sampling 25%  ESS 1,234  R-hat 1.031"]
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    assert "warm-up 50%" in shown(STATES, force_interactive=False)


def test_a_terminal_gets_a_bar_that_is_not_redrawn_for_each_report(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    text = shown(STATES * 100, force_terminal=True, force_interactive=True)
    assert 1 <= text.count("ESS 1,234  R-hat 1.031") < 5
