"""What the traps record of a set of animals: one by one, or all together."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax, random
from jaxtyping import Bool, Float, Int

from jscr.models.counts import cell_rates
from jscr.models.detection import Detection
from jscr.models.pytrees import pytree
from jscr.models.values import for_classes
from jscr_kernels.rates import half_normal, rate_sums
from jscr_kernels.windows import Windows

PAGE = 16  # animals whose records are drawn at once; a number of slots is a multiple of it

Baseline = Float[Array, "#classes groups traps"]


class Animals(NamedTuple):
    locations: Float[Array, "slots 2"]
    sigma: Float[Array, " slots"]
    classes: Int[Array, " slots"]


@pytree
class Schedule:
    """When each trap works, and on a large survey which traps an animal can reach."""

    cell: Int[Array, "traps occasions"]
    effort: Float[Array, "traps occasions"]
    windows: Windows | None  # must serve every sigma that is simulated

    @property
    def near(self) -> int:
        return len(self.cell) if self.windows is None else self.windows.traps.shape[1]

    def traps_near(self, locations: Array) -> Int[Array, "animals near"]:
        """Padded with the number of traps. Without windows every trap is near."""
        if self.windows is None:
            return jnp.broadcast_to(jnp.arange(len(self.cell)), (len(locations), len(self.cell)))
        return self.windows.traps[self.windows.locate(locations)]


@pytree
class Recorder:
    detection: Detection
    schedule: Schedule
    animals: Animals

    def histories(
        self, key: Array, baseline: Baseline, present: Bool[Array, " leading"]
    ) -> Int[Array, "leading near occasions"]:
        """The records of each of the leading animals, at the traps near it."""
        pages = lax.map(
            lambda page: self._page(key, baseline, present, page)[1],
            jnp.arange(len(present) // PAGE),
        )
        return pages.reshape(len(present), *pages.shape[2:])

    def summed_histories(
        self, key: Array, baseline: Baseline, present: Bool[Array, " slots"]
    ) -> Int[Array, "traps occasions"]:
        """Counts under any observation model, at the cost of a draw for each animal."""

        def add(page: Array, counts: Array) -> Array:
            near, records = self._page(key, baseline, present, page)
            return counts.at[near].add(records, mode="drop")

        pages = jnp.where(present, jnp.arange(len(present)) // PAGE + 1, 0).max()
        return lax.fori_loop(0, pages, add, jnp.zeros_like(self.schedule.cell))

    def rates(
        self, baseline: Baseline, present: Bool[Array, " slots"]
    ) -> Float[Array, "traps occasions"]:
        """The sum of the animals' rates, for one unit of effort."""
        (locations, sigma, classes), schedule = self.animals, self.schedule
        traps, strata = len(schedule.cell), len(baseline)
        xy = self.detection.traps.T[:traps]

        def of_stratum(stratum: Array) -> Array:
            members = present & (for_classes(jnp.arange(strata), classes) == stratum)
            return rate_sums(locations, xy, sigma, members.astype(float), schedule.windows)

        sums = lax.map(of_stratum, jnp.arange(strata))
        sums = jnp.pad(sums, ((0, 0), (0, baseline.shape[-1] - traps)))
        return cell_rates(baseline, sums).ravel()[schedule.cell]

    def _page(
        self, key: Array, baseline: Baseline, present: Array, page: Array
    ) -> tuple[Array, Array]:
        slot, schedule = page * PAGE + jnp.arange(PAGE), self.schedule
        locations, sigma, classes = (values[slot] for values in self.animals)
        near = schedule.traps_near(locations)
        kernel = half_normal(locations, self.detection.traps[:, near], sigma)
        stratum = for_classes(jnp.arange(len(baseline)), classes)
        at_home = baseline.reshape(len(baseline), -1)[stratum[:, None, None], schedule.cell[near]]
        effort = jnp.take(schedule.effort, near, axis=0, mode="fill", fill_value=0)
        rates, effort = at_home * kernel[..., None], effort * present[slot, None, None]
        return near, self.drawn(random.fold_in(key, page), rates, effort, near[..., None])

    def drawn(self, key: Array, rates: Array, effort: Array, traps: Array | None = None) -> Array:
        """Records by each trap's own model. Without `traps`, the last axes are traps, occasions."""
        traps = jnp.arange(len(self.schedule.cell))[:, None] if traps is None else traps
        by_form = self.detection.observation.by_form(rates, traps)
        return reduce(jnp.add, (form.simulate(key, own, effort) for form, own in by_form))
