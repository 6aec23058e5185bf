"""What every kind of survey's problem has: a config with its data read, checked and completed."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from jscr.components.density_formula import Density
from jscr.components.parameters import (
    Classes,
    Parameter,
    Predictor,
    base_name,
    share_key,
    split_name,
)
from jscr.components.priors import Prior
from jscr.config import Config
from jscr.data import Survey
from jscr.data.survey import Segments
from jscr.faults import Columns, refusal
from jscr.space import Coordinates, StateSpace, quadrature

_NUTS_FROM_PARAMETERS = 8
# float32 keeps a log-likelihood of this size to about 0.01.
MAX_RECORDS_IN_FLOAT32 = 30_000
Marks = Literal["none", "all", "known", "unknown"]
T = TypeVar("T")
Line = tuple[str, str]  # a label, and its text
Description = tuple[Iterable[Line], Iterable[Line], Iterable[Line]]


def total_records(survey: Survey) -> int:
    """The number of records of every kind, identified or not."""
    parts = (survey.counts, survey.encounters.count, survey.unidentified, survey.status_unseen)
    return sum(int(part.sum()) for part in parts if part is not None)


_ONE_CLASS = Classes((), np.zeros((1, 0), int), np.zeros((0, 1), bool))


class StoredInputs(NamedTuple):
    """What a kind of survey adds to the digests of its inputs. Stored work holds those digests."""

    survey: Mapping[str, Any] = {}  # further arrays of the survey, by label
    undetected: tuple[Any, ...] = ()  # the animals that are in the data but take no slot
    places: tuple[Any, ...] = ()  # what has a place beside the state space


class Cost(NamedTuple):
    """Of one effective draw, roughly. The factors are rounded from the benchmarks."""

    core_seconds: float  # on a CPU
    launches: float  # on a GPU


@dataclass(frozen=True, kw_only=True)
class Problem(ABC):
    """A survey with its model: checked, with every default chosen, and free of JAX.

    Each kind of survey has a subclass. Code outside its folder uses only what is declared here.
    """

    config: Config  # with every choice filled in, so that it repeats the run
    survey: Survey
    space: StateSpace | None  # None on a stream, whose `segments` stand for it
    segments: Segments | None = None
    M: int
    psi: Parameter | None  # None where N is Poisson, and `D0` stands for it
    D0: Parameter | None = None
    density: Density | None
    classes: Classes = _ONE_CLASS
    marks: Marks = "none"
    marked_slots: int = 0  # 0, M, m or max_marked, for the four values of `marks`
    regions: dict[str, object]  # shapely geometries, by name
    choices: tuple[str, ...]  # what was chosen for the user and why, a sentence each
    notes: tuple[str, ...]  # warnings about the input
    columns_read: Columns
    # Where there are several, each one's own problem by its label. It has the shared parameters,
    # and its own `by_session` without a label. M is then their total, and the survey and the space
    # are only those of the session with the most records.
    sessions: Mapping[str, "Problem"] = field(default_factory=dict)

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """Every continuous parameter that is reported, but the class shares."""

    @property
    def predictors(self) -> tuple[Predictor, ...]:
        """Of one session: the detection parameters that can have a formula."""
        return ()

    @property
    def deviates(self) -> tuple[Parameter, ...]:
        """The standard normal deviates behind its random effects and its Gaussian process."""
        return self.density.deviates if self.density else ()

    def effects(self, theta: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """What each vector of `deviates` stands for, by its key. `theta` holds draws."""
        process = self.density.process if self.density else None
        if process is None:
            return {}
        key = process.deviates.name
        return {key: process.weights(theta).reshape(theta[key].shape)}

    def theta_of(self, draws: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """Values by their reported names, and deviates by their keys, as vectors on a last axis."""
        named = self.reported_names.items()
        theta = {
            key: np.stack([draws[name] for name in own], -1)
            for key, own in named
            if own[0] in draws
        }
        return theta | {x.name: draws[x.name] for x in self.deviates if x.name in draws}

    @abstractmethod
    def describe(self) -> Description:
        """The lines that `jscr check` prints of the survey, the state space and the model."""

    @abstractmethod
    def choose_algorithm(self, platform: str) -> str:
        """The sampler to run on "cpu", "gpu" or "tpu". Refuses one that cannot serve the model."""

    def choose_continuous(self, algorithm: str) -> str:
        """Scalar steps are cheaper, until parameters are many or, like coefficients, correlated."""
        free = {p.name: sum(prior.fixed is None for prior in p.priors) for p in self.parameters}
        coefficients = sum(count for name, count in free.items() if name.startswith("beta_"))
        # Without D0, a density's coefficient has no intercept to be correlated with.
        correlated = coefficients > min(free.get("beta_density", 0), 1 - free.get("D0", 0))
        many = bool(self.deviates) or sum(free.values()) >= _NUTS_FROM_PARAMETERS
        return "nuts" if correlated or many else "metropolis"

    def needs_float64(self, algorithm: str) -> bool:
        """Whether the log-likelihood is too large for float32. Errors add in quadrature."""
        counts = self.survey.counts
        by_trap = np.zeros(1) if counts is None else counts.sum(1, dtype=float)
        return bool(np.linalg.norm(by_trap) > MAX_RECORDS_IN_FLOAT32)

    def values_per_chain(self, algorithm: str) -> float:
        """The numbers that a chain holds at its peak. The factors are rounded measurements."""
        return 60.0 * self.M

    def cost_of_a_draw(self) -> Cost:
        """By default too little for an accelerator to pay."""
        return Cost(0.0, 0.0)

    def leaner_algorithm(self, algorithm: str) -> str | None:
        """One that serves the same model in less memory."""
        return None

    def for_maximum_likelihood(self) -> Self:
        """The problem whose likelihood is maximized. Refuses a model that has none."""
        raise refusal(
            "--method ml",
            "There is no such likelihood to maximize: it sums out each animal's centre on its own, "
            "and here some records could be any animal's.",
            "Leave it out, to fit by MCMC. It needs every record identified, or observed points.",
        )

    def require_fixed_effects(self) -> None:
        """Refuse maximum likelihood for a model with random terms."""
        if self.deviates:
            raise refusal(
                "--method ml",
                "The likelihood of a model with random effects or gp() is an integral over them.",
                "Leave it out, to fit by MCMC; or take those terms out of the formulas.",
            )

    def expected_size(self, parameters: Mapping[str, Any], marked: Any) -> Any:
        """The expected N, given draws of the parameters and of the number of marked animals."""
        return self.M * parameters["psi"]

    def stored_inputs(self) -> StoredInputs:
        """What this kind of survey adds to the digests that checkpoints and results hold."""
        return StoredInputs()

    def overview(self) -> dict[str, Any]:
        """The figures of `jscr check --json`. One that does not apply is None."""
        survey = self.survey
        return {
            "traps": len(survey.traps),
            "occasions": len(survey.occasions),
            "sessions": 1,
            "individuals": len(survey.individuals),
            "records": total_records(survey),
            "effort": float(f"{survey.effort.sum():.12g}"),
            "first_occasion": survey.occasions[0],
            "area": None if self.space is None else float(f"{self.area:.12g}"),
            "columns": self.columns_read,
            "notes": list(self.notes),
        }

    @property
    def parts(self) -> Sequence["Problem"]:
        """Each session's problem. With one session, that is this one."""
        return list(self.sessions.values()) or [self]

    @property
    def sessions_table(self) -> pd.DataFrame:
        """A row for each of several sessions, with its label, its covariates and its M."""
        return pd.DataFrame()

    @property
    def by_session(self) -> tuple[str, ...]:
        """The quantities of which each session has its own."""
        own_level = self.D0 is not None and bool(self.D0.labels)
        own = "N", "D", "D_expected", "m", "psi", "psi_marked", "esa", *["D0"] * own_level
        return own if self.sessions else ()

    def name_in(self, session: str, name: str) -> str:
        """What a session's own problem calls `name`: `N` is `N[2005]`, and `sigma` is `sigma`."""
        base, label = split_name(name)
        if base not in self.by_session:
            return name
        return f"{base}[{session}]" if label is None else f"{base}[{session}:{label}]"

    def joined(self, sessions: Sequence[Mapping[str, T]]) -> dict[str, T]:
        """From each session's quantities by its own names, all of them by the reported names."""
        names = dict.fromkeys(name for own in sessions for name in own)
        pairs = list(zip(self.sessions or [""], sessions, strict=True))
        return {
            self.name_in(label, name): own[name]
            for name in names
            for label, own in pairs
            if name in own
        }

    def divided(self, reported: Mapping[str, T]) -> list[dict[str, T]]:
        """The inverse of `joined`."""
        by_session = self.by_session
        shared = {x: reported[x] for x in reported if base_name(x) not in by_session}

        def of_session(label: str, part: Problem) -> dict[str, T]:
            names = [*by_session, *(f"N[{name}]" for name in part.regions)]
            known_as = {name: self.name_in(label, name) for name in names}
            return {name: reported[x] for name, x in known_as.items() if x in reported} | shared

        return [of_session(*session) for session in self.sessions.items()] or [shared]

    @property
    def size_names(self) -> tuple[str, ...]:
        """`N`, or that of each session."""
        return tuple(self.name_in(label, "N") for label in self.sessions) or ("N",)

    def total_size(self, draws: Mapping[str, Any]) -> Any:
        """N, or its sum over the sessions."""
        return sum(draws[name] for name in self.size_names)

    @property
    def density_varies(self) -> bool:
        """Whether it does within the state space."""
        density, space = self.density, self.space
        return density is not None and (space is None or density.level_columns(space) is None)

    @property
    def observed_locations(self) -> np.ndarray:
        """(points, 2): the places that are part of the records."""
        return self.survey.xy

    @property
    def occasion_sizes(self) -> tuple[str, ...]:
        """`N[1]`, `N[2]` and so on, where the number of animals differs between occasions."""
        return ()

    @property
    def shares_slots(self) -> bool:
        """Whether the marked and the unmarked animals draw on the same M slots."""
        return self.marked_by_place

    @property
    def marked_by_place(self) -> bool:
        """Whether an animal's chance of being marked depends on where it lives."""
        return False

    @property
    def is_augmented(self) -> bool:
        """Whether N is unknown, and bounded by M."""
        return self.D0 is not None or self.psi in self.parameters

    @property
    def psi_shapes(self) -> tuple[float, float] | None:
        """Those of psi's prior, if that is a Beta, so that psi can be integrated out."""
        return self.psi.priors[0].beta_shapes if self.psi else None

    @property
    def fills_slots(self) -> bool:
        """Whether psi is fixed at 1, so that every slot is an animal by design."""
        return self.psi is not None and self.psi.priors[0].fixed == 1

    @property
    def named_priors(self) -> dict[str, Prior]:
        """The prior of each entry of `parameters`, by its reported name such as `sigma[male]`."""
        return {n: x for p in self.parameters for n, x in zip(p.names, p.priors, strict=True)}

    @property
    def reported_names(self) -> dict[str, tuple[str, ...]]:
        """The names of the entries of each vector of a `Theta`."""
        names = {parameter.name: parameter.names for parameter in self.parameters}
        return names | {share_key(factor): factor.share_names for factor in self.classes.factors}

    @property
    def origin(self) -> np.ndarray:
        """Where a model measures from. In float32, a UTM northing has steps of half a metre."""
        return (self.survey.xy.min(0) + self.survey.xy.max(0)) / 2

    @property
    def area_unit(self) -> float:
        """Square data units in the area that D is given for."""
        return self.config.data.area_unit

    @property
    def area(self) -> float:
        """The state space's area, in the unit that D is given for. A stream has none."""
        assert self.space is not None
        return self.space.area / self.area_unit

    @property
    def coordinates(self) -> Coordinates:
        """The user's coordinate system and the working one."""
        return self.survey.coordinates


