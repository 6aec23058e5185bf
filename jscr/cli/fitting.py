"""The commands that fit models."""

import typer

import jscr
from jscr.cli.application import ConfigFile, Out, Settings, app
from jscr.cli.printing import print_summary, print_warnings, say
from jscr.cli.status import TARGET_MISSED, plain_failures


@app.command()
def fit(config: ConfigFile, out: Out, settings: Settings = None) -> None:
    """Fit a model, and write its summary, draws, map and report."""
    with plain_failures():
        result = jscr.fit(config, settings=settings or (), progress=True, out=out)
    print_summary(result.summary())
    per = "square kilometre" if result.config.data.units else "square unit"
    say(f"D is animals per {per}.")
    print_warnings(result.warnings)
    say(f"\nThe results are in {out}. Open {out / 'report.html'} for the maps and traces.")
    if result.ending not in ("converged", "fixed"):
        say("The results were written, but the chains did not reach the target.", stderr=True)
        raise typer.Exit(TARGET_MISSED)
