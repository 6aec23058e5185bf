"""The model at one posterior draw, in NumPy and float64, over the pairs that are within reach."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from jscr.mcmc.run import Snapshots
from jscr.results.correlogram import quick_tree
from jscr.surveys.traps.model.detection import Values, build_detection, for_classes
from jscr.surveys.traps.model.distances import Distances, Owners
from jscr.surveys.traps.model.expected import ExpectedRecords, counted_effort
from jscr.surveys.traps.model.histories import Records
from jscr.surveys.traps.model.occasions import Meetings
from jscr.surveys.traps.problem import TrapProblem

_FEW_PAIRS = 30_000  # a table of them all is then quicker than a tree
_POINTS_AT_ONCE, _CENTERS_AT_ONCE = 20_000, 256


class Pairs(NamedTuple):
    point: np.ndarray
    site: np.ndarray
    squares: np.ndarray  # of their distances


class Sites:
    """Fixed places, such as traps."""

    def __init__(self, xy: np.ndarray) -> None:
        self.xy = xy

    def are_few_for(self, points: np.ndarray) -> bool:
        return len(points) * len(self.xy) <= _FEW_PAIRS

    def near(self, points: np.ndarray, reach: float) -> Pairs:
        """Every pair within reach, and perhaps others."""
        if self.are_few_for(points) or math.isinf(reach):
            point, site = np.indices((len(points), len(self.xy))).reshape(2, -1)
            return Pairs(point, site, cdist(points, self.xy, "sqeuclidean").ravel())
        found = quick_tree(points).sparse_distance_matrix(self._tree, reach, output_type="ndarray")
        return Pairs(found["i"].copy(), found["j"].copy(), found["v"] ** 2)

    def near_in_parts(self, points: np.ndarray, reach: float) -> Iterator[Pairs]:
        """For sums over very many points, in bounded memory."""
        for first in range(0, len(points), _POINTS_AT_ONCE):
            pairs = self.near(points[first : first + _POINTS_AT_ONCE], reach)
            yield pairs._replace(point=pairs.point + first)

    @cached_property
    def _tree(self) -> KDTree:
        return quick_tree(self.xy)


class SparseDistances(Distances):
    """In NumPy: some centres with the traps near each, and the animals that may have each.

    A place is a pair of an animal and a centre. Results by animal have a row for each place.
    """

    def __init__(
        self,
        centers: np.ndarray,
        near_traps: Pairs,
        places: tuple[np.ndarray, np.ndarray],
        records: Records,
    ) -> None:
        """`centers` are from the model's origin. `places` holds each one's animal and centre."""
        self._centers, self._pairs, (self._animal, self._center) = centers, near_traps, places
        owner = records.owner[records.number > 0]  # in order, and the padding comes last
        first, end = (np.searchsorted(owner, self._animal, side) for side in ("left", "right"))
        self._place = np.repeat(np.arange(len(first)), end - first)
        self._entry = first[self._place] + ranks_within(self._place)
        self._at = self._center[self._place]
        self._x, self._y = (axis[self._at] for axis in centers.T)

    def sum_over_traps(self, term: Callable, by_trap: Any, shared: Any) -> Any:
        center, trap, squares = self._pairs
        terms = term(squares, jax.tree.map(lambda x: x[..., trap], by_trap), shared)
        return _sum_by(center, terms, len(self._centers))

    def at_centers(self, function: Callable[[Any], Any]) -> Any:
        parts = np.array_split(self._centers, -(-len(self._centers) // _CENTERS_AT_ONCE))
        return np.concatenate([function(part) for part in parts])

    def sum_over_records(self, term: Callable[[Any, Owners], Any], entries: Any) -> Any:
        owners = Owners(
            self._x, self._y, lambda table, row: np.moveaxis(table[self._at, row], -1, 0)
        )
        with np.errstate(divide="ignore"):
            terms = term(jax.tree.map(lambda x: x[..., self._entry], entries), owners)
        return _sum_by(self._place, terms, len(self._animal))

    def weighted_rows(self, table: Any, weights: Any) -> Any:
        return np.einsum("prc,pr->pc", table[self._center], weights[self._animal])


def _sum_by(index: np.ndarray, terms: np.ndarray, size: int) -> np.ndarray:
    """(..., entries) to (size, ...)."""
    sums = [np.bincount(index, terms[at], size) for at in np.ndindex(terms.shape[:-1])]
    return np.column_stack(sums).reshape(size, *terms.shape[:-1])


class Present(NamedTuple):
    """The animals that are present in some slots, in order. The listed ones always are."""

    xy: np.ndarray
    classes: np.ndarray


class HostModel:
    """What all the draws of a run share: the detection model with NumPy's arrays, and the traps."""

    def __init__(self, problem: TrapProblem) -> None:
        self.problem, self.traps = problem, Sites(problem.survey.xy)
        self.detection, self.cell = build_detection(problem, problem.origin)

    def typical_values(self, draws: Mapping[str, np.ndarray]) -> Values:
        """At the posterior medians. Random effects are 0, unless their deviates are given."""
        point = {x.name: np.zeros(len(x.labels)) for x in self.problem.deviates}
        for name, values in draws.items():
            point[name] = np.median(values, (0, 1) if values.ndim == 3 else None)
        return self.detection.values(self.problem.theta_of(point))

    def typical_baseline(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """(traps, occasions): the same, averaged over the classes."""
        return np.ravel(self.typical_values(draws).baseline.mean(axis=0))[self.cell]

    def draws(self, snapshots: Snapshots, most: float) -> Iterator["PosteriorDraw"]:
        """Those at the snapshots' `positions`, chain after chain."""
        each = itertools.product(range(len(snapshots.present)), snapshots.positions(most))
        return (PosteriorDraw(self, snapshots, at) for at in each)


class PosteriorDraw(ExpectedRecords):
    """One draw of the parameters and of every animal."""

    def __init__(self, model: HostModel, snapshots: Snapshots, at: tuple[int, int]) -> None:
        self.traps, self._snapshots, self.at = model.traps, snapshots, at
        point = {name: values[at].astype(float) for name, values in snapshots.draws.items()}
        self.theta = model.problem.theta_of(point)
        values = model.detection.values(self.theta)
        super().__init__(model.problem, model.detection, model.cell, values)

    @cached_property
    def marked(self) -> Present:
        return self._present(slice(self.problem.marked_slots))

    @cached_property
    def unmarked(self) -> Present:
        return self._present(slice(self.problem.marked_slots, None))

    @property
    def reach(self) -> float:
        return self.detection.function.reach * float(self.values.sigma.max())

    def detected(self, pairs: Pairs, classes: np.ndarray) -> np.ndarray:
        """e, for pairs whose animals are of these classes."""
        return self._detected_at(pairs.squares, classes)

    def _detected_at(self, squares: np.ndarray, classes: np.ndarray) -> np.ndarray:
        sigma = for_classes(self.values.sigma, classes)
        return np.exp(self.detection.log_detection(self.values)(squares, sigma))

    def stratum(self, classes: np.ndarray) -> np.ndarray:
        """Each class's position on the first axis of the baseline."""
        return classes * (self.detection.strata > 1)

    def rate_sums(self, marked: bool) -> Any:
        animals, width = self.marked if marked else self.unmarked, self.detection.effort.shape[1]
        sums = np.zeros(self.detection.strata * width)
        if self.traps.are_few_for(animals.xy):
            squares = cdist(animals.xy, self.traps.xy, "sqeuclidean")
            members = np.arange(self.detection.strata)[:, None] == self.stratum(animals.classes)
            e = self._detected_at(squares, animals.classes[:, None])
            sums.reshape(-1, width)[:, : e.shape[1]] = np.einsum("ca,at->ct", 1.0 * members, e)
            return sums.reshape(-1, width)
        for pairs in self.traps.near_in_parts(animals.xy, self.reach):
            own = animals.classes[pairs.point]
            sums += np.bincount(
                self.stratum(own) * width + pairs.site, self.detected(pairs, own), len(sums)
            )
        return sums.reshape(-1, width)

    def counted_trials(self) -> tuple[Any, Any]:
        """For each pair of a trap with trials and an animal that it may count: the trap, and the
        probability of a record in one trial on each occasion."""
        problem = self.problem
        animals = self.marked if problem.marks == "all" else self.unmarked
        pairs = self.traps.near(animals.xy, self.reach)
        counted = problem.traps_with("trials") & counted_effort(problem).any(axis=1)
        pairs = Pairs(*(values[counted[pairs.site]] for values in pairs))
        own = animals.classes[pairs.point]
        baseline = self.by_occasion(self.values.baseline)[self.stratum(own), pairs.site]
        return pairs.site, baseline * self.detected(pairs, own)[:, None]

    def meetings(self) -> tuple[Meetings, np.ndarray, np.ndarray]:
        """Of the marked animals, with the traps that are within reach or have recorded them.

        Also returns where each of the encounters stands among its animal's traps, and which of
        those are not padding.
        """
        (xy, classes), seen, traps = self.marked, self.problem.survey.encounters, len(self.cell)
        near = self.traps.near(xy, math.inf if self.detection.outlines else self.reach)
        real = seen.individual.astype(np.int64) * traps + seen.trap
        pairs, which = np.unique(np.append(real, near.point * traps + near.site), False, True)
        animal, rank = pairs // traps, ranks_within(pairs // traps)
        trap = np.full((len(xy), rank.max() + 1), -1)
        trap[animal, rank] = pairs % traps
        offsets, sigma = xy - self.problem.origin, for_classes(self.values.sigma, classes)
        e = self.detection.detected(self.values, offsets, sigma, trap.clip(0))
        meetings = Meetings(
            self.detection, self.identified_values, self.stratum(classes), trap.clip(0), e
        )
        return meetings, rank[which[: len(real)]], trap >= 0

    def fix_distances(self) -> tuple[Any, Any]:
        """Each telemetry fix's squared distance from its animal's centre, and that sigma."""
        fixes = self.problem.survey.fixes
        sigma = for_classes(self.values.sigma, self.marked.classes[fixes.individual])
        return ((fixes.xy - self.marked.xy[fixes.individual]) ** 2).sum(axis=1), sigma

    def _present(self, slots: slice) -> Present:
        kept, at = self._snapshots, (*self.at, slots)
        present = kept.present[at]
        return Present(
            kept.offsets[at][present] + kept.origin, kept.classes[at][present].astype(int)
        )


def ranks_within(groups: np.ndarray) -> np.ndarray:
    """0, 1, ... along each run of a sorted array."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)
