"""The commands that simulate surveys."""

import jscr
from jscr.cli.application import ConfigFile, Out, Settings, app
from jscr.cli.printing import say, suggest_fit
from jscr.cli.status import plain_failures, writing_to


@app.command()
def simulate(config: ConfigFile, out: Out, settings: Settings = None) -> None:
    """Write one simulated survey, with a config that fits it."""
    with plain_failures():
        survey = jscr.simulate(config, settings=settings or ())
        with writing_to(out):
            survey.save(out)
    say("True values: " + ", ".join(f"{name} = {value:g}" for name, value in survey.truth.items()))
    suggest_fit(out / "config.toml")
