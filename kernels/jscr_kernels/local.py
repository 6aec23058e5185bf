"""Births, deaths and moves in one tile after another, each among the traps near it alone.

No count is split among the tiles, and psi may stay integrated out, so this mixes as `block_flips`
does. But a step costs the same on any area. The tiles are `Strips`.

References:
    Turitsyn, Chertkov and Vucelja (2011). Irreversible Monte Carlo algorithms for efficient
    sampling. Physica D 240.
    docs/samplers.md, "local".
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jaxtyping import Float

from jscr_kernels.birth_death import Population
from jscr_kernels.compiling import as_written, read_apart
from jscr_kernels.draws import below, choose, random_bits, unit
from jscr_kernels.tiled import SMALLEST_RATE
from jscr_kernels.windows import Strips, pack

_Entry = Float[Array, "... 5"]  # x, y, class, log density, and where its window starts
_FACTOR_STEP = 3.0  # in standard deviations of the log factor, given the animals

_get = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
_put = partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


class Target(NamedTuple):
    """A population with Poisson records, and a factor b on every baseline.

    With S the animals' `rates` summed, a list of N animals and log b have the density

        P(N) prod_i shares[c_i] f(s_i, c_i)
        prod_kj (b sum_g baselines[g, k, j] S[g, j])^counts[k, j] exp(-b sum(exposure S)) p(log b).

    Attributes:
        traps: Their coordinates, (2, traps).
        rates: From a centre, its class and some traps, (2, n), to its term in S, (strata, n).
        counts: The records of each kind, (kinds, traps).
        baselines: (strata, kinds, traps), or None where there is one stratum.
        exposure: (strata, traps).
        log_density: log f, from centres and their classes. It is -inf outside the state space.
        log_growth: From N to log P(N + 1) / P(N), elementwise. It is -inf at N's upper bound.
        shares: The prior probability of each class, (classes,).
        log_factor_prior: log p, or None where b is held at 1.
    """

    traps: Float[Array, "2 traps"]
    rates: Callable[[Array, Array, Array], Array]
    counts: Float[Array, "kinds traps"]
    baselines: Float[Array, "strata kinds traps"] | None
    exposure: Float[Array, "strata traps"]
    log_density: Callable[[Array, Array], Array]
    log_growth: Callable[[Array], Array]
    shares: Float[Array, " classes"]
    log_factor_prior: Callable[[Array], Array] | None


class Pace(NamedTuple):
    """The tuning of one call. Each is a scalar that may be traced.

    Attributes:
        rounds: The visits to each strip.
        moves: How many of a visit's steps are moves. The others are births and deaths.
        most: The most animals that are born or die at once.
        jump: The largest step of a move along each axis.
    """

    rounds: Array
    moves: Array
    most: Array
    jump: Array


class LocalInfo(NamedTuple):
    """Information on one call of the kernel.

    Attributes:
        log_factor: The new log b, which began at 0. It is part of the new state.
        flip_rate: The share of the births and deaths that were accepted.
        move_rate: The same for the moves.
    """

    log_factor: Array
    flip_rate: Array
    move_rate: Array


class _Band(NamedTuple):
    """The target's arrays at the traps within reach of a strip, or of one animal."""

    traps: Array
    counts: Array
    baselines: Array | None
    exposure: Array


class _Draws(NamedTuple):
    """The random numbers of a visit: for each step, and for each animal that a step may use."""

    block: Array
    log_uniform: Array
    pick: Array
    newborn: _Entry
    step: Array


class _Visit(NamedTuple):
    """The strip's animals are `animals[end - here : end]`. Those before have had a visit."""

    animals: _Entry
    end: Array
    here: Array
    size: Array  # N
    sums: Array  # in the strip's band
    birth: Array
    added: Array  # to the expected total at b = 1, since the visit began
    accepted: Array


