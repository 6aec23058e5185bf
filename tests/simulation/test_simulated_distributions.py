"""The simulator against closed forms and plain NumPy. Tolerances are in standard errors."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import jscr
from jscr import Config
from jscr.components.density import draw_centers
from jscr.mcmc.compilation import jit_quickly
from jscr.simulation.setting import build_truth_source, replicate_key
from jscr.simulation.truth import draw_truth
from jscr.surveys.traps.simulator import simulator_for
from jscr.surveys.traps.simulator.setting import build_scenario, read_trap_setting
from jscr.surveys.traps.simulator.survey import simulate_replicate
from tests.support.monte_carlo import assert_frequencies

TRAPS = pd.DataFrame(
    {"trap": list("ABCD"), "x": [0, 1, 0, 1.5], "y": [0, 0, 1, 1], "bait": [0, 1, 0.5, 2]}
)
XY, BAIT = TRAPS[["x", "y"]].to_numpy(), TRAPS.bait.to_numpy()
EFFORT = np.array([[1, 2, 1], [3, 0, 1], [1, 1, 1], [2, 1, 4]])
DESIGN = {"traps": TRAPS, "effort": pd.DataFrame(EFFORT, list("ABCD"), ["k1", "k2", "k3"])}
SPACE = {"bounds": {"x": [-1, 3], "y": [-1, 2]}}
SEXES = {"factors": {"sex": ["female", "male"]}}
KEYS = np.arange(1500)
LIMIT = 4.5


def setting_of(truth, model, design=(), space=SPACE, priors=None):
    design = DESIGN | dict(design)
    return read_trap_setting(
        Config(design=design, space=space, truth=truth, model=model, priors=priors)
    )


def over_keys(function, *arguments, numbers=KEYS):
    batch = jax.vmap(lambda number: function(*arguments, replicate_key(0, number)))
    return jax.device_get(jit_quickly(batch)(numbers))


def replicates(setting):
    """Also the half-normal kernel's exponent for a sigma of 1: (replicates, slots, traps, 1)."""
    truth, outcome = over_keys(
        simulate_replicate, build_scenario(setting), build_truth_source(setting)
    )
    assert outcome.valid.all()
    centers = outcome.centers + setting.problem.origin
    return truth, outcome, -((centers[:, :, None] - XY) ** 2).sum(-1, keepdims=True) / 2


def assert_mean(values, expected):
    error = values - expected
    assert np.all(np.abs(error.mean(0)) <= LIMIT * error.std(0) / np.sqrt(len(error)) + 1e-6)


def assert_moments(values, mean, variance):
    assert_mean(values, mean)
    assert_mean((values - mean) ** 2, variance)


def test_counts_have_the_moments_of_a_poisson_mixture():
    def mean_kernel(sigma):
        mass = stats.norm.cdf([3, 2], XY, sigma) - stats.norm.cdf([-1, -1], XY, sigma)
        return 2 * np.pi * sigma**2 * mass.prod(1, keepdims=True) / 12

    _, outcome, _ = replicates(setting_of({"N": 14, "sigma": 0.6, "lam0": 3}, {}))
    first, second = mean_kernel(0.6), mean_kernel(0.6 / np.sqrt(2))
    mean = 14 * 3 * EFFORT * first
    assert_moments(outcome.counts, mean, mean + 14 * (3 * EFFORT) ** 2 * (second - first**2))


@pytest.mark.parametrize("observation", ["binary", "bernoulli"])
def test_records_given_the_centres(observation):
    baseline = "p0" if observation == "bernoulli" else "lam0"
    truth = {"N": 20, "m": 3, "sigma": 0.8, baseline: 0.9 if baseline == "p0" else 0.1}
    _, outcome, exponent = replicates(setting_of(truth, {"observation": observation}))
    rate = truth[baseline] * np.exp(exponent / 0.8**2)
    if observation == "binary":
        each, together = (-np.expm1(-EFFORT * r) for r in (rate[:, :3], rate[:, 3:20].sum(1)))
        assert_moments(outcome.encounters[:, :3], each, each * (1 - each))
        assert_moments(outcome.counts, together, together * (1 - together))
    else:
        mean, variance = EFFORT * rate, EFFORT * rate * (1 - rate)
        assert_moments(outcome.encounters[:, :3], mean[:, :3], variance[:, :3])
        assert_moments(outcome.counts, mean[:, 3:20].sum(1), variance[:, 3:20].sum(1))
        assert (outcome.encounters <= EFFORT).all()
    assert not outcome.encounters[:, 3:].any()


