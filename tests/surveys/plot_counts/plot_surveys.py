"""Small surveys of plots in memory, and plain chains on them."""

from functools import partial

import jax
import numpy as np
import pandas as pd

from jscr.components.pytrees import on_device
from jscr.config import Config
from jscr.mcmc.sampler import Iteration
from jscr.problem.problem import Plan
from jscr.surveys.plot_counts.building import build_plot_problem
from jscr.surveys.plot_counts.sampler import build_plot_sampler
from jscr_kernels.compiling import compiler_options, quick_compile_options

FUSE = True  # false under pytest's --vectorize


def points(xy, role="trap", **covariates):
    x, y = np.array(xy, float).T
    return pd.DataFrame({role: list("ABCDEFGH"[: len(x)]), "x": x, "y": y, **covariates})


def long_counts(counts, heading="pass", labels=None):
    """From (plots, occasions, columns), with NaN for a count that was not made."""
    counts = np.array(counts, float)
    plots, occasions, columns = counts.shape
    levels = [list("ABCDEFGH"[:plots]), range(1, occasions + 1), labels or range(1, columns + 1)]
    index = pd.MultiIndex.from_product(levels, names=["trap", "occasion", heading])
    return pd.Series(counts.ravel(), index).reset_index(name="count")


def problem_of(**sections):
    return build_plot_problem(Config(**sections))


def sampler_of(problem, continuous, fuse):
    return build_plot_sampler(problem, Plan("paths", continuous, "float32"), fuse)[0]


def chain_of(sampler, chain, key, sweeps, warmup=1_000):
    def sweep(chain, number):
        iteration = Iteration(number, number < warmup)
        chain = sampler.sweep(jax.random.fold_in(key, number), chain, iteration)
        return chain, sampler.draw(chain)

    draws = jax.lax.scan(sweep, chain, np.arange(warmup + sweeps, dtype=np.int32))[1]
    return jax.tree.map(lambda values: values[warmup:], draws)


def sample(problem, sweeps, continuous="metropolis", seed=0, change=lambda sampler: sampler):
    sampler = on_device(change(sampler_of(problem, continuous, FUSE)))
    start_key, key = jax.random.split(jax.random.key(seed, impl="philox4x32"))
    chain = jax.jit(type(sampler).start, compiler_options=quick_compile_options("cpu"))(
        sampler, start_key
    )
    run = jax.jit(partial(chain_of, sweeps=sweeps), compiler_options=compiler_options("cpu", False))
    return jax.device_get(run(sampler, chain, key))
