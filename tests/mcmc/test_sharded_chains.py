"""The accelerators' way of running chains, on several CPU devices, which need a new process."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.compiled_programs import compiling_quickly


def summary(run):
    from jscr.mcmc.diagnostics import diagnose

    figures = diagnose(run.draws)
    return {name: (run.draws[name].mean(), figures[name].mcse) for name in ("N", "sigma", "lam0")}


def main():
    import jax

    from jscr.mcmc.devices import sharded
    from jscr.mcmc.sampling import sample
    from jscr.surveys import build_problem, build_sampler
    from jscr.surveys.traps.sampler.tiling import Tiling
    from tests.support.plain_counts import counts_config

    # One tiling throughout, to compile once.
    Tiling.first = Tiling.revised = lambda *_, **__: Tiling(300, 200, 16)
    plain = sample(build_problem(counts_config(sampler={"min_ess": 2000})), build_sampler)
    placement = sharded(tuple(jax.devices()), 4)
    problem = build_problem(counts_config(sampler={"algorithm": "tiled", "min_ess": 500}))
    spread = sample(problem, build_sampler, placement=placement)
    found = {"devices": len(placement.devices), "last": spread.draws["sigma"][:, -1].tolist()}
    print(json.dumps(found | {"plain": summary(plain), "sharded": summary(spread)}))


def test_vmapped_chains_on_two_devices_have_the_posterior_of_plain_ones():
    settings = {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, "-m", "tests.mcmc.test_sharded_chains"],
        cwd=Path(__file__).parents[2],
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert (found["devices"], len(set(found["last"]))) == (2, 4)
    for name, (mean, error) in found["plain"].items():
        other, other_error = found["sharded"][name]
        assert other == pytest.approx(mean, abs=4 * np.hypot(error, other_error))


if __name__ == "__main__":
    with compiling_quickly():
        main()
