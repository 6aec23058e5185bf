"""What all the draws of a run share: the traps, their occasions and the observation model."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jscr.problem.problem import Problem
from jscr.results.scenes.laws import LAWS, Law, mixed
from jscr.results.scenes.pairs import Sites, ranks_within


class Pools(NamedTuple):
    """A trap's occasions that the model cannot tell apart. Unused pools have no effort."""

    occasion: np.ndarray  # (traps, pools): one that stands for the pool
    effort: np.ndarray  # (traps, pools): the mean over its occasions
    times: np.ndarray  # (traps, pools): their number
    pool: np.ndarray  # (traps, occasions): of each occasion with effort


class Stage:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.survey = problem, problem.survey
        self.traps = Sites(problem.survey.xy)
        self.law = self.law_at(np.arange(len(problem.survey.traps)))

    def law_at(self, trap: np.ndarray) -> Law:
        """For arrays whose first axis runs over these traps."""
        kinds = self.problem.kinds
        laws = [LAWS[name] for name in self.problem.observations]
        return mixed(laws, kinds.of_trap[trap] if kinds else trap)

    @cached_property
    def counted(self) -> np.ndarray:
        """(traps, occasions): the effort behind the counts."""
        everyone_is_marked = self.problem.marks == "all"
        return self.survey.effort * ~(self.problem.identifies & everyone_is_marked)[:, None]

    @cached_property
    def pools(self) -> Pools:
        effort, problem = self.survey.effort, self.problem
        trap, occasion = np.nonzero(effort)
        kind = np.zeros(len(trap), np.int64)
        traits = [predictor.row for predictor in problem.predictors]
        traits = [row for rows in traits if rows.shape[2] > 1 for row in rows]
        for trait in [*traits, *[effort] * self.law.censored]:
            _, code = np.unique(np.broadcast_to(trait, effort.shape)[trap, occasion], False, True)
            _, kind = np.unique(kind * len(trap) + code, return_inverse=True)
        _, first, which = np.unique(trap * len(trap) + kind, return_index=True, return_inverse=True)
        place = trap[first], ranks_within(trap[first])
        shape = len(effort), place[1].max(initial=0) + 1
        pools = Pools(
            np.zeros(shape, int), np.zeros(shape), np.zeros(shape, int), np.zeros(effort.shape, int)
        )
        pools.occasion[place], pools.times[place] = occasion[first], np.bincount(which)
        pools.effort[place] = np.bincount(which, effort[trap, occasion]) / pools.times[place]
        pools.pool[trap, occasion] = place[1][which]
        return pools
