"""Whole simulated histories, with their deaths and places, against the oracle's probabilities."""

import logging
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy import stats

import jscr
from tests.support.monte_carlo import MAX_ERRORS, assert_frequencies
from tests.support.sequence_cases import survey
from tests.support.toy_fits import polygons, toy_simulation
from tests.support.toy_histories import exposures, history_chance, place_density, quadrature
from tests.support.toy_models import Animal

ANIMALS, LOSSES, OCCASIONS = 20_000, 0.2, 4
ALL = "b + bk + B + Bk"
slow = pytest.mark.slow


def simulated(toy, losses=LOSSES):
    """Over the first occasions, so that the same histories come again and again."""
    toy = replace(toy, effort=toy.effort[:, :OCCASIONS], rain=toy.rain[:OCCASIONS], M=ANIMALS)
    theta = {name: law.quantile(np.array([0.5])) for name, law in toy.priors.items()}
    truth = {name: float(values[0]) for name, values in theta.items() if name != "psi"}
    return toy, theta, jscr.simulate(toy_simulation(toy, truth | {"N": ANIMALS}, losses=losses))


def assert_histories(toy, theta, found):
    seen, (points, square, _) = found.survey.encounters, toy.space.nodes(1)
    tables, died = np.zeros((ANIMALS, *toy.effort.shape), int), np.zeros(ANIMALS, int)
    np.add.at(tables, (seen.individual, seen.trap, seen.occasion), seen.count)
    died[seen.individual[seen.died]] = seen.occasion[seen.died] + 1
    density, exposed = toy.intensity(theta, points, square)[0], exposures(toy, theta, points)
    numbers = Counter(zip(map(tuple, tables.reshape(ANIMALS, -1)), died, strict=True))

    def chance(cells, died):
        history = np.reshape(cells, toy.effort.shape)
        given = history_chance(toy, theta, points, Animal(history, died=died), exposed)[0]
        survived = history.any(0).sum() - (died > 0)
        fate = (1 - LOSSES) ** survived * LOSSES ** (died > 0)
        return toy.shares(theta)[0] @ given @ density / density.sum() * fate

    assert not any(table[:, last:].any() for table, last in zip(tables, died, strict=True) if last)
    assert not tables[:, toy.effort == 0].any()
    chances = {key: chance(*key) for key, number in numbers.items() if number > 2}
    common = {key: value for key, value in chances.items() if value * ANIMALS > 12}
    assert len(common) > 40
    counts = [numbers[key] for key in common]
    draws = np.repeat(np.arange(len(common) + 1), [*counts, ANIMALS - sum(counts)])
    assert_frequencies(draws, [*common.values(), 1 - sum(common.values())])


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(survey("multi-catch", f"{ALL} + sex + Bk:rain"), id="multi-catch"),
        pytest.param(survey("multi-catch", "B + bk", baseline="lam0"), id="hazards", marks=slow),
        pytest.param(survey("binary", ALL, detection="hazard-rate"), id="binary", marks=slow),
        pytest.param(survey("bernoulli", "b + Bk"), id="bernoulli", marks=slow),
        pytest.param(
            survey("", ALL, kinds=("multi-catch", "poisson") * 2), id="two kinds", marks=slow
        ),
    ],
)
def test_histories_at_points(case):
    assert_histories(*simulated(case[0]))


@slow
@pytest.mark.parametrize(
    ("observation", "detection"),
    [("area", "half-normal"), ("area-exclusive", "exponential"), ("area", "hazard-rate")],
)
def test_histories_and_places_in_polygons(observation, detection):
    toy, theta, found = simulated(survey(observation, "b + Bk + sex", detection=detection)[0])
    assert_histories(toy, theta, found)

    seen, animals = found.survey.encounters, found.centers.dropna(subset="individual")
    pixel = (animals[["x", "y"]].to_numpy()[:, None] == toy.space.middles).all(-1).argmax(1)
    sex = (animals["sex"] == "male").to_numpy(int)

    def moments(xy):
        return np.column_stack([xy, xy**2, xy.prod(1)])

    for j, shape in enumerate(polygons(toy).values()):
        own, (places, weights) = seen.trap == j, quadrature(toy.areas[j])
        assert shapely.intersects_xy(shape, *seen.xy[own].T).all()
        density = place_density(toy, theta, toy.space.middles, places)[0] * weights
        means = density @ moments(places) / density.sum(-1, keepdims=True)
        homes = pixel[seen.individual[own]]
        errors = moments(seen.xy[own]) - means[sex[seen.individual[own]], homes]
        for home in np.flatnonzero(np.bincount(homes) > 100):
            here = errors[homes == home]
            assert (np.abs(here.mean(0)) < MAX_ERRORS * stats.sem(here)).all()


def test_single_catch_traps_are_simulated_as_multi_catch_and_it_is_said(caplog):
    def said(observation):
        caplog.clear()
        toy, _ = survey(observation, "")
        with caplog.at_level(logging.WARNING, "jscr"):
            jscr.simulate(toy_simulation(toy, {"from_prior": True}))
        return caplog.text

    assert "simulated as multi-catch" in said("single-catch")
    assert not said("multi-catch")
