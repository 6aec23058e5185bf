"""The records of marked animals, given their centres."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jscr.problem.problem import Problem
from jscr.results.likelihood.term import Term
from jscr.results.scenes.pairs import Pairs
from jscr.results.scenes.scene import Scene


class Records(NamedTuple):
    """An entry is all of one animal's records in one pool of one trap's occasions."""

    animal: np.ndarray  # a position among the term's own animals
    trap: np.ndarray
    pool: np.ndarray
    number: np.ndarray


def is_tracked(problem: Problem) -> np.ndarray:
    survey = problem.survey
    return np.bincount(survey.fixes.individual, minlength=len(survey.individuals)) > 0


def shares_its_centre(problem: Problem) -> np.ndarray:
    """Whether a listed animal's centre explains other records too, and so cannot be summed out."""
    survey = problem.survey
    others = survey.unidentified, survey.status_unseen, survey.trapping
    is_shared = any(table is not None for table in others) or not problem.identifies.all()
    return is_tracked(problem) | is_shared


class AnimalTerm(Term):
    """A point is one animal's whole history.

    An animal that is in the data only because it was detected could not have had an empty one, so
    its chance is taken given that it was detected. That leaves out M and psi too.
    """

    @staticmethod
    @abstractmethod
    def chosen(problem: Problem) -> np.ndarray:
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
        return detected & ~is_tracked(problem)[self.animals] & (problem.marks != "known")

    @cached_property
    def records(self) -> Records:
        animal, trap, occasion, count = self._entries
        keys = np.column_stack([animal, trap, self.stage.pools.pool[trap, occasion]])
        distinct, which = np.unique(keys, axis=0, return_inverse=True)
        animal, trap, pool = distinct.T
        return Records(animal, trap, pool, np.bincount(which.ravel(), count, len(distinct)))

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


class Histories(AnimalTerm):
    name = "histories"
    unit = "one marked animal's identified records, given its centre"
    chosen = staticmethod(shares_its_centre)

    @staticmethod
    def applies(problem: Problem) -> bool:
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


class Fixes(Term):
    name = "fixes"
    unit = "one telemetry fix"

    @staticmethod
    def applies(problem: Problem) -> bool:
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
