"""The hazard-rate detection function, against plain NumPy and SciPy."""

from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jscr
from jscr.components.detection import DETECTION_FUNCTIONS
from jscr.components.parameters import PARAMETERS
from jscr.components.pytrees import KeyGenerator, on_device
from jscr.surveys.traps.model.telemetry import build_telemetry
from jscr.surveys.traps.simulator.setting import read_trap_setting
from tests.support import exact_cases as cases
from tests.support.sequence_cases import survey
from tests.support.toy_fits import toy_problem
from tests.support.toy_models import fixed, uniform

HAZARD_RATE = DETECTION_FUNCTIONS["hazard-rate"]
SURVEY = {
    "design": {"grid": {"nx": 5, "ny": 5, "spacing": 1}, "occasions": 3},
    "space": {"buffer": 2},
    "truth": {"N": 40, "sigma": 0.5, "lam0": 0.6, "shape": 1.7},
    "model": {"marks": "all", "detection": "hazard-rate"},
}


def plain(distance, shape):
    with np.errstate(divide="ignore", over="ignore"):
        return -np.expm1(-(np.float64(distance) ** -shape))


def plain_share(distance, shape):
    order = 1 - 2 / shape
    rest = special.gammaincc(order, distance**-shape)
    return distance**2 * plain(distance, shape) / special.gamma(order) + rest


def test_its_logarithm_is_accurate_in_float32_at_any_distance():
    distances, shapes = np.append(0, np.geomspace(1e-9, 1e15, 300))[:, None], np.array([0.7, 4, 15])
    arrays = np.broadcast_arrays((30 * distances) ** 2, 30.0, shapes)
    each = jax.value_and_grad(
        lambda x, sigma, shape: HAZARD_RATE.log_detection(x, sigma, shape=shape), (0, 1, 2)
    )
    logs, slopes = jax.jit(jax.vmap(each))(*(jnp.array(x).ravel() for x in arrays))
    expected = np.log(plain(distances, shapes)).ravel()
    np.testing.assert_allclose(logs, expected, rtol=1e-5, atol=2e-6)
    assert np.isfinite(slopes).all()
    wider, narrower = (np.log(plain(distances * np.exp(h), shapes)) for h in (-1e-5, 1e-5))
    np.testing.assert_allclose(30 * slopes[1], (wider - narrower).ravel() / 2e-5, atol=1e-3)
    HAZARD_RATE.check()


@pytest.mark.parametrize("shape", [2.1, 4.0, 15.0])
def test_its_area_and_the_shares_of_it(shape):
    def ring(log_radius):
        return 2 * np.pi * np.exp(2 * log_radius) * plain(np.exp(log_radius), shape)

    area = integrate.quad(ring, -20, 0)[0] + integrate.quad(ring, 0, 300, points=[1, 10])[0]
    assert np.exp(HAZARD_RATE.log_area(shape=shape)) == pytest.approx(area)
    assert plain_share(1.0, shape) == pytest.approx(integrate.quad(ring, -20, 0)[0] / area)

    distances = np.geomspace(1e-6, 1e9, 2000)
    squares, expected = (3 * distances) ** 2, plain_share(distances, shape)
    np.testing.assert_allclose(HAZARD_RATE.share_within(squares, 3, shape=shape), expected, 1e-5)
    found, slopes = _share_with_slopes(jnp.append(squares, 0), 3.0, shape)
    np.testing.assert_allclose(found, [*expected, 0], rtol=5e-5)
    assert np.isfinite(slopes).all()
    rings = ring(np.log(distances)) / area
    np.testing.assert_allclose(-3 * slopes[0][:-1], rings, atol=1e-4)

    shares = np.array([1e-6, 0.5, 0.95, 1 - 4e-6])
    found = plain_share(HAZARD_RATE.radius(shares, shape=shape), shape)
    np.testing.assert_allclose(special.logit(found), special.logit(shares), atol=1e-4)


@jax.jit
@partial(jax.vmap, in_axes=(0, None, None))
@partial(jax.value_and_grad, argnums=(1, 2))
def _share_with_slopes(squared_distance, sigma, shape):
    return HAZARD_RATE.share_within(squared_distance, sigma, shape=shape)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [2.2, 5.0])
def test_simulated_distances_have_its_tail(shape):
    rng = KeyGenerator(jax.random.key(1))
    distances = np.asarray(HAZARD_RATE.simulate_distances(rng, (20_000,), shape=shape), float)
    assert stats.kstest(np.minimum(distances, 1e30), plain_share, (shape,)).pvalue > 1e-3


def integral_over_centres(fixes, shape):
    """Its log, by SciPy's adaptive rule along rays from each fix, over the points nearest to it."""
    angles = 2 * np.pi * (np.arange(1500) + 0.5) / 1500
    rays, total = np.column_stack([np.cos(angles), np.sin(angles)]), 0
    for fix in fixes:
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = ((fixes - fix) ** 2).sum(1) / (2 * rays @ (fixes - fix).T)
        last = np.log1p(np.where(ends > 0, ends, 1e9).min(1))

        def along(u, fix=fix, last=last):
            radii = np.expm1(u * last)
            distances = np.linalg.norm((radii[:, None] * rays)[:, None] + (fix - fixes), axis=-1)
            return (plain(distances, shape).prod(1) * radii * (1 + radii) * last).mean()

        total += 2 * np.pi * integrate.quad(along, 0, 1, epsabs=0, epsrel=1e-4, limit=200)[0]
    return np.log(total) - len(fixes) * np.log(np.pi * special.gamma(1 - 2 / shape))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [2.1, 2.3, 4.0, 8.0])
