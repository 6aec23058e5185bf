"""Results that an earlier jscr wrote."""

import json
from dataclasses import replace

import pandas as pd
import pytest
from typer.testing import CliRunner

import jscr
from jscr.cli.application import app
from jscr.mcmc.identity import records_identity
from jscr.surveys import load_problem
from tests.support.made_up_runs import made_up_run, result_of, stand_in_for_sampler, with_snapshots
from tests.support.stored_work import STORED, contents, stored

AS_STORED = {"output.check_draws": 120}


@pytest.fixture
def sampled(monkeypatch):
    """The problems that a stand-in for the sampler was given."""
    return stand_in_for_sampler(monkeypatch)


def codes(result):
    return [warning.code for warning in result.warnings if "refitting" in warning.code]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("identified/mcmc", []),
        ("identified/ml", ["may_need_refitting"]),
        ("collars/mcmc", ["needs_refitting"]),
        ("collars/ml", ["may_need_refitting"]),
    ],
)
def test_it_opens_and_says_whether_it_needs_refitting(name, expected, tmp_path, caplog):
    result = jscr.load(STORED / name)
    table = pd.read_csv(STORED / name / "summary.csv", index_col="parameter")
    pd.testing.assert_frame_equal(result.summary(), table, check_dtype=False)
    assert codes(result) == expected
    assert ("refitting" in caplog.text) == bool(expected)
    result.save(tmp_path)
    assert codes(jscr.load(tmp_path)) == expected


def test_resuming_reopens_a_finished_result(tmp_path, sampled):
    survey = stored("identified", tmp_path)
    jscr.fit(survey / "config.toml", settings=AS_STORED, out=survey / "mcmc", resume=True)
    assert not sampled


def test_resuming_sets_aside_a_result_of_the_wrong_model(tmp_path, sampled, caplog):
    survey = stored("collars", tmp_path)
    for _ in range(2):
        jscr.fit(survey / "config.toml", settings=AS_STORED, out=survey / "mcmc", resume=True)
    assert len(sampled) == 1
    assert "had the model wrong" in caplog.text
    assert contents(survey / "mcmc" / "set-aside-1") == contents(STORED / "collars" / "mcmc")
    assert codes(jscr.load(survey / "mcmc")) == []


def test_a_fit_replaces_the_files_of_the_release(tmp_path, sampled):
    survey = stored("identified", tmp_path)
    assert jscr.fit(survey / "config.toml", out=survey / "ml").save_error is None
    assert isinstance(jscr.load(survey / "ml"), jscr.Result)
    assert not (survey / "ml" / "covariance.csv").exists()


def test_it_can_be_compared_with_a_new_fit():
    problem = load_problem(STORED / "identified" / "config.toml", AS_STORED)
    new = result_of(with_snapshots(made_up_run(problem)))
    assert len(jscr.compare([STORED / "identified" / "mcmc", new]).table) == 2


def test_dates_for_labels_leave_the_digest_that_compare_matches():
    def digest(problem):
        result = result_of(with_snapshots(made_up_run(problem)))
        return result.log_likelihood["counts"].attrs["data"]

    problem = load_problem(STORED / "marginal" / "config.toml", AS_STORED)
    dated = replace(problem.survey, occasions=("2020-05-01", "2020-05-02", "2020-05-03"))
    assert digest(replace(problem, survey=dated)) != digest(problem)
    dated = replace(dated, former_occasions=problem.survey.occasions)
    assert digest(replace(problem, survey=dated)) == digest(problem)


def advice(*folders):
    done = CliRunner().invoke(app, ["compare", *map(str, folders)])
    assert done.exit_code == 2
    return [line for line in done.stderr.splitlines() if line.startswith("- ")]


def test_aic_compares_them_only_where_they_have_the_same_classes(tmp_path):
    survey = stored("identified", tmp_path)
    plain, by_sex = survey / "ml", survey / "ml-sex"
    (line,) = advice(plain, by_sex)
    assert "not comparable" in line
    assert "recorded classes" in line
    jscr.load(plain).save(again := survey / "again")
    comparison = jscr.compare([plain, again])
    assert comparison.table["weight"].tolist() == [0.5, 0.5]
    assert comparison.table["aicc"].isna().all()
    assert {x.code for x in comparison.warnings} == {
        "no_aicc",
        "records_unchecked",
        "may_need_refitting",
    }
    assert "by one method" in advice(plain, survey / "mcmc")[0]


def test_it_has_a_verdict_and_says_why_it_cannot_predict():
    assert jscr.load(STORED / "collars" / "mcmc").verdict.level == "unreliable"
    with pytest.raises(jscr.InputError, match="Fit it again"):
        jscr.load(STORED / "identified" / "ml").predict(pd.DataFrame({"x": [1]}))


@pytest.mark.parametrize("method", ["mcmc", "ml"])
def test_a_result_of_format_2_predicts_what_it_did(method):
    folder = STORED.parent / "results-2"
    predicted = jscr.load(folder / method).predict(folder / "covariates.csv")
    then = pd.read_csv(folder / f"predicted-{method}.csv")
    pd.testing.assert_frame_equal(predicted, then, check_dtype=False, rtol=1e-4)


def test_aic_does_not_compare_other_records(tmp_path):
    survey = stored("identified", tmp_path)
    jscr.load(survey / "ml").save(other := survey / "other")

    def edit(folder, change):
        record = json.loads((folder / "run.json").read_text())
        change(record)
        (folder / "run.json").write_text(json.dumps(record))

    edit(other, lambda record: record["config"]["data"].update(encounters="/other.csv"))
    assert "not name the same tables" in advice(survey / "ml", other)[0]
    for folder, observation in (survey / "ml", "poisson"), (other, "binary"):
        problem = load_problem(survey / "config.toml", {"model.observation": observation})
        edit(folder, lambda record, problem=problem: record.update(records_identity(problem)))
    assert "their records differ" in advice(survey / "ml", other)[0]


def test_records_and_classes_are_told_from_the_model(tmp_path):
    config = stored("identified", tmp_path) / "config.toml"

    def of(**model):
        settings = {f"model.{key}": value for key, value in model.items()}
        return records_identity(load_problem(config, settings))

    by_sex = of(sigma="~ sex")
    assert of(lam0="~ occasion") == of()
    assert of(lam0="~ sex") == by_sex != of()
    animals = config.with_name("individuals.csv")
    animals.write_text(animals.read_text().replace("female", "male", 1))
    assert of(sigma="~ sex")["records"] == by_sex["records"]
    assert of(sigma="~ sex")["classes"] != by_sex["classes"]
