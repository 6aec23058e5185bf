"""`jscr selftest` passes sound samplers, and fails those that are broken on purpose."""

import subprocess
import sys
from functools import cache

import pytest
from typer.testing import CliRunner

from jscr import selftest
from jscr.cli.application import app
from jscr.mcmc import chains
from jscr_kernels import coordinate_walk, tiled


@pytest.fixture
def only(monkeypatch):
    """Run one case, from code that is traced afresh and that no other test will find."""

    def run(name, *options):
        monkeypatch.setattr(selftest, "CASES", {name: selftest.CASES[name]})
        return CliRunner().invoke(app, ["selftest", "--device", "cpu", *options])

    monkeypatch.setenv("JSCR_CACHE", "")
    monkeypatch.setattr(chains, "_compiled", cache(chains._compiled.__wrapped__))
    return run


def test_a_sound_sampler_agrees(only):
    done = only("points")
    assert done.exit_code == 0
    assert "Every sampler agrees" in done.output


@pytest.mark.parametrize(
    ("power", "verdict"),
    [(0.85, "the variance of beta_density[cover] is wrong"), (1e5, "Do not trust")],
    ids=["tempered", "stuck"],
)
def test_a_wrong_acceptance_ratio_fails(power, verdict, only, monkeypatch):
    usual = coordinate_walk.log_ratio
    monkeypatch.setattr(coordinate_walk, "log_ratio", lambda *terms: power * usual(*terms))
    done = only("points")
    assert done.exit_code == 4
    assert verdict in done.output


def test_a_crash_is_reported(only, monkeypatch):
    monkeypatch.setattr(coordinate_walk, "log_ratio", lambda *_: 1 / 0)
    done = only("points")
    assert (done.exit_code, "points: ZeroDivisionError" in done.output) == (4, True)


@pytest.mark.slow
def test_tiles_that_lose_some_idle_slots_fail(only, monkeypatch):
    usual = tiled._share_idle
    monkeypatch.setattr(tiled, "_share_idle", lambda *given: usual(*given) // 2)
    done = only("tiled", "--vectorize")
    assert done.exit_code == 4
    assert "tiled: the" in done.output


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--vectorize"]], ids=str)
def test_the_whole_command_passes(options):
    command = [sys.executable, "-m", "jscr", "selftest", *options]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" yes ") == len(selftest.CASES)
