"""Sampling until the target is reached. When to look depends on the draws, never on the clock."""

import math
from collections.abc import Callable
from typing import Any

from jscr.inference.diagnostics import Convergence, convergence
from jscr.inference.keeping import Keeper
from jscr.inference.run import Ending, Progress
from jscr.inference.runner import Runner

_FIRST_LOOK = 50
_MIN_DRAWS = 8  # even when the time is up: there are no diagnostics of fewer
_MAX_DRAWS = 20_000  # of a chain; or more, if `min_ess` is large. Beyond it the thinning doubles.
_PATIENCE = 200_000  # sweeps of a chain, before it can be called stalled


class Sampling:
    def __init__(self, runner: Runner, thin: int, before_hurrying: Callable[[], None]) -> None:
        self._before_hurrying = before_hurrying
        self._runner, self._settings = runner, runner.problem.config.sampler
        self.thin = 1 if self._settings.draws else thin
        self.keeper = Keeper(runner.problem, runner.chain_count)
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
            "keeper": self.keeper.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.thin, self._goal, self._history = state["thin"], state["goal"], state["history"]
        self._found = Convergence(state["ess"], state["r_hat"], "")
        self.keeper.restore(state["keeper"])

    def run(self) -> Ending:
        settings, rows = self._settings, self.keeper.scalars
        while True:
            if not self._draw_up_to(min(self._goal, settings.draws or self._goal)):
                return "converged" if self._reached(convergence(rows.joined())) else "max_seconds"
            if rows.kept == settings.draws:
                return "fixed"
            self._found = convergence(rows.joined())
            if self._reached(self._found):
                return "converged"
            if not settings.draws and self._stalled():
                return "stalled"
            self._runner.revise_tiling(warming_up=False)
            if not settings.draws and rows.kept > max(_MAX_DRAWS, 10 * settings.min_ess):
                rows.drop_every_other()
                self.thin *= 2
            self._goal = math.ceil(rows.kept * self._growth())

    def _draw_up_to(self, goal: int) -> bool:
        """False if the time ran out first."""
        runner, rows, limit = self._runner, self.keeper.scalars, self._settings.max_seconds
        if limit is not None and runner.elapsed > limit and not rows.kept:
            self._before_hurrying()
            self.thin = 1
        for draw, reported in runner.stints(goal - rows.kept, self.thin, adapting=False):
            self.keeper.add(draw, reported)
            sweeps = runner.chains.sweeps * runner.chain_count
            runner.report(Progress("sampling", self._fraction(), sweeps, *self._found[:2]))
            out_of_time = limit is not None and runner.elapsed > limit
            if out_of_time and _MIN_DRAWS <= rows.kept != self._settings.draws:
                return False
        return True

    def _reached(self, found: Convergence) -> bool:
        settings, draws = self._settings, self.keeper.scalars.kept * self._runner.chain_count
        return not settings.draws and draws >= settings.min_ess and found.reaches(settings.min_ess)

    def _growth(self) -> float:
        if self._settings.draws:
            return 2.0
        draws = self.keeper.scalars.kept * self._runner.chain_count
        shortfall = self._settings.min_ess / max(min(self._found.ess, draws), 1)
        return min(max(1.02 * shortfall, 1.08), 1.6)

    def _fraction(self) -> float:
        if self._settings.draws:
            return self.keeper.scalars.kept / self._settings.draws
        return (
            0.0 if math.isnan(self._found.ess) else min(self._found.ess / self._settings.min_ess, 1)
        )

    def _stalled(self) -> bool:
        """Eight times the sweeps have not given half as many effective samples again."""
        sweeps = self.keeper.scalars.kept * self.thin
        self._history.append((sweeps, self._found.ess))
        earlier = [ess for then, ess in self._history if sweeps / 16 <= then <= sweeps / 8]
        return sweeps >= _PATIENCE and bool(earlier) and self._found.ess <= 1.5 * min(earlier)
