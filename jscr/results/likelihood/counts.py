"""Records that name no animal. They depend on all the centres at once, so none is summed out."""

from functools import cached_property
from typing import Any

import numpy as np

from jscr.data import Survey
from jscr.problem.problem import Problem
from jscr.results.likelihood.poisson_binomial import log_poisson_binomial
from jscr.results.likelihood.term import Term
from jscr.results.scenes.laws import POISSON
from jscr.results.scenes.pairs import ranks_within
from jscr.results.scenes.scene import Scene


class Counts(Term):
    name = "counts"
    unit = "the count at one trap on one occasion"

    @staticmethod
    def applies(problem: Problem) -> bool:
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


class Unidentified(Term):
    name = "unidentified"
    unit = "the records of unreadable marks on one occasion, at one trap where that was noted"

    @staticmethod
    def applies(problem: Problem) -> bool:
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


class StatusUnseen(Term):
    name = "status_unseen"
    unit = "the records whose mark status was not seen, at one trap on one occasion"

    @staticmethod
    def applies(problem: Problem) -> bool:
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
