"""Competing traps, behaviour, losses and area searches against exact posteriors."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.exact_cases import CONTINUOUS_PIXELS
from tests.support.exact_checks import assert_exact
from tests.support.sequence_cases import survey
from tests.support.toy_fits import pin_tiling
from tests.support.toy_models import Data

pytestmark = [pytest.mark.exact, pytest.mark.slow]


def fewer(toy, data):
    """The animal with the most records would leave few points of the priors with any weight."""
    return replace(toy, M=9), data._replace(animals=data.animals[1:])


CASES = {
    "multi-catch": fewer(*survey("multi-catch", "b + Bk")),
    "area": fewer(*survey("area", "B", losses=False)),
    "area-exclusive": fewer(*survey("area-exclusive", "bk")),
}


@pytest.mark.parametrize("algorithm", ["integrated", "latent"])
@pytest.mark.parametrize("name", CASES)
def test_every_animal_is_identified(name, algorithm):
    points = 2048 if name == "area" else 512  # its many records pull hardest on the priors
    draws = 4_000 if algorithm == "integrated" else 20_000  # the first are nearly independent
    run = assert_exact(*CASES[name], algorithm=algorithm, points=points, draws=draws)
    assert run.algorithm == algorithm


def test_tiles(monkeypatch):
    pin_tiling(monkeypatch, 2.0, max_sigma=10.0, capacity=9)
    toy, data = fewer(*survey("binary", "bk + B", space=CONTINUOUS_PIXELS))
    assert assert_exact(toy, data, algorithm="tiled", order=4, draws=20_000).algorithm == "tiled"


def counted(toy):
    counts = np.zeros(toy.effort.shape, int)
    counts[1, [0, 3]] = 2, 1
    return counts


def test_cages_among_cameras_that_only_count():
    kinds = ("multi-catch", "counts", "multi-catch", "multi-catch")
    toy, data = survey("", "", kinds=kinds, losses=False)
    assert_exact(toy, Data(counted(toy), data.animals[:4]), algorithm="latent", draws=20_000)


def test_deaths_among_known_marks():
    toy, data = fewer(*survey("poisson", "", marks="known"))
    assert_exact(toy, Data(counted(toy), data.animals), draws=20_000)
