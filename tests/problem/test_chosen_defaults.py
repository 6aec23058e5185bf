import math

import numpy as np
import pandas as pd
import pytest

from jscr.config import Config
from jscr.surveys import build_problem, load_problem
from tests.support.small_surveys import COUNTED, RESIGHTED, TABLES, problem_of

GRID = 125.0 * np.column_stack(np.divmod(np.arange(36), 6))
LAYOUTS = {
    "grid": GRID,
    "scattered": np.random.default_rng(0).uniform(0, 800, (30, 2)),
    "line": GRID[:6],
    "two": GRID[:2],
    "doubled": np.concatenate([GRID, GRID]),
    "paired": np.concatenate([GRID, GRID + np.array([2, 0])]),
    "one": GRID[:1],
    "one place": np.repeat(GRID[7:8], 3, axis=0),
}


def counted(xy, counts=None, units="m", order=slice(None), **sections):
    counts = np.random.default_rng(1).poisson(2, (len(xy), 4)) if counts is None else counts
    traps = pd.DataFrame({"trap": np.arange(len(xy)), "x": xy[:, 0], "y": xy[:, 1]})
    table = pd.DataFrame(counts).add_prefix("n").assign(trap=traps["trap"])
    data = {"traps": traps[order], "counts": table, "units": units}
    return build_problem(Config(data=data, **sections))


def median(predictor):
    return predictor.baseline.priors[0].quantile(0.5)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_defaults_follow_shifts_and_units_and_ignore_row_order(layout):
    xy, formula = LAYOUTS[layout], {"model": {"density": "~ x"}}
    plain = counted(xy, **formula)
    moved = counted(xy + np.array([5e5, 6e6]), order=slice(None, None, -1), **formula)
    assert (moved.choices, moved.parameters) == (plain.choices, plain.parameters)
    in_km = counted((xy + np.array([5e5, 6e6])) / 1000, units="km", **formula)
    assert (in_km.M, in_km.baseline.baseline) == (plain.M, plain.baseline.baseline)
    assert in_km.space.area / in_km.area_unit == pytest.approx(plain.space.area / plain.area_unit)
    assert 1000 * median(in_km.sigma) == pytest.approx(median(plain.sigma), rel=1e-4)
    slopes = [problem.density.coefficients.priors[0].arguments[1] for problem in (in_km, plain)]
    assert slopes[0] == pytest.approx(1000 * slopes[1])


@pytest.mark.parametrize("layout", ["grid", "line", "two", "doubled", "paired"])
def test_sigma_and_the_buffer_scale_with_the_spacing(layout):
    problem = counted(LAYOUTS[layout])
    assert median(problem.sigma) == pytest.approx(125, rel=0.02)
    assert problem.config.space.buffer == pytest.approx(625, rel=0.02)


def test_one_trap_takes_its_length_from_the_space_or_admits_to_having_none():
    given = counted(LAYOUTS["one"], space={"buffer": 200})
    assert median(given.sigma) == pytest.approx(40, rel=1e-4)
    assert any("arbitrary" in choice for choice in counted(LAYOUTS["one"]).choices)


def test_the_rate_follows_the_unit_of_effort(tmp_path):
    weeks = problem_of(tmp_path, (*COUNTED, "effort"))
    effort = pd.read_csv(tmp_path / "effort.csv", index_col="trap") * 7
    days = problem_of(tmp_path, effort=effort.to_csv())
    assert median(weeks.baseline) == pytest.approx(7 * median(days.baseline), rel=1e-4)
    assert weeks.M == days.M


@pytest.mark.parametrize(
    ("prior", "buffer"),
    [(30, 120), ("Uniform(10, 50)", 160), ("Uniform(0, 1e6)", 625), ("Uniform(0, 100)", 400)],
)
def test_the_buffer_heeds_a_prior_only_as_far_as_it_informs(prior, buffer):
    assert counted(GRID, priors={"sigma": prior}).config.space.buffer == buffer


def test_the_buffer_heeds_telemetry_and_holds_the_tracked_animals(tmp_path):
    offsets = np.random.default_rng(2).normal(0, 20, (400, 2))

    def buffer(home):
        fixes = pd.DataFrame(offsets + home, columns=["x", "y"]).assign(individual="cy")
        problem = problem_of(tmp_path, RESIGHTED, telemetry=fixes.to_csv(index=False))
        return problem.config.space.buffer

    assert buffer([50, 50]) == pytest.approx(5 * 20, rel=0.1)
    assert buffer([-200, 50]) > 200


@pytest.mark.parametrize(("sigma", "lam0"), [(50, 0.2), (60, 1), (125, 0.05), (250, 0.5)])
@pytest.mark.parametrize("observation", ["poisson", "binary"])
def test_the_chosen_bound_is_well_above_the_truth(sigma, lam0, observation):
    rng, animals = np.random.default_rng(3), 400
    centers = rng.uniform(-625, 1250, (animals, 2))
    rates = lam0 * np.exp(-((centers[:, None] - GRID) ** 2).sum(-1) / (2 * sigma**2)).sum(0)
    counts = rng.poisson(rates[:, None], (len(GRID), 5))
    assert 2 * animals < counted(GRID, counts, model={"observation": observation}).M


def test_a_home_range_becomes_the_prior_of_sigma():
    problem = counted(GRID, priors={"home_range": ["2 ha", "0.2 km2"]})
    prior = problem.sigma.baseline.priors[0]
    areas = math.pi * 5.99 * prior.quantile([0.025, 0.975]) ** 2
    assert areas == pytest.approx([2e4, 2e5], rel=1e-3)
    assert any(str(prior) in choice and "32.6 m and 103 m" in choice for choice in problem.choices)


def test_a_home_range_may_be_given_for_one_level(tmp_path):
    toml = '[model]\nsigma = "~ sex"\n[priors]\nsigma = 9\n"home_range[male]" = [2e4, 2e5]'
    female, male = problem_of(tmp_path, RESIGHTED, toml).sigma.baseline.priors
    assert (female.fixed, male.family) == (9, "LogNormal")


@pytest.mark.parametrize(
    ("keys", "toml"),
    [
        (("traps", "encounters"), ""),
        (TABLES, '[model]\nsigma = "~ sex"\nlam0 = "~ habitat + rain"\ndensity = "~ x"'),
    ],
)
def test_the_resolved_config_repeats_the_problem_with_nothing_left_to_choose(tmp_path, keys, toml):
    problem = problem_of(tmp_path, keys, toml)
    (tmp_path / "resolved.toml").write_text(problem.config.to_toml(tmp_path), encoding="utf-8")
    again = load_problem(tmp_path / "resolved.toml")
    assert again.choices == ()
    assert (again.parameters, again.M, again.marks) == (
        problem.parameters,
        problem.M,
        problem.marks,
    )
    assert again.space.geometry == problem.space.geometry