def build_kernel(
    steps: int, largest: int, run: Callable = as_written
) -> Callable[..., tuple[Population, LocalInfo]]:
    """Build a kernel that visits the strips in turn.

    Args:
        steps: The proposals in one visit.
        largest: A static bound on the size of a block.
        run: Runs the loop over the strips: `as_written`, or `as_one_kernel`.

    Returns:
        `kernel(rng_key, population, sums, target, strips, pace)`, which returns a new population
        and a `LocalInfo`.
    """

    def kernel(
        rng_key: Array,
        population: Population,
        sums: Float[Array, "strata traps"],
        target: Target,
        strips: Strips,
        pace: Pace,
    ) -> tuple[Population, LocalInfo]:
        """In each strip, propose births and deaths, then moves, and then a step of log b.

        Births follow births, and deaths follow deaths, until one is rejected. A block has k
        animals, with k uniform on 1, ..., `most`. A birth draws their centres uniformly in the
        strip, whose area is A, and their classes from the shares. A death picks them uniformly from
        the strip's animals. With N animals in all and n in the strip, both without the block, and
        L and L' the current and proposed likelihoods, the ratio for a birth is

            r = (L' / L) prod_{i=1..k} (P(N + i) / P(N + i - 1)) f(s_i, c_i) A (N + i) / (n + i),

        and a death has L' / L over the same product. A move is that of `birth_death`, and is
        rejected if it leaves the strip. log b has a random-walk step, at the cost of a few scalars,
        which keeps the expected total where the counts put it while N changes.

        Args:
            rng_key: A JAX random key.
            population: The current animals, each of which must lie in some strip.
            sums: `target.rates` summed over them.
            target: The distribution to sample. Its rates must vanish beyond the strips' windows.
            strips: The tiles.
            pace: The tuning.

        Returns:
            The new animals, in order of strip, and a `LocalInfo`.
        """
        room = len(population.classes)
        packing = pack(strips, population.centers, population.present)
        listed = _entries(target, strips, packing.tile, population.centers, population.classes)
        animals = jnp.pad(listed[packing.order], ((0, largest), (0, 0)))
        sizes = jnp.arange(room + largest, dtype=jnp.int32)
        growth = target.log_growth(sizes) + jnp.log((sizes + 1) * strips.width.prod())
        growth = jnp.where(sizes < room, growth, -jnp.inf)
        own = _Band(target.traps, target.counts, target.baselines, target.exposure)
        bands = jax.tree.map(lambda x: jnp.moveaxis(strips.gather(x), -2, 0), own)
        records, expected = target.counts.sum(), (target.exposure * sums).sum()

        def visit(key: Array, before: _Entry, tile: Array, carry: tuple) -> tuple:
            state, sums, by_tile, taken, log_factor, added, tallies = carry
            draws, factor_bits = _draw(random.fold_in(key, tile), tile)
            here, traps = read_apart(partial(_get, by_tile), tile), _get(strips.traps, tile)
            band = jax.tree.map(lambda x: _get(x, tile), bands)
            state = state._replace(
                animals=_copied(before, taken, here, state.animals, state.end),
                end=state.end + here,
                here=here,
                sums=sums.at[:, traps].get(mode="promise_in_bounds"),
                added=jnp.zeros(()),
                accepted=jnp.int32(0),
            )
            change = partial(_change, target, band, strips.window, jnp.exp(log_factor))
            flip = partial(_flip, change, growth, draws)
            state = lax.fori_loop(pace.moves, jnp.int32(steps), flip, state)
            flipped, moves = state.accepted, jnp.where(state.here > 0, pace.moves, 0)
            move = partial(_move, change, partial(_entries, target, strips, tile), draws)
            state = lax.fori_loop(jnp.int32(0), moves, move, state)
            added += state.added
            if prior := target.log_factor_prior:
                log_factor = _walk(factor_bits, prior, records, expected + added, log_factor)
            tallies += jnp.stack([flipped, state.accepted - flipped, moves])
            sums, by_tile = _written(sums, traps, state.sums), _put(by_tile, state.here, tile)
            return state, sums, by_tile, taken + here, log_factor, added, tallies

        def _draw(key: Array, tile: Array) -> tuple[_Draws, Array]:
            rows = 3 if len(target.shares) > 1 else 2
            bits = random_bits(key, ((rows * largest + 2) * steps + 2,))
            by_step, by_animal = jnp.split(bits[2:].reshape(-1, steps), [2])
            x, y, *other = by_animal.reshape(rows, -1)
            spot = unit(jnp.stack([x, y], -1))
            # A new class is drawn from its prior, which then cancels from the ratio.
            classes = choose(unit(other[0] if other else x), target.shares)
            centers = _get(strips.corners, tile) + strips.width * spot
            newborn = _entries(target, strips, tile, centers, classes)
            step = jnp.minimum(pace.jump, strips.width) * (2 * spot - 1)
            count = 1 + below(by_step[0], pace.most)
            return _Draws(count, jnp.log(unit(by_step[1])), x, newborn, step), bits[:2]

        def one_round(number: Array, carry: tuple) -> tuple:
            state, sums, by_tile, _, *rest = carry
            each = partial(visit, random.fold_in(rng_key, number), state.animals)
            start = state._replace(end=zero), sums, by_tile, zero, *rest
            return lax.fori_loop(zero, used, each, start)

        zero, nothing, used = jnp.int32(0), jnp.zeros(()), strips.used
        birth = random_bits(random.fold_in(rng_key, pace.rounds), ()) % 2 == 0
        in_band = jnp.zeros_like(bands.exposure[0])
        state = _Visit(animals, zero, zero, population.size, in_band, birth, nothing, zero)
        padded = jnp.pad(sums, ((0, 0), (0, 1)), constant_values=1)  # for the bands' padding
        start = state, padded, packing.sizes, zero, nothing, nothing, jnp.zeros(3, jnp.int32)
        state, *_, log_factor, _, tallies = run(
            lambda: lax.fori_loop(zero, pace.rounds, one_round, start)
        )
        flipped, moved, moves = tallies.astype(float)
        flips = jnp.maximum(pace.rounds * (steps - pace.moves), 1).astype(float) * used
        kept = state.animals[:room]
        population = Population(kept[:, :2], kept[:, 2].astype(jnp.int32), state.size)
        return population, LocalInfo(log_factor, flipped / flips, moved / jnp.maximum(moves, 1))

    return kernel


