import errno
import json
import os
import signal
import subprocess
import sys
from types import ModuleType, SimpleNamespace

import pytest
from typer.testing import CliRunner

import jscr
from jscr.cli.application import app
from jscr.cli.printing import say
from jscr.mcmc.interrupts import holding_one_interrupt
from jscr.mcmc.run import Progress
from tests.support.made_up_runs import counts_table, made_up_run, traps_table, with_snapshots
from tests.support.stored_work import STORED


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    traps_table().to_csv("traps.csv", index=False)
    counts_table(traps_table()).to_csv("counts.csv", index=False)
    (tmp_path / "config.toml").write_text('[data]\ntraps = "traps.csv"\ncounts = "counts.csv"\n')
    return "config.toml"


@pytest.fixture
def sampler(monkeypatch):
    """Stands in for the real one, and for the report, which is slow to draw."""
    stub = SimpleNamespace(ending="converged", calls=0, snapshots=False)

    def sample(problem, build_sampler, on_progress=None, checkpoint=None, derive=None):
        stub.calls += 1
        if stub.ending is None:
            raise KeyboardInterrupt
        if on_progress:
            on_progress(Progress("sampling", 0.5, 100, 210.0, 1.02))
        run = made_up_run(problem, ending=stub.ending)
        return with_snapshots(run) if stub.snapshots else run

    monkeypatch.setitem(sys.modules, "jscr.mcmc.sampling", SimpleNamespace(sample=sample))
    monkeypatch.setattr("jscr.results.report.page.render_report", lambda *_: "")
    return stub


def command(*words):
    return CliRunner().invoke(app, words, catch_exceptions=False)


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_fit_prints_choices_summary_and_warnings(config, sampler, tmp_path):
    done = command("fit", config, "--out", "out", "--set", "model.M=50", "--set", "sampler.seed=7")
    record = json.loads((tmp_path / "out" / "run.json").read_text())
    assert done.exit_code == 0
    assert (record["config"]["model"]["M"], record["config"]["sampler"]["seed"]) == (50, 7)
    assert record["choices"][0] in done.stdout
    assert "\nN  " in done.stdout
    assert "Warning [N_presses_on_M]" in done.stdout
    assert "ESS 210  R-hat 1.020" in done.stderr


@pytest.mark.parametrize(
    ("ending", "status"),
    [("fixed", 0), ("max_seconds", 3), ("stalled", 3), ("interrupted", 3), (None, 130)],
)
def test_the_exit_status_follows_the_ending(config, sampler, tmp_path, ending, status):
    sampler.ending = ending
    assert command("fit", config, "--out", "out").exit_code == status
    assert (tmp_path / "out").exists() == (status != 130)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--out", "out", "--set", "sampler.sede=1"], "seed"),
        (["--out", "out", "--set", "data.counts=[red]absent.csv"], "[red]absent.csv"),
        (["--out", "traps.csv"], "is a file, not a folder"),
    ],
)
def test_bad_input_is_one_message_before_sampling(config, sampler, tmp_path, words, message):
    done = command("fit", config, *words)
    assert (done.exit_code, done.stdout, sampler.calls) == (2, "", 0)
    assert done.stderr.count("in the input:") == 1
    assert message in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["summary.csv", "report.html", "run.json"])
@pytest.mark.parametrize("method", ["mcmc", "ml"])
def test_a_file_of_the_user_is_refused_before_fitting(sampler, tmp_path, name, method, monkeypatch):
    monkeypatch.setattr("jscr.mle.optimize.maximize", lambda *_: pytest.fail("not refused"))
    (tmp_path / name).write_text('{"files": ["mine"]}')
    config = str(STORED / "identified" / "config.toml")
    done = command("fit", config, "--out", str(tmp_path), "--method", method)
    assert (done.exit_code, sampler.calls) == (2, 0)
    assert f"{name}, which no fit wrote" in done.stderr
    assert (tmp_path / name).read_text() == '{"files": ["mine"]}'


def test_a_fit_replaces_its_own_files_until_they_are_changed(config, sampler, tmp_path):
    (tmp_path / "centers.csv").write_text("mine, and not a name that this fit writes")
    for _ in range(2):
        assert command("fit", config, "--out", ".").exit_code == 0
    result = jscr.load(".")
    (tmp_path / "summary.csv").write_text("mine")
    assert (command("fit", config, "--out", ".").exit_code, sampler.calls) == (2, 2)
    with pytest.raises(jscr.InputError, match=r"summary\.csv, which no fit wrote"):
        result.save(".")
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_a_fit_that_was_killed_as_it_moved_its_files_is_replaced(config, sampler, tmp_path):
    command("fit", config, "--out", "out")
    (staging := tmp_path / "out" / ".jscr-staging-killed").mkdir()
    (tmp_path / "out" / "run.json").rename(staging / "run.json")
    assert command("fit", config, "--out", "out").exit_code == 0


