import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

from jscr.config import Config
from jscr.faults import InputError
from jscr.problem.description import describe
from jscr.surveys import build_problem, load_problem
from jscr.surveys.traps.building import assemble_problem
from tests.support.small_surveys import (
    COUNTED,
    IDENTIFIED,
    RESIGHTED,
    TABLES,
    faults_of,
    problem_of,
    spoilt,
    write_config,
)

CASES = Path(__file__).parents[3] / "shared" / "cases"


def model(folder, keys=TABLES, priors="", **formulas):
    lines = [f'{name} = "{text}"' for name, text in formulas.items()]
    return problem_of(folder, keys, "\n".join(["[model]", *lines, "[priors]", priors]))


def texts(parameter):
    return dict(zip(parameter.names, map(str, parameter.priors), strict=True))


@pytest.mark.parametrize(
    ("keys", "toml", "marks", "slots"),
    [
        (COUNTED, "", "none", 0),
        (IDENTIFIED, "", "all", 50),
        (RESIGHTED, "", "known", 3),
        (RESIGHTED, "max_marked = 9", "unknown", 9),
    ],
)
def test_marks_follow_from_the_tables(tmp_path, keys, toml, marks, slots):
    problem = problem_of(tmp_path, keys, f"[model]\nM = 50\n{toml}")
    assert (problem.marks, problem.marked_slots) == (marks, slots)
    assert problem.config.model.marks == marks
    assert (problem.psi_marked is not None) == (marks == "unknown")
    assert (problem.survey.counts is None) == (marks == "all")


def test_known_marks_may_number_none(tmp_path):
    empty = {"encounters": "individual,trap,occasion\n", "individuals": "individual\n"}
    problem = problem_of(tmp_path, COUNTED, '[model]\nmarks = "known"', **empty)
    assert (problem.marks, problem.marked_slots) == ("known", 0)
    assert problem.classes.possible.shape == (0, 1)


def test_binary_observation_keeps_only_detection(tmp_path):
    survey = model(tmp_path, RESIGHTED, observation="binary").survey
    assert (survey.counts.sum(), survey.encounters.count.tolist()) == (7, [1, 1, 1])


def test_without_formulas_each_parameter_has_one_value(tmp_path):
    problem = model(tmp_path, lam0="~ 1", density="~ 1")
    assert [parameter.names for parameter in problem.parameters] == [
        (name,) for name in ("sigma", "lam0", "c", "psi")
    ]
    predictors = (problem.sigma, problem.baseline, problem.identification)
    assert [predictor.link for predictor in predictors] == ["log", "log", "logit"]
    assert {(p.row.shape, p.matrix.shape) for p in predictors} == {((1, 1, 1), (1, 0))}


def test_one_factor_gives_each_level_a_prior(tmp_path):
    priors = 'lam0 = "Gamma(2, 3)"\n"lam0[wood]" = 0.5'
    lam0 = model(tmp_path, priors=priors, lam0="~ Habitat").baseline
    assert texts(lam0.baseline) == {
        "lam0[field]": "Gamma(2, 3)",
        "lam0[marsh]": "Gamma(2, 3)",
        "lam0[wood]": "0.5",
    }
    assert lam0.coefficients is None
    assert lam0.level[lam0.row].tolist() == [[[0], [2], [0], [2], [1], [0]]]


def test_any_other_formula_has_coefficients_in_the_right_places(tmp_path):
    lam0 = model(tmp_path, priors='"beta_lam0[rain]" = 2', lam0="~ sex + height * rain").baseline
    assert lam0.coefficients.labels == ("sex[male]", "height", "rain", "height:rain")
    assert lam0.coefficients.priors[2].fixed == 2
    male, height, rain = np.meshgrid([0, 1], [1.5, 2, 0.5, 2, 3, 1.5], [0, 4.5, 1], indexing="ij")
    expected = np.stack([male, height, rain, height * rain], axis=-1)
    np.testing.assert_allclose(lam0.matrix[lam0.row], expected)
    assert len(lam0.matrix) == 2 * 4 * 3  # the traps have four heights


def test_scaling_is_over_all_the_traps_and_not_their_distinct_values(tmp_path):
    lam0 = model(tmp_path, lam0="~ scale(height)").baseline
    scaled = lam0.matrix[lam0.row].ravel()
    assert (scaled.mean(), scaled.std(ddof=1)) == pytest.approx((0, 1))


def test_classes_cross_the_factors_and_leave_gaps_open(tmp_path):
    priors = '"share[sex]" = "Dirichlet([2, 3])"'
    problem = model(tmp_path, priors=priors, sigma="~ sex", lam0="~ C(age)")
    classes = problem.classes
    assert [(f.name, f.labels, f.concentration) for f in classes.factors] == [
        ("age", ("1", "2"), (1, 1)),
        ("sex", ("female", "male"), (2, 3)),
    ]
    assert classes.levels.tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert classes.possible.astype(int).tolist() == [[1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 1]]
    assert problem.sigma.level[problem.sigma.row].ravel().tolist() == [0, 1, 0, 1]
    assert problem.baseline.level[problem.baseline.row].ravel().tolist() == [0, 0, 1, 1]


