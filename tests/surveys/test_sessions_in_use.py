"""Several sessions, from a config to a report, by both methods and in studies."""

import html
import re

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import jscr
from tests.mcmc.test_resuming import at, ctrl_c
from tests.support.example_configs import FOLDER
from tests.support.short_chunks import short_chunks_and_no_report
from tests.surveys.test_further_parts_in_use import BRIEF, run

SESSIONS, DECLINE = FOLDER / "sessions.toml", FOLDER / "decline.toml"
YEARS = pd.DataFrame(
    {"session": ["01", "=2", "Fall 03"], "time": [0, 1, 3], "occasions": [5, 3, 4]}
)
LABELS = ["1", "=2", "Fall 03"]
WEST = {"west": shapely.box(-250, -250, 200, 850)}
SMALL = {"design.sessions": 3, "design.grid": {"nx": 5, "ny": 5, "spacing": 100}, "model.M": 100}


def text_of(report):
    return re.sub(r"\s+", " ", html.unescape(report.read_text(encoding="utf-8")))


def test_a_true_value_with_a_label_is_that_sessions_alone():
    changes = {"truth.N": None, "truth.D": 25, "truth.m[2]": 4}
    simulated = jscr.simulate(SESSIONS, settings=changes)
    sizes = [simulated.truth[f"N[{label}]"] for label in "123"]
    assert sizes == [36, 36, 30] == list(simulated.centers.groupby("session").size())
    assert [len(survey.individuals) for survey in simulated.survey.values()] == [10, 4, 10]
    assert (simulated.survey["1"].counts != simulated.survey["2"].counts).any()


@pytest.mark.parametrize(
    ("config", "changes", "words"),
    [
        (SESSIONS, {"truth.N[4]": 9}, "There is no session 4"),
        (SESSIONS, {"truth.N[2]": 900}, "N is 900, above M = 150"),
        (SESSIONS, {"design.sessions": 1}, "from 2 to 1,000"),
        (SESSIONS, {"design.sessions": YEARS[:1]}, "only one session"),
        (DECLINE, {"truth.D0[2]": 9}, "D0 is the intercept of every session"),
        (FOLDER / "plots/distance.toml", {"design.sessions": 2}, "Only surveys by traps"),
    ],
)
def test_a_simulation_is_refused(config, changes, words):
    with pytest.raises(jscr.InputError, match=words):
        jscr.simulate(config, settings=changes)


def test_a_poisson_n_may_be_given_in_place_of_d0():
    simulated = jscr.simulate(DECLINE, settings={"truth.D0": None, "truth.N": 20})
    assert len(simulated.centers) == 100
    assert "D0" not in simulated.truth


def test_the_log_density_is_of_one_session():
    with pytest.raises(jscr.InputError, match="add up their given_parameters"):
        jscr.log_density(jscr.simulate(SESSIONS).config)


@pytest.mark.slow
def test_with_nothing_shared_the_likelihood_is_the_product_of_each_sessions():
    changes = {"truth.D0": None, "truth.beta_density[time]": None, "truth.N": 40}
    changes |= {"model.density": None, "design.sessions": YEARS[:2], "output.regions": WEST}
    config = jscr.simulate(DECLINE, settings=SMALL | changes).config
    by_session = {"model.sigma": "~ session", "model.lam0": "~ session"}
    together = jscr.fit(config, method="ml", settings=by_session)
    alone = jscr.fit(config, method="ml", settings={"data.session": "=2"})
    names = ["N[=2]", "D[=2]", "sigma[=2]", "lam0[=2]", "N[=2:west]"]
    np.testing.assert_allclose(together.summary().loc[names], alone.summary(), rtol=5e-3)
    assert together.covariance().loc["N[1]", "N[=2]"] == pytest.approx(0, abs=1e-3)
    density = together.density().query("session == '=2'")
    np.testing.assert_allclose(density["expected"], alone.density()["expected"], rtol=5e-3)


@pytest.mark.slow
def test_a_trend_is_fitted_reported_and_reopened(tmp_path):
    changes = {"design.sessions": YEARS, "design.occasions": None, "output.regions": WEST}
    simulated = jscr.simulate(DECLINE, settings=changes)
    simulated.save(tmp_path)
    fit, with_centers = tmp_path / "fit", BRIEF | {"output.centers": "true"}
    run("fit", tmp_path / "config.toml", "--out", fit, settings=with_centers)
    result, report = jscr.load(fit), text_of(fit / "report.html")
    phrases = [
        "Density in session Fall 03",
        "Density in each session",
        "12 occasions in 3 sessions",
    ]
    assert [phrase for phrase in phrases if phrase not in report] == []
    summary, posterior = result.summary(), result.posterior
    for name, value in simulated.truth.items():
        assert abs(summary.loc[name, "mean"] - value) <= 4 * summary.loc[name, "sd"], name
    assert list(posterior["session"]) == LABELS == list(result.centers()["session"].unique())
    xr.testing.assert_equal(posterior["z"].sum("slot").astype(int), posterior["N"])
    assert (posterior["N_region"].sel(region="=2:west") <= posterior["N"].sel(session="=2")).all()
    cells = result.density()
    sizes = (cells["realized"] * cells["area"]).groupby(cells["session"]).sum()
    np.testing.assert_allclose(sizes[LABELS], posterior["N"].mean(["chain", "draw"]), rtol=1e-6)
    animals = sum(len(survey.individuals) for survey in simulated.survey.values())
    assert result.log_likelihood["animals"].shape[-1] == animals

    common = {"model.density": "~ 1", "priors.beta_density[time]": None}
    fits = {"trend": result, "common": jscr.fit(tmp_path / "config.toml", settings=BRIEF | common)}
    assert np.isfinite(jscr.compare(fits).table.to_numpy(float)).all()


@pytest.mark.slow
def test_a_warning_names_its_session_and_a_run_resumes_to_the_same_draws(tmp_path):
    sessions = pd.DataFrame({"session": [1, 2, 3], "M": [150, 52, 150]})
    config = jscr.simulate(SESSIONS, settings={"design.sessions": sessions}).config
    settings = BRIEF | {"sampler.algorithm": "latent"}
    settings |= {"output.histories": True, "output.centers": True}
    with short_chunks_and_no_report():
        unbroken = jscr.fit(config, settings=settings)
        jscr.fit(config, settings=settings, out=tmp_path, progress=at("sampling", 2, ctrl_c))
        assert jscr.load(tmp_path).ending == "interrupted"
        resumed = jscr.fit(config, settings=settings, out=tmp_path, resume=True)
    xr.testing.assert_identical(resumed.posterior, unbroken.posterior)
    (warning,) = (each for each in resumed.warnings if each.code == "N_presses_on_M")
    assert warning.message.startswith("Session 2: ")
    assert "Likewise" not in warning.message
    posterior = resumed.posterior
    owners = posterior["z"].sel(session=posterior["detection_session"], slot=posterior["owner"])
    assert (owners == 1).all()


@pytest.mark.slow
def test_a_study_has_more_power_for_a_steeper_decline(tmp_path):
    vary = {"truth.beta_density[time]": [0.0, -0.8]}
    changes = SMALL | {"study.replicates": 20, "study.vary": vary, "sampler.min_ess": 100}
    jscr.study(DECLINE, tmp_path, settings=changes)
    result = jscr.StudyResult.open(tmp_path)
    false_alarms, power = result.summary().dropna(subset="power")["power"]
    assert false_alarms <= 0.25 < 0.6 <= power
    assert "The power to detect beta_density[time] = -0.8" in text_of(tmp_path / "report.html")
    assert list(result.design()["occasions"]) == [15, 15]
