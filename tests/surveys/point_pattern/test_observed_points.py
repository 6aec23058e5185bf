"""Observed points, against the closed form of a log-linear trend on a rectangle."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jscr
from tests.support.monte_carlo import assert_means

WIDTH, HEIGHT = 4.0, 2.0
XY = np.random.default_rng(0).beta([2, 1], [1, 1.3], (25, 2)) * [WIDTH, HEIGHT]
CONFIG = {
    "data": {"points": pd.DataFrame(XY, columns=["x", "y"])},
    "space": {"bounds": {"x": [0, WIDTH], "y": [0, HEIGHT]}},
    "model": {"density": "~ x + y"},
    "priors": {"beta_density": "Normal(0, 0.5)"},
}
AXES = {"beta_density[x]": (XY[:, 0], WIDTH), "beta_density[y]": (XY[:, 1], HEIGHT)}


def log_likelihood(beta, places, length):
    return beta * places.sum() - len(places) * np.log(np.expm1(beta * length) / beta)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("points")
    return jscr.fit(
        CONFIG, settings={"sampler.warmup": 700, "sampler.draws": 5000}, out=folder
    ), folder


def test_the_posterior_has_the_exact_moments(fitted):
    betas, comparisons = np.linspace(-4, 4, 4000), {}
    for axis, (name, own) in zip("xy", AXES.items(), strict=True):
        weights = np.exp(log_likelihood(betas, *own)) * stats.norm.pdf(betas, 0, 0.5)
        draws = fitted[0].posterior["beta_density"].sel(beta_density_index=axis).to_numpy().ravel()
        for power in (1, 2):
            comparisons[f"{name}^{power}"] = draws**power, np.average(betas**power, weights=weights)
    assert_means(comparisons)


def test_the_outputs_know_that_N_is_the_number_of_points(fitted):
    result = jscr.load(fitted[1])
    assert result.summary().loc["N", ["mean", "sd"]].tolist() == [25, 0]
    cells = result.density()
    assert cells["expected"] @ cells["area"] == pytest.approx(25)
    assert not result.warnings
    assert "binomial point process" in (fitted[1] / "report.html").read_text(encoding="utf-8")
    top = result.summary()["q50"]
    total = result.log_likelihood["points"].sum("points_point")
    assert total.max() == pytest.approx(
        sum(log_likelihood(top[n], *x) for n, x in AXES.items()), abs=0.3
    )


def test_the_log_density_is_the_likelihood_times_the_priors():
    density, found, exact = jscr.log_density(CONFIG), [], []
    for betas in (0.4, -0.3), (-0.2, 0.9):
        found.append(float(density(dict(zip(AXES, betas, strict=True)), *density.initial[1:])))
        terms = [log_likelihood(beta, *own) for beta, own in zip(betas, AXES.values(), strict=True)]
        exact.append(sum(terms) + stats.norm.logpdf(betas, 0, 0.5).sum())
    assert np.diff(found) == pytest.approx(np.diff(exact), abs=1e-3)


def test_maximum_likelihood_is_the_exact_maximum():
    result = jscr.fit(CONFIG, method="ml")
    tops = {
        name: optimize.minimize_scalar(
            lambda beta, own=own: -log_likelihood(beta, *own), (0.1, 0.2)
        )
        for name, own in AXES.items()
    }
    found = result.summary()["estimate"][list(tops)]
    assert found.tolist() == pytest.approx([top.x for top in tops.values()], abs=1e-4)
    assert result.log_likelihood == pytest.approx(-sum(top.fun for top in tops.values()))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"space.bounds": {"x": [0, 2], "y": [0, 2]}}, "is outside the state space"),
        ({"space.bounds": None}, "the area that was searched"),
        ({"model.density": None, "priors.beta_density": None}, "leaves nothing to estimate"),
        ({"model.M": 100}, "nothing has to detect them"),
        ({"priors.sigma": 2}, "The model has no sigma"),
    ],
)
def test_what_has_no_meaning_is_refused(settings, words):
    with pytest.raises(jscr.InputError, match=words):
        jscr.check(CONFIG, settings=settings)
