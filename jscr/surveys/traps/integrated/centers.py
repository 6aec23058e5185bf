"""Every animal's centre and class, given the parameters and N.

Each animal's node and class are drawn from their exact conditional on the grid. On a continuous
space that is a proposal, once it has been spread over the node's cell. A few independent
Metropolis-Hastings steps then take it to the conditional in the plane.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jaxtyping import Float, Int

from jscr.components.layout import Theta
from jscr.surveys.traps.integrated.grid import Grid
from jscr.surveys.traps.integrated.marginal import ByNode, detected_cohort
from jscr.surveys.traps.model.detection import ByClass, of_own_class
from jscr.surveys.traps.model.model import TrapModel
from jscr_kernels import independence
from jscr_kernels.draws import choose_by_logs, random_bits, unit

_PROPOSALS = 6  # for each centre, of which about four in five are accepted
_SLOTS_PER_PAGE = 64  # of undetected animals, so that the cost follows N and not M

Placed = tuple[Float[Array, "animals 2"], Int[Array, " animals"]]


class Chosen(NamedTuple):
    """Independent draws of some animals' nodes and classes, each (draws, animals)."""

    tile: Array
    node: Array
    of_class: Array
    log_weight: Array  # the probability of the node and of the records there, given the class


class Candidates(NamedTuple):
    """What is kept of an evaluation, so that the animals can be placed if it is accepted."""

    detected: Chosen
    undetected: Float[Array, "tiles nodes #classes"]  # as in `ByNode`


def choose_candidates(key: Array, grid: Grid, by_node: ByNode) -> Candidates:
    """Each detected animal draws a tile and a class, and then one of that tile's nodes."""
    (_, animals, classes), logs = by_node.by_tile.shape, by_node.detected
    first, second = unit(random_bits(key, (2, _draws_each(grid), animals)))
    animal, options = jnp.arange(animals), by_node.by_tile.swapaxes(0, 1).reshape(animals, -1)
    tile, of_class = jnp.divmod(choose_by_logs(first, options, animal), classes)
    in_tile = logs[tile, animal, :, of_class % logs.shape[3]].reshape(tile.size, -1)
    row = jnp.arange(tile.size).reshape(tile.shape)
    node = choose_by_logs(second, in_tile, row)
    tile = tile if grid.near_animals is None else grid.near_animals[tile, animal]
    return Candidates(Chosen(tile, node, of_class, in_tile[row, node]), by_node.undetected)


def place_animals(
    key: Array,
    model: TrapModel,
    grid: Grid,
    all_at_once: bool,
    theta: Theta,
    candidates: Candidates,
    size: Array,
) -> Placed:
    """The centre and the class of every slot. The detected come first, and `size` is N.

    The undetected are placed a page at a time as far as N, or else all at once, idle ones too.
    """
    assert model.marked is not None
    cohort, slots = detected_cohort(model), len(model.marked.roster.listed)
    known, values = cohort.roster.listed.sum(dtype=jnp.int32), model.values(theta)
    place = partial(_place, model, grid, partial(model.log_relative, values))
    logs, each = candidates.undetected, slots if all_at_once else _SLOTS_PER_PAGE
    options = logs + jnp.log(values.shares)

    def add_page(page: Array, animals: Placed) -> Placed:
        node_key, place_key = random.split(random.fold_in(key, page + 1))
        uniform = unit(random_bits(node_key, (_draws_each(grid), each)))
        flat = choose_by_logs(uniform, options.reshape(1, -1), jnp.int32(0))
        tile, node, of_class = jnp.unravel_index(flat, options.shape)
        chosen = Chosen(tile, node, of_class, logs[tile, node, of_class % logs.shape[2]])
        more = place(place_key, chosen, partial(cohort.log_unseen, model.detection, values))
        first = known + page * each
        put = partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=0)
        return jax.tree.map(put, animals, more)

    log_likelihood = partial(cohort.log_likelihood, model.detection, values)
    detected = place(random.fold_in(key, 0), candidates.detected, log_likelihood)
    rows = jnp.minimum(jnp.arange(slots + each), cohort.slots - 1)
    pages = 1 if all_at_once else -((known - size) // each)
    animals = lax.fori_loop(
        jnp.int32(0), jnp.int32(pages), add_page, (detected[0][rows], detected[1][rows])
    )
    return animals[0][:slots], animals[1][:slots]


def _draws_each(grid: Grid) -> int:
    return _PROPOSALS if grid.boxes else 1


def _place(
    model: TrapModel,
    grid: Grid,
    log_density: Callable[[Array], Array],
    key: Array,
    chosen: Chosen,
    log_likelihood: Callable[[Array], ByClass],
) -> Placed:
    """`log_likelihood` takes a centre for each of the animals."""
    boxes, (tile, node, of_class, log_weight) = grid.boxes, chosen
    if boxes is None:
        return grid.points[tile[0], node[0]], of_class[0]
    box_key, accept_key = random.split(key)
    steps = unit(random_bits(box_key, (2, boxes.tries, *tile.shape)))[..., None] - 0.5
    tried = boxes.middles[tile, node] + steps[0] * boxes.axes[0] + steps[1] * boxes.axes[1]
    inside = model.habitat.contains(tried)
    points = jnp.take_along_axis(tried, inside.argmax(0)[None, ..., None], 0)[0]
    points = jnp.where(inside.any(0)[..., None], points, boxes.inside[tile, node])
    target = of_own_class(jax.vmap(log_likelihood)(points), of_class) + log_density(points)
    log_ratios = target - log_weight - boxes.log_density[tile, node]
    steps, _ = independence.accept_in_turn(
        accept_key, jnp.where(inside.any(0), log_ratios, -jnp.inf)
    )
    last = steps[-1], jnp.arange(tile.shape[1])
    return points[last], of_class[last]
