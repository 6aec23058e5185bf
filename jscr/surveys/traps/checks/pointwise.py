"""Pointwise log-likelihoods. A new kind of record is a `Term`, and an entry in `TERMS`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from jscr.components.density_formula import LogSurface
from jscr.data import Survey
from jscr.mcmc.run import Run, Snapshots
from jscr.results.checks import MIN_POINTWISE_DRAWS, labelled_points, points_of_sessions
from jscr.space.grids import even_nodes
from jscr.surveys.traps.checks.draws import (
    HostModel,
    PosteriorDraw,
    Sites,
    SparseDistances,
    ranks_within,
)
from jscr.surveys.traps.model.detection import of_own_class
from jscr.surveys.traps.model.expected import counted_effort, identified_histories, log_poisson
from jscr.surveys.traps.model.histories import log_constants
from jscr.surveys.traps.model.marked import build_marked
from jscr.surveys.traps.problem import TrapProblem, is_detected, is_tracked
from jscr_kernels.half_normal import log_half_normal

# n records place a centre to about sigma / sqrt(n). A sum over a grid with steps of 1.5 such
# standard deviations is within 0.1% of the integral.
_STEP = 1.5
_MIN_NODES = 1_000  # for the sake of the edge, and of the density surface
_LOG_NEVER = -700.0  # finite, so that a sum over no node of the region leaves no NaN
# In pairs of an animal and a trap, or the like: about half a second, and about a minute.
_USUAL_WORK, _MAX_WORK = 3e7, 3e9
_FEW_DRAWS, _AMPLE_DRAWS = 32, 400
# With more places than this, those are dropped that have a negligible share of their animal's
# greatest weight in each pilot draw, and in the draws with the least and the greatest sigma.
_FEW_PLACES, _PILOT_DRAWS, _LOG_NEGLIGIBLE = 50_000, 4, -15.0


class Term(ABC):
    """Its points must be independent given a draw, and their log chances hold every constant."""

    name: ClassVar[str]
    unit: ClassVar[str]  # what one point is
    conditional: ClassVar[bool] = True  # on the activity centres

    def __init__(self, model: HostModel, snapshots: Snapshots) -> None:
        self.model, self.snapshots = model, snapshots
        self.problem, self.survey = model.problem, model.problem.survey

    @classmethod
    @abstractmethod
    def applies(cls, problem: TrapProblem) -> bool: ...

    @abstractmethod
    def __call__(self, draw: PosteriorDraw) -> np.ndarray:
        """The log chance of each point."""

    @abstractmethod
    def labels(self) -> dict[str, np.ndarray]:
        """Of each point. Points that share the first label are taken to be correlated."""

    @abstractmethod
    def observed(self) -> Any:
        """What is predicted. Fits can be compared only if this and the labels are the same."""

    @property
    def work(self) -> float:
        """Roughly, the values that one draw takes."""
        return self.snapshots.draws["N"].mean() * self.traps_in_reach + self.survey.effort.size

    @cached_property
    def sigmas(self) -> np.ndarray:
        """(draws, classes)."""
        return np.array([draw.values.sigma for draw in self.model.draws(self.snapshots, math.inf)])

    @property
    def reach(self) -> float:
        return self.model.detection.function.reach * self.sigmas.max()

    @cached_property
    def share_in_reach(self) -> float:
        """Of the state space, from one point, by a few draws."""
        reach = max(draw.reach for draw in self.model.draws(self.snapshots, _FEW_DRAWS))
        return min(math.pi * reach**2 / self.problem.space.area, 1)

    @property
    def traps_in_reach(self) -> float:
        return len(self.survey.traps) * self.share_in_reach

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        about = self.unit, self.conditional, self.observed(), self.survey
        return labelled_points(self.name, values, self.labels(), *about)


class CountTerm(Term):
    name = "counts"
    unit = "the count at one trap on one occasion"

    @classmethod
    def applies(cls, problem: TrapProblem) -> bool:
        return problem.survey.counts is not None

    def __call__(self, draw: PosteriorDraw) -> Any:
        return draw.log_counts(self._cells, partial(self._chances, draw))

    def labels(self) -> dict[str, np.ndarray]:
        return _cell_labels(self.survey, self._cells)

    def observed(self) -> Any:
        return np.asarray(self.survey.counts)[self._cells]

    @property
    def work(self) -> float:
        if not self.model.detection.observation.any("trials"):
            return super().work
        counts, animals = self.observed(), self.snapshots.draws["N"].mean() * self.share_in_reach
        return super().work + animals * (len(counts) + counts.sum() * self.survey.effort.max())

    @cached_property
    def _cells(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(counted_effort(self.problem))

    def _chances(self, draw: PosteriorDraw, chosen: np.ndarray) -> Any:
        """Of the animals in reach of each cell, and then zeros."""
        (trap, occasion), (site, chances) = self._cells, draw.counted_trials()
        order = np.argsort(site, kind="stable")
        rank = ranks_within(site[order])
        pair = np.full((len(self.survey.traps), rank.max(initial=0) + 1), -1)
        pair[site[order], rank] = order
        return np.pad(chances, ((0, 1), (0, 0)))[pair[trap[chosen]], occasion[chosen, None]]


class TableTerm(Term):
    """Records whose table in the survey goes by the term's name."""

    @classmethod
    def applies(cls, problem: TrapProblem) -> bool:
        return getattr(problem.survey, cls.name) is not None

    def labels(self) -> dict[str, np.ndarray]:
        if len(self._cells) == 2:
            return _cell_labels(self.survey, self._cells)
        return {"occasion": np.array(self.survey.occasions)[self._cells]}

    def observed(self) -> Any:
        return getattr(self.survey, self.name)[self._cells]

    @cached_property
    def _cells(self) -> tuple[np.ndarray, ...]:
        effort, records = self.problem.identifying_effort, getattr(self.survey, self.name)
        return np.nonzero(effort if records.ndim == 2 else effort.sum(axis=0))


