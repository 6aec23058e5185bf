"""`auto`, `vectorize` and the compiler's memory, on a machine that seems to have a GPU."""

import math
import os
import sys
from types import SimpleNamespace

import jax
import pytest

import jscr
from jscr.cli.application import hide_unused_accelerators
from jscr.config import load_config
from jscr.mcmc import launch_model, memory, sampling
from jscr.mcmc.memory import Limit, compiled_memory, measured
from jscr.study.running import read_experiments
from jscr.surveys import build_problem, build_sampler
from tests.support.plain_counts import counts_config
from tests.support.small_studies import COUNTS

GPU = SimpleNamespace(platform="gpu")


class Placed(Exception):
    pass


@pytest.fixture
def with_a_gpu(monkeypatch):
    usual = jax.local_devices
    monkeypatch.setattr(
        jax, "local_devices", lambda backend=None: usual() if backend == "cpu" else [GPU]
    )
    monkeypatch.setattr(launch_model, "cores", lambda: 4)


@pytest.mark.parametrize(
    ("side", "settings", "expected"),
    [
        (6, {}, "cpu"),
        (100, {}, "gpu"),
        (100, {"device": "cpu"}, "cpu"),
        (100, {"vectorize": False}, "cpu"),
        (6, {"device": "gpu"}, "gpu"),
        (6, {"vectorize": True}, "gpu"),
    ],
    ids=str,
)
def test_auto_keeps_a_small_fit_on_the_cpu(side, settings, expected, with_a_gpu, monkeypatch):
    def computing_on(device, _):
        raise Placed(device.platform)

    monkeypatch.setattr(sampling, "computing_on", computing_on)
    config = counts_config(side, sampler={"chains": None, **settings})
    with pytest.raises(Placed, match=expected):
        sampling.sample(build_problem(config), build_sampler)


def test_a_gpu_has_no_other_path(with_a_gpu):
    with pytest.raises(jscr.InputError, match=r"\[sampler\] vectorize.*always vectorized"):
        jscr.fit(counts_config(sampler={"device": "gpu", "vectorize": False}))


@pytest.mark.parametrize(
    ("settings", "platform", "vectorizes"),
    [
        ({"study.replicates": 10}, "cpu", False),
        ({"study.replicates": 5000}, "gpu", True),
        ({"study.replicates": 5000, "study.vectorize": False}, "cpu", False),
        ({"sampler.device": "cpu", "sampler.vectorize": True}, "cpu", True),
    ],
    ids=str,
)
def test_a_study_takes_the_gpu_if_it_is_large(settings, platform, vectorizes, with_a_gpu):
    (experiment,) = read_experiments(load_config(COUNTS, settings))
    assert (experiment.devices[0].platform, experiment.vectorizes) == (platform, vectorizes)


@pytest.mark.parametrize(("settings", "hidden"), [([], None), (["sampler.device=cpu"], "cpu")])
def test_the_command_hides_accelerators_from_a_fit_on_the_cpu(
    settings, hidden, tmp_path, monkeypatch
):
    (tmp_path / "config.toml").write_text(load_config(COUNTS).to_toml())
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.delitem(sys.modules, "jax")
    hide_unused_accelerators(tmp_path / "config.toml", settings)
    assert os.environ.get("JAX_PLATFORMS") == hidden


def test_a_program_needs_its_arguments_its_results_and_what_lies_between():
    program = jax.jit(lambda x: x.sort()[::2]).lower(jax.ShapeDtypeStruct((10**6,), "float32"))
    assert compiled_memory(program.compile()) == pytest.approx(4e6 + 2e6 + 4e6, rel=0.01)


def test_a_compiler_that_runs_out_of_memory_is_heard():
    def compile():
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Ran out of memory in hbm")

    assert measured(compile) == math.inf


@pytest.mark.slow
def test_vmapped_chains_that_the_compiler_finds_too_large_are_refused(monkeypatch):
    """The rule for chains on threads would give 1.0 GB, and so let these through."""
    monkeypatch.setattr(memory, "capacity", lambda _: Limit(1.5e9, "the CPU has"))
    settings = {"vectorize": True, "chains": 400, "algorithm": "marginal"}
    with pytest.raises(jscr.InputError, match=r"400 chains.*needs about \d\.\d GB.*has 1\.5 GB"):
        jscr.fit(counts_config(model={"M": 1000}, sampler=settings))
