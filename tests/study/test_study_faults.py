import json

import pytest

import jscr
from jscr.config import load_config
from jscr.study.experiment import combinations
from jscr.study.running import read_experiments
from jscr.study.store import Store, identity_of
from tests.support.small_studies import COUNTS

MARKED = {"truth.m": 3, "model.marks": "known"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"study.vary": {"truth.N": []}}, "Give one or more"),
        ({"study.vary": {"truth.N": [5, 5]}}, "all different"),
        ({"study.vary": {"N": [5, 6]}}, "Write section.key"),
        ({"study.vary": {"fit.truth.N": [5]}}, "truth.N cannot be changed here"),
        ({"study.vary": {"truth.sigam": [1]}}, "Did you mean sigma"),
        ({"study.vary": {"truth.N": [5, 500]}}, "Where truth.N = 500: N is 500, above M"),
        ({"study.fit": {"model.marks": "all"}}, 'cannot be fitted as "all"'),
        ({"study.fit": {"model.observation": "bernoulli"}}, "outnumber what a bernoulli"),
        (MARKED | {"study.fit": {"model.marks": "unknown", "model.max_marked": 2}}, "cannot hold"),
        (MARKED | {"study.fit": {"model.marks": "unknown"}}, "needs a bound"),
    ],
    ids=str,
)
def test_a_faulty_study_is_refused_before_anything_is_written(settings, words, tmp_path):
    with pytest.raises(jscr.InputError, match=words):
        jscr.study(COUNTS, tmp_path / "out", settings=settings)
    assert not (tmp_path / "out").exists()


def test_keys_are_crossed_whether_or_not_toml_quotes_them():
    vary = {"truth": {"N": [5, 6]}, "fit.priors.sigma": ["Gamma(2, 2)", 0.5]}
    config = load_config(COUNTS, {"study.vary": vary, "study.fit": {"model": {"M": 50}}})
    assert [list(each.labels.values()) for each in combinations(config)] == [
        [size, prior] for size in (5, 6) for prior in ("Gamma(2, 2)", 0.5)
    ]
    last = read_experiments(config)[-1]
    assert (last.setting.sizes.N, last.setting.sizes.M, last.problem.M) == (6, 40, 50)
    assert last.problem.sigma.baseline.priors[0].fixed == 0.5
    assert last.setting.problem.sigma.baseline.priors[0].fixed is None


def claim(folder, config):
    with Store(folder).locked({"identity": identity_of(config, [config])}):
        pass


def test_a_study_may_move_but_its_files_may_not_change(tmp_path):
    def config_at(name, x):
        (tmp_path / name).write_text(f"trap,x,y\na,0,0\nb,{x},0\n")
        return load_config(COUNTS, {"design.traps": tmp_path / name})

    claim(tmp_path / "out", config_at("here.csv", 1))
    claim(tmp_path / "out", config_at("there.csv", 1))
    with pytest.raises(jscr.InputError, match=r"differs in design\.traps"):
        claim(tmp_path / "out", config_at("here.csv", 2))


def test_another_folder_of_results_is_left_alone(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(jscr.InputError, match="which no study wrote"):
        jscr.study(COUNTS, tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_two_studies_cannot_run_in_one_folder(tmp_path):
    with Store(tmp_path).locked({"identity": {}}), pytest.raises(jscr.InputError, match="running"):
        jscr.study(COUNTS, tmp_path)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "study.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(jscr.InputError, match="Upgrade jscr"):
        jscr.StudyResult.open(tmp_path)
