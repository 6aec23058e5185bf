"""Running the chains: warm-up in windows of doubling length, then sampling to the target."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from jscr.mcmc.chains import Chains
from jscr.mcmc.devices import Placement
from jscr.mcmc.diagnostics import Convergence, convergence
from jscr.mcmc.draws import DrawNamer, DrawStore, ThinnedDraws
from jscr.mcmc.memory import require_memory
from jscr.mcmc.run import Ending, GridCheck, Progress
from jscr.mcmc.sampler import Draw, Sampler, SamplerBuilder
from jscr.problem.problem import Plan, Problem

# How long Ctrl-C, the deadline and the progress bar may have to wait. Chains wait for one another
# after each chunk, so it lengthens with the run.
_SHORTEST_CHUNK, _LONGEST_CHUNK, _CHUNKS_SO_FAR = 0.3, 3.0, 30
_FIRST_WINDOW, _LONGEST_WINDOW = 50, 51_200
_MAX_WINDOWS = 30
_DRAWS_PER_WINDOW = 200
_ESS_PER_CHAIN, _WARM_UP_R_HAT = 12, 1.1
_DRAWS_PER_ESS = 5  # more would cost memory and time, and add next to nothing
_MOST_OVERSHOOT = 10
_FIRST_LOOK = 50
_MIN_DRAWS = 8  # even when the time is up: there are no diagnostics of fewer
_MAX_DRAWS = 20_000  # of a chain; or more, if `min_ess` is large. Beyond it the thinning doubles.
_SWEEPS_BEFORE_STALLING = 200_000  # sweeps of a chain, before it can be called stalled


class Runner:
    def __init__(
        self,
        problem: Problem,
        build_sampler: SamplerBuilder,
        plan: Plan,
        placement: Placement,
        report: Callable[[Progress], None],
        saved: dict[str, Any] | None = None,
        while_sweeping: Callable[[], None] = lambda: None,
    ) -> None:
        """`saved` is the `state` of a runner to go on from.

        `while_sweeping` is called now and then in a chunk, and may raise to give the chunk up.
        """
        self._while_sweeping = while_sweeping
        self.problem, self.chain_count = problem, placement.chains
        self._began, self.report = time.perf_counter(), report
        self._cpu_began = time.process_time()
        self.compile_seconds = self._compile_cpu = 0.0
        self._seconds_per_sweep = float("inf")
        report(Progress("compiling", 0.0))
        with self.compiling():
            sampler, self._adaptation = build_sampler(problem, plan, not placement.vectorize)
            if saved:
                sampler = self._adaptation.restore(sampler, saved)
        if not saved:
            sampler = self._adaptation.prepare(sampler, self.compiling, placement.chains)
        with self.compiling():
            seed, require = problem.config.sampler.seed, partial(require_memory, problem, plan)
            self.chains = Chains(sampler, placement, seed, problem.M, require)
        self.sampler = sampler
        self._namer = DrawNamer(problem, sampler.model, placement.chains)
        if saved:
            with self.compiling():
                self.chains.restore(saved["chains"])
            for generator, state in zip(self._namer.generators, saved["generators"], strict=True):
                generator.bit_generator.state = state

    def state(self) -> dict[str, Any]:
        return {
            "chains": self.chains.state(),
            "generators": [each.bit_generator.state for each in self._namer.generators],
            **self._adaptation.state(),
        }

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

    def chunks(
        self, draws: int, thin: int, adapting: bool
    ) -> Iterator[tuple[Draw, dict[str, np.ndarray]]]:
        """Make the draws, in short chunks."""
        while draws > 0:
            seconds = np.clip(self.elapsed / _CHUNKS_SO_FAR, _SHORTEST_CHUNK, _LONGEST_CHUNK)
            affordable = int(seconds / (self._seconds_per_sweep * thin))
            at_once = math.ceil(self.sampler.sweeps_at_once / thin)  # fewer would not show the pace
            count = min(draws, self.chains.room, max(affordable, at_once))
            began = time.perf_counter()
            draw = self.chains.advance(count, thin, adapting, self._while_sweeping)
            if count >= at_once:
                self._seconds_per_sweep = (time.perf_counter() - began) / (count * thin)
            draws -= count
            self._adaptation.observe(draw)
            yield draw, self._namer(draw)

    def revise_sampler(self, warming_up: bool) -> bool:
        """Suit the sampler to the draws since the last call, and say whether that changed it."""
        return self._take_up(self._adaptation.revise(self.sampler, self.chains.means(), warming_up))

    def review(self, draws: dict[str, np.ndarray]) -> bool:
        """Whether a finished run's draws stand. If not, the sampler is now a better one."""
        revised = self._adaptation.review(self.sampler, draws, self.compiling)
        return not self._take_up(revised)

    def _take_up(self, revised: Sampler | None) -> bool:
        if revised is not None:
            self.sampler = revised
            with self.compiling():
                self.chains.use(revised)
        return revised is not None

    def grid_check(self) -> GridCheck | None:
        return self._adaptation.grid_check(self.sampler)

    def finish_batch(self) -> None:
        """Drop the sweeps that were made ahead, in warm-up or by another sampler."""
        for _ in self.chunks(-self.chains.sweeps % self.sampler.sweeps_at_once, 1, False):
            pass


