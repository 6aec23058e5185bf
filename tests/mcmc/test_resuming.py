import errno
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jscr
from jscr.api.fitting import Terminated, load
from jscr.mcmc import chains
from jscr.mcmc import checkpoint as archive
from jscr.mcmc.checkpoint import read_archive, write_archive
from tests.support.made_up_runs import count_config
from tests.support.plain_counts import counts_config
from tests.support.short_chunks import short_chunks_and_no_report

CONFIG = counts_config(sampler={"min_ess": 100}, output={"centers": True, "check_draws": 120})


@pytest.fixture(scope="module", autouse=True)
def short_stints_and_no_pictures():
    with short_chunks_and_no_report():
        yield


@pytest.fixture(scope="module")
def unbroken(short_stints_and_no_pictures):
    return jscr.fit(CONFIG)


@pytest.fixture(scope="module")
def unfinished(short_stints_and_no_pictures, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unfinished")
    jscr.fit(CONFIG, out=folder, progress=at("sampling", 2, ctrl_c))
    return folder


@pytest.fixture
def folder(unfinished, tmp_path):
    return shutil.copytree(unfinished, tmp_path / "fit")


def at(phase, number, act):
    """A watcher that acts at the phase's nth report."""
    seen = []

    def watch(progress):
        seen.append(progress.phase)
        if progress.phase == phase and seen.count(phase) == number:
            act()

    return watch


def ctrl_c():
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual):  # in a background job it is ignored
        raise KeyboardInterrupt
    signal.raise_signal(signal.SIGINT)


def assert_same(resumed, unbroken):
    xr.testing.assert_identical(resumed.posterior, unbroken.posterior)
    xr.testing.assert_identical(resumed.log_likelihood, unbroken.log_likelihood)
    pd.testing.assert_frame_equal(resumed.density(), unbroken.density())


def assert_resumes(folder, unbroken, config=CONFIG):
    reports = []
    resumed = jscr.fit(config, out=folder, resume=True, progress=reports.append)
    assert_same(resumed, unbroken)
    assert json.loads((folder / "run.json").read_text())["resumptions"] >= 1
    assert not (folder / "checkpoint.npz").exists()
    return [report.phase for report in reports]


def test_ctrl_c_in_sampling_writes_results_and_resumes_without_a_new_warm_up(folder, unbroken):
    assert load(folder).ending == "interrupted"
    assert "warm-up" not in assert_resumes(folder, unbroken)


def test_a_run_that_is_stopped_again_and_again_in_warm_up_comes_to_the_same(tmp_path, unbroken):
    for number in (1, 1, 3, 2):
        with pytest.raises(KeyboardInterrupt):
            jscr.fit(CONFIG, out=tmp_path, resume=True, progress=at("warm-up", number, ctrl_c))
    assert_resumes(tmp_path, unbroken)


@pytest.mark.parametrize(("phase", "name"), [("warm-up", "SIGTERM"), ("sampling", "SIGHUP")])
def test_a_signal_saves_the_run_and_then_ends_the_program(tmp_path, unbroken, phase, name):
    number = getattr(signal, name, signal.SIGTERM)

    def send():
        assert callable(signal.getsignal(number)), "it would end the tests"
        signal.raise_signal(number)

    usual = signal.signal(number, signal.SIG_DFL)  # under nohup it is ignored
    with pytest.raises(Terminated) as stop:
        jscr.fit(CONFIG, out=tmp_path, progress=at(phase, 2, send))
    assert signal.signal(number, usual) == signal.SIG_DFL
    assert stop.value.code == 128 + number
    assert stop.value.results_written == (tmp_path / "run.json").exists() == (phase == "sampling")
    assert_resumes(tmp_path, unbroken)


