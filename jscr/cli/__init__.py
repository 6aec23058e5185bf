"""The `jscr` command."""

from jscr.cli.commands import app

__all__ = ["main"]


def main() -> None:
    app(prog_name="jscr")
