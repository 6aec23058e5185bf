"""The formulas of detection at traps, and the classes of animal that they use."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jscr.components.parameters import Classes, Factor, Predictor
from jscr.config import Config
from jscr.data import Place, Places, Survey
from jscr.data.shown_classes import NOT_RECORDED, UNNAMED
from jscr.data.table import is_placeholder
from jscr.faults import Faults, listing, refusal
from jscr.formula import Formula, factor_codes, factor_levels, is_factor, match_column
from jscr.problem.choices import Choices
from jscr.problem.formulas import (
    AXES,
    BEHAVIOURS,
    Axis,
    build_predictors,
    check_covariate,
    class_frame,
    find_variables,
    formula_of,
    is_declared_factor,
    survey_axes,
)
from jscr.problem.mixture import (
    LEVELS,
    MIXTURE,
    has_mixture,
    require_main_effect,
    with_contrasts,
    with_order,
)
from jscr.problem.priors import PriorResolver
from jscr.surveys.traps.behaviour import check_responses, named_responses, split_states, with_states
from jscr.surveys.traps.problem import Kinds, traps_with
from jscr.surveys.traps.validation import baseline_names

FORMULA_KEYS = ("density", "sigma", "lam0", "p0", "c")
_VARIES_BY = {"sigma": AXES[:1], "c": AXES[1:]}
_MAX_CLASSES = 256


def parse_formulas(config: Config, faults: Faults) -> dict[str, Formula]:
    """Those that can be read. An absent one is `~ 1`."""
    formulas = {}
    for name in FORMULA_KEYS:
        with faults.gather():
            formulas[name] = formula_of(config, name)
    return formulas


def with_kind_formulas(config: Config, choices: Choices, faults: Faults) -> Config:
    """Unless a formula says otherwise, each kind of trap has its own baseline."""
    model = config.model
    bare = [name for name in baseline_names(config) if model.kinds and getattr(model, name) is None]
    for name in bare:
        choices.make("model", name, "~ C(kind)", f"Each kind of trap has its own {name}.")
    completed = config.with_keys({"model": dict.fromkeys(bare, "~ C(kind)")}) if bare else config
    if completed.model.observation_models != model.observation_models:
        problem = "Multi-catch traps cannot have lam0 where other kinds have both lam0 and p0."
        remedy = 'Give p0 a formula too, such as "~ kind". The multi-catch traps will have p0.'
        faults.add("[model] lam0", problem, remedy)
    return completed


class Recorded(NamedTuple):
    """One session, as its formulas see it."""

    survey: Survey
    kinds: Kinds | None
    places: Places
    session: Axis | None  # its covariates, if it is one of several


def build_detection(
    config: Config,
    formulas: Mapping[str, Formula],
    sessions: Sequence[Recorded],
    priors: PriorResolver,
    choices: Choices,
    faults: Faults,
) -> tuple[list[Classes] | None, dict[str, list[Predictor]]]:
    """Each session's classes, and its predictor of each parameter whose formula is valid."""
    surveys = [each.survey for each in sessions]
    names = ["sigma", *baseline_names(config), *["c"] * (surveys[0].unidentified is not None)]
    own_axes = [_axes(config, each) for each in sessions]
    axes = {key: Axis.pooled([own[key] for own in own_axes]) for key in own_axes[0]}
    animals = axes["individual"]
    declared = config.design.factors if config.design else {}
    mixture = MIXTURE if has_mixture(formulas, axes, choices) else None
    if mixture:
        animals = axes["individual"] = replace(
            animals, frame=animals.frame.assign(**{mixture: None})
        )
        declared = {**declared, mixture: LEVELS}
    used: dict[str, Mapping[str, Sequence[str]]] = {}
    levels: dict[str, tuple[str, ...]] = {}
    responses: dict[str, list[str]] = {}
    for name in filter(formulas.__contains__, names):
        with faults.gather():
            formula = formulas[name]
            _check_groups(name, formula, axes)
            responses[name] = named_responses(formula, axes, choices)
            if responses[name]:
                check_responses(name, responses[name], config, surveys)
            found = find_variables(formula, name, axes, _VARIES_BY.get(name, AXES), responses[name])
            for column in found["individual"]:
                source = f"[model] {name}"
                levels[column] = individual_levels(animals, column, formula, source, declared)
            if mixture in found["individual"]:
                require_main_effect(name, formula)
            used[name] = found
    _note_factors_of_sessions(levels, own_axes, choices)
    ordered = next((name for name in used if mixture in used[name]["individual"]), None)
    classes, predictors = None, {}
    with faults.gather():
        every = build_classes(dict(sorted(levels.items())), animals, mixture, priors, choices)
        classes = _by_session(every, surveys, choices)
        by_class = Axis(class_frame(every), Place("classes"))
        for name, columns in used.items():
            with faults.gather():
                served = [_served_traps(name, config, each) for each in sessions]
                own = [
                    {**each, "individual": by_class, "trap": traps}
                    for each, traps in zip(own_axes, _served_axes(own_axes, served), strict=True)
                ]
                built = _predictors(name, formulas[name], columns, responses[name], own, priors)
                if name == ordered:
                    built = [with_order(predictor, choices) for predictor in built]
                elif mixture in columns["individual"]:
                    built = list(map(with_contrasts, built))
                predictors[name] = list(map(_at_every_trap, built, served))
    return classes, predictors