def warm_up(runner: Runner) -> int:
    """Returns the sweeps that should lie between kept draws."""
    return WarmUp(runner, before_shortening=lambda: None).run()


class WarmUp:
    def __init__(self, runner: Runner, before_shortening: Callable[[], None]) -> None:
        self._runner, self._before_shortening = runner, before_shortening
        self._length = runner.problem.config.sampler.warmup
        self.thin = 1
        self.sweeps = 0  # of one chain, in the windows that are closed
        self._number, self._window, self._rows = 1, _FIRST_WINDOW, ThinnedDraws()

    def state(self) -> dict[str, Any]:
        return {
            "thin": self.thin,
            "sweeps": self.sweeps,
            "number": self._number,
            "window": self._window,
            "rows": self._rows.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.thin, self.sweeps = state["thin"], state["sweeps"]
        self._number, self._window = state["number"], state["window"]
        self._rows.restore(state["rows"])

    def run(self) -> int:
        while self._number <= _MAX_WINDOWS and self.sweeps != self._length:
            left = math.inf if self._length is None else self._length - self.sweeps
            if left < 3 * self._window or (self._number == _MAX_WINDOWS and self._length):
                self._window = int(left)
            in_time = self._fill_window()
            if self._close_window(must_end=self._window == left or not in_time):
                break
        return self.thin

    def _fill_window(self) -> bool:
        """False if warm-up's share of the time ran out first."""
        runner, window = self._runner, self._window
        thin = max(window // _DRAWS_PER_WINDOW, 1)
        for _ in runner.chunks(self.sweeps + window % thin - runner.chains.sweeps, 1, True):
            pass
        for _, reported in runner.chunks(window // thin - self._rows.kept, thin, adapting=True):
            self._rows.add(reported)
            sweeps, total = runner.chains.sweeps, self._length or self.sweeps + window
            runner.report(Progress("warm-up", sweeps / total, sweeps * runner.chain_count))
            if _half_time_gone(runner):
                self._before_shortening()
                return False
        return True

    def _close_window(self, must_end: bool) -> bool:
        """True if it was the last."""
        runner, found = self._runner, convergence(self._rows.joined())
        sweeps = (runner.chains.sweeps - self.sweeps) * runner.chain_count
        self.thin = max(int(sweeps / (_DRAWS_PER_ESS * max(found.ess, 4))), 1)
        tuned = not runner.revise_sampler(warming_up=True) and runner.chains.settled()
        mixed = found.ess >= _ESS_PER_CHAIN * runner.chain_count and found.r_hat < _WARM_UP_R_HAT
        shortest = runner.sampler.shortest_last_window(runner.chains.means())
        enough = tuned and self._window >= (shortest if mixed else _LONGEST_WINDOW)
        last = must_end or (self._length is None and enough)
        with runner.compiling():
            runner.chains.close_window(last)
        self.sweeps, self._rows = runner.chains.sweeps, ThinnedDraws()
        self._number += 1
        self._window *= 2 if tuned else 1
        return last


def _half_time_gone(runner: Runner) -> bool:
    """Of the time that compiling left, warm-up may have half."""
    limit = runner.problem.config.sampler.max_seconds
    return limit is not None and runner.elapsed > (limit + runner.compile_seconds) / 2


class Sampling:
    def __init__(self, runner: Runner, thin: int, before_shortening: Callable[[], None]) -> None:
        self._before_shortening = before_shortening
        self._runner, self._settings = runner, runner.problem.config.sampler
        self.thin = 1 if self._settings.draws else thin
        self.store = DrawStore(runner.problem, runner.chain_count)
        self._found = Convergence(math.nan, math.nan, "")
        self._history: list[tuple[int, float]] = []
        self._goal = _FIRST_LOOK  # the draws of a chain at the next look

    def state(self) -> dict[str, Any]:
        return {
            "thin": self.thin,
            "goal": self._goal,
            "ess": self._found.ess,
            "r_hat": self._found.r_hat,
            "history": self._history,
            "keeper": self.store.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.thin, self._goal, self._history = state["thin"], state["goal"], state["history"]
        self._found = Convergence(state["ess"], state["r_hat"], "")
        self.store.restore(state["keeper"])

    def run(self) -> Ending:
        settings, rows = self._settings, self.store.scalars
        while True:
            if not self._draw_up_to(min(self._goal, settings.draws or self._goal)):
                found = convergence(self.store.reported())
                return "converged" if self._reached(found) else "max_seconds"
            if rows.kept == settings.draws:
                return "fixed"
            self._found = convergence(self.store.reported())
            if self._reached(self._found):
                return "converged"
            if not settings.draws and self._stalled():
                return "stalled"
            self._runner.revise_sampler(warming_up=False)
            if not settings.draws and rows.kept > max(_MAX_DRAWS, 10 * settings.min_ess):
                rows.drop_every_other()
                self.thin *= 2
            self._goal = math.ceil(rows.kept * self._growth())

    def goes_on_for(self, derived: dict[str, np.ndarray]) -> bool:
        """After `run` has converged: whether it must run again for these quantities' sake."""
        found, limit = convergence(derived), self._settings.max_seconds
        is_late = limit is not None and self._runner.elapsed > limit
        # Far beyond the target, more draws would not mend what is wrong.
        is_hopeless = self._found.ess > _MOST_OVERSHOOT * self._settings.min_ess
        if found.reaches(self._settings.min_ess) or is_late or is_hopeless:
            return False
        self._found = found
        self._goal = math.ceil(self.store.scalars.kept * max(self._growth(), 1.2))
        return True

    def _draw_up_to(self, goal: int) -> bool:
        """False if the time ran out first."""
        runner, rows, limit = self._runner, self.store.scalars, self._settings.max_seconds
        if limit is not None and runner.elapsed > limit and not rows.kept:
            self._before_shortening()
            self.thin = 1
        if not rows.kept:
            runner.finish_batch()
        for draw, reported in runner.chunks(goal - rows.kept, self.thin, adapting=False):
            self.store.add(draw, reported)
            sweeps = runner.chains.sweeps * runner.chain_count
            runner.report(Progress("sampling", self._fraction(), sweeps, *self._found[:2]))
            out_of_time = limit is not None and runner.elapsed > limit
            if out_of_time and _MIN_DRAWS <= rows.kept != self._settings.draws:
                return False
        return True

    def _reached(self, found: Convergence) -> bool:
        settings, draws = self._settings, self.store.scalars.kept * self._runner.chain_count
        return not settings.draws and draws >= settings.min_ess and found.reaches(settings.min_ess)

    def _growth(self) -> float:
        if self._settings.draws:
            return 2.0
        draws = self.store.scalars.kept * self._runner.chain_count
        shortfall = self._settings.min_ess / max(min(self._found.ess, draws), 1)
        return min(max(1.02 * shortfall, 1.08), 1.6)

    def _fraction(self) -> float:
        if self._settings.draws:
            return self.store.scalars.kept / self._settings.draws
        ess = self._found.ess
        return 0.0 if math.isnan(ess) else min(ess / self._settings.min_ess, 1)

    def _stalled(self) -> bool:
        """Eight times the sweeps have not given half as many effective samples again."""
        sweeps = self.store.scalars.kept * self.thin
        self._history.append((sweeps, self._found.ess))
        earlier = [ess for then, ess in self._history if sweeps / 16 <= then <= sweeps / 8]
        is_long = sweeps >= _SWEEPS_BEFORE_STALLING
        return is_long and bool(earlier) and self._found.ess <= 1.5 * min(earlier)
