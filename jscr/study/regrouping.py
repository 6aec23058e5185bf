"""Vmapped replicates, whose fits pause now and then so that the unfinished can close ranks.

A batch would otherwise run until its slowest fit had ended, with most of its places idle.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jscr.mcmc.devices import fetched, over_devices
from jscr.mcmc.traced_fit import BATCH, Clock, FitState, Schedule, TracedFit, continued, first_state
from jscr.simulation.setting import Replicate, Simulation

# A replicate's number, its survey and its fit.
Outcome = tuple[int, Simulation, TracedFit]


class Stage(NamedTuple):
    """The part of their runs that some fits are to make."""

    clock: Clock
    until: Any  # in chunks


def vmapped(devices: tuple[Any, ...]) -> Callable:
    """`((replicate, stage), (numbers, states))` gives the surveys and the fits' next states.

    The fits are split so that no device waits for another.
    """

    def on_one_device(shared: tuple[Replicate, Stage], own: tuple[Array, FitState]) -> Any:
        return jax.vmap(partial(_next_state, *shared), axis_name=BATCH)(*own)

    return over_devices(on_one_device, devices)


def _next_state(
    replicate: Replicate, stage: Stage, number: Array, state: FitState
) -> tuple[Simulation, FitState]:
    """The survey is simulated again, which costs less than keeping a sampler for each."""
    simulation, sampler = replicate.observe(number)
    given = sampler, replicate.fit_key(number, batched=True), replicate.schedule, True
    state = lax.cond(stage.clock.chunks == 0, lambda: first_state(*given), lambda: state)
    return simulation, continued(*given, state._replace(clock=stage.clock), stage.until)


def first_arguments(replicate: Replicate, size: int) -> tuple[Stage, tuple[np.ndarray, FitState]]:
    """Those of `vmapped` for a batch that has yet to start, but for the replicates' numbers."""

    def state_of(replicate: Replicate, number: Array) -> FitState:
        key = replicate.fit_key(number, batched=True)
        return first_state(replicate.observe(number)[1], key, replicate.schedule, batched=True)

    numbers = np.zeros(size, np.int32)
    each = jax.vmap(state_of, (None, 0), axis_name=BATCH)
    blank = jax.tree.map(
        lambda x: np.broadcast_to(np.zeros((), x.dtype), x.shape),
        jax.eval_shape(each, replicate, numbers),
    )
    return Stage(Clock.at_start(), np.int32(0)), (numbers, blank)


def in_stages(
    run: Callable, schedule: Schedule, blank: FitState, numbers: Sequence[int]
) -> Iterator[list[Outcome]]:
    """Yield the replicates that end in each call of `run(stage, (numbers, states))`.

    `blank` is from `first_arguments`, and has the size of a batch.
    """
    size, clock, pauses = len(blank.finished), Clock.at_start(), schedule.pauses()
    waiting = np.array(numbers, np.int32), _rows(blank, np.zeros(len(numbers), int))
    while count := len(waiting[0]):
        stage, unfinished = Stage(clock, np.int32(next(pauses))), []
        for first in range(0, count, size):
            own = np.arange(first, min(first + size, count))
            batch = _rows(waiting, np.resize(own, size))
            simulations, states = fetched(run(stage, batch))
            ended = states.finished[: len(own)]
            unfinished.append(_rows((batch[0], states), np.flatnonzero(~ended)))
            yield [
                (int(batch[0][at]), _rows(simulations, at), _rows(states.fitted, at))
                for at in np.flatnonzero(ended)
            ]
        waiting = jax.tree.map(lambda *parts: np.concatenate(parts), *unfinished)
        # A device whose fits have all ended stops its clock early.
        clock = _rows(waiting[1].clock, 0) if len(waiting[0]) else clock


def _rows(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda values: values[rows], tree)
