"""How many of the slots are real animals: a binomial number, or a Poisson one."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, logit, xlog1py, xlogy

from jscr.components.arrays import Leaf, bucket
from jscr.components.density import DensitySurface, Trend
from jscr.components.layout import Theta
from jscr.components.pytrees import pytree, static
from jscr_kernels.draws import log_gamma


@pytree
class Abundance:
    """N is binomial given psi. With `shapes`, psi has that Beta prior and is integrated out.

    Where `taken` is not None, the slots are all M, and that many of them hold marked animals.
    """

    taken: Leaf
    slots: int = static()
    shapes: tuple[Leaf, Leaf] | None
    counts_marked: bool = static()  # whether the marked animals are draws of psi too
    spare: Leaf = 0  # of the slots: those that only round their number up, and are never used

    def rounded_up(self) -> "Abundance":
        """So that surveys with a similar M share their shapes. A list has one more entry."""
        slots = bucket(self.slots + 1, per_doubling=4) - 1
        return replace(self, slots=slots, spare=slots - self.slots)

    @property
    def usable(self) -> Any:
        """The slots that are not spare."""
        return self.slots - self.spare

    @property
    def free(self) -> Any:
        """The slots that unmarked animals may have."""
        return self.usable if self.taken is None else self.usable - self.taken

    def log_growth(self, size: Array, psi: Array | None) -> Array:
        """log P(size + 1) / P(size), of the number of unmarked animals."""
        return self.log_opening(size, psi, size + 1)

    def log_opening(self, size: Array, psi: Array | None, ways: Array | int = 1) -> Array:
        """The same, for animals that are told apart, or divided by the `ways` to number them."""
        idle = (self.free - size).astype(float)
        if self.shapes is None:
            return jnp.log(idle / ways) + logit(psi)
        a, b = self.shapes
        return jnp.log(idle / ways * (a + self._real(size)) / (b + jnp.maximum(idle - 1, 0)))

    def log_density(self, size: Array, psi: Array | None) -> list[Array]:
        """The terms that hold psi."""
        if psi is None:
            return []
        return [xlogy(1.0 * self._real(size), psi), xlog1py(1.0 * (self.free - size), -psi)]

    def log_odds(self, key: Array, size: Array, psi: Array | None) -> Array:
        """Of psi, which is drawn given N where it is integrated out."""
        if self.shapes is None:
            return logit(psi)
        shapes = jnp.array(self.shapes) + jnp.stack([self._real(size), self.free - size])
        real, idle = log_gamma(key, shapes)
        return real - idle

    def _real(self, size: Array) -> Array:
        return size + self.taken if self.counts_marked else size


@pytree
class PoissonSize:
    """N is Poisson with the mean mu, and cut off at M. It includes d animals by design.

    Two auxiliary variables make it binomial, so that every sampler serves it as it is. With

        t ~ Gamma(M - N + 1) and v ~ Beta(N - d + 1, d), or v = 1 where d is 0,

    N has the weight exp(-mu) mu^N v^N t^(M - N) for each choice of its slots. So given t and v,
    each slot is real with the odds mu v / t, which stand for those of psi.
    """

    area: Leaf  # of the state space, in the unit that D0 is given for
    log_scale: Leaf  # log(v / t)
    M: Leaf

    def log_mean(self, theta: Theta, surface: DensitySurface | None, trend: Trend | None) -> Array:
        """log mu."""
        return self.log_mean_at(theta, surface.log_level(trend) if surface and trend else 0.0)

    def log_mean_at(self, theta: Theta, log_level: Array | float) -> Array:
        """The same, given the log of the density formula's mean over the space."""
        return jnp.log(theta["D0"][0] * self.area) + log_level

    def log_weight(self, log_mean: Array, size: Array, by_design: Array | int) -> Array:
        """The probability of N, times the (N - d)! ways to number the animals not by design."""
        ways = gammaln(size - by_design + 1.0) - gammaln(size + 1.0)
        return jnp.where(size <= self.M, ways + size * log_mean - jnp.exp(log_mean), -jnp.inf)

    def given(self, key: Array, size: Array, by_design: Array | int) -> "PoissonSize":
        """With t and v drawn, given N and d."""
        shapes = jnp.array([self.M - size + 1, size - by_design + 1, jnp.maximum(by_design, 1)])
        log_t, drawn, designed = log_gamma(key, shapes.astype(float))
        log_v = jnp.where(by_design > 0, jax.nn.log_sigmoid(drawn - designed), 0)
        return replace(self, log_scale=log_v - log_t)

    def psi(self, log_mean: Array) -> Array:
        return jax.nn.sigmoid(log_mean + self.log_scale)

    def log_remainder(self, log_mean: Array, apart: Array | int) -> Array:
        """What mu adds beside the terms of psi, where `apart` of the animals stand outside psi."""
        each = jax.nn.softplus(log_mean + self.log_scale)
        return apart * log_mean + (self.M - apart) * each - jnp.exp(log_mean)
