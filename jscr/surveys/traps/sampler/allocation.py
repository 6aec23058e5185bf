"""Giving each record that names no animal to one of the animals present."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, random

from jscr.surveys.traps.model.cohort import Cohort, Roster
from jscr.surveys.traps.model.detection import Observations, Values, for_classes
from jscr.surveys.traps.model.histories import IndependentCells, Records
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.model.unmarked import Sightings, Sums, Visits, cell_rates
from jscr.surveys.traps.sampler.state import Chain, Owners, Slots
from jscr_kernels.draws import below, choose_in_rows, random_bits, replace_distinct, unit
from jscr_kernels.rates import leading_sums, squared_distances


def allocate_unidentified(key: Array, model: TrapModel, values: Values, marked: Slots) -> Slots:
    """Where only an occasion's total was noted, a record is first given a trap."""
    assert model.marked is not None
    sightings = model.marked.unidentified
    if sightings is None or values.identified is None:
        return marked
    cell_key, owner_key = random.split(key)
    cell = sightings.cell
    if sightings.totals:
        rates, kind = _matching_rates(values, slot_sums(model, values, marked), sightings)
        uniform = unit(random_bits(cell_key, cell.shape))
        cell = sightings.totals.draw_cells(uniform, (1 - values.identified) * rates, kind)
    return _allocate(owner_key, model, values, marked, sightings, cell)


def allocate_unmarked(
    key: Array, model: TrapModel, values: Values, latent: Slots
) -> tuple[Slots, Cohort]:
    """Draw the latent histories. Of a binary detection, that is who came first, and when."""
    sightings, detection = model.sightings, model.detection
    assert sightings is not None
    arrival_key, owner_key = random.split(key)
    latent = _allocate(owner_key, model, values, latent, sightings, sightings.cell)
    effort = detection.effort
    if detection.observation.any("censored"):
        sums, traps = slot_sums(model, values, latent), detection.observation.where("censored")
        effort = sightings.uncensored_effort(arrival_key, detection, values.baseline, sums, traps)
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


def slot_sums(model: TrapModel, values: Values, slots: Slots) -> Sums:
    sources = model.sources(values, slots.centers, slots.classes, slots.present)
    return leading_sums(sources, model.detection.traps, jnp.int32(len(slots.present)))


def _allocate(
    key: Array, model: TrapModel, values: Values, slots: Slots, sightings: Sightings, cell: Array
) -> Slots:
    """A record keeps its owner if every rate there has underflowed."""
    assert slots.allocated is not None
    before = slots.allocated
    owner_key, trial_key = random.split(key)
    weights, row = _weights(model, values, slots, cell)
    if sightings.classes:
        weights = weights[row] * sightings.classes.by_record[:, slots.classes]
        row = jnp.arange(len(cell))
    owner, drawn = choose_in_rows(unit(random_bits(owner_key, cell.shape)), weights, row)
    drawn &= sightings.counted
    owner, cell = jnp.where(drawn, owner, before.owner), jnp.where(drawn, cell, before.cell)
    trials = slots.trials
    if sightings.visits is not None:
        owner, trials = _with_distinct_trials(trial_key, slots, sightings.visits, owner, drawn)
    return slots._replace(
        allocated=Records(owner, cell, sightings.counted.astype(float)), trials=trials
    )


def _weights(model: TrapModel, values: Values, slots: Slots, cell: Array) -> tuple[Array, Array]:
    """The odds of each animal at each site, (sites, animals), and each record's site.

    The sites are the traps, the cells or the records: the fewest within which the odds are alike.
    """
    detection = model.detection
    has_trials = detection.observation.any("trials")
    alike = not has_trials and detection.strata == 1
    cells = detection.traps.shape[1] if alike else detection.effort.size
    sites, row = (
        (cell, jnp.arange(len(cell))) if len(cell) < cells else (jnp.arange(cells), cell % cells)
    )
    traps = detection.traps[:, detection.trap_of(sites)].T
    squares = squared_distances(traps, model.habitat.location(slots.centers).T)
    rate = jnp.exp(
        detection.log_detection(values)(squares, for_classes(values.sigma, slots.classes))
    )
    if not alike:
        baseline = values.baseline.reshape(detection.strata, -1)[:, sites].T
        rate *= baseline[:, slots.classes] if detection.strata > 1 else baseline
    if has_trials:
        as_odds = detection.observation.where("trials")[detection.trap_of(sites), None]
        rate /= jnp.maximum(1 - rate * as_odds, jnp.finfo(rate.dtype).eps)
    return jnp.where(slots.present, rate, 0), row


def _with_distinct_trials(
    key: Array, slots: Slots, visits: Visits, owner: Array, drawn: Array
) -> tuple[Array, Array]:
    """An animal has as many trials in a visit as its effort, and each makes at most one record."""
    assert slots.allocated is not None
    assert slots.trials is not None

    def by_visit(owner: Array, trial: Array, real: Array) -> Array:
        table = jnp.full((visits.visits, visits.most_records), -1, jnp.int32)
        numbers = jnp.where(real, owner * visits.most_trials + trial, -1)
        return table.at[visits.visit, visits.rank].set(numbers, mode="drop")

    before, trial = slots.allocated, below(random_bits(key, owner.shape), visits.trials)
    distinct = visits.visit < visits.visits
    table = replace_distinct(
        by_visit(before.owner, slots.trials, distinct), by_visit(owner, trial, drawn)
    )
    chosen, trial = jnp.divmod(table[visits.visit, visits.rank], visits.most_trials)
    return jnp.where(distinct, chosen, owner), jnp.where(distinct, trial, 0)
