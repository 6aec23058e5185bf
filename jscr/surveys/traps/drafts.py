"""Each session's own part of a problem that is being put together: its survey and its space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import shapely

from jscr.config import Config
from jscr.data import Places, Reading, Survey
from jscr.data.joining import kinds_of
from jscr.data.session_list import SessionRow
from jscr.faults import Fault, Faults, Remarks
from jscr.problem.choices import Choices, begin_choosing, by_sessions, told_by_sessions
from jscr.problem.formulas import Axis
from jscr.problem.plausibility import check_distant_traps
from jscr.problem.problem import Marks, total_records
from jscr.problem.spaces import GivenSpace, is_buffered, read_regions
from jscr.space import Site, StateSpace
from jscr.space.coordinates import transform
from jscr.surveys.traps.formulas import Recorded
from jscr.surveys.traps.marking import check_marking, with_trapping
from jscr.surveys.traps.marks import check_slots, infer_marks, settle_marks
from jscr.surveys.traps.problem import Kinds, Marking, traps_with
from jscr.surveys.traps.validation import (
    censored,
    check_detections,
    check_kinds,
    check_marked,
    check_options,
    check_records,
    note_single_catch,
    read_kinds,
)


@dataclass
class Draft:
    """A survey with one session has one, whose choices and faults are the whole problem's."""

    row: SessionRow | None  # None unless it is one of several
    config: Config  # picks its rows from the tables, and has its own M
    survey: Survey
    places: Places
    kinds: Kinds | None
    site: Site
    choices: Choices
    faults: Faults
    given: GivenSpace | None = None
    regions: dict[str, Any] = field(default_factory=dict)
    marking: Marking | None = None

    @property
    def label(self) -> str:
        return self.row.label if self.row else ""

    @property
    def given_space(self) -> StateSpace | None:
        return self.given.space if self.given else None

    @property
    def space(self) -> StateSpace:
        assert self.given is not None
        return self.given.space

    @property
    def recorded(self) -> Recorded:
        session = Axis(self.row.covariates, self.row.place) if self.row else None
        return Recorded(self.survey, self.kinds, self.places, session)

    def set_keys(self, section: str, **keys: Any) -> None:
        self.config = with_unchecked_keys(self.config, section, **keys)


def with_unchecked_keys(config: Config, section: str, **keys: Any) -> Config:
    """Unlike `Config.with_keys`, it keeps the tables that `[data]` has parsed."""
    return config.model_copy(update={section: getattr(config, section).model_copy(update=keys)})


def begin_draft(
    config: Config,
    row: SessionRow | None,
    reading: Reading,
    every: Sequence[Survey],
    require_detections: bool,
    faults: Faults,
) -> Draft:
    """`every` has the surveys of all the sessions."""
    found = (kinds_of(survey.trap_covariates) for survey in every)
    elsewhere = {kind for own in found if own is not None for kind in own}
    kinds = read_kinds(config, reading.survey, reading.places, faults, elsewhere)
    survey = censored(reading.survey, traps_with(config, kinds, reading.survey, "censored"))
    _, choices, site = begin_choosing(config, reading)
    if choices.units != config.data.units:
        config = with_unchecked_keys(config, "data", units=choices.units)
    if count := reading.inferred_occasions:
        sentence = f"There are taken to be {count} occasions, as none later has a record."
        choices.make("data", "occasions", count, sentence)
    survey = with_trapping(config, survey, require_detections, choices, faults)
    return Draft(row, config, survey, reading.places, kinds, site, choices, faults)


def richest(drafts: Sequence[Draft]) -> Draft:
    """The one with the most records. The defaults that all share are set from it."""
    return max(drafts, key=lambda draft: total_records(draft.survey))


def check_surveys(
    drafts: Sequence[Draft], require_detections: bool, choices: Choices, faults: Faults
) -> Marks | None:
    """Check the records against the model, and settle the marks."""
    first = richest(drafts)
    # Faulty rows were left out, and may have held the only detections.
    record_tables = (first.places.counts.source, first.places.encounters.source)
    earlier = (fault for draft in drafts for fault in draft.faults.found)
    if require_detections and not any(fault.source in record_tables for fault in earlier):
        check_detections(first.config, [x.survey for x in drafts], first.places, faults)
    check_options(first.config, faults)
    if len(drafts) > 1 and first.config.model.marks is None:
        animals = tuple(name for draft in drafts for name in draft.survey.individuals)
        pooled = replace(first.survey, individuals=animals)
        if not (marks := infer_marks(first.config, pooled, first.places, choices, faults)):
            return None
        for draft in drafts:
            draft.set_keys("model", marks=marks)
    if first.config.model.marks == "known" and any(x.survey.individuals for x in drafts):
        for draft in drafts:
            draft.survey = _without_status_to_miss(draft.survey)
    settled = [_check_survey(draft, require_detections) for draft in drafts]
    for draft in drafts:
        _check_distant_traps(draft, drafts)
    return settled[0] if all(settled) else None


