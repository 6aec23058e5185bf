"""Maximum likelihood against a likelihood in plain NumPy, maximized by SciPy."""

import errno
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from typer.testing import CliRunner

import jscr
from jscr.cli.application import app
from tests.support.stored_work import STORED

CONFIGS = Path(__file__).parents[2] / "configs"
CANOPY = Path(__file__).parents[3] / "shared" / "cases" / "canopy.toml"
GRID = np.indices((9, 9)).reshape(2, -1).T - 2.0
PIXELS = pd.DataFrame({"x": GRID[:, 0], "y": GRID[:, 1], "cover": np.sin(GRID.sum(1))})
SURVEY = {
    "design": {"grid": {"nx": 5, "ny": 5, "spacing": 1}, "occasions": 3},
    "space": {"pixels": PIXELS, "pixel_size": 1},
    "truth": {"N": 50, "sigma": 0.7, "lam0": 0.5, "beta_density": 0.6},
    "model": {"marks": "all", "density": "~ cover"},
}


def plain_log_likelihood(survey, nodes, cover, law, size, sigma, baseline, beta=0.0):
    """`sigma` is a list of (share, sigma, which animals may be of that class)."""
    seen = survey.encounters
    histories = np.zeros((len(survey.individuals) + 1, *survey.effort.shape))  # the last is empty
    histories[seen.individual, seen.trap, seen.occasion] = seen.count
    squares, chances = ((nodes[:, None] - survey.xy) ** 2).sum(-1), 0
    for share, scale, possible in sigma:
        rates = baseline * np.exp(-squares / (2 * scale**2))[..., None]
        by_node = [np.exp(law(rates).logpmf(y).sum((1, 2))) for y in histories]
        chances += share * np.append(possible, True) * (by_node @ special.softmax(beta * cover))
    found = np.log(size * chances[:-1]).sum() - special.gammaln(len(histories))
    return found - size * (1 - chances[-1])


def errors_by_differences(function, top, step=1e-3):
    nudges = step * np.diag(top)
    second = [
        [
            function(top + a + b)
            - function(top + a - b)
            - function(top - a + b)
            + function(top - a - b)
            for b in nudges
        ]
        for a in nudges
    ]
    return (
        np.diag(np.linalg.inv(-np.array(second) / np.outer(2 * step * top, 2 * step * top))) ** 0.5
    )


def assert_is_the_maximum(result, function, names, within=1e-3):
    rows = result.summary().loc[names]
    top, errors = (
        rows["estimate"].to_numpy(),
        errors_by_differences(function, rows["estimate"].to_numpy()),
    )
    slopes = optimize.approx_fprime(top, function, 1e-6 * errors)
    assert np.abs(slopes * errors).max() < 10 * within
    assert rows["se"].to_numpy() == pytest.approx(errors, rel=10 * within)
    assert result.log_likelihood == pytest.approx(function(top), abs=10 * within)
    assert result.aic == pytest.approx(2 * len(names) - 2 * function(top), abs=20 * within)


@pytest.fixture(scope="module")
def on_pixels(tmp_path_factory):
    simulated, folder = jscr.simulate(SURVEY), tmp_path_factory.mktemp("ml")
    simulated.save(folder)
    ignored = ["--set", "model.M=3", "--set", "priors.sigma=Uniform(2, 3)"]
    words = ["fit", str(folder / "config.toml"), "--out", str(folder / "fit"), "--method", "ml"]
    outcome = CliRunner().invoke(app, words + ignored)
    assert outcome.exit_code == 0, outcome.output
    return simulated.survey, folder / "fit"


def test_on_pixels_it_finds_the_maximum_whatever_the_priors_and_M(on_pixels):
    survey, folder = on_pixels
    everyone = np.ones(len(survey.individuals))

    def function(x):
        cover = PIXELS["cover"].to_numpy()
        return plain_log_likelihood(
            survey, GRID, cover, stats.poisson, x[0], [(1, x[1], everyone)], *x[2:]
        )

    assert_is_the_maximum(
        jscr.load(folder), function, ["N", "sigma", "lam0", "beta_density[cover]"]
    )


def test_intervals_are_symmetric_on_the_scale_of_the_link(on_pixels):
    table = pd.read_csv(on_pixels[1] / "summary.csv", index_col="parameter")
    assert list(table.columns) == ["estimate", "se", "lower", "upper"]
    size, beta = table.loc["N"], table.loc["beta_density[cover]"]
    assert size["lower"] * size["upper"] == pytest.approx(size["estimate"] ** 2)
    assert beta["upper"] - beta["estimate"] == pytest.approx(1.96 * beta["se"], rel=1e-4)
    assert table.loc["D"].tolist() == pytest.approx((size / 81).tolist())


