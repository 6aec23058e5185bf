import json

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from typer.testing import CliRunner

import jscr
from jscr.cli.application import app
from jscr.mcmc import phases as stopping
from jscr.mcmc.diagnostics import Convergence, convergence, diagnose
from jscr.mcmc.sampling import sample
from jscr.surveys import build_problem, build_sampler
from tests.support.plain_counts import counts_config


def run(on_progress=None, **options):
    return sample(build_problem(counts_config(**options)), build_sampler, on_progress)


@pytest.fixture(scope="module")
def reference():
    return run(sampler={"min_ess": 2000})


def test_sampling_goes_on_until_the_target_is_reached(reference):
    found = convergence(reference.draws)
    assert reference.ending == "converged"
    assert 2000 <= found.ess < 4000
    assert found.r_hat <= 1.01
    kept = reference.draws["N"].size
    assert reference.sweeps == 2 * reference.warmup_sweeps + kept * reference.thin
    assert reference.totals.draws == kept


def test_the_same_seed_gives_the_same_draws_however_the_run_is_paced(monkeypatch):
    first = run(sampler={"min_ess": 100})
    monkeypatch.setattr(stopping, "_LONGEST_CHUNK", 0.0005)
    second, other = run(sampler={"min_ess": 100}), run(sampler={"min_ess": 100, "seed": 1})
    for name, values in first.draws.items():
        np.testing.assert_array_equal(values, second.draws[name])
    assert first.draws["sigma"][0, 0] != other.draws["sigma"][0, 0]
    assert first.draws["sigma"][0, 0] != first.draws["sigma"][1, 0]


@pytest.mark.parametrize(
    "change", [{"shift": (500_000, 6_000_000)}, {"scale": 0.001}, {"shuffle": True}], ids=str
)
def test_the_posterior_does_not_depend_on_origin_unit_or_row_order(reference, change):
    changed = run(sampler={"min_ess": 2000, "seed": 5}, **change)
    ours, theirs = diagnose(changed.draws), diagnose(reference.draws)
    for name, unit in {"N": 1, "lam0": 1, "sigma": change.get("scale", 1)}.items():
        error = np.hypot(ours[name].mcse / unit, theirs[name].mcse)
        assert abs(changed.draws[name].mean() / unit - reference.draws[name].mean()) < 4 * error


def test_a_fixed_run_has_the_length_that_was_asked_for():
    fixed = run(sampler={"warmup": 437, "draws": 123})
    assert (fixed.ending, fixed.warmup_sweeps, fixed.sweeps) == ("fixed", 437, 2 * (437 + 123))
    assert fixed.draws["N"].shape == (2, 123)


def test_progress_shows_each_phase_and_the_diagnostics():
    reports = []
    run(reports.append, sampler={"min_ess": 300})
    assert list(dict.fromkeys(r.phase for r in reports)) == ["compiling", "warm-up", "sampling"]
    assert all(0 <= report.fraction <= 1 for report in reports)
    assert reports[-1].ess > 100
    assert reports[-1].r_hat < 1.1


@pytest.mark.parametrize("phase", ["warm-up", "sampling"])
def test_ctrl_c_keeps_what_has_been_drawn(phase):
    def interrupt(progress):
        if progress.phase == phase:
            raise KeyboardInterrupt

    if phase == "warm-up":
        with pytest.raises(KeyboardInterrupt):
            run(interrupt)
    else:
        interrupted = run(interrupt)
        assert interrupted.ending == "interrupted"
        assert interrupted.draws["N"].size == interrupted.totals.draws > 0


def test_a_run_out_of_time_still_has_draws():
    late = run(sampler={"max_seconds": 1e-6})
    assert late.ending == "max_seconds"
    assert late.draws["N"].shape[1] >= 8