def test_the_integral_over_an_undetected_animals_centre(shape):
    rng, sigmas = np.random.default_rng(0), np.array([40.0, 90.0])
    animals = [HAZARD_RATE.simulate_offsets(rng, (n,), shape=shape) for n in (2, 3, 5, 8, 20)]
    animals = [40 * np.where(abs(x) > 1e4, rng.normal(0, 1e3, x.shape), x) for x in animals]
    if shape < 3:  # two clusters, and fixes that are all far apart
        animals += [np.array([[0, 0], [30, 9], [9e3, 0], [9e3, 50]]), rng.normal(0, 4e3, (4, 2))]
    owner = np.repeat(np.arange(len(animals)), [len(x) for x in animals])
    telemetry = on_device(build_telemetry(owner, np.vstack(animals), 8, HAZARD_RATE))

    def logs(sigma, shape):
        values = SimpleNamespace(sigma=sigma, of=lambda _: {"shape": shape})
        return telemetry.log_likelihood_anywhere(SimpleNamespace(function=HAZARD_RATE), values)

    expected = [
        [integral_over_centres(x / s, shape) - 2 * (len(x) - 1) * np.log(s) for s in sigmas]
        for x in animals
    ]
    found = jax.jit(logs)(sigmas, shape)
    np.testing.assert_allclose(found[: len(animals)], expected, atol=5e-3)
    assert not found[len(animals) :].any()
    slopes = jax.jit(jax.grad(lambda *both: logs(*both).sum(), (0, 1)))(sigmas, shape)
    assert np.isfinite(np.hstack(slopes)).all()


def with_shape(case, law):
    toy, data = case
    toy.priors["shape"] = law
    return toy_problem(toy, data)


@pytest.mark.parametrize("observation", ["area", "area-exclusive"])
def test_an_area_search_cuts_off_the_prior_of_shape(observation):
    def search():
        return survey(observation, "", detection="hazard-rate")

    problem = with_shape(search(), uniform(0.5, 3))
    assert problem.named_priors["shape"].quantile([0, 0.5]) == pytest.approx([2, 2.5])
    assert any("shape is cut off below 2" in sentence for sentence in problem.choices)
    with pytest.raises(jscr.InputError, match="finite area"):
        with_shape(search(), fixed(2))


def test_telemetry_cuts_off_the_prior_of_shape_and_says_so():
    problem = with_shape(cases.hazard_rate_collars(), uniform(0.5, 3))
    assert problem.named_priors["shape"].quantile([0, 0.5]) == pytest.approx([2, 2.5])
    assert any("shape is cut off below 2" in sentence for sentence in problem.choices)
    assert np.isfinite(problem.ranges.median)
    without = with_shape(cases.hazard_rate_identified(), uniform(0.5, 3))
    assert without.named_priors["shape"].bounds == (0.5, 3)


@pytest.mark.parametrize("law", [fixed(2), uniform(1, 2)], ids=["fixed", "uniform"])
def test_telemetry_refuses_an_infinite_area(law):
    with pytest.raises(jscr.InputError, match="finite area"):
        with_shape(cases.hazard_rate_collars(), law)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"design.collared": 2}, r"\[truth\] shape.*finite area"),
        ({"space.buffer": None}, "no buffer can be chosen"),
        ({"priors.shape": 1.7, "priors.home_range": [1, 5]}, "no area holds 95%"),
    ],
)
def test_what_needs_an_end_to_the_tail_is_refused(settings, message):
    with pytest.raises(jscr.InputError, match=message):
        read_trap_setting(jscr.Config(**SURVEY).with_settings(settings))


def test_a_program_that_took_the_name_shape_still_runs(monkeypatch):
    monkeypatch.setitem(PARAMETERS, "shape", PARAMETERS["shape"])
    monkeypatch.setitem(DETECTION_FUNCTIONS, "own", HAZARD_RATE)

    @jscr.register_detection
    class Own(jscr.DetectionFunction):
        name, description = "own", "a power-exponential function"
        parameters = (jscr.ParameterSpec("shape", (1, 2), "the power", "Uniform(1, 2)"),)

        def log_detection(self, squared_distance, sigma, shape):
            return -((squared_distance / sigma**2) ** (shape / 2))

    config = jscr.Config(**SURVEY)
    own = read_trap_setting(config.with_settings({"model.detection": "own"})).problem
    assert own.named_priors["shape"].bounds == (1, 2)
    with pytest.raises(jscr.InputError, match="has registered"):
        read_trap_setting(config)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [1.7, 2.0, 2.001])
@pytest.mark.parametrize("method", ["mcmc", "ml"])
def test_an_endless_range_is_fitted_and_reported(shape, method, tmp_path):
    settings = {"priors.shape": shape, "model.M": None}
    if method == "mcmc":
        settings |= {"sampler.chains": 1, "sampler.warmup": 200, "sampler.draws": 300}
    result = jscr.fit(jscr.simulate(SURVEY).config, method=method, settings=settings)
    result.save(tmp_path)
    assert np.isfinite(result.summary().iloc[:, 0]).all()
    assert "buffer_too_small" in [warning.code for warning in result.warnings]
