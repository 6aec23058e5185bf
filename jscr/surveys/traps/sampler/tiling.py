"""Choosing the tiles of `tiled` and `local`, and choosing again when the chains outgrow them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jscr.components.arrays import whole_vectors
from jscr.components.stacks import Stacks
from jscr.mcmc.identity import digest
from jscr.mcmc.sampler import Adaptation, Draw, Sampler
from jscr.space.state_space import UNIT_SQUARE
from jscr.surveys.traps.problem import TrapProblem
from jscr_kernels.windows import (
    Strips,
    Windows,
    stack_strips,
    stack_windows,
    trap_strips,
    trap_windows,
)

_WIDTH_IN_SIGMAS = 5.0
_OFFSETS = ((0.0, 0.0), (0.5, 0.5), (0.0, 0.5), (0.5, 0.0))
_STRIP_LENGTH, _STRIP_WIDTH = 36.0, 0.4  # in tiles' widths
_FIRST_HEADROOM = 1.4
_MAX_FULL = 1e-4  # the share of tiles that may be at their capacity


class Grids(NamedTuple):
    """Each is a stack of grids, which take turns so that no line is a tile's edge for long."""

    windows: Windows
    strips: Strips | None  # for `local`'s births and deaths


@dataclass(frozen=True)
class Tiling:
    width: float
    max_sigma: float
    capacity: int

    @classmethod
    def first(cls, problem: TrapProblem, sigma: float, size: int) -> "Tiling":
        return cls._suiting(problem, sigma, _FIRST_HEADROOM * sigma, size)

    @classmethod
    def _suiting(
        cls, problem: TrapProblem, sigma: float, max_sigma: float, size: float
    ) -> "Tiling":
        space = problem.space
        # Tiles that are mostly empty, or smaller than a move, would be wasted.
        least = max(
            math.sqrt(space.area / max(size, 16)), 3 * (space.pixel_size or 0) * space.categorical
        )
        width = max(_WIDTH_IN_SIGMAS * problem.ranges.spread * sigma, least)
        mean = size * min(width**2 / space.area, 1)
        return cls(width, max_sigma, _whole_capacity(problem, mean + 5.5 * math.sqrt(mean) + 2))

    def revised(
        self, problem: TrapProblem, sigmas: np.ndarray, sizes: np.ndarray, full: float, shrink: bool
    ) -> "Tiling":
        """From some draws of the greatest sigma and of the number of unmarked animals.

        Only warm-up may `shrink`. Afterwards a tiling can only grow, so adaptation comes to an end.
        """
        highest = float(sigmas.max())
        pressed = highest > self.max_sigma / 1.02
        headroom = _FIRST_HEADROOM if pressed else 1.04 + 2 * float(sigmas.std() / sigmas.mean())
        wanted = self._suiting(problem, float(np.median(sigmas)), headroom * highest, sizes.max())
        crowded = full > _MAX_FULL
        more = _whole_capacity(problem, 1.5 * self.capacity) if crowded else self.capacity
        wasteful = (
            self.max_sigma > 1.12 * wanted.max_sigma or not 0.75 < self.width / wanted.width < 1.33
        )
        if shrink and (wasteful or pressed):
            return replace(wanted, capacity=max(wanted.capacity, more * crowded))
        return Tiling(self.width, wanted.max_sigma if pressed else self.max_sigma, more)

    def grids(self, problem: TrapProblem, algorithm: str) -> Grids:
        space, origin, lattice = problem.space, problem.origin, problem.space.lattice
        corners = lattice.place(lattice.cells[:, None] + UNIT_SQUARE) - origin
        boxes = np.stack([corners.min(1), corners.max(1)], axis=1)
        bounds = boxes[:, 0].min(0), boxes[:, 1].max(0)
        # Rates are measured from a pixel's middle, and a trap outside the space needs reaching.
        margin = math.sqrt(2 * lattice.cell_area) * space.categorical + _farthest_outside(problem)
        traps = problem.survey.xy - origin
        given = traps, bounds, self.max_sigma
        lanes = whole_vectors(len(traps))
        reach = problem.config.model.detection_function.reach
        options: dict[str, Any] = {"margin": margin, "reach": reach, "occupied": boxes}
        square = partial(trap_windows, *given, width=self.width, capacity=self.capacity, **options)
        if algorithm == "tiled":
            return Grids(stack_windows([square(offset=at) for at in _OFFSETS], lanes), None)
        options |= {"length": _STRIP_LENGTH * self.width, "width": _STRIP_WIDTH * self.width}
        strips = [trap_strips(*given, staggered=x, **options) for x in (False, True)]
        return Grids(stack_windows([square()], lanes), stack_strips(strips, lanes))


