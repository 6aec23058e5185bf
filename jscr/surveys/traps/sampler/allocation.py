"""Giving each record that names no animal to one of the animals present."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, random

from jscr.surveys.traps.model.cohort import Cohort, Roster
from jscr.surveys.traps.model.detection import Observations, Values, for_classes
from jscr.surveys.traps.model.histories import IndependentCells, Records
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.model.unmarked import Sightings, Sums, Visits, cell_rates
from jscr.surveys.traps.sampler.state import Chain, Owners, Slots
from jscr_kernels.draws import (
    below,
    choose_in_rows,
    random_bits,
    replace_distinct,
    replace_distinct_in_turn,
    unit,
)
from jscr_kernels.rates import leading_sums
from jscr_kernels.subsets import Subset


def allocate_unidentified(
    key: Array, model: TrapModel, values: Values, marked: Slots, real: Subset | None = None
) -> Slots:
    """Where only an occasion's total was noted, a record is first given a trap."""
    assert model.marked is not None
    sightings = model.marked.unidentified
    if sightings is None or values.identified is None:
        return marked
    cell_key, owner_key = random.split(key)
    cell = sightings.cell
    if sightings.totals:
        rates, kind = _matching_rates(values, slot_sums(model, values, marked, real), sightings)
        uniform = unit(random_bits(cell_key, cell.shape))
        cell = sightings.totals.draw_cells(uniform, (1 - values.identified) * rates, kind)
    return _allocate(owner_key, model, values, marked, sightings, cell, real)


def allocate_unmarked(
    key: Array, model: TrapModel, values: Values, latent: Slots, real: Subset | None = None
) -> tuple[Slots, Cohort]:
    """Draw the latent histories. Of a binary detection, that is who came first, and when."""
    sightings, detection = model.sightings, model.detection
    assert sightings is not None
    arrival_key, owner_key = random.split(key)
    latent = _allocate(owner_key, model, values, latent, sightings, sightings.cell, real)
    effort = detection.effort
    if detection.observation.any("censored"):
        effort = model.uncensored_effort(
            arrival_key, values, slot_sums(model, values, latent, real)
        )
    cohort = latent_cohort(model, latent, effort, detection.observation.uncensored())
    return latent, replace(cohort, roster=cohort.roster.given_owners(latent.allocated, sightings))


def latent_cohort(
    model: TrapModel, latent: Slots, effort: Array, observation: Observations
) -> Cohort:
    assert latent.allocated is not None
    nobody = jnp.zeros(len(latent.present), bool)
    held = latent.present if model.shares_slots else None
    roster, marking = Roster(nobody, nobody, None, None), model.marking
    return Cohort(
        roster,
        IndependentCells(latent.allocated, effort, observation),
        marking,
        held,
        "psi",
        is_marked=False,
    )


def allocate_anonymous(
    key: Array, model: TrapModel, values: Values, chain: Chain
) -> tuple[TrapModel, Chain]:
    """Give each record that could be anybody's to a marked animal, or to the unmarked together.

    The model that is returned has the latter among its counts, and is for the rest of the sweep.
    """
    anonymous, detection, marked = model.anonymous, model.detection, chain.marked
    if anonymous is None or marked is None or chain.anonymous is None:
        return model, chain
    (arrival_key, side_key, owner_key), sightings = random.split(key, 3), anonymous.sightings
    of_marked = slot_sums(model, values, marked)
    everyone = of_marked + unmarked_sums(model, values, chain)
    if (traps := anonymous.censored) is not None:
        effort = sightings.uncensored_effort(
            arrival_key, detection, values.baseline, everyone, traps
        )
        observation = detection.observation.uncensored(traps)
        model = replace(model, detection=replace(detection, effort=effort, observation=observation))
    if model.counts:
        matching = (_matching_rates(values, sums, sightings) for sums in (of_marked, everyone))
        own, whole = (x.reshape(len(x), -1)[kind, sightings.cell] for x, kind in matching)
        is_marked = unit(random_bits(side_key, own.shape)) * whole < own
        model = _with_unmarked(model, replace(sightings, counted=sightings.counted & ~is_marked))
        sightings = replace(sightings, counted=sightings.counted & is_marked)
    before = marked._replace(allocated=chain.anonymous.records, trials=chain.anonymous.trials)
    after = _allocate(owner_key, model, values, before, sightings, sightings.cell)
    assert after.allocated is not None
    return model, chain._replace(anonymous=Owners(after.allocated, after.trials))


def _with_unmarked(model: TrapModel, more: Sightings) -> TrapModel:
    assert model.counts is not None
    sightings = model.sightings and model.sightings.joined(more)
    return replace(model, counts=model.counts.with_sightings(more), sightings=sightings)


def _matching_rates(values: Values, sums: Sums, sightings: Sightings) -> tuple[Array, Array | int]:
    """(kinds, groups, traps), of the animals that match each kind of record; and the records'."""
    if (classes := sightings.classes) is None:
        return cell_rates(values.baseline, sums)[None], 0
    rates = jax.vmap(lambda own: cell_rates(values.baseline, own[:, None] * sums))(classes.possible)
    return rates, classes.combination


def unmarked_sums(model: TrapModel, values: Values, chain: Chain) -> Sums | float:
    if chain.latent:
        return slot_sums(model, values, chain.latent)
    return 0.0 if chain.sums is None else chain.sums


