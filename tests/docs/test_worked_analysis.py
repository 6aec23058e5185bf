"""The commands of docs/wolverines.md give its figures, within Monte Carlo error."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jscr
from tests.support.manual import ROOT, blocks, commands, run_command, text_of

PAGE = "docs/wolverines.md"
ORIGINAL = ROOT.parent / "shared" / "data" / "rda" / "wolverine.rda"
PER_1000_KM2, ESS = 1000, 1000
# A quantile's standard error, in sds over the root of the ESS, where the posterior is normal.
ERRORS = {"q50": 1.25, "q2.5": 2.7, "q97.5": 2.7}

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not ORIGINAL.exists(), reason="the book's data are not in ../shared"),
]


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    """The folder in which the page was followed, and all that its commands printed."""
    folder, printed = tmp_path_factory.mktemp("wolverines"), ""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for language, block in blocks(PAGE, "sh|toml"):
            if language == "toml":
                Path("wolverine/analysis.toml").write_text(block, encoding="utf-8")
            for words in commands(block):
                local_copy = ["--from", str(ORIGINAL)] if words[0] == "example" else []
                printed += run_command(words + local_copy)
    return folder, printed


def table(heading):
    """The cells of the page's table that has this first heading, by the name in its first cell."""
    (text,) = re.findall(rf"^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", text_of(PAGE), re.MULTILINE)
    rows = (line.strip("| ").split(" | ") for line in text.splitlines())
    return {name.strip("`"): cells for name, *cells in rows}


def assert_quantiles(median, interval, found, unit=1):
    """Within four standard errors of the difference of two runs, and the page's rounding."""
    shown = [float(x.replace(",", "")) for x in (median, *interval.split(" to "))]
    middle, low, high = (found[name] * unit for name in ERRORS)
    sds = np.array([(high - low) / 2, middle - low, high - middle]) / 1.96  # each side has its own
    allowed = 4 * np.sqrt(2 / ESS) * sds * list(ERRORS.values()) + 0.005 * np.abs(shown)
    assert np.all(np.abs(np.subtract(shown, [middle, low, high])) < allowed), (shown, found)


def test_the_check_prints_the_lines_that_are_shown(analysis):
    _, printed = analysis
    (_, lines), _ = blocks(PAGE, "text")
    assert [line for line in lines.splitlines() if line not in printed] == []


def test_the_models_are_ranked_as_shown(analysis):
    folder, _ = analysis
    rows = table("fit")
    fits = {name: jscr.load(folder / name) for name in rows}
    ranked = jscr.compare(fits).table
    assert list(ranked.index) == list(rows)
    for name, (difference, error, median, interval, poor_fit) in rows.items():
        # One animal has a high Pareto k, so these have no reliable Monte Carlo error of their own.
        found = ranked.loc[name, ["difference", "difference_se"]].tolist()
        assert found == pytest.approx([float(difference), float(error)], abs=3)
        assert_quantiles(median, interval, fits[name].summary().loc["D"], PER_1000_KM2)
        assert ("poor_fit" in [x.code for x in fits[name].warnings]) == (poor_fit == "yes")


def test_the_chosen_model_is_sound_and_has_the_estimates_shown(analysis):
    folder, _ = analysis
    chosen = jscr.load(folder / "trap-response")
    assert (chosen.verdict.level, chosen.warnings) == ("sound", ())
    assert (folder / "trap-response" / "figures" / "map-realized.png").exists()
    for name, (median, interval, _) in table("parameter").items():
        unit = PER_1000_KM2 if name == "D" else 1
        assert_quantiles(median, interval, chosen.summary().loc[name], unit)


def test_the_refits_are_as_shown(analysis):
    folder, _ = analysis
    refits = pd.read_csv(folder / "sensitivity" / "sensitivity.csv", index_col="refit")
    rows = table("refit")
    assert list(refits.index) == list(rows)
    for name, (_, median, interval) in rows.items():
        assert_quantiles(median, interval, refits.loc[name], PER_1000_KM2)
