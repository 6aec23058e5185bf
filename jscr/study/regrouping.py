"""Vmapped replicates, whose fits pause now and then so that the unfinished can close ranks.

A batch would otherwise run until its slowest fit had ended, with most of its places idle. They
also pause by the clock, so that a large batch shows progress and saves the fits that have ended.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from time import monotonic
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jscr.mcmc.devices import fetched, over_devices
from jscr.mcmc.traced_fit import BATCH, Clock, FitState, Schedule, TracedFit, continued, first_state
from jscr.simulation.setting import Replicate, Simulation

# A replicate's number, its survey and its fit.
Outcome = tuple[int, Simulation, TracedFit]
# The aim. A chunk may be twice as long as the one before, and is never cut short.
_SECONDS_PER_CALL = 30


class Underway(NamedTuple):
    """How far a batch has come."""

    fits: int  # that have yet to end
    sweeps: int  # of each chain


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
) -> Iterator[tuple[list[Outcome], Underway]]:
    """Yield the replicates that end in each call of `run(stage, (numbers, states))`.

    `blank` is from `first_arguments`, and has the size of a batch.
    """
    size, clock, pauses = len(blank.finished), Clock.at_start(), schedule.pauses()
    waiting, stride = (np.array(numbers, np.int32), _rows(blank, np.zeros(len(numbers), int))), 1
    while count := len(waiting[0]):
        pause, unfinished = next(pauses), []
        for first in range(0, count, size):
            fits, now = _rows(waiting, slice(first, first + size)), clock
            while (left := len(fits[0])) and now.chunks < pause:
                began, chunks = monotonic(), min(stride, pause - now.chunks)
                batch = _rows(fits, np.resize(np.arange(left), size))
                simulations, states = fetched(run(Stage(now, np.int32(now.chunks + chunks)), batch))
                stride = max(int(chunks * _SECONDS_PER_CALL / max(monotonic() - began, 1e-3)), 1)
                ended = states.finished[:left]
                fits = _rows((batch[0], states), np.flatnonzero(~ended))
                # A device whose fits have all ended stops its clock early.
                now = _rows(fits[1].clock, 0) if len(fits[0]) else now
                outcomes = [
                    (int(batch[0][at]), _rows(simulations, at), _rows(states.fitted, at))
                    for at in np.flatnonzero(ended)
                ]
                yield outcomes, Underway(len(fits[0]), int(now.sweeps))
            unfinished.append(fits)
        waiting = jax.tree.map(lambda *parts: np.concatenate(parts), *unfinished)
        clock = _rows(waiting[1].clock, 0) if len(waiting[0]) else clock


def _rows(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda values: values[rows], tree)
