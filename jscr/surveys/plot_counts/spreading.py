"""Many cheap steps of tau in the plane, for counts that leave it vague.

Given the places and the centres, tau is known to a few percent, however little the counts say. But
most of those can change without changing any count: the centres, and each place within its plot or
outside them all. Redrawing them between steps of tau has nearly the effect of summing them out.
"""

import jax.numpy as jnp
from jax import Array, lax, random

from jscr.components.layout import Layout, Position
from jscr.mcmc.tuning import Tuning
from jscr.surveys.plot_counts.movement import Movement, Plane
from jscr_kernels.compiling import as_one_kernel, as_written
from jscr_kernels.draws import random_bits, unit
from jscr_kernels.paths import Paths

_SLOTS_PER_PAGE = 32
_MOST_STEPS = (
    24  # they then cost as much as the rest of a sweep, and more gain no more than they cost
)
# Of tau's posterior variance to its conditional one: what a sweep copes with, and what a step adds.
_RATIO_PER_SWEEP, _RATIO_PER_STEP = 16, 8


def spread(
    key: Array,
    ground: Plane,
    layout: Layout,
    position: Position,
    paths: Paths,
    steps: Array,
    batched: bool,
) -> tuple[Position, Paths]:
    """Each step redraws what no count depends on, and reflects log tau about its conditional mode.

    The real animals must come first in `paths`. Their occupancy does not change. Under `vmap` the
    lengths are fixed: one page holds every slot, and it makes the most steps, whatever `steps` is.
    """
    movement, slots = ground.movement(layout.constrain(position)), len(paths.stays)
    page, places = slots if batched else min(_SLOTS_PER_PAGE, slots), paths.stays.sum()
    pages, rows = 1 if batched else -(-paths.size // page), len(paths.plots) + 3

    def log_density(tau: Array, squares: Array) -> Array:
        """Of log tau."""
        of_places = sum(ground.log_places(tau, squares, places))
        return of_places + layout.scalar_log_prior("tau", tau) + jnp.log(tau)

    def step(number: Array, carry: tuple) -> tuple:
        tau, before = carry[0], paths._replace(centers=carry[1], places=carry[2])

        def one_page(at: Array, carry: tuple) -> tuple:
            # The last page may overlap the one before, whose redrawn slots it then replaces.
            first, own_key = jnp.minimum(at * page, slots - page), random.fold_in(step_key, at)
            bits = random_bits(own_key, (rows + 1, page))
            own = _redrawn(bits[1:], ground, movement._replace(tau=tau), _page(before, first, page))
            centers, moved, squares, _ = carry
            return (
                lax.dynamic_update_slice_in_dim(centers, own.centers, first, 0),
                lax.dynamic_update_slice_in_dim(moved, own.places, first, 1),
                lax.dynamic_update_slice_in_dim(squares, ground.squares(own), first, 0),
                unit(bits[0, 0]),
            )

        step_key, start = random.fold_in(key, number), (*carry[1:], jnp.zeros(slots), jnp.ones(()))
        *after, each, uniform = lax.fori_loop(0, pages, one_page, start)
        squares = each.sum()
        proposal = squares / (2 * places) / tau
        accept = jnp.log(uniform) < log_density(proposal, squares) - log_density(tau, squares)
        return jnp.where(accept, proposal, tau), *after

    start = movement.tau, paths.centers, paths.places
    run, made = (as_written, _MOST_STEPS) if batched else (as_one_kernel, steps)
    tau, centers, moved = run(lambda: lax.fori_loop(0, made, step, start))
    position = jnp.where(tau == movement.tau, position, layout.with_scalar(position, "tau", tau))
    return position, paths._replace(centers=centers, places=moved)


def _page(paths: Paths, first: Array, slots: int) -> Paths:
    by_field = zip(paths, (0, 0, 1, 1), strict=True)
    return Paths(*(lax.dynamic_slice_in_dim(x, first, slots, axis) for x, axis in by_field))


def _redrawn(bits: Array, ground: Plane, movement: Movement, paths: Paths) -> Paths:
    """A new distance from the centre is accepted if the place stays in its plot, or in none."""
    fresh = Paths(paths.centers, paths.stays, *ground.draw_distances(bits[3:], movement, paths))
    paths = paths.placed(fresh.plots == paths.plots, fresh)
    return paths._replace(centers=ground.redraw_centers(bits[:3], movement, paths))


def spreading_reports(tau: Array, paths: Paths) -> dict[str, Array]:
    return {
        "moments": jnp.stack([jnp.log(tau), jnp.log(tau) ** 2]),
        "size": paths.stays.sum(dtype=float),
    }


def tuned_steps(tuning: Tuning) -> Array:
    """Given n places, log tau has the variance 1 / 4n."""
    mean, square = tuning.means["moments"]
    ratio = (square - mean**2) * 4 * tuning.means["size"]
    return jnp.clip((ratio - _RATIO_PER_SWEEP) / _RATIO_PER_STEP, 0, _MOST_STEPS).astype(jnp.int32)
