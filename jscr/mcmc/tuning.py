"""Step sizes by dual averaging, NUTS's metric, and the running means that they are set from."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float


class _Aim(NamedTuple):
    acceptance: float
    least: float
    most: float


# "move" is in units of sigma, and the others in the unconstrained coordinates.
_AIMS = {"walk": _Aim(0.3, 1e-12, 1e12), "nuts": _Aim(0.8, 1e-6, 2.0), "move": _Aim(0.4, 0.02, 2.5)}
# One Metropolis step's acceptance is far noisier than a trajectory's, for which 0.05 was chosen.
_SHRINKAGE = 0.3
# With more coordinates than this, a window has far too few draws to show their correlations.
_MOST_FOR_A_DENSE_METRIC = 150


class DualAveragingState(NamedTuple):
    """BlackJAX's, which a fit that finds its code compiled need not import."""

    log_x: Array
    log_x_avg: Array
    step: Array
    avg_error: Array
    mu: Array


class Tuning(NamedTuple):
    steps: dict[str, DualAveragingState]
    metric: Float[Array, "*free free"]  # the `scale` of the NUTS kernel, or its diagonal
    rounds: Array  # in a sweep: of births and deaths, or in plots of tau's further steps
    block: Array  # the most animals that are born or die at once
    moves: Array  # the moves of a centre, for each birth or death
    candidacy: Array  # the chance that an idle slot takes part in a sweep: marked, and unmarked
    means: dict[str, Array]  # of what the blocks report, since the window began
    sweeps: Array  # in the window

    def step_size(self, name: str, adapting: Array) -> Array:
        state = self.steps[name]
        size = jnp.exp(jnp.where(adapting, state.log_x, state.log_x_avg))
        return jnp.clip(size, _AIMS[name].least, _AIMS[name].most)

    def observe(self, reports: Mapping[str, Array], adapting: Array) -> "Tuning":
        """Take in one sweep's reports. One that has a step's name is its acceptance rate."""
        steps, means, sweeps = dict(self.steps), dict(self.means), self.sweeps + 1
        for name, value in reports.items():
            if name == "scores":
                value = value * (value[:, None] if self.metric.ndim == 2 else value)
            means[name] += (value - means[name]) / sweeps
            if name in steps:
                updated = _update(steps[name], _AIMS[name].acceptance - value)
                steps[name] = jax.tree.map(partial(jnp.where, adapting), updated, steps[name])
        return self._replace(steps=steps, means=means, sweeps=sweeps)

    def restarted(self) -> "Tuning":
        """Begin a new window from the step sizes that this one settled on."""
        steps = {name: _settled(self.step_size(name, jnp.array(False))) for name in self.steps}
        means = jax.tree.map(jnp.zeros_like, self.means)
        return self._replace(steps=steps, means=means, sweeps=jnp.zeros_like(self.sweeps))

    def with_new_metric(self) -> "Tuning":
        """Whiten by the mean outer product of the gradient.

        Within a Gibbs sweep NUTS sees the conditional posterior, whose precision that estimates.
        The covariance of the draws is the marginal one, and may be many times wider.
        """
        products, size = self.means["scores"], len(self.metric)
        trust = self.sweeps / (self.sweeps + 2.0 * size)
        if products.ndim == 1:
            metric = self.metric / jnp.sqrt(products + 1e-4)
        else:
            precision = products * jnp.where(jnp.eye(size, dtype=bool), 1, trust)
            root = jnp.linalg.cholesky(precision + 1e-4 * jnp.eye(size))
            metric = jax.scipy.linalg.solve_triangular(root, self.metric.T, lower=True).T
        usable = jnp.isfinite(metric).all() & (self.sweeps > 0)
        steps = {**self.steps, "nuts": _settled(jnp.array(0.5, float))}
        return self._replace(metric=jnp.where(usable, metric, self.metric), steps=steps)


def first_tuning(spread: Float[Array, " coordinates"], free: tuple[int, ...]) -> Tuning:
    """`spread` is a guess at each coordinate's conditional standard deviation."""
    zero, chosen = jnp.zeros(()), spread[jnp.array(free, jnp.int32)]
    scalars = ("nuts", "divergent", "move", "flip", "center", "size", "full")
    metric = jnp.diag(chosen) if len(free) <= _MOST_FOR_A_DENSE_METRIC else chosen
    means = {
        "walk": jnp.zeros_like(spread),
        "scores": jnp.zeros_like(metric),
        **dict.fromkeys(("real", "moments"), jnp.zeros(2)),
    }
    sizes = {"walk": 2 * spread, "nuts": zero + 0.5, "move": zero + 1.5}
    return Tuning(
        steps={name: _settled(size) for name, size in sizes.items()},
        metric=metric,
        rounds=jnp.int32(1),
        block=jnp.int32(2),
        moves=zero + 0.25,
        candidacy=jnp.ones(2),
        means={**means, **dict.fromkeys(scalars, zero)},
        sweeps=zero,
    )


def nuts_reports(info: Any) -> dict[str, Array]:
    return {
        "nuts": jnp.nan_to_num(info.acceptance_rate),
        "divergent": info.is_divergent.astype(float),
        "scores": jnp.nan_to_num(info.score, posinf=0, neginf=0),
    }


def _update(state: DualAveragingState, error: Array) -> DualAveragingState:
    from blackjax.optimizers.dual_averaging import dual_averaging

    return DualAveragingState(*dual_averaging(gamma=_SHRINKAGE)[1](state, error))


def _settled(size: Array) -> DualAveragingState:
    """BlackJAX starts its average at 1 and pulls toward ten times the size; this does neither."""
    log_size = jnp.log(size).astype(float)
    return DualAveragingState(log_size, log_size, jnp.ones(()), jnp.zeros_like(log_size), log_size)
