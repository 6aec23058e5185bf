"""Parts from outside the package, made by the recipes in docs/developing.md as they are printed."""

import math
import re
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import special

import jscr
from jscr.components.detection import DETECTION_FUNCTIONS
from jscr.components.observation import OBSERVATIONS
from jscr.components.parameters import PARAMETERS
from jscr.mcmc.identity import differences, identity
from jscr.study.experiment import Experiment, combinations
from jscr.study.store import identity_of
from jscr.surveys.traps.building import assemble_problem
from jscr.surveys.traps.checks import detectability
from jscr_kernels import rate_sums, trap_windows
from tests.support import exact_cases as cases
from tests.support.exact_checks import assert_exact
from tests.support.small_surveys import IDENTIFIED, faults_of
from tests.support.toy_fits import pin_tiling, toy_problem
from tests.support.toy_models import Animal, Data, beta, uniform

PAGE = (Path(__file__).parents[2] / "docs" / "developing.md").read_text(encoding="utf-8")
SURVEY = {
    "design": {"grid": {"nx": 6, "ny": 6, "spacing": 1}, "occasions": 4},
    "space": {"buffer": 2},
    "truth": {"N": 40, "sigma": 0.8, "lam0": 1.5},
    "model": {"marks": "all", "M": 96},
    "sampler": {"min_ess": 100, "chains": 2},
}
PARTS = {
    "power-exponential": {"model.detection": "power-exponential", "truth.kappa": 1.5},
    "zero-inflated": {"model.observation": "zero-inflated", "truth.blind": 0.3},
}


@pytest.fixture(scope="module", autouse=True)
def recipes():
    registries = DETECTION_FUNCTIONS, OBSERVATIONS, PARAMETERS
    before, made = [dict(registry) for registry in registries], {}
    for code in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        if "@jscr.register" in code:
            exec(code, made)
    yield made
    for registry, entries in zip(registries, before, strict=True):
        registry.clear()
        registry.update(entries)


def assert_near_the_truth(table, truth, middle, spread):
    for name in table.index.intersection(["N", "sigma", "lam0", "kappa", "blind"]):
        assert abs(table.loc[name, middle] - truth[name]) < 3.5 * table.loc[name, spread] + 1e-9


@pytest.mark.parametrize(
    "name",  # a long tail makes the pointwise log-likelihood slow
    [pytest.param("power-exponential", marks=pytest.mark.slow), "zero-inflated"],
)
def test_it_is_simulated_checked_fitted_and_reported(name, tmp_path, monkeypatch):
    # esa would take most of the time, and its precision is not what is tested.
    monkeypatch.setattr(detectability, "_USUAL_WORK", 0)
    monkeypatch.setattr(detectability, "_FEWEST_NODES", 40)
    survey = jscr.simulate(SURVEY, settings=PARTS[name])
    survey.save(tmp_path)
    (own,) = survey.truth.keys() & {"kappa", "blind"}
    assert name in jscr.check(tmp_path / "config.toml")

    jscr.fit(tmp_path / "config.toml", settings={"output.check_draws": 100}, out=tmp_path / "fit")
    result = jscr.load(tmp_path / "fit")
    assert result.converged
    assert "poor_fit" not in [warning.code for warning in result.warnings]
    assert result.summary().loc[own, "sd"] < 0.3
    assert_near_the_truth(result.summary(), survey.truth, "mean", "sd")
    methods = (tmp_path / "fit" / "report.html").read_text(encoding="utf-8").split("Methods")[-1]
    assert name in methods
    assert own in methods


@pytest.mark.slow
@pytest.mark.parametrize("name", PARTS)
def test_it_serves_maximum_likelihood_and_studies(name):
    survey = jscr.simulate(SURVEY, settings=PARTS[name])
    (own,) = survey.truth.keys() & {"kappa", "blind"}
    table = jscr.fit(survey.config, method="ml").summary()
    assert own in table.index
    assert_near_the_truth(table, survey.truth, "estimate", "se")
    rows = jscr.study(SURVEY, settings=PARTS[name] | {"study.replicates": 20}).replicates()
    estimates = rows[rows["parameter"] == own]["mean"]
    assert estimates.mean() == pytest.approx(survey.truth[own], rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["marginal", "tiled", "latent"])
