"""Fresh environments outside the checkout, in which a page's commands run as a user's would."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from jscr.shell import pasteable

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"


class Environment:
    def __init__(self, folder, python=sys.executable):
        subprocess.run([python, "-m", "venv", folder / "venv"], check=True)
        self._programs = folder / "venv" / ("Scripts" if sys.platform == "win32" else "bin")
        self._variables = os.environ | {"JSCR_CACHE": str(folder / "cache")}
        self._variables.pop("PYTHONPATH", None)  # which could lead back to the checkout
        self.work = folder / "work"
        self.work.mkdir()

    def run(self, program, *words, **options):
        print(f"\n$ {pasteable(program, *words)}", flush=True)
        if not (found := shutil.which(program, path=self._programs)):
            sys.exit(f"{program} was not installed.")
        options = {"cwd": self.work, "env": self._variables} | options
        done = subprocess.run([found, *words], **options)
        if done.returncode:
            sys.exit(f"That ended with status {done.returncode}.")
        return done.stdout

    def pip(self, *words, **options):
        return self.run("python", "-m", "pip", "--disable-pip-version-check", *words, **options)

    def follow(self, steps):
        """Run each command, and add each piece of TOML to the config that the next one reads."""
        for step, following in zip(steps, [*steps[1:], []], strict=True):
            if isinstance(step, str):
                (config,) = (word for word in following if word.endswith(".toml"))
                with (self.work / config).open("a", encoding="utf-8") as file:
                    file.write(step)
            else:
                self.run(*step)
        if not any(self.work.rglob("report.html")):
            sys.exit("The commands wrote no report.")


def steps_of(page):
    """Its `jscr` commands as lists of words, and its TOML as text, in order."""
    steps = []
    found = re.findall(r"```(sh|toml)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    for language, block in found:
        if language == "toml":
            steps.append(block)
        else:
            lines = (shlex.split(line, comments=True) for line in block.splitlines())
            steps += [words for words in lines if words[:1] == ["jscr"]]
    return steps


def readme_example():
    """Its commands, up to the first fit."""
    commands = [step for step in steps_of(README) if isinstance(step, list)]
    return commands[: [words[1] for words in commands].index("fit") + 1]