def test_ctrl_c_gives_up_sweeps_that_do_not_end(tmp_path, unbroken, monkeypatch):
    compiled, released, ended = chains._compiled, threading.Event(), []

    def endless(*_):
        if pressed.acquire(blocking=False):  # by one of the chains only
            signal.raise_signal(signal.SIGINT)
        ended.append(released.wait(20))
        raise RuntimeError("It was waited for.")

    def hang():
        monkeypatch.setattr(chains, "_compiled", lambda *_: endless)

    pressed, usual = threading.Lock(), signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr("jscr.mcmc.sampling._SECONDS_TO_STOP", 0, raising=False)
    try:
        stopped = jscr.fit(CONFIG, out=tmp_path, progress=at("sampling", 2, hang))
        assert (stopped.ending, ended) == ("interrupted", [])
    finally:
        released.set()
        signal.signal(signal.SIGINT, usual)
    monkeypatch.setattr(chains, "_compiled", compiled)
    assert_resumes(tmp_path, unbroken)


def test_the_folder_at_any_moment_is_enough_to_resume_from(tmp_path, unbroken):
    """A copy of the folder is what SIGKILL would leave. The lock must not outlive its process."""
    live, killed = tmp_path / "live", tmp_path / "killed"
    watch = at("sampling", 4, lambda: shutil.copytree(live, killed))
    jscr.fit(CONFIG, settings={"sampler.checkpoint_seconds": 1e-9}, out=live, progress=watch)
    (killed / ".checkpoint.npz.partial").write_bytes(b"PK")
    assert_resumes(killed, unbroken)


def test_a_run_that_the_clock_hurried_resumes_as_if_it_had_not(tmp_path, unbroken):
    hurried = jscr.fit(CONFIG, settings={"sampler.max_seconds": 1e-6}, out=tmp_path)
    assert hurried.ending == "max_seconds"
    assert "warm-up" in assert_resumes(tmp_path, unbroken)


def test_a_full_disk_gives_the_result_and_leaves_the_checkpoint(
    folder, unbroken, monkeypatch, caplog
):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    with monkeypatch.context() as patch:
        patch.setattr(archive.os, "fsync", full)
        result = jscr.fit(CONFIG, out=folder, resume=True)
    assert_same(result, unbroken)
    assert re.search(r"(?s)No space left.*--resume", str(result.save_error))
    assert "The results were not written" in caplog.text
    assert "checkpoint.npz cannot be written" in caplog.text
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
    assert_resumes(folder, unbroken)


def edited(folder, edit):
    saved = read_archive(folder / "checkpoint.npz")
    edit(saved)
    write_archive(saved, folder / "checkpoint.npz")


def assert_refused(folder, message, config=CONFIG):
    before = (folder / "checkpoint.npz").read_bytes()
    with pytest.raises(jscr.InputError, match=message):
        jscr.fit(config, out=folder, resume=True)
    assert (folder / "checkpoint.npz").read_bytes() == before


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sampler.seed": 4}, r"\[sampler\] seed \(was 0, is 4\)"),
        ({"priors.lam0": "Uniform(0, 6)"}, r"\[priors\] lam0"),
        ({"space.buffer": 151}, "the state space"),
        ({"data.counts": CONFIG.data.counts.replace({"1": {0: 1}})}, "the data"),
    ],
)
def test_another_problem_is_refused(folder, settings, message):
    assert_refused(folder, message, CONFIG.with_settings(settings))


def arrays_of(saved):
    return saved["state"]["runner"]["chains"]["arrays"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda saved: saved.update(format_version=99), "format 99"),
        (lambda saved: arrays_of(saved).update(total=arrays_of(saved).pop("sums")), "sums, total"),
        (lambda saved: arrays_of(saved).update(position=np.zeros((2, 9), "f4")), "in position"),
    ],
)
def test_a_state_that_this_jscr_cannot_take_is_refused(folder, edit, message):
    edited(folder, edit)
    assert_refused(folder, message)


