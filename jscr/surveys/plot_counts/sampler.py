"""One sweep of a model of plots.

The order is: sort the animals by their centres; trade places between neighbours; offer each animal
new places and a new stay; births and deaths; the continuous parameters, on a stream with the
centres summed out; the centres; and last, in the plane, further steps of tau.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from jscr.components.layout import Position, Theta
from jscr.components.parameters import PARAMETERS
from jscr.components.priors import plausible
from jscr.components.pytrees import pytree
from jscr.mcmc.continuous import Block, BlockSampler
from jscr.mcmc.sampler import Adaptation, Draw, Iteration
from jscr.mcmc.tuning import Tuning
from jscr.problem.problem import Plan
from jscr.problem.scales import Scales
from jscr.surveys.plot_counts.model import PlotModel, build_plot_model
from jscr.surveys.plot_counts.movement import Movement, Plane, Stream
from jscr.surveys.plot_counts.problem import PlotProblem
from jscr.surveys.plot_counts.spreading import spread, spreading_reports, tuned_steps
from jscr_kernels.draws import random_bits
from jscr_kernels.paths import Paths, flip, joined, move, occupancy_of, trade

_PARTNER_MASKS = (1, 2, 4)  # in each round of trades, slot i meets slot i XOR this
_TAU_STEPS = 3  # tau mixes most slowly, and one step forgets only about half of its value
_LOG_FARTHEST = -8.0  # four tau: an animal is stretched further only if the slots would run out
_SPREAD = 0.5  # of the starts, in the unconstrained coordinates


class PlotChain(NamedTuple):
    position: Position
    paths: Paths
    occupancy: Array  # of the kernels' cells
    tuning: Tuning


@pytree
class PlotSampler(BlockSampler):
    model: PlotModel

    def start(self, key: Array) -> PlotChain:
        model, (for_position, for_paths) = self.model, random.split(key)
        position, tuning = self._first_position(for_position)
        movement = model.ground.movement(model.layout.constrain(position))
        paths = first_paths(for_paths, model, movement)
        return PlotChain(position, paths, occupancy_of(paths, model.plots), tuning)

    def sweep(self, key: Array, chain: PlotChain, iteration: Iteration) -> PlotChain:
        if (poisson := self.model.poisson) is None:
            return self._sweep(key, chain, iteration)
        own_key, key = random.split(key)
        model = replace(self.model, poisson=poisson.given(own_key, chain.paths.size, 0))
        return self.with_model(model)._sweep(key, chain, iteration)

    def _sweep(self, key: Array, chain: PlotChain, iteration: Iteration) -> PlotChain:
        model, position = self.model, chain.position
        for_bits, for_parameters = random.split(key)
        bits = _Bits.draw(for_bits, model.occasions, model.abundance.slots)
        theta = model.layout.constrain(position)
        paths = self._trade(bits, theta, chain.paths)
        paths, occupancy, reports = self._renew(bits, theta, paths, chain.occupancy)
        blocks = blocks_of(model, paths, occupancy)
        position, more = self._update_position(for_parameters, blocks, chain, iteration)
        reports |= more
        movement = model.ground.movement(model.layout.constrain(position))
        paths = paths._replace(centers=model.ground.redraw_centers(bits.centers, movement, paths))
        if isinstance(model.ground, Plane) and self._spreads:
            given = random.fold_in(key, 2), model.ground, model.layout, position, paths
            position, paths = spread(*given, chain.tuning.rounds, not self.fuse)
            reports |= spreading_reports(model.layout.constrain(position)["tau"][0], paths)
        tuning = chain.tuning.observe(reports, iteration.adapting)
        return PlotChain(position, paths, occupancy, tuning)

    def close_window(self, chain: PlotChain, last: bool) -> PlotChain:
        tuning = chain.tuning._replace(rounds=tuned_steps(chain.tuning))
        return BlockSampler.close_window(self, chain._replace(tuning=tuning), last)

    @property
    def _spreads(self) -> bool:
        return bool(self.model.layout.coordinates("tau"))

    def draw(self, chain: PlotChain) -> Draw:
        model, paths = self.model, chain.paths
        theta = model.layout.constrain(chain.position)
        return Draw(
            theta=theta,
            log_mean=model.log_mean(theta),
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
        batched = not self.fuse
        trials, declining = model.counts.trials(theta), model.availability.phi is not None
        centers = jnp.concatenate([paths.centers, ground.propose_centers(bits.newborn)])
        fresh = model.draw_paths(bits.paths.reshape(-1, len(centers)), theta, centers)
        offers, newborn = fresh.take(slice(len(slot))), fresh.take(slice(len(slot), None))
        paths, occupancy, moved = move(
            bits.moves, paths, offers, occupancy, trials, declining, batched
        )
        both, weights = joined(paths, newborn), ground.log_weights(ground.movement(theta), centers)
        growth = model.abundance.log_growth(jnp.asarray(slot), model.psi(theta))
        paths, occupancy, flipped = flip(
            bits.flips, both, weights, occupancy, trials, growth, batched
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


def blocks_of(model: PlotModel, paths: Paths, occupancy: Array) -> list[Block]:
    """Those with a free coordinate. The cheap terms share one, which is quicker to compile."""
    ground, availability = model.ground, model.availability
    evidence, sizes = ground.evidence(paths), paths.available.sum(1)

    def of_the_rest(theta: Theta) -> list[Array]:
        return [
            model.counts.terms(theta, model.by_plot(occupancy)),
            *(availability.terms(theta, sizes) if availability.phi else ()),
            *(() if model.poisson else model.size_terms(theta, sizes[0])),
        ]

    def of_the_centers(theta: Theta) -> list[Array]:
        of_size = model.size_terms(theta, sizes[0]) if model.poisson else []
        return evidence(ground.movement(theta)) + of_size

    layout = model.layout
    of_density = (name for name in layout.names if PARAMETERS[name].outdates == "density")
    moving = _TAU_STEPS * layout.coordinates("tau") + layout.coordinates(*of_density)
    rest = tuple(at for at in range(layout.size) if at not in moving)
    blocks = Block(moving, of_the_centers), Block(rest, of_the_rest)
    return [block for block in blocks if block.coordinates]


def first_paths(key: Array, model: PlotModel, movement: Movement) -> Paths:
    """They have positive probability, provided that M is no less than any occasion's need.

    Each animal is born in a plot that still lacks one. On each occasion it fills the nearest such
    plot, or else stays at home unseen. All are available throughout.
    """
    slots, (centers, places) = model.abundance.slots, model.ground.starting_points()
    plot = jnp.arange(model.plots, dtype=jnp.int32)

    def add(state: tuple) -> tuple:
        slot, lacking, first_plots, plots = state
        noise = random.gumbel(random.fold_in(key, slot), (2, model.plots))
        home = jnp.where(lacking.any(0), noise[0], -jnp.inf).argmax().astype(jnp.int32)
        nearness = model.ground.log_step(movement, centers[home], places)
        nearness = jnp.nan_to_num(nearness - nearness[home])
        nearest = jnp.where(lacking > 0, nearness + noise[1], -jnp.inf).argmax(1).astype(jnp.int32)
        needed = lacking.sum(1)
        goes = (needed > 0) & ((nearness[nearest] > _LOG_FARTHEST) | (needed >= slots - slot))
        path = jnp.where(goes, nearest, home)
        lacking = jnp.maximum(lacking - (plot == path[:, None]), 0)
        return slot + 1, lacking, first_plots.at[slot].set(home), plots.at[:, slot].set(path)

    blank = jnp.zeros((model.occasions, slots), jnp.int32)
    size, _, first_plots, plots = lax.while_loop(
        lambda state: state[1].any() & (state[0] < slots),
        add,
        (jnp.int32(0), model.counts.seen.max(0).T, blank[0], blank),
    )
    stays = jnp.where(jnp.arange(slots) < size, model.occasions, blank[0])
    return Paths(centers[first_plots], stays, places[plots], plots)


def build_plot_sampler(
    problem: PlotProblem, plan: Plan, fuse: bool
) -> tuple[PlotSampler, Adaptation]:
    """Its leaves are NumPy arrays, until `on_device`. It serves any counts of the same design."""
    model, data = build_plot_model(problem), problem.config.data
    usual = {
        "tau": Scales(problem.survey, problem.space, data.units).length[0],
        "sigma": max(data.bands or (0,)) / 2,
        **dict.fromkeys(("p", "phi", "psi"), 0.5),
        "D0": problem.M / (4 * problem.area) if problem.D0 else 0.0,
    }
    guess = {
        p.name: np.array([plausible(usual.get(p.name, 0.0), prior) for prior in p.priors])
        for p in model.layout.parameters
        if p not in problem.deviates
    }
    guess |= problem.density.typical_values() if problem.density else {}
    predictors = filter(None, (problem.detection, problem.phi))
    columns = {p.coefficients.name: p.matrix.T for p in predictors if p.coefficients}
    if model.ground.columns is not None:
        columns["beta_density"] = np.asarray(model.ground.columns)
    spreads = [
        _SPREAD / max(np.abs(columns[p.name][at]).max(), 1) if p.name in columns else _SPREAD
        for p in model.layout.parameters
        for at, prior in enumerate(p.priors)
        if prior.fixed is None
    ]
    model = replace(model, layout=model.layout.with_numbers_apart())
    return PlotSampler(model, guess, np.array(spreads, float), plan.continuous, fuse), Adaptation()