@pytest.mark.parametrize("noted", ["trap", "total"])
def test_classes_formulas_thinning_and_fixes(noted):
    truth = {"N": 15, "m": 6, "lam0": 2, "beta_lam0[bait]": 0.4, "beta_lam0[sex[male]]": -0.7}
    truth |= {"sigma[female]": 0.7, "sigma[male]": 1.1, "share[male]": 0.3, "c": 0.8, "c[2]": 0.25}
    model = {"sigma": "~ sex", "lam0": "~ sex + bait", "c": "~ occasion"}
    design = SEXES | {"unidentified": noted, "collared": 2, "fixes": 5, "unrecorded": 0.2}
    _, outcome, exponent = replicates(setting_of(truth, model, design))
    male, c = outcome.classes[..., None, None], np.array([0.8, 0.25, 0.8])
    sigma = np.where(male, 1.1, 0.7)
    rate = 2 * EFFORT * np.exp(0.4 * BAIT[:, None] - 0.7 * male + exponent / sigma**2)

    assert_mean(outcome.classes[:, :15].ravel(), 0.3)
    assert_mean(outcome.recorded[:, :6].ravel(), 0.8)
    assert_moments(outcome.counts, rate[:, 6:15].sum(1), rate[:, 6:15].sum(1))
    assert_moments(outcome.encounters[:, :6].sum(1), *[c * rate[:, :6].sum(1)] * 2)
    assert_mean(outcome.encounters[:, :6].sum(3), (c * rate[:, :6]).sum(3))
    unread = (1 - c) * rate[:, :6].sum(1 if noted == "trap" else (1, 2))
    assert_moments(outcome.unidentified, unread, unread)
    steps = (outcome.fixes - outcome.centers[:, :2, None]) / sigma[:, :2]
    assert stats.kstest(steps.ravel(), "norm").pvalue > 1e-3


def test_thinned_bursts_under_random_effects_are_negative_binomial():
    truth = {"N": 8, "sigma": 0.9, "lam0": 1.5, "c": 0.6, "dispersion": 2.5, "sd_lam0[trap]": 0.5}
    model = {"marks": "all", "observation": "negative-binomial", "lam0": "~ (1 | trap)"}
    truth, outcome, exponent = replicates(setting_of(truth, model, {"unidentified": "trap"}))
    deviates = truth.theta["deviates_lam0"]
    assert_moments(deviates, 0, 1)
    rate = 1.5 * EFFORT * np.exp(0.5 * deviates[:, None, :, None] + exponent[:, :8] / 0.9**2)
    named, unnamed = 0.6 * rate.sum(1), 0.4 * rate.sum(1)
    assert_moments(outcome.encounters[:, :8].sum(1), named, 2.5 * named)
    assert_moments(outcome.unidentified, unnamed, 2.5 * unnamed)
    assert_mean(outcome.unidentified == 0, 2.5 ** (-unnamed / 1.5))
    assert_mean((outcome.encounters[:, :8].sum(1) - named) * (outcome.unidentified - unnamed), 0)


def test_records_show_their_animals_classes():
    truth = {"N": 15, "m": 6, "lam0": 2, "c": 0.6, "share[male]": 0.3}
    truth |= {"sigma[female]": 0.7, "sigma[male]": 1.1}
    design = SEXES | {"unidentified": "total", "classed": 0.7}
    _, outcome, exponent = replicates(setting_of(truth, {"sigma": "~ sex"}, design))
    male = outcome.classes[..., None, None]
    rate = 2 * EFFORT * np.exp(exponent / np.where(male, 1.1, 0.7) ** 2)
    shown = 0.7 * rate[..., None] * (male[..., None] == np.arange(2))
    assert_moments(outcome.shown["counts"], *[shown[:, 6:15].sum(1)] * 2)
    assert_moments(outcome.shown["unidentified"], *[0.4 * shown[:, :6].sum((1, 2))] * 2)


