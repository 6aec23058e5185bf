"""Giving each record that names no animal to one of the animals present."""

import jax.numpy as jnp
from jax import Array, random

from jscr.inference.state import Slots
from jscr.models import Model, Values
from jscr.models.cohort import Cohort, Records, Roster
from jscr.models.counts import Sums, cell_rates
from jscr.models.observation import POISSON, Observation
from jscr.models.sightings import Sightings, Visits
from jscr.models.values import for_classes
from jscr_kernels.draws import below, choose_in_rows, random_bits, unit
from jscr_kernels.owners import replace_distinct
from jscr_kernels.rates import leading_sums, squared_distances


def allocate_unidentified(key: Array, model: Model, values: Values, marked: Slots) -> Slots:
    """Where only an occasion's total was noted, a record is first given a trap."""
    assert model.marked is not None
    sightings = model.marked.unidentified
    if sightings is None or values.identified is None:
        return marked
    cell_key, owner_key = random.split(key)
    cell = sightings.cell
    if sightings.totals:
        rates = (1 - values.identified) * cell_rates(values.baseline, _sums(model, values, marked))
        cell = sightings.totals.draw_cells(unit(random_bits(cell_key, cell.shape)), rates)
    return _allocate(owner_key, model, values, marked, sightings, cell)


def allocate_unmarked(
    key: Array, model: Model, values: Values, latent: Slots
) -> tuple[Slots, Cohort]:
    """Draw the latent histories. Of a binary detection, that is who came first, and when."""
    sightings, detection = model.sightings, model.detection
    assert sightings is not None
    arrival_key, owner_key = random.split(key)
    latent = _allocate(owner_key, model, values, latent, sightings, sightings.cell)
    effort, observation = detection.effort, detection.observation
    if observation.censored:
        sums, observation = _sums(model, values, latent), POISSON
        effort = sightings.uncensored_effort(arrival_key, detection, values.baseline, sums)
    return latent, latent_cohort(latent, effort, observation)


def latent_cohort(latent: Slots, effort: Array, observation: Observation) -> Cohort:
    assert latent.allocated is not None
    nobody = jnp.zeros(len(latent.present), bool)
    return Cohort(Roster(nobody, nobody, None, None), latent.allocated, effort, observation, "psi")


def _sums(model: Model, values: Values, slots: Slots) -> Sums:
    sources = model.sources(values, slots.centers, slots.classes, slots.present)
    return leading_sums(sources, model.detection.traps, jnp.int32(len(slots.present)))


def _allocate(
    key: Array, model: Model, values: Values, slots: Slots, sightings: Sightings, cell: Array
) -> Slots:
    """A record keeps its owner if every rate there has underflowed."""
    assert slots.allocated is not None
    before = slots.allocated
    owner_key, trial_key = random.split(key)
    owner, drawn = choose_in_rows(
        unit(random_bits(owner_key, cell.shape)), *_weights(model, values, slots, cell)
    )
    drawn &= sightings.counted
    if sightings.visits is not None:
        return _with_distinct_trials(trial_key, slots, sightings.visits, owner, drawn)
    kept = jnp.where(drawn, owner, before.owner), jnp.where(drawn, cell, before.cell)
    return slots._replace(allocated=Records(*kept, before.number))


def _weights(model: Model, values: Values, slots: Slots, cell: Array) -> tuple[Array, Array]:
    """The odds of each animal at each site, (sites, animals), and each record's site.

    The sites are the traps, the cells or the records: the fewest within which the odds are alike.
    """
    detection = model.detection
    additive = detection.observation.additive
    alike = additive and detection.strata == 1
    cells = detection.traps.shape[1] if alike else detection.effort.size
    sites, row = (
        (cell, jnp.arange(len(cell))) if len(cell) < cells else (jnp.arange(cells), cell % cells)
    )
    traps = detection.traps[:, detection.trap_of(sites)].T
    decay = -0.5 / for_classes(values.sigma, slots.classes) ** 2
    rate = jnp.exp(squared_distances(traps, model.habitat.location(slots.centers).T) * decay)
    if not alike:
        baseline = values.baseline.reshape(detection.strata, -1)[:, sites].T
        rate *= baseline[:, slots.classes] if detection.strata > 1 else baseline
    if not additive:
        rate /= jnp.maximum(1 - rate, jnp.finfo(rate.dtype).eps)
    return jnp.where(slots.present, rate, 0), row


def _with_distinct_trials(
    key: Array, slots: Slots, visits: Visits, owner: Array, drawn: Array
) -> Slots:
    """An animal has as many trials in a visit as its effort, and each makes at most one record."""
    assert slots.allocated is not None
    assert slots.trials is not None

    def by_visit(owner: Array, trial: Array, real: Array) -> Array:
        table = jnp.full((visits.visits, visits.most_records), -1, jnp.int32)
        numbers = jnp.where(real, owner * visits.most_trials + trial, -1)
        return table.at[visits.visit, visits.rank].set(numbers, mode="drop")

    before, trial = slots.allocated, below(random_bits(key, owner.shape), visits.trials)
    counted = before.number > 0
    table = replace_distinct(
        by_visit(before.owner, slots.trials, counted), by_visit(owner, trial, drawn)
    )
    numbers = jnp.where(counted, table[visits.visit, visits.rank], 0)
    owner, trial = jnp.divmod(numbers, visits.most_trials)
    return slots._replace(allocated=before._replace(owner=owner), trials=trial)