def test_the_folder_has_a_map_that_adds_up_to_N_and_a_report(on_pixels):
    result = jscr.load(on_pixels[1])
    cells = result.density()
    assert cells["expected"] @ cells["area"] == pytest.approx(result.summary()["estimate"]["N"])
    assert np.diag(result.covariance()) ** 0.5 == pytest.approx(result.summary()["se"].to_numpy())
    assert "Borchers" in (on_pixels[1] / "report.html").read_text(encoding="utf-8")
    assert "AIC" in result._repr_html_()
    assert json.loads((on_pixels[1] / "run.json").read_text())["method"] == "ml"
    assert jscr.compare([on_pixels[1], result]).table["aic"].tolist() == [result.aic] * 2
    assert result.verdict.level == "sound"


def test_density_is_predicted_as_it_is_mapped(on_pixels):
    result = jscr.load(on_pixels[1])
    cells, predicted = result.density(), result.predict(PIXELS).query("parameter == 'D'")
    cells = predicted.astype({"x": float, "y": float}).merge(cells, on=["x", "y"])
    assert len(cells) == len(PIXELS)
    np.testing.assert_allclose(cells["estimate"], cells["expected"], rtol=1e-8)
    np.testing.assert_allclose(cells["se"], cells["expected_se"], rtol=1e-4)
    np.testing.assert_allclose(cells["lower"] * cells["upper"], cells["expected"] ** 2)


def test_esa_and_its_error_are_those_of_the_plain_sum(on_pixels):
    result, traps = jscr.load(on_pixels[1]), np.indices((5, 5)).reshape(2, -1).T

    def esa(sigma, lam0):
        e = np.exp(-((GRID[:, None] - traps) ** 2).sum(-1) / (2 * sigma**2))
        return (1 - np.exp(-3 * lam0 * e.sum(1))).sum()

    names, rows = ["sigma", "lam0"], result.summary()
    top = rows["estimate"][names].to_numpy()
    slopes = optimize.approx_fprime(top, lambda x: esa(*x))
    error = (slopes @ result.covariance().loc[names, names] @ slopes) ** 0.5
    assert rows.loc["esa", ["estimate", "se"]].tolist() == pytest.approx([esa(*top), error], 1e-4)


def test_a_full_disk_does_not_cost_the_result(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    for name in "write_bytes", "write_text":
        monkeypatch.setattr(Path, name, full)
    result = jscr.fit(STORED / "points" / "config.toml", method="ml", out="~/fit")
    assert result.converged
    assert f"{tmp_path / 'fit'}: The folder cannot be written" in str(result.save_error)


@pytest.mark.slow
def test_on_a_continuous_space_with_bernoulli_trials_and_sex():
    design = {**SURVEY["design"], "factors": {"sex": ["f", "m"]}, "unrecorded": 0.4}
    simulated = jscr.simulate(
        {
            "design": design,
            "space": {"buffer": 1},
            "truth": {"N": 30, "sigma[f]": 0.5, "sigma[m]": 0.8, "share[f]": 0.6, "p0": 0.4},
            "model": {"marks": "all", "observation": "bernoulli", "sigma": "~ sex"},
        }
    )
    survey, nodes = simulated.survey, (np.indices((90, 90)).reshape(2, -1).T + 0.5) / 15 - 1
    sex = survey.individual_covariates["sex"]

    def function(x):
        classes = [(x[4], x[1], sex != "m"), (1 - x[4], x[2], sex != "f")]
        return plain_log_likelihood(
            survey, nodes, 0 * nodes[:, 0], stats.bernoulli, x[0], classes, x[3]
        )

    names = ["N", "sigma[f]", "sigma[m]", "p0", "share[f]"]
    assert_is_the_maximum(jscr.fit(simulated.config, method="ml"), function, names, within=2e-3)


@pytest.mark.slow
@pytest.mark.skipif(not CANOPY.exists(), reason="the reference cases are not in ../shared")
def test_the_canopy_survey_has_the_estimates_of_secr():
    estimates = jscr.fit(CANOPY, method="ml").summary()["estimate"]
    found = estimates[["N", "sigma", "lam0", "beta_density[canopy]"]]
    assert found.tolist() == pytest.approx([28.2, 9.84, 1.08, 1.09], rel=0.03)


def test_counts_have_no_such_likelihood(tmp_path):
    with pytest.raises(jscr.InputError, match="no such likelihood to maximize"):
        jscr.fit(jscr.example("simulated", tmp_path), method="ml")
