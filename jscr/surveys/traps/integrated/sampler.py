"""The `integrated` sampler: the parameters from their marginal posterior, and the animals after.

It makes a batch of draws at once, and a sweep hands out the next of them. A batch is one
random-walk step and then independence steps, all of whose proposals are evaluated side by side.
With many parameters it is one step of NUTS.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jaxtyping import Float

from jscr.components.arrays import Leaf
from jscr.components.layout import Position, Theta
from jscr.components.pytrees import pytree, static
from jscr.mcmc.peak import Peak, find_peak
from jscr.mcmc.sampler import LONG_SWEEPS, Draw, Iteration, Pace, Sampler
from jscr.mcmc.tuning import Tuning, first_tuning, nuts_reports
from jscr.surveys.traps.integrated.centers import Candidates, choose_candidates, place_animals
from jscr.surveys.traps.integrated.grid import Grid
from jscr.surveys.traps.integrated.halving import halving_shift
from jscr.surveys.traps.integrated.posterior import Evaluated, Posterior
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.sampler.start import Guesses
from jscr.surveys.traps.spacing import VALUES_SIDE_BY_SIDE
from jscr_kernels import independence, nuts
from jscr_kernels.draws import choose_by_logs, log_acceptance, random_bits, unit

_BATCH = 25  # draws
_BATCHES_REMEMBERED = 20  # for refitting the proposal
_EXCHANGED = 0.15  # of the proposals, where two parameters use a mixture
_DRAWS_TO_CHECK = 16  # of the grid, in a replicate of a study
_LONGEST_STEP = 1.5  # toward the peak, in large changes of a parameter


class Tried(NamedTuple):
    """The latest independent proposals."""

    positions: Float[Array, "batches proposals coordinates"]
    log_weights: Float[Array, "batches proposals"]


class Kept(NamedTuple):
    """What a session's animals are drawn from, if a position is accepted."""

    log_tilt: Array
    log_mean: Array | None
    pointwise: Array | None
    candidates: Candidates | None


class Trial(NamedTuple):
    """A position that has been evaluated."""

    position: Position
    terms: Float[Array, " terms"]
    kept: Any  # a `Kept`, or stacks of them


class Chain(NamedTuple):
    position: Position  # at the end of the batch
    draws: Draw  # of the batch
    row: Array  # of the present sweep among them
    proposal: independence.Mixture | None
    tried: Tried | None
    tuning: Tuning


class FinerGrid(NamedTuple):
    """With which a study's replicate checks its own grid."""

    grid: Any  # as `with_grid` takes it
    tolerance: Leaf


