import numpy as np
import pytest

from jscr.surveys import build_problem
from jscr.surveys.traps.model.model import build_model
from jscr.surveys.traps.sampler.start import guess
from tests.support.plain_counts import counts_config


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("psi", "Beta(0.001, 1)"),
        ("sigma", "Gamma(0.001, 0.001)"),
        ("sigma", "Uniform(0, 1e6)"),
        ("sigma", "Uniform(200, 201)"),
        ("lam0", "LogNormal(-12, 0.01)"),
        ("beta_density", "Uniform(0.001, 0.002)"),
    ],
)
def test_a_start_lies_well_within_its_prior(name, prior):
    problem = build_problem(counts_config(model={"density": "~ x"}, priors={name: prior}))
    guesses = guess(problem, build_model(problem, integrate_psi=False, list_sightings=False))
    (parameter,) = (parameter for parameter in problem.parameters if parameter.name == name)
    low, high = parameter.priors[0].bounds
    assert max(low, 1e-9) < guesses.theta[name][0] < guesses.nudged[name][0] < high


def test_the_first_owners_of_bernoulli_records_are_distinct_trials():
    keys = {"observation": "bernoulli", "M": 12}
    problem = build_problem(counts_config(model=keys, priors={"lam0": None}))
    model = build_model(problem, integrate_psi=False, list_sightings=True)
    guesses, counted = guess(problem, model), model.sightings.counted
    records = np.column_stack([model.sightings.visits.visit, guesses.owners, guesses.trials])
    assert len(np.unique(records[counted], axis=0)) == problem.survey.counts.sum()
    assert guesses.owners.max() < guesses.size <= 12


def test_the_first_tiles_are_laid_for_the_sigma_that_the_chains_start_from():
    problem = build_problem(counts_config(priors={"sigma": "Uniform(0, 5000)"}))
    guesses = guess(problem, build_model(problem, integrate_psi=True, list_sightings=True))
    assert guesses.sigma == guesses.theta["sigma"].max()