def test_on_a_full_disk_the_estimates_are_printed(config, sampler, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    done = command("fit", config, "--out", "out")
    assert done.exit_code == 2
    assert "\nN  " in done.stdout
    assert "The results are in" not in done.stdout
    assert "not saved" in done.stderr


def test_a_tilde_is_the_home_folder(config, sampler, tmp_path, monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path / "home"))
    jscr.fit(config, out="~/fit").save("~/again")
    assert jscr.load("~/fit").summary().equals(jscr.load("~/again").summary())
    assert jscr.example("simulated", "~/example") == tmp_path / "home/example/config.toml"
    assert {path.name for path in (tmp_path / "home").iterdir()} >= {"fit", "again", "example"}
    assert not (tmp_path / "~").exists()


def test_compare_ranks_folders_and_refuses_what_is_no_fit(config, sampler):
    sampler.snapshots = True
    command("fit", config, "--out", "plain", "--set", "model.M=80")
    command("fit", config, "--out", "[b]", "--set", "model.M=80", "--set", "priors.lam0=0.001")
    done = command("compare", "[b]", "plain")
    assert done.exit_code == 0
    assert [line.split()[0] for line in done.stdout.splitlines()[:3]] == ["fit", "plain", "[b]"]
    assert "Warning [conditional_likelihood]" in done.stdout
    refused = command("compare", "plain", "absent")
    assert (refused.exit_code, "absent: There is no run.json" in refused.stderr) == (2, True)


def test_resuming_a_finished_fit_samples_nothing_unless_it_is_another(config, sampler):
    for seed, calls in (1, 1), (1, 1), (2, 2):
        done = command("fit", config, "--out", "out", "--resume", "--set", f"sampler.seed={seed}")
        assert (done.exit_code, sampler.calls) == (0, calls)
        assert "\nN  " in done.stdout


def test_an_example_can_be_written_and_checked(tmp_path):
    assert command("example", "simulated", "--out", str(tmp_path)).exit_code == 0
    done = command("check", str(tmp_path / "config.toml"), "--set", "model.M=777")
    assert done.exit_code == 0
    assert "777" in done.stdout
    assert command("example", "simulated", "--out", str(tmp_path / "config.toml")).exit_code == 2
    assert "Did you mean 'parula'" in command("example", "parla", "--out", str(tmp_path)).stderr


def test_simulate_saves_and_shows_the_truth(config, tmp_path, monkeypatch):
    def simulate(loaded, simulator):
        return SimpleNamespace(truth={"N": loaded.model.M}, save=lambda out: out.mkdir())

    monkeypatch.setitem(
        sys.modules, "jscr.simulation.simulated", SimpleNamespace(simulate=simulate)
    )
    assert "N = 9" in command("simulate", config, "--out", "out", "--set", "model.M=9").stdout
    assert (tmp_path / "out").is_dir()
    assert command("simulate", config, "--out", "traps.csv/out").exit_code == 2


def test_the_api_is_silent_and_can_report_to_a_function(config, sampler, capsys):
    states = []
    result = jscr.fit(config, settings={"model.M": 150}, progress=states.append)
    assert isinstance(result, jscr.Result)
    assert result.config.model.M == 150
    assert result.summary().loc["N", "mean"] == pytest.approx(float(result.posterior["N"].mean()))
    assert [state.ess for state in states] == [210]
    assert capsys.readouterr() == ("", "")


def test_names_are_not_markup_or_escape_sequences(capsys):
    say("sigma[bold] [/x] :smile: \x1b[2J")
    assert capsys.readouterr().out == "sigma[bold] [/x] :smile: \\x1b[2J\n"


def test_results_survive_one_more_interrupt_but_not_two(capsys):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with holding_one_interrupt("Press it again."):
            signal.raise_signal(signal.SIGINT)
            assert "again" in capsys.readouterr().err
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, previous)


def test_help_and_version_load_nothing_heavy():
    done = python(
        "import sys; from jscr.cli.application import app\n"
        "for word in '--help', '--version': app([word], standalone_mode=False)\n"
        "print({'jax', 'pandas', 'arviz', 'numpy', 'pydantic'} & set(sys.modules))"
    )
    assert "simulate" in done.stdout
    assert done.stdout.endswith(f"jscr {jscr.__version__}\nset()\n")


def test_xarray_works_without_importing_dask_after_the_command_has_started():
    code = (
        "import sys, jscr.cli; jscr.cli.app = lambda **_: None; jscr.cli.main(); import xarray;"
        "xarray.Dataset({'N': ('draw', [3])}).assign_coords(draw=[1]).to_dataframe();"
        "print(sys.modules.get('dask'))"
    )
    assert python(code).stdout == "None\n"


def test_a_subpackage_does_not_hide_a_public_function():
    assert all(hasattr(jscr, name) for name in jscr.__all__)
    jscr.fit = ModuleType("jscr.fit")  # as importing a subpackage of that name would
    assert callable(jscr.fit)
