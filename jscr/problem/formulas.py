"""A model's formulas, turned into predictors of its parameters and a density surface."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from jscr.components.density_formula import WIDENING, Density, GaussianProcess, SineBasis
from jscr.components.parameters import (
    PARAMETERS,
    Classes,
    Predictor,
    RandomEffects,
    standard_normal,
)
from jscr.config import Config
from jscr.data import ModelNeeds, Place, Places, Survey
from jscr.data.cells import codes_for_no_data
from jscr.data.survey import Segments
from jscr.faults import Faults, InputError, listing, nearest, refusal, suggestion
from jscr.formula import (
    Design,
    Formula,
    factor_codes,
    factor_levels,
    fit_design,
    is_factor,
    match_column,
    parse,
)
from jscr.problem.choices import rounded
from jscr.problem.priors import PriorResolver
from jscr.space import StateSpace, quadrature

AXES = ("individual", "trap", "occasion")
# The behavioural responses, and when each is 1.
BEHAVIOURS = {
    "b": "on every occasion after an animal's first record",
    "bk": "at a trap on every occasion after the animal's first record there",
    "B": "on the occasion just after a record of the animal",
    "Bk": "at a trap on the occasion just after a record of the animal there",
}
_NUMBER = re.compile(r"[+-]?[\d.,]*\d")
_DECIMAL = re.compile(r"[+-]?\d*[.,]\d+")
_OF_SESSIONS = "A covariate of the sessions is a column of the table [data] sessions."
_MAX_LEVELS = 1_000
_MAX_ROWS = 20_000_000


@dataclass(frozen=True)
class Axis:
    """The covariates of the individuals, of the traps, of the occasions or of the sessions."""

    frame: pd.DataFrame
    place: Place

    @classmethod
    def pooled(cls, axes: Sequence["Axis"]) -> "Axis":
        """The rows of several sessions, one after another."""
        frame = _stacked([axis.frame for axis in axes])
        return cls(frame, _pooled_place([axis.place for axis in axes], len(frame)))


def _stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    if len({tuple(frame.dtypes.items()) for frame in frames}) > 1:
        return pd.concat([x.astype(object) for x in frames], ignore_index=True).infer_objects()
    return pd.concat(frames, ignore_index=True)


def _pooled_place(places: Sequence[Place], size: int) -> Place:
    if len(places) == 1:
        return places[0]
    rows = [place.rows for place in places if place.rows is not None]
    return Place(
        places[0].source, np.concatenate(rows) if sum(map(len, rows)) == size > 0 else None
    )


def survey_axes(config: Config, survey: Survey, places: Places) -> dict[str, Axis]:
    traps = survey.trap_covariates.reset_index(drop=True).reindex(range(len(survey.traps)))
    traps = traps.assign(trap=np.array(survey.traps, object), x=survey.xy[:, 0], y=survey.xy[:, 1])
    occasions = survey.occasion_covariates.reset_index(drop=True)
    occasions = occasions.reindex(range(len(survey.occasions))).assign(occasion=survey.occasions)
    animals = survey.individual_covariates.reset_index(drop=True)
    animals = animals.reindex(range(len(survey.individuals)))
    for name in config.design.factors if config.design else ():
        if name not in animals:
            animals[name] = None
    for name in (name for shown in survey.shown_classes.values() for name in shown.levels):
        if not match_column(name, animals.columns):
            animals[name] = None
    return {
        "individual": Axis(animals, places.individuals),
        "trap": Axis(traps, places.traps),
        "occasion": Axis(occasions, places.occasion_covariates),
    }


def find_variables(
    formula: Formula,
    name: str,
    axes: dict[str, Axis],
    allowed: Sequence[str] = AXES,
    built_in: Sequence[str] = (),
) -> dict[str, list[str]]:
    """The columns of each axis that the formula for parameter `name` uses, but the built-in."""
    faults, source = Faults(), f"[model] {name}"
    used: dict[str, list[str]] = {axis: [] for axis in axes}
    allowed = [axis for axis in axes if axis in allowed or axis == "session"]
    for variable in (x for x in formula.variables if x not in built_in):
        matches = {axis: match_column(variable, axes[axis].frame.columns) for axis in axes}
        found = [(axis, column) for axis, column in matches.items() if column]
        usable = [(axis, column) for axis, column in found if axis in allowed]
        if len(usable) == 1:
            axis, column = usable[0]
            used[axis] += [column] * (column not in used[axis])
        elif usable:
            tables = " and the ".join(f"{axis}s" for axis, _ in usable)
            faults.add(source, f"{variable} is a covariate of the {tables}.", "Rename one of them.")
        elif found:
            problem = f"{variable} belongs to the {found[0][0]}s."
            faults.add(source, problem, f"{name} may vary only by {' and '.join(allowed)}.")
        else:
            known = [str(column) for axis in allowed for column in axes[axis].frame.columns]
            known += [x for x in BEHAVIOURS if x.casefold() == variable.casefold()]
            remedy = suggestion(variable, known) if known else "Add it to the individuals table."
            remedy += f" {_OF_SESSIONS}" * ("session" in axes and not nearest(variable, known))
            faults.add(source, f"There is no covariate {variable}.", remedy)
    faults.raise_any()
    return used


def is_declared_factor(column: str, formula: Formula) -> bool:
    return any(match_column(name, [column]) for name in formula.factors)


def check_covariate(values: pd.Series, formula: Formula, place: Place, faults: Faults) -> None:
    """Codes for no data, text that is mostly numbers, and levels spelt almost alike are slips."""
    if values.name in (*AXES, "session", "x", "y"):
        return
    if not is_factor(values):
        if not is_declared_factor(str(values.name), formula):
            _check_no_data(values, place, faults)
        return
    name, levels = str(values.name), factor_levels(values)
    if not is_declared_factor(name, formula):
        _check_not_numbers(values, levels, place, faults)
    folded = pd.Series([unicodedata.normalize("NFKC", level) for level in levels], dtype=object)
    alike = folded.str.casefold().str.rstrip(".").duplicated(keep=False)
    if twins := [repr(levels[at]) for at in np.flatnonzero(alike)]:
        problem = f"{name} has the levels {listing(twins)}, which look like one."
        faults.add(place.source, problem, "Spell each level in one way.")


def _check_no_data(values: pd.Series, place: Place, faults: Faults) -> None:
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    place.report(
        faults,
        np.isin(numbers, [code for code in codes_for_no_data(numbers) if not 0 < code < 999]),
        lambda at: f"{values.name} is {numbers[at]:.9g}, which looks like a code for no data.",
        "Give the true value, or take the covariate out of the formula.",
    )


def _check_not_numbers(
    values: pd.Series, levels: tuple[str, ...], place: Place, faults: Faults
) -> None:
    name = str(values.name)
    words = [level for level in levels if not _NUMBER.fullmatch(level)]
    decimals = [level for level in levels if _DECIMAL.fullmatch(level)]
    if words and (decimals or len(levels) > 3 * len(words)):
        remedy = f"Correct it, or write C({name}) if the values are the names of classes."
        bad = values.isin(words).to_numpy()
        problem = "{} is {!r}, where other values are numbers."
        place.report(faults, bad, lambda at: problem.format(name, values.iloc[at]), remedy)
    elif decimals:
        problem = f"{name} is text such as {decimals[0]!r}, whose decimal mark is ambiguous."
        faults.add(place.source, problem, 'Set [data] decimal to "." or ",".')


def fit_formula(
    formula: Formula,
    name: str,
    frame: pd.DataFrame,
    place: Place | None = None,
    weights: np.ndarray | None = None,
) -> Design:
    """A fault in a row is that of the table at `place`. Any other is the formula's."""
    try:
        return fit_design(
            formula.fixed, frame, f"[model] {name}", weights, place.rows if place else None
        )
    except InputError as error:
        raise InputError(
            replace(fault, source=place.source) if place and fault.row else fault
            for fault in error.faults
        ) from None


