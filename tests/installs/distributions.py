"""`make check-install`: the tutorial, from a wheel and from a git URL, and what the sdist holds."""

import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

from tests.installs.environments import ROOT, TUTORIAL, Environment, steps_of


def build(kind, out):
    """With no `--wheel`, build makes an sdist, and then the wheel from that."""
    subprocess.run([sys.executable, "-m", "build", *kind, "--outdir", out, ROOT], check=True)
    (wheel,) = out.glob("*.whl")
    return wheel


def contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def untracked_in(sdist):
    listed = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, encoding="utf-8")
    with tarfile.open(sdist) as archive:
        held = {member.name.partition("/")[2] for member in archive if member.isfile()}
    return sorted(held - {*listed.split("\0"), "PKG-INFO"})


def run_the_tutorial(source):
    with tempfile.TemporaryDirectory() as folder:
        environment = Environment(Path(folder))
        environment.pip("install", "--quiet", source)
        environment.follow(steps_of(TUTORIAL))


def main():
    with tempfile.TemporaryDirectory() as folder:
        wheel, direct = build([], Path(folder, "sdist")), build(["--wheel"], Path(folder, "direct"))
        (sdist,) = wheel.parent.glob("*.tar.gz")
        if strays := untracked_in(sdist):
            sys.exit(f"The sdist holds files that git does not: {', '.join(strays)}.")
        if contents(wheel) != contents(direct):
            sys.exit("The sdist does not build the wheel that the checkout does.")
        run_the_tutorial(wheel)
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, encoding="utf-8")
    run_the_tutorial(f"git+{ROOT.as_uri()}@{commit.strip()}")
    print("\nThe tutorial ran from the sdist's wheel, and from the last commit.")


if __name__ == "__main__":
    main()
