"""The fewest animals that explain the counts, each kept to plots that are near one another."""

import jax.numpy as jnp
from jax import Array, lax, random

from jscr.models.plots.model import PlotModel
from jscr.models.plots.movement import Movement
from jscr_kernels.paths import Paths

_LOG_FARTHEST = -8.0  # four tau: an animal is stretched further only if the slots would run out


def first_paths(key: Array, model: PlotModel, movement: Movement) -> Paths:
    """They have positive probability, provided that M is no less than any occasion's need.

    Each animal is born in a plot that still lacks one. On each occasion it fills the nearest such
    plot, or else stays at home unseen. All are available throughout.
    """
    slots, (homes, places) = model.abundance.slots, model.ground.footholds()
    plot = jnp.arange(model.plots, dtype=jnp.int32)

    def add(state: tuple) -> tuple:
        slot, lacking, home_plots, plots = state
        noise = random.gumbel(random.fold_in(key, slot), (2, model.plots))
        home = jnp.where(lacking.any(0), noise[0], -jnp.inf).argmax().astype(jnp.int32)
        nearness = model.ground.log_step(movement, homes[home], places)
        nearness = jnp.nan_to_num(nearness - nearness[home])
        nearest = jnp.where(lacking > 0, nearness + noise[1], -jnp.inf).argmax(1).astype(jnp.int32)
        needed = lacking.sum(1)
        goes = (needed > 0) & ((nearness[nearest] > _LOG_FARTHEST) | (needed >= slots - slot))
        path = jnp.where(goes, nearest, home)
        lacking = jnp.maximum(lacking - (plot == path[:, None]), 0)
        return slot + 1, lacking, home_plots.at[slot].set(home), plots.at[:, slot].set(path)

    blank = jnp.zeros((model.occasions, slots), jnp.int32)
    size, _, home_plots, plots = lax.while_loop(
        lambda state: state[1].any() & (state[0] < slots),
        add,
        (jnp.int32(0), model.counts.seen.max(0).T, blank[0], blank),
    )
    stays = jnp.where(jnp.arange(slots) < size, model.occasions, blank[0])
    return Paths(homes[home_plots], stays, places[plots], plots)