def too_large(name: str, what: str) -> InputError:
    remedy = "Use fewer or coarser covariates."
    return refusal(f"[model] {name}", f"The formula has {what}.", remedy)


def build_predictor(
    name: str,
    formula: Formula,
    used: Mapping[str, Sequence[str]],
    axes: Mapping[str, Axis],
    priors: PriorResolver,
) -> Predictor:
    """`used` holds the formula's columns on each axis. The individuals' axis has a row a class."""
    return build_predictors(name, formula, used, [axes], priors)[0]


def build_predictors(
    name: str,
    formula: Formula,
    used: Mapping[str, Sequence[str]],
    sessions: Sequence[Mapping[str, Axis]],
    priors: PriorResolver,
) -> list[Predictor]:
    """The same for several sessions, which share the formula's columns and its parameters."""
    _check_values(formula, used, sessions)
    crossings = [_Crossing(name, used, axes) for axes in sessions]
    whole = _whole_predictor(name, formula, crossings, priors)
    ends = np.cumsum([len(crossing.values) for crossing in crossings])
    predictors = []
    for crossing, end in zip(crossings, ends, strict=True):
        own = slice(end - len(crossing.values), end)
        random = whole.random and replace(whole.random, level=whole.random.level[own])
        level, matrix = whole.level[own], whole.matrix[own]
        predictors.append(
            replace(whole, level=level, matrix=matrix, row=crossing.row, random=random)
        )
    return predictors


