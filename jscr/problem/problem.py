"""A config with its data read, checked and completed: all that a sampler needs, without JAX."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from jscr.config import Config, Prior
from jscr.data import Fixes, Survey
from jscr.faults import Columns
from jscr.formula import Design
from jscr.space import Coordinates, StateSpace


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
class Factor:
    """An individual covariate that a formula uses. Its shares have a Dirichlet prior."""

    name: str
    levels: tuple[str, ...]
    labels: tuple[str, ...]  # of `share[...]`: the levels, qualified where two factors share one
    concentration: tuple[float, ...]

    @property
    def share_names(self) -> tuple[str, ...]:
        return tuple(f"share[{label}]" for label in self.labels)


@dataclass(frozen=True)
class Classes:
    """Every combination of the factors' levels. Without factors there is one class."""

    factors: tuple[Factor, ...]
    levels: np.ndarray  # (classes, factors): the position of each class's level
    possible: np.ndarray  # (individuals, classes): which classes fit what was recorded


@dataclass(frozen=True)
class Density:
    """A log-linear model for where centres lie."""

    design: Design
    coefficients: Parameter


@dataclass(frozen=True)
class Kinds:
    """The kinds of trap in a survey that has several."""

    names: tuple[str, ...]
    observations: tuple[str, ...]
    identities: tuple[bool, ...]
    of_trap: np.ndarray  # (traps,): a position in `names`

    @property
    def identifies(self) -> np.ndarray:
        """(traps,): whether it tells marked animals apart, and from the unmarked."""
        return np.array(self.identities)[self.of_trap]


@dataclass(frozen=True)
class Marking:
    """How the chance of being marked depends on where an animal lives."""

    way: str  # "region", "centroid" or "trapping"
    parameters: tuple[Parameter, ...]
    region: StateSpace | None = None
    centroid: np.ndarray | None = None
    observation: str = "bernoulli"  # of the trapping survey


@dataclass(frozen=True)
class Undetected:
    """Under `marks = "all"`, the listed or collared animals that have no identified record."""

    names: tuple[str, ...]
    fixes: Fixes  # whose individuals are positions in `names`
    possible: np.ndarray  # (names, classes), as in `Classes`


@dataclass(frozen=True)
class Problem:
    """A survey by traps."""

    config: Config  # with every choice filled in, so that it repeats the run
    survey: Survey
    space: StateSpace
    observation: str  # with `kinds`, that of the first
    marks: Literal["none", "all", "known", "unknown"]
    M: int
    marked_slots: int  # 0, M, m or max_marked, for the four kinds of marks
    classes: Classes
    sigma: Predictor
    baseline: Predictor  # lam0 or p0
    identification: Predictor | None  # c, where there are unidentified records
    density: Density | None
    psi: Parameter
    psi_marked: Parameter | None
    area_unit: float  # square data units in the area that D is given for
    regions: dict[str, object]  # shapely geometries, by name
    choices: tuple[str, ...]  # what was chosen for the user and why, a sentence each
    notes: tuple[str, ...] = ()  # doubts about the input
    columns_read: Columns = field(default_factory=dict)
    coordinates: Coordinates = field(default_factory=Coordinates)
    kinds: Kinds | None = None
    trial_baseline: Predictor | None = None  # p0 of the bernoulli traps, beside others with lam0
    marking: Marking | None = None  # None where the marked are a random sample
    omega: Parameter | None = None
    # In a study: the marks are known, but not as many in each survey, so some slots stay empty.
    marked_varies: bool = False
    undetected: Undetected | None = None  # they are not among the survey's individuals

    @property
    def every_fix(self) -> Fixes:
        """Those of the survey, and then those of the undetected, who are numbered on."""
        fixes = self.survey.fixes
        if self.undetected is None:
            return fixes
        more = self.undetected.fixes
        animals = more.individual + len(self.survey.individuals)
        return Fixes(np.append(fixes.individual, animals), np.vstack([fixes.xy, more.xy]))

    @property
    def predictors(self) -> tuple[Predictor, ...]:
        found = self.sigma, self.baseline, self.trial_baseline, self.identification
        return tuple(filter(None, found))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Every continuous parameter but the class shares."""
        found = [part for p in self.predictors for part in (p.baseline, p.coefficients)]
        found += [self.omega, *(self.marking.parameters if self.marking else ())]
        found += [self.density.coefficients if self.density else None, self.psi, self.psi_marked]
        return tuple(filter(None, found))

    @property
    def observations(self) -> tuple[str, ...]:
        return self.kinds.observations if self.kinds else (self.observation,)

    @property
    def identifies(self) -> np.ndarray:
        """(traps,): whether it tells marked animals apart, and from the unmarked."""
        return self.kinds.identifies if self.kinds else np.ones(len(self.survey.traps), bool)

    @property
    def identifying_effort(self) -> np.ndarray:
        return self.survey.effort * self.identifies[:, None]

    @property
    def shares_slots(self) -> bool:
        """Whether the marked and the unmarked animals draw on the same M slots."""
        return self.marking is not None or self.marked_varies

    def traps_under(self, observation: str) -> np.ndarray:
        """(traps,): whether this is its observation model."""
        kind = self.kinds.of_trap if self.kinds else np.zeros(len(self.survey.traps), int)
        return np.array(self.observations)[kind] == observation
