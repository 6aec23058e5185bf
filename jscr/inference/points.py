"""The sampler of observed points, which has only the density's coefficients to draw."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jscr.inference.plain import Block, PlainSampler, plausible
from jscr.inference.sweeper import Clock, Draw
from jscr.inference.tuning import Tuning
from jscr.models.parameters import Position
from jscr.models.points import PointModel, build_point_model
from jscr.models.pytrees import pytree
from jscr.problem.points import PointProblem

_STANDARD_ERRORS = 5  # between the starts


class PointChain(NamedTuple):
    position: Position
    tuning: Tuning


@pytree
class PointSampler(PlainSampler):
    model: PointModel

    def start(self, key: Array) -> PointChain:
        return PointChain(*self._first_position(key))

    def sweep(self, key: Array, chain: PointChain, clock: Clock) -> PointChain:
        block = Block(self.walked, lambda theta: [self.model.log_likelihood(theta)])
        position, reports = self._update_position(key, [block], chain, clock)
        return PointChain(position, chain.tuning.observe(reports, clock.adapting))

    def draw(self, chain: PointChain) -> Draw:
        points = self.model.points
        return Draw(
            theta=self.model.layout.constrain(chain.position),
            marked=jnp.int32(0),
            unmarked=jnp.int32(len(points)),
            locations=points,
            present=jnp.ones(len(points), bool),
            classes=jnp.zeros(len(points), jnp.int16),
        )


def build_point_sampler(problem: PointProblem, continuous: str, fuse: bool) -> PointSampler:
    model, coefficients = build_point_model(problem), problem.density.coefficients
    guess = {coefficients.name: np.array([plausible(0.0, p) for p in coefficients.priors])}
    variances = model.surface.nodes**2 @ np.exp(model.surface.log_weights)
    spread = _STANDARD_ERRORS / np.sqrt((problem.M + _STANDARD_ERRORS**2) * variances)
    free = [prior.fixed is None for prior in coefficients.priors]
    return PointSampler(model, guess, spread[free], continuous, fuse)
