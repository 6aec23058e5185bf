"""Collars, regions and the clock under maximum likelihood, and settings that have no effect."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import optimize, special, stats

import jscr
from jscr.mle.problem import likelihood_problem
from jscr.surveys import build_problem

GRID = np.indices((9, 9)).reshape(2, -1).T - 2.0
PIXELS = pd.DataFrame({"x": GRID[:, 0], "y": GRID[:, 1], "cover": np.sin(GRID.sum(1))})
TRAPS = np.indices((4, 4)).reshape(2, -1).T + 0.5
# The border between them runs through the middles of a column of pixels.
REGIONS = {"west": shapely.box(-9, -9, 1, 9), "east": shapely.box(1, -9, 9, 9)}


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(5)
    centres = GRID[rng.choice(len(GRID), 70)]
    counts = rng.poisson(1.2 * np.exp(-((centres[:, None] - TRAPS) ** 2).sum(-1) / (2 * 0.7**2)))
    fixes = {i: rng.normal(centres[i], 0.7, (4, 2)) for i in range(12)}
    animal, trap = np.nonzero(counts)
    data = {
        "traps": pd.DataFrame(TRAPS, columns=["x", "y"]).assign(trap=range(16)),
        "encounters": pd.DataFrame(
            {"individual": animal, "trap": trap, "occasion": 1, "count": counts[animal, trap]}
        ),
        "telemetry": pd.DataFrame(
            [(i, *xy) for i, own in fixes.items() for xy in own], columns=["individual", "x", "y"]
        ),
        "crs": "local",
    }
    config = jscr.Config(
        data=data,
        space={"pixels": PIXELS, "pixel_size": 1},
        model={"marks": "all", "density": "~ cover"},
        output={"regions": REGIONS},
    )
    return config, counts, fixes


@pytest.fixture(scope="module")
def fitted(survey):
    return jscr.fit(survey[0], method="ml")


def test_collared_animals_that_were_never_detected_inform_sigma_alone(survey, fitted):
    _, counts, fixes = survey
    detected, steps = np.flatnonzero(counts.sum(1)), np.arange(-12, 16, 0.02)
    assert 3 < len(set(fixes) - set(detected)) < len(fixes)

    def log_likelihood(size, sigma, lam0, beta):
        prior = special.log_softmax(beta * PIXELS["cover"].to_numpy())
        rates = lam0 * np.exp(-((GRID[:, None] - TRAPS) ** 2).sum(-1) / (2 * sigma**2))
        total = -size * (1 - np.exp(prior - rates.sum(1)).sum()) - special.gammaln(
            len(detected) + 1
        )
        for i in detected:
            own = stats.norm.logpdf(fixes.get(i, np.zeros((0, 2))), GRID[:, None], sigma)
            by_pixel = prior + stats.poisson.logpmf(counts[i], rates).sum(1) + own.sum((1, 2))
            total += np.log(size) + special.logsumexp(by_pixel)
        for along in (axis for i in set(fixes) - set(detected) for axis in fixes[i].T):
            total += special.logsumexp(
                stats.norm.logpdf(along, steps[:, None], sigma).sum(1), b=0.02
            )
        return total

    rows = fitted.summary().loc[["N", "sigma", "lam0", "beta_density[cover]"]]
    top, errors = rows["estimate"].to_numpy(), rows["se"].to_numpy()
    assert fitted.log_likelihood == pytest.approx(log_likelihood(*top), abs=1e-4)
    slopes = optimize.approx_fprime(top, lambda x: log_likelihood(*x), 1e-6 * errors)
    assert np.abs(slopes * errors).max() < 0.01


def test_regions_share_the_expected_number_by_the_density_surface(fitted):
    estimate = fitted.summary()["estimate"]
    shares = special.softmax(estimate["beta_density[cover]"] * PIXELS["cover"])
    assert estimate["N[west]"] == pytest.approx(estimate["N"] * shares[PIXELS["x"] < 1].sum())
    assert estimate["N[west]"] + estimate["N[east]"] == pytest.approx(estimate["N"])
    assert 0 < fitted.summary().loc["N[west]", "se"] < fitted.summary().loc["N", "se"]


def test_the_search_stops_at_max_seconds_and_says_so(survey, tmp_path, caplog):
    settings = {"space.buffer": 2.5, "model.density": None, "sampler.max_seconds": 1e-6}
    settings["model.M"] = 3
    result = jscr.fit(survey[0], method="ml", settings=settings, out=tmp_path)
    assert result.notes == ("[model] M has no effect on maximum likelihood.",)
    assert result.notes[0] in caplog.text
    assert result.notes[0] in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not result.converged
    assert result.warnings[0].code == "out_of_time"
    assert json.loads((tmp_path / "run.json").read_text())["ending"] == "max_seconds"
    estimate = result.summary()["estimate"]
    assert estimate["N[west]"] / estimate["N"] == pytest.approx(3 / 8)  # of the width


def test_settings_without_effect_get_a_note(survey):
    assert likelihood_problem(survey[0], build_problem).notes == ()
    idle = {"model.M": 3, "priors.sigma": "Gamma(2, 2)", "sampler.draws": 9, "sampler.min_ess": 9}
    heeded = {"priors.lam0": 0.5, "sampler.max_seconds": 9}
    (note,) = likelihood_problem(survey[0].with_settings(idle | heeded), build_problem).notes
    assert note == (
        "[model] M, [priors] sigma, [sampler] min_ess, [sampler] draws have no effect on maximum "
        "likelihood."
    )
    settings = {"sampler.draws": 9, "sampler.min_ess": 9, "output.map_cells": 9, "truth.N": 9}
    notes = " ".join(jscr.check(survey[0], settings=settings, as_dict=True)["notes"])
    for key in ("[sampler] min_ess", "[output] map_cells", "[truth]"):
        assert f"{key} has no effect" in notes