class UnidentifiedTerm(TableTerm):
    name = "unidentified"
    unit = "the records of unreadable marks on one occasion, at one trap where that was noted"

    def __call__(self, draw: PosteriorDraw) -> np.ndarray:
        return np.asarray(draw.log_unidentified()[self._cells])


class StatusUnseenTerm(TableTerm):
    name = "status_unseen"
    unit = "the records whose mark status was not seen, at one trap on one occasion"

    def __call__(self, draw: PosteriorDraw) -> np.ndarray:
        return log_poisson(self.observed(), draw.status_unseen[self._cells])


def _cell_labels(survey: Survey, cells: tuple[np.ndarray, ...]) -> dict[str, np.ndarray]:
    trap, occasion = cells
    return {"trap": np.array(survey.traps)[trap], "occasion": np.array(survey.occasions)[occasion]}


def shares_its_centre(problem: TrapProblem) -> np.ndarray:
    """Whether a listed animal's centre explains other records too, and so cannot be summed out."""
    survey = problem.survey
    others = survey.unidentified, survey.status_unseen, survey.trapping
    is_shared = any(table is not None for table in others) or not problem.identifies.all()
    return is_tracked(problem.survey) | is_shared


class AnimalTerm(Term):
    """A point is one animal's whole history.

    An animal that is in the data only because it was detected could not have had an empty one, so
    its chance is taken given that it was detected. That leaves out M and psi too.
    """

    def __init__(self, model: HostModel, snapshots: Snapshots) -> None:
        super().__init__(model, snapshots)
        problem, detection = self.problem, model.detection
        self.animals = np.flatnonzero(self.chosen(problem))
        by_detection = (
            is_detected(self.survey) & ~is_tracked(self.survey) & (problem.marks != "known")
        )
        self.found_by_detection = by_detection[self.animals]
        self.log_constants = log_constants(problem, detection)[self.animals]
        marked = build_marked(problem, detection, model.cell)
        self.histories = identified_histories(problem, detection, marked)

    @staticmethod
    @abstractmethod
    def chosen(problem: TrapProblem) -> np.ndarray:
        """Which of the listed animals are this term's."""

    @classmethod
    def applies(cls, problem: TrapProblem) -> bool:
        return bool(cls.chosen(problem).any())

    def labels(self) -> dict[str, np.ndarray]:
        return {"individual": np.array(self.survey.individuals)[self.animals]}

    def observed(self) -> Any:
        seen = self.survey.encounters
        own = np.isin(seen.individual, self.animals)
        entries = seen.trap[own], seen.occasion[own], seen.count[own]
        animal = np.searchsorted(self.animals, seen.individual[own])
        return self.survey.traps, animal, *entries, self.found_by_detection

    def distances(self, centers: np.ndarray, reach: float, *places: Any) -> SparseDistances:
        """`places` are as `SparseDistances` takes them, with positions among these animals."""
        (animal, center), near = places, self.model.traps.near(centers, reach)
        offsets, records = centers - self.problem.origin, self.histories.records
        return SparseDistances(offsets, near, (self.animals[animal], center), records)

    def log_chances(self, draw: PosteriorDraw, at: SparseDistances) -> tuple[Any, Any]:
        return self.histories.log_chances(draw.detection, draw.identified_values, at)


class HistoryTerm(AnimalTerm):
    name = "histories"
    unit = "one marked animal's identified records, given its centre"
    chosen = staticmethod(shares_its_centre)

    def __call__(self, draw: PosteriorDraw) -> np.ndarray:
        (xy, classes), each = (x[self.animals] for x in draw.marked), np.arange(len(self.animals))
        unseen, odds = self.log_chances(draw, self.distances(xy, draw.reach, each, each))
        unseen, odds = of_own_class(unseen, classes), of_own_class(odds, classes)
        detected = np.where(self.found_by_detection, -np.expm1(unseen), 1)
        whole = self.log_constants + unseen + odds
        return whole - np.log(np.maximum(detected, np.finfo(float).tiny))


