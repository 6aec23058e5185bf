"""Updating continuous parameters block by block, by Metropolis steps or by NUTS."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, random
from jaxtyping import Float

from jscr.components.arrays import Leaf
from jscr.components.layout import Position, Theta
from jscr.components.pytrees import static
from jscr.mcmc.sampler import Iteration, Sampler
from jscr.mcmc.tuning import Tuning, first_tuning, nuts_reports
from jscr_kernels import coordinate_walk, nuts
from jscr_kernels.coordinate_walk import WalkState, log_ratio

_CONDITIONAL_SD = 0.2  # a first guess, in units of the starts' spread


class Block(NamedTuple):
    """Parameters that are independent of those of other blocks, given the rest of the chain."""

    coordinates: tuple[int, ...]  # in the order in which a walk visits them
    terms: Callable[[Theta], list[Array]]


@dataclass(frozen=True)
class BlockSampler(Sampler):
    """A sampler whose chain has a `position`, and whose starting values need no data."""

    model: Any
    guess: dict[str, Leaf]  # the chains start near these values
    spread: Float[Leaf, " coordinates"]  # and this far to either side
    continuous: str = static()
    fuse: bool = static()  # one chain on a CPU, not under `vmap`

    def close_window(self, chain: Any, last: bool) -> Any:
        tuning = chain.tuning
        if self.continuous == "nuts" and self.walked and not last:
            tuning = tuning.with_new_metric()
        return chain._replace(tuning=tuning.restarted())

    def _first_position(self, key: Array) -> tuple[Position, Tuning]:
        shift = self.spread * random.uniform(key, self.spread.shape, minval=-1)
        tuning = first_tuning(_CONDITIONAL_SD * self.spread, self.walked)
        return self.model.layout.unconstrain(self.guess) + shift, tuning

    def _update_position(
        self, key: Array, blocks: list[Block], chain: Any, iteration: Iteration
    ) -> tuple[Position, dict[str, Array]]:
        if not self.walked:
            return chain.position, {}
        step = self._no_u_turn if self.continuous == "nuts" else self._walk
        return step(key, blocks, chain.position, chain.tuning, iteration.adapting)

    def _terms(self, blocks: list[Block], position: Position) -> tuple[list, None]:
        layout = self.model.layout
        theta = layout.constrain(position)
        return [layout.log_prior(position), *(block.terms(theta) for block in blocks)], None

    def _walk(
        self, key: Array, blocks: list[Block], position: Position, tuning: Tuning, adapting: Array
    ) -> tuple[Position, dict[str, Array]]:
        step_sizes = tuning.step_size("walk", adapting)
        rates: dict[int, Array] = {}
        for block_key, block in zip(random.split(key, len(blocks)), blocks, strict=True):
            evaluate, chosen = partial(self._terms, [block]), block.coordinates
            kernel, sizes = coordinate_walk.build_kernel(chosen), step_sizes[jnp.array(chosen)]
            state = WalkState(position, *evaluate(position))
            state, info = kernel(block_key, state, evaluate, sizes)
            position = state.position
            rates.update(zip(chosen, info.acceptance_rate, strict=True))
        return position, {"walk": jnp.stack([rates[at] for at in range(len(position))])}

    def _no_u_turn(
        self, key: Array, blocks: list[Block], position: Position, tuning: Tuning, adapting: Array
    ) -> tuple[Position, dict[str, Array]]:
        terms = self._terms(blocks, position)
        state, info = nuts.build_kernel()(
            key,
            nuts.init(position),
            lambda position: log_ratio(self._terms(blocks, position), terms),
            tuning.step_size("nuts", adapting),
            tuning.metric,
        )
        return state.position, nuts_reports(info)
