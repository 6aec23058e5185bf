"""Compiling the simulator. On a small survey that takes a hundred times as long as running it."""

from collections.abc import Callable
from functools import cache

import jax

from jscr.models.simulation import Scenario, simulate_replicate
from jscr_kernels.compiling import _is_known, compiler_options

# On a CPU these compile some five times faster, to code that is three times slower.
_HASTY = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
_MOST_HASTY_DRAWS = 2_000_000
_RATES_A_DRAW = 30  # roughly, in cost


def simulator_for(scenario: Scenario) -> Callable:
    """`simulate_replicate`, jitted in the way that gives one survey of this size soonest."""
    schedule, additive = scenario.schedule, scenario.model.detection.observation.additive
    histories = scenario.marked_slots + (0 if additive else scenario.slots)
    each_trap = histories * schedule.effort.shape[1] + scenario.slots / _RATES_A_DRAW
    return _simulator(schedule.effort.size + schedule.near * each_trap <= _MOST_HASTY_DRAWS)


def jit_hastily(function: Callable) -> Callable:
    wanted = _HASTY if jax.default_backend() == "cpu" else {}
    known = {name: value for name, value in wanted.items() if _is_known(name, value)}
    return jax.jit(function, compiler_options=known)


@cache
def _simulator(is_small: bool) -> Callable:
    if is_small:
        return jit_hastily(simulate_replicate)
    options = compiler_options(jax.default_backend(), spare_cores=True)
    return jax.jit(simulate_replicate, compiler_options=options)
