"""Parameters: their declarations, and how a model's formulas lay them out."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from jscr.components.priors import Prior


def base_name(name: str) -> str:
    """`sigma` for `sigma[female]`."""
    return name.partition("[")[0].strip()


def split_name(name: str) -> tuple[str, str | None]:
    """The family and the label. A label is the user's text, and may itself hold brackets."""
    family, bracket, rest = name.partition("[")
    return family, rest[:-1] if bracket else None


@dataclass(frozen=True)
class Factor:
    """An individual covariate that a formula uses. Its shares have a Dirichlet prior."""

    name: str
    levels: tuple[str, ...]
    labels: tuple[str, ...]  # of `share[...]`: the levels, qualified where two factors share one
    concentration: tuple[float, ...]

    @property
    def share_names(self) -> tuple[str, ...]:
        return tuple(f"share[{label}]" for label in self.labels)


def dirichlet_text(factor: Factor) -> str:
    """The prior of its shares, as a config would give it."""
    return f"Dirichlet([{', '.join(f'{number:g}' for number in factor.concentration)}])"


@dataclass(frozen=True)
class Parameter:
    """A scalar such as `psi`, or a family such as `lam0[1]`, `lam0[2]`, with a prior for each."""

    name: str
    labels: tuple[str, ...]  # empty for a scalar
    priors: tuple[Prior, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{self.name}[{label}]" for label in self.labels) or (self.name,)


@dataclass(frozen=True)
class Predictor:
    """How a detection parameter varies over classes of animal, traps and occasions.

    It takes few distinct values. Value r is inverse_link(link(baseline[level[r]]) + matrix[r] @
    coefficients), and `row` says which of them applies where.
    """

    link: Literal["log", "logit"]
    baseline: Parameter
    coefficients: Parameter | None
    level: np.ndarray  # (values,)
    matrix: np.ndarray  # (values, coefficients)
    row: np.ndarray  # (classes, traps, occasions), with length 1 on each axis that has no effect


@dataclass(frozen=True)
class Classes:
    """Every combination of the factors' levels. Without factors there is one class."""

    factors: tuple[Factor, ...]
    levels: np.ndarray  # (classes, factors): the position of each class's level
    possible: np.ndarray  # (individuals, classes): which classes fit what was recorded


def share_key(factor: Factor) -> str:
    return f"share:{factor.name}"
