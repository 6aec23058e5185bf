"""Every example in configs/, so that a new model is covered as soon as it has one."""

from functools import cache
from pathlib import Path

import jscr
from jscr.simulation.simulated import simulated_problem

FOLDER = Path(__file__).parents[2] / "configs"
# Size changes no operation.
EXAMPLES = sorted(
    path.relative_to(FOLDER).with_suffix("").as_posix()
    for path in FOLDER.rglob("*.toml")
    if path.stem != "large" and path.parent.name != "studies"
)


@cache
def problem_of(name):
    return simulated_problem(jscr.simulate(FOLDER / f"{name}.toml"))
