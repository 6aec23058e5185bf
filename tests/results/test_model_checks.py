import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jscr.mcmc.run import Animals
from jscr.results.correlogram import correlogram
from jscr.results.sensitivity import prior_sensitivity, under_scale_prior
from tests.support.made_up_runs import (
    OCCASIONS,
    checks_of,
    count_problem,
    counts_table,
    made_up_run,
    marked_problem,
    result_of,
    traps_table,
    with_snapshots,
)

GRID = np.indices((8, 8)).reshape(2, -1).T.astype(float)


def codes(run):
    return [warning.code for warning in result_of(run).warnings]


def correlogram_of(counts, exposure=None, xy=GRID):
    exposure = np.ones(len(xy)) if exposure is None else exposure
    return correlogram(xy, counts, exposure, 1.0, np.random.default_rng(0))


def counts_from_animals(rng, sigma, xy=GRID):
    centers = rng.uniform(-3, 10, (50, 2))
    return rng.poisson(20 * np.exp(-((xy[:, None] - centers) ** 2).sum(-1) / (2 * sigma**2)).sum(1))


def test_morans_i_is_the_textbook_one():
    counts = counts_from_animals(np.random.default_rng(0), 1.0)
    z, distance = counts - counts.mean(), np.hypot(*(GRID[:, None] - GRID).T)
    weights = (distance > 1.5) & (distance <= 2.5)
    expected = len(z) / weights.sum() * (z @ weights @ z) / (z @ z)
    assert correlogram_of(counts).moran[1] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("design", ["far apart", "uneven effort", "paired cameras"])
