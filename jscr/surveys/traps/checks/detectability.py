"""An animal's chance of being recorded, by where it lives: `esa`, and what the edge leaves out."""

import copy
import math
from collections.abc import Sequence

import numpy as np
import shapely

from jscr.components.layout import Theta
from jscr.mcmc.run import Sample
from jscr.space.nodes import lay_nodes
from jscr.surveys.traps.checks.draws import HostModel, SparseDistances
from jscr.surveys.traps.model.histories import HistoryLikelihood, IndependentCells, Records
from jscr.surveys.traps.model.marked import build_marked

_STEP = 0.4  # between nodes, in sigmas
_MAX_NODES = 250_000
# In pairs of a node and a trap, over all draws: about half a second.
_USUAL_WORK, _FEWEST_NODES = 2e7, 400
_PAIRS_FOR_AN_AREA = 150  # what a node and a searched polygon cost
_EDGE_NODES, _EDGE_DRAWS = (2_000, 20_000), (0.02, 0.25, 0.5, 0.75, 0.98)
_PLASTIC = 1.324717957244746  # its inverse powers spread points evenly over a square
_NOBODY = np.zeros(0, int)
_NO_RECORDS = Records(_NOBODY, _NOBODY, np.zeros(0))


class Detectability:
    """Of animals whose centres are at some fixed points."""

    def __init__(self, model: HostModel, points: np.ndarray, sigma: float) -> None:
        """`sigma` is the greatest that will be asked for."""
        problem, detection = model.problem, model.detection
        near = model.traps.near(points, detection.function.reach * sigma)
        self.work = len(near.point) * len(detection.effort) * len(problem.classes.levels)
        self.work *= _PAIRS_FOR_AN_AREA if detection.outlines else 1
        self._detection = detection
        self._at = SparseDistances(points - problem.origin, near, (_NOBODY, _NOBODY), _NO_RECORDS)
        self._histories: HistoryLikelihood
        if problem.has_sequences and problem.marks != "none":
            self._histories = build_marked(problem, detection, model.cell).histories(detection)
        else:
            self._histories = IndependentCells(_NO_RECORDS, detection.effort, detection.observation)

    def chances(self, theta: Theta, times: float = 1.0) -> np.ndarray:
        """(points,): of at least one record, averaged over the classes by their shares.

        `times` multiplies every hazard.
        """
        values = self._detection.values(theta)
        logs = self._histories.log_undetected(self._detection, values, self._at)
        return np.asarray((-np.expm1(times * logs) * values.shares).sum(1))


def sigmas_in(model: HostModel, thetas: Sequence[Theta]) -> np.ndarray:
    """(draws, #classes)."""
    return np.array([np.ravel(model.detection.sigma(theta)) for theta in thetas])


def effective_areas(model: HostModel, thetas: Sequence[Theta]) -> np.ndarray:
    """esa at each of these values of the parameters, in the unit that D is given for.

    The first is summed over every node. If that would be slow for them all, the others' ratios to
    it are summed over a sample of the nodes.
    """
    problem, sigmas = model.problem, sigmas_in(model, thetas)
    step = _STEP * np.median(sigmas, axis=0).min() * min(model.detection.spread, 1)
    nodes = lay_nodes(problem.space, max(step, math.sqrt(problem.space.area / _MAX_NODES)))
    points, areas = nodes.points, nodes.areas.sum(1) / problem.area_unit
    first, work = [], 0
    for part in np.array_split(points, -(-len(points) // _EDGE_NODES[1])):
        found = Detectability(model, part, sigmas[0].max())
        first.append(found.chances(thetas[0]))
        work += found.work
    chances = np.concatenate(first)
    wanted = max(len(points) * _USUAL_WORK / max(work * len(thetas), 1), _FEWEST_NODES)
    chosen, weights = _sample_of_nodes(chances, wanted)
    some, weights = Detectability(model, points[chosen], sigmas.max()), weights * areas[chosen]
    sums = np.array([some.chances(theta) @ weights for theta in thetas])
    return np.asarray(sums * (chances @ areas) / (sums[0] or 1))


def _sample_of_nodes(chances: np.ndarray, wanted: float) -> tuple[np.ndarray, np.ndarray]:
    """Systematically, in order of their chances, and most densely where those can change."""
    order = np.argsort(chances, kind="stable")
    if wanted >= len(chances):
        return order, np.ones(len(order))
    worth = np.sqrt(chances * (1 - chances) + 0.01 * chances + 1e-12)[order]
    inclusion = np.minimum(wanted * worth / worth.sum(), 1)
    taken = np.diff(np.floor(np.cumsum(inclusion) + 0.5), prepend=0) > 0
    return order[taken], 1 / inclusion[taken]


def edge_bias(model: HostModel, sample: Sample, region: shapely.Geometry) -> np.ndarray | None:
    """In each draw, the log of the factor by which D is too high if animals live beyond `region`.

    Those of them that were recorded are put down to the state space.
    """
    problem, thetas, region = model.problem, sample.thetas, copy.copy(region)
    sigmas, corners, biases = sigmas_in(model, thetas).max(1), problem.survey.corners, []
    ranks = np.round(np.array(_EDGE_DRAWS) * (len(sigmas) - 1)).astype(int)
    chosen = np.argsort(sigmas)[np.unique(ranks)]
    shapely.prepare(region)
    for at in chosen:
        margin = min(problem.ranges.buffer, 20) * sigmas[at]
        low, size = corners.min(0) - margin, np.ptp(corners, axis=0) + 2 * margin
        count = int(np.clip(size.prod() / (_STEP * sigmas[at]) ** 2, *_EDGE_NODES))
        points = low + size * (np.outer(np.arange(count), [_PLASTIC**-1, _PLASTIC**-2]) % 1)
        seen = Detectability(model, points, sigmas[at]).chances(thetas[at])
        if not (within := seen[problem.space.contains(points)].sum()) > 0:
            return None
        biases.append(math.log1p(seen[~shapely.intersects_xy(region, *points.T)].sum() / within))
    return np.asarray(np.interp(sigmas, sigmas[chosen], biases))


def rate_bias(model: HostModel, sample: Sample, times: float) -> float:
    """The log of the factor by which D is too low, if the true rates are `times` the fitted."""
    thetas = sample.evenly_spaced(3).thetas
    theta = thetas[len(thetas) // 2]
    points = model.problem.space.sample_uniform(_EDGE_NODES[0], np.random.default_rng(0))
    found = Detectability(model, points, sigmas_in(model, [theta]).max())
    fitted, true = (found.chances(theta, factor).sum() for factor in (1.0, times))
    return math.log(fitted / true) if true > 0 else -math.log(times)
