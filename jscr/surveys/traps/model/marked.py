"""The marked animals: their identified records, their fixes, and records of unreadable marks."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlog1py, xlogy

from jscr.components.arrays import bucket, padded
from jscr.components.pytrees import pytree, static
from jscr.surveys.traps.model.bursts import SingleRecords
from jscr.surveys.traps.model.cohort import Roster
from jscr.surveys.traps.model.detection import Detection
from jscr.surveys.traps.model.histories import HistoryLikelihood, IndependentCells, Records
from jscr.surveys.traps.model.sequences import Calendar, Events, Sequences, build_sequences
from jscr.surveys.traps.model.telemetry import UndetectedCollars, build_telemetry
from jscr.surveys.traps.model.unmarked import Sightings, build_sightings, shown_in
from jscr.surveys.traps.problem import TrapProblem


@pytree
class Marked:
    """The listed individuals take the first slots."""

    roster: Roster
    identified: Records
    sequences: Sequences | None  # of the same records, where their occasions must be told apart
    singly: SingleRecords | None  # the same again, where they come in bursts
    unidentified: Sightings | None
    undetected: UndetectedCollars | None
    psi: str = static()
    listed_at_most: int = static()
    closed: bool = static()  # only the listed are marked, though there may be more slots

    def histories(self, detection: Detection) -> HistoryLikelihood:
        """The likelihood of the identified records."""
        if self.sequences:
            return self.sequences
        return IndependentCells(self.identified, detection.effort, detection.observation)

    def with_numbers(self, number: Array) -> "Marked":
        """With so many identified records in each entry."""
        identified = self.identified._replace(number=number)
        sequences = self.sequences and replace(self.sequences, records=identified)
        return replace(self, identified=identified, sequences=sequences)

    def identification_terms(self, chance: Array | None, allocated: Records | None) -> list[Array]:
        if chance is None or allocated is None:
            return []
        by_cell = jnp.ravel(chance)
        return [
            xlogy(self.identified.number, by_cell[self.identified.cell]),
            xlog1py(allocated.number, -by_cell[allocated.cell]),
        ]


def build_marked(problem: TrapProblem, detection: Detection, cell: np.ndarray) -> Marked:
    survey, slots, origin = problem.survey, problem.marked_slots, problem.origin
    unidentified = None
    if survey.unidentified is not None:
        shown, effort = shown_in(problem, "unidentified"), problem.identifying_effort
        unidentified = build_sightings(survey.unidentified, shown, cell, effort)
    sequences = _sequences(problem, detection, cell) if problem.has_sequences else None
    in_bursts = detection.observation.any("bursts")
    identified = sequences.records if sequences else _pooled_records(problem, cell, in_bursts)
    return Marked(
        roster=_roster(problem, origin),
        identified=identified,
        sequences=sequences,
        singly=SingleRecords.of(identified) if in_bursts else None,
        unidentified=unidentified,
        undetected=_undetected_collars(problem, origin),
        psi="psi" if problem.marks == "all" else "psi_marked",
        closed=problem.marks == "known",
        listed_at_most=min(slots, bucket(len(survey.individuals))),
    )


def _undetected_collars(problem: TrapProblem, origin: np.ndarray) -> UndetectedCollars | None:
    if (animals := problem.undetected) is None or not len(animals.fixes.xy):
        return None
    room = bucket(len(animals.names))
    return UndetectedCollars(
        build_telemetry(
            animals.fixes.individual,
            animals.fixes.xy - origin,
            room,
            problem.config.model.detection_function,
        ),
        padded(animals.possible, room, True) if problem.classes.factors else None,
    )


def _sequences(problem: TrapProblem, detection: Detection, cell: np.ndarray) -> Sequences:
    survey, seen = problem.survey, problem.survey.encounters
    xy = None if survey.areas is None else np.reshape([] if seen.xy is None else seen.xy, (-1, 2))
    events = Events(
        *(seen.individual, seen.trap, seen.occasion, seen.count, seen.died),
        None if xy is None else (xy - problem.origin).T,
    )
    events = jax.tree.map(lambda x: padded(x, bucket(len(seen.count)), axis=-1), events)
    visited = np.unique([seen.individual, seen.trap], axis=1)[0]
    sizes = bucket(len(survey.individuals)), int(np.bincount(visited, minlength=1).max())
    calendar = Calendar.of(detection, cell, survey.effort)
    return build_sequences(detection, calendar, events, *sizes).compacted()


def _pooled_records(problem: TrapProblem, cell: np.ndarray, by_occasion: bool) -> Records:
    """The identified records, with an entry for each animal and cell, and some padding."""
    found = problem.survey.encounters
    keys = found.individual, cell[found.trap, found.occasion], found.occasion * by_occasion
    distinct, which = np.unique(np.column_stack(keys).astype(int), axis=0, return_inverse=True)
    totals = np.bincount(which.ravel(), found.count, len(distinct)).astype(float)
    return Records(*(padded(values, bucket(len(totals))) for values in (*distinct.T[:2], totals)))


def _roster(problem: TrapProblem, origin: np.ndarray) -> Roster:
    survey, slots = problem.survey, problem.marked_slots
    listed = np.arange(slots) < len(survey.individuals)
    telemetry = None
    if len(survey.fixes.xy):
        telemetry = build_telemetry(
            survey.fixes.individual,
            survey.fixes.xy - origin,
            slots,
            problem.config.model.detection_function,
        )
    return Roster(
        listed=listed,
        by_design=padded(problem.by_design, slots, False),
        possible=padded(problem.classes.possible, slots, True) if problem.classes.factors else None,
        telemetry=telemetry,
    )
