"""The `jscr` command."""

import gc
import os
import sys
from importlib.util import find_spec

from jscr.cli.application import app
from jscr.mcmc.interrupts import any_left_running

__all__ = ["main"]

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


def main() -> None:
    """Run the command line, and exit with its status."""
    # Imports make a million objects that live to the end. Looking through them for garbage, again
    # and again and once more on exit, would take a fifth of a short fit's time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if "study" not in sys.argv[1:] and "xarray" not in sys.modules:
        _hide_dask()
    try:
        app(prog_name="jscr")
    except SystemExit as ending:
        # Python's own exit would change the status to 120 if output is left that cannot be written,
        # and would shut JAX down while abandoned sweeps are still running.
        if isinstance(ending.code, int) and (not _flushed() or any_left_running()):
            os._exit(ending.code)
        raise
    finally:
        gc.freeze()


def _hide_dask() -> None:
    """Where Dask is installed, xarray up to 2026.9 takes half a second to import it, for nothing.

    A later xarray does not, and would take these entries to mean that Dask is in use.
    """
    if find_spec("dask") is None:
        return
    from importlib.metadata import version

    if tuple(map(int, version("xarray").split(".")[:2])) <= (2026, 9):
        for name in ("dask", "distributed"):
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]


def _flushed() -> bool:
    whole = True
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            whole = False
    return whole
