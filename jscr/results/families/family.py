"""What a family of survey supplies to the checks and the report."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import ClassVar, Generic, NamedTuple

import numpy as np
import xarray as xr

from jscr.inference.run import Posed, Run
from jscr.results.checks.correlogram import Correlogram
from jscr.results.checks.predictive import Discrepancy
from jscr.results.rounding import readable


class Reach(NamedTuple):
    """How far from a site the animals that it records may live."""

    name: str  # of the scale of movement
    scale: float
    margin: float = 0.0  # the size of the site itself


class Family(ABC, Generic[Posed]):
    sites: ClassVar[str]  # what the survey's `traps` are
    movement: ClassVar[str | None] = None  # the name of its scale
    mending: ClassVar[str]  # of a poor fit
    why_hard: ClassVar[str] = ""  # to tell N

    def __init__(self, problem: Posed) -> None:
        self.problem = problem

    @abstractmethod
    def predictive_checks(self, run: Run) -> tuple[Discrepancy, ...]: ...

    @abstractmethod
    def log_likelihood(self, run: Run) -> xr.Dataset: ...

    @abstractmethod
    def information(self, correlogram: Correlogram | None) -> tuple[str, ...]:
        """What in the data tells N, each as a phrase."""

    @abstractmethod
    def facts(self) -> dict[str, str]:
        """The survey and the model, as short labelled lines."""

    @abstractmethod
    def sentences(self) -> Iterator[str]:
        """The same, for a paper's methods."""

    def correlogram(self, run: Run) -> Correlogram | None:
        return None

    def reach(self, draws: Mapping[str, np.ndarray]) -> Reach | None:
        return None

    def lack(self, correlogram: Correlogram | None) -> tuple[str, str]:
        """Why nothing tells N, and the remedy."""
        return "", ""

    def formulas(self) -> dict[str, str]:
        model, names = (
            self.problem.config.model,
            ("density", "sigma", "lam0", "p0", "c", "p", "phi"),
        )
        return {name: formula for name in names if (formula := getattr(model, name))}

    def area_text(self) -> str:
        problem = self.problem
        assert problem.space is not None
        area = readable(problem.space.area / problem.area_unit, 4)
        return f"{area} {'km²' if problem.config.data.units else 'square units'}"

    def covariate_sentences(self) -> Iterator[str]:
        if given := [f"{name} {formula}" for name, formula in self.formulas().items()]:
            yield f"Covariates entered as {in_words(given)}."


def in_words(phrases: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def several(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
