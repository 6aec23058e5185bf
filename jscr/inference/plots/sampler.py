"""One sweep of a model of plots.

The order is: sort the animals by their centres; trade places between neighbours; offer each animal
new places and a new stay; births and deaths; the continuous parameters, on a stream with the
centres summed out; and last the centres.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from jscr.inference.plain import PlainSampler
from jscr.inference.plots.blocks import blocks_of
from jscr.inference.plots.start import first_paths
from jscr.inference.sweeper import Clock, Draw
from jscr.inference.tuning import Tuning
from jscr.models.parameters import Position, Theta
from jscr.models.plots.model import PlotModel
from jscr.models.plots.stream import Stream
from jscr.models.pytrees import pytree
from jscr_kernels.compiling import as_one_kernel, as_written
from jscr_kernels.draws import random_bits
from jscr_kernels.paths import Paths, flip, joined, move, occupancy_of, trade

_PARTNER_MASKS = (1, 2, 4)  # in each round of trades, slot i meets slot i XOR this


class PlotChain(NamedTuple):
    position: Position
    paths: Paths
    occupancy: Array  # of the kernels' cells
    tuning: Tuning


@pytree
class PlotSampler(PlainSampler):
    model: PlotModel

    def start(self, key: Array) -> PlotChain:
        model, (for_position, for_paths) = self.model, random.split(key)
        position, tuning = self._first_position(for_position)
        movement = model.ground.movement(model.layout.constrain(position))
        paths = first_paths(for_paths, model, movement)
        return PlotChain(position, paths, occupancy_of(paths, model.plots), tuning)

    def sweep(self, key: Array, chain: PlotChain, clock: Clock) -> PlotChain:
        model, position = self.model, chain.position
        for_bits, for_parameters = random.split(key)
        bits = _Bits.draw(for_bits, model.occasions, model.abundance.slots)
        theta = model.layout.constrain(position)
        paths = self._trade(bits, theta, chain.paths)
        paths, occupancy, reports = self._renew(bits, theta, paths, chain.occupancy)
        blocks = blocks_of(model, paths, occupancy)
        position, more = self._update_position(for_parameters, blocks, chain, clock)
        reports |= more
        movement = model.ground.movement(model.layout.constrain(position))
        paths = paths._replace(centers=model.ground.redraw_centers(bits.centers, movement, paths))
        return PlotChain(position, paths, occupancy, chain.tuning.observe(reports, clock.adapting))

    def draw(self, chain: PlotChain) -> Draw:
        model, paths = self.model, chain.paths
        return Draw(
            theta=model.layout.constrain(chain.position),
            marked=jnp.int32(0),
            unmarked=paths.size,
            locations=model.ground.location(paths.centers),
            present=paths.stays > 0,
            classes=jnp.zeros(len(paths.stays), jnp.int16),
            available=paths.available.sum(1, dtype=jnp.int32),
            occupancy=model.by_plot(chain.occupancy),
            segments=paths.centers if isinstance(model.ground, Stream) else None,
        )

    def _trade(self, bits: "_Bits", theta: Theta, paths: Paths) -> Paths:
        """The sort breaks ties at random, and so rids the order of its past, as the moves need."""
        ground, slot = self.model.ground, np.arange(len(paths.stays), dtype=np.int32)
        movement = ground.movement(theta)
        rank = ground.rank(bits.ranks.ravel()[: len(slot) + 1], movement, paths.centers)
        rank = jnp.where(paths.stays > 0, jnp.nan_to_num(rank), jnp.inf)
        paths = paths.take(lax.sort((rank, bits.ranks[2], jnp.asarray(slot)), num_keys=2)[2])
        partners = slot ^ np.array(_PARTNER_MASKS, np.int32)[:, None]
        partners = np.where(partners < len(slot), partners, slot)

        def one_round(paths: Paths, draws: tuple[Array, Array]) -> tuple[Paths, None]:
            log_step = partial(ground.log_step, movement)
            return trade(draws[0], paths, draws[1], log_step), None

        rounds = bits.trades.reshape(len(partners), -1, len(slot))
        return lax.scan(one_round, paths, (rounds, jnp.asarray(partners)))[0]

    def _renew(
        self, bits: "_Bits", theta: Theta, paths: Paths, occupancy: Array
    ) -> tuple[Paths, Array, dict[str, Array]]:
        """The moves, and then the births and deaths. Their proposals are drawn together."""
        model, ground, slot = self.model, self.model.ground, np.arange(len(paths.stays))
        run: Callable = as_one_kernel if self.fuse else as_written
        trials, declining = model.counts.trials(theta), model.availability.phi is not None
        centers = jnp.concatenate([paths.centers, ground.propose_centers(bits.newborn)])
        fresh = model.draw_paths(bits.paths.reshape(-1, len(centers)), theta, centers)
        offers, newborn = fresh.take(slice(len(slot))), fresh.take(slice(len(slot), None))
        paths, occupancy, moved = move(bits.moves, paths, offers, occupancy, trials, declining, run)
        psi = theta["psi"][0] if "psi" in theta else None
        paths, occupancy, flipped = flip(
            bits.flips,
            joined(paths, newborn),
            ground.log_weights(ground.movement(theta), centers),
            occupancy,
            trials,
            model.abundance.log_growth(jnp.asarray(slot), psi),
            run,
        )
        return paths, occupancy, {"center": moved, "flip": flipped}


class _Bits(NamedTuple):
    """A sweep's random bits, in rows as long as the slots."""

    ranks: Array
    trades: Array
    newborn: Array
    paths: Array
    moves: Array
    flips: Array
    centers: Array

    @classmethod
    def draw(cls, key: Array, occasions: int, slots: int) -> "_Bits":
        rows = [3, len(_PARTNER_MASKS) * occasions, 3, 4 * occasions + 2, occasions + 1, 3, 3]
        return cls(*jnp.split(random_bits(key, (sum(rows), slots)), np.cumsum(rows[:-1])))