class _Crossing:
    """The distinct combinations of a formula's covariates in one session."""

    def __init__(
        self, name: str, used: Mapping[str, Sequence[str]], axes: Mapping[str, Axis]
    ) -> None:
        self._axes = list(axes.values())
        self._whole = [axis.frame[list(used[key])] for key, axis in axes.items()]
        distinct, positions = zip(*map(_distinct_rows, self._whole), strict=True)
        # Means and knots are those of all the traps or occasions, so only factors are cut short.
        self._to_fit = [
            short if all(is_factor(full[column]) for column in full) else full
            for short, full in zip(distinct, self._whole, strict=True)
        ]
        if (size := math.prod(map(len, self._to_fit))) > _MAX_ROWS:
            raise too_large(name, f"{size:,} combinations of covariates")
        self.values = _crossed(distinct)
        row = np.ravel_multi_index(np.ix_(*positions), [len(part) for part in distinct])
        self.row = row.reshape(row.shape[: len(AXES)])

    def to_fit(self) -> pd.DataFrame:
        return _crossed(self._to_fit)

    def place(self) -> Place | None:
        """Where the rows `to_fit` stand in their file, if all the numbers come from one."""
        numeric = [at for at, frame in enumerate(self._to_fit) if frame is self._whole[at]]
        if len(numeric) != 1 or (place := self._axes[numeric[0]].place).rows is None:
            return None
        picks = np.indices([len(frame) for frame in self._to_fit])[numeric[0]].ravel()
        return Place(place.source, place.rows[picks])


def _whole_predictor(
    name: str, formula: Formula, crossings: Sequence[_Crossing], priors: PriorResolver
) -> Predictor:
    """With the values of every session, and the first one's `row`."""
    link, row = PARAMETERS[name].link, crossings[0].row
    values = _stacked([crossing.values for crossing in crossings])
    level, no_effects = np.zeros(len(values), dtype=int), np.zeros((len(values), 0))
    if not formula.terms and not formula.groups:
        return Predictor(link, priors.parameter(name), None, level, no_effects, row)
    first = values.iloc[:, 0]
    if formula.single_variable and (is_factor(first) or formula.factors):
        labels = factor_levels(first)
        if len(labels) > _MAX_LEVELS:
            raise too_large(name, f"{len(labels):,} levels")
        level = factor_codes(first, labels).astype(int)
        baseline = priors.parameter(name, labels)
        return Predictor(link, baseline, None, level, no_effects, row, covariates=values)

    frame = _stacked([crossing.to_fit() for crossing in crossings])
    places = [place for crossing in crossings if (place := crossing.place())]
    design = fit_formula(
        formula, name, frame, _pooled_place(places, len(frame)) if places else None
    )
    baseline = priors.parameter(name)
    if link == "logit" and baseline.priors[0].fixed == 1:
        problem = f"{name} is fixed at 1, where no covariate can move it."
        raise refusal(f"[priors] {name}", problem, "Fix it below 1, or remove its formula.")
    coefficients = priors.coefficients(name, design.columns, design.matrix(frame), None)
    random = _random_effects(name, formula.groups, values, priors) if formula.groups else None
    fitted = link, baseline, coefficients, level, design.matrix(values), row
    return Predictor(*fitted, random=random, design=design, covariates=values)