def test_p_values_are_uniform_where_no_animal_links_two_stations(design):
    rng, p_values = np.random.default_rng(1), []
    for _ in range(80):
        rates, effort, xy = rng.gamma(1.5, 2, 64), np.ones(64), GRID
        if design == "uneven effort":
            effort = 1 + 4.0 * (GRID[:, 0] > 3)
        if design == "paired cameras":
            rates, effort, xy = np.tile(rates, 2), np.ones(128), np.vstack([GRID, GRID + 0.01])
        p_values.append(correlogram_of(rng.poisson(rates * effort), effort, xy).p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_animals_that_span_several_traps_are_noticed():
    rng = np.random.default_rng(2)
    assert all(correlogram_of(counts_from_animals(rng, 0.9)).correlated for _ in range(10))


def test_equal_counts_and_few_traps_show_nothing():
    assert not correlogram_of(np.full(64, 3)).correlated
    assert not correlogram_of(np.array([1, 5, 9]), xy=GRID[:3]).correlated


def test_marked_animals_identify_n_only_if_they_show_their_range_or_their_share():
    flat = {"data__counts": counts_table(traps_table(), np.ones((16, OCCASIONS), int))}
    once = pd.DataFrame({"individual": ["a", "b", "c"], "trap": "t00001", "occasion": 1})
    unknown = {"model__marks": "unknown", "model__max_marked": 30}
    fixes = pd.DataFrame({"individual": "a", "x": [0.0, 50], "y": [90.0, 120]})

    def identified(**changes):
        return "N_not_identified" not in codes(made_up_run(marked_problem(**flat | changes)))

    assert identified(**unknown)
    assert identified(data__encounters=once)
    assert identified(**unknown, data__encounters=once, data__telemetry=fixes)
    assert not identified(**unknown, data__encounters=once)
    assert not identified(model__marks="all", data__counts=None, data__encounters=once)


def test_power_scaling_matches_the_conjugate_posterior():
    """sigma has the prior N(60, 5^2) and the likelihood N(80, 5^2), and N is 10 sigma."""
    sigma = np.random.default_rng(0).normal(70, 12.5**0.5, (2, 20_000))
    problem = count_problem(priors__sigma="TruncatedNormal(60, 5, low=0)", model__M=2000)
    run = made_up_run(problem, {"sigma": sigma, "N": np.rint(10 * sigma)}, length=20_000)
    found = {each.name: each for each in prior_sensitivity(run, 40_000)}
    for power, ours in (0.8, found["sigma"].weaker), (1.25, found["sigma"].stronger):
        exact = stats.norm((60 * power + 80) / (power + 1), 5 / (power + 1) ** 0.5)
        np.testing.assert_allclose(ours.quantiles, 10 * exact.ppf([0.025, 0.5, 0.975]), atol=2)
        assert ours.reliable
    assert [name for name, each in found.items() if each.flat] == ["lam0", "psi"]
    # The data alone would put sigma at 80, which is 20 from the prior with an sd of 50^0.5.
    (influence,) = found["sigma"].entries.values()
    assert influence == pytest.approx((-10 / 12.5**0.5, 0.5, 20 / 50**0.5), rel=0.05)
    assert "prior_conflict" in codes(run)


def test_the_scale_prior_divides_the_posterior_by_n():
    rng = np.random.default_rng(0)
    sizes = 5 + rng.negative_binomial(4, 0.1, (2, 20_000)).clip(max=190)
    draws = {"N": sizes, "psi": rng.beta(1 + sizes, 201 - sizes)}
    found = under_scale_prior(made_up_run(count_problem(), draws, length=20_000), 40_000)
    ordered = np.sort(sizes, axis=None)
    shares = np.cumsum(1 / ordered) / (1 / ordered).sum()
    np.testing.assert_allclose(
        found.quantiles, ordered[shares.searchsorted([0.025, 0.5, 0.975])], atol=1
    )


def checks_at_the_truth(observation, spoil=lambda records: records):
    """Every draw is the truth, from which the records are simulated here. Ten of 50 are marked."""
    rng, traps = np.random.default_rng(5), traps_table(6)
    centers = rng.uniform(0, 500, (50, 2))
    squares = ((centers[:, None] - traps[["x", "y"]].to_numpy()) ** 2).sum(-1)
    rates = np.repeat(0.3 * np.exp(-squares / (2 * 60**2))[..., None], OCCASIONS, axis=2)
    records = spoil(rng.binomial(1, rates) if observation == "bernoulli" else rng.poisson(rates))
    animal, trap, occasion = np.nonzero(records[:10])
    seen = {"individual": animal, "trap": traps["trap"][trap].to_numpy(), "occasion": occasion + 1}
    problem = count_problem(
        data__traps=traps,
        data__counts=counts_table(traps, records[10:].sum(axis=0)),
        data__encounters=pd.DataFrame(seen).assign(count=records[animal, trap, occasion]),
        data__individuals=pd.DataFrame({"individual": range(10)}),
        model__marks="known",
        model__observation=observation,
        priors__sigma=60,
        **{"priors__lam0": None}
        | {"priors__p0" if observation == "bernoulli" else "priors__lam0": 0.3},
    )
    truth = Animals(np.tile(centers, (100, 1, 1)), np.ones((100, 50), bool), np.zeros((100, 50)))
    return with_snapshots(made_up_run(problem), 100, [truth, truth])


def checks_run(run):
    return checks_of(run).predictive_checks(run)


@pytest.mark.parametrize("observation", ["poisson", "binary", "bernoulli"])
def test_records_from_the_model_pass_the_predictive_checks(observation):
    p_values = [check.p_value for check in checks_run(checks_at_the_truth(observation))]
    assert len(p_values) == 6
    assert 0.005 < min(p_values) <= max(p_values) < 0.995


def test_records_that_the_model_could_not_make_fail_the_right_check():
    def all_on_one_occasion(records):
        return records.sum(axis=2, keepdims=True) * (np.arange(OCCASIONS) == 0)

    run = checks_at_the_truth("poisson", all_on_one_occasion)
    failed = [check.title for check in checks_run(run) if check.fails]
    assert failed == ["Counts by occasion", "Counts by trap and occasion"]
    assert "poor_fit" in codes(run)


def test_a_posterior_that_the_scale_prior_would_collapse_is_pointed_out():
    rng = np.random.default_rng(0)
    sizes = rng.geometric(0.05, (2, 500)).clip(max=150)
    draws = {"N": sizes, "psi": rng.beta(1 + sizes, 201 - sizes)}
    assert "prior_sensitive" in codes(made_up_run(count_problem(), draws))
