"""Against the formulas of the models, written out with SciPy's distributions."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jscr.surveys.traps.checks import draws as pairs
from jscr.surveys.traps.checks import pointwise
from jscr.surveys.traps.model.expected import log_poisson_binomial
from tests.support.made_up_runs import (
    checks_of,
    count_problem,
    counts_table,
    made_up_run,
    marked_problem,
    traps_table,
    with_snapshots,
)

EFFORT = counts_table(traps_table(), 1 + np.random.default_rng(0).integers(0, 2, (16, 6)))
EFFORT.loc[3, "n2"] = 0
FEW = counts_table(traps_table(), np.random.default_rng(1).poisson(0.7, (16, 6)))
FEW.loc[3, "n2"] = 0
SEEN = pd.DataFrame(
    {
        "individual": list("aaaabcc"),
        "trap": [f"t{number:05}" for number in (0, 0, 1, 4, 5, 10, 14)],
        "occasion": [1, 2, 2, 6, 3, 4, 4],
        "count": [1, 1, 1, 1, 1, 1, 1],
    }
)
FIXES = pd.DataFrame({"individual": ["b", "b"], "x": [90.0, 140], "y": [100.0, 20]})


def model(observation, **changes):
    baseline = "p0" if observation == "bernoulli" else "lam0"
    return {
        "model__observation": observation,
        "data__effort": EFFORT,
        "data__counts": FEW,
        "data__encounters": SEEN,
        "priors__lam0": None,
        f"model__{baseline}": "~ occasion",
        **changes,
    }


def last_draw(problem):
    run = with_snapshots(made_up_run(problem), 50)
    found = checks_of(run).log_likelihood(run).isel(chain=1, draw=-1)
    kept = run.snapshots
    point = {name: values[1, -1] for name, values in kept.draws.items()}
    present = kept.present[1, -1]
    return found, point, kept.offsets[1, -1][present], kept.classes[1, -1][present]


def rates(problem, point, xy, classes):
    """(animals, traps, occasions)."""
    sigma = np.array([point["sigma[female]"], point["sigma[male]"]])[classes]
    baseline = np.array([point[name] for name in problem.baseline.baseline.names])
    squares = ((xy[:, None] - problem.survey.xy) ** 2).sum(-1)
    return np.exp(-squares / (2 * np.c_[sigma] ** 2))[..., None] * baseline


def log_chance(problem, counts, rate):
    effort = problem.survey.effort
    if problem.config.model.observation == "bernoulli":
        return stats.binom.logpmf(counts, effort, rate)
    if problem.config.model.observation == "binary":
        return stats.bernoulli.logpmf(counts, -np.expm1(-effort * rate))
    return stats.poisson.logpmf(counts, effort * rate)


def history(problem, animal):
    seen, table = problem.survey.encounters, np.zeros(problem.survey.effort.shape)
    own = seen.individual == animal
    table[seen.trap[own], seen.occasion[own]] = seen.count[own]
    return table


def test_the_poisson_binomial_is_that_of_every_outcome_listed():
    chances = np.array([0.9, 0.5, 0.02, 1e-7])
    outcomes = np.array(list(itertools.product([0, 1], repeat=8)))
    weights = np.where(outcomes, np.tile(chances, 2), 1 - np.tile(chances, 2)).prod(axis=1)
    found = log_poisson_binomial(np.arange(9), chances[None], np.array([2]), np.zeros(9, int))
    np.testing.assert_allclose(found, np.log(np.bincount(outcomes.sum(axis=1), weights)))
    many = log_poisson_binomial(np.array([400]), np.full((1, 30), 0.5), np.array([30]), [0])
    np.testing.assert_allclose(many, stats.binom.logpmf(400, 900, 0.5))


@pytest.mark.parametrize("few_pairs", [0, 10**6], ids=["by tree", "by table"])
@pytest.mark.parametrize("observation", ["poisson", "binary", "bernoulli"])
def test_counts_are_those_of_the_unmarked_animals(observation, few_pairs, monkeypatch):
    monkeypatch.setattr(pairs, "_FEW_PAIRS", few_pairs)
    monkeypatch.setattr(pairs, "_POINTS_AT_ONCE", 25)
    monkeypatch.setattr(
        "jscr.surveys.traps.checks.pointwise.SummedHistoryTerm.applies", lambda _: False
    )
    problem = marked_problem(**model(observation))
    found, point, xy, classes = last_draw(problem)
    survey, each = problem.survey, rates(problem, point, xy[3:], classes[3:])
    if observation == "bernoulli":
        expected = np.zeros(survey.effort.shape)
        for (j, k), trials in np.ndenumerate(survey.effort.astype(int)):
            chances = np.ones(1)
            for p in np.repeat(each[:, j, k], trials):
                chances = np.convolve(chances, [1 - p, p])
            expected[j, k] = np.log(chances[survey.counts[j, k]])
    else:
        expected = log_chance(problem, survey.counts, each.sum(axis=0))
    np.testing.assert_allclose(found["counts"], expected[survey.effort > 0], rtol=1e-4, atol=1e-5)


PIXELS = pd.DataFrame(100.0 * np.indices((8, 8)).reshape(2, -1).T - 200, columns=["x", "y"])
ON_PIXELS = {"space__buffer": None, "space__pixels": PIXELS, "space__pixel_size": 100}
ALL = {"model__marks": "all", "data__counts": None}


@pytest.mark.parametrize(
    ("observation", "changes"),
    [
        ("poisson", {}),
        ("binary", ALL),
        ("bernoulli", ALL | ON_PIXELS),
        ("poisson", ALL | ON_PIXELS | {"space__centers": "continuous"}),
    ],
)
def test_an_animal_has_its_centre_and_class_summed_out(observation, changes, monkeypatch):
    if observation == "binary":  # as in a large survey, where nodes with no weight are dropped
        monkeypatch.setattr(pointwise, "_FEW_PLACES", 0)
    trend = {"space__buffer": 250, "model__density": "~ I(x / 100)"}
    problem = marked_problem(**model(observation, **trend | changes))
    found, point, *_ = last_draw(problem)
    grid = PIXELS.to_numpy()
    if not problem.space.categorical:
        grid = 16.0 * np.indices((50, 50)).reshape(2, -1).T - 242
    density = np.exp(point[problem.density.coefficients.names[0]] * grid[:, 0] / 100)
    shares = np.array([point["share[female]"], point["share[male]"]])

    def chance(table, classes):
        by_class = [rates(problem, point, grid, np.full(len(grid), c)) for c in classes]
        given = [np.exp(log_chance(problem, table, rate).sum((1, 2))) for rate in by_class]
        return shares[classes] @ given @ density / density.sum() / shares[classes].sum()

    for animal, classes in enumerate([[0], [1], [0, 1]]):
        expected = chance(history(problem, animal), classes)
        if problem.marks == "all":
            expected /= 1 - chance(np.zeros((16, 6)), classes)
        assert float(found["animals"][animal]) == pytest.approx(np.log(expected), abs=2e-3)


@pytest.mark.parametrize("by_trap", [True, False])
def test_unreadable_marks_and_fixes_are_given_the_centres(by_trap):
    unread = pd.DataFrame({"trap": ["t00000", "t00005"], "occasion": [1, 4], "count": [2, 1]})
    tables = {"data__unidentified": unread if by_trap else unread.drop(columns="trap")}
    problem = marked_problem(**model("poisson", **tables, data__telemetry=FIXES))
    found, point, xy, classes = last_draw(problem)
    survey, each = problem.survey, rates(problem, point, xy[:3], classes[:3])
    own = [log_chance(problem, history(problem, i), point["c"] * each[i]).sum() for i in range(3)]
    means = (1 - point["c"]) * survey.effort * each.sum(axis=0)
    unread = stats.poisson.logpmf(survey.unidentified, means if by_trap else means.sum(axis=0))
    fixes = stats.norm.logpdf(survey.fixes.xy, xy[1], point["sigma[male]"]).sum(axis=1)
    assert list(found) == ["counts", "histories", "unidentified", "fixes"]
    np.testing.assert_allclose(found["histories"], own, rtol=1e-5)
    np.testing.assert_allclose(found["fixes"], fixes, rtol=1e-5)
    wanted = unread[survey.effort > 0] if by_trap else unread
    np.testing.assert_allclose(found["unidentified"], wanted, rtol=1e-5)


def test_there_is_none_from_a_few_draws():
    run = with_snapshots(made_up_run(count_problem()), 20)
    assert not checks_of(run).log_likelihood(run)
