"""Records of unmarked animals, with the animals that made them summed out."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jscr.models.detection import Detection
from jscr.models.pytrees import Leaf, pytree, sum_by

Sums = Float[Array, "#classes traps"]  # of the half-normal kernel over the unmarked animals

# A rate that underflows, or that subtraction leaves at or below 0, is as good as impossible.
SMALLEST_RATE = 1e-30


@pytree
class Counts:
    """For additive observation models."""

    totals: Float[Leaf, "groups traps"]

    def terms(self, detection: Detection, baseline: Array, sums: Sums) -> Array:
        rate = cell_rates(baseline, sums)
        floored, effort = jnp.maximum(rate, SMALLEST_RATE), detection.occasion_effort
        hit = detection.observation.select(lambda form: form.log_hit(floored, effort))
        return self.totals * hit - detection.effort * rate

    def of_sums(self, detection: Detection, baseline: Array) -> Callable[[Sums, Array], Array]:
        """The log-likelihood, less a constant, of the sums and a log factor on the baseline."""
        if not detection.observation.is_poisson or detection.strata > 1:
            return lambda sums, log_factor: self.terms(
                detection, jnp.exp(log_factor) * baseline, sums
            ).sum()
        by_trap, total = self.totals.sum(0), self.totals.sum()
        exposure = detection.exposure(baseline)

        def pooled(sums: Sums, log_factor: Array) -> Array:
            hits = (by_trap * jnp.log(jnp.maximum(sums[0], SMALLEST_RATE))).sum()
            return hits + total * log_factor - jnp.exp(log_factor) * (exposure * sums).sum()

        return pooled


def cell_rates(baseline: Array, sums: Sums) -> Float[Array, "groups traps"]:
    return (baseline * sums[:, None]).sum(0)


def build_counts(counts: Leaf, cell: Leaf, detection: Detection) -> Counts:
    return Counts(sum_by(cell, counts, detection.effort.size).reshape(detection.effort.shape))
