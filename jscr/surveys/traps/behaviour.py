"""Behavioural responses: the covariates that an animal's own earlier records give it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jscr.components.parameters import Predictor
from jscr.config import Config
from jscr.data import Survey
from jscr.faults import listing, refusal
from jscr.formula import Formula, match_column
from jscr.problem.choices import Choices
from jscr.problem.formulas import BEHAVIOURS, Axis

# Every way in which they can occur together.
_STATES = pd.DataFrame(
    [[0, 0, 0, 0], [1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 1, 0], [1, 1, 1, 0], [1, 1, 1, 1]],
    columns=list(BEHAVIOURS),
    dtype=float,
)
# The row of `_STATES`, by the animal's response in general and to the trap. Each is 0 until a
# record, 2 on the occasion after one, and otherwise 1. The second cannot exceed the first.
BEHAVIOUR_STATE = np.array([[0, 0, 0], [1, 2, 2], [3, 4, 5]])


def named_responses(formula: Formula, axes: Mapping[str, Axis], choices: Choices) -> list[str]:
    """Those that the formula names, and that no table has as a column of its own."""
    found = []
    for name in filter(BEHAVIOURS.__contains__, formula.variables):
        columns = {axis: match_column(name, table.frame.columns) for axis, table in axes.items()}
        # A column answers to either case, unless the formula names it in its own case too.
        own = [x for x in columns.items() if x[1] == name or x[1] not in (None, *formula.variables)]
        for axis, column in own:
            choices.note(
                f"{column} is a covariate of the {axis}s, so {name} in a formula means that, and "
                "no behavioural response. To fit one, rename it."
            )
        found += [name] * (not own)
    return found


def check_responses(
    name: str, responses: list[str], config: Config, surveys: Sequence[Survey]
) -> None:
    """Refuse responses in the formula for `name`, where they have no meaning."""
    source, what = f"[model] {name}", f"The behavioural response {listing(responses)}"
    if name not in ("lam0", "p0"):
        raise refusal(source, f"{what} may change only the baseline.", "Move it to lam0 or p0.")
    unnamed = surveys[0].counts is not None or surveys[0].unidentified is not None
    if unnamed or config.model.marks not in ("all", None):
        problem = f"{what} needs each animal's earlier records, and some records name no animal."
        raise refusal(source, problem, "Take it out. It needs every record identified.")
    if all(len(survey.occasions) == 1 for survey in surveys):
        problem = f"{what} acts on later occasions, and there is only one."
        raise refusal(source, problem, "Take it out, or divide the survey into occasions.")
    if survey := next((x for x in surveys if not x.occasions_are_ordered), None):
        problem = (
            f"{what} acts on later occasions, and {listing(survey.occasions, 4)} have no order."
        )
        raise refusal(source, problem, "Number the occasions, or give their dates.")


def with_states(classes: Axis, responses: list[str]) -> Axis:
    """The classes of animal, each once for every state of its behaviour."""
    return replace(classes, frame=classes.frame.merge(_STATES[responses], how="cross"))


def split_states(predictor: Predictor, responses: list[str], by_class: bool) -> Predictor:
    """Of a predictor that was built on `with_states`."""
    rows = predictor.row.reshape(-1, len(_STATES), *predictor.row.shape[1:])
    rows = rows if by_class else rows[:1]
    return replace(predictor, row=rows[:, 0], responses=tuple(responses), state_rows=rows)