def _entries(target: Target, strips: Strips, tile: Array, centers: Array, classes: Array) -> _Entry:
    """A centre that is not in its tile has no density."""
    density = jnp.where(
        strips.locate(centers) == tile, target.log_density(centers, classes), -jnp.inf
    )
    columns = centers[..., 0], centers[..., 1], classes, density, strips.window_start(tile, centers)
    return jnp.stack([column.astype(centers.dtype) for column in columns], -1)


class _Change(NamedTuple):
    """Adding or removing one animal, and what would undo it."""

    log_ratio: Array
    added: Array
    first: Array
    before: Array


def _change(
    target: Target, band: _Band, window: int, factor: Array, sums: Array, entry: _Entry, sign: Any
) -> tuple[Array, _Change]:
    first = entry[4].astype(jnp.int32)

    def cut(first: Array, values: Array) -> Array:
        return lax.dynamic_slice_in_dim(values, first, window, -1, allow_negative_indices=False)

    def read(first: Array) -> tuple[Array, Array]:
        traps = cut(first, band.traps)
        return cut(first, sums), target.rates(entry[:2], entry[2].astype(jnp.int32), traps)

    near, (before, rates) = jax.tree.map(partial(cut, first), band), read_apart(read, first)
    after = before + sign * rates

    def by_kind(sums: Array) -> Array:
        rates = sums if near.baselines is None else (near.baselines * sums[:, None]).sum(0)
        return jnp.maximum(rates, SMALLEST_RATE)

    hits = (near.counts * jnp.log(by_kind(after) / by_kind(before))).sum()
    added = sign * (near.exposure * rates).sum()
    return _laid(sums, after, first), _Change(hits - factor * added, added, first, before)


