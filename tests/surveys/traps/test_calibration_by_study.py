"""The parts that `test_calibration` cannot simulate, as studies with truths from the priors."""

import pytest
import shapely

import jscr
from tests.support.rank_checks import REPLICATES
from tests.support.small_studies import COUNTS

pytestmark = pytest.mark.slow

IN_PLOTS = {
    "design.radius": 0.45,
    "model.observation": "removal",
    "model.availability": "declining",
    "priors": {"tau": "Gamma(16, 40)", "p": "Beta(4, 4)", "phi": "Beta(6, 2)"},
}
PARTS = {
    "region": {"marking.region": shapely.box(0, 0, 3, 3), "priors.theta": "Beta(4, 4)"},
    "centroid and status": {
        "marking.centroid": [1.5, 1.5],
        "model.marks": "unknown",
        "design.status_unseen": True,
        "priors.theta": "Beta(6, 3)",
        "priors.sigma_marking": "Gamma(16, 10)",
    },
}
POISSON_N = {"model.abundance": "poisson", "priors.psi": None, "priors.D0": "Gamma(8, 16)"}
SHOWING_SEX = {
    "design.factors": {"sex": ["female", "male"]},
    "design.classed": 0.7,
    "model.sigma": "~ sex",
}
FURTHER_PARTS = {
    "a poisson N of unknown marks, in bursts": POISSON_N
    | {"model.observation": "negative-binomial", "priors.dispersion": "Pareto(1, 2)"}
    | {"model.max_marked": 20, "priors.psi_marked": "Beta(4, 6)"},
    "thinning that shows sex": SHOWING_SEX
    | {"model.marks": "all", "design.unidentified": "trap", "priors.c": "Beta(4, 3)"},
    "a trap effect on counts that show sex": SHOWING_SEX
    | {"model.lam0": "~ (1 | trap)", "priors.sd_lam0": "Gamma(8, 16)"},
    "a poisson N and a gaussian process in plots": {
        "design.radius": 0.45,
        "model.observation": "removal",
        "model.abundance": "poisson",
        "model.density": "~ gp(x, y, k=3)",
        "priors": {"tau": 0.4, "p": "Beta(4, 4)", "D0": "Gamma(8, 16)"},
    },
}


def assert_calibrated(config, settings):
    result = jscr.study(config, settings={**settings, "study.replicates": REPLICATES})
    assert len(result.calibration()) > 0
    assert result.calibration()["passed"].all()
    return result


@pytest.mark.parametrize("name", PARTS)
def test_marks_that_are_no_random_sample(name):
    assert_calibrated(COUNTS, PARTS[name])


def test_cages_with_passing_responses_and_losses():
    model = {"marks": "all", "M": 40, "observation": "multi-catch", "lam0": "~ B + Bk"}
    settings = {"design.losses": 0.2, "design.occasions": 5, "priors.beta_lam0": "Normal(0, 0.7)"}
    result = assert_calibrated(COUNTS | {"model": model}, settings)
    assert result.replicates()["r_hat"].max() < 1.1  # no chain is held by a false peak


def test_an_area_search():
    frame = shapely.box(0, 0, 2, 2) - shapely.box(0.5, 0.5, 1.2, 1.5)
    areas = {"frame": frame, "wedge": shapely.Polygon([(2, 0), (3.5, 0.5), (2.5, 2)])}
    config = COUNTS | {"design": {"areas": areas, "occasions": 4}}
    assert_calibrated(config, {"model.marks": "all", "model.observation": "area"})


def test_removal_in_plots():
    settings = dict(IN_PLOTS)
    assert_calibrated(COUNTS | {"priors": settings.pop("priors")}, settings)


def test_observed_points():
    config = {
        "design": {"points": True},
        "space": {"bounds": {"x": [0, 2], "y": [0, 1]}},
        "truth": {"from_prior": True, "N": 30},
        "model": {"density": "~ x + y"},
        "priors": {"beta_density": "Normal(0, 1)"},
    }
    assert_calibrated(config, {"sampler.min_ess": 200})


def test_a_gaussian_process_in_observed_points():
    config = {
        "design": {"points": True},
        "space": {"bounds": {"x": [0, 2], "y": [0, 1]}},
        "truth": {"from_prior": True, "N": 60},
        "model": {"density": "~ gp(x, y, k=4)"},
    }
    assert_calibrated(config, {"sampler.min_ess": 100})


@pytest.mark.parametrize("name", FURTHER_PARTS)
def test_further_parts(name):
    settings = dict(FURTHER_PARTS[name])
    assert_calibrated(COUNTS | {"priors": settings.pop("priors", COUNTS["priors"])}, settings)


TREND = POISSON_N | {"model.density": "~ time", "priors.beta_density": "Normal(0, 0.2)"}
IDENTIFIED = {"model.marks": "all"}
SESSIONS = {
    "counts": {},
    "counts with a trend, tiled": TREND | {"sampler.algorithm": "tiled"},
    "identified with a trend": TREND | IDENTIFIED,
    "cages with a response and a lam0 each": IDENTIFIED
    | {"model.observation": "multi-catch", "model.lam0": "~ session + b"}
    | {"priors.beta_lam0": "Normal(0, 0.5)", "sampler.algorithm": "latent"},
    "known marks, not as many in each": {"truth.m": 3, "truth.m[2]": 6, "design.collared": 1},
    "marks in a region": PARTS["region"],
    "thinning, bursts and a trap effect": TREND
    | IDENTIFIED
    | {"design.unidentified": "trap", "priors.c": "Beta(4, 3)"}
    | {"model.observation": "negative-binomial", "priors.dispersion": "Pareto(1, 2)"}
    | {"model.lam0": "~ (1 | trap)", "priors.sd_lam0": "Gamma(8, 16)"},
}


@pytest.mark.parametrize("name", SESSIONS)
def test_sessions(name):
    assert_calibrated(COUNTS, {"design.sessions": 2, **SESSIONS[name]})
