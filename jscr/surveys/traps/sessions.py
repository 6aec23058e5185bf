"""Several sessions of a survey by traps: separate populations that share their parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jscr.components.parameters import Parameter
from jscr.components.priors import Prior
from jscr.config import Config
from jscr.data.session_list import SessionRow
from jscr.faults import listing
from jscr.problem.description import covariate_lines
from jscr.problem.problem import (
    MAX_RECORDS_IN_FLOAT32,
    Cost,
    Description,
    Line,
    Problem,
    total_records,
)
from jscr.space import StateSpace
from jscr.surveys.traps.problem import TrapProblem, continuous_when_integrated
from jscr.surveys.traps.spacing import GridPlan

_ANY_DENSITY = Prior("LogNormal", (0.0, 10.0))  # for its support: a likelihood has no prior


def share_of(parameter: Parameter | None, session: int) -> Any:
    """A session's own entry, as a scalar. A scalar is shared by all."""
    if parameter is None or not parameter.labels:
        return parameter
    return Parameter(parameter.name, (), (parameter.priors[session],))


@dataclass(frozen=True, kw_only=True)
class SessionsProblem(Problem):
    """psi and psi_marked have an entry for each session. So has D0, without a density formula."""

    sessions: Mapping[str, TrapProblem]
    rows: tuple[SessionRow, ...]
    space: StateSpace
    psi_marked: Parameter | None

    @classmethod
    def of(
        cls,
        config: Config,
        rows: Sequence[SessionRow],
        problems: Sequence[TrapProblem],
        **rest: Any,
    ) -> Self:
        marked = {problem.marked_slots for problem in problems} - {0}
        if (
            problems[0].marks == "known"
            and len(marked) > 1
            and config.model.detection_from == "all"
        ):
            # With as many marked slots in each, the sessions have one shape.
            slots = max(marked)
            problems = [
                replace(x, marked_varies=True, marked_slots=slots)
                if x.marked_slots > 0 and slots <= x.M
                else x
                for x in problems
            ]
        richest = max(problems, key=lambda problem: total_records(problem.survey))
        return cls(
            config=config,
            sessions={row.label: problem for row, problem in zip(rows, problems, strict=True)},
            rows=tuple(rows),
            survey=richest.survey,
            space=richest.space,
            M=sum(problem.M for problem in problems),
            density=richest.density,
            classes=richest.classes,
            marks=richest.marks,
            regions={name: x for problem in problems for name, x in problem.regions.items()},
            **rest,
        )

    @property
    def parts(self) -> list[TrapProblem]:
        return list(self.sessions.values())

    def with_parts(self, parts: Sequence[TrapProblem]) -> Self:
        """Whose surveys and spaces are the same."""
        sessions = dict(zip(self.sessions, parts, strict=True))
        return replace(self, sessions=sessions, M=sum(part.M for part in parts))

    @property
    def sessions_table(self) -> pd.DataFrame:
        table = pd.concat([row.covariates for row in self.rows], ignore_index=True)
        return table.assign(M=[part.M for part in self.parts])

    @property
    def richest_at(self) -> int:
        """The position of the session with the most records."""
        return next(at for at, part in enumerate(self.parts) if part.survey is self.survey)

    @property
    def richest(self) -> TrapProblem:
        return self.parts[self.richest_at]

    @property
    def grid_plan(self) -> GridPlan:
        surveys = tuple(part.grid_plan.scales.survey for part in self.parts)
        return replace(self.richest.grid_plan, sessions=surveys)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        own = {x.name: x for x in (self.psi, self.psi_marked, self.D0) if x}
        return tuple(own.get(parameter.name, parameter) for parameter in self.richest.parameters)

    @property
    def deviates(self) -> tuple[Parameter, ...]:
        return self.richest.deviates

    def effects(self, theta: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return self.richest.effects(theta)

    @property
    def psi_shapes(self) -> tuple[float, float] | None:
        """Those of every session's psi, if they are the same."""
        shapes = {part.psi_shapes for part in self.parts}
        return shapes.pop() if len(shapes) == 1 else None

    @property
    def integrates_psi(self) -> bool:
        """Whether every session's psi can be integrated out."""
        return all(part.psi_shapes for part in self.parts)

    @property
    def marked_by_place(self) -> bool:
        return self.richest.marked_by_place

    def describe(self) -> Description:
        surveys, spaces, models = zip(*(part.describe() for part in self.parts), strict=True)
        covariates = self.sessions_table.drop(columns=["session", "M"])
        opening = [
            ("sessions", f"{len(self.sessions):,}: {listing(self.sessions, 8)}"),
            *covariate_lines("session", covariates),
        ]
        return [*opening, *self._lines(surveys)], self._lines(spaces), self._lines(models)

    def _lines(self, each: Sequence[Any]) -> Iterator[Line]:
        """A line that all have alike is given once, and any other for each session."""
        texts: dict[str, dict[str, list[str]]] = {}
        for session, lines in zip(self.sessions, each, strict=True):
            for label, text in lines:
                texts.setdefault(label, {}).setdefault(text, []).append(session)
        for label, own in texts.items():
            for text, having in own.items():
                is_common = len(having) == len(self.sessions)
                yield label if is_common else f"{label} [{listing(having, 3)}]", text

    def choose_algorithm(self, platform: str) -> str:
        """The session with the most records says whether to integrate, and else the largest."""
        # Only some sessions may have traps that cannot identify, and the sampler must serve those.
        parts = [part for part in self.parts if not part.names_every_record] or self.parts
        hardest = max(parts, key=lambda part: len(part.survey.traps))
        if self.config.sampler.algorithm == "auto" and "integrated" in hardest.samplers:
            hardest = self.richest
        return hardest.choose_algorithm(platform)

    def choose_continuous(self, algorithm: str) -> str:
        """Outside `integrated`, each session's own parameters have scalar steps in any case."""
        if algorithm == "integrated":
            return continuous_when_integrated(self)
        return self.richest.choose_continuous(algorithm)

    def needs_float64(self, algorithm: str) -> bool:
        if algorithm == "integrated":  # it adds up the terms of them all
            return sum(part.identified_size for part in self.parts) > MAX_RECORDS_IN_FLOAT32
        return any(part.needs_float64(algorithm) for part in self.parts)

    def values_per_chain(self, algorithm: str) -> float:
        return sum(part.values_per_chain(algorithm) for part in self.parts)

    def cost_of_a_draw(self) -> Cost:
        """The sessions share their launches."""
        seconds, launches = zip(*(part.cost_of_a_draw() for part in self.parts), strict=True)
        return Cost(sum(seconds), max(launches))

    def leaner_algorithm(self, algorithm: str) -> str | None:
        return self.richest.leaner_algorithm(algorithm)

    def for_maximum_likelihood(self) -> Self:
        for part in self.parts:
            part.for_maximum_likelihood()  # refuses a model that has no likelihood
        if self.D0:
            return self
        level = Parameter("D0", tuple(self.sessions), (_ANY_DENSITY,) * len(self.sessions))
        parts = [replace(x, psi=None, D0=share_of(level, at)) for at, x in enumerate(self.parts)]
        return replace(self.with_parts(parts), psi=None, D0=level)

    def overview(self) -> dict[str, Any]:
        """Totals over the sessions. A trap that has one name in several counts once."""
        each = [part.overview() for part in self.parts]
        totals = {
            key: sum(own[key] for own in each)
            for key in ("occasions", "individuals", "records", "effort")
        }
        areas = {own["area"] for own in each}
        return (
            super().overview()
            | totals
            | {
                "traps": len({trap for part in self.parts for trap in part.survey.traps}),
                "sessions": len(each),
                "first_occasion": each[0]["first_occasion"],
                "area": max(areas),
                "by_session": {
                    label: {key: own[key] for key in ("traps", *totals, "area")}
                    for label, own in zip(self.sessions, each, strict=True)
                },
            }
        )