def test_chains_that_gain_nothing_are_stopped_and_their_draws_stay_few(monkeypatch):
    monkeypatch.setattr(stopping, "convergence", lambda _: Convergence(3.0, 1.5, "N"))
    monkeypatch.setattr(stopping, "_SWEEPS_BEFORE_STALLING", 30_000)
    monkeypatch.setattr(stopping, "_MAX_DRAWS", 200)
    # Such chains warm up until the longest window, and are then thinned in proportion to it.
    monkeypatch.setattr(stopping, "_LONGEST_WINDOW", 400)
    stuck = run(sampler={"min_ess": 10})
    assert stuck.ending == "stalled"
    assert stuck.warmup_sweeps >= 50 + 100 + 200 + 400
    assert stuck.draws["N"].shape[1] * stuck.thin >= 30_000
    assert stuck.draws["N"].shape[1] <= 1.6 * 200 + 1


def test_centres_regions_and_the_map_agree_with_n():
    east, north = 500_000, 6_000_000
    west_half = shapely.box(east - 1000, north - 1000, east + 250, north + 1000)
    output = {"centers": True, "regions": {"west": west_half}}
    kept = run(shift=(east, north), sampler={"min_ess": 50}, output=output)
    for chain, animals in enumerate(kept.animals):
        np.testing.assert_array_equal(animals.present.sum(1), kept.draws["N"][chain])
        # A centre within a hair of the border may be counted on either side.
        x = np.where(animals.present, animals.centers[..., 0] - east, np.inf)
        assert ((x < 249.99).sum(1) <= kept.draws["N[west]"][chain]).all()
        assert ((x < 250.01).sum(1) >= kept.draws["N[west]"][chain]).all()
    assert kept.totals.cell_mean.sum() == pytest.approx(kept.draws["N"].mean())


@pytest.mark.parametrize("defaults", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_command_fits_two_files(tmp_path, defaults):
    """Every default needs a program of its own, and the README's example has them all too."""
    config = counts_config(side=8 if defaults else 6)
    data = config.data
    data.traps.to_csv(tmp_path / "traps.csv", index=False)
    data.counts.to_csv(tmp_path / "counts.csv", index=False)
    files = {"data": {"traps": tmp_path / "traps.csv", "counts": tmp_path / "counts.csv"}}
    config = jscr.Config(**files) if defaults else config.with_keys(files)
    (tmp_path / "two.toml").write_text(config.to_toml(tmp_path), encoding="utf-8")
    out = tmp_path / "fit"
    done = CliRunner().invoke(app, ["fit", str(tmp_path / "two.toml"), "--out", str(out)])
    assert done.exit_code == 0, done.output
    assert ("M is" in done.stdout) == defaults
    summary = pd.read_csv(out / "summary.csv", index_col="parameter")
    assert summary.loc["sigma", "q2.5"] < 60 < summary.loc["sigma", "q97.5"]
    with xr.open_dataset(out / "posterior.nc", group="posterior") as posterior:
        assert float(posterior["N"].mean()) == pytest.approx(summary.loc["N", "mean"], rel=1e-4)
    record = json.loads((out / "run.json").read_text())
    assert set(record["seconds"]) == {"compile", "warmup", "sampling", "total", "sampling_cpu"}
    assert (record["algorithm"], record["device"]) == ("marginal", "cpu")
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "<svg" in report or "data:image" in report


def test_a_fit_leaves_the_settings_of_jax_as_they_were():
    import jax

    before = dict(jax.config.values)
    jscr.fit(counts_config(sampler={"warmup": 0, "draws": 20, "precision": "float64"}))
    assert dict(jax.config.values) == before


def test_a_derived_quantity_must_reach_the_target_too():
    lengths = []

    def derive(sample):
        lengths.append(sample.sizes.size)
        noise = np.random.default_rng(0).normal(size=sample.sizes.shape)
        return {"slow": noise.cumsum(1) if len(lengths) < 3 else noise}

    run = sample(build_problem(counts_config()), build_sampler, derive=derive)
    assert (run.ending, len(lengths)) == ("converged", 3)
    assert lengths[0] < lengths[1] < lengths[2] == run.draws["slow"].size