class TileAdaptation(Adaptation):
    """Lays the tiles again when sigma or the number of animals outgrows them."""

    def __init__(self, problem: TrapProblem, tiling: Tiling, algorithm: str) -> None:
        self._problem, self._tiling, self._algorithm = problem, tiling, algorithm
        self._sigmas: list[np.ndarray] = []
        self._sizes: list[np.ndarray] = []

    def grids(self) -> Any:
        return self._tiling.grids(self._problem, self._algorithm)

    def observe(self, draw: Draw) -> None:
        self._sigmas.append(draw.greatest_sigma)
        self._sizes.append(draw.unmarked)

    def revise(self, sampler: Any, means: Mapping[str, Any], warming_up: bool) -> Sampler | None:
        if not self._sigmas:
            return None
        sigmas, sizes = (np.concatenate(parts, axis=1) for parts in (self._sigmas, self._sizes))
        self._sigmas, self._sizes = [], []
        if warming_up:  # the start of a window may still be on its way from the guesses
            sigmas, sizes = (values[:, values.shape[1] // 2 :] for values in (sigmas, sizes))
        before, full = self._tiling, float(means["full"].max())
        self._tiling = before.revised(self._problem, sigmas, sizes, full, shrink=warming_up)
        if self._tiling == before:
            return None
        return sampler.with_grids(self.grids())

    def state(self) -> dict[str, Any]:
        return {"tiling": asdict(self._tiling), "sigmas": self._sigmas, "sizes": self._sizes}

    def restore(self, sampler: Any, state: Mapping[str, Any]) -> Sampler:
        self._tiling = Tiling(**state["tiling"])
        self._sigmas, self._sizes = list(state["sigmas"]), list(state["sizes"])
        return sampler.with_grids(self.grids())


class SessionsTileAdaptation(TileAdaptation):
    """One tiling serves every session, and suits the one where the animals are densest."""

    def __init__(
        self, parts: Sequence[TrapProblem], stacks: Stacks, sigma: float, sizes: Any, algorithm: str
    ) -> None:
        """`sigma` and each session's number of animals are first guesses."""
        problem = max(parts, key=lambda part: (part.M, part.space.area))
        self._laid = [parts[members[0]] for members in stacks.members]
        self._scale = np.array([problem.space.area / part.space.area for part in parts])
        tiling = Tiling.first(problem, sigma, int((sizes * self._scale).max()))
        super().__init__(problem, tiling, algorithm)

    def grids(self) -> list[Grids]:
        return [self._tiling.grids(problem, self._algorithm) for problem in self._laid]

    def observe(self, draw: Draw) -> None:
        sizes = (draw.unmarked * self._scale).max(-1)
        super().observe(draw._replace(greatest_sigma=draw.greatest_sigma.max(-1), unmarked=sizes))


def tile_geometry(problem: TrapProblem) -> str:
    """A digest of all that a tiling's grids depend on."""
    return digest(problem.survey.xy, problem.space, _farthest_outside(problem))


def _whole_capacity(problem: TrapProblem, animals: float) -> int:
    return 4 * math.ceil(
        min(animals, problem.M - problem.marked_slots * (not problem.shares_slots) + 1) / 4
    )


def _farthest_outside(problem: TrapProblem) -> float:
    survey = problem.survey
    if survey.counts is None:
        return 0.0
    return float(problem.space.distance_outside(survey.xy[survey.counts.any(1)]).max(initial=0))
