"""Checkpoints that jscr 0.1.0 wrote."""

import json
from dataclasses import field, make_dataclass, replace

import jax
import numpy as np
import pytest

import jscr
from jscr.data import Survey
from jscr.mcmc.chains import by_name, filled_from
from jscr.mcmc.checkpoint import Checkpoint, read_archive
from jscr.mcmc.devices import sharded
from jscr.mcmc.identity import identity, versions
from jscr.mcmc.sampling import sample
from jscr.problem.problem import Plan
from jscr.surveys import build_sampler, load_problem
from jscr.surveys.traps import problem as plan
from tests.support.stored_work import STORED, stored

SAMPLERS = ("marginal", "tiled", "latent", "cut", "plots", "points")
UPGRADED = {**versions(), "jscr": "9"}


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("jscr.results.report.page.render_report", lambda *_: "")


def opened(survey, problem=None):
    checkpoint = Checkpoint(survey / "unfinished", problem or load_problem(survey / "config.toml"))
    checkpoint.read()
    return checkpoint.resumed


def stored_draws(survey):
    state = read_archive(survey / "unfinished" / "checkpoint.npz")["state"]
    return state["sampling"]["keeper"]["scalars"][3][0]


def resume(survey):
    return jscr.fit(survey / "config.toml", out=survey / "unfinished", resume=True)


@pytest.mark.parametrize("name", SAMPLERS)
def test_each_array_goes_to_the_field_that_it_came_from(name, tmp_path):
    survey = stored(name, tmp_path)
    problem, state = load_problem(survey / "config.toml"), opened(survey)
    how = Plan(*(state["how"][key] for key in ("algorithm", "continuous", "precision")))
    sampler, _ = build_sampler(problem, how, fuse=True)
    shapes = jax.eval_shape(type(sampler).start, sampler, jax.random.key(0))
    fresh = jax.tree.map(lambda x: np.zeros((2, *x.shape), x.dtype), shapes)
    found = by_name(filled_from(state["runner"]["chains"]["arrays"], fresh))

    names = json.loads((survey / "arrays.json").read_text())
    old = read_archive(survey / "unfinished" / "checkpoint.npz")["state"]["runner"]["chains"]
    assert len(old["arrays"]) == 2 * len(names)
    for at, values in enumerate(old["arrays"]):
        chain, position = divmod(at, len(names))
        np.testing.assert_array_equal(found[names[position]][chain], values, strict=True)


@pytest.mark.parametrize(
    "name",
    [x if x == "points" else pytest.param(x, marks=pytest.mark.slow) for x in (*SAMPLERS, "dated")],
)
def test_it_resumes_with_its_own_sampler_and_keeps_its_draws(name, tmp_path, monkeypatch, caplog):
    survey = stored(name, tmp_path)
    before, how = stored_draws(survey), opened(survey)["how"]
    monkeypatch.setattr(plan, "LOCAL_FROM_TRAPS", 1)
    monkeypatch.setattr("jscr.problem.problem._NUTS_FROM_PARAMETERS", 1)
    monkeypatch.setattr("jscr.mcmc.identity.versions", lambda: UPGRADED)
    result = resume(survey)
    record = json.loads((survey / "unfinished" / "run.json").read_text())
    assert (record["algorithm"], record["continuous"]) == (how["algorithm"], how["continuous"])
    assert (result.ending, record["resumptions"], record["draws"]) == ("fixed", 1, 60)
    assert "jscr (was 0.1.0, is 9)" in caplog.text
    assert "may differ from an unbroken run's" in caplog.text
    last = list(before)[-1]
    draws = result.posterior[last.partition("[")[0]].to_numpy().reshape(2, 60, -1)[..., -1]
    np.testing.assert_array_equal(draws[:, : before[last].shape[1]], before[last])
    assert len(np.unique(draws[:, -20:])) > 2


