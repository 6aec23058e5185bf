"""The program itself, and the arguments that its commands share."""

from pathlib import Path
from typing import Annotated

import typer

import jscr
from jscr.cli.printing import say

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