def test_a_detection_functions_own_parameter_has_its_exact_posterior(algorithm, monkeypatch):
    pin_tiling(monkeypatch, width=1.3, max_sigma=10.0, capacity=8)
    toy, data = cases.known_marks()
    toy = replace(toy, detection="power-exponential", priors=toy.priors | {"kappa": uniform(1, 4)})
    assert_exact(toy, data, points=4096, order=5, algorithm=algorithm)


@pytest.mark.slow
@pytest.mark.parametrize("continuous", ["metropolis", "nuts"])
def test_an_observation_models_own_parameter_has_its_exact_posterior(continuous):
    toy, data = cases.all_identified(observation="zero-inflated")
    toy = replace(toy, priors=toy.priors | {"blind": beta(2, 3)})
    data = Data(animals=(*data.animals, Animal(np.array([[0, 3], [4, 0], [0, 0]]))))
    assert_exact(toy, data, continuous=continuous)


@pytest.mark.slow
def test_unmarked_counts_under_an_additive_model_have_their_exact_posterior():
    @jscr.register_observation
    class Clustered(jscr.ObservationModel):
        name, description, additive = "clustered", "Records came in clusters, at a rate", True

        def log_chance(self, count, rate, effort):
            xp, size = jscr.array_namespace(count, rate, effort), rate * effort / 2
            ways = xp.gammaln(count + size) - xp.gammaln(size) - xp.gammaln(count + 1)
            return ways + size * math.log(1 / 3) + count * math.log(2 / 3)

        def mean(self, rate, effort):
            return rate * effort

        def simulate(self, rng, rate, effort):
            return rng.poisson(rng.gamma(rate * effort / 2, 2.0))

    toy, data = cases.sloping()
    assert_exact(replace(toy, observation="clustered"), data)


@pytest.mark.parametrize("kappa", [1.0, 1.7, 4.0])
def test_what_follows_by_quadrature_has_its_closed_form(kappa):
    function = DETECTION_FUNCTIONS["power-exponential"]
    area = math.tau * special.gamma(2 / kappa) / kappa
    assert np.exp(function.log_area(kappa=kappa)) == pytest.approx(area, rel=1e-6)
    radius = special.gammaincinv(2 / kappa, 0.95) ** (1 / kappa)
    assert function.radius(0.95, kappa=kappa) == pytest.approx(radius, rel=1e-3)
    offsets = function.simulate_offsets(np.random.default_rng(0), (40_000,), kappa=kappa)
    assert np.mean(np.hypot(*offsets.T) < radius) == pytest.approx(0.95, abs=0.005)


@pytest.mark.parametrize("command", [jscr.check, jscr.log_density])
def test_counts_are_refused_under_a_model_whose_rates_do_not_add_up(command, tmp_path):
    with pytest.raises(jscr.InputError, match="identify every animal"):
        command(
            jscr.example("simulated", tmp_path), settings={"model.observation": "zero-inflated"}
        )


def test_a_changed_formula_is_not_resumed(recipes):
    def register(power):
        changes = {"name": "mine", "log_detection": lambda _, d2, s, kappa: -((d2 / s**2) ** power)}
        jscr.register_detection(type("Mine", (recipes["PowerExponential"],), changes))
        problem = assemble_problem(config(), survey, require_detections=False)
        return identity(problem), identity_of(problem.config, [problem.config])

    toy = toy_problem(*cases.ring())
    survey, config = toy.survey, lambda: toy.config.with_keys({"model": {"detection": "mine"}})
    first, same, changed = map(register, (1.0, 1.0, 0.9))
    assert first == same
    assert differences(first[0], changed[0]) == ["the formula of mine"]
    assert first[1] != changed[1]


def test_a_study_can_vary_the_function_and_the_buffer_follows_the_true_parameters():
    vary = {"model.detection": ["exponential", "power-exponential"]}
    changes = {"space": {}, "priors": {"kappa": "Uniform(1, 3)"}, "study": {"vary": vary}}
    config = jscr.Config(**SURVEY | changes | {"truth": SURVEY["truth"] | {"kappa": 1.0001}})
    buffers = [Experiment.of(x).problem.config.space.buffer for x in combinations(config)]
    assert buffers == pytest.approx([10.5 * 0.8] * 2, rel=0.02)


