"""A problem made ready to sample: its chains, their pace, and the clocks."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np

from jscr.inference.chains import Chains
from jscr.inference.cut import Cut
from jscr.inference.guesses import Guesses, guess
from jscr.inference.placement import Placement
from jscr.inference.plan import Plan
from jscr.inference.plots.guesses import build_plot_sampler
from jscr.inference.points import build_point_sampler
from jscr.inference.reported import Reporter
from jscr.inference.run import Progress
from jscr.inference.sweep import Sampler
from jscr.inference.sweeper import Draw
from jscr.inference.tiling import Tiling
from jscr.models.model import build_model
from jscr.problem.families import AnyProblem
from jscr.problem.plots.problem import PlotProblem
from jscr.problem.points import PointProblem
from jscr.problem.problem import Problem

# How long Ctrl-C, the deadline and the progress bar may have to wait. Chains wait for one another
# after each stint, so it lengthens with the run.
_SHORTEST_STINT, _LONGEST_STINT, _STINTS_SO_FAR = 0.3, 3.0, 30


def build_sampler(
    problem: AnyProblem, plan: Plan, fuse: bool
) -> tuple[Any, Guesses | None, Tiling | None]:
    """A `Sweeper`, with the guesses and the tiles that it needs."""
    if isinstance(problem, PlotProblem):
        return build_plot_sampler(problem, plan.continuous, fuse), None, None
    if isinstance(problem, PointProblem):
        return build_point_sampler(problem, plan.continuous, fuse), None, None
    return build_trap_sampler(problem, plan, fuse)


def build_trap_sampler(
    problem: Problem, plan: Plan, fuse: bool
) -> tuple[Sampler | Cut, Guesses, Tiling | None]:
    algorithm = plan.algorithm
    model = build_model(
        problem, integrate_psi=algorithm != "latent", list_sightings=algorithm != "marginal"
    )
    guesses = guess(problem, model)
    tiling = Tiling.first(problem, guesses.sigma, guesses.size) if algorithm == "tiled" else None
    grids = tiling.grids(problem) if tiling else None
    sampler = Sampler(model, grids, algorithm, plan.continuous, fuse, frozen=())
    cut = problem.config.model.detection_from == "marked"
    return Cut.of(sampler) if cut else sampler, guesses, tiling


class Runner:
    def __init__(
        self,
        problem: AnyProblem,
        plan: Plan,
        placement: Placement,
        report: Callable[[Progress], None],
        saved: dict[str, Any] | None = None,
        while_sweeping: Callable[[], None] = lambda: None,
    ) -> None:
        """`saved` is the `state` of a runner to go on from.

        `while_sweeping` is called now and then in a stint, and may raise to give the stint up.
        """
        self._while_sweeping = while_sweeping
        self.problem, self.chain_count = problem, placement.chains
        self._began, self._report = time.perf_counter(), report
        self._cpu_began = time.process_time()
        self.compile_seconds = self._compile_cpu = 0.0
        self._seconds_a_sweep = float("inf")
        self._sigmas: list[np.ndarray] = []
        self._sizes: list[np.ndarray] = []
        report(Progress("compiling", 0.0))
        with self.compiling():
            sampler, guesses, self._tiling = build_sampler(problem, plan, not placement.vectorize)
            if saved and saved["tiling"] and isinstance(problem, Problem):
                self._tiling = Tiling(**saved["tiling"])
                sampler = sampler.with_grids(self._tiling.grids(problem))
            self.chains = Chains(
                sampler, guesses, placement, problem.config.sampler.seed, problem.M
            )
        self.sampler = sampler
        self._reporter = Reporter(problem, sampler.model, placement.chains)
        if saved:
            self._restore(saved)

    def state(self) -> dict[str, Any]:
        return {
            "chains": self.chains.state(),
            "generators": [each.bit_generator.state for each in self._reporter.generators],
            "tiling": asdict(self._tiling) if self._tiling else None,
            "sigmas": self._sigmas,
            "sizes": self._sizes,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        with self.compiling():
            self.chains.restore(state["chains"])
        for generator, saved in zip(self._reporter.generators, state["generators"], strict=True):
            generator.bit_generator.state = saved
        self._sigmas, self._sizes = list(state["sigmas"]), list(state["sizes"])

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    @property
    def sampling_cpu(self) -> float:
        return time.process_time() - self._cpu_began - self._compile_cpu

    @contextmanager
    def compiling(self) -> Iterator[None]:
        wall, cpu = time.perf_counter(), time.process_time()
        yield
        self.compile_seconds += time.perf_counter() - wall
        self._compile_cpu += time.process_time() - cpu

    def report(self, progress: Progress) -> None:
        self._report(progress)

    def stints(
        self, draws: int, thin: int, adapting: bool
    ) -> Iterator[tuple[Draw, dict[str, np.ndarray]]]:
        """Make the draws, in short stints."""
        while draws > 0:
            seconds = np.clip(self.elapsed / _STINTS_SO_FAR, _SHORTEST_STINT, _LONGEST_STINT)
            affordable = int(seconds / (self._seconds_a_sweep * thin))
            count, began = min(draws, self.chains.room, max(affordable, 1)), time.perf_counter()
            draw = self.chains.advance(count, thin, adapting, self._while_sweeping)
            self._seconds_a_sweep = (time.perf_counter() - began) / (count * thin)
            draws -= count
            if self._tiling:
                self._sigmas.append(draw.greatest_sigma)
                self._sizes.append(draw.unmarked)
            yield draw, self._reporter(draw)

    def revise_tiling(self, warming_up: bool) -> bool:
        """Suit the tiles to the draws since the last call, and say whether that changed them."""
        if not (self._tiling and self._sigmas and isinstance(self.problem, Problem)):
            return False
        sigmas, sizes = (np.concatenate(parts, axis=1) for parts in (self._sigmas, self._sizes))
        self._sigmas, self._sizes = [], []
        if warming_up:  # the start of a window may still be on its way from the guesses
            sigmas, sizes = (values[:, values.shape[1] // 2 :] for values in (sigmas, sizes))
        full = float(self.chains.means()["full"].max())
        revised = self._tiling.revised(self.problem, sigmas, sizes, full, shrink=warming_up)
        if revised == self._tiling:
            return False
        with self.compiling():
            self._tiling = revised
            self.chains.use_grids(revised.grids(self.problem))
        return True
