"""The commands, each a thin call of the Python API."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import jscr
from jscr.cli.printing import print_summary, print_warnings, say
from jscr.cli.status import TARGET_MISSED, plain_failures, writing_to

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML config file.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="SECTION.KEY=VALUE",
        help="Change one key of the config. VALUE is TOML, or a bare string. May be repeated.",
    ),
]
Source = Annotated[
    Path | None,
    typer.Option("--from", metavar="FILE", help="A local copy of the original, for use offline."),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"jscr {jscr.__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Spatial capture-recapture, for marked and unmarked animals.

    Exit status: 0 done, 2 bad input, 3 results written but the chains did not reach the target.
    """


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


@app.command()
def check(config: ConfigFile, settings: Settings = None) -> None:
    """Read and check a config and its tables, without sampling."""
    with plain_failures():
        say(jscr.check(config, settings=settings or ()))


@app.command()
def simulate(config: ConfigFile, out: Out, settings: Settings = None) -> None:
    """Write one simulated survey, with a config that fits it."""
    with plain_failures():
        survey = jscr.simulate(config, settings=settings or ())
        with writing_to(out):
            survey.save(out)
    say("True values: " + ", ".join(f"{name} = {value:g}" for name, value in survey.truth.items()))
    _suggest_fit(out / "config.toml")


@app.command()
def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Such as parula.")],
    out: Out,
    source: Source = None,
) -> None:
    """Write an example's data and config."""
    with plain_failures(), writing_to(out):
        config = jscr.example(name, out, source=source)
    _suggest_fit(config)


def _suggest_fit(config: Path) -> None:
    command = shlex.join(["jscr", "fit", str(config), "--out", str(config.parent / "fit")])
    say(f"Wrote {config} and its tables. To fit it:\n  {command}")
