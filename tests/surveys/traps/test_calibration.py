"""Each part of the model on surveys simulated from its priors.

JSCR_CALIBRATION_REPLICATES sets the number of surveys for each model.
"""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.rank_checks import REPLICATES, miscalibrated, rank_fractions
from tests.support.toy_fits import pin_tiling
from tests.support.toy_models import Space, Toy, beta, gamma, lattice, normal

pytestmark = pytest.mark.slow

TRAPS = lattice(4, 4, first=(1.5, 1.5))
EFFORT = np.random.default_rng(0).choice([0, 1, 1, 1, 2], (len(TRAPS), 3))
SQUARE = Space("bounds", lattice(6, 6))
PIXELS = Space("pixels", lattice(6, 6), cover=np.random.default_rng(1).normal(size=36))

PLAIN = {"sigma": gamma(16, 25), "lam0": gamma(6, 12), "psi": beta(3, 4)}
COVERED = {"beta_density[cover]": normal(0.3, 0.6)}
BY_SEX = {"sigma[female]": gamma(16, 32), "sigma[male]": gamma(16, 20), "share[female]": beta(3, 3)}
UNKNOWN = BY_SEX | {"lam0": PLAIN["lam0"], "psi": PLAIN["psi"], "psi_marked": beta(4, 3)}
COUNTS = Toy(SQUARE, TRAPS, EFFORT, 30, PLAIN)
LENGTH = {"warmup": 150, "draws": 800}


def assert_calibrated(toy, **options):
    assert not miscalibrated(rank_fractions(toy, **LENGTH | options))


def shapes_are_usual(identified, groups=1):
    """Few records, so that all the surveys are padded to one or two shapes."""

    def usable(data):
        histories = np.array([animal.history for animal in data.animals]).reshape(-1, *EFFORT.shape)
        cells = np.count_nonzero(histories if groups > 1 else histories.sum(-1))
        unread = 0 if data.unidentified is None else data.unidentified.sum()
        return cells in identified and len(data.animals) <= 16 and unread <= 16

    return usable


UP_TO_16, FROM_17_TO_32 = range(17), range(17, 33)


def test_poisson_counts():
    assert_calibrated(COUNTS, algorithm="marginal")


def test_a_wrong_prior_is_noticed():
    wrong = replace(COUNTS, priors=PLAIN | {"sigma": gamma(16, 20)})
    fractions = rank_fractions(
        COUNTS, fitted=wrong, replicates=max(REPLICATES, 100), algorithm="marginal", **LENGTH
    )
    assert "sigma: shift" in miscalibrated(fractions)


def test_binary_counts():
    assert_calibrated(replace(COUNTS, observation="binary"), algorithm="marginal")


def test_density_in_x_and_y_of_unmarked_animals():
    priors = PLAIN | {"beta_density[x]": normal(0.1, 0.3), "beta_density[y]": normal(-0.2, 0.3)}
    toy = replace(COUNTS, priors=priors, formulas={"density": "x + y"})
    assert_calibrated(toy, algorithm="marginal")


def test_every_animal_identified_on_pixels_with_a_density_covariate():
    priors = {"sigma": PLAIN["sigma"], "p0": beta(4, 8), "psi": PLAIN["psi"]} | COVERED
    toy = Toy(PIXELS, TRAPS, EFFORT, 30, priors, "bernoulli", "all", formulas={"density": "cover"})
    assert_calibrated(toy, usable=shapes_are_usual(FROM_17_TO_32))


def test_lam0_by_a_trap_covariate_and_occasion():
    columns = "height", "occasion[2]", "occasion[3]"
    priors = PLAIN | {f"beta_lam0[{column}]": normal(0, 0.5) for column in columns}
    formulas, height = {"lam0": "height + occasion"}, np.linspace(-1, 1, len(TRAPS))
    toy = replace(COUNTS, marks="all", priors=priors, formulas=formulas, height=height)
    usable = shapes_are_usual(FROM_17_TO_32, groups=3)
    assert_calibrated(toy, usable=usable, continuous="nuts", draws=300)


def test_known_marks_with_telemetry():
    assert_calibrated(
        replace(COUNTS, marks="known"),
        design={"marked": 5, "collared": 2},
        usable=shapes_are_usual(UP_TO_16),
        algorithm="marginal",
    )


def test_unidentified_records():
    assert_calibrated(
        replace(COUNTS, marks="known", priors=PLAIN | {"c": beta(3, 2)}),
        design={"marked": 6, "unidentified": "by trap"},
        usable=shapes_are_usual(UP_TO_16),
        algorithm="marginal",
    )


def test_unknown_marks_with_latent_sex():
    toy = replace(COUNTS, marks="unknown", max_marked=10, priors=UNKNOWN, formulas={"sigma": "sex"})
    assert_calibrated(toy, usable=shapes_are_usual(UP_TO_16), algorithm="marginal")


def test_unknown_marks_with_sex_telemetry_unreadable_marks_and_a_density_covariate():
    priors = UNKNOWN | COVERED | {"c": beta(3, 2)}
    formulas = {"sigma": "sex", "density": "cover"}
    assert_calibrated(
        Toy(PIXELS, TRAPS, EFFORT, 30, priors, "poisson", "unknown", 10, formulas),
        design={"collared": 2, "unidentified": "totals"},
        usable=shapes_are_usual(UP_TO_16),
        algorithm="marginal",
    )


def test_the_tiled_sampler(monkeypatch):
    # Tiles that were chosen for each survey would each need a compilation.
    pin_tiling(monkeypatch, width=2.5, max_sigma=2.0, capacity=20)
    assert_calibrated(COUNTS, usable=lambda data: 32 < data.counts.sum() <= 48, algorithm="tiled")
