"""What a run hands back: its draws, and running totals over its animals. NumPy only."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Literal

import numpy as np
import shapely

from jscr.problem.problem import Problem, SomeProblem
from jscr.space import map_grid
from jscr.space.grids import BORDER_NUDGE

Ending = Literal["converged", "fixed", "max_seconds", "interrupted", "stalled"]


@dataclass(frozen=True)
class Animals:
    """Every slot in some draws of one chain. The listed individuals come first, in order."""

    centers: np.ndarray  # (draws, slots, 2), in the survey's coordinates
    present: np.ndarray  # (draws, slots): z
    classes: np.ndarray  # (draws, slots)


@dataclass(frozen=True)
class Histories:
    """Who made each unmarked detection, in each kept draw."""

    trap: np.ndarray  # (detections,)
    occasion: np.ndarray  # (detections,)
    owner: np.ndarray  # (chains, draws, detections): a slot


@dataclass(frozen=True)
class Snapshots:
    """A few evenly spaced draws in full, from which the model is checked and compared."""

    draws: dict[str, np.ndarray]  # (chains, draws) for each reported name, and the deviates
    origin: np.ndarray  # (2,)
    offsets: np.ndarray  # (chains, draws, slots, 2): of the centres from the origin
    present: np.ndarray  # (chains, draws, slots). The marked slots come first.
    classes: np.ndarray  # (chains, draws, slots)
    occupancy: np.ndarray | None = None  # (chains, draws, rings x plots, occasions)
    pointwise: np.ndarray | None = None  # (chains, draws, animals), as in a `Draw`

    def positions(self, most: float) -> np.ndarray:
        """Of evenly spaced draws within each chain: `most` in all, but at least one of each."""
        chains, draws = self.present.shape[:2]
        return evenly_spaced(draws, max(most / chains, 1))


@dataclass(frozen=True)
class GridCheck:
    """The grid that centres were summed over, and what halving its step would do to the draws."""

    nodes: int
    step: float | None  # None where the nodes are the pixels, and the sum is exact
    shift: float | None = None  # the most that a mean would move, in its posterior sd
    tolerance: float | None = None

    @property
    def fails(self) -> bool:
        return self.shift is not None and not self.shift < float(self.tolerance or 0)


class AnimalTotals:
    """Totals for the density map and the listed individuals. Its size is fixed when it is made."""

    def __init__(self, problem: Problem) -> None:
        space, listed = problem.space, len(problem.survey.individuals)
        self.grid = map_grid(space, problem.config.output.map_cells) if space else None
        if problem.segments:  # they are a stream's cells
            cells, width = len(problem.segments.xy), np.ptp(problem.segments.xy, axis=0).max()
        else:
            assert self.grid is not None
            cells, width = len(self.grid.areas), math.sqrt(self.grid.space.area)
        self.centers = Moments(0, np.zeros((listed, 2)), np.zeros((listed, 2, 2)))
        self._cell_sums = np.zeros(cells, dtype=np.int64)
        self._cell_squares = np.zeros(cells, dtype=np.int64)
        self._class_counts = np.zeros((listed, len(problem.classes.levels)), dtype=np.int64)
        self._nudge = BORDER_NUDGE * width
        # Shapely indexes a geometry in place, which is not safe if chains in threads share it.
        self._regions = {name: copy.copy(region) for name, region in problem.regions.items()}

    def add(self, animals: Animals, segments: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Take in some draws, and return each region's number of centres in each of them."""
        draws = len(animals.present)
        draw, slot = np.nonzero(animals.present)
        xy = np.asarray(animals.centers[draw, slot], dtype=np.float64)
        if draws:
            cell = self.grid.locate(xy) if self.grid else np.asarray(segments)[draw, slot]
            self._add_to_cells(draw, cell)
            self._add_individuals(animals)
        x, y = (xy + self._nudge).T
        return {
            f"N[{name}]": np.bincount(draw[shapely.contains_xy(region, x, y)], minlength=draws)
            for name, region in self._regions.items()
        }

    def state(self) -> dict[str, Any]:
        return {
            "draws": self.centers.draws,
            "mean": self.centers.mean,
            "scatter": self.centers.scatter,
            "cell_sums": self._cell_sums,
            "cell_squares": self._cell_squares,
            "class_counts": self._class_counts,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.centers = Moments(state["draws"], state["mean"], state["scatter"])
        self._cell_sums, self._cell_squares = state["cell_sums"], state["cell_squares"]
        self._class_counts = state["class_counts"]

    def merge(self, other: "AnimalTotals") -> None:
        """Take in all that another chain's tally has seen."""
        self.centers = self.centers.pooled(other.centers)
        self._cell_sums += other._cell_sums
        self._cell_squares += other._cell_squares
        self._class_counts += other._class_counts

    @property
    def draws(self) -> int:
        return self.centers.draws

    @property
    def cell_mean(self) -> np.ndarray:
        """The mean number of centres in each cell of `grid`."""
        return self._cell_sums / max(self.draws, 1)

    @property
    def cell_sd(self) -> np.ndarray:
        scatter = np.maximum(self._cell_squares - self._cell_sums * self.cell_mean, 0)
        return np.sqrt(scatter / max(self.draws - 1, 1))

    @property
    def class_probabilities(self) -> np.ndarray:
        """(individuals, classes)."""
        return self._class_counts / max(self.draws, 1)

    def _add_to_cells(self, draw: np.ndarray, cell: np.ndarray) -> None:
        cells = len(self._cell_sums)
        # Only the occupied pairs of draw and cell are counted: a table of all pairs could be huge.
        pairs, counts = np.unique((draw * cells + cell)[cell >= 0], return_counts=True)
        np.add.at(self._cell_sums, pairs % cells, counts)
        np.add.at(self._cell_squares, pairs % cells, counts**2)

    def _add_individuals(self, animals: Animals) -> None:
        listed = len(self._class_counts)
        self.centers = self.centers.pooled(Moments.of(animals.centers[:, :listed]))
        np.add.at(self._class_counts, (np.arange(listed), animals.classes[:, :listed]), 1)


@dataclass(frozen=True)
class Sample(Generic[SomeProblem]):
    """Draws of a problem's parameters and sizes, without its animals."""

    problem: SomeProblem
    draws: dict[str, np.ndarray]  # (chains, draws) for each reported name, such as "sigma[male]"
    # Each (chains, draws, levels).
    deviates: dict[str, np.ndarray] = field(default_factory=dict, kw_only=True)

    @property
    def parts(self) -> Sequence["Sample"]:
        """That of each of `problem.parts`."""
        each = zip(self.problem.parts, self.problem.divided(self.draws), strict=True)
        own = [Sample(part, draws, deviates=self.deviates) for part, draws in each]
        return own if self.problem.sessions else (self,)

    @property
    def sizes(self) -> np.ndarray:
        """The draws of N, or of its sum over the sessions."""
        return np.asarray(self.problem.total_size(self.draws))

    @property
    def theta(self) -> dict[str, np.ndarray]:
        """Each vector of parameters, (chains, draws, entries)."""
        return self.problem.theta_of(self.draws | self.deviates)

    @property
    def thetas(self) -> list[dict[str, np.ndarray]]:
        """The vectors of each draw in float64, chain after chain."""
        flat = {key: np.concatenate(values, dtype=float) for key, values in self.theta.items()}
        return [{key: x[at] for key, x in flat.items()} for at in range(self.sizes.size)]

    def evenly_spaced(self, most: int) -> "Sample[SomeProblem]":
        """Up to so many of its draws, as one chain."""
        chosen = evenly_spaced(self.sizes.size, most)
        draws, deviates = (
            {name: np.concatenate(values)[None, chosen] for name, values in named.items()}
            for named in (self.draws, self.deviates)
        )
        return Sample(self.problem, draws, deviates=deviates)


@dataclass(frozen=True)
class Run(Sample[SomeProblem]):
    totals: AnimalTotals
    ending: Ending
    algorithm: str
    continuous: str
    device: str
    precision: str
    sweeps: int  # of all chains together, warm-up included
    warmup_sweeps: int  # of one chain
    thin: int  # sweeps between kept draws
    seconds: dict[str, float]  # compile, warmup, sampling, sampling_cpu
    acceptance: dict[str, float]  # the mean acceptance rate of each kind of step
    divergences: int = 0  # of NUTS, after warm-up
    animals: tuple[Animals, ...] | None = None  # one a chain, with [output] centers
    histories: Histories | None = None  # with [output] histories
    snapshots: Snapshots | None = None
    grid: GridCheck | None = None
    resumptions: int = 0  # from a checkpoint
    earlier_seconds: float = 0.0  # by the clock, before the last of them
    # Where there are several, each one's view of the run, with its own problem, names and animals.
    # The fields of animals above are then only the first's.
    sessions: tuple["Run", ...] = ()

    @property
    def parts(self) -> tuple["Run", ...]:
        """The run of each of `problem.parts`."""
        return self.sessions or (self,)


@dataclass(frozen=True)
class Progress:
    """Where a run stands. `jscr.fit` gives these to a `progress` function.

    Attributes:
        phase: "compiling", "warm-up" or "sampling".
        fraction: Roughly how much of the phase is done, from 0 to 1.
        sweeps: The sweeps made so far.
        ess: The worst parameter's effective sample size, or NaN until it is first measured.
        r_hat: Likewise, the worst R-hat.
    """

    phase: Literal["compiling", "warm-up", "sampling"]
    fraction: float
    sweeps: int = 0
    ess: float = float("nan")
    r_hat: float = float("nan")


@dataclass(frozen=True)
class Moments:
    """The mean and scatter of each individual's centre.

    Scatter is about the mean: sums of squared UTM coordinates would lose it to rounding.
    """

    draws: int
    mean: np.ndarray  # (individuals, 2)
    scatter: np.ndarray  # (individuals, 2, 2)

    @classmethod
    def of(cls, centers: np.ndarray) -> "Moments":
        mean = centers.mean(axis=0, dtype=np.float64)
        offsets = centers - mean
        return cls(len(centers), mean, np.einsum("dia,dib->iab", offsets, offsets))

    def pooled(self, other: "Moments") -> "Moments":
        if not other.draws:
            return self
        weight = other.draws / (self.draws + other.draws)
        gap = other.mean - self.mean
        between = self.draws * weight * gap[:, :, None] * gap[:, None, :]
        scatter = self.scatter + other.scatter + between
        return Moments(self.draws + other.draws, self.mean + weight * gap, scatter)

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self.scatter, axis1=1, axis2=2) / max(self.draws - 1, 1))

    @property
    def correlation(self) -> np.ndarray:
        """Between x and y; 0 for a centre that never moved along one of them."""
        scale = np.sqrt(self.scatter[:, 0, 0] * self.scatter[:, 1, 1])
        ratio = np.divide(self.scatter[:, 0, 1], scale, out=np.zeros_like(scale), where=scale > 0)
        return np.clip(ratio, -1, 1)


def evenly_spaced(size: int, most: float) -> np.ndarray:
    """At most so many of the positions from 0 to `size` - 1, evenly spaced."""
    return np.linspace(0, size - 1, int(min(size, most))).round().astype(int)