def test_counts_that_a_model_rules_out_are_refused(recipes, tmp_path):
    class AtMostOne(jscr.ObservationModel):
        name, description = "at-most-one", "An animal was recorded at most once, with a rate"

        def log_chance(self, count, rate, effort):
            chance = np.where(count == 1, self.mean(rate, effort), np.exp(-rate * effort))
            return np.log(chance * (count <= 1))

        def mean(self, rate, effort):
            return -np.expm1(-rate * effort)

        def simulate(self, rng, rate, effort):
            return rng.binomial(1, self.mean(rate, effort))

    jscr.register_observation(AtMostOne)
    faults = faults_of(tmp_path, IDENTIFIED, '[model]\nobservation = "at-most-one"')
    assert "a count of 2 cannot happen" in faults[0]
    config = jscr.Config(**SURVEY, study={"fit": {"model.observation": "at-most-one"}})
    with pytest.raises(jscr.InputError, match="may outnumber"):
        Experiment.of(*combinations(config))


def test_the_padding_of_windows_leaves_its_gradient_finite():
    function, rng = DETECTION_FUNCTIONS["power-exponential"], np.random.default_rng(0)
    centers, traps = rng.uniform(0, 9, (2, 60, 2))
    windows = trap_windows(traps, [[0, 0], [9, 9]], 0.1, reach=function.reach)

    def total(kappa, windows):
        log_detection = jax.tree_util.Partial(function.log_detection, kappa=kappa)
        return rate_sums(centers, traps, 0.1, 1.0, windows, log_detection).sum()

    found, exact = (float(jax.jit(jax.grad(total))(3.9, each)) for each in (windows, None))
    assert found == pytest.approx(exact, rel=1e-3)


def test_a_function_with_no_reach_needs_a_given_space(recipes, tmp_path):
    changes = {"name": "boundless", "reach": math.inf}
    jscr.register_detection(type("Boundless", (recipes["PowerExponential"],), changes))
    jscr.example("simulated", tmp_path)
    data = {key: tmp_path / f"{key}.csv" for key in ("traps", "counts")}
    with pytest.raises(jscr.InputError, match="no buffer can be chosen"):
        jscr.check({"data": data, "model": {"detection": "boundless"}})


@pytest.mark.parametrize(
    ("recipe", "changes", "reason"),
    [
        ("PowerExponential", {"name": "exponential"}, "one of jscr's own"),
        ("PowerExponential", {"reach": 2.0}, "beyond its reach"),
        ("PowerExponential", {"log_detection": lambda _, d2, s, kappa: -d2 / s}, "ratio to sigma"),
        ("PowerExponential", {"log_detection": lambda _, d2, s, kappa: 1 - d2}, "be 1 at the"),
        ("PowerExponential", {"reach": 3.3}, "beyond its reach"),  # enough at kappa's median
        ("PowerExponential", {"log_detection": lambda _, d2, s, kappa: np.log(d2 < s**2)}, "floor"),
        ("PowerExponential", {"log_area": lambda _, kappa: 0.0}, "the area of log_area"),
        ("PowerExponential", {"is_normal": True}, "be normal"),
        ("PowerExponential", {"parameters": (jscr.ParameterSpec("kappa", (0, 1), "a"),)}, "taken"),
        ("PowerExponential", {"parameters": (jscr.ParameterSpec("z", (0, 1), "a"),)}, "taken"),
        ("ZeroInflated", {"additive": True}, "the sum of two"),
        ("ZeroInflated", {"mean": lambda _, rate, effort, blind: rate * effort}, "mean must agree"),
        ("ZeroInflated", {"log_chance": lambda _, y, *a, blind: -y}, "must add up to 1"),
        ("ZeroInflated", {"parameters": (jscr.ParameterSpec("psi", (0, 1), "a"),)}, "is taken"),
        ("ZeroInflated", {"parameters": (jscr.ParameterSpec("dim", (0, 2), "a"),)}, "its range"),
    ],
)
def test_a_faulty_part_is_refused_when_it_is_registered(recipes, recipe, changes, reason):
    faulty = type("Faulty", (recipes[recipe],), {"name": "faulty"} | changes)
    register = jscr.register_observation if recipe == "ZeroInflated" else jscr.register_detection
    with pytest.raises(jscr.InputError, match=reason):
        register(faulty)
    assert "faulty" not in DETECTION_FUNCTIONS | OBSERVATIONS
