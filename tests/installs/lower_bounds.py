"""`make lower-bounds`: jscr with each dependency at the oldest release that it claims to take."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.installs.environments import PROJECT, ROOT, Environment, readme_example

EXTRAS = ("dask", "gis", "raster")  # an accelerator's is JAX's own, at JAX's bound
# These reach the libraries that the README's example does not.
TESTS = (
    "tests/cli/test_commands.py",
    "tests/config",
    "tests/data",
    "tests/examples",
    "tests/importing",
    "tests/problem/test_coordinate_systems.py",
    "tests/results/test_for_arviz_and_r.py",
    "tests/results/test_stored_results.py",
    "tests/space",
    "tests/study/test_whole_studies.py::test_the_command_runs_on_a_plain_scheduler_and_worker",
)


def lower_bounds(requirements):
    found = {}
    for requirement in map(Requirement, requirements):
        bounds = [each.version for each in requirement.specifier if each.operator == ">="]
        if len(bounds) != 1:
            raise ValueError(f"{requirement} needs one lower bound.")
        found[canonicalize_name(requirement.name)] = Version(bounds[0])
    return found


def install_exactly(environment, bounds, *others):
    pins = [f"{name}=={version}" for name, version in bounds.items()]
    environment.pip("install", "--quiet", *pins, *others)
    listed = json.loads(environment.pip("list", "--format=json", stdout=subprocess.PIPE))
    installed = {canonicalize_name(each["name"]): Version(each["version"]) for each in listed}
    if wrong := [name for name in bounds if installed.get(name) != bounds[name]]:
        sys.exit(f"These are not at their bounds: {', '.join(wrong)}.")


def main(python):
    bounds = lower_bounds(PROJECT["dependencies"])
    with tempfile.TemporaryDirectory() as folder:
        environment = Environment(Path(folder), python)
        install_exactly(environment, bounds, ROOT)
        environment.follow(readme_example())
        for extra in EXTRAS:
            bounds |= lower_bounds(PROJECT["optional-dependencies"][extra])
        with_extras = f"{ROOT}[{','.join(EXTRAS)}]"
        install_exactly(environment, bounds, with_extras, "hypothesis", "pytest", "pytest-xdist")
        environment.run("pytest", "--quiet", "--compile-quickly", *TESTS, cwd=ROOT)
    print(f"\nAll {len(bounds)} lower bounds hold.")


if __name__ == "__main__":
    main(*sys.argv[1:])
