"""What `simulate` returns and writes, and the configs that ship with the project."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jscr
from jscr.simulation import simulated as saving
from jscr.simulation.simulated import simulated_problem
from jscr.surveys import load_problem
from tests.support.small_surveys import assert_same

CONFIGS = Path(__file__).parents[2] / "configs"
COUNTS, KNOWN = CONFIGS / "counts.toml", CONFIGS / "known-marks.toml"
SMALL = sorted(path.stem for path in CONFIGS.glob("*.toml") if path.stem != "large")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", SMALL)
def test_each_config_gives_a_folder_that_fits_wherever_it_is_moved(name, tmp_path):
    simulated = jscr.simulate(CONFIGS / f"{name}.toml")
    simulated.save(tmp_path / "first")
    config = shutil.move(tmp_path / "first", tmp_path / "second") / "config.toml"
    assert jscr.check(config)
    problem = load_problem(config)
    for read in (problem, load_problem(simulated.config)):
        surveys = {label: part.survey for label, part in read.sessions.items()}
        assert_same(surveys or read.survey, simulated.survey)
    assert ".." not in config.read_text()

    truth, centers = simulated.truth, pd.read_csv(config.parent / "true_centers.csv")
    assert len(centers) == problem.total_size(truth)
    assert problem.space.contains(centers[["x", "y"]]).all()
    for part, own in zip(problem.parts, problem.divided(truth), strict=True):
        assert own["N"] < part.M or name == "points"  # of which all are seen
        assert own["D"] == pytest.approx(1e6 * own["N"] / part.space.area)
        reported = {name for parameter in part.parameters for name in parameter.names}
        assert reported - {"psi", "psi_marked"} <= set(own)
    written = pd.read_csv(config.parent / "truth.csv", index_col="parameter").value
    assert written.to_dict() == pytest.approx(truth)


def test_the_index_lists_every_config():
    index = (CONFIGS / "README.md").read_text(encoding="utf-8")
    assert [path.name for path in CONFIGS.glob("*.toml") if f"({path.name})" not in index] == []


def test_the_seed_decides_the_survey():
    first, again, other = (jscr.simulate(KNOWN, settings={"sampler.seed": s}) for s in (1, 1, 2))
    assert_same(first.survey, again.survey)
    assert (first.survey.counts != other.survey.counts).any()


def test_the_buffer_and_the_bounds_are_chosen_from_the_truth():
    config = jscr.simulate(COUNTS, settings={"truth.sigma": 30}).config
    assert (config.space.buffer, config.model.M) == (120, 200)
    unset = {"model.M": None, "model.max_marked": None}
    model = jscr.simulate(CONFIGS / "unknown-marks.toml", settings=unset).config.model
    assert (model.max_marked, model.M) == (80, 280)


def test_unknown_marks_list_only_the_detected_and_the_collared():
    simulated = jscr.simulate(CONFIGS / "everything.toml")
    survey, centers = simulated.survey, simulated.centers.dropna(subset="individual")
    known = {*survey.encounters.individual, *survey.fixes.individual}
    assert len(known) == len(survey.individuals) < simulated.centers.marked.sum() == 25
    noted = survey.individual_covariates.sex.notna().to_numpy()
    assert 0 < noted.sum() < len(noted)
    assert list(survey.individual_covariates.sex[noted]) == list(centers.sex[noted])
    homes = centers[["x", "y"]].to_numpy()[survey.encounters.individual]
    assert np.hypot(*(homes - survey.xy[survey.encounters.trap]).T).max() < 4 * 80


def test_expected_density_counts_the_known_marks_apart():
    truth = jscr.simulate(CONFIGS / "from-prior.toml").truth
    assert truth["D_expected"] == pytest.approx((10 + 140 * truth["psi"]) / 1.4**2)


def test_a_study_gives_its_base_setting_which_may_have_no_marked_animal(tmp_path):
    settings = {"truth.m": 0, "study.vary": {"truth.m": [5, 15]}}
    jscr.simulate(KNOWN, settings=settings).save(tmp_path)
    problem = load_problem(tmp_path / "config.toml")
    assert (problem.marks, problem.marked_slots, problem.config.study) == ("known", 0, None)


def test_a_problem_can_be_had_without_files():
    simulated = jscr.simulate(KNOWN)
    problem, truth = simulated_problem(simulated), simulated.truth
    assert (problem.M, problem.marked_slots, truth["N"]) == (200, 15, 60)
    assert_same(problem.survey, jscr.simulate(KNOWN).survey)


def test_an_earlier_simulation_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch):
    jscr.simulate(KNOWN).save(tmp_path)
    before, second = contents(tmp_path), jscr.simulate(KNOWN, settings={"sampler.seed": 5})

    def fill_the_disk(table, path):
        if path.name == "encounters.csv":
            raise OSError(28, "No space left on device")
        table.to_csv(path)

    with monkeypatch.context() as patch:
        patch.setattr(saving, "write_table", fill_the_disk)
        with pytest.raises(jscr.InputError, match="No space left"):
            second.save(tmp_path)
    assert contents(tmp_path) == before
    second.save(tmp_path)
    assert_same(load_problem(tmp_path / "config.toml").survey, second.survey)


def test_the_config_being_read_is_never_replaced(tmp_path):
    jscr.simulate(KNOWN).save(tmp_path)
    shutil.copy(KNOWN, tmp_path / "config.toml")
    before = contents(tmp_path)
    with pytest.raises(jscr.InputError, match=r"config\.toml: The simulation reads this file"):
        jscr.simulate(tmp_path / "config.toml").save(tmp_path)
    assert contents(tmp_path) == before


def test_field_data_are_never_replaced(tmp_path):
    (tmp_path / "counts.csv").write_text("mine")
    with pytest.raises(jscr.InputError, match=r"counts\.csv: .* no simulation wrote it"):
        jscr.simulate(KNOWN).save(tmp_path)
    assert contents(tmp_path) == {"counts.csv": b"mine"}


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path / "home"))
    jscr.simulate(KNOWN).save("~/survey")
    assert (tmp_path / "home" / "survey" / "config.toml").exists()
