"""Predictions and esa, against the same formulas written out by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jscr
from jscr.cli.application import app
from jscr.results.derived import derived_draws
from jscr.results.uncertainty import DeltaMethod
from tests.support.made_up_runs import (
    OCCASIONS,
    checks_of,
    count_problem,
    made_up_run,
    marked_problem,
    saved_without_report,
    traps_table,
)

SECR = Path(__file__).parents[3] / "shared" / "secr"
ENDS = ["q2.5", "q50", "q97.5"]


@pytest.fixture(scope="module")
def run():
    traps = traps_table().assign(site=["007", "08"] * 8, height=np.arange(16.0))
    formulas = {"model__density": "~ x", "model__lam0": "~ scale(height) + (1 | site)"}
    problem, rng = marked_problem(data__traps=traps, **formulas), np.random.default_rng(5)
    slope = {"beta_density[x]": rng.normal(0.002, 0.0005, (2, 100))}
    return made_up_run(
        problem, slope, 100, deviates={"deviates_lam0": rng.normal(size=(2, 100, 2))}
    )


@pytest.fixture(scope="module")
def folder(run, tmp_path_factory):
    return saved_without_report(run, tmp_path_factory.mktemp("fit"))


def assert_describes(row, draws):
    np.testing.assert_allclose(
        row[ENDS].to_numpy(float), np.quantile(draws, [0.025, 0.5, 0.975]), rtol=1e-5
    )


def test_each_draw_is_transformed_with_the_fits_own_scalings_and_levels(run, folder):
    table = pd.DataFrame({"X": [-100, 400], "height": [3, 30], "sex": "male", "site": ["08", None]})
    found, draws = jscr.load(folder).predict(table), run.draws
    assert found["parameter"].tolist() == ["D_expected", "sigma", "lam0"] * 2
    beta = draws["beta_density[x]"]
    mean = (np.exp(650 * beta) - np.exp(-350 * beta)) / (1000 * beta)
    assert_describes(found.loc[3], draws["D_expected"] * np.exp(400 * beta) / mean)
    assert_describes(found.loc[1], draws["sigma[male]"])
    scaled = (table["height"] - 7.5) / np.arange(16).std(ddof=1)
    effects = draws["sd_lam0[site]"] * run.deviates["deviates_lam0"][..., 1], 0
    for row, height, effect in zip((2, 5), scaled, effects, strict=True):
        logs = draws["beta_lam0[scale(height)]"] * height + effect
        assert_describes(found.loc[row], draws["lam0"] * np.exp(logs))


def test_a_table_for_one_formula_leaves_out_the_others_and_says_so(folder, caplog):
    assert set(jscr.load(folder).predict(pd.DataFrame({"x": [0]}))["parameter"]) == {"D_expected"}
    assert "sigma is not predicted" in caplog.text
    jscr.load(folder).predict(pd.DataFrame({"height": [0], "sites": ["08"]}))
    assert "sites is not used" in caplog.text


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"hieght": [1]}, "no column height, which lam0 needs. Add it, or rename hieght"),
        ({"sex": ["male", "mael"]}, "sex is 'mael'. Give one of the fit's levels: female"),
        ({"height": ["1", "tall"]}, "tall"),
        ({"height": [1], "site": ["9"]}, "site is '9'"),
        ({"x": [1e9]}, "no finite value"),
        ({"x": [1], "mean": [2]}, "Its column mean"),
    ],
)
def test_a_faulty_table_is_refused(folder, table, expected):
    with pytest.raises(jscr.InputError, match=expected):
        jscr.load(folder).predict(pd.DataFrame(table))


def test_the_command_keeps_text_and_replaces_only_its_own_file(folder, tmp_path):
    table, out = tmp_path / "new.csv", tmp_path / "out" / "predicted.csv"
    table.write_text("site;height;note\n007;1,5;=A1\n")

    def predict(out):
        return CliRunner().invoke(app, ["predict", str(folder), str(table), "--out", str(out)])

    assert [predict(out).exit_code for _ in range(2)] == [0, 0]
    assert out.read_text().splitlines()[1].startswith("007,1.5,'=A1,lam0,")
    assert [predict(path).exit_code for path in (table, folder / "summary.csv")] == [2, 2]
    assert table.read_text().startswith("site;")
    out.write_text("\nmy,own\n")
    assert predict(out).exit_code == 2


def test_the_delta_method_works_on_the_scale_of_the_link():
    covariance = np.array(
        [[40_000.01, -20, 0], [-20, 0.01, 0], [0, 0, 0]]
    )  # of a trend since the year 0
    method = DeltaMethod(
        {"a": "log", "b": "identity", "fixed": "identity"}, [-160, 0.08, 3], covariance
    )
    a, b, fixed = method.values.values()
    found = method.describe(np.array([a * np.exp(2005 * b), fixed]), "log")
    error, middle = (0.01 + 5**2 * 0.01) ** 0.5, np.exp(0.4)
    expected = middle * np.array([1, error, np.exp(-1.96 * error), np.exp(1.96 * error)])
    np.testing.assert_allclose(found, [expected, [3, 0, 3, 3]], rtol=1e-4)


@pytest.mark.parametrize("observation", ["poisson", "multi-catch"])
@pytest.mark.parametrize("work", [1e9, 1], ids=["every node", "a sample"])
def test_esa_is_the_integral_of_the_chance_of_a_record(observation, work, monkeypatch):
    monkeypatch.setattr("jscr.surveys.traps.checks.detectability._USUAL_WORK", work)
    every = {"data__counts": None, "data__occasions": OCCASIONS, "model__marks": "all"}
    problem = marked_problem(model__observation=observation, **every)
    run = made_up_run(problem, length=4)
    draws = {x: y.ravel() for x, y in (run.draws | derived_draws(run, checks_of(run))).items()}
    nodes = np.indices((100, 100)).reshape(2, -1).T * 10.0 - 345
    squares, exact = ((nodes[:, None] - problem.survey.xy) ** 2).sum(-1)[..., None], 0
    for sex in "female", "male":
        hazard = (
            OCCASIONS * draws["lam0"] * np.exp(-squares / (2 * draws[f"sigma[{sex}]"] ** 2)).sum(1)
        )
        exact += draws[f"share[{sex}]"] * (1 - np.exp(-hazard)).mean(0)
    np.testing.assert_allclose(draws["esa"], exact, atol=0.02 * exact.std() if work == 1 else 1e-6)


def test_counts_have_no_row_of_esa():
    run = made_up_run(count_problem(), length=4)
    assert not derived_draws(run, checks_of(run))


@pytest.mark.slow
def test_a_gaussian_process_is_predicted_as_it_is_mapped():
    config = Path(__file__).parents[2] / "configs" / "gaussian-process.toml"
    result = jscr.fit(
        jscr.simulate(config).config, settings={"sampler.warmup": 100, "sampler.draws": 50}
    )
    cells = result.density()
    predicted = result.predict(cells[["x", "y"]]).query("parameter == 'D_expected'")
    np.testing.assert_allclose(predicted["mean"], cells["expected"], rtol=0.01)
    with pytest.raises(jscr.InputError, match="far outside"):
        result.predict(10 * cells[["x", "y"]] + 1e4)


@pytest.mark.slow
@pytest.mark.skipif(not SECR.exists(), reason="secr's fits are not beside the project")
def test_the_figures_are_secrs():
    names = "captdata", "captdata-b", "ovenbird", "ovenbird-trend"
    fits = {name: jscr.fit(SECR / f"{name}.toml", method="ml") for name in names}
    assert fits["captdata"].summary()["estimate"]["esa"] == pytest.approx(0.1387, abs=5e-5)
    for pair, gap in (names[:2], 1.981), (names[2:], 1.170):
        table = jscr.compare({name: fits[name] for name in pair}).table
        assert np.diff(table["aic"][list(pair)]) == pytest.approx(gap, abs=1e-3)
    predicted = fits["ovenbird-trend"].predict(pd.DataFrame({"year": [4]}))
    assert predicted["estimate"][0] == pytest.approx(79.95, abs=0.01)
