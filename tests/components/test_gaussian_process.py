"""`gp(x, y)` against NumPyro's own two-dimensional basis, and the covariance that it stands for."""

import numpy as np
import pytest
from numpyro.contrib.hsgp.laplacian import eigenfunctions
from numpyro.contrib.hsgp.spectral_densities import diag_spectral_density_matern

from jscr.components.density_formula import LogSurface
from tests.support.made_up_runs import count_problem, traps_table

CORNER = np.array([500_000, 6_000_000])
SIDES = np.array([1200, 800])
OFFSETS = np.array([[0, 0], [90, 0], [-150, 120], [300, -100], [-400, 50]])  # from the middle


def process_at_the_offsets(formula, sd, length):
    """(points, deviates): the field that each deviate gives by itself."""
    bounds = dict(zip("xy", np.column_stack([CORNER, CORNER + SIDES]).tolist(), strict=True))
    problem = count_problem(
        data__traps=traps_table(shift=CORNER + 250),
        space__buffer=None,
        space__bounds=bounds,
        model__density=formula,
    )
    size = len(problem.deviates[0].labels)
    theta = {"sd_density": np.full((size, 1), sd), "range_density": np.full((size, 1), length)}
    covariates = problem.space.covariates_at(CORNER + SIDES / 2 + OFFSETS)
    return LogSurface(problem.density, covariates)(theta | {"deviates_density": np.eye(size)})


def test_its_basis_is_numpyros_on_the_widened_bounding_box():
    found, ell = process_at_the_offsets("~ gp(x, y, k=5)", 0.7, 300.0), list(0.75 * SIDES / 100)
    spectrum = diag_spectral_density_matern(1.5, 0.7**2, 3.0, ell, 5, 2)
    expected = eigenfunctions(OFFSETS / 100, ell, 5) * np.sqrt(spectrum)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_default_basis_has_nearly_the_matern_covariance():
    found = process_at_the_offsets("~ gp(x, y)", 0.7, 200.0)
    r = np.sqrt(3) * np.linalg.norm(OFFSETS[:, None] - OFFSETS, axis=-1) / 200
    assert found.shape == (5, 400)
    assert found @ found.T == pytest.approx(0.7**2 * (1 + r) * np.exp(-r), abs=0.03 * 0.7**2)