def _without_status_to_miss(survey: Survey) -> Survey:
    """Before any animal is marked, every record is known to be of an unmarked one."""
    if survey.individuals or survey.status_unseen is None or survey.status_unseen.any():
        return survey
    return replace(survey, status_unseen=None)


def _check_survey(draft: Draft, require_detections: bool) -> Marks | None:
    config, survey, kinds, places = draft.config, draft.survey, draft.kinds, draft.places
    choices, faults = draft.choices, draft.faults
    check_records(config, survey, kinds, places, faults)
    note_single_catch(config, survey, choices)
    if marks := settle_marks(config, survey, places, choices, faults):
        check_marked(config, survey, marks, require_detections, faults)
        check_marking(config, marks, faults)
        if kinds:
            check_kinds(kinds, marks, survey, places, faults)
        trials = traps_with(config, kinds, survey, "trials")
        check_slots(config, survey, marks, trials, places, faults)
    if draft.row and draft.row.M:
        faults.found = [_of_own_bound(fault, draft.row) for fault in faults.found]
    return marks


def _of_own_bound(fault: Fault, row: SessionRow) -> Fault:
    """A fault of M, where the sessions table gave it."""
    if fault.source != "[model] M" or row.place.rows is None:
        return fault
    problem = fault.problem.replace("It is", "M is", 1)
    return replace(fault, source=row.place.source, problem=problem, row=int(row.place.rows[0]))


def _check_distant_traps(draft: Draft, drafts: Sequence[Draft]) -> None:
    """A trap that is excused may be another session's."""
    own = [
        name
        for name in draft.config.data.distant_traps or ()
        if name in draft.survey.traps or not any(name in each.survey.traps for each in drafts)
    ]
    config = with_unchecked_keys(draft.config, "data", distant_traps=tuple(own))
    check_distant_traps(config, draft.survey, draft.places.traps, draft.choices, draft.faults)


def note_shared_space(drafts: Sequence[Draft]) -> None:
    """Sites that are given one polygon, or one table of pixels, each get the whole of it."""
    placed = [draft for draft in drafts if draft.given and not is_buffered(draft.config)]
    if len(placed) < 2 or len({round(math.log(draft.space.area), 3) for draft in placed}) > 1:
        return
    first = placed[0]
    array = shapely.envelope(shapely.multipoints(first.survey.corners))
    for other in placed[1:]:
        systems = other.survey.coordinates.working, first.survey.coordinates.working
        traps = transform(other.survey.corners, *systems)
        is_apart = not array.intersects(shapely.envelope(shapely.multipoints(traps)))
        if is_apart and first.space.contains(traps).any():
            for draft in drafts:
                draft.choices.note(
                    f"The traps of sessions {first.label} and {other.label} stand apart, and each "
                    "session's N is that of the whole state space. To give each its own, give the "
                    "polygons or pixels a session column, or use a buffer."
                )
            return


def place_regions(drafts: Sequence[Draft], faults: Faults) -> None:
    """Each session has those that touch its space."""
    if len(drafts) == 1:
        (draft,) = drafts
        with faults.gather():
            draft.regions = read_regions(draft.config, draft.given_space, draft.site)
        return
    every: dict[str, Any] = {}
    for draft in drafts:
        with draft.faults.gather():
            every = read_regions(draft.config, None, draft.site)
        if space := draft.given_space and draft.space.geometry:
            draft.regions = {x: one for x, one in every.items() if shapely.intersects(one, space)}
    labels, source = [draft.label for draft in drafts], "[output] regions"
    names = [*labels, *(f"{draft.label}:{name}" for draft in drafts for name in draft.regions)]
    for name in every:
        if name in labels or any(names.count(f"{label}:{name}") > 1 for label in labels):
            faults.add(source, f"The region {name!r} would be taken for a session.", "Rename it.")
        elif all(draft.given and name not in draft.regions for draft in drafts):
            problem = f"The region {name!r} lies wholly outside every session's state space."
            faults.add(source, problem, "Give it in the traps' coordinates, or remove it.")


def add_session_faults(found: dict[str, Faults], faults: Faults) -> None:
    """A fault that only some sessions have says which."""
    for fault, where in by_sessions({label: own.found for label, own in found.items()}):
        faults.found.append(replace(fault, problem=where + fault.problem))


def raise_faults(drafts: Sequence[Draft], faults: Faults) -> None:
    """Those of the whole problem, and of every session."""
    if len(drafts) > 1:
        add_session_faults({draft.label: draft.faults for draft in drafts}, faults)
    faults.raise_any()


def session_remarks(drafts: Sequence[Draft]) -> Remarks:
    """What was said of each session, each sentence once."""
    each = {draft.label: draft.choices.remarks for draft in drafts}
    return Remarks(
        told_by_sessions({label: own.choices for label, own in each.items()}),
        told_by_sessions({label: own.notes for label, own in each.items()}),
        richest(drafts).choices.remarks.columns,
    )
