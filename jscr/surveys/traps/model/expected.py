"""The rates of the records that name no animal, given where the animals are."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from jscr.components.arrays import Leaf, array_namespace, padded
from jscr.components.observation.base import MIN_RATE
from jscr.components.observation.bernoulli import BERNOULLI
from jscr.components.observation.poisson import POISSON
from jscr.components.pytrees import sum_by
from jscr.surveys.traps.model.detection import Detection, Values
from jscr.surveys.traps.model.histories import HistoryLikelihood
from jscr.surveys.traps.model.marked import Marked
from jscr.surveys.traps.model.unmarked import Sums, cell_rates
from jscr.surveys.traps.problem import TrapProblem


class ExpectedRecords(ABC):
    """For NumPy or JAX. A subclass adds up e over the animals. Rates are by (traps, occasions)."""

    def __init__(
        self, problem: TrapProblem, detection: Detection, cell: np.ndarray, values: Values
    ) -> None:
        self.problem, self.detection, self.cell, self.values = problem, detection, cell, values
        self._identifies = problem.identifies[:, None]

    @abstractmethod
    def rate_sums(self, marked: bool) -> Sums:
        """Of the marked animals, or of the unmarked."""

    @cached_property
    def marked_rates(self) -> Leaf:
        """The sum of the marked animals' rates, for one unit of effort."""
        return self.by_occasion(cell_rates(self.values.baseline, self.rate_sums(True)))

    @cached_property
    def unmarked_rates(self) -> Leaf:
        return self.by_occasion(cell_rates(self.values.baseline, self.rate_sums(False)))

    @property
    def count_rates(self) -> Leaf:
        """Of what goes into the counts: at a trap that only counts, that is every animal."""
        rates = self.values.status_seen * self.unmarked_rates
        if self._identifies.all():
            return rates
        anybodys = self.unmarked_rates + self.marked_rates
        return array_namespace(rates).where(self._identifies, rates, anybodys)

    @property
    def status_unseen(self) -> Leaf:
        """The expected records whose mark status is not seen."""
        rates = self.marked_rates + self.unmarked_rates
        return (1 - self.values.status_seen) * self.problem.identifying_effort * rates

    @property
    def unidentified(self) -> Leaf:
        """The expected records of unreadable marks: by trap and occasion, or by occasion alone."""
        share = self.by_occasion(self.values.unnamed)
        means = share * self.problem.identifying_effort * self.marked_rates
        return means.sum(0) if self.problem.survey.has_unplaced_records else means

    def log_unidentified(self) -> Leaf:
        """The log probability of each entry of their table."""
        counts, means = np.asarray(self.problem.survey.unidentified), self.unidentified
        xp, values = array_namespace(means), self.values
        return self.detection.observation.select(
            lambda x: (
                x.log_chance(counts, xp.maximum(means, MIN_RATE), 1.0, **values.of(x))
                if x.can_be_thinned
                else 0 * means
            ),
            self.unidentified_traps,
        )

    @property
    def unidentified_traps(self) -> Leaf:
        """Whose observation model each entry of their table has."""
        if self.problem.survey.has_unplaced_records:
            return self.problem.identifies.argmax()
        return np.arange(len(self.cell))[:, None]

    def class_rates(self, key: str) -> Leaf:
        """(classes, *cells): in proportion to each class's "counts" or "unidentified"."""
        marked, unmarked = (
            self.by_occasion(self.values.baseline * self.rate_sums(is_marked)[:, None])
            for is_marked in (True, False)
        )
        if key == "counts":
            return unmarked + marked * ~self._identifies
        means = marked * self.by_occasion(self.values.unnamed) * self.problem.identifying_effort
        return means.sum(1) if self.problem.survey.has_unplaced_records else means

    @cached_property
    def identified_values(self) -> Values:
        """With the baseline of the identified records."""
        return self.values._replace(baseline=self.values.baseline * self.values.named)

    def by_occasion(self, by_cell: Leaf) -> Leaf:
        return by_cell.reshape(*by_cell.shape[:-2], -1)[..., self.cell]

    def log_counts(
        self, cells: tuple[np.ndarray, ...], chances: Callable[[np.ndarray], Leaf]
    ) -> Leaf:
        """The log probability of the counts at these traps and occasions.

        `chances(chosen)` gives, for the positions of some whose effort counts trials, each animal's
        probability of a record in one trial: (chosen, animals).
        """
        survey, values, observation = self.problem.survey, self.values, self.detection.observation
        counts, effort = np.asarray(survey.counts)[cells], survey.effort[cells]
        logs, trials = 0.0 * effort, self.problem.traps_with("trials")[cells[0]]
        if not trials.all():
            rates = self.count_rates[cells]
            logs = observation.select(
                lambda x: (
                    x.log_constant(counts, effort)
                    + x.log_likelihood(counts, rates, effort, effort, **values.of(x))
                ),
                cells[0],
            )
        if not trials.any():
            return logs
        # A trap's occasions of one group and one effort share their probabilities.
        kinds = np.column_stack([self.cell[cells], np.rint(effort).astype(int)])[trials]
        kinds, first, row = np.unique(kinds, True, True, axis=0)
        own = chances(np.flatnonzero(trials)[first])
        exact = log_poisson_binomial(counts[trials], own, kinds[:, 1], row.ravel())
        return array_namespace(exact).where(trials, exact[np.cumsum(trials) - 1], logs)


def counted_effort(problem: TrapProblem) -> np.ndarray:
    """(traps, occasions): the effort behind the counts."""
    return problem.survey.effort * ~(problem.identifies & (problem.marks == "all"))[:, None]


def identified_histories(
    problem: TrapProblem, detection: Detection, marked: Marked
) -> HistoryLikelihood:
    """Of the identified records alone, which the traps that only count do not make."""
    identifies = padded(problem.identifies, detection.effort.shape[1], False)
    return marked.histories(detection).at_traps(identifies)


def log_poisson(counts: np.ndarray, means: Leaf) -> Leaf:
    return POISSON.log_chance(counts, means, 1.0)


def log_poisson_binomial(
    counts: np.ndarray, chances: Leaf, trials: np.ndarray, row: np.ndarray
) -> Leaf:
    """In row r, each of `chances[r]` is tried `trials[r]` times. `row` gives each count's row.

    That is the chance of none, times the sum over all sets of so many trials of the product of
    their odds. The sum for sets of n follows from that for n - 1 by one cumulative sum of positive
    numbers, so nothing cancels.
    """
    xp, misses, most = array_namespace(chances), BERNOULLI.log_miss(chances), np.zeros_like(trials)
    np.maximum.at(most, row, counts)
    logs, rows = (trials * misses.sum(axis=1))[row], np.flatnonzero(most)
    made = np.arange(trials[rows].max(initial=1)) < trials[rows, None]
    odds = (chances[rows] * xp.exp(-misses[rows]))[:, :, None] * made[:, None]
    odds = odds.reshape(len(rows), chances.shape[1] * made.shape[1])
    earlier = xp.ones_like(odds)  # for each trial, the sum over sets of the trials before it
    for size in range(1, counts.max(initial=0) + 1):
        sums = xp.cumsum(odds * earlier, axis=1)
        total = xp.maximum(sums[:, -1:], xp.finfo(sums.dtype).tiny)
        logs = logs + sum_by(rows, xp.log(total[:, 0]), len(trials))[row] * (counts >= size)
        going_on = most[rows] > size
        rows, odds = rows[going_on], odds[going_on]
        earlier = xp.pad((sums / total)[going_on, :-1], ((0, 0), (1, 0)))
    return logs
