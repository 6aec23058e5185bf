"""Traps of several kinds, each with its own observation model, of which some may only count."""

import numpy as np

from jscr.config import Config
from jscr.data import Places, Survey
from jscr.data.joining import kinds_of
from jscr.faults import Faults, listing, suggestion
from jscr.problem.marks import Marks
from jscr.problem.problem import Kinds

_SOURCE = "[model] kinds"


def uncounted_kinds(config: Config) -> list[str]:
    """Where every animal is marked, the traps that identify them have no counts."""
    model = config.model
    return [name for name, kind in model.kinds.items() if kind.identities and model.marks == "all"]


def read_kinds(config: Config, survey: Survey, places: Places, faults: Faults) -> Kinds | None:
    """None where the traps are all alike, or their kinds are faulty."""
    model, before = config.model, len(faults)
    if not model.kinds:
        return None
    names, found = tuple(model.kinds), kinds_of(survey.trap_covariates)
    if found is None:
        remedy = f"Add a column called kind, with {listing(names)}."
        faults.add(places.traps.source, "Nothing says what kind each trap is.", remedy)
        return None
    places.traps.report(
        faults,
        ~np.isin(found, names),
        lambda at: f"The kind of the trap {survey.traps[at]!r} is {found[at] or 'missing'!r}.",
        f"Use one of {listing(names)}, or describe it in {_SOURCE}.",
    )
    for name in set(names) - set(found):
        faults.add(_SOURCE, f"No trap is a {name!r}.", suggestion(name, sorted(set(found) - {""})))
    if len(faults) > before:
        return None
    identities = tuple(kind.identities for kind in model.kinds.values())
    return Kinds(names, model.observations, identities, np.array([*map(names.index, found)]))


def check_kinds(kinds: Kinds, marks: Marks, survey: Survey, places: Places, faults: Faults) -> None:
    """The records are at traps that could have made them, and the parts have a meaning."""
    identifies, seen = kinds.identifies, survey.encounters

    def only_counts(trap: int) -> str:
        return f"The trap {survey.traps[trap]!r} is a {kinds.names[kinds.of_trap[trap]]}"

    remedy = "Its kind has identities = false, so all of its records belong in counts."
    places.encounters.report(
        faults,
        ~identifies[seen.trap],
        lambda at: f"{only_counts(seen.trap[at])}, and has an identified record.",
        remedy,
    )
    for key in ("unidentified", "status_unseen"):
        records = getattr(survey, key)
        if records is not None and records.ndim == 2:
            for trap in np.flatnonzero(records.any(1) & ~identifies)[:1]:
                faults.add(f"[data] {key}", f"{only_counts(trap)}, and has such records.", remedy)
    if marks == "all" and survey.counts is not None:
        places.counts.report(
            faults,
            identifies[:, None] & (survey.counts > 0),
            lambda trap, _: f"{only_counts(trap)}, which identifies every animal, and has a count.",
            'Put its records in encounters, or set marks to "known" or "unknown".',
        )
    if marks != "none" and not identifies.any():
        faults.add(_SOURCE, "No kind of trap identifies animals.", 'Set marks = "none".')
    pairs = zip(kinds.observations, kinds.identities, strict=True)
    if marks in ("known", "unknown") and ("bernoulli", False) in pairs:
        problem = "Bernoulli counts cannot be shared out between marked and unmarked animals."
        faults.add(_SOURCE, problem, "Make the kind that only counts poisson or binary.")
