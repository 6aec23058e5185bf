"""The counts, given how many animals were in each plot.

An occupancy is by (rings x plots, occasions). Counts come and go as a survey's `tallies` are laid
out: by (plots, occasions, columns).
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array, random
from jax.scipy.special import gammaln
from jaxtyping import Bool, Float, Int

from jscr.models.detection import Linear
from jscr.models.parameters import Theta
from jscr.models.pytrees import Leaf, pytree, static
from jscr.problem.plots.counting.form import Counting
from jscr.problem.plots.problem import PlotProblem
from jscr_kernels.paths import Trials


@pytree
class PlotCounts:
    tallies: Int[Leaf, "columns plots occasions"]
    made: Bool[Leaf, "columns plots occasions"]
    radii: Float[Leaf, "rings+1 plots 1"] | None
    detection: Linear
    levels: int = static()  # of the detection parameter within a visit
    counting: Counting = static()

    @property
    def seen(self) -> Int[Array, "trials plots occasions"]:
        return self.counting.arranged(self.tallies).sum(1, dtype=jnp.int32)

    def with_counts(self, tallies: Array) -> "PlotCounts":
        return replace(self, tallies=jnp.moveaxis(tallies, -1, 0).astype(jnp.int32) * self.made)

    def trials(self, theta: Theta) -> Trials:
        seen, log_miss = self.seen, self._log_chances(theta)[1].sum(0)
        elsewhere = (0, 1), (0, 0)
        seen = jnp.pad(seen, ((0, 0), *elsewhere)).reshape(len(seen), -1).T
        return Trials(seen, jnp.pad(log_miss, elsewhere).ravel())

    def terms(self, theta: Theta, occupancy: Array) -> Float[Array, "plots occasions"]:
        """The part of the log-likelihood that holds the parameters."""
        log_chance, log_miss = self._log_chances(theta)
        found = (self.counting.arranged(self.tallies) * log_chance).sum((0, 1))
        return found + ((occupancy - self.seen) * log_miss).sum(0)

    def log_likelihood(self, theta: Theta, occupancy: Array) -> Float[Array, "plots occasions"]:
        """Of each visit, all its rings together; 0 where there was none."""
        ways = (gammaln(occupancy + 1.0) - gammaln(occupancy - self.seen + 1.0)).sum(0)
        orders = gammaln(self.counting.arranged(self.tallies) + 1.0).sum((0, 1))
        by_ring = self.terms(theta, occupancy) + ways - orders
        return by_ring.reshape(-1, *self.made.shape[1:]).sum(0)

    def simulate(self, key: Array, theta: Theta, occupancy: Array) -> Array:
        """Counts of these animals: for a posterior draw, a replicate of the survey."""
        chances = self._chances(theta)
        present = jnp.broadcast_to(occupancy, chances[:, 0].shape).astype(chances.dtype)
        outcomes = random.multinomial(key, present, jnp.moveaxis(chances, 1, -1))
        return self._as_tallies(jnp.moveaxis(outcomes, -1, 1)).astype(jnp.int32)

    def means(self, theta: Theta, occupancy: Array) -> Array:
        return self._as_tallies(self._chances(theta) * occupancy)

    def _chances(self, theta: Theta) -> Array:
        """Of each outcome of each trial, the last of which is a miss."""
        log_chance, log_miss = self._log_chances(theta)
        chances = jnp.exp(log_chance) * self.counting.arranged(self.made)
        return jnp.concatenate([chances, jnp.exp(log_miss)[:, None]], axis=1)

    def _as_tallies(self, outcomes: Array) -> Array:
        return jnp.moveaxis(outcomes[:, :-1].reshape(self.made.shape), 0, -1)

    def _log_chances(self, theta: Theta) -> tuple[Array, Array]:
        """Of each outcome of each trial, and of each trial's miss."""
        value = jnp.broadcast_to(self.detection(theta), (self.levels, *self.made.shape[1:]))
        if self.detection.link == "logit":  # a sigmoid rounds to 0 or 1 long before it gets there
            limits = jnp.finfo(value.dtype)
            value = jnp.clip(value, limits.tiny, 1 - limits.epsneg)
        log_chance, log_miss = self.counting.log_chances(jnp, value, self.made, self.radii)
        arranged = self.counting.arranged(log_chance)
        return arranged, log_miss.reshape(len(arranged), *arranged.shape[2:])


def build_plot_counts(problem: PlotProblem) -> PlotCounts:
    survey, shapes, counting = problem.survey, problem.shapes, problem.counting
    return PlotCounts(
        tallies=np.moveaxis(survey.tallies, -1, 0),
        made=np.moveaxis(survey.made, -1, 0),
        radii=None if shapes is None or shapes.radii is None else shapes.radii[..., None],
        detection=Linear.of(problem.detection, problem.detection.row),
        levels=len(counting.levels or survey.columns),
        counting=counting,
    )
