"""Pointwise log-likelihoods. A new kind of record is a `Term`, and an entry in `TERMS`."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from jscr.data import Survey
from jscr.mcmc.run import Run, Snapshots
from jscr.results.checks import MIN_POINTWISE_DRAWS, labelled_points
from jscr.space.grids import even_nodes
from jscr.surveys.traps.checks.draws import (
    BERNOULLI,
    POISSON,
    REACH,
    Pairs,
    Scene,
    Sites,
    Stage,
    ranks_within,
    scenes,
    vector_of,
)
from jscr.surveys.traps.problem import TrapProblem, is_tracked

_TINY = np.finfo(float).tiny
# n records place a centre to about sigma / sqrt(n). A sum over a grid with steps of 1.5 such
# standard deviations is within 0.1% of the integral.
_STEP = 1.5
_MIN_NODES = 1_000  # for the sake of the edge, and of the density surface
_LOG_NEVER = -700.0  # finite, so that a sum over no node of the region leaves no NaN
# In pairs of an animal and a trap, or the like: about half a second, and about a minute.
_USUAL_WORK, _MAX_WORK = 3e7, 3e9
_AMPLE_DRAWS = 400


class Term(ABC):
    """Its points must be independent given a draw, and their log chances hold every constant."""

    name: ClassVar[str]
    unit: ClassVar[str]  # what one point is
    conditional: ClassVar[bool] = True  # on the activity centres

    def __init__(self, stage: Stage, snapshots: Snapshots) -> None:
        self.stage, self.survey, self.snapshots = stage, stage.survey, snapshots

    @staticmethod
    @abstractmethod
    def applies(problem: TrapProblem) -> bool: ...

    @abstractmethod
    def __call__(self, scene: Scene) -> np.ndarray:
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
        return np.array([scene.sigma for scene in scenes(self.stage, self.snapshots, math.inf)])

    @property
    def share_in_reach(self) -> float:
        """Of the state space, from one point."""
        return min(math.pi * (REACH * self.sigmas.max()) ** 2 / self.stage.problem.space.area, 1)

    @property
    def traps_in_reach(self) -> float:
        return len(self.survey.traps) * self.share_in_reach

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        about = self.unit, self.conditional, self.observed(), self.survey
        return labelled_points(self.name, values, self.labels(), *about)


class CountTerm(Term):
    name = "counts"
    unit = "the count at one trap on one occasion"

    @staticmethod
    def applies(problem: TrapProblem) -> bool:
        return problem.survey.counts is not None

    def __call__(self, scene: Scene) -> np.ndarray:
        cells, trap = self._cells, self._cells[0]
        counts, effort = self.observed(), self.survey.effort[cells]
        logs, trials = np.zeros(len(trap)), self.stage.problem.traps_under("bernoulli")[trap]
        if not trials.all():
            law, rates = self.stage.law_at(trap[~trials]), scene.count_rates()[cells]
            logs[~trials] = law.log_chance(*(values[~trials] for values in (counts, rates, effort)))
        if trials.any():
            chances, number = self._chances(scene)[trials], np.rint(effort[trials]).astype(int)
            logs[trials] = log_poisson_binomial(counts[trials], chances, number)
        return logs

    def labels(self) -> dict[str, np.ndarray]:
        return _cell_labels(self.survey, self._cells)

    def observed(self) -> Any:
        return np.asarray(self.survey.counts)[self._cells]

    @property
    def work(self) -> float:
        if self.stage.law.additive:
            return super().work
        counts, animals = self.observed(), self.snapshots.draws["N"].mean() * self.share_in_reach
        return super().work + animals * (len(counts) + counts.sum() * self.survey.effort.max())

    @cached_property
    def _cells(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.stage.counted)

    def _chances(self, scene: Scene) -> np.ndarray:
        """(cells, animals): of a record in one trial, for those in reach, and then zeros."""
        (trap, occasion), (pairs, own, kernel) = self._cells, scene.counted_trials()
        order = np.argsort(pairs.site, kind="stable")
        place = pairs.site[order], ranks_within(pairs.site[order])
        shape = len(self.survey.traps), place[1].max(initial=0) + 1
        kernels, classes = np.zeros(shape), np.zeros(shape, int)
        kernels[place], classes[place] = kernel[order], own[order]
        return kernels[trap] * scene.baseline[classes[trap], trap[:, None], occasion[:, None]]


class UnidentifiedTerm(Term):
    name = "unidentified"
    unit = "the records of unreadable marks on one occasion, at one trap where that was noted"

    @staticmethod
    def applies(problem: TrapProblem) -> bool:
        return problem.survey.unidentified is not None

    def __call__(self, scene: Scene) -> np.ndarray:
        return POISSON.log_chance(
            self.observed(), scene.unidentified_means()[self._cells], np.ones(1)
        )

    def labels(self) -> dict[str, np.ndarray]:
        if len(self._cells) == 2:
            return _cell_labels(self.survey, self._cells)
        return {"occasion": np.array(self.survey.occasions)[self._cells]}

    def observed(self) -> Any:
        return np.asarray(self.survey.unidentified)[self._cells]

    @cached_property
    def _cells(self) -> tuple[np.ndarray, ...]:
        effort, records = (
            self.stage.problem.identifying_effort,
            np.asarray(self.survey.unidentified),
        )
        return np.nonzero(effort if records.ndim == 2 else effort.sum(axis=0))


class StatusUnseenTerm(Term):
    name = "status_unseen"
    unit = "the records whose mark status was not seen, at one trap on one occasion"

    @staticmethod
    def applies(problem: TrapProblem) -> bool:
        return problem.survey.status_unseen is not None

    def __call__(self, scene: Scene) -> np.ndarray:
        means = scene.status_unseen_means()[self._cells]
        return POISSON.log_chance(self.observed(), means, np.ones(1))

    def labels(self) -> dict[str, np.ndarray]:
        return _cell_labels(self.survey, self._cells)

    def observed(self) -> Any:
        return np.asarray(self.survey.status_unseen)[self._cells]

    @cached_property
    def _cells(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.stage.problem.identifying_effort)


def _cell_labels(survey: Survey, cells: tuple[np.ndarray, ...]) -> dict[str, np.ndarray]:
    trap, occasion = cells
    return {"trap": np.array(survey.traps)[trap], "occasion": np.array(survey.occasions)[occasion]}


def log_poisson_binomial(counts: np.ndarray, chances: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """In row r, each of `chances[r]` is tried `trials[r]` times, with `counts[r]` successes in all.

    That is the chance of none, times the sum over all sets of so many trials of the product of
    their odds. The sum for sets of n follows from that for n - 1 by one cumulative sum of positive
    numbers, so nothing cancels.
    """
    misses = BERNOULLI.log_miss(chances)
    logs = trials * misses.sum(axis=1)
    rows = np.flatnonzero(counts)
    made = np.arange(trials[rows].max(initial=1)) < trials[rows, None]
    odds = (chances[rows] * np.exp(-misses[rows]))[:, :, None] * made[:, None]
    odds = odds.reshape(len(rows), chances.shape[1] * made.shape[1])
    earlier = np.ones_like(odds)  # for each trial, the sum over sets of the trials before it
    for size in range(1, counts.max(initial=0) + 1):
        sums = np.cumsum(odds * earlier, axis=1)
        total = np.maximum(sums[:, -1:], _TINY)
        logs[rows] += np.log(total[:, 0])
        going_on = counts[rows] > size
        rows, odds = rows[going_on], odds[going_on]
        earlier = np.zeros_like(odds)
        earlier[:, 1:] = (sums / total)[going_on, :-1]
    return logs


class _Records(NamedTuple):
    """An entry is all of one animal's records in one pool of one trap's occasions."""

    animal: np.ndarray  # a position among the term's own animals
    trap: np.ndarray
    pool: np.ndarray
    number: np.ndarray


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

    @staticmethod
    @abstractmethod
    def chosen(problem: TrapProblem) -> np.ndarray:
        """Which of the listed animals are this term's."""

    def labels(self) -> dict[str, np.ndarray]:
        return {"individual": np.array(self.survey.individuals)[self.animals]}

    def observed(self) -> Any:
        animal, trap, occasion, count = self._entries
        return self.survey.traps, animal, trap, occasion, count, self.found_by_detection

    @cached_property
    def animals(self) -> np.ndarray:
        return np.flatnonzero(self.chosen(self.stage.problem))

    @cached_property
    def found_by_detection(self) -> np.ndarray:
        problem = self.stage.problem
        detected = np.isin(self.animals, self.survey.encounters.individual)
        return detected & ~is_tracked(problem.survey)[self.animals] & (problem.marks != "known")

    @cached_property
    def records(self) -> _Records:
        animal, trap, occasion, count = self._entries
        keys = np.column_stack([animal, trap, self.stage.pools.pool[trap, occasion]])
        distinct, which = np.unique(keys, axis=0, return_inverse=True)
        animal, trap, pool = distinct.T
        return _Records(animal, trap, pool, np.bincount(which.ravel(), count, len(distinct)))

    @cached_property
    def log_constants(self) -> np.ndarray:
        animal, trap, occasion, count = self._entries
        constants = self.stage.law_at(trap).log_constant(count, self.survey.effort[trap, occasion])
        return np.bincount(animal, constants, len(self.animals))

    def log_unseen(self, scene: Scene, pairs: Pairs, classes: Any, points: int) -> np.ndarray:
        """The chance of no identified record, for each point of the pairs."""
        law, pools, kernel = self.stage.law, self.stage.pools, scene.kernel(pairs, classes)
        effort = pools.effort * pools.times
        if law.additive:
            misses = -kernel * (scene.pooled_baseline * effort).sum(axis=2)[classes, pairs.site]
        else:
            rates = scene.pooled_baseline[classes, pairs.site] * kernel[:, None]
            misses = np.einsum(
                "pg,pg->p", effort[pairs.site], self.stage.law_at(pairs.site).log_miss(rates)
            )
        return np.bincount(pairs.point, misses, points)

    def log_hits(self, scene: Scene, entry: Any, squares: np.ndarray, classes: Any) -> np.ndarray:
        """The odds of some entries of `records` against none, at these squared distances."""
        _, trap, pool, count = self.records
        with np.errstate(divide="ignore"):
            log_baseline = np.log(scene.pooled_baseline[:, trap, pool])[classes, entry]
        log_rate = log_baseline + squares * (-0.5 / scene.sigma**2)[classes]
        effort = self.stage.pools.effort[trap, pool]
        return count[entry] * self.stage.law_at(trap[entry]).log_hit(log_rate, effort[entry])

    @cached_property
    def _entries(self) -> tuple[np.ndarray, ...]:
        seen = self.survey.encounters
        own = np.isin(seen.individual, self.animals)
        animal = np.searchsorted(self.animals, seen.individual[own])
        return animal, seen.trap[own], seen.occasion[own], seen.count[own]


