"""The marked animals: their identified records, their fixes, and records of unreadable marks."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlog1py, xlogy

from jscr.components.arrays import bucket, padded
from jscr.components.pytrees import pytree, static
from jscr.surveys.traps.model.cohort import Roster
from jscr.surveys.traps.model.histories import Records
from jscr.surveys.traps.model.telemetry import UndetectedCollars, build_telemetry
from jscr.surveys.traps.model.unmarked import Sightings, build_sightings
from jscr.surveys.traps.problem import TrapProblem


@pytree
class Marked:
    """The listed individuals take the first slots."""

    roster: Roster
    identified: Records
    unidentified: Sightings | None
    undetected: UndetectedCollars | None
    psi: str = static()
    listed_at_most: int = static()
    closed: bool = static()  # only the listed are marked, though there may be more slots

    def identification_terms(self, chance: Array | None, allocated: Records | None) -> list[Array]:
        if chance is None or allocated is None:
            return []
        by_cell = jnp.ravel(chance)
        return [
            xlogy(self.identified.number, by_cell[self.identified.cell]),
            xlog1py(allocated.number, -by_cell[allocated.cell]),
        ]


def build_marked(problem: TrapProblem, cell: np.ndarray, origin: np.ndarray) -> Marked:
    survey, slots = problem.survey, problem.marked_slots
    unidentified = None
    if survey.unidentified is not None:
        unidentified = build_sightings(survey.unidentified, cell, problem.identifying_effort)
    identified = pooled_records(problem, cell)
    return Marked(
        roster=_roster(problem, origin),
        identified=identified,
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


def pooled_records(problem: TrapProblem, cell: np.ndarray) -> Records:
    """The identified records, with an entry for each animal and cell, and some padding."""
    found = problem.survey.encounters
    pairs = np.column_stack([found.individual, cell[found.trap, found.occasion]]).astype(int)
    distinct, which = np.unique(pairs, axis=0, return_inverse=True)
    totals = np.bincount(which.ravel(), found.count, len(distinct)).astype(float)
    return Records(*(padded(values, bucket(len(totals))) for values in (*distinct.T, totals)))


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
