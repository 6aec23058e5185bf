"""There is no accelerator to run on, so each model's sweep is lowered for both kinds instead."""

import re
from dataclasses import replace
from functools import cache, partial

import jax
import numpy as np
import pytest

from jscr.components.pytrees import on_device
from jscr.config import load_config
from jscr.mcmc.sampler import Chunk, advance
from jscr.problem.problem import Plan
from jscr.study.batches import vmapped
from jscr.study.running import read_experiments
from jscr.surveys import build_sampler
from tests.support.example_configs import EXAMPLES, FOLDER, problem_of

OTHER_SAMPLERS = [
    ("counts", {"algorithm": "marginal"}),
    ("binary", {"algorithm": "latent", "continuous": "nuts"}),
    ("everything", {"algorithm": "marginal", "continuous": "nuts"}),
    ("everything", {"algorithm": "latent"}),
]


def lowered(function, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda", "tpu")).as_text()


def lowered_sweeps(problem, **changes):
    plan = replace(Plan.of(problem, "gpu"), **changes)
    with jax.enable_x64(plan.precision == "float64"):
        sampler = on_device(build_sampler(problem, plan, fuse=False)[0])
        shapes, structure = jax.tree.flatten(jax.eval_shape(lambda same: same, sampler))
        return lowered_once(structure, tuple(shapes))


@cache
def lowered_once(structure, shapes):
    """Examples that differ only in their values or outputs are one program."""
    sampler, keys = structure.unflatten(shapes), jax.random.split(jax.random.key(0), 2)
    chains = jax.eval_shape(jax.vmap(type(sampler).start, (None, 0)), sampler, keys)
    chunk = Chunk(*np.int32([0, 1, 1]), np.True_)
    sweeps = jax.vmap(partial(advance, room=2), (None, 0, 0, None))
    return lowered(sweeps, sampler, chains, keys, chunk)


def unfit_parts(module):
    """Any custom call counts, but for CUDA's Cholesky factorization."""
    return sorted(set(re.findall(r"custom_call @(?!cusolver_potrf_ffi)\w+|[<x]f64>", module)))


@pytest.mark.parametrize(
    ("name", "changes"), [*((name, {}) for name in EXAMPLES), *OTHER_SAMPLERS], ids=str
)
def test_a_sweep_has_no_host_callback_and_no_float64(name, changes):
    module = lowered_sweeps(problem_of(name), **changes)
    assert "stablehlo.while" in module
    assert unfit_parts(module) == []


@pytest.mark.parametrize("name", ["counts", "everything", "plots/stream-removal"])
def test_a_vmapped_study_has_no_host_callback_and_no_float64(name):
    config = load_config(FOLDER / f"{name}.toml", {"study.replicates": 1})
    trial = read_experiments(config)[0].replicate(batched=True)
    module = lowered(vmapped(tuple(jax.devices()[:1])), trial, np.arange(1000, dtype=np.int32))
    assert "tensor<1000x" in module
    assert unfit_parts(module) == []


def test_float64_would_be_noticed():
    assert "xf64>" in unfit_parts(
        lowered_sweeps(problem_of("counts"), algorithm="marginal", precision="float64")
    )


def test_a_callback_would_be_noticed():
    traced = jax.jit(lambda x: jax.pure_callback(np.sin, x, x)).trace(np.float32(1))
    assert any("callback" in part for part in unfit_parts(traced.lower().as_text()))
