"""One sweep of several sessions.

Given what they share, the sessions are independent. So each makes its own sweep, with the shared
parameters held, as far as drawing z and the classes. Then those parameters move, with z and the
classes summed out in every session, and then each session finishes its sweep.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, random

from jscr.components.layout import Layout, Position, Theta
from jscr.components.pytrees import pytree, static
from jscr.components.stacks import Stacks
from jscr.mcmc.sampler import Draw, Iteration, Sampler
from jscr.mcmc.tuning import Tuning, first_tuning
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.model.stacking import SessionsModel
from jscr.surveys.traps.sampler.conditional import (
    Conditional,
    Evaluated,
    Group,
    ParameterDensity,
    Terms,
    groups_of,
    joined,
    no_u_turn,
    reflect_baseline,
    walk,
)
from jscr.surveys.traps.sampler.shear import Shear, relative_total
from jscr.surveys.traps.sampler.start import ascend, scattered
from jscr.surveys.traps.sampler.state import Chain
from jscr.surveys.traps.sampler.sweep import Midway, TrapSampler
from jscr.surveys.traps.sampler.tiling import Grids

_AVERAGED = ("flip", "move", "center", "full")  # of the sessions' reports


class SessionsChain(NamedTuple):
    position: Position  # of the shared parameters
    sessions: Stacks[Chain]  # whose positions repeat it, beside their own parameters
    tuning: Tuning

    @property
    def unmarked_size(self) -> Array:
        return self.sessions.map(lambda chain: chain.unmarked_size).gathered().sum()


def _placed(model: TrapModel, own: Position, shared: Position) -> Position:
    """A session's position, with these values of the shared parameters."""
    return own.at[np.array(model.layout.coordinates(*model.shared), int)].set(shared)


@dataclass(frozen=True)
class JointConditional(ParameterDensity):
    """Of the shared parameters. Its `Evaluated` holds stacks of sums and of likelihoods."""

    shared: Layout
    sessions: Stacks[Conditional]
    positions: Stacks[Position]  # for each session's own parameters

    @property
    def layout(self) -> Layout:
        return self.shared

    @property
    def shear(self) -> Shear | None:
        def expected(theta: Theta, sums: Stacks) -> Array:
            each = self.sessions.map(
                lambda x, own: relative_total(x.model.detection, theta, own), sums
            )
            return each.gathered().sum()

        parts = self.sessions.parts
        if not all(part.population is not None and Shear.suits(part.model) for part in parts):
            return None
        return Shear.over([part.model for part in parts], self.shared, expected)

    def evaluated(self, position: Position) -> Evaluated:
        sums = self._each(lambda session, values, _: session.sums(values), position)
        likelihoods = self._each(lambda session, values, _: session.likelihoods(values), position)
        return Evaluated(position, sums, likelihoods)

    def terms_at(self, at: Evaluated) -> Terms:
        return self._terms(at, is_stale=False)[0]

    def varying(
        self, group: Group, current: Evaluated
    ) -> Callable[[Position], tuple[Terms, Evaluated]]:
        shear = self.shear

        def evaluate(position: Position) -> tuple[Terms, Evaluated]:
            sums = current.sums
            if group.outdates("rate sums"):
                sums = self._each(lambda session, values, _: session.sums(values), position)
            if shear:
                position = position - shear.offset(self.shared.constrain(position), sums)
            return self._terms(Evaluated(position, sums, current.likelihoods), group.moves_cohorts)

        return evaluate

    def _terms(self, at: Evaluated, is_stale: bool) -> tuple[Terms, Evaluated]:
        def own(session: Conditional, values: Any, position: Array, *cached: Any) -> tuple:
            sums, likelihoods = cached[0], session.likelihoods(values) if is_stale else cached[1]
            terms = session.terms_beside_priors(values, Evaluated(position, sums, likelihoods))
            return terms, likelihoods if is_stale else None

        found = self._each(own, at.position, at.sums, at.likelihoods)
        terms = self.shared.log_prior(at.position) + jax.tree.leaves(found.each(lambda x: x[0]))
        return terms, at._replace(likelihoods=found.each(lambda x: x[1])) if is_stale else at

    def _each(self, function: Callable, shared: Position, *others: Stacks) -> Stacks:
        """`function` of each session, its values and its position, and its items in the others."""

        def of_session(session: Conditional, own: Position, *rest: Any) -> Any:
            position = _placed(session.model, own, shared)
            return function(session, session.model.values_at(position), position, *rest)

        return self.sessions.map(of_session, self.positions, *others)