class HistoryTerm(AnimalTerm):
    name = "histories"
    unit = "one marked animal's identified records, given its centre"
    chosen = staticmethod(shares_its_centre)

    @staticmethod
    def applies(problem: TrapProblem) -> bool:
        return bool(shares_its_centre(problem).any())

    def __call__(self, scene: Scene) -> np.ndarray:
        xy, classes = (values[self.animals] for values in scene.marked)
        pairs, (animal, trap, *_) = self.stage.traps.near(xy, scene.reach), self.records
        unseen = self.log_unseen(scene, pairs, classes[pairs.point], len(xy))
        squares = ((xy[animal] - self.survey.xy[trap]) ** 2).sum(axis=1)
        hits = self.log_hits(scene, np.arange(len(animal)), squares, classes[animal])
        detected = np.where(self.found_by_detection, -np.expm1(unseen), 1)
        whole = self.log_constants + unseen + np.bincount(animal, hits, len(xy))
        return whole - np.log(np.maximum(detected, np.finfo(float).tiny))


class FixTerm(Term):
    name = "fixes"
    unit = "one telemetry fix"

    @staticmethod
    def applies(problem: TrapProblem) -> bool:
        return len(problem.survey.fixes.xy) > 0

    def __call__(self, scene: Scene) -> np.ndarray:
        squares, sigma = scene.fix_squares()
        return -squares / 2 - np.log(2 * math.pi * sigma**2)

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
    design: np.ndarray | None  # (nodes, coefficients) of the density
    near_traps: Pairs  # of nodes and traps
    animal: np.ndarray  # (places,), sorted
    node: np.ndarray  # (places,)
    near_records: Pairs  # of places and the entries of their animal's records


