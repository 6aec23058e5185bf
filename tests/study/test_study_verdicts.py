"""The verdict that a study records for each replicate."""

import pandas as pd
import pytest

import jscr
from jscr.problem.problem import total_records
from jscr.study import experiment
from jscr.study.verdicts import judged, verdict_table
from tests.support.small_studies import COUNTS

KNOWN = {"truth.N": 14, "truth.sigma": 0.6, "truth.lam0": 0.8, "truth.from_prior": False}


def test_the_table_has_each_findings_share_and_coverage():
    rows = pd.DataFrame(
        {
            "verdict": ["sound", "sound", "caution", ""],
            "warnings": ["", "low_ess", "low_ess overdispersed", ""],
            "truth": [5, 20, 5, 5],
        }
    ).assign(setting=0, replicate=range(4), parameter="N", **{"q2.5": 1, "q97.5": 9})
    table = verdict_table(rows).set_index("finding")
    assert table["replicates"].to_dict() == {
        "sound": 2,
        "caution": 1,
        "low_ess": 2,
        "overdispersed": 1,
    }
    assert table.loc["sound", ["share", "coverage"]].tolist() == pytest.approx([2 / 3, 0.5])


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {
            "truth.m": 5,
            "design.unidentified": "trap",
            "truth.c": 0.7,
            "study.fit": {"model.marks": "none"},
        },
        {"model.marks": "all", "design.sessions": 2, "design.collared": 2},
        {
            "design.sessions": 3,
            "sampler.precision": "float64",
            "truth.N": None,
            "truth.from_prior": True,
        },
        {"model.marks": "all", "sampler.precision": "float64", "study.vectorize": True},
    ],
    ids=["counts", "marks ignored", "sessions", "sessions from the prior", "vmapped in float64"],
)
def test_the_checks_see_the_records_that_were_fitted(settings, monkeypatch):
    seen = []

    def noting(sample, *rest):
        seen.append(sum(total_records(part.survey) for part in sample.problem.parts))
        return judged(sample, *rest)

    monkeypatch.setattr(experiment, "judged", noting)
    rows = jscr.study(COUNTS, settings=KNOWN | settings | {"study.replicates": 6}).replicates()
    assert sorted(seen) == sorted(rows.drop_duplicates("replicate")["records"])


@pytest.mark.slow
def test_bursts_are_named_and_stored(tmp_path):
    bursts = {
        "model.observation": "negative-binomial",
        "truth.dispersion": 5,
        "design.occasions": 8,
    }
    study = {"study.replicates": 6, "study.fit": {"model.observation": "poisson"}}
    result = jscr.study(COUNTS, tmp_path, settings=KNOWN | bursts | study)
    assert result.verdicts().set_index("finding")["share"]["overdispersed"] == 1
    pd.testing.assert_frame_equal(jscr.StudyResult.open(tmp_path).verdicts(), result.verdicts())
    assert "overdispersed" in (tmp_path / "verdicts.csv").read_text()
    without = jscr.study(COUNTS, settings=KNOWN | bursts | study | {"study.verdicts": False})
    assert "verdict" not in without.replicates()
