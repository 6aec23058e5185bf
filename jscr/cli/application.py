"""The Typer application, with the arguments and error handling that its commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import jscr
from jscr.cli.printing import say
from jscr.faults import InputError, refusal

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
BAD_INPUT = 2
TARGET_MISSED = 3
INTERRUPTED = 130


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


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Turn bad input or an interrupt into a message and an exit status, with no traceback."""
    try:
        yield
    except InputError as error:
        say(str(error), stderr=True)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        say("Interrupted before the results were written.", stderr=True)
        raise typer.Exit(INTERRUPTED) from None


def require_saved(error: InputError | None) -> None:
    """Exit with an error if the results were not saved. The cause has already been logged."""
    if error:
        say("\nThe figures above are not saved: the results could not be written.", stderr=True)
        raise typer.Exit(BAD_INPUT)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Report an OSError in the block as an InputError about the output folder."""
    try:
        yield
    except OSError as error:
        problem = f"The folder cannot be written ({error.strerror or error})."
        raise refusal(str(folder), problem, "Choose another with --out.") from error
