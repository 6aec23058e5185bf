"""draws.csv, units, and a result as whichever line of ArviZ is installed takes it."""

from dataclasses import replace

import arviz
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jscr
from tests.support.made_up_runs import (
    count_problem,
    made_up_animals,
    made_up_run,
    marked_problem,
    result_of,
    saved_without_report,
    with_snapshots,
)
from tests.support.stored_work import STORED


@pytest.fixture(scope="module")
def run():
    problem = marked_problem(sexes=('f, "old"', "mâle", None))
    run = made_up_run(problem, {"N[west]": np.random.default_rng(0).poisson(9, (2, 500))})
    animals = tuple(made_up_animals(problem, numbers) for numbers in run.draws["N"])
    return replace(with_snapshots(run), animals=animals)


@pytest.fixture(scope="module")
def saved(run, tmp_path_factory):
    return saved_without_report(run, tmp_path_factory.mktemp("fit"))


@pytest.fixture(scope="module")
def data(saved):
    return jscr.load(saved).to_arviz()


def test_draws_csv_has_every_draw_of_each_row_of_the_summary(run, saved):
    table = pd.read_csv(saved / "draws.csv")
    assert list(table) == ["chain", "draw", *pd.read_csv(saved / "summary.csv")["parameter"]]
    assert table.iloc[[0, 499, 500, -1], :2].to_numpy().tolist() == [
        [1, 1],
        [1, 500],
        [2, 1],
        [2, 500],
    ]
    for name, values in run.draws.items():
        np.testing.assert_allclose(table[name], values.ravel(), rtol=1e-12)
    pd.testing.assert_frame_equal(jscr.load(saved).draws(), table)


def test_each_variable_has_its_units(saved):
    with xr.open_dataset(saved / "posterior.nc", group="posterior", engine="h5netcdf") as stored:
        units = {name: variable.attrs["units"] for name, variable in stored.items()}
    expected = {"N": "animals", "N_region": "animals", "D": "animals per km²", "psi": "1"}
    expected |= {"sigma": "m", "center": "m", "lam0": "records per unit of effort"}
    assert {name: units[name] for name in expected} == expected
    posterior = result_of(made_up_run(count_problem(data__units=None))).posterior
    assert posterior["sigma"].attrs["units"] == "units of x and y"
    assert posterior["D"].attrs["units"] == "animals per square unit"


def test_arviz_summarizes_the_parameters_and_not_each_animal(run, data):
    summary = arviz.summary(data, kind="stats", round_to=6)
    assert len(summary) == len(run.draws)
    assert float(summary.loc["N", "mean"]) == pytest.approx(run.draws["N"].mean())
    assert data["animals"]["center"].shape == (2, 500, 200, 2)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_scores_every_kind_of_record(saved, data):
    terms = jscr.load(saved).log_likelihood
    assert list(terms) == ["counts", "animals"]
    scored = arviz.loo(data, pointwise=True)
    pointwise = scored.elpd_i if hasattr(scored, "elpd_i") else scored.loo_i
    assert pointwise.size == 16 * 6 + 3
    # Leaving a point out can only lower its score, and to no less than its worst draw's.
    logs = np.concatenate([terms["counts"], terms["animals"]], axis=-1).astype(float)
    assert (pointwise.values <= np.log(np.exp(logs).mean((0, 1))) + 1e-3).all()
    assert (pointwise.values >= logs.min((0, 1)) - 1e-3).all()
    assert data["log_likelihood"]["kind"].values[-4:].tolist() == ["counts", *["animals"] * 3]


def test_predictive_draws_are_those_of_the_model(run, data):
    survey, kept = run.problem.survey, run.snapshots
    observed, predicted = data["observed_data"], data["posterior_predictive"]
    assert observed["counts_by_trap"].values.tolist() == survey.counts.sum(1).tolist()
    seen = observed["encounters_by_trap"].to_series()
    assert seen.index[seen > 0].tolist() == [f"t{n:05}" for n in (0, 1, 5, 6, 14, 15)]
    sigma = np.stack([kept.draws[name] for name in run.draws if "sigma[" in name], -1)
    sigma = np.take_along_axis(sigma, kept.classes, -1)[..., None]
    squares = ((kept.offsets[..., None, :] - survey.xy) ** 2).sum(-1)
    rates = 6 * kept.draws["lam0"][..., None, None] * np.exp(-squares / (2 * sigma**2))
    rates = rates * kept.present[..., None]
    for name, animals in (("encounters_by_trap", slice(3)), ("counts_by_trap", slice(3, None))):
        means = rates[:, :, animals].sum(2)
        assert predicted[name].shape == means.shape
        errors = (predicted[name].values - means).sum((0, 1))
        assert (np.abs(errors) < 4 * np.sqrt(means.sum((0, 1))) + 1).all()


def test_the_predictive_plot_is_drawn(data):
    plt.switch_backend("agg")
    (arviz.plot_ppc if hasattr(arviz, "plot_ppc") else arviz.plot_ppc_dist)(data)
    panels = plt.gcf().axes
    assert len(panels) == 2
    assert all(len(panel.lines) > 10 for panel in panels)
    plt.close("all")


def test_a_large_survey_keeps_fewer_replicates(run, monkeypatch):
    monkeypatch.setattr("jscr.surveys.traps.checks.predictive._MAX_KEPT", 16 * 20)
    predicted = result_of(run).to_arviz()["posterior_predictive"]
    assert predicted["counts_by_trap"].shape == (2, 6, 16)


def test_an_earlier_result_gives_what_it_has(caplog):
    result = jscr.load(STORED / "identified" / "mcmc")
    means = result.draws().iloc[:, 2:].mean().to_dict()
    assert means == pytest.approx(result.summary()["mean"].to_dict())
    assert "animals" in result.to_arviz()["log_likelihood"]
    assert "no predictive draws" in caplog.text