def _random_effects(
    name: str, groups: Sequence[str], values: pd.DataFrame, priors: PriorResolver
) -> RandomEffects:
    """`values` has the covariates of each of the predictor's values."""
    columns = list(dict.fromkeys(str(match_column(group, values.columns)) for group in groups))
    labels: list[str] = []
    term, codes = [], []
    for at, column in enumerate(columns):
        if len(levels := factor_levels(values[column])) < 2:
            problem = f"{column} has only one level, so its random effect is the baseline itself."
            raise refusal(f"[model] {name}", problem, f"Take (1 | {column}) out.")
        codes.append(len(labels) + factor_codes(values[column], levels).astype(int))
        labels += [f"{column}[{level}]" for level in levels]
        term += [at] * len(levels)
    sd, deviates = priors.built_in(f"sd_{name}", columns), standard_normal(name, labels)
    return RandomEffects(sd, deviates, np.array(term), np.column_stack(codes))


def _check_values(
    formula: Formula, used: Mapping[str, Sequence[str]], sessions: Sequence[Mapping[str, Axis]]
) -> None:
    faults = Faults()
    for axis in (axis for axis in used if axis != "individual" and used[axis]):
        pooled = Axis.pooled([axes[axis] for axes in sessions])
        for column in used[axis]:
            _check_column(pooled, axis, column, formula, faults)
    faults.raise_any()


def _check_column(table: Axis, axis: str, column: str, formula: Formula, faults: Faults) -> None:
    values = table.frame[column]
    table.place.report(
        faults,
        values.isna().to_numpy(),
        lambda at: f"{column} is missing for the {axis} {table.frame[axis].iloc[at]!r}.",
        f"Give a value for every {axis}, or take the covariate out of the formula.",
    )
    check_covariate(values, formula, table.place, faults)