class SummedHistoryTerm(AnimalTerm):
    name = "animals"
    unit = "one identified animal's history, with its centre summed out"
    conditional = False

    @staticmethod
    def chosen(problem: TrapProblem) -> np.ndarray:
        return ~shares_its_centre(problem)

    @staticmethod
    def applies(problem: TrapProblem) -> bool:
        return not shares_its_centre(problem).all()

    def __call__(self, scene: Scene) -> np.ndarray:
        log_density, classes = self._log_density(scene), range(len(scene.shares))
        histories, detected = zip(
            *(self._sums(scene, log_density, c) for c in classes), strict=True
        )
        shares = self.stage.problem.classes.possible[self.animals] * scene.shares
        with np.errstate(divide="ignore"):
            joint = np.logaddexp.reduce(np.log(shares) + np.transpose(histories), axis=1)
        given = np.where(self.found_by_detection, shares @ np.array(detected), shares.sum(axis=1))
        return self.log_constants + joint - np.log(given)

    @property
    def work(self) -> float:
        space, entries = self.stage.problem.space, len(self.records.number)
        nodes = len(space.lattice.cells) if space.categorical else self._wanted_nodes
        pools = 1 if self.stage.law.additive else self.stage.pools.times.shape[1]
        each = 1 + pools * self.traps_in_reach + 2 * entries * self.share_in_reach
        return self.sigmas.shape[1] * nodes * each

    def _sums(self, scene: Scene, log_density: np.ndarray, own: int) -> tuple[np.ndarray, float]:
        """For one class, the log chance of each history, and the chance of being detected."""
        layout = self._layout
        unseen = self.log_unseen(scene, layout.near_traps, own, len(log_density))
        detected = float(np.exp(log_density) @ -np.expm1(unseen))
        silent = log_density + unseen
        histories = np.full(len(self.animals), np.logaddexp.reduce(silent))
        if len(layout.node):
            place, entry, squares = layout.near_records
            hits = self.log_hits(scene, entry, squares, own)
            logs = silent[layout.node] + np.bincount(place, hits, len(layout.node))
            first = np.flatnonzero(np.diff(layout.animal, prepend=-1))
            top = np.zeros(len(histories))
            top[layout.animal[first]] = np.maximum.reduceat(logs, first)
            sums = np.add.reduceat(np.exp(logs - top[layout.animal]), first)
            histories[layout.animal[first]] = top[layout.animal[first]] + np.log(sums)
        return histories, detected

    def _log_density(self, scene: Scene) -> np.ndarray:
        logs, density = self._layout.log_weights, self.stage.problem.density
        if density:
            logs = logs + self._layout.design @ vector_of(density.coefficients, scene.point)
        logs = logs + self._log_marked(scene)
        return logs - logs.max() - np.log(np.exp(logs - logs.max()).sum())

    def _log_marked(self, scene: Scene) -> np.ndarray | float:
        """The chance of being marked at each node, up to a factor."""
        marking, points = self.stage.problem.marking, self._layout.points
        if marking and marking.region:
            return np.where(marking.region.contains(points), 0, _LOG_NEVER)
        if marking and marking.centroid is not None:
            squares = ((points - marking.centroid) ** 2).sum(axis=1)
            return -squares / (2 * scene.point["sigma_marking"] ** 2)
        return 0.0

    @cached_property
    def _wanted_nodes(self) -> int:
        most_records = np.bincount(self.records.animal, self.records.number, 1).max()
        step = _STEP * self.sigmas.min() / math.sqrt(max(most_records, 9))
        return max(math.ceil(self.stage.problem.space.area / step**2), _MIN_NODES)

    @cached_property
    def _layout(self) -> _Layout:
        problem, (animal, trap, _, count) = self.stage.problem, self.records
        points, weights, pixel = even_nodes(problem.space, self._wanted_nodes)
        reach, traps, design = REACH * self.sigmas.max(), self.survey.xy, None
        if problem.density:
            design = problem.density.design.matrix(problem.space.covariates_at(points, pixel))

        seen, first, entries = np.unique(animal, return_index=True, return_counts=True)
        sums = np.column_stack([np.bincount(animal, count * axis)[seen] for axis in traps[trap].T])
        homes = sums / np.bincount(animal, count)[seen, None]
        # A home may lie outside the space, between traps on either side of a lake.
        margin = problem.space.distance_outside(homes).max(initial=0) + (
            problem.space.pixel_size or 0
        )
        around = Sites(points).near(homes, reach + margin)
        order = np.argsort(around.point, kind="stable")
        home, node = around.point[order], around.site[order]
        place = np.repeat(np.arange(len(home)), entries[home])
        entry = first[home[place]] + ranks_within(place)
        squares = ((points[node[place]] - traps[trap[entry]]) ** 2).sum(axis=1)
        near_traps, near_records = (
            self.stage.traps.near(points, reach),
            Pairs(place, entry, squares),
        )
        return _Layout(points, np.log(weights), design, near_traps, seen[home], node, near_records)


