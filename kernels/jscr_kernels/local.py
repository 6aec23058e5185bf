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

from jscr_kernels import elementary
from jscr_kernels.birth_death import Population
from jscr_kernels.compiling import as_written, read_apart
from jscr_kernels.draws import below, choose, random_bits, unit
from jscr_kernels.indexing import get, put
from jscr_kernels.tiled import SMALLEST_RATE
from jscr_kernels.windows import Strips

_Entry = Float[Array, "... 5"]  # x, y, class, log density, and where its window starts
_FACTOR_STEP = 3.0  # in standard deviations of the log factor, given the animals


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
        flips: The animals whose birth or death is proposed in a visit.
        moves: The moves that follow them.
        most: The most animals that are born or die at once.
        jump: The largest step of a move along each axis.
    """

    rounds: Array
    flips: Array
    moves: Array
    most: Array
    jump: Array


class LocalInfo(NamedTuple):
    """Information on one call of the kernel.

    Attributes:
        log_factor: The new log b, which began at 0. It is part of the new state.
        sums: Those of the new population, with the rounding of every step.
        flip_rate: The share of the births and deaths that were accepted.
        move_rate: The same for the moves.
    """

    log_factor: Array
    sums: Array
    flip_rate: Array
    move_rate: Array


class _Near(NamedTuple):
    """The target's arrays, by the entries of `Strips.traps.ravel()`, or by those of one window."""

    traps: Array
    counts: Array
    baselines: Array | None
    exposure: Array


class _Draws(NamedTuple):
    """The random numbers of a visit, with a row for each step."""

    block: Array  # its size, if this step begins one
    log_uniform: Array
    dying: Array  # bits that choose an animal
    moving: Array
    newborn: _Entry
    step: Array


class _Visit(NamedTuple):
    """The strip's animals are `animals[end - here : end]`. Those before have had a visit."""

    animals: _Entry
    end: Array
    here: Array
    size: Array  # N
    sums: Array  # at the strip's traps
    birth: Array
    added: Array  # to the expected total at b = 1, since the visit began
    accepted: Array


class _Change(NamedTuple):
    """Adding or removing animals, and what would undo it: each one's window, as it was."""

    log_ratio: Array
    added: Array
    first: Array
    before: Array


class _Round(NamedTuple):
    visit: _Visit
    sums: Array
    sizes: Array  # of the strips
    taken: Array  # from the list as it was when the round began
    log_factor: Array
    added: Array
    tallies: Array  # of blocks and moves: those proposed, and those accepted