SomeProblem = TypeVar("SomeProblem", bound=Problem, covariant=True)


@dataclass(frozen=True)
class Plan:
    """How a problem is sampled. `auto` is a fixed rule; docs/benchmarks.md has its grounds."""

    algorithm: str
    continuous: str
    precision: str

    @classmethod
    def of(cls, problem: Problem, platform: str) -> "Plan":
        """Resolve each `auto` of `[sampler]`, for a platform that is "cpu", "gpu" or "tpu".

        Raises:
            InputError: If the algorithm or precision that the config asks for cannot serve.
        """
        with problem.config.locating():
            algorithm = problem.choose_algorithm(platform)
            continuous: str = problem.config.sampler.continuous
            continuous = (
                problem.choose_continuous(algorithm) if continuous == "auto" else continuous
            )
            return cls(algorithm, continuous, _precision(problem, algorithm, platform))

    @classmethod
    def of_a_fit(cls, problem: Problem, platform: str) -> "Plan":
        """With `[sampler] vectorize`, a CPU takes the sampler that a GPU would."""
        as_a_gpu = platform == "cpu" and problem.config.sampler.vectorize
        return cls.of(problem, "gpu" if as_a_gpu else platform)


def _precision(problem: Problem, algorithm: str, platform: str) -> str:
    wanted = problem.config.sampler.precision
    if wanted == "float64" and platform == "tpu":
        raise refusal("[sampler] precision", "A TPU has no float64.", 'Set precision = "float32".')
    if wanted != "float64" and any(map(_density_needs_float64, problem.parts)):
        if wanted == "auto" and platform != "tpu":
            return "float64"
        raise refusal(
            "[model] density",
            "In float32 this formula is lost to rounding, because x and y are so large.",
            'Use scale(x) and scale(y) in it, or set [sampler] precision = "float64".',
        )
    if wanted != "auto":
        return wanted
    return "float64" if problem.needs_float64(algorithm) and platform != "tpu" else "float32"


