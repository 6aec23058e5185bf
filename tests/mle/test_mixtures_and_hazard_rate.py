"""Maximum likelihood with h2 and with the hazard rate, against a likelihood in plain SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jscr
from tests.mle.test_maximum_likelihood import assert_is_the_maximum

pytestmark = pytest.mark.slow

NODES = np.indices((12, 12)).reshape(2, -1).T - 2.8
SURVEY = jscr.Config(
    design={"grid": {"nx": 7, "ny": 7, "spacing": 1}, "occasions": 5},
    space={"pixels": pd.DataFrame(NODES, columns=["x", "y"]), "pixel_size": 1},
    truth={"N": 90},
    model={"marks": "all"},
)


def simulate(truth, **settings):
    return jscr.simulate(SURVEY.with_keys({"truth": truth, **settings}))


def plain_log_likelihood(survey, size, classes):
    """A class is its share, and its rate on one occasion at each node and trap."""
    seen, occasions = survey.encounters, survey.effort.shape[1]
    totals = np.zeros((len(survey.individuals) + 1, len(survey.xy)))  # the last is empty
    np.add.at(totals, (seen.individual, seen.trap), seen.count)
    chances = sum(
        share * np.exp(totals @ np.log(rates).T - occasions * rates.sum(1)).mean(1)
        for share, rates in classes
    )
    constant = special.gammaln(seen.count + 1).sum() + special.gammaln(len(totals))
    return np.log(size * chances[:-1]).sum() - size * (1 - chances[-1]) - constant


def distances(survey):
    return np.linalg.norm(NODES[:, None] - survey.xy, axis=-1)


def assert_on_the_log_scale(row):
    ends = row["estimate"] * np.exp(stats.norm.ppf([0.025, 0.975]) * row["se"] / row["estimate"])
    assert [row["lower"], row["upper"]] == pytest.approx(ends, rel=1e-5)


def test_the_hazard_rate():
    simulated = simulate(
        {"sigma": 0.8, "lam0": 0.3, "shape": 4}, model={"detection": "hazard-rate"}
    )
    result, survey = jscr.fit(simulated.config, method="ml"), simulated.survey

    def function(x):
        rates = x[2] * -np.expm1(-((distances(survey) / x[1]) ** -x[3]))
        return plain_log_likelihood(survey, x[0], [(1, rates)])

    assert_is_the_maximum(result, function, ["N", "sigma", "lam0", "shape"])
    assert_on_the_log_scale(result.summary().loc["shape"])


def test_a_mixture_with_a_value_for_each_level():
    truth = {"sigma[1]": 0.5, "sigma[2]": 1.1, "lam0": 0.4, "share[1]": 0.6}
    simulated = simulate(truth, model={"sigma": "~ h2"})
    result, survey = jscr.fit(simulated.config, method="ml"), simulated.survey

    def function(x):
        rates = (x[3] * np.exp(-((distances(survey) / sigma) ** 2) / 2) for sigma in x[1:3])
        return plain_log_likelihood(survey, x[0], zip((x[4], 1 - x[4]), rates, strict=True))

    assert_is_the_maximum(result, function, ["N", "sigma[1]", "sigma[2]", "lam0", "share[1]"])
    summary = result.summary()
    assert summary["estimate"]["sigma[1]"] < summary["estimate"]["sigma[2]"]
    assert_on_the_log_scale(summary.loc["sigma[2]"])


def test_a_mixture_as_a_coefficient():
    effects = {"beta_lam0[h2[2]]": 1.5, "beta_lam0[x]": 0.1}
    truth = {"sigma": 0.7, "lam0": 0.15, "share[1]": 0.6, **effects}
    simulated = simulate(truth, model={"lam0": "~ h2 + x"})
    result, survey = jscr.fit(simulated.config, method="ml"), simulated.survey

    def function(x):
        rates = x[2] * np.exp(x[5] * survey.xy[:, 0] - (distances(survey) / x[1]) ** 2 / 2)
        return plain_log_likelihood(survey, x[0], [(x[3], rates), (1 - x[3], np.exp(x[4]) * rates)])

    assert_is_the_maximum(result, function, ["N", "sigma", "lam0", "share[1]", *effects])
    row = result.summary().loc["beta_lam0[h2[2]]"]
    assert row["upper"] - row["estimate"] == pytest.approx(1.959964 * row["se"])


def test_a_search_that_ends_at_the_orders_limit_says_so():
    simulated = simulate({"sigma": 0.7, "lam0": 0.4})
    settings = {"model.sigma": "~ h2", "priors.sigma[1]": 0.9}
    result = jscr.fit(simulated.config, method="ml", settings=settings)
    assert "mixture_at_bound" in [warning.code for warning in result.warnings]


def test_the_narrower_class_may_have_the_higher_rate_and_is_compared_with_no_mixture():
    truth = {"sigma[1]": 0.6, "sigma[2]": 0.8, "lam0[1]": 1.5, "lam0[2]": 0.12, "share[1]": 0.4}
    config = simulate(truth, model={"sigma": "~ h2", "lam0": "~ h2"}).config
    mixed = jscr.fit(config, method="ml")
    assert mixed.summary()["lower"]["lam0[1]"] > mixed.summary()["upper"]["lam0[2]"]
    plain = jscr.fit(config, method="ml", settings={"model.sigma": None, "model.lam0": None})
    with pytest.raises(jscr.InputError, match="Compare it with plain by AIC"):
        jscr.compare({"mixed": mixed, "plain": plain})