@pytree
class Integrated(Sampler):
    """For surveys in which every record is identified. A subclass has the model and its grid."""

    peak: Peak | None  # None until it has been found, and under NUTS
    finer: FinerGrid | None
    uses_nuts: bool = static()
    side_by_side: bool = static()  # a CPU core gains nothing by it, nor does a vmapped study
    places_animals: bool = static()  # a study needs no centres

    @property
    def pace(self) -> Pace:
        return LONG_SWEEPS if self.uses_nuts else Pace((50, 150, 1), 2.0)

    def shortest_last_window(self, means: Mapping[str, Any]) -> int:
        """A good proposal needs no warm-up, and a poor one is fitted again and again."""
        if self.uses_nuts:
            return super().shortest_last_window(means)
        acceptance = means["walk"].min(initial=1)
        return 1 if acceptance > 0.7 else 200 if acceptance > 0.55 else 800

    @property
    def sweeps_at_once(self) -> int:
        return 1 if self.uses_nuts else _BATCH

    @property
    @abstractmethod
    def grids(self) -> Sequence[Grid]:
        """Its one grid, or a stack of them for each shape of session."""

    @abstractmethod
    def with_grid(self, grid: Any) -> Self: ...

    @abstractmethod
    def measure(self, position: Position) -> tuple[Array, Array]:
        """The terms of the log-density, and the mean of N, by which a grid is checked."""

    @abstractmethod
    def joint_guesses(self) -> Guesses: ...

    @abstractmethod
    def _try(self, key: Array, position: Position) -> Trial: ...

    @abstractmethod
    def _complete(self, key: Array, states: Trial, earlier: Draw, iteration: Iteration) -> Draw:
        """N, and then the animals, given each of a batch's states."""

    @abstractmethod
    def _blank_draws(self, position: Position) -> Draw: ...

    @property
    @abstractmethod
    def values_each(self) -> int:
        """The detected animals' weights at their nodes, which are most of one evaluation."""

    def log_density(self, position: Position) -> Array:
        return self.measure(position)[0].sum()

    def start(self, key: Array) -> Chain:
        mean, root = self.normal_approximation()
        position = mean + (root * random.normal(key, mean.shape)).sum(1)
        proposal = tried = None
        if not self.uses_nuts:
            rows = _BATCHES_REMEMBERED, self.sweeps_at_once - 1
            proposal = independence.around(mean, root)
            tried = Tried(jnp.zeros((*rows, len(mean))), jnp.full(rows, -jnp.inf, float))
        tuning = first_tuning(jnp.sqrt((root**2).sum(1)), self.walked)
        return Chain(position, self._blank_draws(position), jnp.int32(0), proposal, tried, tuning)

    def sweep(self, key: Array, chain: Chain, iteration: Iteration) -> Chain:
        if self.uses_nuts:
            return self.next_batch(key, chain, iteration)
        row = iteration.sweep % self.sweeps_at_once
        chain = lax.cond(row == 0, self.next_batch, lambda *x: x[1], key, chain, iteration)
        return chain._replace(row=row)

    def draw(self, chain: Chain) -> Draw:
        return jax.tree.map(lambda rows: rows[chain.row], chain.draws)

    def batch_of_draws(self, chain: Chain) -> Draw:
        return chain.draws

    def close_window(self, chain: Chain, last: bool) -> Chain:
        tuning, proposal = chain.tuning, chain.proposal
        if self.walked and not last and proposal is not None and chain.tried is not None:
            proposal = independence.refit(proposal, *(jnp.concatenate(x) for x in chain.tried))
        elif self.walked and not last:
            tuning = tuning.with_new_metric()
        return chain._replace(proposal=proposal, tuning=tuning.restarted())

    def confirms(self, draws: Draw) -> Array:
        if self.finer is None:
            return jnp.array(True)
        sizes = draws.marked.reshape(*draws.marked.shape[:2], -1).sum(-1)
        every = max(sizes.size // _DRAWS_TO_CHECK, 1)
        theta = jax.tree.map(lambda x: jnp.concatenate(x)[::every], draws.theta)
        positions = jax.vmap(self.model.layout.unconstrain)(theta)
        both = self, self.with_grid(self.finer.grid)
        coarse, fine = (lax.map(each.measure, positions) for each in both)
        return halving_shift(theta, sizes.std(), coarse, fine) < self.finer.tolerance

    def normal_approximation(self) -> tuple[Array, Array]:
        """A mean and a root of a covariance: the peak's, or else guesses."""
        if self.peak is not None:
            return self.peak.mean, self.peak.root
        start, errors, _ = self.first_guess()
        return start, jnp.diag(errors)

    def first_guess(self) -> tuple[Array, Array, Array]:
        """As `find_peak` takes it."""
        guesses = self.joint_guesses()
        start, spread = guesses.start_and_spread(self.model.layout)
        return start, spread / guesses.precision, _LONGEST_STEP * spread

    def prepared(self) -> Self:
        if self.uses_nuts:
            return self
        log_density = partial(self._each, self.log_density)
        return replace(
            self,
            peak=find_peak(self.model.layout, log_density, *self.first_guess(), lax.while_loop),
        )

    def next_batch(self, key: Array, chain: Chain, iteration: Iteration) -> Chain:
        key, draw_key = random.split(key)
        steps = self._no_u_turn if self.uses_nuts else self._independent_steps
        chain, states = steps(key, chain, iteration)
        draws = self._complete(draw_key, states, chain.draws, iteration)
        return chain._replace(position=states.position[-1], draws=draws)

    def _independent_steps(
        self, key: Array, chain: Chain, iteration: Iteration
    ) -> tuple[Chain, Trial]:
        """The present position is evaluated again, so that nothing of the grid is in a chain."""
        assert chain.proposal is not None
        assert chain.tried is not None
        keys, proposal, here = random.split(key, 5), chain.proposal, chain.position
        # The difference of two proposals is symmetric, and has the posterior's shape.
        proposed = independence.sample(keys[0], proposal, self.sweeps_at_once + 1)
        shortening, uniform = unit(random_bits(keys[1], (2,)))
        stride = shortening * 2 / math.sqrt(max(len(here), 1)) * (proposed[0] - proposed[1])
        independent, log_proposal = self._exchanging(keys[4], proposal, proposed[2:])
        positions = jnp.vstack([here, here + stride, independent])
        found = self._each(self._try, random.split(keys[3], len(positions)), positions)
        heights = (found.terms - jnp.nan_to_num(found.terms[0], posinf=0, neginf=0)).sum(1)
        walked = (jnp.log(uniform) < log_acceptance(heights[1] - heights[0])).astype(jnp.int32)

        log_weights = heights - log_proposal(positions)
        candidates = jnp.append(log_weights[walked], log_weights[2:])
        chosen, rates = independence.accept_in_turn(keys[2], candidates, self.side_by_side)
        chosen = jnp.append(walked, jnp.where(chosen == 0, walked, chosen + 1))

        latest = Tried(positions[2:], (log_weights - heights + found.terms.sum(1))[2:])
        at = iteration.sweep // self.sweeps_at_once % _BATCHES_REMEMBERED
        tried = jax.tree.map(
            lambda x, new: lax.dynamic_update_index_in_dim(x, new, at, 0), chain.tried, latest
        )
        reports = {"walk": jnp.full(here.shape, rates.mean())}
        chain = chain._replace(tried=tried, tuning=chain.tuning.observe(reports, jnp.array(False)))
        return chain, jax.tree.map(lambda rows: rows[chosen], found)

    def _exchanging(
        self, key: Array, proposal: independence.Mixture, points: Array
    ) -> tuple[Array, Callable[[Array], Array]]:
        """With a mixture's levels exchanged in some of the points. Also returns their density."""
        log_density, layout = partial(independence.log_density, proposal), self.model.layout
        if layout.exchange is None:
            return points, log_density

        def either(at: Array) -> Array:
            logs = jnp.stack([log_density(at), log_density(layout.exchanged(at))])
            return jax.nn.logsumexp(logs, 0, b=jnp.array([[1 - _EXCHANGED], [_EXCHANGED]]))

        chosen = unit(random_bits(key, (len(points), 1))) < _EXCHANGED
        return jnp.where(chosen, layout.exchanged(points), points), either

    def _no_u_turn(self, key: Array, chain: Chain, iteration: Iteration) -> tuple[Chain, Trial]:
        position, tuning = chain.position, chain.tuning
        key, own_key, exchange_key = random.split(key, 3)
        if self.model.layout.exchange is not None:
            both = jnp.stack([position, self.model.layout.exchanged(position)])
            heights = self._each(self.log_density, both)
            position = both[independence.accept_in_turn(exchange_key, heights)[0][0]]
        if self.walked:
            step_size = tuning.step_size("nuts", iteration.adapting)
            (position,), info = nuts.build_kernel()(
                key,
                nuts.init(position),
                self.log_density,
                step_size,
                tuning.metric,
            )
            tuning = tuning.observe(nuts_reports(info), iteration.adapting)
        state = self._try(own_key, position)
        return chain._replace(tuning=tuning), jax.tree.map(lambda x: x[None], state)

    def _repeated(self, tree: Any) -> Any:
        """For each draw of a batch."""
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (self.sweeps_at_once, *x.shape)), tree)

    def _each(self, function: Callable, *rows: Any) -> Any:
        """Of each row: as many at once as memory allows, or else in turn."""
        at_once = VALUES_SIDE_BY_SIDE // self.values_each if self.side_by_side else 0
        return lax.map(lambda x: function(*x), rows, batch_size=at_once or None)


