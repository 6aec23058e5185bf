"""A replicate of a survey by traps: simulated, and put into the fitted model, in compiled code.

`RecordLoader` is the traced counterpart of `recorded_survey` and `build_model`. The tests hold it
to them.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jscr.components.arrays import Leaf, bucket
from jscr.components.detection.base import DetectionFunction
from jscr.components.pytrees import pytree, static, sum_by
from jscr.mcmc.sampler import Sampler
from jscr.simulation.setting import Replicate, Simulation, count_within
from jscr.surveys.traps.model.bursts import SingleRecords
from jscr.surveys.traps.model.cohort import Roster
from jscr.surveys.traps.model.detection import build_detection
from jscr.surveys.traps.model.histories import Records
from jscr.surveys.traps.model.marking import Trapping
from jscr.surveys.traps.model.model import TrapModel
from jscr.surveys.traps.model.sequences import build_sequences
from jscr.surveys.traps.model.telemetry import UndetectedCollars, build_telemetry
from jscr.surveys.traps.model.unmarked import (
    Capacity,
    Shown,
    build_counts,
    build_sightings,
    with_visits,
)
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.simulator.events import list_events, with_places
from jscr.surveys.traps.simulator.survey import Outcome, Scenario, simulate_replicate

_NO_LIMIT = np.iinfo(np.int32).max


class Tables(NamedTuple):
    """What the surveyors would write down, in fixed shapes."""

    counts: Array | None  # (traps, occasions)
    histories: Array | None  # (marked slots, near, occasions)
    traps: Array | None  # (marked slots, near): those of the histories
    unidentified: Array | None
    status_unseen: Array | None

    @property
    def of_marked(self) -> Array:
        return _total(self.histories, self.unidentified)

    @property
    def records(self) -> Array:
        return self.of_marked + _total(self.counts, self.status_unseen)


def _total(*parts: Array | None) -> Array:
    return sum((part.sum() for part in parts if part is not None), jnp.int32(0))


class Capacities(NamedTuple):
    """The lengths of the lists of records: one survey's, or enough for a whole study."""

    unmarked: Capacity | None
    unidentified: Capacity | None
    anonymous: Capacity | None
    identified: Any
    rivals: Any = None  # the most traps of one animal, where histories are sequences
    sightings: Any = None  # the most records of one animal
    singly: Any = None  # all the identified records, where they come in bursts

    def ample(self, fitted: TrapProblem) -> "Capacities":
        """For all of the surveys whose needs these arrays are."""
        # Compiled in another way, the simulator may round a rate, and so a count, differently.
        ample = jax.tree.map(lambda sizes: int(sizes.max()) + 4, self)
        if ample.rivals and fitted.traps_with("exclusive").all():
            ample = ample._replace(rivals=min(ample.rivals, len(fitted.survey.occasions)))
        return Capacities.rounded_up(ample)

    def rounded_up(self) -> "Capacities":
        unmarked, unidentified, anonymous = (
            capacity and capacity.rounded_up() for capacity in self[:3]
        )
        identified = None if self.identified is None else bucket(int(self.identified))
        return Capacities(
            unmarked,
            unidentified,
            anonymous,
            identified,
            self.rivals and int(self.rivals),
            self.sightings and int(self.sightings),
            self.singly and bucket(int(self.singly)),
        )


