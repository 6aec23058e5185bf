"""Records that name no animal, listed one by one so that each can be given an owner."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jscr.models.counts import Sums, cell_rates
from jscr.models.detection import Detection
from jscr.models.pytrees import Leaf, bucket, padded, pytree, static
from jscr_kernels.draws import choose_in_rows
from jscr_kernels.owners import first_arrivals


@pytree
class Visits:
    """Under `bernoulli`, the records of one trap and occasion come from distinct trials."""

    visit: Int[Leaf, " records"]
    rank: Int[Leaf, " records"]  # within the visit
    trials: Int[Leaf, " records"]  # for each animal: the visit's effort
    visits: int = static()
    most_records: int = static()
    most_trials: int = static()


@pytree
class Totals:
    """Records whose trap was not noted."""

    occasion: Int[Leaf, " records"]
    cell: Int[Leaf, "occasions traps"]
    effort: Float[Leaf, "occasions traps"]

    def draw_cells(self, uniform: Array, rates: Float[Array, "groups traps"]) -> Array:
        trap, _ = choose_in_rows(uniform, self.effort * rates.ravel()[self.cell], self.occasion)
        return self.cell[self.occasion, trap]


@pytree
class Sightings:
    cell: Int[Leaf, " records"]  # with `totals`, any cell of the record's occasion
    counted: Bool[Leaf, " records"]  # false for padding
    visits: Visits | None
    totals: Totals | None

    def uncensored_effort(
        self, key: Array, detection: Detection, baseline: Array, sums: Sums
    ) -> Float[Array, "groups traps"]:
        """Draw the effort that went by until each binary detection, which makes it Poisson."""
        whole = detection.occasion_effort.ravel()[self.cell]
        used = first_arrivals(key, whole * cell_rates(baseline, sums).ravel()[self.cell])

        def by_cell(values: Array) -> Array:
            total = jnp.zeros(detection.effort.size).at[self.cell].add(self.counted * values)
            return total.reshape(detection.effort.shape)

        # Whole occasions are taken off first, or rounding would swamp a very early arrival.
        silent = jnp.round((detection.effort - by_cell(whole)) / detection.occasion_effort)
        return silent * detection.occasion_effort + by_cell(used * whole)


def one_by_one(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The trap and occasion of each record, in order of trap."""
    trap, occasion = np.nonzero(counts)
    repeats = counts[trap, occasion].astype(int)
    return np.repeat(trap, repeats), np.repeat(occasion, repeats)


def ranks_in_visits(counts: np.ndarray) -> np.ndarray:
    """For each record, how many of its trap and occasion come before it."""
    sizes = counts[counts > 0].astype(int)
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


def build_sightings(
    counts: np.ndarray, cell: np.ndarray, trials: np.ndarray | None = None
) -> Sightings:
    trap, occasion = one_by_one(counts)
    size, visits = bucket(len(trap)), None
    if trials is not None:
        rank, rows = ranks_in_visits(counts), bucket(int(np.count_nonzero(counts)))
        visits = Visits(
            visit=padded(np.cumsum(rank == 0) - 1, size, fill=rows),
            rank=padded(rank, size),
            trials=padded(trials[trap, occasion].astype(int), size, fill=1),
            visits=rows,
            most_records=bucket(int(counts.max(initial=0))),
            most_trials=int(trials.max(initial=1)),
        )
    return Sightings(padded(cell[trap, occasion], size), np.arange(size) < len(trap), visits, None)


def build_totals(counts: np.ndarray, cell: np.ndarray, effort: np.ndarray) -> Sightings:
    """From a count for each occasion."""
    _, occasion = one_by_one(counts[None])
    size = bucket(len(occasion))
    counted, occasion = np.arange(size) < len(occasion), padded(occasion, size)
    busiest = cell[effort.argmax(0), np.arange(len(counts))]
    return Sightings(busiest[occasion], counted, None, Totals(occasion, cell.T, 1.0 * effort.T))
