"""Classes of animal: the combinations of the individual factors that the formulas use."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jscr.data.records import NOT_RECORDED
from jscr.data.table import is_placeholder
from jscr.faults import Faults, listing, refusal
from jscr.formula import Formula, factor_codes, factor_levels, is_factor
from jscr.problem.choices import Choices
from jscr.problem.covariates import Axis, check_covariate, is_declared_factor
from jscr.problem.priors import PriorBook
from jscr.problem.problem import Classes, Factor

_MAX_CLASSES = 256


def individual_levels(
    animals: Axis,
    column: str,
    formula: Formula,
    source: str,
    declared: Mapping[str, Sequence[str]],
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
    levels: Mapping[str, tuple[str, ...]], animals: Axis, priors: PriorBook, choices: Choices
) -> Classes:
    count = math.prod(map(len, levels.values()))
    if count > _MAX_CLASSES:
        problem = f"{listing(levels)} make {count:,} classes, and the limit is {_MAX_CLASSES}."
        raise refusal("[model]", problem, "Use fewer individual factors, or merge their levels.")
    combinations = itertools.product(*(range(len(own)) for own in levels.values()))
    table = np.array(list(combinations), dtype=int).reshape(count, len(levels))
    shared = max(Counter(itertools.chain(*levels.values())).values(), default=0) > 1
    possible = np.ones((len(animals.frame), count), dtype=bool)
    factors = []
    for (name, own), of_class in zip(levels.items(), table.T, strict=True):
        labels = tuple(f"{name}:{level}" for level in own) if shared else own
        factors.append(Factor(name, own, labels, priors.concentration(name, own)))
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


def class_frame(classes: Classes) -> pd.DataFrame:
    """A row for each class, and its level of each factor."""
    columns = {
        factor.name: np.array(factor.levels, dtype=object)[codes]
        for factor, codes in zip(classes.factors, classes.levels.T, strict=True)
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(len(classes.levels)))