def slot_sums(model: TrapModel, values: Values, slots: Slots, real: Subset | None = None) -> Sums:
    """`real` holds the animals that are present, where it pays to pick them out."""
    animals, size = (slots.centers, slots.classes, slots.present), jnp.int32(len(slots.present))
    if real is not None:
        listed = jnp.arange(len(slots.present)) < real.size
        animals, size = (slots.centers[real.order], slots.classes[real.order], listed), real.size
    return leading_sums(model.sources(values, *animals), model.detection.traps, size)


def _allocate(
    key: Array,
    model: TrapModel,
    values: Values,
    slots: Slots,
    sightings: Sightings,
    cell: Array,
    real: Subset | None = None,
) -> Slots:
    """A record keeps its owner if every rate there has underflowed."""
    assert slots.allocated is not None
    before = slots.allocated
    owner_key, trial_key = random.split(key)
    sites, row = _sites(model, values, sightings, cell)
    animals = *model.habitat.location(slots.centers).T, slots.classes
    odds = partial(_odds, model, values)
    if real is None:
        each = jax.tree.map(lambda x: x[None], animals), jax.tree.map(lambda x: x[:, None], sites)
        weights = jnp.where(slots.present, odds(*each), 0)
        owner, drawn = choose_in_rows(unit(random_bits(owner_key, cell.shape)), weights, row)
    else:
        uniform = unit(random_bits(owner_key, (2, *cell.shape)))
        owner, drawn = real.choose(uniform, odds, animals, sites, row)
    drawn &= sightings.counted
    owner, cell = jnp.where(drawn, owner, before.owner), jnp.where(drawn, cell, before.cell)
    trials = slots.trials
    if sightings.visits is not None:
        owner, trials = _with_distinct_trials(
            trial_key, slots, sightings.visits, owner, drawn, in_turn=real is not None
        )
    return slots._replace(
        allocated=Records(owner, cell, sightings.counted.astype(float)), trials=trials
    )


class _Sites(NamedTuple):
    """The traps, the cells or the records: the fewest within which the animals' odds are alike."""

    x: Array
    y: Array
    baseline: list[Array]  # of each stratum, where it differs among them or counts trials
    has_trials: Array | None


def _sites(
    model: TrapModel, values: Values, sightings: Sightings, cell: Array
) -> tuple[_Sites, Array]:
    """Also returns each record's site."""
    detection, baseline = model.detection, values.baseline_by_cell
    has_trials = detection.observation.any("trials")
    alike = not has_trials and detection.strata == 1
    cells = detection.traps.shape[1] if alike else detection.effort.size
    by_record = len(cell) < cells or sightings.classes is not None
    sites, row = (cell, jnp.arange(len(cell))) if by_record else (jnp.arange(cells), cell % cells)
    trap, baseline = detection.trap_of(sites), baseline[:, sites]
    if sightings.classes:
        baseline *= sightings.classes.by_record.T
    trials = detection.observation.where("trials")[trap] if has_trials else None
    return _Sites(
        detection.traps[0, trap], detection.traps[1, trap], [] if alike else list(baseline), trials
    ), row


def _odds(model: TrapModel, values: Values, animals: tuple, sites: _Sites) -> Array:
    """That an animal made a record at a site. Their arrays broadcast together."""
    x, y, classes = animals
    squares = (x - sites.x) ** 2 + (y - sites.y) ** 2
    log_detection = model.detection.log_detection(values)
    rate = jnp.exp(log_detection(squares, for_classes(values.sigma, classes)))
    if len(sites.baseline) == 1:
        rate *= sites.baseline[0]
    elif sites.baseline:
        rate *= sum(jnp.where(classes == at, own, 0) for at, own in enumerate(sites.baseline))
    if sites.has_trials is not None:
        rate /= jnp.maximum(1 - rate * sites.has_trials, jnp.finfo(rate.dtype).eps)
    return rate


def _with_distinct_trials(
    key: Array, slots: Slots, visits: Visits, owner: Array, drawn: Array, in_turn: bool
) -> tuple[Array, Array]:
    """An animal has as many trials in a visit as its effort, and each makes at most one record."""
    assert slots.allocated is not None
    assert slots.trials is not None
    trial, distinct = (
        below(random_bits(key, owner.shape), visits.trials),
        visits.visit < visits.visits,
    )
    current = slots.allocated.owner * visits.most_trials + slots.trials
    proposed = jnp.where(drawn, owner * visits.most_trials + trial, -1)
    if in_turn:
        first = jnp.arange(len(owner), dtype=jnp.int32) - visits.rank
        sizes = jnp.zeros((visits.visits, 2), jnp.int32)
        sizes = sizes.at[visits.visit].max(jnp.stack([first, visits.rank + 1], 1), mode="drop")
        trials = len(slots.present) * visits.most_trials
        numbers = replace_distinct_in_turn(current, proposed, sizes, trials)
    else:
        blank, at = (
            jnp.full((visits.visits, visits.most_records), -1, jnp.int32),
            (visits.visit, visits.rank),
        )
        numbers = replace_distinct(
            *(blank.at[at].set(x, mode="drop") for x in (current, proposed))
        )[at]
    chosen, trial = jnp.divmod(numbers, visits.most_trials)
    return jnp.where(distinct, chosen, owner), jnp.where(distinct, trial, 0)