def _laid(sums: Array, window: Array, first: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(sums, window, first, -1, allow_negative_indices=False)


def _flip(change: Callable, growth: Array, draws: _Draws, step: Array, state: _Visit) -> _Visit:
    """One birth or death of a block. It is made an animal at a time, and undone if rejected."""
    birth, largest = state.birth, len(draws.pick) // len(draws.block)
    count, sign = _get(draws.block, step), jnp.where(birth, 1, -1).astype(jnp.int32)
    count = jnp.where(birth | (count <= state.here), count, 0)

    def one_animal(number: Array, carry: tuple) -> tuple:
        animals, sums, log_ratio, added, firsts, befores = carry
        shift = jnp.where(birth, number, -number - 1)  # to the numbers without this animal
        last, others, at = state.end + shift, state.here + shift, number * len(draws.block) + step
        slot = last - jnp.where(birth, 0, below(_get(draws.pick, at), others + 1))
        dying, swapped = read_apart(lambda at: (_get(animals, at), _get(animals, last)), slot)
        entry = jnp.where(birth, _get(draws.newborn, at), dying)
        # The dying animal changes places with the last, which does no harm if it lives on.
        animals = _put(_put(animals, swapped, slot), entry, last)
        sums, made = change(sums, entry, sign.astype(sums.dtype))
        prior = _get(growth, state.size + shift) + entry[3] - jnp.log(others + 1.0)
        log_ratio += made.log_ratio + sign * prior
        firsts, befores = _put(firsts, made.first, number), _put(befores, made.before, number)
        return animals, sums, log_ratio, added + made.added, firsts, befores

    window = jax.eval_shape(change, state.sums, draws.newborn[0], 1.0)[1].before
    saved = jnp.zeros(largest, jnp.int32), jnp.zeros((largest, *window.shape))
    start = state.animals, state.sums, jnp.zeros(()), jnp.zeros(()), *saved
    animals, sums, log_ratio, added, firsts, befores = lax.fori_loop(0, count, one_animal, start)
    accept = (count > 0) & (_get(draws.log_uniform, step) < log_ratio)

    def undo(number: Array, sums: Array) -> Array:
        return _laid(sums, _get(befores, count - 1 - number), _get(firsts, count - 1 - number))

    grown = jnp.where(accept, sign * count, 0)
    return _Visit(
        animals=animals,
        end=state.end + grown,
        here=state.here + grown,
        size=state.size + grown,
        sums=lax.fori_loop(0, jnp.where(accept, 0, count), undo, sums),
        birth=birth == accept,
        added=state.added + jnp.where(accept, added, 0),
        accepted=state.accepted + accept,
    )


def _move(change: Callable, entries: Callable, draws: _Draws, step: Array, state: _Visit) -> _Visit:
    """A step of one centre, with its class redrawn half of the time."""
    bits = _get(draws.pick, len(draws.block) + step)  # of an animal that this step does not use
    slot = state.end - 1 - below(bits >> 1, state.here)
    old = read_apart(partial(_get, state.animals), slot)
    of_class = jnp.where(bits % 2 == 0, _get(draws.newborn, step)[2], old[2]).astype(jnp.int32)
    new = entries(old[:2] + _get(draws.step, step), of_class)
    sums, come = change(state.sums, new, 1.0)
    sums, gone = change(sums, old, -1.0)
    accept = _get(draws.log_uniform, step) < come.log_ratio + gone.log_ratio + (new[3] - old[3])

    def undo(_: Array, sums: Array) -> Array:
        return _laid(_laid(sums, gone.before, gone.first), come.before, come.first)

    return state._replace(
        animals=_put(state.animals, jnp.where(accept, new, old), slot),
        sums=lax.fori_loop(0, jnp.where(accept, 0, 1), undo, sums),
        added=state.added + jnp.where(accept, come.added + gone.added, 0),
        accepted=state.accepted + accept,
    )


def _walk(bits: Array, log_prior: Callable, records: Array, expected: Array, now: Array) -> Array:
    """A Metropolis step of log b, where `expected` is the expected total at b = 1."""
    side, uniform = unit(bits)
    step = _FACTOR_STEP * lax.rsqrt(records + 1) * (2 * side - 1)
    log_ratio = records * step - expected * jnp.exp(now) * jnp.expm1(step)
    log_ratio += log_prior(now + step) - log_prior(now)
    return jnp.where(jnp.log(uniform) < log_ratio, now + step, now)


def _copied(source: _Entry, first: Array, count: Array, animals: _Entry, end: Array) -> _Entry:
    return lax.fori_loop(
        0, count, lambda at, own: _put(own, _get(source, first + at), end + at), animals
    )


def _written(sums: Array, traps: Array, band: Array) -> Array:
    """By a loop, which unlike a scatter can be part of one kernel."""

    def write(at: Array, sums: Array) -> Array:
        return _laid(sums, _get(band, at, axis=1)[:, None], _get(traps, at))

    return lax.fori_loop(0, len(traps), write, sums)
