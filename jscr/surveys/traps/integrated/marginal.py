"""The probability of each detected animal's history, with its centre and its class summed out.

It is all that maximum likelihood and the `integrated` sampler need of the records. They differ only
in the distribution of N.

References:
    Borchers and Efford (2008). Spatially explicit maximum likelihood methods for capture-recapture
    studies. Biometrics 64.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jscr.components.layout import Theta
from jscr.surveys.traps.integrated.grid import Grid, NodeDistances
from jscr.surveys.traps.model.cohort import Cohort
from jscr.surveys.traps.model.model import TrapModel


class ByNode(NamedTuple):
    """Log probabilities that a centre is at each node, and of its records there, by class."""

    undetected: Float[Array, "tiles nodes #classes"]
    detected: Float[Array, "near animals nodes #classes"]
    by_tile: Float[Array, "near animals classes"]  # the sum of that, with each class's share


class Marginal(NamedTuple):
    """Log probabilities leave out `log_constants`, and are 0 for the padding."""

    histories: Float[Array, " animals"]  # with each animal's fixes and recorded class
    collars: Array  # of the fixes of the collared animals that were never detected
    detection: Array  # the probability that an animal is detected at all
    # Of each history, given that the animal was detected, and given its recorded class.
    pointwise: Float[Array, " animals"]
    by_node: ByNode
    greatest_hazard: Array  # a bound on any animal's, over the whole survey
    log_mean: Array | None  # of N, where that is Poisson


def detected_cohort(model: TrapModel) -> Cohort:
    """The slots that detected animals may have."""
    assert model.marked is not None
    return model.marked_cohort(model.marked.roster.listed).first(model.marked.listed_at_most)


def sum_out(model: TrapModel, grid: Grid, theta: Theta) -> Marginal:
    """Sum over the grid and the classes, at these values of the parameters."""
    assert model.marked is not None
    detection, cohort, values = (
        model.detection,
        detected_cohort(model),
        model.detection.values(theta),
    )
    at = NodeDistances(grid, detection, values, cohort.slots)
    log_density, log_level = grid.log_density(theta)
    unseen, odds = cohort.histories.log_chances(detection, values, at)
    if fixes := cohort.roster.telemetry:
        odds += at.at_own_centers(partial(fixes.log_likelihood, detection, values))
    undetected = log_density[..., None] + unseen
    detected = at.for_animals(undetected) + odds
    log_shares = cohort.log_classes(values, jnp.zeros((cohort.slots, 1)))
    by_tile = jax.nn.logsumexp(detected, 2) + log_shares
    histories = jax.nn.logsumexp(by_tile, (0, 2))

    by_class = -(jnp.exp(log_density)[..., None] * jnp.expm1(unseen)).sum((0, 1))
    by_class = jnp.clip(by_class, jnp.finfo(by_class.dtype).tiny, 1)
    detectable = jax.nn.logsumexp(log_shares + jnp.log(by_class), 1)
    collars = model.marked.undetected
    return Marginal(
        histories=jnp.where(cohort.roster.listed, histories, 0),
        collars=collars.log_likelihood(detection, values).sum() if collars else jnp.zeros(()),
        detection=(values.shares * by_class).sum(),
        pointwise=jnp.where(cohort.roster.listed, histories - detectable, 0),
        by_node=ByNode(undetected, detected, by_tile),
        greatest_hazard=-unseen.min() * detection.greatest_response(values),
        log_mean=model.poisson.log_mean_at(theta, log_level) if model.poisson else None,
    )


def log_poisson_size(detected: Array, log_mean: Array, detection: Array) -> Array:
    """What a Poisson N with no bound adds to the histories, less log(`detected`!)."""
    return detected * log_mean - jnp.exp(log_mean) * detection
