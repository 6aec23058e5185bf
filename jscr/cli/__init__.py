"""The `jscr` command."""

import gc

from jscr.cli.commands import app

__all__ = ["main"]

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def main() -> None:
    # Imports make a million objects that live to the end. Looking through them for garbage, again
    # and again and once more on exit, would take a fifth of a short fit's time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        app(prog_name="jscr")
    finally:
        gc.freeze()
