"""One simulated survey of plots, in arrays whose shapes depend on the design alone."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random
from jaxtyping import Int

from jscr.models.parameters import Theta
from jscr.models.plots.model import PlotModel
from jscr.models.simulation_centers import Scattered
from jscr_kernels.draws import random_bits
from jscr_kernels.paths import Paths, occupancy_of


class Simulated(NamedTuple):
    data: Int[Array, "plots occasions columns"]  # the counts, as `with_data` takes them
    paths: Paths
    complete: Array  # False if the density is so peaked that not all centres could be drawn


def simulate(model: PlotModel, theta: Theta, size: Array | int, key: Array) -> Simulated:
    """`size` is N, which is at most M. `theta` needs no psi."""
    ground, slots = model.ground, model.abundance.slots
    for_centers, for_paths, for_counts = random.split(key, 3)
    movement = ground.movement(theta)
    centers, complete = ground.draw_centers(for_centers, movement, jnp.asarray(size), slots)
    paths = model.draw_paths(
        random_bits(for_paths, (2 * model.occasions + 1, slots)), theta, centers
    )
    paths = paths._replace(stays=jnp.where(jnp.arange(slots) < size, paths.stays, 0))
    occupancy = model.by_plot(occupancy_of(paths, model.plots))
    return Simulated(model.counts.simulate(for_counts, theta, occupancy), paths, complete)


def scatter_in_plots(model: PlotModel, theta: Theta, size: Array, key: Array) -> Scattered:
    counts, paths, complete = simulate(model, theta, size, key)
    available = paths.available.sum(1, dtype=jnp.int32)
    return Scattered(counts, model.ground.location(paths.centers), complete, available)
