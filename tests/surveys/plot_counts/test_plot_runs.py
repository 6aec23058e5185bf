"""Simulating and fitting as one compiled function of a key, on every kind of device."""

import json
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

from jscr.components.pytrees import on_device
from jscr.config import load_config
from jscr.mcmc.chains import vectorized
from jscr.mcmc.devices import Placement
from jscr.mcmc.draws import DrawNamer
from jscr.simulation.design import read_layout
from jscr.surveys.plot_counts.building import build_plot_problem
from jscr.surveys.plot_counts.model import build_plot_model
from jscr.surveys.plot_counts.simulator import design_problem
from jscr_kernels.compiling import compiler_options, quick_compile_options
from tests.support.monte_carlo import standard_error
from tests.support.rank_checks import miscalibrated, rank_fraction
from tests.surveys.plot_counts.plot_cases import stream_problem
from tests.surveys.plot_counts.plot_surveys import chain_of, long_counts, sample, sampler_of

CONFIGS = Path(__file__).resolve().parents[3] / "configs" / "plots"
CASES = Path(__file__).resolve().parents[4] / "shared" / "cases"


def designed(source):
    config = load_config(source)
    return design_problem(config, read_layout(config))


def replicate(sampler, key, sweeps):
    """The truth, drawn from the priors with N uniform, and a chain on its counts."""
    model, keys = sampler.model, jax.random.split(key, 5)
    theta = model.layout.simulate(keys[0])
    size = jax.random.randint(keys[1], (), 0, model.abundance.slots + 1)
    sampler = sampler.with_model(model.with_data(model.simulate(keys[2], theta, size).data))
    return theta, size, chain_of(sampler, sampler.start(keys[3]), keys[4], sweeps, warmup=300)


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.stem)
def test_a_config_gives_a_truth_for_each_parameter(path):
    problem = designed(path)
    names = {name for parameter in problem.parameters for name in parameter.names}
    assert set(problem.config.truth.values) == names - {"psi"} | {"N"}


@pytest.mark.parametrize("continuous", ["metropolis", "nuts"])
def test_a_model_may_have_no_free_parameter(continuous):
    table = long_counts([[[1]], [[0]]])
    problem = stream_problem(table, {"observation": "binomial"}, {"tau": 5, "p": 0.5})
    sampler = on_device(sampler_of(problem, continuous, True))

    def run(key):
        return chain_of(sampler, sampler.close_window(sampler.start(key), False), key, 7)

    assert jax.eval_shape(run, jax.random.key(0)).unmarked.shape == (7,)


def test_a_start_explains_the_counts_with_no_slot_to_spare():
    counts = np.array([[[3, 1], [0, 0], [1, 0]], [[0, 0], [2, 2], [1, 2]]])
    problem = stream_problem(long_counts(counts), {"observation": "removal", "M": 4}, {"tau": 0.01})
    sampler = on_device(sampler_of(problem, "metropolis", False))
    start = jax.vmap(lambda key: sampler.draw(sampler.start(key)))
    draws = jax.jit(start, compiler_options=quick_compile_options("cpu"))(
        jax.random.split(jax.random.key(0), 20)
    )
    assert (draws.occupancy == counts.sum(-1)).all()


@pytest.mark.slow
def test_ranks_are_uniform_in_the_plane_under_shard_map():
    problem = designed(
        {
            "design": {"grid": {"nx": 2, "ny": 2, "spacing": 10}, "occasions": 3, "radius": 4.5},
            "space": {"buffer": 6},
            "model": {"observation": "double-observer", "availability": "declining", "M": 12},
            "priors": {"tau": "LogNormal(1, 0.4)", "p": "Beta(4, 4)", "phi": "Beta(6, 2)"},
        }
    )
    sampler = on_device(sampler_of(problem, "metropolis", fuse=False))
    placement = Placement(tuple(jax.devices()[:1]), 200, vectorize=True)
    many = vectorized(lambda sampler, _, key: replicate(sampler, key, 700), placement)
    run = jax.jit(many, compiler_options=compiler_options("cpu", False))
    batches = [run(sampler, None, jax.random.split(jax.random.key(n), 200)) for n in range(5)]
    theta, size, draws = jax.tree.map(lambda *parts: np.concatenate(parts), *batches)
    pairs = {name: (theta[name][:, 0], draws.theta[name][..., 0]) for name in theta}
    generator = np.random.default_rng(0)
    fractions = {
        name: [rank_fraction(*one, generator) for one in zip(*pair, strict=True)]
        for name, pair in (pairs | {"N": (size, draws.size)}).items()
    }
    assert not miscalibrated(fractions)


@pytest.mark.slow
@pytest.mark.skipif(not CASES.is_dir(), reason="the reference cases are not in ../shared")
@pytest.mark.parametrize("tau", [25, 500])
def test_salamanders_reach_the_reference_from_either_side(tau):
    problem = build_plot_problem(load_config(CASES / "salamanders.toml"))

    def started_there(sampler):
        guess = sampler.guess | {"tau": np.array([tau], float)}
        return replace(sampler, guess=guess, spread=sampler.spread / 100)

    draws = sample(problem, 100_000, seed=tau, change=started_there)
    reported = DrawNamer(problem, build_plot_model(problem), 1)(
        jax.tree.map(lambda values: values[None], draws)
    )
    expected = json.loads((CASES / "expected" / "salamanders.json").read_text())
    for name, want in expected.items():
        error = np.hypot(standard_error(reported[name][0]), want["mcse"])
        assert reported[name].mean() == pytest.approx(want["mean"], abs=4 * error)
        assert error < want["sd"] / 15
