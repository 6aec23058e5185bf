"""Compiling the simulator. On a small survey that takes a hundred times as long as running it."""

from collections.abc import Callable
from functools import cache

import jax

from jscr.models.simulation import Scenario, simulate_replicate
from jscr_kernels.compiling import compiler_options, hasty_options

_MAX_HASTY_DRAWS = 2_000_000
_RATES_PER_DRAW = 30  # roughly, in cost


def simulator_for(scenario: Scenario) -> Callable:
    """`simulate_replicate`, jitted in the way that gives one survey of this size soonest."""
    schedule, additive = scenario.schedule, scenario.model.detection.observation.additive
    histories = scenario.marked_slots + (0 if additive else scenario.slots)
    each_trap = histories * schedule.effort.shape[1] + scenario.slots / _RATES_PER_DRAW
    return _simulator(schedule.effort.size + schedule.near * each_trap <= _MAX_HASTY_DRAWS)


def jit_hastily(function: Callable) -> Callable:
    return jax.jit(function, compiler_options=hasty_options(jax.default_backend()))


@cache
def _simulator(is_small: bool) -> Callable:
    if is_small:
        return jit_hastily(simulate_replicate)
    options = compiler_options(jax.default_backend(), spare_cores=True)
    return jax.jit(simulate_replicate, compiler_options=options)
