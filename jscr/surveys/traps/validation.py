"""Whether the records could have come from the model, and its options have a meaning together."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from jscr.components.observation import OBSERVATIONS
from jscr.components.observation.base import ObservationModel
from jscr.components.parameters import Classes, Parameter, Predictor
from jscr.config import Config
from jscr.data import Places, Survey
from jscr.data.joining import kinds_of
from jscr.data.losses import UNNAMED_RECORDS
from jscr.data.records import UNLIKE_TOTALS
from jscr.faults import Faults, listing, suggestion
from jscr.problem.choices import Choices
from jscr.problem.problem import Marks, total_records
from jscr.surveys.traps.problem import Kinds, traps_with

_SOURCE = "[model] kinds"
_AREA_MODELS = (
    '"area" if an animal can be found several times on an occasion, or "area-exclusive" if it is '
    "found at most once"
)
_OF_PLOTS = {
    "data": ("radius", "plots", "bands"),
    "space": ("segments",),
    "model": ("availability", "p", "phi"),
    "design": ("radius", "passes", "bands"),
}


def baseline_names(config: Config) -> list[str]:
    """lam0, p0, or both in that order."""
    return sorted({model.baseline for model in config.model.observation_models})


def censored(survey: Survey, binary: np.ndarray) -> Survey:
    """At the `binary` traps, any count above 0 is one detection."""
    if not binary.any():
        return survey
    counts, seen = survey.counts, survey.encounters
    if counts is not None:
        counts = np.where(binary[:, None], np.minimum(counts, 1), counts)
    seen = replace(seen, count=np.where(binary[seen.trap], np.minimum(seen.count, 1), seen.count))
    return replace(survey, counts=counts, encounters=seen)


def check_detections(
    config: Config, sessions: Sequence[Survey], places: Places, faults: Faults
) -> None:
    if not any(map(total_records, sessions)):
        source = (places.encounters if sessions[0].counts is None else places.counts).source
        remedy = "Check that this is the right table. Nothing can be estimated from zeros alone."
        faults.add(source, "There are no detections at all.", remedy)
    elif config.model.detection_from == "marked" and _none_identified(sessions):
        problem = "No marked animal was identified, so they cannot show the detection rate."
        faults.add("[model] detection_from", problem, "Remove it.")


def _none_identified(sessions: Sequence[Survey]) -> bool:
    are_marked = any(survey.individuals for survey in sessions)
    return are_marked and not any(len(survey.encounters.count) for survey in sessions)


def check_options(config: Config, faults: Faults) -> None:
    """The keys that the observation model gives no meaning to."""
    model, (baseline, *more) = config.model, baseline_names(config)
    other = "lam0" if baseline == "p0" else "p0"
    if not more and getattr(model, other) is not None:
        under = model.observations[0]
        problem = f"Under {under} observation the baseline is {baseline}, not {other}."
        faults.add(f"[model] {other}", problem, f"Give the formula as {baseline}.")
    problem = f"It is for counts in plots, and the observation is {model.observation}."
    remedy = "Remove it, or set observation to binomial, removal, double-observer or distance."
    for section, keys in _OF_PLOTS.items():
        for key in keys:
            value = getattr(getattr(config, section), key, None)
            if value is not None and not (key == "availability" and value == "constant"):
                faults.add(f"[{section}] {key}", problem, remedy)


def check_searches(config: Config, has_areas: bool, faults: Faults) -> None:
    """Polygons go with the observation models of searches, and points with the others."""
    model = config.model
    wrong = [name for name in model.observations if OBSERVATIONS[name].searched != has_areas]
    source = _SOURCE if model.kinds else "[model] observation"
    if not wrong:
        return
    if not has_areas:
        problem = f"{wrong[0]} observation is of searched polygons, and the traps are points."
        remedy = "Give the polygons as areas, or use another observation model."
    elif model.kinds:
        problem = f"{wrong[0]} observation is at points, which cannot be mixed with searched areas."
        remedy = f"Fit the point traps apart. Give each kind of area {_AREA_MODELS}."
    else:
        given = "observation" in model.model_fields_set
        problem = f"{wrong[0]} observation is at points" if given else "It is not given"
        problem, remedy = f"{problem}, and areas were searched.", f"Set it to {_AREA_MODELS}."
    faults.add(source, problem, remedy)


def check_records(
    config: Config, survey: Survey, kinds: Kinds | None, places: Places, faults: Faults
) -> None:
    model, others = config.model, sorted(config.model.identifying_observations - {"poisson"})
    if survey.status_unseen is not None and others:
        problem = f"Status-unseen records cannot be modelled under {others[0]} observation."
        faults.add("[data] status_unseen", problem, 'Set observation = "poisson", or remove them.')
    if survey.unidentified is not None and not model.can_be_thinned:
        name = next(name for name in others if not OBSERVATIONS[name].can_be_thinned)
        problem = f"Unidentified records cannot be modelled under {name} observation."
        remedy = 'Set observation = "poisson" or "negative-binomial", or remove them.'
        faults.add("[data] unidentified", problem, remedy)
    elif survey.has_unplaced_records and len(model.identifying_observations) > 1:
        faults.add("[data] unidentified", UNLIKE_TOTALS, "Give each record's trap.")
    if survey.unidentified is None and model.c is not None:
        problem = "c is the chance to identify a marked animal, and no record is unidentified."
        faults.add("[model] c", problem, "Add [data] unidentified, or remove c.")
    if config.output.histories and (survey.counts is None or model.marks == "all"):
        problem = "Latent histories are those of unmarked animals, and there are no counts."
        faults.add("[output] histories", problem, "Remove it.")
    check_searches(config, survey.areas is not None, faults)
    _check_losses(config, survey, places, faults)
    if kinds or not model.kinds:
        _check_exclusive(survey, traps_with(config, kinds, survey, "exclusive"), places, faults)
        check_trials(survey, traps_with(config, kinds, survey, "trials"), places, faults)
        _check_shown_classes(survey, traps_with(config, kinds, survey, "name", "poisson"), faults)
        for each in dict.fromkeys(model.observation_models):
            own = traps_with(config, kinds, survey, "name", each.name)
            check_possible(each, survey, own, places, faults)


def _check_shown_classes(survey: Survey, is_poisson: np.ndarray, faults: Faults) -> None:
    for key, shown in survey.shown_classes.items():
        counts = shown.counts[~is_poisson] if shown.counts.ndim == 3 else shown.counts
        if counts.any() and (shown.counts.ndim == 3 or not is_poisson.any()):
            columns = list(shown.levels.columns)
            problem = f"Records can show their {listing(columns)} only under poisson observation."
            remedy = f"Use that; or add the rows together, and leave {listing(columns)} out."
            faults.add(f"[data] {key}", problem, remedy)


def check_unidentified_classes(
    config: Config, survey: Survey, marks: Marks, classes: Classes, faults: Faults
) -> None:
    """Where every marked animal is listed, some must be of each class that their records show."""
    shown, listed = survey.shown_classes.get("unidentified"), len(survey.individuals)
    if shown is None or not (marks == "known" or config.model.max_marked == listed):
        return
    needed = classes.shown["unidentified"][shown.counts.reshape(-1, len(shown.levels)).any(0)]
    open_to = (needed[:, None] & classes.possible).any(-1)  # (combinations, individuals)
    # Combinations that no one class fits need animals of their own, so each such pair is tried.
    apart = ~(needed[:, None] & needed).any(-1)
    too_few = (open_to[:, None] | open_to).sum(-1) < 1 + apart
    if too_few.any():
        problem = "Its records show classes that the marked animals cannot all have."
        remedy = "Correct the class, here or in the individuals; or leave it empty."
        faults.add("[data] unidentified", problem, remedy)


def _check_losses(config: Config, survey: Survey, places: Places, faults: Faults) -> None:
    if survey.trapping and survey.trapping.encounters.died is not None:
        problem = "An animal died in the trapping survey, so it carried no mark afterwards."
        remedy = "Remove its rows, here and from the individuals."
        faults.add("[marking] captures", problem, remedy)
    unnamed = {
        "[data] unidentified": survey.unidentified is not None,
        "[data] status_unseen": survey.status_unseen is not None,
        "the kinds of trap that only count": config.model.some_only_count,
    }
    causes = [name for name, is_set in unnamed.items() if is_set]
    if causes and survey.encounters.died is not None:
        remedy = f"Remove {listing(causes)}; or end the survey at the first death, and drop died."
        faults.add(places.encounters.source, UNNAMED_RECORDS, remedy)


def _check_exclusive(survey: Survey, traps: np.ndarray, places: Places, faults: Faults) -> None:
    """`traps` are true where an animal makes at most one record an occasion, at any of them."""
    seen, rows = survey.encounters, places.encounters.rows
    if not len(held := np.flatnonzero(traps[seen.trap])):
        return
    held = held if rows is None else held[np.argsort(rows[held], kind="stable")]
    visit = seen.individual[held].astype(np.int64) * len(survey.occasions) + seen.occasion[held]
    _, starts, group = np.unique(visit, return_index=True, return_inverse=True)
    first = np.arange(len(seen.count))
    first[held] = held[starts][group]

    def problem(at: int) -> str:
        trap, other = survey.traps[seen.trap[at]], survey.traps[seen.trap[first[at]]]
        what = f"{seen.count[at]} records at {trap!r}"
        if first[at] != at:
            row = "" if rows is None else f", in row {rows[first[at]]},"
            what = f"a record at {trap!r} and another at {other!r}{row}"
        animal, occasion = survey.individuals[seen.individual[at]], seen.occasion[at]
        return f"The animal {animal!r} has {what} on occasion {survey.occasions[occasion]}."

    again = (first != np.arange(len(first))) | ((seen.count > 1) & traps[seen.trap])
    instead = '"poisson" or "binary"' if survey.areas is None else '"area"'
    remedy = (
        "Under this observation model it makes at most one record an occasion: keep the first, or "
        f"use {instead}."
    )
    places.encounters.report(faults, again, problem, remedy)


def note_single_catch(config: Config, survey: Survey, choices: Choices) -> None:
    model, seen = config.model, survey.encounters
    if "single-catch" not in model.observations:
        return
    choices.tell(
        "Single-catch traps are fitted as multi-catch, as secr does. That ignores that a full trap "
        "catches no more, so detection will seem lower where many are full."
    )
    single = np.ones(len(survey.traps), bool)
    if model.kinds:
        names = [name for name, kind in model.kinds.items() if kind.observation == "single-catch"]
        found = kinds_of(survey.trap_covariates)
        single = ~single if found is None else np.isin(found, names)
    catches = np.column_stack([seen.trap, seen.occasion])[single[seen.trap]]
    cells, animals = np.unique(catches, axis=0, return_counts=True)
    if full := [f"{survey.traps[j]} on {survey.occasions[k]}" for j, k in cells[animals > 1]]:
        choices.note(
            f"These single-catch traps hold several animals on one occasion: {listing(full, 6)}. "
            'Check those records, or set observation = "multi-catch", which gives the same fit.'
        )


def check_possible(
    model: ObservationModel, survey: Survey, traps: np.ndarray, places: Places, faults: Faults
) -> None:
    """A registered model may rule out some counts, as one with an upper limit does."""
    if model.linear or model.censored:
        return
    seen, problem = survey.encounters, f"Under {model.name}, a count of {{}} cannot happen."
    remedy = "Correct it, or use another observation model."
    wrong = traps[seen.trap] & ~model.allows(seen.count, survey.effort[seen.trap, seen.occasion])
    places.encounters.report(faults, wrong, lambda at: problem.format(seen.count[at]), remedy)


def check_marked(
    config: Config, survey: Survey, marks: Marks, require_detections: bool, faults: Faults
) -> None:
    """What needs marked animals beside unmarked ones, and what needs every animal identified."""
    models = {name: OBSERVATIONS[name] for name in config.model.observations}
    for name in [name for name, model in models.items() if model.exclusive or model.searched][:1]:
        if marks != "all":
            problem = f'{name} observation needs every animal identified, and marks is "{marks}".'
            remedy = 'Set marks = "all" and give no counts, or use another observation model.'
            faults.add("[model] marks", problem, remedy)
    nobody = not survey.individuals and (marks != "unknown" or require_detections)
    if config.model.detection_from == "marked" and (nobody or marks == "all"):
        problem = "Every animal is identified." if marks == "all" else "No animal is marked."
        remedy = "Remove it: it keeps the unmarked counts from informing detection."
        faults.add("[model] detection_from", problem, remedy)
    anybodys = survey.status_unseen is not None or config.model.some_only_count
    if anybodys and marks in ("known", "unknown"):
        problem = (
            "Some records may be of marked or of unmarked animals, so the two cannot be parted."
        )
        for key, is_set in {
            "[model] detection_from": config.model.detection_from == "marked",
            "[output] histories": config.output.histories,
        }.items():
            if is_set:
                faults.add(key, problem, "Remove it.")
    if survey.status_unseen is not None and (
        marks in ("none", "all") or (marks == "known" and nobody)
    ):
        who = "Every animal is identified" if marks == "all" else "No animal is marked"
        remedy = "Remove the table." if marks == "all" else "Add these records to the counts."
        faults.add("[data] status_unseen", f"{who}, so none has a status to miss.", remedy)
    unread = survey.unidentified is not None and survey.unidentified.any()
    if marks == "known" and nobody and unread:
        problem = "There are records of marked animals, and no animal is marked."
        faults.add("[data] unidentified", problem, "List the marked animals in [data] individuals.")


def check_status(omega: Parameter, survey: Survey, faults: Faults) -> None:
    lost = int(np.asarray(survey.status_unseen).sum())
    if omega.priors[0].fixed == 1 and total_records(survey) > lost:
        problem = "omega is fixed at 1, and some records have a status."
        faults.add("[priors] omega", problem, "Fix it below 1, or give it a distribution.")


def check_identification(c: Predictor | None, survey: Survey, faults: Faults) -> None:
    if c is None or survey.unidentified is None:
        return
    certain = np.array([prior.fixed == 1 for prior in c.baseline.priors])[c.level][c.row[0]]
    if survey.unidentified.ndim == 1:
        certain = certain.all(axis=0)
    if (certain & (survey.unidentified > 0)).any():
        problem = "c is fixed at 1, where some records of marked animals are unidentified."
        faults.add("[priors] c", problem, "Fix it below 1, or give it a distribution.")


def check_trials(survey: Survey, traps: np.ndarray, places: Places, faults: Faults) -> None:
    """`traps` are true where the observation is bernoulli."""
    if not traps.any():
        return
    effort, seen = survey.effort, survey.encounters
    places.effort.report(
        faults,
        (effort % 1 > 0) & traps[:, None],
        lambda trap, occasion: (
            f"The trap {survey.traps[trap]!r} has an effort of {effort[trap, occasion]:g} on "
            f"occasion {survey.occasions[occasion]}, and under bernoulli it is a number of trials."
        ),
        'Give whole numbers, or set observation = "binary" or "poisson".',
    )
    trials = effort[seen.trap, seen.occasion]
    places.encounters.report(
        faults,
        (seen.count > np.ceil(trials)) & (trials > 0) & traps[seen.trap],
        lambda at: (
            f"The animal {survey.individuals[seen.individual[at]]!r} has {seen.count[at]} records "
            f"at trap {survey.traps[seen.trap[at]]!r} on occasion "
            f"{survey.occasions[seen.occasion[at]]}, where the effort is {trials[at]:g}."
        ),
        'Under bernoulli it is seen at most once a trial: correct it, or use "poisson".',
    )


def read_kinds(
    config: Config, survey: Survey, places: Places, faults: Faults, elsewhere: Collection[str] = ()
) -> Kinds | None:
    """None where the traps are all alike, or their kinds are faulty. Some may be `elsewhere`."""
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
    for name in set(names) - {*found, *elsewhere}:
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
            for trap in np.flatnonzero(records.any(1) & ~identifies)[:1].tolist():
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
    for name, identities in zip(kinds.observations, kinds.identities, strict=True):
        model = OBSERVATIONS[name]
        has_owners = model.poisson_process or model.bursts or (model.trials and marks == "all")
        if not identities and (model.exclusive or model.searched):
            problem = f"{name.capitalize()} records must each name an animal, and not only count."
            faults.add(_SOURCE, problem, "Remove identities = false, or make that kind poisson.")
        elif marks != "none" and not (identities or has_owners):
            among = "among the animals" if marks == "all" else "between marked and unmarked animals"
            problem = f"{name.capitalize()} counts cannot be shared out {among}."
            faults.add(_SOURCE, problem, "Make the kind that only counts poisson or binary.")


def note_recaptures(surveys: Sequence[Survey], choices: Choices) -> None:
    """Where every animal is identified, recaptures are all that tell detection from abundance."""
    each = [survey.encounters for survey in surveys]
    if not (animals := sum(len(np.unique(seen.individual)) for seen in each)):
        return
    if sum(seen.count.sum() for seen in each) == animals:
        choices.note(
            "No animal was recorded twice, so the records say almost nothing about how many were "
            "missed. Check that the individual column names animals, and not records."
        )
        return
    rows = (np.column_stack([x.individual, x.trap if x.xy is None else x.xy]) for x in each)
    visits = sum(len(np.unique(own, axis=0)) for own in rows)
    if not any(len(survey.fixes.xy) for survey in surveys) and visits == animals:
        sites, remedy = "traps", "an animal has the same name at every trap"
        if surveys[0].areas is not None:
            sites, remedy = "places", "x and y are where each record was made"
        choices.note(
            f"No animal was recorded at two {sites}, so the records say almost nothing about "
            f"sigma. Check that {remedy}."
        )
