"""Bursts, thinning, classes on records, random terms and a Poisson N, from a config to a report."""

import html
import re

import jax
import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import jscr
from jscr.cli.application import app
from tests.mcmc.test_resuming import at, ctrl_c
from tests.support.example_configs import FOLDER
from tests.support.short_chunks import short_chunks_and_no_report

pytestmark = pytest.mark.slow

WITH_A_PROCESS = {"truth.sd_density": 1, "truth.range_density": 400}
BRIEF = {"sampler.warmup": 150, "sampler.draws": 150, "sampler.chains": 2}
# The config, changes to it, and words that the report must have.
CASES = {
    "bursts": ("bursts", {}, ["came in bursts", "dispersion was the ratio"]),
    "thinning": ("thinning", {}, ["random thinning", "Unidentified records"]),
    "classes": ("classed-counts", {}, ["showed their animal's sex", "Classes that unnamed"]),
    "random effects": ("random-effects", {}, ["Each level of trap had a normal random effect"]),
    "poisson": ("poisson-abundance", {}, ["N was Poisson"]),
    "process": ("gaussian-process", {}, ["basis of 8 x 8 sines"]),
    "process in points": (
        "points",
        WITH_A_PROCESS | {"model.density": "~ scale(canopy) + gp(x, y, k=6)"},
        ["basis of 6 x 6 sines"],
    ),
    "poisson process in plots": (
        "plots/repeat-counts",
        WITH_A_PROCESS
        | {"model.density": "~ gp(x, y, k=3)", "model.abundance": "poisson", "priors.tau": 40}
        | {"truth.N": None, "truth.D0": 80},
        ["basis of 3 x 3 sines", "N was Poisson"],
    ),
}


def run(*words, settings):
    changes = [f"--set={key}={'' if x is None else x}" for key, x in settings.items()]
    done = CliRunner().invoke(app, [*map(str, words), *changes], catch_exceptions=False)
    assert done.exit_code == 0, done.output


@pytest.mark.parametrize("case", CASES)
def test_a_simulated_survey_is_fitted_reported_and_reopened(case, tmp_path):
    name, settings, phrases = CASES[case]
    run("simulate", FOLDER / f"{name}.toml", "--out", tmp_path, settings=settings)
    run("check", tmp_path / "config.toml", settings={})
    run("fit", tmp_path / "config.toml", "--out", tmp_path / "fit", settings=BRIEF)
    report = (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")
    report = re.sub(r"\s+", " ", html.unescape(report))
    assert [phrase for phrase in phrases if phrase not in report] == []

    result, truth = (
        jscr.load(tmp_path / "fit"),
        np.genfromtxt(tmp_path / "truth.csv", str, delimiter=","),
    )
    summary = result.summary()
    for parameter, value in truth[1:]:
        if parameter in summary.index:
            row = summary.loc[parameter]
            assert abs(row["mean"] - float(value)) <= 5 * row["sd"] + 1e-3, parameter
    effects = [x for x in result.posterior if x.startswith("effect_")]
    assert len(effects) == any(x.startswith("sd_") for x in summary.index)
    assert result.density()["expected"].gt(0).all()

    if not name.startswith("plots/"):
        density = jscr.log_density(tmp_path / "config.toml")
        found = jax.jit(jax.value_and_grad(density))(*density.initial)
        assert all(np.isfinite(x).all() for x in jax.tree.leaves(found))


def test_by_maximum_likelihood_a_poisson_n_of_bursts_adds_d0_and_changes_nothing():
    settings = {"model.observation": "negative-binomial", "truth.dispersion": 3, "truth.lam0": 1}
    config = jscr.simulate(FOLDER / "poisson-abundance.toml", settings=settings).config
    plain = {"model.abundance": None, "priors.D0": None}
    named, other = (jscr.fit(config, method="ml", settings=x) for x in ({}, plain))
    assert named.aic == pytest.approx(other.aic, abs=1e-3)
    found, columns = named.summary(), ["estimate", "se"]
    np.testing.assert_allclose(found.drop("D0")[columns], other.summary()[columns], rtol=2e-3)
    for name, true in ("D0", 30), ("dispersion", 3):
        assert abs(found.loc[name, "estimate"] - true) < 4 * found.loc[name, "se"]


def test_a_run_with_random_effects_resumes_to_the_same_draws(tmp_path):
    changes = {"design.unidentified": "trap", "truth.c": 0.7, "model.abundance": "poisson"}
    config = jscr.simulate(FOLDER / "random-effects.toml", settings=changes).config
    with short_chunks_and_no_report():
        unbroken = jscr.fit(config, settings=BRIEF)
        jscr.fit(config, settings=BRIEF, out=tmp_path, progress=at("sampling", 2, ctrl_c))
        assert jscr.load(tmp_path).ending == "interrupted"
        resumed = jscr.fit(config, settings=BRIEF, out=tmp_path, resume=True)
    assert resumed.posterior["effect_lam0"].shape == (2, 150, 36)
    xr.testing.assert_identical(resumed.posterior, unbroken.posterior)
