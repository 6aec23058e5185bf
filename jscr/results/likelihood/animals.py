"""The histories of identified animals, with each one's centre and class summed out.

A history is predicted given the animal's recorded class, if it has one. The classes themselves are
then no part of what is predicted, and a model with sex can be compared with one without.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jscr.problem.problem import Problem
from jscr.results.likelihood.histories import AnimalTerm, shares_its_centre
from jscr.results.predictors import vector_of
from jscr.results.scenes.pairs import REACH, Pairs, Sites, ranks_within
from jscr.results.scenes.scene import Scene
from jscr.space.grids import even_nodes

# n records place a centre to about sigma / sqrt(n). A sum over a grid with steps of 1.5 such
# standard deviations is within 0.1% of the integral.
_STEP = 1.5
_MIN_NODES = 1_000  # for the sake of the edge, and of the density surface
_LOG_NEVER = -700.0  # finite, so that a sum over no node of the region leaves no NaN


class _Layout(NamedTuple):
    """What stays the same from draw to draw. A place is one node near one animal's records."""

    points: np.ndarray  # (nodes, 2)
    log_weights: np.ndarray  # (nodes,)
    design: np.ndarray | None  # (nodes, coefficients) of the density
    near_traps: Pairs  # of nodes and traps
    animal: np.ndarray  # (places,), sorted
    node: np.ndarray  # (places,)
    near_records: Pairs  # of places and the entries of their animal's records


class Animals(AnimalTerm):
    name = "animals"
    unit = "one identified animal's history, with its centre summed out"
    conditional = False

    @staticmethod
    def chosen(problem: Problem) -> np.ndarray:
        return ~shares_its_centre(problem)

    @staticmethod
    def applies(problem: Problem) -> bool:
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