@pytree
class RecordLoader:
    cell: Leaf  # (traps, occasions), of the fitted model
    effort: Leaf
    identifying_effort: Leaf
    # For each true class and true factor: the fitted classes that a note of its level leaves open.
    agrees: Leaf  # (true classes, true factors, fitted classes)
    shown: dict[str, Leaf]  # as in the fitted `Classes`
    marks: str = static()  # as fitted
    most_trials: int = static()

    @classmethod
    def of(cls, true: TrapProblem, fitted: TrapProblem) -> "RecordLoader":
        names = [factor.name for factor in fitted.classes.factors]
        agrees = np.ones((*true.classes.levels.shape, len(fitted.classes.levels)), bool)
        for at, factor in enumerate(true.classes.factors):
            if factor.name in names:
                own = fitted.classes.levels[:, names.index(factor.name)]
                agrees[:, at] = true.classes.levels[:, at, None] == own
        cell, effort = build_detection(fitted, fitted.origin)[1], fitted.survey.effort
        return cls(
            cell,
            effort,
            fitted.identifying_effort,
            agrees,
            fitted.classes.shown,
            fitted.marks,
            int(effort.max(initial=1)),
        )

    def tables(self, model: TrapModel, outcome: Outcome) -> Tables:
        counts, histories, unidentified = outcome.counts, outcome.encounters, outcome.unidentified
        traps, status_unseen = outcome.near, outcome.status_unseen
        if histories is not None and traps is None:
            traps = jnp.broadcast_to(jnp.arange(histories.shape[1]), histories.shape[:2])
        if self.marks == "none" and histories is not None:
            counts = jnp.zeros(self.cell.shape, jnp.int32) if counts is None else counts
            counts = counts.at[traps].add(histories, mode="drop")
            counts += sum(table for table in (unidentified, status_unseen) if table is not None)
        if model.marked is None:
            histories = traps = unidentified = status_unseen = None
        if model.detection.observation.any("censored"):
            most = jnp.where(model.detection.observation.where("censored"), 1, _NO_LIMIT)
            if counts is not None:
                counts = jnp.minimum(counts, most[: len(counts), None])
            if histories is not None:
                histories = jnp.minimum(histories, most[traps][..., None])
        return Tables(counts, histories, traps, unidentified, status_unseen)

    def capacities(self, model: TrapModel, tables: Tables) -> Capacities:
        split = model.split
        return Capacities(
            Capacity.of(split.unmarked(tables.counts)) if model.sightings else None,
            None if tables.unidentified is None else Capacity.of(tables.unidentified),
            Capacity.of(split.anonymous(tables.counts, tables.status_unseen))
            if model.anonymous
            else None,
            *self._of_histories(model, tables),
            _total(tables.histories) if model.marked and model.marked.singly else None,
        )

    def _of_histories(self, model: TrapModel, tables: Tables) -> tuple[Any, Any, Any]:
        if model.marked is None or (histories := tables.histories) is None:
            return None, None, None
        most = histories.sum((1, 2)).max()
        if model.marked.sequences is None:
            return (self._pooled(model, tables) > 0).sum(), None, most
        entries = histories if model.detection.outlines else histories > 0
        return entries.sum(), histories.any(2).sum(1).max(), most

    def filled(
        self,
        model: TrapModel,
        tables: Tables,
        outcome: Outcome,
        marked: Array,
        capacities: Capacities,
    ) -> TrapModel:
        """The model with this survey's records. `marked` is the true m."""
        cell, effort, counts = self.cell, self.effort, model.split.unmarked(tables.counts)
        shown = {key: Shown(outcome.shown[key], possible) for key, possible in self.shown.items()}
        of_unmarked = model.split.shown_by_unmarked(shown.get("counts"))
        if model.counts:
            model = replace(model, counts=build_counts(counts, of_unmarked, cell, model.detection))
        if model.sightings:
            sightings = build_sightings(counts, of_unmarked, cell, effort, capacities.unmarked)
            if model.sightings.visits:
                sightings = with_visits(
                    sightings,
                    counts,
                    model.detection,
                    effort,
                    self.most_trials,
                    capacities.unmarked,
                )
            model = replace(model, sightings=sightings)
        if model.marked is None:
            return model
        unidentified = None
        if tables.unidentified is not None:
            unidentified = build_sightings(
                tables.unidentified,
                shown.get("unidentified"),
                cell,
                self.identifying_effort,
                capacities.unidentified,
            )
        roster, undetected, slot = self._roster(
            model.marked.roster, model.detection.function, tables, outcome, marked
        )
        listed_at_most, sequences = min(len(roster.listed), len(slot)), model.marked.sequences
        if sequences is None:
            identified = self._identified(model, tables, capacities.identified)
            identified = identified._replace(owner=slot[identified.owner])
        else:
            assert tables.histories is not None
            assert tables.traps is not None
            events = list_events(tables.histories, tables.traps, outcome, capacities.identified)
            sizes = listed_at_most, capacities.rivals
            events = events._replace(owner=slot[events.owner])
            sequences = build_sequences(model.detection, sequences.calendar, events, *sizes)
            identified = sequences.records
        known = replace(
            model.marked,
            roster=roster,
            identified=identified,
            sequences=sequences,
            singly=model.marked.singly and SingleRecords.of(identified, capacities.singly),
            unidentified=unidentified,
            undetected=undetected,
            listed_at_most=listed_at_most,
        )
        where, marking = (model.detection, cell, effort, self.most_trials), model.marking
        anonymous = model.split.build(
            tables.counts,
            shown.get("counts"),
            tables.status_unseen,
            tables.of_marked,
            where,
            capacities.anonymous,
        )
        if isinstance(marking, Trapping) and outcome.captures is not None:
            animal, trap, occasion = jnp.indices(outcome.captures.shape, sparse=True)
            captures = marking.pooled(animal, trap, occasion, outcome.captures, len(roster.listed))
            marking = replace(marking, captures=captures)
        model = replace(model, marked=known, anonymous=anonymous, marking=marking)
        return model.beside(roster.listed.sum(dtype=jnp.int32))

    def _pooled(self, model: TrapModel, tables: Tables) -> Array:
        """The records of each marked slot in each group of occasions, at each trap near it."""
        assert tables.histories is not None
        assert tables.traps is not None
        if model.detection.observation.any("bursts"):  # each occasion is then a group
            return tables.histories
        (slots, near, _), (groups, width) = tables.histories.shape, model.detection.effort.shape
        group = jnp.take(self.cell, tables.traps, axis=0, mode="clip") // width
        place = jnp.arange(slots * near).reshape(slots, near, 1) * groups + group
        return sum_by(place, tables.histories, slots * near * groups).reshape(slots, near, groups)

    def _identified(self, model: TrapModel, tables: Tables, capacity: int) -> Records:
        assert tables.traps is not None
        pooled, width = self._pooled(model, tables), model.detection.effort.shape[1]
        owner, place, group = jnp.nonzero(pooled, size=capacity)
        counted = jnp.arange(capacity) < (pooled > 0).sum()
        trap, in_bursts = tables.traps[owner, place], model.detection.observation.any("bursts")
        cell = jnp.where(counted, self.cell[trap, group] if in_bursts else group * width + trap, 0)
        number = jnp.where(counted, 1.0 * pooled[owner, place, group], 0)
        return Records(owner.astype(jnp.int32), cell.astype(jnp.int32), number)

    def _roster(
        self,
        blank: Roster,
        function: DetectionFunction,
        tables: Tables,
        outcome: Outcome,
        marked: Array,
    ) -> tuple[Roster, UndetectedCollars | None, Array]:
        """Also returns each simulated animal's slot. The listed take the first, in order."""
        assert tables.histories is not None
        animal, slots = jnp.arange(len(tables.histories)), len(blank.listed)
        collared, fixes = outcome.fixes.shape[:2]
        # Where fewer animals are marked than there are collars, the rest are not put on.
        has_collar = animal < jnp.minimum(collared, marked)
        is_listed = (tables.histories > 0).any((1, 2))
        if self.marks != "all":
            is_listed = animal < marked if self.marks == "known" else is_listed | has_collar
        slot = jnp.maximum(jnp.cumsum(is_listed, dtype=jnp.int32) - 1, 0)
        noted = possible = telemetry = undetected = None
        if blank.possible is not None:
            noted = (self.agrees[outcome.classes[animal]] | ~outcome.recorded[..., None]).all(1)
            possible = jnp.ones_like(blank.possible)
            possible = possible.at[jnp.where(is_listed, slot, slots)].set(noted, mode="drop")
        tracked, xy = jnp.repeat(jnp.arange(collared), fixes), outcome.fixes.reshape(-1, 2)
        if collared:
            owner = jnp.where(has_collar & is_listed, slot, slots)
            telemetry = build_telemetry(owner[tracked], xy, slots, function)
        if collared and self.marks == "all":
            owner = jnp.where(has_collar & ~is_listed, animal, collared)
            undetected = UndetectedCollars(
                build_telemetry(owner[tracked], xy, collared, function),
                None if noted is None else noted[:collared],
            )
        listed = jnp.arange(slots) < is_listed.sum()
        return Roster(listed, blank.by_design & listed, possible, telemetry), undetected, slot