def test_chains_pass_between_threads_and_an_accelerators_batch(tmp_path):
    survey = stored("points", tmp_path)
    problem, before = load_problem(survey / "config.toml"), stored_draws(survey)["N"].shape[1]
    placements, ends = (sharded(tuple(jax.devices("cpu")[:1]), 2), None), []
    for placement in placements:
        checkpoint = Checkpoint(survey / "unfinished", problem)
        checkpoint.read()
        assert checkpoint.resumed["sampling"]["keeper"]["scalars"]["kept"] == before
        run = sample(problem, build_sampler, placement=placement, checkpoint=checkpoint)
        ends.append(opened(survey)["runner"]["chains"]["arrays"]["position"])
        np.testing.assert_allclose(ends[-1][:, 0], run.draws["beta_density[z]"][:, -1], rtol=1e-5)
        before = 60
    np.testing.assert_array_equal(*ends)


def test_dates_for_labels_do_not_cost_a_checkpoint(tmp_path):
    survey = stored("dated", tmp_path)
    draws = opened(survey)["sampling"]["keeper"]["scalars"]["arrays"]
    np.testing.assert_array_equal(draws["lam0[2020-05-12]"], stored_draws(survey)["lam0[12]"])
    assert not {"lam0[11]", "lam0[12]", "lam0[13]"} & set(draws)
    in_may, counts = identity(load_problem(survey / "config.toml")), survey / "counts.csv"
    counts.write_text(counts.read_text().replace("-05-", "-06-"))
    assert identity(load_problem(survey / "config.toml")) != in_may


def test_nor_does_a_new_field_of_a_survey(tmp_path):
    survey = stored("marginal", tmp_path)
    problem = load_problem(survey / "config.toml")
    later = make_dataclass("Later", [("more", int, field(default=0))], bases=(Survey,), frozen=True)
    assert opened(survey, replace(problem, survey=later(**vars(problem.survey))))


def assert_set_aside(survey, monkeypatch):
    """And the run begins with no state."""
    begun = []

    def begin(*_, checkpoint, derive):
        begun.append(checkpoint.resumed)
        raise KeyboardInterrupt

    monkeypatch.setattr("jscr.mcmc.sampling.sample", begin)
    with pytest.raises(KeyboardInterrupt):
        resume(survey)
    assert begun == [None]
    original = STORED / survey.name / "unfinished" / "checkpoint.npz"
    assert (survey / "unfinished" / "checkpoint-1.npz").read_bytes() == original.read_bytes()


def test_draws_of_the_wrong_model_of_collars_are_set_aside(tmp_path, monkeypatch, caplog):
    assert_set_aside(stored("collars", tmp_path), monkeypatch)
    assert 'jscr 0.1.0 had the model wrong under marks = "all"' in caplog.text
    assert "starts from the beginning" in caplog.text


def test_so_are_those_with_a_listed_animal_that_was_never_detected(tmp_path, monkeypatch, caplog):
    survey = stored("collars", tmp_path)
    config = survey / "config.toml"
    config.write_text(config.read_text().replace("telemetry =", "# telemetry ="))
    assert_set_aside(survey, monkeypatch)
    assert "had the model wrong" in caplog.text


def test_the_corrected_model_resumes_its_own_checkpoint(tmp_path):
    survey = stored("collars", tmp_path)
    Checkpoint(survey / "unfinished", load_problem(survey / "config.toml")).write({"sweeps": 5})
    assert opened(survey) == {"sweeps": 5}


def test_the_fixes_of_undetected_animals_are_part_of_the_data():
    problem = load_problem(STORED / "collars" / "config.toml")
    moved = replace(problem.undetected.fixes, xy=problem.undetected.fixes.xy + 1)
    other = replace(problem, undetected=replace(problem.undetected, fixes=moved))
    assert identity(other)["the data"] != identity(problem)["the data"]


def test_other_data_are_set_aside_with_both_possible_causes(tmp_path, monkeypatch, caplog):
    survey = stored("marginal", tmp_path)
    header, first, *rest = (survey / "counts.csv").read_text().splitlines()
    (survey / "counts.csv").write_text("\n".join([header, f"{first[:-1]}9", *rest]))
    assert_set_aside(survey, monkeypatch)
    assert "in the data: either a file or the config was edited, or jscr's reading" in caplog.text


def test_another_seed_is_still_refused(tmp_path):
    survey = stored("marginal", tmp_path)
    with pytest.raises(jscr.InputError, match=r"differs: \[sampler\] seed \(was 3, is 4\)\."):
        opened(survey, load_problem(survey / "config.toml", {"sampler.seed": 4}))