def _density_needs_float64(problem: Problem) -> bool:
    space, density = problem.space, problem.density
    if not (density and space) or space.categorical:
        return False
    if not {"x", "y"} & set(density.design.variables):
        return False
    points, _, pixel = quadrature(space)
    exact = density.design.encode(space.covariates_at(points, pixel))
    rounded = {**exact, **{key: exact[key].astype(np.float32) for key in {"x", "y"} & set(exact)}}
    columns = density.design.evaluate(exact)
    errors = density.design.evaluate(rounded).astype(np.float32) - columns
    varies = np.ptp(columns, axis=0) > 0  # a session's own covariates do not
    columns, errors = columns[:, varies], errors[:, varies]
    # Columns such as x and x squared may be nearly collinear: what counts is their difference.
    whitening = np.linalg.pinv(np.linalg.qr((columns - columns.mean(0)) / columns.std(0), mode="r"))
    return bool(np.linalg.norm((errors / columns.std(0)) @ whitening, axis=0).max(initial=0) > 1e-3)


def expected_size(M: int, marked_slots: int, by_design: int, psi: Any, psi_marked: Any) -> Any:
    """E[N] = k + (marked_slots - k) psi_marked + (M - marked_slots) psi, where k is `by_design`.

    Args:
        M: The number of slots.
        marked_slots: Those among them that psi does not govern.
        by_design: The marked animals that are known to be present.
        psi: The inclusion probability of the other slots, of any shape.
        psi_marked: That of the marked slots, which is 1 where m is known.
    """
    return by_design + (marked_slots - by_design) * psi_marked + (M - marked_slots) * psi
