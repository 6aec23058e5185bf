"""A study's tables and report, from made-up replicates whose answers are known."""

import io

import numpy as np
import pandas as pd
import pytest
from rich.console import Console
from scipy import stats

from jscr.study import running
from jscr.study.regrouping import Underway
from jscr.study.report import render_study
from jscr.study.result import StudyResult
from jscr.study.running import TimeLeft, study_display
from jscr.study.tables import FLAGS


def replicates(count, setting=0, bias=0.0, sd=10.0, claimed=None, seed=0):
    """Normal estimates of N = 100, whose posteriors claim a standard deviation of `claimed`."""
    claimed = claimed or sd
    mean = 100 + bias + sd * np.random.default_rng([seed, setting]).normal(size=count)
    ends = {"q2.5": mean - 1.96 * claimed, "q97.5": mean + 1.96 * claimed}
    return pd.DataFrame(
        {"setting": setting, "replicate": np.arange(count) + 1, "parameter": "N", "truth": 100.0}
        | {"mean": mean, "sd": claimed, "median": mean, "mode": mean - 1, **ends}
        | {"rank": stats.norm.cdf(100, mean, claimed), **dict.fromkeys(FLAGS, False)}
    )


def record(labels=({},), count=1000, efforts=None, from_prior=False, target_cv=None):
    size = {"traps": 10, "occasions": 2, "marked": 0, "collared": 0}
    settings = [
        {"labels": own, "size": size | {"effort": effort}, "from_prior": from_prior}
        for own, effort in zip(labels, efforts or [20.0] * len(labels), strict=True)
    ]
    rest = {"notes": [], "title": "<b>.toml", "config": "", "versions": {"jscr": "0.2.0"}}
    return {"settings": settings, "replicates": count, "target_cv": target_cv, **rest}


def test_each_figure_and_its_monte_carlo_error():
    studies = pd.concat(
        StudyResult(record(count=200), replicates(200, bias=5, seed=seed)).summary()
        for seed in range(60)
    )
    expected = {
        "mean": 105,
        "bias_mean": 5,
        "bias_mode": 4,
        "rrmse_median": np.hypot(5, 10) / 100,
        "coverage": stats.norm.cdf(1.46) - stats.norm.cdf(-2.46),
    }
    for name, value in expected.items():
        stated = studies[f"{name}_mcse"].mean()
        assert studies[name].mean() == pytest.approx(value, abs=4 * stated / 60**0.5)
        assert studies[name].std() == pytest.approx(stated, rel=0.3)
    assert studies["width"].to_numpy() == pytest.approx(39.2)


def test_an_interval_includes_its_ends():
    rows = replicates(2).assign(**{"q2.5": [100, 90], "q97.5": [110, 100]})
    assert StudyResult(record(count=2), rows).summary()["coverage"].item() == 1


def test_flagged_replicates_are_counted_and_kept():
    rows = replicates(10)
    rows.loc[[0, 1], "not_converged"] = rows.loc[[1, 2], "no_detections"] = True
    result = StudyResult(record(count=10), rows)
    (row,) = result.summary().to_dict("records")
    assert (row["replicates"], row["flagged"], row["not_converged"]) == (10, 3, 2)
    assert row["mean"] == pytest.approx(rows["mean"].mean())
    assert "2 of 10 replicates had no detections" in " ".join(result.findings())


@pytest.mark.parametrize(
    ("flaw", "passed"), [({}, True), ({"bias": 2}, False), ({"claimed": 8.5}, False)], ids=str
)
def test_calibration(flaw, passed):
    result = StudyResult(record(from_prior=True), replicates(1000, **flaw))
    assert result.calibration()["passed"].item() == passed
    assert ("FAILED" in result.findings()[0]) != passed


def test_ranks_are_not_tested_where_the_truth_was_given():
    assert StudyResult(record(), replicates(1000, bias=5)).calibration().empty


def designs():
    labels = [
        {"design.occasions": occasions, "truth.sigma": sigma}
        for sigma in ("$wide$ <i>", "narrow")
        for occasions in (8, 4, 2)
    ]
    rows = pd.concat(replicates(20, at, sd=sd) for at, sd in enumerate([5, 8, 20, 9, 20, 30]))
    return record(labels, 20, [80.0, 40.0, 20.0] * 2, from_prior=True, target_cv=0.1), rows


def test_the_smallest_design_is_found_for_each_truth():
    table = StudyResult(*designs()).design()
    assert table["reaches_target"].tolist() == [True, True, False, True, False, False]
    assert table.loc[table["smallest"], "design.occasions"].tolist() == [4, 8]


def test_the_report_keeps_text_as_text():
    described, rows = designs()
    page = render_study(StudyResult(described, rows), described)
    assert "$wide$ &lt;i&gt;" in page
    assert "<i>" not in page
    assert "<b>" not in page
    assert page.count("<img") == 1 + 2 + 6


def test_the_time_left_does_not_count_compiling():
    times = iter([0, 100, 110])
    left = TimeLeft(lambda: next(times))
    assert [left(done, 100) for done in (0, 10, 20)] == ["compiling", "", "0:01:20 left"]


def test_a_log_shows_a_batch_of_which_nothing_has_ended(monkeypatch):
    monkeypatch.setattr(running, "_SECONDS_BETWEEN_LINES", 0)
    with study_display(Console(file=(log := io.StringIO()))) as show:
        for underway in (None, Underway(1000, 50), Underway(1000, 1350)):
            show(0, 1000, underway)
    assert log.getvalue().endswith("0 of 1,000 replicates  1,000 running, at sweep 1,350\n")
