"""A whole fit as one traceable function of a key: start, warm-up, and sampling to a target.

When to adapt, thin and look is the same for every fit. So fits can be vmapped, and each ends with
the draws that it would have had alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.diagnostics import ess_bulk, rhat
from jax import Array, lax, random

from jscr.components.parameters import deviates_key
from jscr.config.sections import Sampler as Settings
from jscr.mcmc.diagnostics import MAX_R_HAT
from jscr.mcmc.sampler import Chunk, Draw, Sampler, advance, take_draw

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


class TracedFit(NamedTuple):
    draws: Draw  # (chains, kept, ...), without the animals
    ess: Array  # the worst quantity's
    r_hat: Array
    settled: Array  # whether the cut's inner runs were long enough, or the grid fine enough
    sweeps: Array  # of each chain


class _Loop(NamedTuple):
    chains: Any
    store: Draw
    fitted: TracedFit
    next_look: Array  # in sweeps
    finished: Array
    # The rest is the same in all the fits of a batch.
    chunks: Array
    sweeps: Array
    filled: Array  # chunks in the store
    thin: Array


def fit_traced(sampler: Sampler, key: Array, schedule: Schedule, batched: bool) -> TracedFit:
    """`batched` says that this runs under a vmap whose axis is named BATCH."""
    start_keys, keys = random.split(key, (2, schedule.chains))
    windows, warm = jnp.array([*schedule.windows, 0], jnp.int32), len(schedule.windows)

    def each(function: Callable, *own: Any) -> Any:
        return jax.vmap(function)(*own) if batched else lax.map(lambda x: function(*x), own)

    def sweep(loop: _Loop) -> tuple[_Loop, Draw]:
        adapting = loop.chunks < warm
        draws = jnp.where(adapting, 1, schedule.chunk).astype(jnp.int32)
        thin = jnp.where(adapting, windows[jnp.minimum(loop.chunks, warm)], loop.thin)
        chunk = Chunk(loop.sweeps, draws, thin, adapting)
        run = partial(advance, sampler, chunk=chunk, room=schedule.chunk, animals=False)
        chains, rows = each(run, loop.chains, keys)
        return loop._replace(chains=chains, sweeps=loop.sweeps + draws * thin), rows

    def retune(last: bool, loop: _Loop, _: Draw) -> _Loop:
        return loop._replace(chains=jax.vmap(lambda x: sampler.close_window(x, last))(loop.chains))

    def keep(loop: _Loop, rows: Draw) -> _Loop:
        settled = jax.vmap(sampler.settled)(loop.chains).all()
        return _thinned(_looked(_stored(loop, rows, schedule), settled, schedule), schedule)

    def step(loop: _Loop) -> _Loop:
        phases = partial(retune, False), partial(retune, True), keep
        loop = lax.switch(jnp.clip(loop.chunks - warm + 2, 0, 2), phases, *sweep(loop))
        return loop._replace(chunks=loop.chunks + 1)

    def unfinished(loop: _Loop) -> Array:
        # One answer for the whole batch keeps its clock unbatched, and its branches real.
        if batched:
            return lax.pmax(1 - loop.finished.astype(jnp.int32), BATCH) > 0
        return ~loop.finished

    chains = each(sampler.start, start_keys)
    fitted = lax.while_loop(unfinished, step, _first_loop(sampler, chains, schedule)).fitted
    return fitted._replace(settled=fitted.settled & sampler.confirms(fitted.draws))


def _first_loop(sampler: Sampler, chains: Any, schedule: Schedule) -> _Loop:
    zero, no = jnp.int32(0), jnp.array(False)
    shapes = jax.eval_shape(jax.vmap(partial(take_draw, sampler, animals=False)), chains)

    def blank(rows: int) -> Draw:
        return jax.tree.map(lambda x: jnp.zeros((x.shape[0], rows, *x.shape[1:]), x.dtype), shapes)

    store = blank(schedule.chunk * (_CHUNKS if schedule.min_ess else 1))
    fitted = TracedFit(blank(schedule.kept), jnp.zeros(()), jnp.zeros(()), no, zero)
    return _Loop(chains, store, fitted, jnp.zeros(()), no, zero, zero, zero, jnp.int32(1))


def _stored(loop: _Loop, rows: Draw, schedule: Schedule) -> _Loop:
    put = partial(lax.dynamic_update_slice_in_dim, start_index=loop.filled * schedule.chunk, axis=1)
    return loop._replace(store=jax.tree.map(put, loop.store, rows), filled=loop.filled + 1)


def _thinned(loop: _Loop, schedule: Schedule) -> _Loop:
    """A full store keeps every other draw, and goes on at half the pace."""
    if not schedule.min_ess:
        return loop
    full = loop.filled == _CHUNKS
    store = jax.tree.map(
        lambda x: jnp.where(full, jnp.concatenate([x[:, 1::2]] * 2, axis=1), x), loop.store
    )
    return loop._replace(store=store, filled=loop.filled >> full, thin=loop.thin << full)


def _looked(loop: _Loop, settled: Array, schedule: Schedule) -> _Loop:
    min_ess, out_of_sweeps = schedule.min_ess, loop.sweeps >= schedule.max_sweeps

    def look() -> tuple[TracedFit, Array, Array]:
        draws = _evenly_spaced(loop, schedule) if min_ess else loop.store
        ess, r_hat = worst_figures(draws)
        fitted = TracedFit(draws, ess, r_hat, settled, loop.sweeps)
        if not min_ess:
            return fitted, loop.next_look, jnp.array(True)
        reached = (ess >= min_ess) & (r_hat <= MAX_R_HAT)
        wait = jnp.clip(0.7 * min_ess / jnp.maximum(ess, 1), 1, 3)
        return fitted, wait * loop.sweeps, reached | out_of_sweeps

    due = (loop.filled >= _FIRST_LOOK) & ((loop.sweeps >= loop.next_look) | out_of_sweeps)
    before = loop.fitted, loop.next_look, loop.finished
    looks = (due | (not min_ess)) & ~loop.finished
    fitted, next_look, finished = lax.cond(looks, look, lambda: before)
    return loop._replace(fitted=fitted, next_look=next_look, finished=finished)


def _evenly_spaced(loop: _Loop, schedule: Schedule) -> Draw:
    rows = loop.filled * schedule.chunk
    first = rows // _FIRST_LOOK
    steps = jnp.arange(schedule.kept) * ((rows - first) / schedule.kept)
    return jax.tree.map(lambda x: x[:, first + steps.astype(jnp.int32)], loop.store)


def worst_figures(draws: Draw) -> tuple[Array, Array]:
    """The least bulk ESS and greatest R-hat, over the parameters and numbers that vary."""
    parts = [x for key, x in draws.theta.items() if not key.startswith(deviates_key(""))]
    parts += [draws.marked, draws.marked + draws.unmarked]
    columns = jnp.concatenate([x.reshape(*x.shape[:2], -1).astype(float) for x in parts], axis=2)
    constant = columns.min((0, 1)) == columns.max((0, 1))
    ess = jnp.where(constant, math.prod(columns.shape[:2]), jnp.nan_to_num(ess_bulk(columns)))
    r_hat = jnp.where(constant, 1, jnp.nan_to_num(rhat(columns), nan=jnp.inf))
    return ess.min(), r_hat.max()
