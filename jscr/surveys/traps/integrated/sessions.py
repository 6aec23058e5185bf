"""The `integrated` sampler of several sessions. Their marginal likelihoods multiply."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from jscr.components.layout import Layout, Position, Theta
from jscr.components.pytrees import pytree, static
from jscr.components.stacks import Stacks
from jscr.mcmc.sampler import Draw, Iteration
from jscr.surveys.traps.integrated.grid import Grid
from jscr.surveys.traps.integrated.sampler import Integrated, IntegratedSampler, Kept, Trial
from jscr.surveys.traps.model.stacking import SessionsModel, in_each_session
from jscr.surveys.traps.sampler.start import Guesses, joined_guesses


@pytree
class IntegratedSessions(Integrated):
    """Its position has every session's parameters. The sessions' own samplers only evaluate."""

    sessions: Stacks[IntegratedSampler]
    layout: Layout = static()
    own: tuple[str, ...] = static()  # the parameters with an entry for each session

    @property
    def model(self) -> SessionsModel:
        return SessionsModel(self.layout, self.sessions.each(lambda session: session.model))

    @property
    def grids(self) -> list[Grid]:
        return [part.grid for part in self.sessions.parts]

    @property
    def values_each(self) -> int:
        return max(part.values_each for part in self.sessions.parts)

    def with_grid(self, grid: Stacks[Grid]) -> Self:
        return self.with_sessions(self.sessions.each(IntegratedSampler.with_grid, grid))

    def with_sessions(self, sessions: Stacks[IntegratedSampler]) -> Self:
        return replace(self, sessions=sessions)

    def joint_guesses(self) -> Guesses:
        return joined_guesses(self.sessions.each(lambda x: x.guesses).gathered(), self.own)

    def measure(self, position: Position) -> tuple[Array, Array]:
        def own(session: IntegratedSampler, theta: Theta) -> tuple[Array, Array]:
            terms, log_tilt, _ = session.posterior.given(theta)
            return terms, session.posterior.mean_size(log_tilt)

        found = self._in_each(own, self.layout.constrain(position))
        return self._terms(position, found), found.each(lambda x: x[1]).gathered().sum()

    def _try(self, key: Array, position: Position) -> Trial:
        def own(session: IntegratedSampler, theta: Theta, key: Array) -> tuple[Array, Kept]:
            evaluated = session.posterior.given(theta)
            return evaluated.terms, session.kept(key, evaluated)

        found = self._in_each(own, self.layout.constrain(position), self.sessions.keys(key))
        return Trial(position, self._terms(position, found), found.each(lambda x: x[1]))

    def _complete(self, key: Array, states: Trial, earlier: Draw, iteration: Iteration) -> Draw:
        def own(session: IntegratedSampler, theta: Theta, key: Array, kept: Kept) -> Draw:
            return session.drawn(key, theta, kept, session.blank_batch({}), iteration)

        theta = jax.vmap(self.layout.constrain)(states.position)
        draws = self._in_each(own, theta, self.sessions.keys(key), _swapped(states.kept))
        return _swapped(draws.gathered())._replace(theta=theta)

    def _blank_draws(self, position: Position) -> Draw:
        draws = self.sessions.map(lambda session: session.blank_batch({})).gathered()
        return _swapped(draws)._replace(theta=self._repeated(self.layout.constrain(position)))

    def _in_each(self, function: Callable, theta: Theta, *others: Stacks) -> Stacks:
        return in_each_session(self.sessions, function, theta, self.own, *others)

    def _terms(self, position: Position, found: Stacks[tuple]) -> Array:
        each = [part[0].ravel() for part in found.parts]
        return jnp.concatenate([*each, jnp.array(self.layout.log_prior(position), float)])


def _swapped(tree: Any) -> Any:
    """The axis of a batch's draws and that of the sessions change places."""
    return jax.tree.map(lambda x: x.swapaxes(0, 1), tree)
