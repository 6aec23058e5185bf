"""The posterior of the parameters alone: centres, classes, z and, under a Beta prior, psi are gone.

With n animals detected, and q the chance of never being detected, N has the weight
prior(N) N! / (N - n)! q^(N - n) for n <= N <= M.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logit, logsumexp, xlog1py, xlogy
from jaxtyping import Float

from jscr.components.abundance import Abundance
from jscr.components.layout import Position, Theta
from jscr.surveys.traps.integrated.grid import Grid
from jscr.surveys.traps.integrated.marginal import Marginal, log_poisson_size, sum_out
from jscr.surveys.traps.integrated.rounding import hazard_limit
from jscr.surveys.traps.model.model import TrapModel


class Evaluated(NamedTuple):
    terms: Float[Array, " terms"]  # they add up to the log-density
    log_tilt: Array  # what each undetected animal adds to the log weight of N
    marginal: Marginal


class Posterior:
    """For use within one traced function. `shapes` are those of psi's prior, if it is a Beta."""

    def __init__(self, model: TrapModel, grid: Grid, shapes: tuple[float, float] | None) -> None:
        assert model.marked is not None
        self.model, self.grid, listed = model, grid, model.marked.roster.listed
        self.detected, self._slots = listed.sum(dtype=jnp.int32), len(listed)
        self._has_sequences = model.marked.sequences is not None
        abundance = Abundance(self.detected, self._slots, shapes, counts_marked=True)
        self._undetected = jnp.arange(self._slots + 1, dtype=jnp.int32)
        growth = abundance.log_growth(self._undetected[:-1], jnp.array(0.5))
        if model.poisson:
            growth = -jnp.log1p(self._undetected[:-1].astype(float))
        possible = self._undetected[:-1] < abundance.free
        self._log_ways = jnp.pad(jnp.cumsum(jnp.where(possible, growth, 0)), (1, 0))
        self._log_ways = jnp.where(self._undetected <= abundance.free, self._log_ways, -jnp.inf)

    def __call__(self, position: Position) -> Evaluated:
        layout = self.model.layout
        return self.given(layout.constrain(position), layout.log_prior(position))

    def given(self, theta: Theta, priors: Sequence[Array] = ()) -> Evaluated:
        """The priors' terms are those that are given."""
        marginal, detected = sum_out(self.model, self.grid, theta), self.detected
        precision = marginal.detection.dtype
        seen = jnp.minimum(marginal.detection, 1 - jnp.finfo(precision).eps)
        log_tilt = jnp.log1p(-seen)
        if "psi" in theta:  # the sum over N is then a binomial expansion
            psi = theta["psi"][0]
            sizes = xlogy(1.0 * detected, psi) + xlog1py(
                1.0 * (self._slots - detected), -psi * seen
            )
            log_tilt += logit(psi)
        elif (log_mean := marginal.log_mean) is not None:  # and here a Poisson probability
            log_tilt += log_mean
            sizes = log_poisson_size(detected, log_mean, seen) + self._log_room(log_tilt)
        else:
            sizes = logsumexp(self.log_sizes(log_tilt))
        limit = hazard_limit(self.model.detection, self._has_sequences, precision)
        sizes = jnp.where(marginal.greatest_hazard > limit, -jnp.inf, sizes)
        others = jnp.stack([sizes, marginal.collars, *priors])
        return Evaluated(jnp.append(marginal.histories, others), log_tilt, marginal)

    def log_sizes(self, log_tilt: Array) -> Float[Array, " undetected"]:
        """The log weight of each number of undetected animals, from 0, given the parameters."""
        # Where psi is fixed at 1, the tilt is infinite and N is M.
        return self._log_ways + self._undetected * jnp.clip(log_tilt, -1e6, 1e6)

    def _log_room(self, log_tilt: Array) -> Array:
        """The probability that M holds a Poisson number of undetected animals with this mean."""
        mean = jnp.exp(log_tilt)
        # Then it is within 1e-14 of 1, and the difference would be all rounding.
        is_ample = mean + 8 * jnp.sqrt(mean) + 20 < self._slots - self.detected
        return jnp.where(is_ample, 0, logsumexp(self.log_sizes(log_tilt)) - mean)

    def mean_size(self, log_tilt: Array) -> Array:
        """The mean of N, given the parameters."""
        return self.detected + (jax.nn.softmax(self.log_sizes(log_tilt)) * self._undetected).sum()
