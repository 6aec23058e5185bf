"""The centres, z and classes of all the slots of a cohort at once."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from jscr.surveys.traps.model.cohort import Cohort
from jscr.surveys.traps.model.detection import ByClass, Values
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.sampler.state import Slots
from jscr_kernels import center_walk, inclusion, pixel_centers
from jscr_kernels.draws import choose, random_bits, unit
from jscr_kernels.inclusion import draw_in_turn
from jscr_kernels.windows import Windows

_JUMP = 2.5  # in standard deviations of a centre, which after n sightings is sigma / sqrt(n)
_LEAP_CHANCE_SEEN, _LEAP_CHANCE_LISTED, _LEAP_CHANCE_OTHER = 0.03, 0.5, 0.9
_ANCHOR_CHANCE = 0.75  # the walks are for a centre that the misses or an edge push away from it
_VALUES_PER_BLOCK = 2**18
_IDLE_PER_ANIMAL = 0.5  # that take part in a sweep


def with_candidates(key: Array, cohort: Cohort, slots: Slots, chance: Array) -> Cohort:
    invited = unit(random_bits(key, slots.present.shape)) < chance
    return cohort.with_candidates(slots.present | invited, chance)


def tuned_candidacy(real: Array) -> Array:
    """From the mean share of the slots that are real."""
    return jnp.clip(_IDLE_PER_ANIMAL * real / (1 - real), 0.01, 1)


def move_centers(
    key: Array,
    model: TrapModel,
    values: Values,
    cohort: Cohort,
    centers: Array,
    windows: Windows | None,
    steps: int,
) -> tuple[Array, ByClass, Array]:
    """Returns the centres, the likelihood there, and the share of the walks that were accepted."""
    habitat, sightings = model.habitat, cohort.sightings()

    def logdensity(trial: Array) -> tuple[Array, ByClass]:
        inside = habitat.contains(trial)
        trial = jnp.where(inside[:, None], trial, centers)
        likelihood = cohort.log_likelihood(
            model.detection, values, habitat.location(trial), windows
        )
        density = cohort.log_density(values, likelihood, model.log_relative(values, trial))
        return jnp.where(inside, density, -jnp.inf), likelihood

    spread = model.detection.spread * values.sigma.mean() * lax.rsqrt(jnp.maximum(sightings, 1))
    jump = jnp.maximum(_JUMP * spread, habitat.least_jump)
    anchor = center_walk.Anchor(
        cohort.mean_location(model.detection), jump / _JUMP, _ANCHOR_CHANCE * (sightings > 0)
    )
    unseen = jnp.where(cohort.roster.listed, _LEAP_CHANCE_LISTED, _LEAP_CHANCE_OTHER)
    leap_chance = jnp.where(sightings > 0, _LEAP_CHANCE_SEEN, unseen)
    kernel = center_walk.build_kernel(habitat.propose)

    def step(state: center_walk.CenterState, key: Array) -> tuple[Any, center_walk.CenterInfo]:
        return kernel(key, state, logdensity, jump, leap_chance, anchor)

    start = center_walk.CenterState(centers, *logdensity(centers))
    state, info = lax.scan(step, start, random.split(key, steps))
    accepted = (info.walked & info.is_accepted).sum(dtype=float)
    return state.position, state.cache, accepted / jnp.maximum(info.walked.sum(dtype=float), 1)


def redraw_pixels(
    key: Array, model: TrapModel, values: Values, cohort: Cohort, centers: Array
) -> Array:
    """Draw the pixel of each listed animal. The cohort's slots are the first of `centers`.

    The others keep theirs, because the candidates of the sweep are yet to be chosen by their z.
    """
    habitat, detection, middles = model.habitat, model.detection, model.habitat.middles
    assert middles is not None

    def logdensity(pixels: Array) -> Array:
        def of_every_slot(middle: Array, unseen: Array, log_relative: Array) -> Array:
            seen = cohort.log_seen(detection, values, jnp.broadcast_to(middle, (cohort.slots, 2)))
            return cohort.log_density(values, seen + unseen, log_relative)

        at = middles[pixels]
        return jax.vmap(of_every_slot, out_axes=1)(
            at, cohort.log_unseen(detection, values, at), model.log_relative_at(values, pixels)
        )

    widest = max(cohort.slots, len(cohort.records.owner), detection.effort.size)
    kernel = pixel_centers.build_kernel(len(middles), max(_VALUES_PER_BLOCK // widest, 16))
    pixel_key, place_key = random.split(key)
    state, _ = kernel(
        pixel_key, pixel_centers.init(habitat.cell_at(centers[: cohort.slots])), logdensity
    )
    placed = habitat.within_pixel(state.position, random_bits(place_key, (cohort.slots, 2)))
    placed = jnp.where(cohort.roster.listed[:, None], placed, centers[: cohort.slots])
    return centers.at[: cohort.slots].set(placed)


def draw_presence(
    key: Array,
    model: TrapModel,
    values: Values,
    cohort: Cohort,
    slots: Slots,
    likelihood: ByClass,
    unmarked: Array,
) -> Slots:
    """Draw z and the class. `unmarked` is the number of unmarked animals."""
    present_key, class_key = random.split(key)
    if_present = cohort.log_present(values, likelihood, model.log_relative(values, slots.centers))
    if cohort.held is None:
        if_absent = cohort.log_absent(values)
        state, _ = inclusion.build_kernel()(
            present_key,
            inclusion.init(slots.present),
            lambda z: jnp.where(z, if_present, if_absent),
        )
        slots = slots._replace(present=state.position)
    elif not (cohort.is_marked and model.marked and model.marked.closed):
        present = _draw_shared(present_key, model, values, cohort, if_present, unmarked)
        slots = slots._replace(present=present)
    if len(values.shares) == 1:
        return slots
    chances = jax.nn.softmax(cohort.log_classes(values, likelihood), axis=1)
    return slots._replace(classes=choose(unit(random_bits(class_key, (cohort.slots,))), chances))


def _draw_shared(
    key: Array, model: TrapModel, values: Values, cohort: Cohort, if_present: Array, unmarked: Array
) -> Array:
    """One more animal takes one of the M slots, whether it is marked or not."""
    abundance, listed = model.abundance, cohort.roster.listed
    assert abundance is not None
    assert cohort.held is not None

    def log_opening(others: Array) -> Array:
        if not cohort.is_marked:
            return abundance.log_opening(others, values.psi)
        marked = listed.sum(dtype=jnp.int32) + others
        return replace(abundance, taken=marked).log_opening(unmarked, values.psi)

    log_odds = jnp.where(cohort.certain(), jnp.inf, if_present)
    return draw_in_turn(key, cohort.held, ~listed, log_odds, log_opening)