class FixTerm(Term):
    name = "fixes"
    unit = "one telemetry fix"

    @classmethod
    def applies(cls, problem: TrapProblem) -> bool:
        return len(problem.survey.fixes.xy) > 0

    def __call__(self, draw: PosteriorDraw) -> np.ndarray:
        function = draw.detection.function
        return function.log_density(*draw.fix_distances(), **draw.values.of(function))

    def labels(self) -> dict[str, np.ndarray]:
        return {"individual": np.array(self.survey.individuals)[self.survey.fixes.individual]}

    def observed(self) -> Any:
        return self.survey.fixes.xy

    @property
    def work(self) -> float:
        return len(self.survey.fixes.xy)


class _Layout(NamedTuple):
    """What stays the same from draw to draw. A place is one node near one animal's records."""

    points: np.ndarray  # (nodes, 2)
    log_weights: np.ndarray  # (nodes,)
    surface: LogSurface | None
    animal: np.ndarray  # (places,), sorted
    node: np.ndarray  # (places,)
    distances: SparseDistances

    @property
    def firsts(self) -> np.ndarray:
        """Where each animal's places begin."""
        return np.flatnonzero(np.diff(self.animal, prepend=-1))


class SummedHistoryTerm(AnimalTerm):
    """The histories of identified animals, with each one's centre and class summed out.

    A history is predicted given the animal's recorded class, if it has one. The classes themselves
    are then no part of what is predicted, and a model with sex can be compared with one without.
    """

    name = "animals"
    unit = "one identified animal's history, with its centre summed out"
    conditional = False

    @staticmethod
    def chosen(problem: TrapProblem) -> np.ndarray:
        return ~shares_its_centre(problem)

    def __call__(self, draw: PosteriorDraw) -> np.ndarray:
        if self.snapshots.pointwise is not None:  # the sampler has done these sums
            return self.log_constants + self.snapshots.pointwise[draw.at][self.animals]
        layout, log_density = self._layout, self._log_density(draw, self._layout)
        unseen, odds = self.log_chances(draw, layout.distances)
        silent = log_density[:, None] + unseen  # (nodes, #classes)
        histories = np.tile(np.logaddexp.reduce(silent), (len(self.animals), 1))
        if len(layout.node):
            logs, first = silent[layout.node] + odds, layout.firsts
            top = np.zeros_like(histories)
            top[layout.animal[first]] = np.maximum.reduceat(logs, first)
            sums = np.add.reduceat(np.exp(logs - top[layout.animal]), first)
            histories[layout.animal[first]] = top[layout.animal[first]] + np.log(sums)
        shares = self.problem.classes.possible[self.animals] * draw.values.shares
        with np.errstate(divide="ignore"):
            joint = np.logaddexp.reduce(np.log(shares) + histories, axis=1)
        detected = np.where(
            self.found_by_detection[:, None], np.exp(log_density) @ -np.expm1(unseen), 1
        )
        return self.log_constants + joint - np.log((shares * detected).sum(axis=1))

    @property
    def work(self) -> float:
        if self.snapshots.pointwise is not None:
            return len(self.animals)
        space, entries = self.problem.space, len(self._records[1])
        nodes = len(space.lattice.cells) if space.categorical else self._wanted_nodes
        detection = self.model.detection
        pools = 1 if detection.observation.all("poisson_process") else len(detection.effort)
        each = 1 + pools * self.traps_in_reach + 2 * entries * self.share_in_reach
        return len(self.problem.classes.levels) * nodes * each

    def _log_density(self, draw: PosteriorDraw, layout: _Layout) -> np.ndarray:
        logs, surface = layout.log_weights, layout.surface
        if surface:
            logs = logs + surface(draw.theta)
        logs = logs + self._log_marked(draw, layout.points)
        return logs - logs.max() - np.log(np.exp(logs - logs.max()).sum())

    def _log_marked(self, draw: PosteriorDraw, points: np.ndarray) -> np.ndarray | float:
        """The chance of being marked at each node, up to a factor."""
        marking = self.problem.marking
        if marking and marking.region:
            return np.where(marking.region.contains(points), 0, _LOG_NEVER)
        if marking and marking.centroid is not None:
            squares = ((points - marking.centroid) ** 2).sum(axis=1)
            return log_half_normal(squares, draw.values.scalars["sigma_marking"])
        return 0.0

    @cached_property
    def _records(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of these animals: each entry's position among them, its count and its place."""
        owner, _, count = self.histories.records
        own = np.isin(owner, self.animals) & (count > 0)
        xy = np.asarray(self.histories.places(self.model.detection)).T + self.problem.origin
        return np.searchsorted(self.animals, owner[own]), count[own], xy[own]

    @cached_property
    def _wanted_nodes(self) -> int:
        most_records = np.bincount(*self._records[:2], 1).max()
        width = self.sigmas.min() * min(self.model.detection.spread, 1)
        step = _STEP * width / math.sqrt(max(most_records, 9))
        return max(math.ceil(self.problem.space.area / step**2), _MIN_NODES)

    @cached_property
    def _layout(self) -> _Layout:
        problem, (animal, count, xy) = self.problem, self._records
        points, weights, pixel = even_nodes(problem.space, self._wanted_nodes)
        reach, surface = self.reach, None
        if problem.density:
            surface = LogSurface(problem.density, problem.space.covariates_at(points, pixel))

        seen = np.unique(animal)
        sums = np.column_stack([np.bincount(animal, count * axis)[seen] for axis in xy.T])
        middles = sums / np.bincount(animal, count)[seen, None]
        # A middle may lie outside the space, between traps on either side of a lake.
        margin = problem.space.distance_outside(middles).max(initial=0) + (
            problem.space.pixel_size or 0
        )
        around = Sites(points).near(middles, reach + margin)
        order = np.argsort(around.point, kind="stable")
        places = seen[around.point[order]], around.site[order]
        distances = self.distances(points, reach, *places)
        layout = _Layout(points, np.log(weights), surface, *places, distances)
        return self._pruned(layout) if len(order) > _FEW_PLACES else layout

    def _pruned(self, layout: _Layout) -> _Layout:
        """Many records pin a centre down, and leave most of the nodes within reach no weight."""
        draws = list(self.model.draws(self.snapshots, math.inf))
        kept = np.zeros(len(layout.node), bool)
        extremes = {*self.sigmas.argmin(0), *self.sigmas.argmax(0)}
        for at in extremes | {*np.linspace(0, len(draws) - 1, _PILOT_DRAWS).astype(int)}:
            unseen, odds = self.log_chances(draws[at], layout.distances)
            logs = (self._log_density(draws[at], layout)[:, None] + unseen)[layout.node] + odds
            tops = np.maximum.reduceat(logs, layout.firsts)
            tops = np.repeat(tops, np.diff(layout.firsts, append=len(logs)), axis=0)
            kept |= (logs >= tops + _LOG_NEGLIGIBLE).any(axis=1)
        animal, node = layout.animal[kept], layout.node[kept]
        distances = self.distances(layout.points, self.reach, animal, node)
        return layout._replace(animal=animal, node=node, distances=distances)


TERMS: tuple[type[Term], ...] = (
    CountTerm,
    SummedHistoryTerm,
    HistoryTerm,
    UnidentifiedTerm,
    StatusUnseenTerm,
    FixTerm,
)


def pointwise_log_likelihood(run: Run, models: Sequence[HostModel]) -> xr.Dataset:
    """A variable for each term. None, if that would cost too much and was not asked for.

    There is a model for each session.
    """
    kept, asked = (
        [x.snapshots for x in run.parts if x.snapshots],
        run.problem.config.output.check_draws,
    )
    if not kept or kept[0].draws["N"].size < MIN_POINTWISE_DRAWS:
        return xr.Dataset()
    sessions = [
        [term(model, snapshots) for term in TERMS if term.applies(model.problem)]
        for model, snapshots in zip(models, kept, strict=True)
    ]
    work = sum(term.work for terms in sessions for term in terms)
    if not work or (not asked and work * MIN_POINTWISE_DRAWS > _MAX_WORK):
        return xr.Dataset()
    draws = asked or min(max(_USUAL_WORK / work, _AMPLE_DRAWS), _MAX_WORK / work)
    each = [_evaluated(terms, draws) if terms else {} for terms in sessions]
    if not run.sessions:
        return xr.Dataset(each[0])
    by_name: dict[str, dict[str, xr.DataArray]] = {}
    for label, own in zip(run.problem.sessions, each, strict=True):
        for name, points in own.items():
            by_name.setdefault(name, {})[label] = points
    return xr.Dataset({name: points_of_sessions(name, own) for name, own in by_name.items()})


def _evaluated(terms: Sequence[Term], draws: float) -> dict[str, xr.DataArray]:
    """Of one session."""
    model, snapshots = terms[0].model, terms[0].snapshots
    rows = [[term(s).astype(np.float32) for term in terms] for s in model.draws(snapshots, draws)]
    chains = len(snapshots.present)
    return {
        term.name: term.labelled(np.reshape(values, (chains, len(rows) // chains, -1)))
        for term, values in zip(terms, zip(*rows, strict=True), strict=True)
    }
