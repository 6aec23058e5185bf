"""A simulated count survey that ships with the package."""

from importlib import resources
from pathlib import Path

from jscr.faults import Fault, InputError


def refuse_source(source: Path | None) -> None:
    if source is not None:
        problem = "A simulated example comes with jscr, and has no original file."
        raise InputError([Fault(str(source), problem, "Leave out --from.")])


def files(source: Path | None, base_url: str | None) -> dict[str, str]:
    refuse_source(source)
    folder = resources.files("jscr.examples") / "simulated_survey"
    names = ("traps.csv", "counts.csv", "config.toml")
    return {name: (folder / name).read_text(encoding="utf-8") for name in names}
