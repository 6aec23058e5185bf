"""Simulated counts against their closed-form moments, and the likelihood against SciPy's."""

import jax
import numpy as np
import pytest
import shapely
from scipy import special, stats

from jscr.components.pytrees import on_device
from jscr.surveys.plot_counts.model import build_plot_model
from jscr.surveys.plot_counts.movement import build_plot_index
from jscr.surveys.plot_counts.shapes import Shapes
from jscr_kernels.compiling import quick_compile_options
from tests.support.monte_carlo import assert_means
from tests.surveys.plot_counts import plot_oracle as oracle
from tests.surveys.plot_counts.plot_cases import DEPTH, STRAIGHT, stream_problem
from tests.surveys.plot_counts.plot_surveys import long_counts, points, problem_of

SURVEYS, SIZE = 4_000, 30


def hastily(function):
    return jax.jit(function, compiler_options=quick_compile_options("cpu"))


def assert_binomial_counts(problem, chances, **theta):
    """Animals are independent, so each count is binomial in N."""
    model = on_device(build_plot_model(problem))
    theta = {name: np.float32([value]) for name, value in theta.items()}
    keys = jax.random.split(jax.random.key(0), SURVEYS)
    many = hastily(jax.vmap(type(model).simulate, (None, 0, None, None)))
    counts, found = np.asarray(many(model, keys, theta, SIZE).data), {}
    for cell, chance in np.ndenumerate(chances):
        mean, series = SIZE * chance, counts[:, *cell]
        found[f"mean {cell}"] = series, mean
        found[f"variance {cell}"] = (series - mean) ** 2, mean * (1 - chance)
    assert_means(found)


def test_removals_on_a_stream():
    table = long_counts([[[1, 0], [0, np.nan]], [[0, 0], [0, 0]]])
    model = {"observation": "removal", "availability": "declining", "density": "~ depth", "M": 40}
    problem = stream_problem(table, model, {})
    there = special.softmax(0.8 * DEPTH) @ special.softmax(-(STRAIGHT**2) / 128, axis=1)[:, :2]
    chances = np.einsum("j,k,l->jkl", there, [1, 0.7], [0.4, 0.6 * 0.4]) * problem.survey.made
    assert_binomial_counts(problem, chances, tau=8, p=0.4, phi=0.7, beta_density=0.8)


def test_distance_counts_in_the_plane():
    """So far from the boundary, places are as uniform as centres."""
    edges, table = np.array([1, 3, 5]), long_counts(np.ones((2, 1, 2)), "band")
    problem = problem_of(
        data={"traps": points([[0, 0], [10, 0]]), "counts": table, "bands": edges.tolist()},
        space={"buffer": 10},
        model={"observation": "distance", "M": 40},
    )
    seen = [oracle.half_normal_average(*edges[at : at + 2], 3) for at in range(2)]
    chances = np.pi * np.diff(edges**2) * seen / 600
    assert_binomial_counts(problem, np.broadcast_to(chances, (2, 1, 2)), tau=1, sigma=3)


@pytest.mark.parametrize("observation", ["binomial", "removal", "double-observer"])
def test_each_visit_has_its_likelihood(observation):
    counts = np.array([[[1, 0, 2], [np.nan] * 3], [[0, 3, 1], [2, 2, 0]]])
    occupancy, pair = np.array([[4, 2], [7, 4]]), observation == "double-observer"
    table = long_counts(counts, *["seen_by", ["first", "second", "both"]] * pair)
    problem = stream_problem(table, {"observation": observation, "M": 20}, {})
    part = on_device(build_plot_model(problem)).counts
    found = hastily(type(part).log_likelihood)(part, {"p": np.float32([0.3])}, occupancy)
    chance = getattr(oracle, observation.replace("-", "_"))
    for cell, present in np.ndenumerate(occupancy):
        exact = chance(counts[cell], np.array([present]), *[0.3] * (1 + pair))
        assert np.exp(found[cell]) == pytest.approx(np.ravel(exact)[0], rel=1e-4)


def test_points_are_found_in_their_polygons():
    ring = shapely.Point(0, 0).buffer(3).difference(shapely.box(-1, -1, 1, 1))
    parts = shapely.MultiPolygon([shapely.box(-1, -1, 1, 0), shapely.box(4, -3, 5, 3)])
    outlines = np.array([ring, parts, shapely.Polygon([(3, 0), (4, 3), (4, -2)])])
    atlas = on_device(build_plot_index(Shapes(np.zeros((3, 2)), None, outlines), np.zeros(2)))
    x, y = stats.uniform(-6, 12).rvs((2, 5_000), random_state=0)
    inside = np.vstack([shapely.contains_xy(outlines[:, None], x, y), np.ones(len(x))])
    assert (hastily(type(atlas).plot_at)(atlas, x, y) == inside.argmax(0)).all()
