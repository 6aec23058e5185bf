"""Independence Metropolis-Hastings, from a mixture of t distributions.

A proposal does not depend on the chain's state. So a whole batch can be drawn and evaluated side by
side, and only the accepting, which is a comparison of two numbers, is sequential. The last
component of the mixture is wide and heavy-tailed, which keeps the ratio of the target to the
proposal bounded.

References:
    Tierney (1994). Markov chains for exploring posterior distributions. Annals of Statistics 22.
    Cappé, Douc, Guillin, Marin and Robert (2008). Adaptive importance sampling in general mixture
    classes. Statistics and Computing 18.
    docs/samplers.md, "integrated".
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp, ndtri
from jaxtyping import Float, Int

from jscr_kernels.compiling import scan_written_out
from jscr_kernels.draws import choose, log_acceptance, random_bits, unit

_FREEDOM = np.array([10, 10, 10, 2])  # of each component. Each is even.
_WIDE_SHARE, _WIDE_SCALE = 0.04, 2.0
_FITTED = len(_FREEDOM) - 1
_EM_STEPS = 12


class Mixture(NamedTuple):
    """A mixture of multivariate t distributions.

    Attributes:
        shares: The probability of each component, (components,).
        means: (components, coordinates).
        roots: Each scale matrix's lower Cholesky factor, (components, coordinates, coordinates).
    """

    shares: Float[Array, " components"]
    means: Float[Array, "components coordinates"]
    roots: Float[Array, "components coordinates coordinates"]


def around(mean: Array, root: Array) -> Mixture:
    """The proposal for a target that is nearly normal.

    Args:
        mean: The target's middle, (coordinates,).
        root: Any square root of its covariance, `root @ root.T`.

    Returns:
        A mixture whose components all have this shape.
    """
    covariance = _outer(root.T).sum(0)
    repeated = (jnp.broadcast_to(x, (_FITTED, *x.shape)) for x in (mean, covariance))
    return _with_wide_component(jnp.ones(_FITTED) / _FITTED, *repeated)


def sample(rng_key: Array, mixture: Mixture, size: int) -> Float[Array, "size coordinates"]:
    """Draw from the mixture. No loop depends on the random numbers.

    Args:
        rng_key: A JAX random key.
        mixture: What is drawn from.
        size: The number of draws.

    Returns:
        Independent draws, (size, coordinates).
    """
    halves, dimension = int(_FREEDOM.max()) // 2, mixture.means.shape[1]
    uniform = unit(random_bits(rng_key, (1 + halves + dimension, size)))
    component = choose(uniform[0], jnp.broadcast_to(mixture.shares, (size, len(_FREEDOM))))
    half = jnp.asarray(_FREEDOM // 2)[component]
    # A chi-squared variable with 2k degrees of freedom is twice the sum of k exponentials.
    exponentials = jnp.where(
        jnp.arange(halves)[:, None] < half, -jnp.log(uniform[1 : 1 + halves]), 0
    )
    steps = ndtri(uniform[1 + halves :]) * lax.rsqrt(exponentials.sum(0) / half)
    return mixture.means[component] + (mixture.roots[component] * steps.T[:, None]).sum(-1)


def log_density(
    mixture: Mixture, points: Float[Array, "size coordinates"]
) -> Float[Array, " size"]:
    """The mixture's normalized log-density at each point.

    Args:
        mixture: The distribution.
        points: (size, coordinates).

    Returns:
        (size,).
    """
    dimension, freedom = points.shape[1], _FREEDOM[:, None]
    squares, log_volumes = _mahalanobis(mixture.means, mixture.roots, points)
    constants = [
        [
            math.lgamma((n + dimension) / 2)
            - math.lgamma(n / 2)
            - dimension / 2 * math.log(n * math.pi)
        ]
        for n in _FREEDOM
    ]
    logs = np.array(constants) - (freedom + dimension) / 2 * jnp.log1p(squares / freedom)
    return logsumexp(logs + (jnp.log(mixture.shares) - log_volumes)[:, None], 0)


def accept_in_turn(
    rng_key: Array, log_weights: Float[Array, "candidates *chains"], batched: bool = False
) -> tuple[Int[Array, "steps *chains"], Float[Array, "steps *chains"]]:
    """Start at the first candidate, and propose each of the others in turn.

    With w = target / proposal, a move from x to an independent draw x' is accepted with probability
    min(1, w(x') / w(x)). NaN means rejection, and any move out of a NaN is accepted.

    Args:
        rng_key: A JAX random key.
        log_weights: log w, up to a constant, (candidates, ...). Further axes are separate chains.
        batched: On an accelerator, write the steps out, so that they take a few launches in all.

    Returns:
        The candidate at which the chain stands after each step, and each step's acceptance
        probability: both (candidates - 1, ...).
    """

    def step(state: tuple[Array, Array], proposal: tuple) -> tuple[tuple, tuple]:
        *proposed, log_uniform = proposal
        log_p_accept = log_acceptance(proposed[1] - state[1])
        state = jax.tree.map(
            lambda *x: jnp.where(log_uniform < log_p_accept, *x), tuple(proposed), state
        )
        return state, (state[0], jnp.exp(jnp.minimum(log_p_accept, 0)))

    logs = jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights)
    numbers = jnp.arange(1, len(logs), dtype=jnp.int32)
    proposals = numbers, logs[1:], jnp.log(unit(random_bits(rng_key, logs[1:].shape)))
    start = jnp.zeros(logs.shape[1:], jnp.int32), logs[0]
    return (scan_written_out if batched else lax.scan)(step, start, proposals)[1]


@jax.jit
def refit(mixture: Mixture, points: Array, log_weights: Array) -> Mixture:
    """Fit a mixture to weighted draws by EM, if that beats the present one on held-out draws.

    Args:
        mixture: The present proposal.
        points: Draws from it, or from earlier ones, (size, coordinates).
        log_weights: The log of the target over the proposal that made each, (size,). -inf or NaN
            leaves a draw out.

    Returns:
        The new mixture, or the present one.
    """
    used = jnp.isfinite(log_weights)
    weights = jax.nn.softmax(jnp.where(used, log_weights, -jnp.inf))
    weights = jnp.minimum(weights, lax.rsqrt(used.sum(dtype=float)))  # Ionides's truncation
    points, even = (
        jnp.where(used[:, None], points, mixture.means[0]),
        jnp.arange(len(used)) % 2 == 0,
    )
    subsets = jnp.stack([even, ~even, even | ~even]) * weights
    fits = jax.vmap(lambda own: _fit(mixture, points, own))(subsets)
    gains = jax.vmap(log_density, (0, None))(fits, points)[:2] - log_density(mixture, points)
    is_better = (subsets[1::-1] * gains).sum() > 0
    is_better &= jnp.isfinite(fits.roots).all()
    return jax.tree.map(lambda new, old: jnp.where(is_better, new[2], old), fits, mixture)


def _fit(present: Mixture, points: Array, weights: Array) -> Mixture:
    """Normal components, each shrunk toward the draws' covariance as that is toward the present."""
    prior = points.shape[1] + 2.0  # in draws
    counts = weights * weights.sum() / (weights**2).sum()  # they add up to the effective number

    def moments(counts: Array, mean: Array, covariance: Array) -> tuple[Array, Array]:
        mean = ((counts[:, None] * points).sum(0) + mean) / (counts.sum() + 1)
        scatter = (counts[:, None, None] * _outer(points - mean)).sum(0)
        return mean, (scatter + prior * covariance) / (counts.sum() + prior)

    root = present.roots[-1] / _WIDE_SCALE
    mean, covariance = moments(counts, present.means[-1], _outer(root.T).sum(0))

    def em_step(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        shares, means, covariances = state
        squares, log_volumes = _mahalanobis(means, jnp.linalg.cholesky(covariances), points)
        own = counts * jax.nn.softmax((jnp.log(shares) - log_volumes)[:, None] - squares / 2, 0)
        shares = (own.sum(1) + 1) / (own.sum() + _FITTED)
        return shares, *jax.vmap(moments, (0, 0, None))(own, means, covariance / 2)

    variances, axes = jnp.linalg.eigh(covariance)
    means = mean + jnp.linspace(-1, 1, _FITTED)[:, None] * axes[:, -1] * jnp.sqrt(variances[-1])
    start = jnp.ones(_FITTED) / _FITTED, means, jnp.stack([covariance / 2] * _FITTED)
    return _with_wide_component(*lax.fori_loop(0, _EM_STEPS, em_step, start))


def _with_wide_component(shares: Array, means: Array, covariances: Array) -> Mixture:
    mean = (shares[:, None] * means).sum(0)
    whole = (shares[:, None, None] * (covariances + _outer(means - mean))).sum(0)
    return Mixture(
        jnp.append((1 - _WIDE_SHARE) * shares, _WIDE_SHARE),
        jnp.vstack([means, mean]),
        jnp.linalg.cholesky(jnp.vstack([covariances, _WIDE_SCALE**2 * whole[None]])),
    )


def _mahalanobis(means: Array, roots: Array, points: Array) -> tuple[Array, Array]:
    """Squared distances by component and point, and the log determinant of each root."""
    offsets = (points - means[:, None]).swapaxes(1, 2)
    steps = jax.scipy.linalg.solve_triangular(roots, offsets, lower=True)
    return (steps**2).sum(1), jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)).sum(1)


def _outer(vectors: Array) -> Array:
    # Not by `@`, which drops to a lower precision on accelerators.
    return vectors[..., None] * vectors[..., None, :]
