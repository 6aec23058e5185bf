"""Arithmetic on covariates, as hashable trees that NumPy or jax.numpy can evaluate."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any


class FormulaError(ValueError):
    """A fault whose source the caller knows."""

    def __init__(self, problem: str, remedy: str, positions: tuple[int, ...] = ()) -> None:
        super().__init__(problem, remedy, positions)
        self.problem, self.remedy = problem, remedy
        self.positions = positions  # of the frame's rows that are at fault


@dataclass(frozen=True)
class Variable:
    name: str


@dataclass(frozen=True)
class Operation:
    """A function that NumPy and jax.numpy both have; or, until fitted, `scale` or `center`."""

    function: str
    arguments: tuple["Expression", ...]


Expression = Variable | Operation | float


def variables_in(expression: Expression) -> tuple[str, ...]:
    if isinstance(expression, Operation):
        return tuple(name for argument in expression.arguments for name in variables_in(argument))
    return (expression.name,) if isinstance(expression, Variable) else ()


def compute(expression: Expression, values: Mapping[str, Any], xp: ModuleType) -> Any:
    if isinstance(expression, Variable):
        return values[expression.name]
    if not isinstance(expression, Operation):
        return expression
    arguments = [compute(argument, values, xp) for argument in expression.arguments]
    # The product turns the result of a comparison into 0 or 1.
    return 1.0 * getattr(xp, expression.function)(*arguments)