def test_a_checkpoint_of_other_software_and_another_device_resumes(folder, unbroken, caplog):
    def as_if_older(saved):
        saved["identity"]["the version of jax"] = "0.1"
        del saved["identity"]["[output] histories"]  # a key that it did not have
        saved["state"]["how"]["device"] = "gpu"
        reordered = dict(reversed(arrays_of(saved).items()))
        reordered["tuning.means.disused"] = reordered.pop("tuning.means.nuts")
        saved["state"]["runner"]["chains"]["arrays"] = reordered

    edited(folder, as_if_older)
    assert_refused(folder, "histories", CONFIG.with_settings({"output.histories": True}))
    assert_resumes(folder, unbroken)
    assert "jax (was 0.1, is" in caplog.text
    assert "began on a GPU" in caplog.text


def test_a_damaged_checkpoint_or_a_pickle_is_refused(folder):
    path = folder / "checkpoint.npz"
    whole = path.read_bytes()
    middle = len(whole) // 2
    for damaged in b"", whole[:middle], whole[:middle] + b"\x55" * 200 + whole[middle + 200 :]:
        path.write_bytes(damaged)
        assert_refused(folder, "damaged")
    np.savez(path, outline=np.array([{"format_version": 1}]))
    assert_refused(folder, "damaged")


def test_a_fresh_fit_keeps_the_unfinished_checkpoint_and_has_the_folder_to_itself(folder, caplog):
    before = (folder / "checkpoint.npz").read_bytes()

    def intrude():
        with pytest.raises(jscr.InputError, match="Another fit is running"):
            jscr.fit(CONFIG, out=folder, resume=True)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jscr.fit(CONFIG, out=folder, progress=at("warm-up", 1, intrude))
    assert "kept as checkpoint-1.npz" in caplog.text
    assert (folder / "checkpoint-1.npz").read_bytes() == before


@pytest.mark.slow
def test_tiles_nuts_and_marked_animals_resume(tmp_path):
    seen = pd.DataFrame({"individual": list("aabb"), "trap": ["t00001", "t00002"] * 2})
    config = count_config(
        data__encounters=seen.assign(occasion=[1, 2, 3, 4]),
        model__marks="unknown",
        model__max_marked=10,
        priors__sigma="Gamma(36, 0.6)",
    ).with_keys(
        {"sampler": {"algorithm": "tiled", "continuous": "nuts", "warmup": 200, "draws": 150}}
    )
    unbroken = jscr.fit(config)
    with pytest.raises(KeyboardInterrupt):
        jscr.fit(config, out=tmp_path, progress=at("warm-up", 4, ctrl_c))
    jscr.fit(config, out=tmp_path, resume=True, progress=at("sampling", 3, ctrl_c))
    assert_resumes(tmp_path, unbroken, config)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
def test_the_command_resumes_after_sigkill_and_sigterm(tmp_path):
    for name in ("traps", "counts"):
        getattr(CONFIG.data, name).to_csv(tmp_path / f"{name}.csv", index=False)
    files = {f"data.{name}": tmp_path / f"{name}.csv" for name in ("traps", "counts")}
    longer = {"sampler.min_ess": 4000, "sampler.checkpoint_seconds": 0.01}
    config, out = CONFIG.with_settings(files | longer), tmp_path / "fit"
    (tmp_path / "config.toml").write_text(config.to_toml())
    command = [sys.executable, "-m", "jscr", "fit", tmp_path / "config.toml", "--out", out]

    def written():
        return (out / "checkpoint.npz").exists() and (out / "checkpoint.npz").stat().st_mtime_ns

    for number, statuses in (signal.SIGKILL, {-9}), (signal.SIGTERM, {3, 143}):
        before = written()
        with subprocess.Popen([*command, "--resume"]) as process:
            while process.poll() is None and written() == before:
                time.sleep(0.01)
            process.send_signal(number)
        assert process.returncode in statuses
    assert_resumes(out, jscr.fit(config), config)
