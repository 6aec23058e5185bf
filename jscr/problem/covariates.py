"""Finding a formula's covariates among the tables, and checking their values."""

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jscr.config import Config
from jscr.data import Place, Places, Survey
from jscr.data.cells import codes_for_no_data
from jscr.faults import Faults, InputError, listing, refusal, suggestion
from jscr.formula import Design, Formula, factor_levels, fit_design, is_factor, match_column

AXES = ("individual", "trap", "occasion")
_ALLOWED_AXES = {"sigma": AXES[:1], "lam0": AXES, "p0": AXES, "c": AXES[1:]}
_NUMBER = re.compile(r"[+-]?[\d.,]*\d")
_DECIMAL = re.compile(r"[+-]?\d*[.,]\d+")


@dataclass(frozen=True)
class Axis:
    """The covariates of the individuals, of the traps or of the occasions."""

    frame: pd.DataFrame
    place: Place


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
    return {
        "individual": Axis(animals, places.individuals),
        "trap": Axis(traps, places.traps),
        "occasion": Axis(occasions, places.occasion_covariates),
    }


def find_variables(formula: Formula, name: str, axes: dict[str, Axis]) -> dict[str, list[str]]:
    """The columns of each axis that the formula for parameter `name` uses."""
    faults, source, allowed = Faults(), f"[model] {name}", _ALLOWED_AXES[name]
    used: dict[str, list[str]] = {axis: [] for axis in AXES}
    for variable in formula.variables:
        homes = {axis: match_column(variable, axes[axis].frame.columns) for axis in AXES}
        found = [(axis, column) for axis, column in homes.items() if column]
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
            remedy = suggestion(variable, known) if known else "Add it to the individuals table."
            faults.add(source, f"There is no covariate {variable}.", remedy)
    faults.raise_any()
    return used


def is_declared_factor(column: str, formula: Formula) -> bool:
    return any(match_column(name, [column]) for name in formula.factors)


def check_covariate(values: pd.Series, formula: Formula, place: Place, faults: Faults) -> None:
    """Codes for no data, text that is mostly numbers, and levels spelt almost alike are slips."""
    if values.name in (*AXES, "x", "y"):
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
        place.report(faults, bad, lambda at: _not_a_number(name, values.iloc[at]), remedy)
    elif decimals:
        problem = f"{name} is text such as {decimals[0]!r}, whose decimal mark is in doubt."
        faults.add(place.source, problem, 'Set [data] decimal to "." or ",".')


def _not_a_number(name: str, value: str) -> str:
    return f"{name} is {value!r}, where other values are numbers."


def fit_formula(
    formula: Formula,
    name: str,
    frame: pd.DataFrame,
    place: Place | None = None,
    weights: np.ndarray | None = None,
) -> Design:
    """A fault in a row is that of the table at `place`. Any other is the formula's."""
    try:
        return fit_design(formula, frame, f"[model] {name}", weights, place.rows if place else None)
    except InputError as error:
        raise InputError(
            replace(fault, source=place.source) if place and fault.row else fault
            for fault in error.faults
        ) from None


def too_large(name: str, what: str) -> InputError:
    return refusal(
        f"[model] {name}", f"The formula has {what}.", "Use fewer or coarser covariates."
    )
