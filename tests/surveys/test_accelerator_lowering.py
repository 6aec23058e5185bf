"""There is no accelerator to run on, so each model's sweep is lowered for both kinds instead."""

import re
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest

from jscr.components.pytrees import on_device
from jscr.config import load_config
from jscr.mcmc.chunks import Chunk, advance_batched
from jscr.mcmc.sampler import Iteration
from jscr.problem.problem import Plan
from jscr.study.regrouping import first_arguments, vmapped
from jscr.study.running import read_experiments
from jscr.surveys import build_sampler
from tests.support.example_configs import EXAMPLES, FOLDER, problem_of

FIRST_ITERATION = Iteration(np.int32(0), np.True_)
OTHER_SAMPLERS = [
    ("counts", {"algorithm": "marginal"}),
    ("binary", {"algorithm": "latent", "continuous": "nuts"}),
    ("everything", {"algorithm": "marginal", "continuous": "nuts"}),
    pytest.param("everything", {"algorithm": "latent"}, marks=pytest.mark.slow),
]
# The other examples add less to what these lower, so `make calibrate` has them.
QUICK = {"area-search", "counts", "pixels", "plots/stream-removal", "sessions", "unidentified"}
AS_CONFIGURED = [
    pytest.param(name, {}, marks=() if name in QUICK else pytest.mark.slow) for name in EXAMPLES
]


def lowered(function, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda", "tpu")).as_text()


def sampler_and_keys(problem, plan):
    sampler = on_device(build_sampler(problem, plan, fuse=False)[0])
    return sampler, jax.random.split(jax.random.key(0), 2)


def one_draw(sampler, chain, key, iteration):
    """Without the loops of `advance`, which are every model's, and double the cost of tracing."""
    chain = sampler.sweep(key, chain, iteration)
    return chain, sampler.draw(chain)


def lowered_sweeps(problem, step=one_draw, when=FIRST_ITERATION, **changes):
    plan = replace(Plan.of(problem, "gpu"), **changes)
    with jax.enable_x64(plan.precision == "float64"):
        sampler, keys = sampler_and_keys(problem, plan)
        chain = jax.eval_shape(type(sampler).start, sampler, keys[0])
        chains = jax.tree.map(lambda x: x.update(shape=(2, *x.shape)), chain)
        return lowered(jax.vmap(step, (None, 0, 0, None)), sampler, chains, keys, when)


def unfit_parts(module):
    """Any custom call counts, but for CUDA's Cholesky factorization."""
    return sorted(set(re.findall(r"custom_call @(?!cusolver_potrf_ffi)\w+|[<x]f64>", module)))


@pytest.mark.parametrize(("name", "changes"), [*AS_CONFIGURED, *OTHER_SAMPLERS], ids=str)
def test_a_sweep_has_no_host_callback_and_no_float64(name, changes):
    assert unfit_parts(lowered_sweeps(problem_of(name), **changes)) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_nor_has_the_start_of_the_chains(name):
    """The quick tests see it in the study below."""
    problem = problem_of(name)
    sampler, keys = sampler_and_keys(problem, Plan.of(problem, "gpu"))
    assert unfit_parts(lowered(jax.vmap(type(sampler).start, (None, 0)), sampler, keys)) == []


def test_nor_has_a_chunk_of_sweeps():
    chunk = Chunk(*np.int32([0, 1, 1]), np.True_)
    module = lowered_sweeps(
        problem_of("capture-recapture"), partial(advance_batched, room=2), chunk
    )
    assert "stablehlo.while" in module
    assert unfit_parts(module) == []


@pytest.mark.parametrize(
    "name",
    [
        "counts",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("everything", "plots/stream-removal")),
    ],
)
def test_a_vmapped_study_has_no_host_callback_and_no_float64(name):
    config = load_config(FOLDER / f"{name}.toml", {"study.replicates": 1})
    trial = read_experiments(config)[0].replicate(batched=True)
    stage, batch = first_arguments(trial, 1000)
    module = lowered(vmapped(tuple(jax.devices()[:1])), (trial, stage), batch)
    assert "tensor<1000x" in module
    assert unfit_parts(module) == []


def test_float64_would_be_noticed():
    assert "xf64>" in unfit_parts(
        lowered_sweeps(problem_of("counts"), algorithm="marginal", precision="float64")
    )


def test_a_callback_would_be_noticed():
    traced = jax.jit(lambda x: jax.pure_callback(np.sin, x, x)).trace(np.float32(1))
    assert any("callback" in part for part in unfit_parts(traced.lower().as_text()))
