"""A model's formulas as they were fitted, in a form that run.json can hold.

Stored results hold these classes' fields, and those of a `Design`, by name.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter
from scipy.special import expit, logit

from jscr.components.density_formula import SineBasis, field_at
from jscr.components.parameters import Predictor
from jscr.formula import Design, factor_codes
from jscr.formula.design import Input
from jscr.problem.problem import Problem

LOG_D0 = "log_D0"  # D0 itself may overflow, where a covariate is far from 0
LINKS = {
    "log": (np.log, np.exp),
    "logit": (logit, expit),
    "identity": (np.positive, np.positive),
}
Values = Mapping[str, np.ndarray]  # (draws,) for each reported name


@dataclass(frozen=True)
class Equation:
    """link(quantity) = link(baseline) + X beta + any random effects and Gaussian process."""

    name: str
    link: str
    baseline: tuple[str, ...]  # one name, or one for each level of `factor`
    factor: Input | None = None
    design: Design | None = None
    coefficients: tuple[str, ...] = ()
    responses: tuple[str, ...] = ()  # the behavioural ones
    groups: tuple[Input, ...] = ()  # of the random effects
    basis: SineBasis | None = None

    @property
    def inputs(self) -> tuple[Input, ...]:
        """The covariates that it needs, the behavioural responses among them."""
        places = (Input("x", "x"), Input("y", "y")) if self.basis else ()
        of_design = self.design.inputs if self.design else ()
        return tuple(dict.fromkeys([*filter(None, [self.factor]), *of_design, *places]))

    @property
    def needs(self) -> list[str]:
        return [x for x in dict.fromkeys(x.column for x in self.inputs) if x not in self.responses]

    def at(self, frame: pd.DataFrame, values: Values) -> np.ndarray:
        """(rows, draws). The frame's columns are spelt as the fit spells them."""
        frame = frame.assign(**{name: 0 for name in self.responses if name not in frame})
        link, inverse = LINKS[self.link]
        level = self.factor.encode(frame) if self.factor else np.zeros(len(frame), int)
        with np.errstate(all="ignore"):
            levels = [values[x] if x == LOG_D0 else link(values[x]) for x in self.baseline]
            total = np.array(levels)[level]
            if self.design and self.coefficients:
                total = total + self.design.matrix(frame) @ [values[x] for x in self.coefficients]
            for group in (group for group in self.groups if group.column in frame):
                names = [f"effect_{self.name}[{group.column}[{x}]]" for x in group.levels or ()]
                effects = np.array([*(values[name] for name in names), 0 * values[names[0]]])
                total = total + effects[factor_codes(frame[group.column], group.levels or ())]
            if basis := self.basis:
                weights = np.column_stack([values[f"effect_density[{x}]"] for x in basis.labels])
                sines = basis.sines(frame[["x", "y"]].to_numpy(float) - basis.middle)
                total = total + field_at(sines, weights.reshape(-1, basis.k, basis.k)).T
            return np.asarray(inverse(total))


def equations_of(problem: Problem, by_mcmc: bool) -> dict[str, Equation]:
    """Of expected density, which comes first, and of the detection parameters."""
    own = problem.parts[0]
    found = [_of_density(problem, "D_expected" if by_mcmc else "D")]
    found += map(_of_predictor, own.predictors)
    for spec in problem.config.model.detection_function.parameters:
        if spec.name in problem.reported_names:
            link = "log" if spec.range[0] >= 0 else "identity"
            found.append(Equation(spec.name, link, (spec.name,)))
    return {equation.name: equation for equation in found}


def needs_intercept(problem: Problem) -> bool:
    """Whether its equation of density starts from `LOG_D0`, which is not one of its parameters."""
    return problem.D0 is None and (problem.density is not None or problem.space is None)


def _of_density(problem: Problem, name: str) -> Equation:
    if "D0" in problem.by_session or (problem.sessions and problem.D0 is None):
        labels = tuple(problem.sessions)
        levels = tuple(f"{name}[{label}]" for label in labels)
        return Equation(name, "log", levels, Input("session", "session", labels))
    baseline = LOG_D0 if needs_intercept(problem) else "D0" if problem.D0 else name
    if (density := problem.density) is None:
        return Equation(name, "log", (baseline,))
    return Equation(
        name,
        "log",
        (baseline,),
        design=density.design,
        coefficients=density.coefficients.names if density.coefficients else (),
        basis=density.process and density.process.basis,
    )


def _of_predictor(predictor: Predictor) -> Equation:
    baseline, factor, groups = predictor.baseline, None, []
    if baseline.labels:
        column = str(predictor.covariates.columns[0])
        factor = Input(column, column, baseline.labels)
    if effects := predictor.random:
        for at, column in enumerate(effects.sd.labels):
            labels = np.array(effects.deviates.labels, object)[effects.term == at]
            groups.append(Input(column, column, tuple(x[len(column) + 1 : -1] for x in labels)))
    return Equation(
        baseline.name,
        predictor.link,
        baseline.names,
        factor,
        predictor.design,
        predictor.coefficients.names if predictor.coefficients else (),
        predictor.responses,
        tuple(groups),
    )


def to_record(equations: Mapping[str, Equation]) -> Any:
    return TypeAdapter(dict[str, Equation]).dump_python(dict(equations), mode="json")


def from_record(stored: Any) -> dict[str, Equation]:
    return TypeAdapter(dict[str, Equation]).validate_json(json.dumps(stored))