def _note_factors_of_sessions(
    factors: Iterable[str], sessions: Sequence[Mapping[str, Axis]], choices: Choices
) -> None:
    """A season or a site that was written beside each record."""
    frames = [axes["individual"].frame for axes in sessions]
    for name in factors if len(frames) > 1 else ():
        if {len(factor_levels(frame[name])) for frame in frames if name in frame} - {0} == {1}:
            choices.note(
                f"{name} is taken to be a class of animal, with shares that all sessions have in "
                "common, though it is the same throughout each. If it describes the sessions, move "
                "it to the table [data] sessions."
            )


def _axes(config: Config, recorded: Recorded) -> dict[str, Axis]:
    axes = survey_axes(config, recorded.survey, recorded.places)
    axes["individual"] = _with_shown_classes(axes["individual"], recorded.survey)
    return axes | ({"session": recorded.session} if recorded.session else {})


def _served_traps(name: str, config: Config, recorded: Recorded) -> np.ndarray:
    """(traps,): whether the parameter applies there."""
    survey, kinds = recorded.survey, recorded.kinds
    trials = traps_with(config, kinds, survey, "baseline", "p0")
    served = {"lam0": ~trials, "p0": trials, "c": kinds.identifies} if kinds else {}
    return served.get(name, np.ones(len(trials), bool))


def _with_shown_classes(animals: Axis, survey: Survey) -> Axis:
    """With a further row for each combination of levels that a table of unnamed records shows."""
    if not survey.shown_classes:
        return animals
    frames = [animals.frame]
    for shown in survey.shown_classes.values():
        frames.append(shown.levels.rename(columns=lambda x: match_column(x, animals.frame.columns)))
    frame = pd.concat([x.astype(object) for x in frames], ignore_index=True).infer_objects()
    tables = [animals.place.source] * bool(survey.individuals) + list(survey.shown_classes)
    return Axis(frame, Place(" and ".join(tables)))


def _by_session(classes: Classes, surveys: Sequence[Survey], choices: Choices) -> list[Classes]:
    """Of classes that were built on every session's `_with_shown_classes`."""
    found, rest = [], classes.possible
    for survey in surveys:
        sizes = [len(survey.individuals), *(len(x.levels) for x in survey.shown_classes.values())]
        possible, *shown, rest = np.split(rest, np.cumsum(sizes))
        by_table = dict(zip(survey.shown_classes, shown, strict=True))
        found.append(replace(classes, possible=possible, shown=by_table))
    for key in UNNAMED:
        tables = [survey.shown_classes[key] for survey in surveys if key in survey.shown_classes]
        if total := sum(int(each.counts.sum()) for each in tables):
            choices.tell(
                f"Of the records in the {key} table, {total:,} are taken to show their animal's "
                f"{listing(tables[0].levels.columns)}."
            )
    return found


def _check_groups(name: str, formula: Formula, axes: Mapping[str, Axis]) -> None:
    of_animals = ["individual", *BEHAVIOURS, *axes["individual"].frame.columns]
    elsewhere = [name for key, axis in axes.items() if key != "individual" for name in axis.frame]
    for group in formula.groups:
        if match_column(group, of_animals) and not match_column(group, elsewhere):
            problem = (
                f"(1 | {group}) differs among animals, and random effects are of traps, occasions "
                "or sessions."
            )
            remedy = "Use a recorded factor such as sex as a term, or the mixture h2."
            raise refusal(f"[model] {name}", problem, remedy)


def _predictors(
    name: str,
    formula: Formula,
    columns: Mapping[str, Sequence[str]],
    responses: list[str],
    sessions: Sequence[Mapping[str, Axis]],
    priors: PriorResolver,
) -> list[Predictor]:
    if not responses:
        return build_predictors(name, formula, columns, sessions, priors)
    used = {**columns, "individual": [*columns["individual"], *responses]}
    sessions = [{**x, "individual": with_states(x["individual"], responses)} for x in sessions]
    return [
        split_states(predictor, responses, by_class=bool(columns["individual"]))
        for predictor in build_predictors(name, formula, used, sessions, priors)
    ]


