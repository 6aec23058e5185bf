"""A whole fit as one traceable function of a key: start, warm-up, and sampling to a target.

When to adapt, thin and look is the same for every fit. So fits can be vmapped, and each ends with
the draws that it would have had alone. They can also pause, and go on in other company.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.diagnostics import ess_bulk, rhat
from jax import Array, lax, random

from jscr.components.parameters import deviates_key
from jscr.config.sections import Sampler as Settings
from jscr.mcmc.chunks import Chunk, advance, advance_batched, take_draw, unpacked
from jscr.mcmc.diagnostics import MAX_R_HAT
from jscr.mcmc.sampler import Draw, Sampler

BATCH = "fits"  # the name that a vmap over fits must give its axis

_MIN_KEPT = 64
# The store holds this many chunks. A look needs nine of them, as it leaves out the first ninth.
_CHUNKS, _FIRST_LOOK = 18, 9


@dataclass(frozen=True)
class Schedule:
    chains: int
    windows: tuple[int, ...]  # of warm-up, in sweeps
    kept: int  # draws of each chain
    min_ess: int | None  # None for a run of fixed length
    max_sweeps: int

    @classmethod
    def of(cls, settings: Settings, sampler: Sampler, max_sweeps: int) -> "Schedule":
        chains, (windows, draws_per_ess) = settings.chains or 2, sampler.pace
        if settings.warmup is not None:
            first = settings.warmup // 7
            windows = tuple(filter(None, (first, 2 * first, settings.warmup - 3 * first)))
        if settings.draws:
            return cls(chains, windows, settings.draws, None, max_sweeps)
        draws = draws_per_ess * settings.min_ess / chains
        kept = 8 * -(-max(int(draws), _MIN_KEPT) // 8)
        return cls(chains, windows, kept, settings.min_ess, max_sweeps)

    @property
    def chunk(self) -> int:
        """The draws between two looks."""
        return self.kept // (_FIRST_LOOK - 1) if self.min_ess else self.kept

    def pauses(self) -> Iterator[int]:
        """In chunks: the first look, and then each time that the run is about a quarter longer."""
        return itertools.count(len(self.windows) + _FIRST_LOOK, _FIRST_LOOK // 3)


class TracedFit(NamedTuple):
    draws: Draw  # (chains, kept, ...), without the animals
    ess: Array  # the worst quantity's
    r_hat: Array
    settled: Array  # whether the cut's inner runs were long enough, or the grid fine enough
    sweeps: Array  # of each chain


class Clock(NamedTuple):
    """How far a fit has come. It is the same in all fits that have made as many chunks."""

    chunks: Any
    sweeps: Any
    filled: Any  # chunks in the store
    thin: Any

    @classmethod
    def at_start(cls) -> "Clock":
        return cls(*np.array([0, 0, 0, 1], np.int32))


class FitState(NamedTuple):
    chains: Any
    store: Draw
    fitted: TracedFit  # at the last look
    next_look: Array  # in sweeps
    finished: Array
    clock: Clock


def fit_traced(sampler: Sampler, key: Array, schedule: Schedule) -> TracedFit:
    """One fit on its own, with no pause."""
    state = first_state(sampler, key, schedule, batched=False)
    return continued(sampler, key, schedule, False, state, np.iinfo(np.int32).max).fitted


def first_state(sampler: Sampler, key: Array, schedule: Schedule, batched: bool) -> FitState:
    """`batched` says that this runs under a vmap whose axis is named BATCH."""
    chains = _each(batched, sampler.start, random.split(key, (2, schedule.chains))[0])
    shapes = jax.eval_shape(jax.vmap(partial(take_draw, sampler, animals=False)), chains)

    def blank(rows: int) -> Draw:
        return jax.tree.map(lambda x: jnp.zeros((x.shape[0], rows, *x.shape[1:]), x.dtype), shapes)

    store, no = blank(schedule.chunk * (_CHUNKS if schedule.min_ess else 1)), jnp.array(False)
    fitted = TracedFit(blank(schedule.kept), jnp.zeros(()), jnp.zeros(()), no, jnp.int32(0))
    return FitState(chains, store, fitted, jnp.zeros(()), no, Clock.at_start())


def continued(
    sampler: Sampler, key: Array, schedule: Schedule, batched: bool, state: FitState, until: Any
) -> FitState:
    """Go on until the fit is finished, or has made `until` chunks in all."""
    keys = random.split(key, (2, schedule.chains))[1]
    windows, warm = jnp.array([*schedule.windows, 0], jnp.int32), len(schedule.windows)

    def run(chunk: Chunk, chain: Any, key: Array) -> tuple[Any, Draw]:
        given = sampler, chain, key, chunk, schedule.chunk
        if not batched:
            return advance(*given, animals=False)
        chain, tables = advance_batched(*given, animals=False)
        return chain, unpacked(tables, jax.eval_shape(lambda: take_draw(sampler, chain, False)))

    def sweep(state: FitState) -> tuple[FitState, Draw]:
        clock = state.clock
        adapting = clock.chunks < warm
        draws = jnp.where(adapting, 1, schedule.chunk).astype(jnp.int32)
        thin = jnp.where(adapting, windows[jnp.minimum(clock.chunks, warm)], clock.thin)
        chunk = Chunk(clock.sweeps, draws, thin, adapting)
        chains, rows = _each(batched, partial(run, chunk), state.chains, keys)
        clock = clock._replace(chunks=clock.chunks + 1, sweeps=clock.sweeps + draws * thin)
        return state._replace(chains=chains, clock=clock), rows

    def retune(last: bool, state: FitState, _: Draw) -> FitState:
        close = jax.vmap(lambda chain: sampler.close_window(chain, last))
        return state._replace(chains=close(state.chains))

    def keep(state: FitState, rows: Draw) -> FitState:
        settled = jnp.all(jax.vmap(sampler.settled)(state.chains))
        return _thinned(_looked(_stored(state, rows, schedule), settled, schedule), schedule)

    def step(state: FitState) -> FitState:
        phases = partial(retune, False), partial(retune, True), keep
        return lax.switch(jnp.clip(state.clock.chunks - warm + 2, 0, 2), phases, *sweep(state))

    def goes_on(state: FitState) -> Array:
        unfinished = 1 - state.finished.astype(jnp.int32)
        # One answer for the whole batch keeps its clock unbatched, and its branches real.
        unfinished = lax.pmax(unfinished, BATCH) if batched else unfinished
        return (unfinished > 0) & (state.clock.chunks < until)

    state = lax.while_loop(goes_on, step, state)
    settled = state.fitted.settled & sampler.confirms(state.fitted.draws)
    return state._replace(fitted=state.fitted._replace(settled=settled))


def _each(batched: bool, function: Callable, *own: Any) -> Any:
    return jax.vmap(function)(*own) if batched else lax.map(lambda x: function(*x), own)


def _stored(state: FitState, rows: Draw, schedule: Schedule) -> FitState:
    filled = state.clock.filled
    put = partial(lax.dynamic_update_slice_in_dim, start_index=filled * schedule.chunk, axis=1)
    clock = state.clock._replace(filled=filled + 1)
    return state._replace(store=jax.tree.map(put, state.store, rows), clock=clock)


def _thinned(state: FitState, schedule: Schedule) -> FitState:
    """A full store keeps every other draw, and goes on at half the pace."""
    if not schedule.min_ess:
        return state
    clock, full = state.clock, state.clock.filled == _CHUNKS
    store = jax.tree.map(
        lambda x: jnp.where(full, jnp.concatenate([x[:, 1::2]] * 2, axis=1), x), state.store
    )
    clock = clock._replace(filled=clock.filled >> full, thin=clock.thin << full)
    return state._replace(store=store, clock=clock)


def _looked(state: FitState, settled: Array, schedule: Schedule) -> FitState:
    min_ess, sweeps = schedule.min_ess, state.clock.sweeps
    out_of_sweeps = sweeps >= schedule.max_sweeps

    def look() -> tuple[TracedFit, Array, Array]:
        draws = _evenly_spaced(state, schedule) if min_ess else state.store
        ess, r_hat = worst_figures(draws)
        fitted = TracedFit(draws, ess, r_hat, settled, sweeps)
        if not min_ess:
            return fitted, state.next_look, jnp.array(True)
        reached = (ess >= min_ess) & (r_hat <= MAX_R_HAT)
        wait = jnp.clip(0.7 * min_ess / jnp.maximum(ess, 1), 1, 3)
        return fitted, wait * sweeps, reached | out_of_sweeps

    due = (state.clock.filled >= _FIRST_LOOK) & ((sweeps >= state.next_look) | out_of_sweeps)
    before = state.fitted, state.next_look, state.finished
    looks = (due | (not min_ess)) & ~state.finished
    fitted, next_look, finished = lax.cond(looks, look, lambda: before)
    return state._replace(fitted=fitted, next_look=next_look, finished=finished)


def _evenly_spaced(state: FitState, schedule: Schedule) -> Draw:
    rows = state.clock.filled * schedule.chunk
    first = rows // _FIRST_LOOK
    steps = jnp.arange(schedule.kept) * ((rows - first) / schedule.kept)
    return jax.tree.map(lambda x: x[:, first + steps.astype(jnp.int32)], state.store)


def worst_figures(draws: Draw) -> tuple[Array, Array]:
    """The least bulk ESS and greatest R-hat, over the parameters and numbers that vary."""
    parts = [x for key, x in draws.theta.items() if not key.startswith(deviates_key(""))]
    parts += [draws.marked, draws.marked + draws.unmarked]
    columns = jnp.concatenate([x.reshape(*x.shape[:2], -1).astype(float) for x in parts], axis=2)
    constant = columns.min((0, 1)) == columns.max((0, 1))
    ess = jnp.where(constant, math.prod(columns.shape[:2]), jnp.nan_to_num(ess_bulk(columns)))
    r_hat = jnp.where(constant, 1, jnp.nan_to_num(rhat(columns), nan=jnp.inf))
    return ess.min(), r_hat.max()
