"""How each finding is weighed, and the verdict that follows."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import jscr
from jscr.results import shifts
from jscr.results.checks import Discrepancy
from jscr.results.evidence import Findings, evidence_warnings
from tests.support.made_up_runs import (
    OCCASIONS,
    checks_of,
    count_problem,
    counts_table,
    made_up_run,
    marked_problem,
    result_of,
    traps_table,
)

SHAPE = (2, 500)
CASES = Path(__file__).parents[3] / "shared" / "cases"
needs_cases = pytest.mark.skipif(not CASES.exists(), reason="the shared cases are absent")


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def judged(problem, draws=None, **fields):
    result = result_of(made_up_run(problem, draws, **fields))
    return result.verdict, {warning.code: warning for warning in result.warnings}


def uncorrelated(**changes):
    traps = traps_table(10)
    counts = counts_table(traps, np.random.default_rng(0).poisson(2, (100, OCCASIONS)))
    return count_problem(data__traps=traps, data__counts=counts, **changes)


@pytest.mark.parametrize("cut", [-1, 0, 1, 2])
@pytest.mark.parametrize("side", [1, -1])
def test_the_shift_of_a_truncated_normal_is_exact(cut, side):
    law = stats.truncnorm(-np.inf, cut)
    values = 5 + 3 * side * law.ppf((np.arange(4000) + 0.5) / 4000)
    exact = (1.96 - law.ppf(0.975)) / law.std()
    assert shifts.by_truncation(values, 5 + 3 * side * cut) == pytest.approx(exact, rel=0.03)


def test_m_is_weighed_by_how_much_it_cuts_off(rng):
    sizes = rng.lognormal(np.log(150), 0.15, 40_000).round()
    levels = []
    for M in 210, 180, 150:
        verdict, found = judged(
            count_problem(model__M=M), {"N": sizes[sizes <= M][:8000].reshape(2, -1)}, length=4000
        )
        levels.append((verdict.computation.level, found["N_presses_on_M"].severity))
    assert levels == [("sound", "minor"), ("caution", "moderate"), ("unreliable", "severe")]
    assert verdict.headline == "Do not rely on this estimate: M cuts N short."


def test_a_run_that_was_stopped_is_judged_by_its_chains(rng):
    verdict, found = judged(count_problem(), ending="max_seconds")
    assert (verdict.level, list(found)) == ("sound", ["out_of_time"])
    wandering = {"lam0": 0.5 + 0.001 * rng.normal(size=SHAPE).cumsum(1)}
    wide = {"N": rng.geometric(0.05, SHAPE)}
    verdict, _ = judged(count_problem(), wandering | wide, ending="max_seconds")
    assert (verdict.level, verdict.information.level) == ("unreliable", "uninformative")


def test_a_tenfold_interval_says_almost_nothing_whatever_its_source(rng):
    verdict, found = judged(count_problem(), {"N": rng.geometric(0.05, SHAPE)})
    assert verdict.headline == "The data say almost nothing about N."
    assert (verdict.computation.level, verdict.fit.level) == ("sound", "sound")
    assert "home_range" in found["N_not_identified"].remedy
    given = count_problem(priors__home_range=["4 ha", "12 ha"])
    assert (
        "home_range"
        not in judged(given, {"N": rng.geometric(0.05, SHAPE)})[1]["N_not_identified"].remedy
    )


def test_a_home_range_ends_the_warning_and_becomes_the_condition(rng, tmp_path):
    assert judged(uncorrelated())[0].level == "uninformative"
    problem = uncorrelated(priors__home_range=["4 ha", "12 ha"])
    result_of(made_up_run(problem)).save(tmp_path)
    verdict = jscr.load(tmp_path).verdict
    assert verdict.headline == "This estimate is sound if the prior of sigma is."
    assert json.loads((tmp_path / "run.json").read_text())["verdict"] == verdict.to_dict()
    assert judged(count_problem(priors__home_range=["4 ha", "12 ha"]))[0].level == "sound"


@pytest.mark.parametrize(("follows", "level"), [(0, "sound"), (2, "caution")])
def test_a_conflict_counts_as_far_as_density_follows_the_parameter(rng, follows, level):
    sigma = rng.lognormal(np.log(60), 0.07, SHAPE)
    sizes = rng.poisson(60 * (sigma / 60) ** -follows)
    problem = count_problem(priors__sigma="LogNormal(4.55, 0.16)")
    verdict, found = judged(problem, {"sigma": sigma, "N": sizes})
    assert (verdict.fit.level, list(found)) == (level, ["prior_conflict"])
    assert "pull it down" in found["prior_conflict"].message


@pytest.mark.parametrize("prior", ["Uniform(0, 1000000)", "Gamma(0.001, 0.001)"])
def test_the_far_end_of_a_vague_prior_is_no_conflict(rng, prior):
    sigma = rng.lognormal(np.log(60), 0.2, SHAPE)
    draws = {"sigma": sigma, "N": rng.poisson(60 * 60 / sigma)}
    assert judged(count_problem(priors__sigma=prior), draws)[1] == {}


def test_the_buffer_must_suit_most_draws_and_its_remedy_does(rng):
    draws = {"sigma": rng.lognormal(np.log(125), 0.4, SHAPE)}
    problem = count_problem(priors__sigma="Uniform(0, 5000)")
    warning = judged(problem, draws)[1]["buffer_too_small"]
    assert f"In {np.mean(draws['sigma'] > 140):.0%}"[:4] in warning.message
    buffer = float(warning.remedy.split("buffer to ")[1].split()[0].replace(",", ""))
    assert not judged(count_problem(priors__sigma="Uniform(0, 5000)", space__buffer=buffer), draws)[
        1
    ]


def test_the_edges_bias_is_the_share_of_recorded_animals_that_live_beyond_it():
    problem = count_problem(space__buffer=40, priors__sigma=60, priors__lam0=0.3)
    run = made_up_run(problem)
    nodes = np.indices((200, 200)).reshape(2, -1).T * 5.0 - 347.5
    e = np.exp(-((nodes[:, None] - problem.survey.xy) ** 2).sum(-1) / (2 * 60**2))
    seen, inside = 1 - np.exp(-OCCASIONS * 0.3 * e.sum(1)), (abs(nodes - 150) < 190).all(1)
    found = checks_of(run).edge_bias(run, problem.space.geometry)
    np.testing.assert_allclose(found, np.log(seen.sum() / seen[inside].sum()), rtol=0.03)


def test_a_lake_in_an_ample_space_was_drawn_on_purpose_and_a_tight_outline_was_not(rng):
    def severity(polygon):
        problem = count_problem(space__buffer=None, space__polygon=polygon, priors__sigma=60)
        return judged(problem)[1]["edge_near_traps"].severity

    lakes = shapely.MultiPoint([(x, y) for x in (50, 150, 250) for y in (50, 150, 250)]).buffer(45)
    assert severity(shapely.box(-300, -300, 600, 600) - lakes) == "minor"
    assert severity(shapely.box(0, 0, 300, 300).buffer(30)) == "moderate"


@pytest.mark.parametrize(("through_detection", "severity"), [(True, "minor"), (False, "moderate")])
def test_a_misfit_of_detection_counts_as_far_as_density_follows_detection(
    rng, through_detection, severity
):
    run, simulated = made_up_run(marked_problem()), rng.gamma(100, 0.1, 200)
    check = Discrepancy(
        "Counts by trap", 2 * rng.permutation(simulated), simulated, through_detection
    )
    findings = Findings.of(run, checks_of(run), 1000, (check,))
    (warning,) = evidence_warnings(run, checks_of(run), findings)
    assert (warning.code, warning.severity) == ("poor_fit", severity)
    assert 'lam0 = "~ (1 | trap)"' in warning.remedy


def test_bursts_of_one_animal_show_where_the_traps_totals_hide_them():
    cells = [(f"a{x}", f"t{x % 16:05}", 1 + x // 16, 3) for x in range(16 * OCCASIONS)]
    encounters = pd.DataFrame(cells, columns=["individual", "trap", "occasion", "count"])
    problem = count_problem(data__counts=None, data__encounters=encounters, model__marks="all")
    assert "negative-binomial" in judged(problem)[1]["overdispersed"].remedy


@pytest.mark.slow
@needs_cases
@pytest.mark.parametrize(
    ("case", "level", "code"),
    [
        ("parula", "uninformative", "buffer_too_small"),
        ("bears", "uninformative", "N_not_identified"),
        ("known-sigma", "conditional", "prior_sensitive"),
        ("wolverine", "sound", "poor_fit"),
    ],
)
def test_the_verdicts_of_real_surveys(case, level, code):
    result = jscr.fit(CASES / f"{case}.toml")
    assert result.verdict.level == level
    assert code in [warning.code for warning in result.warnings]


@pytest.mark.slow
@needs_cases
def test_the_raccoons_can_follow_their_remedies_and_are_rid_of_the_warnings():
    def codes(**settings):
        result = jscr.fit(CASES / "raccoons.toml", settings=settings | {"sampler.min_ess": 200})
        return {warning.code for warning in result.warnings} & {"overdispersed", "edge_near_traps"}

    assert len(codes()) == 2
    assert not codes(**{"model.observation": "negative-binomial", "space.real_edge": True})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_tutorial_is_sound_with_its_prior_and_in_conflict_with_a_wrong_one(tmp_path, seed):
    field = jscr.example("cameras", tmp_path / "field")
    options = {"species": "Red fox", "occasion_days": 7, "independence_minutes": 30}
    config = jscr.import_survey(
        "camtrapr", field / "records.csv", tmp_path, crs="EPSG:32631", **options
    ).config
    right, wrong = (
        jscr.fit(config, settings={"priors.home_range": ends, "sampler.seed": seed})
        for ends in (["40 ha", "140 ha"], ["160 ha", "560 ha"])
    )
    assert (right.verdict.level, right.warnings) == ("sound", ())
    assert wrong.verdict.headline.endswith("the prior of sigma conflicts with the data.")