def test_factors_that_share_a_level_have_distinct_labels(tmp_path):
    individuals = "individual,old,tagged\nann,yes,no\nbob,no,yes\n"
    toml = '[model]\nsigma = "~ old + tagged"'
    factors = problem_of(tmp_path, RESIGHTED, toml, individuals=individuals).classes.factors
    assert factors[0].labels + factors[1].labels == ("old:no", "old:yes", "tagged:no", "tagged:yes")


def test_unknown_is_not_a_class(tmp_path):
    toml = '[model]\nsigma = "~ sex"'
    problem = problem_of(tmp_path, RESIGHTED, toml, **spoilt("individuals", "NA", "Unknown"))
    assert problem.classes.possible[2].tolist() == [True, True]
    assert "A sex of Unknown is taken as not recorded." in problem.choices


def test_density_has_coefficients_even_for_one_factor(tmp_path):
    toml = '[space]\npixels = "pixels.csv"\npixel_size = 200\n[model]\ndensity = "~ cover"'
    problem = problem_of(tmp_path, COUNTED, toml, pixels="x;y;cover\n200;0;wood\n0;0;field\n")
    assert texts(problem.density.coefficients) == {"beta_density[cover[wood]]": "Normal(0, 2.5)"}
    assert (problem.space.area, problem.space.categorical) == (80_000, True)


def test_regions_must_touch_the_space(tmp_path):
    config = write_config(tmp_path)
    near, far = shapely.box(0, 0, 50, 50), shapely.box(9000, 0, 9050, 50)
    assert load_problem(config, {"output.regions": {"near": near}}).regions == {"near": near}
    with pytest.raises(InputError, match="'far' lies wholly outside"):
        load_problem(config, {"output.regions": {"far": far}})


def test_a_survey_in_memory_may_be_empty_and_declare_its_factors(tmp_path):
    survey = problem_of(tmp_path).survey
    survey = replace(survey, counts=0 * survey.counts)
    config = Config(
        model={"marks": "unknown", "max_marked": 5, "sigma": "~ sex"},
        design={"factors": {"sex": ["male", "female"]}},
    )
    problem = assemble_problem(config, survey, require_detections=False)
    assert problem.sigma.baseline.names == ("sigma[female]", "sigma[male]")
    assert problem.M > 200
    with pytest.raises(InputError, match="no detections"):
        assemble_problem(config, survey)


def test_many_traps_and_occasions_are_not_crossed():
    x, y = np.divmod(np.arange(10_000), 100)
    traps = pd.DataFrame({"trap": np.arange(10_000), "x": x, "y": y, "bait": x % 2})
    seen = pd.DataFrame({"individual": ["a"], "trap": [5], "occasion": [1]})
    data = {"traps": traps, "encounters": seen, "occasions": 50}
    lam0 = build_problem(Config(data=data, model={"lam0": "~ bait"})).baseline
    assert (lam0.row.shape, lam0.matrix.shape) == ((1, 10_000, 1), (2, 1))


def test_the_description_has_the_totals_the_priors_and_the_choices(tmp_path):
    problem = model(tmp_path, priors="lam0 = 0.5", sigma="~ sex")
    text = " ".join(describe(problem).split())
    for fact in ("14 records at 5 traps", "4 records of 2 animals", "known, m = 3", "fixed at 0.5"):
        assert fact in text
    assert all(choice in text for choice in problem.choices)


def test_checking_does_not_load_jax(tmp_path):
    config = write_config(tmp_path, TABLES, '[priors]\nsigma = "Gamma(13, 0.2)"')
    code = "import sys, jscr; jscr.check(sys.argv[1]); print({'jax', 'numpyro'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code, config], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("set()\n", "")


@pytest.mark.skipif(not CASES.is_dir(), reason="the book's case studies are not beside the project")
@pytest.mark.parametrize(
    ("case", "unmarked", "identified", "posterior_mean"),
    [
        ("parula", 113, 0, 38),
        ("grid-sim", 188, 0, 61),
        ("canopy", 0, 334, 29),
        ("wolverine", 0, 115, 85),
        ("raccoons", 117, 33, 219),
        ("geese", 3950, 3994, 3125),
    ],
)
def test_the_books_surveys_build_with_room_to_spare(case, unmarked, identified, posterior_mean):
    problem = load_problem(CASES / f"{case}.toml", {"model.M": None})
    counts = problem.survey.counts
    assert (0 if counts is None else counts.sum()) == unmarked
    assert problem.survey.encounters.count.sum() == identified
    assert 3 * posterior_mean < problem.M


def test_a_key_of_plots_is_refused_at_traps(tmp_path):
    (fault,) = faults_of(tmp_path, toml='[model]\nphi = "~ 1"')
    assert "[model] phi" in fault
    assert "for counts in plots" in fault
