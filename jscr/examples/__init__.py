"""Example surveys: the book's case studies, converted from their originals, and simulated ones."""

from collections.abc import Callable
from pathlib import Path

from jscr.data.writing import write_files
from jscr.examples.book import geese, parula, raccoons, salamanders, wolverine
from jscr.examples.simulated import camera_files, survey_files
from jscr.faults import nearest, refusal

__all__ = ["EXAMPLES", "write_example"]

# Each takes `source` and `base_url`, and returns the text of the example's files by name.
EXAMPLES: dict[str, Callable[[Path | None, str | None], dict[str, str]]] = {
    "simulated": survey_files,
    "cameras": camera_files,
    "parula": parula.files,
    "wolverine": wolverine.files,
    "raccoons": raccoons.files,
    "geese": geese.files,
    "salamanders": salamanders.files,
}


def write_example(
    name: str, out: str | Path, source: str | Path | None = None, base_url: str | None = None
) -> Path:
    """Write an example's tables and `config.toml` into a folder.

    Args:
        name: A key of `EXAMPLES`, in any letter case.
        out: The folder. A file that is already there is never replaced.
        source: A local copy of the original R file, to use instead of a download.
        base_url: The folder to download from. It defaults to the environment variable
            JSCR_EXAMPLES_URL, and then to the book's repository.

    Returns:
        The config's path; or `out` for "cameras", which has no config until it is imported.

    Raises:
        InputError: If the name is unknown, the original cannot be read, or a file in `out` differs
            from the one to be written.
    """
    key = name.casefold()
    if key not in EXAMPLES:
        hint = f"Did you mean '{match}'? " if (match := nearest(key, EXAMPLES)) else ""
        remedy = f"{hint}The examples are: {', '.join(EXAMPLES)}."
        raise refusal("example", f"There is no example '{name}'.", remedy)
    files = EXAMPLES[key](None if source is None else Path(source), base_url)
    write_files(files, Path(out))
    return Path(out) / "config.toml" if "config.toml" in files else Path(out)
