"""The commands as real processes, whose terminal, pipe or log fails, or that are told to stop."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from jscr.mcmc.checkpoint import read_archive, write_archive
from tests.support.processes import PATIENCE, python_process, read_until
from tests.support.stored_work import stored

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and /dev/full")

QUICK_FIT = """
import sys, types
import jscr.results.report.page
from jscr.cli import main
from jscr.mcmc.run import Progress
from tests.support.made_up_runs import made_up_run

def sample(problem, build_sampler, on_progress, checkpoint, derive):
    on_progress(Progress("sampling", 0.5))
    return made_up_run(problem)

sys.modules["jscr.mcmc.sampling"] = types.SimpleNamespace(sample=sample)
jscr.results.report.page.render_report = lambda *_: ""
main()
"""
ENDLESS_STUDY = """
import threading
from jscr.study import batches, report
from jscr.cli import main

def run_batch(*_):
    print("running", flush=True)
    threading.Event().wait()

batches.run_batch = run_batch
report.render_study = lambda *_: ""
main()
"""


def test_a_closed_pipe_and_a_full_log_do_not_end_a_fit(tmp_path, request):
    survey, (reading, writing) = stored("marginal", tmp_path), os.pipe()
    os.close(reading)
    words = "-c", QUICK_FIT, "fit", survey / "config.toml", "--out", survey / "fit"
    with (
        open(writing, "w") as pipe,
        open("/dev/full", "w") as log,
        python_process(*words, stdout=pipe, stderr=log, cwd=request.config.rootpath) as process,
    ):
        assert process.wait(PATIENCE) == 0
    assert (survey / "fit" / "run.json").exists()


def test_ctrl_c_ends_a_study_with_its_finished_batches(tmp_path):
    survey = stored("study", tmp_path)
    words = "-c", ENDLESS_STUDY, "study", survey / "study.toml", "--out", survey / "half"
    with python_process(*words, stdout=subprocess.PIPE) as process:
        read_until(process.stdout, "running")
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 3
        assert "Only 4 of 6 replicates" in process.stdout.read()
    assert (survey / "half" / "summary.csv").exists()


def wait_for_cpu_seconds(process, seconds):
    used = psutil.Process(process.pid).cpu_times
    goal = used().user + seconds
    while used().user < goal:
        assert process.poll() is None
        time.sleep(0.1)


def with_endless_sweeps(tmp_path):
    survey = stored("marginal", tmp_path)
    saved = read_archive(survey / "unfinished" / "checkpoint.npz")
    saved["state"]["sampling"]["place"][0] = 2**30  # the sweeps to the next draw
    write_archive(saved, survey / "unfinished" / "checkpoint.npz")
    return survey / "config.toml", survey / "unfinished"


@pytest.mark.slow
def test_ctrl_c_ends_a_fit_in_compiled_code_that_would_run_for_days(tmp_path):
    config, out = with_endless_sweeps(tmp_path)
    with python_process("-m", "jscr", "fit", config, "--out", out, "--resume") as process:
        wait_for_cpu_seconds(process, 40)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 3
    assert json.loads((out / "run.json").read_text())["ending"] == "interrupted"
    assert (out / "checkpoint.npz").exists()


@pytest.mark.slow
def test_and_a_script_can_then_end(tmp_path):
    code = "import jscr, sys; print(jscr.fit(sys.argv[1], out=sys.argv[2], resume=True).ending)"
    words = "-c", code, *with_endless_sweeps(tmp_path)
    with python_process(*words, stdout=subprocess.PIPE) as process:
        wait_for_cpu_seconds(process, 40)
        process.send_signal(signal.SIGINT)
        assert (process.wait(PATIENCE), process.stdout.read()) == (0, "interrupted\n")


@pytest.mark.slow
def test_ctrl_c_ends_a_study_in_compiled_code(tmp_path):
    config, endless = stored("study", tmp_path) / "study.toml", f"sampler.warmup={2**30}"
    words = "-m", "jscr", "study", config, "--out", tmp_path / "out", "--set", endless
    with python_process(*words) as process:
        wait_for_cpu_seconds(process, 40)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130


@pytest.mark.slow
def test_a_closed_terminal_leaves_a_checkpoint(tmp_path):
    survey, (ours, theirs) = stored("marginal", tmp_path), os.openpty()
    code = "import os; os.login_tty(0); from jscr.cli import main; main()"
    endless = "--set", "sampler.draws=100000000", "--set", "sampler.checkpoint_seconds=1e6"
    words = "-c", code, "fit", survey / "config.toml", "--out", survey / "fit", *endless
    with python_process(*words, stdin=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        with open(ours, errors="replace") as terminal:
            read_until(terminal, "sampling")
        assert process.wait(PATIENCE) == 3
    assert (survey / "fit" / "checkpoint.npz").exists()
