"""The mixture h2: its truncated prior, its refusals, and what a simulation records of it."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jscr
from jscr.components.layout import Layout, LinearPredictor
from jscr.surveys.traps.model.model import build_model
from jscr.surveys.traps.sampler.start import guess
from jscr.surveys.traps.simulator.setting import read_trap_setting

SURVEY = jscr.Config(
    design={"grid": {"nx": 5, "ny": 5, "spacing": 1}, "occasions": 4},
    space={"buffer": 3},
    truth={"N": 40, "from_prior": True},
    model={"marks": "all", "sigma": "~ h2", "M": 120},
)
UNLIKE = {"priors.sigma[1]": "Gamma(8, 9)", "priors.sigma[2]": "Uniform(0.4, 1.2)"}
FIRST, SECOND = stats.gamma(8, scale=1 / 9), stats.uniform(0.4, 0.8)
SEX = {"design.factors": {"sex": ["female", "male"]}}
TRUTH = {"truth.sigma[1]": 0.4, "truth.sigma[2]": 0.9, "truth.lam0": 0.6, "truth.share[1]": 0.5}


def problem_with(settings):
    return read_trap_setting(SURVEY.with_settings(settings)).problem


def draws_of(layout, given=None):
    keys = jax.random.split(jax.random.key(0), 4000)
    return jax.jit(jax.vmap(lambda key: layout.simulate(key, given)))(keys)


def test_the_coordinates_have_the_truncated_prior():
    layout = Layout((problem_with(UNLIKE).sigma.baseline,), ())

    @jax.jit
    @jax.vmap
    def at(position):
        theta = layout.constrain(position)
        slopes = jax.jacfwd(lambda x: layout.constrain(x)["sigma"])(position)
        log_density = sum(layout.log_prior(position)) - jnp.log(slopes[0, 0] * slopes[1, 1])
        return theta["sigma"], log_density, layout.unconstrain(theta)

    positions = np.random.default_rng(0).normal(size=(50, 2))
    values, log_density, back = at(positions)
    assert (values[:, 0] < values[:, 1]).all()
    assert np.ptp(log_density - FIRST.logpdf(values[:, 0]) - SECOND.logpdf(values[:, 1])) < 1e-3
    np.testing.assert_allclose(back, positions, atol=1e-3)


@pytest.mark.slow
def test_draws_are_from_the_truncated_prior_and_from_its_conditional():
    layout = Layout((problem_with(UNLIKE).sigma.baseline,), ())
    plain = np.array([law.rvs(20_000, random_state=at) for at, law in enumerate([FIRST, SECOND])])
    for drawn, kept in zip(draws_of(layout)["sigma"].T, plain[:, plain[0] < plain[1]], strict=True):
        assert stats.ks_2samp(drawn, kept).pvalue > 1e-3
    drawn = draws_of(layout, {"sigma": jnp.array([jnp.nan, 0.7])})["sigma"][:, 0]
    assert stats.kstest(drawn, lambda x: FIRST.cdf(x) / FIRST.cdf(0.7)).pvalue > 1e-3


@pytest.mark.parametrize(
    "settings",
    [
        {},
        UNLIKE,
        {"priors.sigma[1]": 3.0},
        {"priors.sigma[2]": 0.2},
        {"priors.sigma[1]": "Uniform(2, 3)", "priors.sigma[2]": "Uniform(0, 2.2)"},
        {"priors.sigma[1]": "Uniform(0, 1)", "priors.sigma[2]": "Pareto(2, 3)"},
        {"model.sigma": "~ 1", "model.observation": "bernoulli", "model.p0": "~ h2"},
        {"model.sigma": "~ sex * C(h2)", "priors.beta_sigma": "Normal(-1, 0.5)", **SEX},
    ],
)
def test_the_start_and_its_nudge_are_in_order(settings):
    problem = problem_with(settings)
    guesses = guess(problem, build_model(problem, integrate_psi=False, list_sightings=False))
    (parameter,) = (p for p in problem.parameters if p.order)
    for theta in (guesses.theta, guesses.nudged):
        values = theta[parameter.name]
        assert np.less(*parameter.ordered_pair(values))
        for value, prior in zip(values, parameter.priors, strict=True):
            assert value == prior.fixed or prior.bounds[0] < value < prior.bounds[1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model.lam0": "~ h2:x"}, r"lam0.*no main effect"),
        ({"priors.sigma": 0.5}, "no chance"),
        ({"priors.sigma[1]": "Uniform(2, 3)", "priors.sigma[2]": "Uniform(1, 2)"}, "no chance"),
        ({"model.sigma": "~ h2 + sex", "priors.beta_sigma": -1, **SEX}, "no chance"),
        ({"truth.sigma[1]": 0.9, "truth.sigma[2]": 0.5}, "Exchange the two levels"),
        ({"model.sigma": "~ h2 + sex", "truth.beta_sigma": -1, **SEX}, "Exchange the two levels"),
        ({"truth.sigma[1]": 1.5, **UNLIKE}, "Give both levels"),
    ],
)
def test_levels_that_cannot_be_told_apart_are_refused(settings, message):
    with pytest.raises(jscr.InputError, match=message):
        problem_with(settings)


def test_a_column_called_h2_keeps_its_meaning():
    traps = pd.DataFrame({"trap": list("abc"), "x": [0, 1, 2], "y": 0, "h2": [0.1, 0.5, 0.2]})
    problem = problem_with({"design.traps": traps, "model.sigma": "~ 1", "model.lam0": "~ h2"})
    assert not problem.classes.factors
    assert "beta_lam0[h2]" in problem.named_priors
    assert any("fit no mixture" in note for note in problem.notes)


def test_it_leaves_the_labels_of_other_factors_alone():
    problem = problem_with({"design.factors": {"age": ["1", "2"]}, "model.lam0": "~ age"})
    assert [factor.labels for factor in problem.classes.factors] == [("1", "2"), ("h2:1", "h2:2")]


@pytest.mark.slow
def test_a_simulation_records_sex_and_not_h2():
    simulated = jscr.simulate(SURVEY, settings=TRUTH | SEX | {"model.lam0": "~ sex"})
    assert list(simulated.survey.individual_covariates) == ["sex"]
    assert set(simulated.centers["h2"]) == {"1", "2"}
    density = jscr.log_density(simulated.config)
    parameters, *animals = density.initial
    swapped = parameters | {"sigma[1]": parameters["sigma[2]"], "sigma[2]": parameters["sigma[1]"]}
    assert np.isfinite(density(parameters, *animals))
    assert density.log_prior(swapped) == density.given_parameters(swapped, *animals) == -np.inf


@pytest.mark.slow
def test_a_study_never_records_it():
    """Were the classes known, some 100 animals would give the share an interval 0.2 wide."""
    alike = {"truth.sigma[1]": 0.7, "truth.sigma[2]": 0.71, "truth.N": 200, "model.M": 400}
    study = {"study.replicates": 3, "sampler.warmup": 300, "sampler.draws": 1000}
    summary = jscr.study(SURVEY, settings=TRUTH | alike | study).summary()
    assert summary.set_index("parameter")["width"]["share[1]"] > 0.6


@pytest.mark.parametrize("formula", ["~ h2", "~ x * h2"])
def test_the_exchange_gives_each_level_the_others_rates_and_share(formula):
    problem = problem_with({"model.lam0": formula})
    layout = Layout(problem.parameters, problem.classes.factors)
    position = np.random.default_rng(0).normal(0, 0.3, layout.size)
    constrain, rates = (
        jax.jit(layout.constrain),
        LinearPredictor.of(problem.baseline, problem.baseline.row),
    )
    before, after = (jax.device_get(constrain(x)) for x in (position, layout.exchange @ position))
    np.testing.assert_allclose(rates(after), rates(before)[::-1], rtol=1e-5)
    np.testing.assert_allclose(after["share:h2"], before["share:h2"][::-1], rtol=1e-5)
    np.testing.assert_array_equal(after["sigma"], before["sigma"])


@pytest.mark.slow
def test_chains_pass_between_the_two_ways_of_pairing_the_levels():
    """The rates differ tenfold, and the data hardly say which goes with the wider range."""
    truth = {"sigma[1]": 0.6, "sigma[2]": 0.8, "lam0[1]": 2.5, "lam0[2]": 0.2, "share[1]": 0.4}
    config = SURVEY.with_keys({"truth": truth | {"N": 90}, "model": {"lam0": "~ h2", "M": 200}})
    sampler = {"sampler.chains": 2, "sampler.warmup": 300, "sampler.draws": 300}
    result = jscr.fit(jscr.simulate(config).config, settings=sampler)
    rates = np.asarray(result.posterior["lam0"])
    assert np.diff(rates[..., 0] > rates[..., 1]).sum(1).min() >= 5