@pytree
class TrapReplicate(Replicate):
    scenario: Scenario
    loader: RecordLoader
    capacities: Capacities = static()

    def needed_capacities(self, number: Array) -> Capacities:
        model = self.sampler.model
        _, outcome = simulate_replicate(self.scenario, self.source, self.key(number))
        return self.loader.capacities(model, self.loader.tables(model, outcome))

    def observe(self, number: Array) -> tuple[Simulation, Sampler]:
        simulation, sampler = self.loaded(number)
        return simulation, sampler.prepared()

    def loaded(self, number: Array) -> tuple[Simulation, Sampler]:
        """The sampler has the survey's records, and its first guesses."""
        sampler, loader = self.sampler, self.loader
        truth, outcome = simulate_replicate(self.scenario, self.source, self.key(number))
        tables, within = loader.tables(sampler.model, outcome), truth.size
        if self.scenario.model.detection.outlines:
            outcome = with_places(
                self.scenario, truth, outcome, self.key(number), self.capacities.identified
            )
        model = loader.filled(sampler.model, tables, outcome, truth.marked, self.capacities)
        if not self.same_space:
            within = count_within(model.habitat, outcome.centers, truth.size)
        spare = jax.tree.map(jnp.subtract, self.capacities, loader.capacities(model, tables))
        fits = (jnp.array(jax.tree.leaves(spare)) >= 0).all()
        guesses = replace(sampler.guesses, precision=jnp.sqrt(1.0 + tables.records))
        guesses = guesses.with_centers(model, tables.counts, loader.effort)
        simulation = Simulation(truth, within, tables.records, outcome.valid, fits)
        return simulation, sampler.with_model(model).with_guesses(guesses)
