"""The analysis on the page for secr's users, run as it is printed."""

import re
import shlex
import shutil

import pytest

import jscr
from tests.support.camera_files import FORMATS, needs_formats
from tests.support.manual import run_command, text_of

PAGE = text_of("docs/from-secr.md")


@needs_formats
@pytest.mark.slow
def test_the_ovenbirds_give_the_figures_on_the_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(FORMATS / "secr" / "ovenbird.RData", ".")
    analysis = PAGE.partition("## Arguments")[0]
    for command in re.findall(r"\| `jscr (.*?)` \|", analysis):
        run_command(shlex.split(command))
    rows = re.findall(r"(?m)^\| `(\w+)` \|.*\| `(.*?)`[^|]*\| (\S+) ± (\S+) \|$", analysis)
    assert len(rows) == 4
    for fit, name, *figures in rows:
        found = jscr.load(fit).summary().loc[name, ["estimate", "se"]].tolist()
        assert found == pytest.approx(list(map(float, figures)), rel=2e-3)
    assert jscr.load("trend").aic - jscr.load("constant").aic == pytest.approx(1.17, abs=0.005)
