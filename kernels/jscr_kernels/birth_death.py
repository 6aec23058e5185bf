"""Births, deaths and moves of unmarked animals, one at a time.

The state is a compact list of the N real animals. A birth or a death is a flip of z with the idle
slot's centre integrated out, so a step costs two rows of rates whatever M is.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jscr_kernels.draws import below, choose, random_bits, unit

BIRTH_SHARE = 0.35  # of the steps; deaths have as many, and moves the rest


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
    the product over animals of shares[class] g(centre) exp(log_weight(centre)), where `sums` adds
    up `rates(centre, class)`. `log_growth(N)` is log P(N + 1) / P(N), and -inf at the limit.
    g must be constant wherever `log_weight` is finite.
    """

    rates: Callable[[Array, Array], Array]
    log_likelihood: Callable[[Array], Array]
    log_weight: Callable[[Array], Array]
    log_growth: Callable[[Array], Array]
    propose: Callable[[Array], Array]  # from (..., 3) random bits to (..., 2) centres
    shares: Float[Array, " classes"]


class BirthDeathState(NamedTuple):
    population: Population
    sums: Array
    log_likelihood: Array


class BirthDeathInfo(NamedTuple):
    moves: Array
    accepted_moves: Array
    accepted_flips: Array


class _Proposal(NamedTuple):
    change: Array  # in N: 1 for a birth, -1 for a death, 0 for a move
    pick: Array  # bits that choose the animal
    place: Array  # a newborn's centre, or a move's jump
    new_class: Array  # -1 keeps the animal's own
    log_uniform: Array


def init(population: Population, sums: Array, target: Target) -> BirthDeathState:
    return BirthDeathState(population, sums, target.log_likelihood(sums))


def build_kernel(
    steps: int, batched: bool = False
) -> Callable[..., tuple[BirthDeathState, BirthDeathInfo]]:
    """`batched` suits short lists under `vmap`, where a write to one entry would be a scatter."""
    put = _put_by_mask if batched else _put

    def kernel(
        rng_key: Array, state: BirthDeathState, target: Target, jump: Array
    ) -> tuple[BirthDeathState, BirthDeathInfo]:
        """Make `steps` proposals. A move is uniform, up to `jump` along each axis."""
        proposals = _propose(rng_key, steps, target, jump)
        state, accepted = lax.scan(lambda s, p: _step(s, p, target, put), state, proposals)
        moves = proposals.change == 0
        return state, BirthDeathInfo(
            moves.sum(), (accepted & moves).sum(), (accepted & ~moves).sum()
        )

    return kernel


def _propose(key: Array, steps: int, target: Target, jump: Array) -> _Proposal:
    several_classes = len(target.shares) > 1
    bits = random_bits(key, (steps, 7 if several_classes else 6))
    kind = unit(bits[:, 0])
    birth, death = kind < BIRTH_SHARE, kind > 1 - BIRTH_SHARE
    jumps = jump * (2 * unit(bits[:, 3:5]) - 1)
    new_class = jnp.zeros(steps, jnp.int32)
    if several_classes:
        # Half of the moves redraw the class from its prior, which then cancels from the ratio.
        new_class = jnp.where(kind < 0.5, choose(unit(bits[:, 6]), target.shares), -1)
    return _Proposal(
        change=birth.astype(jnp.int32) - death,
        pick=bits[:, 1],
        place=jnp.where(birth[:, None], target.propose(bits[:, 3:6]), jumps),
        new_class=new_class,
        log_uniform=jnp.log(unit(bits[:, 2])),
    )


def _step(
    state: BirthDeathState, proposal: _Proposal, target: Target, put: Callable
) -> tuple[BirthDeathState, Array]:
    """One birth, death or move, all through the same arithmetic, so that nothing branches."""
    (centers, classes, size), sums, current = state
    birth, death = proposal.change > 0, proposal.change < 0
    room, last = len(classes), jnp.maximum(size - 1, 0)
    slot = jnp.where(birth, jnp.minimum(size, room - 1), below(proposal.pick, size))

    old, old_class = _get(centers, slot), _get(classes, slot)
    new = jnp.where(birth, proposal.place, old + proposal.place)
    new_class = jnp.where(proposal.new_class < 0, old_class, proposal.new_class)
    leaving = jnp.where(birth, 0, target.rates(old, old_class))
    trial = sums - leaving + jnp.where(death, 0, target.rates(new, new_class))

    proposed = target.log_likelihood(trial)
    growth = target.log_growth(jnp.where(birth, size, last))
    log_prior_ratio = (
        jnp.where(death, -growth, target.log_weight(new))
        - jnp.where(birth, -growth, target.log_weight(old))
    )  # fmt: skip
    possible = jnp.where(birth, size < room, size > 0)
    accept = possible & (proposal.log_uniform < proposed - current + log_prior_ratio)

    # The last animal fills the gap that a death leaves.
    new = jnp.where(death, _get(centers, last), new)
    new_class = jnp.where(death, _get(classes, last), new_class)
    population = Population(
        put(centers, slot, jnp.where(accept, new, old)),
        put(classes, slot, jnp.where(accept, new_class, old_class)),
        jnp.where(accept, size + proposal.change, size),
    )
    sums, current = jnp.where(accept, trial, sums), jnp.where(accept, proposed, current)
    return BirthDeathState(population, sums, current), accept


def _get(values: Array, at: Array) -> Array:
    return lax.dynamic_index_in_dim(values, at, keepdims=False, allow_negative_indices=False)


def _put(values: Array, at: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(values, value, at, 0, allow_negative_indices=False)


def _put_by_mask(values: Array, at: Array, value: Array) -> Array:
    return jnp.where((jnp.arange(len(values)) == at).reshape(-1, *[1] * value.ndim), value, values)