def _distinct_rows(frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct rows, and which of them each row is. Without columns, one stands for all."""
    if frame.columns.empty:
        return pd.DataFrame(index=pd.RangeIndex(1)), np.zeros(1, dtype=int)
    group = frame.groupby(list(frame.columns), sort=False, observed=True).ngroup().to_numpy()
    return frame.iloc[np.unique(group, return_index=True)[1]], group


def _crossed(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Every combination of the frames' rows, the last frame's varying fastest."""
    picks = np.indices([len(frame) for frame in frames]).reshape(len(frames), -1)
    parts = [f.iloc[pick].reset_index(drop=True) for f, pick in zip(frames, picks, strict=True)]
    return pd.concat(parts, axis=1)


def formula_variables(config: Config) -> set[str]:
    """The covariates that the formulas name. A formula that cannot be read is reported later."""
    names: set[str] = set()
    for text in config.model.formulas.values():
        with suppress(InputError):
            names.update(parse(text).variables)
    return names


def build_density(
    formula: Formula, space: StateSpace, source: str, priors: PriorResolver
) -> Density | None:
    """The density model on a state space. `source` is the name of the pixels' table."""
    return build_shared_density(formula, [space], source, None, priors)


def build_shared_density(
    formula: Formula,
    spaces: Sequence[StateSpace],
    source: str,
    sessions: Axis | None,
    priors: PriorResolver,
) -> Density | None:
    """The same, on the spaces of several sessions at once."""
    if not formula.terms and not formula.sines:
        return None
    if sessions and _check_session_covariates(formula, spaces[0], sessions) and not formula.sines:
        weights = np.array([space.area for space in spaces])
        return fit_density(formula, sessions.frame, sessions.place, weights, priors)
    rules = [quadrature(space, smooth=False) for space in spaces]
    places = Axis.pooled(
        [
            Axis(space.covariates_at(points, pixel), Place(source, space.rows))
            for space, (points, _, pixel) in zip(spaces, rules, strict=True)
        ]
    )
    weights = np.concatenate([weights for _, weights, _ in rules])
    density = fit_density(formula, places.frame, places.place, weights, priors)
    if not formula.sines:
        return density
    bounds = shapely.total_bounds([space.geometry for space in spaces])
    return replace(density, process=_process(formula.sines, bounds, priors))


def _check_session_covariates(formula: Formula, space: StateSpace, sessions: Axis) -> bool:
    """Returns whether the formula has no others."""
    faults = Faults()
    of_pixels = ["x", "y", *(() if space.covariates is None else space.covariates)]
    columns = [match_column(name, sessions.frame.columns) for name in formula.variables]
    known = [*map(str, sessions.frame.columns), *of_pixels]
    for name in (name for name in formula.variables if not match_column(name, known)):
        remedy = suggestion(name, known) + f" {_OF_SESSIONS}" * (not nearest(name, known))
        faults.add("[model] density", f"There is no covariate {name}.", remedy)
    for column in filter(None, columns):
        _check_column(sessions, "session", column, formula, faults)
        if match_column(column, of_pixels):
            problem = f"{column} is a covariate of the sessions and of the state space."
            faults.add("[model] density", problem, "Rename one of them.")
    faults.raise_any()
    return all(columns)


def _process(k: int, bounds: Any, priors: PriorResolver) -> GaussianProcess:
    low, high = np.reshape(bounds, (2, 2))
    middle, half_sides = (low + high) / 2, WIDENING * (high - low) / 2
    quarter = rounded((high - low).max() / 4), "a quarter of the state space's longer side"
    basis = SineBasis(k, tuple(middle.tolist()), tuple(half_sides.tolist()))
    return GaussianProcess(
        **vars(basis),
        sd=priors.built_in("sd_density", ["gp"]),
        range=priors.built_in("range_density", ["gp"], median=quarter),
        deviates=standard_normal("density", basis.labels),
    )


def fit_density(
    formula: Formula, frame: pd.DataFrame, place: Place, weights: np.ndarray, priors: PriorResolver
) -> Density:
    """The same, on any places that centres may occupy: a row of covariates and a weight each."""
    faults = Faults()
    for variable in formula.variables:
        if column := match_column(variable, frame.columns):
            check_covariate(frame[column], formula, place, faults)
    faults.raise_any()
    design = fit_formula(formula, "density", frame, place, weights)
    matrix = design.matrix(frame)
    return Density(design, priors.coefficients("density", design.columns, matrix, weights))


def formula_of(config: Config, name: str) -> Formula:
    text = getattr(config.model, name)
    formula = parse("~ 1" if text is None else text, source := f"[model] {name}")
    if formula.groups and name not in ("lam0", "p0"):
        problem = f"Only the baseline of detection at traps can have a random effect, not {name}."
        raise refusal(source, problem, "Move it to lam0 or p0, or give the factor as a term.")
    if formula.sines and name != "density":
        raise refusal(source, "gp() is a surface of density.", "Move it to [model] density.")
    if formula.sines and config.space.segments is not None:
        problem = "gp() is a surface in the plane, and the state space is of segments."
        raise refusal(source, problem, "Use a spline, such as ns(x, df=4).")
    return formula


def segment_frame(segments: Segments) -> pd.DataFrame:
    return segments.covariates.assign(x=segments.xy[:, 0], y=segments.xy[:, 1])


def model_needs(config: Config) -> ModelNeeds:
    names, data = formula_variables(config), config.data
    has_tables = data.occasion_covariates is not None or data.unidentified is not None
    by_occasion = match_column("occasion", names) or has_tables or names & set(BEHAVIOURS)
    # Where every animal is marked, the traps that identify them have no counts.
    kinds = config.model.kinds if config.model.marks == "all" else {}
    uncounted = [name for name, kind in kinds.items() if kind.identities]
    totals_suffice = set(config.model.observations) == {"poisson"} and not by_occasion
    of_animals = [*(config.design.factors if config.design else ())]
    with suppress(InputError):
        of_animals += formula_of(config, "sigma").variables
    return ModelNeeds(names, uncounted, totals_suffice, of_animals, config.model.marks == "all")


def class_frame(classes: Classes) -> pd.DataFrame:
    """A row for each class, and its level of each factor."""
    columns = {
        factor.name: np.array(factor.levels, dtype=object)[codes]
        for factor, codes in zip(classes.factors, classes.levels.T, strict=True)
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(len(classes.levels)))