def centers_of(space, density, coefficients, change=lambda model: model):
    truth = {"N": 20_000, "sigma": 1, "lam0": 1, **coefficients}
    setting = setting_of(truth, {"density": density}, space=space)
    model = change(build_scenario(setting).model)

    def draw(theta):
        where = model.habitat, model.surface, model.values(theta).trend
        centers, placed = draw_centers(*where, replicate_key(1), 20_000, 20_000)
        return model.habitat.location(centers), placed

    centers, placed = jit_quickly(draw)(build_truth_source(setting).theta)
    assert placed
    return np.asarray(centers) + setting.problem.origin


def with_few_nodes(model):
    """Those at low x, whose peak is far below the surface's."""
    surface = model.surface
    nodes, log_weights = (np.asarray(x)[..., :10] for x in (surface.nodes, surface.log_weights))
    return replace(model, surface=replace(surface, nodes=nodes, log_weights=log_weights))


@pytest.mark.parametrize("change", [lambda model: model, with_few_nodes], ids=["whole", "pierced"])
def test_a_trend_gives_exponential_centres_even_if_the_envelope_starts_too_low(change):
    x, y = centers_of(SPACE, "~ x", {"beta_density": 2}, change).T
    assert stats.kstest(3 - x, stats.truncexpon(8, scale=0.5).cdf).pvalue > 1e-3
    assert stats.kstest(y, stats.uniform(-1, 3).cdf).pvalue > 1e-3


def test_centres_fill_a_polygon_and_avoid_its_hole():
    shape = shapely.Polygon([(-1, -1), (4, -1), (-1, 4)]) - shapely.box(0.2, 0.2, 0.8, 0.8)
    centers = centers_of({"polygon": shape}, None, {})
    assert shapely.intersects_xy(shape.buffer(1e-5), *centers.T).all()
    assert_mean(centers, np.array(shape.centroid.coords[0]))


@pytest.mark.parametrize("kind", ["pixel", "continuous"])
def test_pixels_are_chosen_by_their_covariate(kind):
    pixels = pd.DataFrame({"x": [0, 1, 0, 1, 2], "y": [0, 0, 1, 1, 1], "cover": [0, 1, 3, -1, 2]})
    space = {"pixels": pixels, "pixel_size": 1, "centers": kind}
    centers = centers_of(space, "~ cover", {"beta_density[cover]": 0.7})
    middles, weights = np.round(centers), np.exp(0.7 * pixels.cover.to_numpy())
    chosen = (middles[:, None] == pixels[["x", "y"]].to_numpy()).all(-1)
    assert_mean(chosen, weights / weights.sum())
    assert_moments(centers - middles, 0, 0 if kind == "pixel" else 1 / 12)


def prior_draws(model, truth=(), design=(), priors=None):
    setting = setting_of({"from_prior": True, **dict(truth)}, model, design, priors=priors)
    return over_keys(draw_truth, build_truth_source(setting), numbers=np.arange(4000))


def test_unknown_marks_are_drawn_from_the_prior_beside_the_collared():
    model = {"marks": "unknown", "M": 30, "max_marked": 10}
    priors = {"psi": "Beta(2, 5)", "sigma": "Uniform(1, 3)"}
    truth = prior_draws(model, {"lam0": 0.25}, {"collared": 4}, priors)
    assert_mean(truth.marked[:, None] == np.arange(4, 11), 1 / 7)
    assert_moments(truth.size - truth.marked, *stats.betabinom(20, 2, 5).stats())
    assert_mean(truth.size - truth.marked, 20 * truth.theta["psi"][:, 0])
    assert_moments(truth.theta["sigma"], 2, 1 / 3)
    assert (truth.theta["lam0"] == 0.25).all()


