"""Studies from end to end. The quick ones all share one compilation in each process."""

import shutil
import subprocess
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from typer.testing import CliRunner

import jscr
from jscr.cli.application import app
from jscr.config import load_config
from jscr.mcmc.compilation import compilation_cache
from jscr.mcmc.diagnostics import convergence
from jscr.mcmc.draws import DrawNamer
from jscr.mcmc.memory import Limit, compiled_memory
from jscr.mcmc.traced_fit import Clock
from jscr.study import batches, batching, programs
from jscr.study import batches as workers
from jscr.study.regrouping import Stage
from jscr.study.running import read_experiments
from tests.support.processes import python_process, read_until
from tests.support.small_studies import COUNTS
from tests.support.stored_work import stored

CONFIGS = Path(__file__).parents[2] / "configs"
TABLES = ("replicates.csv", "summary.csv", "calibration.csv", "design.csv")
ON_LOOPBACK = "--dashboard-address", "127.0.0.1:0"
COMPILING_AS_HERE = f"""
import contextlib, sys
sys.path.append({str(CONFIGS.parent)!r})
from jscr.mcmc.compilation import compilation_cache
from tests.support.compiled_programs import compiling_quickly

for_good = contextlib.ExitStack()
for_good.enter_context(compiling_quickly())
for_good.enter_context(compilation_cache())
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    with compilation_cache():  # for a Dask worker to find the program in
        return folder, jscr.study(COUNTS, folder)


def assert_agree(first, second):
    """Two fits of each survey differ by their Monte Carlo errors."""
    pd.testing.assert_frame_equal(first[["truth", "records"]], second[["truth", "records"]])
    errors = np.hypot(*(rows["sd"] / np.sqrt(rows["ess"]) for rows in (first, second)))
    scores = ((first["mean"] - second["mean"]) / errors).groupby(first["parameter"])
    assert (scores.mean().abs() < 4 / np.sqrt(scores.size())).all()
    assert (scores.std() < 1.5).all()


def test_every_replicate_reaches_its_target_and_the_ranks_are_uniform(finished):
    folder, result = finished
    rows = result.replicates()
    assert (rows.groupby("parameter")["replicate"].nunique() == 40).all()
    assert (rows["ess"] >= 100).all()
    assert rows["sweeps"].nunique() > 3
    assert result.calibration()["passed"].tolist() == [True] * 5
    assert {*TABLES, "report.html", "study.json"} <= {path.name for path in folder.iterdir()}


def test_a_replicate_has_the_posterior_of_a_fit_and_the_diagnostics_of_arviz(finished):
    rows = finished[1].replicates().query("replicate == 1").set_index("parameter")
    simulated = jscr.simulate(COUNTS)
    assert rows["truth"].to_dict() == pytest.approx(simulated.truth)
    single = jscr.fit(simulated.config, settings={"sampler.min_ess": 1000}).summary()
    errors = np.hypot(single["mcse"], rows["sd"] / np.sqrt(rows["ess"]))
    assert ((single["mean"] - rows["mean"]).abs() < 4 * errors).all()

    (experiment,) = read_experiments(load_config(COUNTS))
    run, _, trial, _ = programs.program_of(experiment, None)
    fitted = jax.device_get(run(np.int32(0))[1])
    draws = DrawNamer(experiment.problem, trial.sampler.model, 2)(fitted.draws)
    theirs = convergence({name: draws[name] for name in ("N", "sigma", "lam0")})
    assert fitted.ess == pytest.approx(theirs.ess, rel=0.05)
    assert fitted.r_hat == pytest.approx(theirs.r_hat, abs=0.002)


def test_a_stopped_study_does_only_the_rest_and_gives_the_same_tables(
    finished, tmp_path, monkeypatch
):
    def stop_halfway(done, planned):
        if done >= planned / 2:
            raise KeyboardInterrupt

    stopped = jscr.study(COUNTS, tmp_path, progress=stop_halfway)
    assert stopped.finished == 20
    assert "Only 20 of 40" in stopped.findings()[0]
    (tmp_path / "batches" / ".00001-000000036.csv.part").write_text("parameter,tru")

    ran, run_batch = [], batches.run_batch
    monkeypatch.setattr(batches, "run_batch", lambda *task: ran.extend(task[2]) or run_batch(*task))
    jscr.study(COUNTS, tmp_path)
    assert {number + 1 for number in ran} == set(range(1, 41)) - set(
        stopped.replicates()["replicate"]
    )
    for name in TABLES:
        assert (tmp_path / name).read_bytes() == (finished[0] / name).read_bytes()


def test_the_batches_size_changes_nothing_and_nothing_is_compiled_again(finished):
    compiled = programs._compiled.cache_info().misses
    result = jscr.study(COUNTS, settings={"study.batch": 3, "study.replicates": 7})
    pd.testing.assert_frame_equal(
        result.replicates(), finished[1].replicates().query("replicate <= 7")
    )
    (experiment,) = read_experiments(load_config(COUNTS, {"sampler.seed": 4}))
    programs.program_of(experiment, None)
    assert programs._compiled.cache_info().misses == compiled


def test_the_command_goes_on_with_a_study_and_refuses_another(finished, tmp_path):
    config, out = tmp_path / "study.toml", tmp_path / "out"
    config.write_text(load_config(COUNTS).to_toml())
    shutil.copytree(finished[0], out)
    command = ["study", str(config), "--out", str(out)]
    again = CliRunner().invoke(app, command)
    assert again.exit_code == 0
    assert "Calibration passed" in again.output
    changed = CliRunner().invoke(app, [*command, "--set", "model.M=41"])
    assert changed.exit_code == 2
    assert "differs in model.M" in changed.output
    assert (out / "summary.csv").read_bytes() == (finished[0] / "summary.csv").read_bytes()


def test_a_study_of_the_release_goes_on(finished, tmp_path):
    survey = stored("study", tmp_path)
    before = jscr.StudyResult.open(survey / "half").replicates()
    rows = jscr.study(survey / "study.toml", survey / "half").replicates()
    pd.testing.assert_frame_equal(rows.query("replicate <= 4")[before.columns], before)
    assert (rows["verdict"] == "").tolist() == (rows["replicate"] <= 4).tolist()
    assert rows["replicate"].nunique() == 6


def worker_process(address, *more):
    """Without a nanny, which would start another when this one is killed."""
    options = ["--no-nanny", "--no-dashboard", "--nthreads", "1", "--host", "127.0.0.1"]
    return python_process("-m", "dask", "worker", address, *options, *ON_LOOPBACK, *more)


def test_the_command_runs_on_a_plain_scheduler_and_worker(finished, tmp_path, monkeypatch):
    (tmp_path / "study.toml").write_text(load_config(COUNTS, {"study.replicates": 10}).to_toml())
    options = "--host", "127.0.0.1", "--port", "0", "--no-dashboard", *ON_LOOPBACK
    with python_process("-m", "dask", "scheduler", *options, stderr=subprocess.PIPE) as scheduler:
        address = read_until(scheduler.stderr, "Scheduler at:").split()[-1]
        command = ["study", str(tmp_path / "study.toml"), "--scheduler", address, "--out"]
        with worker_process(address, "--preload", COMPILING_AS_HERE):
            done = CliRunner().invoke(app, [*command, str(tmp_path / "out")])
            assert done.exit_code == 0, done.exception
            monkeypatch.setattr(workers, "versions", lambda: {"jscr": "9"})
            other = CliRunner().invoke(app, [*command, str(tmp_path / "other")])
    rows, local = pd.read_csv(tmp_path / "out" / TABLES[0]), pd.read_csv(finished[0] / TABLES[0])
    pd.testing.assert_frame_equal(
        rows[["truth", "records"]], local[["truth", "records"]][: len(rows)]
    )
    assert rows["replicate"].nunique() == 10
    assert (other.exit_code, "this machine has 9" in other.stderr) == (2, True)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_results(finished, tmp_path):
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
        worker_process(cluster.scheduler_address) as victim,
        worker_process(cluster.scheduler_address),
    ):
        client.wait_for_workers(2, timeout=120)
        reports = []

        def kill_one(done, _):
            reports.append(done)
            if len(reports) == 2:
                victim.kill()

        jscr.study(COUNTS, tmp_path, scheduler=cluster.scheduler_address, progress=kill_one)
        assert len(client.nthreads()) == 1
    assert reports[1] < 20
    assert_agree(*(pd.read_csv(folder / TABLES[0]) for folder in (tmp_path, finished[0])))


@pytest.mark.slow
def test_vmapped_replicates_agree_with_the_others(finished):
    config = load_config(COUNTS, {"study.vectorize": True, "study.batch": 8})
    rows = jscr.study(config).replicates()
    assert_agree(rows, finished[1].replicates())

    # A fit that has paused, and gone on beside others, has the draws that it would have had.
    (experiment,) = read_experiments(config)
    run, _, _, blank = programs.program_of(experiment, 8)
    to_the_end = Stage(Clock.at_start(), np.int32(1000))
    fitted = run(to_the_end, (np.arange(8, dtype=np.int32), blank))[1].fitted
    rows = rows.query("parameter == 'N' and replicate <= 8")
    assert rows["sweeps"].nunique() > 2
    np.testing.assert_array_equal(rows["sweeps"], 2 * fitted.sweeps)
    np.testing.assert_allclose(rows["ess"], fitted.ess, rtol=1e-4)


@pytest.mark.slow
def test_a_cluster_saves_a_vmapped_batch_as_its_fits_end(finished):
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        worker_process(cluster.scheduler_address),
    ):
        reports, settings = [], {"sampler.vectorize": True, "study.batch": 40}
        result = jscr.study(
            COUNTS,
            settings=settings,
            scheduler=cluster.scheduler_address,
            progress=lambda done, _: reports.append(done),
        )
    assert len(set(reports)) > 3
    assert_agree(result.replicates(), finished[1].replicates())


@pytest.mark.slow
def test_a_vmapped_batch_shrinks_to_the_memory_or_is_refused(monkeypatch):
    def experiment_of(**settings):
        return read_experiments(load_config(COUNTS, {"study.vectorize": True, **settings}))[0]

    experiment = experiment_of()
    usual = batching.choose_batching(experiment).size
    needed = compiled_memory(programs.program_of(experiment, usual).compiled)
    monkeypatch.setattr(batching, "batches_at_once", lambda _: 1)
    monkeypatch.setattr(batching, "capacity", lambda _: Limit(needed, "the CPU has"))
    size = batching.choose_batching(experiment).size
    assert 0.25 < compiled_memory(programs.program_of(experiment, size).compiled) / needed <= 0.5
    with pytest.raises(jscr.InputError, match=r"\[study\] batch.*does not fit"):
        batching.choose_batching(experiment_of(**{"study.batch": 40}))


@pytest.mark.slow
def test_a_replicate_that_runs_out_of_sweeps_is_flagged():
    settings = {"study.max_sweeps": 100, "sampler.min_ess": 400, "study.replicates": 5}
    assert jscr.study(COUNTS, settings=settings).summary()["not_converged"].min() == 5


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "passed"), [("Gamma(16, 25)", True), ("Gamma(16, 23)", False)])
def test_calibration_of_the_count_model(prior, passed):
    settings = {"study.fit": {"priors.sigma": prior}}
    result = jscr.study(CONFIGS / "studies" / "calibration.toml", settings=settings)
    assert result.finished == 1000
    assert result.calibration()["passed"].all() == passed
