"""The accelerators' way of running chains, on several CPU devices, which need a new process."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.support.compiled_programs import compiling_quickly


def summary(run):
    from jscr.mcmc.diagnostics import diagnose

    figures = diagnose(run.draws)
    return {name: (run.draws[name].mean(), figures[name].mcse) for name in ("N", "sigma", "lam0")}


@contextmanager
def devices_used():
    """The second CPU device stands for a GPU: JAX puts there whatever is not put elsewhere."""
    import jax
    from jax._src.interpreters import pxla  # every array and every program passes through here

    used, put, call = set(), pxla.batched_device_put, pxla.ExecuteReplicated.__call__

    def noting_put(aval, sharding, *rest, **named):
        used.update(device.id for device in sharding.device_set)
        return put(aval, sharding, *rest, **named)

    def noting_call(self, *arguments):
        used.update(device.id for device in self._local_devices)
        return call(self, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pxla, "batched_device_put", noting_put)
        patch.setattr(pxla.ExecuteReplicated, "__call__", noting_call)
        jax.config.update("jax_default_device", jax.devices()[1])
        yield used
        jax.config.update("jax_default_device", None)


def on_the_cpu_alone(*names):
    import jax

    import jscr
    from tests.support.example_configs import FOLDER
    from tests.support.small_studies import COUNTS

    short = {"sampler.device": "cpu", "sampler.warmup": 20, "sampler.draws": 20}
    with devices_used() as used:
        for name in names:
            config = jscr.simulate(FOLDER / f"{name}.toml").config
            jscr.fit(config, settings=short).save(Path(os.environ["OUT"], name))
            if name in ("capture-recapture", "points"):
                jscr.fit(config, method="ml", settings={"sampler.device": "cpu"})
        jscr.study(COUNTS, settings=short | {"study.replicates": 2})
        by_jscr = sorted(used)
        jax.numpy.ones(3).sum()
    print(json.dumps([by_jscr, sorted(used)]))


def run(**sampler):
    from jscr.mcmc.sampling import sample
    from jscr.surveys import build_problem, build_sampler
    from tests.support.plain_counts import counts_config

    return sample(build_problem(counts_config(sampler=sampler)), build_sampler)


def main():
    from jscr.surveys.traps.sampler.tiling import Tiling

    # One tiling throughout, to compile once.
    Tiling.first = Tiling.revised = lambda *_, **__: Tiling(300, 200, 16)
    with devices_used() as used:
        spread = run(algorithm="tiled", min_ess=500, chains=4, vectorize=True)
    found = {
        "devices": len(used),
        "last": spread.draws["sigma"][:, -1].tolist(),
    }
    print(json.dumps(found | {"sharded": summary(spread)}))


def on_two_devices(*arguments, **settings):
    settings |= {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, "-m", "tests.mcmc.test_sharded_chains", *arguments],
        cwd=Path(__file__).parents[2],
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_work_on_the_cpu_puts_nothing_on_the_default_device(tmp_path):
    names = "counts", "capture-recapture", "gaussian-process", "plots/stream-removal", "points"
    assert on_two_devices(*names, OUT=str(tmp_path), JSCR_CACHE="") == [[0], [0, 1]]


def test_vmapped_chains_on_two_devices_have_the_posterior_of_plain_ones():
    found = on_two_devices()
    assert (found["devices"], len(set(found["last"]))) == (2, 4)
    # The plain chains run here, where test_whole_runs.py has compiled them.
    for name, (mean, error) in summary(run(min_ess=2000)).items():
        other, other_error = found["sharded"][name]
        assert other == pytest.approx(mean, abs=4 * np.hypot(error, other_error))


if __name__ == "__main__":
    with compiling_quickly():
        on_the_cpu_alone(*sys.argv[1:]) if sys.argv[1:] else main()
