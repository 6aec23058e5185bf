"""The examples by name."""

import difflib
import importlib
from pathlib import Path

from jscr.data.writing import write_files
from jscr.faults import Fault, InputError

# Each name is a module of this package with a function `files(source, base_url)`.
EXAMPLES = {
    "simulated": "Simulated counts of unmarked animals on a 12 x 12 grid. Needs no network.",
    "cameras": "Simulated field files to import, for the tutorial. Needs no network.",
    "parula": "Point counts of northern parulas, none of them marked.",
    "wolverine": "Wolverines identified at camera traps, on a habitat mask of pixels.",
    "raccoons": "Mark-resight of raccoons on an island, with telemetry and unreadable tags.",
    "geese": "Mark-resight of thousands of Canada geese, with sigma by sex.",
    "salamanders": "Removal counts of dusky salamanders along a stream.",
}


def write_example(
    name: str, out: str | Path, source: str | Path | None = None, base_url: str | None = None
) -> Path:
    """Write an example's tables and `config.toml` into `out`, and return the config's path.

    Field files have no config until they are imported, and for them it returns `out`.

    The original is read from the file `source`, or else downloaded from under `base_url`, which
    defaults to the environment variable JSCR_EXAMPLES_URL and then to the book's repository.
    """
    key = name.casefold()
    if key not in EXAMPLES:
        nearest = difflib.get_close_matches(key, EXAMPLES, n=1)
        hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
        remedy = f"{hint}The examples are: {', '.join(EXAMPLES)}."
        raise InputError([Fault("example", f"There is no example '{name}'.", remedy)])
    example = importlib.import_module(f"jscr.examples.{key}")
    files = example.files(None if source is None else Path(source), base_url)
    write_files(files, Path(out))
    return Path(out) / "config.toml" if "config.toml" in files else Path(out)
