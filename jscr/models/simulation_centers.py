"""Independent activity centres, drawn from the model's density."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from jscr.models.density import Surface
from jscr.models.habitat import Centers, Habitat
from jscr.models.values import Trend
from jscr_kernels.draws import random_bits, unit

# A smooth surface peaks between the quadrature's nodes, or at the boundary just beyond them.
_LOG_HEADROOM = math.log(2)
_MIN_PROPOSALS = 512
_MAX_ROUNDS = 20_000


class _Filling(NamedTuple):
    centers: Centers
    filled: Array
    log_envelope: Array
    rounds: Array


class Scattered(NamedTuple):
    """A simulated survey of plots or of points, in shapes that depend on the design alone."""

    data: Array  # as the model's `with_data` takes them
    locations: Centers
    complete: Array  # False if the density is so peaked that not all centres could be drawn
    available: Array | None = None  # the animals, on each occasion


def draw_centers(
    habitat: Habitat,
    surface: Surface | None,
    trend: Trend | None,
    key: Array,
    size: Array,
    slots: int,
) -> tuple[Centers, Array]:
    """Centres for the first `size` slots, and whether all of them could be drawn."""
    if surface is None or trend is None:
        return _by_rejection(habitat, lambda _: 0.0, jnp.zeros(()), key, size, slots)
    log_relative = partial(surface.log_relative, habitat, trend)
    if surface.design is not None:
        log_envelope = surface.log_peak(trend) + _LOG_HEADROOM
        return _by_rejection(habitat, log_relative, log_envelope, key, size, slots)
    for_pixel, for_point = random.split(key)
    chances = jax.nn.softmax(log_relative(habitat.middle_of_cell(jnp.arange(len(habitat.cells)))))
    pixel = random.choice(for_pixel, len(chances), (slots,), p=chances)
    return habitat.within_pixel(pixel, random_bits(for_point, (slots, 2))), jnp.bool_(True)


def _by_rejection(
    habitat: Habitat,
    log_relative: Callable,
    log_envelope: Array,
    key: Array,
    size: Array,
    slots: int,
) -> tuple[Centers, Array]:
    """A proposal above the envelope raises it, and all that were accepted under it are dropped."""
    proposals = max(slots, _MIN_PROPOSALS)

    def unfinished(state: _Filling) -> Array:
        return (state.filled < size) & (state.rounds < _MAX_ROUNDS)

    def propose(state: _Filling) -> _Filling:
        bits = random_bits(random.fold_in(key, state.rounds), (proposals, 4))
        points = habitat.propose(bits[:, :3])
        height = jnp.where(habitat.contains(points), log_relative(points), -jnp.inf)
        accepted = jnp.log(unit(bits[:, 3])) < height - state.log_envelope
        filled = state.filled + jnp.cumsum(accepted, dtype=jnp.int32)
        pierced = height.max() > state.log_envelope
        return _Filling(
            state.centers.at[jnp.where(accepted, filled - 1, slots)].set(points, mode="drop"),
            jnp.where(pierced, 0, filled[-1]),
            jnp.where(pierced, height.max() + _LOG_HEADROOM, state.log_envelope),
            state.rounds + 1,
        )

    spare = habitat.middle_of_cell(jnp.zeros(slots, jnp.int32))
    end = lax.while_loop(
        unfinished, propose, _Filling(spare, jnp.int32(0), log_envelope, jnp.int32(0))
    )
    return end.centers, end.filled >= size
