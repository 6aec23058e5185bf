"""The sums over a grid of centres, and the check of its step, against plain NumPy."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jscr.components.pytrees import on_device
from jscr.problem.problem import Plan
from jscr.surveys.traps.integrated.building import build_integrated_sampler
from jscr.surveys.traps.integrated.halving import halving_shift
from jscr.surveys.traps.integrated.marginal import sum_out
from jscr.surveys.traps.spacing import Spacing
from tests.support import exact_cases as cases
from tests.support.sequence_cases import survey
from tests.support.toy_fits import toy_problem
from tests.support.toy_models import Animal, Data, Space, Toy, gamma, lattice


def sampler_of(toy, data, spacing=None):
    problem = toy_problem(toy, data, algorithm="integrated")
    sampler, adaptation = build_integrated_sampler(problem, Plan.of(problem, "cpu"), True)
    return on_device(adaptation.laid(sampler, spacing) if spacing else sampler)


def large_survey(kind):
    """575 traps of unequal effort, some outside a ragged mask, with animals at its corners."""
    rng = np.random.default_rng(0)
    middles = lattice(60, 48)[rng.random(60 * 48) < 0.9]
    space = Space(kind, middles, cover=rng.normal(size=len(middles)))
    traps = lattice(25, 23, 2.2, (3, 1)) + rng.uniform(-0.5, 0.5, (575, 2))
    histories = np.zeros((6, 575, 2), int)
    for history, trap in zip(histories, [0, 21, 140, 300, 301, 573], strict=True):
        history[trap : trap + 2] = rng.integers(1, 3, (2, 2))
    toy = Toy(space, traps, rng.uniform(0.5, 2, (575, 2)), 400, cases.PLAIN | cases.COVERED)
    toy = replace(toy, marks="all", formulas={"density": "cover"})
    return toy, Data(animals=tuple(map(Animal, histories)))


def dense_sums(toy, data, side, sigma, lam0, slope):
    """Each history's log probability but for a constant, and then the chance of detection."""
    _, block = np.unique(toy.space.middles // side, axis=0, return_inverse=True)
    nodes = np.column_stack([np.bincount(block, x) for x in toy.space.middles.T])
    nodes /= np.bincount(block)[:, None]
    density = np.bincount(block, special.softmax(slope * toy.space.cover))
    log_rates = np.log(lam0) - ((nodes[:, None] - toy.traps) ** 2).sum(-1) / (2 * sigma**2)
    expected = np.exp(log_rates) @ toy.effort.sum(1)
    counts = np.array([animal.history.sum(1) for animal in data.animals])
    histories = special.logsumexp(counts @ log_rates.T - expected, 1, b=density)
    return np.append(histories, density @ -np.expm1(-expected))


@pytest.mark.parametrize(
    ("kind", "side"), [("continuous pixels", 2), pytest.param("pixels", 1, marks=pytest.mark.slow)]
)
def test_near_traps_and_near_tiles_give_the_dense_sums_and_their_gradient(kind, side):
    toy, data = large_survey(kind)
    sampler = sampler_of(toy, data, Spacing(side, 1.3))
    grid = sampler.grid
    assert len(grid.near_animals) <= len(grid.points) / 2
    assert (grid.near_traps.gaps > 10).mean() > 0.3
    weights = np.array([1, -2, 0.5, 3, -1, 2, 100])  # of the sums, in the gradient

    def sums(values, model, grid):
        theta = dict(zip(("sigma", "lam0", "beta_density"), values[:, None], strict=True))
        found = sum_out(model, grid, theta)
        found = jnp.append(found.histories[:6], found.detection)
        return (weights * found).sum(), found

    compiled = jax.jit(jax.grad(sums, has_aux=True))
    for values in np.array([[1.3, 0.4, 0.7], [0.6, 2, -0.3]]):
        gradient, found = compiled(values, sampler.model, grid)
        np.testing.assert_allclose(found, dense_sums(toy, data, side, *values), rtol=2e-5)
        differences = [
            dense_sums(toy, data, side, *values + h) - dense_sums(toy, data, side, *values - h)
            for h in 1e-5 * np.eye(3)
        ]
        np.testing.assert_allclose(gradient, differences @ weights / 2e-5, rtol=2e-4)


def test_a_rate_that_rounds_to_0_at_a_pole_of_its_prior_has_no_infinite_density():
    """No male was recorded, so a chain's proposals go that far. It could never leave again."""
    toy, data = cases.all_identified(observation="poisson")
    priors = cases.BY_SEX | {"lam0[male]": gamma(0.1, 0.1), "psi": cases.PLAIN["psi"]}
    toy = replace(toy, priors=priors, formulas={"sigma": "sex", "lam0": "sex"})
    sampler = sampler_of(toy, Data(animals=(data.animals[0]._replace(sex="female"),)))
    positions = np.zeros((3, 5))
    positions[:, sampler.model.layout.coordinates("lam0")[1]] = -20, -60, -120
    each = jax.vmap(lambda sampler, at: sampler.posterior(at).terms.sum(), (None, 0))
    near, far, rounded = np.asarray(jax.jit(each)(sampler, positions))
    assert far - near == pytest.approx(0.1 * -40, rel=1e-4)
    assert not rounded > far


class TestHalvingShift:
    """Tilting a normal by exp(t z) moves its mean by t standard deviations."""

    Z = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)

    def shift(self, tilt=0.0, size_sd=5.0, more=0.0, spoilt=(0, 0)):
        theta = {"sigma": 40 + 3 * self.Z[:, None], "lam0": np.full((4000, 1), 0.1)}
        coarse = np.column_stack([-(self.Z**2) / 2, np.full(4000, -900.0)])
        fine = coarse + np.column_stack([tilt * self.Z, np.full(4000, 800)])
        coarse[2000, 0] += spoilt[0]
        fine[2000, 0] += spoilt[1]
        sizes = 50 + 4 * self.Z + np.where(np.arange(4000) == 2000, sum(spoilt), 0)
        return halving_shift(theta, size_sd, (coarse, sizes), (fine, sizes + more))

    def test_a_constant_moves_nothing(self):
        assert self.shift() == pytest.approx(0, abs=1e-9)

    def test_a_tilt_moves_a_parameter(self):
        assert self.shift(tilt=-0.02) == pytest.approx(0.02, rel=0.01)

    def test_n_moves_with_the_parameters_and_with_its_mean_given_them(self):
        assert self.shift(tilt=0.02, more=0.12) == pytest.approx((0.08 + 0.12) / 5, rel=0.01)

    def test_a_constant_n_is_left_out(self):
        assert self.shift(size_sd=0.0, more=1e-6) == pytest.approx(0, abs=1e-9)

    @pytest.mark.parametrize("value", [np.nan, -np.inf])
    def test_a_draw_that_has_no_density_is_left_out(self, value):
        assert self.shift(tilt=0.02, spoilt=(value, value)) == pytest.approx(0.02, rel=0.01)

    def test_a_finer_grid_that_fails_confirms_nothing(self):
        assert not self.shift(spoilt=(0, np.nan)) < 1


def test_rounding_makes_no_peak_in_the_far_tail():
    """One animal is caught again just where it was, which cancels the hazard there."""
    toy, data = survey("multi-catch", "B + Bk", baseline="lam0", losses=False)
    again = np.zeros_like(data.animals[0].history)
    again[1, 3:] = 1
    sampler = sampler_of(toy, Data(animals=(data.animals[4], Animal(again))))
    rng, near = np.random.default_rng(0), np.asarray(sampler.first_guess()[0])
    far = near + rng.normal(size=(500, len(near))) * [0.5, 2, 2, 20, 1]
    measure = jax.jit(jax.vmap(lambda at: sampler.measure(at)[0].sum()))
    heights = np.asarray(measure(np.vstack([near, far])))
    assert np.isfinite(heights).mean() > 0.5
    assert np.nanmax(heights) < heights[0] + 30