def _served_axes(sessions: Sequence[Mapping[str, Axis]], served: list[np.ndarray]) -> list[Axis]:
    """A session with no such trap borrows one, so that its own bring no level into the formula."""
    axes = [_some_traps(x["trap"], chosen) for x, chosen in zip(sessions, served, strict=True)]
    lender = axes[int(np.argmax([chosen.any() for chosen in served]))]
    spare = _some_traps(lender, np.arange(len(lender.frame)) == 0)
    return [axis if chosen.any() else spare for axis, chosen in zip(axes, served, strict=True)]


def _some_traps(axis: Axis, chosen: np.ndarray) -> Axis:
    if chosen.all() or not chosen.any():
        return axis
    rows = None if axis.place.rows is None else axis.place.rows[chosen]
    return Axis(axis.frame[chosen].reset_index(drop=True), Place(axis.place.source, rows))


def _at_every_trap(predictor: Predictor, served: np.ndarray) -> Predictor:
    """A trap that the parameter does not serve gets a neighbour's value, which is never used."""
    if served.all() or not served.any() or predictor.row.shape[1] == 1:
        return predictor
    trap, rows = np.maximum(np.cumsum(served) - 1, 0), predictor.state_rows
    rows = None if rows is None else rows[:, :, trap]
    return replace(predictor, row=predictor.row[:, trap], state_rows=rows)


def individual_levels(
    animals: Axis, column: str, formula: Formula, source: str, declared: Mapping[str, Sequence[str]]
) -> tuple[str, ...]:
    """The levels that were recorded, with any that were declared though no animal shows them."""
    values = animals.frame[column]
    is_named = is_factor(values) or is_declared_factor(column, formula) or column in declared
    if values.notna().any() and not is_named:
        problem = f"{column} is a number, which has no distribution for the unseen animals."
        remedy = f"Group it into classes, or write C({column}) if its values name classes."
        raise refusal(source, problem, remedy)
    faults = Faults()
    check_covariate(values, formula, animals.place, faults)
    faults.raise_any()
    categories = values.cat.categories if isinstance(values.dtype, pd.CategoricalDtype) else ()
    found = factor_levels([*factor_levels(values), *categories, *declared.get(column, ())])
    levels = tuple(level for level in found if level.casefold() not in NOT_RECORDED)
    if len(levels) < 2:
        problem = f"{column} is {levels[0] if levels else 'missing'} for every animal."
        raise refusal(source, problem, "A factor needs two levels; take it out of the formula.")
    return levels


def build_classes(
    levels: Mapping[str, tuple[str, ...]],
    animals: Axis,
    mixture: str | None,
    priors: PriorResolver,
    choices: Choices,
) -> Classes:
    """`mixture` is the name of the factor that is never recorded."""
    count = math.prod(map(len, levels.values()))
    if count > _MAX_CLASSES:
        problem = f"{listing(levels)} make {count:,} classes, and the limit is {_MAX_CLASSES}."
        raise refusal("[model]", problem, "Use fewer individual factors, or merge their levels.")
    combinations = itertools.product(*(range(len(own)) for own in levels.values()))
    table = np.array(list(combinations), dtype=int).reshape(count, len(levels))
    # A mixture leaves the recorded factors' labels as they are in a fit without it.
    recorded = Counter(x for name, own in levels.items() if name != mixture for x in own)
    shared = max(recorded.values(), default=0) > 1
    possible = np.ones((len(animals.frame), count), dtype=bool)
    factors = []
    for (name, own), of_class in zip(levels.items(), table.T, strict=True):
        qualified = shared or (name == mixture and any(level in recorded for level in own))
        labels = tuple(f"{name}:{level}" for level in own) if qualified else own
        factors.append(Factor(name, own, labels, priors.concentration(name, own), name != mixture))
        codes = factor_codes(animals.frame[name], own)[:, None]
        possible &= (codes < 0) | (codes == of_class)
        if vague := [level for level in factor_levels(animals.frame[name]) if level not in own]:
            choices.tell(f"A {name} of {listing(vague)} is taken as not recorded.")
        if vague := [level for level in own if len(own) > 2 and _may_be_unknown(level)]:
            choices.note(
                f"A {name} of {listing(vague)} is taken to be a class of its own. If it means "
                "that none was recorded, leave the cell empty."
            )
    return Classes(tuple(factors), table, possible)


def _may_be_unknown(level: str) -> bool:
    return is_placeholder(level) or level.casefold() in (
        "u",
        "un",
        "nd",
        "ind",
        "-9",
        "-99",
        "-999",
    )