def build_kernel(
    steps: int, largest: int, run: Callable = as_written
) -> Callable[..., tuple[Population, LocalInfo]]:
    """Build a kernel that visits the strips in turn.

    Args:
        steps: A static bound on `flips` and `moves` together.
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
        room, used, zero = len(population.classes), strips.used, jnp.int32(0)
        sizes = jnp.arange(room + largest, dtype=jnp.int32)
        log_ways = jnp.log(sizes + 1.0)
        growth = target.log_growth(sizes) + log_ways + jnp.log(strips.width.prod())
        growth = jnp.where(sizes < room, growth, -jnp.inf)

        def log_prior(size: Array, here: Array) -> Array:
            """Of one more animal in the strip. Tables are quicker here than logs."""
            return get(growth, size) - get(log_ways, here)

        own = _Near(target.traps, target.counts, target.baselines, target.exposure)
        near = jax.tree.map(strips.listed, own)
        records, expected = target.counts.sum(), (target.exposure * sums).sum()

        def visit(key: Array, before: _Entry, tile: Array, so_far: _Round) -> _Round:
            bits = random_bits(random.fold_in(key, tile), (5 * steps + 2,))
            draws = _draws(bits[2:].reshape(5, steps), target, strips, tile, pace)
            here, traps = read_apart(partial(get, so_far.sizes), tile), get(strips.traps, tile)
            state, log_factor = so_far.visit, so_far.log_factor
            state = state._replace(
                animals=_copied(before, so_far.taken, here, state.animals, state.end),
                end=state.end + here,
                here=here,
                sums=so_far.sums.at[:, traps].get(
                    mode="promise_in_bounds", wrap_negative_indices=False
                ),
                added=jnp.zeros(()),
                accepted=zero,
            )
            where = near, tile * len(traps), strips.window
            change = partial(_change, target, *where, jnp.exp(log_factor))
            state, blocks = _flips(change, log_prior, draws, pace.flips, largest, state)
            flipped, moves = state.accepted, jnp.where(state.here > 0, pace.moves, 0)
            move = partial(_move, change, partial(_entries, target, strips, tile), draws)
            state = lax.fori_loop(pace.flips, pace.flips + moves, move, state)
            added = so_far.added + state.added
            if prior := target.log_factor_prior:
                log_factor = _walk(bits[:2], prior, records, expected + added, log_factor)
            return _Round(
                state,
                _written(so_far.sums, traps, state.sums),
                put(so_far.sizes, tile, state.here),
                so_far.taken + here,
                log_factor,
                added,
                so_far.tallies + jnp.stack([blocks, moves, flipped, state.accepted - flipped]),
            )

        def one_round(number: Array, so_far: _Round) -> _Round:
            each = partial(visit, random.fold_in(rng_key, number), so_far.visit.animals)
            start = so_far._replace(visit=so_far.visit._replace(end=zero), taken=zero)
            return lax.fori_loop(zero, used, each, start)

        nothing, birth = jnp.zeros(()), random.bernoulli(random.fold_in(rng_key, pace.rounds))
        blank = jnp.zeros((len(sums), strips.traps.shape[1]))
        padded = jnp.pad(sums, ((0, 0), (0, 1)))  # for the padding of the strips' traps

        def work() -> _Round:
            animals, sizes = _by_strip(population, target, strips, room + largest)
            first = _Visit(animals, zero, zero, population.size, blank, birth, nothing, zero)
            start = _Round(first, padded, sizes, zero, nothing, nothing, jnp.zeros(4, "int32"))
            return lax.fori_loop(zero, pace.rounds, one_round, start)

        last = run(work)
        kept, (proposed, accepted) = last.visit.animals[:room], last.tallies.reshape(2, 2)
        population = Population(kept[:, :2], kept[:, 2].astype(jnp.int32), last.visit.size)
        rates = accepted / jnp.maximum(proposed, 1).astype(float)
        return population, LocalInfo(last.log_factor, last.sums[:, :-1], *rates)

    return kernel


def _by_strip(population: Population, target: Target, strips: Strips, room: int) -> tuple:
    """The animals in order of strip, and the number in each. It is a counting sort."""
    centers, classes, size = population

    def tally(at: Array, sizes: Array) -> Array:
        tile = strips.locate(get(centers, at))
        return put(sizes, tile, get(sizes, tile) + 1)

    def place(at: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (animals, ends), center = carry, get(centers, at)
        tile = strips.locate(center)
        end = read_apart(partial(get, ends), tile)
        entry = _entries(target, strips, tile, center, get(classes, at))
        return put(animals, end, entry), put(ends, tile, end + 1)

    sizes = lax.fori_loop(0, size, tally, jnp.zeros(strips.tiles, jnp.int32))
    starts = lax.scan(lambda start, own: (start + own, start), jnp.int32(0), sizes)[1]
    return lax.fori_loop(0, size, place, (jnp.zeros((room, 5)), starts))[0], sizes


def _draws(bits: Array, target: Target, strips: Strips, tile: Array, pace: Pace) -> _Draws:
    """A step is of one kind only, so the kinds share their bits."""
    spot = unit(jnp.stack([bits[0], bits[1]], -1))
    # A new class is drawn from its prior, which then cancels from the ratio.
    classes = choose(unit(bits[2]), target.shares)
    centers = get(strips.corners, tile) + strips.width * spot
    return _Draws(
        block=1 + below(bits[3], pace.most),
        log_uniform=jnp.log(unit(bits[4])),
        dying=bits[0],
        moving=bits[3],
        newborn=_entries(target, strips, tile, centers, classes),
        step=jnp.minimum(pace.jump, strips.width) * (2 * spot - 1),
    )


def _entries(target: Target, strips: Strips, tile: Array, centers: Array, classes: Array) -> _Entry:
    """A centre that is not in its tile has no density."""
    density = jnp.where(
        strips.locate(centers) == tile, target.log_density(centers, classes), -jnp.inf
    )
    columns = centers[..., 0], centers[..., 1], classes, density, strips.window_start(tile, centers)
    return jnp.stack([column.astype(centers.dtype) for column in columns], -1)


def _change(
    target: Target,
    listed: _Near,
    offset: Array,
    window: int,
    factor: Array,
    sums: Array,
    entry: _Entry,
    sign: Any,
) -> tuple[Array, _Change]:
    """Add one animal to the sums of a strip whose traps are listed from `offset`, or remove it."""

    def cut(first: Array, values: Array) -> Array:
        return lax.dynamic_slice_in_dim(values, first, window, -1, allow_negative_indices=False)

    def read(first: Array) -> tuple[Array, Array]:
        traps = cut(offset + first, listed.traps)
        return cut(first, sums), target.rates(entry[:2], entry[2].astype(jnp.int32), traps)

    first = entry[4].astype(jnp.int32)
    near = jax.tree.map(partial(cut, offset + first), listed)
    before, rates = read_apart(read, first)
    after = before + sign * rates

    def by_kind(sums: Array) -> Array:
        rates = sums if near.baselines is None else (near.baselines * sums[:, None]).sum(0)
        return jnp.where(rates > SMALLEST_RATE, rates, SMALLEST_RATE)  # quicker than `maximum`

    hits = (near.counts * elementary.log(by_kind(after) / by_kind(before))).sum()
    added = sign * (near.exposure * rates).sum()
    return _laid(sums, after, first), _Change(hits - factor * added, added, first, before)


def _laid(sums: Array, window: Array, first: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(sums, window, first, -1, allow_negative_indices=False)


def _flips(
    change: Callable, log_prior: Callable, draws: _Draws, steps: Array, largest: int, state: _Visit
) -> tuple[_Visit, Array]:
    """Also returns the number of blocks. Each is made an animal a step, and undone if rejected."""

    def step(at: Array, carry: tuple) -> tuple:
        state, block, done, blocks = carry
        birth, sign = state.birth, jnp.where(state.birth, 1, -1).astype(jnp.int32)
        shift = jnp.where(birth, done, -done - 1)  # to the numbers without this animal
        last, others = jnp.maximum(state.end + shift, 0), state.here + shift
        slot = last - jnp.where(birth, 0, below(get(draws.dying, at), others + 1))
        animals = state.animals
        dying, swapped = read_apart(lambda at: (get(animals, at), get(animals, last)), slot)
        entry = jnp.where(birth, get(draws.newborn, at), dying)
        sums, made = change(state.sums, entry, sign.astype(float))
        prior = log_prior(state.size + shift, others) + entry[3]
        block = _Change(
            block.log_ratio + jnp.where(others < 0, -jnp.inf, made.log_ratio + sign * prior),
            block.added + made.added,
            put(block.first, done, made.first),
            put(block.before, done, made.before),
        )
        is_whole = (done + 1 == get(draws.block, at - done)) | (at + 1 == steps)
        accept = is_whole & (get(draws.log_uniform, at) < block.log_ratio)
        reject, grown = is_whole & ~accept, jnp.where(accept, sign * (done + 1), 0)

        def undo(number: Array, sums: Array) -> Array:
            return _laid(sums, get(block.before, done - number), get(block.first, done - number))

        state = _Visit(
            # The dying animal changes places with the last, which does no harm if it lives on.
            animals=put(put(animals, slot, swapped), last, entry),
            end=state.end + grown,
            here=state.here + grown,
            size=state.size + grown,
            sums=lax.fori_loop(jnp.int32(0), jnp.where(reject, done + 1, 0), undo, sums),
            birth=birth ^ reject,
            added=state.added + jnp.where(accept, block.added, 0),
            accepted=state.accepted + accept,
        )
        log_ratio, added, left = (
            jnp.where(is_whole, 0, x) for x in (block.log_ratio, block.added, done + 1)
        )
        return state, block._replace(log_ratio=log_ratio, added=added), left, blocks + is_whole

    window = jax.eval_shape(change, state.sums, draws.newborn[0], 1.0)[1].before
    saved, zero = (jnp.zeros(largest, "int32"), jnp.zeros((largest, *window.shape))), jnp.int32(0)
    start = state, _Change(jnp.zeros(()), jnp.zeros(()), *saved), zero, zero
    state, _, _, blocks = lax.fori_loop(zero, steps, step, start)
    return state, blocks


def _move(change: Callable, entries: Callable, draws: _Draws, step: Array, state: _Visit) -> _Visit:
    """A step of one centre, with its class redrawn half of the time."""
    bits = get(draws.moving, step)
    slot = state.end - 1 - below(bits >> 1, state.here)
    old = read_apart(partial(get, state.animals), slot)
    of_class = jnp.where(bits % 2 == 0, get(draws.newborn, step)[2], old[2]).astype(jnp.int32)
    new = entries(old[:2] + get(draws.step, step), of_class)
    sums, come = change(state.sums, new, 1.0)
    sums, gone = change(sums, old, -1.0)
    accept = get(draws.log_uniform, step) < come.log_ratio + gone.log_ratio + (new[3] - old[3])

    def undo(_: Array, sums: Array) -> Array:
        return _laid(_laid(sums, gone.before, gone.first), come.before, come.first)

    return state._replace(
        animals=put(state.animals, slot, jnp.where(accept, new, old)),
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
        0, count, lambda at, own: put(own, end + at, get(source, first + at)), animals
    )


def _written(sums: Array, traps: Array, band: Array) -> Array:
    """By a loop, which unlike a scatter can be part of one kernel."""

    def write(at: Array, sums: Array) -> Array:
        return _laid(sums, get(band, at, axis=1)[:, None], get(traps, at))

    return lax.fori_loop(0, len(traps), write, sums)
