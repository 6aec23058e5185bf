import math

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from jscr.mcmc.diagnostics import convergence, diagnose
from jscr.mcmc.importance import pareto_smoothed


def autoregressive(correlation, chains=2, draws=8000, seed=0):
    return lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(size=(chains, draws)))


def test_the_slowest_quantity_has_the_ess_that_theory_gives():
    found = convergence({"quick": autoregressive(0), "slow": autoregressive(0.8, seed=1)})
    assert found.slowest == "slow"
    assert found.ess == pytest.approx(16000 * 0.2 / 1.8, rel=0.15)
    assert found.reaches(1000)
    assert not found.reaches(4000)


def test_constants_stay_out_of_the_rule():
    fixed = {"sigma": np.full((2, 100), 0.1), "N": np.full((2, 100), 7)}
    assert convergence(fixed) == (math.inf, 1.0, "")
    assert convergence({**fixed, "lam0": autoregressive(0)}).slowest == "lam0"


def test_chains_stuck_at_different_values_fail():
    found = convergence({"N": np.repeat([[5], [6]], 1000, axis=1)})
    assert found.ess < 10
    assert found.r_hat > 2


def test_one_chain_is_compared_with_itself():
    steady = autoregressive(0, chains=1, draws=2001)
    assert convergence({"a": steady}).reaches(1500)
    assert convergence({"a": steady + np.linspace(0, 2, 2001)}).r_hat > 1.05


@pytest.mark.parametrize("values", [np.arange(6.0).reshape(2, 3), np.full((2, 50), np.nan)])
def test_what_cannot_be_measured_fails(values):
    assert convergence({"a": values}) == (0, math.inf, "a")
    assert np.isnan(diagnose({"a": values})["a"]).all()


def test_the_summary_figures_are_those_of_the_rule():
    n = np.round(40 + 3 * autoregressive(0.9, draws=500)).astype(np.int32)
    draws = {"N": n, "D": n / 0.37, "sigma": autoregressive(0.3, draws=500).astype(np.float32)}
    figures, worst = diagnose(draws), convergence(draws)
    assert worst.ess == min(row.ess_bulk for row in figures.values())
    assert worst.r_hat == max(row.r_hat for row in figures.values())
    assert figures["D"].mcse == pytest.approx(figures["N"].mcse / 0.37)


def test_monte_carlo_error_does_not_depend_on_the_units():
    values = autoregressive(0.8)
    figures = diagnose({"plain": values, "tiny": values * 1e-20})
    assert figures["plain"].mcse == pytest.approx(5 / math.sqrt(16000), rel=0.1)
    assert figures["tiny"].mcse * 1e20 == pytest.approx(figures["plain"].mcse)


@pytest.mark.parametrize("shape", [0.3, 0.9])
def test_pareto_smoothing_finds_the_tail_and_keeps_the_order(shape):
    log_ratios = shape * np.random.default_rng(0).exponential(size=40_000)  # of a Pareto
    log_weights, k = pareto_smoothed(log_ratios)
    assert k == pytest.approx(shape, abs=0.15)
    assert np.exp(log_weights).sum() == pytest.approx(1)
    assert (np.diff(log_weights[np.argsort(log_ratios)]) >= -1e-12).all()


def test_equal_weights_have_no_tail_and_a_few_cannot_be_judged():
    assert pareto_smoothed(np.full(500, -3.0))[1] == 0
    assert pareto_smoothed(np.arange(8.0))[1] == np.inf


@pytest.mark.parametrize("correlation", [-0.6, 0.0, 0.7, 0.995])
@pytest.mark.parametrize(("chains", "draws"), [(2, 8), (2, 51), (4, 1000)])
def test_the_figures_are_those_of_arviz(correlation, chains, draws):
    values = autoregressive(correlation, chains, draws)
    for own in (values, np.round(2 * values)):
        expected = (
            array_stats.mcse(own, method="mean"),
            array_stats.ess(own, method="bulk"),
            array_stats.ess(own, method="tail", prob=(0.05, 0.95)),
            array_stats.rhat(own),
        )
        assert diagnose({"a": own})["a"] == pytest.approx(tuple(map(float, expected)), rel=1e-9)


@pytest.mark.parametrize(("draws", "efficiency"), [(60, 1.0), (900, 0.1), (4000, 0.5)])
@pytest.mark.parametrize("spread", [0.3, 2.5])
def test_smoothed_weights_are_those_of_arviz(draws, efficiency, spread):
    ratios = spread * np.random.default_rng(1).normal(size=draws)
    weights, k = array_stats.psislw(-ratios, efficiency)
    found = pareto_smoothed(ratios, efficiency)
    np.testing.assert_allclose(found[0], weights, atol=1e-9)
    assert found[1] == pytest.approx(float(k))