@pytree
class SessionsSampler(Sampler):
    """Several sessions under `marginal`, `local`, `tiled` or `latent`."""

    sessions: Stacks[TrapSampler]
    layout: Layout = static()  # of the shared parameters

    @property
    def model(self) -> SessionsModel:
        return SessionsModel(self.layout, self.sessions.each(lambda session: session.model))

    @property
    def frozen(self) -> tuple[str, ...]:
        return self._any.frozen

    @property
    def groups(self) -> list[Group]:
        return groups_of(replace(self._any.model, layout=self.layout), self.frozen)

    @property
    def walked(self) -> tuple[int, ...]:
        return joined(self.groups).coordinates

    def start(self, key: Array) -> SessionsChain:
        keys, samplers = random.split(key, 3), self.sessions
        position, spread = samplers[0].guesses.start_and_spread(self.layout)
        precision = jnp.linalg.norm(samplers.each(lambda x: x.guesses.precision).gathered())
        tuning = first_tuning(spread / precision, self.walked)
        chains = samplers.map(TrapSampler.first_state, self.sessions.keys(keys[0]))
        if self.groups and any(part.ascends for part in samplers.parts):
            given = samplers.map(TrapSampler.first_conditional, self.sessions.keys(keys[1]), chains)
            positions = chains.each(lambda chain: chain.position)
            position = ascend(JointConditional(self.layout, given, positions), position, spread)
        position = scattered(keys[2], position, spread)
        return self.with_fresh_sums(SessionsChain(position, chains, tuning))

    def sweep(self, key: Array, chain: SessionsChain, iteration: Iteration) -> SessionsChain:
        keys, samplers = random.split(key, 3), self.sessions
        begin = partial(TrapSampler.begin, iteration=iteration)
        midway = samplers.map(begin, self.sessions.keys(keys[0]), chain.sessions)
        conditional = JointConditional(
            self.layout,
            midway.each(lambda x: x.conditional),
            midway.each(lambda x: x.current.position),
        )
        cached = midway.each(lambda x: x.current.sums), midway.each(lambda x: x.current.likelihoods)
        current, reports = Evaluated(chain.position, *cached), _mean_reports(midway)
        if self.groups:
            step = no_u_turn if self._any.continuous == "nuts" else walk
            current, more = step(
                keys[1], conditional, current, self.groups, chain.tuning, iteration.adapting
            )
            reports |= more
        current = reflect_baseline(keys[2], conditional, current)

        def finish(sampler: TrapSampler, own: Midway, *cached: Any) -> Chain:
            position = _placed(sampler.model, own.current.position, current.position)
            return sampler.finish(own._replace(current=Evaluated(position, *cached)), iteration)

        chains = samplers.map(finish, midway, current.sums, current.likelihoods)
        tuning = chain.tuning.observe(reports, iteration.adapting)
        return SessionsChain(current.position, chains, tuning)

    def draw(self, chain: SessionsChain) -> Draw:
        def own(sampler: TrapSampler, state: Chain) -> Draw:
            draw = sampler.draw(state)
            theta = {x: draw.theta[x][0] for x in draw.theta if x not in sampler.model.shared}
            return draw._replace(theta=theta)

        draw = self.sessions.map(own, chain.sessions).gathered()
        return draw._replace(theta=self.layout.constrain(chain.position) | draw.theta)

    def close_window(self, chain: SessionsChain, last: bool) -> SessionsChain:
        tuning = chain.tuning
        if self._any.continuous == "nuts" and self.groups and not last:
            tuning = tuning.with_new_metric()
        chains = self.sessions.map(partial(TrapSampler.close_window, last=last), chain.sessions)
        return SessionsChain(chain.position, chains, tuning.restarted())

    def with_fresh_sums(self, chain: SessionsChain) -> SessionsChain:
        """And with its position of the shared parameters in every session."""

        def fresh(sampler: TrapSampler, own: Chain) -> Chain:
            position = _placed(sampler.model, own.position, chain.position)
            return sampler.with_fresh_sums(own._replace(position=position))

        return chain._replace(sessions=self.sessions.map(fresh, chain.sessions))

    def with_sessions(self, sessions: Stacks[TrapSampler]) -> "SessionsSampler":
        return replace(self, sessions=sessions)

    def holding(self, names: tuple[str, ...]) -> "SessionsSampler":
        return self.with_sessions(self.sessions.each(lambda part: part.holding(names)))

    def of_marked_animals(self) -> "SessionsSampler":
        return self.with_sessions(self.sessions.each(TrapSampler.of_marked_animals))

    def with_grids(self, grids: Sequence[Grids]) -> "SessionsSampler":
        """One set for each stack, whose members have the same traps and the same space."""
        stacked = [
            jax.tree.map(lambda x, size=size: np.broadcast_to(x, (size, *np.shape(x))), own)
            for own, size in zip(grids, map(len, self.sessions.members), strict=True)
        ]
        laid = self.sessions.each(TrapSampler.with_grids, self.sessions.holding(stacked))
        return self.with_sessions(laid)

    @property
    def _any(self) -> TrapSampler:
        """A stack, for the static fields that all have alike."""
        return self.sessions.parts[0]


def _mean_reports(midway: Stacks[Midway]) -> dict[str, Array]:
    found = {x: [part.reports[x] for part in midway.parts if x in part.reports] for x in _AVERAGED}
    return {name: jnp.concatenate(own).mean() for name, own in found.items() if own}
