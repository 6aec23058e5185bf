"""Births, deaths and moves of unmarked animals, one at a time.

The state is a compact list of the N real animals. A birth or a death is a flip of z with the idle
slot's centre integrated out, so it costs one row of rates whatever M is, and a move costs two.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jscr_kernels.draws import below, choose, random_bits, unit


class Population(NamedTuple):
    """The first `size` entries are animals; the rest is spare room."""

    centers: Float[Array, "room 2"]
    classes: Int[Array, " room"]
    size: Int[Array, ""]

    @property
    def present(self) -> Array:
        return jnp.arange(len(self.classes)) < self.size


class Target(NamedTuple):
    """The posterior of a population, given the parameters.

    With g the density of `propose`, a population has density P(N) exp(log_likelihood(sums)) times
    the product over animals of shares[class] g(centre) exp(log_weight(centre, class)), where `sums`
    adds up `rates(centre, class)`. `log_growth(N)` is log P(N + 1) / P(N), and -inf at the
    limit. g must be constant wherever `log_weight` is finite.
    """

    rates: Callable[[Array, Array], Array]
    log_likelihood: Callable[[Array], Array]
    log_weight: Callable[[Array, Array], Array]
    log_growth: Callable[[Array], Array]
    propose: Callable[[Array], Array]  # from (..., 3) random bits to (..., 2) centres
    shares: Float[Array, " classes"]


class BirthDeathState(NamedTuple):
    population: Population
    sums: Array
    log_likelihood: Array


class BirthDeathInfo(NamedTuple):
    accepted_flips: Array
    accepted_moves: Array


class _Proposal(NamedTuple):
    pick: Array  # bits that choose the animal
    place: Array  # a newborn's centre, or a move's jump
    new_class: Array
    heads: Array  # a birth, not a death; or a move that takes `new_class`
    log_uniform: Array


def init(population: Population, sums: Array, target: Target) -> BirthDeathState:
    return BirthDeathState(population, sums, target.log_likelihood(sums))


def build_kernel(
    flips: int, moves: int, batched: bool = False
) -> Callable[..., tuple[BirthDeathState, BirthDeathInfo]]:
    """`batched` suits short lists under `vmap`, where a write to one entry would be a scatter."""
    put = _put_by_mask if batched else _put

    def kernel(
        rng_key: Array, state: BirthDeathState, target: Target, jump: Array
    ) -> tuple[BirthDeathState, BirthDeathInfo]:
        """Propose the births and deaths, then moves that are uniform up to `jump` on each axis."""
        bits = random_bits(rng_key, (6 if len(target.shares) == 1 else 7, flips + moves)).T
        of_flips, of_moves = bits[:flips], bits[flips:]
        births = _proposals(of_flips, target.propose(of_flips[:, :3]), target)
        steps = _proposals(of_moves, jump * (2 * unit(of_moves[:, :2]) - 1), target)
        state, flipped = lax.scan(partial(_flip, target, put), state, births)
        state, moved = lax.scan(partial(_move, target, put), state, steps)
        return state, BirthDeathInfo(flipped.sum(dtype=jnp.int32), moved.sum(dtype=jnp.int32))

    return kernel


def _proposals(bits: Array, place: Array, target: Target) -> _Proposal:
    # A new class is drawn from its prior, which then cancels from the ratio.
    new_class = choose(unit(bits[:, -1]), target.shares)
    return _Proposal(bits[:, 3], place, new_class, bits[:, 4] % 2 == 0, jnp.log(unit(bits[:, 5])))


def _flip(
    target: Target, put: Callable, state: BirthDeathState, proposal: _Proposal
) -> tuple[BirthDeathState, Array]:
    """A birth or a death, both through the same arithmetic, so that nothing branches."""
    (centers, classes, size), sums, current = state
    birth, room, last = proposal.heads, len(classes), jnp.maximum(size - 1, 0)
    slot = jnp.where(birth, jnp.minimum(size, room - 1), below(proposal.pick, size))
    old, old_class = _get(centers, slot), _get(classes, slot)
    center = jnp.where(birth, proposal.place, old)
    of_class = jnp.where(birth, proposal.new_class, old_class)

    sign = jnp.where(birth, 1, -1).astype(sums.dtype)
    trial = sums + sign * target.rates(center, of_class)
    proposed = target.log_likelihood(trial)
    log_birth_ratio = target.log_growth(jnp.where(birth, size, last)) + target.log_weight(
        center, of_class
    )
    possible = jnp.where(birth, size < room, size > 0)
    accept = possible & (proposal.log_uniform < proposed - current + sign * log_birth_ratio)

    # The last animal fills the gap that a death leaves.
    center = jnp.where(birth, center, _get(centers, last))
    of_class = jnp.where(birth, of_class, _get(classes, last))
    population = Population(
        put(centers, slot, jnp.where(accept, center, old)),
        put(classes, slot, jnp.where(accept, of_class, old_class)),
        jnp.where(accept, jnp.where(birth, size + 1, last), size),
    )
    return _kept(accept, population, trial, proposed, state), accept


def _move(
    target: Target, put: Callable, state: BirthDeathState, proposal: _Proposal
) -> tuple[BirthDeathState, Array]:
    (centers, classes, size), sums, current = state
    slot = below(proposal.pick, size)
    old, old_class = _get(centers, slot), _get(classes, slot)
    new, new_class = old + proposal.place, jnp.where(proposal.heads, proposal.new_class, old_class)

    trial = sums - target.rates(old, old_class) + target.rates(new, new_class)
    proposed = target.log_likelihood(trial)
    log_ratio = (
        proposed - current + (target.log_weight(new, new_class) - target.log_weight(old, old_class))
    )
    accept = (size > 0) & (proposal.log_uniform < log_ratio)

    population = Population(
        put(centers, slot, jnp.where(accept, new, old)),
        put(classes, slot, jnp.where(accept, new_class, old_class)),
        size,
    )
    return _kept(accept, population, trial, proposed, state), accept


def _kept(
    accept: Array, population: Population, trial: Array, proposed: Array, before: BirthDeathState
) -> BirthDeathState:
    sums = jnp.where(accept, trial, before.sums)
    return BirthDeathState(population, sums, jnp.where(accept, proposed, before.log_likelihood))


def _get(values: Array, at: Array) -> Array:
    return lax.dynamic_index_in_dim(values, at, keepdims=False, allow_negative_indices=False)


def _put(values: Array, at: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(values, value, at, 0, allow_negative_indices=False)


def _put_by_mask(values: Array, at: Array, value: Array) -> Array:
    return jnp.where((jnp.arange(len(values)) == at).reshape(-1, *[1] * value.ndim), value, values)
