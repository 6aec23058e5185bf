"""Birth-death Metropolis-Hastings for the activity centres of unmarked animals.

The state lists only the N real animals. A birth or a death is equivalent to flipping one z of the
augmented model, with the centres of the unused slots integrated out. It evaluates one animal's
rates whatever M is, and a move evaluates two.

References:
    Geyer and Moller (1994). Simulation procedures and likelihood inference for spatial point
    processes. Scandinavian Journal of Statistics 21.
    Chandler and Royle (2013). Spatially explicit models for inference about density in unmarked or
    partially marked populations. Annals of Applied Statistics 7.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jscr_kernels.compiling import scan_written_out
from jscr_kernels.draws import below, choose, random_bits, unit
from jscr_kernels.indexing import get, put


class Population(NamedTuple):
    """A variable number of animals in arrays of fixed length.

    Attributes:
        centers: The activity centres, (room, 2). Rows from `size` on are padding.
        classes: Each animal's class, such as its sex, as an index, (room,).
        size: N, the number of animals.
    """

    centers: Float[Array, "room 2"]
    classes: Int[Array, " room"]
    size: Int[Array, ""]

    @property
    def present(self) -> Array:
        """Which entries are animals and not padding, (room,)."""
        return jnp.arange(len(self.classes)) < self.size


class Target(NamedTuple):
    """The conditional posterior of a population, given the parameters.

    With g the density of `propose`, a list of N animals with centres s and classes c has density

        P(N) L(sum_i rates(s_i, c_i)) prod_i shares[c_i] g(s_i) w(s_i, c_i).

    g must be constant wherever w is positive, because it is left out of the ratio for a move.

    Attributes:
        rates: From one centre, (2,), and its class to that animal's term in the rate sums.
        log_likelihood: log L, from the rate sums to a scalar.
        log_weight: log w, from one centre and its class to the log of the centre's prior density
            over g. It is -inf outside the state space.
        log_growth: From N to log P(N + 1) / P(N), elementwise. It is -inf at N's upper bound.
        propose: From random bits, (..., 3), to centres drawn from g, (..., 2).
        shares: The prior probability of each class, (classes,).
    """

    rates: Callable[[Array, Array], Array]
    log_likelihood: Callable[[Array], Array]
    log_weight: Callable[[Array, Array], Array]
    log_growth: Callable[[Array], Array]
    propose: Callable[[Array], Array]  # from (..., 3) random bits to (..., 2) centres
    shares: Float[Array, " classes"]


class BirthDeathState(NamedTuple):
    """State of the birth-death sampler. Call `init` again whenever the target changes.

    Attributes:
        population: The current animals.
        sums: `Target.rates` summed over them. It is updated incrementally, so rounding error
            accumulates until the caller recomputes it.
        log_likelihood: `Target.log_likelihood(sums)`.
    """

    population: Population
    sums: Array
    log_likelihood: Array


class BirthDeathInfo(NamedTuple):
    """Information on one call of the kernel.

    Attributes:
        accepted_flips: The number of births and deaths that were accepted.
        accepted_moves: The number of moves that were accepted.
    """

    accepted_flips: Array
    accepted_moves: Array


class _Proposal(NamedTuple):
    """The random numbers of one step."""

    pick: Array  # bits that choose the animal
    center_or_step: Array  # the centre for a birth, or the step for a move
    new_class: Array
    coin: Array  # true for a birth, and for a move that takes `new_class`
    log_uniform: Array


def init(population: Population, sums: Array, target: Target) -> BirthDeathState:
    """Create the state.

    Args:
        population: The starting animals.
        sums: `target.rates` summed over them.
        target: The distribution to sample.

    Returns:
        The state, with its log-likelihood cached.
    """
    return BirthDeathState(population, sums, target.log_likelihood(sums))


def build_kernel(
    flips: int, moves: int, batched: bool = False
) -> Callable[..., tuple[BirthDeathState, BirthDeathInfo]]:
    """Build a birth-death kernel.

    Args:
        flips: The number of births or deaths to propose per call.
        moves: The number of moves to propose per call.
        batched: Write to the list by masking. That is faster for short lists under `vmap`, where
            a write to one entry would be a scatter. On an accelerator, also write the steps out.

    Returns:
        `kernel(rng_key, state, target, jump)`, which returns a new state and a `BirthDeathInfo`.
    """
    write = _put_by_mask if batched else put
    scan: Callable = scan_written_out if batched else lax.scan

    def kernel(
        rng_key: Array, state: BirthDeathState, target: Target, jump: Array
    ) -> tuple[BirthDeathState, BirthDeathInfo]:
        """Propose `flips` births or deaths in sequence, and then `moves` moves.

        Below, L and L' are the current and proposed likelihoods, and P, g and w are as in `Target`.
        A proposal is accepted with probability min(1, r), and rejected if r is NaN.

        A birth and a death each have probability 1/2. A birth draws a centre s from g and a class c
        from the shares, and a death picks one of the N animals uniformly:

            birth: r = (L' / L) w(s, c) P(N + 1) / P(N)
            death: r = (L' / L) P(N - 1) / (P(N) w(s, c))

        A birth into a full list, or a death in an empty one, is rejected. A move picks an animal
        uniformly, adds a uniform step to its centre, and with probability 1/2 redraws its class
        from the shares:

            move: r = (L' / L) w(s', c') / w(s, c)

        The target is invariant for the set of animals. Births and deaths do not leave the order of
        the list random.

        Args:
            rng_key: A JAX random key.
            state: The current state, which must have been made for this `target`.
            target: The distribution to sample.
            jump: The largest step of a move along each axis, a scalar.

        Returns:
            The new state, and the numbers of accepted proposals.
        """
        bits = random_bits(rng_key, (6 if len(target.shares) == 1 else 7, flips + moves)).T
        flip_bits, move_bits = bits[:flips], bits[flips:]
        births = _proposals(flip_bits, target.propose(flip_bits[:, :3]), target)
        steps = _proposals(move_bits, jump * (2 * unit(move_bits[:, :2]) - 1), target)
        state, flipped = scan(partial(_flip, target, write), state, births)
        state, moved = scan(partial(_move, target, write), state, steps)
        return state, BirthDeathInfo(flipped.sum(dtype=jnp.int32), moved.sum(dtype=jnp.int32))

    return kernel


def _proposals(bits: Array, center_or_step: Array, target: Target) -> _Proposal:
    # A new class is drawn from its prior, which then cancels from the ratio.
    new_class = choose(unit(bits[:, -1]), target.shares)
    return _Proposal(
        bits[:, 3], center_or_step, new_class, bits[:, 4] % 2 == 0, jnp.log(unit(bits[:, 5]))
    )


def _flip(
    target: Target, write: Callable, state: BirthDeathState, proposal: _Proposal
) -> tuple[BirthDeathState, Array]:
    """One birth or death. Both use the same arithmetic, so there is no branch."""
    (centers, classes, size), sums, current = state
    birth, room, last = proposal.coin, len(classes), jnp.maximum(size - 1, 0)
    slot = jnp.where(birth, jnp.minimum(size, room - 1), below(proposal.pick, size))
    old, old_class = get(centers, slot), get(classes, slot)
    center = jnp.where(birth, proposal.center_or_step, old)
    of_class = jnp.where(birth, proposal.new_class, old_class)

    sign = jnp.where(birth, 1, -1).astype(sums.dtype)
    proposed_sums = sums + sign * target.rates(center, of_class)
    proposed = target.log_likelihood(proposed_sums)
    log_birth_ratio = target.log_growth(jnp.where(birth, size, last)) + target.log_weight(
        center, of_class
    )
    possible = jnp.where(birth, size < room, size > 0)
    accept = possible & (proposal.log_uniform < proposed - current + sign * log_birth_ratio)

    # The last animal fills the gap that a death leaves.
    center = jnp.where(birth, center, get(centers, last))
    of_class = jnp.where(birth, of_class, get(classes, last))
    population = Population(
        write(centers, slot, jnp.where(accept, center, old)),
        write(classes, slot, jnp.where(accept, of_class, old_class)),
        jnp.where(accept, jnp.where(birth, size + 1, last), size),
    )
    return _next_state(accept, population, proposed_sums, proposed, state), accept


def _move(
    target: Target, write: Callable, state: BirthDeathState, proposal: _Proposal
) -> tuple[BirthDeathState, Array]:
    """One random-walk step of one centre, which may also change the animal's class."""
    (centers, classes, size), sums, current = state
    slot = below(proposal.pick, size)
    old, old_class = get(centers, slot), get(classes, slot)
    new = old + proposal.center_or_step
    new_class = jnp.where(proposal.coin, proposal.new_class, old_class)

    proposed_sums = sums - target.rates(old, old_class) + target.rates(new, new_class)
    proposed = target.log_likelihood(proposed_sums)
    log_ratio = (
        proposed - current + (target.log_weight(new, new_class) - target.log_weight(old, old_class))
    )
    accept = (size > 0) & (proposal.log_uniform < log_ratio)

    population = Population(
        write(centers, slot, jnp.where(accept, new, old)),
        write(classes, slot, jnp.where(accept, new_class, old_class)),
        size,
    )
    return _next_state(accept, population, proposed_sums, proposed, state), accept


def _next_state(
    accept: Array,
    population: Population,
    proposed_sums: Array,
    proposed: Array,
    before: BirthDeathState,
) -> BirthDeathState:
    sums = jnp.where(accept, proposed_sums, before.sums)
    return BirthDeathState(population, sums, jnp.where(accept, proposed, before.log_likelihood))


def _put_by_mask(values: Array, at: Array, value: Array) -> Array:
    return jnp.where((jnp.arange(len(values)) == at).reshape(-1, *[1] * value.ndim), value, values)
