"""A tiled sweep is a fixed program whose loops turn as often on a large survey as on a small."""

from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jscr.components.pytrees import on_device
from jscr.mcmc.sampler import Iteration
from jscr.surveys import build_problem
from jscr.surveys.traps.model.model import build_model
from jscr.surveys.traps.sampler.start import guess
from jscr.surveys.traps.sampler.sweep import TrapSampler
from jscr.surveys.traps.sampler.tiling import Tiling
from jscr_kernels.compiling import quick_compile_options
from tests.support.plain_counts import counts_config


def operations(jaxpr):
    inner = [operations(part) for part in jax.extend.core.subjaxprs(jaxpr)]
    return len(jaxpr.eqns) + sum(inner)


def counting_loops(monkeypatch):
    """Make every loop's body report each of its turns."""
    turns = Counter()

    def counted(body):
        def with_report(*arguments):
            jax.debug.callback(lambda: turns.update([getattr(body, "func", body).__qualname__]))
            return body(*arguments)

        return with_report

    scan, fori_loop, while_loop = lax.scan, lax.fori_loop, lax.while_loop
    monkeypatch.setattr(lax, "scan", lambda body, *rest, **keys: scan(counted(body), *rest, **keys))
    monkeypatch.setattr(lax, "fori_loop", lambda a, b, body, x: fori_loop(a, b, counted(body), x))
    monkeypatch.setattr(lax, "while_loop", lambda go, body, x: while_loop(go, counted(body), x))
    return turns


def depth(side):
    """The program's size, and its loops' turns at a sigma within the windows and at one beyond."""
    problem = build_problem(counts_config(side=side))
    model = build_model(problem, integrate_psi=True, list_sightings=True)
    guesses = guess(problem, model)
    grids = Tiling.first(problem, 60, side**2).grids(problem, "tiled")
    sampler = on_device(TrapSampler(model, guesses, grids, "tiled", "metropolis", False, (), ()))
    key = jax.random.key(0, impl="philox4x32")
    chain = jax.jit(TrapSampler.start, compiler_options=quick_compile_options("cpu"))(sampler, key)
    iteration, found = Iteration(np.int32(0), np.False_), []
    with pytest.MonkeyPatch.context() as monkeypatch:
        turns = counting_loops(monkeypatch)
        traced = jax.jit(lambda *given: TrapSampler.sweep(*given)).trace(
            sampler, key, chain, iteration
        )
    sweep = traced.lower().compile(quick_compile_options("cpu"))
    for sigma in (60.0, 200.0):
        turns.clear()
        position = chain.position.at[0].set(jnp.log(sigma))
        jax.block_until_ready(sweep(sampler, key, chain._replace(position=position), iteration))
        jax.effects_barrier()
        found.append(dict(turns))
    return operations(traced.jaxpr.jaxpr), *found


@pytest.mark.slow
def test_a_tiled_sweep_has_as_many_sequential_steps_at_10_000_traps_as_at_1_000():
    (small_program, small, small_beyond), (large_program, large, large_beyond) = (
        depth(32),
        depth(100),
    )
    assert sum(small.values()) > 16
    assert small == large
    assert large_program <= small_program
    # The count does see growth where there is some: without windows, the sums take longer.
    assert sum(large_beyond.values()) > 3 * sum(small_beyond.values())
