"""Running R, for the tests that need what it really writes. They skip where it is not installed."""

import shutil
import subprocess

import pytest

from tests.support.processes import PATIENCE

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")


def run_r(code, folder, env=None):
    """Run the code in the folder, and return what it printed."""
    (folder / "script.R").write_text(code, encoding="utf-8")
    command = [shutil.which("Rscript"), "--vanilla", "--encoding=UTF-8", "script.R"]
    done = subprocess.run(
        command, cwd=folder, env=env, capture_output=True, encoding="utf-8", timeout=3 * PATIENCE
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
