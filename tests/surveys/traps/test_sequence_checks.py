"""Predictive checks of histories and of places, at the true animals and parameters."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import jscr
from jscr.mcmc.run import Snapshots
from jscr.simulation.simulated import simulated_problem
from tests.support.made_up_runs import checks_of, made_up_run

CONFIGS = Path(__file__).parents[3] / "configs"
SETTINGS = {
    "multi-catch": {"truth.N": 250, "design.losses": 0.3, "truth.beta_p0[b]": 1.5},
    "area-search": {"truth.N": 250},
}
BY_OCCASION, PLACES = "Identified records by occasion", "Distances of records from their centres"


@cache
def simulated(name):
    return jscr.simulate(CONFIGS / f"{name}.toml", settings=SETTINGS[name])


def checks(name, **wrong):
    """By title. The true values are a draw from the posterior, so no check should mind them."""
    survey, shape = simulated(name), (1, 100)
    problem, animals = simulated_problem(survey), survey.centers.sort_values("individual")
    draws = {key: np.full(shape, value) for key, value in (survey.truth | wrong).items()}
    slots = (*shape, len(animals))
    xy = np.broadcast_to(animals[["x", "y"]].to_numpy(), (*slots, 2))
    snapshots = Snapshots(draws, np.zeros(2), xy, np.ones(slots, bool), np.zeros(slots, int))
    run = replace(made_up_run(problem), snapshots=snapshots)
    return {check.title: check for check in checks_of(run).predictive_checks(run)}


@pytest.mark.parametrize(("name", "number"), [("multi-catch", 4), ("area-search", 5)])
def test_the_true_model_passes(name, number):
    found = checks(name)
    assert len(found) == number
    for check in found.values():  # the real records are one more simulation, on either side
        assert abs(check.observed.mean() - check.simulated.mean()) < 3.5 * check.simulated.std()
        assert not check.fails


def test_a_response_that_was_left_out_fails():
    assert checks("multi-catch", **{"beta_p0[b]": 0.0})[BY_OCCASION].fails


def test_ranges_that_are_too_small_for_the_places_fail():
    assert checks("area-search", sigma=15.0)[PLACES].fails