TERMS: tuple[type[Term], ...] = (
    CountTerm,
    SummedHistoryTerm,
    HistoryTerm,
    UnidentifiedTerm,
    StatusUnseenTerm,
    FixTerm,
)


def pointwise_log_likelihood(run: Run[TrapProblem]) -> xr.Dataset:
    """A variable for each term. None, if that would cost too much and was not asked for."""
    snapshots, asked = run.snapshots, run.problem.config.output.check_draws
    if snapshots is None or snapshots.draws["N"].size < MIN_POINTWISE_DRAWS:
        return xr.Dataset()
    stage = Stage(run.problem)
    terms = [term(stage, snapshots) for term in TERMS if term.applies(run.problem)]
    work = sum(term.work for term in terms)
    if not terms or (not asked and work * MIN_POINTWISE_DRAWS > _MAX_WORK):
        return xr.Dataset()
    draws = asked or min(max(_USUAL_WORK / work, _AMPLE_DRAWS), _MAX_WORK / work)
    rows = [[term(s).astype(np.float32) for term in terms] for s in scenes(stage, snapshots, draws)]
    chains = len(snapshots.present)
    return xr.Dataset(
        {
            term.name: term.labelled(np.reshape(values, (chains, len(rows) // chains, -1)))
            for term, values in zip(terms, zip(*rows, strict=True), strict=True)
        }
    )
