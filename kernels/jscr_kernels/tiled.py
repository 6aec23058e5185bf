"""Births, deaths and moves in all tiles at once.

Two sets of auxiliary variables make the tiles exactly independent: the tile that each idle slot
stands in, and the tile that each detection came from. Both are drawn afresh, then forgotten.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jaxtyping import Float, Int

from jscr_kernels import birth_death
from jscr_kernels.birth_death import Population
from jscr_kernels.compiling import as_written
from jscr_kernels.draws import below, choose, choose_in_rows, random_bits, unit
from jscr_kernels.rates import LogDetection, Sources, detection_rows, tile_sums
from jscr_kernels.windows import Packing, Windows, pack

SMALLEST_RATE = 1e-30
_FEW_OPTIONS = 64  # for `choose`, which writes them out


class Target(NamedTuple):
    """Poisson detections of a population in which each of `slots` is real with probability psi.

    With sums[g, j] e at trap j summed over the animals of class g, detection d has the
    rate `baselines[:, d] @ sums[:, detected_at[d]]`, and the expected total is `exposure * sums`.
    `baselines` is None where the classes do not differ in it.
    """

    traps: Float[Array, "2 traps"]
    log_detection: LogDetection
    sigma: Float[Array, " classes"]
    shares: Float[Array, " classes"]
    exposure: Float[Array, "classes traps"]
    detected_at: Int[Array, " detections"]
    counted: Array  # (detections,): false for padding
    baselines: Float[Array, "classes detections"] | None
    log_density: Callable[[Array, Array], Array]  # of a centre, given its class
    location: Callable[[Array], Array]  # where rates are measured from, such as a pixel's middle
    log_odds: Array  # of psi
    slots: Array | int


class TiledInfo(NamedTuple):
    """Information on one transition: the moves that were proposed and accepted, and the tiles."""

    moves: Array
    accepted_moves: Array
    full_tiles: Array  # those that ended at or over their capacity
    packing: Packing  # of the new population
    sums: Array  # of the new population


def build_kernel(
    flips: int, moves: int, rounds: int, run: Callable = as_written
) -> Callable[..., tuple[Population, TiledInfo]]:
    """Build a kernel that makes births, deaths and moves in every tile in parallel.

    It first draws the auxiliary variables: each idle slot goes to a tile uniformly, and each
    detection to a tile in proportion to the rate that the tile's animals give it. Given those, tile
    t has a posterior of its own, with K_t slots and the Poisson likelihood of its share of the
    detections, and `birth_death` updates it. Then the tiles' animals are joined in one list again.

    A tile never grows past the windows' capacity, and one that is already past it is skipped, as
    are all tiles while sigma is too large for the windows. Skipping keeps the posterior exact.
    The skipped tiles' animals take their share of the detections as one background, whose rate is
    what the others leave of the whole. So no loop's length depends on how crowded they are.

    Args:
        flips: The births and deaths proposed in each tile in a round.
        moves: The moves proposed in each tile in a round.
        rounds: The number of rounds.
        run: Runs the loop of rounds: `as_written`, or `as_one_kernel`.

    Returns:
        A function of a key, the `Population`, its sums, the `Target`, the `Windows` and the length
        of a move, which returns the new population and a `TiledInfo`. The sums have one row where
        the target has no `baselines`.

    References:
        docs/samplers.md, on `tiled`.
    """
    step = birth_death.build_kernel(flips, moves, batched=True)

    def kernel(
        rng_key: Array,
        population: Population,
        whole: Float[Array, "#classes traps"],
        target: Target,
        windows: Windows,
        jump: Array,
    ) -> tuple[Population, TiledInfo]:
        """Make `rounds` rounds of proposals in each tile."""
        idle_key, split_key, step_key = random.split(rng_key, 3)
        packing = pack(windows, population.centers, population.present)
        classes = jnp.arange(len(target.sigma))
        sources = Sources(
            target.location(population.centers),
            target.sigma[population.classes],
            (classes[:, None] == population.classes).astype(float),
            target.log_detection,
        )
        skipped = (packing.sizes > windows.capacity) | (target.sigma.max() > windows.max_sigma)
        sums = jnp.where(skipped[:, None], 0, tile_sums(sources, packing, target.traps, windows))
        by_tile = _by_trap(sums, target, windows)
        # Where no skipped tile reaches, the difference would be rounding alone.
        reached = windows.by_trap(jnp.broadcast_to(skipped[:, None], windows.traps.shape)).any(-1)
        reached |= target.sigma.max() > windows.max_sigma
        background = jnp.where(reached, jnp.maximum(whole - by_tile.sum(-1), 0), 0)
        idle = _share_idle(idle_key, population, target.slots, windows.tiles)
        counts = _split_detections(split_key, by_tile, background, target, windows)
        members, _ = packing.page(0, windows.capacity)
        sizes = jnp.where(skipped, 0, packing.sizes)
        tiles = _Tile(
            jnp.arange(windows.tiles),
            windows.corners,
            jnp.where(skipped, 0, sizes + idle),
            *(
                jnp.moveaxis(values, 1, 0)
                for values in (
                    windows.gather(target.traps),
                    windows.gather(target.exposure),
                    counts,
                )
            ),
        )

        def start(tile: _Tile, local: Population, sums: Array) -> birth_death.BirthDeathState:
            return birth_death.init(local, sums, _local_target(tile, target, windows))

        def advance(key: Array, tile: _Tile, state: birth_death.BirthDeathState) -> tuple:
            return step(key, state, _local_target(tile, target, windows), jump)

        def one_round(number: Array, carry: tuple) -> tuple:
            states, tried, accepted = carry
            keys = random.split(random.fold_in(step_key, number), windows.tiles)
            states, info = jax.vmap(advance)(keys, tiles, states)
            tried += moves * (states.population.size > 0).sum(dtype=jnp.int32)
            return states, tried, accepted + info.accepted_moves.sum(dtype=jnp.int32)

        local = Population(population.centers[members], population.classes[members], sizes)
        none = jnp.int32(0)
        first = jax.vmap(start)(tiles, local, jnp.moveaxis(sums, 1, 0)), none, none
        states, tried, accepted = run(lambda: lax.fori_loop(0, rounds, one_round, first))
        population, packing = _collect(population, packing, states.population, skipped)
        full = (packing.sizes >= windows.capacity).sum()
        sums = _by_trap(jnp.maximum(jnp.moveaxis(states.sums, 0, 1), 0), target, windows)
        return population, TiledInfo(tried, accepted, full, packing, sums.sum(-1) + background)

    return kernel


class _Tile(NamedTuple):
    number: Array
    corner: Array
    slots: Array
    traps: Float[Array, "2 window"]
    exposure: Float[Array, "classes window"]
    counts: Float[Array, "classes window"]  # one row where detections were not split by class


def _local_target(tile: _Tile, target: Target, windows: Windows) -> birth_death.Target:
    classes = jnp.arange(len(target.sigma))
    # An idle slot is equally likely to be in any tile, as if each had 1 / tiles of the prior mass.
    log_area = jnp.log(windows.width**2 * windows.tiles)

    def rates(center: Array, of_class: Array) -> Array:
        row = detection_rows(
            target.log_detection, target.location(center), tile.traps, target.sigma[of_class]
        )
        return jnp.where((classes == of_class)[:, None], row, 0)

    def log_likelihood(sums: Array) -> Array:
        seen = sums if len(tile.counts) == len(sums) else sums.sum(0, keepdims=True)
        hits = tile.counts * jnp.log(jnp.maximum(seen, SMALLEST_RATE))
        return (hits.sum(0) - (tile.exposure * sums).sum(0)).sum()

    def log_weight(center: Array, of_class: Array) -> Array:
        inside = windows.locate(center) == tile.number
        return jnp.where(inside, target.log_density(center, of_class) + log_area, -jnp.inf)

    def log_growth(size: Array) -> Array:
        return jnp.log((tile.slots - size) / (size + 1)) + target.log_odds

    def propose(bits: Array) -> Array:
        return tile.corner + windows.width * unit(bits[..., :2])

    return birth_death.Target(rates, log_likelihood, log_weight, log_growth, propose, target.shares)


def _share_idle(key: Array, population: Population, slots: Array | int, tiles: int) -> Array:
    room = len(population.classes)
    tile = below(random_bits(key, (room,)), tiles)
    idle = jnp.arange(room) < slots - population.size
    return jnp.zeros(tiles, jnp.int32).at[tile].add(idle.astype(jnp.int32))


def _by_trap(
    sums: Float[Array, "classes tiles window"], target: Target, windows: Windows
) -> Float[Array, "#classes traps seen"]:
    return windows.by_trap(sums.sum(0, keepdims=True) if target.baselines is None else sums)


def _split_detections(
    key: Array,
    by_tile: Float[Array, "#classes traps seen"],
    background: Float[Array, "#classes traps"],
    target: Target,
    windows: Windows,
) -> Float[Array, "#classes tiles window"]:
    """Give each detection to a tile in proportion to its rate, and to a class if that matters."""
    uniform, at = unit(random_bits(key, target.detected_at.shape)), target.detected_at
    rates = jnp.concatenate([by_tile, background[..., None]], axis=-1)[:, at]
    if target.baselines is not None:
        rates *= target.baselines[..., None]
    options = jnp.hstack(list(rates))
    if options.shape[1] <= _FEW_OPTIONS:
        chosen = choose(uniform, options)
    else:
        chosen, _ = choose_in_rows(uniform, options, jnp.arange(len(uniform)))
    of_class, seen = jnp.divmod(chosen, rates.shape[-1])
    entry = windows.entries.at[at, seen].get(mode="fill", fill_value=windows.traps.size)
    counts = jnp.zeros((len(rates), windows.traps.size), jnp.int32)
    counts = counts.at[of_class, entry].add(target.counted.astype(jnp.int32), mode="drop")
    return counts.reshape(-1, *windows.traps.shape).astype(float)


def _collect(
    before: Population, packing: Packing, tiles: Population, skipped: Array
) -> tuple[Population, Packing]:
    """Make one list again, in order of tile, of the tiles that were updated or skipped."""
    capacity, room = tiles.classes.shape[1], len(before.classes)
    sizes = jnp.where(skipped, packing.sizes, tiles.size)
    starts, places = jnp.cumsum(sizes, dtype=jnp.int32) - sizes, jnp.arange(room, dtype=jnp.int32)
    tile = jnp.repeat(jnp.arange(len(sizes), dtype=jnp.int32), sizes, total_repeat_length=room)
    rank = places - starts[tile]
    old = jnp.take(packing.order, packing.starts[tile] + rank, mode="clip")
    new = tile, jnp.minimum(rank, capacity - 1)
    after = Population(
        jnp.where(skipped[tile, None], before.centers[old], tiles.centers[new]),
        jnp.where(skipped[tile], before.classes[old], tiles.classes[new]),
        sizes.sum(dtype=jnp.int32),
    )
    tile = jnp.where(after.present, tile, len(sizes))
    return after, Packing(after.present, tile, places, starts, sizes)