@pytree
class IntegratedSampler(Integrated):
    """Of one session."""

    model: TrapModel
    grid: Grid
    guesses: Guesses
    shapes: tuple[float, float] | None = static()  # of psi's Beta prior

    @property
    def posterior(self) -> Posterior:
        return Posterior(self.model, self.grid, self.shapes)

    @property
    def grids(self) -> list[Grid]:
        return [self.grid]

    def with_grid(self, grid: Grid) -> Self:
        return replace(self, grid=grid)

    def with_guesses(self, guesses: Guesses) -> Self:
        return replace(self, guesses=replace(guesses, marked=None))

    def joint_guesses(self) -> Guesses:
        return self.guesses

    def measure(self, position: Position) -> tuple[Array, Array]:
        posterior = self.posterior
        terms, log_tilt, _ = posterior(position)
        return terms, posterior.mean_size(log_tilt)

    def kept(self, key: Array, evaluated: Evaluated) -> Kept:
        _, log_tilt, marginal = evaluated
        if not self.places_animals:
            return Kept(log_tilt, marginal.log_mean, None, None)
        candidates = choose_candidates(key, self.grid, marginal.by_node)
        return Kept(log_tilt, marginal.log_mean, marginal.pointwise, candidates)

    def drawn(
        self, key: Array, theta: Theta, kept: Kept, earlier: Draw, iteration: Iteration
    ) -> Draw:
        """A batch of draws, from as many rows of `theta` and of what was kept with each."""
        (size_key, key), posterior = random.split(key), self.posterior
        log_sizes = jax.vmap(posterior.log_sizes)(kept.log_tilt)
        rows = jnp.arange(self.sweeps_at_once)
        uniform = unit(random_bits(size_key, rows.shape))
        size = posterior.detected + choose_by_logs(uniform, log_sizes, rows)
        draws = earlier._replace(marked=size, log_mean=kept.log_mean, pointwise=kept.pointwise)
        if not self.places_animals:
            return draws

        def place(key: Array, *given: Any) -> tuple[Array, Array]:
            return place_animals(key, self.model, self.grid, self.side_by_side, *given)

        def with_animals() -> Draw:
            keys = random.split(key, self.sweeps_at_once)
            # On pixels it is a few small steps, which are quicker together even on a CPU.
            each = partial(self._each, place) if self.grid.boxes else jax.vmap(place)
            locations, classes = each(keys, theta, kept.candidates, size)
            present = jnp.arange(locations.shape[1]) < size[:, None]
            return draws._replace(
                locations=locations, present=present, classes=classes.astype(jnp.int16)
            )

        if self.side_by_side:  # a GPU would wait at a branch
            return with_animals()
        # Warm-up has no use for them.
        return lax.cond(iteration.adapting, lambda: draws, with_animals)

    def blank_batch(self, theta: dict[str, Any]) -> Draw:
        assert self.model.marked is not None
        slots, none = len(self.model.marked.roster.listed), jnp.int32(0)
        draw = Draw(
            theta=theta,
            marked=none,
            unmarked=none,
            locations=jnp.zeros((slots, 2)),
            present=jnp.zeros(slots, bool),
            classes=jnp.zeros(slots, jnp.int16),
            log_mean=jnp.zeros(()) if self.model.poisson else None,
            pointwise=jnp.zeros(self.model.marked.listed_at_most),
        )
        return self._repeated(draw if self.places_animals else draw.without_animals())

    @property
    def values_each(self) -> int:
        assert self.model.marked is not None
        *_, tiles, nodes, _ = self.grid.points.shape
        near = tiles if self.grid.near_animals is None else self.grid.near_animals.shape[-2]
        classes = self.model.detection.class_levels.shape[-2]
        return classes * nodes * (tiles + near * self.model.marked.listed_at_most)

    def _try(self, key: Array, position: Position) -> Trial:
        evaluated = self.posterior(position)
        return Trial(position, evaluated.terms, self.kept(key, evaluated))

    def _complete(self, key: Array, states: Trial, earlier: Draw, iteration: Iteration) -> Draw:
        theta = jax.vmap(self.model.layout.constrain)(states.position)
        return self.drawn(key, theta, states.kept, earlier._replace(theta=theta), iteration)

    def _blank_draws(self, position: Position) -> Draw:
        return self.blank_batch(self.model.layout.constrain(position))
