"""Every animal's centre and class, given the parameters and N.

Each animal's node and class are drawn from their exact conditional on the grid. On a continuous
space that is a proposal, once it has been spread over the node's cell. A few independent
Metropolis-Hastings steps then take it to the conditional in the plane.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jaxtyping import Float, Int

from jscr.surveys.traps.integrated.grid import Grid
from jscr.surveys.traps.integrated.marginal import ByNode, detected_cohort
from jscr.surveys.traps.model.detection import ByClass, Values, of_own_class
from jscr.surveys.traps.model.model import TrapModel
from jscr_kernels import independence
from jscr_kernels.draws import choose_in_rows, random_bits, unit

_PROPOSALS = 6  # for each centre, of which about four in five are accepted
_SLOTS_PER_PAGE = 64  # of undetected animals, so that the cost follows N and not M

Placed = tuple[Float[Array, "animals 2"], Int[Array, " animals"]]


def draw_animals(
    key: Array, model: TrapModel, grid: Grid, values: Values, by_node: ByNode, size: Array
) -> Placed:
    """The centre and the class of every slot. The detected come first, and `size` is N."""
    assert model.marked is not None
    cohort, detection, slots = (
        detected_cohort(model),
        model.detection,
        len(model.marked.roster.listed),
    )
    listed, (first_key, key) = cohort.roster.listed, random.split(key)
    place = partial(_place, model, grid, values)

    log_shares = cohort.log_classes(values, jnp.zeros((cohort.slots, 1)))
    tiles = None if grid.near_animals is None else grid.near_animals.T
    detected = place(
        first_key,
        jnp.transpose(by_node.detected, (1, 3, 0, 2)),
        log_shares,
        tiles,
        jnp.arange(cohort.slots),
        partial(cohort.log_likelihood, detection, values),
    )

    def add_page(page: Array, animals: Placed) -> Placed:
        more = place(
            random.fold_in(key, page),
            jnp.moveaxis(by_node.undetected, -1, 0)[None],
            jnp.log(values.shares)[None],
            None,
            jnp.zeros(_SLOTS_PER_PAGE, jnp.int32),
            partial(cohort.log_unseen, detection, values),
        )
        put = partial(
            lax.dynamic_update_slice_in_dim, start_index=known + page * _SLOTS_PER_PAGE, axis=0
        )
        return jax.tree.map(put, animals, more)

    known, room = listed.sum(dtype=jnp.int32), slots + _SLOTS_PER_PAGE
    animals = jax.tree.map(lambda x: jnp.resize(x, (room, *x.shape[1:])), detected)
    animals = lax.fori_loop(jnp.int32(0), -((known - size) // _SLOTS_PER_PAGE), add_page, animals)
    return jax.tree.map(lambda x: x[:slots], animals)


def _place(
    model: TrapModel,
    grid: Grid,
    values: Values,
    key: Array,
    logs: Float[Array, "rows #classes near nodes"],
    log_shares: Float[Array, "rows classes"],
    tiles: Int[Array, "rows near"] | None,
    row: Int[Array, " animals"],
    log_likelihood: Callable[[Array], ByClass],
) -> Placed:
    """Each animal draws from its row of `logs`. `log_likelihood` takes a centre for each."""
    boxes, (node_key, box_key, accept_key) = grid.boxes, random.split(key, 3)
    joint = logs + log_shares[..., None, None]
    flat, rows = joint.reshape(len(joint), -1), jnp.tile(row, _PROPOSALS if boxes else 1)
    weights = jnp.exp(flat - flat.max(1, keepdims=True))
    chosen, _ = choose_in_rows(unit(random_bits(node_key, rows.shape)), weights, rows)
    of_class, near, node = jnp.unravel_index(chosen, joint.shape[1:])
    tile = near if tiles is None else tiles[rows, near]
    if boxes is None:
        return grid.points[tile, node], of_class

    steps = unit(random_bits(box_key, (2, boxes.tries, len(rows))))[..., None] - 0.5
    tried = boxes.middles[tile, node] + steps[0] * boxes.axes[0] + steps[1] * boxes.axes[1]
    inside = model.habitat.contains(tried)
    points = tried[inside.argmax(0), jnp.arange(len(rows))]
    points = jnp.where(inside.any(0)[:, None], points, boxes.inside[tile, node])
    likelihood = jax.vmap(log_likelihood)(points.reshape(_PROPOSALS, -1, 2)).reshape(len(rows), -1)
    target = of_own_class(likelihood, of_class) + model.log_relative(values, points)
    proposal = logs[rows, of_class % logs.shape[1], near, node] + boxes.log_density[tile, node]
    log_weights = jnp.where(inside.any(0), target - proposal, -jnp.inf).reshape(_PROPOSALS, -1)
    last = independence.accept_in_turn(accept_key, log_weights)[0][-1]
    at = last * len(row) + jnp.arange(len(row))
    return points[at], of_class[at]