def test_known_marks_stand_outside_psi():
    truth = prior_draws({"M": 30}, {"m": 10, "psi": 0.3, "sigma": 1, "lam0": 1})
    assert_moments(truth.size, 10 + 20 * 0.3, 20 * 0.3 * 0.7)


def test_a_poisson_n_has_the_surfaces_integral_as_its_mean_and_keeps_within_its_bounds():
    model = {"abundance": "poisson", "M": 22, "density": "~ x"}
    given = {"m": 14, "D0": 0.8, "beta_density[x]": 0.5, "sigma": 1, "lam0": 1}
    truth, mean = prior_draws(model, given), 0.8 * 3 * (np.exp(1.5) - np.exp(-0.5)) / 0.5
    assert np.exp(truth.log_mean) == pytest.approx(mean, rel=1e-4)
    assert_frequencies(truth.size, stats.poisson.pmf(np.arange(23), mean) * (np.arange(23) >= 14))


def test_the_cut_at_m_bears_on_the_prior_of_d0():
    """Without it, N would be negative binomial and D0 given N a gamma."""
    model, priors = {"abundance": "poisson", "M": 20}, {"D0": "Gamma(3, 2)"}
    truth = prior_draws(model, {"sigma": 1, "lam0": 1}, priors=priors)
    assert_frequencies(truth.size, stats.nbinom.pmf(np.arange(21), 3, 2 / 14))
    assert_mean(truth.theta["D0"][:, 0], (3 + truth.size) / 14)


def test_collars_do_not_raise_n_where_all_are_identified():
    truth = prior_draws({"marks": "all", "M": 30}, design={"collared": 3})
    assert_moments(truth.size, *stats.betabinom(30, 1, 1).stats())


def test_vmap_over_keys_and_sizes_gives_the_surveys_of_a_loop():
    setting = setting_of({"N": 30, "m": 12, "sigma": 0.6, "lam0": 1}, {}, {"collared": 1})
    scenario, source = build_scenario(setting), build_truth_source(setting)

    def varied(run, number):
        sized = replace(source, size=source.size - 3 * number, marked=source.marked - 2 * number)
        return run(scenario, sized, replicate_key(7, number))

    numbers = np.arange(4, dtype=np.int32)
    batch = jax.device_get(jit_quickly(jax.vmap(partial(varied, simulate_replicate)))(numbers))
    assert batch[0].size.tolist() == [30, 27, 24, 21]
    for number in numbers:
        alone = varied(simulator_for(scenario), number)
        for single, stacked in zip(jax.tree.leaves(alone), jax.tree.leaves(batch), strict=True):
            np.testing.assert_allclose(single, stacked[number], atol=1e-5)


@pytest.mark.parametrize(("observation", "baseline"), [("poisson", "lam0"), ("bernoulli", "p0")])
def test_windows_lose_no_record_on_a_wide_survey(observation, baseline):
    config = Config(
        design={"grid": {"nx": 50, "ny": 21, "spacing": 1}, "occasions": 3},
        truth={"N": 500, "m": 200, "sigma": 0.7, baseline: 0.9},
        model={"observation": observation},
    )
    assert build_scenario(read_trap_setting(config)).schedule.windows is not None
    simulated = jscr.simulate(config)
    survey, seen = simulated.survey, simulated.survey.encounters
    squares = ((simulated.centers[["x", "y"]].to_numpy()[:, None] - survey.xy) ** 2).sum(-1)
    rate = 3 * 0.9 * np.exp(-squares / (2 * 0.7**2))
    histories = np.zeros((200, len(survey.xy)))
    np.add.at(histories, (seen.individual, seen.trap), seen.count)
    for counts, mean in ((survey.counts.sum(1), rate[200:].sum(0)), (histories, rate[:200])):
        assert not counts[mean < 1e-7].any()
        for part in (mean < 1, mean >= 1):
            assert abs((counts - mean)[part].sum()) < LIMIT * np.sqrt(mean[part].sum())
